"""EDF, EDF+ and BDF as recorders write them."""

import edf_files as edf
import edfio
import mne
import numpy as np
import pytest
from lab_files import own_markers

from sidelong.session.errors import InputError

OZ = np.random.default_rng(0).integers(-30, 30, 400)
ONSETS_S = np.arange(2, 31, 4)


def said(session):
    """The warnings, apart from those that any import without a trial table gives."""
    return " ".join(text for text in session.info.warnings if not any(map(text.count, USUAL)))


USUAL = ("No trial table", "paper", "pieces")


def samples(session, label="Oz"):
    return session.eeg([label])[0]


def test_case_eeg_beside_a_faster_ecg_is_exact_at_its_own_rate(case, data):
    session = case("edf_mixed_rates", "rec.edf")
    assert session.layout.sampling_hz == 250 and not said(session)
    assert np.flatnonzero(samples(session) > 100).tolist() == (ONSETS_S * 250).tolist()
    original = edfio.read_edf(data.parent / "cases/edf_mixed_rates/rec.edf")
    np.testing.assert_allclose(samples(session, "Fz"), original.get_signal("Fz").data, atol=1e-4)


def test_case_slow_channels_are_not_eeg(case):
    session = case("edf_slow_channels", "rec.edf")
    assert len(session.layout.named("eeg")) == 8 and not said(session)
    assert session.layout.named("aux") == ["SpO2", "Resp"]


def test_case_discontinuous_file_has_a_gap_and_no_false_warning(case):
    session = case("edf_plus_d", "rec.edf", marker="go")
    assert len(session.completed) == 8 and len(session.gaps) == 1 and not said(session)
    assert (samples(session)[np.rint(session.completed["onset"] * 250).astype(int)] > 100).all()


@pytest.mark.parametrize("name", ["mne-python/test.bdf", "mne-python/test.edf"])
def test_real_files_read_as_in_mne(data, load, name):
    path = data / "formats/edf-bdf" / name
    session, raw = load(path), mne.io.read_raw(path, preload=True, verbose="error")
    expected = raw.get_data()[:64] * 1e6
    np.testing.assert_allclose(session.eeg(session.layout.labels[:64]), expected, 1e-6, 1e-6)
    assert session.info.source["date"] == raw.info["meas_date"].isoformat()
    assert session.info.source["history"].get("low_pass_hz") == (417 if "bdf" in name else None)
    assert "trigger" not in said(session)


def test_other_rates_are_resampled_without_a_shift_or_a_hum(load, tmp_path):
    def wave(rate, offset=20_000):
        return np.rint(offset + 1000 * np.sin(2 * np.pi * 3 * np.arange(4 * rate) / rate))

    fast = wave(250) + 500 * (-1) ** np.arange(1000)  # would alias to 25 Hz
    signals = [edf.signal("Oz", OZ), edf.signal("O1", OZ), edf.signal("O2", wave(40))]
    signals += [edf.signal("ECG", fast), edf.signal("SpO2", [90, 100, 100, 96], "%")]
    session = load(edf.write(tmp_path / "a.edf", signals, 4))
    assert "O2 (40 Hz) had to be resampled to the others' 100 Hz" in said(session)
    np.testing.assert_array_equal(samples(session), OZ)
    for label in ("O2", "ECG"):
        np.testing.assert_allclose(samples(session, label)[30:-30], wave(100)[30:-30], atol=4)
    assert samples(session, "SpO2")[[0, 50, 150, 399]].tolist() == [90, 95, 100, 96]


def test_channels_that_the_settings_take_out_of_the_eeg_do_not_decide_its_rate(load, tmp_path):
    signals = [edf.signal("Oz", OZ), edf.signal("Zork", np.repeat(OZ, 2))]
    session = load(edf.write(tmp_path / "a.edf", signals, 4), eeg={"aux_channels": ["zork"]})
    assert session.layout.sampling_hz == 100 and not said(session)


def test_a_trigger_channel_at_another_rate_loses_no_pulse(load, tmp_path):
    fast, slow = np.zeros(4000), np.zeros(40)
    fast[[1003, 2001, 2002, 2999]], slow[[5, 6]] = (1, 2, 4, 8), (16, 32)
    signals = [
        edf.signal("Oz", OZ),
        edf.signal("Trigger", fast, ""),
        edf.signal("Marker", slow, ""),
    ]
    session = load(edf.write(tmp_path / "a.edf", signals, 4))
    found = [(m.time, m.fields["name"]) for m in session.markers if m.event == "imported"]
    times, names = zip(*found, strict=True)
    assert names == ("16", "32", "1", "2", "4", "8")
    np.testing.assert_allclose(times, [0.5, 0.6, 1.003, 2.001, 2.002, 2.999])
    assert {*samples(session, "Trigger")} == {0, 1, 2, 4, 8}


@pytest.mark.parametrize(
    ("stored", "ranges"),
    [
        ([0, 3, 200], {"physical": (-1, 1)}),  # codes, under a range that means nothing
        ([0, 3, 200], {"physical": (-3276.8, 3276.7)}),
        ([-32768, -31997, 18632], {"physical": (0, 255)}),  # codes, spread over the 16 bits
        ([-32768, -32765, -32566], {"physical": (0, 65000)}),
    ],
)
def test_scaled_trigger_codes(load, tmp_path, stored, ranges):
    values = np.repeat(np.array(stored)[[0, 1, 0, 2, 0]], 80)
    signals = [edf.signal("Oz", OZ), edf.signal("Status", values, **ranges)]
    assert own_markers(load(edf.write(tmp_path / "a.edf", signals, 4))) == [(80, "3"), (240, "200")]


@pytest.mark.parametrize(
    ("name", "options", "rate", "warning"),
    [
        ("a.edf", {"record_s": "0,4"}, 250, ""),
        ("a.edf", {"record_s": 0.3}, 1000 / 3, ""),
        ("a.rec", {"padding": b"\x00"}, 100, ""),
        ("a.edf", {"wide": True}, 100, ""),
        ("a.bdf", {"n_records": -1}, 100, ""),
        ("a.edf", {"header_bytes": 256}, 100, ""),
        ("a.edf", {"header_bytes": 768}, 100, ""),
        ("a.edf", {"n_records": 3}, 100, "holds 4 records, though its header states 3"),
        ("a.edf", {"n_records": 9}, 100, "cut short: it holds 4 of the 9"),
        ("a.edf", {"record_s": 0}, 100, "1 s was assumed"),
    ],
)
def test_habits_of_headers(load, tmp_path, name, options, rate, warning):
    inverted = edf.signal("Oz", OZ, physical=("50,5", "-49,5"), digital=(-100, 100))
    session = load(edf.write(tmp_path / name, [inverted], 4, **options))
    assert session.layout.sampling_hz == pytest.approx(rate)
    np.testing.assert_allclose(samples(session), 0.5 - OZ / 2)
    assert warning in said(session) and bool(warning) == bool(said(session))


def test_a_longer_header_and_a_file_that_was_never_closed(load, tmp_path):
    path = edf.write(tmp_path / "a.edf", [edf.signal("Oz", OZ)], 4, header_bytes=515)
    path.write_bytes(path.read_bytes()[:512] + b"\r\n " + path.read_bytes()[512:])
    np.testing.assert_array_equal(samples(load(path)), OZ)
    path = edf.write(path, [edf.signal("Oz", OZ)], 4, n_records=-1)
    path.write_bytes(path.read_bytes()[:-7])
    np.testing.assert_array_equal(samples(session := load(path)), OZ[:300])
    assert "last record is incomplete" in said(session)


def test_units_in_any_spelling_and_duplicate_labels(load, tmp_path):
    units = ["uv", "UV", *("µV".encode(code) for code in ("latin1", "utf8")), b"\x83\xcaV"]
    signals = [edf.signal(f"P{n}", OZ, unit) for n, unit in enumerate(units, 1)]
    signals += [edf.signal("Oz", OZ, "mV", (-32.768, 32.767)), edf.signal("Oz", OZ)]
    session = load(edf.write(tmp_path / "a.edf", signals, 4))
    np.testing.assert_allclose(session.eeg(session.layout.labels), [OZ] * 7, atol=1e-4)
    assert "A further channel called 'Oz'" in said(session)


def test_a_channel_without_a_range_is_named(load, tmp_path):
    signals = [edf.signal("Oz", OZ), edf.signal("O1", OZ, physical=(5, 5))]
    assert "no usable range for O1," in said(load(edf.write(tmp_path / "a.edf", signals, 4)))


def test_a_file_of_annotations_alone_is_not_called_damaged(load, tmp_path):
    with pytest.raises(InputError, match="annotations at most"):
        load(edf.write(tmp_path / "a.edf", [edf.annotations(["+0||"])], 1, 0, "EDF+C"))


PLAIN = ["+0||", "+1||", "+2||", "+3||"]


@pytest.mark.parametrize(
    ("kind", "logs", "markers", "gaps", "warning"),
    [
        pytest.param(
            "EDF+C",
            [["+0.25||\0+3.25~2|a|b|", "+1.25||", "+2.25||c|", "+3.25||"], ["+0.5|d|", "", "", ""]],
            [(25, "d"), (200, "c"), (300, "a"), (300, "b")],
            [],
            "",
            id="a first record at a fraction of a second, and two annotation signals",
        ),
        pytest.param(
            "EDF+D",
            [["+0||+0.5|a|+0.7|b|", b"+1||\0+1.5|\xe4|", "+2||\0+2|two\nlines|", "+3||\0+3|+1|"]],
            [(50, "a"), (70, "b"), (150, "ä"), (200, "two\nlines"), (300, "+1")],
            [],
            "",
            id="lists that are not ended, Latin-1, and odd texts",
        ),
        pytest.param(
            "BDF+D",
            [["+0||", "+1||\0+2|stop|", "+70.5||", "+71.5||\0+70.5|a|"]],
            [(299, "stop"), (300, "a")],
            [(2, 1)],
            "",
            id="an annotation in a pause",
        ),
        pytest.param(
            "EDF+C",
            [["+0||", "+1||", "+9||\0+9.5|a|", "+10||"]],
            [(350, "a")],
            [(2, 1)],
            "jump after 2 s",
            id="a pause in a file that calls itself continuous",
        ),
        pytest.param(
            "EDF+C",
            [["+0||\0+0.5|a|", "+1||", "+0||\0+0.5|b|", "+1||"]],
            [(50, "a"), (350, "b")],
            [(2, 1)],
            "run backwards after 2 s",
            id="two recordings joined",
        ),
        pytest.param(
            "EDF+C", [["+0||"] * 3 + ["+0||\0+3.5|a|"]], [(350, "a")], [], "", id="no record times"
        ),
        pytest.param(
            "EDF+C",
            [PLAIN, ["+1|BAD boundary|", "+1|EDGE boundary|", "+2|a|", "+3.5~0.5|BAD_ACQ_SKIP|"]],
            [(300, "a")],
            [(1, 1)],
            "",
            id="MNE's export of joined recordings",
        ),
        pytest.param(
            "EDF+C",
            [PLAIN, ["+9|late|", "", "", ""]],
            [],
            [],
            "outside the samples",
            id="past the end",
        ),
        pytest.param(
            "EDF+C", [PLAIN, ["1:00|a|", "", "", ""]], [], [], "no readable onset", id="no onset"
        ),
    ],
)
def test_annotations_and_pauses(load, tmp_path, kind, logs, markers, gaps, warning):
    signals = [edf.signal("Oz", OZ), *(edf.annotations(log, kind[0] == "B") for log in logs)]
    session = load(edf.write(tmp_path / f"a.{kind[:3].lower()}", signals, 4, kind=kind))
    assert own_markers(session) == markers and session.gaps == gaps
    assert warning in said(session) and bool(warning) == bool(said(session))


@pytest.mark.parametrize(("late_s", "warning"), [(0.0005, ""), (0.02, "unsteady clock")])
def test_record_times_that_are_rounded_or_unsteady_are_no_pauses(load, tmp_path, late_s, warning):
    log = [f"+{n / 10 + late_s * (n % 2):.4f}||" for n in range(10)]
    signals = [edf.signal("Oz", np.tile(OZ, 5)), edf.annotations(log)]
    session = load(edf.write(tmp_path / "a.edf", signals, 10, 0.1, "EDF+D"))
    assert not session.gaps
    assert warning in said(session) and bool(warning) == bool(said(session))


def test_no_resampling_reaches_across_a_pause(load, tmp_path):
    signals = [edf.signal("Oz", OZ), edf.signal("ECG", np.repeat([0, 3000], 500))]
    signals.append(edf.annotations(["+0||", "+1||", "+7||", "+8||"]))
    ecg = samples(load(edf.write(tmp_path / "a.edf", signals, 4, kind="EDF+D")), "ECG")
    np.testing.assert_allclose(ecg[np.r_[:200, 300:500]], np.repeat([0, 3000], 200), atol=1e-3)
