"""`tagging` and `gain` as the real window draws them, read back and linearised."""

from functools import partial

import numpy as np
import pytest
from paper_tasks import make, plan, play
from real_window import degrees, linear, render

LUMINANCE = np.array([0.2126, 0.7152, 0.0722])
SMALL = {"size_px": (336, 112), "width_cm": 23.5}  # 20 pixels a degree


def halves(rig, pixels):
    """Mean luminance to the left and to the right of the symbols."""
    light = linear(np.arange(256)[:, None], rig)[pixels, [0, 1, 2]] @ LUMINANCE
    middle, one_deg = light.shape[1] // 2, round(rig.display.px_per_deg)
    return light[:, : middle - one_deg].mean(), light[:, middle + one_deg :].mean()


@pytest.mark.parametrize("period", range(5))
def test_each_side_flickers_at_its_frequency_with_phase_zero_at_the_cue(xvfb, period):
    task, hz = make("tagging", SMALL, blocks=1), (28, 21) if period % 2 else (21, 28)
    precue_s = (1.2, 1.4, 1.6, 1.8, 2.0)[period]
    trial = next(t for t in plan(task)[0].trials if (t.precue_s, t.hz) == (precue_s, hz))
    frames, played = play(task, task.script(trial))
    (row,), cue = task.rows(trial, played), round(precue_s * 120)
    scenes = [frame.scene for frame in frames[cue - 120 :]]
    light = np.array(render(xvfb, task.rig, scenes, partial(halves, task.rig)))
    for side, name in enumerate(("left", "right")):
        for seconds, stretch in ((1, light[:120, side]), (3, light[120:, side])):
            spectrum = np.fft.rfft(stretch)
            peak = 1 + np.abs(spectrum[1:]).argmax()
            assert peak / seconds == hz[side]
            assert np.degrees(np.angle(1j * spectrum[peak])) == pytest.approx(0, abs=0.5)
            assert 2 * abs(spectrum[peak] / spectrum[0]) == pytest.approx(1, abs=0.01)
            assert abs(spectrum[2 * peak] / spectrum[peak]) < 0.01
        crosstalk = abs(spectrum[3 * hz[1 - side]] / spectrum[peak])
        assert crosstalk == pytest.approx(row[f"crosstalk_{name}"], abs=2e-6)
        assert crosstalk < 0.0002


@pytest.mark.parametrize("gamma", [(2.2, 2.2, 2.2), (1.9, 2.4, 2.6)])
def test_bullseye_contrasts_read_back_within_two_percent(xvfb, gamma):
    display = {"size_px": (512, 512), "width_cm": 14.16, "gamma": gamma}
    flashes = []
    for name, decrement in (("gain", 15), ("gain-contrast", 3), ("gain-contrast", 55)):
        task = make(name, display, design={"staircase": {"start_stimulus": [decrement]}}, blocks=1)
        targets = [t for t in plan(task)[-1].trials if t.targets["stimulus"] == 2]
        for trial in {t.contrast: t for t in targets}.values():
            frames = [frame for frame in task.script(trial).frames if frame.marks][1:3]
            nominal = (trial.contrast, trial.contrast * (1 - decrement / 100))
            flashes += [
                (f.scene, trial.position_deg, c) for f, c in zip(frames, nominal, strict=True)
            ]
    assert {6.25, 12.5, 25, 50, 89.1, 90.6} < {contrast for *_, contrast in flashes}
    x, y = degrees(task.rig)
    pictures = render(xvfb, task.rig, [scene for scene, *_ in flashes])
    for pixels, (_, position_deg, nominal) in zip(pictures, flashes, strict=True):
        radius = abs(x + 1j * y - 4 * np.exp(1j * np.radians(position_deg)))
        inside = radius < 0.78
        light = linear(pixels[inside], task.rig) @ LUMINANCE
        wave = np.sin(np.pi * radius[inside] / 0.12)
        high, low = light[wave > 0.3].mean(), light[wave < -0.3].mean()
        assert 100 * (high - low) / (high + low) == pytest.approx(nominal, rel=0.02)
        background = linear(pixels[0, 0], task.rig) @ LUMINANCE
        assert (high + low) / 2 == pytest.approx(background, rel=0.002)
        assert 143 * background == pytest.approx(61, rel=0.01)
