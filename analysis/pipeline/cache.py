"""Finished participants on disk, named by a digest of their data, the settings and the code."""

import hashlib
import json
import os
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from sidelong.analysis.pipeline.results import Measure, StepResult
from sidelong.session.arrays import Array
from sidelong.session.storage.files import move
from sidelong.session.storage.folder import INFO_FILE, TRIALS_FILE, stream_files

FORMAT_VERSION = 1


@dataclass
class ParticipantResults:
    """Everything that one participant's job brings back."""

    key: str = ""
    results: dict[str, StepResult] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    """By step: why it has no result."""
    unreadable: list[str] = field(default_factory=list)
    """A sentence for each session that was left out."""
    faults: list[str] = field(default_factory=list)
    """Tracebacks of steps that failed unexpectedly. Such findings are not cached."""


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
    """Changes with anything in the session that an analysis reads."""
    return digest([folder / INFO_FILE, *folder.glob(TRIALS_FILE), *stream_files(folder)])


@cache
def code_digest() -> str:
    """Changes with the code that reads and analyses sessions."""
    roots = (import_module(f"sidelong.{name}").__path__[0] for name in ("session", "analysis"))
    files = (file for root in roots for file in sorted(Path(root).rglob("*.py"), key=Path.as_posix))
    return digest(file.read_text(encoding="utf-8") for file in files)


class Cache:
    """A folder of `.npz` files. Arrays stay on disk until used: a group costs no memory."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def keys(self) -> frozenset[str]:
        """The participants that are here and undamaged."""
        return frozenset(path.stem for path in self.folder.glob("*.npz") if _is_whole(path))

    def save(self, findings: ParticipantResults) -> None:
        """Write a participant, whole or not at all."""
        steps = {
            name: {"arrays": list(one.arrays), "measures": one.measures, "notes": one.notes}
            for name, one in findings.results.items()
        }
        index = {"format_version": FORMAT_VERSION, "steps": steps, "reasons": findings.reasons}
        self.folder.mkdir(parents=True, exist_ok=True)
        partial = self.folder / f"{findings.key}.{os.getpid()}.part"
        try:
            write_arrays(partial, findings.results, index=np.array(json.dumps(index)))
            move(partial, self.folder / f"{findings.key}.npz")
        finally:
            partial.unlink(missing_ok=True)

    def load(self, key: str) -> ParticipantResults:
        """Read a participant."""
        path = self.folder / f"{key}.npz"
        index = json.loads(str(_read(path, "index")))
        results = {
            name: StepResult(
                _Stored(path, name, step["arrays"]),
                [Measure(*row) for row in step["measures"]],
                step["notes"],
            )
            for name, step in index["steps"].items()
        }
        return ParticipantResults(key, results, index["reasons"])


def write_arrays(path: Path, results: Mapping[str, StepResult], **more: Array) -> None:
    """An `.npz` file whose keys are `step.array`."""
    arrays: dict[str, Any] = {
        f"{step}.{name}": array
        for step, one in results.items()
        for name, array in one.arrays.items()
    }
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays, **more)


@dataclass(frozen=True, eq=False)
class _Stored(Mapping[str, Array]):
    path: Path
    step: str
    names: list[str]

    def __getitem__(self, name: str) -> Array:
        return _read(self.path, f"{self.step}.{name}")

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def _read(path: Path, key: str) -> Array:
    with np.load(path, allow_pickle=False) as file:
        return np.asarray(file[key])


def _is_whole(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "index.npy" in archive.namelist() and archive.testzip() is None
    except (OSError, zipfile.BadZipFile):
        return False
