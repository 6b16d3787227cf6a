"""Trigger channels, as ports and amplifiers fill them."""

import edf_files as edf
import mne
import numpy as np
import pytest
from lab_files import noise, own_markers

ONSETS_S = list(range(2, 31, 4))


def said(session):
    return " ".join(text for text in session.info.warnings if text.startswith("The trigger"))


def port(rest, pulses):
    """1,000 samples. `pulses` has the values that follow each other from a sample on."""
    values = np.full(1000, rest, float)
    for start, following in pulses.items():
        values[start : start + len(following)] = following
    return values


def raw_with(values, label="STI 014"):
    info = mne.create_info(["Oz", label], 250, ["eeg", "stim"])
    return mne.io.RawArray([noise(1, 4)[0] * 1e-6, values], info, verbose="error")


@pytest.mark.parametrize("marker", ["202", "65482"])
def test_case_floating_inputs(case, marker):
    session = case("bdf_high_byte", "rec.bdf", marker=marker)
    assert session.completed["onset"].tolist() == ONSETS_S
    assert {name for _, name in own_markers(session)} == {"202"}


def test_case_lines_that_do_not_rise_together(case):
    session = case("bdf_trigger_step", "rec.bdf", marker="16,17")
    assert session.completed["onset"].tolist() == ONSETS_S
    assert [int(name) for _, name in own_markers(session)] == [16, 17, 17, 16, 16, 17, 16, 17]


@pytest.mark.parametrize("as_raw", [False, True])
def test_case_biosemis_pause(case, data, load, as_raw):
    folder = data.parent / "cases/bdf_pause_bit16"
    path = folder / "rec.bdf"
    recording = mne.io.read_raw_bdf(path, verbose="error") if as_raw else path
    session = load(recording, folder / "trials.csv", "tagging", marker="1")
    assert session.gaps == [(15, 1)] and not said(session)
    assert session.trials["onset"].tolist() == [2, 6, 10, 14, 19, 23, 27, 31]
    assert [bool(why) for why in session.epochs(0, 3).drop_log] == [n == 3 for n in range(8)]


def test_biosemis_status_is_stored_as_mne_reads_it(load, data):
    path = data / "formats/edf-bdf/mne-python/test.bdf"
    expected = mne.io.read_raw_bdf(path, verbose="error").get_data("Status")
    np.testing.assert_array_equal(load(path).raw().get_data("Status"), expected)


def test_biosemis_other_status_bits_are_neither_pauses_nor_markers(load, tmp_path):
    values = (
        port(0, {100: [7] * 5, 600: [9] * 5}).astype(int) | 0x980000
    )  # Mk2, CMS in range, speed
    values[:250] |= 1 << 16
    values[500:750] |= 1 << 16
    values[300:400] &= ~(1 << 20)
    values[800:] |= 1 << 22  # the battery is low
    log = edf.annotations(["+0||", "+1||", "+2||\0+2|a|", "+3||"], wide=True)
    signals = [edf.signal("Oz", noise(1, 4)[0]), edf.status(values), log]
    session = load(edf.write(tmp_path / "a.bdf", signals, 4))
    assert session.gaps == [(2, 1)] and not said(session)
    assert own_markers(session) == [(100, "7"), (750, "a"), (850, "9")]
    assert mne.find_events(session.raw(), mask=0xFFFF, verbose="error")[:, 2].tolist() == [7, 9]


PORTS = {
    "one-sample pulses": (0, {100: [1], 102: [1], 200: [3]}, {100: 1, 102: 1, 200: 3}, ""),
    "one-sample codes in a row": (0, {100: [1, 3, 2]}, {100: 1, 101: 3, 102: 2}, ""),
    "codes in a row": (0, {100: [1, 1, 3, 3, 2, 2]}, {100: 1, 102: 3, 104: 2}, ""),
    "a one-sample code before another": (0, {100: [4, 3, 3]}, {100: 4, 101: 3}, ""),
    "a one-sample code that is also sent alone": (
        0,
        {100: [1], 200: [1, 3, 3]},
        {100: 1, 200: 1, 201: 3},
        "",
    ),
    "a one-sample return to 0": (0, {100: [1, 1, 0, 2, 2]}, {100: 1, 103: 2}, ""),
    "codes that stay on": (
        1,
        {0: [0] * 9, 500: [3] * 9 + [5] * 9},
        {9: 1, 500: 3, 509: 5, 518: 1},
        "",
    ),
    "16-bit codes": (
        0,
        {100: [300] * 3 + [301] * 3, 200: [256]},
        {100: 300, 103: 301, 200: 256},
        "",
    ),
    "codes above 65535": (
        0,
        {100: [70_000], 200: [65_536], 300: [70_001] * 2, 400: [70_002]},
        {100: 70_000, 200: 65_536, 300: 70_001, 400: 70_002},
        "",
    ),
    "the 16th bit as a sign": (0, {100: [-32_765] * 2}, {100: 32_771}, ""),
    "codes taken for microvolts": (0, {100: [1e-6], 200: [12e-6]}, {100: 1, 200: 12}, ""),
    "codes taken for volts": (0, {100: [1e6], 200: [255e6 + 4]}, {100: 1, 200: 255}, "millions"),
    "a coarse scale that misses 0": (-3.05, {100: [253.3]}, {100: 253.3}, "fractions"),
    "high until the port is opened": (0, {0: [255] * 90, 200: [4]}, {200: 4}, ""),
    "rising and falling steps": (
        0,
        {100: [1, 7, 7, 7, 6], 200: [1, 1, 3, 2, 2]},
        {100: 7, 200: 1, 202: 2},
        "(1, 3, 6)",
    ),
    "a step or a code": (
        0,
        {100: [1, 3], 200: [3, 3], 300: [1, 1], 400: [1, 1]},
        {100: 1, 101: 3, 200: 3, 300: 1, 400: 1},
        "rose early",
    ),
    "a line that stays high": (128, {100: [129], 200: [130]}, {100: 1, 200: 2}, "without 128"),
    "inverted lines": (255, {100: [254] * 2, 200: [243] * 2}, {100: 1, 200: 12}, "inverted"),
    "a photodiode that is lit at first and for most of the time": (
        1,
        {100: [0] * 30, 500: [0] * 30},
        {130: 1, 530: 1},
        "eeg.trigger_codes=inverted",
    ),
    "a code that is held between trials": (
        3,
        {9: [1] * 5, 200: [2] * 5},
        {0: 3, 9: 1, 14: 3, 200: 2, 205: 3},
        "",
    ),
    "a held code that is part of the others": (
        10,
        {9: [11] * 5},
        {0: 10, 9: 11, 14: 10},
        "eeg.trigger_mask=65525",
    ),
    "codes with many lines after 255": (255, {100: [111], 200: [119]}, {100: 111, 200: 119}, "255"),
    "a rare 300 among 255 and 256": (
        0,
        {50: [255] * 3, 70: [300] * 3} | {start: [256] * 3 for start in range(100, 900, 100)},
        {50: 255, 70: 300} | dict.fromkeys(range(100, 900, 100), 256),
        "",
    ),
    "another resting value": (
        255,
        {100: [1] * 2, 200: [12] * 2},
        {100: 1, 200: 12},
        "rests at 255",
    ),
    "floating inputs as a negative number": (-256, {100: [-54]}, {100: 202}, "unused inputs"),
    "a response during a stimulus": (
        0,
        {100: [5, 5, 261, 261, 5, 5], 200: [512] * 2 + [518] * 2 + [512] * 2},
        {100: 5, 102: 256, 200: 512, 202: 6},
        "two bytes",
    ),
    "an inverted button among floating inputs": (
        0xFF00,
        {100: [0xFF05] * 2, 200: [0xFE00] * 2},
        {100: 5, 200: 256},
        "two bytes",
    ),
    "a button in the stimulus's byte": (
        0,
        {100: [5, 5, 133, 133, 5, 5]},
        {100: 5, 102: 133, 104: 5},
        "eeg.trigger_mask",
    ),
    "negative codes": (0, {100: [-1], 200: [-5], 300: [5]}, {100: -1, 200: -5, 300: 5}, "negative"),
    "fractions": (0, {100: [0.5], 200: [1.5], 300: [2]}, {100: 0.5, 200: 1.5, 300: 2}, "fractions"),
    "a status bit": (0, {100: [4], 200: [1 << 18] * 9}, {100: 4}, "above the 16th"),
    "a code that began before the recording": (
        0,
        {0: [4] * 90, 200: [4]},
        {200: 4},
        "is at 4 when",
    ),
}


@pytest.mark.parametrize("name", PORTS)
def test_ports(load, name):
    rest, pulses, expected, warning = PORTS[name]
    session = load(raw_with(port(rest, pulses)))
    assert own_markers(session) == [(sample, str(code)) for sample, code in expected.items()]
    assert warning in said(session) and bool(warning) == bool(said(session))


def test_the_settings_that_the_warnings_name(load):
    def codes(values, **settings):
        return [int(name) for _, name in own_markers(load(raw_with(values), eeg=settings))]

    assert codes(port(0, {100: [16, 17, 17]}), trigger_codes="stored") == [16, 17]
    assert codes(port(255, {100: [254] * 2}), trigger_codes="stored") == [254, 255]
    assert codes(port(0, {100: [5, 5, 133, 133, 5, 5]}), trigger_mask=127) == [5]
    assert codes(port(0, {100: [70_000]}), trigger_codes="stored") == [70_000]
    assert codes(port(1, {100: [0] * 2}), trigger_codes="inverted") == [1]
    assert codes(port(255, {100: [55] * 2}), trigger_codes="inverted") == [200]
    assert codes(port(10, {100: [11] * 2}), trigger_mask=65525) == [1]
    assert codes(port(0, {100: [-54]}), trigger_mask=255) == [202]
    assert codes(port(0, {100: [4], 200: [1 << 18]}), trigger_mask=2**31 - 1) == [4, 1 << 18]


def test_wide_codes_in_a_channel_called_status_are_no_pauses(load):
    session = load(raw_with(port(0, {100: [70_000], 200: [70_001]}), "Status"))
    assert own_markers(session) == [(100, "70000"), (200, "70001")] and not session.gaps


def test_a_filtered_or_analogue_trigger_channel_is_named(load):
    assert "analogue sensor" in said(load(raw_with(np.rint(500 + noise(1, 4)[0]))))
    ringing = np.convolve(port(0, {100: [9] * 5}), np.sinc(np.arange(-99, 100) / 2.2) / 2.2, "same")
    assert "does not hold whole numbers" in said(load(raw_with(ringing)))
