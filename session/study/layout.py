"""The names in a study's folder, and finding the sessions that a path stands for."""

import re
from collections.abc import Iterable
from glob import glob
from os import PathLike
from pathlib import Path

from sidelong.session.errors import InputError
from sidelong.session.storage.folder import INFO_FILE

STUDY_FILE = "study.toml"
PERSON_PREFIX = "sub-"


def numbered_folder(parent: Path, kind: str, number: int) -> Path:
    """Return a path such as `ses-01` or `practice-02`."""
    return parent / f"{kind}-{number:02d}"


def numbered_folders(parent: Path, kind: str) -> dict[int, Path]:
    """Return the folders of `numbered_folder` that hold anything, in the order of their numbers."""
    found = {
        number: path
        for path in parent.glob(f"{kind}-*")
        if (number := _number(path, kind)) and path.is_dir() and any(path.iterdir())
    }
    return dict(sorted(found.items()))


def session_number(folder: Path) -> int | None:
    """Return N if this is the folder `sub-ID/ses-NN` of a study, and otherwise None."""
    folder = folder.resolve()
    return _number(folder, "ses") if folder.parent.name.startswith(PERSON_PREFIX) else None


def _number(path: Path, kind: str) -> int | None:
    match = re.fullmatch(f"{kind}-(0[1-9]|[1-9][0-9]+)", path.name)
    return int(match[1]) if match else None


def session_folders(paths: Iterable[str | PathLike[str]]) -> list[Path]:
    """Return the sessions in some sessions, participants' folders, studies or other folders.

    A participant's practices and rehearsals count only if they are named themselves. A path that
    holds no session is returned as it is, so that opening it says what is wrong.
    """
    return [folder for path in map(Path, paths) for folder in _sessions_in(path) or _none_in(path)]


def _none_in(path: Path) -> list[Path]:
    if (path / STUDY_FILE).exists():
        raise InputError(f"The study in {path} has no session yet. Run one first.")
    return [path]


def _sessions_in(folder: Path) -> list[Path]:
    if not folder.exists():  # Windows' shells pass `sub-*` on as it is
        matches = sorted(map(Path, glob(str(folder))))  # noqa: PTH207
        return [session for match in matches for session in _sessions_in(match)]
    if _is_session(folder):
        return [folder]
    people = sorted(folder.glob(f"{PERSON_PREFIX}*"))
    if any(numbered_folders(person, "ses") for person in people):
        return [session for person in people for session in _sessions_in(person)]
    direct = sorted(filter(_is_session, folder.glob("*")))
    if folder.resolve().name.startswith(PERSON_PREFIX):
        return [
            one for one in direct if not (_number(one, "practice") or _number(one, "rehearsal"))
        ]
    return direct


def _is_session(folder: Path) -> bool:
    return (folder / INFO_FILE).exists() or any(folder.glob("streams-*.xdf"))
