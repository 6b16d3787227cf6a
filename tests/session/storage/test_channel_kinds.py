"""What a channel is and which unit it has, by what makers and data sets write."""

import re

import mne
import pytest

from sidelong.session.config.rig import EegSettings, RigSettings
from sidelong.session.errors import InputError
from sidelong.session.storage.channel_kinds import is_site, judge_channels
from sidelong.session.storage.channels import EegChannels, with_judged_types
from sidelong.session.storage.folder import SessionInfo
from sidelong.session.storage.streams import Channel, StreamSpec
from sidelong.session.storage.units import is_other_quantity, is_stated, microvolts_per

CAP = [Channel(label, "EEG", "uV") for label in ("Fz", "Cz", "Pz", "Oz", "O1", "O2", "P3", "P4")]
NAMES = {
    "eeg": """T7|Iz|PO9|Cb1|CB2|Nz|I1|Oz-A1|EEG Fpz-Cz|EEG OZ-REF|Fp1-F7|C3:M2|FP1-G2|Fc5.|T3|P07
        |M1|A2|LM|RMAST|left mastoid|EEG.AF3|FCC5h|Sp1|T1|Vertex Reference|O2-LE|POL Oz|F3/A2
        |C3M2|O2_A1|Fpz_Cz|OL|OR|PL""",
    "eog": """HEO|VEO|VEOU|HEOG|hEOG-L|LOC|ROC-A1|LO1|IO1|SO1|IO|LHEOG|EOG left|EOG(L)|E1-M2|EEG LOC
        |VEOG_lower|HEOL|LHE|EEG ROC-REF|LeftEye|L_canthus|EOGv|HL 1|Leog""",
    "aux": """ECG|EKG1|ECG II|EMG submental|Chin1-Chin2|Resp oro-nasal|SpO2|SaO2|SPO2|Pulse|Pleth|HR
        |Temp rectal|GSR1|Erg1|EDA|AccX|ACC32|Accelerometer X|GYROX|Gyroscope Z|MOT.Q0|AUX_1|AUX 3
        |Photodiode|PhotoSensor|Photic-REF|Audio|StimTrak|Counter|Packet Counter|Sample Index
        |Timestamp|TIME_STAMP_s|Interpolate|INTERPOLATED|Battery Level|Validation Indicator|RAW_CQ
        |CQ_AF3|Fp1_impedance|Oz-Imp|POW.AF3.Theta|MarkerIndex|EXG1|EXG8|Airflow|Thorax|ABD|Snore
        |POL DC01|BIP1|Light|Sound|EEG EKG1-REF|Leg/L|Body position|MKR+|lsl_timestamp|PPG
        |Epoch|trial_no|ERG""",
    "trigger": """HardwareMarker|MARKER_HARDWARE|Event|TRG|STI 014|STI101|DIN|DIN1|Status|TRIGGER
        |Trigger Event|Marker0|Event marker|Marker Channel|DTRIG|TTL|stim""",
}
UNITS = {
    1.0: """uv|UV|µV|\u03bcV|ÂµV|Î¼V|\ufffdV|?V|\x83\xcaV|æV|microVolt|Microvolts
        |micro volts|micro-V|10^-6 V|10⁻⁶ V|1e-6V|1E-06 V|[uV]|(µV)|uV\x00|muV|&micro;V
        |-6|-6 (FIFF_UNITM_MU)""",
    0.1: "0.1 uV|0,1 µV|100 nV|1e-7 V",
    1e3: "mV|MV|millivolts|-3",
    1e-3: "nV|nanovolt|-9",
    1e6: "V|v|Volts|0",
}


def each(text):
    return [word.strip(" \n") for word in text.split("|")]


def kinds(*channels):
    return [verdict.kind for verdict in judge_channels(channels)]


@pytest.mark.parametrize("kind", NAMES)
@pytest.mark.parametrize("declared", ["EEG", ""])
def test_usual_names_leave_no_doubt(kind, declared):
    names = each(NAMES[kind])
    found = {name: judge_channels([*CAP, Channel(name, declared, "uV")])[-1] for name in names}
    assert {name: one for name, one in found.items() if one != (kind, False)} == {}
    assert [name for name in names if is_site(name) != (kind == "eeg")] == []


@pytest.mark.parametrize(
    "montage", ["colin27_1005", "biosemi256", "GSN-HydroCel-129", "easycap-M10", "mgh70"]
)
def test_no_electrode_of_a_real_cap_is_lost(montage):
    names = mne.channels.make_standard_montage(montage).ch_names
    for spell in (str, str.upper, "EEG {}-Ref".format):
        assert set(kinds(*(Channel(spell(name)) for name in names))) == {"eeg"}
    assert montage != "colin27_1005" or all(map(is_site, names))


def test_some_names_depend_on_the_other_channels():
    exg = [Channel(f"EXG Channel {number}") for number in range(8)]
    assert kinds(*exg, Channel("Something")) == ["eeg"] * 9
    assert kinds(*CAP, Channel("E1"), Channel("E2"))[-2:] == ["eog", "eog"]
    assert kinds(Channel("Cz"), Channel("E1"), Channel("E2"), Channel("E3")) == ["eeg"] * 4
    assert kinds(*CAP, Channel("HL"), Channel("HR"))[-2:] == ["eog", "eog"]
    for names in (
        "PL PR",
        "ELG ERG",
        "X",
        "Az Bz",
        "REF " + " ".join(f"ExG{n}" for n in range(32)),
    ):
        assert set(kinds(Channel("Cz"), *map(Channel, names.split()))) == {"eeg"}
    assert kinds(*CAP, *map(Channel, ("PR", "X", "Y", "Z")))[-4:] == ["aux"] * 4
    assert kinds(*CAP, Channel("7", "EEG", "counts"))[-1] == "aux"
    assert judge_channels([*CAP, Channel("POz AUX")])[-1] == ("aux", True)
    assert kinds(Channel("7", "EEG", "counts")) == ["eeg"]


@pytest.mark.parametrize(
    ("declared", "unit", "kind"),
    [
        ("ExG", "uV", "eeg"),
        ("n/a", "n/a", "eeg"),
        ("HEOG", "uV", "eog"),
        ("TRIG", "", "trigger"),
        ("MISC", "uV", "aux"),
        ("ecg", "0", "aux"),
        ("EEG", "%", "aux"),
        ("EEG", "kOhm", "aux"),
    ],
)
def test_a_type_or_unit_decides_where_the_name_does_not(declared, unit, kind):
    assert kinds(Channel("ch1", declared, unit)) == [kind]


@pytest.mark.parametrize("factor", UNITS)
def test_a_voltage_is_read_in_any_spelling(factor):
    units = each(UNITS[factor])
    assert {u: microvolts_per(u) for u in units} == pytest.approx(dict.fromkeys(units, factor))
    assert not any(map(is_other_quantity, units))


def test_other_units_are_no_voltage():
    unstated, arbitrary = ["", "n/a", "N/A", "unknown"], ["counts", "a.u.", "ADC", "1", "0 V"]
    others = ["%", "bpm", "µS", "°C", "degC", "m/s^2", "g", "seconds", "kΩ", "uV^2", "V/m", "fT"]
    for unit in (*unstated, *arbitrary, *others):
        found = microvolts_per(unit), is_stated(unit), is_other_quantity(unit)
        assert found == (None, unit not in unstated, unit in others), unit


def stream(labels, declared="EEG", unit="uV"):
    return StreamSpec("amp", "EEG", tuple(Channel(n, declared, unit) for n in labels.split()), 250)


def test_live_streams_are_judged_alike_but_nothing_is_guessed():
    emotiv = EegChannels.of(stream("Timestamp Counter O1 O2 HardwareMarker"))
    assert emotiv.kinds == ("aux", "aux", "eeg", "eeg", "aux")
    assert EegChannels.of(stream("ch1 ch2", "ExG")).kinds == ("eeg", "eeg")
    assert EegChannels.of(stream("Oz HEO", "eeg", "0")).to_uv == (1e6, 1e6)
    assert EegChannels.of(stream("TP9 Right_AUX")).kinds == ("eeg", "eeg")


def test_the_rig_can_say_either_and_the_more_exact_entry_wins():
    spec = stream("X1 X2 X10 X11 HEO", "misc")
    settings = EegSettings(eeg_channels=("*", "X11"), eog_channels=("x2",), aux_channels=("X1*",))
    assert EegChannels.of(spec, settings).kinds == ("aux", "eog", "aux", "eeg", "eeg")
    with pytest.raises(InputError, match="both name 'X1'"):
        EegChannels.of(spec, EegSettings(eeg_channels=("X1",), aux_channels=("X1",)))
    with pytest.raises(InputError, match=r"eeg_channels names 'Y\*'"):
        EegChannels.of(spec, EegSettings(eeg_channels=("Y*",)))


def test_a_recorded_stream_keeps_its_kinds_when_more_names_are_known(monkeypatch):
    settings = EegSettings(labels=("O 1", "HEO"))
    xml = with_judged_types(stream("1 2 Odd").to_xml(), settings)
    monkeypatch.setattr("sidelong.session.storage.channel_kinds._OTHER", re.compile("odd"))
    recorded = StreamSpec.from_xml(xml)
    assert EegChannels.of(recorded, settings).kinds == ("eeg", "eog", "eeg")
    assert EegChannels.of(stream("1 2 Odd"), settings).kinds == ("eeg", "eog", "aux")
    assert EegChannels.of(recorded, EegSettings(labels=("VEO", "O2"))).kinds[:2] == ("eog", "eeg")


def test_a_session_from_before_usual_names_keeps_its_channels():
    spec, rig = stream("Oz HEO Timestamp"), RigSettings().model_dump(mode="json")
    fields = {"participant": "p", "task": "shift", "paradigm": "shift", "simulated": False}
    new = SessionInfo(**fields, rig=rig)
    assert EegChannels.of(spec, new.eeg_settings).kinds == ("eeg", "eog", "aux")
    del rig["eeg"]["usual_names"]
    old = SessionInfo(**fields, rig=rig)
    for settings in (old.eeg_settings, old.rig_settings.eeg):
        assert EegChannels.of(spec, settings).kinds == ("eeg", "eeg", "eeg")
