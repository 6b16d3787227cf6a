"""A session's trials, gaps and markers as BIDS events, with every column described."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sidelong.session.bids import layout
from sidelong.session.bids.descriptions import describe, descriptions, design_entry
from sidelong.session.bids.sidecars import write_json
from sidelong.session.design import column_key
from sidelong.session.storage.reader import Session
from sidelong.session.storage.to_mne import GAP, own_markers, targets, trial_types
from sidelong.session.tables.table import write_table

_TAKEN = ("sample", "trial_type", "value", "stim_file", "HED", "channel", "Design")
"""BIDS or the sidecar gives these names its own meaning, so a lab's columns get a prefix."""


def write_events(
    session: Session, rows: pd.DataFrame, path: Path, screen: dict[str, Any]
) -> dict[str, str]:
    """Write `path` and its sidecar; return the trial table's columns by their names there."""
    design = session.design
    numeric = "response_time" not in rows or rows["response_time"].dtype.kind in "if"
    taken = [*_TAKEN, *["response_time"] * (not numeric), *["target"] * bool(design.paradigm)]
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
    if session.n_samples:
        others: list[tuple[object, ...]] = [(at, length, GAP, None) for at, length in session.gaps]
        markers = own_markers(session)
        others += [(at, 0.0, layout.MARKER, name) for at, name in markers]
        extra = pd.DataFrame(
            others, columns=["onset", "duration", "trial_type", "value"], dtype=object
        )
        table = pd.concat([table, extra], ignore_index=True)
        table = table.sort_values("onset", kind="stable", key=lambda times: times.astype(float))
        samples = np.rint(table["onset"].astype(float) * session.layout.sampling_hz)
        table["sample"] = samples.where(samples >= 0).astype("Int64")
        leading = [name for name in layout.EVENT_COLUMNS if name != "value" or markers]
        table = table.reindex(columns=list(dict.fromkeys([*leading, "target", *names])))
    else:
        table = table.drop(columns=["onset", "duration"], errors="ignore")
    write_table(path, table)
    known = descriptions(session.info, rows.columns)
    known["trial_type"]["Levels"] |= {
        kind: f"A completed trial in which the target was '{kind.partition('/')[2]}'."
        for kind in sorted(set(kinds))
        if "/" in kind
    }
    facts = {
        name: describe(known.get(column_key(name)), names.get(name, name), table[name])
        for name in table
    }
    facts |= {"Design": design_entry(design)} | ({"StimulusPresentation": screen} if screen else {})
    write_json(path.with_suffix(".json"), facts)
    return names
