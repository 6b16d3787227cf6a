"""The data files of PsychoPy and other presentation programs."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sidelong.session.errors import InputError
from sidelong.session.importing.settings import ImportSettings
from sidelong.session.importing.trials.presets import StatedShift
from sidelong.session.importing.trials.table import interpret_table, load_trials
from sidelong.session.storage.trials import read_trials
from sidelong.session.tables.table import load_table, write_table

TRIAL = {"condition": "hold", "side": "left", "ori_left": 10, "ori_right": 100, "cue_time": 1.5}


def wide_text(entries, delimiter=","):
    """Write rows as `ExperimentHandler.saveAsWideText` of PsychoPy 2026.2 does."""
    names = list(dict.fromkeys(name for entry in entries for name in entry))
    rows = [names, *([str(entry.get(name, "")) for name in names] for entry in entries)]
    quoted = [[f'"{cell}"' if {",", "\n"} & set(cell) else cell for cell in row] for row in rows]
    return "\ufeff" + "".join(delimiter.join(row) + delimiter + "\n" for row in quoted)


def loop(texts):
    """A trial for each text, which stands between quoted cells and before a number."""
    return [
        TRIAL | {"pos": (1, 2), "text": text, "mouse.x": np.arange(30) / 7, "trials.thisN": number}
        | {"notes": ""}
        for number, text in enumerate(texts)
    ]  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (path := tmp_path / "data.csv").write_bytes(text.encode(encoding))
        chosen, columns = ImportSettings(**options), StatedShift.columns
        return interpret_table(load_trials(path, columns, chosen), columns, chosen)

    return read


def test_the_case_of_numpys_numbers_in_lists(case):
    session = case("psychopy_np_float64", "rec.vhdr", task="shift", marker="S1")
    assert session.trials["report"].tolist() == [12.5 + number for number in range(8)]


def test_the_case_of_quotation_marks_that_swallowed_rows(case):
    trials = case("psychopy_quote_swallows_rows", "rec.vhdr").completed
    assert trials["onset"].tolist() == list(range(2, 31, 4))
    assert trials["note"].dropna().tolist() == ['"flickery', 'too bright"']


@pytest.mark.parametrize("delimiter", ",;\t")
def test_typed_text_stays_in_its_cell(read, delimiter):
    texts = ['"flickery', 'say "hi"', 'a "no", twice', '5" wide', 'bright"', '"a", "b"', 'x\n"y"']
    texts += ["a, b", "one\n\ntwo", "1,2,3", "(sic", "a; b, c"]
    table = read(wide_text(loop(texts), delimiter))
    assert table.rows["text"].tolist() == texts and not table.notes
    assert table.rows["trials.thisN"].tolist() == list(range(len(texts)))


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.text('a ,;"\n[]', max_size=5), min_size=2, max_size=4), st.sampled_from(",;"))
def test_no_text_loses_or_shifts_a_row_in_silence(tmp_path_factory, texts, delimiter):
    path = tmp_path_factory.getbasetemp() / "typed.csv"
    path.write_text(wide_text(loop(texts), delimiter), encoding="utf-8")
    try:
        table = load_table(path, TRIAL)
    except InputError as error:
        assert ", row " in str(error)
    else:
        assert table.notes or table.cells["trials.thisN"].tolist() == [*"0123"[: len(texts)]]


@pytest.mark.parametrize("delimiter", ";\t")
def test_an_unquoted_delimiter_is_refused_although_the_last_cell_is_empty(read, delimiter):
    with pytest.raises(InputError, match=r"row 2: there are 12 cells.*PsychoPy has not quoted"):
        read(text := wide_text(loop([f"a{delimiter}b", "c"]), delimiter))
    quoted = text.replace(f"a{delimiter}b", f'"a{delimiter}b"')
    assert read(quoted).rows["trials.thisN"].tolist() == [0, 1]


def test_a_text_that_can_be_split_in_two_ways_is_named(read):
    entries = [
        TRIAL | {"a": a, "n": 1, "b": "(1, 2)", "c": c} for a, c in (("", ""), (' ",', ' ""'))
    ]
    assert "row 3: the cells do not plainly match" in read(wide_text(entries)).notes[0]


def test_a_shifted_row_of_any_other_table_is_named(read):
    text = "side,cue_time,report,note\nleft,1.5,20,\nleft,1,5,20,\nleft,1.5,20,\n"
    assert "row 3: the cells do not plainly match" in read(text).notes[0]


def test_rows_that_a_spreadsheet_saved_inside_a_cell_are_named(read):
    swallowed = "flickery,\nleft,hold,1.5,,\nright,hold,1.5,too bright"
    prose = "tired, slow,\nbored, cold, hungry, and late"
    for note, is_named in (swallowed, True), (prose, False):
        rows = [["side", "condition", "cue_time", "note"], ["left", "hold", 1.5, note]]
        csv.writer(text := io.StringIO(), delimiter=";").writerows(rows)
        table = read(text.getvalue())
        assert table.rows["note"].tolist() == [note]
        assert ("row 2: a cell spans several lines" in table.notes[0]) == is_named


def test_a_stray_quotation_mark_is_not_closed_by_another_rows_cell(read):
    with pytest.raises(InputError, match="row 2: a quotation mark is opened and never closed"):
        read('side,note\nleft,"dim\nright,"a, b"\n')


def test_rows_that_a_spreadsheet_took_for_one_cell_each(read):
    rows = read('side,pos,report\n"left,""(1, 2)"",20"\nright,,30\n').rows
    assert rows["report"].tolist() == [20, 30] and rows["pos"].iloc[0] == "(1, 2)"


def test_a_long_path_of_the_mouse(read):
    assert len(read(wide_text([TRIAL | {"mouse.x": [0.123456789] * 20_000}])).rows) == 1


def test_each_way_of_printing_one_value_or_none(read):
    cells = ["np.float64(20.5)", "[20.5]", "(20.5,)", "['20.5']", "[array([20.5])]", '["20.5"]']
    cells += ["array([20.5], dtype=float32)", "None", "[]", "[None]", "--", "[np.float64(nan)]"]
    sides = ["['left']", "np.str_('left')", "[np.str_('l')]"] * 4
    entries = [TRIAL | {"report": a, "side": b} for a, b in zip(cells, sides, strict=True)]
    rows = read(wide_text(entries)).rows
    np.testing.assert_array_equal(rows["report"], [20.5] * 7 + [np.nan] * 5)
    assert set(rows["side"]) == {"left"}


@pytest.mark.parametrize("cell", ["[1,5]", "[np.float64(1.0), np.float64(5.0)]", "[1. 5.]"])
def test_two_values_are_not_one_number(read, cell):
    with pytest.raises(InputError, match=r"row 2: report is .* several values"):
        read(wide_text([TRIAL | {"report": cell}]))


def test_answers_become_numbers_and_lists_of_times_stay_lists(read):
    entries = [
        TRIAL | {"key.rt": "[np.float64(0.5)]", "key_rt": 7, "press_times": "[np.float64(0.5)]"},
        TRIAL | {"key.rt": None, "key_rt": 7, "press_times": np.array([1.0, 2.5])},
    ]
    rows = read(wide_text(entries), columns={"response_time": "key.rt"}).rows
    np.testing.assert_array_equal(rows["response_time"], [0.5, np.nan])
    assert rows["press_times"].tolist() == ["[0.5]", "[1.0, 2.5]"]


def test_instructions_practice_and_the_ends_of_blocks_are_not_analysed(read):
    entries = [{"go.keys": "space"}, TRIAL | {"practice.thisN": 0}]
    for block, side in enumerate(("left", "right")):
        outer = {"blocks.thisN": block, "side": side}
        entries += [TRIAL | outer | {"trials.thisN": number} for number in range(2)] + [outer]
    table = read(text := wide_text(entries))
    assert table.rows["phase"].to_dict() == {3: "practice"} | dict.fromkeys((4, 5, 7, 8), "main")
    assert "Rows 2, 6, 9 describe no trial" in table.notes[0]
    assert '"codes.practice_thisN.*=main"' in table.notes[1]
    assert set(read(text, codes={"practice_thisn": {"*": "main"}}).rows["phase"]) == {"main"}


def test_a_column_that_is_written_twice(read):
    assert read("side,cue_time,side,\nleft,1.5,left,\n").rows["side"].tolist() == ["left"]


def test_trial_handlers_lists_are_not_quoted(read):
    header = "TrialNumber,side,pos,ran,order,x,report\n"
    text = header + "1,left,(1, 2),1.0,0.0,[0. 1.\n 2.],20.5\n2,right,(1, 2),1.0,1.0,[0.],--\n"
    rows = read(text).rows
    assert rows["pos"].tolist() == ["(1, 2)"] * 2 and rows["report"].iloc[0] == 20.5
    with pytest.raises(InputError, match=r"row 2.*line break"):
        read(header + "1,left,0,1.0,0.0,two\nlines,20.5\n")


def test_a_summary_is_read_only_if_each_row_is_one_trial(read, tmp_path):
    footer = "\nextraInfo\nparticipant,007\n"
    text = "side,n,rt_raw,order\nleft,1.0,0.5,1.0\nright,1.0,0.6,0.0\n" + footer
    assert read(text).rows["side"].tolist() == ["right", "left"]
    with pytest.raises(InputError, match="summary of a loop"):
        read("side,n,rt_raw,,order,\nleft,2.0,0.5, 0.6,0.0, 1.0\n" + footer)
    stored = {"onset": [1], "n": [2], "rt_raw": [0.5], "order": [0], "outcome": ["completed"]}
    write_table(tmp_path / "trials.tsv", pd.DataFrame(stored))
    assert len(read_trials(tmp_path / "trials.tsv")) == 1


@pytest.mark.parametrize(
    ("text", "encoding", "side"),
    [
        ('side,keys,report\n"[""left""]","[""a"",""b""]",20\nright,,undefined\n', "utf-8", "side"),
        ('"report","side"\n"20","left"\n"None","right"\n', "utf-8", "side"),
        ("side,report,note\nleft,20,<missing>\nright,NaN,<undefined>\n", "utf-8", "side"),
        ("C:\\a.edat3\nCue[Trial]\treport\nleft\t20\nright\tNULL\n", "utf-16", "Cue[Trial]"),
    ],
    ids=["Pavlovia", "OpenSesame", "writetable", "E-DataAid"],
)
def test_other_programs_tables(read, text, encoding, side):
    rows = read(text, encoding, columns={"side": side}).rows
    assert rows["side"].tolist() == ["left", "right"]
    np.testing.assert_array_equal(rows["report"], [20, np.nan])


def test_e_primes_log_is_named(read):
    with pytest.raises(InputError, match="E-DataAid"):
        read("*** Header Start ***\nVersionPersist: 1\n*** Header End ***\n", "utf-16")


@pytest.mark.parametrize(
    ("delimiter", "texts"),
    [(";", [("", ""), (" a", '"['), ('"11\n"', '"')]), (",", [("", ""), ('[1" ,', ',"1;')])],
)
def test_stray_quotes_that_happen_to_pair_up_are_not_misread_in_silence(tmp_path, delimiter, texts):
    entries = [
        {"side": "left", "t": before, "x": n, "u": after, "trials.thisN": n, "notes": ""}
        for n, (before, after) in enumerate(texts)
    ]
    (path := tmp_path / "data.csv").write_text(wide_text(entries, delimiter), "utf-8")
    table = load_table(path, ["side"])
    assert table.notes or table.cells["x"].tolist() == [str(n) for n in range(len(texts))]
