"""Reading back the trials, markers and flips of a session that Sidelong exported to BIDS."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd

from sidelong.session.arrays import Array, Floats
from sidelong.session.bids import dataset
from sidelong.session.errors import InputError
from sidelong.session.importing.bids.dataset import BidsRecording, read_gzipped
from sidelong.session.importing.recording import SourceMarker
from sidelong.session.messages import Marker
from sidelong.session.storage.to_mne import GAP
from sidelong.session.tables.table import Table


def exported_trials(bids: BidsRecording) -> pd.DataFrame:
    """Return the session's original trial table."""
    events, columns = _events(bids), bids.exported["columns"]
    cells = events.cells.loc[~events.cells["trial_type"].isin((dataset.MARKER, GAP))]
    derived = ("target",) if bids.exported["format_version"] > 1 else ()
    added = [name for name in cells if name not in (*columns, *dataset.EVENT_COLUMNS, *derived)]
    cells = cells[[*(name for name in columns if name in cells), *added]]
    rows = replace(events, cells=cells).to_data_frame().rename(columns=columns)
    if bids.is_trials_only:
        rows = rows.assign(onset=np.nan, duration=np.nan)
    return rows.sort_values("attempt", kind="stable")


def exported_lab_markers(bids: BidsRecording, rate_hz: float) -> list[SourceMarker]:
    """Return the markers of the lab's script, or of the recording that was first imported."""
    if (events := bids.events) is None or not {"onset", "trial_type"} <= set(events.cells):
        return []
    columns = ["value", dataset.MARKER_TYPE, dataset.EXACT_VALUE]
    cells = events.cells.reindex(columns=columns, fill_value="")
    cells = cells[events.cells["trial_type"] == dataset.MARKER]
    onsets = events.numbers("onset")
    return [
        SourceMarker(onsets[row] * rate_hz, *(json.loads(exact) if exact else (name, kind)))
        for row, name, kind, exact in cells.itertuples()
    ]


def exported_markers_and_flips(bids: BidsRecording) -> tuple[list[Marker], tuple[Floats, Array]]:
    """Return Sidelong's own markers, and the flips' times and values, from `sourcedata`."""
    if bids.is_trials_only:
        return [], (np.empty(0), np.empty((0, 0)))
    markers, flips = (
        read_gzipped(dataset.sourcedata_file(bids.root, bids.path, name), quoting=3)
        for name in (dataset.MARKERS, dataset.FLIPS)
    )
    decoded = [Marker.decode(*row) for row in markers.itertuples(index=False)]
    return decoded, (flips["time"].to_numpy(), flips.iloc[:, 1:].to_numpy())


def _events(bids: BidsRecording) -> Table:
    if bids.events is None or "trial_type" not in bids.events.cells:
        remedy = "Give a table with --trials" if bids.has_eeg else "Copy the dataset again"
        raise InputError(f"The events of {bids.path} are missing. {remedy}.")
    return bids.events
