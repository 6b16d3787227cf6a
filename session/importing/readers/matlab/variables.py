"""A MATLAB variable, which looks the same whichever version of the file format stored it.

Shapes are MATLAB's own: the axes are in its order, and none of length 1 is dropped.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError, did_you_mean, listed

NUMBERS, TEXT, CELL, STRUCT = "numbers", "text", "cell", "struct"
CHECK_SETTINGS = "Say which variable is which with the settings of [matlab]."
Scalar = float | str | None
_STEP = re.compile(r"\.?([^.(){}]+)|[({](\d{1,9})[)}]")
_MAX_LISTED = 60
_MAX_DEPTH = 4


@dataclass
class Variable(ABC):
    """A variable or a part of one. A whole file is a structure without a name."""

    path: Path
    name: str
    """As one would type it in MATLAB, such as `data(2).trial{1}`."""
    kind: str
    """`NUMBERS`, `TEXT`, `CELL`, `STRUCT`, or the name of a class that cannot be read."""
    shape: tuple[int, ...]

    @property
    @abstractmethod
    def fields(self) -> Sequence[str]:
        """The names of a structure's fields, or of a table's columns."""

    @abstractmethod
    def field(self, name: str) -> "Variable":
        """Return one of `fields`. That of an array of structures is a cell array."""

    @abstractmethod
    def cell(self, index: int) -> "Variable":
        """Return the contents of a cell, counting from 0 in MATLAB's order."""

    @abstractmethod
    def array(self) -> Array:
        """Return numbers in their shape, or the rows of a text."""

    @property
    def containers(self) -> Sequence[str]:
        """The fields that may be structures or cell arrays, as far as is known without reading."""
        return self.fields

    def slices(self, axis: int, step: int) -> Iterator[Array]:
        """Yield numbers in parts that are at most `step` long on one axis."""
        yield from split(self.array(), axis, step)

    @property
    def size(self) -> int:
        """The number of elements."""
        return math.prod(self.shape)

    @property
    def is_vector(self) -> bool:
        """Whether this is one row or one column."""
        return self.size == max(self.shape)

    @property
    def has_values(self) -> bool:
        """Whether this holds numbers, text or cells."""
        return self.kind in (NUMBERS, TEXT, CELL)

    def __str__(self) -> str:
        if not (self.has_values or self.kind == STRUCT):  # an object's shape is not known
            return f"{self.name} ({self.kind})"
        return f"{self.name} ({'×'.join(map(str, self.shape))} {self.kind})"

    def child_name(self, field: str) -> str:
        """Return the full name of a field."""
        return f"{self.name}.{field}" if self.name else field

    def element(self, index: int) -> "Variable":
        """Return one element of a cell array or of an array of structures, counting from 0."""
        if self.kind == CELL:
            return self.cell(index)
        if self.size == 1:
            return self
        return _Element(self.path, f"{self.name}({index + 1})", STRUCT, (1, 1), self, index)

    def find(self, *names: str) -> "Variable | None":
        """Return the first of these parts that exists and is not empty."""
        found = (self._follow(name) for name in names)
        return next((one for one in found if one and one.size), None)

    def named(self, name: str, setting: str) -> "Variable":
        """Return the part that a setting names, or raise `InputError`."""
        if found := self._follow(name):
            return found
        hint = did_you_mean(name, [one.name for one in self._contents()])
        raise InputError(
            f"matlab.{setting} names '{name}', which {self.path} lacks.{hint} {self.listing()}"
        )

    def numbers(self) -> Floats:
        """Return all numbers as one row."""
        if self.kind != NUMBERS:
            raise InputError(f"In {self.path}, {self} should hold numbers. {CHECK_SETTINGS}")
        return self.array().astype(float).ravel("F")

    def values(self) -> list[Scalar]:
        """Return each number, each row of text, or the `value` of each cell."""
        if self.kind == CELL:
            return [self.cell(index).value() for index in range(self.size)]
        if self.kind == TEXT:
            return [str(row).strip("\0 ") for row in self.array().ravel()]
        return [*self.numbers().tolist()] if self.kind == NUMBERS else []

    def texts(self) -> list[str]:
        """Return the `values` as texts."""
        return [*map(text_of, self.values())]

    def value(self) -> Scalar:
        """Return the one number or text that this holds, or else None."""
        values = self.values() if self.size == 1 or self.kind == TEXT else []
        is_missing = len(values) != 1 or values[0] != values[0] or values[0] == ""
        return None if is_missing else values[0]

    def value_of(self, *names: str) -> Scalar:
        """Return the `value` of the first of these parts that exists."""
        return found.value() if (found := self.find(*names)) else None

    def texts_of(self, name: str) -> list[str]:
        """Return the `values` of a part as texts, or none if it does not exist."""
        return found.texts() if (found := self.find(name)) else []

    def listing(self) -> str:
        """List the largest variables with their shapes, for a message."""
        largest = sorted(self._contents(), key=lambda one: -one.size)
        return f"Its variables: {listed(largest, _MAX_LISTED, 120) or 'none'}."

    def _contents(self, depth: int = 0) -> list["Variable"]:
        """Return all parts. The first element stands for the others of its array."""
        if self.kind not in (CELL, STRUCT) or not self.size or depth == _MAX_DEPTH:
            return [self]
        first = self.element(0)
        if self.kind == CELL:
            return [self] if first.kind == TEXT else [self, *first._contents(depth + 1)]
        parts = (one for name in self.fields for one in first.field(name)._contents(depth + 1))
        return [self] * (self.size > 1) + list(islice(parts, 10 * _MAX_LISTED))

    def _follow(self, name: str) -> "Variable | None":
        found, steps = self, list(_STEP.finditer(name))
        if not steps or "".join(step[0] for step in steps) != name:
            return None
        for field, number in (step.groups() for step in steps):
            if field in found.fields:
                found = found.field(field)
            elif number and found.kind in (CELL, STRUCT) and 1 <= int(number) <= found.size:
                found = found.element(int(number) - 1)
            else:
                return None
        return found


@dataclass
class Structure(Variable):
    """A single structure whose fields are found elsewhere. It has no cells and no numbers."""

    def cell(self, index: int) -> Variable:
        raise TypeError(f"{self} has no cells")

    def array(self) -> Array:
        raise TypeError(f"{self} has no numbers")


@dataclass
class _Element(Structure):
    """One element of an array of structures."""

    whole: Variable
    index: int

    @property
    def fields(self) -> Sequence[str]:
        return self.whole.fields

    def field(self, name: str) -> Variable:
        found = self.whole.field(name).cell(self.index)
        found.name = self.child_name(name)
        return found


def split(values: Array, axis: int, step: int) -> list[Array]:
    """Cut an array into views that are at most `step` long on one axis."""
    return np.split(values, range(step, values.shape[axis], step), axis)


def text_of(value: Scalar) -> str:
    """Write a value as a name. The number 4.0 is `4`."""
    return f"{value:.12g}" if isinstance(value, float) else value or ""
