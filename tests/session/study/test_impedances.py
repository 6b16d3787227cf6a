"""Impedances as they are typed and saved."""

import json

import mne
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from sidelong.session.errors import InputError
from sidelong.session.study.impedances import format_impedances, parse_impedances, read_impedances

TWO = {"Fp1": 5.0, "Fp2": 7.5}


@pytest.mark.parametrize(
    "text",
    [
        "Fp1 5, Fp2 7,5 kΩ",
        "fp1=5k; FP2=7.5K.",
        "Fp1 5,Fp2 7.5",
        "Fp1,5,Fp2,7.5",
        "Fp1 - 5 kOhm\r\n\r\nFp2 - 7.5 kOhm\r\n",
        "Fp1\t5\nFp2\t7,5\nCz\t???",
        "Fp1;5\nFp2;7,5",
        'Fp1,5\nFp2,"7,5"',
        "1 Fp1 5\n2 Fp2 7.5",
        "- Fp1: 5\n- Fp2: 7.5\n- Fp1: 5",
        "Impedances: Fp1 5 Fp2 7.5",
        "Participant 3\nBefore the first block\nFp1 5\nFp2 7.5",
        "Fp1 5000 Ω, Fp2 0.0075 MOhm",
        "Fp1 5.000 Ohm, Fp2 7 500 \N{OHM SIGN}",
        "Impedances in Ohm\nFp1 5,000\nFp2 7500",
        "Fp1\tFp2\n5\t7,5",
        "Elektrode;Impedanz (kΩ);Notiz\nFp1;5;neu\nFp2;7,5\nCz;",
        "No.,Channel name,Impedance [Ohm]\n1,Fp1,5000\n2,Fp2,7500",
        "impedance_ohm\tlabel\n5e3\tFp1\n7500\tFp2",
        "name\tx\ty\tz\timpedance\nFp1\t-1\t8\t2\t5\nFp2\t1\t8\t2\t7.5\nCz\t0\t0\t9\tn/a",
        "Impedance [kOhm] at 10:17:02 :\nPhys. Chn.  Name  Value\n1  Fp1  5\n2  Fp2  7.5",
    ],
)
def test_the_ways_of_writing_two_impedances(text):
    assert parse_impedances(text) == TWO


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("Fp1 5000, Fp2 7500", "Fp1 is 5000, which may be in Ω or in kΩ"),
        ("Fp1 800, Fp2 900 Ω", "Fp1 is 800, which may be in Ω"),
        ("Fp1 1,200 kΩ", "decimals or thousands"),
        ("Fp1,7,5", "line 1: cannot read 'Fp1,7,5'"),
        ("name,impedance\nFp1,7,5", "line 2: cannot read"),
        ("Fp1 five\nFp2 7", "line 1: cannot read 'Fp1 five'"),
        ("Fp1 5\nFp2", "line 2: cannot read 'Fp2'"),
        ("Fp1 -5", "cannot read"),
        ("Fp1 <5", "cannot read"),
        ("Fp1 5-10", "cannot read"),
        ("Fp1 5 uV", "cannot read"),
        ("Fp1 07.05.2025", "not a number"),
        ("Fp1 5 7", "cannot read"),
        ("5, 7, 9, 11", "cannot read"),
        ("7,5\n5,2", "cannot read"),
        ("Fp1 5 7 9", "cannot read"),
        ("all were fine", "cannot read"),
        ("Fp1 5\nFP1 6", "line 2: Fp1 has two values"),
        ("name;impedance before;impedance after\nFp1;5;9", "several columns"),
    ],
)
def test_what_is_doubtful_is_refused(text, why):
    with pytest.raises(InputError, match=why):
        parse_impedances(text)


def test_a_real_header_is_read_as_mne_reads_it(data):
    path = data / "formats/brainvision/mne-python/test_old_layout_latin1_software_filter.vhdr"
    theirs = mne.io.read_raw_brainvision(path, verbose="error").impedances
    ours = read_impedances(path)
    assert len(ours) == 29
    assert [*ours.values()] == [each["imp"] for each in theirs.values()]
    assert [name.upper() for name in ours] == [name.upper() for name in theirs]
    with pytest.raises(InputError, match="no measured impedances"):
        read_impedances(data / "formats/brainvision/actichamp/01_header.vhdr")


def test_a_headers_last_measurement_with_its_words_survives_strict_json(tmp_path):
    path = tmp_path / "p.vhdr"
    path.write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Channel Infos]\nCh1=Fp1,,0.1,µV\n"
        "[Comment]\nImpedance [kOhm] at 10:00:00 :\nFp1:   90\n\n"
        "Data/Gnd Electrodes Selected Impedance Measurement Range: 0 - 20 kOhm\n"
        "Impedance [kOhm] at 10:17:02 :\nFp1:   5\n\nFp2:   Out of Range!\nF3:    Disconnected!\n"
        "F4:    ???\nCP 6:  1200\nHEOG+: 0\n17:    3\nRef:   2\nGnd:   1\n\nChannels\n1 Fp1 1\n",
        encoding="cp1252",
    )
    stored = json.loads(json.dumps(read_impedances(path), allow_nan=False))
    expected = {"Fp1": 5, "Fp2": None, "F3": None, "CP 6": 1200, "HEOG+": 0, "17": 3}
    assert stored == expected | {"Ref": 2, "Gnd": 1}


def test_a_workbook(tmp_path):
    book = Workbook()
    for row in (["Cap 56"], [], ["Electrode", "kOhm"], ["Fp1", 5], ["Fp2", 7.5]):
        book.active.append(row)
    book.save(tmp_path / "cap.xlsx")
    assert read_impedances(tmp_path / "cap.xlsx") == TWO


NAMES = st.sampled_from(["Fp1", "Oz", "PO7", "M1", "FCC3h", "E12", "7", "VEOG-", "Gnd", "Ref"])


@given(
    st.dictionaries(NAMES, st.none() | st.integers(0, 9999), min_size=1),
    st.sampled_from([" ", ": ", "=", "\t"]),
    st.sampled_from([", ", "; ", "\n", "\r\n"]),
    st.sampled_from(".,"),
    st.sampled_from(["", "k", " kΩ", " KOhm", " Ohm"]),
)
def test_any_way_of_typing_gives_the_planted_values(tenths, mark, between, decimal, unit):
    def typed(value):
        if value is None:
            return "Out of Range!"
        return (f"{value}00" if unit == " Ohm" else f"{value // 10}{decimal}{value % 10}") + unit

    text = between.join(name + mark + typed(value) for name, value in tenths.items())
    assert parse_impedances(text) == {name: value and value / 10 for name, value in tenths.items()}


@given(st.dictionaries(NAMES | st.just("CP 6"), st.none() | st.floats(1e-9, 1e6)))
def test_what_is_shown_for_editing_is_read_back(impedances):
    assert parse_impedances(format_impedances(impedances)) == impedances


@given(st.text('Fp1z 05.,;:=\t\n"kΩ-?>e\0', max_size=30))
def test_any_text_gives_numbers_or_a_message(text):
    try:
        values = parse_impedances(text).values()
    except InputError:
        return
    assert all(value is None or 0 <= value < float("inf") for value in values)
