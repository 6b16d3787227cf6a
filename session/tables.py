"""Tables as people save them, and cells that stay text in a spreadsheet."""

import math
from pathlib import Path

import pandas as pd

MISSING = "n/a"


def read_table(path: Path) -> pd.DataFrame:
    """A table with its numbers as numbers."""
    return pd.read_csv(path, sep="\t", na_values=[MISSING], keep_default_na=False)


def cell(value: object) -> str:
    """One value as a cell of a TSV file."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return MISSING
    if isinstance(value, float):
        return repr(round(float(value), 6))
    return " ".join(str(value).split())


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a TSV file."""
    rows = [table.columns, *table.astype(object).itertuples(index=False)]
    text = "".join("\t".join(map(cell, row)) + "\n" for row in rows)
    path.write_text(text, encoding="utf-8", newline="")
