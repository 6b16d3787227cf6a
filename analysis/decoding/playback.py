"""Play a stored session to the live decoder: its samples, flips and markers, in order of time."""

import heapq
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sidelong.analysis.decoding.live import LiveDecoder
from sidelong.analysis.decoding.trial_decoder import Result
from sidelong.session.arrays import Array, Floats
from sidelong.session.design import Design, cell_number
from sidelong.session.errors import InputError
from sidelong.session.estimates import Estimate
from sidelong.session.messages import (
    BadChannel,
    BlockEnd,
    Marker,
    Message,
    StimulusOff,
    StimulusOn,
    TagFields,
    Trial,
    read_message,
)
from sidelong.session.storage.reader import Session, SessionLike, as_session
from sidelong.session.storage.runs import Run
from sidelong.session.storage.streams import StreamRole
from sidelong.session.storage.trials import Outcome

_CHUNK_S = 1.0


class Samples(NamedTuple):
    """A chunk of the EEG stream, as `LiveDecoder.feed` takes it.

    Parameters
    ----------
    times : array, shape (samples,)
        Each sample's timestamp, in seconds.
    values : array, shape (samples, channels)
        All of the stream's channels, in the stream's own units.
    """

    times: Floats
    values: Array


class Flips(NamedTuple):
    """Some flips of the display, as `LiveDecoder.flips` takes them.

    Parameters
    ----------
    times : array, shape (flips,)
        When each flip happened, in seconds on the clock of the samples.
    values : array, shape (flips, 2)
        The attempt's number and the frame's number. Both are -1 while no stimulus is shown.
    """

    times: Floats
    values: Array


Item = Samples | Flips | Marker


def decode(decoder: LiveDecoder, items: Iterable[Item]) -> Iterator[Estimate | Result]:
    """Give samples, flips and markers to a decoder, and yield everything that it returns.

    Parameters
    ----------
    decoder : LiveDecoder
    items : iterable of Samples, Flips and Marker
        In order of time, as `playback` yields them.

    Yields
    ------
    Estimate or Result
        64 estimates for each second of EEG, and a result for each attempt that has ended.
    """
    for item in items:
        if isinstance(item, Samples):
            yield from decoder.feed(*item)
        elif isinstance(item, Flips):
            yield from decoder.flips(*item)
        else:
            yield from decoder.marker(item)
        yield from decoder.finished()
    yield from decoder.finished(flush=True)


def playback(session: SessionLike, run: int | None = None) -> Iterator[Item]:
    """Read a session's samples, flips and markers in the order in which a live decoder gets them.

    Parameters
    ----------
    session : str, Path or Session
    run : int, optional
        The number of one start or resume, from 1. By default, every run is played in turn.

    Yields
    ------
    Samples, Flips or Marker
        Samples and flips come in chunks of about a second. A recorded session keeps its own
        timestamps. An imported one counts seconds from its first sample, and its markers are made
        from its trial table.
    """
    yield from in_chunks(as_session(session), _CHUNK_S, run)


def in_chunks(session: Session, chunk_s: float, run: int | None = None) -> Iterator[Item]:
    """`playback`, with chunks of this length."""
    size = max(1, round(chunk_s * session.layout.sampling_hz))
    if "onset_lsl" not in session.trials and session.info.source:
        bad = [BadChannel(channel=label).at(-1.0) for label in session.bad_channels]
        samples = _rechunked(_imported_eeg(session), size)
        yield from _in_order(
            bad + _with_contrasts(_table_markers(session), session.design), samples
        )
        return
    for each in session.runs.values() if run is None else [session.runs[run]]:
        markers = _with_contrasts(each.markers, session.design)
        yield from _in_order(markers, _flips(each, chunk_s), _rechunked(each.eeg_chunks(), size))


def _with_contrasts(markers: list[Marker], design: Design) -> list[Marker]:
    """Take the probes' contrast from a trial's rows, if the marker of its onset lacks it.

    That of an import does, and so does one that an earlier release recorded.
    """
    if not design.probes:
        return markers
    read = [read_message(marker) for marker in markers]
    stated = {
        one.attempt: design.shown(one.rows).contrast_percent
        for one in read
        if isinstance(one, Trial)
    }

    def completed(marker: Marker, on: Message | None) -> Marker:
        if not isinstance(on, StimulusOn) or on.contrast_percent is not None:
            return marker
        contrast = stated.get(on.attempt, math.nan)
        return (
            marker
            if math.isnan(contrast)
            else on.model_copy(update={"contrast_percent": contrast}).at(marker.time)
        )

    return list(map(completed, markers, read))


def _in_order(*streams: Iterable[Item]) -> Iterator[Item]:
    def start(item: Item) -> float:
        return item.time if isinstance(item, Marker) else float(item.times[0])

    return heapq.merge(*streams, key=start)


def _rechunked(chunks: Iterator[tuple[Floats, Array]], size: int) -> Iterator[Samples]:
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


def _flips(run: Run, chunk_s: float) -> Iterator[Flips]:
    times, rows = run.samples(StreamRole.FLIPS)
    cuts = np.flatnonzero(np.diff(times // chunk_s)) + 1
    return map(Flips, np.split(times, cuts), np.split(rows, cuts)) if len(times) else iter(())


def _imported_eeg(session: Session) -> Iterator[tuple[Floats, Array]]:
    """The EEG, with seconds from the first sample as timestamps, and NaN in its gaps."""
    layout = session.layout
    size, to_uv = round(20 * layout.sampling_hz), np.array(layout.to_uv, np.float32)
    for first in range(0, session.n_samples, size):
        stop = min(first + size, session.n_samples)
        values = session.eeg(layout.labels, first, stop).T / to_uv
        yield np.arange(first, stop) / layout.sampling_hz, values


def _table_markers(session: Session) -> list[Marker]:
    """The markers that a presenter would have sent for the rows of the trial table."""
    table, attempts = session.trials, dict[int, list[dict[str, Any]]]()
    for row in table.astype(object).where(table.notna(), None).to_dict("records"):
        attempts.setdefault(int(row["attempt"]), []).append(row)
    markers: list[Marker] = []
    block = None
    for attempt, rows in attempts.items():
        shown = session.design.shown(rows)
        start = cell_number(rows[0], "onset") + shown.start_s
        if markers and rows[0].get("block") != block:
            markers.append(BlockEnd(block=block, phase="main").at(markers[-1].time))
        block, end = rows[0].get("block"), start + shown.duration_s
        if math.isfinite(start) and shown.duration_s > 0:
            tags, length_s, probes_s = TagFields.of(shown.tags), shown.duration_s, shown.probes_s
            on = StimulusOn(attempt=attempt, tags=tags, duration_s=length_s, probes_s=probes_s)
            markers += on.at(start), StimulusOff(attempt=attempt, completed=True).at(end)
        elif math.isfinite(start) and rows[0]["outcome"] == Outcome.COMPLETED:
            raise InputError(f"Trial {attempt} of {session.folder} has no duration to decode.")
        else:
            end = markers[-1].time if markers else 0.0
        markers.append(Trial(attempt=attempt, rows=rows).at(end))
    if markers:
        markers.append(BlockEnd(block=block, phase="main").at(markers[-1].time))
    return sorted(markers, key=lambda marker: marker.time)
