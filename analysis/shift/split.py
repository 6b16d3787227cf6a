"""The paper's scheme: models are trained on hold trials, and tested on shift trials."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sidelong.analysis.pipeline.results import seeded
from sidelong.analysis.shift.location import SideDecoders
from sidelong.analysis.shift.orientation import OrientationModels
from sidelong.analysis.shift.resampling import Draws, balanced_subsets, label_shuffles
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.session.angles import wrap
from sidelong.session.arrays import Array, Bools, Floats

ORIENTATIONS = ("ori_left", "ori_right")
FIRST_IS_ATTENDED = np.array([1, -1])
"""For each stable period of a shift trial, the sign that turns first − second into attended −
ignored."""
GUESSING_DEG = 45.0


def orientations(trials: pd.DataFrame) -> Floats:
    """The orientation attended at the onset and the other one, as (2, trials) in degrees."""
    pair: Floats = trials[list(ORIENTATIONS)].to_numpy(float).T
    return np.where(trials["side"].to_numpy() == "left", pair, pair[::-1])


def final_sides(trials: pd.DataFrame) -> Array:
    """The side attended after the cue."""
    return np.where((trials["side"] == "left") == (trials["condition"] == "hold"), "left", "right")


@dataclass(frozen=True)
class TrialSet:
    """One condition's trials and their features, with side-balanced subsets and shuffles."""

    settings: ShiftSettings
    condition: str
    trials: pd.DataFrame
    features: Floats
    """(trials, features, stable periods or times)."""

    @cached_property
    def right(self) -> Bools:
        """Whether the right side is attended at the onset."""
        return np.asarray(self.trials["side"] == "right")

    @cached_property
    def angles_deg(self) -> Floats:
        """The first and the second orientation, as (2, trials)."""
        return orientations(self.trials)

    @cached_property
    def subsets(self) -> Draws:
        """The subsets that results are averaged over."""
        return balanced_subsets(self.right, self.settings.subsets, self._rng)

    @cached_property
    def shuffles(self) -> Draws:
        """Further subsets, with their labels shuffled within blocks."""
        _ = self.subsets  # these are always drawn first, so the order of the steps changes nothing
        blocks = self.trials["block"].to_numpy()
        return label_shuffles(self.right, blocks, self.settings.shuffles, self._rng)

    def weighted(self, values: Floats, chance: float = 0.0) -> Floats:
        """Scale (trials, times) about `chance`, so that both sides weigh the same in their mean."""
        own_side = np.where(self.right, self.right.mean(), 1 - self.right.mean())
        return np.asarray(chance + (values - chance) / (2 * own_side[:, None]))

    @cached_property
    def _rng(self) -> np.random.Generator:
        return seeded(self.settings.seed, f"draws/{self.condition}")


@dataclass(frozen=True)
class HoldModels:
    """The models of the hold trials. Each is trained once, when it is first needed."""

    hold: TrialSet
    standardise: bool

    @cached_property
    def side(self) -> SideDecoders:
        """A decoder of the attended side for each subset."""
        return self._side(self.hold.subsets)

    @cached_property
    def side_shuffled(self) -> SideDecoders:
        """The same for each shuffle."""
        return self._side(self.hold.shuffles)

    @cached_property
    def attended(self) -> OrientationModels:
        """A model of the attended orientation for each subset."""
        return self._orientation(self.hold.subsets)

    @cached_property
    def attended_shuffled(self) -> OrientationModels:
        """The same for each shuffle."""
        return self._orientation(self.hold.shuffles)

    @cached_property
    def attended_in_first_period(self) -> OrientationModels:
        """`attended`, trained on the first stable period. All others are trained on the last."""
        return self._orientation(self.hold.subsets, period=0)

    @cached_property
    def ignored(self) -> OrientationModels:
        """A model of the ignored orientation for each subset."""
        return self._orientation(self.hold.subsets, grating=1)

    @cached_property
    def both(self) -> OrientationModels:
        """A model of either grating's orientation: it learns each trial once with each label."""
        hold = self.hold
        rows = np.hstack([hold.subsets.rows, hold.subsets.rows + len(hold.trials)])
        features, angles_deg = np.tile(hold.features[..., -1], (2, 1)), hold.angles_deg.ravel()
        return OrientationModels.train(features, angles_deg, Draws(rows, rows), hold.settings.basis)

    def _side(self, draws: Draws) -> SideDecoders:
        hold, c = self.hold, self.hold.settings.svm_c
        return SideDecoders.train(hold.features[..., -1], hold.right, draws, c, self.standardise)

    def _orientation(self, draws: Draws, period: int = -1, grating: int = 0) -> OrientationModels:
        features, angles_deg = self.hold.features[..., period], self.hold.angles_deg[grating]
        return OrientationModels.train(features, angles_deg, draws, self.hold.settings.basis)


@dataclass(frozen=True)
class HoldShiftSplit:
    """The hold trials' models, and the shift trials to test them on.

    Where a method gives a value for each trial, the values are weighted so that both sides count
    equally in their plain mean.
    """

    models: HoldModels
    shift: TrialSet
    notes: tuple[str, ...] = ()

    @property
    def separation_deg(self) -> float:
        """The mean angle between the two gratings of the shift trials."""
        first, second = self.shift.angles_deg
        return float(np.abs(wrap(second - first, 180)).mean())

    def accuracy(self) -> Floats:
        """How often the side attended at the onset is decoded, as (subsets, times)."""
        shift = self.shift
        return self.models.side.accuracy(shift.features, shift.right, shift.subsets)

    def shuffled_accuracy(self) -> Floats:
        """The same with shuffled labels, as (shuffles, times)."""
        shift = self.shift
        return self.models.side_shuffled.accuracy(shift.features, shift.right, shift.shuffles)

    def trial_accuracy(self) -> Floats:
        """Each trial's accuracy for the side attended in each stable period, as (trials, 2)."""
        shift, count = self.shift, len(self.shift.trials)
        first_side = (self.models.side.scores(shift.features) > 0) == shift.right[:, None]
        weights = count * shift.subsets.shares(count)[..., None]
        return np.asarray(0.5 + FIRST_IS_ATTENDED * np.mean(weights * (first_side - 0.5), axis=0))

    def tuning(self, models: OrientationModels) -> Floats:
        """The mean tuning function, as (180, times)."""
        first, second = self.shift.angles_deg
        return models.tuning(self.shift.features, first, second, self.shift.subsets)

    def slopes(self, models: OrientationModels) -> Floats:
        """Each trial's slope about the first and the second orientation, as (2, trials, times)."""
        return models.trial_slopes(self.shift.features, self.shift.angles_deg, self.shift.subsets)

    def shuffled_slopes(self) -> Floats:
        """The mean slopes with shuffled labels, as (shuffles, 2, times)."""
        shift, models = self.shift, self.models.attended_shuffled
        return models.slopes(shift.features, shift.angles_deg, shift.shuffles)

    def errors_deg(self) -> Floats:
        """The absolute error about the first and the second orientation: (2, trials, times)."""
        decoded_deg = self.models.attended.decode_deg(self.shift.features)
        errors_deg = np.abs(wrap(decoded_deg - self.shift.angles_deg[..., None], 180))
        return self.shift.weighted(errors_deg, GUESSING_DEG)


def attended_minus_ignored(pair: Floats) -> Floats:
    """From (first and second orientation, trials, stable periods), each trial's mean effect."""
    return np.asarray((pair[0] - pair[1]) @ FIRST_IS_ATTENDED / 2)
