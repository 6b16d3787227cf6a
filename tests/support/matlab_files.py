"""Writing MATLAB files as MATLAB does.

A dict is a structure, a list a row of cells, and `Records` an array of structures.
"""

import itertools

import h5py
import numpy as np
from scipy.io import savemat

VERSIONS = ("7", "7.3")
_CLASSES = {"float64": "double", "float32": "single", "bool": "logical"}


class Records(list):
    """An array of structures, as a list of dicts with the same keys."""


class Table(dict):
    """A table with columns of numbers or `Categorical`. Only version 7.3 is written."""


class Categorical(list):
    """A column of texts."""


def save(path, variables, version="7"):
    if version == "7":
        savemat(path, {k: _for_scipy(v) for k, v in variables.items()}, False, do_compression=True)
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        writer = _Hdf5Writer(file)
        for name, value in variables.items():
            writer.write(file, name, value)
        writer.write_objects()
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\0\2IM")
    return path


def _numbers(value):
    array = np.atleast_2d(value if isinstance(value, np.ndarray) else np.array(value, float))
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def _for_scipy(value):
    if isinstance(value, dict):
        return {name: _for_scipy(one) for name, one in value.items()}
    if not isinstance(value, list):
        return (
            value
            if isinstance(value, str)
            else np.empty((0, 0))
            if value is None
            else _numbers(value)
        )
    is_records = isinstance(value, Records)
    array = np.empty(
        (1, len(value)), [(name, object) for name in value[0]] if is_records else object
    )
    for index, one in enumerate(map(_for_scipy, value)):
        array[0, index] = tuple(one.values()) if is_records else one
    return array


class _Hdf5Writer:
    def __init__(self, file):
        self.file, self.numbers = file, itertools.count()
        self.objects = []

    def write(self, group, name, value):
        if isinstance(value, Records) and len(value) == 1:
            value = value[0]
        if isinstance(value, Table | Categorical):
            node, kind = (
                self._dataset(group, name, self._object(value).T),
                type(value).__name__.lower(),
            )
            node.attrs["MATLAB_object_decode"] = 3
        elif isinstance(value, Records):
            node, kind = group.create_group(name), "struct"
            for field in value[0]:
                self._references(node, field, [one[field] for one in value])
        elif isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, one in value.items():
                self.write(node, field, one)
        elif value is None or (isinstance(value, str | list) and not value):
            node = group.create_dataset(name, data=np.zeros(2, np.uint64))
            node.attrs["MATLAB_empty"], kind = np.uint8(1), "char" if value == "" else "double"
        elif isinstance(value, list):
            node, kind = self._references(group, name, value), "cell"
        elif isinstance(value, str):
            codes = np.frombuffer(value.encode("utf-16-le"), "<u2")
            node, kind = self._dataset(group, name, codes[None]), "char"
        else:
            array = _numbers(value)
            node = self._dataset(group, name, array.astype("u1") if array.dtype == bool else array)
            kind = _CLASSES.get(array.dtype.name, array.dtype.name)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    def _dataset(self, group, name, array):
        """Large arrays are compressed in chunks that span MATLAB's first axis."""
        if array.size < 1000:
            return group.create_dataset(name, data=array.T)
        first = min(len(array), 8192)
        chunks = (first, min(array.shape[1], 8192 // first), *[1] * (array.ndim - 2))
        return group.create_dataset(name, data=array.T, chunks=chunks[::-1], compression=3)

    def _references(self, group, name, values):
        home = self.file.require_group("#refs#")
        found = [[self.write(home, str(next(self.numbers)), one).ref] for one in values]
        return group.create_dataset(name, data=found, dtype=h5py.ref_dtype)

    def _object(self, value):
        """Keep an object's properties for `write_objects`, and return the reference to it."""
        if isinstance(value, Table):
            data = [
                self._object(one).T if isinstance(one, Categorical) else np.reshape(one, (-1, 1))
                for one in value.values()
            ]
            self.objects.append((1, {"data": data, "varnames": list(value)}))
        else:
            names, codes = np.unique(value, return_inverse=True)
            codes = (codes[:, None] + 1).astype("u1")
            self.objects.append((2, {"categoryNames": names.tolist(), "codes": codes}))
        return np.array([[0xDD000000, 2, 1, 1, len(self.objects), self.objects[-1][0]]], "u4")

    def write_objects(self):
        if not self.objects:
            return
        names = ["table", "categorical", "data", "varnames", "categoryNames", "codes"]
        cells, objects, records = [], [0] * 6, [0, 0]
        for number, (kind, properties) in enumerate(self.objects, 1):
            objects += [kind, 0, 0, 0, number, number]
            records.append(2)
            for name, value in properties.items():
                records += [names.index(name) + 1, 1, len(cells)]
                cells.append(value)
            records.append(0)
        classes = [0, 0, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0]
        parts = ["\0".join(names).encode().ljust(56, b"\0")]
        parts += [
            np.array(one, "<u4").tobytes() for one in (classes, [], objects, records, [], [], [])
        ]
        head = np.array([4, len(names), *(40 + np.cumsum([len(one) for one in parts]))], "<u4")
        index = np.frombuffer(head.tobytes() + b"".join(parts), "u1")[:, None]
        self._references(self.file.create_group("#subsystem#"), "MCOS", [index, None, *cells])
