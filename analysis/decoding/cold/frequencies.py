"""The shape of the response to a frequency tag, and the likelihood of each of its sizes.

A time step's whitened Fourier coefficients at a harmonic are z = a + ε, with ε ~ CN(0, I / w). The
response a ~ CN(0, size·V) has no fixed phase, and changes slowly. In the eigenbasis of the shape V,
each element of a is followed by a Kalman filter of its own.

At first V is the same in every whitened direction, which is much like canonical correlation. Later
it is the part of the tag's covariance that stands out from noise, plus that of all other tags and
harmonics, since they come from the same cortex.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sidelong.analysis.decoding.cold.line_noise import LineNoise, scalp_filters, to_scalp
from sidelong.analysis.decoding.cold.protocols import LEAST_SHARE, WhiteEeg, tag_key
from sidelong.analysis.decoding.cold.sizes import SIZES
from sidelong.analysis.decoding.models.spectral_lines import SpectralLines, adjoint
from sidelong.analysis.decoding.models.stimuli import TrainedStimuli
from sidelong.analysis.decoding.signal.grid import GRID_HZ, STEP, STEP_S, Demodulator
from sidelong.analysis.decoding.signal.noise import without_lines
from sidelong.analysis.decoding.signal.whitening import Whitener
from sidelong.session.arrays import Bools, Complexes, Floats
from sidelong.session.compiled import kernel
from sidelong.session.design import StimulusTag

_LASTING = np.exp(-STEP_S / np.maximum(2.0, 10 * SIZES))
"""At each size, the response's correlation with the time step before. It falls to 1/e in 2 s, and
more slowly if it is large, or else its filter would follow the tags at nearby frequencies too."""
_SEGMENT_STEPS = 32
"""Covariances are those of the means over half a second."""
_SHARED, _UNIFORM = 3.0, 3.0
"""How much the shared shape counts beside a tag's own, and the uniform shape beside the shared
one. The unit is one segment's noise."""
_KEPT = 0.98
"""The share of a tag's covariance that outlasts one more trial with that target."""


@kernel(
    "void(c16[:, :, ::1], f8[::1], f8[:, ::1], f8[::1], f8[::1], f8[:, :, :, ::1], f8[:, :, ::1])"
)
def _predict(
    z: Complexes,
    weights: Floats,
    shapes: Floats,
    sizes: Floats,
    lasting: Floats,
    states: Floats,
    out: Floats,
) -> None:
    """Each step's log-likelihood ratio against noise. A state is a's mean (2 rows) and variance."""
    steps, tags, count = z.shape
    real, imag, excess = np.empty(count), np.empty(count), np.empty(count)
    for tag in range(tags):
        for step in range(steps):
            weight, power = weights[step], 0.0
            for at in range(count):
                real[at], imag[at] = z[step, tag, at].real, z[step, tag, at].imag
                power += real[at] ** 2 + imag[at] ** 2
            for size in range(1, len(sizes)):
                x, y, variance = states[tag, size, 0], states[tag, size, 1], states[tag, size, 2]
                kept = lasting[size]
                misfit, fresh, shape = 0.0, (1 - kept * kept) * sizes[size], shapes[tag]
                for at in range(count):
                    excess[at] = 1 + weight * variance[at]
                    share, dx, dy = 1 / excess[at], real[at] - x[at], imag[at] - y[at]
                    misfit += share * (dx * dx + dy * dy)
                    x[at], y[at] = kept * (real[at] - share * dx), kept * (imag[at] - share * dy)
                    variance[at] = kept * kept * share * variance[at] + fresh * shape[at]
                volume = 1.0  # at most exp(weight · size), because the shape sums to 1
                for at in range(count):
                    volume *= excess[at]
                out[step, tag, size] = weight * (power - misfit) - math.log(volume)


class _Learnt(NamedTuple):
    """What is known of one tag. Matrices are (H, C, C), on the scalp."""

    excess: Complexes
    """The summed covariance of its segments, less that of the noise."""
    segments: float
    response: Complexes
    """The part of `excess` that is too large to be chance."""
    power: Floats
    """The whitened power of `response`, as (H,)."""
    relative: Floats
    """The real part of `response` in units of the noise, summed over the harmonics."""


@dataclass(frozen=True, eq=False)
class FrequencyShapes:
    """What the trials so far say about the shape of each tag's response."""

    harmonics: int
    highest_hz: float
    learnt: Mapping[object, _Learnt] = field(default_factory=dict)
    noise: LineNoise = field(default_factory=LineNoise)

    def lines_hz(self, tags: Sequence[StimulusTag]) -> Floats:
        """The frequencies at which these tags' responses are read."""
        hz, readable = self._lines(tags)
        return np.unique(hz[readable])

    def reader(
        self, tags: Sequence[StimulusTag], whitener: Whitener, channels: Bools
    ) -> "FrequencyReader":
        """Prepare to read these tags from the output of a whitener that takes `channels`."""
        hz, readable = self._lines(tags)
        correction, filters = self._filters(tags, whitener, channels)
        outputs, known = filters.shape[2], self.learnt.values()
        power = sum((each.power for each in known), np.zeros(self.harmonics))
        falling = 1 / np.arange(1, self.harmonics + 1)
        profile = power + _UNIFORM * outputs * falling / falling.sum()
        shared = sum((each.relative for each in known), np.zeros((len(channels),) * 2))
        shapes = filters @ shared @ adjoint(filters)
        shapes *= power.sum() / (_trace(shapes)[..., None, None] + 1e-300)
        shapes += _UNIFORM * np.eye(outputs)
        shapes *= (_SHARED * outputs * profile / profile.sum() / _trace(shapes))[..., None, None]
        for index, tag in enumerate(tags):
            if own := self.learnt.get(tag_key(tag)):
                shapes[index] += filters[index] @ own.response @ adjoint(filters[index])
        variances, axes = np.linalg.eigh(shapes)
        variances = (np.maximum(variances, 0) * readable[..., None]).reshape(len(tags), -1)
        variances /= variances.sum(axis=1, keepdims=True)
        return FrequencyReader(hz, adjoint(axes) @ correction, variances)

    def with_noise(self, eeg: WhiteEeg, attended: Sequence[StimulusTag]) -> "FrequencyShapes":
        """Learn the noise from EEG in which these tags may have been attended."""
        keys, (hz, _) = [tag_key(tag) for tag in eeg.tags], self._lines(eeg.tags)
        return replace(self, noise=self.noise.after(eeg, keys, hz, self.lines_hz(attended)))

    def without(self, trial: WhiteEeg, tag: StimulusTag) -> Floats:
        """A trial's whitened EEG, less the sinusoids of one tag in each second."""
        seconds = np.array_split(trial.white, max(1, len(trial.white) // GRID_HZ))
        lines_hz = self.lines_hz([tag])
        return np.concatenate([without_lines(x, lines_hz, np.ones((len(x), 1))) for x in seconds])

    def after(self, trial: WhiteEeg, targets: Floats) -> "FrequencyShapes":
        """Learn from a trial, given the probability that each of its tags was the target."""
        learnt = dict(self.learnt)
        for tag, share in zip(trial.tags, targets.tolist(), strict=True):
            if share >= LEAST_SHARE:
                learnt[tag_key(tag)] = self._with_trial(trial, tag, share)
        return replace(self, learnt=learnt)

    def _with_trial(self, trial: WhiteEeg, tag: StimulusTag, share: float) -> _Learnt:
        (hz,), (readable,) = self._lines([tag])
        (correction,), (filters,) = self._filters([tag], trial.whitener, trial.channels)
        means, inverse = correction @ _segment_means(trial, hz), to_scalp(filters, trial.channels)
        outputs, segments = means.shape[1], share * means.shape[2]
        excess = share * means @ adjoint(means) - segments * np.eye(outputs)
        excess = inverse @ excess @ adjoint(inverse)
        if before := self.learnt.get(tag_key(tag)):
            excess += _KEPT**share * before.excess
            segments += _KEPT**share * before.segments
        # Noise alone has eigenvalues up to twice `chance` (Marchenko & Pastur 1967).
        chance = math.sqrt(segments * outputs) + outputs * min(segments, 1) / 2
        powers, axes = np.linalg.eigh(filters @ excess @ adjoint(filters))
        powers, patterns = np.maximum(powers - chance, 0) * readable[:, None], inverse @ axes
        response = patterns * powers[:, None] @ adjoint(patterns)
        relative = response.real / _trace(inverse @ adjoint(inverse))[:, None, None]
        return _Learnt(excess, segments, response, powers.sum(axis=1), relative.sum(axis=0))

    def _filters(
        self, tags: Sequence[StimulusTag], whitener: Whitener, channels: Bools
    ) -> tuple[Complexes, Complexes]:
        """What makes each line's noise white: after the whitener, and from the scalp."""
        filters = scalp_filters(whitener, self._lines(tags)[0], channels)
        correction = self.noise.correction([tag_key(tag) for tag in tags], filters, channels)
        return correction, correction @ filters

    def _lines(self, tags: Sequence[StimulusTag]) -> tuple[Floats, Bools]:
        """The harmonics' frequencies, and which of them can be read, as (K, H)."""
        stimuli = TrainedStimuli(tuple(tag.name for tag in tags), np.array([t.hz for t in tags]))
        tag, harmonic = np.indices((len(tags), self.harmonics))
        lines = SpectralLines(stimuli, tag, harmonic + 1)
        return lines.hz, lines.readable(self.highest_hz)


class FrequencyReader(NamedTuple):
    """The shapes of some tags, for one whitener."""

    hz: Floats
    """(K, H)."""
    axes: Complexes
    """(K, H, C, C): from the whitener's output to V's eigenbasis."""
    variances: Floats
    """(K, H·C): V's eigenvalues, which sum to 1 for each tag."""

    def start(self, step: int) -> "_FrequencyScores":
        """Begin to read at a time step of a trial."""
        return _FrequencyScores(self, step)


class _FrequencyScores:
    def __init__(self, reader: FrequencyReader, step: int) -> None:
        hz, self._variances = reader.hz.ravel(), reader.variances
        self._axes = np.ascontiguousarray(reader.axes.reshape(len(hz), *reader.axes.shape[2:]))
        self._demodulate = Demodulator(hz, np.zeros(len(hz)), step * STEP)
        self._states = np.zeros((len(reader.hz), len(SIZES), 3, self._variances.shape[1]))
        self._states[:, :, 2] = SIZES[:, None] * self._variances[:, None]

    def update(self, white: Floats, weights: Floats) -> Floats:
        z = self._axes @ self._demodulate(white).transpose(1, 2, 0)
        z = np.ascontiguousarray(z.transpose(2, 0, 1)).reshape(len(weights), *self._variances.shape)
        scores = np.zeros((*z.shape[:2], len(SIZES)))
        _predict(z, weights, self._variances, SIZES, _LASTING, self._states, scores)
        return scores


def _trace(matrices: Complexes) -> Floats:
    return np.asarray(np.trace(matrices, axis1=-2, axis2=-1).real)


def _segment_means(trial: WhiteEeg, hz: Floats) -> Complexes:
    """(H, outputs, segments): weighted means of the coefficients, scaled so that noise is 1."""
    weights = trial.weights
    z = Demodulator(hz, np.zeros(len(hz)))(trial.white) * weights[:, None, None]
    count = max(1, len(weights) // _SEGMENT_STEPS)
    cuts = np.arange(count) * len(weights) // count
    norms = np.sqrt(np.add.reduceat(weights**2, cuts))
    means = np.add.reduceat(z, cuts)[norms > 0] / norms[norms > 0, None, None]
    return np.asarray(means.transpose(1, 2, 0))
