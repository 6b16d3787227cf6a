"""A session as MNE's `Raw` and `Epochs`."""

import math
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from sidelong.session.arrays import Floats
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.messages import Event, marker_text
from sidelong.session.storage.streams import OTHER
from sidelong.session.storage.trials import Outcome

if TYPE_CHECKING:
    from sidelong.session.storage.reader import Session

GAP = "BAD_ACQ_SKIP"
"""MNE's name for samples that were never taken: its filters and epochs leave them out."""

_TYPES = {"eeg": "eeg", "eog": "eog", "aux": "misc", "trigger": "stim"}
_CONDITIONS = {
    "shift": ("condition", "side"),
    "tagging": ("side", "attended_hz"),
    "gain": ("attend",),
}
"""The columns that name a paper's epochs."""


def mne_info(session: "Session") -> Any:
    """Channels, template positions, bad channels and date. Counters are left out."""
    layout = session.layout
    labels = layout.named("eeg", "eog", "aux", "trigger")
    types = [_TYPES[layout.kinds[column]] for column in layout.columns(labels)]
    info = mne.create_info(labels, layout.sampling_hz, types)
    info.set_montage("colin27_1005", on_missing="ignore", verbose="error")
    info["bads"] = [label for label in session.bad_channels if label in labels]
    info["line_freq"] = session.info.rig.get("eeg", {}).get("mains_hz")
    info["description"] = "Simulated by Sidelong" if session.info.simulated else None
    info.set_meas_date(recorded_on(session))
    return info


def recorded_on(session: "Session") -> datetime | None:
    """When the recording began, if that is known."""
    if not session.info.source:
        return session.info.created.astimezone(UTC)
    date = session.info.source.get("date")
    return datetime.fromisoformat(date).astimezone(UTC) if date else None


def gap_samples(session: "Session") -> list[tuple[int, int]]:
    """Start and stop of each gap."""
    rate = session.layout.sampling_hz
    return [(round(at * rate), round((at + length) * rate)) for at, length in session.gaps]


def bridged(
    session: "Session", info: Any, gaps: list[tuple[int, int]], start: int, stop: int
) -> Floats:
    """`info`'s channels in µV, with a straight line through each gap: most tools fail on NaN."""
    data = session.eeg(info.ch_names, start, stop)
    codes = np.array(info.get_channel_types()) == "stim"
    for first, last in gaps:
        if first < stop and last > start:
            before, after = (session.eeg(info.ch_names, at, at + 1) for at in (first - 1, last))
            places = np.arange(max(first, start), min(last, stop))
            line = before + (after - before) * (places - first + 1) / (last - first + 1)
            data[:, places - start] = np.where(codes[:, None], 0, line)
    data[codes] = np.maximum(data[codes], 0)  # the actiCHamp's -1 means unchanged
    return data


def own_markers(session: "Session") -> list[tuple[float, str]]:
    """Time and name of each marker that an imported recording had, or a lab's script sent."""
    found = (marker for marker in session.markers if marker.event == Event.IMPORTED)
    markers = [(marker.time, str(marker.fields.get("name"))) for marker in found]
    for number, run in session.runs.items():
        for stream in (stream for file in run.files for stream in file.streams.values()):
            if OTHER in stream.spec.desc and stream.spec.name == session.design.markers.stream:
                times, values = stream.read()
                texts = map(marker_text, values.tolist())
                markers += zip(session.seconds(number, times).tolist(), texts, strict=True)
    return [marker for marker in markers if math.isfinite(marker[0])]


def targets(design: Design, rows: pd.DataFrame) -> list[str | None]:
    """What was to be attended at the end of each row; None where the row does not say."""
    records = rows.astype(object).where(rows.notna(), None).to_dict("records")
    if not design.paradigm:  # also that of an attempt that ended before its cue
        return [design.named(row.get("target")) for row in records]
    return [spans[-1].target if (spans := design.truth(row)) else None for row in records]


def trial_types(design: Design, rows: pd.DataFrame) -> list[str]:
    """`aborted`, or `trial` and, except for the papers, its target, as in `trial/face`."""
    named = [None] * len(rows) if design.paradigm else targets(design, rows)
    return [
        "aborted" if outcome != Outcome.COMPLETED else f"trial/{target}" if target else "trial"
        for outcome, target in zip(rows["outcome"], named, strict=True)
    ]


def to_raw(session: "Session") -> Any:
    """The whole recording in volts, unreferenced and unfiltered.

    Annotations are the `trial_types`, `BAD_ACQ_SKIP` and the lab's `own_markers`.
    """
    info, gaps = mne_info(session), gap_samples(session)
    data, step = np.empty((len(info.ch_names), session.n_samples)), 2**16
    for start in range(0, session.n_samples, step):
        stop = min(start + step, session.n_samples)
        data[:, start:stop] = bridged(session, info, gaps, start, stop) * _to_volts(info)
    times = session.trials.reindex(columns=["onset", "duration"]).astype(float)
    kinds = trial_types(session.design, session.trials)
    notes = list(zip(times["onset"], times["duration"].fillna(0), kinds, strict=True))
    notes += [(at, length, GAP) for at, length in session.gaps]
    notes += [(at, 0.0, name) for at, name in own_markers(session)]
    notes = [note for note in notes if 0 <= note[0] < session.duration_s]
    raw = mne.io.RawArray(data, info, verbose="error")
    if notes:
        raw.set_annotations(mne.Annotations(*zip(*notes, strict=True)), emit_warning=False)
    return raw


def to_epochs(session: "Session", tmin: float | None = None, tmax: float | None = None) -> Any:
    """The completed rows in volts, without a baseline, with the trial table as metadata.

    Events are named by the design's targets, or by a paper's conditions.
    By default an epoch runs from the onset to the end of the shortest trial. Rows whose window
    is not wholly recorded are dropped, and listed in `drop_log`.
    """
    rows, info, rate = session.completed, mne_info(session), session.layout.sampling_hz
    if rows.empty:
        raise InputError(f"{session.folder} has no completed trials.")
    first = round((tmin or 0.0) * rate)
    stop = round(_usual_s(session) * rate) if tmax is None else round(tmax * rate) + 1
    if stop <= first:
        raise InputError(f"An epoch cannot run from {first / rate:g} s to {stop / rate:g} s.")
    starts = np.rint(rows["onset"].to_numpy(float) * rate)
    whole = (starts + first >= 0) & (starts + stop <= session.n_samples)
    for gap_start, gap_stop in gap_samples(session):
        whole &= (starts + stop <= gap_start) | (starts + first >= gap_stop)
    if not whole.any():
        raise InputError(
            f"No trial was recorded whole from {first / rate:g} s to {stop / rate:g} s. Give a "
            "shorter tmin and tmax."
        )
    rows, samples = rows[whole].reset_index(drop=True), starts[whole].astype(int)
    data = np.empty((len(rows), len(info.ch_names), stop - first))
    for index, at in enumerate(samples):
        data[index] = bridged(session, info, [], at + first, at + stop) * _to_volts(info)
    names = _epoch_names(session.design, rows)
    codes = {name: code for code, name in enumerate(sorted(set(names)), 1)}
    events = np.column_stack([samples, np.zeros_like(samples), [codes[name] for name in names]])
    return mne.EpochsArray(
        data,
        info,
        events,
        first / rate,
        codes,
        metadata=rows,
        selection=np.flatnonzero(whole),
        drop_log=tuple(() if kept else (GAP,) for kept in whole),
        verbose="error",
    )


def _epoch_names(design: Design, rows: pd.DataFrame) -> list[str]:
    if not design.paradigm:
        return [target or "trial" for target in targets(design, rows)]
    columns = [name for name in _CONDITIONS[design.paradigm] if name in rows]
    return ["/".join(map(str, row)) or "trial" for row in rows[columns].to_numpy(object)]


def _usual_s(session: "Session") -> float:
    if session.design.probes:  # a row's duration is the probe's, not the response's
        return 0.5
    durations = session.completed.reindex(columns=["duration"])["duration"].dropna()
    return float(durations.min()) if len(durations) else session.design.duration_s or 3.0


def _to_volts(info: Any) -> Floats:
    return np.array(
        [[1e-6 if kind in ("eeg", "eog") else 1.0] for kind in info.get_channel_types()]
    )
