"""Samples in CSV, laid out as the programs that labs use write them."""

import numpy as np
import pandas as pd
import pytest
from stamped_files import ONSETS, SPIKES_UV, samples, spikes_at_onsets

from sidelong.session.errors import InputError

ROWS = np.arange(2000)
SECONDS, UNIX = ROWS / 250, 1.7e9 + ROWS / 250
O1, OZ = samples()[ROWS].T
CODES = np.isin(SECONDS, ONSETS).astype(int)
DATES = pd.to_datetime(1_700_000_000_000 + 4 * ROWS, unit="ms").strftime("%Y-%m-%d %H:%M:%S.%f")
PLAIN = {"timestamps": UNIX, "O1": O1, "Oz": OZ, "Marker0": CODES}


def text(columns, **options):
    return pd.DataFrame(columns).to_csv(**{"index": False, "lineterminator": "\n", **options})


def mind_monitor():
    columns = {"TimeStamp": DATES, "Delta_O1": 0.5, "RAW_O1": O1, "RAW_Oz": OZ, "HSI_O1": 1}
    lines = text({**columns, "Elements": ""}).splitlines()
    for row in (1500, 500):
        lines.insert(row + 1, f"{DATES[row]},,,,,1")
    lines.insert(1, f"{DATES[0]},,,,,/muse/event/connected Muse-1")
    return "\n".join(lines)


OPENBCI = {"Sample Index": ROWS % 256, "O1": O1, "Oz": OZ, "Accel Channel 0": 0.1, "Other": 192}
OPENBCI |= {"Timestamp": UNIX, "Marker Channel": CODES * 1.0, "Timestamp (Formatted)": DATES}
EMOTIV = {"Timestamp": UNIX, "OriginalTimestamp": UNIX, "EEG.Counter": ROWS % 128}
EMOTIV |= {"EEG.Interpolated": 0, "EEG.O1": O1, "EEG.Oz": OZ, "MarkerIndex": CODES.cumsum() * CODES}
EMOTIV |= {"MarkerValueInt": np.where(CODES, 1, np.nan), "CQ.O1": 4}
EMOTIV |= {"POW.O1.Theta": np.where(ROWS % 16, np.nan, 2.5)}
OPENVIBE = pd.DataFrame({"Time:250Hz": SECONDS, "Epoch": ROWS // 32, "O1": O1, "Oz": OZ})
OPENVIBE = OPENVIBE.assign(**{"Event Id": "", "Event Date": "", "Event Duration": ""})
OPENVIBE.iloc[[480, 1472], 4:] = [["9:1", "1.95:2", "0:1"], ["1", "6", "1"]]
LAYOUTS = {
    "OpenViBE": text(OPENVIBE),
    "labels": text({"time": SECONDS, "O1": O1, "Oz": OZ, "trial": 3, "label": CODES}),
    "OpenBCI": "%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\n" + text(OPENBCI).replace(",", ", "),
    "EmotivPRO": "title:a, start timestamp:1.5, sampling rate:eeg_250;mot_32\n" + text(EMOTIV),
    "Mind Monitor": mind_monitor(),
    "pandas' index": text(PLAIN, index=True),
    "MNE": text({"time": SECONDS, "O1": O1, "Oz": OZ, "STI 014": CODES * 1.0}, index=True),
    "milliseconds": text({**PLAIN, "timestamps": UNIX * 1000}),
    "units": text({"Time (ms)": ROWS * 4, "O1 [mV]": O1 / 1e3, "Oz_mV": OZ / 1e3, "Event": CODES}),
    "decimal commas": text(PLAIN, sep=";", decimal=","),
    "numpy's header": "# " + text(PLAIN),
    "cut short": text(PLAIN) + "17000",
    "held and text": text(
        {**PLAIN, "Marker0": np.where(np.convolve(CODES, [1] * 9)[ROWS], "S1", "")}
    ),
    "jump back": text({**PLAIN, "timestamps": UNIX - 3 * (ROWS > 900)}),
    "zero stamp": text({**PLAIN, "timestamps": UNIX * (ROWS != 900)}),
    "rows twice": text(pd.DataFrame(PLAIN).iloc[np.r_[:505, 493:2000]]),
}


@pytest.fixture
def imported(load, tmp_path):
    def imported(content, name="a.csv", **settings):
        (tmp_path / name).write_text(content, encoding="utf-8")
        table = pd.DataFrame({"duration": 1, "attended_hz": [10, 15]})
        return load(tmp_path / name, table, "tagging", marker="1", eeg=settings)

    return imported


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_eeg_and_trials(imported, layout):
    session = imported(LAYOUTS[layout], "a.txt" if layout == "OpenBCI" else "a.csv")
    assert session.layout.named("eeg") == ["O1", "Oz"] and session.layout.sampling_hz == 250
    assert session.completed["onset"].tolist() == [2, 6]
    np.testing.assert_allclose(session.eeg(), [O1, OZ], atol=1e-4)


def test_a_counter_shows_the_losses_of_a_file_without_stamps(imported):
    unicorn = pd.DataFrame({"O1": O1, "Oz": OZ, "Counter": ROWS + 77, "Trigger": CODES})
    content = text(unicorn.drop(range(1000, 1250)))
    with pytest.raises(InputError, match=r"no column 'timestamps'.*eeg\.sampling_hz"):
        imported(content)
    session = imported(content, sampling_hz=250)
    assert session.gaps == [(4, 1)] and spikes_at_onsets(session) == SPIKES_UV[:2].tolist()


def test_numbered_rows_do_not_hide_a_gap_in_the_stamps(imported):
    rows = pd.DataFrame(PLAIN).drop(range(900, 1400)).assign(sample=range(1500))
    assert imported(text(rows)).gaps == [(3.6, 2)]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text(PLAIN, header=False, sep="\t"), "no line that names its columns"),
        ("%OpenBCI Raw EEG Data\n%\n" + text(PLAIN, header=False), "no line that names"),
        (text(PLAIN).replace(",Oz,Marker0", ""), "row 2: column 3 has a value, but no name"),
        (text({**PLAIN, "timestamps": ROWS}), "are 1 apart, or 1 Hz"),
        (text({**PLAIN, "timestamps": "05:09.3"}), "A spreadsheet may have changed it"),
        (text({**PLAIN, "condition": "a", "epoch": 0}), "MNE's epochs"),
        ("%Sample Rate = 250 Hz\n" + text(pd.DataFrame(PLAIN)[::-1]), "run backwards throughout"),
    ],
    ids=range(7),
)
def test_an_ambiguous_file_is_refused_with_the_cause(imported, content, words):
    with pytest.raises(InputError, match=words):
        imported(content)


def test_a_marker_column_without_a_name(case):
    session = case("csv_headerless_marker", "rec.csv", marker="1")
    assert spikes_at_onsets(session) == [200] * 8
    assert "Column 10 has no name, and was read as markers." in session.info.warnings
