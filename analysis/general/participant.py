"""One participant of any design: what each trial showed, and its clean EEG."""

import numpy as np
import pandas as pd

from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.pipeline.epochs import OVER_LIMIT, Epochs
from sidelong.analysis.pipeline.participant import BAD_CHANNELS, Participant, shared
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.session.arrays import Bools, Floats
from sidelong.session.design import Shown, Span

OUTLIER = "with an outlying amplitude"
_LENGTHS = (0.2, 3.0)
"""In typical trials: a shorter one was cut short, and a longer one is read only this far."""


class General(Participant[GeneralSettings]):
    """What the general steps share. Everything is keyed by the index of `trials`."""

    @shared
    def shown(self) -> dict[int, Shown]:
        """Each trial's tags and length."""
        return {
            index: self.design.shown(row) for index, row in self.trials.to_dict("index").items()
        }

    @shared
    def truth(self) -> dict[int, tuple[Span, ...]]:
        """What was to be attended when, in the trials whose rows say."""
        rows = self.trials.to_dict("index").items()
        return {index: spans for index, row in rows if (spans := self.design.truth(row))}

    @shared
    def lengths_s(self) -> pd.Series:
        """How much of each trial is read. NaN for one that has no length, or hardly any."""
        self.need()
        lengths_s = pd.Series({index: one.duration_s for index, one in self.shown.items()})
        typical_s = lengths_s[lengths_s > 0].median()
        if not typical_s * self.settings.preprocessing.sampling_hz >= 10:
            raise Unavailable(
                "The trials have no length. Give each a duration in seconds, or the design a "
                "duration_s."
            )
        shortest_s, longest_s = (share * typical_s for share in _LENGTHS)
        return lengths_s.where(lengths_s >= shortest_s).clip(upper=longest_s)

    @shared
    def clean(self) -> Epochs:
        """From each onset, as long as the longest trial. Each is judged over its own length."""
        lengths_s = self.lengths_s
        unlimited = self.settings.preprocessing.model_copy(update={"peak_to_peak_uv": 0})
        epochs = self.epochs(
            (0, lengths_s.max()), clean_s=(0, lengths_s.min()), preprocessing=unlimited
        )
        epochs = epochs.reject(lengths_s[epochs.trials.index].isna(), "cut short")
        epochs = epochs.reject(self._interrupted(epochs.trials), "without a whole recording")
        if len(epochs) and (limit_uv := self.settings.preprocessing.peak_to_peak_uv):
            epochs = epochs.reject(self._spans_uv(epochs) > limit_uv, OVER_LIMIT)
        if len(epochs) and (factor := self.settings.outlier_factor):
            spans_uv = self._spans_uv(epochs)
            by_session = pd.DataFrame(spans_uv).groupby(epochs.trials["session"].to_numpy())
            usual_uv = by_session.transform("median").to_numpy()
            epochs = epochs.reject(spans_uv > factor * usual_uv, OUTLIER)
        return epochs

    def cleaned(self) -> Epochs:
        return self.clean

    def warnings(self) -> list[str]:
        """Without those of the design, which its own section gives."""
        of_design = set(self.design.warnings())
        return [line for line in super().warnings() if line not in of_design]

    def cleaning(self) -> str:
        sentences = [BAD_CHANNELS] if self.clean.bad_channels else []
        if factor := self.settings.outlier_factor:
            sentences.append(
                f"Trials in which any channel spanned more than {factor:g} times its median span "
                "in that session were rejected."
            )
        return " ".join(sentences)

    def _spans_uv(self, epochs: Epochs) -> Floats:
        """Peak to peak, as (trials, channels)."""
        ends = np.searchsorted(epochs.times_s, self.lengths_s[epochs.trials.index])
        return np.array(
            [np.ptp(one[:, :end], axis=1) for one, end in zip(epochs.data, ends, strict=True)]
        )

    def _interrupted(self, trials: pd.DataFrame) -> Bools:
        """Whether a gap, or the recording's end, comes before each trial's."""
        ends_s = trials["onset"] + self.lengths_s[trials.index]
        interrupted = np.zeros(len(trials), bool)
        for index in trials["session"].unique():
            session = self.sessions[index]
            stops_s = np.array([*(start for start, _ in session.gaps), session.duration_s])
            own = (trials["session"] == index).to_numpy()
            next_s = stops_s.take(np.searchsorted(stops_s, trials["onset"][own]), mode="clip")
            interrupted[own] = ends_s[own] > next_s + 1 / session.layout.sampling_hz
        return interrupted
