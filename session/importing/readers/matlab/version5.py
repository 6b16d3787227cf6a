"""Files of MATLAB 5 to 7, which scipy reads. A variable is loaded whole when it is first used."""

import io
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatlabOpaque

from sidelong.session.arrays import Array
from sidelong.session.errors import InputError
from sidelong.session.importing.readers.matlab.objects import decode, is_reference
from sidelong.session.importing.readers.matlab.variables import (
    CELL,
    NUMBERS,
    STRUCT,
    TEXT,
    Structure,
    Variable,
)
from sidelong.session.importing.recording import check_loadable

_HEADER_BYTES = 128
_COMPRESSED = 15
_CELL_CLASS, _STRUCT_CLASS, _FUNCTION_CLASS, _OBJECT_CLASS = 1, 2, 16, 17
_KINDS = {"O": CELL, "U": TEXT, "V": STRUCT, "c": "complex", **dict.fromkeys("biuf", NUMBERS)}


@dataclass
class LoadedVariable(Variable):
    """A variable that is in memory, in the form that scipy gives it."""

    loaded: Any
    store: Callable[[], Variable]
    """Returns the cell array with the contents of the file's objects."""

    @classmethod
    def of(cls, path: Path, name: str, loaded: Any, store: Callable[[], Variable]) -> Variable:
        """Wrap an array, or decode the object that it refers to."""
        if isinstance(loaded, MatlabOpaque):
            loaded = loaded[0][-1]
        if isinstance(loaded, str):
            loaded = np.array([loaded])
        if not isinstance(loaded, np.ndarray):
            kind = "sparse" if hasattr(loaded, "nnz") else "empty"
            return cls(path, name, kind, getattr(loaded, "shape", (0, 0)), None, store)
        kind, shape = _KINDS.get(loaded.dtype.kind, "object"), loaded.shape
        if kind == TEXT:
            shape = (loaded.size, loaded.itemsize // 4)
        plain = cls(path, name, kind, shape, loaded, store)
        found = decode(plain, loaded, store()) if is_reference(loaded) else plain
        return found if isinstance(found, Variable) else cls.of(path, name, found, store)

    @property
    def fields(self) -> Sequence[str]:
        return (self.kind == STRUCT and self.loaded.dtype.names) or ()

    def field(self, name: str) -> Variable:
        cells = self.loaded[name]
        loaded = cells.flat[0] if self.size == 1 else cells
        return self.of(self.path, self.child_name(name), loaded, self.store)

    def cell(self, index: int) -> Variable:
        loaded = self.loaded.T.flat[index]
        return self.of(self.path, f"{self.name}{{{index + 1}}}", loaded, self.store)

    def array(self) -> Array:
        return np.asarray(self.loaded)


class _Entry(NamedTuple):
    """Where a variable is in the file."""

    start: int
    length: int
    matlab_class: int


class Version5File(Structure):
    """The variables of a file."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "", STRUCT, (1, 1))
        with path.open("rb") as file:
            self._header = file.read(_HEADER_BYTES)
        self._order = "<" if self._header.endswith(b"IM") else ">"
        try:
            self._entries = dict(self._scan())
        except struct.error:
            raise InputError(f"{path} is damaged. Copy or download it again.") from None
        self._loaded: dict[str, Any] = {}

    @property
    def fields(self) -> Sequence[str]:
        return [name for name in self._entries if name]

    @property
    def containers(self) -> Sequence[str]:
        wanted = _CELL_CLASS, _STRUCT_CLASS
        return [name for name in self.fields if self._entries[name].matlab_class in wanted]

    def field(self, name: str) -> Variable:
        entry = self._entries[name]
        if entry.matlab_class == _FUNCTION_CLASS:
            return LoadedVariable(self.path, name, "function", (1, 1), None, lambda: self._store)
        if name not in self._loaded:
            is_object = entry.matlab_class == _OBJECT_CLASS  # scipy does not find those by name
            self._loaded[name] = (
                self._load(self._bytes_of(entry)) if is_object else self._loadmat(self.path, [name])
            )
        return LoadedVariable.of(self.path, name, self._loaded[name], lambda: self._store)

    @cached_property
    def _store(self) -> Variable:
        """The variable without a name holds a file of its own, with a header of 8 bytes."""
        inner = self._load(self._bytes_of(self._entries[""])).tobytes()[8:]
        first = inner[: 8 + struct.unpack_from(f"{self._order}I", inner, 4)[0]]
        cells = self._load(first)["MCOS"].flat[0]
        return LoadedVariable.of(self.path, "", cells, lambda: self._store)

    def _bytes_of(self, entry: _Entry) -> bytes:
        with self.path.open("rb") as file:
            file.seek(entry.start)
            return file.read(entry.length)

    def _load(self, stored: bytes) -> Any:
        return self._loadmat(io.BytesIO(self._header + stored))

    def _loadmat(self, file: Path | io.BytesIO, names: list[str] | None = None) -> Any:
        """Return the last variable that scipy reads.

        Its default codec fails on text such as µV, and UTF-16 on a character that takes two codes.
        """
        for codec in ("utf-16-le" if self._order == "<" else "utf-16-be", "latin-1"):
            try:
                found = loadmat(file, appendmat=False, variable_names=names, uint16_codec=codec)
                return [*found.values()][-1]
            except TypeError as error:
                if "buffer is too small" not in str(error):
                    raise
        raise InputError(
            f"{self.path} has a text with rare characters, such as emoji, that cannot be read in "
            "this version of the format. Save it again with the option -v7.3."
        )

    def _scan(self) -> Iterator[tuple[str, _Entry]]:
        """Yield each variable's name and place, and refuse a file that is too large or short."""
        start, unpacked, end = _HEADER_BYTES, 0, self.path.stat().st_size
        with self.path.open("rb") as file:
            while file.seek(start) + 8 < end:
                head = file.read(4096)
                kind, length = struct.unpack_from(f"{self._order}II", head)
                if start + 8 + length > end:
                    raise InputError(f"{self.path} is cut short. Copy or download it again.")
                if kind == _COMPRESSED:
                    head = zlib.decompressobj().decompress(head[8:], 1024)
                unpacked += struct.unpack_from(f"{self._order}I", head, 4)[0]
                check_loadable(self.path, unpacked)
                flags, second, third = self._first_parts(head)
                matlab_class = struct.unpack_from(f"{self._order}I", flags)[0] & 0xFF
                name = second if matlab_class == _OBJECT_CLASS else third
                yield name.rstrip(b"\0").decode("latin-1"), _Entry(start, 8 + length, matlab_class)
                start += 8 + length

    def _first_parts(self, head: bytes) -> Iterator[bytes]:
        """Yield a variable's flags, shape and name. An object has no shape."""
        at = 8
        for _ in range(3):
            kind, length = struct.unpack_from(f"{self._order}II", head, at)
            if short := kind >> 16:  # up to four bytes are stored within the tag
                yield head[at + 4 : at + 4 + short]
                at += 8
            else:
                yield head[at + 8 : at + 8 + length]
                at += 8 + length + -length % 8
