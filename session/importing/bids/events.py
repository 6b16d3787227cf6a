"""A BIDS dataset's `_events.tsv` as a recording's markers, its cuts and its trial table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sidelong.session.arrays import Floats
from sidelong.session.errors import InputError, listed
from sidelong.session.importing.markers import count_markers, find_marks
from sidelong.session.importing.pauses import marks_break
from sidelong.session.importing.recording import TIME_ZERO, SourceMarker, SourceRecording
from sidelong.session.importing.settings import ImportSettings, units_per_s
from sidelong.session.importing.trials.table import TIMES, TableColumns, load_trials
from sidelong.session.messages import without_decimal_point
from sidelong.session.storage.to_mne import GAP
from sidelong.session.tables.table import Table, comparable_name

_NAME_COLUMNS = ("value", "event_value", "trial_type", "event_type", "type")
"""The columns that name an event. The first that is filled is its name, and the next its kind."""
_UNNAMED = "event"


@dataclass
class BidsEvents:
    """The events of one recording, with the contents of their JSON sidecars."""

    table: Table
    metadata: Mapping[str, Any]
    recording: SourceRecording
    settings: ImportSettings
    """They say which column has the onsets and in which unit, if that is not as BIDS requires."""

    def apply(self) -> None:
        """Give the recording these events' cuts and markers, and warn of contradictions."""
        recording, name = self.recording, self.table.path.name
        if (untimed := self._onsets_s.isna()).any():
            recording.notes.append(
                f"Rows {listed(untimed.index[untimed], 6)} of {name} have no onset, so they mark "
                "nothing in the recording."
            )
        self._check_samples()
        self._add_gaps()
        marks = list(self._marks().values())
        recording.marks = marks + self._only_in_file(marks)

    def trial_table(self, markers: Sequence[str], columns: TableColumns) -> Table | None:
        """Return the rows that may be trials, or those of `markers`.

        If no column describes a trial, return None, and warn of how to name one.
        """
        table = load_trials(self.table.path, columns, self.settings)
        if markers:
            return replace(table, cells=table.cells.loc[self._rows_of(markers)])
        wanted = {*columns.for_table(table.cells).required} - {"trial", *TIMES}
        starts = tuple(map(comparable_name, wanted))
        has_one_target = columns.design and len(columns.design.targets) == 1
        is_named = self.settings.columns.keys() - {*TIMES} or any(
            comparable_name(name).startswith(starts) for name in table.cells
        )
        if is_named or has_one_target:
            return replace(table, cells=table.cells.drop(self._breaks.index, errors="ignore"))
        known = listed(dict.fromkeys((*columns.required, *columns.optional)), 8)
        kinds = sorted({mark.kind for mark in self._marks().values()} - {""})
        self.recording.notes.append(
            f"{self.table.path.name} has none of {columns.owner}'s columns "
            f"({known}). It has {listed(self.table.cells.columns, 30)}"
            f"{f', and the types of event {listed(kinds, 20)}' if kinds else ''}. To use it as the "
            f"trial table, say which is which, as in --set columns.{columns.required[0]}=YOUR_NAME."
        )
        return None

    @property
    def _slack(self) -> float:
        """How many samples apart two times of one event may be.

        Converters count samples from 0 or from 1, and may round onsets to whole milliseconds.
        """
        return 2 + self.recording.rate_hz / 2000

    def _rows_at(self, seconds: Floats) -> Floats:
        return self.recording.stretches.row_of(self.recording.place_at(seconds))

    @cached_property
    def _onsets_s(self) -> pd.Series:
        column, unit = self.settings.columns.get("onset", "onset"), self.settings.table.onset_unit
        if column not in self.table.cells:
            raise InputError(f"{self.table.path} has no column '{column}', which BIDS requires.")
        return self.table.numbers(column).astype(float) / units_per_s(unit, self.recording.rate_hz)

    @cached_property
    def _lengths(self) -> dict[int, float]:
        """Each row's duration in samples, or 0."""
        cells = self.table.cells.reindex(columns=["duration"])["duration"]
        per_s = units_per_s(self.settings.table.time_unit, self.recording.rate_hz)
        lengths = pd.to_numeric(cells, errors="coerce") / per_s * self.recording.rate_hz
        return dict(lengths.where(np.isfinite(lengths), 0.0))

    @cached_property
    def _names(self) -> dict[int, list[str]]:
        """The words that name each row: its cells, and then what the sidecar says they mean."""
        cells = self.table.cells.filter(_NAME_COLUMNS)
        words = {row: list[str]() for row in cells.index}
        for column in cells:
            for row, text in cells[column].items():
                words[row] += [without_decimal_point(text)] if text else []
        for column in cells:
            levels = _entry(_entry(self.metadata, column), "Levels")
            for row, text in cells[column].items():
                level = levels.get(text) or levels.get(without_decimal_point(text))
                meaning = level.get("Description") if isinstance(level, dict) else level
                words[row] += [meaning] if isinstance(meaning, str) and meaning else []
        return words

    @cached_property
    def _breaks(self) -> pd.Series:
        """The word in each row that marks a pause or a cut. A row without a name may have it in
        any column."""
        others, found = self.table.cells.drop(columns=["onset", "sample"], errors="ignore"), {}
        pause_markers = self.settings.eeg.pause_markers
        for (row, names), cells in zip(self._names.items(), others.to_numpy(), strict=True):
            # In another column, -99 is more likely a missing value than EEGLAB's code for a cut.
            words = names or [text for text in cells if text[:1].isalpha()]
            if word := next((one for one in words if marks_break(one, "", pause_markers)), ""):
                found[row] = word
        return pd.Series(found, dtype=object)

    def _add_gaps(self) -> None:
        """Make a gap of each break that the data file does not mark as well."""
        recording, onsets = self.recording, self._onsets_s[self._breaks.index].dropna()
        lengths, added = self._lengths, list[int]()
        for row, start in zip(onsets.index, self._rows_at(onsets.to_numpy()), strict=True):
            before = recording.stretches
            if not np.isfinite(place := before.place_of(np.array([start]))[0]):
                continue
            edges = np.concatenate([before.rows, before.rows + before.lengths])
            if self._breaks[row].upper().endswith(GAP) and lengths[row] >= 1:
                if before.holding(np.array([place + lengths[row] / 2]))[0] >= 0:
                    recording.stretches = before.without(round(place), round(place + lengths[row]))
            elif np.abs(edges - start).min() > self._slack:
                recording.add_pauses([np.ceil(place - 0.25)])  # EEGLAB's lie between two samples
            added += [row] * (recording.stretches is not before)
        if added:
            words = listed(map(repr, self._breaks[added].unique()), 3)
            recording.notes.append(
                f"Rows {listed(added, 6)} of {self.table.path.name} ({words}) were read as pauses "
                "or cuts in the recording. If they mean something else, rename them, or for a code "
                'such as -99 add --set "eeg.pause_markers=[]".'
            )

    def _marks(self) -> dict[int, SourceMarker]:
        onsets = self._onsets_s.drop(self._breaks.index).dropna()
        places = self.recording.place_at(onsets.to_numpy()).tolist()
        marks = {}
        for row, place in zip(onsets.index, places, strict=True):
            name, kind, *_ = *(self._names[row] or [_UNNAMED]), ""
            marks[row] = SourceMarker(place, name, kind, length=self._lengths[row])
        return marks

    def _rows_of(self, markers: Sequence[str]) -> list[int]:
        """Return the rows that have one of these values or trial types. Commas separate them."""
        marks, rows = self._marks(), set[int]()

        def named(name: str) -> set[int]:
            found = set(find_marks(list(marks.values()), name))
            return {row for row, mark in marks.items() if mark in found or name in self._names[row]}

        for given in markers:
            for name in [given] if named(given) else map(str.strip, given.split(",")):
                rows |= (mine := named(name))
                if not mine:
                    raise InputError(
                        f"{self.table.path} has no event '{name}': "
                        f"{count_markers(list(marks.values()))}."
                    )
        return sorted(rows)

    def _check_samples(self) -> None:
        """Warn if the column `sample` puts the events elsewhere than their onsets do."""
        if "sample" not in self.table.cells:
            return
        recording, rate = self.recording, self.recording.rate_hz
        samples = pd.to_numeric(self.table.cells["sample"], errors="coerce")
        known = np.isfinite(samples) & self._onsets_s.notna()
        samples, onsets = samples[known].astype(float), self._onsets_s[known].to_numpy()
        if len(samples) and ((samples - onsets * rate).abs() <= self._slack).all():
            recording.clock = None  # these onsets count samples, and do not run on in a pause
            return
        errors = (self._rows_at(onsets) - samples).abs()
        if (wrong := errors[np.isfinite(errors) & (errors > self._slack)]).size:
            recording.notes.append(
                f"In rows {listed(wrong.index, 6)} of {self.table.path.name}, onset and sample "
                f"differ by up to {wrong.max() / rate:.3g} s at {rate:g} Hz. The onsets were used. "
                "If the samples are right, correct the onsets or, without --trials, import with "
                "--set columns.onset=sample --set table.onset_unit=samples."
            )

    def _only_in_file(self, events: list[SourceMarker]) -> list[SourceMarker]:
        """Return the data file's markers of kinds that the events lack. Warn of other extra ones.

        Those are left out, because the events may have corrected or removed them on purpose.
        """
        marks, rate = self.recording.marks, self.recording.rate_hz
        places = [mark.place for mark in marks]
        apart = _distances(places, [event.place for event in events])
        own = np.array([_key(mark.name) for mark in marks], object)
        known = set(own)
        renamed = [one.place for one in events if known.isdisjoint(_keys(one))]
        keys = {*own[_distances(places, renamed) <= self._slack]}.union(*map(_keys, events))
        is_listed = np.array([key in keys and key != TIME_ZERO for key in own], bool)
        is_left_out = is_listed & (apart > self._slack)
        if is_left_out.any():
            left_out = [marks[index] for index in np.flatnonzero(is_left_out)]
            self.recording.notes.append(
                f"The data file has markers where {self.table.path.name} has no event, and they "
                f"were left out: {count_markers(left_out)}. The nearest event is typically "
                f"{np.median(apart[is_left_out]) / rate:.3g} s away. Check that the events are "
                "this recording's, and count from its first sample."
            )
        return [marks[index] for index in np.flatnonzero(~is_listed)]


def _key(name: str) -> str:
    """Return what `S  1`, `Stimulus/S  1` and `1` have in common."""
    return re.sub(r"^(Stimulus/)?[Ss]? *0*(?=\d+$)|^(Response|Comment)/", "", name)


def _keys(event: SourceMarker) -> set[str]:
    return {_key(event.name), _key(event.kind)}


def _distances(places: Sequence[float], others: Sequence[float]) -> Floats:
    """Return how far each place is from the nearest of the others."""
    finite = np.array([-1e18, *sorted(filter(np.isfinite, others)), 1e18])
    own = np.clip(places, -1e17, 1e17)
    after = np.searchsorted(finite, own)
    return np.asarray(np.minimum(own - finite[after - 1], finite[after] - own), float)


def _entry(tree: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    return found if isinstance(found := tree.get(name), dict) else {}
