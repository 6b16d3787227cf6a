"""The scores that the operator sees during a run."""

from answered_sessions import HIT, MISS, in_phase
from run_states import info, marker

from sidelong.realtime.behaviour import RunningScores


def after(rows, scores=None):
    scores = scores or RunningScores(info())
    for row in rows:
        scores.handle_marker(marker("trial", rows=[row]))
    return scores


def test_the_line_has_the_last_trial_the_recent_ones_and_the_phase_without_practice():
    rows = [*in_phase("practice", [MISS] * 5), *[MISS] * 10, *[HIT] * 9]
    rows += [{**HIT, "presses": [0.1, 1.5], "correct": 0}, {**MISS, "outcome": "gaze"}]
    assert after(rows).trial_text() == (
        "Main phase, trial 20: 1 of 1 hit, 1 false alarm, wrong answer"
        " | last 10: 100% hits, 0.10 false alarms a trial, 0% right"
        " | so far: 50% hits, 0.05 false alarms a trial, 0% right"
    )


def test_each_round_of_practice_has_its_own_score_and_verdict():
    scores = after(in_phase("practice", [{**MISS, "practice_round": 1}]))
    scores.handle_marker(marker("practice", block=1, round=1, result="failed", message="No hit."))
    assert scores.verdict.message == "No hit."
    after(in_phase("practice", [{**HIT, "practice_round": 2}]), scores)
    found = {phase.title: phase.total.hit_rate for phase in scores.phases}
    assert found == {"Practice (failed)": 0, "Practice, round 2": 1}
    assert scores.verdict is None


def test_a_count_that_began_late_says_so():
    for done in (0, 12):
        scores = RunningScores(info())
        scores.handle_marker(marker("progress", state="running", done=done))
        assert ("since" in after([HIT], scores).current.title) == bool(done)
