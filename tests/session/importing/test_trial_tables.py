"""Trial tables as labs keep them."""

import lab_files
import openpyxl
import pandas as pd
import pytest
from lab_files import SHIFT

from sidelong.session.errors import InputError

CSV = SHIFT.replace("\t", ",")
GERMAN = SHIFT.replace("\t", ";").replace(".", ",")


@pytest.fixture(scope="module")
def header(tmp_path_factory):
    markers = [("Stimulus", "S  1", second) for second in (2.5, 7.252, 12)]
    markers += [("Response", "R  1", 4), ("Stimulus", "S 22", 5)]
    return lab_files.brainvision(tmp_path_factory.mktemp("recording"), markers=markers)


@pytest.fixture
def trials(load, header, tmp_path):
    def trials(text, encoding="utf-8", **options):
        return load(header, lab_files.table(tmp_path, text, "t.csv", encoding), **options).trials

    return trials


def assert_clean(table):
    assert table["onset"].tolist() == [2.5, 7.252, 12]
    assert table["side"].tolist() == ["left", "right", "left"]
    assert table["condition"].tolist() == ["hold", "shift", "shift"]
    assert table["ori_right"].tolist() == [100.5, 120, 50]
    assert table["cue_time"].tolist() == [1.3, 1.65, 1.5]
    assert set(table["outcome"]) == {"completed"} and table["attempt"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_usual_encoding(trials, encoding):
    table = trials(GERMAN.replace("\n", "\r\n"), encoding)
    assert_clean(table)
    assert table["note"][0] == "Müller"


@pytest.mark.parametrize(
    "text",
    [
        CSV,
        SHIFT.replace(".", ",").replace("\n", "\r"),
        "sep=;\n" + GERMAN,
        "Experiment 2, pilot;;;\n\n" + GERMAN.replace("\n", ";;\n;;;;\n"),
        SHIFT.upper().replace("\t", " \t ").replace("CUE_TIME", "Cue Time"),
        SHIFT.replace("\t", "  "),
        CSV.replace(",left,", ",L,").replace(",right,", ", r ,"),
        CSV.replace("onset", "Onset (s)").replace("1.65", '"1,65"').replace("100.5", "100.5°"),
        CSV.replace("\n12", "\n" + CSV.split("\n")[0] + "\n# block 2\n12"),
        CSV.replace("onset", "onset_ms")
        .replace("2.5", "2500")
        .replace("7.252", "7252")
        .replace("\n12", "\n12000"),
    ],
)
def test_each_way_of_saving_gives_the_clean_files_result(trials, text):
    assert_clean(trials(text))


def test_xlsx_with_a_title_and_another_sheet(load, header, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for name in ("Trials", "Copy"):
        sheet = book.create_sheet(name)
        frame = pd.read_csv(lab_files.table(tmp_path), sep="\t").drop(columns="note")
        for row in (["Pilot"], [], list(frame), *frame.to_numpy().tolist()):
            sheet.append(row)
        book.save(tmp_path / f"{name}.xlsx")
    assert_clean(load(header, tmp_path / "Trials.xlsx").trials)
    with pytest.raises(InputError, match=r"table\.sheet"):
        load(header, tmp_path / "Copy.xlsx")
    assert_clean(load(header, tmp_path / "Copy.xlsx", table={"sheet": "copy"}).trials)


PSYCHOPY = """\
cond,cued,ori_left,ori_right,trials.thisN,soa,key.keys,key.rt,dial.response,participant,date,
,,,,,,space,0.81,,007,2024-03-01_10h12.33.120,
1,0,10,100.5,0,1.3,"['a', 'b']","[0.5, 0.9]",[12.5],007,2024-03-01_10h12.33.120,
2,1,30,120,1,1.65,None,,None,007,2024-03-01_10h12.33.120,
,,,,,,space,3.1,,007,2024-03-01_10h12.33.120,
2,0,170,50,2,1.5,['a'],[0.4],44,007,2024-03-01_10h12.33.120,
"""


def test_psychopys_csv_with_the_labs_own_names_and_codes(header, sidelong, tmp_path):
    settings = "[columns]\ncondition = 'Cond'\nside = 'cued'\nreport = 'dial.response'\n"
    settings += "[codes]\ncondition = { 1 = 'hold', 2 = 'shift' }\nside.0 = 'L'\n"
    sidelong(
        *("import", header, "--task", "shift", "--marker", "S 1", "--out", tmp_path / "s"),
        *("--trials", lab_files.table(tmp_path, PSYCHOPY, "p.csv", "utf-8-sig")),
        *("--settings", lab_files.table(tmp_path, settings, "lab.toml")),
        *("--set", "columns.cue_time=soa", "--set", "codes.side.1=right"),
    )
    table = pd.read_csv(tmp_path / "s/trials.tsv", sep="\t", dtype={"participant": str})
    assert_clean(table)
    assert table["report"].fillna(-1).tolist() == [12.5, -1, 44]
    assert table["key.rt"][0] == "[0.5, 0.9]" and table["participant"][0] == "007"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("right,30", "1,30", r"row 3: side is '1'.*codes\.side\.1=left"),
        ("right,30", ",30", "row 3: side is empty"),
        ("1.65", "01.Mai", "row 3: cue_time is '01.Mai'.*into a date"),
        ("1.65", "1650", r"row 3: cue_time is '1650'.*table\.time_unit=ms"),
        ("7.252", "7,252", "row 3: there are 9 cells"),
        ("7.252", '"7,252"', "row 3: onset is '7,252'.*decimals or thousands"),
        ("7.252", "2.5", "row 3: onset is '2.5', as in an earlier row"),
        ("7.252", "inf", "row 3: onset is 'inf', which is not a number"),
        ("\n12,", "\n25,", r"row 4: onset is '25', outside the recording.*table\.outside=skip"),
        ("fine", '"fine', "row 3: a quotation mark is opened and never closed"),
        ("onset", "start", r"no column 'onset'.*--marker NAME.*'S  1' \(3\)"),
        ("note", "SIDE,side", None),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_row_and_cause(trials, old, new, words):
    text = CSV.replace(old, new) if words else CSV.replace("note", "side")
    with pytest.raises(InputError, match=words or "two columns called 'side'"):
        trials(text)


@pytest.mark.parametrize(("unit", "per_s"), [("ms", 1000), ("samples", 250)])
def test_onsets_in_another_unit_are_caught_and_never_guessed(trials, unit, per_s):
    text = CSV
    for onset in (2.5, 7.252, 12):
        text = text.replace(f"\n{onset},", f"\n{round(onset * per_s)},")
    with pytest.raises(InputError, match=rf"row 2.*look like milliseconds.*onset_unit=.*{unit}"):
        trials(text)
    assert_clean(trials(text, table={"onset_unit": unit}))


@pytest.mark.parametrize("marker", ["S  1", "Stimulus/S  1", "s1", "Stimulus/* 1"])
def test_a_marker_is_found_however_it_is_spelled(trials, marker):
    assert_clean(trials(CSV.replace("onset", "psychopy_time"), marker=marker))


@pytest.mark.parametrize(
    ("marker", "words"),
    [
        ("1", "could be 'Response/R  1' or 'Stimulus/S  1'"),
        (["S1", "22"], "occurs 4 times, but .* has 3 rows"),
        ("S 2", r"no marker 'S 2'\. Did you mean 'S 22'"),
    ],
)
def test_markers_that_do_not_match_the_rows_are_refused(trials, marker, words):
    with pytest.raises(InputError, match=words):
        trials(CSV, marker=marker)


def test_a_missing_column_is_noted_but_another_tasks_table_is_refused(load, header, tmp_path):
    path = lab_files.table(tmp_path, SHIFT.replace("ori_left", "ori_l"))
    assert "no column 'ori_left'" in load(header, path).info.warnings[0]
    with pytest.raises(InputError, match="none of the gain task's columns"):
        load(header, path, "gain")


def test_bullseyes_form_attempts_and_a_labs_own_outcome_stays_its_own(trials):
    rows = [(1, 1, 1), (1, 1, 2), (1, 2, 1), (2, 2, 2)]
    text = "onset,block,trial,serial,attend,position,contrast,outcome,phase,run\n"
    text += "".join(
        f"{at + 1},{block},{trial},{serial},Fixation,45,25%,hit,{'test' if at else 'Practice'},9\n"
        for at, (block, trial, serial) in enumerate(rows)
    )
    table = trials(text, task="gain")
    assert table["attempt"].tolist() == [1, 1, 2, 3] and set(table["contrast"]) == {25}
    assert table["phase"].tolist() == ["practice", "main", "main", "main"]
    assert table.iloc[0][["outcome", "table_outcome", "table_run"]].tolist() == [
        "completed",
        "hit",
        9,
    ]


def test_a_data_frame_is_read_and_checked_as_its_file_is(load, header, tmp_path):
    file = lab_files.table(tmp_path)
    table = pd.read_csv(file, sep="\t").rename(columns={"cue_time": "Cue Time"})
    for given in (table.set_axis([7, 7, 9]), table.set_index("onset")):
        pd.testing.assert_frame_equal(load(header, given).trials, load(header, file).trials)
    with pytest.raises(InputError, match="DataFrame, row 2: side is 'up'"):
        load(header, table.assign(side=["left", "up", "left"]))
    with pytest.raises(InputError, match="no rows with trials"):
        load(header, table[:0])
