"""The `posterior` decoder for flicker: what its models of `tagged` stimuli and `gratings` share."""

from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding import circular, signs
from sidelong.analysis.decoding.examples import SIDES, Example, Stimulus
from sidelong.analysis.decoding.gratings.following import GratingFollower
from sidelong.analysis.decoding.gratings.training import train_gratings
from sidelong.analysis.decoding.grid import Demodulator
from sidelong.analysis.decoding.lines import Lines
from sidelong.analysis.decoding.tagged.following import TagFollower
from sidelong.analysis.decoding.tagged.training import train_tags
from sidelong.analysis.decoding.tags import Arrays, Choice, Columns, Known
from sidelong.analysis.decoding.whitening import Whitener, Whitening, pooled_autocovariance
from sidelong.session.arrays import Array, Floats
from sidelong.session.decoding import DecoderSettings
from sidelong.session.errors import InputError
from sidelong.session.estimates import TUNING_BINS

_SHARED_LAPSE = 0.04
"""Up to here a lapse is the person's. The rest is the flicker's, and leaves other signs alone."""
_NO_SIDES = 0.1
"""A study that names only frequencies has one target a trial, so switches are this much rarer."""


def fit(
    examples: Sequence[Example], settings: DecoderSettings, highest_hz: float, tagged: bool
) -> dict[str, Array]:
    """Train on tags, or else on two gratings."""
    known, own = Known.of(examples, highest_hz), settings.posterior
    if not tagged and sorted(tag.side for tag in known.tags) != [*SIDES]:
        raise InputError("The trials to train on must all flicker at the same frequencies.")
    lines = Lines.of(known, own.harmonics, highest_hz)
    readable = lines.readable(highest_hz)
    lines_hz = np.unique(lines.hz[readable])
    autocov = pooled_autocovariance([item.slopes for item in examples], own.noise_order, lines_hz)
    if not np.isfinite(autocov).all():
        raise InputError("No trial is long and whole enough to train on. Check the electrodes.")
    whitener = Whitener(autocov, np.ones(autocov.shape[1], bool))
    switches_per_s = own.switches_per_s * (1 if known.tags[0].side else _NO_SIDES)
    if tagged:
        arrays = train_tags(examples, lines, readable, whitener)
    else:
        arrays = train_gratings(examples, lines, readable, whitener, switches_per_s)
    if own.alpha_and_erp and all(tag.side for tag in known.tags):
        arrays |= signs.fit(examples, settings.settle_s)
    numbers = {"switches_per_s": switches_per_s, "adapt": own.adapt, "tagged": tagged}
    arrays |= known.arrays() | {"lines_hz": lines_hz, "autocov": autocov}
    return arrays | {name: np.array(value) for name, value in numbers.items()}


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
        shown, lines = known.find(stimulus)[0], Lines(known, arrays["source"], arrays["harmonic"])
        tags = [known.tags[index] for index in shown]
        self._choice, self._options = Choice(tags), len(shown)
        self._follower = (
            TagFollower(arrays, lines, shown)
            if arrays["tagged"]
            else GratingFollower(arrays, lines)
        )
        self._whitening = Whitening(arrays["autocov"], lead, recent if arrays["adapt"] else ())
        self._demodulate = Demodulator(*self._follower.lines.carriers(stimulus))
        self._whitener: Whitener | None = None
        self._rise = arrays["rise"]
        self._signs, lapse = None, (flicker_lapse := float(arrays["lapse"]))
        if "wave" in arrays and tuple(tag.side for tag in tags) == SIDES:
            lapse = min(flicker_lapse, _SHARED_LAPSE)
            trust = (1 - flicker_lapse) / (1 - lapse)
            self._signs = signs.SignFilter(arrays, lead, float(arrays["switches_per_s"]), trust)
        # A belief over options and states sums to 1, so the lapse can be part of a linear map.
        self._outcomes = _lapsed(np.repeat(np.eye(len(tags)), self._follower.states, 0), lapse)
        if "bins" in arrays:
            tuning = _lapsed(np.eye(TUNING_BINS)[arrays["bins"].ravel()], flicker_lapse)
            self._outcomes = np.hstack((self._outcomes, tuning))

    def update(self, slopes: Floats) -> Columns:
        """Take the next whole steps, as (samples, channels)."""
        parts = [self._follow(*run) for run in self._whitening(slopes)]
        belief = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if self._signs:
            sides = np.add.reduce(belief, axis=2)
            belief *= (self._signs.update(slopes, sides) / sides)[..., None]
        outcomes = belief.reshape(len(belief), -1).dot(self._outcomes)
        columns = self._choice(outcomes[:, : self._options])
        if outcomes.shape[1] > self._options:
            columns["tuning"] = tuning = outcomes[:, self._options :]
            columns["ori_deg"], columns["ori_sd_deg"] = circular.summarise(tuning, 180.0)
        return columns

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
