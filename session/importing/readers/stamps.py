"""Placing samples by their time stamps, as XDF and CSV files have them."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError
from sidelong.session.importing.recording import (
    SourceRecording,
    Stretches,
)
from sidelong.session.storage.streams import Channel
from sidelong.session.storage.timeline import Timeline

_BURST_S = 0.05


def recording_from_stamps(
    path: Path,
    channels: list[Channel],
    rate: float,
    blocks: Callable[[], Iterator[Array]],
    times: Floats,
    counter: Floats | None = None,
) -> tuple[SourceRecording, Timeline]:
    """Make the recording, with its samples placed by their time stamps."""
    if np.abs(times).max() > 1e11:
        raise InputError(f"{path} is damaged: its time stamps cannot be seconds.")
    timeline = Timeline.fit(times, rate, counter)
    columns = np.array([(part.row, part.place, part.length) for part in timeline.segments]).T
    start = timeline.segments[0].knot_times[0]
    recording = SourceRecording(path, channels, rate, blocks, Stretches(*columns))
    recording.clock = lambda seconds: timeline.places(start + seconds)
    rows = np.arange(0, len(times), max(1, len(times) // 10_007))
    late_s = np.median(timeline.places(times[rows]) - recording.stretches.place_of(rows)) / rate
    if late_s > _BURST_S:
        recording.notes.append(
            f"The samples were stamped in bursts, typically {late_s:.2f} s late. They are timed by "
            "the least late ones, so markers fall that much later among them than in pyxdf."
        )
    longest = max(timeline.segments, key=lambda part: part.length)
    if (span := longest.knot_times[-1] - longest.knot_times[0]) > 5:
        measured = (longest.length - 1) / span
        if abs(measured / rate - 1) > 0.005:
            recording.notes.append(
                f"The stream claims {rate:g} Hz, but its samples came at {measured:.2f} Hz. If "
                "that is its true rate, every frequency is off: import it with "
                f"--set eeg.sampling_hz={measured:.2f}."
            )
    return recording, timeline


def marker_name(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return re.sub(r"^mk\d+=", "", str(value))  # the RDA connector counts its markers
