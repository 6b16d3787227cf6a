"""The names on which `export` and `import` agree."""

import re
import unicodedata
from pathlib import Path

FORMAT_VERSION = 2
"""Of the files under `sourcedata/sidelong`. Version 1 had no design, and no added columns."""
SESSION, MARKERS, FLIPS = "session.json", "markers.tsv.gz", "flips.tsv.gz"

MARKER = "marker"
"""The `trial_type` of an imported recording's own marker."""
EVENT_COLUMNS = ("onset", "duration", "sample", "trial_type", "value")

ASSUMED = ("Neither the table nor a setting gives ", "The import did not store what was shown")
"""How a warning begins that an import assumed what was shown: today's, and version 1's."""

SAMPLED = "sampled"
"""A column of the gaze file: 0 in the rows that only fill a pause."""
PX_PER_DEG = "PixelsPerDegree"


def label(name: str) -> str:
    """A name as a BIDS label, which is ASCII letters and digits only."""
    return re.sub(r"[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", name.removeprefix("sub-")))


def record_file(root: Path, data_file: Path, name: str) -> Path:
    """Where the dataset keeps what BIDS has no place for, of the recording in `data_file`."""
    return root / "sourcedata" / "sidelong" / f"{data_file.name.rpartition('_')[0]}_{name}"
