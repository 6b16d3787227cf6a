"""Sessions without EEG, with one eye, or with odd channels and markers, exported and imported."""

import json
import shutil

import lab_files
import mne
import numpy as np
import pandas as pd
import pytest
from bids_files import SPIKES_S, asc, tsv

from sidelong import simulate
from sidelong.session.bids import export_bids
from sidelong.session.errors import InputError
from sidelong.session.importing import import_recording
from sidelong.session.messages import TrackedEye
from sidelong.session.storage.folder import new_stream_file
from sidelong.session.storage.reader import lab_markers
from sidelong.session.storage.streams import Channel, StreamRole, StreamSpec, sidelong_stream

CLOSE = {"check_like": True, "check_dtype": False, "atol": 1e-4, "rtol": 0}
TEXTS = ["NA", " a\tb\n", '"x', 'say "hi"', "007", "1.0", "# c", "=1+1", "'=2", "é", "n/a", ""]
ROWS = tsv("onset|duration|attended_hz", *(f"{at}|1|10" for at in SPIKES_S))


def eyes(folder):
    files = sorted(folder.rglob("*_physio.json"))
    return [json.loads(file.read_text(encoding="utf-8"))["RecordedEye"] for file in files]


@pytest.fixture(scope="module")
def behaviour(tmp_path_factory):
    small = ("record_eeg=false", "trials_per_block=2", "tracker.sampling_hz=250")
    return simulate("tagging", tmp_path_factory.mktemp("run"), blocks=1, overrides=small)[0]


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """Three eyes at three rates, channels in other units, and markers that no cell can hold."""
    folder, times = tmp_path_factory.mktemp("odd"), np.arange(3000) / 250
    units = {"Oz": ("EEG", "uV"), "SpO2": ("AUX", "%"), "ECG": ("ECG", "mV"), "Ox": ("AUX", "")}
    spec = StreamSpec("amp", "EEG", tuple(Channel(n, *about) for n, about in units.items()), 250)
    kept = np.r_[:1000, 1100:3000]
    eeg = spec, times[kept], lab_files.noise(4, 12).T.astype("f4")[kept], ()
    markers = lab_files.marker_stream(np.arange(len(TEXTS)) / 4 + 0.5, TEXTS)
    return import_recording(
        lab_files.xdf(folder / "p7.xdf", eeg, markers),
        folder / "session",
        task="tagging",
        trials=lab_files.table(folder, ROWS + "4.2\t1\t10\n"),
        gaze=asc(folder / "a.asc", [("LEFT RIGHT", 250), ("RIGHT", 500), ("LEFT", 250)]),
        settings={"gaze": {"message": "GO"}, "eeg": {"cleaned": True}},
    )


@pytest.fixture(scope="module")
def dataset(behaviour, odd, tmp_path_factory):
    folder = tmp_path_factory.mktemp("bids") / "dataset"
    export_bids([behaviour, odd], folder)
    return folder


def test_a_session_without_eeg_comes_back(behaviour, dataset, tmp_path):
    after = import_recording(dataset, tmp_path / "s", participant="01")
    for name in ("participant", "design", "protocol", "warnings", "record_eeg", "recorded_on"):
        assert getattr(after.info, name) == getattr(behaviour.info, name)
    shift_s = (behaviour.trials["onset_lsl"] - after.trials["onset_lsl"]).mean()
    shifted = behaviour.trials.assign(onset_lsl=behaviour.trials["onset_lsl"] - shift_s)
    pd.testing.assert_frame_equal(after.trials, shifted, **CLOSE)
    assert [m.encode() for m in after.markers] == [m.encode() for m in behaviour.markers]
    for role in (StreamRole.FLIPS, StreamRole.GAZE):
        (times, values), again = (one.runs[1].samples(role) for one in (behaviour, after))
        assert len(times) > 100
        np.testing.assert_allclose(again[0], times - shift_s, atol=1e-5)
        np.testing.assert_allclose(again[1], values, atol=1e-4)
    export_bids(after, tmp_path / "again")
    first, second = (
        next((d / "sub-01").rglob("*events.tsv")) for d in (dataset, tmp_path / "again")
    )
    assert first.read_bytes() == second.read_bytes()


def test_an_earlier_export_of_trials_alone_comes_back(behaviour, dataset, tmp_path):
    left_out = shutil.ignore_patterns("sourcedata", "sub-p7", "*events*", "*physio*", "*scans*")
    earlier = shutil.copytree(dataset, tmp_path / "bids", ignore=left_out)
    after, times = import_recording(earlier, tmp_path / "s"), ["onset", "onset_lsl", "duration"]
    trials = (one.trials.drop(columns=times) for one in (after, behaviour))
    pd.testing.assert_frame_equal(*trials, **CLOSE)
    assert after.info.simulated and "by an earlier Sidelong" in after.warnings[0]


def test_the_only_session_with_eeg_needs_no_choosing(odd, dataset, tmp_path):
    assert import_recording(dataset, tmp_path / "s").n_samples == odd.n_samples


def test_each_eye_is_exported_as_that_eye_and_comes_back(odd, dataset, tmp_path):
    assert eyes(dataset / "sub-01") == ["right"]  # the simulated tracker's
    assert eyes(dataset / "sub-p7") == ["cyclopean", "right", "left"]
    after = import_recording(dataset / "sub-p7", tmp_path / "s")
    pd.testing.assert_frame_equal(after.gaze(), odd.gaze(), **CLOSE)
    changes = after.info.source["gaze"]["eye_changes"]
    assert [(round(time), eye) for time, eye in changes] == [(6, "right"), (10, "left")]


def test_a_resumed_run_follows_the_first_with_its_own_eye(behaviour, tmp_path):
    folder, times = shutil.copytree(behaviour.folder, tmp_path / "s"), -500 + np.arange(50) / 250
    with new_stream_file(folder, 2) as writer:
        markers, gaze = (
            writer.add_stream(sidelong_stream(role))
            for role in (StreamRole.MARKERS, StreamRole.GAZE)
        )
        writer.write(markers, times[:1] - 0.05, [[TrackedEye(eye="left").at(0).encode()]])
        writer.write(gaze, times, np.full((50, 3), 7, "f4"))
    export_bids(folder, tmp_path / "bids")
    assert eyes(tmp_path / "bids") == ["right", "left"]
    _, values = import_recording(tmp_path / "bids", tmp_path / "t").runs[1].samples(StreamRole.GAZE)
    assert len(values) == len(behaviour.gaze()) + 50
    np.testing.assert_allclose(values[-50:], 7, atol=1e-4)


def test_gaps_faults_units_and_marker_texts_are_unchanged(odd, dataset, tmp_path):
    after = import_recording(dataset / "sub-p7", tmp_path / "s")
    assert after.gaps == odd.gaps != [] and set(after.warnings) == set(odd.warnings)
    pd.testing.assert_frame_equal(after.trials, odd.trials, **CLOSE)
    assert "fault" in set(after.trials["outcome"]) and after.info.source["history"]["cleaned"]
    assert [m.fields for m in after.markers] == [m.fields for m in odd.markers]
    assert {*TEXTS[:3]} <= {text for _, text in lab_markers(after)}
    assert after.layout == odd.layout and after.eeg_spec.channels == odd.eeg_spec.channels
    np.testing.assert_allclose(after.eeg(odd.layout.labels), odd.eeg(odd.layout.labels), 1e-6)


def test_a_session_without_eeg_channels_is_refused(tmp_path):
    raw = mne.io.RawArray(lab_files.noise(1, 12), mne.create_info(["ECG"], 250, "ecg"), verbose=0)
    session = import_recording(raw, tmp_path / "s", task="tagging")
    with pytest.raises(InputError, match=r"none of its channels \(ECG\) counts as EEG"):
        export_bids(session, tmp_path / "bids")


def test_one_recording_under_two_ids_is_named(odd, tmp_path):
    record = shutil.copytree(odd.folder, tmp_path / "copy") / "session.json"
    record.write_bytes(record.read_bytes().replace(b'"p7"', b'"p8"'))
    notes = export_bids([odd, record.parent], tmp_path / "bids")
    assert any(note.endswith("Both were exported.") for note in notes)
