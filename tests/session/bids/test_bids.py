"""Exports: valid, readable by others, and the same session when imported again."""

import gzip
import json
import shutil
import subprocess
import sys
import tomllib
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import lab_files
import mne_bids
import numpy as np
import pandas as pd
import pytest
from planted_papers import paper_steps

from sidelong.analysis import analyze
from sidelong.session.bids import export_bids
from sidelong.session.bids.events import column_entries
from sidelong.session.errors import InputError
from sidelong.session.importing import import_recording
from sidelong.session.storage.folder import new_stream_file
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import LAB_STREAM

TASKS = {  # blocks, and settings that keep a session small
    "shift": (2, "trials_per_block=12", "simulation.sampling_hz=250", "tracker.sampling_hz=250"),
    "tagging": (
        1,
        "trials_per_block=20",
        "simulation.sampling_hz=250",
        "noise_level=0.1",
        "effect_size=2",
    ),
    "gain": (2, "staircase.blocks=0", "design.trials_per_contrast=8", "simulation.sampling_hz=250"),
}
ANALYSES = {
    "shift": {"settings": {"subsets": 2, "shuffles": 20}, "steps": paper_steps("shift")},
    "tagging": {"steps": ["behaviour", "spectra"]},
    "gain": {"settings": ["partitions=4"], "steps": ["quality", "matching", "gaze", "tuning"]},
}

FLICKER = """\
task = "flicker"
duration_s = 2
[stimuli]
Face = { at_deg = [-5, 4], hz = 15, phase_deg = 90, shape = "gabor", ori_deg = "Tilt" }
"8.5" = { at_deg = [5, 4], code = "1100101", code_hz = 60 }
10 = { at_deg = [0, -6] }
[features.Tilt]
period_deg = 180
[design]
none_trials = 1
shift_share = 0.5
trials_per_block = 16
conditions = { load = ["low", "High"], contrast = [0.5, 1] }
"""


def read(folder, pattern):
    (path,) = folder.rglob(pattern)
    if path.suffix == ".json":
        return json.loads(path.read_text(encoding="utf-8"))
    return pd.read_csv(path, sep="\t", header=None if path.suffix == ".gz" else 0)


@pytest.fixture(scope="module")
def labs(tmp_path_factory):
    """An imported session: a pause, a bad channel, hostile text, a date, gaze that starts lost."""
    folder = tmp_path_factory.mktemp("lab")
    markers = [("Stimulus", f"S  {n}", at) for n, at in enumerate((2.5, 7.252, 12), 1)]
    markers += [("Comment", "=1+1", 1), ("New Segment", "", 18)]
    header = lab_files.brainvision(folder, ("O1", "Oz", "@cmd"), markers=markers)
    text = lab_files.SHIFT.replace("note", "trial_type\tday").replace("Müller", "=A1\t2024-03-01")
    times = np.arange(0, 16000, 4)
    codes = [(ms, f"INPUT\t{ms}\t{n}") for n, ms in enumerate((2500, 7252, 12000), 1)]
    gaze = lab_files.asc(folder / "a.asc", times, np.where(times < 3000, np.nan, 540), codes)
    return import_recording(
        header,
        folder / "session",
        task="shift",
        trials=lab_files.table(folder, text),
        participant="Zoë_2",
        gaze=gaze,
        settings={"eeg": {"bad_channels": ["O1"], "reference": "left mastoid"}},
    )


@pytest.fixture(scope="module")
def sessions(simulated):
    return {
        task: Session(simulated(task, "--blocks", blocks, *(f"--set={pair}" for pair in pairs)))
        for task, (blocks, *pairs) in TASKS.items()
    }


@pytest.fixture(scope="module")
def own(sidelong, tmp_path_factory):
    """A design that Sidelong ran, and one whose trials were found among a script's markers."""
    folder = tmp_path_factory.mktemp("own")
    protocol = lab_files.table(folder, FLICKER, "own.toml")
    rates = ("--set=simulation.sampling_hz=250", "--set=tracker.sampling_hz=250")
    sidelong("simulate", protocol, "--blocks", 1, *rates, "--out", folder / "run")
    texts = {2: "go 10", 3: "stop", 5: "go 8.5", 7: "go 8.5", 8: "stop", 9: "go x", 11: "stop"}
    header = lab_files.brainvision(folder, markers=[("Comment", t, at) for at, t in texts.items()])
    settings = {"markers": {"start": "go", "stop": "stop", "target": "go (.+)"}}
    settings |= {"decoder": {"settle_s": 0.1}, "eeg": {"reference": "Cz"}}
    scripted = import_recording(
        header, folder / "s", task="mine", design=protocol, settings=settings, participant="rec"
    )
    return {"flicker": Session(folder / "run" / "sub-01"), "mine": scripted}


@pytest.fixture(scope="module")
def dataset(sessions, labs, own, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bids") / "dataset"
    notes = export_bids([*sessions.values(), labs, *own.values()], folder, shift_days=1000)
    assert notes[0] == "The column 'day' holds dates, and was left out."
    assert len(notes) == 2 and "was assumed when it was imported" in notes[1]
    return folder


def test_the_official_validator_finds_no_error(dataset):
    program = shutil.which("bids-validator-deno", path=Path(sys.executable).parent)
    result = subprocess.run(
        [program, dataset, "--format", "json"], capture_output=True, check=False
    )
    report = json.loads(result.stdout)
    issues = {(issue["severity"], issue["code"]) for issue in report["issues"]["issues"]}
    assert not [issue for issue in issues if issue[0] == "error" or "COLUMN" in issue[1]]
    assert set(report["summary"]["tasks"]) == {*TASKS, "flicker", "mine"} and result.returncode == 0


@pytest.mark.parametrize("task", TASKS)
def test_importing_an_export_gives_the_same_session_and_measures(sessions, dataset, tmp_path, task):
    before = sessions[task]
    after = import_recording(
        dataset, tmp_path / "s", task=task, participant=before.info.participant
    )
    assert after.info.simulated and after.info.protocol == before.info.protocol
    assert after.info.warnings == before.info.warnings
    np.testing.assert_array_equal(after.eeg(), before.eeg())
    close = {"check_like": True, "check_dtype": False, "atol": 1e-5, "rtol": 0}
    pd.testing.assert_frame_equal(after.trials, before.trials.drop(columns="onset_lsl"), **close)
    pd.testing.assert_frame_equal(after.flips(), before.flips().dropna(ignore_index=True), **close)
    pd.testing.assert_frame_equal(
        after.gaze(), before.gaze().dropna(subset="time", ignore_index=True), **close
    )
    assert set(before.trials) - {"onset_lsl"} <= column_entries(before.info).keys()
    first, second = (analyze(each.folder, **ANALYSES[task]).measures for each in (before, after))
    assert len(first) > 6
    pd.testing.assert_frame_equal(second, first, rtol=1e-4)


@pytest.mark.parametrize("task", ["flicker", "mine"])
def test_any_design_comes_back_from_its_export(own, dataset, tmp_path, task):
    before, after = own[task], import_recording(next(dataset.rglob(f"*{task}_eeg.vhdr")), tmp_path)
    for name in ("task", "paradigm", "design", "protocol", "warnings", "decoder_settings"):
        assert getattr(after.info, name) == getattr(before.info, name)
    close = {"check_like": True, "check_dtype": False, "atol": 1e-5, "rtol": 0}
    rows = before.trials.drop(columns="onset_lsl", errors="ignore")
    pd.testing.assert_frame_equal(after.trials, rows, **close)
    assert after.epochs().event_id == before.epochs().event_id


def test_events_and_their_sidecar_speak_of_the_stimuli_by_name(own, dataset):
    kinds = read(dataset, "*mine_events.tsv").query("trial_type != 'marker'")["trial_type"]
    assert kinds.tolist() == ["trial/10", "aborted", "trial/8.5", "trial"]
    events, facts = (read(dataset, f"*flicker_events.{suffix}") for suffix in ("tsv", "json"))
    assert set(events["target"]) == set(facts["target"]["Levels"]) == {"Face", "8.5", "10", "none"}
    assert "(-5, 4) deg with a tag of 15 Hz from a phase of 90" in facts["target"]["Levels"]["Face"]
    assert facts["contrast"]["Levels"] == {"0.5": "contrast = 0.5", "1.0": "contrast = 1"}
    assert set(facts["load"]["Levels"]) == set(events["load"]) and facts["tilt"]["Units"] == "deg"
    assert not [name for name in events if "lab's own" in facts[name]["Description"]]
    stated = tomllib.loads(FLICKER)["stimuli"]
    assert all(stated[n].items() <= facts["Design"]["stimuli"][n].items() for n in stated)
    shift = read(next(dataset.rglob("sub-01*shift_eeg.vhdr")).parent, "*events.tsv")
    shift = shift[shift["outcome"] == "completed"]
    assert ((shift["target"] != shift["side"]) == (shift["condition"] == "shift")).all()
    assert set(shift["target"]) == {"left", "right"}


def test_what_an_import_assumed_can_be_stated_when_its_export_is_imported(labs, dataset, tmp_path):
    same = import_recording(dataset / "sub-Zoe2", tmp_path / "same")
    assert set(same.info.warnings) == set(labs.info.warnings)
    settings = {"design": {"reversal_hz": 30, "duration_s": 2}}
    stated = import_recording(dataset / "sub-Zoe2", tmp_path / "stated", settings=settings)
    assert stated.design.stimuli["left"].hz == 30 and "=40" not in " ".join(stated.info.warnings)


def test_a_scripts_markers_and_later_warnings_are_exported(own, tmp_path):
    """`listen` records the script's stream as it came, and appends to warnings.txt."""
    folder = shutil.copytree(own["mine"].folder, tmp_path / "listened")
    tree = read(folder, "session.json")
    tree["design"]["markers"]["stream"] = "events"
    lab_files.table(folder, json.dumps(tree), "session.json")
    lab_files.table(folder, "The script restarted.\n", "warnings.txt")
    spec, times, texts, _ = lab_files.marker_stream([4.0], ["hello"])
    with new_stream_file(folder, 1) as writer:
        writer.write(writer.add_stream(replace(spec, desc={LAB_STREAM: "true"})), times, texts)
    export_bids([folder], tmp_path / "bids")
    again = import_recording(tmp_path / "bids", tmp_path / "s")
    assert (1000, "hello") in lab_files.own_markers(again)
    assert "The script restarted." in again.warnings


def test_an_export_of_version_1_still_imports(sessions, dataset, tmp_path):
    """That version had no design in its record, and no column `target`."""
    old, before = tmp_path / "old", sessions["shift"]
    others = shutil.ignore_patterns("*task-[!s]*", "sub-Zoe2*", "*physio*")
    shutil.copytree(dataset, old, ignore=others)
    (record,), (events,) = old.rglob("*_session.json"), old.rglob("*_events.tsv")
    tree = read(old, record.name) | {"format_version": 1}
    del tree["session"]["design"]
    record.write_text(json.dumps(tree), encoding="utf-8")
    read(old, events.name).drop(columns="target").to_csv(events, sep="\t", index=False)
    after = import_recording(old, tmp_path / "s")
    assert (after.design, after.info.warnings) == (before.design, before.info.warnings)
    assert set(after.trials) == set(before.trials) - {"onset_lsl"}


def test_geometry_reference_and_shifted_date(sessions, dataset):
    session = sessions["gain"]
    assert read(dataset, "*gain_events.json")["StimulusPresentation"] == {
        "ScreenResolution": [1920, 1080],
        "ScreenOrigin": ["top", "left"],
        "ScreenDistance": 0.8,
        "ScreenSize": pytest.approx([0.531, 0.531 * 9 / 16], abs=1e-6),
        "ScreenRefreshRate": 120,
    }
    assert read(dataset, "*gain_eeg.json")["EEGReference"].startswith("None.")
    assert read(dataset, "sub-Zoe2*_eeg.json")["EEGReference"] == "left mastoid"
    scans = read(next(dataset.rglob("*gain_eeg.vhdr")).parents[1], "*scans.tsv")
    assert pd.Timestamp(scans["acq_time"][0]) == session.info.created - timedelta(1000)
    dates = [f"{session.info.created:{form}}".encode() for form in ("%Y-%m-%d", "%Y%m%d")]
    for path in (path for path in dataset.rglob("*.*") if path.suffix not in (".eeg", ".gz")):
        assert not any(date in path.read_bytes() for date in [*dates, b"2024-03-01"]), path
    assert {path.read_bytes()[4:8] for path in dataset.rglob("*.gz")} == {bytes(4)}


def test_a_labs_text_gaps_and_blinks_survive_and_stay_text(labs, dataset, tmp_path):
    folder = dataset / "sub-Zoe2"
    events = read(folder, "*events.tsv")
    assert events["trial_type"].value_counts().to_dict() == {
        "marker": 4,
        "trial": 3,
        "BAD_ACQ_SKIP": 1,
    }
    assert {"'=1+1", "'=A1"} <= {*events["value"], *events["table_trial_type"]}
    assert read(folder, "*channels.tsv")["name"].tolist() == ["O1", "Oz", "ch@cmd"]
    pixels = read(folder, "*physio.tsv.gz")
    assert pixels[1][:750].isna().all() and pixels.iloc[750:, 1:3].mean().tolist() == [540, 300]
    again = import_recording(folder, tmp_path / "s")
    assert (again.info.participant, again.gaps, again.bad_channels) == ("Zoë_2", [(18, 1)], ["O1"])
    assert again.trials["trial_type"][0] == "=A1"
    assert lab_files.own_markers(again) == lab_files.own_markers(labs)
    pd.testing.assert_frame_equal(again.gaze(), labs.gaze(), atol=1e-5)


@pytest.mark.filterwarnings("ignore:The inplace keyword", "ignore:Unable to map")
def test_after_an_hour_of_drift_and_a_dropout_mne_bids_finds_each_event_on_its_sample(tmp_path):
    rng, count = np.random.default_rng(0), 1_800_000
    true = 1000 + np.arange(count) / 499.83
    at = np.arange(5000, count, 90_001)
    values = np.zeros((count, 1), "f4")
    values[at] = 100
    kept = np.r_[:700_000, 700_250:count]
    stamps = (true + rng.normal(0, 0.0005, count))[kept]
    eeg = (lab_files.eeg_stream(rate=500, labels=["Oz"]), stamps, values[kept], ())
    path = lab_files.xdf(
        tmp_path / "a.xdf", eeg, lab_files.marker_stream(true[at], ["go"] * len(at))
    )
    trials = lab_files.table(tmp_path, "attended_hz\tduration\n" + "12\t3\n" * len(at))
    session = import_recording(path, tmp_path / "s", task="tagging", trials=trials, marker="go")
    assert "reference" in export_bids([session], tmp_path / "bids")[0]
    place = mne_bids.BIDSPath("a", task="tagging", datatype="eeg", root=tmp_path / "bids")
    raw = mne_bids.read_raw_bids(place, verbose="error")
    spikes = np.flatnonzero(raw.get_data()[0] > 5e-5)
    onsets = raw.annotations.onset[np.char.startswith(raw.annotations.description, "trial")]
    assert len(spikes) == len(at) and np.abs(onsets * 500 - spikes).max() < 1
    events = read(tmp_path / "bids", "*events.tsv")
    assert np.abs(events["sample"][events["trial_type"] == "trial"] - spikes).max() <= 1


def test_another_labs_dataset_with_inherited_sidecars(tmp_path):
    root, stem = tmp_path / "bids", "sub-07_task-flicker"
    for subject in ("07", "08"):
        (folder := root / f"sub-{subject}" / "eeg").mkdir(parents=True)
        lab_files.brainvision(folder, ("Oz", "left", "Cz"), name=f"sub-{subject}_task-flicker_eeg")
    folder, physio = root / "sub-07" / "eeg", f"{stem}_recording-eye1_physio"
    screen = {"ScreenResolution": [1000, 800], "ScreenOrigin": ["top", "left"]}
    screen |= {"ScreenSize": [0.5, 0.4], "ScreenDistance": 0.572958}
    eye = {"PhysioType": "eyetrack", "SampleCoordinateSystem": "gaze-on-screen", "StartTime": -1}
    eye |= {"Columns": ["timestamp", "x_coordinate", "y_coordinate"], "SamplingFrequency": 2}
    for path, facts in {
        root / "dataset_description.json": {},
        root / "task-flicker_eeg.json": {"EEGReference": "Cz", "PowerLineFrequency": 60},
        root / "task-other_eeg.json": {"EEGReference": "nose"},
        root / "task-flicker_events.json": {"StimulusPresentation": screen},
        folder / f"{physio}.json": eye | {"x_coordinate": {"Units": "pixel"}},
    }.items():
        path.write_text(json.dumps(facts), encoding="utf-8")
    (folder / f"{physio}.tsv.gz").write_bytes(
        gzip.compress(b"7000\t540\t300\n7500\t-32768\t-32768\n")
    )
    channels = "name\ttype\tstatus\nOz\tEEG\tgood\nleft\tHEOG\tgood\nCz\tEEG\tbad\n"
    lab_files.table(folder, channels, f"{stem}_channels.tsv")
    events = (
        "onset\tduration\ttrial_type\tfreq\n1\t3\tflicker\t12\n4.5\t0\tkey\t12\n6\t3\tflicker\t15\n"
    )
    lab_files.table(folder, events, f"{stem}_events.tsv")
    options = {"task": "tagging", "settings": {"columns": {"attended_hz": "freq"}}}
    with pytest.raises(InputError, match=r"has 2 recordings.*--participant"):
        import_recording(root, tmp_path / "s", **options)
    session = import_recording(root, tmp_path / "s", participant="07", marker="flicker", **options)
    assert session.trials[["onset", "attended_hz"]].to_numpy().tolist() == [[1, 12], [6, 15]]
    assert (session.layout.named("eog"), session.bad_channels) == (["left"], ["Cz"])
    assert (session.info.eeg_settings.reference, session.info.eeg_settings.mains_hz) == ("Cz", 60)
    expected = [[-1, 2, 5], [-0.5, np.nan, np.nan]]
    np.testing.assert_allclose(session.gaze().iloc[:, :3], expected, atol=1e-4)


def test_ids_that_would_share_a_folder_are_refused(labs, tmp_path):
    shutil.copytree(labs.folder, tmp_path / "other")
    path = tmp_path / "other" / "session.json"
    path.write_bytes(path.read_bytes().replace("Zoë_2".encode(), b"../zoe2"))
    with pytest.raises(InputError, match=r"would both be sub-zoe2|participant id"):
        export_bids([labs, tmp_path / "other"], tmp_path / "bids")
