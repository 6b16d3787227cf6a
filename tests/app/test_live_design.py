"""Four quadrants on one frequency: from the file through a closed loop to a report."""

import json

import pandas as pd
import pytest
from flicker_files import QUADRANTS
from live import UNATTENDED, LiveCommand, settings

from sidelong.session.storage.reader import Session

CAP = ["Cz", "P3", "Pz", "P4", "P7", "P8", "PO7", "PO3", "POz", "PO4", "PO8", "O1", "Oz", "O2"]
# So clear that no trial's noise, which differs from run to run, changes a decision.
CLEAR = settings(
    electrodes=json.dumps(CAP),
    signal_strength=10,
    effect_size=4,
    lapse_rate=0,
    blinks_per_min=0,
    saccades_per_min=0,
    duration_s=2,
    **{"simulation.sampling_hz": 250},
)


@pytest.fixture
def training(simulated):
    """A block with the loop open, then eight trials whose dots wait for the lower left."""
    rule = {"trigger.when": "attended", "trigger.side": "lower_left", "trigger.timeout_s": 0.3}
    return simulated(QUADRANTS, *UNATTENDED, *CLEAR, *settings(max_trials=40, **rule))


def decisions(session, rule):
    fields = (marker.fields for marker in session.markers if marker.event == "decision")
    return [each for each in fields if each["rule"] == rule]


def test_the_loop_follows_the_attended_quadrant_in_virtual_time(training):
    session = Session(training)
    closed = session.completed.query("loop == 'closed'").set_index("attempt")
    assert closed["target"].value_counts().tolist() == [2] * 4
    assert list(closed["gate"] == "decoder") == list(closed["target"] == "lower_left")
    assert closed["feedback"].min() > 0.6
    for decision in decisions(session, "trigger"):
        said = decision["probabilities"]
        assert max(said, key=said.get) == closed["target"][decision["attempt"]]


@pytest.mark.realtime
def test_a_file_is_run_with_a_closed_loop_and_analysed(tmp_path, training, sidelong):
    person = settings(**{"simulation.seed": Session(training).info.rig["simulation"]["seed"]})
    rule = {"trigger.when": "attended", "trigger.timeout_s": 5, "max_age_s": 1, "from_block": 1}
    run = ("run", QUADRANTS, "--rig", "simulated", "--participant", "01", "--headless")
    options = (*UNATTENDED, *CLEAR, *person, *settings(max_trials=4, **rule))
    with LiveCommand(tmp_path / "s", *run, "--train", training, *options) as command:
        command.ends(0)
    session = Session(tmp_path / "s")
    table = session.completed.set_index("attempt")
    assert session.finished and sorted(table["target"]) == sorted(session.design.names)
    assert set(table["loop"]) == {"closed"} and set(table["gate"]) == {"decoder"}
    assert all(max(size for _, size in json.loads(steps)) >= 8 for steps in table["feedback_steps"])
    for decision in decisions(session, "trigger"):
        if decision["attempt"] in table.index:
            assert decision["probabilities"][table["target"][decision["attempt"]]] >= 0.8

    sidelong("analyze", tmp_path / "s", training, "--out", tmp_path / "report")
    measures = pd.read_csv(
        tmp_path / "report" / "measures.tsv", sep="\t", dtype={"participant": str}
    )
    accuracy = measures.query("measure == 'accuracy' and participant == '01'")["value"]
    assert len(accuracy) and accuracy.min() > 0.9
    page = (tmp_path / "report" / "report.html").read_text(encoding="utf-8")
    assert all(name in page for name in session.design.names) and "Kashiwase" not in page
