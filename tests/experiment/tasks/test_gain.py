"""`gain` and `gain-contrast` against the Methods of Foster et al. (2021)."""

import math
from collections import Counter
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paper_tasks import START_S, make, plan, play

from sidelong.experiment.script import Answer
from sidelong.hardware.devices import KeyPress
from sidelong.hardware.scene import Bullseye, Text
from sidelong.session.errors import InputError

seeds = st.integers(0, 2**32)
TASK = make("gain-contrast", design={"staircase": {"start_stimulus": [30], "start_fixation": [60]}})
BLOCKS = plan(TASK)[16:18]
TRIALS = [trial for block in BLOCKS for trial in block.trials]


def stretches(frames):
    """(first frame, length, items) of each stretch in which the picture stays the same."""
    groups = [list(g) for _, g in groupby(enumerate(frames), key=lambda p: p[1].scene.items)]
    return [(g[0][0], len(g), g[0][1].scene.items) for g in groups]


def weber(item):
    return 100 * (item.shape.colour[0] / TASK.background[0] - 1)


def words(scene):
    return [item.shape for item in scene.items if isinstance(item.shape, Text)]


def check_balance(trials):
    assert Counter(t.position_deg for t in trials) == dict.fromkeys(
        range(0, 360, 45), len(trials) / 8
    )
    both = Counter((t.targets["stimulus"] is None, t.targets["fixation"] is None) for t in trials)
    assert list(both.values()) == [len(trials) / 4] * 4


@settings(max_examples=10)
@given(seeds)
def test_experiment_1_is_balanced(seed):
    blocks = plan(make("gain"), seed)
    assert [block.phase for block in blocks] == ["staircase"] * 6 + ["main"] * 16
    assert [{t.attend for t in block.trials} for block in blocks] == [
        {"stimulus"},
        {"fixation"},
    ] * 11
    for block in blocks:
        assert Counter((t.contrast, t.role) for t in block.trials) == {(89.1, None): 40}
        assert not block.rest_after
        check_balance(block.trials)


@settings(max_examples=5)
@given(seeds)
def test_experiment_2_has_the_papers_totals(seed):
    blocks = plan(make("gain-contrast", participant="sub-02"), seed)
    assert [{t.attend for t in block.trials} for block in blocks] == [
        {"fixation"},
        {"stimulus"},
    ] * 18
    shapes = [(block.phase, len(block.trials), block.rest_after) for block in blocks]
    assert shapes == [("staircase", 40, ())] * 16 + [("main", 104, (52,))] * 20
    totals = Counter((t.role, t.attend, t.contrast) for block in blocks for t in block.trials)
    for attend in ("stimulus", "fixation"):
        for contrast in (6.25, 12.5, 25, 50, 90.6):
            assert (totals[None, attend, contrast], totals["test", attend, contrast]) == (64, 160)
        assert totals["train", attend, 90.6] == 240
    for block in blocks:
        for group in {(t.role, t.contrast) for t in block.trials}:
            check_balance([t for t in block.trials if (t.role, t.contrast) == group])


def test_targets_are_never_first_and_independent_of_each_other_and_of_place():
    trials = [t for seed in range(3) for block in plan(TASK, seed) for t in block.trials]
    serials = [tuple(t.targets.values()) for t in trials]
    assert {n for pair in serials for n in pair} == {None, 2, 3, 4}
    assert np.mean([a == b for a, b in serials if a and b]) == pytest.approx(1 / 3, abs=0.03)
    for place in range(0, 360, 45):
        there = [bool(t.targets["stimulus"]) for t in trials if t.position_deg == place]
        assert np.mean(there) == pytest.approx(0.5, abs=0.05)


def test_frames_and_rows_follow_the_paper():
    assert 143 * TASK.background[0] == pytest.approx(61)
    for trial in TRIALS:
        frames, played = play(TASK, TASK.script(trial), answer="1")
        parts, rows = stretches(frames), TASK.rows(trial, played)
        assert TASK.script(trial, wait=5).contrast_percent == rows[0]["contrast"]
        lengths = [length for _, length, _ in parts]
        assert (lengths[:2], lengths[3::2], lengths[-1]) == ([48, 36], [12] * 4, 60)
        assert all(60 <= gap <= 96 for gap in lengths[2:-1:2])
        assert [frame.gaze for frame in frames] == [
            48 <= n < parts[-1][0] for n in range(len(frames))
        ]
        dot, cue = parts[1][2]
        place = 4 * np.exp(1j * np.radians(trial.position_deg))
        assert complex(*cue.shape.at) == pytest.approx(place)
        assert (dot.shape.diameter_deg, cue.shape.diameter_deg) == (0.1, 0.25)
        assert (weber(dot), weber(cue)) == pytest.approx((56.3, 32.8))
        attended = cue.shape.at if trial.attend == "stimulus" else (0, 0)
        assert {frame.scene.attend for frame in frames[48:]} == {(attended,)}
        for serial, row, (first, _, (dot, eye)) in zip(
            (1, 2, 3, 4), rows, parts[3::2], strict=True
        ):
            assert set(row) == {*TASK.columns, "onset_lsl", "duration"}
            assert frames[first].marks[0].fields == {"serial": row["serial"]} == {"serial": serial}
            shown = trial.contrast * (0.7 if row["stimulus_target"] else 1)
            assert eye.shape == Bullseye(cue.shape.at, 1.6, 0.12, pytest.approx(shown / 100))
            assert row["shown_contrast"] == pytest.approx(shown)
            assert weber(dot) == pytest.approx(56.3 * (0.4 if row["fixation_target"] else 1))
            times = (row["onset_lsl"] - START_S, row["duration"], row["cue_time"])
            assert times == pytest.approx((first / 120, 0.1, (48 - first) / 120))
        present = sum(row[f"{trial.attend}_target"] for row in rows)
        assert {(row["target_present"], row["correct"]) for row in rows} == {(present, present)}


@given(st.sampled_from(TRIALS), st.none() | st.integers(0, 120), st.integers(0, 700))
def test_rows_are_the_bullseyes_that_began_however_it_waited_or_ended(trial, waited, stop):
    script = TASK.script(trial, None if waited is None else 120)
    frames, played = play(TASK, script, script.gate and script.gate.opens + waited, stop)
    rows = TASK.rows(trial, played)
    flashes = [p for p in stretches(frames) if isinstance(p[2][-1].shape, Bullseye)]
    assert len(rows) == max(1, len(flashes))
    logged = [(row["onset_lsl"] - START_S, row["duration"]) for row in rows if "serial" in row]
    assert np.allclose(logged, [(first / 120, length / 120) for first, length, _ in flashes])


def test_the_answer_shows_above_the_dot_and_can_be_corrected():
    trial = next(t for t in BLOCKS[0].trials if t.targets["fixation"] and not t.targets["stimulus"])
    (choice,) = TASK.ask(trial, play(TASK, TASK.script(trial))[1])
    (question,) = choice.scene().demands
    assert (question.correct, question.strength) == ("2", 0.3)
    assert not choice.step(["space"], None, 0.1)
    for key, echo in (("1", "present"), ("2", "absent")):
        assert not choice.step([key], None, 0.2)
        assert [text.text for text in words(choice.scene()) if text.at[1] > 0] == [echo]
    assert choice.step(["space"], None, 0.3) and choice.answer == "2"


@pytest.mark.parametrize(("key", "remark"), [("b", "blink"), ("e", "eye movement")])
def test_the_operators_remark_follows_the_answer_in_experiment_2_only(key, remark):
    trial = TRIALS[0]
    _, played = play(TASK, TASK.script(trial))
    prompts = iter(TASK.ask(trial, played))
    next(prompts)
    played.presses.append(KeyPress(key, played.end + 0.2))
    played.answers.append(Answer("1", 0.5))
    (notice,) = prompts
    assert [(text.text, text.colour) for text in words(notice.scene())] == [(remark, (1, 0, 0))]
    assert notice.seconds == 0.5
    assert TASK.rows(trial, played)[0]["operator_feedback"] == remark
    assert len(list(make("gain", design={"contrasts": [trial.contrast]}).ask(trial, played))) == 1


def test_the_participant_always_learns_which_task_a_block_has():
    silent = make("gain-contrast", instructions=False)
    for block, word in zip(BLOCKS, ("BULLSEYES", "DOT"), strict=True):
        (page,) = TASK.instructions(block, first=False)
        assert word in words(page)[0].text
        assert word in words(silent.script(block.trials[0]).ready)[0].text


def test_a_dim_display_gets_a_darker_background_and_says_so():
    task = make("gain", {"white_cd_m2": 100})
    assert math.isclose(task.background[0], 0.5)
    assert "50 cd/m²" in "".join(task.warnings())
    assert not [*TASK.warnings(), *TASK.problems(), *make("gain").warnings()]


@pytest.mark.parametrize(
    ("design", "reason"),
    [
        ({"bullseye_s": 0.002}, "bullseye_s asks for less than one frame"),
        ({"eccentricity_deg": 0.5}, "eccentricity_deg to 0.85"),
        ({"ring_deg": 4}, "Lower ring_deg to 0.4"),
    ],
)
def test_what_cannot_be_shown_is_refused_with_what_would_work(design, reason):
    (problem,) = make("gain", design=design).problems()
    assert reason in problem


@pytest.mark.parametrize(
    ("design", "reason"),
    [
        ({"contrasts": [50, 50]}, "must all differ"),
        ({"contrasts": [120]}, "less than or equal to 100"),
        ({"interval_s": [0.8, 0.5]}, "shorter time first"),
        ({"staircase": {"start_stimulus": [10, 20]}}, "one for each of the 1 contrasts"),
    ],
)
def test_impossible_designs_are_refused(design, reason):
    with pytest.raises(InputError, match=reason):
        make("gain", design=design)
