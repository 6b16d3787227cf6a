"""The last seconds of EEG, for the dashboard's traces, channel quality and spectrum."""

import re
from collections.abc import Collection, Sequence
from math import inf

import numpy as np

from sidelong.hardware.eeg.quality import ChannelProblem, channel_problems, to_microvolts
from sidelong.realtime.ring_buffer import RingBuffer
from sidelong.session.arrays import Array, Floats
from sidelong.session.storage.channels import EegChannels

TRACE_S = 4.0
HIGHEST_HZ = 100.0
_TRACE_HZ = 125.0
_SPECTRUM_S = 2.0
_SPECTRUM_KEPT = 0.85
"""The weight of the earlier power in the spectrum's running mean."""
_UPDATE_EVERY_S = 1.0
_FULL_CAP_CHANNELS = 16
_PREFERRED = ("P7", "P3", "P4", "P8", "PO7", "POz", "PO8", "O1", "Oz", "O2")


class EegState:
    """`bad` is the run's own set of marked channels. It is read here, and never changed."""

    def __init__(self, layout: EegChannels, bad: Collection[str] = ()) -> None:
        self.layout, self.labels, self.bad = layout, layout.named("eeg", "eog"), bad
        self.arrived = -inf
        self.problems: dict[str, ChannelProblem] = {}
        self.posterior = _posterior(layout.named("eeg"))
        """The channels that the traces and the spectrum show."""
        self._buffer = RingBuffer(max(16, round(TRACE_S * layout.sampling_hz)), len(layout.labels))
        self._window = np.hanning(max(16, round(_SPECTRUM_S * layout.sampling_hz)))
        frequencies = np.fft.rfftfreq(len(self._window), 1 / layout.sampling_hz)
        self.frequencies_hz = frequencies[frequencies <= HIGHEST_HZ]
        self._power: Floats | None = None
        self._updated_at = -inf

    @property
    def newest(self) -> float:
        """The time stamp of the newest sample."""
        return float(self._buffer.last(1)[0][0]) if len(self._buffer) else -inf

    @property
    def spectrum_uv(self) -> Floats | None:
        """The amplitude of a sinusoid at each of `frequencies_hz`, as the RMS over channels."""
        return None if self._power is None else np.sqrt(self._power)

    @property
    def summary(self) -> str:
        """The channels' quality in words, such as "19 of 20 good · Oz flat"."""
        if self._updated_at == -inf:
            return "not judged yet"
        states = {**self.problems, **dict.fromkeys(self.bad, "marked bad")}
        groups: dict[str, list[str]] = {}
        for label in self.labels:
            groups.setdefault(states.get(label, "good"), []).append(label)
        parts = [f"{len(groups.pop('good', []))} of {len(self.labels)} good"]
        for state, labels in groups.items():
            parts.append(f"{', '.join(labels) if len(labels) <= 4 else len(labels)} {state}")
        return " · ".join(parts)

    def feed(self, times: Floats, samples: Array, now: float) -> None:
        if len(times):
            self._buffer.add(times, samples)
            self.arrived = now

    def update_quality(self) -> bool:
        """Judge the channels and update the spectrum, once a second. Return whether it did."""
        due = self.arrived - self._updated_at >= _UPDATE_EVERY_S
        if not (due and len(self._buffer) >= len(self._window)):
            return False
        self._updated_at = self.arrived
        second = self._buffer.last(round(self.layout.sampling_hz))[1]
        self.problems = channel_problems(self.layout, second)
        microvolts = self._referenced(self._good(self.posterior), len(self._window))
        microvolts = _detrended(microvolts[np.isfinite(microvolts).all(axis=1)])
        if len(microvolts):
            waves = np.fft.rfft(microvolts * self._window)[:, : len(self.frequencies_hz)]
            power = np.mean(np.abs(2 * waves / self._window.sum()) ** 2, axis=0)
            before = power if self._power is None else self._power
            self._power = _SPECTRUM_KEPT * before + (1 - _SPECTRUM_KEPT) * power
        return True

    def traces(self, labels: Sequence[str]) -> tuple[Floats, Floats]:
        """Return seconds before the newest sample, and detrended µV of shape (channels, times)."""
        step = max(1, round(self.layout.sampling_hz / _TRACE_HZ))
        # Each bin has the same samples in every call. Otherwise the traces would shimmer.
        leftover = self._buffer.total % step
        bins = max(0, len(self._buffer) - leftover) // step
        if bins < 2:
            return np.empty(0), np.empty((len(labels), 0))
        microvolts = self._referenced(labels, bins * step + leftover)[:, : bins * step]
        seconds = ((np.arange(bins) - bins + 0.5) * step - leftover + 0.5) / self.layout.sampling_hz
        return seconds, _detrended(microvolts.reshape(len(labels), bins, step).mean(axis=2))

    def _good(self, labels: Sequence[str]) -> list[str]:
        return [label for label in labels if label not in self.bad and label not in self.problems]

    def _referenced(self, labels: Sequence[str], samples: int) -> Floats:
        """Return µV. In a full cap, good channels are referenced to their average; others not."""
        raw = self._buffer.last(samples)[1]
        microvolts = _finite_or_nan(to_microvolts(self.layout, raw, list(labels)))
        good = self._good(self.layout.named("eeg"))
        if len(good) >= _FULL_CAP_CHANNELS:
            cap = _finite_or_nan(to_microvolts(self.layout, raw, good))
            known = ~np.isnan(cap)
            if (whole := known[:, known.any(axis=0)].all(axis=1)).any():
                microvolts[[label in good for label in labels]] -= cap[whole].mean(axis=0)
        return microvolts


def _finite_or_nan(values: Floats) -> Floats:
    values[np.isinf(values)] = np.nan
    return values


def _posterior(labels: list[str]) -> list[str]:
    preferred = [label for label in _PREFERRED if label in labels]
    behind = [label for label in labels if re.fullmatch(r"(P|PO|O|I)(z|\d+)", label)]
    if len(labels) <= len(_PREFERRED):
        return labels
    return (preferred if len(preferred) >= 4 else behind or labels)[: len(_PREFERRED)]


def _detrended(microvolts: Floats) -> Floats:
    """Subtract its least-squares line from each row. NaN stays in place."""
    known = ~np.isnan(microvolts)
    counts = np.maximum(known.sum(axis=1, keepdims=True), 1)
    ramp = np.linspace(-1, 1, microvolts.shape[1]) * known
    ramp = (ramp - ramp.sum(axis=1, keepdims=True) / counts) * known
    level = np.where(known, microvolts, 0)
    slope = np.vecdot(level, ramp) / np.maximum(np.vecdot(ramp, ramp), 1e-12)
    return np.asarray(
        microvolts - level.sum(axis=1, keepdims=True) / counts - slope[:, None] * ramp
    )
