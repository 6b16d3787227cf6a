"""Whole sessions: real recordings, and simulated ones in cross-validation."""

import mne
import numpy as np
import pandas as pd
import pytest
from planted import LABELS, START, record

from sidelong.analysis.decoding import (
    LiveDecoder,
    Result,
    cross_validate,
    decode,
    examples_of,
    playback,
    train,
)
from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.validation import assign_folds
from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.design import Span
from sidelong.session.importing import import_recording
from sidelong.session.storage.reader import Session

SETTINGS = DecoderSettings()
STRONG = ("--set=signal_strength=2", "--set=effect_size=3")


def test_real_ssvep_trained_on_the_other_run(data, tmp_path):
    decided = []
    for person in range(1, 7):
        names = [f"sub-{person:02d}_run-{run}" for run in (1, 2)]
        runs = [
            import_recording(
                data / "ssvep-leds" / f"{name}_raw.fif",
                tmp_path / name,
                task="tagging",
                trials=data / "ssvep-leds" / f"{name}_trials.tsv",
            )
            for name in names
        ]
        for known, tested in (runs, runs[::-1]):
            model = train(examples_of(known, SETTINGS), known.layout, "tagging", SETTINGS)
            decoder = LiveDecoder(tested.layout, "tagging", SETTINGS, model)
            decided += [i for i in decode(decoder, playback(tested)) if isinstance(i, Result)]
    right = [item.estimates[0].hz == item.rows[0]["attended_hz"] for item in decided]
    confidence = [item.estimates[0].confidence for item in decided]
    assert right == [item.correct for item in decided]
    assert len(right) == 288
    assert np.mean(right) >= 0.88
    assert abs(np.mean(confidence) - np.mean(right)) < 0.04


@pytest.mark.parametrize("paradigm", ["shift", "tagging", "gain"])
def test_an_imported_recording_is_cross_validated(tmp_path, paradigm):
    recording = record(paradigm, 32)
    table = pd.DataFrame(recording.rows).drop(columns=["outcome", "phase"])
    event = "probe" if paradigm == "gain" else "stimulus_on"
    table["onset"] = [marker.time - START for marker in recording.markers if marker.event == event]
    table["trial"] = table.pop("attempt")
    table["block"] = (table["trial"] - 1) // 8 + 1
    table = table.assign(contrast=100) if paradigm == "gain" else table.assign(duration=2.0)
    table.to_csv(tmp_path / "trials.tsv", sep="\t", index=False)
    info = mne.create_info(list(LABELS), 500, "eeg")
    raw = mne.io.RawArray(recording.samples.T * 1e-6, info, verbose=False)
    raw.save(tmp_path / "eeg_raw.fif", verbose=False)
    session = import_recording(
        tmp_path / "eeg_raw.fif", tmp_path / "out", task=paradigm, trials=tmp_path / "trials.tsv"
    )
    result = cross_validate(session)
    assert result.decisions["onset"].tolist() == pytest.approx(table["onset"].tolist())
    assert result.decisions["correct"].mean() > 0.85
    assert result.courses.groupby("attempt")["time_s"].max().between(1.5, 2).all()


def test_cross_validation_scores_a_simulated_sessions_last_side(simulated):
    session = Session(simulated("shift", "--blocks", 1, *STRONG))
    table = cross_validate(session).decisions
    last = table["side"].where(
        table["condition"] == "hold", table["side"].map({"left": "right", "right": "left"})
    )
    assert table["attempt"].tolist() == session.completed["attempt"].tolist()
    assert table["correct"].tolist() == (table["decoded_side"] == last).tolist()
    assert table["correct"].mean() > 0.85


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [([1] * 8, [0, 0, 0, 0, 1, 1, 1, 1]), (range(8), [0, 0, 1, 1, 0, 0, 1, 1])],
)
def test_every_fold_has_both_of_gains_conditions(blocks, expected):
    examples = {
        (0, n): Example(
            None, (), None, (Span(0, 1, "left", attended=n % 2 == 1),), ({"block": block},)
        )
        for n, block in enumerate(blocks)
    }
    assert assign_folds(examples, 2) == expected
