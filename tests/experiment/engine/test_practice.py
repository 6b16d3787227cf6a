"""Practice: its feedback, its criterion, its repeats and the operator's decision."""

import json

import numpy as np
import pytest
from pydantic import create_model
from watched_run import WatchedRun, at, pages

from sidelong.experiment import catalogue
from sidelong.experiment.catalogue import make_task, protocol_names
from sidelong.experiment.engine.criterion import Verdict
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.practice import practice_only
from sidelong.experiment.prompts import Choice
from sidelong.experiment.script import Frame, Script
from sidelong.experiment.setup import for_participant, resolve, trials_left
from sidelong.experiment.simulate import simulate_session
from sidelong.experiment.task import Block, Task
from sidelong.hardware.scene import Choose, Detect, Scene
from sidelong.session.behaviour import Performance
from sidelong.session.config.protocol import PracticeSettings, ProtocolSettings
from sidelong.session.config.settings import Settings, parse_overrides
from sidelong.session.design import Design
from sidelong.session.storage.reader import Session
from sidelong.session.storage.summary import format_summary, summarise

BARE = ("tracker.kind=none", "triggers.kind=none", "record_eeg=false", "display.refresh_hz=40")
PERFECT = ("hit_rate=1", "false_alarm_rate=0", "lapse_rate=0")
SHORT = (*BARE, *PERFECT, "practice.trials=4", "max_trials=2", "change_probability=1")
DESIGN = ["phase", "block", "trial", "practice_round", "side", "ori_left", "cue_planned"]


def verdicts(watched):
    return [(each.fields["round"], each.fields["result"]) for each in watched.events("practice")]


def when_called(*actions):
    """Return a hook that takes one of `actions` each time that the operator is called."""
    taken = []

    def hook(watched):
        last = watched.markers[-1] if watched.markers else None
        called = last and last.fields.get("kind") == "practice" and last.fields["active"]
        if called and last not in taken and len(taken) < len(actions):
            actions[len(taken)](watched)
            taken.append(last)

    return hook


def key(name):
    return lambda watched: watched.devices.keyboard.press(name)


def command(event):
    return lambda watched: watched.tell(event)


@pytest.mark.parametrize(
    ("performance", "shortfalls"),
    [
        (Performance(targets=10, hits=4, false_alarms=4), []),
        (Performance(targets=10, hits=3), ["misses"]),
        (Performance(targets=10, hits=10, false_alarms=11), ["false_alarms"]),
        (Performance(questions=20, correct=15, report_errors_deg=(10, 40)), []),
        (Performance(questions=20, correct=14), ["wrong_answers"]),
        (Performance(report_errors_deg=(10, 41)), ["report_error"]),
        (Performance(trials=5), []),
    ],
)
def test_each_limit_is_met_at_its_value_and_missed_beyond_it(performance, shortfalls):
    assert list(Verdict.of(1, performance, PracticeSettings()).shortfalls) == shortfalls


@pytest.mark.parametrize(
    ("inattention", "feedback", "reason"),
    [
        ("no_presses", "caught 0 of 2", "You caught 0 of 8"),
        ("constant_presses", "False alarm", "Too many of your presses"),
        ("unturned_bar", "which is too far", "Your answers were off"),
    ],
)
def test_a_failure_is_explained_and_repeated_with_new_trials(
    tmp_path, inattention, feedback, reason
):
    fault = (f"inattention={inattention}", "inattention_trials=4", "instructions=true")
    longer = ("design.duration_s=3", "design.cue_s=[2.5,2.5]") * (inattention == "constant_presses")
    watched = WatchedRun(tmp_path / "s", *SHORT, *fault, *longer).play()
    assert verdicts(watched) == [(1, "failed"), (2, "passed")]
    shown, table = pages(watched), watched.table
    (failure,) = (place for place, page in enumerate(shown) if "more practice" in page)
    assert reason in shown[failure] and any(feedback in page for page in shown[:failure])
    assert shown[failure + 1] == shown[0] and shown.count(shown[0]) == 2, "the instructions"
    assert list(table["practice_round"].fillna(0)) == [1] * 4 + [2] * 4 + [0] * 2
    assert table["ori_left"].is_unique and table["trial"].is_unique
    assert not watched.events("alarm", kind="practice")
    assert watched.markers[-1].fields.items() >= {"done": 10, "total": 10}.items()


def test_the_feedback_says_what_the_table_has_and_only_in_practice(tmp_path):
    watched = WatchedRun(tmp_path / "s", *SHORT).play()
    rows = watched.table.query("phase == 'practice'")
    errors = np.abs((rows["report"] - rows["report_target"] + 90) % 180 - 90)
    told = [page for page in pages(watched) if "Your answer was" in page]
    for page, error, row in zip(told, errors, rows.itertuples(), strict=True):
        delays = np.subtract.outer(json.loads(row.presses), json.loads(row.targets))
        hits = ((delays >= 0.15) & (delays <= 1)).any(axis=0).sum()
        assert f" {error:.0f}°" in page and f"caught {hits} of 2" in page


@pytest.mark.parametrize(
    ("repeat", "go_on"),
    [(key("f3"), key("f4")), (command("repeat_practice"), command("skip_practice"))],
)
def test_the_operator_repeats_and_goes_on_but_only_when_called(tmp_path, repeat, go_on):
    settings = (*SHORT, "inattention=no_presses", "practice.trials=1", "operator_decides_s=9999")
    watched = WatchedRun(tmp_path / "s", *settings)
    watched.play(at(1, 3, go_on), when_called(repeat, go_on))
    assert verdicts(watched) == [(1, "failed"), (2, "failed"), (3, "failed"), (3, "overridden")]
    assert watched.finished and list(watched.table["phase"]) == ["practice"] * 3 + ["main"] * 2
    calls = watched.events("alarm", kind="practice")
    assert [call.fields["active"] for call in calls] == [True, False] * 2
    assert len(watched.events("repeat_practice")) == len(watched.events("skip_practice")) == 1
    assert trials_left(watched.info, watched.folder) == 0


def test_a_practice_that_is_stopped_anywhere_resumes_as_if_unbroken(tmp_path):
    settings = (*SHORT, "inattention=no_presses", "practice.trials=2", "operator_decides_s=0")
    whole = WatchedRun(tmp_path / "whole", *settings).play().table
    broken = WatchedRun(tmp_path / "broken", *settings)
    assert not broken.play(
        at(3, 5, command("pause")), at(3, 5, command("stop"), after_s=10)
    ).finished
    assert list(broken.table["practice_round"]) == [1, 1, 2]
    assert not broken.play(when_called(key("escape"))).finished
    assert verdicts(broken) == [(2, "failed")] and trials_left(broken.info, broken.folder) == 4
    assert broken.play().finished and verdicts(broken) == [(2, "overridden")]
    assert broken.table.query("outcome == 'completed'")[DESIGN].to_csv(index=False) == whole[
        DESIGN
    ].to_csv(index=False)


def test_a_tasks_own_practice_is_judged_unless_it_was_begun_without_a_criterion(tmp_path):
    settings = (*SHORT, "practice.trials=0", "practice_blocks=1", "inattention=no_presses")
    new = WatchedRun(tmp_path / "new", *settings, "operator_decides_s=0").play()
    assert verdicts(new) == [(1, "failed"), (2, "failed"), (2, "overridden")]
    assert new.table["ori_left"].is_unique

    old = WatchedRun(tmp_path / "old", *settings)
    del old.info.protocol["practice"]
    old.play(at(3, 5, command("stop")))
    table = old.play().table.query("outcome == 'completed'")
    assert sorted(table["trial"]) == [1, 2, 3, 4, 5, 6] and "practice_round" not in table
    assert set(table["ori_left"]) == set(new.table.query("practice_round != 2")["ori_left"])


def test_a_simulation_goes_on_by_itself_and_info_says_so(tmp_path):
    settings = (*SHORT, "inattention=no_presses", "practice.trials=1", "instructions=false")
    protocol, rig = resolve("shift", "simulated", settings)
    simulate_session(practice_only(protocol), rig, "01", tmp_path / "s")
    summary = summarise(Session(tmp_path / "s"))
    text = format_summary(summary)
    assert summary["finished"] and text.count("failed, as under 40% of the targets were hit") == 2
    assert "The operator went on" in text


@pytest.mark.parametrize("name", protocol_names())
def test_every_protocol_can_be_practised_and_keeps_its_other_trials(name):
    protocol, rig = resolve(name, "simulated", ["protocol.seed=3", "blocks=1"])
    protocol = for_participant(protocol, "01")
    with_practice = protocol.updated({"practice": {"trials": 6}})
    plain, both, alone = (
        [each.block for each in Schedule(make_task(each, rig)).blocks]
        for each in (protocol, with_practice, practice_only(protocol))
    )
    others = [block for block in plain if block.phase != "practice"]
    assert both[-len(others) :] == others and len(both) > len(others)
    assert {(b.phase, len(b.trials)) for b in both[: -len(others)]} == {("practice", 6)}
    assert {block.phase for block in alone} == {"practice"}
    assert not practice_only(protocol).record_eeg


def test_a_tasks_own_setting_named_trials_keeps_its_short_name():
    table = create_model("Table", __base__=Settings, trials=(int, 1))
    model = create_model("Own", __base__=ProtocolSettings, design=(table, table()))
    changes = parse_overrides(["trials=3", "practice.trials=4"], protocol=model)
    assert changes["protocol"] == {"design": {"trials": 3}, "practice": {"trials": 4}}


class Unscored(Task):
    """A lab's task that writes no column that is scored, and instructs only in its main phase."""

    settings = ProtocolSettings
    design = Design(stimuli={"left": {"at_deg": (-5, 0)}, "right": {"at_deg": (5, 0)}})
    columns = ("target",)

    def blocks(self, rng):
        return [Block(rng.permutation(["left", "right"]).tolist())] * self.protocol.blocks

    def instructions(self, block, first):
        return ["The rules."] * (first and block.phase == "main")

    def script(self, trial, wait=None):
        def frames(count, *demands):
            place = (self.design.stimuli[trial].at_deg,)
            return [Frame(Scene((), self.background, False, (0, 0), place, demands))] * count

        both = [Detect(stimulus.at_deg, "s") for stimulus in self.design.stimuli.values()]
        return Script([*frames(40), *frames(4, *both), *frames(30)])

    def ask(self, trial, played):
        yield Choice(self.page("Where?"), Choose(("left", "right"), trial))

    def rows(self, trial, played):
        return [{"target": trial}]

    def learn(self, rows):
        assert rows[0]["phase"] == "main"


def test_a_task_without_scored_columns_is_scored_by_its_demands(tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue, "_plug_in_tasks", lambda: {"lab": f"{__name__}:Unscored"})
    fault = ("inattention=no_presses", "inattention_trials=5", "instructions=true")
    settings = (*BARE, *PERFECT, *fault, "practice.trials=5")
    watched = WatchedRun(tmp_path / "s", *settings, protocol="lab").play()
    assert verdicts(watched) == [(1, "failed"), (2, "passed")]
    assert set(watched.table["targets"]) == {"[1.0]"}
    shown = pages(watched)
    assert sum("Miss" in page for page in shown) == 5
    assert sum("Hit" in page and "answer was right" in page for page in shown) == 5
    assert sum("The rules." in page for page in shown) == 2
    plain = WatchedRun(tmp_path / "plain", *BARE, protocol="lab").play()
    assert not {"targets", "correct", "practice_round"} & set(plain.table)
