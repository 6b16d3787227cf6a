"""Turns a trained model, which is a tree of frozen dataclasses, into named arrays and back.

The type of each field says how it is stored:

- An array, a number, a bool or a tuple is one array, under the field's name.
- A dataclass adds its own fields, with no prefix unless `StoredAs` gives one.
- A union is whichever of its classes has all of its arrays there. None stores nothing.
- A `Mapping` stores each item under its name, which stands for `{}` in `StoredAs`.

The keys are part of the file format. To rename a field, keep its key with `StoredAs`.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, is_dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from sidelong.session.arrays import Array

_T = TypeVar("_T")


@dataclass(frozen=True)
class StoredAs:
    """In `Annotated`: the key of a field's array, or the prefix of a dataclass's keys."""

    key: str
    classes: Mapping[str, type] | None = None
    """For a mapping whose items differ in class: the class that goes with each name."""


def to_arrays(model: object) -> dict[str, Array]:
    """The arrays of a dataclass, by their keys."""
    pairs = list(_write(model, ""))
    if len(arrays := dict(pairs)) < len(pairs):
        raise TypeError(f"Two fields in {type(model).__name__} are stored under the same key.")
    return arrays


def from_arrays(cls: type[_T], arrays: Mapping[str, Array]) -> _T:
    """The inverse of `to_arrays`. Raises `ValueError` if an array is missing or left over."""
    try:
        model: _T = _read(cls, "", arrays)
    except KeyError:
        raise ValueError("some of its arrays are missing") from None
    if unused := sorted(arrays.keys() - to_arrays(model).keys()):
        raise ValueError(f"these arrays belong to no complete part: {', '.join(unused)}")
    return model


def _fields(cls: type) -> Iterator[tuple[str, Any, StoredAs]]:
    """Each field's name, type and place in the file."""
    for name, hint in get_type_hints(cls, include_extras=True).items():
        if get_origin(hint) is Annotated:
            bare, stored = get_args(hint)
            yield name, bare, stored
        else:
            nested = any(map(is_dataclass, (hint, *get_args(hint))))
            yield name, hint, StoredAs("" if nested else name)


def _write(value: Any, key: str) -> Iterator[tuple[str, Array]]:
    if is_dataclass(value):
        for name, _, stored in _fields(type(value)):
            yield from _write(getattr(value, name), key + stored.key)
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from _write(item, key.format(name))
    elif value is not None:
        yield key, np.asarray(value)


def _read(hint: Any, key: str, arrays: Mapping[str, Array], classes: Any = None) -> Any:
    """Raises `KeyError` if an array that this type needs is not there."""
    origin, arguments = get_origin(hint), get_args(hint)
    if isinstance(hint, type) and is_dataclass(hint):
        fields = {name: _read(t, key + at.key, arrays, at.classes) for name, t, at in _fields(hint)}
        return hint(**fields)
    if origin in (Union, UnionType):
        for option in arguments:
            with suppress(KeyError):
                return None if option is NoneType else _read(option, key, arrays)
        raise KeyError(key)
    if origin is Mapping:
        before, _, after = key.partition("{}")
        names = dict.fromkeys(each.removeprefix(before).partition(after)[0] for each in arrays)
        items = {}
        for name in names:
            with suppress(KeyError):  # most keys belong to other fields
                item_type = classes[name] if classes else arguments[1]
                items[name] = _read(item_type, before + name + after, arrays)
        return items
    if origin is tuple:
        return tuple(arrays[key].tolist())
    return hint(arrays[key]) if hint in (float, bool) else arrays[key]
