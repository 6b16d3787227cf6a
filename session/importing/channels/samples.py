"""Copying a recording's samples into a session, and measuring their size and mains frequency."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.importing.channels.scale_check import MeasuredChannel, scale_warnings
from sidelong.session.importing.recording import MICROVOLTS, SourceRecording
from sidelong.session.importing.settings import ChannelSettings
from sidelong.session.storage.channels import EXACT_TYPES, EegChannels
from sidelong.session.storage.runs import EXACT_STAMPS
from sidelong.session.storage.streams import Channel, StreamSpec
from sidelong.session.storage.units import microvolts_per

_CHUNK_VALUES = 2**16
"""Analyses read a session's samples a chunk at a time, so chunks stay short."""
_FLAT_UV = 1e-12
_LEAST_BESIDE_HUM = 0.01
"""At least this share of a channel's size counts, so that one with nothing but hum is not flat."""
_MAX_MEASURED_S = 500
"""At most about this many seconds, spread over the recording, are measured."""


class EegConverter:
    """Converts a recording to a session's EEG stream: float32, with voltages in µV.

    The channels must have been through `name_channels`.
    """

    def __init__(self, recording: SourceRecording, settings: ChannelSettings) -> None:
        self.recording, self.settings = recording, settings
        self._deviations_uv: list[Floats] = []
        self._hum = {50.0: 0.0, 60.0: 0.0}
        factors = [_to_microvolts(channel, settings.scale) for channel in recording.channels]
        channels = tuple(
            replace(channel, unit=MICROVOLTS) if factor else channel
            for channel, factor in zip(recording.channels, factors, strict=True)
        )
        desc = {EXACT_STAMPS: "true", EXACT_TYPES: "true"}
        self.spec = StreamSpec("EEG", "EEG", channels, recording.rate_hz, desc=desc)
        self.layout = EegChannels.of(self.spec)
        self._scales = np.array(
            [(each or 1.0) * recording.channel_scales.get(i, 1.0) for i, each in enumerate(factors)]
        )
        self._measured = self.layout.columns(self.layout.named("eeg", "eog"))
        self._is_eeg = np.array([self.layout.kinds[i] == "eeg" for i in self._measured], bool)

    def chunks(self) -> Iterator[tuple[Floats, Array]]:
        """Yield times and (samples, channels) values, ready to be written."""
        rate, step = self.recording.rate_hz, max(1, _CHUNK_VALUES // len(self._scales))
        second, due = max(8, round(rate)), 0
        stride = max(second, self.recording.stretches.end // _MAX_MEASURED_S)
        scaled = (self._scales != 1).any()
        for places, block in self._long_blocks(max(step, second)):
            block = block * self._scales if scaled else block
            for row in range(due, len(block), stride):
                start = max(0, min(row, len(block) - second))
                self._measure(block[start : start + second, self._measured])
            due = (due - len(block)) % stride
            for start in range(0, len(places), step):
                yield places[start : start + step] / rate, block[start : start + step]

    def _long_blocks(self, least: int) -> Iterator[tuple[Array, Array]]:
        """Yield blocks of at least `least` rows, joining the file's own if they are shorter."""
        waiting, count = [], 0
        for pair in self.recording.placed_blocks():
            waiting.append(pair)
            if (count := count + len(pair[0])) >= least:
                yield pair if len(waiting) == 1 else _joined(waiting)
                waiting, count = [], 0
        if waiting:
            yield _joined(waiting)

    def _measure(self, block: Array) -> None:
        """Measure the mains hum in one second, and each electrode's deviation apart from it."""
        if len(block) < 8:
            return
        live = np.isfinite(block).all(axis=0) & (block != block[0]).any(axis=0)
        if not live.any():
            return
        block = block[:, live].astype(float)
        times = np.arange(len(block)) / self.recording.rate_hz
        trend, hum = _trend_and_hum(len(block), self.recording.rate_hz)
        block -= trend @ (trend.T @ block)
        rest = block - hum @ (hum.T @ block)
        deviations = np.full(len(live), np.nan)
        deviations[live] = np.maximum(rest.std(axis=0), _LEAST_BESIDE_HUM * block.std(axis=0))
        self._deviations_uv.append(deviations)
        for hz in self._hum if (is_eeg := self._is_eeg[live]).any() else ():
            wave = np.hanning(len(block)) * np.exp(2j * np.pi * hz * times)
            self._hum[hz] += float(np.median(np.abs(wave @ block)[is_eeg]))

    @property
    def bad_channels(self) -> list[str]:
        """The bad channels, by the labels that they will have in the session."""
        pairs = zip(self.recording.channels, self.layout.labels, strict=True)
        return [label for channel, label in pairs if channel.label in self.recording.bad_channels]

    @property
    def mains_hz(self) -> float | None:
        """The setting, else the file's value, else the stronger hum that `chunks` measured."""
        weaker, stronger = sorted(self._hum, key=self._hum.__getitem__)
        clear = self.recording.rate_hz > 120 and self._hum[stronger] > 3 * self._hum[weaker]
        return self.settings.mains_hz or self.recording.mains_hz or (stronger if clear else None)

    def scale_warnings(self) -> list[str]:
        """Return warnings if the samples' size does not fit their unit. Call it after `chunks`."""
        if not self._is_eeg.any():
            return []
        seconds = np.reshape(self._deviations_uv, (-1, len(self._measured)))
        measured = [
            MeasuredChannel(
                replace(self.recording.channels[index], label=self.layout.labels[index]),
                float(np.median(live)) if len(live := deviations[deviations > _FLAT_UV]) else 0.0,
                self.recording.channel_scales.get(index, 1.0),
            )
            for index, deviations in zip(self._measured, seconds.T, strict=True)
        ]
        return scale_warnings(measured, self.bad_channels, self.settings)


@lru_cache(maxsize=4)
def _trend_and_hum(length: int, rate_hz: float) -> tuple[Floats, Floats]:
    """Return orthonormal columns for a straight line, and for hum whose amplitude or phase drifts.

    A loose electrode picks up a hundred times more hum than EEG, which says nothing about its unit.
    """
    times = np.arange(length) / rate_hz
    is_long = times[-1] > 0.5
    mains = [hz for hz in (50, 60, 100, 120, 150, 180) if is_long and hz < rate_hz / 2]
    waves = [wave(2 * np.pi * hz * times) for hz in mains for wave in (np.sin, np.cos)]
    columns = [wave * times**power for wave in (np.ones(length), *waves) for power in (0, 1)]
    basis = np.linalg.qr(np.column_stack(columns))[0]
    return basis[:, :2], basis[:, 2:]


def _to_microvolts(channel: Channel, scale: float) -> float | None:
    """Return the factor that makes a channel's values µV, or None if they are no voltages."""
    if channel.type in ("EEG", "EOG"):
        return (microvolts_per(channel.unit) or 1.0) * scale
    return microvolts_per(channel.unit) if channel.type == "AUX" else None


def _joined(pairs: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    places, blocks = zip(*pairs, strict=True)
    return np.concatenate(places), np.concatenate(blocks)
