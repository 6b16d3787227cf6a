"""One participant's sessions, pooled: their trials, epochs and gaze."""

from collections.abc import Collection, Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Generic, Self

import numpy as np
import pandas as pd

from sidelong.analysis.pipeline.eeg.display_lag import DisplayLag, at_light, display_lag
from sidelong.analysis.pipeline.eeg.ica import Decomposition
from sidelong.analysis.pipeline.eeg.interpolation import TEMPLATE
from sidelong.analysis.pipeline.eeg.recordings import (
    ChannelChoice,
    continuous_eeg,
    decompose_session,
    session_names,
)
from sidelong.analysis.pipeline.eeg.trial_eeg import TrialEeg, make_trial_eeg, time_axis
from sidelong.analysis.pipeline.preprocessing import Preprocessing
from sidelong.analysis.pipeline.results import S, Unavailable, seeded
from sidelong.analysis.pipeline.settings import listed_for
from sidelong.analysis.pipeline.sharing import shared as shared
from sidelong.session.arrays import Floats
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.storage.history import history_of
from sidelong.session.storage.reader import Session
from sidelong.session.storage.trials import (
    MAX_DROPPED_FRAMES,
    Outcome,
    in_analysed_phase,
    shortest_s,
)

if TYPE_CHECKING:
    import mne

DISPLAY_FAULT = f"with over {MAX_DROPPED_FRAMES} dropped frames"


class Participant(Generic[S]):
    """One participant's data, as a step's `measure` is given them.

    Each built-in analysis has a subclass, which adds what several of its steps share.

    Attributes
    ----------
    name : str
        The participant's ID.
    sessions : list of Session
        Their sessions, oldest first.
    settings : AnalysisSettings
        The settings of the analysis.
    repeats : list of collections of int
        For each session, the attempts that are left out because another session holds them too.
    phase : str
        Empty, unless no session has a main phase: then the phase that is analysed in its place.
    whole : Participant
        This participant with all their trials. It is another object only while the setting ``by``
        runs a step on one level of a column, and is then what a model is trained on.
    """

    def __init__(
        self,
        name: str,
        sessions: Sequence[Session],
        settings: S,
        repeats: Sequence[Collection[int]] = (),
        phase: str = "",
    ) -> None:
        self.name, self.sessions, self.settings, self.repeats = name, sessions, settings, repeats
        self.phase = phase
        self._whole: Self | None = None

    @property
    def whole(self) -> Self:
        """This participant with all their trials.

        It is no attribute, because an object that refers to itself keeps its EEG in memory long
        after the next participant has begun.
        """
        return self._whole or self

    def only(self, rows: pd.Index) -> Self:
        """This participant with only these rows of `completed`, cleaned as they are among all."""
        part, kind = copy(self), type(self)
        vars(part).update(_shared={}, _whole=self.whole)
        vars(part)["_from_whole"] = {
            kind.completed: lambda _: self.completed.loc[rows],
            kind.dropped: lambda _: {n: why for n, why in self.dropped.items() if n in rows},
            kind.clean: lambda _: self.clean.only(rows),
        }
        return part

    def without(self, attempts: Sequence[int]) -> Self:
        """This participant with these attempts as the setting `drop_trials`, to train anew on."""
        settings = self.settings.updated({"drop_trials": attempts})
        return type(self)(self.name, self.sessions, settings, self.repeats, self.phase)

    @shared
    def clean(self) -> TrialEeg:
        """The EEG that is left after all rejection, however little. Data quality reports on it."""
        raise Unavailable("This task has no rule for rejecting trials.")

    def exclusion_reasons(self) -> Iterator[str]:
        """A sentence for each of the paper's rules for exclusion that this participant breaks."""
        raise Unavailable("This task has no rule for excluding participants.")

    def warnings(self) -> list[str]:
        """The sessions' warnings, which a reader of their data must know."""
        return [line for session in self.sessions for line in session.warnings]

    def cleaning_methods(self) -> str:
        """The sentences for the methods paragraph on what `clean` does after `preprocessing`."""
        return ""

    def rng(self, purpose: str) -> np.random.Generator:
        """A random generator that depends only on the setting `seed` and on `purpose`."""
        return seeded(self.settings.seed, purpose)

    @property
    def design(self) -> Design:
        """The design: what was shown, and what the rows of `trials` mean."""
        return self.sessions[-1].design

    @property
    def epoch_s(self) -> tuple[float, float]:
        """What was recorded around each onset. It is finite only if the sessions hold epochs."""
        held = [history_of(one.info).epoch_s or (-np.inf, np.inf) for one in self.sessions]
        starts_s, ends_s = np.transpose(held) - [lag.ms / 1000 for lag in self.lags]
        return float(starts_s.max()), float(ends_s.min())

    @shared
    def lags(self) -> list[DisplayLag]:
        """Each session's display lag, which the onsets of `completed` include."""
        if self.whole is not self:
            return self.whole.lags
        return [display_lag(one, self.settings.preprocessing) for one in self.sessions]

    @shared
    def _stored(self) -> list[pd.DataFrame]:
        """Each session's completed rows, without `repeats`."""
        tables = [table[table["outcome"] == Outcome.COMPLETED] for table in self._in_phase()]
        for n, gone in enumerate(self.repeats):
            tables[n] = tables[n][~tables[n]["attempt"].isin(gone)]
        return tables

    @shared
    def as_stored(self) -> pd.DataFrame:
        """All completed rows as the sessions hold them, with the index of `completed`."""
        return _joined(self._stored)

    @shared
    def completed(self) -> pd.DataFrame:
        """The completed rows of all sessions, in order.

        `session` is the index into `sessions`, and `block` counts from 0 across them. `onset` is
        when the display showed it: the stored one plus the session's lag.
        """
        counts = [len(one) for one in self._stored]
        table = _joined(list(map(at_light, self._stored, self.sessions, self.lags)))
        table = table.assign(session=np.repeat(range(len(counts)), counts))
        keys = ["session", *(name for name in ("phase", "block") if name in table)]
        return table.assign(block=table.groupby(keys, sort=False, dropna=False).ngroup())

    @shared
    def aborted(self) -> list[str]:
        """The outcome of each attempt outside practice that ended early."""
        outcomes: list[str] = []
        for table in self._in_phase():
            ended_early = ~table["outcome"].isin((Outcome.COMPLETED, Outcome.REJECTED))
            outcomes += table[ended_early].drop_duplicates("attempt")["outcome"].tolist()
        return outcomes

    @shared
    def ruled_out(self) -> int:
        """The number of rows outside practice that an imported file marks as rejected."""
        return sum(int((table["outcome"] == Outcome.REJECTED).sum()) for table in self._in_phase())

    @shared
    def dropped(self) -> dict[int, str]:
        """The rows of `completed` that are left out before their EEG is read, with the reason."""
        table, dropped = self.completed, {}
        if "dropped_frames" in table:
            frames = pd.to_numeric(table["dropped_frames"], "coerce")
            timed = [n for n, one in enumerate(self.sessions) if not one.info.rehearsal]
            frames = frames[table["session"].isin(timed)]
            if self.settings.drop_late_frames:
                dropped = dict.fromkeys(frames.index[frames > 0], "with dropped frames")
            dropped |= dict.fromkeys(frames.index[frames > MAX_DROPPED_FRAMES], DISPLAY_FAULT)
        for index, session in enumerate(self.sessions):
            attempts = list(map(int, self.listed(self.settings.drop_trials, session)))
            rows = table.index[(table["session"] == index) & table["attempt"].isin(attempts)]
            dropped |= dict.fromkeys(rows, "listed in drop_trials")
        return dropped

    @shared
    def trials(self) -> pd.DataFrame:
        """The trials to analyse: `completed` without `dropped`. The EEG keeps this index."""
        return self.completed.drop(index=list(self.dropped))

    def trials_with(self, *columns: str) -> pd.DataFrame:
        """The rows of `trials` with a value in all of these columns, each of which must exist."""
        table = self.trials
        if table.empty:
            raise Unavailable(
                "There are no completed trials outside practice, staircases and free choice."
            )
        if missing := [name for name in columns if name not in table or table[name].isna().all()]:
            raise Unavailable(f"This needs {', '.join(missing)} in the trial table.")
        return table.dropna(subset=list(columns))

    def trial_eeg(
        self,
        window_s: tuple[float, float],
        *,
        at: str | None = None,
        clean_s: tuple[float, float] | None = None,
        channels: Sequence[str] | None = None,
        preprocessing: Preprocessing | None = None,
        trials: pd.DataFrame | None = None,
    ) -> TrialEeg:
        """Filter, cut, correct, re-reference and reject. Each call reads the recordings once.

        Time counts from `onset`, plus the column `at` if given. Only `clean_s` (by default the
        whole window) must be recorded and within the limit. `channels` saves time where few are
        needed; those that are missing or bad are left out. `trials` may give some rows of
        `self.trials`, to read only those. With `preprocessing.uncorrected()` there is no ICA.
        """
        if trials is None and self.whole is not self:
            return self.whole.trial_eeg(
                window_s, at=at, clean_s=clean_s, channels=channels, preprocessing=preprocessing
            ).only(self.completed.index)
        settings, clean_s = preprocessing or self.settings.preprocessing, clean_s or window_s
        self.trials_with(*([at] if at else []))
        table = self.trials if trials is None else trials
        times_s = time_axis(window_s, settings.sampling_hz)
        events_s = (table["onset"] + (table[at] if at else 0)).to_numpy(float)
        sessions = self._sessions_with_eeg(table)
        self._require_recorded(clean_s, table[at] if at else pd.Series([0.0]))
        ica = self.whole.decompositions if settings.ica else {}
        choice = self.whole._channels(list(ica or sessions)).without_flat(list(ica.values()))
        choice = choice.needed_for(channels, settings)
        starts = np.searchsorted(table["session"], range(len(self.sessions) + 1))
        parts = [
            (continuous_eeg(self.sessions[n], ica.get(n)), slice(*starts[n : n + 2]))
            for n in sessions
        ]
        epochs = make_trial_eeg(
            parts, table, events_s, choice.eeg, choice.eog, times_s, clean_s, settings, choice.bad
        )
        epochs = replace(epochs, lost={**self.dropped, **epochs.lost})
        epochs = epochs if channels is None else epochs.pick(channels)
        return epochs.reject_over(settings.peak_to_peak_uv, clean_s)

    @property
    def eeg_sessions(self) -> list[int]:
        """The indices of the sessions that have EEG and trials to analyse."""
        return self._sessions_with_eeg(self.trials_with())

    @property
    def session_names(self) -> list[str]:
        """What the report calls each session."""
        return session_names(self.name, [one.folder for one in self.sessions])

    @shared
    def decompositions(self) -> dict[int, Decomposition]:
        """The ICA of each of `eeg_sessions`."""
        if self.whole is not self:
            return self.whole.decompositions
        channels, names = self._channels(self.eeg_sessions), self.session_names
        return {
            n: decompose_session(names[n], self.sessions[n], channels, self.settings)
            for n in self.eeg_sessions
        }

    def mne_epochs(
        self, tmin_s: float | None = None, tmax_s: float | None = None, at: str | None = None
    ) -> "mne.EpochsArray":
        """The clean trials as MNE's `Epochs`, filtered and referenced as `preprocessing` says.

        The trials that the report's data quality section counts as lost are left out. So are
        those with a gap, or over the peak-to-peak limit, in this window.

        Parameters
        ----------
        tmin_s, tmax_s : float, optional
            The start and the end of each epoch, in seconds from the trial's onset. By default 0 and
            the end of the shortest clean trial, or 0.5 s after a probe. If the sessions hold
            epochs, they are those epochs' own.
        at : str, optional
            A column of `trials`, such as ``"cue_time"``, that holds the seconds from the onset to
            another event. Time zero is then that event.

        Returns
        -------
        mne.EpochsArray
            The good EEG channels in volts, with the trials' rows as ``metadata``.
        """
        whole_s = self.epoch_s if np.isfinite(self.epoch_s).all() and not at else None
        if tmin_s is None:
            tmin_s = whole_s[0] if whole_s else 0.0
        if tmax_s is None:
            tmax_s = whole_s[1] if whole_s else self._shortest_s(at)
        if not tmin_s < tmax_s:
            raise InputError("tmin_s must be smaller than tmax_s.")
        eeg = self.trial_eeg((tmin_s, tmax_s), at=at)
        lost = pd.Series(self.clean.lost, dtype=str)
        for reason in lost.unique():
            eeg = eeg.reject(eeg.trials.index.isin(lost.index[lost == reason]), reason)
        own = self.as_stored.filter(["session", "block"]).loc[eeg.trials.index]
        eeg = replace(eeg, trials=eeg.trials.assign(**own))
        return eeg.require(self.settings.min_trials).to_mne(TEMPLATE)

    def _shortest_s(self, at: str | None) -> float:
        """How long the shortest clean trial lasts, from its onset or from the column `at`."""
        trials = self.whole.clean.require(self.settings.min_trials).trials
        if at and at in trials and "duration" in trials:
            trials = trials.assign(duration=trials["duration"] - trials[at])
        return shortest_s(self.design, trials)

    def listed(self, entries: Sequence[str], session: Session) -> list[str]:
        """The items of a setting's `WHO:item` entries that apply to one of the sessions."""
        return listed_for(entries, (self.name, session.folder.resolve().name))

    def _in_phase(self) -> list[pd.DataFrame]:
        return [one.trials[in_analysed_phase(one.trials, self.phase)] for one in self.sessions]

    def _sessions_with_eeg(self, trials: pd.DataFrame) -> list[int]:
        used = set(trials["session"])
        found = [n for n, one in enumerate(self.sessions) if n in used and one.eeg_spec]
        if not found:
            raise Unavailable("No session with completed trials holds EEG.")
        return found

    def _channels(self, indices: Sequence[int]) -> ChannelChoice:
        sessions, listed = [self.sessions[n] for n in indices], self.settings.bad_channels
        return ChannelChoice.of({one: self.listed(listed, one) for one in sessions})

    def _require_recorded(self, window_s: tuple[float, float], zeros_s: pd.Series) -> None:
        """Refuse a window that no epoch holds. It counts from `zeros_s` after the onsets."""
        first_s, last_s = self.epoch_s
        slack_s = 1.5 / min(one.layout.sampling_hz for one in self.sessions if one.eeg_spec)
        starts_s, ends_s = zeros_s + window_s[0], zeros_s + window_s[1]
        if ((starts_s < first_s - slack_s) | (ends_s > last_s + slack_s)).all():
            raise Unavailable(
                f"This needs the EEG from {starts_s.min():.3g} to {ends_s.max():.3g} s after the "
                f"onset, and the epochs hold {first_s:.3g} to {last_s:.3g} s. Cut longer epochs, "
                "or shorten the window in the settings."
            )

    def gaze(
        self, trials: pd.DataFrame, window_s: tuple[float, float], at: str | None = None
    ) -> Floats:
        """Each trial's mean gaze in a window, as (trials, 2) in degrees from the centre.

        Lost samples do not count, and a row without any is NaN.
        """
        if not self.has_gaze:
            raise Unavailable("The sessions hold no gaze.")
        means = np.full((len(trials), 2), np.nan)
        events_s = (trials["onset"] + (trials[at] if at else 0)).to_numpy(float)
        for row, (session, event_s) in enumerate(zip(trials["session"], events_s, strict=True)):
            times, places = self._gaze[session]
            first, last = np.searchsorted(times, event_s + np.array(window_s))
            if first < last:
                means[row] = places[first:last].mean(axis=0, dtype=float)
        return means

    @property
    def has_gaze(self) -> bool:
        """Whether any session holds a sample of gaze."""
        return any(len(times) for times, _ in self._gaze)

    @shared
    def _gaze(self) -> list[tuple[Floats, Floats]]:
        """`gaze_samples` without those of a lost eye."""
        return [
            (times_s[seen], places_deg.compress(seen, axis=0))
            for times_s, places_deg in self.gaze_samples
            for seen in [~np.isnan(places_deg[:, 0] + places_deg[:, 1])]
        ]

    @shared
    def gaze_samples(self) -> list[tuple[Floats, Floats]]:
        """Each session's times in rising order, and (times, 2) in degrees, NaN for a lost eye."""
        if self.whole is not self:
            return self.whole.gaze_samples
        samples = []
        for session in self.sessions:
            if not (table := session.gaze())["time"].is_monotonic_increasing:
                table = table.dropna(subset="time").sort_values("time")
            samples.append((table["time"].to_numpy(float), table[["x_deg", "y_deg"]].to_numpy()))
        return samples


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([one for one in tables if len(one)] or tables[:1], ignore_index=True)
