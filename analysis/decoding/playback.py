"""A session as the live decoder gets it: samples, flips and markers in order of time."""

import heapq
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.design import number
from sidelong.session.errors import InputError
from sidelong.session.markers import Marker
from sidelong.session.messages import (
    BadChannel,
    BlockEnd,
    StimulusOff,
    StimulusOn,
    TagFields,
    Trial,
)
from sidelong.session.storage.reader import Session
from sidelong.session.storage.runs import Run
from sidelong.session.storage.streams import Role
from sidelong.session.storage.trials import Outcome

_CHUNK_S = 1.0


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
        bad = [BadChannel(channel=label, bad=True).at(-1.0) for label in session.bad_channels]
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
    table, attempts = session.trials, dict[int, list[dict[str, Any]]]()
    for row in table.astype(object).where(table.notna(), None).to_dict("records"):
        attempts.setdefault(int(row["attempt"]), []).append(row)
    markers: list[Marker] = []
    block = None
    for attempt, rows in attempts.items():
        shown = session.design.shown(rows)
        start = number(rows[0], "onset") + shown.start_s
        if markers and rows[0].get("block") != block:
            markers.append(BlockEnd(block=block, phase="main").at(markers[-1].time))
        block, end = rows[0].get("block"), start + shown.duration_s
        if math.isfinite(start) and shown.duration_s > 0:
            tags, duration_s = TagFields.of(shown.tags), shown.duration_s
            on = StimulusOn(
                attempt=attempt, tags=tags, duration_s=duration_s, probes_s=shown.probes_s
            )
            markers += on.at(start), StimulusOff(attempt=attempt, completed=True).at(end)
        elif math.isfinite(start) and rows[0]["outcome"] == Outcome.COMPLETED:
            raise InputError(f"Trial {attempt} of {session.folder} has no duration to decode.")
        else:
            end = markers[-1].time if markers else 0.0
        markers.append(Trial(attempt=attempt, rows=rows).at(end))
    if markers:
        markers.append(BlockEnd(block=block, phase="main").at(markers[-1].time))
    return sorted(markers, key=lambda marker: marker.time)
