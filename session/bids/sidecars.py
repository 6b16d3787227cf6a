"""The two ways in which a dataset's small files are written."""

import csv
import gzip
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sidelong.session.tables.table import MISSING


def write_json(path: Path, facts: Mapping[str, Any]) -> None:
    """Write a JSON file, or lay `facts` over the one that mne-bids wrote."""
    before = json.loads(path.read_text(encoding="utf-8-sig")) if path.exists() else {}
    text = json.dumps({**before, **facts}, indent=4, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8", newline="")


def write_gzipped(path: Path, table: pd.DataFrame, header: bool = True) -> None:
    """Write a long table, without the date and the name that gzip would put in its header."""
    with path.open("wb") as file, gzip.GzipFile("", "wb", 3, file, mtime=0) as packed:
        options = {"na_rep": MISSING, "lineterminator": "\n", "quoting": csv.QUOTE_NONE}
        table.to_csv(packed, sep="\t", header=header, index=False, **options)
