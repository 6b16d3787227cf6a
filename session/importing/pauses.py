"""How formats and toolboxes mark pauses, cuts and skipped samples, and the gaps that these make."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sidelong.session.importing.recording import SourceMarker, Stretches

_PAUSES = (
    r"(bad |edge )?boundary",  # EEGLAB and MNE
    r"(s ?)?-(99|88)(\.0*)?",  # EEGLAB's and ERPLAB's boundary among numeric events
    r"new segment|dc ?correction",  # BrainVision
    r".*\b(buffer ?overflow|lost ?samples?|samples? ?lost)\b.*",  # its amplifiers' lost data
    r"epoc",  # EGI
    r"32766|0x7ffe|start of a new segment.*",  # GDF
)
_SKIP = "bad_acq_skip"
"""MNE's name for samples that only fill a time in which nothing was recorded."""
_BREAK = re.compile("|".join([*_PAUSES, _SKIP]), re.IGNORECASE)
_EXPORTED = re.compile(r"(comment|stimulus|new segment|dc correction|boundary)/(.*)", re.IGNORECASE)
"""A BrainVision marker's type and description, which MNE joins into one name."""


class Annotation(NamedTuple):
    """A marker as the file has it, before pauses are given room."""

    row: float
    name: str
    kind: str = ""
    """BrainVision's marker type."""
    length: float = 0.0
    """The duration, in samples."""


def marks_break(name: str, kind: str = "") -> bool:
    """Whether a marker's name or type stands for a pause, a cut or skipped samples."""
    return any(_BREAK.fullmatch(part) for part in _parts(name, kind))


def place_annotations(
    annotations: Iterable[Annotation], n_samples: int, rate_hz: float, pauses: Iterable[int] = ()
) -> tuple[Stretches, list[SourceMarker]]:
    """Make gaps of the annotations that mark a break, and markers of the others.

    `pauses` are further rows that follow a pause, where the format does not mark it by a name.
    """
    paused, skipped, named = list(pauses), [], []
    for one in annotations:
        start, stop = round(one.row), round(one.row + one.length)
        if not marks_break(one.name, one.kind):
            named.append(one)
        elif stop > start and _SKIP in _parts(one.name, one.kind):
            skipped.append((start, stop))
        else:
            paused.append(math.ceil(one.row - 0.25))  # EEGLAB puts a boundary between two samples
    stretches = Stretches.cut(n_samples, rate_hz, paused, skipped)
    if not len(stretches.rows):
        return stretches, []
    places = stretches.place_of(np.array([one.row for one in named], float)).tolist()
    pairs = zip(places, named, strict=True)
    return stretches, [SourceMarker(place, one.name, one.kind) for place, one in pairs]


def _parts(name: str, kind: str) -> list[str]:
    exported = _EXPORTED.fullmatch(name)
    return [part.strip().casefold() for part in (exported.groups() if exported else (name, kind))]
