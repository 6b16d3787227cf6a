"""A trial table in a MATLAB file, which may be the file that holds the EEG."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.importing.failures import first_bytes, reading
from sidelong.session.importing.readers.matlab.columns import columns_of, length_of, parts_of
from sidelong.session.importing.readers.matlab.files import MatlabFile, is_matlab
from sidelong.session.importing.readers.matlab.samples import MatlabRecording
from sidelong.session.importing.readers.matlab.variables import Variable
from sidelong.session.importing.recording import SourceRecording
from sidelong.session.importing.settings import NO_VARIABLE, ImportSettings
from sidelong.session.importing.trials.table import TableColumns
from sidelong.session.tables.table import comparable_name

_BINS, _BINS_NAME = 8, re.compile(r"(.+\.)?beh(\.t)?\.posBin")
_SAME_ANGLE_DEG = 1.0


@contextmanager
def companion(
    source: SourceRecording, given: Path | None, usual: str
) -> Iterator[tuple[Variable | None, Variable | None]]:
    """Open the `given` MATLAB file, or else the recording's, if that is one.

    Yield its variables, and the one with the `usual` name, which may be beside the EEG's structure.
    """
    own = source.samples if isinstance(source, MatlabRecording) else None
    if not (given or own):
        yield None, None
        return
    with reading(path := given or source.path, source.notes):
        first_bytes(path)
        outer = own.name.split(".")[0] if own else ""
        file = own.file if own and path.samefile(source.path) else MatlabFile(path)
        with file.opened() as root:
            yield root, root.find(f"{outer}.{usual}", usual)


def matlab_trials(
    source: SourceRecording, given: object, columns: TableColumns, settings: ImportSettings
) -> tuple[Path, pd.DataFrame] | None:
    """Return the table of a `given` MATLAB file, or else any in the recording's, with its file."""
    if given is not None and not is_matlab(given):
        return None
    path = given if isinstance(given, Path) else None
    stated = settings.matlab.trial_variables
    names = [name for name in stated if name != NO_VARIABLE]
    with companion(source, path, "beh") as (root, behaviour):
        if not root or not (path or names or (behaviour and not stated)):
            return None
        variables = [root.named(name, "trial_variables") for name in names] or [behaviour or root]
        parts = [part for variable in variables for part in parts_of(variable)]
        bins = next((part for part in parts if _BINS_NAME.fullmatch(part.name)), None)
        used = {*map(comparable_name, [*settings.columns.values(), *columns.required])}
        labels = [part for part in parts if comparable_name(part.name.split(".")[-1]) in used]
        if bins and not bins.is_vector:
            raise InputError(
                f"In {root.path}, {bins} does not say in which order its values were shown. Save "
                "it, and the other variables, as vectors with a value for each epoch."
            )
        count = _count_trials(root, [bins] if bins else labels, parts, source)
        table = columns_of(variables, count, source.notes)
        if bins and "position" not in settings.columns:
            table = _with_positions(table, bins, source.notes)
            if columns.design and "target" not in (*settings.columns, *map(comparable_name, table)):
                table = _with_targets(table, columns.design)
        return root.path, table


def _count_trials(
    root: Variable, labels: list[Variable], parts: list[Variable], source: SourceRecording
) -> int:
    """Return the length of the `labels` that the design needs, or else of most other parts.

    Among several lengths, the number of epochs comes first.
    """
    n_epochs = len(source.epochs.names) if source.epochs else 0
    for candidates in (labels, parts):
        lengths = Counter(n for n in map(length_of, candidates) if n > 1 or n == n_epochs == 1)
        if lengths:
            return n_epochs if n_epochs in lengths else lengths.most_common(1)[0][0]
    raise InputError(
        f"{root.path} has no variable with a value for each trial. {root.listing()} Name those "
        "that do in matlab.trial_variables."
    )


def _with_positions(table: pd.DataFrame, bins: Variable, notes: list[str]) -> pd.DataFrame:
    """Add `position`. Foster's bins go clockwise from the right, and Sidelong's angles do not."""
    numbers = pd.to_numeric(pd.Series(bins.values()), errors="coerce")
    if not numbers.dropna().isin(range(1, _BINS + 1)).all():
        notes.append(
            f"{bins.name} has values other than 1 to {_BINS}, so no positions follow from it. Say "
            "what they mean with the settings columns.position and codes.position."
        )
        return table
    notes.append(
        f"{bins.name} was read as in the authors' other studies: 1 is to the right, and each step "
        "is 45° clockwise. So bin 3 is below fixation, at position 270. If this study differs, "
        "give the settings columns.position and codes.position."
    )
    own = {name: "table_position" for name in table if comparable_name(name) == "position"}
    return table.rename(columns=own).assign(position=(1 - numbers) % _BINS * 360 / _BINS)


def _with_targets(table: pd.DataFrame, design: Design) -> pd.DataFrame:
    """Add `target`, if the design has just one stimulus in the direction of each position."""
    places = {name: one.at_deg for name, one in design.stimuli.items() if one.at_deg}
    offsets = {name: complex(*at) - complex(*design.fixation_deg) for name, at in places.items()}
    targets = {}
    for position in table["position"].dropna().unique() if "position" in table else ():
        turn = np.exp(-1j * np.radians(position))
        there = [
            name
            for name, offset in offsets.items()
            if offset and abs(np.angle(offset * turn, deg=True)) < _SAME_ANGLE_DEG
        ]
        if len(there) != 1:
            return table
        targets[position] = there[0]
    return table.assign(target=table["position"].map(targets)) if targets else table
