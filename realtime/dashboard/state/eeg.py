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
_VALUES_PER_UPDATE = 200_000
"""A stream with more values in a second is judged less often, which keeps the cost the same."""
_FULL_CAP_CHANNELS = 16
_PREFERRED = ("P7", "P3", "P4", "P8", "PO7", "POz", "PO8", "O1", "Oz", "O2")


class RecentEeg:
    """The last `TRACE_S` of a stream, as it was sent."""

    def __init__(self, layout: EegChannels) -> None:
        self.layout, self.labels = layout, layout.named("eeg", "eog")
        self.arrived = self._updated_at = -inf
        self._buffer = RingBuffer(max(16, round(TRACE_S * layout.sampling_hz)), len(layout.labels))
        self._window = np.hanning(max(16, round(_SPECTRUM_S * layout.sampling_hz)))
        frequencies = np.fft.rfftfreq(len(self._window), 1 / layout.sampling_hz)
        self.frequencies_hz = frequencies[frequencies <= HIGHEST_HZ]

    @property
    def newest(self) -> float:
        """The time stamp of the newest sample."""
        return float(self._buffer.last(1)[0][0]) if len(self._buffer) else -inf

    def feed(self, times: Floats, samples: Array, now: float) -> None:
        if len(times):
            self._buffer.add(times, samples)
            self.arrived = now

    def _start_update(self) -> bool:
        """Return whether the quality is due to be judged. If so, it counts as judged from now."""
        load = len(self.labels) * self.layout.sampling_hz / _VALUES_PER_UPDATE
        due = self.arrived - self._updated_at >= _UPDATE_EVERY_S * max(1, load)
        if due := due and len(self._buffer) >= len(self._window):
            self._updated_at = self.arrived
        return due

    def _microvolts(self, labels: Sequence[str], samples: int | None = None) -> Floats:
        """Return the newest (channels, times) in µV, with NaN for what is not finite."""
        microvolts = to_microvolts(self.layout, self._buffer.last(samples)[1], list(labels))
        microvolts[np.isinf(microvolts)] = np.nan
        return microvolts

    def _power_uv2(self, microvolts: Floats) -> Floats:
        """Return each channel's squared amplitude at `frequencies_hz`, in one window's samples."""
        waves = np.fft.rfft(_detrended(microvolts) * self._window)[:, : len(self.frequencies_hz)]
        return np.asarray(np.abs(2 * waves / self._window.sum()) ** 2)

    def _thinned(self, microvolts: Floats, hz: float = _TRACE_HZ) -> tuple[Floats, Floats]:
        """Average the newest (channels, times) in bins at about `hz`, for drawing, and detrend.

        The first result is each bin's time in seconds from the newest sample.
        """
        step = max(1, round(self.layout.sampling_hz / hz))
        # Each bin has the same samples in every call. Otherwise the traces would shimmer.
        leftover = self._buffer.total % step
        bins = max(0, (end := microvolts.shape[1] - leftover)) // step
        if bins < 2:
            return np.empty(0), np.empty((len(microvolts), 0))
        binned = microvolts[:, end - bins * step : end].reshape(len(microvolts), bins, step)
        seconds = ((np.arange(bins) - bins + 0.5) * step - leftover + 0.5) / self.layout.sampling_hz
        return seconds, _detrended(binned.mean(axis=2))


class EegState(RecentEeg):
    """`bad` is the run's own set of marked channels. It is read here, and never changed."""

    def __init__(self, layout: EegChannels, bad: Collection[str] = ()) -> None:
        super().__init__(layout)
        self.bad = bad
        self.problems: dict[str, ChannelProblem] = {}
        self.posterior = _posterior(layout.named("eeg"))
        """The channels that the traces and the spectrum show."""
        self._power: Floats | None = None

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

    def update_quality(self) -> bool:
        """Judge the channels and update the spectrum, once a second. Return whether it did."""
        if not self._start_update():
            return False
        second = self._buffer.last(round(self.layout.sampling_hz))[1]
        self.problems = channel_problems(self.layout, second)
        microvolts = self._referenced(self._good(self.posterior), len(self._window))
        if len(microvolts := microvolts[np.isfinite(microvolts).all(axis=1)]):
            power = self._power_uv2(microvolts).mean(axis=0)
            before = power if self._power is None else self._power
            self._power = _SPECTRUM_KEPT * before + (1 - _SPECTRUM_KEPT) * power
        return True

    def traces(self, labels: Sequence[str]) -> tuple[Floats, Floats]:
        """Return seconds before the newest sample, and detrended µV of shape (channels, times)."""
        return self._thinned(self._referenced(labels, len(self._buffer)))

    def _good(self, labels: Sequence[str]) -> list[str]:
        return [label for label in labels if label not in self.bad and label not in self.problems]

    def _referenced(self, labels: Sequence[str], samples: int) -> Floats:
        """Return µV. In a full cap, good channels are referenced to their average; others not."""
        microvolts = self._microvolts(labels, samples)
        good = self._good(self.layout.named("eeg"))
        if len(good) >= _FULL_CAP_CHANNELS:
            cap = self._microvolts(good, samples)
            known = ~np.isnan(cap)
            if (whole := known[:, known.any(axis=0)].all(axis=1)).any():
                microvolts[[label in good for label in labels]] -= cap[whole].mean(axis=0)
        return microvolts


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
