"""A study's folder: ids, fields, locks, and the sessions that a path stands for."""

import json
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from sidelong.session.bids.dataset import label
from sidelong.session.errors import InputError
from sidelong.session.study import Study
from sidelong.session.study.ids import checked_id, next_id
from sidelong.session.study.layout import session_folders
from sidelong.session.study.summary import format_study_summary, summarise_study

pytestmark = pytest.mark.windows

SETTINGS = """\
ask = ["age", "handedness"]
[fields.slept]
kind = "number"
unit = "h"
each_session = true
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(SETTINGS, encoding="utf-8")
    return Study(tmp_path)


@pytest.mark.parametrize("typed", ["p03", "P3", "P_03", "P03_S2", "P03-2", "P03_day2", "p03ses02"])
def test_a_second_id_for_one_person_is_refused(typed):
    with pytest.raises(InputError, match="'P03'"):
        checked_id(typed, ["P03"])


def test_ids_of_other_people_are_accepted():
    taken = ["P03", "P1", "G1_S1"]
    for typed in ("P30", "P10", "P031", "C03", "G1_S2", "P03"):
        assert checked_id(typed, taken) == typed
    assert checked_id(" sub-P03 ", taken) == "P03"
    assert [next_id(each) for each in ([], ["P09", "P02"], ["7", "kx"])] == ["01", "P10", "8"]


def test_accepted_ids_never_share_a_folder_or_a_bids_label():
    rng, taken = random.Random(0), []
    for _ in range(600):
        typed = "".join(rng.choices("aAäs01_-", k=rng.randint(1, 4)))
        try:
            taken = [*{*taken, checked_id(typed, taken)}]
        except InputError:
            continue
    assert len(taken) > 50
    assert len({label(one).lower() for one in taken}) == len(taken)
    assert checked_id(next_id(taken), taken) not in taken


def test_answers_are_checked_and_belong_to_the_person_or_the_session(study):
    person = study.enter("01", answers={"age": " 24 years", "slept": "7,5", "handedness": "LEFT"})
    assert study.answers(person, 1) == {"age": 24, "handedness": "left", "slept": 7.5}
    assert study.unanswered(person, 2) == ["slept"]
    for answers in ({"age": "2400"}, {"age": "nan"}, {"handedness": "r"}, {"agee": "3"}):
        with pytest.raises(InputError):
            study.enter("01", answers={"slept": 1, **answers})
    assert study.answers(study.enter("01", answers={"age": ""}), 1) == {
        "handedness": "left",
        "slept": 7.5,
    }


@pytest.mark.parametrize("name", ["name", "first_name", "surname", "date_of_birth", "email"])
def test_no_name_can_be_asked_for(tmp_path, name):
    (tmp_path / "study.toml").write_text(f"[fields.{name}]", encoding="utf-8")
    with pytest.raises(InputError, match="would identify people"):
        Study(tmp_path).enter("01")


def test_notes_from_two_windows_are_all_kept(study):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda n: Study(study.folder).enter("01", note=f"note {n}"), range(4)))
    assert sorted(study.person("01").record.notes) == [f"note {n}" for n in range(4)]


def test_damage_is_named_and_nothing_is_written_over_it(study):
    (study.folder / "sub-01" / "ses-01").mkdir(parents=True)
    (study.folder / "sub-01" / "ses-01" / "session.json").write_text("{", encoding="utf-8")
    (record := study.folder / "sub-01" / "participant.json").write_text("[1", encoding="utf-8")
    with pytest.raises(InputError, match=r"participant\.json is damaged"):
        study.enter("01", note="x")
    assert record.read_text(encoding="utf-8") == "[1"
    summary = json.loads(json.dumps(summarise_study(study.folder)))
    assert [(one["state"], one["finished"]) for one in summary["sessions"]] == [("damaged", False)]
    assert format_study_summary(summary).count("is damaged") == 2
    assert study.person("01").next_number == 2


HOLDER = """\
import os, sys
from sidelong.session.study import Study
study = Study(sys.argv[1])
person = study.person("01")
with study.running(person, person.session_folder(1)):
    print("running", flush=True)
    sys.stdin.read()
    os._exit(1)
"""


def test_one_person_is_run_once_at_a_time_and_a_crash_frees_them(study):
    command, pipe = [sys.executable, "-c", HOLDER, str(study.folder)], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as holder:
        assert holder.stdout.readline() == "running\n"
        person = study.person("01")
        assert person.running == study.folder / "sub-01" / "ses-01"
        with (
            pytest.raises(InputError, match="being run already"),
            study.running(person, person.folder),
        ):
            pass
    with study.running(person, person.session_folder(2)):
        pass
    assert study.person("01").running is None


def test_a_study_stands_for_its_sessions_without_practices_and_rehearsals(tmp_path):
    sessions = ["sub-01/ses-01", "sub-01/ses-02", "sub-02/ses-10"]
    for name in (*sessions, "sub-01/practice-01", "sub-03/rehearsal-01", "pilot", "logs/x"):
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "session.json").touch()
    (tmp_path / "sub-01" / "ses-03").mkdir()

    def found(name):
        return [one.relative_to(tmp_path).as_posix() for one in session_folders([tmp_path / name])]

    assert found("") == found("sub-*") == sessions
    assert found("sub-01") == sessions[:2]
    assert found("sub-01/practice-01") == ["sub-01/practice-01"]
    assert found("nothing") == ["nothing"]
