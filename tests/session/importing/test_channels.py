"""Which channels an import takes as EEG, their scale, and the doubts that it names."""

import re
import shlex

import edfio
import lab_files
import mne
import numpy as np
import pytest

from sidelong.session.config.settings import parse_overrides
from sidelong.session.importing.settings import ImportSettings
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import Channel, StreamSpec

SITES = ["Fz", "Cz", "Pz", "Oz", "O1", "O2", "P3", "P4"]
RATE, SECONDS = 250, 3


def doubts(session):
    usual = ("No trial table", "Assumed", "Taken from")
    return [warning for warning in session.info.warnings if not warning.startswith(usual)]


def advised(session):
    """The settings that the warnings advise, read as the command line would read them."""
    options = re.findall(r'--set ("[^"]+"|\S+\d)', " ".join(doubts(session)))
    return parse_overrides(shlex.split(" ".join(options)), it=ImportSettings)["it"]["eeg"]


def noise(n_channels):
    return lab_files.noise(n_channels, SECONDS, RATE)


def sizes(session):
    return session.eeg(session.layout.labels).std(axis=1)


@pytest.fixture
def xdf(tmp_path):
    """Write noise of 10 µV times `gains`. A channel is a label, or (label, type, unit)."""

    def xdf(channels, gains=1.0):
        described = [Channel(*((c, "EEG", "uV") if isinstance(c, str) else c)) for c in channels]
        spec = StreamSpec("amp", "EEG", tuple(described), RATE)
        times = np.arange(RATE * SECONDS) / RATE
        return lab_files.xdf(tmp_path / "p1.xdf", (spec, times, noise(len(channels)).T * gains, ()))

    return xdf


@pytest.mark.parametrize(
    ("name", "file", "marker", "eog"),
    [
        ("edf_slow_channels", "rec.edf", (), []),
        ("names_neuroscan_heo_veo", "rec.vhdr", "S1", ["HEO", "VEO"]),
        ("xdf_emotiv", "rec.xdf", "go", []),
        ("xdf_mentalab_exg", "rec.xdf", "go", []),
        ("xdf_mne_lsl_units", "rec.xdf", "go", []),
    ],
)
def test_reported_files_have_their_eight_electrodes_in_microvolts(case, name, file, marker, eog):
    session = case(name, file, marker=marker)
    assert (len(session.layout.named("eeg")), sorted(session.layout.named("eog"))) == (8, eog)
    assert session.eeg(session.layout.named("eeg")).max() == pytest.approx(200, abs=15)
    assert not [
        warning for warning in doubts(session) if re.search(r"eeg\.\w*(scale|chan)", warning)
    ]


def test_doubts_are_one_warning_and_settings_end_them_for_good(load, xdf):
    file = xdf([*SITES, "Foo", "Cz AUX", "HEO", "EOG1", "AUX1", "ECG"])
    (warning,) = doubts(load(file))
    assert re.search(r"site: Foo\. .*aux_channels.*unit: Cz AUX\. .*eeg_channels", warning)
    settings = {"eeg_channels": ["*aux*", "HEO"], "aux_channels": ["EOG1"], "eog_channels": ["Foo"]}
    session = Session(load(file, eeg=settings).folder)
    assert session.layout.kinds[8:] == ("eog", "eeg", "eeg", "aux", "eeg", "aux")
    assert not doubts(session)


def test_the_muses_extra_electrode_stays_eeg_and_is_named(load, xdf):
    session = load(xdf(["TP9", "AF7", "AF8", "TP10", "Right AUX"]))
    assert session.layout.named("eeg")[-1] == "Right AUX"
    assert "no known electrode site: Right AUX" in doubts(session)[0]


def test_a_recording_without_eeg_names_the_remedy(load, xdf):
    file = xdf([("Oz", "misc", "mV"), ("O1", "misc", "mV"), ("t", "stim", "")], [1e-3, 1e-3, 0])
    (warning,) = doubts(load(file))
    assert "No channel" in warning and "eeg.eeg_channels" in warning
    session = load(file, eeg={"eeg_channels": ["*"]})
    assert session.layout.kinds == ("eeg", "eeg", "trigger") and not doubts(session)
    assert sizes(session)[:2] == pytest.approx(10, rel=0.1)


def test_a_montage_may_name_the_eye_channels_too(load, xdf, tmp_path):
    (montage := tmp_path / "names.txt").write_text("O1\nO2\nVEOG\n", encoding="utf-8")
    session = load(xdf(["1", "2", "VEO", "Timestamp"]), montage=montage)
    assert session.layout.labels == ("O1", "O2", "VEOG", "Timestamp")


def test_every_voltage_is_scaled_by_its_own_unit(load, xdf):
    channels = [("Oz", "eeg", "0.1 uV"), ("O1", "eeg", "Volts"), ("VEO", "eeg", "mV")]
    channels += [("ECG", "ecg", "0"), ("EMG", "", "nV"), ("x", "misc", "0"), ("SpO2", "eeg", "%")]
    session = load(xdf(channels, [10, 1e-6, 1e-3, 1e-6, 1e3, 1, 1]))
    assert sizes(session) == pytest.approx(10, rel=0.1) and not doubts(session)


@pytest.mark.parametrize(
    "gains",
    [
        {"Oz": 1e3},
        {"Oz": 1e-6, "EOG left": 1e-3},
        dict.fromkeys(SITES[:5], 1e6),
        dict.fromkeys([*SITES[1:], "EOG left"], 1e-6),
        dict.fromkeys([*SITES, "EOG left"], 1e3) | {"Cz": 1e6},
    ],
)
def test_channels_far_off_are_named_with_settings_that_mend_them(load, xdf, gains):
    labels = [*SITES, "EOG left"]
    file = xdf(labels, [gains.get(label, 1) for label in labels])
    settings = advised(load(file))
    assert ("scale" in settings) == (len(gains) > 5)
    mended = load(file, eeg=settings)
    assert sizes(mended) == pytest.approx(10, rel=0.1) and not doubts(mended)


def test_flat_bad_and_merely_noisy_channels_are_not_blamed_on_the_unit(load, xdf):
    file = xdf(SITES, [0, 1e-16, 30, 0.1, 1e4, 1, 1, 1])
    assert not doubts(load(file, eeg={"bad_channels": ["O1"]}))


@pytest.mark.parametrize(
    ("unit", "gain", "words"),
    [("n/a", 1, None), ("", 50, "states no unit"), ("", 1e-6, "=1e+06"), ("counts", 1, "'counts'")],
)
def test_an_assumed_unit_is_named_if_it_is_doubtful(load, xdf, unit, gain, words):
    file = xdf([(site, "EEG", unit) for site in SITES], gain)
    assert [words in warning for warning in doubts(load(file))] == ([True] if words else [])
    assert not doubts(load(file, eeg={"scale": 1 / gain}))


def test_one_channel_in_counts_gets_its_own_factor(load, xdf):
    file = xdf([*SITES, ("VEOG", "EEG", "counts")], [1] * 8 + [20])
    (warning,) = doubts(load(file))
    assert "VEOG (in counts)" in warning and "eeg.scale" not in warning
    mended = load(file, eeg={"channel_scales": {"veog": 0.05}})
    assert sizes(mended) == pytest.approx(10, rel=0.1) and not doubts(mended)


@pytest.mark.parametrize("state", ["on disk", "loaded", "mended"])
def test_a_raw_whose_units_mne_did_not_apply_is_scaled_once(load, tmp_path, state):
    units = {"Cz": ("mV", 1e-3), "Oz": ("uV", 1), "O1": ("uv", 1), "O2": ("nV", 1e3)}
    units |= {"P3": ("", 1)}
    signals = [
        edfio.EdfSignal(values * gain, RATE, label=label, physical_dimension=unit)
        for values, (label, (unit, gain)) in zip(noise(5), units.items(), strict=True)
    ]
    edfio.Edf(signals).write(tmp_path / "p1.edf")
    raw = mne.io.read_raw_edf(tmp_path / "p1.edf", preload=state != "on disk", verbose="error")
    raw.pick(["Oz", "O1", "O2", "P3"])
    if state == "mended":
        raw.apply_function(lambda values: values * 1e-6, picks=["O1"], verbose="error")
    assert sizes(load(raw)) == pytest.approx(10, rel=0.1)


def test_a_raw_of_brainvision_with_a_unit_that_mne_does_not_know(load, tmp_path):
    header = lab_files.brainvision(tmp_path, seconds=SECONDS)
    header.write_text(header.read_text("utf-8").replace(",µV", ",uv"), "utf-8")
    session = load(mne.io.read_raw_brainvision(header, verbose="error"))
    assert session.layout.kinds == ("eeg",) * 3 and sizes(session) == pytest.approx(10, rel=0.1)


def test_hum_and_a_start_that_settles_are_not_taken_for_a_wrong_unit(load):
    times = np.arange(RATE * SECONDS) / RATE
    volts = 1e-6 * noise(8) + 0.002 * np.sin(2 * np.pi * 49.95 * times)
    volts[3] += 0.02 * np.sin(2 * np.pi * 49.95 * times)  # a loose electrode
    volts[:, :5] += 0.07
    raw = mne.io.RawArray(volts, mne.create_info(SITES, RATE, "eeg"), verbose="error")
    assert doubts(load(raw, participant="p1")) == []
