"""`shift` on the real PsychoPy window."""

import json
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from real_window import degrees, in_window_process, linear, paced_window, render, xdotool
from watched_run import WatchedRun, at

from sidelong.experiment.catalogue import make_task
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.setup import describe, resolve, restore
from sidelong.hardware.scene import Adjust, Press

SMALL = ("size_px=[800,500]", "width_cm=31")
SRGB_TO_XYZ = np.array(
    [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
)


def lab(rgb):
    x, y, z = np.cbrt(SRGB_TO_XYZ @ rgb / SRGB_TO_XYZ.sum(axis=1))
    return 116 * y - 16, 500 * (x - y), 200 * (y - z)


@pytest.fixture(scope="module")
def shown(xvfb):
    """A shift trial's first 13 frames and its last, for a participant who attends purple."""
    settings = resolve("shift", "simulated", [*SMALL, "protocol.seed=3", "change_probability=0"])
    task = make_task(*restore(describe(*settings, "01")))
    trial = next(t for _, t in Schedule(task).blocks[0].pending if t.condition == "shift")
    scenes = [frame.scene for frame in task.script(trial).frames]
    return (
        trial,
        linear(render(xvfb, task.rig, scenes[:13] + scenes[-1:]), task.rig),
        *degrees(task.rig),
    )


def test_positions_and_sizes(shown):
    _, frames, x, y = shown
    background = frames[0][y > 6.2].mean(axis=0)  # above the gratings
    assert background * 143 == pytest.approx([37.5] * 3, rel=0.01)
    drawn = np.abs(frames[[0, 3]] - background).max(axis=(0, 3)) > 0.1
    for region, centre, size in (
        (x < -1, (-6, 2), 8),
        (x > 1, (6, 2), 8),
        (abs(x) < 1, (0, -2), 1),
    ):
        xs, ys = x[drawn & region], y[drawn & region]
        assert (xs.mean(), ys.mean()) == pytest.approx(centre, abs=0.03)
        assert (np.ptp(xs), np.ptp(ys)) == pytest.approx((size, size), abs=0.06)
    assert frames[0][np.hypot(x, y + 2) < 0.04].max() < 0.001


def test_orientations_and_spatial_frequency(shown):
    trial, frames, x, y = shown
    step = x[0, 1] - x[0, 0]
    right, down = np.meshgrid(*[np.fft.fftfreq(1024, step)] * 2)
    for centre, ori_deg in zip((-6, 6), trial.oris_deg, strict=True):
        inside = np.hypot(x - centre, y - 2) < 3.8
        for frame in (frames[0], frames[-1]):
            bars = np.where(inside, frame[..., 1] - frame[inside, 1].mean(), 0)
            peak = np.abs(np.fft.rfft2(bars, (1024, 1024))).argmax()
            fx, fy = right[:, :513].flat[peak], down[:, :513].flat[peak]
            assert np.hypot(fx, fy) == pytest.approx(4, abs=0.04)
            # Vertical bars vary along x. Turned clockwise, that direction dips downwards.
            assert abs((np.degrees(np.arctan2(fy, fx)) - ori_deg + 90) % 180 - 90) < 0.6


def test_colours_and_their_swap(shown):
    trial, frames, x, y = shown
    first = -6 if trial.side == "left" else 6
    for frame, purple_x in ((frames[0], first), (frames[-1], -first)):
        for centre in (-6, 6):
            pixels = frame[np.hypot(x - centre, y - 2) < 3.8]
            order = pixels[np.argsort(pixels.sum(axis=1))]
            colour, white = order[: len(order) // 3].mean(axis=0), order[-len(order) // 3 :].mean(0)
            expected = (70, 28.4, -21.4) if centre == purple_x else (70, 8.8, 73.6)
            assert lab(colour) == pytest.approx(expected, abs=1)
            assert white == pytest.approx([1, 1, 1], abs=0.01)


def test_the_bars_reverse_on_every_third_frame(shown):
    _, frames, x, y = shown
    for centre in (-6, 6):
        likeness = np.corrcoef(frames[:13, np.hypot(x - centre, y - 2) < 3.8, 1])[0]
        assert likeness == pytest.approx([1, 1, 1, -1, -1, -1] * 2 + [1], abs=0.02)


def play_with_real_keys(folder):
    tiny = ("size_px=[320,200]", "width_cm=31", "cycles_per_deg=1", "max_trials=1")
    watched = WatchedRun(folder, *tiny, "tracker.kind=none", "record_eeg=false")
    asked = []

    def participant(_):
        demands = [type(demand) for demand in watched.shown[-1].scene.demands]
        if Press in demands:
            xdotool("key", "space")
        elif Adjust in demands:
            asked.append(watched.shown[-1].scene.demands[0].shown_deg)
            script = {2: ("key", "Left", "Left"), 4: ("keydown", "Right"), 64: ("keyup", "Right")}
            if keys := {**script, 70: ("key", "space")}.get(len(asked)):
                xdotool(*keys)

    def wrap(devices):
        window = stack.enter_context(paced_window(watched.rig, devices.clock))
        return replace(devices, display=window, keyboard=window.keyboard)

    with ExitStack() as stack:
        watched.play(participant, at(1, 60, lambda _: xdotool("key", "s")), wrap=wrap)
    return watched.table, asked[0]


def test_a_trial_with_real_key_presses(xvfb, tmp_path):
    table, start_deg = in_window_process(xvfb, play_with_real_keys, tmp_path / "s")
    (row,) = table.itertuples()
    assert row.outcome == "completed"
    assert json.loads(row.presses) == pytest.approx([0.5], abs=0.03)
    # Two taps back, one forward, and 0.5 s held, of which all but a tap's length turns at 90°/s.
    assert (row.report - start_deg) % 180 == pytest.approx(-2 + 1 + 0.35 * 90, abs=3)
