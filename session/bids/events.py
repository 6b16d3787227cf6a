"""A session's trials, gaps and markers as BIDS events, with every column described."""

import json
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from sidelong.session.bids import dataset
from sidelong.session.bids.dataset import write_json
from sidelong.session.config.marker_map import leaves
from sidelong.session.design import NONE, Design, column_key
from sidelong.session.messages import Event
from sidelong.session.storage.folder import SessionInfo
from sidelong.session.storage.reader import Session, lab_markers
from sidelong.session.storage.to_mne import GAP
from sidelong.session.storage.trials import targets, trial_types
from sidelong.session.tables.table import format_cell, write_table

_RESERVED = (*dataset.EVENT_COLUMNS[2:], "stim_file", "HED", "channel", "Design")
"""BIDS or the sidecar has its own meaning for these names, so a lab's columns get a prefix."""

Entry = dict[str, Any]
"""What the sidecar says about one column."""


def write_events(
    session: Session, rows: pd.DataFrame, path: Path, screen: dict[str, Any]
) -> dict[str, str]:
    """Write the events and their sidecar. Return each trial column's name by its name there.

    A `_beh.tsv` gets the trials alone, without their times.
    """
    design = session.design
    numeric = "response_time" not in rows or rows["response_time"].dtype.kind in "if"
    taken = [*_RESERVED, *["response_time"] * (not numeric), *["target"] * bool(design.paradigm)]
    names: dict[str, str] = {}
    for own in rows:
        name = own
        while name in taken or name in names or (name != own and name in rows):
            name = f"table_{name}"
        names[name] = own
    kinds = ["trial"] * len(rows) if design.paradigm else trial_types(design, rows)
    table = rows.set_axis(list(names), axis=1).astype(object).assign(trial_type=kinds)
    table["target"] = targets(design, rows)
    if "target_before" in table and not design.paradigm:
        table["target_before"] = rows["target_before"].map(design.named, "ignore")
    if path.stem.endswith("_beh"):
        table = table.drop(columns=["onset", "duration"], errors="ignore")
    else:
        table = pd.concat([table, _gaps_and_markers(session)], ignore_index=True)
        table = table.sort_values("onset", kind="stable", key=lambda times: times.astype(float))
        if session.n_samples:
            samples = np.rint(table["onset"].astype(float) * session.layout.sampling_hz)
            table["sample"] = samples.where(samples >= 0).astype("Int64")
        leading = [name for name in dataset.EVENT_COLUMNS if name in table]
        table = table.reindex(columns=list(dict.fromkeys([*leading, "target", *names])))
    write_table(path, table)
    known = column_entries(session.info, rows.columns)
    known["trial_type"]["Levels"] |= {
        kind: f"A completed trial in which the target was '{kind.partition('/')[2]}'."
        for kind in sorted(set(kinds))
        if "/" in kind
    }
    if not session.n_samples:
        known["onset"]["Description"] = "The trial's onset, from the session's first frame."
    facts = {
        name: _column_entry(known.get(column_key(name)), names.get(name, name), table[name])
        for name in table
    }
    facts["Design"] = _design_entry(design)
    if screen:
        facts["StimulusPresentation"] = screen
    write_json(path.with_suffix(".json"), facts)
    return names


def _gaps_and_markers(session: Session) -> pd.DataFrame:
    """Return the events that are no trials, with only the columns that they need."""
    rows: list[dict[str, object]] = [
        {"onset": at, "duration": length, "trial_type": GAP} for at, length in session.gaps
    ]
    # `lab_markers` begins with the imported markers, and only they have types.
    imported = (m for m in session.markers if m.event == Event.IMPORTED and np.isfinite(m.time))
    kinds = (marker.fields.get("kind", "") for marker in imported)
    for at, name in lab_markers(session):
        row = {"onset": at, "duration": 0.0, "trial_type": dataset.MARKER, "value": name}
        if kind := next(kinds, ""):
            row[dataset.MARKER_TYPE] = kind
        if not _is_plain(name) or (kind and not _is_plain(kind)):
            row[dataset.EXACT_VALUE] = json.dumps([name, kind])
        rows.append(row)
    return pd.DataFrame(rows, columns=None if rows else ["onset", "duration"], dtype=object)


def _is_plain(text: str) -> bool:
    """Whether a cell is sure to give this text back, which it is not for `NA` or a line break."""
    is_unchanged = text.isprintable() and text == normalize("NFC", format_cell(text))
    return is_unchanged and not re.fullmatch(r'(?i)#?n/?a|nan|#nv|.*".*', text)


def column_entries(info: SessionInfo, table: Collection[str] = ()) -> dict[str, Entry]:
    """Return the sidecar's entry for each column that Sidelong writes, by its `column_key`.

    `table` has the names of the trial table's columns.
    """
    design, tables = info.design, _read_entries("columns")
    levels = {name: _describe_stimulus(name, design, table) for name in design.stimuli}
    levels |= {} if design.paradigm else {NONE: "No stimulus was to be attended."}
    entries = tables["all"]
    entries["target"]["Levels"] = levels
    if design.paradigm:
        entries |= _read_entries(design.paradigm)
    else:
        entries |= tables["design"]
        entries["target_before"]["Levels"] = levels
        entries |= {column_key(name): entry for name, entry in _design_entries(design)}
        entries |= {column_key(name): entry for name, entry in _condition_entries(info.protocol)}
    return entries


def _read_entries(name: str) -> dict[str, Entry]:
    file = resources.files("sidelong.session.bids") / f"{name}.toml"
    return tomllib.loads(file.read_text(encoding="utf-8"))


def _column_entry(known: Entry | None, name: str, values: pd.Series) -> Entry:
    """Return a column's entry, without levels or units that do not fit its values."""
    if known is None:
        return {"Description": f"The column '{name}' of the lab's own trial table, unchanged."}
    given, plain = values.dropna(), {"Description": known["Description"]}
    if "Units" in known and pd.to_numeric(given, errors="coerce").isna().any():
        return plain
    if "Levels" not in known:
        return known
    # A level must be spelled as its cells are, and the table has 1.0 for the level 1 beside 0.5.
    texts = {_level_key(text): text for text in map(format_cell, given.unique())}
    if not texts.keys() <= set(map(_level_key, known["Levels"])):
        return plain
    levels = {texts.get(_level_key(key), key): words for key, words in known["Levels"].items()}
    return {**known, "Levels": levels}


def _design_entry(design: Design) -> Entry:
    """Return the sidecar's entry for the design, with the names that a design file uses."""
    stimuli = {
        name: stimulus.model_dump(mode="json", exclude_defaults=True)
        for name, stimulus in design.stimuli.items()
    }
    return {
        "Description": "What was shown. Places are degrees from the screen's centre, x rightwards "
        "and y upwards. A phase is that of a sine at the onset. A code's digits are levels from "
        "the onset, repeated. A column such as NAME_hz overrules the value here.",
        "stimuli": stimuli,
        **design.model_dump(mode="json", include={"features", "fixation_deg"}),
    }


def _level_key(level: str) -> str | float:
    try:
        return float(level)
    except ValueError:
        return level.casefold()


def _describe_stimulus(name: str, design: Design, table: Collection[str]) -> str:
    stimulus, words = design.stimuli[name], ["The stimulus"]
    tags = [column_key(f"{name}_{tag}") for tag in ("hz", "phase_deg")]
    by_trial = [own for own in table if column_key(own) in tags]
    if stimulus.at_deg:
        words.append("at ({:.4g}, {:.4g}) deg".format(*stimulus.at_deg))
    if by_trial:
        words.append(f"with the tag in {' and '.join(by_trial)}")
    elif stimulus.code:
        words.append(f"with a code of {len(stimulus.code)} levels at {stimulus.code_hz:g} Hz")
    elif not stimulus.hz:
        words.append("without a tag")
    else:
        words.append(f"with a tag of {stimulus.hz:g} Hz")
        if stimulus.phase_deg is not None:
            words.append(f"from a phase of {stimulus.phase_deg:g} deg")
    return " ".join(words) + "."


def _design_entries(design: Design) -> Iterator[tuple[str, Entry]]:
    for name, feature in design.features.items():
        period = f"It repeats every {feature.period_deg:g} deg."
        yield name, {"Description": f"The target's {name}. {period}", "Units": "deg"}
        for stimulus in design.stimuli:
            words = f"The {name} of '{stimulus}'. {period}"
            yield f"{name}_{stimulus}", {"Description": words, "Units": "deg"}
    for name in ("target", *design.features):
        words = (
            f"Whether the marker for {name} was taken to come before, during or after its trial."
        )
        yield f"{name}_sent", {"Description": words}
    for name in design.stimuli:
        yield f"{name}_hz", {"Description": f"The frequency of '{name}'.", "Units": "Hz"}
        words = f"The sine phase of '{name}' at the onset."
        yield f"{name}_phase_deg", {"Description": words, "Units": "deg"}
        yield f"image_{name}", {"Description": f"The picture that '{name}' showed."}


def _condition_entries(protocol: Mapping[str, Any]) -> Iterator[tuple[str, Entry]]:
    """Yield an entry for each of a protocol's conditions, with what each level changes."""
    conditions = protocol.get("design", {}).get("conditions")
    for name, levels in conditions.items() if isinstance(conditions, dict) else ():
        if not isinstance(levels, dict):
            continue
        meanings = {
            level: ", ".join(f"{key} = {value}" for key, value in leaves(changes))
            or "It changes no setting of the display."
            for level, changes in levels.items()
        }
        yield name, {"Description": f"The level of the condition '{name}'.", "Levels": meanings}
