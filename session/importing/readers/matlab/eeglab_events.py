"""The events of an EEGLAB dataset, as markers and as a description of each epoch."""

import numpy as np
import pandas as pd

from sidelong.session.errors import listed
from sidelong.session.importing.pauses import Annotation, marks_break
from sidelong.session.importing.readers.matlab.records import MatlabRecords
from sidelong.session.importing.readers.matlab.variables import Variable, text_of
from sidelong.session.importing.recording import SourceEpochs, check_events

_NUMBERS = ["latency", "duration", "epoch", "urevent"]
_REPEATED = "repeated "


class EeglabEvents:
    """`EEG.event`. Latencies count samples from 1, through all epochs and whatever `xmin` is."""

    def __init__(self, events: Variable | None, notes: list[str]) -> None:
        self._source, self._notes = events and MatlabRecords(events, "latency"), notes
        if events and self._source:
            check_events(events.path, self._source.count)
        table = self._columns(["type", *_NUMBERS])
        table[_NUMBERS] = table[_NUMBERS].apply(pd.to_numeric, errors="coerce").astype(float)
        table["name"] = [text_of(kind) or "no type" for kind in table["type"]]
        table["row"] = (table["latency"] - 1).round(3)
        self._events = table
        self._leave_out(~np.isfinite(table["row"]), "have no latency")

    def has_one_at(self, row: int) -> bool:
        """Whether there is an event at this row."""
        return bool(((self._events["row"] - row).abs() < 1).any())

    def fit_to_epochs(self, count: int, length: int, zero_row: int) -> None:
        """Give each event its epoch, and its number of samples after that epoch's time zero."""
        events = self._events
        events["epoch"] = (events["epoch"] - 1).fillna(
            ((events["row"] + 0.5) // length).clip(0, count - 1)
        )
        first = events["epoch"] * length
        outside = ~(events["row"] - first).between(-1, length) | (events["epoch"] >= count)
        if outside.any() and events["epoch"].tolist() == list(range(count)):
            # Old versions of MNE's export kept the latencies of the continuous recording.
            events["row"], outside = first + zero_row, outside & False
            self._notes.append(
                "The events' latencies do not lie in their epochs. Each epoch has one event, which "
                "was put at its time zero."
            )
        is_break = events["name"].map(marks_break).astype(bool)
        events["row"] = events["row"].where(is_break, events["row"].clip(first, first + length - 1))
        events["after_zero"] = (events["row"] - first - zero_row).mask(is_break)
        self._leave_out(outside & ~is_break, "lie outside the epoch that they name")
        self._rename_repeats()

    def annotations(self) -> list[Annotation]:
        """Return every event. A boundary's duration is that of removed data, and plays no part."""
        events = self._events
        rows = zip(events["row"], events["name"], events["duration"].fillna(0), strict=True)
        return [Annotation(row, name, "", length) for row, name, length in rows]

    def describe(self, epochs: SourceEpochs) -> SourceEpochs:
        """Describe each epoch by the events at its time zero, or else by its only event."""
        events = self._events.dropna(subset="after_zero")
        at_zero = events["after_zero"].abs() < 1
        events = events[at_zero | ~at_zero.groupby(events["epoch"]).transform("any")]
        if events.empty or not self._source:
            return epochs
        numbers = range(len(epochs.names))
        names = events.groupby("epoch")["name"].agg("/".join).reindex(numbers, fill_value="")
        events = events[at_zero[events.index] | ~events["epoch"].duplicated(keep=False)]
        fields = self._columns([name for name in self._source.fields if name not in _NUMBERS])
        table = fields.loc[events.index].groupby(events["epoch"]).first().reindex(numbers)
        table = table.reset_index(drop=True).infer_objects()
        return epochs._replace(names=names.tolist(), table=table if len(events) else epochs.table)

    def _rename_repeats(self) -> None:
        """Where epochs overlap, only the copy of an event soonest after a zero keeps its name."""
        events = self._events.dropna(subset=["urevent", "after_zero"])
        events = events.assign(early=events["after_zero"] <= -1, far=events["after_zero"].abs())
        events = events.sort_values(["early", "far"], kind="stable")
        own = events.groupby(["urevent", "name"])["epoch"].transform("first")
        repeats = events[(events["epoch"] != own) & (events["far"] >= 1)]
        if len(repeats):
            self._events.loc[repeats.index, "name"] = names = _REPEATED + repeats["name"]
            self._notes.append(
                f"The epochs overlap, so {len(repeats)} events occur again in another epoch. "
                f"There they are called {listed(map(repr, sorted(set(names))), 4)}."
            )

    def _leave_out(self, wrong: pd.Series, why: str) -> None:
        if wrong.any():
            names = listed(sorted(set(self._events["name"][wrong])), 6)
            self._notes.append(f"{wrong.sum()} events ({names}) {why}, and were left out.")
            self._events = self._events[~wrong].copy()

    def _columns(self, names: list[str]) -> pd.DataFrame:
        source = self._source
        return pd.DataFrame(
            {name: source.column(name) if source else [] for name in names}, dtype=object
        )
