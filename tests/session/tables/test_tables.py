"""Tables out and in again, and a session's own `trials.tsv`."""

import csv
import io
import re
import tempfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidelong.session.errors import InputError
from sidelong.session.storage.trials import append_trials, read_trials
from sidelong.session.tables.table import format_cell, load_table, write_table


def read_table(path, expected=()):
    return load_table(path, expected).to_data_frame().reset_index(drop=True)


TEXT = st.text(st.sampled_from("=+-@'\",;\t\n\r a1(ü"), min_size=1)


@given(
    st.lists(
        st.tuples(TEXT, st.floats(-1e9, 1e9), st.integers(-(10**9), 10**9), st.booleans()),
        min_size=1,
    )
)
def test_a_table_survives_and_holds_no_formula_however_it_is_split(rows):
    rows = [("=x", 0.5, 1, True), *rows]
    table = pd.DataFrame(rows, columns=["=note", "value", "count", "flag"])
    with tempfile.TemporaryDirectory() as folder:
        write_table(path := Path(folder) / "t.tsv", table)
        back, text = read_table(path), path.read_text(encoding="utf-8")
    expected = [re.sub(r"\s", " ", note).strip() for note in table["=note"]]
    assert back["=note"].fillna("").tolist() == expected
    pd.testing.assert_frame_equal(back.iloc[:, 1:], table.iloc[:, 1:], atol=1e-9)
    for delimiter in "\t,;":
        for row in csv.reader(io.StringIO(text), delimiter=delimiter):
            for first in (item.split("\t")[0] for item in row):
                assert not first.startswith(("=", "@", "+(", "-(", "+a", "-a"))


def test_values_are_formatted_as_cells():
    values = [None, float("nan"), -1.5, 3e-12, "-2", "-2+3", [0.5, -1], ""]
    assert list(map(format_cell, values)) == [
        "n/a",
        "n/a",
        "-1.5",
        "3e-12",
        "-2",
        "'-2+3",
        "[0.5, -1]",
        "n/a",
    ]


@given(st.binary(max_size=200) | st.text('ab1.,;\t"\n\r sep=', max_size=60).map(str.encode))
def test_any_bytes_give_a_table_or_a_refusal(data):
    with tempfile.TemporaryDirectory() as folder, suppress(InputError):
        (path := Path(folder) / "t.csv").write_bytes(data)
        assert read_table(path, ["a"]).columns.is_unique


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("a;b\n1,234;5", "", 1.234),
        ("a\tb\n1,234\t0,5", "", 1.234),
        ("a,b\n1.234,5", "", 1.234),
        ("a;b\n1.234,5;5", "", 1234.5),
        ('a,b\n"1,234.5",5', "", 1234.5),
        ("a;b\n1 234,5;5", "", 1234.5),
        ("a\tb\n1,234\t5", ".", 1234),
        ("a;b\n1.234;0,5", ",", 1234),
        ("a\tb\n1,234\t5", "", None),
        ("a;b\n1.234;0,5", "", None),
    ],
)
def test_a_decimal_mark_is_never_guessed(tmp_path, text, decimal, expected):
    (tmp_path / "t").write_text(text, encoding="utf-8")
    table = load_table(tmp_path / "t", ["a"], decimal=decimal)
    if expected is None:
        with pytest.raises(InputError, match=r"row 2.*table\.decimal"):
            table.numbers("a")
    else:
        assert table.numbers("a").tolist() == [expected]


def test_a_code_page_is_named_when_it_was_guessed_and_can_be_given(tmp_path):
    (tmp_path / "t").write_bytes("a,b\n1,Łódź".encode("cp1250"))
    assert "row 2" in load_table(tmp_path / "t").notes[0]
    table = load_table(tmp_path / "t", encoding="cp1250")
    assert table.cells["b"].tolist() == ["Łódź"] and not table.notes
    (tmp_path / "t").write_bytes("a,b\n1,Mu\u0308ller Nérö Zo".encode() + b"\xeb\n")
    assert load_table(tmp_path / "t").cells["b"].tolist() == ["Müller Nérö Zoë"]


COLUMNS = ["side", "presses"]


def attempt(number, size=2):
    row = {"onset": number * 4.125, "attempt": number, "phase": "main", "side": "ü", "run": 1}
    return [{**row, "presses": [0.5, 1.25], "onset_lsl": 9.5, "outcome": "completed"}] * size


def written(path, *numbers):
    for number in numbers:
        append_trials(path, COLUMNS, attempt(number))
    return path


def test_a_row_cut_short_loses_only_its_attempt_and_spoils_no_later_one(tmp_path):
    first = len(written(tmp_path / "first.tsv", 1).read_bytes())
    whole = written(tmp_path / "whole.tsv", 1, 2).read_bytes()
    expected = read_trials(written(tmp_path / "expected.tsv", 1, 3))
    for size in range(first + 1, len(whole) - 1, 2):
        if b"completed" not in whole[size - 10 : size]:
            (path := tmp_path / f"{size}.tsv").write_bytes(whole[:size] + bytes(size % 3))
            pd.testing.assert_frame_equal(read_trials(written(path, 3)), expected)
    (tmp_path / "header.tsv").write_bytes(whole[:20])
    assert read_trials(written(tmp_path / "header.tsv", 3))["attempt"].tolist() == [3, 3]


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16", "quoting": csv.QUOTE_ALL},
        {"sep": "\t", "decimal": ","},
        {"sep": ",", "encoding": "utf-8-sig"},
    ],
)
def test_saved_again_by_a_spreadsheet_it_opens_and_a_resumed_run_appends(tmp_path, options):
    path = written(tmp_path / "trials.tsv", 1, 2)
    pd.read_csv(path, sep="\t").assign(comment="sleepy").to_csv(path, index=False, **options)
    saved = path.read_bytes()
    table = read_trials(written(path, 3, 4))
    expected = read_trials(written(tmp_path / "expected.tsv", 1, 2, 3, 4))
    pd.testing.assert_frame_equal(table.drop(columns="comment"), expected)
    assert table["comment"].count() == 4
    assert [file.read_bytes() for file in tmp_path.glob("trials-before-*")] == [saved]


def test_a_rewrite_that_fails_leaves_no_copy_however_often_it_is_tried(tmp_path, monkeypatch):
    path = written(tmp_path / "trials.tsv", 1)
    path.write_bytes(saved := path.read_bytes().replace(b"\n", b"\r\n"))

    def locked(*_):
        raise PermissionError

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(PermissionError):
        written(path, 2)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == saved


def test_edited_case_changes_nothing_and_a_number_turned_date_is_refused(tmp_path):
    path = written(tmp_path / "trials.tsv", 1, 2)
    clean, text = read_trials(path), path.read_text(encoding="utf-8")
    path.write_text(text.upper().replace("_", " "), encoding="utf-8")
    pd.testing.assert_frame_equal(read_trials(path), clean)
    path.write_text(text.replace("9.5", "09.Mai"), encoding="utf-8")
    with pytest.raises(InputError, match=r"row 2: onset_lsl is '09\.Mai'"):
        read_trials(path)


def test_an_edited_outcome_is_refused_not_dropped(tmp_path):
    path = written(tmp_path / "trials.tsv", 1, 2)
    path.write_bytes(path.read_bytes().replace(b"completed", b"bad", 1))
    with pytest.raises(InputError, match="row 2: outcome is 'bad'"):
        read_trials(path)
