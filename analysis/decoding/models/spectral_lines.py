"""Spectral lines (flicker frequencies and their harmonics), and their coefficients in training."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple, Self

import numpy as np
from scipy.special import softmax

from sidelong.analysis.decoding.examples import Example, steps_of
from sidelong.analysis.decoding.models.stimuli import TrainedStimuli
from sidelong.analysis.decoding.models.storage import StoredAs
from sidelong.analysis.decoding.signal.grid import STEP, STEP_S, Demodulator
from sidelong.analysis.decoding.signal.whitening import Whitener, whiten_trial
from sidelong.session.angles import wrap
from sidelong.session.arrays import Bools, Complexes, Floats, Ints
from sidelong.session.design import Shown, Span
from sidelong.session.errors import InputError

_MAINS_HZ = np.array([50.0, 60.0, 100.0])
"""A harmonic at these frequencies is not read, so that the whitening filter can cancel the hum."""
_BUILD_UP_STEPS = 32
"""The response may take up to 0.5 s to reach its full size."""
_EARLY_SIZES = (0.05, 0.25, 0.5, 0.75, 1.0)
"""The sizes that are tried for the response before it is full."""
_RISE_STEPS = (1, 8, 16, 32)
"""The times that are tried for its rise from there."""


def adjoint(matrices: Complexes) -> Complexes:
    """The conjugate transposes of a stack of matrices."""
    return matrices.conj().swapaxes(-1, -2)


def on_mains(hz: Floats, harmonic: Ints) -> Bools:
    """Which lines lie at a mains frequency, and are not their flicker's own frequency."""
    return np.asarray((np.abs(hz[..., None] - _MAINS_HZ) < 0.5).any(axis=-1) & (harmonic > 1))


def phase_grid(count: int) -> Floats:
    """Evenly spaced phases that begin with 0, in radians within ±π."""
    return wrap(np.arange(count) * 2 * np.pi / count, 2 * np.pi)


@dataclass(frozen=True, eq=False)
class SpectralLines:
    """Harmonics of the trained stimuli's frequencies. Both arrays have the same shape."""

    stimuli: TrainedStimuli
    tag: Annotated[Ints, StoredAs("source")]
    """Each line's index in `stimuli`."""
    harmonic: Ints
    """Each line's multiple of its tag's frequency."""

    @classmethod
    def of(cls, stimuli: TrainedStimuli, harmonics: int, highest_hz: float) -> Self:
        """The lines of all tags, as (tags, harmonics)."""
        multiples = np.arange(1, min(harmonics, int(highest_hz / stimuli.hz.min())) + 1)
        return cls(stimuli, *np.meshgrid(np.arange(len(stimuli.tags)), multiples, indexing="ij"))

    def __getitem__(self, index: Ints | Bools | list[int]) -> "SpectralLines":
        return SpectralLines(self.stimuli, self.tag[index], self.harmonic[index])

    @property
    def hz(self) -> Floats:
        """Each line's frequency."""
        hz: Floats = self.stimuli.hz[self.tag] * self.harmonic
        return hz

    def readable(self, highest_hz: float) -> Bools:
        """Which lines lie below this limit, and are not harmonics at a mains frequency."""
        return np.asarray((self.hz <= highest_hz) & ~on_mains(self.hz, self.harmonic))

    def demodulator(self, shown: Shown) -> Demodulator:
        """Gives the lines' coefficients, flattened, relative to the flicker's phases in a trial."""
        tags, phases_rad = self.stimuli.candidates(shown), np.zeros(len(self.stimuli.tags))
        phases_rad[list(tags)] = [tag.phase_rad for tag in tags.values()]
        return Demodulator(self.hz.ravel(), (phases_rad[self.tag] * self.harmonic).ravel())


@dataclass(frozen=True, eq=False)
class LineModel:
    """What every trained model of the coefficients at spectral lines has."""

    lines: SpectralLines
    build_up: Annotated[Floats, StoredAs("rise")]
    """The response's size in each of the first time steps, as a share of its later size."""
    scale: float = field(default=1.0, kw_only=True)
    lapse: float = field(default=0.0, kw_only=True)
    """See `calibration` for both."""
    switches_per_s: float


@dataclass(frozen=True)
class Segments:
    """N short segments of labelled trials, in their order."""

    sums: Complexes
    """Σ w·z as (lines, N, channels). z are a time step's whitened coefficients, w its weight."""
    counts: Floats
    """Σ w of each segment."""
    labels: list[Span]
    spans: Ints
    """A number that the segments of one span share."""
    trials: Ints
    """The index of each segment's trial."""
    build_up: Floats
    """As `LineModel.build_up`."""


class _OnsetCoefficients(NamedTuple):
    """The whitened coefficients z at a trial's beginning, with their weights w."""

    early: Complexes
    """w·z of the first `_BUILD_UP_STEPS`, as (steps, lines, channels)."""
    early_weights: Floats
    later: Complexes
    """Σ w·z over the following time steps, as (lines, channels)."""
    later_weight: float
    responding: Bools
    """The lines that should show a response."""


def cut_segments(
    examples: Sequence[Example],
    lines: SpectralLines,
    whitener: Whitener,
    segment_s: float,
    responding: Callable[[Span], Bools],
) -> Segments:
    """Cut the trials into segments of about `segment_s`.

    The response's build-up after the onset is measured at the lines that are `responding`.
    """
    sums, counts, labels, owners, onsets = [], [], [], [], []
    for trial, item in enumerate(examples):
        white, weights = whiten_trial(whitener, item.slopes)
        z = lines.demodulator(item.stimulus)(white * np.repeat(weights, STEP)[:, None])
        for span in item.spans:
            first, stop = steps_of(span).start, steps_of(span).stop
            cuts = np.linspace(first, stop, max(1, round((stop - first) * STEP_S / segment_s)) + 1)
            cuts = cuts[:-1].astype(int)
            n = np.add.reduceat(weights[:stop], cuts)
            used = n > 1e-3
            sums.append(np.add.reduceat(z[:stop], cuts)[used])
            counts.append(n[used])
            labels += [span] * used.sum()
            owners += [(len(sums), trial)] * used.sum()
            if first == 0 and stop >= 2 * _BUILD_UP_STEPS:
                early = z[:_BUILD_UP_STEPS].copy(), weights[:_BUILD_UP_STEPS]
                later = slice(_BUILD_UP_STEPS, min(stop, 4 * _BUILD_UP_STEPS))
                rest = z[later].sum(axis=0), weights[later].sum()
                onsets.append(_OnsetCoefficients(*early, *rest, responding(span).ravel()))
    if not owners:
        raise InputError("No trial has enough intact EEG to train on. Check the electrodes.")
    spans, trials = np.array(owners).T
    stacked = np.ascontiguousarray(np.concatenate(sums).swapaxes(0, 1))
    return Segments(stacked, np.concatenate(counts), labels, spans, trials, _build_up(onsets))


def _build_up(trials: Sequence[_OnsetCoefficients]) -> Floats:
    """The response's size in each of the first time steps, as a share of its later size.

    The response takes time to build up, so a weak signal before then must not count against a
    stimulus: that would favour the weakest tag. The result is the posterior mean over time courses
    that stay at one of `_EARLY_SIZES` for a while, and then rise to 1.
    """
    trials = [trial for trial in trials if trial.later_weight > 1]
    if not trials:
        return np.ones(_BUILD_UP_STEPS)
    early, weights, later, counts, responding = map(np.array, zip(*trials, strict=True))
    means = later / counts[:, None, None] * responding[..., None]
    powers = (np.abs(means) ** 2).sum(axis=2)
    noise = later.shape[2] * (responding.T @ (1 / counts))
    signal_share = np.clip(1 - noise / (powers.sum(axis=0) + 1e-300), 0, 1)
    match = np.einsum("ntlc,nlc,l->t", early, means.conj(), signal_share).real
    energy = (powers @ signal_share**2) @ weights
    since = np.arange(_BUILD_UP_STEPS) - np.arange(_BUILD_UP_STEPS)[:, None]
    rises = np.vstack([np.clip(since / steps, 0, 1) for steps in _RISE_STEPS])
    courses = np.vstack([size + (1 - size) * rises for size in _EARLY_SIZES])
    sizes: Floats = softmax(2 * courses @ match - courses**2 @ energy) @ courses
    return sizes
