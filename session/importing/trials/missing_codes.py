"""Numbers such as -1 and 999, which a lab may have written for a value that is missing.

Each is judged by its column's other values, and a warning says how it was read.
"""

from collections.abc import Collection
from enum import Enum, auto

import pandas as pd

from sidelong.session.errors import listed
from sidelong.session.importing.trials.lab_codes import code_setting

_NINES = [10**digits - 1 for digits in range(2, 8)]
_USUAL_CODES = (-1, -9, *_NINES, *(-nines for nines in _NINES))


class Quantity(Enum):
    """What a column of numbers holds, which decides the values that it can have."""

    ONSET = auto()
    TIME = auto()
    RESPONSE_TIME = auto()
    ANGLE = auto()
    REPORTED_ANGLE = auto()
    AMOUNT = auto()
    """A contrast, a frequency or a count."""


def find_missing(
    values: pd.Series, quantity: Quantity, settled: Collection[str], notes: list[str]
) -> pd.Series:
    """Select the cells that stand for no value. The `settled` codes are the user's to explain."""
    # E-Prime writes a response time of 0 where nothing was pressed.
    usual = (*_USUAL_CODES, 0) if quantity is Quantity.RESPONSE_TIME else _USUAL_CODES
    codes = [code for code in usual if str(code) not in settled and (values == code).any()]
    others, missing = values[~values.isin(codes)].dropna(), []
    for code in codes:
        rows = values.index[values == code]
        where = f"'{values.name}' is {code} in row{'s' * (len(rows) > 1)} {listed(rows, 6)}"
        if _is_missing(code, len(rows), others, quantity):
            missing.append(code)
            notes.append(
                f"{where}, unlike its other values. It was read as a code for a missing value. If "
                f"it is a true value, {code_setting(str(values.name), str(code), str(code))}."
            )
        elif _is_doubtful(code, len(rows), others, quantity):
            notes.append(
                f"{where}. It was read as a true value. If it is a code for a missing value, "
                f"{code_setting(str(values.name), str(code), '')} (with nothing after the sign)."
            )
    return values.isin(missing)


def _is_missing(code: int, count: int, others: pd.Series, quantity: Quantity) -> bool:
    if quantity is Quantity.ONSET:  # any time can be an onset, but not twice
        return bool((count > 1 and others.is_unique) or code < 0 <= others.min())
    if _is_frequent(count, others) and (others % 1 != 0).mean() > 0.8:
        return True
    match quantity:
        case Quantity.RESPONSE_TIME:
            return bool(code <= 0 or code > 3 * others.max())
        case Quantity.TIME:
            is_far = abs(code) >= 99 and abs(code) > 3 * others.abs().max()
            return bool(is_far or code < 0 <= others.min())
        case Quantity.AMOUNT:
            return not 0 <= code <= 100
        case _:  # beside only small angles, -1 is rather a tilt to the other side
            return bool(abs(code) > 360 or (code < 0 <= others.min() and others.max() > 9))


def _is_doubtful(code: int, count: int, others: pd.Series, quantity: Quantity) -> bool:
    """Return whether a number that could be a true value stands out enough for a warning."""
    if quantity is Quantity.ONSET:
        return False
    if code == -1 and quantity is Quantity.REPORTED_ANGLE:
        return True
    if others.empty:
        return code < 0 or quantity is Quantity.REPORTED_ANGLE
    is_signed = code < 0 or others.min() < 0
    only_whole_number = count > 1 and (others % 1 != 0).all()
    is_beyond = is_signed and not others.min() < code < others.max()
    return bool(is_beyond or only_whole_number or _is_frequent(count, others))


def _is_frequent(count: int, others: pd.Series) -> bool:
    """Return whether a number is far more frequent than any of many other values."""
    counts = others.value_counts()
    return bool(len(counts) > 3 and count > 2 * counts.max())
