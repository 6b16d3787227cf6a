"""The variables of a MATLAB file that have a value for each trial, as the columns of a table."""

from collections.abc import Collection, Iterable, Iterator

import pandas as pd

from sidelong.session.errors import listed
from sidelong.session.importing.readers.matlab.variables import (
    CELL,
    NUMBERS,
    STRUCT,
    TEXT,
    Scalar,
    Variable,
)

_MAX_DEPTH = 3
_MAX_MATRIX_COLUMNS = 100
"""A wider matrix is taken for samples, not for columns."""


def columns_of(variables: Iterable[Variable], count: int, notes: list[str]) -> pd.DataFrame:
    """Return a column for each vector of `count` values, and for each column of such a matrix.

    A column is named after its field. Where several fields share a name, the deeper ones get their
    structure's too, as in `nt_posBin`. The columns of a matrix are numbered, as in `trialinfo_1`.
    """
    found, left_out = dict[str, list[Scalar]](), []
    for part in (part for variable in variables for part in parts_of(variable)):
        if columns := _columns(part, count):
            found |= {part.name + suffix: values for suffix, values in columns.items()}
        elif length_of(part) > 1 or not part.has_values:
            left_out.append(part)
    if left_out:
        notes.append(
            f"These variables of {left_out[0].path.name} have no number or text for each of the "
            f"{count} trials, and were left out: {listed(left_out, 8)}."
        )
    named = {_short_name(name, found): values for name, values in found.items()}
    return pd.DataFrame(named, index=range(count))


def _short_name(name: str, names: Collection[str]) -> str:
    """Leave out the outer structures that all fields of this name are in."""
    *outer, field = name.split(".")
    namesakes = [one.split(".")[:-1] for one in names if one.split(".")[-1] == field]
    while outer and all(one[:1] == outer[:1] for one in namesakes):
        outer, namesakes = outer[1:], [one[1:] for one in namesakes]
    return "_".join([*outer, field])


def parts_of(variable: Variable, depth: int = 0) -> Iterator[Variable]:
    """Yield a variable, or all that is in a structure or a table."""
    if variable.kind != STRUCT or depth == _MAX_DEPTH:
        yield variable
        return
    for name in variable.fields:
        yield from parts_of(variable.field(name), depth + 1)


def length_of(part: Variable) -> int:
    """Return the number of values of a vector, or of rows of a matrix or a text."""
    return part.size if part.is_vector and part.kind != TEXT else part.shape[0]


def _columns(part: Variable, count: int) -> dict[str, list[Scalar]]:
    """Return the columns in a variable, by the suffix for each one's name."""
    if not part.has_values or len(part.shape) > 2:
        return {}
    rows, width = part.shape
    if part.kind == TEXT or (part.is_vector and part.size == count):
        # FieldTrip's trialinfo is a matrix, also where it has one column.
        suffix = "_1" if part.name.endswith("trialinfo") and part.kind == NUMBERS else ""
        columns = {suffix: part.values()} if length_of(part) == count else {}
    elif rows == count and width <= _MAX_MATRIX_COLUMNS:
        values = part.values()
        columns = {f"_{n + 1}": values[n * count : (n + 1) * count] for n in range(width)}
    else:
        return {}
    is_nested = part.kind == CELL and not any(cell is not None for cell in part.values())
    return {} if is_nested else columns
