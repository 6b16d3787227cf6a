"""`sidelong calibrate`, with readings of a monitor whose truth is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidelong.hardware.display.calibration import (
    LEVELS,
    DisplayCalibration,
    PhotometerReading,
    parse_reading,
)
from sidelong.session.config.rig import DisplaySettings, load_rig
from sidelong.session.errors import InputError

GAMMA = np.array([1.9, 2.3, 2.5])
# Display P3 with a D65 white: the published matrix from RGB to XYZ, at 120 cd/m².
TO_XYZ = 120 * np.array([[0.4866, 0.2657, 0.1982], [0.2290, 0.6917, 0.0793], [0, 0.0451, 1.0439]])
PRIMARIES = np.array([(0.680, 0.320), (0.265, 0.690), (0.150, 0.060)])


def photometer(codes):
    xyz = TO_XYZ @ (np.array(codes) / 255) ** GAMMA
    colour = " {:.3f} {:.3f}".format(*xyz[:2] / xyz.sum()) if max(codes) == 255 else ""
    return f"{xyz[1] + 0.12:.2f}{colour}"


def calibrate(typos=None, meter=photometer):
    shown, said, typos = [], [], dict(typos or {})

    def ask(_prompt):
        assert len(shown) < 99
        return typos.pop(shown[-1], None) or meter(shown[-1])

    return DisplayCalibration(DisplaySettings(), shown.append, ask, said.append).run(), " ".join(
        said
    )


@pytest.mark.parametrize(
    ("typos", "words"),
    [
        ({}, "Blue: gamma 2.5"),
        ({(0, 160, 0): "285.3"}, "others suggest 28.5"),
        ({(0, 160, 0): "82.53", (0, 64, 0): "0.357"}, "Green 64 was typed"),
        ({(255, 0, 0): "2.76 0.68 0.32"}, "Red 255 was typed"),
        ({(0, 0, 0): "12"}, "Black was typed"),
        ({(255, 255, 255): "210 0.313 0.329"}, "add up to 120"),
        ({(0, 255, 0): "83.12 0.69 0.265"}, "needs its x and y"),
        ({(0, 255, 0): "83.12 0.365 0.590"}, "do not mix"),
        ({(0, 0, 255): "9.64"}, "needs its x and y"),
        ({(192, 0, 0): "1o.2"}, "is not a reading"),
        ({(224, 0, 0): "22.6", (192, 0, 0): "b"}, "Red: gamma 1.90"),
    ],
)
def test_the_monitor_is_recovered_despite_typing_errors(typos, words):
    values, said = calibrate(typos)
    assert words in said
    assert values["gamma"] == pytest.approx(GAMMA, abs=0.02)
    assert values["primaries_xy"] == pytest.approx(PRIMARIES, abs=0.001)
    assert values["white_xy"] == pytest.approx((0.3127, 0.3290), abs=0.002)
    assert values["white_cd_m2"] == pytest.approx(120.1, abs=0.3)


def test_a_plain_photometer_gives_the_primaries_true_luminances():
    values, said = calibrate(meter=lambda codes: photometer(codes).split()[0])
    assert "primaries stay" in said
    x, y = np.array([*values["primaries_xy"], values["white_xy"]]).T
    xyz = np.array([x / y, np.ones(4), (1 - x - y) / y])
    assert np.linalg.solve(xyz[:, :3], xyz[:, 3]) == pytest.approx(TO_XYZ[1] / 120, abs=0.002)


@pytest.mark.parametrize(
    "meter",
    [
        lambda _: "50",
        lambda _: "0",
        lambda codes: "80 0.313 0.329" if min(codes) else photometer(codes),
    ],
)
def test_readings_that_no_monitor_could_give_are_refused(meter):
    with pytest.raises(InputError, match="othing was stored"):
        calibrate(meter=meter)


@pytest.mark.parametrize(
    "text",
    [
        "48.2 0.31 0.33",
        " 48,2\t0,31  0,33 ",
        "48,2; ,31; ,33",
        "48.2, 0.31, 0.33",
        "48,2, 0,31, 0,33",
        "48.2,0.31,0.33",
        "Lv=48.2 cd/m² x=0.31 y=0.33",
        "4.82E1 .31 .33",
    ],
)
def test_readings_as_people_type_them(text):
    assert parse_reading(text) == PhotometerReading(48.2, (0.31, 0.33))


@pytest.mark.parametrize(
    "text",
    ["", "nan", "-1", "48 2", "1.234,5", "4820", "0.31 0.33 48.2", "48,2,0,31,0,33", "1e999"],
)
def test_doubtful_readings_are_not_guessed(text):
    with pytest.raises(InputError):
        parse_reading(text)


@given(st.text("0123456789.,; e-+xy=²"))
def test_any_line_is_a_sane_reading_or_a_refusal(text):
    try:
        assert 0 <= parse_reading(text).cd_m2 <= 2000
    except InputError as error:
        assert str(error)


def test_the_command_updates_the_rig_only_when_all_is_typed(sidelong, tmp_path):
    rig = tmp_path / "rig.toml"
    kinds = "".join(f"[{name}]\nkind = 'simulated'\n" for name in ("eeg", "tracker", "triggers"))
    rig.write_text(f"[display]\nkind = 'psychopy'\ngamma = [2, 2, 2]  # a guess\n{kinds}", "utf-8")
    ramps = [tuple(code * np.eye(3, dtype=int)[at]) for at in range(3) for code in LEVELS]
    lines = [photometer(codes).replace(".", ",") for codes in [(0, 0, 0), (255,) * 3, *ramps]]
    command = ("calibrate", "--rig", rig, "--no-window")

    assert "unchanged" in sidelong(*command, input="\n".join(lines[:9]), status=2).stderr
    assert not load_rig(rig).display.calibrated
    sidelong(*command, input="\n".join(lines))
    assert load_rig(rig).display.calibrated
    assert load_rig(rig).display.gamma == pytest.approx(GAMMA, abs=0.02)
    assert "# a guess" in rig.read_text("utf-8") and "green 160: 28.53" in rig.read_text("utf-8")
