"""What `info` says of behaviour, practice and rehearsals."""

import json
from pathlib import Path

from answered_sessions import HIT, MISS, answered_session, in_phase

from sidelong.session.messages import PracticeVerdict
from sidelong.session.storage.reader import Session
from sidelong.session.storage.summary import format_summary, summarise


def test_behaviour_is_scored_by_phase_beside_the_practices_verdict(tmp_path):
    rows = [*in_phase("practice", [HIT, MISS]), HIT, {**MISS, "outcome": "blink"}]
    session = Session(answered_session(tmp_path, rows))
    verdict = PracticeVerdict(block=1, round=1, result="passed", message="It was passed.")
    session.markers = [verdict.at(0)]
    summary = json.loads(json.dumps(summarise(session), allow_nan=False))
    rates = {phase: score["hit_rate"] for phase, score in summary["behaviour"].items()}
    assert rates == {"practice": 0.5, "main": 1}
    assert [each["result"] for each in summary["practice"]] == ["passed"]
    text = format_summary(summary)
    assert "practice, 2 trials: 1 of 2 targets hit (50%), 0 false alarms" in text
    assert "It was passed." in text and "EEG" not in text


def test_trials_that_a_lab_rejected_are_not_called_aborted(tmp_path):
    rows = [HIT, *({**MISS, "outcome": one} for one in ("rejected", "blink", "rejected"))]
    text = format_summary(summarise(Session(answered_session(tmp_path, rows))))
    assert "1 completed; 2 rejected in the imported files; aborted: 1 blink" in text


def test_a_rehearsal_is_named_and_promises_neither_timing_nor_resuming(tmp_path):
    rows = [{**HIT, "dropped_frames": 99}]
    for name, rehearsal in (("a", True), ("b", False)):
        session = Session(answered_session(tmp_path / name, rows, rehearsal=rehearsal))
        text = format_summary(summarise(session))
        said = [word in text for word in ("rehearsal", "dropped", "--resume")]
        assert said == [rehearsal, not rehearsal, not rehearsal]


def test_a_released_session_is_scored():
    session = Session(Path(__file__).parents[2] / "released/v1/session")
    (score,) = summarise(session)["behaviour"].values()
    assert score["trials"] == session.completed["attempt"].nunique()
