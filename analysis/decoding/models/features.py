"""A circular feature of the target, such as a direction, in any design.

The feature's cosine and sine are regressed on three descriptions of the EEG, each by kernel ridge
regression: cross-spectra at the target's frequency and in alpha, the Fourier coefficient that is
locked to its flicker, and the first 0.3 s of voltage. Stimuli may share their weights or have their
own. The predictions add up to a von Mises distribution, each weighted by how well it predicted
trials that were left out. There is one distribution for each stimulus, and they are mixed by the
stimuli's probabilities.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Annotated

import numpy as np
from scipy.optimize import minimize
from scipy.special import i0e

from sidelong.analysis.decoding.examples import steps_of
from sidelong.analysis.decoding.models.band_power import cross_spectra, whitening_roots
from sidelong.analysis.decoding.models.calibration import to_probabilities
from sidelong.analysis.decoding.models.protocols import Predictor, TrainingSet, TrialStart
from sidelong.analysis.decoding.models.readout import DecodedAngle, Readout
from sidelong.analysis.decoding.models.stimuli import TrainedStimuli
from sidelong.analysis.decoding.models.storage import StoredAs
from sidelong.analysis.decoding.signal.bandpass import ALPHA_HZ, FIRST_STEP, FWHM_HZ, BandPass
from sidelong.analysis.decoding.signal.grid import LEAD, STEP
from sidelong.analysis.methods import circular
from sidelong.session.arrays import Complexes, Floats, Ints
from sidelong.session.design import NONE, Shown

_FEWEST_TRIALS, _MOST_TRIALS = 12, 600
_SHARES, _RIDGES = (0.0, 0.5, 1.0), (0.3, 3.0, 30.0)
"""What is tried: how much of their weights the stimuli share, and the ridge."""
_CONVINCING_Z = 2.5
"""Standard errors by which a description must predict the feature, before it counts fully."""


@dataclass(frozen=True, eq=False)
class _DescriptionWeights:
    """From one description of the EEG to a feature's cosine and sine."""

    weights: Floats
    """(stimuli, the description's size, 2)"""
    offset: Floats
    """(stimuli, 2): the prediction from the mean description, which is subtracted."""


@dataclass(frozen=True, eq=False)
class _FeatureRegressions:
    """One feature's regression on each description."""

    spectra: Annotated[_DescriptionWeights, StoredAs("spectra_")]
    alpha: Annotated[_DescriptionWeights, StoredAs("alpha_")]
    locked: Annotated[_DescriptionWeights, StoredAs("locked_")]
    early: Annotated[_DescriptionWeights, StoredAs("early_")]


@dataclass(frozen=True, eq=False)
class FeatureModel:
    """The trained model of a design's features."""

    stimuli: TrainedStimuli
    roots: Floats
    """(bands + 1, channels, channels): the whitening of each band, and then of the voltage."""
    usual_steps: Annotated[float, StoredAs("steps")]
    """The median length of the training spans. Less EEG than this gives a wider distribution."""
    regressions: Annotated[Mapping[str, _FeatureRegressions], StoredAs("{}.")]
    """By the feature's index in the design, since its name may not be a safe key in a file."""

    def start(self, trial: TrialStart, targets: Predictor) -> Predictor:
        """Begin a trial, in which `targets` gives the stimuli's probabilities."""
        return _FeaturePredictor(self, trial, targets)


class _FeatureSignals:
    """One trial's analytic signals in each band, and its changes in voltage."""

    def __init__(self, stimuli: TrainedStimuli, shown: Shown, lead: Floats) -> None:
        self.tags, self.step = stimuli.candidates(shown), 0
        hz = np.unique([ALPHA_HZ, *stimuli.hz[stimuli.hz > 0]])
        self._band = BandPass(hz, FWHM_HZ, lead)
        rates, phases = np.array([(tag.hz, tag.phase_rad) for tag in self.tags.values()]).T
        self._own = np.abs(hz - rates[:, None]).argmin(axis=1)
        self._alpha = hz.searchsorted(ALPHA_HZ)
        self._turns = (np.exp(-1j * phases) * (rates > 0))[:, None, None]

    def __call__(self, slopes: Floats) -> tuple[Complexes, Floats]:
        """From the next (samples, channels) to (bands, steps, channels) and (steps, channels)."""
        z = self._band(slopes)
        z[: max(0, FIRST_STEP - self.step)] = 0
        self.step += len(z)
        return z.swapaxes(0, 1), np.nan_to_num(slopes).reshape(len(z), STEP, -1).sum(axis=1)

    def whitened(self, z: Complexes, roots: Floats) -> tuple[Complexes, Complexes]:
        """Each tag's signal relative to its flicker's phase, and alpha. Bursts weigh less."""
        white = z @ roots[:-1]
        white /= np.sqrt(1 + np.vecdot(white, white).real / white.shape[2])[..., None]
        return white[self._own] * self._turns, white[self._alpha]


def train_features(data: TrainingSet, names: Sequence[str]) -> FeatureModel | None:
    """Train on those of these features that enough trials have. None if there is none."""
    stimuli, features = data.stimuli, data.design.features
    trials = [item for item in data.examples if item.spans[-1].target != NONE][-_MOST_TRIALS:]
    angles = {name: np.array([item.spans[-1].angle_deg(name) for item in trials]) for name in names}
    angles = {name: deg for name, deg in angles.items() if np.isfinite(deg).sum() >= _FEWEST_TRIALS}
    if not angles:
        return None
    size, seen = trials[0].slopes.shape[1], []
    for item in trials:
        signals, span = _FeatureSignals(stimuli, item.stimulus, item.slopes[:LEAD]), item.spans[-1]
        z, changes = signals(item.slopes[LEAD:])
        early = np.zeros((FIRST_STEP, size))
        early[: len(changes)] = changes[:FIRST_STEP] * (not span.cued)
        seen.append((signals, z[:, steps_of(span)].astype(np.complex64), early))
    covariances = [[*cross_spectra(z) / z.shape[1], early.T @ early] for _, z, early in seen]
    roots = whitening_roots(np.mean(covariances, axis=0) + 1e-30 * np.eye(size))
    rows, indices, steps = [], [], []
    for item, (signals, z, early) in zip(trials, seen, strict=True):
        candidate = [tag.name for tag in signals.tags.values()].index(item.spans[-1].target)
        tags, alpha = signals.whitened(z, roots)
        own = tags[candidate]
        steps.append(max(1, int(np.count_nonzero(alpha[:, 0]))))
        sums = cross_spectra(own), cross_spectra(alpha), own.sum(axis=0).view(float)
        rows.append([*(each.ravel() / steps[-1] for each in sums), (early @ roots[-1]).ravel()])
        indices.append(list(signals.tags)[candidate])
    descriptions, targets = [np.array(each) for each in zip(*rows, strict=True)], np.array(indices)
    regressions = {}
    for name, degrees in angles.items():
        used = np.isfinite(degrees)
        x = [each[used] for each in descriptions]
        y = circular.waves(degrees[used], features[name].period_deg, 1)
        key = str(list(features).index(name))
        regressions[key] = _regress(x, y, targets[used], len(stimuli.hz))
    return FeatureModel(stimuli, roots, float(np.median(steps)), regressions)


def _regress(x: Sequence[Floats], y: Floats, targets: Ints, count: int) -> _FeatureRegressions:
    """Regress on each description, and scale each regression by how well it generalises."""
    members, fits = np.eye(count)[targets], []
    counts = members.sum(axis=0)[:, None]
    for rows in x:
        means = np.where(counts > 0, members.T @ rows / np.maximum(counts, 1), rows.mean(axis=0))
        fits.append((means, *_ridge(rows - means[targets], y, members)))
    held_out = np.array([predicted for _, _, predicted in fits])
    agreement = np.vecdot(held_out, y)
    z_scores = agreement.mean(axis=1) * np.sqrt(len(y)) / (agreement.std(axis=1) + 1e-300)

    def loss(scales: Floats) -> float:
        natural = np.tensordot(scales, held_out, 1)
        size = np.linalg.norm(natural, axis=1)
        return float((np.log(i0e(size)) + size - np.vecdot(natural, y)).sum() + scales @ scales / 2)

    scales = minimize(loss, np.full(len(fits), 0.3), bounds=[(1e-3, 50)] * len(fits)).x
    scales *= np.clip(z_scores / _CONVINCING_Z, 0.1, 1) ** 2
    regressions = (
        _DescriptionWeights(scale * weights, scale * (means[:, None] @ weights)[:, 0])
        for scale, (means, weights, _) in zip(scales, fits, strict=True)
    )
    return _FeatureRegressions(*regressions)


def _ridge(x: Floats, y: Floats, members: Floats) -> tuple[Floats, Floats]:
    """The weights (tags, size, 2) that predict best, and each trial's prediction when left out.

    Both are scaled so that those predictions have unit size.
    """
    products, y = x @ x.T, y - y.mean(axis=0)
    unit, tries = float(products.diagonal().mean()) or 1.0, []
    for share, ridge in product(_SHARES, _RIDGES):
        kernel = products / unit * (share + (1 - share) * members @ members.T)
        inverse = np.linalg.inv(kernel + ridge * np.eye(len(y)))
        dual = inverse @ y
        predicted = y - dual / inverse.diagonal()[:, None]
        size = max(np.sqrt((predicted**2).mean()), 1e-9)
        tries.append((float((predicted * y).sum() / size), share, dual / size, predicted / size))
    _, share, dual, predicted = max(tries, key=lambda each: each[0])
    owners = (share + (1 - share) * members).T
    return x.T @ (owners[..., None] * dual) / unit, predicted


class _FeatureDistribution:
    """One feature's von Mises distribution in a trial, for each stimulus as the target."""

    def __init__(
        self, fits: _FeatureRegressions, tags: list[int], size: int, period_deg: float
    ) -> None:
        self.period_deg = period_deg
        parts = fits.spectra, fits.alpha, fits.locked, fits.early
        spectra, alpha, self._locked, early = (part.weights[tags] for part in parts)
        self._spectra = spectra.reshape(len(tags), size, -1)
        self._alpha = alpha.reshape(len(tags), size, -1)
        self._early = early.reshape(len(tags), FIRST_STEP, size, 2)
        offsets = [part.offset[tags][:, None] for part in parts]
        self._offset, self._early_offset = sum(offsets[:-1]), offsets[-1]
        self._total, self._early_total = np.zeros((2, len(tags), 1, 2))
        self._waves = circular.waves(circular.centres(period_deg), period_deg, 1).T

    def update(
        self, own: Complexes, alpha: Complexes, changes: Floats, steps: Ints, usual_steps: float
    ) -> Floats:
        """Probabilities as (stimuli, steps, bins). `steps` count time steps from the onset."""
        each = _quadratic(own, self._spectra) + _quadratic(alpha[None], self._alpha)
        each += own.view(float) @ self._locked - self._offset * (steps >= FIRST_STEP)[:, None]
        totals = self._total + each.cumsum(axis=1)
        self._total = totals[:, -1:]
        natural = totals / np.maximum(steps + 1 - FIRST_STEP, usual_steps)[:, None]
        if (count := np.count_nonzero(steps < FIRST_STEP)) > 0:
            early = np.zeros_like(each)
            early[:, :count] = (changes[:count, None] @ self._early[:, steps[:count]])[:, :, 0]
            self._early_total = self._early_total[:, -1:] + early.cumsum(axis=1)
        early_total = self._early_total if count else self._early_total[:, -1:]
        natural += (early_total - self._early_offset) * (steps >= FIRST_STEP)[:, None]
        return to_probabilities(natural @ self._waves, 0.0)


def _quadratic(z: Complexes, weights: Floats) -> Floats:
    """Re(zᴴ·W·z) for both matrices of each stimulus, as (stimuli, steps, 2)."""
    parts = np.stack((z.real, z.imag))
    products = (parts @ weights).reshape(2, len(weights), *z.shape[1:], 2)
    return np.asarray((parts[..., None, :] @ products).sum(axis=0)[:, :, 0])


class _FeaturePredictor:
    """Adds the target's features to what another predictor says about the target."""

    def __init__(self, model: FeatureModel, trial: TrialStart, targets: Predictor) -> None:
        self._model, self._targets = model, targets
        self._signals = _FeatureSignals(model.stimuli, trial.shown, trial.lead)
        tags = self._signals.tags
        self._stimuli = [trial.design.names.index(tag.name) for tag in tags.values()]
        self._features = {
            name: _FeatureDistribution(fits, list(tags), trial.lead.shape[1], feature.period_deg)
            for index, (name, feature) in enumerate(trial.design.features.items())
            if (fits := model.regressions.get(str(index)))
        }

    def update(self, slopes: Floats) -> Readout:
        readout, first, model = self._targets.update(slopes), self._signals.step, self._model
        z, changes = self._signals(slopes)
        signals = *self._signals.whitened(z, model.roots), changes @ model.roots[-1]
        beliefs = readout.probabilities[:, None, self._stimuli]
        for name, feature in self._features.items():
            each = feature.update(*signals, np.arange(first, self._signals.step), model.usual_steps)
            mixed = (beliefs @ each.swapaxes(0, 1))[:, 0] / beliefs.sum(axis=2)
            readout.angles[name] = DecodedAngle.of(mixed, feature.period_deg)
        return readout
