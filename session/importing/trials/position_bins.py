"""The column `posBin` of Foster's studies, as a `position` or a `target`."""

import numpy as np
import pandas as pd

from sidelong.session.angles import wrap
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.importing.settings import ImportSettings
from sidelong.session.importing.trials.table import TableColumns
from sidelong.session.tables.table import comparable_name

_NAMES = ("posBin", "t_posBin")
"""Where the target and the non-target both have one, `t_posBin` is the target's."""
_BINS = 8
_SAME_ANGLE_DEG = 1.0


def with_position_bins(
    table: pd.DataFrame, columns: TableColumns, settings: ImportSettings, notes: list[str]
) -> pd.DataFrame:
    """Add the `position` or `target` that a table needs and lacks, as text, if it has `posBin`."""
    needed = "target" if columns.design else "position"
    name = next((name for name in _NAMES if name in table), None)
    is_given = needed in (*settings.columns, *map(comparable_name, table))
    if not name or is_given or needed not in columns.required:
        return table
    bins = pd.to_numeric(table[name], errors="coerce")
    remedy = f"say what each bin means with the settings columns.{needed} and codes.{needed}."
    if not bins.dropna().isin(range(1, _BINS + 1)).all():
        raise InputError(f"{name} has values other than 1 to {_BINS}, so {remedy}")
    # The bins go clockwise from the right, and Sidelong's angles go anticlockwise.
    angles = {int(one): (1 - int(one)) % _BINS * 360 // _BINS for one in bins.dropna().unique()}
    meanings = {one: str(angle) for one, angle in angles.items()}
    if design := columns.design:
        meanings = {one: _stimulus_towards(angle, design) for one, angle in angles.items()}
        if not all(meanings.values()):
            return table
    notes.append(
        f"{name} was read as the authors' bins: 1 is to the right, and each step is 45° "
        f"clockwise. So bin 3 is below fixation, at position 270. If this study differs, {remedy}"
    )
    return table.assign(**{needed: [meanings.get(one, "") for one in bins]})


def _stimulus_towards(angle_deg: float, design: Design) -> str:
    """Return the name of the stimulus in this direction from fixation, if there is just one."""
    names = []
    for name, stimulus in design.stimuli.items():
        if stimulus.at_deg and stimulus.at_deg != design.fixation_deg:
            x, y = np.subtract(stimulus.at_deg, design.fixation_deg)
            if abs(wrap(np.degrees(np.arctan2(y, x)) - angle_deg, 360)) < _SAME_ANGLE_DEG:
                names.append(name)
    return names[0] if len(names) == 1 else ""
