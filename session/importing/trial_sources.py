"""Choosing where the trials come from: a table, markers, BIDS events or epochs."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from sidelong.session.errors import InputError, listed
from sidelong.session.importing.bids.events import BidsEvents
from sidelong.session.importing.markers import count_markers
from sidelong.session.importing.recording import SourceRecording
from sidelong.session.importing.settings import ImportSettings
from sidelong.session.importing.trials.from_epochs import (
    check_onsets,
    epoch_labels,
    epoch_rows,
    joined_labels,
)
from sidelong.session.importing.trials.from_markers import rows_from_markers
from sidelong.session.importing.trials.from_matlab import matlab_trials
from sidelong.session.importing.trials.onsets import place_trials
from sidelong.session.importing.trials.position_bins import with_position_bins
from sidelong.session.importing.trials.presets import StatedPreset
from sidelong.session.importing.trials.stated_design import StatedDesign, table_columns
from sidelong.session.importing.trials.table import interpret_table, load_trials
from sidelong.session.storage.trials import LEADING_COLUMNS


def find_trial_rows(
    source: SourceRecording,
    events: BidsEvents | None,
    given: Path | pd.DataFrame | None,
    markers: list[str],
    stated: StatedDesign,
    settings: ImportSettings,
) -> pd.DataFrame:
    """Return the trial table, from the first source that has one, with its onsets placed."""
    columns, is_cleaned_epochs = table_columns(stated), source.epochs and settings.eeg.cleaned
    if found := matlab_trials(source, given, columns, settings):
        path, variables = found
        if source.epochs and not markers:
            return epoch_rows(
                source, joined_labels(source, variables, path), [], stated, settings, path
            )
        cells = replace(load_trials(variables, columns, settings), path=path)
    elif given is not None:
        cells = load_trials(given, columns, settings)
        cells = replace(
            cells, cells=with_position_bins(cells.cells, columns, settings, source.notes)
        )
    elif stated.design and stated.markers.start and not (markers or is_cleaned_epochs):
        return rows_from_markers(source, stated.design)
    elif events and (of_events := events.trial_table(markers, columns)):
        cells, markers = of_events, []
    elif (labels := epoch_labels(source, stated, settings)) is not None:
        return epoch_rows(source, labels, markers, stated, settings)
    elif markers:
        raise InputError("--marker times the rows of a trial table. Give one with --trials.")
    elif source.epochs and (is_cleaned_epochs or not isinstance(stated, StatedPreset)):
        raise InputError(
            "Nothing says what these epochs showed: they have no metadata, and their events "
            f"({listed(sorted({*source.epochs.names}))}) are not the design's stimuli. Give them "
            "metadata with the trial table's columns, or give `sidelong import` a table with "
            "--trials."
        )
    elif not isinstance(stated, StatedPreset):
        raise InputError(
            "Nothing says where the trials are. Give a table with --trials, or give the design a "
            f"table [markers] with a pattern for start. The recording's markers: "
            f"{count_markers(source.marks)}."
        )
    else:
        source.notes.append(
            "No trial table was given, so there is nothing to decode or analyse: import again with "
            f"--trials. The recording's markers: {count_markers(source.marks)}."
        )
        return pd.DataFrame(columns=[*LEADING_COLUMNS, "outcome"])
    table = interpret_table(cells, columns, settings, stated.optional_columns())
    if not markers:
        check_onsets(table, source, settings.table)
    rows = place_trials(table, source, markers, settings.table)
    source.notes += table.notes
    return rows
