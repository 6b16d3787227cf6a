"""Reading samples in CSV, as muse-lsl, OpenBCI, Emotiv, Mind Monitor and others save them."""

import re
from collections.abc import Iterator
from enum import Enum, auto
from pathlib import Path

import numpy as np
import pandas as pd

from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError, listed
from sidelong.session.importing.readers.stamped.csv_layout import not_a_recording, read_sample_table
from sidelong.session.importing.readers.stamped.stamp_faults import (
    counts_samples,
    measured_period,
    unwrapped,
)
from sidelong.session.importing.readers.stamped.stamps import (
    STAMP_UNITS,
    StampedSamples,
    marker_name,
    stamp_unit,
)
from sidelong.session.importing.recording import SourceMarker, SourceRecording, check_size, spans
from sidelong.session.importing.settings import ChannelSettings
from sidelong.session.storage.streams import Channel
from sidelong.session.storage.units import is_other_quantity, microvolts_per

_USUAL_HZ = (100, 125, 128, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 2000, 2048, 5000)
_STATED_RATE = re.compile(r"(?i)sampl\w* rate\s*[=:]\s*(?:eeg_)?(\d+\.?\d*)")
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]|(.+)_([nuµμm]V)")
_TIME_UNITS = {
    "seconds": r"s|sec\w*",
    "milliseconds": r"ms\w*|milli\w*",
    "microseconds": r"[uµμ]s|micro\w*",
    "nanoseconds": r"ns|nano\w*",
}


class _Column(Enum):
    """What a column holds."""

    UNUSED = auto()
    MARKER = auto()
    TIME = auto()
    COUNTER = auto()
    SENSOR = auto()
    CHANNEL = auto()


_NAMES = {
    _Column.UNUSED: r"(unnamed: \d+|index|marker(index|type)|event (date|duration))$",
    _Column.MARKER: r"(eeg\.)?(marker|trigger|stim|sti ?\d|event|annotation|elements$)"
    r"|(comment|label|class)s?$",
    _Column.TIME: r"(lsl|unix|original)?[ _]?time|date[ _]?time",
    _Column.COUNTER: r"(eeg\.)?counter$|sample[ _]?(index|number|counter)?$",
    _Column.SENSOR: r"(delta|theta|alpha|beta|gamma|hsi)_|(cq|eq|pow|pm|mot|mc|fe)\.|accel|gyro"
    r"|(eeg\.)?(battery|interpolated|rawcq)|validation|headband|ppg|optics|heart_rate|mellow"
    r"|concentration|other|not used|analog|digital",
}
"""How the names of columns begin. Any other column is a channel."""


def read_csv(path: Path, settings: ChannelSettings) -> SourceRecording:
    """Read a column of time stamps, channels in µV or a stated unit, and any marker columns."""
    cells, preamble, notes = read_sample_table(path)
    cells = _name_columns(path, cells, notes)
    kinds = {name: _Column.MARKER if _is_words(cells[name]) else _kind(name) for name in cells}
    named = {kind: [name for name in cells if kinds[name] is kind] for kind in _Column}
    stated = _STATED_RATE.search(preamble)
    rate = settings.sampling_hz or (float(stated[1]) if stated else None)
    if not (named[_Column.TIME] or rate or named[_Column.COUNTER]) or not named[_Column.CHANNEL]:
        raise not_a_recording(path)
    if {"epoch", "condition"} <= set(cells):
        raise InputError(f"{path} is a table of MNE's epochs. Save them as FIF, and import that.")
    # Mind Monitor writes each marker in a row of its own, without samples.
    is_marker = cells[named[_Column.MARKER]].notna().any(axis=1)
    rows = cells[~is_marker | cells[named[_Column.CHANNEL]].notna().any(axis=1)]
    is_complete = {
        name: rows[name].dtype.kind in "if" and rows[name].notna().all() for name in rows
    }
    if sparse := [name for name in named[_Column.SENSOR] if not is_complete[name]]:
        notes.append(f"These columns are not EEG, and were left out: {listed(sparse, 6)}.")
    kept = {*named[_Column.CHANNEL], *named[_Column.COUNTER], *named[_Column.SENSOR]} - {*sparse}
    names = [name for name in rows if name in kept]
    values = np.empty((len(rows), len(names)), np.float32)
    check_size(path, len(names), 1, len(rows))
    for column, name in enumerate(names):
        values[:, column] = _numbers(path, rows[name])
    counter = _counter(path, rows[named[_Column.COUNTER]])
    if named[_Column.TIME]:
        times, rate = _times_and_rate(path, rows[named[_Column.TIME][0]], rate, notes)
    elif rate:
        times = _counted(counter, len(rows)) / rate
    else:
        raise InputError(
            f"{path} has no column 'timestamps' or 'time'. Give its sampling rate with --set "
            "eeg.sampling_hz=RATE."
        )
    check_size(path, len(names), rate, len(rows))

    def read(start: int, stop: int) -> Iterator[Array]:
        return (values[start:stop][slice(*span)] for span in spans(stop - start, len(names)))

    samples = StampedSamples(path, list(map(_channel, names)), rate, times, read, counter, notes)
    recording = samples.recording(settings.gapless)
    for name in named[_Column.MARKER]:
        if name == "Event Id" and "Event Date" in cells and named[_Column.TIME]:
            recording.marks += _openvibe_markers(recording, cells, times[0])
            continue
        codes = _new_codes(cells[name])
        at = samples.rows_of(np.minimum(rows.index.searchsorted(codes.index), len(rows) - 1))
        places = recording.stretches.place_of(at[at >= 0]).tolist()
        texts = map(marker_name, codes[at >= 0].tolist())
        recording.marks += [SourceMarker(*pair, name) for pair in zip(places, texts, strict=True)]
    return recording


def _openvibe_markers(
    recording: SourceRecording, cells: pd.DataFrame, start_s: float
) -> list[SourceMarker]:
    """Read OpenViBE's events, which have times of their own and share a cell, as in `769:786`."""
    events = cells.dropna(subset="Event Id")
    codes, dates = (
        _numbers(recording.path, events[name].astype(str).str.split(":").explode(), required=True)
        for name in ("Event Id", "Event Date")
    )
    pairs = zip(recording.place_at(dates - start_s).tolist(), codes.tolist(), strict=True)
    return [SourceMarker(place, marker_name(code), "Event Id") for place, code in pairs]


def _kind(name: str) -> _Column:
    kinds = (kind for kind, start in _NAMES.items() if re.match(start, name, re.IGNORECASE))
    return next(kinds, _Column.CHANNEL)


def _is_words(column: pd.Series) -> bool:
    """Return whether a column that is named like a channel has only words, such as conditions."""
    if column.dtype.kind in "ifb" or _kind(str(column.name)) is not _Column.CHANNEL:
        return False
    return bool(column.dropna().astype(str).str[0].str.isalpha().all())


def _channel(name: str) -> Channel:
    """Return the channel of a column, whose name may have a unit or a program's prefix."""
    label, unit = re.sub(r"^(RAW_|EEG\.)", "", name), ""
    if found := _WITH_UNIT.fullmatch(label):
        stated = found[2] or found[4]
        if not stated.isdecimal() and (microvolts_per(stated) or is_other_quantity(stated)):
            label, unit = found[1] or found[3], stated
    types = {_Column.COUNTER: "SampleCounter", _Column.SENSOR: "Misc"}
    return Channel(label, types.get(_kind(name), ""), unit)


def _name_columns(path: Path, cells: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Give each column a name of its own, and leave out those without a name or a use."""
    names: dict[int, str] = {}
    for number, name in enumerate(cells.columns):
        filled = cells.iloc[:, number].dropna()
        if not name and (number == 0 or filled.empty):  # pandas' index, or a trailing comma
            continue
        if not name:
            are_codes = filled.dtype.kind not in "if" or (filled % 1 == 0).all()
            if not are_codes or len(_new_codes(cells.iloc[:, number])) > len(cells) / 4:
                raise InputError(
                    f"{path}, row {filled.index[0]}: column {number + 1} has a value, but no name "
                    "in the header. Name it there, or correct the row."
                )
            notes.append(f"Column {number + 1} has no name, and was read as markers.")
        name = name or "Marker"
        names[number] = f"{name}.{number + 1}" if name in names.values() else name
    return cells.iloc[:, list(names)].set_axis(list(names.values()), axis=1)


def _new_codes(column: pd.Series) -> pd.Series:
    """Return the cells that begin a marker. A code that is held over several rows counts once."""
    codes = column.fillna(0)
    return codes[~codes.isin([0, "0", "0.0", ""]) & (codes != codes.shift())]


def _numbers(path: Path, column: pd.Series, required: bool = False) -> Floats:
    numbers: Floats = pd.to_numeric(column, errors="coerce").to_numpy(float, copy=True)
    wrong = ~np.isfinite(numbers) if required else np.isnan(numbers) & column.notna().to_numpy()
    for row in column.index[wrong][:1]:
        cell = column[wrong].iloc[0]
        found = "empty" if pd.isna(cell) else repr(str(cell)[:40])
        raise InputError(
            f"{path}, row {row}: {column.name} is {found}, which is not a number. Correct it."
        )
    return numbers


def _counter(path: Path, columns: pd.DataFrame) -> Floats | None:
    """Return the amplifier's count of samples. An unbroken index may just number the rows."""
    for name, column in columns.items():
        counts = _numbers(path, column)
        numbers_rows = "counter" not in str(name).casefold() and (np.diff(counts) == 1).all()
        if counts_samples(counts) and not numbers_rows:
            return counts
    return None


def _counted(counter: Floats | None, n_rows: int) -> Floats:
    """Return each row's number among the samples that were taken, for a file without stamps."""
    if counter is None:
        return np.arange(n_rows, dtype=float)
    going_on = unwrapped(counter, np.zeros(n_rows), 1)
    steps = np.diff(counter if going_on is None else going_on)
    return np.cumsum(np.append(0.0, np.maximum(steps, 1)))


def _times_and_rate(
    path: Path, column: pd.Series, rate: float | None, notes: list[str]
) -> tuple[Floats, float]:
    """Return the stamps in seconds, and the sampling rate."""
    stated = re.split(r"[\W_]+", str(column.name).casefold().strip(")] "))[-1]
    units = [unit for unit, spelling in _TIME_UNITS.items() if re.fullmatch(spelling, stated)]
    if ":" in str(column.iloc[0]):
        times, units = _seconds_of_dates(path, column), ["seconds"]
    else:
        times = _numbers(path, column, required=True)
    period = measured_period(times)
    if not units and period == 1 and rate:  # the samples' numbers, or milliseconds at 1 kHz
        return times / rate, rate
    rate = rate or _usual_rate(path, period, units or ["seconds"] * (period == 1) or [*STAMP_UNITS])
    unit = units[0] if units else stamp_unit(period, rate)
    if not units and unit != "seconds":
        notes.append(f"The time stamps were read as {unit}, which gives {rate:g} Hz.")
    return times / STAMP_UNITS[unit], rate


def _seconds_of_dates(path: Path, column: pd.Series) -> Floats:
    """Return the seconds since the first of these ISO dates, or times of day."""
    texts = column.str.replace(r"^(?=\d\d:\d\d:)", "2000-01-01 ", regex=True)
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    for row in column.index[dates.isna()][:1]:
        raise InputError(
            f"{path}, row {row}: {column.name} is {str(column[row])[:40]!r}, which is neither a "
            "number nor a date such as 2024-03-01 14:05:09.250. A spreadsheet may have changed it: "
            "use the original file."
        )
    return np.array((dates - dates.iloc[0]).dt.total_seconds(), float)


def _usual_rate(path: Path, period: float, units: list[str]) -> float:
    for unit in units:
        for rate in _USUAL_HZ:
            if abs(rate * period / STAMP_UNITS[unit] - 1) < 0.005:
                return float(rate)
    measured = (
        f", or {STAMP_UNITS[units[0]] / period:.5g} Hz if they are {units[0]}" if period else ""
    )
    raise InputError(
        f"The time stamps of {path} are {period:.6g} apart{measured}. That is no usual sampling "
        "rate of EEG. If the file holds every sample, give the rate with --set "
        "eeg.sampling_hz=RATE. If it does not, record again with a row for each sample."
    )
