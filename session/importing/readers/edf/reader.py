"""Reading European Data Format (EDF, EDF+) and BioSemi's 24-bit form of it (BDF).

Each signal may have a rate of its own. The recording gets the EEG's, so the EEG stays exact.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import listed
from sidelong.session.importing.channels.montage import eeg_columns
from sidelong.session.importing.pauses import Annotation, marks_break, place_annotations
from sidelong.session.importing.readers.edf.file import (
    EdfAnnotation,
    EdfFile,
    EdfSignal,
    open_edf,
)
from sidelong.session.importing.readers.edf.times import RecordTimes
from sidelong.session.importing.recording import (
    SourceMarker,
    SourceRecording,
    Stretches,
    check_size,
    spans,
)
from sidelong.session.importing.settings import ChannelSettings
from sidelong.session.importing.trigger_codes import (
    CODE_BITS,
    PAUSE_BIT,
    STATUS_BITS,
    Runs,
    has_wide_codes,
    is_status,
)
from sidelong.session.storage.streams import Channel

_FILTER_REACH = 11
"""SciPy's resampling filter reaches fewer than this many samples of the lower rate to each side."""


def read_edf(path: Path, settings: ChannelSettings) -> SourceRecording:
    """Read an EDF or BDF file. The channels keep the units that its header states."""
    file = open_edf(path)
    channels = [Channel(signal.label, "", signal.unit) for signal in file.signals]
    eeg = [file.signals[index] for index in eeg_columns(channels, settings)]
    counts = Counter(signal.n_samples for signal in eeg or file.signals)
    record_rows = max(counts, key=lambda count: (counts[count], count))
    rate_hz, n_samples = round(record_rows / file.record_s, 9), file.n_records * record_rows
    check_size(path, len(channels), rate_hz, n_samples)
    stated_starts_s, annotations = file.annotations()
    times = RecordTimes.of(file, stated_starts_s, record_rows)
    stretches, marks = _placed(annotations, file, times, rate_hz)

    @cache
    def runs(column: int) -> Runs:
        return _trigger_runs(file, file.signals[column], record_rows)

    def blocks() -> Iterator[Array]:
        types = [channel.type for channel in recording.channels]  # as the import has decided them
        triggers = {i: runs(i) for i, kind in enumerate(types) if kind == "Trigger"}
        return _blocks(file, times, types, triggers)

    def clock(seconds: Floats) -> Floats:
        rows, paused = times.rows_at(seconds)
        return np.where(paused, np.inf, stretches.place_of(rows))

    recording = SourceRecording(path, channels, rate_hz, blocks, stretches, marks, date=file.date)
    recording.clock, recording.trigger_runs = None if times.is_regular else clock, runs
    recording.notes += [*file.notes, *_signal_warnings(file, eeg, record_rows)]
    high_pass_hz = max(_cutoffs_hz(eeg, "HP"), default=0.0)
    low_pass_hz = min(_cutoffs_hz(eeg, "LP"), default=0.0)
    return recording.with_filters(high_pass_hz, low_pass_hz if low_pass_hz > high_pass_hz else 0.0)


def _placed(
    annotations: list[EdfAnnotation], file: EdfFile, times: RecordTimes, rate_hz: float
) -> tuple[Stretches, list[SourceMarker]]:
    """Return the stretches and the markers. One that lies in a pause goes to the end of its gap."""
    onsets_s = np.array([one.onset_s + times.shifts_s[one.record] for one in annotations])
    rows, paused = times.rows_at(onsets_s)
    recorded, between = [], []
    for one, row, in_pause in zip(annotations, rows.tolist(), paused, strict=True):
        if not in_pause:
            recorded.append(Annotation(row, one.text, length=one.duration_s * rate_hz))
        elif not marks_break(one.text):
            between.append(Annotation(row, one.text))
    n_samples, pauses = file.n_records * times.record_rows, times.resumed * times.record_rows
    stretches, marks = place_annotations(recorded, n_samples, rate_hz, pauses.tolist())
    check_size(file.path, len(file.signals), rate_hz, int(stretches.lengths.sum()))
    places = stretches.place_of(np.array([one.row for one in between])) - 1
    marks += map(SourceMarker, places.tolist(), (one.name for one in between))
    return stretches, sorted(marks, key=lambda mark: mark.place)


def _signal_warnings(file: EdfFile, eeg: list[EdfSignal], record_rows: int) -> Iterator[str]:
    if other := [one for one in eeg if one.n_samples != record_rows]:
        named = listed((f"{one.label} ({one.n_samples / file.record_s:g} Hz)" for one in other), 6)
        yield (
            f"The EEG channels differ in rate. {named} had to be resampled to the others' "
            f"{record_rows / file.record_s:g} Hz. List any that are not EEG in eeg.aux_channels."
        )
    if unscaled := [one.label for one in eeg if not one.calibration]:
        yield (
            f"The header of {file.path.name} gives no usable range for {listed(unscaled, 6)}, so "
            "their values are the stored numbers, in no known unit. Export the recording again, "
            "list them in eeg.bad_channels, or give the microvolts in one step as eeg.scale."
        )


def _cutoffs_hz(signals: list[EdfSignal], kind: str) -> list[float]:
    """Return the cut-offs that the signals state, as in `HP:0.1Hz LP:75Hz`, or in seconds."""
    pattern = re.compile(rf"(?i)\b{kind}F?\s*:\s*(\d*[.,]?\d+)\s*(k|s)?")
    cutoffs_hz = []
    for found in filter(None, (pattern.search(signal.filters) for signal in signals)):
        value, unit = float(found[1].replace(",", ".")), (found[2] or "").lower()
        if value:
            cutoffs_hz.append({"k": 1000 * value, "s": 1 / (2 * math.pi * value)}.get(unit, value))
    return cutoffs_hz


def _trigger_runs(file: EdfFile, signal: EdfSignal, record_rows: int) -> Runs:
    """Return a trigger signal's values, at its own rate.

    The header's ranges apply, unless they make fractions of a signal that is stored as codes.
    """
    pieces = (file.stored(file.records(*span), signal) for span in file.record_spans())
    stored = Runs.of_pieces(pieces, file.path)
    scaled, step = signal.in_unit(stored.values), abs((signal.calibration or (1.0,))[0])
    whole = np.rint(scaled)
    rounding = step / 2 if step < 1.01 else 0  # with larger steps, a code cannot be recovered
    fits = np.abs(scaled - whole).max() <= rounding + 0.01
    fits &= len(np.unique(whole)) == len(np.unique(stored.values))
    if (
        file.sample_bytes == 3
        and is_status(signal.label)
        and (signal.unit == "Boolean" or not fits)
    ):
        # As in MNE, BioSemi's bits for the speed, CMS and the battery are dropped.
        status = stored.bits(STATUS_BITS)
        runs = status if has_wide_codes(status) else status.bits(CODE_BITS | PAUSE_BIT)
    elif fits:
        runs = stored.with_values(whole)
    else:
        runs = stored if stored.commonest == 0 else stored.with_values(scaled)
    return replace(runs, rows_per_sample=record_rows / signal.n_samples)


def _blocks(
    file: EdfFile, times: RecordTimes, types: list[str], triggers: dict[int, Runs]
) -> Iterator[Array]:
    """Yield all signals at the recording's rate. No resampling filter reaches across a pause."""
    rows = times.record_rows
    resampled = [
        s.n_samples for i, s in enumerate(file.signals) if s.n_samples != rows and i not in triggers
    ]
    margin = math.ceil(_FILTER_REACH / min(*resampled, rows)) if resampled else 0
    held = {column: runs.at_rows() for column, runs in triggers.items()}
    for first, end in pairwise([0, *times.resumed.tolist(), file.n_records]):
        for start, stop in spans(end - first, max(file.record_samples, rows * len(types))):
            start, stop = first + start, first + stop
            before, after = min(margin, start - first), min(margin, end - stop)
            records = file.records(start - before, stop + after)
            block = np.empty((len(types), (stop - start) * rows))
            for column, signal in enumerate(file.signals):
                if column in held:
                    block[column] = held[column].between(start * rows, stop * rows)
                    continue
                values = signal.in_unit(file.stored(records, signal))
                if signal.n_samples != rows:
                    ratio = Fraction(rows, signal.n_samples)
                    values = _resampled(values, ratio, types[column] in ("EEG", "EOG"))
                block[column] = values[before * rows :][: block.shape[1]]
            yield block.T


def _resampled(values: Floats, ratio: Fraction, is_electrode: bool) -> Floats:
    """Resample by a ratio. Slower sensors get straight lines, which cannot overshoot at a step."""
    up, down = ratio.as_integer_ratio()
    if up > down and not is_electrode:
        return np.interp(
            np.arange(len(values) * up // down) * down / up, range(len(values)), values
        )
    # The filter's gain differs from sample to sample, which would turn an offset into a hum.
    signal, gain = resample_poly([values, np.ones(len(values))], up, down, 1, padtype="edge")
    return np.asarray(signal / gain)
