"""Finding a recording's markers by name, and listing them in messages."""

import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase

from sidelong.session.errors import InputError, listed
from sidelong.session.importing.recording import (
    SourceMarker,
)

_MAX_QUOTED_CHARS = 120


def code_of(name: str) -> str:
    """Return the number in a marker such as `S  1` or `s10`, or "" if it is not of that kind."""
    found = re.fullmatch(r"[A-Za-z]?\s*0*(\d{1,9})", name.strip())
    return found[1] if found else ""


def find_marks(marks: Sequence[SourceMarker], wanted: str) -> list[SourceMarker]:
    """Return the markers with this name. If none has it exactly, try ever looser matches."""

    def squashed(text: str) -> str:
        return "".join(text.casefold().split())

    tests: list[Callable[[str], bool]] = [
        lambda text: text == wanted,
        lambda text: squashed(text) == squashed(wanted),
        lambda text: wanted.isdecimal() and code_of(text) == code_of(wanted) != "",
        lambda text: "*" in wanted and fnmatchcase(text, wanted.replace("[", "[[]")),
    ]
    kinds = sorted({(mark.kind, mark.name) for mark in marks})
    for test in tests:
        if found := {(kind, name) for kind, name in kinds if test(name) or test(f"{kind}/{name}")}:
            if len(found) > 1 and "*" not in wanted:
                options = " or ".join(repr(f"{kind}/{name}") for kind, name in sorted(found))
                raise InputError(f"The marker '{wanted}' could be {options}. Give it in full.")
            return [mark for mark in marks if (mark.kind, mark.name) in found]
    return []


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
