"""EEGLAB's datasets. Every epoch has a spike of 200 µV on Oz at its time zero."""

import mne
import numpy as np
import pandas as pd
import pytest
from matlab_files import VERSIONS, Records, save

from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.importing import import_recording
from sidelong.session.importing.formats import open_recording
from sidelong.session.importing.settings import ChannelSettings

RATE, LENGTH, ZERO = 100, 150, 50
SIDES = Design.from_dict({"stimuli": {"left": {}, "right": {}}})


def event(kind, epoch, time_s=0.0, **fields):
    latency = 1 + epoch * LENGTH + ZERO + time_s * RATE
    return {"type": kind, "latency": latency, "epoch": epoch + 1, **fields}


def dataset(events, count=4, **changes):
    data = np.random.default_rng(0).normal(0, 3, (3, LENGTH, count)).astype("f4")
    data[1, ZERO] = 200
    sites = Records({"labels": name, "type": None} for name in ("O1", "Oz", "O2"))
    sizes = {"nbchan": 3, "pnts": LENGTH, "trials": count, "srate": RATE, "xmin": -0.5}
    return {"data": data, "chanlocs": sites, "event": Records(events) or None, **sizes, **changes}


def with_fdt(folder, stated="a.fdt"):
    eeg = dataset([event("left", n) for n in range(4)])
    eeg["data"].T.tofile(folder / "a.fdt")
    return save(folder / "a.set", eeg | {"data": stated})


def times_of(path, name):
    """The epoch of each such marker, and its time from that epoch's zero."""
    marks = open_recording(path, ChannelSettings()).marks
    found = [divmod(mark.place, LENGTH + RATE) for mark in marks if mark.name == name]
    return [(epoch, round((place - ZERO) / RATE, 4)) for epoch, place in found]


def imported(path, design=SIDES, matlab=None, **options):
    out = path.parent / f"out-{len(list(path.parent.iterdir()))}"
    return import_recording(path, out, design=design, settings={"matlab": matlab or {}}, **options)


def spikes(session):
    return (session.epochs(0, 0.1).get_data("Oz")[:, 0, 0] * 1e6).round().tolist()


def said(session, words):
    return any(words in warning for warning in session.info.warnings)


def test_an_epoch_keeps_both_its_stimulus_and_its_response(case, data):
    assert spikes(case("set_epochs_two_events", "rec.set", marker="stim")) == pytest.approx(
        [200] * 8, abs=15
    )
    source = open_recording(data.parent / "cases/set_epochs_two_events/rec.set", ChannelSettings())
    stim, resp = (
        np.array([m.place for m in source.marks if m.name == n]) for n in ("stim", "resp")
    )
    assert len(stim) == 8
    assert ((resp - stim[np.searchsorted(stim, resp) - 1]) / 250).tolist() == [0.6] * 6


@pytest.mark.parametrize(
    ("version", "name", "inside"),
    [("7.3", "a.set", ""), ("7", "a.set", "EEG"), ("7", "a.mat", "clean")],
)
def test_events_of_mixed_types_keep_their_names_and_times(tmp_path, version, name, inside):
    events = [event(side, n, load=n) for n, side in enumerate(["left", "right"] * 2)]
    events += [event(7, 1, 0.3, load=None), event("7", 2, -0.25, load=None)]
    events += [event("späte", 2, 0.9975, load=9)]  # resampling has moved it past the last sample
    eeg = dataset(events)
    path = save(tmp_path / name, {inside: eeg} if inside else eeg, version)
    assert times_of(path, "7") == [(1, 0.3), (2, -0.25)] and times_of(path, "späte") == [(2, 0.99)]
    session = imported(path)
    assert session.trials["target"].tolist() == ["left", "right"] * 2
    assert session.trials["load"].tolist() == [0, 1, 2, 3] and spikes(session) == [200] * 4
    assert not session.info.warnings


@pytest.mark.parametrize(
    "name", ["eegUtils/eeglab_hdf5.set", "eeguana/bv_export_bv_txt_bin_multi.set"]
)
def test_files_that_eeglab_wrote_are_read_as_mne_reads_them(data, name):
    path = data / "formats/eeglab" / name
    source = open_recording(path, ChannelSettings())
    read = mne.read_epochs_eeglab if source.epochs else mne.io.read_raw_eeglab
    theirs = read(path, verbose="error")
    assert [channel.label for channel in source.channels] == theirs.ch_names
    expected = np.swapaxes(theirs.get_data(), -1, -2).reshape(-1, len(theirs.ch_names))
    np.testing.assert_allclose(np.concatenate(list(source.blocks())), expected * 1e6, rtol=1e-6)


def test_an_event_that_overlapping_epochs_repeat_starts_one_trial(tmp_path):
    events = [event("go", n, urevent=n + 1) for n in range(4)]
    events += [event("go", n, 0.9, urevent=n + 2) for n in range(3)]
    path = save(tmp_path / "a.set", dataset(events))
    table = pd.DataFrame({"target": ["left", "right"] * 2, "duration": 0.5})
    session = imported(path, trials=table, marker="go")
    assert spikes(session) == [200] * 4 and said(session, "3 events occur again")
    assert times_of(path, "repeated go") == [(0, 0.9), (1, 0.9), (2, 0.9)]


def test_epochs_need_no_event_at_time_zero(tmp_path):
    events = [event("left", 0), event("right", 1, 0.2), event("left", 2), event("right", 3)]
    path = save(tmp_path / "a.set", dataset(events))
    assert times_of(path, "right") == [(1, 0.2), (3, 0)]
    assert spikes(imported(path)) == [200] * 4
    assert len(times_of(save(tmp_path / "b.set", dataset([])), "Time 0")) == 4


def test_latencies_of_the_continuous_recording_are_not_taken_for_the_epochs(tmp_path):
    events = [event("left", n) | {"latency": 400 * n + 300} for n in range(4)]
    path = save(tmp_path / "a.set", dataset(events))
    assert times_of(path, "left") == [(n, 0) for n in range(4)]
    assert said(imported(path), "do not lie in their epochs")


@pytest.mark.parametrize("version", VERSIONS)
def test_a_single_epoch_is_an_epoch(tmp_path, version):
    path = save(tmp_path / "a.set", dataset([{"type": "left", "latency": 51}], 1), version)
    assert spikes(imported(path)) == [200]


@pytest.mark.parametrize("start_s", [-1.0, 20.0])
def test_continuous_latencies_ignore_xmin_and_boundaries_become_gaps(tmp_path, start_s):
    listed = [
        ("boundary", 0.5, np.nan),
        ("boundary", 30.5, 812.3),
        ("go", 51, None),
        ("x", None, 0),
    ]
    events = [dict(zip(("type", "latency", "duration"), one, strict=True)) for one in listed]
    path = save(tmp_path / "a.set", dataset(events, 1, xmin=start_s))
    session = imported(
        path, trials=pd.DataFrame({"target": ["left"], "duration": 0.5}), marker="go"
    )
    assert spikes(session) == [200] and session.trials["onset"].tolist() == [1.5]
    assert len(session.gaps) == 1 and said(session, "1 events (x) have no latency")


def test_a_boundary_within_an_epoch_keeps_it_out(tmp_path):
    events = [*(event("left", n) for n in range(4)), event("boundary", 1, 0.055)]
    assert spikes(imported(save(tmp_path / "a.set", dataset(events)))) == [200] * 3


def test_channels_have_their_stated_types_or_numbers(tmp_path):
    eeg, kinds = (
        dataset([event("left", n) for n in range(4)]),
        {"A": "EOG", "Oz": "EEG", "B": "ECG"},
    )
    sites = Records({"labels": name, "type": kind} for name, kind in kinds.items())
    layout = imported(save(tmp_path / "a.set", eeg | {"chanlocs": sites})).layout
    assert layout.kinds == ("eog", "eeg", "aux")
    assert said(imported(save(tmp_path / "b.set", eeg | {"chanlocs": None})), "only numbered")


def test_marks_for_rejection_are_obeyed_unless_the_user_says_otherwise(tmp_path):
    marks = {
        "rejmanual": (0, 1, 0, 0),
        "rejthresh": (0, 1, 0, 1),
        "rejjp": None,
        "gcompreject": (1, 0, 0),
    }
    path = save(tmp_path / "a.set", dataset([event("left", n) for n in range(4)], reject=marks))
    session = imported(path)
    assert session.trials["outcome"].tolist() == ["completed", "rejected"] * 2
    assert said(session, "marks 2 of the 4 epochs as bad")
    assert len(imported(path, matlab={"bad_trials": "none"}).completed) == 4


def test_renamed_files_are_read_together_though_the_old_name_exists(tmp_path):
    path = with_fdt(tmp_path, "C:\\data\\old.fdt")
    np.zeros(3 * LENGTH * 4, "f4").tofile(tmp_path / "old.fdt")
    session = imported(path)
    assert spikes(session) == [200] * 4 and said(session, "read from a.fdt")


@pytest.mark.parametrize(
    ("size", "words"),
    [
        (7000, "7,000 bytes.*7,200.*cut short"),
        (9600, "It belongs to another"),
        (0, "Put that file"),
    ],
)
def test_samples_of_the_wrong_size_are_refused(tmp_path, size, words):
    path = with_fdt(tmp_path)
    (tmp_path / "a.fdt").write_bytes(bytes(size)) if size else (tmp_path / "a.fdt").unlink()
    with pytest.raises(InputError, match=words):
        imported(path)


def test_one_of_several_datasets_is_chosen_by_name(tmp_path):
    sets = Records(dataset([event(side, n) for n in range(4)]) for side in ("left", "right"))
    path = save(tmp_path / "a.mat", {"ALLEEG": sets})
    with pytest.raises(InputError, match=r"ALLEEG\(1\).data, ALLEEG\(2\).data"):
        imported(path)
    assert {*imported(path, matlab={"samples": "ALLEEG(2).data"}).trials["target"]} == {"right"}


def test_a_structure_that_only_resembles_eeglabs_is_read_by_its_settings(tmp_path):
    eeg = dataset([], chanlocs=None, names=["O1", "Oz", "O2"])
    path = save(tmp_path / "a.mat", {"s": eeg | {"data": eeg["data"].T}})
    with pytest.raises(InputError, match="does not start with its 3 channels"):
        imported(path)
    matlab = {"samples": "s.data", "axes": "trials,samples,channels", "channel_names": "s.names"}
    matlab |= {"rate": "s.srate", "start_s": -0.5}
    table = pd.DataFrame({"target": ["left"] * 4, "duration": 0.5})
    assert spikes(imported(path, matlab=matlab, trials=table)) == [200] * 4


@pytest.mark.parametrize("form", [list, lambda rows: {k: [r[k] for r in rows] for k in rows[0]}])
def test_events_and_channels_may_be_cells_or_one_structure_of_vectors(tmp_path, form):
    events = form([event(side, n) for n, side in enumerate(["left", "right"] * 2)])
    sites = form([{"labels": name} for name in ("O1", "Oz", "O2")])
    session = imported(save(tmp_path / "a.set", dataset([], event=events, chanlocs=sites)))
    assert spikes(session) == [200] * 4
    assert session.trials["target"].tolist() == ["left", "right"] * 2


def test_an_fdt_file_with_bytes_to_spare_is_read_with_a_warning(tmp_path):
    path = with_fdt(tmp_path)
    with path.with_suffix(".fdt").open("ab") as file:
        file.write(bytes(12))
    session = imported(path)
    assert spikes(session) == [200] * 4 and said(session, "The rest was left out")
