"""The shape of the response to a code, and the likelihood of each of its sizes.

Every code evokes the same responses to its rising and falling edges, and they add up (Thielen et
al. 2021). So the whitened EEG is X·B + noise, with the target's regressors X, and B is learnt from
all trials together. Until one trial has ended B is unknown, and the estimates are at chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import softmax

from sidelong.analysis.decoding.cold.protocols import LEAST_SHARE, WhiteEeg
from sidelong.analysis.decoding.cold.sizes import SIZES
from sidelong.analysis.decoding.models.linear.regressors import EDGE, regressors
from sidelong.analysis.decoding.signal.grid import STEP
from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.session.arrays import Bools, Floats
from sidelong.session.design import StimulusTag

_LATENCIES_S = EDGE.first_s + (EDGE.labels[0] + 1) * EDGE.hop_s
_RATES_HZ = (EDGE.labels[1] + 0.5) / (2 * EDGE.hop_s)
_PRIOR = np.tile(np.exp(-(((_LATENCIES_S - 0.12) / 0.12) ** 2)) / (1 + (_RATES_HZ / 40) ** 4), 2)
"""The relative variance of B's rows: a visual response peaks near 0.1 s, and is slow."""
_POWER = 0.05
"""The response's expected power in a sample, in units of the noise."""
_GAINS = np.sqrt(SIZES / 3)
"""A known waveform can be detected at a smaller power than a sinusoid of unknown phase."""
_ONSET_STEPS = 32
"""These hardly count, since the response to the onset could teach a wrong code."""
_SURE = 0.97
_KEPT = 0.98
_CHUNK = 16
"""The expected responses are computed for at least so many time steps at once."""


class _Sums(NamedTuple):
    """Xᵀ·W·X, Xᵀ·W·U and the sum of the weights W, with the whitened EEG U."""

    gram: Floats
    cross: Floats
    samples: float

    def plus(self, other: "_Sums | None", weight: float) -> "_Sums":
        if other is None:
            return self
        gram, cross = self.gram + weight * other.gram, self.cross + weight * other.cross
        return _Sums(gram, cross, self.samples + weight * other.samples)

    def standardised(self) -> tuple[Floats, Floats]:
        """The factor L of B's posterior precision, and L⁻¹·Xᵀ·W·U."""
        variances = _POWER * self.samples * _PRIOR / (self.gram.diagonal() @ _PRIOR + 1e-300)
        factor = np.linalg.cholesky(self.gram + np.diag(1 / variances))
        return factor, solve_triangular(factor, self.cross, lower=True)

    def log_evidence(self) -> float:
        """The marginal likelihood of B's time course, at the best single scalp pattern."""
        factor, standard = self.standardised()
        largest = np.linalg.eigvalsh(standard.T @ standard)[-1]
        return float(largest / 2 - np.log(factor.diagonal()).sum())


@dataclass(frozen=True, eq=False)
class CodeShapes:
    """What the trials so far say about B. It is learnt anew when the channels change."""

    sums: _Sums | None = None
    channels: bytes = b""

    def lines_hz(self, tags: Sequence[StimulusTag]) -> Floats:
        """No frequency, since a code's response is weak at each."""
        return np.empty(0)

    def with_noise(self, eeg: WhiteEeg, attended: Sequence[StimulusTag]) -> "CodeShapes":
        """Nothing is learnt, since the whitening filter suffices for a broad band."""
        return self

    def without(self, trial: WhiteEeg, tag: StimulusTag) -> Floats:
        """A trial's whitened EEG, less the best-fitting multiple of one tag's response."""
        _, courses, patterns = self.reader([tag], trial.whitener, trial.channels)
        if not patterns.size:
            return trial.white
        (x,) = regressors("code", [tag], (), trial.first_step * STEP, len(trial.white))
        response = x @ courses @ patterns
        gain = np.vdot(response, trial.white) / np.vdot(response, response)
        return np.asarray(trial.white - gain * response)

    def reader(
        self, tags: Sequence[StimulusTag], whitener: Whitener, channels: Bools
    ) -> "CodeReader":
        """Prepare to read these tags from the output of a whitener that takes `channels`."""
        if self.sums is None or self.channels != channels.tobytes():
            return CodeReader(tuple(tags), np.zeros((len(_PRIOR), 0)), np.zeros((0, 0)))
        factor, standard = self.sums.standardised()
        courses, sizes, patterns = np.linalg.svd(standard, full_matrices=False)
        # Noise alone has singular values up to this. The first is kept in any case.
        kept = np.maximum(1 - (np.sqrt(standard.shape).sum() / sizes) ** 2, 0)
        kept[0] = max(kept[0], 0.1)
        rank = np.count_nonzero(kept)
        courses = solve_triangular(factor.T, (courses * sizes * kept)[:, :rank])
        energy = STEP * np.vdot(courses, self.sums.gram @ courses) / self.sums.samples
        return CodeReader(tuple(tags), courses * np.sqrt(2 / energy), patterns[:rank])

    def after(self, trial: WhiteEeg, targets: Floats) -> "CodeShapes":
        """Learn from a trial. If its target is in doubt, the trial's own fit of B decides."""
        before = self.sums if self.channels == trial.channels.tobytes() else None
        tried = np.flatnonzero(targets >= (LEAST_SHARE if targets.max() >= _SURE else 0))
        steps = trial.first_step + np.arange(len(trial.weights))
        weights = trial.weights * np.where(steps < _ONSET_STEPS, 0.01, 1)
        roots = np.sqrt(np.repeat(weights, STEP), dtype=np.float32)[:, None]
        white, each = (trial.white * roots).astype(np.float32), []
        tags = [trial.tags[index] for index in tried]
        for own in regressors("code", tags, (), trial.first_step * STEP, len(white)):
            x = own * roots
            sums = _Sums((x.T @ x).astype(float), (x.T @ white).astype(float), np.sum(roots**2))
            each.append(sums)
        shares = targets[tried]
        if targets.max() < _SURE:
            shares = softmax([sums.plus(before, _KEPT).log_evidence() for sums in each])
        total = _Sums(0 * each[0].gram, 0 * each[0].cross, 0.0).plus(before, _KEPT)
        for sums, share in zip(each, shares.tolist(), strict=True):
            total = total.plus(sums, share)
        return CodeShapes(total, trial.channels.tobytes())


class CodeReader(NamedTuple):
    """B as a product. In a mean time step, the response has a log-likelihood ratio of 1."""

    tags: tuple[StimulusTag, ...]
    courses: Floats
    """(regressors, rank)."""
    patterns: Floats
    """(rank, outputs), with orthonormal rows."""

    def start(self, step: int) -> "_CodeScores":
        """Begin to read at a time step of a trial."""
        return _CodeScores(self, step)


class _CodeScores:
    """There is no evidence while B is unknown, or while one of its channels is missing."""

    def __init__(self, reader: CodeReader, step: int) -> None:
        self._reader, self._step = reader, step
        self._ahead: Floats = np.empty((0, len(reader.tags), STEP * len(reader.patterns)))
        """The responses that are expected in the next time steps."""

    def update(self, white: Floats, weights: Floats) -> Floats:
        (tags, courses, patterns), steps = self._reader, len(weights)
        first, self._step = self._step, self._step + steps
        if white.shape[1] != patterns.shape[1]:
            return np.zeros((steps, len(tags), len(SIZES)))
        if len(self._ahead) < steps:
            count = max(steps, _CHUNK)
            x = regressors("code", tags, (), first * STEP, count * STEP)
            self._ahead = (x @ courses.astype(x.dtype)).reshape(len(tags), count, -1).swapaxes(0, 1)
        expected, self._ahead = self._ahead[:steps], self._ahead[steps:]
        match = np.vecdot(expected, (white @ patterns.T).reshape(steps, 1, -1))[..., None]
        energy = np.vecdot(expected, expected)[..., None]
        return np.asarray(weights[:, None, None] * _GAINS * (match - _GAINS / 2 * energy))
