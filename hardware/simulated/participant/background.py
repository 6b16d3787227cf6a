"""The background EEG: everything on the electrodes that is not a response to a stimulus."""

import math

import numpy as np

from sidelong.hardware.simulated import random_numbers
from sidelong.hardware.simulated.participant.head import N_ALPHA, HeadModel
from sidelong.hardware.simulated.participant.linear_filter import LinearFilter
from sidelong.session.arrays import Floats
from sidelong.session.config.simulation import SimulationSettings

_BLOCK_S = 0.25
_BRAIN_UV2_PER_HZ = 0.3
"""The power density of the brain's 1/f activity at 10 Hz, against the average reference."""
_ELECTRODE_SHARE = 0.12
"""The power of each electrode's own 1/f noise, as a fraction of the brain's."""
_GROUND_SHARE = 2.0
"""The same for noise at the ground electrode, which all channels share until re-referenced."""
_WHITE_UV2_PER_HZ = 0.012
_MUSCLE_UV2_PER_HZ = 3.0
_CORNERS_HZ = np.array([0.4, 2.0, 10.0, 50.0])
_ALPHA_WIDTH_HZ = 1.5
_SETTLING_S = 20.0
"""There is no muscle activity for this long after the start."""


class BackgroundEeg:
    """1/f activity, the alpha rhythm, electrode noise, muscle activity, mains and DC offsets.

    Random numbers are drawn in blocks of fixed length, so the samples do not depend on how many are
    taken at once.
    """

    def __init__(
        self,
        settings: SimulationSettings,
        head: HeadModel,
        rate_hz: float,
        mains_hz: float,
        part: str,
    ) -> None:
        seed, n_electrodes = settings.seed, len(head.electrodes)
        person_rng = random_numbers.array_rng(seed, "background")
        self._rng = random_numbers.array_rng(seed, part)
        self._scalar_rng = random_numbers.scalar_rng(seed, part)
        self._rate_hz, self._level = rate_hz, settings.noise_level
        self._length = round(_BLOCK_S * rate_hz)
        self._n_made = 0
        self._ready = np.empty((len(head.labels) + N_ALPHA, 0), np.float32)

        exponent, alpha_hz = person_rng.uniform(1.0, 1.2), person_rng.uniform(9.3, 11.0)
        self._pink = _pink_filter(exponent, rate_hz, len(head.labels))
        self._alpha = _alpha_filter(alpha_hz, rate_hz)

        scalp = np.arange(len(head.labels)) < n_electrodes
        noisiness = person_rng.lognormal(0, 0.2, len(scalp))
        covariance = head.background.T.astype(float) @ head.background
        covariance += np.diag(np.where(scalp, _ELECTRODE_SHARE * noisiness**2, 1.0))
        covariance += _GROUND_SHARE * np.outer(scalp, scalp)
        size = random_numbers.person_factor(settings, "noise", divisor=3)
        size *= math.sqrt(_BRAIN_UV2_PER_HZ)
        self._mixing = (size * np.linalg.cholesky(covariance)).astype(np.float32)
        self._white = (noisiness * math.sqrt(_WHITE_UV2_PER_HZ * rate_hz / 2)).astype(np.float32)
        self._arousal = 0.0

        hum = settings.mains_uv * (scalp + person_rng.normal(0, 0.02, (2, len(scalp))))
        offsets = 1000 * settings.dc_offset_mv * person_rng.normal(size=len(scalp))
        self._mains_and_offsets = np.vstack([hum, offsets]).T.astype(np.float32)
        self._mains_hz = mains_hz + person_rng.normal(0, 0.02)

        self._temples, self._bursts_per_min = head.temples, settings.muscle_bursts_per_min
        self._plan_burst(_SETTLING_S)

    def take(self, n_samples: int) -> tuple[Floats, Floats]:
        """Return the next (samples, channels) in µV, and the alpha sources as (samples, N_ALPHA).

        The alpha sources have unit variance. The caller scales them, because attention suppresses
        them.
        """
        if (missing := n_samples - self._ready.shape[1]) > 0:
            self._ready = np.hstack([self._ready, self._blocks(math.ceil(missing / self._length))])
        taken, self._ready = self._ready[:, :n_samples].T, self._ready[:, n_samples:]
        return taken[:, :-N_ALPHA], taken[:, -N_ALPHA:]

    def _blocks(self, count: int) -> Floats:
        """The channels and then the alpha sources, as rows."""
        n_channels, length = len(self._white), self._length
        if not self._level:
            return np.zeros((n_channels + N_ALPHA, count * length), np.float32)
        times = (self._n_made + np.arange(count * length)) / self._rate_hz
        self._n_made += len(times)
        draws = np.empty((2 * n_channels + N_ALPHA, len(times)), np.float32)
        gain, bursts = np.empty(len(times), np.float32), []
        for block in (slice(first, first + length) for first in range(0, len(times), length)):
            draws[:, block] = self._rng.standard_normal((len(draws), length), np.float32)
            gain[block] = self._next_gain()
            if times[block.stop - 1] > self._burst_s[0]:
                bursts.append((block, self._muscle(times[block])))
        noise = self._mixing @ self._pink(draws[:n_channels])
        noise *= gain
        noise += self._white[:, None] * draws[n_channels:-N_ALPHA]
        for block, muscle in bursts:
            noise[:, block] += muscle.T
        phase = math.tau * self._mains_hz * times
        waves = np.array([np.cos(phase), np.sin(phase), np.ones_like(phase)], np.float32)
        noise += self._mains_and_offsets @ waves
        rows = np.concatenate([noise, self._alpha(draws[-N_ALPHA:])])
        rows *= self._level
        return rows

    def _next_gain(self) -> Floats:
        """A block's overall amplitude. It drifts by about 8%, with a time constant of 10 s."""
        before = self._arousal
        self._arousal = 0.975 * before + self._scalar_rng.gauss(0, 0.018)
        step = (self._arousal - before) / (_BLOCK_S * self._rate_hz)
        return 1 + before + step * np.arange(self._length)

    def _muscle(self, times: Floats) -> Floats:
        envelope = np.sin(np.interp(times, self._burst_s, (0, math.pi)))
        fibres = self._rng.standard_normal((len(times), len(self._white))) * self._temple
        if times[-1] > self._burst_s[1]:
            self._plan_burst(float(times[-1]))
        size = math.sqrt(_MUSCLE_UV2_PER_HZ * self._rate_hz / 2)
        return np.asarray(size * envelope[:, None] * fibres, np.float32)

    def _plan_burst(self, after_s: float) -> None:
        start_s = after_s + random_numbers.poisson_wait_s(self._scalar_rng, self._bursts_per_min)
        self._burst_s = (start_s, start_s + self._scalar_rng.uniform(0.3, 0.8))
        self._temple = self._temples[self._scalar_rng.randrange(2)]


def _pink_filter(exponent: float, rate_hz: float, n_signals: int) -> LinearFilter:
    """A filter that turns unit white noise into 1/f^exponent noise of 1 µV²/Hz at 10 Hz.

    Its poles and zeros alternate.
    """
    zeros_hz = _CORNERS_HZ * 5 ** (exponent / 2)
    zeros, poles = (np.exp(-math.tau * hz / rate_hz) for hz in (zeros_hz, _CORNERS_HZ))
    at_10_hz = np.exp(1j * math.tau * 10 / rate_hz)
    response = abs(np.prod((at_10_hz - zeros) / (at_10_hz - poles)))
    return LinearFilter(zeros, poles, math.sqrt(rate_hz / 2) / response, n_signals)


def _alpha_filter(peak_hz: float, rate_hz: float) -> LinearFilter:
    """A second-order resonator that turns unit white noise into a rhythm of unit variance."""
    width_rad = math.pi * _ALPHA_WIDTH_HZ / rate_hz
    keep = 1 / (1 + math.tan(width_rad))
    poles = np.roots([1, -2 * keep * math.cos(math.tau * peak_hz / rate_hz), 2 * keep - 1])
    return LinearFilter(np.array([1.0, -1.0]), poles, (1 - keep) / math.sqrt(width_rad), N_ALPHA)
