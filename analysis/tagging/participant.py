"""One participant of `tagging`, or of any study whose table says which frequency was attended."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sidelong.analysis.methods import spectra
from sidelong.analysis.pipeline.eeg.stimulus_clock import stimulus_clock
from sidelong.analysis.pipeline.eeg.trial_eeg import TrialEeg, within
from sidelong.analysis.pipeline.levels import rows_by_level
from sidelong.analysis.pipeline.participant import Participant, shared
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.analysis.tagging.settings import TaggingSettings
from sidelong.analysis.tagging.trials import deflected, eog_labels, missed_cue
from sidelong.session.arrays import Bools, Complexes, Floats, Ints
from sidelong.session.storage.trials import Outcome

SIDES = ("left", "right")
STATES = ("attended", "ignored")
CUE_COLUMNS = ("side", "left_hz", "right_hz", "cue_time")
EYES, MISSED_CUE = "with an eye movement", "with a missed cue"

_SUBSTITUTE_SITES = {
    "left": (r"(PO?|O)\d*[02468]", r"(PO?|O|I)z"),
    "right": (r"(PO?|O)\d*[13579]", r"(PO?|O|I)z"),
    "": (r"(P?O|I)(z|\d+)",),
}
"""For each side of a flicker, patterns of the channels that replace missing ones, best first."""
_LONGEST_PRECUE_S = 2.0
_GAZE_STEP_S = 0.1


@dataclass(frozen=True)
class FlickerCondition:
    """One frequency on one side. `side` is empty for tables with `attended_hz`."""

    side: str
    hz: float
    rows: tuple[Ints, ...]
    """The clean trials in which it was attended, and those in which it was ignored, if any."""


class TaggingParticipant(Participant[TaggingSettings]):
    """A participant in `tagging`: clean EEG, its flickers, and their Fourier coefficients."""

    whole: "TaggingParticipant"

    @shared
    def cued(self) -> bool:
        """Whether the table is the paper's, rather than one of `duration` and `attended_hz`."""
        table = self.whole.trials.dropna(axis=1, how="all")
        return set(CUE_COLUMNS) <= set(table) or "attended_hz" not in table

    def require_cue(self) -> None:
        """Refuse an analysis that has no meaning without the paper's cue and sides."""
        if not self.cued:
            raise Unavailable(f"This needs {', '.join(CUE_COLUMNS)} in the trial table.")

    @shared
    def window_s(self) -> tuple[float, float]:
        """The time window whose spectrum is taken."""
        if self.cued:
            return self.settings.spectrum.window_s
        durations = self.whole.trials_with("duration", "attended_hz")["duration"]
        if not durations.median() > 0:
            raise Unavailable("The trials have no length: give each a duration in seconds.")
        return 0.0, float(durations[durations >= 0.8 * durations.median()].min())

    @shared
    def clean(self) -> TrialEeg:
        """The trials left after rejection, cut around the cue, or without one from the onset."""
        span_s = self.window_s
        columns = CUE_COLUMNS if self.cued else ("duration", "attended_hz")
        whole = self.trials_with(*columns).index
        if self.cued:
            span_s = self.settings.course.window_s
            reach_s = spectra.reach_s(self.settings.course.fwhm_s)
            padded_s = min(span_s[0] - reach_s, -_LONGEST_PRECUE_S), span_s[1] + reach_s
            epochs = self.trial_eeg(padded_s, at="cue_time", clean_s=span_s)
        else:
            epochs = self.trial_eeg(span_s)
            epochs = epochs.reject(epochs.trials["duration"] < span_s[1], "cut short")
        epochs = epochs.reject(~epochs.trials.index.isin(whole), "with an empty cell in the table")
        epochs = epochs.reject(self._eyes_moved(epochs, span_s[1]), EYES)
        epochs = epochs.reject(missed_cue(epochs.trials), MISSED_CUE)
        references = epochs.reference.split()
        return epochs.pick([label for label in epochs.channels if label not in references])

    def _zero_s(self, epochs: TrialEeg) -> Floats:
        """Each epoch's time zero, from its trial's onset."""
        return epochs.trials["cue_time"].to_numpy(float) if self.cued else np.zeros(len(epochs))

    def _eyes_moved(self, epochs: TrialEeg, end_s: float) -> Bools:
        """Whether the EOG, or without any the gaze, strayed between the onset and `end_s`."""
        limits, onsets_s = self.settings.rejection, -self._zero_s(epochs)[:, None]
        moved = np.zeros(len(epochs), bool)
        during = (epochs.times_s >= onsets_s) & (epochs.times_s < end_s)
        for label in eog_labels(epochs, limits.eog_channels) if limits.eog_uv else ():
            moved |= deflected(epochs.eog[label][..., None], during, limits.eog_uv)
        if limits.gaze_deg and not epochs.eog and self.has_gaze:
            starts_s = np.arange(epochs.times_s[0], end_s - _GAZE_STEP_S / 2, _GAZE_STEP_S)
            at = "cue_time" if self.cued else None
            means = [self.gaze(epochs.trials, (t, t + _GAZE_STEP_S), at) for t in starts_s]
            moved = deflected(np.stack(means, axis=1), starts_s >= onsets_s, limits.gaze_deg)
        return moved

    @property
    def aborted_by_gaze(self) -> int:
        """The number of attempts that the gaze rule ended."""
        return sum(outcome in (Outcome.GAZE, Outcome.BLINK) for outcome in self.aborted)

    def exclusion_reasons(self) -> Iterator[str]:
        """The paper excluded those who lost too many trials."""
        lost = 1 - len(self.clean) / (len(self.completed) + self.aborted_by_gaze)
        if lost > (limit := self.settings.rejection.most_lost):
            yield f"lost {lost:.0%} of trials (the limit is {limit:.0%})"

    @shared
    def clock_s(self) -> Floats:
        """The flicker's time at each sample of `clean`."""
        return stimulus_clock(self.clean, self.sessions, self._zero_s(self.clean))

    def _candidates(self) -> Iterator[FlickerCondition]:
        table = self.clean.require(self.settings.min_trials).trials
        for side in SIDES if self.cued else ():
            for hz in np.unique(table[f"{side}_hz"]):
                shown, cued = table[f"{side}_hz"] == hz, table["side"] == side
                rows = np.flatnonzero(shown & cued), np.flatnonzero(shown & ~cued)
                yield FlickerCondition(side, hz, rows)
        for hz in () if self.cued else np.unique(table["attended_hz"]):
            cued = table["attended_hz"] == hz
            states = tuple(np.flatnonzero(one) for one in (cued, ~cued) if one.any())
            yield FlickerCondition("", hz, states)

    @shared
    def flickers(self) -> list[FlickerCondition]:
        """Each frequency on each side that has enough trials."""
        least, preprocessing = self.settings.min_per_condition, self.settings.preprocessing
        found = [one for one in self._candidates() if min(map(len, one.rows)) >= least]
        if not found:
            raise Unavailable(
                f"No flicker has {least} trials left, both attended and ignored, as "
                "min_per_condition asks."
            )
        rates = [one.layout.sampling_hz for one in self.sessions if one.eeg_spec]
        low_pass_hz = preprocessing.low_pass_hz or np.inf
        top_hz = min(0.4 * preprocessing.sampling_hz, min(rates) / 2, low_pass_hz)
        if (hz := max(one.hz for one in found)) > top_hz:
            raise Unavailable(
                f"A flicker at {hz:g} Hz is above what the epochs hold ({top_hz:g} Hz). Raise "
                "preprocessing.sampling_hz and any low_pass_hz, if the recording's rate allows."
            )
        if (hz := min(one.hz for one in found)) * (self.window_s[1] - self.window_s[0]) < 2:
            raise Unavailable(
                f"The window holds under two cycles of {hz:g} Hz. Lengthen spectrum.window_s, or "
                "check that durations are in seconds."
            )
        return found

    @shared
    def equal_count(self) -> int:
        """The number of trials in the smallest condition, which every coherence is taken over.

        In one level of a column it is the smallest in any of that column's levels.
        """
        flickers = list(self.flickers)
        for levels in rows_by_level(self.whole).values() if self.whole is not self else ():
            if any(rows.equals(self.completed.index) for rows in levels.values()):
                for rows in levels.values():
                    with suppress(Unavailable):  # that level has no coherence to compare
                        flickers += self.whole.only(rows).flickers
        return min(len(rows) for one in flickers for rows in one.rows)

    def subsets(self, rows: Ints) -> Floats:
        """Random subsets of `equal_count` of these trials, the same for every step."""
        rng = self.rng(f"subsets/{rows[0]}")
        return spectra.equal_subsets(len(rows), self.equal_count, self.settings.subsets, rng)

    def _configured_sites(self, side: str) -> list[str]:
        sites = self.settings.sites
        by_side = {"left": sites.for_left, "right": sites.for_right, "": sites.for_attended_hz}
        return list(by_side[side])

    def sites(self, side: str) -> list[str]:
        """The channels for a flicker on this side: those in the settings, or their neighbours."""
        channels, asked = self.clean.channels, self._configured_sites(side)
        found = [label for label in asked if label in channels]
        for pattern in _SUBSTITUTE_SITES[side] if side or not asked else ():
            found = found or [label for label in channels if re.fullmatch(pattern, label)]
        if not found and asked:
            raise Unavailable(
                f"This needs one of the channels {', '.join(asked)}. Name others in "
                f"sites.for_{side or 'attended_hz'}."
            )
        return found or list(channels)

    def notes(self) -> Iterator[str]:
        """A sentence for each way in which this analysis departs from the settings."""
        for side in dict.fromkeys(one.side for one in self.flickers):
            if (found := self.sites(side)) != self._configured_sites(side) and side:
                yield f"The {side} flicker is read at {', '.join(found)}: other sites are missing."
        kept = {(one.side, one.hz) for one in self.flickers}
        for one in self._candidates():
            if (one.side, one.hz) not in kept:
                yield f"{one.hz:g} Hz {one.side}".strip() + " has too few trials and is left out."

    def data(self, rows: Ints, channels: Sequence[str]) -> Floats:
        """The clean EEG of these trials and channels."""
        columns = [self.clean.channels.index(name) for name in channels]
        return self.clean.data[rows[:, None], columns]

    def coefficients(self, rows: Ints, channels: Sequence[str], hz: Floats, side: str) -> Complexes:
        """Fourier coefficients in `window_s`, with the phase of the flicker on `side` taken off."""
        span, taper = within(self.clean.times_s, self.window_s), self.settings.spectrum.taper
        data, clock_s = self.data(rows, channels)[..., span], self.clock_s[rows, span]
        return spectra.fourier(data, clock_s, hz, taper) * self._phase_correction(rows, side)

    def demodulated(self, rows: Ints, channels: Sequence[str], hz: float, side: str) -> Complexes:
        """The complex amplitude at one frequency, at each of `times_s`."""
        rate, fwhm_s = self.clean.sampling_hz, self.settings.course.fwhm_s
        values = spectra.demodulate(self.data(rows, channels), self.clock_s[rows], hz, rate, fwhm_s)
        return values[..., self.course_samples] * self._phase_correction(rows, side)

    def _phase_correction(self, rows: Ints, side: str) -> Complexes:
        """Undo the logged phase at the cue, which is not zero if the closed loop triggered it."""
        logged = self.clean.trials.get(f"cue_phase_{side}_deg", np.zeros(len(self.clean)))
        phase_deg: Floats = np.nan_to_num(np.asarray(logged, float))
        return np.exp(-1j * np.radians(phase_deg[rows]))[:, None, None].astype(np.complex64)

    @shared
    def course_samples(self) -> slice:
        """The samples of `clean` that time courses keep."""
        return within(self.clean.times_s, self.settings.course.window_s)

    @shared
    def times_s(self) -> Floats:
        """The time axis of the time courses, from the cue."""
        return self.clean.times_s[self.course_samples]

    def amplitude_and_itpc(
        self, flicker: FlickerCondition, channels: Sequence[str], hz: Floats
    ) -> Floats:
        """Amplitude and coherence, as (2, attended and ignored, channels, frequencies)."""
        states = []
        for rows in flicker.rows:
            values = self.coefficients(rows, channels, hz, flicker.side)
            states.append(spectra.over_trials(values, self.subsets(rows))[:2])
        return np.swapaxes(states, 0, 1)
