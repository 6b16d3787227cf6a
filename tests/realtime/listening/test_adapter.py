"""The adapter and its backlog on a virtual clock."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidelong.realtime.listening.adapter import Adapter
from sidelong.realtime.listening.backlog import MAX_SPEED, Backlog, EegChunk, LabMarker
from sidelong.realtime.listening.table import LiveTrialTable
from sidelong.session.design import Design
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.folder import SessionInfo, create_session, new_stream_file
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import (
    Channel,
    StreamRole,
    StreamSpec,
    marked_as_lab_stream,
    sidelong_stream,
)
from sidelong.session.storage.trials import read_trials

RATE_HZ, FIRST_S = 100, 5000.0
SPEC = StreamSpec("Amp", "EEG", (Channel("O1"), Channel("O2"), Channel("T", "Trigger")), RATE_HZ)
PLAIN = {"stream": "S", "start": "^go$", "stop": "^stop$", "target": "^was/(.+)"}


def design(duration_s=None, **markers):
    stimuli = {"apple": {"hz": 13}, "pear": {"hz": 17}}
    return Design(stimuli=stimuli, duration_s=duration_s, markers=PLAIN | markers)


def trials(targets, sent_s):
    """Trial k runs from 5k + 2 to 5k + 4."""
    markers = [
        marker
        for k, name in enumerate(targets.split())
        for marker in ((5 * k + 2, "go"), (5 * k + 4, "stop"), (5 * k + sent_s, f"was/{name}"))
    ]
    return sorted(markers)


def eeg(duration_s):
    values = np.random.default_rng(0).normal(size=(duration_s * RATE_HZ, 3)).astype(np.float32)
    values[:, 2] = 0
    return FIRST_S + np.arange(len(values)) / RATE_HZ, values


class Run:
    """Plays EEG and markers through an adapter, and records them as the recorder would."""

    def __init__(self, folder, design, markers, samples=None, n_wanted=0, run=1, ends=False):
        times, values = eeg(21) if samples is None else samples
        if run == 1:
            info = SessionInfo(participant="p", task="listen", design=design, simulated=False)
            create_session(folder, info)
        self.sent, table = [], LiveTrialTable(folder / "trials.tsv", run)
        self.adapter = adapter = Adapter(
            design, EegChannels.of(SPEC), table, self.sent.append, n_wanted
        )
        items = [LabMarker(FIRST_S + at_s, text) for at_s, text in markers]
        items += [
            EegChunk(times[at : at + 10], values[at : at + 10]) for at in range(0, len(times), 10)
        ]
        for item in sorted(items, key=lambda item: np.max(item[0])):
            (adapter.marker if isinstance(item, LabMarker) else adapter.samples)(*item)
        if ends:
            adapter.markers_ended()
        self.warnings = " ".join(adapter.finish())
        self.table = read_trials(table.path)
        with new_stream_file(folder, run) as file:
            # A lab's other stream may look just like the EEG.
            file.write(file.add_stream(SPEC, marked_as_lab_stream(SPEC.to_xml())), times, -values)
            file.write(file.add_stream(SPEC), times, values)
            stream = file.add_stream(sidelong_stream(StreamRole.MARKERS))
            file.write(stream, [m.time for m in self.sent], [[m.encode()] for m in self.sent])
        self.session = Session(folder)

    def targets(self):
        return self.table["target"].fillna("?").tolist()


@pytest.mark.parametrize("sent_s", [1, 3, 4.5])
def test_the_label_is_published_only_after_the_trials_end(sent_s, tmp_path):
    run = Run(tmp_path, design(), trials("pear apple pear", sent_s))
    of_trials = [marker for marker in run.sent if "attempt" in marker.fields]
    assert [(marker.event, marker.time - FIRST_S) for marker in of_trials] == [
        (event, 5 * k + at_s)
        for k in range(3)
        for event, at_s in (("stimulus_on", 2), ("stimulus_off", 4), ("trial", 4))
    ]
    for marker in (marker for marker in run.sent if marker.event != "trial"):
        assert marker.encode().count("pear") == marker.encode().count("apple")
    assert run.targets() == ["pear", "apple", "pear"] and run.warnings == ""
    np.testing.assert_allclose(run.table["onset"], [2, 7, 12], atol=1e-6)
    np.testing.assert_array_equal(run.session.eeg(), eeg(21)[1][:, :2].T)


@pytest.mark.parametrize(("value", "fault"), [(None, "lost"), (math.nan, "NaN"), (7, "flat")])
def test_only_the_trial_in_an_eeg_fault_is_marked(value, fault, tmp_path):
    times, values = eeg(16)
    spoilt = slice(8 * RATE_HZ, round(8.5 * RATE_HZ))
    if value is None:
        times, values = np.delete(times, spoilt), np.delete(values, spoilt, axis=0)
    else:
        values[spoilt, :2] = value
    run = Run(tmp_path, design(), trials("pear apple pear apple", 1), (times, values), n_wanted=4)
    assert run.table["outcome"].tolist() == ["completed", "fault", "completed", "fault"]
    assert fault in run.table["fault"][1] and run.table["fault"][3] == "no EEG"
    assert run.targets() == ["pear", "apple", "pear", "apple"] and run.session.finished
    np.testing.assert_allclose(run.table["onset"], [2, 7, 12, 17], atol=0.011)


def test_trigger_codes_time_trials_by_their_samples(tmp_path):
    times, values = eeg(12)
    times += np.random.default_rng(1).exponential(0.004, len(times))
    for sample, code in ((203, 2), (250, 9), (611, 1), (700, 9)):
        values[sample : sample + 3, 2] = code
    names = {"1": "apple", "2": "pear"}
    coded = design(
        2, stream="", channel="T", start="^[12]$", stop="", target="^([12])$", names=names
    )
    run = Run(tmp_path, coded, [], (times, values))
    assert run.targets() == ["pear", "apple"] and "'9' fits no pattern" in run.warnings
    assert run.session.trials["onset"].tolist() == [2.03, 6.11]


def test_a_scripts_own_code_1_does_not_move_an_onset(tmp_path):
    times, values = eeg(6)
    values[150, 2] = 1
    run = Run(tmp_path, design(), trials("pear", 1), (times, values))
    assert run.session.trials["onset"].tolist() == pytest.approx([2])


def test_it_ends_with_the_wanted_trial_and_resumes_with_the_same_order(tmp_path):
    first = Run(tmp_path, design(), trials("pear apple pear", 1), n_wanted=2)
    assert first.targets() == ["pear", "apple"] and first.session.finished
    joined_late = trials("apple apple pear", 1)[1:]
    second = Run(tmp_path, design(), joined_late, run=2)
    assert second.targets() == ["pear", "apple", "?", "apple", "pear"]
    assert second.table["attempt"].is_unique and not second.session.finished


def test_a_lost_first_cue_leaves_no_label_one_trial_off(tmp_path):
    markers = trials("pear apple pear apple", 1.5)[1:]
    run = Run(tmp_path / "whole", design(), markers, ends=True)
    assert run.targets() == ["?"] * 4 and "markers.order" in run.warnings
    assert read_trials(tmp_path / "whole" / "trials-live-1.tsv")["target"][0] == "apple"
    stopped = Run(tmp_path / "stopped", design(), markers)
    assert "every label is one trial off" in stopped.warnings


def test_labels_that_are_only_known_at_the_end_reach_the_table_and_a_replay(tmp_path):
    joined_late = trials("pear apple pear apple", 4.5)[1:]
    run = Run(tmp_path, design(), joined_late, ends=True)
    live = [marker.fields["rows"][0]["target"] for marker in run.sent if marker.event == "trial"]
    read = [m.fields["rows"][0]["target"] for m in run.session.markers if m.event == "trial"]
    assert live == [None] * 4 and read == run.targets() == ["pear", "apple", "pear", "apple"]


def test_markers_on_another_clock_raise_an_alarm_and_delay_nothing(tmp_path):
    table, sent = LiveTrialTable(tmp_path / "trials.tsv", 1), []
    adapter = Adapter(design(), EegChannels.of(SPEC), table, sent.append)
    adapter.samples(*eeg(3))
    for at_s, text in trials("pear", 1):
        adapter.marker(1.8e9 + at_s, text)
    assert [row["fault"] for row in table.unwritten] == ["no EEG"]
    assert any("local_clock" in marker.fields.get("message", "") for marker in sent)


def test_rows_that_the_disk_refuses_are_written_later(tmp_path):
    table, sent = LiveTrialTable(tmp_path / "later" / "trials.tsv", 1), []
    adapter = Adapter(design(), EegChannels.of(SPEC), table, sent.append)
    for at_s, text in trials("pear", 1):
        adapter.marker(FIRST_S + at_s, text)
    adapter.samples(*eeg(6))
    adapter.write()
    table.path.parent.mkdir()
    adapter.write()
    assert [marker.fields["active"] for marker in sent if marker.event == "alarm"] == [True, False]
    assert read_trials(table.path)["target"].tolist() == ["pear"]


@given(st.lists(st.floats(0, 60), max_size=30))
def test_a_backlog_gives_everything_in_order_and_markers_before_their_eeg(marked_s):
    backlog, (times, values), stamps = Backlog(RATE_HZ), eeg(40), FIRST_S + np.sort(marked_s)
    backlog.add_eeg(times, values)
    backlog.add_markers(0.0, stamps, np.ones((len(stamps), 1)), regular=False)
    given_eeg, given_markers = [[-math.inf]], []
    for now in np.arange(0, 3, 0.01):
        for item in backlog.due(now):
            if isinstance(item, LabMarker):
                assert item.time > given_eeg[-1][-1]
                given_markers.append(item.time)
            else:
                assert item.times[0] - FIRST_S <= MAX_SPEED * now + 1.01
                given_eeg.append(item.times)
    assert given_markers == stamps.tolist() and not backlog
    np.testing.assert_array_equal(np.concatenate(given_eeg[1:]), times)


def test_a_marker_stream_with_a_regular_rate_gives_its_changes():
    backlog, codes = Backlog(RATE_HZ), [[0, 0], [0, 0], [1, 0], [1, 0], [0, 0], [1, 0], [2, 2.5]]
    backlog.add_markers(0.0, np.arange(7.0), np.array(codes, np.float32), regular=True)
    assert list(backlog.due(10.0)) == [(2, "1\t0"), (5, "1\t0"), (6, "2\t2.5")]
