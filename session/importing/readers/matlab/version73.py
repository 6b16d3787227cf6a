"""Files of MATLAB 7.3, which are HDF5 with the axes reversed. Only what is used is read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sidelong.session.arrays import Array
from sidelong.session.importing.readers.matlab.objects import decode, is_reference
from sidelong.session.importing.readers.matlab.variables import (
    CELL,
    NUMBERS,
    STRUCT,
    TEXT,
    Variable,
    split,
)
from sidelong.session.importing.readers.matlab.version5 import LoadedVariable
from sidelong.session.importing.recording import check_loadable

_MAX_HELD_VALUES = 100_000_000
"""So many samples are held at a time, as 400 MB of float32."""
_MAX_UNMARKED_TEXT = 100_000


@dataclass
class StoredVariable(Variable):
    """A variable in an open HDF5 file."""

    node: Any

    @classmethod
    def of(cls, path: Path, name: str, node: Any) -> Variable:
        """Wrap a group or a dataset, or decode the object that it refers to."""
        if isinstance(node, h5py.Group):
            kind = "sparse" if "MATLAB_sparse" in node.attrs else STRUCT
            return cls(path, name, kind, _shape_of_group(node), node)

        def store() -> Variable:
            return cls.of(path, "", node.file["#subsystem#/MCOS"])

        if "MATLAB_empty" in node.attrs:
            return LoadedVariable.of(path, name, np.empty((0, 0)), store)
        if h5py.check_string_dtype(node.dtype) and not _is_elsewhere(node):
            # h5py's own text, which MATLAB does not write
            check_loadable(path, node.nbytes)
            texts = np.array(node.asstr("utf-8", "replace")[()], str)
            return LoadedVariable.of(path, name, texts.ravel(), store)
        plain = cls(path, name, _kind_of_dataset(node), _shape_of_dataset(node), node)
        if plain.kind == NUMBERS and plain.size == 6 and is_reference(reference := plain.array()):
            found = decode(plain, reference, store())
            return (
                found
                if isinstance(found, Variable)
                else LoadedVariable.of(path, name, found, store)
            )
        return plain

    @cached_property
    def fields(self) -> Sequence[str]:
        names = self.node if self.kind == STRUCT else ()
        return [name for name in names if not name.startswith("#") and _is_within(self.node, name)]

    def field(self, name: str) -> Variable:
        return self.of(self.path, self.child_name(name), self.node[name])

    def cell(self, index: int) -> Variable:
        node = self._file[self._references[index]]
        return self.of(self.path, f"{self.name}{{{index + 1}}}", node)

    def array(self) -> Array:
        check_loadable(self.path, self.node.nbytes)
        values: Array = np.asarray(self.node[()]).T.reshape(self.shape)
        if self.kind != TEXT:
            return values
        rows = values.astype("<u2").reshape(len(values), -1)
        return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])

    def slices(self, axis: int, step: int) -> Iterator[Array]:
        """HDF5 unpacks a whole chunk to read any of it, and MATLAB's chunks may span all trials."""
        length, stored_axis = self.shape[axis], self.node.ndim - 1 - axis
        if length <= step:
            yield self.array()
            return
        chunk = self.node.chunks[stored_axis] if self.node.chunks else length
        held = max(step, min(chunk, _MAX_HELD_VALUES // (self.size // length)))
        for start in range(0, length, held):
            part = (*[slice(None)] * stored_axis, slice(start, start + held))
            # Copies let go of one part before the next is read.
            yield from map(np.copy, split(self.node.astype(np.float32)[part].T, axis, step))

    @cached_property
    def _file(self) -> Any:
        return self.node.file

    @cached_property
    def _references(self) -> Array:
        return self.array().ravel("F")


def _kind_of_dataset(node: Any) -> str:
    if _is_elsewhere(node):
        return "link to another file"
    if node.dtype.kind == "O":
        return CELL
    if node.dtype.kind not in "biuf":
        return "complex"
    return TEXT if _is_text(node) else NUMBERS


def _is_text(node: Any) -> bool:
    """MATLAB stores text as uint16 of the class char. Without a class, the values must show it."""
    if "MATLAB_class" in node.attrs:
        return node.attrs["MATLAB_class"] in (b"char", "char")
    if node.dtype != np.uint16 or not 1 < node.size <= _MAX_UNMARKED_TEXT:
        return False
    text = "".join(map(chr, node[()].ravel())).replace("\0", " ")
    return text.isascii() and text.isprintable() and any(map(str.isalpha, text))


def _shape_of_group(group: Any) -> tuple[int, ...]:
    """In an array of structures, all fields are arrays of references, of one shape and no class."""
    shapes = set()
    for member in (group[name] for name in group if _is_within(group, name)):
        is_references = isinstance(member, h5py.Dataset) and h5py.check_ref_dtype(member.dtype)
        if not is_references or "MATLAB_class" in member.attrs:
            return (1, 1)
        shapes.add(_shape_of_dataset(member))
    return shapes.pop() if len(shapes) == 1 else (1, 1)


def _shape_of_dataset(node: Any) -> tuple[int, ...]:
    return (*node.shape[::-1], 1, 1)[: max(2, node.ndim)]


def _is_elsewhere(node: Any) -> bool:
    """Whether a dataset's values are in another file."""
    return bool(node.is_virtual or node.external)


def _is_within(group: Any, name: str) -> bool:
    """Whether a member is no link, which could lead to another file."""
    return isinstance(group.get(name, getlink=True), h5py.HardLink)
