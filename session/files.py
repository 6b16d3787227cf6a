"""File operations that survive a crash, and the ways in which Windows differs."""

import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from sidelong.session.errors import InputError

_TRIES, _PAUSE_S = 50, 0.1
_LOCK_TIMEOUT_S = 2.0


def move(source: Path, target: Path) -> None:
    """Rename a file or folder, replacing any file called `target`.

    Windows refuses while a program has either open, or a file in the folder. Virus scanners and
    search indexers open every new file for a moment, so a refusal is tried again for 5 s.
    """
    if sys.platform == "win32":
        for _ in range(_TRIES):
            with suppress(PermissionError):
                source.replace(target)
                return
            time.sleep(_PAUSE_S)
    source.replace(target)


def write_synced(path: Path, data: bytes, mode: str = "wb") -> None:
    """Write a file, and wait until the disk has it."""
    with path.open(mode) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def replace_file(path: Path, data: bytes) -> None:
    """Write or replace a file in one step, so that a crash leaves the old file or the new one."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_synced(draft, data)
        move(draft, path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Close any program that has it open, free "
            "some space, or choose another folder."
        ) from None


def append(path: Path, data: bytes) -> None:
    """Add to the end of a file that other processes may be adding to.

    Windows first seeks and then writes, so one process could overwrite another's data. There the
    processes take a lock. A process that freezes while it has the lock delays the others by no more
    than 2 s.
    """
    with ExitStack() as stack:
        if sys.platform == "win32" and path.parent.is_dir():  # a lock would make the folder
            lock = FileLock(path.with_name(f".{path.name}.lock"))
            with suppress(Timeout):
                stack.enter_context(lock.acquire(_LOCK_TIMEOUT_S, poll_interval=0.001))
        with path.open("ab") as file:
            file.write(data)


@contextmanager
def locked(path: Path, busy: str) -> Iterator[None]:
    """Hold the lock file `path`, whose folder is made, or raise `InputError` that begins `busy`.

    Whoever only asks whether a lock is taken holds it for a moment, so it is waited for briefly.
    """
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path).acquire(_LOCK_TIMEOUT_S))
        except Timeout:
            raise InputError(f"{busy} Wait until that has ended.") from None
        except OSError as error:
            raise InputError(
                f"Cannot write {path.parent}: {error.strerror}. Choose another folder."
            ) from None
        yield


def unused_path(parent: Path, name: str) -> Path:
    """Return the first of `name`, `name-2`, `name-3` and so on that `parent` does not have."""
    paths = (parent / (f"{name}-{number}" if number > 1 else name) for number in count(1))
    return next(path for path in paths if not path.exists())


def require_new(folder: Path, remedy: str = "Choose a new folder.") -> None:
    """Raise `InputError` if `folder` exists and is not an empty folder."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists, and nothing is overwritten. {remedy}")


@contextmanager
def staging_folder(folder: Path) -> Iterator[Path]:
    """Write a new folder so that it appears whole or not at all.

    This yields a hidden folder to fill. It becomes `folder` at the end, or is removed on any
    failure.
    """
    require_new(folder)
    target = folder.resolve()
    made = [parent for parent in target.parents if not parent.exists()]
    stage = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:8]}.part")
    try:
        stage.mkdir(parents=True)
        yield stage
        require_new(folder)
        if target.exists():  # it is empty, but a shell may be in it, so it is not replaced
            for entry in list(stage.iterdir()):
                move(entry, target / entry.name)
        else:
            move(stage, target)
    except OSError as error:
        raise InputError(
            f"Cannot write {folder}: {error.strerror or error}. Free some space, or choose another "
            "folder. Nothing was left behind."
        ) from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        for parent in made:
            with suppress(OSError):  # after a success, the new folder is in it
                parent.rmdir()
