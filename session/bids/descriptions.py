"""What the events' sidecar says of each column, and of the design."""

import tomllib
from collections.abc import Collection, Iterator, Mapping
from importlib import resources
from typing import Any

import pandas as pd

from sidelong.session.design import NONE, Design, column_key
from sidelong.session.lab_markers.settings import leaves
from sidelong.session.storage.folder import SessionInfo
from sidelong.session.tables.table import cell

Entry = dict[str, Any]


def descriptions(info: SessionInfo, table: Collection[str] = ()) -> dict[str, Entry]:
    """The entry for each column that Sidelong writes, by its `column_key`.

    `table` has the names of the trial table's columns.
    """
    text = resources.files(__package__).joinpath("columns.toml").read_text(encoding="utf-8")
    tables, design = tomllib.loads(text), info.design
    levels = {name: _in_words(name, design, table) for name in design.stimuli}
    levels |= {} if design.paradigm else {NONE: "No stimulus was to be attended."}
    entries = {
        **tables["all"],
        "target": {**tables["all"]["target"], "Levels": levels},
        **tables[design.paradigm or "design"],
    }
    if not design.paradigm:
        entries["target_before"]["Levels"] = levels
        entries |= {column_key(name): entry for name, entry in _of_design(design)}
        entries |= {column_key(name): entry for name, entry in _of_conditions(info.protocol)}
    return entries


def describe(known: Entry | None, name: str, values: pd.Series) -> Entry:
    """A column's entry, without levels or units that its values do not have."""
    if known is None:
        return {"Description": f"The column '{name}' of the lab's own trial table, unchanged."}
    given, plain = values.dropna(), {"Description": known["Description"]}
    if "Units" in known and pd.to_numeric(given, errors="coerce").isna().any():
        return plain
    if "Levels" not in known:
        return known
    # A level must be spelled as its cells are, and the table has 1.0 for the level 1 beside 0.5.
    texts = {_value(text): text for text in map(cell, given.unique())}
    if not texts.keys() <= set(map(_value, known["Levels"])):
        return plain
    levels = {texts.get(_value(level), level): words for level, words in known["Levels"].items()}
    return {**known, "Levels": levels}


def design_entry(design: Design) -> Entry:
    """Places, sizes, tags and features, under the names that a design file has for them."""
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


def _value(level: str) -> str | float:
    try:
        return float(level)
    except ValueError:
        return level.casefold()


def _in_words(name: str, design: Design, table: Collection[str]) -> str:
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


def _of_design(design: Design) -> Iterator[tuple[str, Entry]]:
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


def _of_conditions(protocol: Mapping[str, Any]) -> Iterator[tuple[str, Entry]]:
    """A protocol's crossed conditions, each level with the settings that it changes."""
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
