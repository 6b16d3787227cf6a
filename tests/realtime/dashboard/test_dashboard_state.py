"""The dashboard's state, without a window."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from run_states import (
    CODES,
    FACES,
    LAYOUT,
    QUADRANTS,
    estimates,
    junk_markers,
    marker,
    run_state,
    stimulus_on,
)
from scipy.stats import binomtest
from stored_run import StoredRun

from sidelong.analysis.decoding.scoring import NEAR_DEG
from sidelong.realtime.dashboard.state.attention import HISTORY_S, STEP_S, TruthSpan
from sidelong.realtime.ring_buffer import RingBuffer
from sidelong.session.estimates import COLUMNS, State
from sidelong.session.presets import preset
from sidelong.session.scores import _NEAR_DEG

STALL = "No EEG is arriving."


def alarm(kind, message, active=True):
    return marker("alarm", kind=kind, message=message, active=active)


def banner_after(state, now, *markers, fault=None):
    """The banner's level and lines, after these markers and a heartbeat with this fault."""
    for each in (*markers, marker("health", fault=fault)):
        state.handle_marker(each, now)
    return tuple(state.notice(now))


def eeg(seconds=4.0):
    times = np.arange(round(seconds * LAYOUT.sampling_hz)) / LAYOUT.sampling_hz
    rng = np.random.default_rng(0)
    samples = rng.normal(0, 2, (len(times), len(LAYOUT.labels)))
    return times, samples + rng.normal(0, 8000, len(LAYOUT.labels))


def test_the_state_and_the_package_load_no_qt():
    code = "import sys, sidelong.realtime.dashboard.follower; sys.exit('PyQt6' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@given(st.lists(st.integers(0, 25), max_size=20))
def test_a_ring_holds_the_end_of_all_that_it_was_given(sizes):
    ring, total = RingBuffer(7, 1), 0
    for size in sizes:
        values = np.arange(total, total := total + size, dtype=float)
        ring.add(values, values[:, None])
        times, rows = ring.last()
        assert times.tolist() == rows[:, 0].tolist() == list(range(total))[-7:]
    assert ring.total == total


def test_the_spectrum_and_traces_find_a_planted_wave_under_offsets_and_mains():
    state, (times, samples) = run_state(), eeg()
    wave = 10 * np.sin(2 * np.pi * 6 * times)
    posterior = LAYOUT.columns(state.eeg.posterior)
    samples[:, posterior] += wave[:, None] * np.resize([1, -1], len(posterior))
    samples += 300 * np.sin(2 * np.pi * 50 * times)[:, None]
    state.eeg.feed(times, samples, 0.0)
    assert state.eeg.update_quality()
    spectrum = dict(zip(state.eeg.frequencies_hz.tolist(), state.eeg.spectrum_uv, strict=True))
    assert spectrum[6.0] == pytest.approx(10, rel=0.02)
    assert spectrum[50.0] < 0.5
    seconds, (trace,) = state.eeg.traces(state.eeg.posterior[:1])
    assert np.std(trace - np.interp(times[-1] + seconds, times, wave)) < 1.2


def test_faulty_channels_are_named_and_spoil_no_other():
    state, (times, samples) = run_state(), eeg()
    flat, invalid, noisy = LAYOUT.columns(["Oz", "O1", "Fz"])
    samples[:, flat], samples[-50, invalid] = 3.0, np.inf
    samples[:, noisy] += np.random.default_rng(1).normal(0, 500, len(times))
    state.eeg.feed(times, samples, 0.0)
    state.eeg.update_quality()
    state.handle_marker(marker("bad_channel", channel="Cz", bad=True), 0.0)
    assert state.eeg.summary == "16 of 20 good · Fz noisy · Cz marked bad · O1 nan · Oz flat"
    good, dead = state.eeg.traces(["O2", "Oz"])[1]
    assert good.std() < 1.2
    assert dead.std() < 1e-6
    assert np.isfinite(state.eeg.spectrum_uv).all()
    state.handle_marker(marker("bad_channel", channel="Cz", bad=False), 0.0)
    assert not state.bad


@pytest.mark.parametrize("order", [1, -1])
def test_a_fault_that_three_processes_report_is_one_alarm_and_lingers(order):
    state = run_state()
    assert banner_after(state, 0) == ("calm", ("All is well.",))
    began = [alarm("eeg_stall", STALL), alarm("recording", STALL)][::order]
    assert banner_after(state, 1, *began, fault=STALL) == ("alarm", (STALL,))
    ended = [alarm("eeg_stall", STALL, False), alarm("recording", STALL, False)][::order]
    assert banner_after(state, 3, *ended) == ("warning", (f"Over: {STALL}",))
    assert [line[10:] for line in state.log] == [f"ALARM: {STALL}", f"Over: {STALL}"]
    assert banner_after(state, 30)[0] == "calm"


def test_alarms_that_only_the_presenter_raises_that_began_earlier_or_that_are_brief():
    nothing = "Nothing is recording."
    assert banner_after(run_state(), 0, alarm("recording", nothing)) == ("alarm", (nothing,))
    assert banner_after(run_state(), 0, fault=STALL) == ("alarm", (STALL,))
    state = run_state()
    assert banner_after(state, 0, alarm("phase_slip", "Slip.")) == ("alarm", ("Slip.",))
    assert banner_after(state, 5) == ("warning", ("Over: Slip.",))
    assert banner_after(state, 50, alarm("training", "No model.")) == ("warning", ("No model.",))
    assert banner_after(state, 51, marker("model", name="1.npz", trials=9))[0] == "calm"
    assert banner_after(state, 52, alarm("unchecked", "No patch.")) == ("warning", ("No patch.",))


def test_a_fault_that_returns_is_an_alarm_again():
    state = run_state()
    banner_after(state, 0, alarm("eeg_stall", STALL), alarm("eeg_stall", STALL, False))
    assert banner_after(state, 60, fault=STALL) == ("alarm", (STALL,))


def test_silence_is_an_alarm_unless_the_session_said_that_it_ended():
    state = run_state()
    assert "well" not in state.notice(0).lines[0]
    banner_after(state, 0)
    assert state.notice(3).level == "alarm"
    state.handle_marker(marker("progress", state="finished"), 3)
    assert tuple(state.notice(9)) == ("calm", ("The session has ended.",))


def test_a_command_counts_only_once_it_is_confirmed():
    state = run_state()
    state.expect_confirmation("pause", 0)
    assert banner_after(state, 3) == ("warning", ("The session has not confirmed 'pause'.",))
    assert not state.progress.paused
    assert banner_after(state, 4, marker("pause")) == ("warning", ("Pausing after this trial.",))
    assert banner_after(state, 5, marker("progress", state="paused"), marker("resume"))[0] == "calm"


def test_accuracy_is_whole_after_a_late_start_and_a_restarted_decoder():
    state = run_state()
    for right, scored in ((20, 25), (21, 26), (0, 1), (1, 2)):
        state.handle_marker(marker("score", correct=True, n_correct=right, n_scored=scored), 0)
    assert (state.accuracy.right, state.accuracy.scored) == (22, 28)
    assert state.accuracy.interval == pytest.approx(
        binomtest(22, 28).proportion_ci(method="wilson")
    )


def test_gaze_is_judged_from_the_fixation_mark():
    state = run_state()
    state.handle_marker(stimulus_on(fixation=[0, -2], window_deg=1.5), 0)
    for now, (x, y), summary in (
        (1, (0.3, -2.4), ("0.5° off", False)),
        (2, (0, 0), ("2.0° off, outside", True)),
        (3, (np.nan, np.nan), ("eye lost", True)),
    ):
        state.gaze.feed(np.array([now]), np.array([[x, y, 1]]), now)
        assert state.gaze.summary(now) == summary
    assert state.gaze.summary(5) == ("between trials", False)


def test_words_replace_every_estimate_that_is_not_fresh_and_live():
    state = run_state()
    assert state.current(0) == "Waiting for the decoder"
    for kind, words in ((State.UNTRAINED, "not trained"), (State.STALE, "stale"), (0, "Between")):
        state.attention.feed(*estimates([1.0], kind, p_right=0.9), 0)
        assert words in state.current(0)
    state.attention.feed(*estimates([2.0], State.LIVE, p_right=0.75), 0)
    assert state.current(0.1).p_right == 0.75
    assert "silent" in state.current(1)
    state.eeg.feed(*eeg(), 0)
    assert "behind" in state.current(0.1)


def trial(state, row, start=0.0, attempt=1, tags=()):
    """Show a trial of 3 s. Return a function that sends its row."""
    state.handle_marker(marker("stimulus_on", start, attempt=attempt, tags=list(tags)), 0)
    state.handle_marker(marker("stimulus_off", start + 3, attempt=attempt), 0)
    assert not any(span.stop > start for span in state.attention.truth), "not known yet"
    return lambda: state.handle_marker(marker("trial", attempt=attempt, rows=[row]), 0)


def test_none_is_a_target_only_once_it_has_had_a_probability():
    attention = run_state(FACES).attention
    for time, (face, house), chance in (
        (1.0, (0.3, 0.7), 1 / 2),
        (2.0, (0.25, 0.125), 1 / 3),
        (3.0, (0.3, 0.7), 1 / 3),
    ):
        values = {"face": face, "house": house}
        attention.feed(*estimates([time], State.LIVE, FACES, probabilities=values), 0)
        assert attention.chance == chance
        assert attention.current(0).probabilities["face"] == pytest.approx(face)
    courses = attention.history().probabilities
    assert list(courses) == ["face", "house", "none"]
    assert courses["none"][[-65, -33, -1]] == pytest.approx([0, 0.625, 0], abs=1e-6)
    assert np.isnan(courses["none"][0]), "no estimate is not an estimate of none"


def test_a_guess_of_a_probes_place_is_right_on_a_near_neighbour_too():
    chances = [run_state(preset("gain", {"positions": n})).attention.chance for n in (8, 16)]
    assert chances == [1 / 8, 3 / 16]
    assert _NEAR_DEG == NEAR_DEG, "the dashboard's chance level follows the decoder's scoring"


def test_rows_of_version_1_end_before_the_designs_columns():
    attention = run_state(QUADRANTS).attention
    times, rows = estimates([1.0], State.LIVE, QUADRANTS, probabilities={"ne": 1}, hz=15)
    attention.feed(times, rows[:, : len(COLUMNS)], 0)
    assert (attention.current(0).hz, attention.current(0).probabilities) == (15, {})


def test_only_frequency_tags_have_a_place_in_the_spectrum():
    assert run_state(CODES).attention.names_by_hz == {}
    assert run_state(QUADRANTS).attention.names_by_hz == {15: ["ne", "nw", "sw", "se"]}
    state = run_state("tagging")
    state.handle_marker(stimulus_on([("left", 28), ("right", 21)]), 0)
    assert state.attention.names_by_hz == {21: ["right"], 28: ["left"]}


@pytest.mark.parametrize("sides", [("", "", ""), ("left", "left", "right")])
def test_a_plug_in_with_the_tagging_preset_is_shown_by_its_own_frequencies(sides):
    state = run_state("tagging", task="a lab's own")
    tags = [{"side": side, "hz": hz} for side, hz in zip(sides, (17, 60 / 7, 13), strict=True)]
    trial(state, {"side": sides[0], "attended_hz": 17}, tags=tags)()
    attention = state.attention
    attention.feed(*estimates([3.0], State.LIVE, "tagging", hz=60 / 7, confidence=0.75), 0)
    assert attention.targets == ("8.571hz", "13hz", "17hz")
    assert attention.current(0).probabilities == {"8.571hz": 0.75}
    assert [course[-1] for course in attention.history().probabilities.values()] == [0.75, 0, 0]
    assert [span[:3] for span in attention.truth] == [("17hz", 0, 3)]


def test_a_target_that_comes_after_the_next_onset_belongs_to_its_own_trial():
    state = run_state(FACES)
    row = {"target": "House", "target_before": "none", "cue_time": 1, "direction": 200}
    reveal = trial(state, row, start=10.0)
    trial(state, {"target": "face"}, start=14.0, attempt=2)
    reveal()
    *targets, feature = state.attention.truth
    assert [span[:3] for span in targets] == [("none", 10, 11), ("house", 11, 13)]
    assert feature == TruthSpan("house", 10, 13, "direction", 200)


def test_a_session_that_another_program_presents_is_no_replay_and_has_no_keyboard_to_lose():
    state = run_state(FACES, display=None)
    banner_after(state, 0, marker("progress", state="waiting", message="Waiting for 'go'."))
    assert state.badges == ["SIMULATED"]
    assert state.notice(0, has_keyboard=True) == ("calm", ("All is well. Waiting for 'go'.",))


def test_history_keeps_time_leaves_gaps_empty_and_survives_a_new_clock():
    attention = run_state().attention
    attention.feed(*estimates(np.arange(100, 103, 1 / 64), State.LIVE, p_right=1), 0)
    attention.feed(*estimates(np.arange(108, 110, 1 / 64), State.IDLE), 0)
    history = attention.history()
    stamps = history.end - HISTORY_S + STEP_S * (1 + np.flatnonzero(history["p_right"] == 1))
    assert (stamps[0], stamps[-1]) == pytest.approx((100, 103), abs=0.11)
    attention.feed(*estimates([5.0], State.IDLE), 0)
    assert (attention.history().end, attention.history().live) == (5.0, False)


def test_a_shift_trial_reveals_both_sides_in_turn_and_a_free_choice_none():
    state = run_state()
    for start, side in ((0.0, "right"), (5.0, None)):
        trial(state, {"side": side, "condition": "shift", "cue_time": 1.5, "ori_left": 20}, start)()
    first, second, *shown = state.attention.truth
    assert (first[:3], second[:3]) == (("right", 0, 1.5), ("left", 1.5, 3))
    assert shown == [("left", 0, 3, "ori", 20), ("left", 5, 8, "ori", 20)]


@given(junk_markers)
def test_no_marker_breaks_the_state(markers):
    state = run_state()
    for each in markers:
        state.handle_marker(each, 0)
        assert state.notice(1).lines
    assert state.accuracy.right <= state.accuracy.scored


def test_a_stored_session_gives_the_counts_of_its_table_in_flat_memory(simulated):
    design = ("trials_per_block=4", "frame_drop_rate=0.003", "saccades_per_min=12")
    sets = [part for pair in design for part in ("--set", pair)]
    run = StoredRun(simulated("shift", "--blocks", 1, *sets))
    start, stop = run.run.markers[0].time, run.run.markers[-1].time
    tracemalloc.start()
    used = []
    for now in np.arange(start, stop + 2, 1.0):
        state = run.play_until(now)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    table = run.session.trials
    assert state.frames.dropped == table["dropped_frames"].sum() > 0
    assert state.progress.aborted == (table["outcome"] != "completed").sum() > 0
    assert (state.progress.done, state.over) == (4, True)
    assert max(used[len(used) // 2 :]) < max(used[: len(used) // 2]) + 200_000


def test_all_is_well_never_stands_beside_dropped_frames():
    state = run_state()

    def show(times):
        state.frames.feed(times, np.ones((len(times), 2)))

    show(np.delete(np.arange(100), [50, 51, 70]) / 120)
    assert banner_after(state, 0) == ("warning", ("Dropped frames in the latest stimuli: 3.",))
    show(np.arange(100, 1400) / 120)
    assert banner_after(state, 20) == ("calm", ("No fault now. Dropped frames so far: 3.",))


def test_a_trial_without_the_focus_is_a_warning_until_the_next():
    state = run_state()
    level, (line,) = banner_after(state, 0, marker("trial", rows=[{"focus_lost": 1}]))
    assert level == "warning" and "Another window had the keys" in line
    assert banner_after(state, 5, marker("trial", rows=[{"focus_lost": 0}]))[0] == "calm"


def test_eyes_that_follow_the_target_are_a_warning_also_on_a_monitor_opened_later():
    state, late = run_state(), run_state()
    state.handle_marker(marker("alarm", kind="eyes", message="By 0.4°."), 0)
    assert state.notice(0) == ("warning", ("By 0.4°.",))
    for each in (state, late):
        each.handle_marker(marker("health", warnings={"eyes": "By 0.5°."}), 1)
        assert each.notice(1) == ("warning", ("By 0.5°.",)) and each.alarms.eyes_follow_target
        each.handle_marker(marker("alarm", kind="eyes", message="By 0.5°.", active=False), 2)
        each.handle_marker(marker("health"), 2)
        assert each.notice(2).level == "calm" and not each.alarms.eyes_follow_target
