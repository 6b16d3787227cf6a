"""The peaks of a spectrum, and what probably caused each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from sidelong.analysis.report.section import listed
from sidelong.session.arrays import Floats

ALPHA_HZ = (7.0, 13.5)
MAINS_HZ = (50, 60, 100, 120)
STEP_HZ = 0.02
"""The spacing of the spectra that participants share."""
_LOWEST_HZ, _BACKGROUND_HZ = 2.0, 12.0
_MOST_TRIALS, _PADDING = 200, 4
_LEAST_DB, _LEAST_ERRORS = 1.5, 4.0
"""A peak is this high at least, in decibels and in standard errors of the spectrum."""
_SIDE_LOBE_DB = 25.0
"""A peak this far below another within 15 bins is taken for that one's side lobe."""
_NAMED = 3


class ExcessSpectrum(NamedTuple):
    """How far the power lies above the smooth background, at the channel where it does most."""

    db: Floats
    """At 0, `STEP_HZ`, and so on."""
    trials: int
    bin_hz: float

    @classmethod
    def of(cls, data: Floats, sampling_hz: float, top_hz: float) -> "ExcessSpectrum":
        """Measure (trials, channels, times). A trial with an artifact is scaled down."""
        data, length = data[:: -(-len(data) // _MOST_TRIALS)], data.shape[-1]
        size = fft.next_fast_len(_PADDING * length, real=True)
        taper = signal.get_window("hann", length).astype(np.float32)
        variances = data.var(axis=-1, dtype=float) + 1e-300
        weights = 1 / np.maximum(variances, np.median(variances, axis=0))
        power = np.full((data.shape[1], size // 2 + 1), 1e-300)
        for trial, weight in zip(data, weights, strict=True):
            centred = (trial - trial.mean(axis=1, keepdims=True)) * np.sqrt(weight)[:, None]
            power += np.abs(fft.rfft(centred * taper, size)) ** 2
        width = round(_BACKGROUND_HZ * size / sampling_hz) | 1
        excess = [db - ndimage.median_filter(db, width, mode="nearest") for db in np.log10(power)]
        best_db = 10 * np.max(excess, axis=0)
        grid_hz = np.arange(0, top_hz, STEP_HZ)
        db = np.interp(grid_hz, fft.rfftfreq(size, 1 / sampling_hz), best_db - np.median(best_db))
        return cls(db, len(data), sampling_hz / length)

    @classmethod
    def mean(cls, spectra: Sequence["ExcessSpectrum"]) -> "ExcessSpectrum":
        """The mean of several participants' spectra."""
        shared = min(len(one.db) for one in spectra)
        db = np.mean([one.db[:shared] for one in spectra], axis=0)
        return cls(db, sum(one.trials for one in spectra), max(one.bin_hz for one in spectra))

    def peaks_hz(self) -> Floats:
        """The frequencies of the peaks, highest first."""
        least_db = max(_LEAST_DB, _LEAST_ERRORS * 10 / np.log(10) / np.sqrt(self.trials))
        apart = max(1.0, 4 * self.bin_hz) / STEP_HZ
        found, _ = signal.find_peaks(self.db, least_db, prominence=least_db, distance=apart)
        found = found[np.argsort(-self.db[found])]
        nearby_db = ndimage.maximum_filter1d(self.db, round(30 * self.bin_hz / STEP_HZ))[found]
        hz: Floats = found[self.db[found] > nearby_db - _SIDE_LOBE_DB] * STEP_HZ
        return hz[hz >= max(_LOWEST_HZ, 2 * self.bin_hz)]

    def alpha_peak_hz(self) -> float:
        """The highest peak in the alpha band, or NaN."""
        return next((hz for hz in self.peaks_hz() if ALPHA_HZ[0] <= hz <= ALPHA_HZ[1]), np.nan)

    def peaks_text(self, tags_hz: Sequence[float], apart_from: Sequence[float] = ()) -> str:
        """A sentence that names the highest peaks, except those at multiples of `apart_from`."""
        known_hz = np.outer(apart_from, range(1, 7))
        found = [hz for hz in self.peaks_hz() if (abs(hz - known_hz) > self.bin_hz / 2).all()]
        texts = [f"{hz:.1f} Hz ({self._about(hz, tags_hz)})" for hz in found[:_NAMED]]
        if not texts:
            return f"The spectrum has no {'other' if apart_from else 'clear'} peak."
        return f"The spectrum {'also peaks' if apart_from else 'peaks'} at {listed(texts)}."

    def _about(self, hz: float, tags_hz: Sequence[float]) -> str:
        height = f"+{self.db[round(hz / STEP_HZ)]:.0f} dB"
        if is_mains(hz, self.bin_hz):
            return f"{height}, probably mains"
        causes = ["probably alpha"] if ALPHA_HZ[0] <= hz <= ALPHA_HZ[1] else []
        flanks = np.rint((hz + np.array([-2, 2]) * self.bin_hz) / STEP_HZ).astype(int)
        narrow = self.db.take(flanks, mode="clip").max() < self.db[round(hz / STEP_HZ)] / 3
        if halved := [tag for tag in tags_hz if abs(tag / 2 - hz) < self.bin_hz / 2 and narrow]:
            causes.append(f"half of the tag at {halved[0]:g} Hz")
        elif narrow and len(tags_hz):
            nearest = min(tags_hz, key=lambda tag: abs(np.log(hz / tag)))
            if 0.75 < hz / nearest < 1.34 and abs(hz - nearest) > self.bin_hz / 4:
                causes.append(f"{hz / nearest:.1%} of the tag at {nearest:g} Hz")
        return f"{height}, {' or '.join(causes)}" if causes else height


def is_mains(hz: float, within_hz: float = 0.5) -> bool:
    """Whether a frequency is close to 50 or 60 Hz, or to twice either."""
    return any(abs(hz - mains_hz) < max(within_hz, 0.2) for mains_hz in MAINS_HZ)
