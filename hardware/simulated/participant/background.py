"""Everything on the electrodes that has nothing to do with the stimuli."""

import math

import numpy as np
import scipy

from sidelong.hardware.simulated.participant.head import N_ALPHA, Head
from sidelong.hardware.simulated.random_numbers import arrays, scalars, trait, wait_s
from sidelong.session.arrays import Floats
from sidelong.session.config.simulation import SimulationSettings

_BLOCK_S = 0.25
_BRAIN_UV2_PER_HZ = 0.3
"""Density of the brain's 1/f activity at 10 Hz, against the average reference."""
_ELECTRODE_SHARE = 0.12
"""Each electrode's own 1/f noise, as a fraction of that."""
_WHITE_UV2_PER_HZ = 0.012
_GROUND_SHARE = 2.0
"""Noise at the ground electrode is common to all channels, until they are referenced."""
_MUSCLE_UV2_PER_HZ = 3.0
_CORNERS_HZ = np.array([0.4, 2.0, 10.0, 50.0])
_ALPHA_WIDTH_HZ = 1.5
_SETTLING_S = 20.0
"""A participant sits still at first."""


class Background:
    """1/f activity, alpha carriers, electrode noise, muscle, mains and offsets.

    It is made in blocks of fixed length, so it does not depend on how it is asked for.
    """

    def __init__(
        self, settings: SimulationSettings, head: Head, rate_hz: float, mains_hz: float, part: str
    ) -> None:
        seed, n_electrodes = settings.seed, len(head.electrodes)
        person = arrays(seed, "background")
        self._rng, self._dice = arrays(seed, part), scalars(seed, part)
        self._rate_hz, self._level = rate_hz, settings.noise_level
        self._length = round(_BLOCK_S * rate_hz)
        self._made = 0
        self._ready = np.empty((0, len(head.labels) + N_ALPHA), np.float32)

        exponent, alpha_hz = person.uniform(1.0, 1.2), person.uniform(9.3, 11.0)
        self._pink = _pink_filter(exponent, rate_hz)
        self._pink_state = np.zeros((len(self._pink), len(head.labels), 2))
        self._rhythm = scipy.signal.iirpeak(alpha_hz, alpha_hz / _ALPHA_WIDTH_HZ, rate_hz)
        self._rhythm_state = np.zeros((N_ALPHA, 2))
        self._rhythm_scale = math.sqrt(rate_hz / (math.pi * _ALPHA_WIDTH_HZ))

        scalp = np.arange(len(head.labels)) < n_electrodes
        quality = person.lognormal(0, 0.2, len(scalp))
        covariance = head.background.T.astype(float) @ head.background
        covariance += np.diag(np.where(scalp, _ELECTRODE_SHARE * quality**2, 1.0))
        covariance += _GROUND_SHARE * np.outer(scalp, scalp)
        size = math.sqrt(_BRAIN_UV2_PER_HZ) * trait(settings, "noise", divisor=3)
        self._mixing = (size * np.linalg.cholesky(covariance).T).astype(np.float32)
        self._white = (quality * math.sqrt(_WHITE_UV2_PER_HZ * rate_hz / 2)).astype(np.float32)
        self._arousal = 0.0

        hum = settings.mains_uv * (scalp + person.normal(0, 0.02, (2, len(scalp))))
        offsets = 1000 * settings.dc_offset_mv * person.normal(size=len(scalp))
        self._steady = np.vstack([hum, offsets]).astype(np.float32)
        self._mains_hz = mains_hz + person.normal(0, 0.02)

        self._temples, self._bursts_per_min = head.temples, settings.muscle_bursts_per_min
        self._plan_burst(_SETTLING_S)

    def take(self, n_samples: int) -> tuple[Floats, Floats]:
        """The next (samples, channels) in µV, and (samples, N_ALPHA) carriers of unit variance."""
        while len(self._ready) < n_samples:
            self._ready = np.concatenate([self._ready, self._block()])
        taken, self._ready = self._ready[:n_samples], self._ready[n_samples:]
        return taken[:, :-N_ALPHA], taken[:, -N_ALPHA:]

    def _block(self) -> Floats:
        n_channels = len(self._white)
        block = np.zeros((self._length, n_channels + N_ALPHA), np.float32)
        if not self._level:
            return block
        times = (self._made + np.arange(self._length)) / self._rate_hz
        self._made += self._length
        draws = self._rng.standard_normal((2 * n_channels + N_ALPHA, self._length), np.float32)
        pink, self._pink_state = scipy.signal.sosfilt(
            self._pink, draws[:n_channels], zi=self._pink_state
        )
        rhythm, self._rhythm_state = scipy.signal.lfilter(
            *self._rhythm, draws[-N_ALPHA:], zi=self._rhythm_state
        )
        # The level of activity wanders by 8% over some ten seconds.
        before, self._arousal = self._arousal, 0.975 * self._arousal + self._dice.gauss(0, 0.018)
        swell = 1 + before + (self._arousal - before) * (times - times[0]) / _BLOCK_S
        noise = (pink * swell).astype(np.float32).T @ self._mixing
        noise += draws[n_channels:-N_ALPHA].T * self._white
        if times[-1] > self._burst_s[0]:
            noise += self._muscle(times)
        phase = math.tau * self._mains_hz * times
        steady = np.array([np.cos(phase), np.sin(phase), np.ones_like(phase)], np.float32)
        block[:, :n_channels] = noise + steady.T @ self._steady
        block[:, n_channels:] = self._rhythm_scale * rhythm.T
        block *= self._level
        return block

    def _muscle(self, times: Floats) -> Floats:
        envelope = np.sin(np.interp(times, self._burst_s, (0, math.pi)))
        fibres = self._rng.standard_normal((len(times), len(self._white))) * self._temple
        if times[-1] > self._burst_s[1]:
            self._plan_burst(float(times[-1]))
        size = math.sqrt(_MUSCLE_UV2_PER_HZ * self._rate_hz / 2)
        return np.asarray(size * envelope[:, None] * fibres, np.float32)

    def _plan_burst(self, after_s: float) -> None:
        start_s = after_s + wait_s(self._dice, self._bursts_per_min)
        self._burst_s = (start_s, start_s + self._dice.uniform(0.3, 0.8))
        self._temple = self._temples[self._dice.randrange(2)]


def _pink_filter(exponent: float, rate_hz: float) -> Floats:
    """Poles and zeros in turn, which make unit white noise 1/f^exponent, 1 µV²/Hz at 10 Hz."""
    zeros_hz = _CORNERS_HZ * 5 ** (exponent / 2)
    zeros, poles = (np.exp(-math.tau * hz / rate_hz) for hz in (zeros_hz, _CORNERS_HZ))
    _, response = scipy.signal.freqz_zpk(zeros, poles, 1.0, [10.0], fs=rate_hz)
    return np.asarray(scipy.signal.zpk2sos(zeros, poles, math.sqrt(rate_hz / 2) / abs(response[0])))
