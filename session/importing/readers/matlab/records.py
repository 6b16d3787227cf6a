"""A list of events or channels, in any of the three forms that programs give it."""

from collections.abc import Sequence

from sidelong.session.importing.readers.matlab.variables import CELL, Scalar, Variable


class MatlabRecords:
    """An array of structures, a cell array of structures, or one structure of vectors.

    MATLAB's toolboxes write the first, and scipy makes the others of lists and dicts. `key` is a
    field with one value in each record, which tells a structure of vectors from a single record.
    """

    def __init__(self, variable: Variable, key: str) -> None:
        self._variable, self.count = variable, variable.size
        self._cells = [*map(variable.cell, range(variable.size))] if variable.kind == CELL else []
        if variable.size == 1 and (keys := variable.find(key)):
            self.count = len(keys.values())

    @property
    def fields(self) -> Sequence[str]:
        """The names of the fields that any record has."""
        structures = self._cells or [self._variable]
        return list(dict.fromkeys(name for one in structures for name in one.fields))

    def column(self, name: str) -> list[Scalar]:
        """Return a field's one number or text in each record, or else None."""
        if self._cells:
            return [cell.value_of(name) for cell in self._cells]
        if name not in self._variable.fields:
            return [None] * self.count
        field = self._variable.field(name)
        values = field.values() if self.count > 1 else [field.value()]
        return values if len(values) == self.count else [None] * self.count
