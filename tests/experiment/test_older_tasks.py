"""A lab's task keeps the names that it took before Sidelong had a use for them."""

import json
from dataclasses import replace

import pytest
from pydantic import create_model
from watched_run import WatchedRun, at

from sidelong.experiment import catalogue
from sidelong.experiment.catalogue import make_task
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.practice import practice_only
from sidelong.experiment.rehearsal import resolve_rehearsal
from sidelong.experiment.script import Frame, Script
from sidelong.experiment.setup import describe, resolve
from sidelong.experiment.task import Block, Task
from sidelong.hardware.scene import Scene
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.settings import Settings
from sidelong.session.design import Design
from sidelong.session.errors import InputError

BARE = ("tracker.kind=none", "triggers.kind=none", "record_eeg=false", "break_s=0")


class Older(Task):
    settings = ProtocolSettings
    design = Design(stimuli={"a": {"hz": 12}, "b": {"hz": 15}})
    columns = ("target", "practice_round")
    words, calibration, rehearsal = ["Haus", "Baum"], {"gain": 2}, True

    def blocks(self, rng):
        block = Block(["a", "b"])
        return [replace(block, phase="practice"), block]

    def script(self, trial, wait=None):
        return Script([Frame(Scene((), self.background))] * 3)

    def rows(self, trial, played):
        return [{"target": trial, "practice_round": 7}]


@pytest.fixture
def older(monkeypatch):
    def with_settings(**fields):
        model = create_model("OlderProtocol", __base__=ProtocolSettings, **fields)
        monkeypatch.setattr(Older, "settings", model)
        monkeypatch.setattr(catalogue, "_plug_in_tasks", lambda: {"older": f"{__name__}:Older"})
        return "older"

    return with_settings


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"practice": (int, 8), "breaks": (bool, True), "no_answer": (str, "x")},
        {"language": (str, "french")},
        {"language": (int | None, None)},
    ],
)
def test_it_runs_and_resumes_with_its_own_values(tmp_path, older, fields):
    watched = WatchedRun(tmp_path / "s", *BARE, protocol=older(**fields))
    assert not watched.play(at(2, 1, lambda r: r.tell("stop"))).finished
    assert watched.play().finished
    done = watched.table.query("outcome == 'completed'")
    assert list(done["phase"]) == ["practice"] * 2 + ["main"] * 2
    assert list(done["practice_round"]) == [7] * 4
    stored = json.loads((tmp_path / "s" / "session.json").read_text("utf-8"))["protocol"]
    assert all(stored[name] == value for name, (_, value) in fields.items())


def test_its_own_practice_is_judged_only_if_the_protocol_asks(older):
    for pairs, judged in (([], False), (["practice.min_accuracy=0.6"], True)):
        practice = describe(*resolve(older(), "simulated", pairs), "p1").protocol["practice"]
        assert practice["must_pass"] == practice["trial_feedback"] == judged


def test_it_can_be_rehearsed(older):
    assert resolve_rehearsal(older(), None, [], practice=False)[2] == []


def test_a_failed_practice_has_only_trials_that_the_task_has_planned(older, monkeypatch):
    """Its `script` may look a trial up in what `blocks` has stored."""

    def blocks(self, rng):
        self.planned = rng.permutation(1000)[:8].tolist()
        return [Block(self.planned, "practice")]

    monkeypatch.setattr(Older, "blocks", blocks)
    schedule = Schedule(task := make_task(*resolve(older(), "simulated", ["protocol.seed=1"])))
    for n in range(1, 9):
        schedule.record(
            [{"block": 1, "trial": n, "attempt": n, "outcome": "completed", "correct": 0}]
        )
    assert schedule.trials != task.planned and sorted(schedule.trials) == sorted(task.planned)


def test_a_language_of_its_own_is_followed_if_it_can_be_and_named_if_not(older):
    name = older(language=(str, "de"))
    assert resolve(name, "simulated")[0].language_texts["keys.space"] == "LEERTASTE"
    info = describe(*resolve(name, "simulated", ["language=french"]), "p1")
    assert any("french" in each and "shown in English" in each for each in info.warnings)


def test_the_practice_alone_is_refused_if_the_task_has_taken_its_table(older):
    protocol, _ = resolve(older(practice=(int, 8)), "simulated")
    with pytest.raises(InputError, match="Rename"):
        practice_only(protocol)


def test_a_short_name_after_set_still_means_the_tasks_setting(older):
    own = dict.fromkeys(("language", "font", "min_accuracy", "show_progress"), (str, ""))
    table = create_model("OlderDesign", __base__=Settings, **own)
    pairs = [*(f"{name}=x" for name in own), "protocol.language=de"]
    protocol, _ = resolve(older(design=(table, table())), "simulated", pairs)
    assert (protocol.design.model_dump(), protocol.language) == (dict.fromkeys(own, "x"), "de")
