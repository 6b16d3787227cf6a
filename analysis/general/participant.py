"""One participant of any design: what each trial showed, and its clean EEG."""

import numpy as np
import pandas as pd

from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.pipeline.eeg.trial_eeg import OVER_LIMIT, TrialEeg
from sidelong.analysis.pipeline.participant import Participant, shared
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.session.arrays import Bools, Floats
from sidelong.session.design import Shown, Span

_SHORTEST, _LONGEST = 0.2, 3.0
"""Multiples of the median length. A shorter trial is rejected, and a longer one is cropped."""


class GeneralParticipant(Participant[GeneralSettings]):
    """What the general steps share. Everything is keyed by the index of `trials`."""

    @shared
    def shown(self) -> dict[int, Shown]:
        """Each trial's tags and length."""
        rows = self.trials.to_dict("index").items()
        return {index: self.design.shown(row) for index, row in rows}

    @shared
    def truth(self) -> dict[int, tuple[Span, ...]]:
        """What was to be attended at which times, for each trial whose row names a target."""
        rows = self.trials.to_dict("index").items()
        return {index: spans for index, row in rows if (spans := self.design.truth(row))}

    @property
    def has_one_target(self) -> bool:
        """Whether only one stimulus may be attended, and no trial is without a target."""
        targets = {spans[-1].target for spans in self.whole.truth.values()}
        return len(targets | set(self.design.targets)) < 2

    @shared
    def lengths_s(self) -> pd.Series:
        """How much of each trial is analysed. NaN if its length is unknown or far too short."""
        self.trials_with()
        if self.whole is not self:
            return self.whole.lengths_s[self.trials.index]
        lengths_s = pd.Series({index: one.duration_s for index, one in self.shown.items()})
        typical_s = lengths_s[lengths_s > 0].median()
        if not typical_s * self.settings.preprocessing.sampling_hz >= 10:
            raise Unavailable(
                "The trials have no length. Give each a duration in seconds, or the design a "
                "duration_s."
            )
        return lengths_s.where(lengths_s >= _SHORTEST * typical_s).clip(upper=_LONGEST * typical_s)

    @shared
    def clean(self) -> TrialEeg:
        """Epochs as long as the longest trial. Only a trial's own duration can get it rejected."""
        lengths_s = self.lengths_s
        unlimited = self.settings.preprocessing.model_copy(update={"peak_to_peak_uv": 0})
        epochs = self.trial_eeg(
            (0, lengths_s.max()), clean_s=(0, lengths_s.min()), preprocessing=unlimited
        )
        epochs = epochs.reject(lengths_s[epochs.trials.index].isna(), "cut short")
        epochs = epochs.reject(self._interrupted(epochs.trials), "without a whole recording")
        if len(epochs) and (limit_uv := self.settings.preprocessing.peak_to_peak_uv):
            epochs = epochs.reject(self._peak_to_peak_uv(epochs) > limit_uv, OVER_LIMIT)
        if len(epochs) and (factor := self.settings.outlier_factor):
            ranges_uv = self._peak_to_peak_uv(epochs)
            by_session = pd.DataFrame(ranges_uv).groupby(epochs.trials["session"].to_numpy())
            median_uv = by_session.transform("median").to_numpy()
            epochs = epochs.reject(ranges_uv > factor * median_uv, "with an outlying amplitude")
        return epochs

    def warnings(self) -> list[str]:
        """The sessions' warnings, except those about the design, which has its own section."""
        of_design = set(self.design.warnings())
        return [line for line in super().warnings() if line not in of_design]

    def cleaning_methods(self) -> str:
        if not (factor := self.settings.outlier_factor):
            return ""
        return (
            f"Trials in which any channel spanned more than {factor:g} times its median span "
            "in that session were rejected."
        )

    def _peak_to_peak_uv(self, epochs: TrialEeg) -> Floats:
        """Peak-to-peak amplitudes within each trial's duration, as (trials, channels)."""
        ends = np.searchsorted(epochs.times_s, self.lengths_s[epochs.trials.index])
        trials = zip(epochs.data, ends, strict=True)
        return np.array([np.ptp(trial[:, :end], axis=1) for trial, end in trials])

    def _interrupted(self, trials: pd.DataFrame) -> Bools:
        """Whether each trial runs into a gap in the recording, or past its end."""
        ends_s = trials["onset"] + self.lengths_s[trials.index]
        interrupted = np.zeros(len(trials), bool)
        for index in trials["session"].unique():
            session = self.sessions[index]
            stops_s = np.array([*(start for start, _ in session.gaps), session.duration_s])
            own = (trials["session"] == index).to_numpy()
            next_s = stops_s.take(np.searchsorted(stops_s, trials["onset"][own]), mode="clip")
            interrupted[own] = ends_s[own] > next_s + 1 / session.layout.sampling_hz
        return interrupted
