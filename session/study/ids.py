"""Participants' ids in a study: one person must never get two, and two people never one."""

import re
import unicodedata
from collections.abc import Collection

from sidelong.session.errors import InputError
from sidelong.session.storage.folder import check_participant
from sidelong.session.study.layout import PERSON_PREFIX

_SESSION_SUFFIX = re.compile(
    r"(?i)(?:[_-]?(?:s|ses|sess|session|d|day|v|visit|t|r|run|part)[_-]?|[_-])\d{1,2}$"
)


def checked_id(typed: str, taken: Collection[str]) -> str:
    """Return the id that was meant. Refuse a new one that resembles one of the `taken` ones."""
    if (participant := typed.strip().removeprefix(PERSON_PREFIX)) in taken:
        return participant
    check_participant(participant)
    by_spelling = {_plain(other): other for other in taken}
    if other := by_spelling.get(_plain(participant)):
        raise InputError(
            f"The study has '{other}', and '{participant}' is too like it. If it is the same "
            f"person, use '{other}'. Otherwise choose another id."
        )
    if other := by_spelling.get(_plain(_SESSION_SUFFIX.sub("", participant))):
        raise InputError(
            f"'{participant}' looks like another session of '{other}'. Use '{other}' again: the "
            "study numbers the sessions, and the counterbalancing follows the person. For "
            "someone else, choose another id."
        )
    return participant


def next_id(taken: Collection[str]) -> str:
    """Return an id for a new participant, in the style of the highest so far: P04 after P03."""
    numbered = [match for other in taken if (match := re.fullmatch(r"(\D*)([0-9]+)", other))]
    if not numbered:
        return "01"
    letters, digits = max(numbered, key=lambda match: int(match[2])).groups()
    return f"{letters}{int(digits) + 1:0{len(digits)}d}"


def _plain(participant: str) -> str:
    """Return an id without case, accents, separators and leading zeros, which are easily missed."""
    letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", participant.casefold()))
    return re.sub(r"(?<![0-9])0+(?=[0-9])", "", letters)
