"""The signals that tell where the eyes are: gaze, the EOG and frontal EEG."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from sidelong.hardware.eeg.quality import to_microvolts
from sidelong.realtime.ring_buffer import RingBuffer
from sidelong.session.arrays import Array, Floats
from sidelong.session.storage.channels import EegChannels

_KEPT_S = 120.0
"""A trial's target must be known within this long, or its samples are gone."""
_FASTEST_TRACKER_HZ = 2000
_LEAST_SAMPLES = 5
_EOG_UV_PER_DEG, _FRONTAL_UV_PER_DEG = 16.0, 8.0
"""Typical voltages for a degree of gaze. They only serve to give a rough size."""
_LEFT_AND_RIGHT = (
    *(("F9", "F10"), ("F7", "F8"), ("AF7", "AF8"), ("FT9", "FT10"), ("F5", "F6"), ("FT7", "FT8")),
    *(("Fp1", "Fp2"), ("AF3", "AF4"), ("F3", "F4"), ("FC5", "FC6")),
)
_ABOVE = ("Fpz", "Fp1", "Fp2", "AFz", "AF7", "AF8", "AF3", "AF4", "Fz")
"""Frontal channels that pick up horizontal and vertical eye movements, the best first."""


@dataclass(frozen=True)
class EyeSignal:
    """One coordinate of gaze, or a weighted sum of channels."""

    source: Literal["gaze", "eog", "frontal"]
    name: str
    per_deg: float = 1.0
    """The signal's change for one degree of gaze."""
    weights: Mapping[str, int] = field(default_factory=dict)

    def size_text(self, size: float) -> str:
        """Say how far this signal moves with the target, given in the signal's own unit."""
        if self.source == "gaze":
            return f"{size:.1f}° {self.name}"
        return f"{size:.0f} µV at {self.name}, roughly {size / self.per_deg:.1f}°"


class EyeSamples:
    """Keeps the recent samples of each of `signals`, whose best source comes first."""

    def __init__(self, layout: EegChannels | None) -> None:
        self._layout = layout
        voltages = list(_voltage_signals(layout)) if layout else []
        self.signals = [EyeSignal("gaze", "horizontally"), EyeSignal("gaze", "vertically")]
        self.signals += voltages
        self._labels = list(dict.fromkeys(label for one in voltages for label in one.weights))
        weights = [[one.weights.get(label, 0) for label in self._labels] for one in voltages]
        self._weights = np.array(weights, float).reshape(len(voltages), len(self._labels))
        self._gaze = RingBuffer(round(_KEPT_S * _FASTEST_TRACKER_HZ), 2)
        self._eeg = RingBuffer(round(_KEPT_S * layout.sampling_hz) if layout else 1, len(voltages))

    def feed_gaze(self, times: Floats, rows: Array) -> None:
        self._gaze.add(times, rows[:, :2])

    def feed_eeg(self, times: Floats, samples: Array, bad: Collection[str]) -> None:
        """Add raw (samples, channels). A signal that needs one of the `bad` channels is NaN."""
        if self._layout and self._labels:
            microvolts = to_microvolts(self._layout, samples, self._labels)
            known = np.isfinite(microvolts) & ~np.isin(self._labels, list(bad))[:, None]
            sums = self._weights @ np.where(known, microvolts, 0)
            self._eeg.add(times, np.where((self._weights != 0) @ ~known, np.nan, sums).T)

    def level(self, start: float, stop: float) -> Floats:
        """Each signal's median between two time stamps, which a blink hardly moves, or NaN."""
        levels = []
        for times, rows in (self._gaze.last(), self._eeg.last()):
            for column in rows[(start <= times) & (times < stop)].T:
                known = column[np.isfinite(column)]
                levels.append(np.median(known) if len(known) >= _LEAST_SAMPLES else np.nan)
        return np.array(levels, float)


def _voltage_signals(layout: EegChannels) -> Iterator[EyeSignal]:
    for label in layout.named("eog"):
        yield EyeSignal("eog", label, _EOG_UV_PER_DEG, {label: 1})
    good = set(layout.named("eeg")) - set(layout.bad)
    for left, right in [pair for pair in _LEFT_AND_RIGHT if good.issuperset(pair)][:1]:
        yield EyeSignal("frontal", f"{left}/{right}", _FRONTAL_UV_PER_DEG, {left: -1, right: 1})
    for label in [label for label in _ABOVE if label in good][:1]:
        yield EyeSignal("frontal", label, _FRONTAL_UV_PER_DEG, {label: 1})
