"""Copying a recording's samples into a session, and checking their scale and mains frequency."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.config.rig import EegSettings
from sidelong.session.errors import InputError
from sidelong.session.importing.recording import MICROVOLTS, SourceRecording
from sidelong.session.importing.settings import ChannelSettings
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.runs import EXACT_STAMPS
from sidelong.session.storage.streams import StreamSpec

PLAUSIBLE_UV = (0.1, 1000.0)
"""The range of standard deviations that a typical second of scalp EEG can have."""
_CHUNK_VALUES = 2**16
"""Analyses read a session's samples a chunk at a time, so chunks stay short."""
_MAX_MEASURED_S = 2000
"""At most about this many seconds, spread over the recording, are measured."""


class EegConverter:
    """Converts a recording to a session's EEG stream: float32, with voltages in µV."""

    def __init__(self, recording: SourceRecording, settings: ChannelSettings) -> None:
        self.recording, self.settings = recording, settings
        self._deviations_uv: list[float] = []
        self._hum = {50.0: 0.0, 60.0: 0.0}
        spec = StreamSpec("EEG", "EEG", tuple(recording.channels), recording.rate_hz)
        try:
            layout = EegChannels.of(spec)
        except InputError:
            layout = EegChannels.of(spec, EegSettings(unit="uV"))
            units = sorted({channel.unit for channel in recording.channels})
            recording.notes.append(
                f"The channels' units ({', '.join(units)}) are not all voltages, and were read as "
                "µV. Give the microvolts in one unit with --set eeg.scale=FACTOR."
            )
        volts = [kind in ("eeg", "eog") for kind in layout.kinds]
        channels = tuple(
            replace(channel, unit=MICROVOLTS) if is_volts else channel
            for channel, is_volts in zip(recording.channels, volts, strict=True)
        )
        self.layout = layout
        self.spec = replace(spec, channels=channels, desc={EXACT_STAMPS: "true"})
        self._scales = np.where(volts, np.array(layout.to_uv) * settings.scale, 1.0)
        self._eeg = layout.columns(layout.named("eeg"))

    def chunks(self) -> Iterator[tuple[Floats, Array]]:
        """Yield times and (samples, channels) values, ready to be written."""
        rate, step = self.recording.rate_hz, max(1, _CHUNK_VALUES // len(self._scales))
        second, due = max(8, round(rate)), 0
        stride = max(second, self.recording.stretches.end // _MAX_MEASURED_S)
        scaled = (self._scales != 1).any()
        for places, block in self._long_blocks(max(step, second)):
            block = block * self._scales if scaled else block
            if places[-1] >= due:
                self._measure(block[:second, self._eeg])
                due = places[0] + stride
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
        """Measure the standard deviation and the mains hum in one second of EEG."""
        block = block[:, np.isfinite(block).all(axis=0)].astype(float)
        if len(block) < 8 or not block.size:
            return
        times = np.arange(len(block)) / self.recording.rate_hz
        block -= np.vander(times, 2) @ np.polyfit(times, block, 1)
        if len(live := block.std(axis=0)[np.ptp(np.diff(block, axis=0), axis=0) > 1e-12]):
            self._deviations_uv.append(float(np.median(live)))
        for hz in self._hum:
            wave = np.hanning(len(block)) * np.exp(2j * np.pi * hz * times)
            self._hum[hz] += float(np.median(np.abs(wave @ block)))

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
        if not self._eeg:
            return ["No channel of this recording is EEG."]
        if not self._deviations_uv:
            return ["The EEG is flat, missing or too short to judge."]
        spread = float(np.median(self._deviations_uv))
        if PLAUSIBLE_UV[0] <= spread <= PLAUSIBLE_UV[1]:
            return []
        factor = 1000.0 ** round(np.log10(10 / spread) / 3)
        shown = float(f"{spread:.3g}")
        return [
            f"The scale cannot be right: the EEG typically varies by {shown:g} µV, where scalp "
            "EEG varies by 1 to 100 µV. The file's unit is probably wrong, so amplitudes and "
            f"artifact limits are too. Import with --set eeg.scale={factor * self.settings.scale:g}"
            f" to make it {spread * factor:.3g} µV."
        ]


def _joined(pairs: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    places, blocks = zip(*pairs, strict=True)
    return np.concatenate(places), np.concatenate(blocks)
