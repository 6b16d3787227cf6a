"""`tagging` against the Methods of Kashiwase et al. (2012), read from the frames themselves."""

import math
from collections import Counter, defaultdict
from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from paper_tasks import START_S, make, plan, play

from sidelong.hardware.devices import KeyPress
from sidelong.session.errors import InputError
from sidelong.session.messages import Trigger

seeds = st.integers(0, 2**32)
TASK = make("tagging")
TRIALS = plan(make("tagging", blocks=1))[0].trials
LUMINANCE = np.array([0.2126, 0.7152, 0.0722])


def yellow(frame, side):
    """Which of the four rings is yellow, from the colours of its bands."""
    colours = frame.scene.items[side].shape.colours
    (ring,) = {(band + 1) // 4 for band, (red, _, blue) in enumerate(colours) if red and not blue}
    return ring


def runs(values):
    """(first index, value) of each run of equal values."""
    return [next(group) for _, group in groupby(enumerate(values), key=lambda pair: pair[1])]


def points(symbol):
    """Which way a symbol points, if two of its oblique lines meet at the far left or right."""
    oblique = [line for line in symbol.segments if all(a != b for a, b in zip(*line, strict=True))]
    ends = Counter(end for line in oblique for end in line)
    return {"left" if x < 0 else "right" for (x, y), count in ends.items() if count == 2 and not y}


def check_steps(rings):
    assert all(a != b for a, b in pairwise(rings))
    assert all(b - a >= 3 for a, b in pairwise(np.flatnonzero(np.array(rings) == 3)))


@settings(max_examples=8)
@given(seeds)
def test_every_block_is_balanced_and_targets_are_even_over_time(seed):
    blocks = plan(TASK, seed)
    assert [len(block.trials) for block in blocks] == [100] * 4
    for block in blocks:
        cells = Counter((trial.side, trial.hz, trial.precue_s) for trial in block.trials)
        assert (len(cells), set(cells.values())) == (20, {5})
        targets = defaultdict(int)
        for trial in block.trials:
            for side, rings in enumerate(trial.rings):
                check_steps(rings)
                targets[trial.side, trial.hz, side] += np.array(rings[-21:]) == 3
        # 5 in each of 21 bins, over a condition's 25 trials, is the paper's 4.2 a trial.
        assert np.array_equal(list(targets.values()), np.full((8, 21), 5))


@settings(max_examples=15)
@example(0, 1, 0.5)
@given(seeds, st.integers(1, 30), st.floats(0, 7))
def test_other_counts_even_out_over_blocks_and_keep_the_constraints(seed, count, targets):
    design = {"trials_per_block": count, "targets_per_trial": targets}
    trials = [
        t for block in plan(make("tagging", design=design, blocks=20), seed) for t in block.trials
    ]
    assert set(Counter((t.side, t.hz, t.precue_s) for t in trials).values()) == {count}
    sequences = [rings for trial in trials for rings in trial.rings]
    for rings in sequences:
        check_steps(rings)
    assert np.mean([rings[-21:].count(3) for rings in sequences]) == pytest.approx(
        targets, abs=0.35
    )


@pytest.mark.parametrize("refresh_hz", [120, 100, 144, 240])
def test_frames_follow_the_paper(refresh_hz):
    task = make("tagging", {"refresh_hz": refresh_hz})
    for trial in {trial.precue_s: trial for trial in TRIALS}.values():
        script, cue = task.script(trial), round(trial.precue_s * refresh_hz)
        frames = script.frames
        assert len(frames) == cue + 3 * refresh_hz
        assert len(script.lead_in) == refresh_hz / 2
        assert [n for n, f in enumerate(frames) if Trigger.CUE in (m.trigger for m in f.marks)] == [
            cue
        ]
        count = np.arange(len(frames))
        for side, tag in enumerate(script.tags):
            levels = [frame.scene.items[side].level for frame in frames]
            wanted = 0.5 + 0.5 * np.sin(2 * np.pi * trial.hz[side] * (count - cue) / refresh_hz)
            told = 0.5 + 0.5 * np.sin(tag.phase_rad + 2 * np.pi * tag.hz * count / refresh_hz)
            assert np.allclose(levels, wanted) and np.allclose(levels, told)
            starts = np.array([n for n, _ in runs([yellow(frame, side) for frame in frames])][1:])
            steps = np.arange(21 - len(starts), 21)
            assert np.abs(starts - cue - steps * refresh_hz / 7).max() <= 0.5
        symbols = runs([frame.scene.items[2].shape for frame in frames])
        assert np.abs(np.diff([n for n, _ in symbols[1:]]) - refresh_hz / 5).max() < 1
        assert {len(shape.segments) for _, shape in symbols} == {3}
        assert [(n, points(shape)) for n, shape in symbols if points(shape)] == [
            (cue, {trial.side})
        ]
        cued = ((5.5 if trial.side == "right" else -5.5, 0),)
        assert runs([frame.scene.attend for frame in frames]) == [(0, ((0, 0),)), (cue, cued)]


def test_the_steady_picture_has_the_papers_sizes_and_luminances():
    left, right, symbol = (item.shape for item in TASK.script(TRIALS[0]).lead_in[0].items)
    assert (left.at, right.at, left.diameter_deg) == ((-5.5, 0), (5.5, 0), 5.2)
    edges = [band * 2.6 / len(left.colours) for band, colour in runs(left.colours)]
    assert np.diff([*edges[1:], 2.6]) == pytest.approx(0.5 / 1.25)
    assert left.colours[-1] == (1, 1, 1)
    lengths = sorted(round(math.dist(*segment), 1) for segment in symbol.segments)
    assert lengths == [0.4] * 4 + [0.6] * 5
    assert 143 * LUMINANCE @ symbol.colour == pytest.approx(0.5, rel=1e-3)


def test_the_row_says_what_the_frames_showed():
    for trial in TRIALS[:8]:
        frames, played = play(TASK, TASK.script(trial), answer="left")
        played.presses = [KeyPress("up", START_S + 2.5), KeyPress("x", START_S + 3)]
        played.presses += [KeyPress("up", played.end + late) for late in (0.5, 0.7)]
        (row,) = TASK.rows(trial, played)
        assert set(row) == set(TASK.columns)
        cued = int(trial.side == "right")
        for side, column in ((cued, "target_times"), (1 - cued, "ignored_target_times")):
            shown = runs([yellow(frame, side) for frame in frames])
            wanted = [n / 120 for n, ring in shown if ring == 3 and n >= row["cue_frame"]]
            assert row[column] == pytest.approx(wanted)
        marked = [n / 120 for n, f in enumerate(frames) for m in f.marks if m.event == "target"]
        assert row["target_times"] == pytest.approx(marked)
        assert len(row["target_times"]) + len(row["distractor_times"]) == 21
        assert row["press_times"] == pytest.approx([2.5, trial.precue_s + 3.5])
        assert row["cue_time"] == pytest.approx(trial.precue_s)
        assert (row["cue_phase_left_deg"], row["cue_phase_right_deg"]) == (0, 0)
        assert (row["cue_report"], row["cue_correct"]) == ("left", 1 - cued)


@settings(max_examples=20)
@given(st.sampled_from(TRIALS), st.integers(0, 240))
def test_a_triggered_cue_keeps_the_running_phase_and_every_constraint(trial, waited):
    script = TASK.script(trial, wait=240)
    due = script.gate.opens
    frames, played = play(TASK, script, gate_frame=due + waited, answer="down")
    (row,) = TASK.rows(trial, played)
    assert (row["cue_frame"], len(frames)) == (due + waited, due + waited + 360)
    assert (row["cue_report"], row["cue_correct"]) == ("none", 0)
    for side, name in enumerate(("left", "right")):
        phase = 2 * np.pi * trial.hz[side] * (np.arange(len(frames)) - due) / 120
        assert np.allclose([f.scene.items[side].level for f in frames], 0.5 + 0.5 * np.sin(phase))
        logged = np.radians(row[f"cue_phase_{name}_deg"])
        assert np.exp(1j * logged) == pytest.approx(np.exp(1j * phase[due + waited]))
        shown = runs([yellow(frame, side) for frame in frames])
        assert row["step_times"] == pytest.approx([n / 120 for n, _ in shown])
        assert row[f"rings_{name}"] == [ring for _, ring in shown]
        check_steps(row[f"rings_{name}"])
    assert len(row["target_times"]) + len(row["distractor_times"]) == 21
    prepared = {item.shape for frame in script.longest() for item in frame.scene.items}
    assert {item.shape for frame in frames for item in frame.scene.items} <= prepared


@pytest.mark.parametrize("wait", [None, 100])
@pytest.mark.parametrize("after_due", [-1000, -1, 0, 1, 50])
def test_an_abort_logs_only_what_was_shown(wait, after_due):
    trial = TRIALS[0]
    stop = max(0, round(trial.precue_s * 120) + after_due)
    (row,) = TASK.rows(trial, play(TASK, TASK.script(trial, wait), stop=stop)[1])
    assert ("cue_time" in row) == (wait is None and after_due > 0)
    assert all(time < stop / 120 for time in row["step_times"])
    assert "cue_correct" not in row and row["side"] == trial.side


@pytest.mark.parametrize(("diameter_deg", "rings"), [(4, 3), (6.4, 4), (8, 5)])
def test_other_sizes_keep_a_light_rim_and_all_steps(diameter_deg, rings):
    task = make("tagging", design={"diameter_deg": diameter_deg, "trials_per_block": 4}, blocks=1)
    for trial in plan(task)[0].trials:
        script = task.script(trial, wait=60)
        (row,) = task.rows(trial, play(task, script, script.gate.opens + 40)[1])
        assert set(row["rings_left"] + row["rings_right"]) == set(range(rings))
        assert len(row["target_times"]) + len(row["distractor_times"]) == 21
    bands = runs(script.lead_in[0].items[0].shape.colours)
    assert any(bands[-1][1]) and sum(any(colour) for _, colour in bands) == rings


@given(
    st.fixed_dictionaries(
        {
            "precue_s": st.tuples(st.floats(0.02, 1)),
            "postcue_s": st.floats(0.02, 1),
            "step_hz": st.floats(0.5, 60),
            "symbol_hz": st.floats(0.5, 60),
        }
    ),
    st.sampled_from([60, 85, 144]),
    st.integers(0, 30),
)
def test_any_timing_that_is_accepted_can_be_played(timing, refresh_hz, waited):
    design = {**timing, "targets_per_trial": 0.3, "trials_per_block": 1}
    task = make("tagging", {"refresh_hz": refresh_hz}, design=design, blocks=1)
    assert not list(task.problems())
    (trial,) = plan(task)[0].trials
    script = task.script(trial, wait=30)
    frames, played = play(task, script, script.gate.opens + waited)
    (row,) = task.rows(trial, played)
    assert row["cue_frame"] == round(trial.precue_s * refresh_hz) + waited
    assert points(frames[row["cue_frame"]].scene.items[2].shape) == {trial.side}
    assert row["rings_left"] == [ring for _, ring in runs([yellow(frame, 0) for frame in frames])]


def test_yellow_matches_white_where_the_display_has_room():
    task = make("tagging", {"white_cd_m2": 200})
    frames, played = play(task, task.script(TRIALS[0]))
    light = {colour for colour in frames[0].scene.items[0].shape.colours if any(colour)}
    assert [200 * LUMINANCE @ colour for colour in light] == pytest.approx([143, 143], rel=1e-4)
    assert task.rows(TRIALS[0], played)[0]["crosstalk_left"] == 0
    assert not list(task.warnings())
    assert "7.2% darker" in "".join(TASK.warnings())


@pytest.mark.parametrize(
    ("design", "display", "reason"),
    [
        ({"frequencies_hz": [21, 22]}, {}, "too close to separate"),
        ({"frequencies_hz": [21, 21]}, {}, "too close to separate"),
        ({"frequencies_hz": [30, 15]}, {}, "harmonic at 30 Hz"),
        ({"frequencies_hz": [21, 60]}, {}, "at or below 59 Hz"),
        ({}, {"refresh_hz": 50}, "at least 58 Hz"),
        ({"step_hz": 130}, {}, "step_hz asks for less than one frame"),
        ({"precue_s": [0.001]}, {}, "precue_s asks for less than one frame"),
        ({"eccentricity_deg": 2}, {}, "eccentricity_deg to 2.9"),
        ({"cycles_per_deg": 20}, {}, "Lower cycles_per_deg to 12.6"),
        ({"symbol_cd_m2": 20}, {}, "Lower that to 10.3"),
    ],
)
def test_what_cannot_be_shown_is_refused_with_what_would_work(design, display, reason):
    (problem,) = make("tagging", display, design=design).problems()
    assert reason in problem


@pytest.mark.parametrize(
    ("design", "reason"),
    [
        ({"diameter_deg": 3}, "2 light rings"),
        ({"targets_per_trial": 8}, "Lower targets_per_trial to 7"),
    ],
)
def test_impossible_designs_are_refused(design, reason):
    with pytest.raises(InputError, match=reason):
        make("tagging", design=design)
