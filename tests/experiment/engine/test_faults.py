import errno
import os

import pytest
from watched_run import WatchedRun, at


def recording_fault(message):
    return lambda watched: setattr(watched, "fault_message", message)


def assert_survived(watched, kind, began, outcome="fault"):
    """The operator heard within a second, nothing started meanwhile, and the trial came again."""
    table = watched.table
    assert watched.finished
    assert list(table["outcome"]) == [outcome, "completed", "completed"]
    assert list(table["trial"]) == [1, 2, 1]
    assert outcome != "fault" or table["fault"][0] == kind
    on, off = watched.events("alarm", kind=kind)
    assert on.fields["active"] and not off.fields["active"]
    assert 0 <= on.time - began < 1
    assert not [s for s in watched.shown if s.frame >= 0 and on.time + 1e-3 < s.time < off.time]
    assert watched.events("progress", state="paused", message=on.fields["message"])


@pytest.mark.parametrize(
    ("fault", "kind", "outcome"),
    [
        ("tracker_disconnects_at_s=0.3", "tracker", "fault"),
        ("port_vanishes_at_s=0.3", "triggers", "fault"),
        ("half_rate_at_s=0.3", "display", "fault"),
        ("eye_lost_at_s=0.3", "eye_lost", "blink"),
    ],
)
def test_a_device_fault_costs_one_attempt(tmp_path, fault, kind, outcome):
    watched = WatchedRun(tmp_path / "s", "max_trials=2", fault, "fault_lasts_s=4").play()
    began = watched.stimulus(1)[0].time + 0.3
    assert_survived(watched, kind, began, outcome)
    assert watched.stimulus(2)[0].time > began + 4


def test_a_vanished_port_is_heard_of_within_a_second_even_between_pulses(tmp_path):
    settings = ("design.duration_s=4", "design.cue_s=[3,3]", "change_probability=0")
    watched = WatchedRun(tmp_path / "s", "max_trials=2", "port_vanishes_at_s=0.1", *settings).play()
    assert_survived(watched, "triggers", watched.stimulus(1)[0].time + 0.1)


@pytest.mark.parametrize(("frame", "after_s"), [(30, 0), (143, 0.8)])
def test_a_stall_spoils_the_trial_even_if_it_is_noticed_after_it(tmp_path, frame, after_s):
    watched = WatchedRun(tmp_path / "s", "max_trials=2").play(
        at(1, frame, recording_fault("No EEG."), after_s), at(1, frame, recording_fault(None), 6)
    )
    assert_survived(watched, "recording", watched.stimulus(1)[frame].time + after_s)


def test_a_stall_long_after_the_stimulus_spoils_nothing_but_holds_the_next_trial(tmp_path):
    watched = WatchedRun(tmp_path / "s", "max_trials=2", "design.blank_s=2").play(
        at(1, 143, recording_fault("No EEG."), 1.5), at(1, 143, recording_fault(None), 15)
    )
    assert list(watched.table["outcome"]) == ["completed"] * 2
    assert watched.stimulus(2)[0].time > watched.stimulus(1)[-1].time + 15


@pytest.mark.parametrize(
    ("said", "outcome"), [("Samples were lost.", "fault"), (None, "completed")]
)
def test_a_trial_waits_for_the_watchdog_to_tell_a_hold_from_a_loss(tmp_path, said, outcome):
    def checked(watched, ahead_s=0):
        watched.tell("health", checked_until=watched.clock.now() + ahead_s)

    watched = WatchedRun(tmp_path / "s", "max_trials=2").play(
        at(1, 100, checked),
        at(1, 143, recording_fault(said), 3.5),
        at(1, 143, lambda r: checked(r, 999), 3.5),
        at(1, 143, recording_fault(None), 4),
    )
    assert watched.table["outcome"][0] == outcome
    assert watched.events("trial")[0].time >= watched.stimulus(1)[-1].time + 3.5


def test_a_phase_slip_reported_after_the_stimulus_marks_it(tmp_path):
    slip = at(1, 143, lambda r: r.tell("alarm", kind="phase_slip", message="", attempt=1), 0.6)
    table = WatchedRun(tmp_path / "s", "max_trials=2").play(slip).table
    assert list(table["outcome"]) == ["fault", "completed", "completed"]
    assert (table["fault"][0], table["dropped_frames"][0]) == ("phase_slip", 0)


def test_a_full_disk_loses_no_row(tmp_path, monkeypatch):
    sync, refused = os.fsync, []

    def full(_):
        refused.append(watched.clock.now())
        raise OSError(errno.ENOSPC, "No space left on device")

    watched = WatchedRun(tmp_path / "s", "max_trials=2")
    watched.play(
        at(1, 0, lambda _: monkeypatch.setattr(os, "fsync", full)),
        at(1, 0, lambda _: monkeypatch.setattr(os, "fsync", sync), 10),
    )
    assert_survived(watched, "disk", refused[0])
    assert "No space left" in watched.events("alarm")[0].fields["message"]


def test_a_dropped_frame_marks_its_trial_and_shifts_the_logged_times(tmp_path):
    settings = ("max_trials=2", "frame_drop_at_s=0.2", "true_refresh_hz=119.88")
    table = WatchedRun(tmp_path / "s", *settings).play().table
    assert list(table["dropped_frames"]) == [1, 0]
    assert list(table["outcome"]) == ["completed"] * 2
    frames = table["cue_planned"] * 120 + table["dropped_frames"]
    assert list(table["cue_time"]) == pytest.approx(list(frames / 119.88), abs=1e-5)
