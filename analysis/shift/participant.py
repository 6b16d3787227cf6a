"""What the steps of `shift` share: clean EEG, its power, and the split into hold and shift."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sidelong.analysis.pipeline.participant import Participant, shared
from sidelong.analysis.pipeline.results import StepResult, Unavailable
from sidelong.analysis.pipeline.trial_eeg import TrialEeg, time_axis, within
from sidelong.analysis.shift.location import location_accuracy
from sidelong.analysis.shift.orientation import tuning_functions, tuning_slopes
from sidelong.analysis.shift.resampling import Draws, balanced_subsets, label_shuffles
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.analysis.shift.signals import around, ssvep_power
from sidelong.session.angles import wrap
from sidelong.session.arrays import Array, Floats

CONDITIONS = ("hold", "shift")
PERIODS = ("before", "after")
ORIENTATIONS = ("ori_left", "ori_right")
_CUE_SLACK_S = 0.05
"""A cue may reach this far into a stable period, as after dropped frames."""


def orientations(trials: pd.DataFrame) -> Floats:
    """The orientation attended at the onset and the other one, as (2, trials) in degrees."""
    pair: Floats = trials[list(ORIENTATIONS)].to_numpy(float).T
    return np.where(trials["side"].to_numpy() == "left", pair, pair[::-1])


def final_sides(trials: pd.DataFrame) -> Array:
    """The side attended after the cue."""
    return np.where((trials["side"] == "left") == (trials["condition"] == "hold"), "left", "right")


@dataclass(frozen=True)
class HoldShiftSplit:
    """Hold trials to train on and shift trials to test on, with their subsets and shuffles."""

    settings: ShiftSettings
    hold: pd.DataFrame
    shift: pd.DataFrame
    train: Floats
    """The hold trials' features, as (trials, features, stable periods)."""
    test: Floats
    """The shift trials' features, as (trials, features, stable periods or times)."""
    subsets: tuple[Draws, Draws]
    shuffles: tuple[Draws, Draws]
    notes: tuple[str, ...] = ()

    @property
    def separation_deg(self) -> float:
        """The mean angle between the two gratings of the shift trials."""
        first, second = orientations(self.shift)
        return float(np.abs(wrap(second - first, 180)).mean())

    def accuracy(self, draws: tuple[Draws, Draws], standardise: bool = False) -> Floats:
        """How often the side attended at the onset is decoded, as (draws, times)."""
        sides = self.hold["side"].to_numpy(str), self.shift["side"].to_numpy(str)
        train, c = self.train[..., -1], self.settings.svm_c
        return location_accuracy(train, sides[0], self.test, sides[1], draws, c, standardise)

    def tuning(self, period: int = -1, attended: bool = True) -> Floats:
        """The shift trials' mean tuning function, as (180, times).

        The model learns the hold trials' attended or unattended orientation, in one stable period.
        """
        (first, second), basis = orientations(self.shift), self.settings.basis
        train, train_deg = self.train[..., period], orientations(self.hold)[0 if attended else 1]
        return tuning_functions(train, train_deg, self.test, first, second, self.subsets, basis)

    def slopes(self, draws: tuple[Draws, Draws], period: int = -1, attended: bool = True) -> Floats:
        """The slopes of `tuning` about the first and second orientation, as (draws, 2, times)."""
        centres, basis = orientations(self.shift), self.settings.basis
        train, train_deg = self.train[..., period], orientations(self.hold)[0 if attended else 1]
        return tuning_slopes(train, train_deg, self.test, centres, draws, basis)


@contextmanager
def noting_basis_warning(result: StepResult) -> Iterator[None]:
    """Put the warning about a rank-deficient basis into the report."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", r"\d+ channels at the power")
        yield
    result.notes += dict.fromkeys(str(warning.message) for warning in caught)


class ShiftParticipant(Participant[ShiftSettings]):
    """A participant in the `shift` task."""

    @shared
    def trials(self) -> pd.DataFrame:
        """The trials. A hold trial without a mock cue gets a random shift trial's cue time."""
        table = super().trials
        if not {"condition", "cue_time"} <= set(table):
            return table
        real_s = table["cue_time"][table["condition"] == "shift"].dropna()
        missing = (table["condition"] == "hold") & table["cue_time"].isna()
        if real_s.empty or not missing.any():
            return table
        mock_s = self.rng("mock cues").choice(real_s, len(table))
        return table.assign(cue_time=table["cue_time"].mask(missing, mock_s))

    @shared
    def clean(self) -> TrialEeg:
        """All good channels of the trials that are within the peak-to-peak limit."""
        end_s, margin_s = self.settings.stimulus_s, self.settings.margin_s
        return self.trial_eeg((-margin_s, end_s + margin_s), clean_s=(0, end_s))

    def exclusion_reasons(self) -> Iterator[str]:
        """The paper excluded those who completed too few trials or detected too few changes."""
        settings = self.settings
        if (count := len(self.completed)) < settings.flag_trials:
            yield f"completed {count} trials, fewer than {settings.flag_trials}"
        with suppress(Unavailable):
            rows = self.trials_with("condition", "n_targets", "n_presses")
            presses = rows["n_presses"][(rows["condition"] == "hold") & (rows["n_targets"] > 0)]
            least = settings.flag_hit_rate
            if len(presses) and (rate := (presses > 0).mean()) < least:
                yield f"detected {rate:.0%} of changes on hold trials, less than {least:.0%}"

    @shared
    def decoded_eeg(self) -> TrialEeg:
        """The clean EEG of the channels that are decoded."""
        epochs = self.clean
        try:
            epochs = epochs.pick(self.settings.channels, at_least=2)
        except Unavailable as reason:
            raise Unavailable(f"{reason} Name others in the setting `channels`.") from None
        return epochs.require(self.settings.min_trials)

    @shared
    def power(self) -> Floats:
        """Power in µV² at the flicker's frequency, shaped like `decoded_eeg`."""
        epochs, settings = self.decoded_eeg, self.settings
        band = settings.flicker_hz, settings.fwhm_hz
        return ssvep_power(epochs.data, epochs.sampling_hz, *band, settings.padding_s)

    @property
    def lags_s(self) -> Floats:
        """The time axis of the time courses, from the cue."""
        return time_axis(self.settings.around_cue_s, self.settings.preprocessing.sampling_hz)

    def trials_around_cue(self, window_s: tuple[float, float]) -> pd.DataFrame:
        """The trials whose epoch holds this window around their cue."""
        rows, settings = self.trials_with("cue_time"), self.settings
        first_s = -settings.margin_s - window_s[0]
        last_s = settings.stimulus_s + settings.margin_s - window_s[1]
        slack_s = 1 / settings.preprocessing.sampling_hz
        fitting = rows[rows["cue_time"].between(first_s + slack_s, last_s - slack_s)]
        if len(fitting) < len(rows) / 2:
            raise Unavailable(
                f"Cues come {rows['cue_time'].min():.2f} to {rows['cue_time'].max():.2f} s after "
                f"the onset, so {window_s[0]:g} to {window_s[1]:g} s around most of them is "
                "outside the epoch. Check cue_time, or set around_cue_s, stimulus_s and margin_s."
            )
        return fitting

    def period_means(self, power: Floats) -> Floats:
        """The mean power in each of the two stable periods, as (trials, channels, 2)."""
        times_s = self.decoded_eeg.times_s
        windows = (within(times_s, one) for one in self.settings.periods_s.values())
        return np.stack([power[..., window].mean(axis=-1, dtype=float) for window in windows], -1)

    def split_power(self, power: Floats, *columns: str) -> HoldShiftSplit:
        """`split_periods` for the mean of this power in each stable period."""
        return self.split_periods(self.decoded_eeg.trials, self.period_means(power), *columns)

    def split_periods(
        self, trials: pd.DataFrame, features: Floats, *columns: str
    ) -> HoldShiftSplit:
        """`split`, without the shift trials whose cue is not between the stable periods.

        A cue that the closed loop held back can come during the second period, or after it.
        """
        (_, first_s), (last_s, _) = self.settings.periods_s.values()
        known = trials.reindex(columns=["condition", "cue_time"])  # NaN for a missing column
        cues_s = known["cue_time"].where(known["condition"] == "shift")
        mistimed = ((cues_s < first_s - _CUE_SLACK_S) | (cues_s > last_s + _CUE_SLACK_S)).to_numpy()
        if not mistimed.any():
            return self.split(trials, features, *columns)
        note = (
            f"{mistimed.sum()} shift trials are left out, because their cue_time is not between "
            f"the stable periods ({first_s:g} to {last_s:g} s). stable_s and stimulus_s set those."
        )
        try:
            split = self.split(trials[~mistimed], features[~mistimed], *columns)
        except Unavailable as reason:
            raise Unavailable(f"{note} {reason}") from None
        return replace(split, notes=(note,))

    def split_over_time(self, power: Floats, *columns: str) -> HoldShiftSplit:
        """`split`, to test on the shift trials' power at each time around the cue."""
        trials, periods = self.decoded_eeg.trials, self.period_means(power)
        cued = trials.index.isin(self.trials_around_cue(self.settings.around_cue_s).index)
        hold = self.trials_with("condition").query("condition == 'hold'")
        keep = cued | trials.index.isin(hold.index)
        split = self.split(trials[keep], periods[keep], *columns)
        return replace(split, test=self.at_cue(power, split.shift))

    def at_cue(self, power: Floats, trials: pd.DataFrame) -> Floats:
        """These trials' power at each of `lags_s` from their cue."""
        rows = self.decoded_eeg.trials.index.get_indexer(trials.index)
        cues_s = trials["cue_time"].to_numpy(float)
        return around(power[rows], self.decoded_eeg.times_s, cues_s, self.lags_s)

    def split(self, trials: pd.DataFrame, features: Floats, *columns: str) -> HoldShiftSplit:
        """Divide the trials into hold and shift, and draw subsets and shuffles of each.

        Trials without a side, or without a value in one of `columns`, are left out.
        """
        settings = self.settings
        usable = trials.index.isin(self.trials_with("condition", "side", *columns).index)
        usable &= trials["side"].isin(("left", "right")).to_numpy()
        masks = [usable & (trials["condition"] == name).to_numpy() for name in CONDITIONS]
        subsets, shuffles = [], []
        for name, mask in zip(CONDITIONS, masks, strict=True):
            sides, blocks = trials["side"][mask].to_numpy(str), trials["block"][mask].to_numpy()
            self._require_both_sides(name, sides)
            rng = self.rng(f"draws/{name}")
            subsets.append(balanced_subsets(sides, settings.subsets, rng))
            shuffles.append(label_shuffles(sides, blocks, settings.shuffles, rng))
        hold, shift = masks
        return HoldShiftSplit(
            settings, trials[hold], trials[shift], features[hold], features[shift],
            (subsets[0], subsets[1]), (shuffles[0], shuffles[1]),
        )  # fmt: skip

    def _require_both_sides(self, condition: str, sides: Array) -> None:
        if not (self.trials["condition"] == condition).any():
            raise Unavailable(
                f"The paper trains on hold trials and tests on shift trials, and there are no "
                f"{condition} trials."
            )
        left, right = (int(np.sum(sides == side)) for side in ("left", "right"))
        if 2 * min(left, right) < self.settings.min_trials:
            raise Unavailable(
                f"Too few {condition} trials are left to balance the sides: {left} left and "
                f"{right} right, and min_trials asks for {self.settings.min_trials} in all. Data "
                "quality shows what was lost; preprocessing.peak_to_peak_uv sets the limit for "
                "rejection."
            )
