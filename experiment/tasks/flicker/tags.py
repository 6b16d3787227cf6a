"""A stimulus's level on each frame, and the tags that a display cannot show."""

import math
from collections.abc import Iterator

import numpy as np

from sidelong.session.arrays import Floats
from sidelong.session.design import Stimulus

_TOLERANCE = 0.002
"""A rig described as 119.88 Hz passes for 120."""
_ROUNDING = 1e-6


def on_frames(stimulus: Stimulus, refresh_hz: float) -> Stimulus:
    """With the rate that is really shown, where a square wave or a code counts frames."""
    name = "code_hz" if stimulus.code else "hz" if stimulus.waveform == "square" else None
    if name and (rate := getattr(stimulus, name)) and _is_whole(refresh_hz / rate):
        return stimulus.model_copy(update={name: refresh_hz / round(refresh_hz / rate)})
    return stimulus


def levels(stimulus: Stimulus, frames: int, refresh_hz: float) -> Floats:
    """From the onset: 1 is the steady look, 0 is black or no contrast, and -1 is reversed."""
    times_s, reverses = np.arange(frames) / refresh_hz, stimulus.modulation == "reversal"
    if stimulus.hz:
        cycles = stimulus.hz * times_s + (stimulus.phase_deg or 0.0) / 360
        cycles /= 2 if reverses else 1  # a pattern is back after two reversals
        if stimulus.waveform == "square":
            wave = ((cycles + _ROUNDING) % 1 < 0.5).astype(float)
        else:
            wave = (1 + np.sin(math.tau * cycles)) / 2
    elif stimulus.code_hz:
        digits = np.array([*map(int, stimulus.code)])
        wave = digits[(times_s * stimulus.code_hz + _ROUNDING).astype(int) % len(digits)]
        wave = wave / digits.max()
    else:
        return np.ones(frames)
    depth = stimulus.depth
    return np.asarray(depth * (2 * wave - 1) if reverses else 1 - depth * (1 - wave))


def problems(name: str, stimulus: Stimulus, refresh_hz: float) -> Iterator[str]:
    """Each with values that would work."""
    display, key = f"A {refresh_hz:g} Hz display", f"stimuli.{name}"
    hz, code_hz = stimulus.hz, stimulus.code_hz
    if code_hz and not _is_whole(refresh_hz / code_hz):
        yield (
            f"{display} cannot show {code_hz:g} digits a second, because each would take "
            f"{refresh_hz / code_hz:.2f} frames. Set {key}.code_hz to "
            f"{_nearest_rates(code_hz, refresh_hz, 1)}."
        )
    if hz and stimulus.waveform == "sine" and hz >= refresh_hz / 2 * (1 - _TOLERANCE):
        yield (
            f"{display} cannot show a sine of {hz:g} Hz. Set {key}.hz below {refresh_hz / 2:g}, "
            f'or to {refresh_hz / 2:g} with waveform = "square".'
        )
    if hz and stimulus.waveform == "square":
        period = refresh_hz / hz
        step_deg = 360 / max(1, round(period))
        steps = (stimulus.phase_deg or 0.0) / step_deg
        if not _is_whole(period) or round(period) < 2:
            sine = ', or waveform to "sine"' if period > 2 else ""
            yield (
                f"{display} cannot show a square wave of {hz:g} Hz, because a cycle would take "
                f"{period:.2f} frames. Set {key}.hz to {_nearest_rates(hz, refresh_hz, 2)}{sine}."
            )
        elif abs(steps - round(steps)) > 0.01:
            yield (
                f"{display} can only start a square wave of {hz:g} Hz in steps of {step_deg:.5g}°. "
                f"Set {key}.phase_deg to {math.floor(steps) * step_deg:.5g} or "
                f'{math.ceil(steps) * step_deg:.5g}, or waveform to "sine".'
            )
    if stimulus.flash_s and (hz or code_hz):
        yield f"Only a stimulus without a tag can flash. Remove {key}.flash_s, or its tag."
    elif stimulus.flash_s and round(stimulus.flash_s * refresh_hz) < 1:
        yield f"{key}.flash_s is less than a frame. Make it {1 / refresh_hz:.3f} or more."


def _is_whole(frames: float) -> bool:
    return math.isclose(frames, round(frames), rel_tol=_TOLERANCE)


def _nearest_rates(hz: float, refresh_hz: float, least_frames: int) -> str:
    frames = refresh_hz / hz
    counts = {max(least_frames, count) for count in (math.floor(frames), math.ceil(frames))}
    return " or ".join(f"{refresh_hz / count:.4g}" for count in sorted(counts, reverse=True))
