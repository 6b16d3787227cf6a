"""The conditions in a trial table of `gain`, and which of them each epoch belongs to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sidelong.analysis.gain.partitions import Partitions, partition
from sidelong.analysis.gain.settings import EncodingSettings
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.session.arrays import Bools, Floats, Ints

ATTEND = ("stimulus", "fixation", "unstated")
"""What was attended. `unstated` is for tables without the column `attend`."""


def labelled_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that say what was shown and attended."""
    if "attend" not in table or table["attend"].isna().all():
        table = table.assign(attend=ATTEND[-1])
    known = np.isfinite(row_contrasts(table) + table["position"].to_numpy(float))
    return table[table["attend"].isin(ATTEND) & known]


def row_contrasts(table: pd.DataFrame) -> Floats:
    """Each row's pedestal contrast in %, or 100 for all if the table gives none."""
    if "contrast" not in table or table["contrast"].isna().all():
        return np.full(len(table), 100.0)
    return np.asarray(table["contrast"].to_numpy(float).round(3))


def row_trials(table: pd.DataFrame) -> Ints:
    """A number for each row's trial. Each row is one bullseye, and a trial shows several."""
    if "attempt" not in table and "trial" not in table:
        return np.arange(len(table))
    keys = [name for name in ("session", "block", "trial", "attempt") if name in table]
    return np.asarray(table.groupby(keys, dropna=False).ngroup())


def condition_names(attends: list[str], contrasts: Floats) -> list[str]:
    """The names `stimulus` and `fixation`, or with several contrasts `stimulus/25` and so on."""
    if len(contrasts) == 1:
        return attends
    return [f"{attend}/{contrast:g}" for attend in attends for contrast in contrasts]


@dataclass(frozen=True)
class ConditionIndex:
    """The levels of attention, contrast and position, and each clean epoch's index into them."""

    attends: list[str]
    contrasts: Floats
    positions_deg: Floats
    attend: Ints
    contrast: Ints
    position: Ints
    trial: Ints
    training: Bools
    """Whether the epoch's role is to train the model, and not to be tested."""

    @classmethod
    def of(
        cls, shown: pd.DataFrame, clean: pd.DataFrame, places: Floats | None = None
    ) -> "ConditionIndex":
        """Take the levels from all rows shown, so that one wholly lost to rejection is noticed.

        `places` gives the model's positions, if these rows may lack some.
        """
        places = np.unique(_angles(shown)) if places is None else places
        steps = np.diff(places, append=places[0] + 360)
        if len(places) < 4 or not np.allclose(steps, 360 / len(places), atol=0.1):
            raise Unavailable(
                "The model needs four or more positions, evenly spaced in degrees around the "
                f"circle, and the table has {', '.join(f'{place:g}' for place in places[:12])}"
                f"{', …' * (len(places) > 12)}."
            )
        attends = [name for name in ATTEND if (shown["attend"] == name).any()]
        if len(attends) > 1 and ATTEND[-1] in attends:
            raise Unavailable("The column attend must say stimulus or fixation in every row.")
        tested = shown[~_training(shown)]
        if tested.empty:
            raise Unavailable("Every row's role is train, so there is nothing to test.")
        contrasts = np.unique(row_contrasts(tested))
        return cls(
            attends,
            contrasts,
            places,
            clean["attend"].map(attends.index).to_numpy(int),
            np.minimum(np.searchsorted(contrasts, row_contrasts(clean)), len(contrasts) - 1),
            np.searchsorted(places, _angles(clean)),
            row_trials(clean),
            _training(clean),
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The number of attention conditions, and the number of contrasts."""
        return len(self.attends), len(self.contrasts)

    @property
    def condition(self) -> Ints:
        """Each epoch's index into `condition_names`. Training epochs get further indices."""
        count = len(self.attends) * len(self.contrasts)
        tested = self.attend * len(self.contrasts) + self.contrast
        return np.where(self.training, count + self.attend, tested)

    @property
    def strongest(self) -> Bools:
        """Whether each epoch has the highest contrast."""
        return np.asarray(self.contrast == len(self.contrasts) - 1)

    def partitions(self, settings: EncodingSettings, rng: np.random.Generator) -> Partitions:
        """Partitions that train on the training trials, or else on the highest contrast."""
        tested = np.arange(np.prod(self.shape)).reshape(self.shape)
        train = np.unique(self.condition[self.training]) if self.training.any() else tested[:, -1]
        return self.split(self.condition, train.tolist(), tested.ravel().tolist(), settings, rng)

    def split(
        self,
        condition: Ints,
        train: list[int],
        test: list[int],
        settings: EncodingSettings,
        rng: np.random.Generator,
    ) -> Partitions:
        """Partitions that train on some values of `condition`, and test on others."""
        if empty := set(range(len(self.positions_deg))) - set(self.position.tolist()):
            raise Unavailable(f"No epoch is left at {self.positions_deg[min(empty)]:g}°.")
        counts = settings.partitions, settings.training_sets
        return partition(self.position, condition, self.trial, train, test, rng, *counts)


def _angles(table: pd.DataFrame) -> Floats:
    return np.asarray((table["position"].to_numpy(float).round(2) % 360).round(2))


def _training(table: pd.DataFrame) -> Bools:
    return np.asarray(table["role"] == "train") if "role" in table else np.zeros(len(table), bool)
