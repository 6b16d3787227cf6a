"""Pauses, cuts and bad spans, and the markers of MNE's objects."""

import mne
import numpy as np
import pandas as pd
import pytest
from lab_files import own_markers
from vendor_files import SAMPLES

from sidelong.session.importing.pauses import Annotation, marks_break, place_annotations


def raw_with(*annotations, first_samp=0, date=None):
    """4 s at 250 Hz, with a spike at 2 s. `annotations` are (onset, duration, name)."""
    values = SAMPLES.copy()
    values[1, 500] = 200
    info = mne.create_info(["O1", "Oz", "O2"], 250, "eeg")
    raw = mne.io.RawArray(values * 1e-6, info, first_samp, verbose="error").set_meas_date(date)
    return raw.set_annotations(mne.Annotations(*zip(*annotations, strict=True)))


def test_each_toolboxs_name_for_a_pause_is_known_and_a_labs_own_events_are_not():
    breaks = ["boundary", "EDGE boundary", "-99", "-88.0", "S-99", "Comment/BAD boundary", "epoc"]
    breaks += ["New Segment/", "DC Correction/", "LostSamples: 12", "Buffer Overflow", "32766"]
    events = ["99", "S 99", "-990", "word/boundary", "boundary_cue", "epoch", "edge", "pause"]
    assert [name for name in breaks + events if marks_break(name)] == breaks
    assert marks_break("boundary", "Comment") and marks_break("x", "New Segment")


def test_a_code_that_a_lab_may_use_too_stays_a_marker_and_its_gap_can_be_refused(load):
    raw = raw_with((1, 0, "-99"), (2, 0, "go"))
    session = load(raw)
    assert session.gaps == [(1, 1)] and own_markers(session) == [(500, "-99"), (750, "go")]
    assert any("'-99' was taken for a pause" in text for text in session.info.warnings)
    session = load(raw, eeg={"pause_markers": []})
    assert not session.gaps and own_markers(session) == [(250, "-99"), (500, "go")]
    assert load(raw, eeg={"pause_markers": ["GO"]}).gaps == [(2, 1)]


def test_skips_may_overlap_or_begin_between_two_samples():
    spans = [(10, 10), (15, 10), (16, 1), (40.5, 3), (51.5, 3)]
    skips = [Annotation(row, "BAD_ACQ_SKIP", length=length) for row, length in spans]
    stretches, marks = place_annotations([*skips, Annotation(30, "go")], 100, 10)
    assert list(stretches.rows) == list(stretches.places) == [0, 25, 44, 55]
    assert list(stretches.lengths) == [10, 16, 8, 45] and marks[0].place == 30


def test_a_skip_of_no_length_is_a_pause(case):
    session = case("fif_zero_skip", "rec_raw.fif", marker="go")
    assert session.gaps == [(15, 1)] and len(session.epochs(0, 3)) == 7
    assert "these trials hold a gap: 4." in " ".join(session.info.warnings)


def test_a_skip_of_one_sample_is_a_gap(load):
    assert load(raw_with((1, 0.004, "BAD_ACQ_SKIP"))).gaps == [pytest.approx((1, 0.004))]


def test_bad_spans_are_named_with_their_trials_and_the_remedy_works(load):
    raw = raw_with((1.9, 0.5, "BAD_muscle"), (0.2, 0, "bad word"))
    trials = pd.DataFrame({"onset": [0.1, 1.5, 2.5], "duration": 0.9, "attended_hz": 13})
    warnings = " ".join(load(raw, trials, "tagging").info.warnings)
    assert "marks 0.5 s as bad (BAD_muscle)" in warnings and "overlap them: 2." in warnings
    trials["outcome"] = ["completed", "rejected", "completed"]
    assert list(load(raw, trials, "tagging").completed["onset"]) == [0.1, 2.5]


@pytest.mark.parametrize("date", [None, 1_600_000_000])
@pytest.mark.parametrize("first_samp", [0, 1234])
def test_markers_of_a_cropped_raw_stay_on_their_samples(load, tmp_path, first_samp, date):
    raw = raw_with((2, 0, "go"), first_samp=first_samp, date=date).crop(0.5)
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    for session in (load(raw), load(tmp_path / "a_raw.fif")):
        assert own_markers(session) == [(session.eeg(["Oz"]).argmax(), "go")] == [(375, "go")]


def test_epochs_keep_their_annotations_and_a_cut_within_one_is_named(load):
    marks = [(0.5, 0, "go"), (1.6, 0, "go"), (2, 0, "key"), (0.7, 0, "EDGE boundary")]
    raw, events = raw_with(*marks, first_samp=100), np.array([[225, 0, 1], [500, 0, 1]])
    epochs = mne.Epochs(raw, events, {"go": 1}, -0.2, 1.2, None, verbose="error")
    session = load(epochs)
    names = [name for _, name in own_markers(session)]
    assert names == ["Time 0", "go"] * 2 + ["key"]
    assert own_markers(session)[-1][0] == np.nanargmax(session.eeg(["Oz"]))
    assert any("across a pause or a cut in the recording: 1." in w for w in session.info.warnings)
