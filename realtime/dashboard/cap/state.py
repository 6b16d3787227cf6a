"""One stream's last seconds, and what they say about each electrode."""

from dataclasses import replace

import numpy as np

from sidelong.hardware.eeg import quality
from sidelong.hardware.eeg.electrodes import (
    CapQuality,
    ElectrodeFault,
    activity_and_mains,
    judge_cap,
)
from sidelong.realtime.dashboard.state.eeg import RecentEeg
from sidelong.session.arrays import Floats
from sidelong.session.config.rig import EegSettings
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.streams import StreamSpec

_UV_PER_V = 1e6
_TRACE_HZ = 250.0
"""High enough for the mains to be drawn at nearly its size."""


class CapState(RecentEeg):
    """Nothing older than the traces counts, so a repair shows within seconds."""

    def __init__(self, spec: StreamSpec, settings: EegSettings) -> None:
        super().__init__(EegChannels.of(spec, settings))
        self.quality: CapQuality | None = None
        """None until enough samples have come, and while they are too small to be EEG."""
        self.typical_uv: float | None = None
        """The median electrode's standard deviation, in the unit that stream or rig state."""
        self.taken_as_volts = False
        """Whether nothing states a unit, and the numbers only make sense as volts."""
        self.spectra_uv: dict[str, Floats] = {}
        """The amplitudes of each live electrode at `frequencies_hz`."""
        self._stated, self._mains_hz = self.layout, settings.mains_hz
        units = (spec.channels[column].unit for column in self.layout.columns(self.labels))
        self._has_unit = settings.unit != "stream" or any(units)

    @property
    def to_fix(self) -> dict[str, ElectrodeFault]:
        """The faults, except those of electrodes that the rig marks as bad."""
        faults = self.quality.faults if self.quality else {}
        return {label: fault for label, fault in faults.items() if label not in self.layout.bad}

    def update_quality(self) -> None:
        """Judge the electrodes and renew their spectra, once a second."""
        if not self._start_update():
            return
        judged = round(quality.JUDGED_S * self.layout.sampling_hz)
        samples = self._buffer.last(max(judged, len(self._window)))[1]
        typical_uv = self.typical_uv = quality.typical_uv(self._stated, samples)
        lowest_uv, highest_uv = quality.PLAUSIBLE_UV
        as_volts_uv = (typical_uv or 0) * _UV_PER_V
        self.taken_as_volts = not self._has_unit and lowest_uv <= as_volts_uv <= highest_uv
        factor = _UV_PER_V if self.taken_as_volts else 1.0
        self.layout = replace(self._stated, to_uv=tuple(factor * x for x in self._stated.to_uv))
        if typical_uv is not None and factor * typical_uv < lowest_uv:
            self.quality, self.spectra_uv = None, {}
            return
        self.quality = judge_cap(self.layout, samples, self._mains_hz)
        self._mains_hz = self.quality.mains_hz
        self.spectra_uv = self._spectra(list(self.quality.noise_uv))

    def traces(self) -> tuple[Floats, Floats]:
        """Return seconds before the newest sample, and µV of shape (`labels`, times).

        Live electrodes are re-referenced as for their numbers. A flat one stays flat.
        """
        seconds, microvolts = self._thinned(self._microvolts(self.labels), _TRACE_HZ)
        judged = self.quality.noise_uv if self.quality else self.labels
        live = np.isin(self.labels, list(judged)) & np.isfinite(microvolts).all(axis=1)
        if len(seconds) and live.any():
            eog = np.isin(self.labels, self.layout.named("eog"))
            microvolts[live] = quality.local_activity(microvolts[live], eog[live])
        return seconds, microvolts

    def _spectra(self, labels: list[str]) -> dict[str, Floats]:
        """Return Welch's estimate, over as many half-overlapping windows as are free of NaN."""
        if not labels:
            return {}
        microvolts, length = self._microvolts(labels), len(self._window)
        eog = np.isin(labels, self.layout.named("eog"))
        rate_hz = self.layout.sampling_hz
        ends = range(microvolts.shape[1], length - 1, -(length // 2))
        parts = (microvolts[:, end - length : end] for end in ends)
        powers = [
            self._power_uv2(np.add(*activity_and_mains(part, eog, self._mains_hz, rate_hz)))
            for part in parts
            if np.isfinite(part).all()
        ]
        return dict(zip(labels, np.sqrt(np.mean(powers, axis=0)), strict=True)) if powers else {}
