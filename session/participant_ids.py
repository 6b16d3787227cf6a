"""Guessing a participant's id from a file's path, and saying where a guess may have gone wrong.

Sessions with one id are analysed as one person. So a wrong guess either pools several people, or
makes a group of one person's runs.
"""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from sidelong.session.errors import listed
from sidelong.session.storage.folder import SessionInfo

GUESSED_ID = "guessed_id"
"""The key of a `GuessedId` in a session's `source`. Its value is None if the id was given."""

_EXTENSION = re.compile(r"(?i)\.[a-z][a-z0-9]*(\.gz)?$")
_NO_PERSON = re.compile(
    r"(?i)((eeg|raw|epo|epochs|rec|recording|data|export|clean(ed)?)"
    r"|(run|r|ses|sess|session|block|part|day|visit)[-_]?\d+)(?![^\W_])"
)
"""Parts of a name that any participant's file may have."""
_BIDS_SUBJECT = re.compile(r"(?<![^\W_])sub-[^\W_][\w+-]*")
_BIDS_ENTITY = re.compile(r"(?i)(ses|task|acq|run|rec|proc|desc|split|space)-")
_NUMBERED_PERSON = re.compile(
    r"(?i)(?<![^\W_])(p|pp|vp|id|sub|subj|subject|participant)[-_ ]?(\d+)(?![^\W_])"
)
_NUMBERED_FOLDER = re.compile(r"(?i)s?\d{1,3}")
"""A folder with such a name may be a person's, or a session's."""
_NEAREST_FOLDERS = 3
_REMEDY = "import again with --participant, or correct 'participant' in session.json."


class GuessedId(NamedTuple):
    """A participant's id that nobody gave."""

    id: str
    is_sure: bool
    """Whether the path says that this is a person, as `sub-01` and `p01` do."""
    folder: str
    """A digest of the folder within which the id was found, or "" if that is not known."""


def guess_id(path: Path) -> GuessedId:
    """Take the id from a file's name or, if that names nobody, from a folder such as `p01`."""
    stem, full = _EXTENSION.sub("", path.name), path.parent.resolve() / path.name
    folders = full.parents[:_NEAREST_FOLDERS] if path.exists() else ()  # a `Raw` may have no file
    name, is_sure = _person_in(stem)
    if not is_sure and not re.search(r"sub-|\d", rest := _NO_PERSON.sub("", stem)):
        for folder in folders:
            person, is_person = _person_in(folder.name)
            if is_person or _NUMBERED_FOLDER.fullmatch(folder.name):
                name, is_sure = person, is_person and not rest.strip("-_ .")
                break
    return GuessedId(name or "1", is_sure, _folder_digest(name, folders) if folders else "")


def _folder_digest(name: str, folders: Sequence[Path]) -> str:
    """Identify the folder that holds the person's own folder, or else the one with the file."""
    own = [folder for folder in folders if _person_in(folder.name)[0] == name]
    within = own[-1].parent if own else folders[0]
    return hashlib.blake2b(bytes(within), digest_size=4).hexdigest()


def _person_in(name: str) -> tuple[str, bool]:
    """Return the id that a file's or folder's name gives, and whether it is surely a person's."""
    if found := _BIDS_SUBJECT.search(name):
        first, *parts = re.sub(r"-(epo|raw)$", "", found[0]).split("_")
        more = list(takewhile(lambda p: not (_BIDS_ENTITY.match(p) or _NO_PERSON.match(p)), parts))
        # BIDS ends the label at the underscore, but in `sub-p_01` the number belongs to it.
        is_numbered = bool(re.search(r"\d", first))
        # In `sub-g1_p01` and `sub-1.2`, the second number may be the person's.
        has_second = re.search(r"\d", "".join(more)) or re.match(r"\.\d", name[found.end() :])
        is_unclear = has_second or (more and not is_numbered)
        label = first if is_numbered else "_".join([first, *more])
        return as_id(label), not is_unclear and first.count("-") == 1
    if found := _NUMBERED_PERSON.search(name):
        rest = _NO_PERSON.sub("", name.replace(found[0], "", 1))
        return as_id(name if rest.strip("-_ .") else found[0]), True
    return as_id(name), False


def as_id(name: str) -> str:
    """Replace what an id may not hold. The result may be empty."""
    return re.sub(r"[^\w-]+", "-", name).strip("-_")[:64]


def guess_of(info: SessionInfo) -> GuessedId | None:
    """Return how a session's id was guessed, or None if it was given or has been corrected."""
    source, name = info.source, info.participant
    if GUESSED_ID in source:
        guess = source[GUESSED_ID] and GuessedId(**source[GUESSED_ID])
        return guess if guess and guess.id == name else None
    # Version 1 did not store it. It took the file's name, or the part that begins with `sub-`.
    file = Path(source.get("recording", ""))
    if name != as_id(file.stem) and not (name.startswith("sub-") and name in file.name):
        return None
    return GuessedId(name, _person_in(file.stem) == (name, True), "")


def doubtful_ids(infos: Mapping[Path, SessionInfo]) -> list[str]:
    """Return a warning for each way in which guessed ids may pool or split these people."""
    return [*pooled_by_guess(infos), *_split_by_guess(infos)]


def pooled_by_guess(infos: Mapping[Path, SessionInfo]) -> Iterator[str]:
    """Yield a warning for each guessed id that joins files which need not be one person's."""
    for name in dict.fromkeys(info.participant for info in infos.values()):
        own = {folder: info for folder, info in infos.items() if info.participant == name}
        guesses = list(filter(None, map(guess_of, own.values())))
        places = {guess.folder for guess in guesses}
        files = {info.source.get("recording") for info in own.values()}
        is_one_file = len(files) == len(places) == 1 and "" not in places
        is_sure = all(guess.is_sure for guess in guesses) and len(places - {""}) <= 1
        if len(own) > 1 and not (is_one_file or is_sure):
            yield (
                f"{listed(own, longest=300)} count as one participant, '{name}', by an id that was "
                f"guessed from a file's path. If they are different people, {_REMEDY}"
            )


def _split_by_guess(infos: Mapping[Path, SessionInfo]) -> Iterator[str]:
    """Warn of all ids if any is doubtful, and otherwise of those that share a person's number."""
    names = sorted({info.participant for info in infos.values()})
    guesses = list(filter(None, map(guess_of, infos.values())))
    if all(guess.is_sure for guess in guesses):
        counts = Counter(map(_person_key, names))
        shared = {key for guess in guesses if counts[key := _person_key(guess.id)] > 1}
        names = [name for name in names if _person_key(name) in shared]
    if len(names) > 1:
        yield (
            f"{listed(map(repr, names))} count as different participants, by ids that were guessed "
            f"from files' paths. If any of them are one person, {_REMEDY}"
        )


def _person_key(name: str) -> str:
    """Return what `P01_faces`, `p1` and `sub-01` have in common."""
    found = _NUMBERED_PERSON.search(name)
    return (found[2] if found else name.casefold().removeprefix("sub-")).lstrip("0")
