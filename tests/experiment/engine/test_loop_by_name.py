"""The closed loop in designs with more than a left and a right."""

import json

import pytest
from flicker_files import PAIR, QUADRANTS, task_of, write
from watched_run import WatchedRun

from sidelong.hardware.scene import Disc, Patch
from sidelong.session.errors import InputError
from sidelong.session.estimates import Estimate, State

LOOP = ("from_block=1", "model_wait_s=0", "trigger.timeout_s=0.5", "duration_s=1.5")
BELIEF = {"upper_left": 0.1, "upper_right": 0.4, "lower_left": 0.0, "lower_right": 0.2, "none": 0.3}


def decoder(probabilities, from_frame=0):
    def hook(watched):
        shown = watched.shown[-1]
        if shown.frame >= from_frame:
            said = Estimate(shown.time, State.LIVE, shown.attempt, probabilities=probabilities)
            watched.newest = said

    return hook


def test_feedback_is_the_probability_of_the_attended_stimulus_or_of_none(tmp_path):
    options = (*LOOP, "none_trials=1", "max_trials=5")
    watched = WatchedRun(tmp_path / "s", *options, protocol=QUADRANTS).play(decoder(BELIEF))
    table = watched.table
    assert dict(zip(table["target"], table["feedback"], strict=True)) == pytest.approx(BELIEF)
    assert [m.fields["probabilities"] for m in watched.events("decision")] == [BELIEF] * 5


@pytest.mark.parametrize(
    ("side", "confidence", "opened"),
    [
        ("target", 0.35, {"upper_right"}),
        ("Upper_Right", 0.35, set(BELIEF) - {"none"}),
        ("lower_right", 0.35, set()),
        ("RIGHT", 0.55, set(BELIEF) - {"none"}),
        ("left", 0.55, set()),
    ],
)
def test_the_dots_wait_for_a_stimulus_or_a_side(tmp_path, side, confidence, opened):
    rule = ("trigger.when=attended", f"trigger.side={side}", f"trigger.confidence={confidence}")
    options = (*LOOP, *rule, "max_trials=4", "dot_probability=1", "feedback.when=off")
    watched = WatchedRun(tmp_path / "s", *options, protocol=QUADRANTS).play(decoder(BELIEF, 115))
    assert set(watched.table.query("gate == 'decoder'")["target"]) == opened
    for row in watched.table.itertuples():
        frames = watched.stimulus(row.attempt)
        dots = next(s for s in frames if any(isinstance(i.shape, Disc) for i in s.scene.items))
        assert (dots.frame == 116) == (row.target in opened)
        assert [time for time, _ in json.loads(row.dots)] == [row.cue_time] * 4
        assert row.cue_time == pytest.approx(dots.frame / 120, abs=1e-5)
        assert len(frames) == 180 + round(120 * row.gate_wait_s)
        assert all(s.scene.items[0].level == (-1) ** (s.frame // 6) for s in frames)


def test_a_shift_waits_for_attention_on_the_first_place(tmp_path):
    options = (*LOOP, "trigger.when=attended", "shift_share=1", "max_trials=2")
    watched = WatchedRun(tmp_path / "s", *options, protocol=write(tmp_path))
    table = watched.play(decoder({"a": 0.9, "b": 0.1})).table.set_index("target_before")
    assert dict(table["gate"]) == {"a": "decoder", "b": "timeout"}


def test_feedback_lies_over_a_stimulus_at_the_cross(tmp_path):
    path = write(tmp_path, {"a": {"at_deg": [0, 0], "hz": 13}}, feedback={"when": "live"})
    watched = WatchedRun(tmp_path / "s", *LOOP, "max_trials=1", protocol=path)
    shapes = [i.shape for i in watched.play(decoder({"a": 1.0})).stimulus(1)[9].scene.items]
    assert [type(shape) for shape in shapes[:2]] == [Patch, Disc]
    assert shapes[1].diameter_deg == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["trigger.side=uper_left"], "Did you mean 'upper_left'"),
        (["confidence=0.25"], "a guess has 0.25"),
        (["confidence=0.5", "trigger.side=left"], "a guess has 0.5"),
        (["confidence=0.7", "trigger.when=unattended"], "a guess has 0.75"),
        (["dot_probability=0"], "Nothing can wait"),
    ],
)
def test_a_rule_that_could_not_act_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        task_of(QUADRANTS, "trigger.when=attended", *overrides)


def test_a_side_without_a_stimulus_is_refused(tmp_path):
    with pytest.raises(InputError, match="'right' means no stimulus"):
        task_of(write(tmp_path, {"a": PAIR["a"]}), "trigger.when=attended", "trigger.side=right")
