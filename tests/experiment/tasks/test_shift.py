from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sidelong.experiment.colour import from_lab, rgb_to_xyz
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.prompts import Choice, Dial
from sidelong.experiment.script import Played
from sidelong.experiment.tasks.shift.settings import ShiftProtocol
from sidelong.experiment.tasks.shift.task import Shift
from sidelong.hardware.scene import Adjust, Choose, Disc, Scene
from sidelong.session.config.rig import DisplaySettings, RigSettings
from sidelong.session.storage.trials import Outcome

seeds = st.integers(0, 2**32 - 1)


def shift(seed=0, blocks=3, participant="01", **design):
    protocol = ShiftProtocol(seed=seed, blocks=blocks, design=design)
    return Shift(Shift.settle(protocol, participant), RigSettings())


def rows(block, trial, attempt, completed):
    outcome = Outcome.COMPLETED if completed else Outcome.GAZE
    return [{"block": block, "trial": trial, "attempt": attempt, "outcome": outcome}]


@settings(max_examples=15)
@given(seeds, st.floats(0, 0.6))
def test_the_completed_trials_are_balanced_whatever_was_aborted(seed, abort_rate):
    schedule, rng = Schedule(shift(seed, blocks=6)), np.random.default_rng(seed)
    attempt, blocks = 0, []
    for scheduled in schedule.blocks:
        blocks.append([])
        while scheduled.pending:
            (number, trial), attempt = scheduled.pending[0], attempt + 1
            completed = rng.random() >= abort_rate
            schedule.record(rows(scheduled.number, number, attempt, completed))
            if completed:
                blocks[-1].append(trial)
            else:
                assert scheduled.pending[0][0] != number or len(scheduled.pending) == 1
        assert list(Counter((t.condition, t.side) for t in blocks[-1]).values()) == [12] * 4
    for first in (0, 3):
        trials = [trial for block in blocks[first : first + 3] for trial in block]
        assert (
            list(Counter((t.condition, t.side, t.bases_deg) for t in trials).values()) == [2] * 72
        )
    assert (schedule.total, schedule.left, schedule.aborted) == (288, 0, attempt - 288)


@settings(max_examples=15)
@given(seeds)
def test_every_trial_keeps_the_papers_limits(seed):
    for _, trial in Schedule(shift(seed, blocks=1)).blocks[0].pending:
        left, right = trial.bases_deg
        assert {left, right} <= set(range(0, 180, 20)) and (left - right) % 180 in (60, 120)
        assert np.abs((np.subtract(trial.oris_deg, trial.bases_deg) + 90) % 180 - 90).max() <= 5.001
        assert trial.frames == 360 and 1.3 <= trial.cue_frame / 120 <= 1.7
        assert len({(c.side, c.frame > 180) for c in trial.turns}) == len(trial.turns)
        for _, frame, turn_deg in trial.turns:
            assert abs(turn_deg) == 10 and (0 < frame <= 156 - 24 or 204 <= frame < 360 - 24)


def test_changes_and_cue_times_have_the_papers_distributions():
    trials = Schedule(shift(blocks=40)).trials
    for side in ("left", "right"):
        counts = np.bincount([sum(c.side == side for c in t.turns) for t in trials])
        assert stats.chisquare(counts, np.array([0.25, 0.5, 0.25]) * len(trials)).pvalue > 0.01
    for condition in ("hold", "shift"):
        cues = np.bincount([t.cue_frame - 156 for t in trials if t.condition == condition])
        assert len(cues) == 49 and stats.chisquare(cues).pvalue > 0.01


def test_a_repeat_lands_anywhere_later_in_its_block():
    task, places = shift(blocks=1, trials_per_block=4), set()
    for attempt in range(1, 40):
        schedule = Schedule(task)
        schedule.record(rows(1, 1, attempt, completed=False))
        places.add([number for number, _ in schedule.blocks[0].pending].index(1))
    assert places == {1, 2, 3}


def test_practice_comes_first_and_leaves_the_main_design_alone():
    plain, practised = (Schedule(shift(practice_blocks=n)).blocks for n in (0, 2))
    assert [scheduled.block.phase for scheduled in practised] == ["practice"] * 2 + ["main"] * 3
    assert [scheduled.block for scheduled in practised[2:]] == [
        scheduled.block for scheduled in plain
    ]


@pytest.mark.parametrize(("participant", "colour"), [("01", "purple"), ("2026-p12", "gold")])
def test_the_attended_side_has_the_participants_colour(participant, colour):
    task = shift(participant=participant)
    assert task.protocol.design.target_colour == colour
    for _, trial in Schedule(task).blocks[0].pending[:8]:
        script = task.script(trial)
        arrow = script.ready.items[1].shape
        assert (arrow.segments[0][1][0] < 0) == (trial.side == "left")
        for frame in script.frames[::30]:
            (attended,) = (i.shape for i in frame.scene.items if i.shape.at in frame.scene.attend)
            _, green, blue = attended.colours[0]
            assert (blue > green) == (colour == "purple")
        moved = script.frames[0].scene.attend != script.frames[-1].scene.attend
        assert moved == (trial.condition == "shift")


def test_an_attempt_aborted_while_the_cue_waits_logs_no_cue():
    task = shift(change_probability=1)
    trial = Schedule(task).trials[0]
    flips = list(np.arange(340) / 120)
    (row,) = task.rows(trial, Played(1, Outcome.GAZE, flips, gated=True))
    assert np.isnan(row["cue_time"]) and len(row["changes_left"]) == 1


def test_colours_agree_with_srgbs_published_values():
    display = DisplaySettings()
    published = [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
    np.testing.assert_allclose(rgb_to_xyz(display), published, atol=1e-4)
    rgb, _ = from_lab((53.585, 0, 0), display)  # #808080
    np.testing.assert_allclose(rgb, [0.21586] * 3, atol=1e-4)
    rgb, _ = from_lab((52.47, -4.07, -32.2), display)  # CSS steelblue, #4682B4
    np.testing.assert_allclose(rgb, [0.0612, 0.2232, 0.4564], atol=1e-3)


def test_gold_loses_only_chroma_and_only_where_the_gamut_lacks_it():
    display = DisplaySettings()
    (gold, shown), (purple, _) = (
        from_lab(c, display) for c in ((70, 11.6, 97.4), (70, 28.4, -21.4))
    )
    assert rgb_to_xyz(display)[1] @ gold == pytest.approx(rgb_to_xyz(display)[1] @ purple)
    assert gold[2] == pytest.approx(0, abs=1e-5)
    assert shown[2] < 97.4 and shown[1] / shown[2] == pytest.approx(11.6 / 97.4, rel=0.002)
    (warning,) = shift().warnings()
    assert str(shown[2]) in warning
    wide = DisplaySettings(primaries_xy=((0.708, 0.292), (0.170, 0.797), (0.131, 0.046)))
    assert from_lab((70, 11.6, 97.4), wide)[1] == (70, 11.6, 97.4)


def test_the_dial_taps_holds_and_wraps():
    bar, blank = Disc((0, 0), 1, (0, 0, 0)), Scene((), (0, 0, 0))
    dial = Dial(blank, bar, Adjust(("left", "right"), "space", 1, 0), 1, 90)
    dial.step(["left", "left"], lambda key: key == "left", 1.0)
    dial.step([], lambda key: key == "left", 1.1)
    assert dial.scene().items[0].ori_deg == 179
    dial.step([], lambda key: key == "left", 1.3)
    assert dial.step(["space"], lambda _: False, 1.4) and dial.answer == pytest.approx(161)


def test_a_choice_can_be_corrected_until_it_is_confirmed():
    choice = Choice(Scene((), (0, 0, 0)), Choose(("1", "2"), "1", "space"))
    ended = [choice.step([key], bool, 0) for key in ("space", "2", "x", "1", "space")]
    assert ended == [False] * 4 + [True] and choice.answer == "1"
