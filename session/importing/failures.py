"""Saying why a file cannot be read, and which of its reader's warnings matter."""

import gzip
import io
import re
import sys
import traceback
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from importlib.util import find_spec
from pathlib import Path

import mne

from sidelong.session.errors import InputError, SidelongError
from sidelong.session.importing.recording import MAX_FILE_BYTES

_READERS = ("mne", "scipy", "h5py", "eyelinkio", "mffpy", "curryreader")
"""The libraries that are handed whole files."""
_DAMAGE_ERRORS = (EOFError, gzip.BadGzipFile, zlib.error)
_DAMAGE = re.compile(
    r"truncated file|could not read bytes|Invalid tag|tag directory missing"
    r"|does not match the file size|Incorrect number of samples|sample count from header"
)
"""What those libraries say, in an error or a warning, if a file ends before it should."""
_LOSSES = re.compile(
    # samples
    r"samples set to zero|must have changed"
    # markers
    r"|Omitted \d+ annotation|onset that is NaN|No LOG file|Could not parse the XML"
    # units and rates
    r"|Scaling factor will not|Physical range is not|Unsupported physical dim"
    r"|incorrect for record length|in header file do not match"
    # channels
    r"|names are not unique|containing channel definitions"
)
"""MNE's warnings that it lost or guessed something that Sidelong uses."""


def first_bytes(path: Path) -> bytes:
    """Return the start of a file, or refuse one that is missing, empty, too large or a pointer."""
    if path.is_symlink() and not path.exists():
        raise InputError(
            f"{path} links to a file that is missing. Fetch it, as with `datalad get`."
        )
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}.")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES:,} bytes.")
    with path.open("rb") as file:
        head = file.read(64)
    if not head:
        raise InputError(f"{path} is empty. Copy it again.")
    if head.startswith((b"version https://git-lfs", b"/annex/objects")):
        raise InputError(f"{path} only points to a file in Git LFS or git-annex. Fetch that file.")
    return head


def require_package(package: str, path: Path) -> None:
    """Refuse a file whose reader needs a package that is not installed."""
    if find_spec(package) is None:
        raise InputError(
            f"Reading {path} needs the package {package}, which is not installed. Install it "
            f'with: python -m uv pip install {package} --python "{sys.executable}"'
        )


@contextmanager
def reading(path: Path, notes: list[str]) -> Iterator[None]:
    """Run readers quietly, and turn their failures into `InputError`.

    Their warnings about anything missing or guessed are added to `notes`.
    """
    with (
        warnings.catch_warnings(record=True) as caught,
        mne.use_log_level("warning"),
        redirect_stdout(io.StringIO()),
    ):
        warnings.simplefilter("always")
        try:
            yield
        except SidelongError:
            raise
        except Exception as error:  # a reader may raise any error
            warned = " ".join(str(warning.message) for warning in caught)
            raise InputError(_explain(path, error, warned)) from error
    for text in dict.fromkeys(_one_line(warning.message) for warning in caught):
        if _DAMAGE.search(text):
            notes.append(f"{path.name} is cut short or was not closed. Its reader says: {text}")
        elif _LOSSES.search(text):
            notes.append(f"{path.name}: {text}")


def _explain(path: Path, error: Exception, warned: str) -> str:
    """Return the cause of an error as far as it is known, and a remedy."""
    reason = _one_line(error) or type(error).__name__
    if isinstance(error, MemoryError):
        return f"There is not enough memory to read {path}."
    if isinstance(error, _DAMAGE_ERRORS) or _DAMAGE.search(f"{reason} {warned}"):
        return f"{path} is damaged or cut short. Copy it again. Its reader stopped with: {reason}"
    if isinstance(error, OSError) and error.filename:
        return f"Cannot read {path}: {error.strerror}: {error.filename}"
    if isinstance(error, FileNotFoundError) or "No such file" in reason:
        return f"A file that belongs to {path} is missing. Copy all of its files. {reason}"
    if isinstance(error, OSError) and error.errno:
        return f"Cannot read {path}: {reason}"
    if isinstance(error, ImportError) or "could not be imported" in reason:
        return f"Reading {path} needs a package that is missing. Install it. {reason}"
    export = "export it as BrainVision or EDF from the program that wrote it"
    if isinstance(error, NotImplementedError):
        return f"{path} is a kind of file that Sidelong cannot read ({reason}), so {export}."
    frames = [
        (one.f_globals.get("__name__", ""), n) for one, n in traceback.walk_tb(error.__traceback__)
    ]
    last = max(index for index, (module, _) in enumerate(frames) if module.startswith("sidelong."))
    if not any(module.partition(".")[0] in _READERS for module, _ in frames[last:]):
        module, line = frames[last]
        return (
            f"Sidelong failed on {path}, where it should have read it or named the cause. Please "
            f"report this fault: {type(error).__name__} in {module}, line {line}: {reason}"
        )
    if not path.exists():  # one of MNE's objects
        return f"MNE cannot give the samples of this {path}: {reason}"
    return (
        f"{path} is either incomplete or a variant of its format that Sidelong cannot read. If it "
        f"opens elsewhere, {export}. Otherwise copy it again. Its reader stopped with: {reason}"
    )


def _one_line(message: object) -> str:
    return " ".join(str(message).split())[:300]
