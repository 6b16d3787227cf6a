"""The shapes of `flicker` as the real window draws them, read back and linearised."""

import numpy as np
import pytest
from PIL import Image
from real_window import degrees, linear, render

from sidelong.hardware.display import pictures
from sidelong.hardware.scene import Item, Patch, Scene
from sidelong.session.config.rig import load_rig

DISPLAY = {"size_px": (200, 200), "width_cm": 6.98, "gamma": (1.9, 2.4, 2.6)}  # 40 px a degree
RIG = load_rig("simulated", {"display": DISPLAY})
X, Y = degrees(RIG)
RADIUS = np.hypot(X, Y)


def drawn(xvfb, *items, background=0.5):
    return linear(render(xvfb, RIG, [Scene((item,), (background,) * 3) for item in items]), RIG)


def test_each_pattern_follows_its_formula_under_each_modulation(xvfb):
    turn = np.radians(30)
    u, v = X * np.cos(turn) - Y * np.sin(turn), X * np.sin(turn) + Y * np.cos(turn)
    sine, other, rings = (np.sin(2 * np.pi * 0.8 * each) for each in (u, v, RADIUS))
    waves = {  # each with the pixels that are not near an edge
        "disc": (np.ones_like(X), True),
        "rings": (np.sign(rings), abs(rings) > 0.2),
        "checkerboard": (np.sign(sine * other), np.minimum(abs(sine), abs(other)) > 0.2),
        "grating": (sine, True),
        "gabor": (sine, True),
    }
    colour, contrast = np.array([0.9, 0.7, 0.5]), 0.8
    for kind, (wave, clear) in waves.items():
        levels = {"luminance": 0.3, "contrast": 0.3, "reversal": -0.6}
        items = [
            Item(Patch((0, 0), 4, kind, tuple(colour), contrast, 0.8, modulation), level, 30)
            for modulation, level in levels.items()
        ]
        for light, modulation in zip(drawn(xvfb, *items, background=0.2), levels, strict=True):
            behind, steady = light[0, 0], colour * (1 + contrast * wave[..., None]) / 2
            own = {
                "luminance": 0.3 * steady,
                "contrast": behind + 0.3 * (steady - behind),
                "reversal": colour * (1 - 0.6 * contrast * wave[..., None]) / 2,
            }[modulation]
            envelope = np.exp(-0.5 * (RADIUS / (4 / 6)) ** 2)[..., None] if kind == "gabor" else 1
            error = (light - behind - envelope * (own - behind))[clear & (RADIUS < 1.95)]
            assert abs(error).max() < 0.012 and abs(error.mean()) < 0.0005, (kind, modulation)
            assert (light[RADIUS > 2.05] == behind).all()


def test_a_picture_keeps_its_light_proportions_and_transparency(xvfb, tmp_path):
    codes = np.zeros((400, 800, 4), np.uint8)
    codes[:200, :400] = (128, 64, 255, 255)
    codes[:200, 400:, 3], codes[:200:2, 400:, :3] = 255, 255  # too fine to show: half of white
    codes[200:, :400] = (255, 255, 255, 51)
    Image.fromarray(codes).save(tmp_path / "test.png")
    shape = Patch((0, 0), 4, "image", source=str(tmp_path / "test.png"))
    full, dim, turned = drawn(xvfb, Item(shape), Item(shape, 0.25), Item(shape, 1, 90))
    behind = full[0, 0]

    def around(light, x, y):
        return light[np.hypot(X - x, Y - y) < 0.35].mean(axis=0)

    srgb = np.array([0.21586, 0.05127, 1.0])
    assert around(full, -1, 0.5) == pytest.approx(srgb, abs=0.001)
    assert around(dim, -1, 0.5) == pytest.approx(srgb / 4, abs=0.001)
    assert around(turned, 0.5, 1) == pytest.approx(srgb, abs=0.001)
    assert around(full, 1, 0.5) == pytest.approx([0.5] * 3, abs=0.003)
    assert around(full, -1, -0.5) == pytest.approx(0.2 + 0.8 * behind, abs=0.002)
    assert (full[(abs(Y) > 1.05) | ((X > 0.1) & (Y < -0.1))] == behind).all()


def test_the_light_of_text_is_proportional_to_its_level(xvfb):
    shape = Patch((0, 0), 4, "text", source="Wort")
    light = drawn(xvfb, *(Item(shape, level) for level in (1, 0.37, 0)), background=0)
    assert light[1].sum() / light[0].sum() == pytest.approx(0.37, abs=0.003) and not light[2].any()
    inked = light[0, ..., 1] > 0.5
    assert np.ptp(X[inked]) == pytest.approx(4, abs=0.2) and np.ptp(Y[inked]) < 1.6


@pytest.mark.parametrize("mode", ["L", "P", "RGB", "CMYK", "I;16"])
def test_any_kind_of_file_gives_the_same_upright_grey(tmp_path, mode):
    if mode == "I;16":
        picture = Image.fromarray(np.full((10, 20), 128 * 257, np.uint16))
    else:
        picture = Image.new("L", (20, 10), 128).convert(mode)
    (sideways := Image.Exif())[0x0112] = 6
    picture.save(path := tmp_path / ("grey.jpg" if mode == "CMYK" else "grey.png"), exif=sideways)
    pixels = pictures.pixels(Patch((0, 0), 1, "image", source=str(path)), 8)
    assert pixels == pytest.approx(np.full((8, 4, 4), [0.216, 0.216, 0.216, 1]), abs=0.002)
