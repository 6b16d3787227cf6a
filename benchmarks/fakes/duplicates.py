"""The control for repeated recordings, on stretches of real EEG that are imported as sessions."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
import pandas as pd
from measuring import DATA, size

from fakes import Rate
from sidelong import Design, import_recording
from sidelong.session.storage.duplicates import find_repeats

DESIGN = Design.from_dict({"stimuli": {"a": {"hz": 13}, "b": {"hz": 17}}})
LENGTH_S = 40


def session_of(raw: mne.io.BaseRaw, folder: Path, onsets_s: np.ndarray) -> Path:
    recording, table = folder.with_suffix(".raw.fif"), folder.with_suffix(".csv")
    raw.save(recording, verbose="error")
    trials = {"onset": onsets_s, "duration": 1, "target": np.resize(["a", "b"], len(onsets_s))}
    pd.DataFrame(trials).to_csv(table, index=False)
    import_recording(recording, folder, design=DESIGN, trials=table, participant=folder.name)
    return folder


def rates() -> Iterator[Rate]:
    paths = sorted((DATA / "ssvep-leds").glob("*_raw.fif"))
    pairs, counts = size(60, 1), dict[tuple[str, str], int]()
    for seed in range(pairs):
        rng = np.random.default_rng([13, seed])
        raw = mne.io.read_raw(paths[seed % len(paths)], verbose="error").pick("eeg")
        start_s, onsets_s = int(rng.integers(100)), np.arange(2.0, LENGTH_S - 2, 3)
        first, later = (
            raw.copy().crop(at_s, at_s + LENGTH_S).load_data(verbose="error")
            for at_s in (start_s, start_s + LENGTH_S)
        )
        converted = first.copy().resample(200, verbose="error").apply_function(lambda v: v / 1000)
        with TemporaryDirectory() as name:
            original = session_of(first, Path(name) / "original", onsets_s)
            for number, (data, target, eeg, times_s) in enumerate(
                (
                    (
                        "cropped, under another id",
                        "90% or more",
                        first.copy().crop(1),
                        onsets_s - 1,
                    ),
                    ("resampled and rescaled", "90% or more", converted, onsets_s),
                    ("other trials of the same recording", "about 5%", first, onsets_s + 1.5),
                    ("a later stretch of that person's EEG", "about 5%", later, onsets_s),
                )
            ):
                second = session_of(eeg, Path(name) / str(number), times_s)
                found = find_repeats([original, second])
                counts[data, target] = counts.get((data, target), 0) + bool(found)
    for (data, target), count in counts.items():
        yield Rate("Duplicate recording", f"real EEG: {data}", "caution", count, pairs, target)
