"""`posterior` with other settings and constants, chosen in the same way as a peer's settings."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
from measuring import size

from decoding import constants
from decoding.common import table
from decoding.comparison import cells, search
from decoding.real import RECORDINGS
from decoding.recorded import columns_of, decode_live

_SETTINGS = ({}, {"harmonics": 3}, {"noise_order": 8}, {"noise_order": 24}, {"adapt": False})


def report(options: Namespace, scratch: Path) -> None:
    candidates = [partial(decode_live, posterior=settings) for settings in _SETTINGS]
    candidates = [*candidates, *constants.variants(decode_live)][size(0, -1) :]
    for title, (load, windows_s) in list(RECORDINGS.items())[: size(None, 1)]:
        splits, columns = load(scratch), columns_of(windows_s)
        errors = [np.array([each(s, windows_s).errors for each in candidates]) for s in splits]
        worst = 100 * (1 - np.concatenate(errors, axis=2).mean(axis=2).max(axis=0))
        rows = [
            ["Chosen (best)", *cells(columns, search(errors, [s.group for s in splits]))],
            ["Worst", *(f"{each:.1f}" for each in worst)],
        ]
        title_line = f"Real EEG, {title}: `posterior` with {len(candidates)} candidate settings"
        table(title_line, ["Right, %", *columns], rows)
