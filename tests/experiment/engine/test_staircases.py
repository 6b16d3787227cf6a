"""The staircases of `gain`: their steps, where they settle, and their way to the next session."""

import math

import numpy as np
import pytest
from paper_tasks import make, plan

from sidelong.experiment.engine.staircase import Staircase
from sidelong.experiment.tasks.gain.decrements import Decrements
from sidelong.session.errors import InputError
from sidelong.session.storage.folder import SessionInfo, create_session
from sidelong.session.storage.trials import append_trials


def p_correct(decrement, threshold):
    """A Weibull observer who guesses right half of the time."""
    return 1 - 0.5 * math.exp(-((decrement / threshold) ** 2))


def answer(decrements, answers, phase, attend="stimulus", contrast=89.1):
    levels = []
    for correct in answers:
        decrements.learn(
            {"phase": phase, "attend": attend, "contrast": contrast, "correct": correct}
        )
        levels.append(decrements.decrement(attend, contrast))
    return levels


def observe(task, seed, blocks=slice(None)):
    """A session's rows, for an observer whose threshold differs between the conditions."""
    rng, decrements, rows = np.random.default_rng(seed), Decrements(task.protocol.design), []
    for block in plan(task, seed)[blocks]:
        for trial in block.trials:
            threshold = (18 if trial.attend == "stimulus" else 26) * (90 / trial.contrast) ** 0.25
            p = p_correct(decrements.decrement(trial.attend, trial.contrast), threshold)
            row = {"phase": block.phase, "attend": trial.attend, "contrast": trial.contrast}
            rows.append({**row, "correct": int(rng.random() < p), "p": p})
            decrements.learn(rows[-1])
    return rows, decrements


def test_experiment_1_takes_two_points_after_three_right_or_one_wrong():
    decrements = Decrements(make("gain").protocol.design)
    levels = answer(decrements, [1, 1, 1, 1, 1, 0, 1, 1, 1], "staircase")
    assert levels == [50, 50, 48, 48, 48, 50, 50, 50, 48]
    assert decrements.decrement("fixation", 89.1) == 50


def test_experiment_1_is_only_nudged_every_four_blocks_of_the_main_phase():
    decrements = Decrements(make("gain").protocol.design)
    assert set(answer(decrements, [1] * 72 + [0] * 8, "main")) == {50}
    levels = answer(decrements, [1] * 59 + [0] * 21, "main", "fixation")
    assert (set(levels[:-1]), levels[-1], decrements.decrement("stimulus", 89.1)) == ({50}, 52, 46)


def test_experiment_2_multiplies_and_keeps_running():
    decrements = Decrements(make("gain-contrast").protocol.design)
    levels = answer(decrements, [1, 0], "main", contrast=25.0)
    assert levels == pytest.approx([50 * 0.95, 50 * 0.95 * 1.176])
    assert decrements.decrement("stimulus", 50.0) == 50


def test_a_staircase_stays_within_its_limits():
    staircase = Staircase(0.5, fall=0.4, rise=0.4, lowest=0.05)
    assert staircase.after(True).after(True).level == 0.05
    assert staircase.after(False).after(False).level == 1


@pytest.mark.parametrize(
    ("name", "people", "wanted"), [("gain", 20, 0.794), ("gain-contrast", 4, 0.760)]
)
def test_staircases_settle_at_the_papers_accuracy(name, people, wanted):
    task = make(name, design={"staircase": {"during_eeg": "run"}})
    rows = [
        row for seed in range(people) for row in observe(task, seed)[0] if row["phase"] == "main"
    ]
    assert np.mean([row["correct"] for row in rows]) == pytest.approx(wanted, abs=0.01)
    for condition in {(row["attend"], row["contrast"]) for row in rows}:
        own = [row["correct"] for row in rows if (row["attend"], row["contrast"]) == condition]
        assert np.mean(own) == pytest.approx(wanted, abs=0.02)


def test_experiment_1_enters_and_holds_the_main_phase_near_80_percent():
    task = make("gain")
    main = np.array([[row["p"] for row in observe(task, seed)[0][240:]] for seed in range(20)])
    assert (main[:, :80].mean(), main[:, -80:].mean()) == pytest.approx((0.8, 0.8), abs=0.03)


def record(folder, task, rows, participant="1"):
    protocol = task.protocol.model_dump(mode="json")
    info = SessionInfo(
        participant=participant,
        task=protocol["task"],
        paradigm=task.paradigm,
        simulated=True,
        protocol=protocol,
    )
    create_session(folder, info)
    table = [{"attempt": 0, "attend": "stimulus", "contrast": 25, "outcome": "gaze"}]
    for attempt, row in enumerate(rows, start=1):
        table += [{**row, "attempt": attempt, "outcome": "completed"}] * 4
    append_trials(folder / "trials.tsv", ("attend", "contrast", "correct"), table)
    return {"staircase": {"carry_from": str(folder)}}


def levels(decrements, design):
    return [decrements.decrement(a, c) for a in ("stimulus", "fixation") for c in design.contrasts]


def test_each_session_goes_on_where_the_last_one_ended(tmp_path):
    task = make("gain-contrast", blocks=0)
    for day in range(2):
        rows, ended = observe(task, day)
        task = make("gain-contrast", design=record(tmp_path / str(day), task, rows), blocks=2)
        design = task.protocol.design
        assert levels(Decrements(design), design) == levels(ended, design)
        assert len(set(levels(ended, design))) > 5
        assert [block.phase for block in plan(task)] == ["main"] * 2


def test_an_unfinished_staircase_phase_is_finished_in_the_next_session(tmp_path):
    task = make("gain-contrast")
    design = record(tmp_path / "a", task, observe(task, 0, slice(14))[0][:-3])
    blocks = plan(make("gain-contrast", design=design, blocks=1))
    assert [(b.phase, b.trials[0].attend) for b in blocks] == [
        ("staircase", "fixation"),
        ("staircase", "stimulus"),
        ("staircase", "fixation"),
        ("main", "stimulus"),
    ]


def test_staircases_are_not_carried_from_the_wrong_session(tmp_path):
    task = make("gain")
    rows = observe(task, 0, slice(1))[0]
    for name, design, reason in [
        ("gain", record(tmp_path / "other", task, rows, "2"), "2's session, not 1's"),
        ("gain", record(tmp_path / "empty", task, []), "no completed trial"),
        ("gain", record(tmp_path / "tagging", make("tagging"), []), "not recorded with `gain`"),
        ("gain", record(tmp_path / "cut", task, [{**rows[0], "correct": None}]), "altered"),
        ("gain-contrast", record(tmp_path / "one", task, rows), "no contrast of 6.25%"),
        ("gain", {"staircase": {"carry_from": str(tmp_path / "none")}}, "does not exist"),
    ]:
        with pytest.raises(InputError, match=reason):
            make(name, design=design)
