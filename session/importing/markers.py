"""Finding a recording's markers by name, and listing them in messages."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from functools import reduce
from itertools import chain, product
from operator import and_, attrgetter
from typing import NamedTuple

import numpy as np

from sidelong.session.arrays import Floats
from sidelong.session.errors import InputError, did_you_mean, listed
from sidelong.session.importing.recording import SourceMarker, SourceRecording

_MAX_QUOTED_CHARS = 120
_SAME_WITHIN_SAMPLES = 2


class _Name(NamedTuple):
    """A marker's text in one channel of its source. As a string, it is the name in full."""

    source: str
    channel: int
    text: str

    def __str__(self) -> str:
        channel = f"{self.channel}/" if self.channel > 1 else ""
        return f"{self.source}/{channel}{self.text}"


_Found = dict[_Name, list[SourceMarker]]


def code_of(name: str) -> str:
    """Return the number in a marker such as `S  1` or `s10`, or "" if it is not of that kind."""
    found = re.fullmatch(r"[A-Za-z]?\s*0*(\d{1,9})", name.strip())
    return found[1] if found else ""


def find_marks(marks: Sequence[SourceMarker], wanted: str) -> list[SourceMarker]:
    """Return the markers with this name. If none has it exactly, try ever looser matches.

    The name may be in any channel of a marker stream. In full it is `source/name`, or
    `source/2/name` for the second channel. Markers that two sources both hold count once.
    The last resorts are a trigger channel's stored value, and a source such as a BIDS `trial_type`.
    """

    def squashed(text: str) -> str:
        return "".join(text.casefold().split())

    tests: list[Callable[[str], bool]] = [
        lambda text: text == wanted,
        lambda text: squashed(text) == squashed(wanted),
        lambda text: wanted.isdecimal() and code_of(text) == code_of(wanted) != "",
        lambda text: "*" in wanted and fnmatchcase(text, wanted.replace("[", "[[]")),
    ]
    named: _Found = {}
    for mark in marks:
        for channel, text in enumerate((mark.name, *mark.further), 1):
            named.setdefault(_Name(mark.kind, channel, text), []).append(mark)
    spellings: list[Callable[[_Name], str]] = [attrgetter("text"), str, _without_type]
    for test, spell in product(tests, spellings):
        if found := {name: own for name, own in named.items() if test(spell(name))}:
            found = _without_copies(_in_one_channel(found))
            if len(found) > 1 and "*" not in wanted:
                options = " or ".join(repr(str(name)) for name in sorted(found))
                counts = " and ".join(str(len(found[name])) for name in sorted(found))
                raise InputError(
                    f"The marker '{wanted}' could be {options}. They occur {counts} times. Give "
                    "it in full."
                )
            return sorted(chain(*found.values()), key=attrgetter("place"))
    stored = [mark for mark in marks if mark.stored == wanted != ""]
    return stored or [mark for mark in marks if mark.kind == wanted != ""]


def _without_type(name: _Name) -> str:
    """MNE puts a BrainVision marker's type before its description, as in `Stimulus/S  1`."""
    return re.sub(r"^(Stimulus|Response)/", "", name.text)


def _in_one_channel(found: _Found) -> _Found:
    """Keep each stream's first channel that matches, unless it does so once, as a counter would."""
    counts = Counter[tuple[str, int]]()
    for name, marks in found.items():
        counts[name.source, name.channel] += len(marks)
    chosen: dict[str, int] = {}
    for source, channel in sorted(counts, key=lambda key: (counts[key] == 1, key)):
        chosen.setdefault(source, channel)
    return {name: marks for name, marks in found.items() if chosen[name.source] == name.channel}


def _without_copies(found: _Found) -> _Found:
    """Leave out a source that repeats another, as annotations may repeat a trigger channel."""
    places: dict[str, list[float]] = {}
    for name, marks in found.items():
        places.setdefault(name.source, []).extend(mark.place for mark in marks)
    kept: dict[str, Floats] = {}
    for source in sorted(places, key=lambda source: min(places[source])):
        own = np.sort(places[source])
        alike = (other for other in kept.values() if len(other) == len(own))
        if not any(np.abs(own - other).max() <= _SAME_WITHIN_SAMPLES for other in alike):
            kept[source] = own
    return {name: marks for name, marks in found.items() if name.source in kept}


def choose_marks(recording: SourceRecording, wanted: Sequence[str]) -> list[SourceMarker]:
    """Return the markers that `--marker` names, in order of time. Commas separate names."""
    chosen: dict[int, SourceMarker] = {}
    for given in wanted:
        for name in [given] if find_marks(recording.marks, given) else given.split(","):
            if not (found := find_marks(recording.marks, name.strip())):
                names = {mark.name for mark in recording.marks[:10_000]}
                raise InputError(
                    f"{recording.path} has no marker '{name}'."
                    f"{mask_hint(recording, [name]) or did_you_mean(name, names)} Its markers: "
                    f"{count_markers(recording.marks)}."
                )
            chosen |= {id(mark): mark for mark in found}
    recording.require_timed(chosen.values())
    return sorted(chosen.values(), key=attrgetter("place"))


def mask_hint(recording: SourceRecording, wanted: Sequence[str]) -> str:
    """Return advice if a trigger channel holds a wanted code together with other bits.

    Otherwise return the warnings about that channel, which a refusal would hide.
    """
    labels = {channel.label for channel in recording.channels}
    triggers = {mark.name for mark in recording.marks if mark.kind in labels}
    held = sorted(int(code) for name in triggers if (code := code_of(name)))
    codes = {int(code) for name in ",".join(wanted).split(",") if (code := code_of(name))}
    always_on = reduce(and_, held, 0xFFFF)
    for mask, value in product((0xFF, 0xFFFF & ~always_on), held):
        if value not in codes and value & mask in codes - {0}:
            return (
                f" The trigger channel has {value}, which is {value & mask} with other bits on. "
                f"If those are not part of the code, --set eeg.trigger_mask={mask}."
            )
    return "".join(f" {note}" for note in recording.notes if note.startswith("The trigger channel"))


def count_markers(marks: Sequence[SourceMarker]) -> str:
    """List the commonest markers with their counts, for a message.

    Long markers that differ only in their numbers, as JSON does, are counted together.
    """
    kinds: dict[str, list[str]] = {}
    for text in (mark.text[:_MAX_QUOTED_CHARS] for mark in marks):
        kind = text if len(text) <= 40 else re.sub(r"[\d.]+", "", text)[:60]
        kinds.setdefault(kind, []).append(text)
    commonest = sorted(kinds.values(), key=len, reverse=True)
    return listed((f"{texts[0]!r} ({len(texts)})" for texts in commonest), 20, 200) or "none"
