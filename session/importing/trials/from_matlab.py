"""A trial table in a MATLAB file, which may be the file that holds the EEG."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from sidelong.session.errors import InputError
from sidelong.session.importing.failures import first_bytes, reading
from sidelong.session.importing.readers.matlab.columns import columns_of, length_of, parts_of
from sidelong.session.importing.readers.matlab.files import MatlabFile, is_matlab
from sidelong.session.importing.readers.matlab.samples import MatlabRecording
from sidelong.session.importing.readers.matlab.variables import Variable
from sidelong.session.importing.recording import SourceRecording
from sidelong.session.importing.settings import NO_VARIABLE, ImportSettings
from sidelong.session.importing.trials.position_bins import with_position_bins
from sidelong.session.importing.trials.table import TableColumns
from sidelong.session.tables.table import comparable_name

_BINS_NAME = re.compile(r"((.+\.)?beh\.)?(t\.)?posBin")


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
        if bins:
            table = with_position_bins(table, columns, settings, source.notes)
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
