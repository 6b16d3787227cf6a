"""A frozen presenter and a lost focus: in the session, in `info`, and in older sessions."""

import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from watched_run import Spy, WatchedRun, at

from sidelong.analysis import analyze
from sidelong.analysis.decoding import examples_of
from sidelong.experiment.catalogue import make_task
from sidelong.experiment.engine import attempt as attempts
from sidelong.experiment.engine.runner import Runner
from sidelong.experiment.setup import resolve, restore, trials_left
from sidelong.experiment.simulate import simulate_session
from sidelong.hardware.rig import open_devices
from sidelong.hardware.simulated import VirtualClock
from sidelong.realtime.direct_link import DirectLink
from sidelong.session import Session
from sidelong.session.storage.summary import format_summary, summarise
from sidelong.session.storage.trials import MAX_DROPPED_FRAMES, read_trials

V1 = Path(__file__).parents[2] / "released" / "v1" / "session"
LAST_FRAME = 143


def freeze(frames):
    return lambda watched: watched.clock.sleep((frames + 0.5) / 120)


def assert_repeated(watched):
    first = watched.table.query("attempt == 1")
    assert set(first["outcome"]) == {"fault"} and set(first["fault"]) == {"display"}
    assert watched.finished
    assert first["trial"].iloc[0] in set(watched.table.query("outcome == 'completed'")["trial"])
    on, off = watched.events("alarm", kind="display")
    assert f"in attempt 1, and the limit is {MAX_DROPPED_FRAMES}" in on.fields["message"]
    assert 1 <= off.time - on.time < 1.5 and off.time < watched.stimulus(2)[0].time
    assert watched.events("stimulus_off", attempt=1, completed=False)


@pytest.mark.parametrize("seconds", [1, 2])
def test_a_freeze_in_mid_flicker_is_a_display_fault(tmp_path, seconds):
    settings = ("max_trials=2", "freeze_at_s=0.3", f"fault_lasts_s={seconds}")
    watched = WatchedRun(tmp_path / "s", *settings).play()
    assert_repeated(watched)
    assert watched.table["dropped_frames"][0] == pytest.approx(120 * seconds, abs=1)
    assert len(watched.stimulus(1)) < 40, "the flicker went on"


def test_a_freeze_is_blamed_before_the_recording_fault_that_it_causes(tmp_path):
    silence = at(1, 30, lambda watched: setattr(watched, "fault_message", "Nothing is recording."))
    over = at(1, 30, lambda watched: setattr(watched, "fault_message", None), 1.1)
    hooks = silence, at(1, 30, freeze(120)), over
    assert_repeated(WatchedRun(tmp_path / "s", "max_trials=2").play(*hooks))


def test_a_freeze_on_the_last_frame_is_a_display_fault(tmp_path):
    watched = WatchedRun(tmp_path / "s", "max_trials=2").play(at(1, LAST_FRAME, freeze(60)))
    assert_repeated(watched)
    assert watched.table["dropped_frames"][0] == 60


def test_a_freeze_between_the_first_frame_and_its_time_stamp_is_a_display_fault(tmp_path):
    def wrap(devices):
        def draw(scene):
            devices.display.draw(scene)
            if scene.patch and not watched.stimulus(1):
                devices.clock.sleep(1)

        return replace(devices, display=Spy(devices.display, draw=draw))

    watched = WatchedRun(tmp_path / "s", "max_trials=2")
    assert_repeated(watched.play(wrap=wrap))


@pytest.mark.parametrize("over", [0, 1])
def test_dropped_frames_are_summed_over_an_attempt(tmp_path, over):
    half = MAX_DROPPED_FRAMES // 2
    hooks = at(1, 10, freeze(half)), at(1, 90, freeze(MAX_DROPPED_FRAMES - half + over))
    table = WatchedRun(tmp_path / "s", "max_trials=2").play(*hooks).table
    assert table["dropped_frames"][0] == MAX_DROPPED_FRAMES + over
    assert table["outcome"][0] == ("fault" if over else "completed")


@pytest.mark.parametrize(("busy", "first"), [("false", "fault"), ("true", "completed")])
def test_the_simulated_display_can_excuse_a_busy_computer_but_no_freeze(tmp_path, busy, first):
    hooks = [*(at(1, frame, freeze(3)) for frame in range(10, 140, 10)), at(2, 10, freeze(60))]
    table = WatchedRun(tmp_path / "s", "max_trials=2", f"busy_computer={busy}").play(*hooks).table
    assert list(table["outcome"][:2]) == [first, "fault"]
    assert table["dropped_frames"][1] == 60


def test_in_gain_a_freeze_costs_every_bullseye_of_the_trial(tmp_path):
    settings = ("max_trials=2", "staircase.blocks=0")
    whole = WatchedRun(tmp_path / "whole", *settings, protocol="gain").play()
    late = at(1, whole.stimulus(1)[-1].frame, freeze(60))
    watched = WatchedRun(tmp_path / "s", *settings, protocol="gain").play(late)
    assert_repeated(watched)
    assert len(watched.table.query("attempt == 1")) == 4


def test_a_display_that_spoils_every_trial_calls_the_operator(tmp_path):
    hooks = [at(attempt, 10, freeze(60)) for attempt in (1, 2, 3)]
    watched = WatchedRun(tmp_path / "s", "max_trials=2", "pause_after=3").play(*hooks)
    paused = watched.events("progress", state="paused")
    assert any("3 trials in a row" in marker.fields["message"] for marker in paused)


@pytest.mark.parametrize("at_s", [0.3, 1.5], ids=["in the flicker", "in the answer"])
def test_a_loss_of_focus_is_recorded_with_its_trial(tmp_path, at_s):
    settings = ("max_trials=2", f"focus_lost_at_s={at_s}", "fault_lasts_s=0.1")
    table = WatchedRun(tmp_path / "s", *settings).play().table
    assert list(table["focus_lost"]) == [1, 0]
    assert list(table["outcome"]) == ["completed"] * 2
    assert "in 1 completed trials another window" in format_summary(
        summarise(Session(tmp_path / "s"))
    )


def test_a_session_without_the_column_focus_lost_resumes(tmp_path):
    folder = shutil.copytree(V1, tmp_path / "s")
    lines = (folder / "trials.tsv").read_bytes().splitlines(keepends=True)
    (folder / "trials.tsv").write_bytes(b"".join(lines[:-1]))
    before, info = read_trials(folder / "trials.tsv"), Session(folder).info
    assert trials_left(info, folder) == 1
    with (
        open_devices(restore(info)[1], VirtualClock(), folder) as devices,
        DirectLink(folder, info, 2, devices, False) as link,
    ):
        assert Runner(make_task(*restore(info)), info.design, folder, 2, devices, link).play()
    after = read_trials(folder / "trials.tsv")
    pd.testing.assert_frame_equal(after[: len(before)][before.columns], before, check_dtype=False)
    assert after["focus_lost"][: len(before)].isna().all() and after["focus_lost"].iloc[-1] == 0
    assert summarise(Session(folder))["trials"] == 16


def test_an_older_sessions_frozen_trials_are_neither_analysed_nor_trained_on(tmp_path, monkeypatch):
    monkeypatch.setattr(attempts, "MAX_DROPPED_FRAMES", 10**6)  # the presenter as it was
    files = (str(V1.with_name(name)) for name in ("protocol.toml", "rig.toml"))
    settings = [
        "freeze_at_s=[0.2,5.3]",
        "fault_lasts_s=1",
        "saccades_per_min=0",
        "gaze.abort=false",
    ]
    simulate_session(*resolve(*files, settings), "p1", folder := tmp_path / "s")
    session = Session(folder)
    whole = list(session.completed.query("dropped_frames == 0")["attempt"])
    examples = examples_of(session, session.info.decoder_settings)
    assert len(whole) == 14 and [example.rows[0]["attempt"] for example in examples] == whole
    assert f"2 of them have over {MAX_DROPPED_FRAMES}" in format_summary(summarise(session))

    analysis = analyze(folder, ["peak_to_peak_uv=0"], steps=["quality", "posterior"])
    assert [analysis.value(f"trials_{name}", "all") for name in ("total", "kept")] == [16, 14]
    report = analysis.write(tmp_path / "out").read_text(encoding="utf-8")
    assert f"2 completed trial(s) with over {MAX_DROPPED_FRAMES} dropped frames" in report
    (decoded,) = (tmp_path / "out" / "tables").glob("*.tsv")
    assert list(pd.read_csv(decoded, sep="\t")["attempt"]) == whole
