"""What the steps of `shift` share: clean EEG, its power, and the split into hold and shift."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from sidelong.analysis.pipeline.eeg.trial_eeg import TrialEeg, time_axis, within
from sidelong.analysis.pipeline.participant import Participant, shared
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.analysis.shift.signals import around, mean_ssvep_power, ssvep_power
from sidelong.analysis.shift.split import HoldModels, HoldShiftSplit, TrialSet
from sidelong.session.arrays import Floats

CONDITIONS = ("hold", "shift")
PERIODS = ("before", "after")
_CUE_SLACK_S = 0.05
"""A cue may reach this far into a stable period, as after dropped frames."""


@dataclass(frozen=True)
class DecodedSignal:
    """What is decoded, such as power or gaze, in all trials whatever their level of `by`."""

    trials: pd.DataFrame
    periods: Floats
    """Its mean in each stable period, as (trials, features, 2)."""
    standardise: bool = False
    models: dict[tuple[str, ...], HoldModels] = field(default_factory=dict)
    """What has been trained on it so far, by the columns that the trials needed."""


class ShiftParticipant(Participant[ShiftSettings]):
    """A participant in the `shift` task."""

    @shared
    def trials(self) -> pd.DataFrame:
        """The trials. A hold trial without a mock cue gets a random shift trial's cue time."""
        table = super().trials
        if self.whole is not self:
            return self.whole.trials.loc[table.index]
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

    def without(self, attempts: Sequence[int]) -> Self:
        """Each trial is cleaned by itself, so the others' EEG need not be read again."""
        part, clean = super().without(attempts), type(self).clean
        vars(part)["_from_whole"] = {clean: lambda own: self.clean.only(own.trials.index)}
        return part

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

    @shared
    def flicker(self) -> DecodedSignal:
        """The signal that the paper decodes: the mean of `power` in the stable periods."""
        if self.whole is not self:
            return self.whole.flicker
        return self.flicker_through([self.settings.fwhm_hz])[0]

    def flicker_through(self, widths_hz: Sequence[float]) -> list[DecodedSignal]:
        """`flicker`, through a filter of each of these widths."""
        epochs, settings = self.decoded_eeg, self.settings
        windows = [within(epochs.times_s, one) for one in settings.periods_s.values()]
        filters = settings.flicker_hz, widths_hz, settings.padding_s
        means = mean_ssvep_power(epochs.data, epochs.sampling_hz, *filters, windows)
        return [DecodedSignal(epochs.trials, periods) for periods in means]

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

    def signal_of(self, power: Floats, standardise: bool = False) -> DecodedSignal:
        """The mean in each stable period of a power that is shaped like `decoded_eeg`."""
        epochs = self.decoded_eeg
        windows = (within(epochs.times_s, one) for one in self.settings.periods_s.values())
        means = [power[..., window].mean(axis=-1, dtype=float) for window in windows]
        return DecodedSignal(epochs.trials, np.stack(means, axis=-1), standardise)

    def split_periods(self, signal: DecodedSignal, *columns: str) -> HoldShiftSplit:
        """The models of the hold trials, to test on the stable periods of the shift trials.

        Trials without a value in one of `columns` are left out. So are shift trials whose cue is
        not between the periods, as when the closed loop held it back.
        """
        models, shift = self._models(signal, columns), self._usable(signal, "shift", columns)
        (_, first_s), (last_s, _) = self.settings.periods_s.values()
        cues_s = shift.reindex(columns=["cue_time"])["cue_time"]  # NaN for a missing column
        mistimed = (cues_s < first_s - _CUE_SLACK_S) | (cues_s > last_s + _CUE_SLACK_S)
        note = (
            f"{mistimed.sum()} shift trials are left out, because their cue_time is not between "
            f"the stable periods ({first_s:g} to {last_s:g} s). stable_s and stimulus_s set those."
        )
        notes = (note,) if mistimed.any() else ()
        try:
            return HoldShiftSplit(models, self._drawn(signal, "shift", shift[~mistimed]), notes)
        except Unavailable as reason:
            raise Unavailable(" ".join([*notes, str(reason)])) from None

    def split_over_time(
        self, signal: DecodedSignal, power: Floats, *columns: str
    ) -> HoldShiftSplit:
        """The same models, to test on the signal's `power` at each time around the cue."""
        cued = self.trials_around_cue(self.settings.around_cue_s).index
        models, rows = self._models(signal, columns), self._usable(signal, "shift", columns)
        shift = self._drawn(signal, "shift", rows[rows.index.isin(cued)])
        return HoldShiftSplit(models, replace(shift, features=self.at_cue(power, shift.trials)))

    def hold_over_time(self, *columns: str) -> TrialSet:
        """All hold trials that have a mock cue, with their `power` at each time around it."""
        whole = self.whole
        cued = whole.trials_around_cue(self.settings.around_cue_s).index
        rows = whole._usable(self.flicker, "hold", columns)
        hold = whole._drawn(self.flicker, "hold", rows[rows.index.isin(cued)])
        return replace(hold, features=self.at_cue(whole.power, hold.trials))

    def at_cue(self, power: Floats, trials: pd.DataFrame) -> Floats:
        """These trials' part of a power of `whole`, at each of `lags_s` from their cue."""
        epochs, cues_s = self.whole.decoded_eeg, trials["cue_time"].to_numpy(float)
        rows = epochs.trials.index.get_indexer(trials.index)
        return around(power[rows], epochs.times_s, cues_s, self.lags_s)

    def _models(self, signal: DecodedSignal, columns: tuple[str, ...]) -> HoldModels:
        if columns not in signal.models:
            hold = self.whole._drawn(signal, "hold", self.whole._usable(signal, "hold", columns))
            signal.models[columns] = HoldModels(hold, signal.standardise)
        return signal.models[columns]

    def _usable(
        self, signal: DecodedSignal, condition: str, columns: tuple[str, ...]
    ) -> pd.DataFrame:
        """This participant's rows of the signal that have the condition, a side and `columns`."""
        known, rows = self.trials_with("condition", "side", *columns), signal.trials
        if not (self.trials["condition"] == condition).any():
            raise Unavailable(
                f"The paper trains on hold trials and tests on shift trials, and there are no "
                f"{condition} trials."
            )
        wanted = (rows["condition"] == condition) & rows["side"].isin(("left", "right"))
        return rows[wanted & rows.index.isin(known.index)]

    def _drawn(self, signal: DecodedSignal, condition: str, rows: pd.DataFrame) -> TrialSet:
        left, right = (int(np.sum(rows["side"] == side)) for side in ("left", "right"))
        if 2 * min(left, right) < self.settings.min_trials:
            raise Unavailable(
                f"Too few {condition} trials are left to balance the sides: {left} left and "
                f"{right} right, and min_trials asks for {self.settings.min_trials} in all. Data "
                "quality shows what was lost; preprocessing.peak_to_peak_uv sets the limit for "
                "rejection."
            )
        features = signal.periods[signal.trials.index.get_indexer(rows.index)]
        return TrialSet(self.settings, condition, rows, features)
