"""A circular feature of the target, such as a direction, in any design.

The feature's cosine and sine are regressed on three descriptions of the EEG, each by kernel ridge
regression: cross-spectra at the target's frequency and in alpha, the Fourier coefficient that is
locked to its flicker, and the voltage after the onset. Stimuli may share their weights or have
their own. The predictions add up to a von Mises distribution, each as far as it held when its
trial was left out.
"""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
from scipy.optimize import minimize
from scipy.special import i0e

from sidelong.analysis.decoding.examples import Example, steps_of
from sidelong.analysis.decoding.models.bands import ALPHA_HZ, FIRST_STEP, FWHM_HZ, whitening_roots
from sidelong.analysis.decoding.models.calibration import soften
from sidelong.analysis.decoding.models.power import Band
from sidelong.analysis.decoding.models.tags import Arrays, Columns, Known, Tracker, part, prefixed
from sidelong.analysis.decoding.signal.grid import LEAD, STEP
from sidelong.analysis.methods import circular
from sidelong.session.arrays import Array, Complexes, Floats, Ints
from sidelong.session.design import NONE, Design, Shown

_FEWEST = 12
_MOST_TRIALS = 600
_SHARES, _RIDGES = (0.0, 0.5, 1.0), (0.3, 3.0, 30.0)
_DOUBT = 2.5
"""Standard errors by which a description must predict the feature, before it counts fully."""
_KINDS = ("spectra", "alpha", "locked", "early")


class _Signals:
    """One trial's analytic signals in each band, and its changes in voltage, step by step."""

    def __init__(self, known: Known, shown: Shown, lead: Floats) -> None:
        self.tags, self.step = known.match(shown), 0
        hz = np.unique([ALPHA_HZ, *known.hz[known.hz > 0]])
        self._band = Band(hz, FWHM_HZ, lead)
        rates, phases = np.array([(tag.hz, tag.phase_rad) for tag in self.tags.values()]).T
        self._own, self._alpha = (
            np.abs(hz - rates[:, None]).argmin(axis=1),
            hz.searchsorted(ALPHA_HZ),
        )
        self._turns = (np.exp(-1j * phases) * (rates > 0))[:, None, None]

    def __call__(self, slopes: Floats) -> tuple[Complexes, Floats]:
        """As (bands, steps, channels) and (steps, channels)."""
        z = self._band(slopes)
        z[: max(0, FIRST_STEP - self.step)] = 0
        self.step += len(z)
        return z.swapaxes(0, 1), np.nan_to_num(slopes).reshape(len(z), STEP, -1).sum(axis=1)

    def whitened(self, z: Complexes, roots: Floats) -> tuple[Complexes, Complexes]:
        """Each tag's signal from its own phase, and alpha. Bursts are turned down."""
        white = z @ roots[:-1]
        white /= np.sqrt(1 + np.vecdot(white, white).real / white.shape[2])[..., None]
        return white[self._own] * self._turns, white[self._alpha]


def fit(examples: Sequence[Example], design: Design, names: Sequence[str]) -> dict[str, Array]:
    """The arrays of a `FeatureTracker` for those of these features that enough trials have."""
    known = Known.of(examples)
    trials = [item for item in examples if item.spans[-1].target != NONE][-_MOST_TRIALS:]
    angles = {name: np.array([item.spans[-1].angle_deg(name) for item in trials]) for name in names}
    angles = {name: each for name, each in angles.items() if np.isfinite(each).sum() >= _FEWEST}
    if not angles:
        return {}
    size, seen = trials[0].slopes.shape[1], []
    for item in trials:
        signals, span = _Signals(known, item.stimulus, item.slopes[:LEAD]), item.spans[-1]
        z, changes = signals(item.slopes[LEAD:])
        early = np.zeros((FIRST_STEP, size))
        early[: len(changes)] = changes[:FIRST_STEP] * (not span.cued)
        seen.append((signals, z[:, steps_of(span)].astype(np.complex64), early))
    covariances = [[*_cross(z) / z.shape[1], early.T @ early] for _, z, early in seen]
    roots = whitening_roots(np.mean(covariances, axis=0) + 1e-30 * np.eye(size))
    rows, indices, steps = [], [], []
    for item, (signals, z, early) in zip(trials, seen, strict=True):
        place = [tag.name for tag in signals.tags.values()].index(item.spans[-1].target)
        own, alpha = signals.whitened(z, roots)
        steps.append(max(1, int(np.count_nonzero(alpha[:, 0]))))
        sums = _cross(own[place]), _cross(alpha), own[place].sum(axis=0).view(float)
        rows.append([*(each.ravel() / steps[-1] for each in sums), (early @ roots[-1]).ravel()])
        indices.append(list(signals.tags)[place])
    x = dict(zip(_KINDS, map(np.array, zip(*rows, strict=True)), strict=True))
    targets = np.array(indices)
    arrays = known.arrays() | {"roots": roots, "steps": np.array(np.median(steps))}
    for name, degrees in angles.items():
        used = np.isfinite(degrees)
        y = circular.waves(degrees[used], design.features[name].period_deg, 1)
        chosen = {kind: each[used] for kind, each in x.items()}
        number = list(design.features).index(name)
        arrays |= prefixed(str(number), _regress(chosen, y, targets[used], len(known.tags)))
    return arrays


def _cross(z: Complexes) -> Floats:
    """Real cross-spectra, summed over the steps of (..., steps, channels)."""
    return np.asarray((z.conj().swapaxes(-1, -2) @ z).real)


def _regress(x: Mapping[str, Floats], y: Floats, targets: Ints, count: int) -> dict[str, Array]:
    """For each kind: weights (tags, size, 2), and what they make of the mean, (tags, 2)."""
    members, fits = np.eye(count)[targets], {}
    for kind, rows in x.items():
        counts = members.sum(axis=0)[:, None]
        means = np.where(counts > 0, members.T @ rows / np.maximum(counts, 1), rows.mean(axis=0))
        fits[kind] = (means, *_ridge(rows - means[targets], y, members))
    held_out = np.array([predicted for _, _, predicted in fits.values()])
    agreement = np.vecdot(held_out, y)
    sureness = agreement.mean(axis=1) * np.sqrt(len(y)) / (agreement.std(axis=1) + 1e-300)

    def loss(scales: Floats) -> float:
        natural = np.tensordot(scales, held_out, 1)
        size = np.linalg.norm(natural, axis=1)
        return float((np.log(i0e(size)) + size - np.vecdot(natural, y)).sum() + scales @ scales / 2)

    scales = minimize(loss, np.full(len(fits), 0.3), bounds=[(1e-3, 50)] * len(fits)).x
    scales *= np.clip(sureness / _DOUBT, 0.1, 1) ** 2
    arrays: dict[str, Array] = {}
    for scale, (kind, (means, weights, _)) in zip(scales, fits.items(), strict=True):
        offset = (means[:, None] @ weights)[:, 0]
        arrays |= {f"{kind}_weights": scale * weights, f"{kind}_offset": scale * offset}
    return arrays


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


class _Feature:
    """One feature's von Mises distribution in a trial, for each stimulus being the target."""

    def __init__(self, arrays: Arrays, tags: list[int], size: int, period_deg: float) -> None:
        self.period_deg = period_deg
        spectra, alpha, self._locked, early = (arrays[f"{kind}_weights"][tags] for kind in _KINDS)
        self._spectra, self._alpha = (
            each.reshape(len(tags), size, -1) for each in (spectra, alpha)
        )
        self._early = early.reshape(len(tags), FIRST_STEP, size, 2)
        offsets = [arrays[f"{kind}_offset"][tags][:, None] for kind in _KINDS]
        self._offset, self._early_offset = sum(offsets[:-1]), offsets[-1]
        self._total, self._early_total = np.zeros((2, len(tags), 1, 2))
        self._waves = circular.waves(circular.centres(period_deg), period_deg, 1).T

    def update(
        self, own: Complexes, alpha: Complexes, changes: Floats, steps: Ints, usual_steps: float
    ) -> Floats:
        """Probabilities as (stimuli, steps, bins). `steps` number them from 0."""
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
        return soften(natural @ self._waves, 0.0)


def _quadratic(z: Complexes, weights: Floats) -> Floats:
    """Re(zᴴ·W·z) for both matrices of each stimulus, as (stimuli, steps, 2)."""
    parts = np.stack((z.real, z.imag))
    products = (parts @ weights).reshape(2, len(weights), *z.shape[1:], 2)
    return np.asarray((parts[..., None, :] @ products).sum(axis=0)[:, :, 0])


class FeatureTracker:
    """Adds the target's features to what another tracker says of the target."""

    def __init__(
        self, tracker: Tracker, arrays: Arrays, design: Design, shown: Shown, lead: Floats
    ) -> None:
        self._tracker, self._roots, self._steps = tracker, arrays["roots"], float(arrays["steps"])
        self._signals = _Signals(Known.load(arrays), shown, lead)
        tags = self._signals.tags
        self._stimuli = [design.names.index(tag.name) for tag in tags.values()]
        self._features = {
            name: _Feature(own, list(tags), lead.shape[1], feature.period_deg)
            for number, (name, feature) in enumerate(design.features.items())
            if (own := part(str(number), arrays))
        }

    def update(self, slopes: Floats) -> Columns:
        """Take the next whole steps, as (samples, channels)."""
        columns, first = self._tracker.update(slopes), self._signals.step
        z, changes = self._signals(slopes)
        signals = *self._signals.whitened(z, self._roots), changes @ self._roots[-1]
        beliefs = columns["probabilities"][:, None, self._stimuli]
        for name, feature in self._features.items():
            each = feature.update(*signals, np.arange(first, self._signals.step), self._steps)
            mixed = (beliefs @ each.swapaxes(0, 1))[:, 0] / beliefs.sum(axis=2)
            angle, spread = circular.summarise(mixed, feature.period_deg)
            columns[f"{name}_deg"], columns[f"{name}_sd_deg"] = angle, spread
        return columns
