"""Re-referencing, also where the recording's own reference electrode is not among its channels."""

import re
from collections.abc import Collection, Sequence

from sidelong.analysis.pipeline.preprocessing import Preprocessing, Reference
from sidelong.session.arrays import Floats
from sidelong.session.storage.channels import standard_label

EARLOBES = ("A1", "A2")
MASTOIDS = (("TP9", "TP10"), ("M1", "M2"), EARLOBES)
REFERENCE_CHANNELS = tuple(label for pair in MASTOIDS for label in pair)
SMALL_MONTAGE = 16
"""With this many channels or fewer, an average reference would remove much of the response."""
AS_RECORDED = "the recording's own reference"

_UNSTATED = ("", "none", "unknown", "n/a", "common")
"""`none` is the rig's default, and `common` is EEGLAB's, so neither says much."""
_ONE_EAR = re.compile(r"(?i)(the )?((left|right) )?(mastoid|ear ?lobe|ear)\b.{0,8}")


def chosen_reference(reference: Reference, n_channels: int) -> Reference:
    """What `auto` means for so many channels. Any other choice is returned as it is."""
    if reference != "auto":
        return reference
    return "average" if n_channels > SMALL_MONTAGE else "recorded"


def implicit_reference(
    good: Sequence[str], bad: Collection[str], stated: Collection[str], settings: Preprocessing
) -> str:
    """The recording's own reference electrode, if it is to be added as zeros, or else "".

    It is the one that the settings name. Without one, a lone mastoid or earlobe is taken to have
    been recorded against the other, unless that is a `bad` channel or the recordings have `stated`
    another reference.
    """
    reference, named = chosen_reference(settings.reference, len(good)), settings.implicit_reference
    if named:
        used = reference == "average" or _pair((*good, named), reference)
        return named if used and named not in good else ""
    recorded = _pair(good, reference)
    # A recorded pair needs no assumption, but mastoids only stand in for earlobes.
    candidates = _pairs(reference) if not recorded else (EARLOBES,) * (reference == "earlobes")
    for pair in candidates:
        absent = [label for label in pair if label not in good]
        if len(absent) == 1 and _is_reference(absent[0], bad, stated):
            return absent[0]
    return ""


def _is_reference(label: str, bad: Collection[str], stated: Collection[str]) -> bool:
    if {standard_label(text) for text in stated} == {label}:
        return True
    possible = (
        text.casefold() in _UNSTATED or standard_label(text) == label or _ONE_EAR.fullmatch(text)
        for text in stated
    )
    return label not in bad and all(possible)


def _pairs(reference: Reference) -> tuple[tuple[str, str], ...]:
    """The pairs of electrodes that can serve, best first."""
    return {"mastoids": MASTOIDS, "earlobes": (EARLOBES, *MASTOIDS[:2])}.get(reference, ())


def _pair(channels: Collection[str], reference: Reference) -> tuple[str, str] | None:
    return next((pair for pair in _pairs(reference) if set(pair) <= set(channels)), None)


def rereference(data: Floats, channels: Sequence[str], reference: Reference) -> str:
    """Re-reference (trials, channels, times) in place, and return the reference in words.

    Without earlobe channels the mastoids are used, and without those the data stay as recorded.
    """
    reference = chosen_reference(reference, len(channels))
    if reference == "average" and len(channels) > 1:
        data -= data.mean(axis=1, keepdims=True)
        return "the average of all good channels"
    if not (pair := _pair(channels, reference)):
        return AS_RECORDED
    left, right = (data[:, channels.index(label)].copy() for label in pair)
    if reference == "mastoids":
        data -= (left + right)[:, None] / 2
        return f"the mean of {pair[0]} and {pair[1]}"
    for column, label in enumerate(channels):
        data[:, column] -= right if re.search(r"[02468]h?$", label) else left
    return f"{pair[0]} (left and midline) and {pair[1]} (right)"
