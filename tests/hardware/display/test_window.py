"""Pixels and keys of the real PsychoPy window."""

import os
import subprocess
import sys

import numpy as np
import pytest
from real_window import degrees, in_window_process, linear, paced_window, render, xdotool

from sidelong.hardware.devices import WallClock
from sidelong.hardware.scene import Bullseye, Disc, Grating, Item, Lines, Rings, Scene, Text
from sidelong.session.config.rig import load_rig
from sidelong.session.errors import DeviceError

GREY, WHITE = (0.5, 0.5, 0.5), (1.0, 1.0, 1.0)
SMALL = {"size_px": (480, 320), "width_cm": 53.1 / 4, "gamma": (2.0, 2.2, 2.5)}
RIG = load_rig("simulated", {"display": SMALL})
X, Y = degrees(RIG)
WIDTH_PX, HEIGHT_PX = RIG.display.size_px
PX_PER_DEG = RIG.display.distance_cm * np.radians(1) * WIDTH_PX / RIG.display.width_cm
PIXEL_DEG = 1 / PX_PER_DEG
UPPER_LEFT_PX = (WIDTH_PX // 5, HEIGHT_PX // 6)  # as the EyeLink counts: x, then y downwards


def light(xvfb, *items, background=(0.0, 0.0, 0.0)):
    return linear(render(xvfb, RIG, [Scene((item,), background) for item in items]), RIG)


def test_a_disc_has_its_place_size_and_linear_colour(xvfb):
    disc = Disc((2.0, 1.5), 2.0, (0.6, 0.3, 0.02))
    full, half = light(xvfb, Item(disc), Item(disc, level=0.5))
    lit = full[..., 0] > 0.15
    assert (X[lit].mean(), Y[lit].mean()) == pytest.approx((2.0, 1.5), abs=PIXEL_DEG / 4)
    assert 2 * np.sqrt(lit.sum() / np.pi) == pytest.approx(2 * PX_PER_DEG, abs=0.5)
    inside = np.hypot(X - 2, Y - 1.5) < 0.9
    assert full[inside].mean(0) == pytest.approx(disc.colour, rel=1e-3)
    assert 2 * half[inside].mean(0) == pytest.approx(disc.colour, rel=1e-3)


def test_a_disc_larger_than_the_screen_hides_everything(xvfb):
    items = (Item(Disc((0, 0), 2, WHITE)), Item(Disc((1, 0), 20, GREY)))
    covered, blank = render(xvfb, RIG, [Scene(items, (0, 0, 0)), Scene((), GREY)])
    assert np.array_equal(covered, blank)


@pytest.mark.parametrize("ori_deg", [0, 30, 100])
def test_a_grating_turns_clockwise_and_reverses_at_constant_luminance(xvfb, ori_deg):
    grating = Grating((-1.0, 0.5), 4.0, 2.0, ((0.8, 0.1, 0.0), (0.2, 0.3, 0.4)))
    first, second = light(xvfb, Item(grating, 1, ori_deg), Item(grating, -1, ori_deg))
    turn = np.radians(ori_deg)
    wave = np.sin(2 * np.pi * 2.0 * ((X + 1) * np.cos(turn) - (Y - 0.5) * np.sin(turn)))
    inside = np.hypot(X + 1, Y - 0.5) < 1.9
    for frame, colours in ((first, grating.colours), (second, grating.colours[::-1])):
        assert np.abs(frame[inside & (wave > 0.3)] - colours[0]).max() < 0.01
        assert np.abs(frame[inside & (wave < -0.3)] - colours[1]).max() < 0.01
    assert np.abs((first + second)[inside] - np.sum(grating.colours, 0)).max() < 0.02
    assert not first[np.hypot(X + 1, Y - 0.5) > 2 + PIXEL_DEG].any()


def test_rings_run_from_the_centre_out_however_many(xvfb):
    levels = np.random.default_rng(0).uniform(0.1, 0.9, 40)
    (frame,) = light(xvfb, Item(Rings((0, 0), 6.0, tuple((v, v, v) for v in levels)), 0.8))
    ring = np.floor(np.hypot(X, Y) / (3 / 40))
    assert [frame[ring == index].mean() for index in range(40)] == pytest.approx(
        0.8 * levels, rel=0.01
    )
    assert not frame[ring > 40].any()


def test_low_contrasts_and_their_decrements_are_finer_than_eight_bits(xvfb):
    nominal = np.outer([0.0625, 0.125, 0.25, 0.5, 1.0], [1.0, 0.95, 0.9, 0.5])
    items = [Item(Bullseye((1.1, -0.7), 1.6, 0.12, contrast)) for contrast in nominal.flat]
    frames = light(xvfb, *items, background=GREY).mean(-1)
    radius = np.hypot(X - 1.1, Y + 0.7)
    ring = np.where(radius < 0.8, np.floor(radius / 0.12) % 2, -1)
    bright, dark = frames[:, ring == 0].mean(1), frames[:, ring == 1].mean(1)
    shown = ((bright - dark) / (bright + dark)).reshape(nominal.shape)
    assert shown == pytest.approx(nominal, rel=0.005)
    assert shown[:, :1] - shown[:, 2:] == pytest.approx(nominal[:, :1] - nominal[:, 2:], rel=0.02)
    assert (bright + dark) / 2 == pytest.approx(frames[:, 0, 0], rel=0.004)


def test_lines_turn_clockwise_about_their_place(xvfb):
    bar = Lines((1.0, -1.0), (((0, 0), (0, 2)),), 0.2, WHITE)
    for ori_deg, frame in zip((0, 60), light(xvfb, Item(bar), Item(bar, 1, 60)), strict=True):
        lit, turn = frame[..., 1] > 0.22, np.radians(ori_deg)
        middle = (1 + np.sin(turn), -1 + np.cos(turn))
        assert (X[lit].mean(), Y[lit].mean()) == pytest.approx(middle, abs=PIXEL_DEG)
        coverage = frame[..., 1] ** (1 / 2.2)
        assert coverage.sum() * PIXEL_DEG**2 == pytest.approx(0.4, rel=0.01)


def test_text_is_centred_and_leaves_other_shapes_as_they_were(xvfb):
    text, disc = Item(Text((-2, 1), "HHH", 1.0, WHITE)), Item(Disc((2, -1), 1, GREY))
    both, alone = render(xvfb, RIG, [Scene((text, disc), (0, 0, 0)), Scene((disc,), (0, 0, 0))])
    lit = (both[..., 0] > 128) & (X < 0)
    assert (X[lit].mean(), Y[lit].mean()) == pytest.approx((-2, 1), abs=0.15)
    assert 0.6 < np.ptp(Y[lit]) < 1.0
    assert np.array_equal(both[X > 0], alone[X > 0])


def test_the_patch_is_drawn_only_for_a_photodiode(xvfb):
    rig = load_rig("simulated", {"display": SMALL, "eeg": {"photodiode_channel": "AUX_1"}})
    white, black = render(xvfb, rig, [Scene((), GREY, patch=True), Scene((), GREY)])
    side = rig.display.patch_px
    assert (white[:side, :side] == 255).all() and (black[:side, :side] == 0).all()
    assert (white != black).any(-1).sum() == side * side
    (plain,) = render(xvfb, RIG, [Scene((), GREY, patch=True)])
    assert (plain == plain[-1, -1]).all()


def _building():
    from unittest.mock import patch

    from sidelong.hardware.display import lettering

    def trial(number):
        text = Item(Text((0, 2), f"Trial {number}", 0.5, WHITE))
        rings = (Rings((0, 0), 2, (GREY, (frame / 9, 0, 0))) for frame in range(3))
        return [Scene((text, Item(shape, 0.5)), GREY) for shape in rings]

    with paced_window(RIG, WallClock()) as window:
        from pyglet import gl

        textures_before = sum(map(gl.glIsTexture, range(1, 2000)))
        for number in range(80):
            window.prepare(trial(number))
        built = {"side_effect": AssertionError("built during a trial")}
        with (
            patch.object(lettering, "typeset", **built),
            patch.object(lettering, "coverage", **built),
            patch.object(gl, "glTexImage2D", **built),
        ):
            for scene in trial(79):
                window.draw(scene)
                window.flip()
        return sum(map(gl.glIsTexture, range(1, 2000))) - textures_before


def test_nothing_is_built_in_a_trial_and_old_texts_are_freed(xvfb):
    assert 0 < in_window_process(xvfb, _building) <= 66


def _keys():
    with paced_window(RIG, WallClock()) as window:
        began = WallClock().now()
        xdotool("key", "space", "s", "1", "KP_End", "KP_Enter", "Escape", "keydown", "Left")
        window.flip()
        presses, down = window.keyboard.presses(), window.keyboard.held("left")
        xdotool("keyup", "Left")
        later = window.keyboard.presses(), window.keyboard.held("left")
        timely = all(began < press.time <= WallClock().now() for press in presses)
        return [press.key for press in presses], down, later, timely


def test_real_keys_have_plain_names_and_can_be_held(xvfb):
    keys = ["space", "s", "1", "1", "return", "escape", "left"]
    assert in_window_process(xvfb, _keys) == (keys, True, ([], False), True)


def _open(display):
    from sidelong.hardware.rig import open_devices

    rig = load_rig("simulated", {"display": {"kind": "psychopy", **SMALL, **display}})
    with open_devices(rig, WallClock()):
        pass


@pytest.mark.parametrize(
    ("display", "reason"),
    [
        ({"fullscreen": False}, r"(?s)\d Hz.*(vertical sync|display settings)"),
        ({}, rf"has \d+×\d+ pixels, but display.size_px is \[{WIDTH_PX}, {HEIGHT_PX}\]"),
        ({"screen": 3}, "has 1 monitor"),
    ],
)
def test_a_session_refuses_a_window_of_the_wrong_rate_size_or_monitor(xvfb, display, reason):
    with pytest.raises(DeviceError, match=reason):
        in_window_process(xvfb, _open, display)


def _calibration():
    from sidelong.hardware.eyelink.library import import_pylink

    pylink = import_pylink()
    link = pylink.EyeLink(None)  # the vendor's dummy: it dials nothing
    scene = Scene((Item(Disc((1, 1), 1, WHITE)), Item(Text((0, -1), "A", 1, WHITE))), GREY)
    with paced_window(RIG, WallClock()) as window:
        window.draw(scene)
        before = window.pixels().copy()
        xdotool("key", "c")
        window.keyboard.presses()
        for _ in range(2):
            with window.calibration(link) as graphics:
                stale = graphics.get_input_key()
                graphics.setup_cal_display()
                graphics.draw_cal_target(*UPPER_LEFT_PX)
                graphics._tarOuter.draw()
                target = np.argwhere(window.pixels()[..., 1] < 50).mean(0)
                xdotool("key", "Escape")
        window.draw(scene)
        unchanged = np.array_equal(window.pixels(), before)
        link.close()
        return len(stale), target, window.keyboard.presses(), unchanged


def test_the_vendors_calibration_uses_the_window_and_its_keys(xvfb):
    """A target in the upper left is drawn in the upper left."""
    stale, target, leaked, unchanged = in_window_process(xvfb, _calibration)
    assert (stale, leaked, unchanged) == (0, [], True)
    assert target == pytest.approx(UPPER_LEFT_PX[::-1], abs=1)


def _host_keys_and_retina_target():
    from sidelong.hardware.eyelink.library import import_pylink

    pylink = import_pylink()
    link = pylink.EyeLink(None)
    with paced_window(RIG, WallClock()) as window:
        window._window.useRetina = True
        with window.calibration(link) as graphics:
            keys = []
            for events in (["key", "c", "c", "Return"], ["keydown", "Alt_L", "key", "Left"]):
                xdotool(*events)
                keys += [(key.__key__, key.__mod__) for key in graphics.get_input_key()]
            xdotool("keyup", "Alt_L")
            graphics.draw_cal_target(*UPPER_LEFT_PX)  # as a drift check may, without any set-up
            window.draw(Scene((), GREY))
            graphics._tarOuter.color = "black"
            graphics._tarOuter.draw()
            target = np.argwhere(window.pixels()[..., 1] < 50).mean(0)
        link.close()
        return keys, graphics._kb.getBackend(), target


def test_calibration_needs_no_psychtoolbox_and_is_in_place_on_a_retina_screen(xvfb):
    keys, backend, target = in_window_process(xvfb, _host_keys_and_retina_target)
    assert keys == [(ord("c"), 0), (ord("c"), 0), (0x0D, 0), (0x4B00, 256)]
    assert backend == "event"
    assert target == pytest.approx(UPPER_LEFT_PX[::-1], abs=1)


def test_a_sessions_window_does_not_debug_each_opengl_call(xvfb):
    code = (
        "from sidelong.hardware.rig import open_window;"
        "from sidelong.session.config.rig import load_rig;"
        "open_window(load_rig('simulated', {'display': {'fullscreen': False}}), None);"
        "from pyglet import gl; print(gl.glClear.errcheck)"
    )
    said = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"DISPLAY": xvfb})
    assert said.split()[-1] == b"None"
