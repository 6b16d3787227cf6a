"""A session's trials, gaps and markers as BIDS events, with every column described."""

import tomllib
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sidelong.session.bids import layout
from sidelong.session.bids.sidecars import write_json
from sidelong.session.reader import Session
from sidelong.session.tables import write_table
from sidelong.session.to_mne import GAP, own_markers

_TAKEN = ("sample", "trial_type", "value", "stim_file", "HED", "channel")
"""BIDS gives these names its own meaning, so a lab's columns get a prefix."""


def write_events(
    session: Session, rows: pd.DataFrame, path: Path, screen: dict[str, Any]
) -> dict[str, str]:
    """Write `path` and its sidecar; return the trial table's columns by their names there."""
    numeric = "response_time" not in rows or rows["response_time"].dtype.kind in "if"
    taken = _TAKEN if numeric else (*_TAKEN, "response_time")
    names: dict[str, str] = {}
    for own in rows:
        name = own
        while name in taken or name in names or (name != own and name in rows):
            name = f"table_{name}"
        names[name] = own
    table = rows.set_axis(list(names), axis=1).astype(object).assign(trial_type=layout.TRIAL)
    if session.n_samples:
        others: list[tuple[object, ...]] = [(at, length, GAP, None) for at, length in session.gaps]
        others += [(at, 0.0, layout.MARKER, name) for at, name in own_markers(session)]
        extra = pd.DataFrame(
            others, columns=["onset", "duration", "trial_type", "value"], dtype=object
        )
        table = pd.concat([table, extra], ignore_index=True)
        table = table.sort_values("onset", kind="stable", key=lambda times: times.astype(float))
        samples = np.rint(table["onset"].astype(float) * session.layout.sampling_hz)
        table["sample"] = samples.where(samples >= 0).astype("Int64")
        leading = [name for name in layout.EVENT_COLUMNS if name != "value" or own_markers(session)]
        table = table.reindex(columns=[*leading, *(name for name in names if name not in leading)])
    else:
        table = table.drop(columns=["onset", "duration"], errors="ignore")
    write_table(path, table)
    known = descriptions(session.info.paradigm)
    facts = {name: _entry(known.get(name), names.get(name, name), table[name]) for name in table}
    facts |= {"StimulusPresentation": screen} if screen else {}
    write_json(path.with_suffix(".json"), facts)
    return names


def descriptions(paradigm: str) -> dict[str, dict[str, Any]]:
    """The sidecar's entry for each column that Sidelong writes, and the paradigm's own."""
    text = resources.files(__package__).joinpath("columns.toml").read_text(encoding="utf-8")
    tables = tomllib.loads(text)
    return {**tables["all"], **tables[paradigm]}


def _entry(known: dict[str, Any] | None, own: str, values: pd.Series) -> dict[str, Any]:
    if known is None:
        return {"Description": f"The column '{own}' of the lab's own trial table, unchanged."}
    given = values.dropna()
    if "Levels" in known and not set(map(str, given)) <= known["Levels"].keys():
        return {"Description": known["Description"]}
    if "Units" in known and pd.to_numeric(given, errors="coerce").isna().any():
        return {"Description": known["Description"]}
    return known
