"""Where a session puts samples and events, against recordings whose truth is known."""

import json
from pathlib import Path

import mne
import numpy as np
import pytest

from sidelong.session.config.rig import EegSettings
from sidelong.session.errors import InputError
from sidelong.session.storage.channels import EegChannels, standard_label
from sidelong.session.storage.folder import (
    SessionInfo,
    create_session,
    lock_session,
    new_stream_file,
)
from sidelong.session.storage.reader import Session, as_session, as_sessions
from sidelong.session.storage.streams import Channel, StreamSpec
from sidelong.session.storage.summary import format_summary, summarise
from sidelong.session.storage.trials import append_trials

OZ = Channel("Oz", "EEG", "microvolts")
TRIGGER, COUNTER = Channel("Markers", "Markers"), Channel("SampleCounter", "SampleCounter")


def begin(folder):
    create_session(
        folder, SessionInfo(participant="p", task="shift", paradigm="shift", simulated=True)
    )


def record(folder, run, channels, times, columns, onsets=()):
    with new_stream_file(folder, run) as writer:
        stream = writer.add_stream(StreamSpec("amp", "EEG", channels, 500.0))
        for part in np.array_split(np.arange(len(times)), 20):
            writer.write(stream, times[part], np.column_stack(columns)[part])
    rows = [{"run": run, "onset_lsl": time, "outcome": "completed"} for time in onsets]
    append_trials(folder / "trials.tsv", [], rows)


@pytest.mark.parametrize("extra", [(), (COUNTER,), (TRIGGER, COUNTER)])
def test_events_stay_within_a_sample_after_an_hour_of_drift_and_a_dropout(tmp_path, extra):
    rng, count = np.random.default_rng(1), 1_800_000
    sample = np.arange(count)
    true_times = 5000 + sample / 499.83
    stamps = true_times + np.repeat(rng.normal(0, 5e-4, count // 10), 10)
    events = np.array([400, 899_000, 901_000, 1_799_000])
    pulses = np.full(count, -1.0)
    pulses[events], pulses[events + 8] = 1, 0
    kept = (sample < 900_000) | (sample >= 900_250)
    columns = [sample, *({TRIGGER: pulses, COUNTER: sample}[channel] for channel in extra)]
    begin(tmp_path)
    record(tmp_path, 1, (OZ, *extra), stamps[kept], [c[kept] for c in columns], true_times[events])

    session = Session(tmp_path)
    places = session.trials["onset"].to_numpy() * 500
    found = [session.eeg(start=round(at), stop=round(at) + 1)[0, 0] for at in places]
    np.testing.assert_allclose(found, events, atol=0 if TRIGGER in extra else 1)
    np.testing.assert_allclose(session.gaps, [(1800, 0.5)], atol=0.0021)
    assert np.isnan(session.eeg(start=900_001, stop=900_248)).all()


def test_the_trigger_overrules_the_amplifiers_delay_also_for_a_lost_pulse(tmp_path):
    times, pulses = 7 + np.arange(5000) / 500, np.full(5000, -1.0)
    pulses[[1020, 2020]] = 1
    begin(tmp_path)
    record(tmp_path, 1, (OZ, TRIGGER), times, [times, pulses], times[[1000, 2000, 3000]])
    trials = Session(tmp_path).trials
    np.testing.assert_allclose(trials["onset"], [2.04, 4.04, 6.04])
    assert trials["triggered"].tolist() == [True, True, False]
    assert "1 completed trials have none" in format_summary(summarise(Session(tmp_path)))


def test_a_resumed_run_follows_the_first_although_its_clock_began_anew(tmp_path):
    sample = np.arange(1000.0)
    begin(tmp_path)
    record(tmp_path, 1, (OZ,), 900 + sample / 500, [sample], [901.0])
    assert Session(tmp_path).next_run_s == 3
    record(tmp_path, 2, (OZ,), 20 + sample / 500, [5000 + sample], [20.5])
    session = Session(tmp_path)
    np.testing.assert_allclose(session.trials["onset"], [1, 3.5])
    assert session.eeg()[0, [500, 1750]].tolist() == [500, 5250]


def test_the_summary_lists_a_dropout_as_a_gap_but_not_the_join_of_two_runs(tmp_path):
    sample = np.r_[0:1000.0, 1500:2500.0]
    begin(tmp_path)
    for run in (1, 2):
        record(tmp_path, run, (OZ,), 10 + sample / 500, [sample])
    summary = summarise(Session(tmp_path))
    assert [gap["between_runs"] for gap in summary["gaps"]] == [False, True, False]
    lines = [" ".join(line.split()) for line in format_summary(summary).splitlines()]
    assert [line for line in lines if line.startswith(("Gap", "Resumed"))] == [
        "Resumed once",
        "Gap 1.000 s from 2.0 s",
        "Gap 1.000 s from 8.0 s",
    ]


def test_a_stream_that_came_back_with_other_channels_is_not_spliced_in(tmp_path):
    sample = np.arange(1000.0)
    begin(tmp_path)
    record(tmp_path, 1, (OZ,), 10 + sample / 500, [sample])
    record(tmp_path, 1, (Channel("Fz", "EEG"),), 20 + sample / 500, [sample])
    assert Session(tmp_path).n_samples == 1000


def test_a_folder_has_one_writer_and_is_never_overwritten(tmp_path):
    begin(tmp_path)
    with pytest.raises(InputError, match="already exists"):
        begin(tmp_path)
    with lock_session(tmp_path), pytest.raises(InputError, match="Another run"):
        lock_session(tmp_path).__enter__()


def test_a_newer_format_asks_for_an_update(tmp_path):
    (tmp_path / "session.json").write_text(json.dumps({"format_version": 99}), encoding="utf-8")
    with pytest.raises(InputError, match="Update Sidelong"):
        Session(tmp_path)


@pytest.mark.parametrize(
    ("typed", "label"),
    [
        ("FP1", "Fp1"),
        ("EEG O1-Ref", "O1"),
        ("T5", "P7"),
        ("P07", "PO7"),
        ("poz", "POz"),
        ("7", "7"),
    ],
)
def test_labels_get_their_standard_spelling(typed, label):
    assert standard_label(typed) == label


def test_the_rda_connectors_channels_are_told_apart_although_all_claim_eeg():
    channels = [Channel(label, "EEG", "microvolts") for label in ("1", "2", "Photo", "HEOG")]
    spec = StreamSpec("BrainVision RDA", "EEG", (*channels, Channel("MkIdx", "Marker")), 500)
    settings = EegSettings(kind="lsl", labels=("OZ", "P07"), photodiode_channel="Photo")
    layout = EegChannels.of(spec, settings)
    assert layout.labels[:2] == ("Oz", "PO7")
    assert layout.kinds == ("eeg", "eeg", "aux", "eog", "marker_count")


def test_units_scale_to_microvolts_and_an_unknown_one_is_refused():
    volts = StreamSpec("amp", "EEG", (Channel("Oz", "EEG", "V"), Channel("O1", "EEG", "µV")), 500)
    assert EegChannels.of(volts).to_uv == (1e6, 1)
    with pytest.raises(InputError, match=r"eeg\.unit"):
        EegChannels.of(StreamSpec("amp", "EEG", (Channel("Oz", "EEG", "counts"),), 500))


def test_a_session_and_its_folder_stand_for_each_other(tmp_path):
    begin(tmp_path)
    session = Session(tmp_path)
    assert Path(session) == Session(session).folder == tmp_path
    assert as_sessions(session) == [session]
    for given in (tmp_path, str(tmp_path), [session], iter([tmp_path])):
        assert [each.folder for each in as_sessions(given)] == [tmp_path]


def test_stored_settings_are_typed_and_those_not_stored_are_not_made_up():
    fields = {"participant": "p", "task": "shift", "paradigm": "shift", "simulated": False}
    imported = SessionInfo(**fields, rig={"display": {"width_cm": 40}, "eeg": {"kind": "lsl"}})
    assert imported.display_settings is imported.tracker_settings is None
    assert imported.mains_hz is None
    protocol = {"task": "shift", "record_eeg": False, "blocks": 3, "design": {"duration_s": 2}}
    rig = {"display": {"kind": "psychopy", "lag_ms": 7}, "eeg": {"mains_hz": 60}}
    run = SessionInfo(**fields, protocol=protocol, rig=rig)
    assert (run.display_settings.lag_ms, run.mains_hz) == (7, 60)
    assert (imported.record_eeg, run.record_eeg) == (True, False)
    changed = run.with_decoder(run.decoder_settings.updated({"name": "paper"}))
    assert (changed.decoder_settings.name, changed.protocol["blocks"]) == ("paper", 3)


def test_a_session_shows_itself_in_a_notebook_with_its_text_escaped(tmp_path):
    begin(tmp_path)
    assert "<td>none</td>" in Session(tmp_path)._repr_html_()
    record(tmp_path, 1, (OZ,), np.arange(1000) / 500, [np.zeros(1000)], onsets=[0.5])
    (tmp_path / "warnings.txt").write_text("<script>\n", encoding="utf-8")
    page = Session(tmp_path)._repr_html_()
    assert "1 channels at 500 Hz for 2.0 s" in page and "1 of 1 rows" in page
    assert "&lt;script&gt;" in page and "<script>" not in page


@pytest.mark.parametrize("open_", [as_session, as_sessions])
def test_what_is_no_session_is_named_in_the_error(open_):
    data = np.zeros((2, 1, 5))
    epochs = mne.EpochsArray(data, mne.create_info(["Oz"], 100.0, "eeg"), verbose="error")
    with pytest.raises(InputError, match=r"not EpochsArray\. To decode epochs, use AttentionDec"):
        open_(epochs)
    for given, kind in (data, "ndarray"), (None, "NoneType"):
        with pytest.raises(InputError, match=rf"a Session or its folder, not {kind}\.$"):
            open_(given)
