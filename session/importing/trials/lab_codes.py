"""A lab's codes in the cells of a trial table, and the `codes` settings that translate them."""

import re
from collections.abc import Mapping
from unicodedata import normalize

import pandas as pd

from sidelong.session.tables.psychopy import lone_value, without_numpy
from sidelong.session.tables.table import NO_NUMBER

ANY_CODE = "*"
Meanings = Mapping[str, str]
"""What each code of one column means, by its `comparable_code`."""


def comparable_code(text: str) -> str:
    """Return a code without its case, its list, and the decimals that a spreadsheet adds."""
    plain = lone_value(normalize("NFKC", text).strip()).rstrip(".").casefold()
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", plain)


def translated(texts: pd.Series, meanings: Meanings) -> pd.Series:
    """Replace the cells that have a meaning."""
    changes = {text: meanings.get(comparable_code(text), text) for text in set(texts)}
    return texts.map(changes).astype(object)


def plain_values(texts: pd.Series, *, is_answer: bool) -> pd.Series:
    """Drop NumPy's notation. Answers that are numbers also lose their lists, and None is empty."""
    plain = {text: without_numpy(text) for text in set(texts)}
    if is_answer and any(lone_value(text)[-1:].isdecimal() for text in plain):
        lone = {text: lone_value(text) for text in plain}
        plain = {text: "" if NO_NUMBER.fullmatch(value) else value for text, value in lone.items()}
    return texts.map(plain.get).astype(object)


def code_setting(column: str, text: str, meaning: str) -> str:
    """Return an example of a `codes` setting that can be typed as it is, in any shell."""
    column, code = re.sub(r"\W+", "_", column), re.sub(r"^(-?\d+)\.0+$", r"\1", lone_value(text))
    if re.fullmatch(r"[\w.+/-]{0,30}", code):
        return f"--set codes.{column}.{code}={meaning}"
    code = code if re.fullmatch(r"[\w.+/ *:()-]{1,30}", code) else "CODE"
    return f'--set "codes.{column}.{code}={meaning}"'
