"""The scorer of behaviour, on rows whose answers are plain."""

import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sidelong.session.behaviour import Performance, answered_target, score_by
from sidelong.session.design import Design
from sidelong.session.messages import Marker, Trial, read_message
from sidelong.session.presets import preset
from sidelong.session.storage.trials import append_trials, as_rows, read_trials


def counts(score):
    return score.targets, score.hits, score.false_alarms, score.unanswered


@pytest.mark.parametrize(
    ("targets", "presses", "expected"),
    [
        ([1.0], [1.4], (1, 1, 0, 0)),
        ([1.0], [], (1, 0, 0, 1)),
        ([], [], (0, 0, 0, 0)),
        ([], [1.4], (0, 0, 1, 0)),
        ([1.0], [0.9], (1, 0, 1, 0)),
        ([1.0], [1.149, 2.001], (1, 0, 2, 0)),
        ([1.0, 3.0], [1.15, 4.0], (2, 2, 0, 0)),
        ([1.0], [1.4, 1.5], (1, 1, 0, 0)),
        ([1.0, 1.3], [1.8], (2, 1, 0, 0)),
    ],
)
def test_a_press_in_time_is_a_hit_and_any_other_a_false_alarm(targets, presses, expected):
    assert counts(Performance.of([{"targets": targets, "presses": presses}])) == expected


def test_a_press_answers_the_target_nearest_to_the_middle_of_the_window():
    assert answered_target(1.8, [1.0, 1.3], (0.2, 1.0)) == 1.3
    assert answered_target(1.6, [1.0, 1.3], (0.2, 1.0)) == 1.0


def test_the_window_is_the_protocols_or_in_a_stream_of_distractors_the_published_one():
    row = {"target_times": [1.0], "press_times": [1.7]}
    stream = {**row, "distractor_times": [1.2]}
    assert Performance.of([row]).hits == 1
    assert Performance.of([stream]).hits == 0
    assert Performance.of([row], {"design": {"response_s": [0.1, 0.5]}}).hits == 0
    assert Performance.of([stream], {"design": {"response_s": (0.1, 0.8)}}).hits == 1


def test_a_tasks_own_counts_are_taken_and_its_times_weighted_by_hits():
    score = Performance.of(
        [
            {"n_targets": 2, "hits": 2, "false_alarms": 0, "rt_s": 0.3},
            {"n_targets": 2, "hits": 1, "false_alarms": 3, "rt_s": 0.6},
            {"n_targets": 1, "hits": 0, "false_alarms": 0, "rt_s": None},
        ]
    )
    assert counts(score) == (5, 3, 3, 1)
    assert (score.hit_rate, score.false_alarms_per_trial) == (0.6, 1.0)
    assert score.rt_s == pytest.approx(0.4)
    assert score.describe() == "3 of 5 targets hit (60%), 3 false alarms"


def test_without_times_presses_count_as_hits_while_there_are_targets():
    rows = [{"n_targets": 2, "n_presses": 1}, {"n_targets": 1, "n_presses": 3}]
    assert counts(Performance.of(rows)) == (3, 2, 2, 0)


def test_an_attempt_counts_once_and_only_if_completed():
    attempts = [(1, "completed", 1), (2, "blink", 1), (3, "completed", 0)]
    rows = [
        {"attempt": number, "outcome": outcome, "correct": right, "response_time": 0.5 * number}
        for number, outcome, right in attempts
        for _ in range(4)
    ]
    score = Performance.of(rows)
    assert (score.trials, score.questions, score.accuracy, score.answer_rt_s) == (2, 2, 0.5, 1.0)


def test_the_counts_of_every_row_of_an_attempt_are_added():
    rows = [
        {"attempt": 1, "n_targets": 2, "hits": hits, "false_alarms": hits} for hits in (2, 0, 1)
    ]
    score = Performance.of(rows)
    assert (score.trials, score.hit_rate, score.false_alarms_per_trial) == (1, 0.5, 1.0)


def test_a_wrong_answer_is_an_answer_and_an_empty_response_is_none():
    rows = [{"correct": 0, "response": value} for value in ("none", None, math.nan)]
    score = Performance.of([*rows, {"correct": False}, {"correct": None, "response": None}])
    assert (score.trials, score.asked, score.unanswered) == (5, 4, 2)


def test_a_reports_error_goes_round_the_circle():
    row = {"report": 175, "report_target": 5}
    directions = Design(stimuli={"a": {"hz": 10}}, features={"way": {"period_deg": 360}})
    assert Performance.of([row]).report_errors_deg == (10,)
    assert Performance.of([{**row, "report_period_deg": 360}]).report_errors_deg == (170,)
    assert Performance.of([row], design=directions).report_errors_deg == (170,)


def test_an_imported_report_is_held_against_the_grating_attended_last():
    row = {"side": "left", "ori_left": 20, "ori_right": 80, "cue_time": 1.5, "report": 75}
    rows = [{**row, "condition": "shift"}, {**row, "condition": "hold"}]
    assert Performance.of(rows, design=preset("shift")).report_errors_deg == (5, 55)
    assert not Performance.of(rows).scored


def test_a_trial_is_right_without_any_mistake():
    row = {"targets": [1], "presses": [1.4], "cue_correct": 1, "report": 30, "report_target": 20}
    assert Performance.of([row]).right(within_deg=10)
    assert not Performance.of([row]).right(within_deg=9)
    for mistake in ({"presses": []}, {"presses": [0.2, 1.4]}, {"cue_correct": 0}):
        assert not Performance.of([row | mistake]).right()


def test_a_trial_of_free_choice_has_nothing_to_score():
    assert not Performance.of([{"phase": "free", "targets": [], "presses": [1.0]}]).scored


def test_phases_are_kept_apart():
    rows = [{"phase": "practice", "correct": 0}, {"phase": "main", "correct": 1}]
    scores = score_by("phase", rows)
    assert {name: score.accuracy for name, score in scores.items()} == {"practice": 0, "main": 1}


def test_a_message_and_the_stored_table_give_the_same_score(tmp_path):
    own = {"targets": [1.0, 2.0], "presses": [1.5, 0.25], "report": 10.0, "report_target": 170.0}
    rows = [
        {"attempt": 1, "outcome": "completed", **own, "correct": 1},
        {"attempt": 2, "outcome": "completed", **own, "presses": [], "correct": math.nan},
    ]
    append_trials(tmp_path / "trials.tsv", [*own, "correct"], rows)
    table = read_trials(tmp_path / "trials.tsv")
    sent = read_message(Marker.decode(0, Trial(attempt=1, rows=rows).at(0).encode()))
    score = Performance.of(rows)
    assert (*counts(score), score.questions, score.report_error_deg) == (4, 1, 1, 1, 1, 20)
    for other in (sent.rows, as_rows(table), table.to_dict("records")):
        assert Performance.of(other) == score


TIMES = st.lists(st.integers(0, 40).map(lambda n: n / 8), max_size=5)
CELLS = st.one_of(
    st.none(), st.floats(), st.integers(-1, 4), st.text(max_size=3), TIMES, TIMES.map(json.dumps)
)
COLUMNS = [
    *("targets", "presses", "n_targets", "hits", "false_alarms", "n_presses", "correct"),
    *("response", "report", "report_target", "report_period_deg"),
]
ROWS = st.lists(st.fixed_dictionaries(dict.fromkeys(COLUMNS, CELLS)), max_size=3)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(ROWS, ROWS)
def test_any_cells_give_consistent_scores_that_add_up(first, second):
    score = Performance.of(first + second)
    assert score == Performance.of(first) + Performance.of(second)
    assert 0 <= score.hits <= score.targets
    assert 0 <= score.correct <= score.questions
    assert 0 <= score.unanswered <= score.asked <= score.trials == len(first + second)
    assert all(error >= 0 for error in score.report_errors_deg)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(TIMES.map(set).map(list), TIMES, st.integers(-5, 5))
def test_only_the_delays_matter_and_no_press_counts_twice(targets, presses, later_s):
    score = Performance.of([{"targets": targets, "presses": presses}])
    moved = {"targets": [t + later_s for t in targets], "presses": [t + later_s for t in presses]}
    assert Performance.of([moved]) == score
    stray = [p for p in presses if not any(0.15 <= p - target <= 1 for target in targets)]
    assert score.false_alarms == len(stray)
    assert score.hits <= len(presses) - len(stray)
    assert bool(score.hits) == (len(stray) < len(presses))
