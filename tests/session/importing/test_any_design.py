"""A lab's own design, with a trial table or with its own markers."""

import json

import lab_files
import mne
import numpy as np
import pandas as pd
import pytest
import pyxdf
import real_designs
from hypothesis import example, given, reject, settings
from hypothesis import strategies as st

from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.importing import import_recording
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import Channel, StreamSpec

DESIGN = """\
[stimuli.Face]
at_deg = [-5, 4]
hz = 15
[stimuli.13]
hz = 13
[stimuli."8.57"]
hz = 8.57
[features.Direction]
period_deg = 360
"""
TABLE = """\
Onset;duration;TARGET;target before;cue_time;direction (deg);face_hz;load
1;2;face;;;90°;15;low
4;2,5;None;;;;15;high
8;2;8,57;13.0;1;270;20;low
12;2;13;;;10;15;high
"""
SIDES = "duration_s = 1\n[stimuli]\nleft = { hz = 12 }\nright = { hz = 17 }\n"
CODES = "[markers]\nstart = '^[12]$'\ntarget = '^([12])$'\nnames = { 1 = 'left', 2 = 'right' }\n"


@pytest.fixture(scope="module")
def header(tmp_path_factory):
    markers = [("Stimulus", f"S  {code}", at) for code, at in ((1, 2), (2, 5), (2, 9), (1, 13))]
    markers += [("Response", "R  1", 3.5), ("Stimulus", "S  1", 25)]
    return lab_files.brainvision(tmp_path_factory.mktemp("recording"), markers=markers)


@pytest.fixture
def own(load, header, tmp_path):
    def own(design=DESIGN, table=TABLE, recording=header, task=None, **options):
        trials = table and lab_files.table(tmp_path, table, "t.csv")
        file = lab_files.table(tmp_path, design, "d.toml")
        return load(recording, trials, task, design=file, **options)

    return own


def targets(session):
    return [session.design.named(target) for target in session.completed["target"]]


def test_a_table_names_its_targets_in_any_spelling(own):
    session = own(DESIGN + "[decoder]\nsettle_s = 0.25\n")
    info, design, rows = session.info, session.design, session.trials.to_dict("records")
    assert (info.task, info.paradigm, len(info.warnings)) == ("flicker", None, 1)  # a late marker
    assert info.decoder_settings.settle_s == 0.25
    assert [[span.target for span in design.truth(row)] for row in rows] == [
        ["Face"],
        ["none"],
        ["13", "8.57"],
        ["13"],
    ]
    assert design.truth(rows[0])[0].angle_deg("Direction") == 90
    assert [design.shown(row).tags[0].hz for row in rows] == [15, 15, 20, 15]
    assert [design.shown(row).duration_s for row in rows] == [2, 2.5, 2, 2]
    assert session.trials["load"].tolist() == ["low", "high", "low", "high"]
    epochs = session.epochs()
    assert sorted(epochs.event_id) == ["13", "8.57", "Face", "none"]
    assert epochs["8.57"].metadata["onset"].tolist() == [8] and len(epochs.times) == 500


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (";face;", ";fase;", r"row 2: target is 'fase'.*Did you mean 'Face'.*codes\.target\.fase="),
        ("13.0", "14", "row 4: target_before is '14'"),
        ("13.0;1", "13;", "row 4: target_before is '13', so the trial needs a cue_time"),
        ("13.0;1", "13;50", "row 4: cue_time is '50', but the trial lasts 2 s"),
        ("4;2,5", "4;", "row 3: the trial has no duration.*duration_s"),
        ("duration", "length", "row 2: the trial has no duration"),
        ("TARGET", "cued", r"no column 'target'.*columns\.target="),
        (";20;", ";125;", "row 4: Face_hz is '125', which a recording at 250 Hz cannot hold"),
        ("270", "up", "row 4: Direction is 'up', which is not a number"),
    ],
)
def test_a_wrong_cell_names_its_row_and_the_remedy(own, old, new, words):
    with pytest.raises(InputError, match=words):
        own(table=TABLE.replace(old, new))


@settings(max_examples=25)
@given(
    st.lists(st.from_regex(r"[018aeEN]([018aeEN .+_-]{0,3}[018aeEN])?", fullmatch=True), max_size=3)
)
@example(["8.5", "85"])
@example(["1e1", "10.0"])
def test_any_names_that_a_design_allows_come_back_from_its_table(header, tmp_path_factory, names):
    try:
        design = Design(stimuli={name: {} for name in names}, duration_s=1)
    except ValueError:
        reject()
    folder, columns = tmp_path_factory.mktemp("names"), [f"{name}_hz" for name in design.names]
    rates = list(range(10, 10 + len(columns)))
    rows = [[onset, name, *rates] for onset, name in enumerate(design.names)]
    pd.DataFrame(rows, columns=["onset", "target", *columns]).to_csv(folder / "t.csv", index=False)
    session = import_recording(header, folder / "s", design=design, trials=folder / "t.csv")
    assert targets(session) == list(design.names)
    assert [tag.hz for tag in design.shown(session.trials.to_dict("records")[0]).tags] == rates


def test_a_labs_names_codes_and_markers_and_a_design_from_python(load, header, tmp_path):
    design = Design(stimuli={"Up": {"hz": 10}, "down": {"hz": 20}}, duration_s=1.5)
    trials = lab_files.table(tmp_path, "cued\n1\n2\n0\n1\n")
    codes = {"target": {"1": "up", "2": "DOWN", "0": "none"}}
    session = load(
        header,
        trials,
        "my-study",
        design=design,
        marker="S*",
        columns={"target": "cued"},
        codes=codes,
    )
    assert (session.info.task, session.design) == ("my-study", design)
    assert targets(session) == ["Up", "down", "none", "Up"]
    assert session.trials["onset"].tolist() == [2, 5, 9, 13]
    assert set(session.trials["duration"]) == {1.5}
    assert "share a harmonic" in session.info.warnings[-1]


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (SIDES, r"Nothing says where the trials are.*'S  1' \(3\), 'S  2' \(2\)"),
        (SIDES + "[markers]\nstart = 'go'", r"find no trial.*'S  1' \(3\), 'S  2' \(2\)"),
        (SIDES + "[markers]\nstart = 'S'\nstop = 'end'", "each has a start without a stop"),
        (SIDES.replace("17", "170") + "[markers]\nstart = 'S'", "170 Hz, which a recording"),
    ],
)
def test_without_a_trial_the_markers_are_listed(own, design, words):
    with pytest.raises(InputError, match=words):
        own(design, None)


def test_one_map_of_codes_fits_markers_annotations_and_a_trigger_channel(own, tmp_path):
    onsets, codes = np.array([2, 5, 9, 13]), [1, 2, 2, 1]
    samples = lab_files.noise(2, 20) * [[1e-6], [0]]
    info = mne.create_info(["Oz", "port"], 250, ["eeg", "misc"])
    raw = mne.io.RawArray(samples.copy(), info, first_samp=1000, verbose="error")
    raw.set_annotations(mne.Annotations(onsets, 0, list(map(str, codes))))
    raw.save(tmp_path / "annotated_raw.fif", verbose="error")
    samples[1, onsets * 250] = codes
    mne.io.RawArray(samples, info, verbose="error").save(tmp_path / "port_raw.fif", verbose="error")
    for recording in ({}, *({"recording": path} for path in sorted(tmp_path.glob("*.fif")))):
        session = own(SIDES + CODES + "channel = 'Port'", None, **recording)
        assert session.completed["onset"].tolist() == onsets.tolist()
        assert targets(session) == ["left", "right", "right", "left"]


def test_the_named_stream_of_an_xdf_file_is_read_whatever_its_kind(own, tmp_path):
    times = 100 + np.arange(5000) / 250
    held = np.zeros((2000, 1), "f4")
    held[300:310], held[700:900] = 2, 1
    two = (Channel("event"), Channel("value"))
    recording = lab_files.xdf(
        tmp_path / "a.xdf",
        (lab_files.eeg_stream(), times, lab_files.noise(2, 20).T.astype("f4"), ()),
        lab_files.marker_stream([101.0], ["1"]),
        (StreamSpec("held", "Markers", two[:1], 100), 100 + np.arange(2000) / 100, held, ()),
        (StreamSpec("pairs", "Markers", two, 0), [104.0, 108.0], np.array([[9, 1], [9, 2]]), ()),
    )
    for stream, expected in {
        "events": {1: "left"},
        "held": {3: "right", 7: "left"},
        "pairs": {4: "left", 8: "right"},
    }.items():
        session = own(f"{SIDES}{CODES}stream = '{stream}'", None, recording)
        assert (
            dict(zip(session.trials["onset"].round(3), targets(session), strict=True)) == expected
        )
    with pytest.raises(InputError, match=r"no markers from 'event'\. Did you mean 'events'"):
        own(f"{SIDES}{CODES}stream = 'event'", None, recording)


@pytest.mark.parametrize("run", [1, 2, 3])
def test_another_labs_json_markers_give_what_pyxdf_reads(data, sidelong, tmp_path, run):
    files = real_designs.own_script(data, tmp_path, run)
    if run == 1:  # an EEG stream's short name must not be mistaken for `markers.stream`
        changes = ("--set", "stream=SSVEP-EEG", "--set", "stimuli.10.at_deg=[-3,0]")
        sidelong("import", *files.arguments, *changes, "--out", tmp_path / "s")
        assert Session(tmp_path / "s").design.stimuli["10"].at_deg == (-3, 0)
    else:
        files.imported(tmp_path / "s")
    session = Session(tmp_path / "s")
    streams = {each["info"]["type"][0]: each for each in pyxdf.load_xdf(files.recording)[0]}
    # The samples came in bursts of 0.5 s. pyxdf's line runs through their middles; the amplifier's
    # clock is at their ends, where a sample has not waited.
    raw = pyxdf.load_xdf(files.recording, [{"type": "EEG"}], dejitter_timestamps=False)[0][0]
    line = streams["EEG"]["time_stamps"]
    first = line[0] + np.percentile(raw["time_stamps"] - line, 0.5)
    assert "stamped in bursts, typically 0.25 s late" in session.info.warnings[0]
    places_s = (streams["Markers"]["time_stamps"] - first) / np.diff(line).mean() / 250
    sent = pd.DataFrame(
        json.loads(text)["payload"] for (text,) in streams["Markers"]["time_series"]
    )
    on, off = sent["event"] == "stim_on", sent["event"] == "stim_off"
    assert len(session.completed) == on.sum() == 20
    assert targets(session) == [f"{hz:g}" for hz in sent["freq"][on]]
    np.testing.assert_allclose(session.trials["onset"], places_s[on], atol=0.02)
    np.testing.assert_allclose(session.trials["duration"], places_s[off] - places_s[on], atol=0.01)


def test_a_csvs_marker_column_and_a_table_give_the_same_trials(data, sidelong, tmp_path):
    tabled = real_designs.lateral_muse(data, tmp_path / "table", by_table=True)
    marked = real_designs.lateral_muse(data, tmp_path / "markers")
    sidelong("import", *marked.arguments, "--out", tmp_path / "s")
    column = pd.read_csv(marked.recording)["Marker"]
    for session in (Session(tmp_path / "s"), tabled.imported(tmp_path / "t")):
        assert targets(session) == [["", "left", "right"][code] for code in column if code]
        np.testing.assert_allclose(session.trials["onset"] * 256, np.flatnonzero(column), atol=0.5)
        np.testing.assert_allclose(session.trials["duration"], 0.5)


def test_twenty_codes_and_their_trials_arrive_whole(data, sidelong, tmp_path):
    files = real_designs.cvep(data, tmp_path, trials=slice(20))
    sidelong("import", *files.arguments, "--out", tmp_path / "s")
    session = Session(tmp_path / "s")
    epochs = session.epochs()
    with np.load(data / "cvep-20" / "sub-01.npz") as source:
        np.testing.assert_allclose(epochs.get_data(), source["X"][:20], rtol=1e-6)
        codes = [list(map(int, session.design.stimuli[name].code)) for name in targets(session)]
        np.testing.assert_array_equal(codes, source["V"][source["y"][:20], ::4])


def test_a_missing_design_is_asked_for(header, tmp_path):
    for task, words in ((None, "--design FILE, or --task"), ("flicker", "with --design FILE")):
        with pytest.raises(InputError, match=words):
            import_recording(header, tmp_path / "s", task=task)


def test_a_design_with_one_stimulus_needs_no_target(tmp_path):
    design = Design.from_dict({"stimuli": {"dot": {}}, "features": {"place": {"period_deg": 360}}})
    table = pd.DataFrame({"onset": [1, 5], "duration": 2, "place": [45, 270]})
    recording = lab_files.brainvision(tmp_path)
    session = import_recording(recording, tmp_path / "s", design=design, trials=table)
    assert session.completed["target"].tolist() == ["dot", "dot"] and not session.warnings
