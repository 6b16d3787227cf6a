"""Test whether the EEG responds at a frequency: with a narrow peak, or with a steady phase.

Each test is made at every channel and on all together, at each harmonic, in all trials and in those
that attend the frequency. The smallest p value is corrected for all of these. The background may
have broad peaks such as alpha, mains, and a line close by.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sidelong.analysis.general.responses import consistency
from sidelong.analysis.general.responses.peaks import ALPHA_HZ, is_mains
from sidelong.analysis.methods.spectra import fourier
from sidelong.analysis.pipeline.control_settings import FlickerCheckSettings
from sidelong.session.arrays import Bools, Complexes, Floats
from sidelong.session.design import StimulusTag

FEWEST_TRIALS = 4
_BINS = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4])
"""The bins that are read: the line's, and then pairs of neighbours."""
_CLOCK_ERROR = 0.01
"""A line may miss the frequency by this share: always by a quarter of a bin, and never by a bin."""
_MARGIN_SD = 0.05
"""A peak must exceed this many standard deviations of a single trial's log power."""
_ALPHA_BIN_HZ = 0.5
"""With wider bins than this, the alpha peak is as narrow as a line."""
_STRONG_LINE = 4.0
"""A line with this many times its neighbours' power begins to leak into their phase."""
_AT_ONCE = 8
"""How many tags' coefficients are in memory at a time."""


@dataclass(frozen=True)
class FlickerTrials:
    """Windows of one length, with the tags that each showed and the stimulus that was attended."""

    data: Floats
    """(trials, channels, times)"""
    times_s: Floats
    """From the onset, at which the tags have their phases."""
    tags: Sequence[Sequence[StimulusTag]]
    targets: Sequence[str | None]
    top_hz: float
    """The highest frequency that the data hold."""

    @property
    def bin_hz(self) -> float:
        """The windows' frequency resolution."""
        return float(1 / (len(self.times_s) * (self.times_s[1] - self.times_s[0])))


class LineTest(NamedTuple):
    """The evidence for a response to one frequency."""

    hz: float
    p: float
    """For a response that shows in one channel, or is large in all channels together."""
    faint_p: float
    """For one of any size in all channels together."""
    seconds: float
    """How long it was attended, or shown if it was not attended often enough."""
    masked: bool
    """Whether it lies on mains or the alpha peak, where a peak without steady phase is no proof."""


def line_tests(
    trials: FlickerTrials, settings: FlickerCheckSettings, alpha_peak_hz: float
) -> list[LineTest]:
    """Test each frequency that the windows hold, and that enough of them showed."""
    shown: dict[float, dict[int, StimulusTag]] = {}
    for trial, (tags, target) in enumerate(zip(trials.tags, trials.targets, strict=True)):
        for tag in tags:  # of stimuli that share a frequency, the target gives the phase
            if tag.hz and (tag.name == target or trial not in shown.get(round(tag.hz, 3), ())):
                shown.setdefault(round(tag.hz, 3), {})[trial] = tag
    bin_hz, harmonics = trials.bin_hz, settings.harmonics
    all_hz = np.outer(list(shown), range(1, harmonics + 1)).ravel()
    common = [hz for hz in sorted(shown) if len(shown[hz]) >= FEWEST_TRIALS]
    lines = {hz: found for hz in common if (found := list(_lines(hz, harmonics, trials)))}
    results = []
    for hz, spectra in zip(lines, _spectra(trials, list(lines.values())), strict=True):
        rows, tags = list(shown[hz]), list(shown[hz].values())
        names, phases = np.array([t.name for t in tags]), np.array([t.phase_rad for t in tags])
        attended = names == np.array([trials.targets[row] for row in rows])
        subsets = [np.ones(len(rows), bool)]
        subsets += [attended] if FEWEST_TRIALS <= attended.sum() < len(rows) else []
        clear, faint, masked = [], [], False
        for (n, line_hz), spectrum in zip(lines[hz], spectra, strict=True):
            values = spectrum[rows] * np.exp(-1j * n * phases)[:, None, None].astype(np.complex64)
            line = _Line(line_hz, bin_hz, all_hz[np.abs(all_hz - n * hz) > 2e-3])
            hidden = line.is_masked(alpha_peak_hz)
            masked |= hidden and n == 1
            each, together = _polar(values[..., None]), _polar(_whitened(values)[:, :, None])
            for subset in subsets:
                groups = [subset & (names == name) for name in np.unique(names[subset])]
                clear.append(line.steady_phase_p(each, groups))
                faint.append(line.steady_phase_p(together, groups))
                if not hidden:
                    clear.append(line.peak_p(each.log_power[subset]))
                    faint.append(line.peak_p(together.log_power[subset]))
                    snr = _excess(together.log_power[subset]) * values.shape[-1]
                    clear.append(faint[-1] if snr >= settings.combined_snr else 1.0)
        p, faint_p = consistency.best_p(clear), consistency.best_p(faint)
        results.append(LineTest(hz, p, faint_p, subsets[-1].sum() / bin_hz, masked))
    return results


def _lines(hz: float, harmonics: int, trials: FlickerTrials) -> Iterator[tuple[int, float]]:
    """Each harmonic and frequency at which to look. A display's clock may be slightly off."""
    half_bin_hz = trials.bin_hz / 2
    lines = [(1, hz), *((n, n * hz) for n in range(2, harmonics + 1) if not is_mains(n * hz))]
    if half_bin_hz < _CLOCK_ERROR * hz:
        lines += [(1, hz - half_bin_hz), (1, hz + half_bin_hz)]
    return ((n, at) for n, at in lines if 2 * trials.bin_hz <= at <= trials.top_hz)


def _around(hz: float, bin_hz: float) -> Floats:
    """The frequencies of `_BINS`, and then two close ones, which the line must also exceed."""
    close_hz = np.clip(2 * _CLOCK_ERROR * hz, bin_hz / 2, bin_hz)
    return np.asarray(abs(hz + np.append(_BINS * bin_hz, (-close_hz, close_hz))))


def _spectra(trials: FlickerTrials, lines: list[list[tuple[int, float]]]) -> Iterator[Complexes]:
    """Each tag's Fourier coefficients, as (lines, trials, `_around`, channels)."""
    for first in range(0, len(lines), _AT_ONCE):
        batch = lines[first : first + _AT_ONCE]
        grid_hz = np.array([_around(hz, trials.bin_hz) for tag in batch for _, hz in tag])
        values = fourier(trials.data, trials.times_s, grid_hz.ravel())
        values = values.reshape(*values.shape[:2], *grid_hz.shape).transpose(2, 0, 3, 1)
        yield from np.split(values, np.cumsum(list(map(len, batch)))[:-1])


def _whitened(values: Complexes) -> Complexes:
    """Take out what the channels share in the background, to which every trial adds as much."""
    bins = values[:, : len(_BINS)]
    evened = consistency.unit_length(bins.reshape(len(bins), -1)).reshape(-1, bins.shape[-1])
    return values @ consistency.whitener(evened)


class _Polar(NamedTuple):
    directions: Complexes
    log_power: Floats


def _polar(vectors: Complexes) -> _Polar:
    """Split (..., dimensions) into unit vectors and the logarithm of their power."""
    power = (vectors.real**2 + vectors.imag**2).sum(axis=-1) + np.finfo(np.float32).tiny
    return _Polar(vectors / np.sqrt(power)[..., None], np.log(power))


def _excess(log_power: Floats) -> float:
    """By what share the power at the line exceeds that of its neighbours, in a typical trial."""
    return float(np.expm1(log_power[:, 0].mean() - log_power[:, 1 : len(_BINS)].mean()))


class _Line:
    """The tests at one frequency. Their arrays begin with (trials, `_around`, channels)."""

    def __init__(self, hz: float, bin_hz: float, other_tags_hz: Floats) -> None:
        self._hz, self._bin_hz = hz, bin_hz
        apart_hz = abs(_around(hz, bin_hz)[:, None] - other_tags_hz)
        self._free = np.asarray((apart_hz > 0.75 * bin_hz).all(axis=1))
        """Where no other tag can respond."""

    def is_masked(self, alpha_peak_hz: float) -> bool:
        """Whether a peak here could be mains or alpha."""
        on_alpha = self._bin_hz > _ALPHA_BIN_HZ and abs(self._hz - alpha_peak_hz) < self._bin_hz
        return bool(on_alpha or is_mains(self._hz, self._bin_hz))

    def steady_phase_p(self, values: _Polar, rows: list[Bools]) -> float:
        """Whether the phase is steady within each group of rows, beyond what the onset explains.

        The onset's response is broad, and so is read from the neighbours. Those with far less
        power count less, because a strong line also steadies them a little.
        """
        groups = [values.directions[one] for one in rows]
        steadiness = consistency.resultant(groups) / sum(map(len, groups))
        levels = values.log_power[np.any(rows, axis=0)].mean(axis=0)
        broad = steadiness * np.minimum(_STRONG_LINE * np.exp(levels - levels[0]), 1)
        neighbours = broad[1 : len(_BINS)][self._free[1 : len(_BINS)]]
        inflation = np.maximum(neighbours.mean(axis=0), 1) if len(neighbours) else 1.0
        p = consistency.consistency_p([one[:, 0] for one in groups], inflation)
        return self._best_p(p, steadiness)

    def peak_p(self, log_power: Floats) -> float:
        """Whether the power is higher than its neighbours predict.

        One prediction is their mean. Where alpha, its harmonic or beta may peak between them, the
        other extends both flanks in a straight line, which reaches the top of such a peak.
        """
        bins, count = log_power[:, : len(_BINS)], len(log_power)
        means = bins.mean(axis=0)
        residuals = bins - means - bins.mean(axis=1, keepdims=True) + means.mean(axis=0)
        df = (count - 1) * (len(_BINS) - 1)
        sd = np.sqrt((residuals**2).sum(axis=(0, 1)) / df) + 1e-9
        pairs = np.repeat(self._free[1 : len(_BINS)].reshape(-1, 2).all(axis=1), 2)
        used = 1 + np.flatnonzero(pairs if pairs.sum() >= 4 else np.ones_like(pairs))
        t = np.full(len(sd), np.inf)
        for terms in (1, 2) if self._hz < 2 * ALPHA_HZ[1] else (1,):
            weights = np.linalg.pinv(np.vander(np.abs(_BINS[used]), terms))[-1]
            excess = (means[0] - weights @ means[used]) / sd - _MARGIN_SD
            t = np.minimum(t, excess * np.sqrt(count / (1 + weights @ weights)))
        return self._best_p(special.stdtr(df, -t), log_power.mean(axis=0))

    def _best_p(self, p: Floats, heights: Floats) -> float:
        """The corrected p of the best channel, of those that peak here and not close by."""
        highest = (heights[0] >= heights[-2:][self._free[-2:]]).all(axis=0)
        return consistency.best_p(np.where(highest, p, 1.0))
