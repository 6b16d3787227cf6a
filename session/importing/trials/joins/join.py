"""A table's rows beside the recording's markers, and other ways in which they could pair."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sidelong.session.arrays import Bools, Floats, Ints
from sidelong.session.errors import listed
from sidelong.session.importing.recording import SourceMarker, SourceRecording
from sidelong.session.tables.table import comparable_name

Pairing = Ints
"""For each row, the index of its marker, or `UNPAIRED`."""
UNPAIRED = -1
CLOCK_NAME = re.compile(r"(?i)\.started$|thisRow\.t$|onset|stamp|^(date.?)?time$")
"""The names of columns that hold readings of a clock."""
ONE_ROW_EACH = (
    "Give the table one row for each marker, in order; a row with the outcome 'fault' fills a "
    "place and is not analysed."
)
_TIME_OF_DAY = r"(\d\d?):(\d\d):(\d\d(?:\.\d+)?)"
_SHIFTS = (1, -1, 2, -2, 3, -3)
_TRIAL_NUMBER = re.compile(r"(table)?attempt|trial(n|no|nr|num|number|count)?|.*this(trial)?n")
_BLOCK = re.compile(r"(table)?(block|run|session)(n|no|nr|num|number)?|.*thisrepn")


class Finding(NamedTuple):
    """Something that speaks against a join."""

    text: str
    """The cause and the remedy, to follow the table's name."""
    proven: bool = False


@dataclass(frozen=True)
class Join:
    """The rows of a table, and the moments in the recording that they were given in order."""

    rows: pd.DataFrame
    """The rows, with Sidelong's times in seconds. Those with the outcome `fault` are empty."""
    labels: Sequence[str]
    """The columns that say what a trial showed."""
    recording: SourceRecording
    places: Floats
    """The moments, in order of time."""
    marks: Sequence[SourceMarker] = ()
    """The markers that gave the moments, unless the table's onsets did."""

    @cached_property
    def times_s(self) -> Floats:
        """The moments in seconds."""
        return self.places / self.recording.rate_hz

    @cached_property
    def timed_marks(self) -> list[SourceMarker]:
        """All the recording's markers whose times can be used, in order."""
        usable = (mark for mark in self.recording.marks if mark.kind not in self.recording.mistimed)
        return sorted(usable, key=lambda mark: mark.place)

    @cached_property
    def stretch(self) -> Ints:
        """The stretch of each moment. How much time passed between two stretches is not known."""
        return np.searchsorted(self.recording.stretches.places, self.places + 0.5, "right")

    @cached_property
    def interval_s(self) -> float:
        """The usual time from one moment to the next."""
        return float(np.median(np.diff(self.times_s))) if len(self.places) > 1 else 0.0

    @cached_property
    def block(self) -> Ints:
        """A number for each row's block or run, in the order in which they first appear."""
        names = [name for name in self.rows if _BLOCK.fullmatch(comparable_name(name))]
        if not names:
            return np.zeros(len(self.rows), int)
        blocks = self.rows[names].ffill().groupby(names, sort=False, dropna=False)
        return np.asarray(blocks.ngroup())

    @cached_property
    def numbers(self) -> dict[str, Floats]:
        """The columns of numbers, and those of times of day, in seconds."""
        columns = self.rows.select_dtypes("number")
        for name, texts in self.rows.select_dtypes(["object", "str"]).items():
            if len(given := texts.dropna()) and re.search(_TIME_OF_DAY, str(given.iloc[0])):
                parts = texts.astype("str").str.extract(_TIME_OF_DAY).astype(float)
                columns[name] = parts @ [3600, 60, 1]
        return {name: columns[name].to_numpy(float, na_value=np.nan) for name in columns}

    @property
    def as_joined(self) -> Pairing:
        """The pairing that is checked."""
        return np.arange(len(self.rows))

    def shifts(self) -> Iterator[Pairing]:
        """Yield the pairings of a table that is a few rows off."""
        for shift in _SHIFTS:
            moved = self.as_joined + shift
            yield np.where((moved >= 0) & (moved < len(self.places)), moved, UNPAIRED)

    def sorted_by(self, values: Floats, in_blocks: bool = False) -> Pairing:
        """Return the pairing after a sort. A row without a value stays behind the row above it."""
        values = pd.Series(values).ffill().fillna(-np.inf).to_numpy()
        return np.argsort(np.lexsort((values, self.block * in_blocks)))

    def trial_orders(self) -> dict[str, Pairing]:
        """Return the pairing that each column of trial numbers asks for."""
        orders = {}
        for name, values in self.numbers.items():
            if _TRIAL_NUMBER.fullmatch(comparable_name(name)):
                # The rows of one trial's probes share its number.
                begins = np.isfinite(values) & (np.diff(values, prepend=np.nan) != 0)
                for in_blocks in (False, True):
                    keys = [*zip((self.block * in_blocks)[begins], values[begins], strict=True)]
                    if len(set(keys)) == len(keys) > 1:
                        orders[name] = self.sorted_by(values, in_blocks)
                        break
        return orders

    def named(self, rows: Ints) -> str:
        """Name rows, given by their indices, as the file numbers them."""
        return f"row{'s' * (len(rows) > 1)} {listed(self.rows.index[rows], 6)}"

    def moved(self, pairing: Pairing) -> Ints:
        """Return the rows to which a pairing gives another marker."""
        return np.flatnonzero((pairing != UNPAIRED) & (pairing != self.as_joined))

    def misplacement(self, pairing: Pairing) -> str:
        """Say which rows are on the wrong marker if a pairing is right, and by how much."""
        moved = self.moved(pairing)
        off_s = np.abs(self.times_s[pairing[moved]] - self.times_s[moved]).max()
        return f"{self.named(moved)} would be on another trial's EEG, up to {off_s:.4g} s away"

    def leftovers(self, pairing: Pairing, judged: Bools) -> str:
        """Say which of the `judged` rows have no marker, and which markers have no row."""
        rows = np.flatnonzero((pairing == UNPAIRED) & judged)
        spare_s = np.delete(self.times_s, pairing[pairing != UNPAIRED])
        times = listed((f"{each:.2f} s" for each in spare_s), 6)
        parts = [f"no marker for {self.named(rows)}"] if len(rows) else []
        if times:
            parts.append(f"no row for the marker{'s' * (len(spare_s) > 1)} at {times}")
        unknown = np.flatnonzero((pairing == UNPAIRED) & ~judged)
        aside = f" (leaving aside {self.named(unknown)})" if len(unknown) else ""
        return f"there is {', and '.join(parts) or 'nothing left over'}{aside}"


def is_reordering(pairing: Pairing) -> bool:
    """Return whether a pairing changes the order of rows, rather than only leaving some out."""
    return bool((np.diff(pairing[pairing != UNPAIRED]) < 0).any())
