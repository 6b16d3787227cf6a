"""Reading what earlier versions of Sidelong stored.

A `session.json` of version 1 has no design. For a session that Sidelong ran, the design follows
from the protocol (see `SessionInfo`). For an imported one, it is made here.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sidelong.session.presets import design_of_frequencies

NOT_STORED = "The import did not store what was shown"
"""The first words of the warning that a version 1 import's design is assumed."""


def upgrade_import(info: Mapping[str, Any], trials_file: Path) -> dict[str, Any]:
    """Return the entries to add to a version 1 import's `session.json`: a design, or a warning."""
    from sidelong.session.storage.trials import read_trials  # the recorder does not load pandas

    table = read_trials(trials_file)
    has_side_frequencies = {"left_hz", "right_hz"} <= set(table)
    if info["paradigm"] == "tagging" and "attended_hz" in table and not has_side_frequencies:
        rates = table["attended_hz"].dropna()
        return {"design": design_of_frequencies(rates)} if len(rates) else {}
    if info["paradigm"] == "shift" and not info.get("protocol") and not has_side_frequencies:
        assumed = (
            f"{NOT_STORED}, so the paper's 40 Hz is assumed, and its 3 s for trials without a "
            "duration. If the study differed, import it again."
        )
        return {"warnings": [*info.get("warnings", ()), assumed]}
    return {}
