"""The types, units and status that BIDS's `_channels.tsv` gives a recording's channels."""

import math
from dataclasses import replace
from pathlib import Path

from sidelong.session.errors import listed
from sidelong.session.importing.recording import SourceRecording
from sidelong.session.storage.channels import standard_label
from sidelong.session.storage.units import is_other_quantity, is_stated, microvolts_per
from sidelong.session.tables.table import load_table

_COLUMNS = ["name", "type", "units", "status"]
_UNDECIDED_TYPES = ("MISC", "OTHER")
"""Converters give these types to every channel of a file that states none."""


def describe_channels(recording: SourceRecording, path: Path) -> None:
    """Apply the table at `path`. Its types overrule the data file's, but its units do not."""
    table = load_table(path, _COLUMNS).cells.reindex(columns=_COLUMNS, fill_value="")
    rows = _rows_of_channels(recording, list(table["name"]), path)
    kinds = table["type"].str.upper()
    if "EEG" not in set(kinds) and (undecided := kinds.isin(_UNDECIDED_TYPES)).any():
        kinds[undecided] = ""
        recording.notes.append(
            f"{path.name} gives no channel the type EEG, so those that it calls MISC or OTHER were "
            "judged by their names and units. Correct any with eeg.aux_channels."
        )
    if recording.path.suffix.lower() == ".set":  # always µV, for which mne-bids writes MNE's unit
        table["units"] = table["units"].replace("V", "")
    conflicts: dict[tuple[str, str], list[str]] = {}
    for index, row in rows.items():
        channel, (_, _, unit, status) = recording.channels[index], table.iloc[row]
        if status.lower() == "bad":
            recording.bad_channels.append(channel.label)
        if is_stated(kind := kinds.iloc[row]):
            channel = replace(channel, type=kind)
        elif table["type"].iloc[row].upper() in _UNDECIDED_TYPES:
            channel = replace(channel, type="")
        if not is_stated(channel.unit):
            channel = replace(channel, unit=unit)
        elif (not kind or kind.endswith(("EEG", "EOG"))) and _differ(channel.unit, unit):
            conflicts.setdefault((channel.unit, unit), []).append(channel.label)
        recording.channels[index] = channel
    for (in_file, in_table), labels in conflicts.items():
        theirs, ours = microvolts_per(in_table), microvolts_per(in_file)
        remedy = "correct the data file's header"
        if theirs and ours:
            remedy = f"import with --set eeg.scale={theirs / ours:g}, which scales all EEG and EOG"
        recording.notes.append(
            f"The unit of {listed(labels, 6)} is {in_file} in the data file, which was used, but "
            f"{in_table} in {path.name}. Only if the amplitudes are wrong, {remedy}."
        )


def _differ(one: str, other: str) -> bool:
    """Whether two units are different voltages, or only one can be a voltage."""
    first, second = microvolts_per(one), microvolts_per(other)
    if first and second:
        return not math.isclose(first, second)
    return bool(first or second) and (is_other_quantity(one) or is_other_quantity(other))


def _rows_of_channels(recording: SourceRecording, names: list[str], path: Path) -> dict[int, int]:
    """Return each channel's row by the channel's index, and warn of names that differ."""
    labels, rows = [channel.label for channel in recording.channels], dict[int, int]()
    for spell in (str, lambda name: "".join(standard_label(name).casefold().split())):
        free: dict[str, list[int]] = {}
        for row in sorted({*range(len(names))} - {*rows.values()}):
            free.setdefault(spell(names[row]), []).append(row)
        for index, label in enumerate(labels):
            if index not in rows and free.get(spell(label)):
                rows[index] = free[spell(label)].pop(0)
    unlisted = [index for index in range(len(labels)) if index not in rows]
    if unlisted and len(names) == len(labels) and all(at == row for at, row in rows.items()):
        pairs = listed((f"{labels[at]} as {names[at]}" for at in unlisted), 6)
        recording.notes.append(
            f"{path.name} names channels otherwise than the data file: {pairs}. Its rows were "
            "taken in order, and the data file's names were kept. To use the table's, give it "
            "with --montage."
        )
        return {index: index for index in range(len(labels))}
    spare = [names[row] for row in sorted({*range(len(names))} - {*rows.values()})]
    # Converters often leave the trigger channel out of the table.
    if lacking := [labels[at] for at in unlisted if recording.channels[at].type != "Trigger"]:
        others = f" It lists {listed(spare, 6)}, which the data file lacks." if spare else ""
        recording.notes.append(
            f"{path.name} has no row for {listed(lacking, 6)}, so it gave them no type, unit or "
            f"status.{others} Correct its names."
        )
    return rows
