"""`run --study`: which session is next, and what follows a person from one to the next."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from sidelong.cli import app
from sidelong.experiment.catalogue import make_task
from sidelong.experiment.engine.runner import Runner
from sidelong.experiment.setup import restore
from sidelong.hardware.rig import open_devices
from sidelong.hardware.simulated.clock import VirtualClock
from sidelong.library import live
from sidelong.library.study_setup import create_study
from sidelong.realtime.direct_link import DirectLink
from sidelong.realtime.live import RunResult
from sidelong.session.errors import InputError
from sidelong.session.storage.folder import create_session, read_info
from sidelong.session.storage.reader import Session
from sidelong.session.study import Study

SMALL = ("max_trials=1", "instructions=false", "simulation.sampling_hz=250", "tracker.kind=none")
SETS = [word for pair in (*SMALL, "protocol.seed=1") for word in ("--set", pair)]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """`sidelong run` in an empty folder. The session itself is played in virtual time."""

    def play(plan):
        if not plan.folder_exists:
            create_session(plan.folder, plan.info)
        if plan.info.participant == "stops" and not plan.folder_exists:
            return RunResult("stopped")
        protocol, rig = restore(plan.info)
        with (
            open_devices(rig, VirtualClock(), plan.folder, plan.info.participant) as devices,
            DirectLink(plan.folder, plan.info, 1, devices, False) as link,
        ):
            Runner(make_task(protocol, rig), plan.info.design, plan.folder, 1, devices, link).play()
        return RunResult("finished")

    monkeypatch.setattr(live, "run_task", play)
    monkeypatch.chdir(tmp_path)
    return lambda *words: app(["run", *map(str, words), "--headless", *SETS], standalone_mode=False)


def first(participant, protocol="shift"):
    return protocol, "--rig", "simulated", "--participant", participant, "--study", "study"


def again(participant):
    return "--participant", participant, "--study", "study"


def colour(folder):
    return read_info(Path(folder)).protocol["design"]["target_colour"]


def typing(monkeypatch, *answers):
    """Put someone at the terminal, who gives these answers. Return the questions."""
    left, questions = list(answers), []
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    monkeypatch.setattr("builtins.input", lambda text: questions.append(text) or left.pop(0))
    return questions


def test_sessions_are_numbered_and_the_counterbalancing_follows_the_person(run, capsys):
    run(*first("P03"))
    run(*again("P03"))
    run(*again("P04"))
    run(*again("P05"), "--set", "target_colour=gold")  # against the rule for odd numbers
    run(*again("P05"), "--session", 3)
    found = {path.as_posix(): colour(path) for path in Path("study").glob("sub-*/ses-*")}
    assert found == {
        "study/sub-P03/ses-01": "purple",
        "study/sub-P03/ses-02": "purple",
        "study/sub-P04/ses-01": "gold",
        "study/sub-P05/ses-01": "gold",
        "study/sub-P05/ses-03": "gold",
    }
    assert capsys.readouterr().out.count("Counterbalancing of P03: target_colour = purple.") == 2
    with pytest.raises(InputError, match="looks like another session of 'P03'"):
        run(*again("P03_S2"))
    with pytest.raises(InputError, match=r"Session 1 of P03 is finished.*--session 3 begins"):
        run(*again("P03"), "--session", 1)
    assert Study("study").ids() == ["P03", "P04", "P05"]

    shutil.rmtree("study/sub-P04")  # nothing else remembers them
    app(["info", "study", "--json"], standalone_mode=False)
    sessions = json.loads(capsys.readouterr().out)["sessions"]
    listed = [
        (one["participant"], one["session"], one["trials"], one["finished"]) for one in sessions
    ]
    assert listed == [
        ("P03", 1, 1, True),
        ("P03", 2, 1, True),
        ("P05", 1, 1, True),
        ("P05", 3, 1, True),
    ]


def test_a_session_in_the_wrong_persons_folder_is_named(run, capsys):
    run(*first("01", "flicker"))
    Path("study/sub-01").rename("study/sub-02")
    app(["info", "study"], standalone_mode=False)
    assert "ses-01 was recorded as participant 01" in capsys.readouterr().out


def test_ids_without_a_number_alternate_as_people_arrive(run):
    for name in ("kx", "ab", "zz", "kx"):
        run(*first(name))
    folders = ("kx/ses-01", "ab/ses-01", "zz/ses-01", "kx/ses-02")
    assert [colour(f"study/sub-{one}") for one in folders] == ["purple", "gold", "purple", "purple"]


def test_outside_a_study_an_id_with_two_numbers_gets_a_warning_that_is_stored(run, capsys):
    run("shift", "--rig", "simulated", "--participant", "P03_S2", "--out", "alone")
    warning = "(target_colour = gold) follows the last number in the id P03_S2, which is 2"
    assert warning in capsys.readouterr().out
    assert any(warning in text for text in Session("alone").warnings)


def test_an_unfinished_session_is_resumed_and_never_passed_over_unasked(run):
    with pytest.raises(InputError, match="no session to resume"):
        run(*first("stops", "flicker"), "--resume")
    assert not Path("study").exists()
    run(*first("stops", "flicker"))
    with pytest.raises(InputError, match=r"unfinished.*--resume continues it, and --session 2"):
        run(*again("stops"))
    run(*again("stops"), "--resume")
    assert [one.state for one in Study("study").person("stops").sessions] == ["finished"]


def test_the_decoder_follows_the_person_only_if_asked_and_only_from_the_same_design(run, capsys):
    run(*first("01", "flicker"))
    run(*again("02"))
    run(*again("01"), "--set", "stimuli.top.hz=11", "--set", "stimuli.top.at_deg=[0,5]")
    run(*again("01"), "--set", "study.carry_decoder=true")
    assert read_info(Path("study/sub-01/ses-02")).train == []
    assert read_info(Path("study/sub-01/ses-03")).train == [
        str(Path("study/sub-01/ses-01").resolve())
    ]
    assert "does not learn from" in capsys.readouterr().out


def test_another_persons_training_data_are_named_and_confirmed(run, capsys, monkeypatch):
    run(*first("01", "flicker"))
    theirs, named = ("--train", "study/sub-01"), "another participant's data: 01 in"
    with pytest.raises(InputError, match="not confirmed"):
        run(*again("02"), *theirs)
    assert named in capsys.readouterr().out
    assert not Study("study").person("02").sessions
    run(*again("02"), *theirs, "--yes")
    assert any(named in text for text in Session("study/sub-02/ses-01").warnings)

    alone = ("flicker", "--rig", "simulated", *theirs, "--participant")
    run(*alone, "03", "--out", "script")  # a released script, which nobody can ask
    assert any(named in text for text in Session("script").warnings)
    questions = typing(monkeypatch, "n", "y")
    with pytest.raises(InputError, match="not confirmed"):
        run(*alone, "03", "--out", "asked")
    run(*alone, "03", "--out", "asked")
    run(*alone, "01", "--out", "own")
    assert len(questions) == 2
    assert not any(named in text for text in Session("own").warnings)


def test_fields_are_required_and_the_screening_excludes(run, monkeypatch):
    create_study("study", ["flicker"], "simulated", {"ask": ["photosensitivity", "age"]})
    with pytest.raises(InputError, match=r"--answer photosensitivity=\S+ --answer age="):
        run(*again("01"))
    for options in ((), ("--practice",), ("--rehearse",)):
        with pytest.raises(InputError, match="01 is excluded"):
            run(*again("01"), "--answer", "photosensitivity=Yes", "--yes", *options)
    questions = typing(monkeypatch, "no", "240", "24")
    Path("cap.txt").write_text("Oz 4,5\nO1 7\n", encoding="utf-8")
    run(*again("02"), "--note", "Tired.", "--impedances", "cap.txt")
    assert len(questions) == 3
    record = json.loads(Path("study/sub-02/participant.json").read_text(encoding="utf-8"))
    assert record["answers"] == {"photosensitivity": "no", "age": 24}
    assert record["sessions"]["1"]["notes"] == ["Tired."]
    assert record["sessions"]["1"]["impedances_kohm"] == {"Oz": 4.5, "O1": 7}
    assert [path.parent.name for path in Path("study").glob("*/*-01")] == ["sub-02"]


def test_a_study_keeps_its_own_copy_of_a_protocol_and_its_words(run):
    shutil.copytree(Path(__file__).parents[2] / "examples" / "faces-houses", "lab")
    Path("lab/ours.toml").write_text('based_on = "de"\nkeys.space = "Balken"', encoding="utf-8")
    create_study("study", ["lab/faces-houses.toml"] * 2, "simulated", language="ours")
    for path in Path("lab").glob("*.toml"):
        path.unlink()
    run(*again("01"))
    assert "Balken" in Path("study/sub-01/ses-01/session.json").read_text(encoding="utf-8")
    assert Study("study").settings.protocols == ("protocol.toml", "protocol.toml")
    with pytest.raises(InputError, match="a study already"):
        create_study("study", ["shift"], None)


def test_staircases_go_on_from_the_last_session(run):
    small = ("--set", "staircase.blocks=1", "--set", "staircase.trials_per_contrast=8")
    run(*first("01", "gain"), *small, "--set", "record_eeg=false")
    run(*again("01"), *small, "--set", "record_eeg=false")
    one, two = (Session(f"study/sub-01/ses-0{number}").trials for number in (1, 2))
    assert "staircase" in set(one["phase"]) and set(two["phase"]) == {"main"}
    first_day, second_day = (
        table.filter(like="_decrement").to_numpy().tolist() for table in (one, two)
    )
    assert first_day[0] != first_day[-1] == second_day[0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("shift",), "Missing --rig and --participant and --out"),
        (("--rehearse",), "Missing PROTOCOL"),
        (("shift", "--session", 2), "--session needs --study"),
        ((*first("01"), "--out", "x"), "--out cannot be given with --study"),
        (again("01"), "not a study yet"),
        (first("../01"), "cannot be used"),
        (first("01", "shfit"), "Did you mean 'shift'"),
    ],
)
def test_wrong_arguments_are_explained_and_leave_nothing(run, words, message):
    with pytest.raises(InputError, match=message):
        run(*words)
    assert not [*Path().iterdir()]
