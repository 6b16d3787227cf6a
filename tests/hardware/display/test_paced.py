"""Frames for a 120 Hz display, on screens that are slower, faster, or have no vertical sync."""

import numpy as np
import pytest
from any_screen import AnyScreen
from simulated_rig import BLANK, DOT, GREY, rings

from sidelong.hardware.display.paced import PacedDisplay, screen_rate
from sidelong.hardware.scene import Scene

SCREENS = [
    *((hz, 0.002, hz) for hz in (30, 59.94, 60, 75, 120, 144)),
    (60, 0.02, 30),
    (None, 0.0, 60),
    (None, 0.005, 60),
    (None, 0.04, 25),
]


@pytest.mark.parametrize(("sync_hz", "draw_s", "rate_hz"), SCREENS)
def test_a_trial_keeps_its_time_and_a_flicker_its_rate(sync_hz, draw_s, rate_hz):
    screen = AnyScreen(sync_hz, draw_s)
    measured_hz = screen_rate(screen, screen.clock, BLANK)
    assert measured_hz == pytest.approx(rate_hz)
    display = PacedDisplay(screen, screen.clock, 120, measured_hz)
    flips = screen.play(display, rings(range(600), 11))
    assert np.diff(flips) == pytest.approx(1 / 120)
    assert screen.times[-1] - screen.times[0] == pytest.approx(5, abs=2 / min(rate_hz, 120))
    assert len(screen.times) == pytest.approx(5 * min(rate_hz, 120), abs=3)
    assert screen.strongest_hz(0) == pytest.approx(11, abs=0.05)


def test_a_screen_that_slows_down_or_freezes_loses_frames_and_no_time():
    screen = AnyScreen(60)
    display = PacedDisplay(screen, screen.clock, 120, 60)
    screen.draw_s = 0.11
    screen.play(display, rings(range(600), 11))
    assert screen.times[-1] - screen.times[0] == pytest.approx(5, abs=0.25)


@pytest.mark.parametrize("frame", range(20, 26))
def test_a_flash_of_one_frame_is_shown_once_also_just_after_slow_preparations(frame):
    screen, flash = AnyScreen(30), Scene((DOT,), GREY)
    display = PacedDisplay(screen, screen.clock, 120, 30)
    screen.play(display, [BLANK] * 10)
    screen.play(display, [flash if n == frame else BLANK for n in range(60)])
    assert screen.scenes.count(flash) == 1
    assert screen.times[screen.scenes.index(flash)] - screen.times[0] == pytest.approx(
        frame / 120, abs=1 / 30
    )


def test_a_window_that_is_slow_at_first_is_not_taken_for_a_fast_screen():
    class Warming(AnyScreen):
        def draw(self, scene):
            self.draw_s = 0.006 if len(self.times) < 12 else 0.004
            super().draw(scene)

    screen = Warming(None)
    assert screen_rate(screen, screen.clock, BLANK) == 60
