"""The `posterior` decoder for flicker: what its models of `tagged` stimuli and `gratings` share."""

from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.models import lateralisation as signs
from sidelong.analysis.decoding.models.gratings.following import GratingFollower
from sidelong.analysis.decoding.models.gratings.training import train_gratings
from sidelong.analysis.decoding.models.orientation import orientation_of
from sidelong.analysis.decoding.models.tagged.following import TagFollower, TagRatios
from sidelong.analysis.decoding.models.tagged.training import train_tags
from sidelong.analysis.decoding.models.tags import SAME_HZ, Arrays, Choice, Columns, Known, Recent
from sidelong.analysis.decoding.signal.grid import Demodulator
from sidelong.analysis.decoding.signal.lines import Lines
from sidelong.analysis.decoding.signal.whitening import Whitener, Whitening, pooled_autocovariance
from sidelong.analysis.methods import circular
from sidelong.session.arrays import Array, Floats
from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.design import NONE, Design, Shown
from sidelong.session.errors import InputError
from sidelong.session.estimates import TUNING_BINS

_SHARED_LAPSE = 0.04
"""Up to here a lapse is the person's. The rest is the flicker's, and leaves other signs alone."""
_STAYING = 0.1
"""Switches are this much rarer where no trial has a cue, unless there are just two sides."""


def switch_rate(examples: Sequence[Example], design: Design, settings: DecoderSettings) -> float:
    """How often a second attention is expected to move."""
    moves = opposite_pair(design) or any(span.cued for item in examples for span in item.spans)
    return settings.posterior.switches_per_s * (1 if moves else _STAYING)


def opposite_pair(design: Design) -> tuple[str, ...]:
    """The left and the right stimulus, if those are all; else nothing."""
    pair = (*design.on_side("left"), *design.on_side("right"))
    whole = len(design.names) == len(set(pair)) == 2 and len(design.on_side("left")) == 1
    return pair if whole else ()


def shares_frequency(examples: Sequence[Example]) -> bool:
    """Whether two stimuli flicker at one frequency in any trial."""
    each = (sorted(tag.hz for tag in item.stimulus.tags if tag.hz) for item in examples)
    return any((np.diff(rates) < SAME_HZ).any() for rates in each)


def suffices(examples: Sequence[Example], design: Design) -> bool:
    """Whether Fourier coefficients, with a left and right side's signs, are all the evidence.

    So it is for distinct frequencies whose phases are not stated, and for two gratings.
    """
    spans = [span for item in examples for span in item.spans]
    stimuli = design.stimuli.values()
    if not Known.of(examples).hz.all() or any(span.target == NONE for span in spans):
        return False
    if not design.paradigm and len(design.targets) < max(2, len(stimuli)):
        return False
    if any(stimulus.phase_deg is not None for stimulus in stimuli):
        return False
    if not shares_frequency(examples):
        return bool(opposite_pair(design)) or not design.placed
    feature = orientation_of(design)
    lone = any(len(span.angles_deg.get(feature, ())) == 1 for span in spans)
    return len(stimuli) == 2 and bool(feature) and (not lone or bool(design.paradigm))


def fit(
    examples: Sequence[Example], design: Design, settings: DecoderSettings, highest_hz: float
) -> dict[str, Array]:
    """Train on distinct frequencies, or else on two gratings that share one."""
    Known.of(examples).check(examples, highest_hz)
    arrays = fit_evidence(examples, design, settings, highest_hz, calibrated=True)
    if settings.posterior.alpha_and_erp and (pair := opposite_pair(design)):
        arrays |= signs.fit(examples, pair[1], settings.settle_s)
    return arrays


def fit_evidence(
    examples: Sequence[Example],
    design: Design,
    settings: DecoderSettings,
    highest_hz: float,
    calibrated: bool = False,
) -> dict[str, Array]:
    """The model of the Fourier coefficients alone."""
    known, own, tagged = Known.of(examples), settings.posterior, not shares_frequency(examples)
    if not tagged and len(known.tags) != 2:
        raise InputError("The trials to train on must all flicker at the same frequencies.")
    lines = Lines.of(known, own.harmonics, highest_hz)
    readable = lines.readable(highest_hz)
    lines_hz = np.unique(lines.hz[readable])
    autocov = pooled_autocovariance([item.slopes for item in examples], own.noise_order, lines_hz)
    if not np.isfinite(autocov).all():
        raise InputError("No trial is long and whole enough to train on. Check the electrodes.")
    whitener = Whitener(autocov, np.ones(autocov.shape[1], bool))
    switches_per_s = switch_rate(examples, design, settings)
    if tagged:
        arrays = train_tags(examples, lines, readable, whitener, design.placed, calibrated)
    else:
        feature = orientation_of(design)
        arrays = train_gratings(examples, feature, lines, readable, whitener, switches_per_s)
    numbers = {"switches_per_s": switches_per_s, "adapt": own.adapt, "tagged": tagged}
    arrays |= known.arrays() | {"lines_hz": lines_hz, "autocov": autocov}
    return arrays | {name: np.array(value) for name, value in numbers.items()}


class _Coefficients:
    """Whitens and demodulates one trial for a follower."""

    def __init__(
        self,
        follower: TagFollower | GratingFollower,
        arrays: Arrays,
        stimulus: Shown,
        lead: Floats,
        recent: Recent,
    ) -> None:
        self._follower, self._rise = follower, arrays["rise"]
        self._whitening = Whitening(arrays["autocov"], lead, recent if arrays["adapt"] else ())
        self._demodulate = Demodulator(*follower.lines.carriers(stimulus))
        self._whitener: Whitener | None = None

    def follow(self, slopes: Floats) -> Floats:
        """What the follower makes of the next whole steps."""
        parts = [self._follow(*run) for run in self._whitening(slopes)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _follow(self, whitener: Whitener | None, white: Floats, weights: Floats) -> Floats:
        if whitener is not self._whitener:
            self._whitener = whitener
            self._follower.whitened_by(whitener)
        z = self._demodulate(white)
        if len(self._rise):  # a smaller response is the full one in more noise
            sizes, self._rise = self._rise[: len(z)], self._rise[len(z) :]
            z[: len(sizes)] /= sizes[:, None, None]
            weights[: len(sizes)] *= sizes**2
        return self._follower.update(z, weights)


class FourierEvidence:
    """Each step's log-likelihood of each target, beside that of none."""

    def __init__(
        self, arrays: Arrays, shown: Shown, targets: Sequence[str], lead: Floats, recent: Recent
    ) -> None:
        known = Known.load(arrays)
        found, lines = known.find(shown)[0], Lines(known, arrays["source"], arrays["harmonic"])
        follower = TagRatios(arrays, lines, found)
        self._coefficients = _Coefficients(follower, arrays, shown, lead, recent)
        names = np.array([known.tags[index].name for index in found])
        self._targets = (names[:, None] == np.array(targets)).astype(float)

    def update(self, slopes: Floats) -> Floats:
        """From (samples, channels) to (steps, targets)."""
        return np.asarray(self._coefficients.follow(slopes)[..., 0].dot(self._targets))


def _lapsed(probabilities: Floats, lapse: float) -> Floats:
    lapsed: Floats = (1 - lapse) * probabilities + lapse / probabilities.shape[1]
    return lapsed


class FlickerTracker:
    """Follows one trial with a trained model."""

    def __init__(
        self, arrays: Arrays, design: Design, stimulus: Shown, lead: Floats, recent: Recent
    ) -> None:
        known = Known.load(arrays)
        shown, lines = known.find(stimulus)[0], Lines(known, arrays["source"], arrays["harmonic"])
        tags = [known.tags[index] for index in shown]
        self._choice, self._options = Choice(tags, design), len(shown)
        self._feature = orientation_of(design)
        follower = (
            TagFollower(arrays, lines, shown)
            if arrays["tagged"]
            else GratingFollower(arrays, lines)
        )
        self._coefficients = _Coefficients(follower, arrays, stimulus, lead, recent)
        self._signs, lapse = None, (flicker_lapse := float(arrays["lapse"]))
        self._left_first = slice(None, None, 1 if tags[0].name in design.on_side("left") else -1)
        if "wave" in arrays:
            lapse = min(flicker_lapse, _SHARED_LAPSE)
            trust = (1 - flicker_lapse) / (1 - lapse)
            self._signs = signs.SignFilter(arrays, lead, float(arrays["switches_per_s"]), trust)
        # A belief over options and states sums to 1, so the lapse can be part of a linear map.
        self._outcomes = _lapsed(np.repeat(np.eye(len(tags)), follower.states, 0), lapse)
        if "bins" in arrays:
            tuning = _lapsed(np.eye(TUNING_BINS)[arrays["bins"].ravel()], flicker_lapse)
            self._outcomes = np.hstack((self._outcomes, tuning))

    def update(self, slopes: Floats) -> Columns:
        """Take the next whole steps, as (samples, channels)."""
        belief = self._coefficients.follow(slopes)
        if self._signs:
            sides = np.add.reduce(belief, axis=2)
            revised = self._signs.update(slopes, sides[:, self._left_first])[:, self._left_first]
            belief *= (revised / sides)[..., None]
        outcomes = belief.reshape(len(belief), -1).dot(self._outcomes)
        columns = self._choice(outcomes[:, : self._options])
        if outcomes.shape[1] > self._options:
            columns["tuning"] = tuning = outcomes[:, self._options :]
            angle, spread = circular.summarise(tuning, 180.0)
            columns[f"{self._feature}_deg"], columns[f"{self._feature}_sd_deg"] = angle, spread
        return columns
