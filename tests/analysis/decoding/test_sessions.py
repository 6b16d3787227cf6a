"""Whole sessions: real recordings, and simulated ones in cross-validation."""

import mne
import numpy as np
import pandas as pd
import pytest
from planted import LABELS, START, record

import sidelong
from sidelong.analysis.decoding import (
    CrossValidation,
    LiveDecoder,
    Result,
    cross_validate,
    decode,
    playback,
)
from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.validation import assign_folds
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Span
from sidelong.session.importing import import_recording
from sidelong.session.storage.reader import Session

SETTINGS = DecoderSettings()
STRONG = ("--set=signal_strength=2", "--set=effect_size=3")
STRONG += ("--set=simulation.sampling_hz=250", "--set=tracker.kind=none")  # quicker to simulate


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
            decoder = LiveDecoder(tested.layout, "tagging", SETTINGS, sidelong.train(known))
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
    assert result.accuracy == pytest.approx(result.decisions["correct"].mean())
    assert result.accuracy > 0.85
    assert repr(result) == f"<CrossValidation: accuracy {result.accuracy:.3f} in 32 trials>"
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


def test_paths_and_a_mapping_stand_for_sessions_and_settings(simulated, tmp_path):
    folder, changes = simulated("flicker", "--blocks", 2), {"name": "paper", "channels": ["Oz"]}
    session, settings = Session(folder), DecoderSettings(**changes)
    with pytest.warns(UserWarning, match="is a copy"):
        model = sidelong.train([str(folder), session], changes)
    assert (model.name, model.channels, model.trials) == ("paper", ("Oz",), 64)
    result = sidelong.cross_validate(folder, changes)
    assert result.decisions.equals(cross_validate([session], settings).decisions)
    other = simulated("shift", "--blocks", 1, *STRONG)
    for call in (sidelong.train, sidelong.cross_validate):
        for arguments, message in [
            ([[]], "at least one session"),
            ([[folder, other]], "does not have the design"),
            ([folder, {"chanels": ["Oz"]}], "chanels"),
        ]:
            with pytest.raises(sidelong.SidelongError, match=message):
                call(*arguments)
    with pytest.raises(sidelong.SidelongError, match="at least two folds"):
        cross_validate(folder, folds=1)


def test_accuracy_counts_each_decided_trial_once_and_its_table_escapes_names():
    decisions = pd.DataFrame({"session": 0, "attempt": [1, 1, 1, 2, 3], "decoded_target": "<b>"})
    decisions["correct"] = pd.array([True, True, True, False, None], "boolean")
    result = CrossValidation(decisions.assign(decoded_confidence=0.75), pd.DataFrame(), [])
    assert result.accuracy == 0.5
    html = result._repr_html_()
    assert "<td>&lt;b&gt;</td>" in html and "<td>0.500</td>" in html and "<td>0.750</td>" in html
    undecided = CrossValidation(decisions[4:].drop(columns="decoded_target"), pd.DataFrame(), [])
    assert np.isnan(undecided.accuracy) and "0 trials" in undecided._repr_html_()


def test_blocks_of_different_phases_and_sessions_are_different_blocks():
    rows = [(0, "practice"), (0, "main"), (0, "main"), (1, "main")]
    examples = {
        (session, n): Example(None, (), None, (Span(0, 1, "a"),), ({"block": 1, "phase": phase},))
        for n, (session, phase) in enumerate(rows)
    }
    assert assign_folds(examples, 4) == [0, 1, 1, 2]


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
