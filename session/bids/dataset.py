"""The names on which BIDS export and import agree, and writing a dataset's small files."""

import csv
import gzip
import json
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sidelong.session.storage.migrations import NOT_STORED
from sidelong.session.tables.table import MISSING

FORMAT_VERSION = 2
"""The version of the files under `sourcedata/sidelong`. Version 1 had no design, and added no
columns to the events."""
SESSION, MARKERS, FLIPS = "session.json", "markers.tsv.gz", "flips.tsv.gz"

MARKER = "marker"
"""The `trial_type` of an imported recording's own marker."""
MARKER_TYPE, EXACT_VALUE = "marker_type", "exact_value"
EVENT_COLUMNS = ("onset", "duration", "sample", "trial_type", "value", MARKER_TYPE, EXACT_VALUE)

ASSUMED = ("Neither the table nor a setting gives ", NOT_STORED)
"""The first words of the warnings that an import assumed what was shown, now and in version 1."""

DATE = re.compile(
    r"(?:19|20)\d\d[-_./](?:\d\d?|[A-Za-z]{3})[-_./]\d\d?|\d\d?[-./](?:\d\d?|[A-Za-z]{3})[-./](?:19|20)\d\d"
    r"|(?<![\d.])(?:19|20)\d\d[01]\d[0-3]\d(?!\d)"
)  # fmt: skip
"""A date in a text, which an export with shifted dates must not give away."""

SAMPLED = "sampled"
"""The column of the gaze file that is 0 in the rows that only fill a pause."""
PX_PER_DEG = "PixelsPerDegree"


def label(name: str) -> str:
    """Return a name as a BIDS label, which has only ASCII letters and digits."""
    return re.sub(r"[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", name.removeprefix("sub-")))


def file_beside(data_file: Path, ending: str) -> Path:
    """Return the path of a file with the entities of `data_file`, such as its `events.tsv`."""
    return data_file.with_name(f"{data_file.name.rpartition('_')[0]}_{ending}")


def sourcedata_file(root: Path, data_file: Path, name: str) -> Path:
    """Return the path of a file under `sourcedata/sidelong` that belongs to `data_file`."""
    return root / "sourcedata" / "sidelong" / file_beside(data_file, name).name


def write_json(path: Path, facts: Mapping[str, Any]) -> None:
    """Write a JSON file, or add `facts` to the one that mne-bids wrote."""
    before = json.loads(path.read_text(encoding="utf-8-sig")) if path.exists() else {}
    text = json.dumps({**before, **facts}, indent=4, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8", newline="")


def write_gzipped(path: Path, table: pd.DataFrame, header: bool = True) -> None:
    """Write a long table, without the date and the name that gzip would put in its header."""
    with path.open("wb") as file, gzip.GzipFile("", "wb", 3, file, mtime=0) as packed:
        options = {"na_rep": MISSING, "lineterminator": "\n", "quoting": csv.QUOTE_NONE}
        table.to_csv(packed, sep="\t", header=header, index=False, **options)
