"""A session folder, opened for reading."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sidelong.session import estimates
from sidelong.session.arrays import Floats
from sidelong.session.design import Design, Row
from sidelong.session.errors import InputError, listed
from sidelong.session.messages import Event, Marker, Trigger, marker_text
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.folder import TRIALS_FILE, read_info
from sidelong.session.storage.pulses import match_pulses
from sidelong.session.storage.runs import Run, is_eeg, read_runs
from sidelong.session.storage.streams import LAB_STREAM, StreamRole, StreamSpec
from sidelong.session.storage.timeline import Segment
from sidelong.session.storage.trials import as_rows, is_analysed, read_trials
from sidelong.session.tables.text import read_text

if TYPE_CHECKING:
    import mne

    from sidelong.session.storage.to_mne import MneConverter

LISTEN_TASK = "listen"
"""The task of a session that a lab's own script presented."""
TIMED_BY = "timed_by"
"""The column of such a session that says what timed each onset: `marker` or `trigger`."""
WARNINGS_FILE = "warnings.txt"
"""This file holds the warnings that arose after `session.json` was written, one on each line."""
_SAME_PULSE_S = 0.02
RUN_GAP_S = 1.0
"""The length of the gap between one run and the next on the session's time axis."""


def read_later_warnings(folder: Path) -> list[str]:
    """Return the warnings in `WARNINGS_FILE`."""
    path = folder / WARNINGS_FILE
    return [*filter(None, read_text(path).split("\n"))] if path.is_file() else []


class Session:
    """A recorded, simulated or imported session. Nothing is loaded until it is asked for.

    Every time here is in seconds from the first EEG sample, on an even grid of samples: second `t`
    is sample `t * layout.sampling_hz`, however the amplifier's clock drifted. Lost samples are
    gaps on that grid. A session can be passed wherever its folder can.

    Parameters
    ----------
    folder : str, Path or Session
        The session folder, which holds `session.json`.

    Attributes
    ----------
    folder : Path
        The session folder.
    info : SessionInfo
        The contents of `session.json`: `participant`, `task`, `simulated`, `seed` and all settings.

    Examples
    --------
    >>> import sidelong
    >>> session = sidelong.Session("sessions/sub-01")
    >>> session.design.names, len(session.completed)
    (('left', 'right'), 64)
    >>> session.eeg(["O1", "O2"], start=0, stop=500).shape
    (2, 500)
    >>> epochs = session.epochs(tmin=0, tmax=1)
    >>> len(epochs["left"])
    32
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        if not isinstance(folder, str | PathLike):
            kind = type(folder).__name__
            hint = " To decode epochs, use AttentionDecoder." if "Epochs" in kind else ""
            raise InputError(f"Expected a Session or its folder, not {kind}.{hint}")
        self.folder = Path(folder)
        self.info = read_info(self.folder)
        self._files = read_runs(self.folder)

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        return f"<Session {self.info.task} of {self.info.participant} in {self.folder}>"

    def _repr_html_(self) -> str:
        eeg = "none"
        if self.eeg_spec:
            count, rate = len(self.layout.named("eeg")), self.layout.sampling_hz
            eeg = f"{count} channels at {rate:g} Hz for {self.duration_s:.1f} s"
        facts = [
            ("Participant", self.info.participant + " (simulated)" * self.info.simulated),
            ("Task", self.info.task),
            ("Stimuli", listed(self.design.names)),
            ("Trials", f"{len(self.completed)} of {len(self.trials)} rows to analyse"),
            ("EEG", eeg),
            ("Folder", str(self.folder)),
            *(("Warning", text) for text in self.warnings),
        ]
        return str(pd.DataFrame(facts).to_html(header=False, index=False))

    @property
    def design(self) -> Design:
        """The `Design`: what was shown, and what the rows of the trial table mean."""
        return self.info.design

    @property
    def warnings(self) -> list[str]:
        """A list of sentences with what a user of these data must know, such as assumed values."""
        return [*self.info.warnings, *read_later_warnings(self.folder)]

    @cached_property
    def eeg_spec(self) -> StreamSpec | None:
        """The EEG stream's description as it was recorded, or None for a session without EEG."""
        files = (file for files in self._files.values() for file in files)
        specs = (stream.spec for file in files for stream in file.streams.values())
        return next(filter(is_eeg, specs), None)

    @cached_property
    def layout(self) -> EegChannels:
        """The EEG stream's channels: their `labels`, their `kinds` and their `sampling_hz`."""
        if self.eeg_spec is None:
            raise InputError(f"{self.folder} holds no EEG.")
        return EegChannels.of(self.eeg_spec, self.info.eeg_settings)

    @cached_property
    def runs(self) -> dict[int, Run]:
        """What each start or resume recorded, by its number from 1, with times on its LSL clock."""
        layout = self.layout if self.eeg_spec else None
        files = sorted(self._files.items())
        rows: dict[int, Row] = {}
        if self.info.task == LISTEN_TASK:  # the table may have been corrected since its markers
            rows = {row["attempt"]: row for row in as_rows(read_trials(self.folder / TRIALS_FILE))}
        return {number: Run(parts, self.eeg_spec, layout, rows) for number, parts in files}

    @cached_property
    def _starts(self) -> dict[int, int]:
        """The index on the session's grid of each run's first sample."""
        starts, place = {}, 0
        for number, run in self.runs.items():
            if run.timing:
                starts[number] = place
                place += run.timing.timeline.length + round(RUN_GAP_S * self.layout.sampling_hz)
        return starts

    @cached_property
    def _segments(self) -> list[tuple[Run, Segment]]:
        """The unbroken stretches in order, placed on the session's grid. Epochs make thousands."""
        return [
            (run, replace(segment, place=segment.place + self._starts[number]))
            for number, run in self.runs.items()
            for segment in (run.timing.timeline.segments if run.timing else ())
        ]

    @cached_property
    def n_samples(self) -> int:
        """The number of EEG samples, counting those that are missing in gaps."""
        return max((segment.place + segment.length for _, segment in self._segments), default=0)

    @property
    def duration_s(self) -> float:
        """The length of the EEG in seconds, including its gaps."""
        return self.n_samples / self.layout.sampling_hz if self.n_samples else 0.0

    @property
    def next_run_s(self) -> float:
        """The time in seconds that the first sample of a further run would have."""
        return self.duration_s + RUN_GAP_S if self.n_samples else 0.0

    @property
    def gaps(self) -> list[tuple[float, float]]:
        """A list with the (start, duration) in seconds of each stretch without EEG samples."""
        gaps, end = [], 0
        for _, segment in self._segments:
            if segment.place:
                rate = self.layout.sampling_hz
                gaps.append((end / rate, (segment.place - end) / rate))
            end = segment.place + segment.length
        return gaps

    def seconds(self, run: int, times: Floats) -> Floats:
        """Convert times on a run's LSL clock to the session's time axis.

        Parameters
        ----------
        run : int
            The run's number, as in the column `run` of `trials`.
        times : ndarray, shape (n_times,)
            Seconds on that run's LSL clock.

        Returns
        -------
        ndarray, shape (n_times,)
            Seconds from the session's first EEG sample, or NaN if that run has no EEG.
        """
        timing = self.runs[run].timing if run in self.runs else None
        if timing is None:
            return np.full(len(times), np.nan)
        return (self._starts[run] + timing.timeline.places(times)) / self.layout.sampling_hz

    @cached_property
    def trials(self) -> pd.DataFrame:
        """The trial table as a DataFrame, with the rows of every attempt, also of aborted ones.

        `onset` and `duration` are in seconds. Where `triggered` is true, `onset` is the sample of
        the trigger pulse. Elsewhere it comes from the LSL time stamp.
        """
        table = read_trials(self.folder / TRIALS_FILE)
        if "onset_lsl" not in table:
            return table
        if TIMED_BY in table:
            return table.assign(onset=self._script_onsets(table))
        stamped, pulsed = np.full((2, len(table)), np.nan)
        code = Trigger.PROBE if self.design.probes else Trigger.STIMULUS_ON
        for number, run in self.runs.items():
            rows = np.flatnonzero(table["run"] == number)
            times = table["onset_lsl"].to_numpy(float)[rows]
            stamped[rows] = self.seconds(number, times)
            if (timing := run.timing) is None:
                continue
            pulses = match_pulses(timing.pulse_times, timing.pulse_codes, times, code)
            for row, pulse in zip(rows, pulses, strict=True):
                if pulse is not None:
                    place = self._starts[number] + timing.pulse_places[pulse]
                    pulsed[row] = place / self.layout.sampling_hz
        triggered = np.isfinite(pulsed)
        # A row whose pulse was lost gets the amplifier's delay from the others.
        delay_s = np.median((pulsed - stamped)[triggered]) if triggered.any() else 0.0
        onsets = np.where(triggered, pulsed, stamped + delay_s)
        return table.assign(onset=onsets, triggered=triggered)

    def _script_onsets(self, table: pd.DataFrame) -> Floats:
        """A lab's script has its own trigger codes, so a pulse times only a trial that it began."""
        onsets = np.full(len(table), np.nan)
        for number, run in self.runs.items():
            rows = np.flatnonzero(table["run"] == number)
            onsets[rows] = self.seconds(number, table["onset_lsl"].to_numpy(float)[rows])
            if run.timing and len(run.timing.pulse_places):
                places = self._starts[number] + run.timing.pulse_places
                pulses_s = places / self.layout.sampling_hz
                for row in rows[table[TIMED_BY].to_numpy()[rows] == "trigger"]:
                    nearest_s = pulses_s[np.argmin(np.abs(pulses_s - onsets[row]))]
                    if abs(nearest_s - onsets[row]) < _SAME_PULSE_S:
                        onsets[row] = nearest_s
        return onsets

    @property
    def completed(self) -> pd.DataFrame:
        """The rows of `trials` to analyse: completed, and not practice, staircase or free
        choice."""
        table = self.trials
        return table[is_analysed(table)]

    @cached_property
    def markers(self) -> list[Marker]:
        """A list of every `Marker` in order, each with its `time` in seconds, `event` and
        `fields`."""
        markers: list[Marker] = []
        for number, run in self.runs.items():
            times = self.seconds(number, np.array([marker.time for marker in run.markers]))
            pairs = zip(run.markers, times.tolist(), strict=True)
            markers += [replace(marker, time=time) for marker, time in pairs]
        return markers

    @property
    def finished(self) -> bool:
        """Whether the session ran to its end. If it did not, it can be resumed."""
        last = self.runs[max(self.runs)].markers if self.runs else []
        states = (m.fields.get("state") for m in last if m.event == Event.PROGRESS)
        return bool(self.info.source) or "finished" in states

    @property
    def bad_channels(self) -> list[str]:
        """The labels that the rig, the operator, the watchdog or an imported file marked as bad."""
        marks = [marker.fields for marker in self.markers if marker.event == Event.BAD_CHANNEL]
        if self.eeg_spec is None:
            return []
        last = {mark.get("channel"): mark.get("bad", True) for mark in marks}
        return [label for label in self.layout.labels if last.get(label, label in self.layout.bad)]

    def gaze(self) -> pd.DataFrame:
        """Return the eye tracker's samples.

        Returns
        -------
        pandas.DataFrame
            One row for each sample: `time` in seconds, `x_deg` and `y_deg` in degrees from the
            screen's centre (y upwards), and `pupil` in the tracker's units. A lost eye is NaN.
        """
        return self._table(StreamRole.GAZE, ("x_deg", "y_deg", "pupil"))

    def flips(self) -> pd.DataFrame:
        """Return the time of every flip of the display.

        Returns
        -------
        pandas.DataFrame
            One row for each flip: `time` in seconds, `attempt`, and `frame`, which counts from 0
            at the onset. The last two are -1 while no trial's stimuli are shown.
        """
        return self._table(StreamRole.FLIPS, ("attempt", "frame"))

    def estimates(self) -> pd.DataFrame:
        """Return the estimates that the live decoder published.

        Returns
        -------
        pandas.DataFrame
            One row for each estimate: `time` in seconds, and then the channels of the stream
            `Sidelong-Estimates`, such as `state`, `attempt` and `p_NAME` for each stimulus.
        """
        return self._table(StreamRole.ESTIMATES, estimates.EstimateRows(self.design).columns)

    def _table(self, role: StreamRole, columns: Sequence[str]) -> pd.DataFrame:
        parts = []
        for number, run in self.runs.items():
            times, values = run.samples(role)
            part = pd.DataFrame(values, columns=columns[: values.shape[1]], copy=False)
            part = part.reindex(columns=columns)
            part.insert(0, "time", self.seconds(number, times))
            parts += [part] if len(part) else []
        empty = pd.DataFrame(columns=["time", *columns], dtype=float)
        return pd.concat(parts or [empty], ignore_index=True)

    def eeg(
        self, channels: Sequence[str] | None = None, start: int = 0, stop: int | None = None
    ) -> Floats:
        """Read EEG samples from the disk. No reference or filter is applied.

        Parameters
        ----------
        channels : sequence of str, optional
            The channels' labels. By default, all channels of the kind `eeg`.
        start : int
            The index of the first sample.
        stop : int, optional
            The index after the last sample. By default, `n_samples`.

        Returns
        -------
        ndarray of float32, shape (n_channels, n_times)
            Voltages in µV. They are NaN in gaps, and before or after the recording.
        """
        columns = self.layout.columns(self.layout.named("eeg") if channels is None else channels)
        stop = self.n_samples if stop is None else stop
        data = np.empty((len(columns), stop - start), np.float32)
        since = bisect_right(self._segments, start, key=lambda one: one[1].place + one[1].length)
        until = bisect_left(self._segments, stop, key=lambda one: one[1].place)
        at = 0
        for run, segment in self._segments[since:until]:
            first, last = max(start, segment.place), min(stop, segment.place + segment.length)
            data[:, at : first - start] = np.nan
            shift, at = segment.row - segment.place, first - start
            for values in run.rows(first + shift, last + shift) if first < last else ():
                data[:, at : at + len(values)] = values[:, columns].T
                at += len(values)
        data[:, at:] = np.nan
        if ((to_uv := np.array(self.layout.to_uv, np.float32)[columns, None]) != 1).any():
            data *= to_uv
        return data

    def raw(self) -> "mne.io.BaseRaw":
        """Load the whole recording as MNE's `Raw`. No reference or filter is applied.

        Returns
        -------
        mne.io.Raw
            The EEG and EOG in volts, and the auxiliary and trigger channels. The annotations are
            the trials, the lab's own markers, and `BAD_ACQ_SKIP` for each gap. A gap is filled
            with a straight line.
        """
        return mne_converter(self).raw(self.trials, lab_markers(self))

    def epochs(self, tmin: float | None = None, tmax: float | None = None) -> "mne.BaseEpochs":
        """Load the `completed` trials as MNE's `Epochs`. No reference or baseline is applied.

        Parameters
        ----------
        tmin : float, optional
            The start of an epoch, in seconds from the onset. By default 0.
        tmax : float, optional
            The end of an epoch. By default the end of the shortest trial, or 0.5 s after a probe.

        Returns
        -------
        mne.Epochs
            Data in volts with shape (n_trials, n_channels, n_times), and the trials' rows as
            metadata. Events are named by the target, or by a paper's conditions. A trial whose
            epoch was not recorded whole is dropped, and is listed in `drop_log`.
        """
        converter = mne_converter(self)
        if self.completed.empty:
            raise InputError(f"{self.folder} has no completed trials.")
        return converter.epochs(self.completed, tmin, tmax)


def mne_converter(session: Session) -> "MneConverter":
    """Return the converter of a session to MNE's objects. Only this imports MNE, which is slow."""
    from sidelong.session.storage.to_mne import MneConverter

    bad, n_samples = session.bad_channels, session.n_samples
    return MneConverter(session.info, session.layout, bad, n_samples, session.gaps, session.eeg)


def lab_markers(session: Session) -> list[tuple[float, str]]:
    """Return the time and text of each marker of an imported recording, or of a lab's script."""
    found = (marker for marker in session.markers if marker.event == Event.IMPORTED)
    markers = [(marker.time, str(marker.fields.get("name"))) for marker in found]
    for number, run in session.runs.items():
        for stream in (stream for file in run.files for stream in file.streams.values()):
            if LAB_STREAM in stream.spec.desc and stream.spec.name == session.design.markers.stream:
                times, values = stream.read()
                texts = map(marker_text, values.tolist())
                markers += zip(session.seconds(number, times).tolist(), texts, strict=True)
    return [marker for marker in markers if math.isfinite(marker[0])]


SessionLike = str | Path | Session
"""A session, or its folder. `Path(session)` gives the folder of either."""


def as_session(session: SessionLike) -> Session:
    """Open a session folder. A session that is open already is returned as it is."""
    return session if isinstance(session, Session) else Session(session)


def as_sessions(sessions: SessionLike | Iterable[SessionLike]) -> list[Session]:
    """Open one session or several, as `as_session` does."""
    # MNE's Epochs are iterable too, but the error should name them and not their first epoch.
    several = isinstance(sessions, Iterable) and not hasattr(sessions, "get_data")
    given: Any = sessions if several and not isinstance(sessions, str) else [sessions]
    return [as_session(session) for session in given]
