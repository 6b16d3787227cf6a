"""MATLAB's tables, strings and categorical arrays, which scipy and h5py leave undecoded.

In place of such an object, a file has a short list of numbers that refers to a cell array at the
file's end. Its first cell indexes all objects, and the cells from the third on are their
properties. MathWorks does not document this; the mat-io project does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sidelong.session.arrays import Array
from sidelong.session.importing.readers.matlab.variables import (
    NUMBERS,
    STRUCT,
    Structure,
    Variable,
)

_REFERENCE = 0xDD000000
_MISSING_STRING = 2**64 - 1
_IN_A_CELL = 1
"""The type of a property whose value is in a cell, and not in the index itself."""


@dataclass
class MatlabTable(Structure):
    """A table, as a structure with a field for each column."""

    columns: dict[str, Variable]

    @property
    def fields(self) -> Sequence[str]:
        return list(self.columns)

    def field(self, name: str) -> Variable:
        found = self.columns[name]
        found.name = self.child_name(name)
        return found


def is_reference(values: Array) -> bool:
    """Whether these numbers refer to one object."""
    return values.dtype.str[1:] == "u4" and values.size == 6 and values.flat[0] == _REFERENCE


def decode(stand_in: Variable, reference: Array, store: Variable) -> Variable | Array:
    """Return the object as a table, as an array of texts, or else as `stand_in` with its class."""
    stand_in.kind, properties = _look_up(store, int(reference.flat[4]))
    if stand_in.kind == "table" and {"varnames", "data"} <= properties.keys():
        names, data = properties["varnames"].texts(), properties["data"]
        columns = {name: data.cell(index) for index, name in enumerate(names)}
        return MatlabTable(stand_in.path, stand_in.name, STRUCT, (1, 1), columns)
    if stand_in.kind == "categorical" and {"categoryNames", "codes"} <= properties.keys():
        categories = np.array(["", *properties["categoryNames"].values()], object)
        return np.asarray(categories[properties["codes"].array().astype(int)])
    if stand_in.kind == "string" and (packed := properties.get("any")) and packed.kind == NUMBERS:
        return _strings(packed.array().ravel().astype("<u8"))
    return stand_in


def _look_up(store: Variable, number: int) -> tuple[str, dict[str, Variable]]:
    """Return the class and the properties of the object with this number."""
    index = store.cell(0).array().astype(np.uint8).tobytes()
    starts = np.frombuffer(index, "<u4", 5, 8).tolist()
    names = ["", *index[40 : starts[0]].decode().split("\0")]
    classes, custom, objects, plain = (
        np.frombuffer(index[starts[n] : starts[n + 1]], "<u4").tolist() for n in range(4)
    )
    class_number, _, _, custom_number, plain_number, _ = objects[6 * number : 6 * number + 6]
    records, at = custom if custom_number else plain, 0
    for _ in range(custom_number or plain_number):
        at += 1 + 3 * records[at]  # a count, and three numbers for each property
        at += at % 2
    listed = np.reshape(records[at + 1 : at + 1 + 3 * records[at]], (-1, 3)).tolist()
    properties = {names[n]: store.cell(cell + 2) for n, kind, cell in listed if kind == _IN_A_CELL}
    return names[classes[4 * class_number + 1]], properties


def _strings(packed: Array) -> Array:
    """Unpack a version, the number of axes, the shape, each string's length, and UTF-16 text."""
    first = 2 + int(packed[1])
    shape = packed[2:first].tolist()
    last = first + int(np.prod(shape))
    ends = 2 * np.cumsum([0, *(n * (n != _MISSING_STRING) for n in packed[first:last].tolist())])
    text = packed[last:].tobytes()
    strings = [text[ends[n] : ends[n + 1]].decode("utf-16-le") for n in range(last - first)]
    return np.array(strings, object).reshape(shape, order="F")
