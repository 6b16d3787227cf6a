"""The header, the records and the annotations of an EDF or BDF file, as they are stored.

After the header come *records* of equal duration. Each holds some samples of every signal in turn.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sidelong.session.arrays import Array, Floats, Ints
from sidelong.session.errors import InputError
from sidelong.session.importing.recording import check_events, check_loadable, spans

_PART_BYTES = 256
"""The size of the header's general part, and of its part for each signal."""
_SIGNAL_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8)
_ONSET = re.compile(rb"([+-]\d*[.,]?\d+(?:[eE][+-]?\d+)?)[.,]?(?:\x15(\d*[.,]?\d+)?[^\x14]*)?")
"""The start of a list of annotations in EDF+: their onset, and perhaps their duration."""


class EdfSignal(NamedTuple):
    """One signal, as the header describes it."""

    label: str
    unit: str
    filters: str
    first: int
    """The index of its first sample within a record."""
    n_samples: int
    """Its number of samples in a record."""
    calibration: tuple[float, float] | None
    """The factor and the offset that turn its stored numbers into its unit, if they are stated."""

    def in_unit(self, stored: Array) -> Floats:
        """Return stored numbers in the signal's unit."""
        factor, offset = self.calibration or (1.0, 0.0)
        return np.asarray(stored * factor + offset)


class EdfAnnotation(NamedTuple):
    """One annotation of EDF+."""

    record: int
    """The record that it is stored in, which need not be the one that it lies in."""
    onset_s: float
    duration_s: float
    text: str


@dataclass
class EdfFile:
    """An EDF or BDF file whose header has been read."""

    path: Path
    sample_bytes: int
    """2 in EDF, and 3 in BDF."""
    header_bytes: int
    record_samples: int
    n_records: int
    record_s: float
    discontinuous: bool
    date: datetime | None
    signals: list[EdfSignal]
    """The signals with samples."""
    annotation_signals: list[EdfSignal]
    notes: list[str]

    def record_spans(self) -> Iterator[tuple[int, int]]:
        """Yield ranges of records that are small enough to be read at once."""
        yield from spans(self.n_records, self.record_samples)

    def records(self, start: int, stop: int) -> Array:
        """Return the bytes of a range of records, as (records, samples, bytes)."""
        size = self.record_samples * self.sample_bytes
        offset = self.header_bytes + start * size
        data = np.fromfile(self.path, np.uint8, (stop - start) * size, offset=offset)
        return data.reshape(stop - start, self.record_samples, self.sample_bytes)

    def stored(self, records: Array, signal: EdfSignal) -> Ints:
        """Return the numbers that these records store for a signal."""
        own = records[:, signal.first : signal.first + signal.n_samples]
        if self.sample_bytes == 2:
            return own.view("<i2").ravel()
        low, high = own[..., :2].view("<u2").ravel(), own[..., 2].view(np.int8).ravel()
        return np.asarray(high.astype(np.int32) << 16 | low)

    def annotations(self) -> tuple[Floats, list[EdfAnnotation]]:
        """Return each record's start in seconds (NaN if it states none), and the annotations."""
        starts_s, found = np.full(self.n_records, np.nan), list[EdfAnnotation]()
        unreadable = 0
        for first, stop in self.record_spans() if self.annotation_signals else ():
            for record, data in enumerate(self.records(first, stop), first):
                for signal in self.annotation_signals:
                    lists = data[signal.first : signal.first + signal.n_samples].tobytes()
                    for index, one in enumerate(re.findall(rb"[^\x00]+", lists)):
                        if (entries := _entries(record, one)) is None:
                            unreadable += bool(one.strip())
                            continue
                        if not (index or entries[0].text) and math.isnan(starts_s[record]):
                            starts_s[record] = entries[0].onset_s
                        found += [entry for entry in entries if entry.text]
            check_events(self.path, len(found))
        if unreadable:
            self.notes.append(
                f"{unreadable} annotations of {self.path.name} have no readable onset, and were "
                "left out. If markers are missing, export the recording again."
            )
        return starts_s, found


def _entries(record: int, text: bytes) -> list[EdfAnnotation] | None:
    """Split one list of annotations. An empty first entry states the start of the record."""
    head, *parts = text.strip(b" ").removesuffix(b"\x14").split(b"\x14")
    if not (time := _ONSET.fullmatch(head)):
        return None
    entries = list[EdfAnnotation]()
    for count, part in enumerate(parts or [b""], 1):
        # Nihon Kohden's exports go on to the next onset without ending the record's own list.
        if count < len(parts) and not parts[0] and (further := _ONSET.fullmatch(part)):
            time = further
        else:
            onset_s, duration_s = _number(time[1]), _number(time[2] or b"0")
            entries.append(EdfAnnotation(record, onset_s, duration_s, _text(part)))
    return entries


def open_edf(path: Path) -> EdfFile:
    """Read the header. The file's first byte says whether it is EDF or BDF, whatever its name."""
    with path.open("rb") as file:
        general = file.read(_PART_BYTES)
        count = _whole(path, general[252:256], "number of signals")
        described = file.read(count * _PART_BYTES)
    if len(described) < count * _PART_BYTES:
        raise InputError(f"{path} is cut short within its header. Copy it again.")
    everything = _signals(path, described, count)
    logs = [one for one in everything if re.fullmatch(r"(?i)[eb]df annotations?", one.label)]
    signals = [one for one in everything if one.n_samples and one not in logs]
    if not signals:
        raise InputError(f"{path} holds annotations at most, and no signal. Give the EEG's file.")
    sample_bytes, notes = 3 if general[0] == 0xFF else 2, list[str]()
    record_samples = sum(one.n_samples for one in everything)
    check_loadable(path, 8 * record_samples)
    header_bytes, n_records = _extent(path, general, count, record_samples * sample_bytes, notes)
    if not 0 < (record_s := _number(general[244:252])) < math.inf:
        record_s = 1.0
        notes.append(
            f"The header of {path.name} does not say how long a record lasts, so 1 s was assumed. "
            "If the sampling rate is wrong, export the recording again."
        )
    discontinuous = is_discontinuous(path)
    sizes = sample_bytes, header_bytes, record_samples, n_records
    return EdfFile(path, *sizes, record_s, discontinuous, _date(general), signals, logs, notes)


def is_discontinuous(path: Path) -> bool:
    """Return whether the header says that there may be pauses between the records."""
    with path.open("rb") as file:
        return file.read(197).endswith(b"+D")


def _signals(path: Path, described: bytes, count: int) -> list[EdfSignal]:
    """Read the signals' part of the header, which has one field of all signals after another."""
    starts = accumulate(_SIGNAL_FIELD_BYTES, initial=0)
    fields = [
        [described[start * count + index * size :][:size] for index in range(count)]
        for start, size in zip(starts, _SIGNAL_FIELD_BYTES, strict=False)
    ]
    signals, first = [], 0
    for label, _, unit, *ranges, filters, samples in zip(*fields, strict=True):
        low, high, stored_low, stored_high = map(_number, ranges)
        factor = (high - low) / (stored_high - stored_low or math.nan)
        calibration = (factor, low - stored_low * factor) if 0 < abs(factor) < math.inf else None
        length = _whole(path, samples, f"number of samples of '{_text(label)}'")
        unit = unit.replace("μ".encode("shift_jis"), "µ".encode())
        signals.append(
            EdfSignal(_text(label), _text(unit), _text(filters), first, length, calibration)
        )
        first += length
    return signals


def _extent(
    path: Path, general: bytes, count: int, record_bytes: int, notes: list[str]
) -> tuple[int, int]:
    """Return the header's size and the number of records, as far as the file bears them out."""
    size, header_bytes = path.stat().st_size, _PART_BYTES * (count + 1)
    stated_bytes, stated_records = _number(general[184:192]), _number(general[236:244])
    if stated_bytes > header_bytes and (size - header_bytes) % record_bytes:
        if (size - stated_bytes) % record_bytes:
            raise InputError(
                f"The header of {path} is damaged: it claims {stated_bytes:.0f} bytes where its "
                f"signals take {header_bytes}, and the file's size fits neither. Export it again."
            )
        header_bytes = int(stated_bytes)
    n_records, rest = divmod(size - header_bytes, record_bytes)
    if n_records < stated_records:
        notes.append(
            f"{path.name} is cut short: it holds {n_records} of the {stated_records:.0f} records "
            "that its header states. Copy it again, if the original is longer."
        )
    elif n_records > stated_records > 0:
        notes.append(
            f"{path.name} holds {n_records} records, though its header states {stated_records:.0f}."
            " All were read. Check that the end of the recording is EEG."
        )
    elif rest and n_records != stated_records:  # a recorder states -1 until it closes the file
        notes.append(
            f"{path.name} was not closed by its recorder, and its last record is incomplete. "
            "That record was left out."
        )
    return header_bytes, n_records


def _date(general: bytes) -> datetime | None:
    """Return the start of the recording. Only EDF+ states the century."""
    plus = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", general[88:168])
    with suppress(ValueError):
        day, month, year = map(int, re.findall(rb"\d+", general[168:176]))
        hour, minute, second = map(int, re.findall(rb"\d+", general[176:184]))
        year = int(plus[1]) if plus else year + (2000 if year < 85 else 1900)
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    return None


def _text(field: bytes) -> str:
    """Decode a text. The standard asks for ASCII or UTF-8, but many recorders write Latin-1."""
    field = field.partition(b"\x00")[0].strip()
    try:
        return field.decode()
    except UnicodeError:
        return field.decode("latin1")


def _number(field: bytes) -> float:
    """Read a number with a decimal point or comma, or return NaN."""
    try:
        return float(_text(field).replace(",", "."))
    except ValueError:
        return math.nan


def _whole(path: Path, field: bytes, what: str) -> int:
    if not ((value := _number(field)) >= 0 and value.is_integer()):
        raise InputError(
            f"{path} is damaged or cut short: its header gives the {what} as '{_text(field)}'. "
            "Copy or export it again."
        )
    return int(value)
