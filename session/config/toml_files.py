"""Settings files as people type and save them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from sidelong.session.errors import InputError
from sidelong.session.tables.text import decode, read_bytes

MAX_SETTINGS_BYTES = 1_000_000
_MAX_DEPTH = 16
_MAX_REPAIRS = 200
_NAMED = re.compile(r"stimuli|features|design\.conditions\.[^.]+")
"""The keys in these tables are a design's own names, and keep their case."""

_TYPESET = str.maketrans({
    **dict.fromkeys("“”„«»", '"'),
    **dict.fromkeys("‘’‚", "'"),
    **dict.fromkeys("\xa0\u202f\u3000", " "),
    **dict.fromkeys("−–", "-"),
    "\u200b": None,
})  # fmt: skip
_END = r"(?=\s*(#.*)?$)"
_REPAIRS = (
    (r"^\s*;", "#"),
    (rf"(?i)=\s*true{_END}", "= true"),
    (rf"(?i)=\s*false{_END}", "= false"),
    (rf"=\s*(-?(?:0(?=,)|\d+(?!\d|,\d{{3}}\b))),(\d+){_END}", r"= \1.\2"),  # but not 1,200
    (rf"=\s*(-?)\.(\d+){_END}", r"= \g<1>0.\2"),
    (rf";{_END}", ""),
    (r"(?i)^\s*\[\s*(stimuli|features)\s*\.\s*(\w[\w +-]*?)\s*\]", r'[\1."\2"]'),
    (rf"(?i)\bcode\s*=\s*(0\d+){_END}", r'code = "\1"'),
)


def read_toml(path: Path) -> dict[str, Any]:
    """A settings file as nested dictionaries, with its keys in lower case, except `_NAMED`."""
    text, guess, doubtful = decode(read_bytes(path, MAX_SETTINGS_BYTES), path)
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if doubtful and not line.partition("#")[0].isascii():
            raise InputError(
                f"{path}, line {number}: the file is not Unicode, so it is unclear whether this "
                f"reads {line.strip()[:80]!r} ({guess}). Save it as UTF-8."
            )
        if re.match(
            rf"[\s\[]*+(?:[^.=#\n]++\.){{{_MAX_DEPTH}}}[^=\]]*+(=|\]+\s*$)", line[:4000]
        ) or (line.count(".") > 10_000):
            raise _too_deep(path)
    try:
        tree: dict[str, Any] = _lowered(_parse(path, lines), path)
    except RecursionError:
        raise _too_deep(path) from None
    return tree


def _parse(path: Path, lines: list[str]) -> dict[str, Any]:
    """Only a line that TOML refuses is touched, and only where it can mean one thing."""
    repairs = 0
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except ValueError as error:
            where = re.search(r" \(at line (\d+), column \d+\)", str(error))
            if where is None:
                raise InputError(f"{path} is not valid TOML: {error}.") from None
            line = lines[index := int(where[1]) - 1]
            lines[index] = line.translate(_TYPESET)
            for pattern, replacement in _REPAIRS if len(line) < 1000 else ():
                lines[index] = re.sub(pattern, replacement, lines[index], count=1)
            if lines[index] == line or (repairs := repairs + 1) > _MAX_REPAIRS:
                reason = str(error).removesuffix(where[0])
                raise InputError(
                    f"{path}, line {index + 1}: {line.strip()[:80]!r} is not valid TOML "
                    f"({reason}). {_remedy(line, reason)}"
                ) from None


def _remedy(line: str, reason: str) -> str:
    if "overwrite" in reason or "twice" in reason:
        return "It is given twice: remove one."
    if "\\" in line:
        return "Put text with backslashes in single quotes."
    if "=" not in line:
        return "Write name = value, or begin a comment with #."
    if re.search(r"=\s*-?\d", line):
        return "Write a number with a decimal point, and without a unit or a thousands mark."
    return 'Put text in quotes, as in name = "text", and lists in [square, brackets].'


def _lowered(value: Any, path: Path, depth: int = 0, within: str = "") -> Any:
    if depth > _MAX_DEPTH:
        raise _too_deep(path)
    if isinstance(value, list):
        return [_lowered(item, path, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    table, seen = {}, set()
    for name, item in value.items():
        if (lower := name.strip().lower()) in seen:
            raise InputError(f"{path} gives '{lower}' twice, in different case. Remove one.")
        seen.add(lower)
        inner = _lowered(item, path, depth + 1, f"{within}.{lower}" if depth else lower)
        table[name.strip() if _NAMED.fullmatch(within) else lower] = inner
    return table


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path} is nested deeper than the limit of {_MAX_DEPTH}.")
