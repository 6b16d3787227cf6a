"""Other labs' BIDS datasets: cuts, units, channels and events that their sidecars state."""

import lab_files
import numpy as np
import pytest
from bids_files import SPIKES_S, STEM, dataset, spikes_s, tsv

from sidelong.session.errors import InputError

TRIALS = tsv("onset|duration|attended_hz", "2|3|10", "6|3|15", "10|3|10")


@pytest.fixture
def bids(load, tmp_path):
    """Write a dataset and import it. `options` go to `load`."""

    def bids(options=(), **files):
        root = dataset(tmp_path / "bids", **{"events": TRIALS, **files})
        return load(root, task="tagging", **dict(options))

    return bids


def said(session):
    return " ".join(text for text in session.warnings if not text.startswith("Neither the table"))


def test_a_boundary_row_is_a_gap(case):
    session = case("bids_boundary_row", "bids")
    assert session.gaps == [(15, 1)] and "no trial" not in said(session)
    assert session.trials["onset"].tolist() == spikes_s_of_oz(session)
    assert len(session.epochs(0, 3)) == 7


def spikes_s_of_oz(session):
    return (np.flatnonzero(session.eeg(["Oz"])[0] > 150) / 250).tolist()


def test_plain_events_are_listed_and_can_be_named_as_the_table(case):
    session = case("bids_plain_events", "bids")
    assert session.trials.empty and "'10' (4)" in said(session) and "flicker15" in said(session)
    assert "attended_hz" in said(session) and "--set columns." in said(session)
    named = case("bids_plain_events", "bids", columns={"attended_hz": "value"})
    assert named.trials["attended_hz"].tolist() == [10, 15, 15, 10, 10, 15, 10, 15]


def test_the_sidecar_gives_the_unit_that_the_header_lacks(case):
    session = case("bids_units_in_sidecar", "bids")
    assert session.eeg(["Oz"])[0, 500] == pytest.approx(200, abs=10) and not said(session)


@pytest.mark.parametrize(
    ("column", "word", "in_file"),
    [
        ("trial_type", "BAD boundary", ()),
        ("trial_type", "New Segment/", ()),
        ("type", "New Segment", ()),
        ("value", "-99", ()),
        ("value", "99", ()),  # by its level in the sidecar
        ("remark", "boundary", ()),
        ("value", "boundary", [(7.0, "boundary")]),
    ],
)
def test_a_cut_in_any_words_is_one_gap_and_later_onsets_follow(bids, column, word, in_file):
    rows = ["2|3|10|n/a", "6|3|15|n/a", f"{7.004 if in_file else 7}|40|n/a|{word}", "10|3|10|n/a"]
    session = bids(
        events=tsv(f"onset|duration|attended_hz|{column}", *rows),
        events_json={"value": {"Levels": {"99": "Boundary"}}},
        annotations=[*in_file, (12, "late")],
    )
    assert session.gaps == [(7, 1)]
    assert session.trials["onset"].tolist() == spikes_s(session) == [2, 6, 11]
    assert (13 * 250, "late") in lab_files.own_markers(session)


def test_skipped_samples_keep_their_time_and_a_cut_at_the_start_is_no_gap(bids):
    rows = ["0.004|0|n/a|boundary", "2|1|10|go", "4|1.5|n/a|BAD_ACQ_SKIP", "6|3|15|go"]
    session = bids(events=tsv("onset|duration|attended_hz|trial_type", *rows))
    assert session.gaps == [(4, 1.5)] and spikes_s(session) == list(SPIKES_S)


def test_epochs_are_separated_by_their_stated_length(bids):
    session = bids(eeg={"RecordingType": "epoched", "EpochLength": 3.5})
    assert session.gaps == [(3.5, 1), (8, 1), (12.5, 1)]
    assert session.trials["onset"].tolist() == spikes_s(session) == [2, 7, 12]


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({"RecordingType": "discontinuous"}, "nothing says where it is cut"),
        ({"SamplingFrequency": 256}, "250 Hz in the data file, which was used, but 256 Hz"),
    ],
)
def test_what_the_json_contradicts_is_named(bids, facts, words):
    assert words in said(bids(eeg=facts))


@pytest.mark.parametrize(
    ("header", "sidecar", "spike_uv", "words"),
    [("", "mV", 2e5, "scale"), ("uV", "V", 200, "eeg.scale=1e+06"), ("uV", "microV", 200, "")],
)
def test_a_unit_is_applied_once(bids, header, sidecar, spike_uv, words):
    rows = tsv("name|type|units", f"O1|EEG|{sidecar}", f"Oz|EEG|{sidecar}")
    session = bids(unit=header, channels=rows)
    assert session.eeg()[-1, 500] == pytest.approx(spike_uv, rel=1e-3)
    assert words in said(session) if words else not said(session)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["left|veog|good", "EEG O1-Ref|n/a|BAD", "OZ|eeg|good"], ""),
        (["Oz|EEG|good", "left|EOG|good", "O1|EEG|bad"], ""),
        (["left|EOG|good", "O1|MISC|bad", "Oz|MISC|good"], "no channel the type EEG"),
        (["E1|EOG|good", "E2|EEG|bad", "Oz|EEG|good"], "left as E1"),
        (["left|EOG|good", "O1|EEG|bad"], "no row for Oz"),
    ],
)
def test_rows_find_their_channels(bids, rows, words):
    session = bids(labels=("left", "O1", "Oz"), channels=tsv("name|type|status", *rows))
    assert (session.layout.kinds, session.bad_channels) == (("eog", "eeg", "eeg"), ["O1"])
    assert words in said(session) if words else not said(session)


def test_samples_that_contradict_the_onsets_are_named_and_can_be_used(bids, load, tmp_path):
    rows = ["2.4|3|500|10|go", "6.4|3|1500|15|go", "10.4|3|2500|10|go"]
    session = bids(events=tsv("onset|duration|sample|attended_hz|value", *rows))
    assert "onset and sample differ by up to 0.4 s" in said(session)
    settings = {"columns": {"onset": "sample"}, "table": {"onset_unit": "samples"}}
    mended = load(tmp_path / "bids", task="tagging", **settings)
    assert mended.trials["onset"].tolist() == spikes_s(mended) and not said(mended)
    assert [at for at, _ in lab_files.own_markers(mended)] == [500, 1500, 2500]


def test_events_without_a_place_are_named(bids):
    rows = ["-1|0|n/a|n/a|start", "n/a|0|n/a|n/a|note", "2|3|501|10|go"]
    text = said(bids(events=tsv("onset|duration|sample|attended_hz|value", *rows)))
    assert "before the first sample" in text and "Rows 3 of" in text and "have no onset" in text
    assert "cut short" not in text and "differ" not in text


def test_markers_that_only_the_data_file_has_are_kept_or_named(bids):
    markers = [("Stimulus", "S  1", at) for at in (*SPIKES_S, 13)] + [("Response", "R  1", 6)]
    events = tsv("onset|duration|attended_hz|value", *(f"{at}|3|10|1" for at in SPIKES_S))
    session = bids(markers=markers, events=events)
    assert lab_files.own_markers(session) == [(500, "1"), (1500, "1"), (1500, "R  1"), (2500, "1")]
    assert "were left out: 'S  1' (1)" in said(session)


def test_a_level_of_the_sidecar_names_a_marker(bids):
    events = tsv("onset|duration|attended_hz|value", "2|3|10|1.0", "4|0|10|2", "6|3|15|1.0")
    levels = {"value": {"Levels": {"1": "flicker", "2": {"Description": "key"}}}}
    session = bids({"marker": "flicker"}, events=events, events_json=levels)
    assert session.trials["onset"].tolist() == [2, 6]


def test_runs_are_told_apart_and_sidecars_apply_without_the_description(load, tmp_path):
    folder = dataset(tmp_path / "bids", events=TRIALS) / "sub-01" / "eeg"
    samples = (folder / f"{STEM}_eeg.edf").rename(folder / f"{STEM}_run-01_eeg.edf").read_bytes()
    for name in (f"{STEM}_run-02_eeg.edf", f"._{STEM}_run-02_eeg.edf"):
        (folder / name).write_bytes(samples)
    lab_files.table(folder, TRIALS.replace("15", "12"), f"{STEM}_run-2_events.tsv")
    with pytest.raises(InputError, match=r"has 2 recordings.*edf\. Give the file itself"):
        load(tmp_path / "bids", task="tagging")
    (tmp_path / "bids" / "dataset_description.json").unlink()
    for run, hz in (1, 15), (2, 12):
        session = load(folder / f"{STEM}_run-0{run}_eeg.edf", task="tagging")
        assert session.trials["attended_hz"].tolist() == [10, hz, 10]
