"""A lab's words for trials that are not to be analysed, and its numbers for missing values."""

import re

import lab_files
import numpy as np
import pandas as pd
import pytest

from sidelong.session.config.settings import parse_overrides, read_toml
from sidelong.session.importing.settings import ImportSettings
from sidelong.session.importing.trials.presets import StatedGain, StatedShift
from sidelong.session.importing.trials.table import interpret_table, load_trials
from sidelong.session.storage.trials import is_analysed

SHIFT = {"condition": "shift", "side": "left", "ori_left": 10, "ori_right": 100, "cue_time": 1.5}
GAIN = {"position": 45, "trial": 1, "serial": 1, "attend": "fix", "contrast": 25}


def read(*overrides, **given):
    """Interpret a table with these columns, and with settings as they follow `--set`."""
    columns, usual = (
        (StatedGain.columns, GAIN) if "contrast" in given else (StatedShift.columns, SHIFT)
    )
    settings = ImportSettings(**parse_overrides(overrides, own=ImportSettings)["own"])
    cells = load_trials(pd.DataFrame(usual | given), columns, settings)
    return interpret_table(cells, columns, settings)


def analysed(table):
    return is_analysed(table.rows).tolist()


def remedies(note):
    return [found.rstrip(".") for found in re.findall(r'--set "?([^\s",]+)', note)]


def test_an_import_leaves_out_what_the_table_rules_out(load, tmp_path):
    table = pd.DataFrame(SHIFT | {"onset": [2, 6, 10, -1], "report": [20, 30, -1, 40]})
    table["outcome"], table["phase"] = ["aborted", "hit", "hit", "hit"], ["a", "training", "a", "a"]
    session = load(lab_files.brainvision(tmp_path), table)
    assert session.completed["onset"].tolist() == [10] and session.completed["report"].isna().all()
    assert session.trials["table_outcome"][session.trials["outcome"] == "rejected"].count() == 2
    assert any("'aborted' (1)" in warning for warning in session.info.warnings)


@pytest.mark.parametrize(
    ("column", "word"),
    [("outcome", word) for word in ("aborted", "Excluded", "trial_abort", "fixBreak", "bad")]
    + [("phase", word) for word in ("training", "Practice 2", "warm-up", "Übung", "staircase1")],
)
def test_a_word_that_plainly_rules_a_row_out(column, word):
    usual = "completed" if column == "outcome" else "main"
    table = read(**(given := {column: [word, usual, word]}))
    (note,) = table.notes
    assert analysed(table) == [False, True, False] and f"{word!r} (2)" in note
    setting = re.search(r'--set "?(.*=\w+)', note)[1]
    assert all(analysed(again := read(setting, **given))) and not again.notes


@pytest.mark.parametrize(
    "given",
    [
        {"outcome": ["hit", "correct rejection", "miss"]},
        {"outcome": ["accept", "not aborted", "reject"]},
        {"outcome": [1, 1, 0]},
        {"outcome": ["completed", "completed", None]},
        {"phase": [0, 90, 22.5]},
    ],
)
def test_other_words_are_kept_and_named_and_both_remedies_work(given):
    (note,) = (table := read(**given)).notes
    assert all(analysed(table)) and "(1)" in note
    leave_out, keep = remedies(note)
    assert analysed(mapped := read(leave_out, keep, **given)) == [True, True, False]
    assert not mapped.notes and not read(keep, **given).notes
    ((name, values),) = given.items()
    assert mapped.rows[f"table_{name}"].tolist()[:2] == values[:2]


def test_a_session_of_only_training_is_analysed():
    table = read(phase=["training"] * 2)
    assert all(analysed(table)) and "'training' (2)" in table.notes[0]


@pytest.mark.parametrize(
    "given",
    [
        {"practice": ["yes", "no"]},
        {"is_practice": [True, False]},
        {"Aborted": [1, 0]},
        {"valid": [0, 1]},
        {"bad trial": [1.0, None]},
        {"exclude": ["x", ""]},
        {"block": ["practice", "1"]},
        {"Running[Trial]": ["PracList", "TrialList"]},
    ],
)
def test_a_column_that_marks_rows_is_named_and_both_remedies_work(given):
    (note,) = (table := read(**given)).notes
    assert all(analysed(table)) and next(iter(given)) in note
    for setting, expected in zip(remedies(note), ([False, True], [True, True]), strict=True):
        assert analysed(mapped := read(setting, **given)) == expected and not mapped.notes


def test_ordinary_columns_give_no_warning():
    table = read(
        outcome=["completed", "gaze"],
        phase=["main", "practice"],
        practice=[0, 1],
        cue=["invalid", "valid"],
        correct=[0, 1],
        exclude=[0, 0],
        training_correct=[1, 0],
        experiment=["training_study"] * 2,
    )
    assert not table.notes


def test_a_practice_row_need_not_be_complete():
    table = read(phase=["practice", "main"], side=[None, "left"], onset=[None, 2])
    assert table.rows["outcome"].tolist() == ["rejected", "completed"]


@pytest.mark.parametrize(
    ("column", "values", "is_needed"),
    [
        ("report", [-1, 20, 170], False),
        ("report", [999, -20, 70], False),
        ("report", [-999, -20, 70], False),
        ("report", [-1, -1, -1, -20.5, 70.2, 3.1, -55.9], False),
        ("report", [99, 99, 99, 20.5, 170.2, 3.1, 55.9], False),
        ("response_time", [0, 0.4, 0.6], False),
        ("response_time", [99, 0.4, 0.6], False),
        ("duration", [-1, 3, 3], False),
        ("ori_left", [-1, 20, 170], True),
        ("cue_time", [9999, 1.3, 1.7], True),
        ("cue_time", [-1, 1.3, 1.7], True),
        ("onset", [9999, 9999, 6, 10], True),
        ("contrast", [-99, 25, 50], True),
    ],
)
def test_a_code_for_a_missing_value(column, values, is_needed):
    table, coded = read(**{column: values}), np.equal(values, values[0])
    np.testing.assert_array_equal(table.rows[column], np.where(coded, np.nan, values))
    assert f"'{column}' is {values[0]} in row" in table.notes[0]
    assert analysed(table) == list(~(coded & is_needed))


def test_a_hold_trial_needs_no_cue():
    assert all(analysed(read(cue_time=[-1, 1.5], condition=["hold", "shift"])))


@pytest.mark.parametrize("values", [[-1, -40, 60], [-99, -40, 60], [99, -40, 60]])
def test_a_number_that_may_be_an_angle_is_kept_and_named(values):
    (note,) = (table := read(report=values)).notes
    assert table.rows["report"].tolist() == values
    mapped = read(*remedies(note), report=values)
    assert mapped.rows["report"].isna().tolist() == [True, False, False] and not mapped.notes


def test_the_user_can_say_that_it_is_an_angle():
    table = read(*remedies(read(report=[-1, 20]).notes[0]), report=[-1, 20])
    assert table.rows["report"].tolist() == [-1, 20] and not table.notes


def test_such_numbers_among_their_neighbours_give_no_warning():
    angles = np.arange(180)
    table = read(ori_left=angles - 90, ori_right=angles, report=angles, onset=angles * 9)
    assert not table.notes and table.rows.notna().all(axis=None)


def test_a_settings_file_names_a_missing_value(tmp_path):
    (path := tmp_path / "lab.toml").write_text('[codes]\nreport = { -1 = "" }\n', encoding="utf-8")
    settings, columns = ImportSettings(**read_toml(path)), StatedShift.columns
    cells = load_trials(pd.DataFrame(SHIFT | {"report": [-1.0, -20.5]}), columns, settings)
    assert interpret_table(cells, columns, settings).rows["report"].isna().tolist() == [True, False]


def test_response_times_in_milliseconds_are_named():
    assert "milliseconds" in read(response_time=[420, 999, 650]).notes[0]
