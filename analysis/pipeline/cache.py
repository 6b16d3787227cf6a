"""Finished participants on disk, each named by a digest of the data, the settings and the code."""

import hashlib
import json
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from sidelong.analysis.pipeline.results import StepResult
from sidelong.analysis.report.section import Measure
from sidelong.session.arrays import Array
from sidelong.session.errors import InputError
from sidelong.session.files import move
from sidelong.session.storage.folder import INFO_FILE, TRIALS_FILE, stream_files

FORMAT_VERSION = 1
_PART_BYTES = 2**18
_SMALL_BYTES = 4096
"""Arrays up to this size are read at once, since opening the file for each would take longer."""


@dataclass
class ParticipantResults:
    """The results of all steps for one participant."""

    key: str = ""
    """The digest that names them in the cache."""
    results: dict[str, StepResult] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    """For each step without a result, the reason."""
    unreadable: list[str] = field(default_factory=list)
    """A sentence for each session that was left out."""
    faults: list[str] = field(default_factory=list)
    """The tracebacks of steps that failed unexpectedly. With any, nothing is cached."""


def digest(parts: Iterable[str | Path]) -> str:
    """SHA-256 over texts and the contents of files."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, Path):
            with part.open("rb") as file:
                total.update(hashlib.file_digest(file, "sha256").digest())
        else:
            total.update(hashlib.sha256(part.encode(errors="replace")).digest())
    return total.hexdigest()[:32]


def session_digest(folder: Path) -> str:
    """A digest of every file in the session that an analysis reads."""
    recordings = map(_checksums, stream_files(folder))
    return digest([folder / INFO_FILE, *folder.glob(TRIALS_FILE), *recordings])


def _checksums(path: Path) -> str:
    """The CRC-32 of each part of a long file, which is three times as quick as its SHA-256."""
    with path.open("rb") as file:
        return str([zlib.crc32(part) for part in iter(lambda: file.read(_PART_BYTES), b"")])


@cache
def code_digest() -> str:
    """A digest of the code that reads and analyses sessions."""
    roots = (import_module(f"sidelong.{name}").__path__[0] for name in ("session", "analysis"))
    files = (file for root in roots for file in sorted(Path(root).rglob("*.py"), key=Path.as_posix))
    return digest(file.read_text(encoding="utf-8") for file in files)


class Cache:
    """A folder with an `.npz` file for each participant. Without a folder, nothing is kept."""

    def __init__(self, folder: str | Path | None) -> None:
        self.folder = None if folder is None else Path(folder)
        files = self.folder.glob("*.npz") if self.folder else ()
        self.keys = frozenset(path.stem for path in files if _is_undamaged(path))
        """The keys that were in the cache when it was opened."""

    def exchange(self, found: ParticipantResults) -> ParticipantResults:
        """Save new results, and return the stored ones, whose large arrays stay on disk."""
        is_new = bool(found.results or found.reasons)
        if self.folder is None or found.faults or not (is_new or found.key in self.keys):
            return found
        path = self.folder / f"{found.key}.npz"
        try:
            if is_new:
                self._save(path, found)
        except OSError as error:
            raise InputError(f"Cannot write {self.folder}: {error.strerror}.") from None
        with np.load(path, allow_pickle=False) as file:
            index = json.loads(str(file["index"]))
            sizes = {one.filename.removesuffix(".npy"): one.file_size for one in file.zip.filelist}
            small = {key: file[key] for key, size in sizes.items() if size <= _SMALL_BYTES}
        results = {
            name: StepResult(
                _StoredArrays(path, name, step["arrays"], small),
                [Measure(*row) for row in step["measures"]],
                step["notes"],
            )
            for name, step in index["steps"].items()
        }
        return replace(found, results=results, reasons=index["reasons"])

    @staticmethod
    def _save(path: Path, found: ParticipantResults) -> None:
        """Write a participant's file, whole or not at all."""
        steps = {
            name: {"arrays": list(one.arrays), "measures": one.measures, "notes": one.notes}
            for name, one in found.results.items()
        }
        index = {"format_version": FORMAT_VERSION, "steps": steps, "reasons": found.reasons}
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.part")
        try:
            write_arrays(partial, found.results, index=np.array(json.dumps(index)))
            move(partial, path)
        finally:
            partial.unlink(missing_ok=True)


def write_arrays(path: Path, results: Mapping[str, StepResult], **more: Array) -> None:
    """Write the steps' arrays to an `.npz` file, under the keys `step.array`."""
    arrays: dict[str, Any] = {
        f"{step}.{name}": array
        for step, one in results.items()
        for name, array in one.arrays.items()
    }
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays, **more)


@dataclass(frozen=True, eq=False)
class _StoredArrays(Mapping[str, Array]):
    """One step's arrays in a cache file, of which the large ones are read only when asked for."""

    path: Path
    step: str
    names: list[str]
    small: Mapping[str, Array]

    def __getitem__(self, name: str) -> Array:
        if (key := f"{self.step}.{name}") in self.small:
            return self.small[key].copy()
        with np.load(self.path, allow_pickle=False) as file:
            return np.asarray(file[key])

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def _is_undamaged(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "index.npy" in archive.namelist() and archive.testzip() is None
    except (OSError, zipfile.BadZipFile):
        return False
