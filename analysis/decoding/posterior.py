"""The `posterior` decoder for flicker: side and orientation, or which tag is attended."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import log_softmax

from sidelong.analysis.decoding import circular, signs, unlocked
from sidelong.analysis.decoding.calibration import calibrate, folds
from sidelong.analysis.decoding.evidence import MEMORY_S, Evidence, ForwardFilter, Response
from sidelong.analysis.decoding.examples import SIDES, Example, Stimulus
from sidelong.analysis.decoding.fitting import Pieces, Structure, fit_response
from sidelong.analysis.decoding.grid import STEP, STEP_S, Demodulator, demodulate
from sidelong.analysis.decoding.latency import RISE_STEPS, Beginning, rise
from sidelong.analysis.decoding.orientation import orientation_design, orientation_states
from sidelong.analysis.decoding.tags import Arrays, Choice, Columns, Known
from sidelong.analysis.decoding.whitening import (
    Whitener,
    Whitening,
    pooled_autocovariance,
    whiten_trial,
)
from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.decoding import DecoderSettings
from sidelong.session.errors import InputError
from sidelong.session.estimates import TUNING_BINS

_MAINS_HZ = np.array([50.0, 60.0, 100.0])
"""A harmonic here is not read, so that the whitening filter is free to cancel the hum."""
_PIECE_S = 1.0
_FADE_STEPS = 8
"""Memory fades at every multiple of this, so the steps between can be scored together."""
_SCALES = np.array([0.05, 0.2, 0.4, 0.6, 0.8, 1.0, 1.3, 1.6, 2.0])
_MOST_HELD_OUT = 60
"""Trials of each fold that calibration looks at."""
_NONE = 0.1
"""The prior odds that no tag is attended. Then all are reported as equally likely."""
_SHARED_LAPSE = 0.04
"""Up to here a lapse is the person's. The rest is the flicker's, and leaves other signs alone."""
_NO_SIDES = 0.1
"""A study that names only frequencies has one target a trial, so switches are this much rarer."""


def fit(
    examples: Sequence[Example], settings: DecoderSettings, highest_hz: float, tagged: bool
) -> dict[str, Array]:
    """Train. With `tagged` each tag is a chain; without, one chain holds both sides."""
    known, own = Known.of(examples, highest_hz), settings.posterior
    if not tagged and [tag.side for tag in sorted(known.tags, key=str)] != ["left", "right"]:
        raise InputError("The trials to train on must all flicker at the same frequencies.")
    harmonics = np.arange(1, min(own.harmonics, int(highest_hz / known.hz.min())) + 1)
    if tagged:
        source, harmonic = np.meshgrid(np.arange(len(known.tags)), harmonics, indexing="ij")
    else:
        distinct = np.unique(known.hz, return_index=True)[1]
        source, harmonic = (part.reshape(1, -1) for part in np.meshgrid(distinct, harmonics))
    hz = known.hz[source] * harmonic
    on_mains = (np.abs(hz[..., None] - _MAINS_HZ) < 0.5).any(axis=-1) & (harmonic > 1)
    readable = (hz <= highest_hz) & ~on_mains
    trials = [item.slopes for item in examples]
    lines_hz = np.unique(hz[readable])
    autocov = pooled_autocovariance(trials, own.noise_order, lines_hz)
    if not np.isfinite(autocov).all():
        raise InputError("No trial is long and whole enough to train on. Check the electrodes.")
    arrays = known.arrays() | {"source": source, "harmonic": harmonic}
    arrays |= {"lines_hz": lines_hz, "autocov": autocov}
    whitener = Whitener(autocov, np.ones(autocov.shape[1], bool))
    pieces, arrays["rise"] = _pieces(examples, arrays, whitener, tagged)
    pieces = replace(pieces, sums=pieces.sums * readable[..., None, None])
    states: Floats
    families: Ints
    state_prior: Floats
    if tagged:
        states, families, state_prior = _tag_design(known)[..., None], np.arange(2), np.ones(1)
    else:
        pairs_deg, state_prior = orientation_states([s.ori_deg for e in examples for s in e.spans])
        groups = np.repeat([[0], [1]], len(pairs_deg), axis=1)
        states, families = orientation_design(groups, np.stack((pairs_deg, pairs_deg)))
        if np.isfinite(pairs_deg).all():
            arrays["bins"] = np.rint(pairs_deg / 180 * TUNING_BINS).astype(int) % TUNING_BINS
        else:
            states, families = states[..., :2], families[:2]
            pieces = replace(pieces, design=pieces.design[..., :2])
        states = states.swapaxes(1, 2)
    filters = whitener.response(np.where(readable, hz, hz[:, :1]))
    structure = Structure(filters, hz[0] / hz[0, 0], readable, states, families, tagged)
    if not _trainable(pieces):
        raise InputError("Too few trials are whole enough to train on. Check the electrodes.")
    scale, lapse = _calibrate(pieces, structure, state_prior)
    response = fit_response(pieces, structure).through(np.linalg.inv(filters))
    switches_per_s = own.switches_per_s * (1 if known.tags[0].side else _NO_SIDES)
    numbers = {"scale": scale, "lapse": lapse, "switches_per_s": switches_per_s, "adapt": own.adapt}
    arrays |= vars(response) | {"state_prior": state_prior, "tagged": np.array(tagged)}
    if not tagged and np.ptp(response.phase_prior) < 1e-9:
        arrays |= unlocked.fit(pieces, filters[0], int((harmonic == 1).sum()))
    if own.alpha_and_erp and all(tag.side for tag in known.tags):
        arrays |= signs.fit(examples, settings.settle_s)
    return arrays | {name: np.array(value) for name, value in numbers.items()}


def _tag_design(known: Known) -> Floats:
    """The regressors of an ignored and an attended tag.

    Covert attention changes a response little, so with sides it is learnt as a difference.
    """
    return np.array([[1.0, -1.0], [1.0, 1.0]]) if known.tags[0].side else np.eye(2)


def _pieces(
    examples: Sequence[Example], arrays: Arrays, whitener: Whitener, tagged: bool
) -> tuple[Pieces, Floats]:
    """The trials' coefficients, and how the response builds up."""
    known, source, harmonic = Known.load(arrays), arrays["source"], arrays["harmonic"]
    hz = (known.hz[source] * harmonic).ravel()
    readable = np.isin(hz, arrays["lines_hz"])
    sums, counts, groups, pairs_deg, owners = [], [], [], [], []
    beginnings = []
    for trial, item in enumerate(examples):
        shown, phases = known.find(item.stimulus)
        white, weights = whiten_trial(whitener, item.slopes)
        weighted = white * np.repeat(weights, STEP)[:, None]
        z = demodulate(weighted, 0, hz, (phases[source] * harmonic).ravel())
        present = np.isin(np.arange(len(source)), shown) if tagged else np.ones(1)
        for span in item.spans:
            first, stop = span.steps.start, span.steps.stop
            cuts = np.linspace(first, stop, max(1, round((stop - first) * STEP_S / _PIECE_S)) + 1)
            cuts = cuts[:-1].astype(int)
            n = np.add.reduceat(weights[:stop], cuts)
            used = n > 1e-3
            sums.append(np.add.reduceat(z[:stop], cuts)[used])
            counts.append(n[used, None] * present)
            group = [span.attends(tag) for tag in known.tags] if tagged else [span.side == "right"]
            if first == 0 and stop >= 2 * RISE_STEPS:
                responding = np.repeat(group if tagged else True, source.shape[1]) & readable
                early = z[:RISE_STEPS].copy(), weights[:RISE_STEPS]
                later = slice(RISE_STEPS, min(stop, 4 * RISE_STEPS))
                beginnings.append(
                    Beginning(*early, z[later].sum(axis=0), weights[later].sum(), responding)
                )
            groups += [group] * used.sum()
            pairs_deg += [span.ori_deg] * used.sum()
            owners += [(len(sums), trial)] * used.sum()
    if not owners:
        raise InputError("No trial is whole enough to train on. Check the electrodes.")
    group_of = np.array(groups, int).T
    count_of: Floats = np.concatenate(counts, dtype=float).T
    if tagged:
        design = _tag_design(known)[group_of]
    else:
        design = orientation_design(group_of, np.array(pairs_deg)[None])[0]
    stacked = np.concatenate(sums).reshape(len(owners), *source.shape, -1).transpose(1, 2, 0, 3)
    stacked = stacked * (count_of > 0)[:, None, :, None]
    return Pieces(stacked, count_of, group_of, design, *np.array(owners).T), rise(beginnings)


def _trainable(pieces: Pieces) -> bool:
    seen = [(pieces.counts > 0) & (pieces.groups == group) for group in (0, 1)]
    return bool(np.any(seen, axis=2).all())


def _calibrate(pieces: Pieces, structure: Structure, state_prior: Floats) -> tuple[float, float]:
    """Refit without each fold, and score its spans after each of their pieces."""
    labels = np.zeros(pieces.trials.max() + 1, int)
    labels[pieces.trials] = _truth(pieces, structure.tagged)
    held_out: list[tuple[Pieces, Floats, Floats]] = []
    for fold in folds(labels):
        rest = pieces.where(~fold[pieces.trials])
        test = pieces.where(np.isin(pieces.trials, np.flatnonzero(fold)[-_MOST_HELD_OUT:]))
        if _trainable(rest) and len(test.spans):
            response = fit_response(rest, structure)
            ages = np.subtract.outer(*[np.arange(len(test.spans))] * 2)
            same = (test.spans[:, None] == test.spans) & (ages >= 0)
            before = same * (ages > 0) * np.exp(-np.abs(ages) * _PIECE_S / MEMORY_S)
            n = test.counts.max(axis=0)
            evidence = Evidence(response, structure.multiples)
            scores = evidence.score(test.sums / n[:, None], n, before @ test.sums, before @ n)
            scores = np.tensordot(same.astype(float), scores, 1)
            scores -= scores.max(axis=(2, 4), keepdims=True).max(axis=3, keepdims=True)
            held_out.append((test, scores, response.phase_prior))
    if not held_out:
        return 1.0, 1.0

    def log_right(scale: float) -> Floats:
        parts = []
        for test, scores, phase_prior in held_out:
            likelihood = np.exp(np.maximum(scale * scores, -80), dtype=np.float32)
            marginal = np.einsum("nksgp,kp->nkgs", likelihood, phase_prior) @ state_prior
            logs = np.log(marginal)
            ratios = np.logaddexp(logs[..., 1] - logs[..., 0], np.log(_NONE))
            ratios = np.where(test.counts.T > 0, ratios, -np.inf)
            logs = log_softmax(ratios if structure.tagged else logs[:, 0], axis=1)
            parts.append(logs[np.arange(len(logs)), _truth(test, structure.tagged)])
        return np.concatenate(parts)

    spans = np.concatenate([test.spans for test, _, _ in held_out])
    options = (pieces.counts > 0).sum(axis=0).mean() if structure.tagged else 2
    return calibrate(log_right, 1 / options, _SCALES, 1 / np.sqrt(np.bincount(spans)[spans]))


def _truth(pieces: Pieces, tagged: bool) -> Ints:
    truth: Ints = (pieces.groups * pieces.counts).argmax(axis=0) if tagged else pieces.groups[0]
    return truth


def _lapsed(probabilities: Floats, lapse: float) -> Floats:
    lapsed: Floats = (1 - lapse) * probabilities + lapse / probabilities.shape[1]
    return lapsed


class FlickerTracker:
    """Follows one trial with a trained model."""

    def __init__(
        self,
        arrays: Arrays,
        stimulus: Stimulus,
        lead: Floats,
        recent: Sequence[tuple[Floats, float]],
    ) -> None:
        known = Known.load(arrays)
        shown, phases = known.find(stimulus)
        self._choice, self._options = Choice([known.tags[index] for index in shown]), len(shown)
        self._tagged = bool(arrays["tagged"])
        chains = shown if self._tagged else [0]
        source, harmonic = arrays["source"][chains], arrays["harmonic"][chains]
        self._hz = known.hz[source] * harmonic
        self._demodulate = Demodulator(self._hz.ravel(), (phases[source] * harmonic).ravel())
        self._response = Response(
            arrays["means"][chains], arrays["spread"][chains], arrays["phase_prior"][chains]
        )
        self._scale, lapse = float(arrays["scale"]), float(arrays["lapse"])
        self._whitening = Whitening(arrays["autocov"], lead, recent if arrays["adapt"] else ())
        prior, phase_prior = arrays["state_prior"], self._response.phase_prior
        switches_per_s = float(arrays["switches_per_s"])
        self._filter = ForwardFilter(prior, phase_prior, 1 / len(shown), switches_per_s)
        self._unlocked = None
        if "unlocked_form" in arrays:
            self._unlocked = unlocked.UnlockedSide(arrays, switches_per_s)
        self._signs, self._lapse = None, lapse
        if "wave" in arrays and tuple(known.tags[index].side for index in shown) == SIDES:
            self._lapse = min(lapse, _SHARED_LAPSE)
            trust = (1 - lapse) / (1 - self._lapse)
            self._signs = signs.SignFilter(arrays, lead, switches_per_s, trust)
        self._shape = (len(chains), len(prior), 2, phase_prior.shape[1])
        # A belief over states and sides sums to 1, so the lapse can be part of a linear map.
        self._outcomes = _lapsed(np.tile(np.eye(2), (len(prior), 1)), self._lapse)
        if "bins" in arrays:
            tuning = _lapsed(np.eye(TUNING_BINS)[arrays["bins"].ravel()], lapse)
            self._outcomes = np.hstack((self._outcomes, tuning))
        self._current: tuple[Whitener, Evidence] | None = None
        self._step, self._rise = 0, arrays["rise"]

    def update(self, slopes: Floats) -> Columns:
        """Take the next whole steps, as (samples, channels)."""
        parts = [part for run in self._whitening(slopes) for part in self._follow(*run)]
        belief = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if self._tagged:
            ratios = belief[:, :, 0, 1] / belief[:, :, 0, 0] * (self._options - 1) + _NONE
            choices = ratios / ratios.sum(axis=1, keepdims=True)
            if self._signs:
                choices = self._signs.update(slopes, choices)
            return self._choice(_lapsed(choices, self._lapse))
        if self._signs:
            sides = np.add.reduce(belief[:, 0], axis=1)
            belief = belief * (self._signs.update(slopes, sides) / sides)[:, None, None]
        outcomes = belief.reshape(len(belief), -1).dot(self._outcomes)
        columns = self._choice(outcomes[:, :2])
        if outcomes.shape[1] > 2:
            columns["tuning"] = tuning = outcomes[:, 2:]
            columns["ori_deg"], columns["ori_sd_deg"] = circular.summarise(tuning, 180.0)
        return columns

    def _follow(
        self, whitener: Whitener | None, white: Floats, weights: Floats
    ) -> Iterator[Floats]:
        first, self._step = self._step, self._step + len(weights)
        if whitener is None:
            self._current = None
        elif self._current is None or self._current[0] is not whitener:
            response = self._response.through(filters := whitener.response(self._hz))
            if self._unlocked:
                self._unlocked.whitened_by(filters[0])
            multiples = self._hz[0] / self._hz[0, 0]
            self._current = whitener, Evidence(response, multiples, self._scale)
        z = self._demodulate(white)
        z = z.reshape(len(z), *self._hz.shape, white.shape[1]).transpose(1, 2, 0, 3)
        if len(sizes := self._rise[first : self._step]):
            # A smaller response is the full one in more noise.
            z[:, :, : len(sizes)] /= sizes[:, None]
            weights[: len(sizes)] *= sizes**2
        cuts = range(_FADE_STEPS - first % _FADE_STEPS, len(weights), _FADE_STEPS)
        for start, stop in pairwise([0, *cuts, len(weights)]):
            if self._current is None:
                scores = np.zeros((stop - start, *self._shape))
            else:
                scores = self._current[1].update(z[:, :, start:stop], weights[start:stop])
            belief = self._filter.update(scores)
            if self._unlocked:  # the orientations keep their belief, given each side
                sides = self._unlocked.update(z[0, :, start:stop], weights[start:stop])
                belief = belief * (sides / belief[:, 0].sum(axis=1))[:, None, None]
            yield belief
            if (first + stop) % _FADE_STEPS == 0:
                kept = self._filter.continuity() * math.exp(-_FADE_STEPS * STEP_S / MEMORY_S)
                if self._current is not None:
                    self._current[1].fade(kept)
