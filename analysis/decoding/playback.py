"""A session as the live decoder gets it: samples, flips and markers in order of time."""

import heapq
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sidelong.analysis.decoding.examples import SIDES, Row, number
from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError
from sidelong.session.markers import Event, Marker
from sidelong.session.reader import Session
from sidelong.session.runs import Run
from sidelong.session.streams import Role

_CHUNK_S = 1.0
_REVERSAL_HZ, _FLICKER_S = 40.0, 3.0
"""For imported `shift` trials that do not say; `tagging` flickers as long after its cue."""
_AROUND_PROBES_S = (0.5, 0.4)


class Samples(NamedTuple):
    """Stamps, and (samples, channels) with all of the stream's columns, unscaled."""

    times: Floats
    values: Array


class Flips(NamedTuple):
    """Stamps, and rows of attempt and frame."""

    times: Floats
    values: Array


Item = Samples | Flips | Marker


def playback(session: Session, run: int | None = None) -> Iterator[Item]:
    """Everything that the decoder reads, in pieces of about a second: one run, or each in turn.

    A recorded session keeps its own clocks. An imported one runs on session time, with markers
    made from its table.
    """
    rate = session.layout.sampling_hz
    if "onset_lsl" not in session.trials and session.info.source:
        bad = [
            Marker(-1.0, Event.BAD_CHANNEL, {"channel": label, "bad": True})
            for label in session.bad_channels
        ]
        yield from _merged(
            _pieces(_gridded(session), rate), iter(()), bad + _table_markers(session)
        )
        return
    for each in session.runs.values() if run is None else [session.runs[run]]:
        yield from _merged(_pieces(each.eeg_chunks(), rate), _flips(each), each.markers)


def _merged(
    samples: Iterator[Samples], flips: Iterator[Flips], markers: Sequence[Marker]
) -> Iterator[Item]:
    def start(item: Item) -> float:
        return item.time if isinstance(item, Marker) else float(item.times[0])

    streams: list[Iterator[Item]] = [iter(markers), flips, samples]
    return heapq.merge(*streams, key=start)


def _pieces(chunks: Iterator[tuple[Floats, Array]], rate: float) -> Iterator[Samples]:
    size = max(1, round(_CHUNK_S * rate))
    held: list[tuple[Floats, Array]] = []
    count = 0
    for chunk in chunks:
        held.append(chunk)
        count += len(chunk[0])
        if count >= size:
            times, values = (np.concatenate(column) for column in zip(*held, strict=True))
            whole = count // size * size
            for first in range(0, whole, size):
                yield Samples(times[first : first + size], values[first : first + size])
            held, count = [(times[whole:], values[whole:])], count - whole
    if count:
        yield Samples(*(np.concatenate(column) for column in zip(*held, strict=True)))


def _flips(run: Run) -> Iterator[Flips]:
    times, rows = run.samples(Role.FLIPS)
    cuts = np.flatnonzero(np.diff(times // _CHUNK_S)) + 1
    return map(Flips, np.split(times, cuts), np.split(rows, cuts)) if len(times) else iter(())


def _gridded(session: Session) -> Iterator[tuple[Floats, Array]]:
    """The EEG with its places on the session's grid for stamps, and NaN in its gaps."""
    layout = session.layout
    size, to_uv = round(20 * layout.sampling_hz), np.array(layout.to_uv, np.float32)
    for first in range(0, session.n_samples, size):
        stop = min(first + size, session.n_samples)
        values = session.eeg(layout.labels, first, stop).T / to_uv
        yield np.arange(first, stop) / layout.sampling_hz, values


def _table_markers(session: Session) -> list[Marker]:
    table, paradigm = session.trials, session.info.paradigm
    attempts: dict[int, list[Row]] = {}
    for row in table.astype(object).where(table.notna(), None).to_dict("records"):
        attempts.setdefault(int(row["attempt"]), []).append(row)
    frequencies = sorted(table["attended_hz"].dropna().unique()) if "attended_hz" in table else []
    design = session.info.protocol.get("design", {})
    markers: list[Marker] = []
    block = None
    for attempt, rows in attempts.items():
        row, onsets = rows[0], [number(row, "onset") for row in rows]
        start, duration_s, cue_s = onsets[0], number(row, "duration"), number(row, "cue_time")
        fields: dict[str, object] = {"attempt": attempt}
        if paradigm == "gain":
            start = min(onsets) - _AROUND_PROBES_S[0]
            duration_s = max(onsets) + _AROUND_PROBES_S[1] - start
            fields["probes_s"] = sorted(onset - start for onset in onsets)
        elif paradigm == "shift":
            hz = design.get("reversal_hz", _REVERSAL_HZ)
            fields["tags"] = [{"side": side, "hz": hz} for side in SIDES]
            duration_s = duration_s if duration_s > 0 else design.get("duration_s", _FLICKER_S)
        elif "left_hz" in row and "right_hz" in row:
            cue_s = cue_s if math.isfinite(cue_s) else 0.0  # the phase is zero at the cue
            rates = {side: number(row, f"{side}_hz") for side in SIDES}
            fields["tags"] = [
                {"side": side, "hz": hz, "phase_rad": -2 * math.pi * hz * cue_s % (2 * math.pi)}
                for side, hz in rates.items()
            ]
            duration_s = duration_s if duration_s > 0 else cue_s + _FLICKER_S
        else:
            fields["tags"] = [{"side": "", "hz": float(hz)} for hz in frequencies]
        if not duration_s > 0:
            raise InputError(f"Trial {attempt} of {session.folder} has no duration to decode.")
        if markers and row.get("block") != block:
            markers.append(
                Marker(markers[-1].time, Event.BLOCK_END, {"block": block, "phase": "main"})
            )
        block, end = row.get("block"), start + duration_s
        if math.isfinite(start):
            markers.append(Marker(start, Event.STIMULUS_ON, fields | {"duration_s": duration_s}))
            markers.append(Marker(end, Event.STIMULUS_OFF, {"attempt": attempt, "completed": True}))
        else:
            end = markers[-1].time if markers else 0.0
        markers.append(Marker(end, Event.TRIAL, {"attempt": attempt, "rows": rows}))
    if markers:
        markers.append(Marker(markers[-1].time, Event.BLOCK_END, {"block": block, "phase": "main"}))
    return sorted(markers, key=lambda marker: marker.time)
