"""Breaks, the alarms for a participant who stops answering, and rigs with few devices."""

import re
from unittest.mock import Mock

import numpy as np
import pytest
from watched_run import WatchedRun, at, pages

from sidelong.experiment.engine.no_answer import NoAnswerAlarms
from sidelong.experiment.engine.status import ActiveAlarms
from sidelong.hardware.simulated import VirtualClock
from sidelong.session.behaviour import Performance
from sidelong.session.config.protocol import NoAnswerSettings

BARE = ("tracker.kind=none", "triggers.kind=none", "record_eeg=false", "display.refresh_hz=40")
HIT = Performance(1, targets=1, hits=1, asked=1, detection_trials=1)
SILENCE = Performance(1, targets=1, asked=1, unanswered=1, detection_trials=1)
ONLY_A_REPORT = Performance(1, report_errors_deg=(5,), asked=1, detection_trials=1)


def alarmed(trials, earlier=(), **settings):
    """Return whether the alarm holds after each trial."""
    alarms = ActiveAlarms(Mock(), VirtualClock())
    watch = NoAnswerAlarms(NoAnswerSettings(**settings), alarms)
    watch.recall(earlier)
    return [watch.note_trial(trial) or bool(alarms.active) for trial in trials]


def test_a_forced_report_neither_ends_nor_lengthens_a_silence():
    states = alarmed([SILENCE, ONLY_A_REPORT] * 7 + [HIT])
    assert states == [False] * 10 + [True] * 4 + [False]
    assert not any(alarmed([SILENCE] * 50, unanswered_trials=0))


def test_a_hard_task_rarely_raises_the_alarm_but_a_stop_in_it_does():
    rng = np.random.default_rng(0)
    sessions = [[HIT if hit else SILENCE for hit in rng.random(200) < 0.5] for _ in range(50)]
    assert sum(any(alarmed(each)) for each in sessions) <= 4
    assert sum(any(alarmed(each, unanswered_chance=1)) for each in sessions) > 30
    assert 10 <= alarmed([SILENCE] * 20, earlier=sessions[0]).index(True) <= 16


def test_unanswered_trials_raise_an_alarm_that_ends_and_spoils_nothing(tmp_path):
    fault = ("inattention=no_presses", "inattention_after_trials=1", "inattention_trials=6")
    settings = (*BARE, *fault, "trials_per_block=8", "change_probability=1", "hit_rate=1")
    watched = WatchedRun(tmp_path / "s", *settings).play()
    on, off = watched.events("alarm", kind="no_answer")
    assert watched.stimulus(7)[-1].time < on.time < watched.stimulus(8)[0].time < off.time
    assert list(watched.table["outcome"]) == ["completed"] * 8
    assert not watched.events("progress", state="paused")


def test_a_start_screen_that_is_left_waiting_raises_an_alarm(tmp_path):
    fault = ("inattention=asleep", "inattention_after_trials=1", "asleep_s=8", "answer_wait_s=5")
    watched = WatchedRun(tmp_path / "s", *BARE, *fault, "max_trials=2").play()
    on, off = watched.events("alarm")
    assert "start screen waiting for 5 s" in on.fields["message"] and not off.fields["active"]
    assert 3 < off.time - on.time < 4 and off.time < watched.stimulus(2)[0].time
    assert list(watched.table["outcome"]) == ["completed"] * 2


@pytest.mark.parametrize(("seconds", "screens"), [(0.1, ["page", "question"]), (0, [])])
def test_pages_and_questions_have_limits_too(tmp_path, seconds, screens):
    limits = (f"page_wait_s={seconds}", f"answer_wait_s={seconds}", "instructions=true")
    watched = WatchedRun(tmp_path / "s", *BARE, *limits, "max_trials=1").play()
    messages = " ".join(alarm.fields["message"] for alarm in watched.events("alarm"))
    assert sorted(set(re.findall("page|question", messages))) == screens


def test_a_break_gives_the_time_left_and_the_scores_only_if_asked(tmp_path):
    settings = (*BARE, "blocks=40", "break_s=1", "change_probability=1", "hit_rate=1")
    more = ("show_time_left=true", "show_performance=true", "lapse_rate=0", "false_alarm_rate=0")
    stop = at(9, 0, lambda watched: watched.tell("stop"))
    told = WatchedRun(tmp_path / "told", *settings, *more).play(stop)
    _, page = (page for page in pages(told) if "Please rest" in page)
    rows = told.table.query("block == 2")
    error = np.abs((rows["report"] - rows["report_target"] + 90) % 180 - 90).mean()
    assert "block 2 of 40" in page and f"{error:.0f}°" in page
    assert f"Hits: {rows['n_presses'].sum()} of 8" in page
    block_s = (told.stimulus(9)[0].time - told.stimulus(1)[0].time) / 2
    assert int(re.search(r"about (\d+)", page)[1]) == pytest.approx(38 * block_s / 60, abs=1.5)

    for pairs, heading in (
        ((), "End of block 1 of 40."),
        (["show_progress=false"], "short break."),
    ):
        stop = at(5, 0, lambda watched: watched.tell("stop"))
        plain = WatchedRun(tmp_path / str(len(pairs)), *settings, *pairs).play(stop)
        assert any(page.endswith(f"{heading}\n\nPlease rest.") for page in pages(plain))


def test_no_message_speaks_of_a_tracker_that_is_not_used(tmp_path):
    def said(*settings):
        watched = WatchedRun(tmp_path / str(len(settings)), "pause_after=1", *settings).play(
            at(1, 5, lambda r: r.tell("alarm", kind="phase_slip", message="", attempt=1)),
            at(2, 5, lambda r: [r.tell("pause"), r.devices.keyboard.press("f2")]),
            at(2, 5, lambda r: r.tell("stop"), after_s=6),
        )
        text = " ".join([*pages(watched), *(marker.encode() for marker in watched.markers)])
        assert "in a row were aborted" in text and "Paused." in text
        return set(re.findall("eye tracker|recalibrates|head still", text))

    assert len(said("display.refresh_hz=40")) == 3 and not said(*BARE)


def test_in_a_rehearsal_late_frames_and_a_lost_focus_are_only_counted(tmp_path):
    faults = ("freeze_at_s=0.3", "half_rate_at_s=4", "focus_lost_at_s=0.1", "max_trials=2")
    watched = WatchedRun(tmp_path / "s", *faults)
    watched.info = watched.info.model_copy(update={"rehearsal": True})
    table = watched.play().table
    assert list(table["outcome"]) == ["completed"] * 2 and not watched.events("alarm")
    assert table["dropped_frames"][0] > 200 and table["focus_lost"][0] == 1
