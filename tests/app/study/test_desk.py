"""What the study window says and allows, from the folders alone."""

import json
import os
import platform
from datetime import datetime

import pytest

from sidelong.session.errors import InputError
from sidelong.study.state import requests
from sidelong.study.state.offers import offer_run
from sidelong.study.state.steps import Action, standing

SCREENED = {"age": "24", "photosensitivity": "no"}


def possible(desk):
    return {action for action, step in desk.steps.items() if step.possible}


def plant_job(study, request, status, output=""):
    """Write the folder that a command leaves behind."""
    folder = study.folder / "logs" / str(len(list(study.folder.glob("logs/*"))))
    folder.mkdir(parents=True)
    record = {"request": request.model_dump(mode="json"), "pid": 1, "computer": platform.node()}
    record["started"] = datetime.now().astimezone().isoformat()
    (folder / "job.json").write_text(json.dumps(record), encoding="utf-8")
    (folder / "output.txt").write_text(output, encoding="utf-8")
    (folder / "status.txt").write_text(str(status), encoding="utf-8")


def test_a_first_visit_is_led_step_by_step(study, look):
    assert look().action == Action.ADD
    study.enter("01", answers={"age": "24"})
    assert look().action == Action.ANSWER
    assert Action.SESSION not in possible(look())
    study.enter("01", answers=SCREENED)
    assert look().action == Action.CHECK

    failure = "fail  EEG  No stream.\n           Press Link.\nsidelong: Failed: EEG."
    plant_job(study, requests.check_rig(study, 1), 2, failure)
    desk = look()
    assert (desk.action, desk.advice.detail) == (Action.CHECK, "EEG: No stream. Press Link.")
    desk.dismiss()
    assert desk.advice.headline.startswith("Next: check the rig")

    plant_job(study, requests.check_rig(study, 1), 0)
    assert look().action == Action.CAP
    study.enter("01", impedances_kohm={"Oz": 5})
    assert look().action == Action.PRACTISE, "the cap was passed over"
    assert Action.SESSION in possible(look())


def test_a_practice_that_was_cut_off_gets_no_tick(study, look, add_session):
    study.enter("01", answers=SCREENED)
    add_session(1, finished=False).rename(study.folder / "sub-01" / "practice-01")
    assert (look().action, look().steps[Action.PRACTISE].state) == (Action.PRACTISE, "failed")
    add_session(1).rename(study.folder / "sub-01" / "practice-02")
    assert (look().action, look().steps[Action.PRACTISE].state) == (Action.SESSION, "done")


def test_nothing_flickers_for_someone_who_is_excluded(study, look):
    study.enter("01", answers={"age": "24", "photosensitivity": "yes"})
    desk = look()
    assert desk.advice.headline == "Do not run participant 01."
    assert not possible(desk) & {Action.PRACTISE, Action.REHEARSE, Action.SESSION}
    assert Action.ANSWER in possible(desk)


def test_sessions_are_resumed_reported_and_done(study, look, add_session):
    study.enter("01", answers=SCREENED)
    add_session(1)
    assert look().action == Action.REPORT
    second = add_session(2, finished=False)
    desk = look()
    assert (standing(desk.snapshot, desk.entry), desk.action) == ("unfinished", Action.SESSION)
    resume, anew = offer_run(desk.snapshot, desk.entry.person, Action.SESSION).choices.values()
    assert resume.arguments[-4:] == ["--session", "2", "--resume", "--yes"]
    assert anew.arguments[-3:] == ["--session", "3", "--yes"]

    report = requests.report(study, desk.entry.person)
    plant_job(study, report, 0)
    (study.folder / report.product).parent.mkdir(parents=True)
    (study.folder / report.product).touch()
    assert look().steps[Action.REPORT].label == "Open the report"
    second.rename(second.with_name("set aside"))
    later = datetime.now().timestamp() + 5
    os.utime(add_session(2) / "trials.tsv", (later, later))
    desk = look()
    assert standing(desk.snapshot, desk.entry) == "done"
    assert desk.steps[Action.REPORT].label == "Make the report", "the old one lacks trials"


def test_a_run_from_elsewhere_blocks_every_start(study, look):
    person = study.enter("01", answers=SCREENED)
    study.enter("02", answers=SCREENED)
    look().choose("02")
    with study.running(person, person.session_folder(1)):
        desk = look()
        assert desk.advice.headline == "Participant 01 is being run."
        assert desk.snapshot.shows_stimuli and not possible(desk)
        with pytest.raises(InputError, match="nothing more was started"):
            desk.start(requests.check_rig(study, 1))
    assert Action.SESSION in possible(look())


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("study.toml", "protocolls = []", "Did you mean 'protocols'?"),
        ("protocol.toml", 'task = "flicke"', "Did you mean 'flicker'?"),
        ("rig.toml", "[display", "is not valid TOML"),
    ],
)
def test_a_broken_file_is_named_until_it_is_mended(study, look, name, text, said):
    study.enter("01", answers=SCREENED)
    path = study.folder / name
    good = path.read_bytes()
    path.write_text(text, encoding="utf-8")
    desk = look()
    assert (desk.advice.editable, desk.action) == (path, None)
    assert said in desk.advice.detail and "01" in desk.snapshot.people
    path.write_bytes(good)
    assert look().action == Action.CHECK


def test_texts_that_a_language_lacks_are_mentioned(study, look):
    assert not look().advice.detail
    (study.folder / "languages" / "fr.toml").write_text('keys.space = "ESPACE"', encoding="utf-8")
    (study.folder / "protocol.toml").write_text('task = "tagging"\nlanguage = "fr"', "utf-8")
    assert "English" in look().advice.detail


def test_folders_made_or_damaged_by_hand_hide_nobody(study, look, add_session):
    (add_session(1) / "session.json").write_text("{", encoding="utf-8")
    (study.folder / "sub-sub-x y").mkdir()
    desk = look()
    desk.choose("01")
    assert list(desk.snapshot.people) == ["01", "sub-x y"]
    assert "session.json is damaged" in look().advice.detail
