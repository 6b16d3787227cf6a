"""`gain`'s own templates beside the linear response of any design, on the same simulated trials."""

import time
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from measuring import size

from decoding.common import percent, table
from decoding.tasks import GAIN
from decoding.trials import LIGHT, simulate
from sidelong.analysis.decoding import Example, LiveDecoder, examples_of, train
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design
from sidelong.session.storage.reader import Session

_TRAINING_TRIALS = size((64, 128), (23,))
_EVOKED_ALONE = DecoderSettings(channels=size((), ("O1", "O2")), posterior={"alpha_and_erp": False})


def _score(
    session: Session, design: Design, known: Sequence[Example], tested: Sequence[Example]
) -> tuple[float, float]:
    """The share of the tested trials that are right, and the CPU seconds of training."""
    start = time.process_time()
    model = train(known, session.layout, design, _EVOKED_ALONE)
    spent_s = time.process_time() - start
    decoder = LiveDecoder(session.layout, design, _EVOKED_ALONE, model)
    results = (decoder.decode_example(item, remember=False)[0] for item in tested)
    return np.mean([bool(result.correct) for result in results]), spent_s


def report(options: Namespace, scratch: Path) -> None:
    scores = {key: [] for key in product(("Templates", "Linear response"), _TRAINING_TRIALS)}
    for person in range(1, options.people + 1):
        session = simulate(scratch, "gain", options.seed, person, *GAIN, *LIGHT)
        plain, own = Design(stimuli=session.design.stimuli), examples_of(session, _EVOKED_ALONE)
        tags = plain.shown().tags
        tagged = [replace(item, stimulus=replace(item.stimulus, tags=tags)) for item in own]
        for (name, count), found in scores.items():
            design, items = (session.design, own) if name == "Templates" else (plain, tagged)
            found.append(_score(session, design, items[:count], items[_TRAINING_TRIALS[-1] :]))
    rows = [
        [f"{name}, {count} trials", percent(np.array(found)[:, 0]), f"{np.mean(found, 0)[1]:.2f}"]
        for (name, count), found in scores.items()
    ]
    table("Simulated: the probes of `gain`", ["Trained on", "Right, %", "Training, CPU s"], rows)
