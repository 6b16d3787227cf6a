"""Typed settings: reading them from TOML files and `--set`, and explaining what is wrong."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError

from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.tables.text import decode, read_bytes


class Settings(BaseModel):
    """A table of settings, which cannot be changed and refuses unknown names.

    Subclass it with typed fields. The docstring under each field is that setting's documentation.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False
    )

    def updated(self, changes: Mapping[str, Any], source: str = "the settings") -> Self:
        """Return a copy with some settings changed, checked as a settings file is.

        Parameters
        ----------
        changes : mapping
            New values by name. A mapping for a table changes only the settings that it names, as
            in ``{"display": {"refresh_hz": 60}}``. A `Settings` object replaces the whole table.
        source : str
            Where the changes came from, for the error message.

        Returns
        -------
        Settings
            Of the same class. This object is not changed.
        """
        return validate(type(self), merged(self, changes), source)


S = TypeVar("S", bound=Settings)
Tree = dict[str, Any]
"""Settings as they are in a file: nested dictionaries that have not been checked."""
_NEVER_SHORT = ("protocol.practice.trials",)
"""`--set` needs these with their table. `trials` alone may be a task's own setting."""
_GIVE_WAY = (
    *("protocol.language", "protocol.practice.", "protocol.breaks.", "protocol.no_answer."),
    "rig.display.font",
)
"""Where a short name could mean one of these or a task's own setting, it means the task's."""


def setting_names(model: type[Settings]) -> list[str]:
    """Return the dotted name of every setting in a model and its tables."""
    return [name for name, _ in _setting_types(model)]


def _setting_types(kind: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the dotted name and the type of every setting in a table whose name is `path`."""
    if not _is_table(kind):
        yield path, kind
        return
    for name, field in kind.model_fields.items():
        yield from _setting_types(field.annotation, f"{path}.{name}" if path else name)


def _is_table(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Settings)


def _tails(name: str) -> list[str]:
    """Return `a.b.c`, `b.c` and `c` for the name `a.b.c`."""
    return [name.split(".", depth)[-1] for depth in range(name.count(".") + 1)]


def parse_overrides(pairs: str | Sequence[str] | None, **models: type[Settings]) -> dict[str, Tree]:
    """Sort `key=value` pairs into one tree for each model.

    A key is a dotted name, such as `rig.display.refresh_hz` for the model passed as `rig`, or any
    tail of one that is unambiguous, such as `refresh_hz`. An entry of a setting that is a
    dictionary follows its name, as in `columns.side`.
    """
    kinds = dict(each for root, model in models.items() for each in _setting_types(model, root))
    trees: dict[str, Tree] = {root: {} for root in models}
    for pair in [pairs] if isinstance(pairs, str) else pairs or ():
        key, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"--set needs key=value, but got '{pair}'.")
        path, kind = _locate(key.strip().lower(), kinds)
        change = _parse_value(text.strip(), kind)
        for name in reversed(path):
            change = {name: change}
        trees = merged(trees, change)
    return trees


def merged(base: Mapping[str, Any] | Settings, changes: Mapping[str, Any]) -> Tree:
    """Return `base` with `changes` applied. A table keeps the entries that are not changed."""
    if isinstance(base, Settings):  # leave out defaults, so that they do not count as stated
        base = {name: value for name, value in base if name in {*base.model_fields_set, *changes}}
    result, by_lower_case = dict(base), {str(key).lower(): key for key in base}
    for given, value in changes.items():
        key = given if given in base else by_lower_case.get(given, given)  # `--set` is lower case
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping | Settings)
        result[key] = merged(result[key], value) if both_tables else value
    return result


def validate(model: type[S], tree: Mapping[str, Any], source: str) -> S:
    """Check a tree against a model, and raise `InputError` with the first few problems.

    `source` says where the tree came from, for the message.
    """
    try:
        return model.model_validate(_tidied(model, tree))
    except ValidationError as error:
        problems = " ".join(_explain_problem(model, problem) for problem in error.errors()[:8])
        raise InputError(f"In {source}: {problems}") from None


def _tidied(kind: Any, value: Any) -> Any:
    """Correct what can only mean one thing: a choice's case, stray spaces, 53,1 for 53.1."""
    if _is_table(kind) and isinstance(value, Mapping):
        kinds = {name: field.annotation for name, field in kind.model_fields.items()}
        return {name: _tidied(kinds.get(name), item) for name, item in value.items()}
    if get_origin(kind) is dict and isinstance(value, Mapping):
        return {name: _tidied(get_args(kind)[1], item) for name, item in value.items()}
    if kind is str and type(value) in (int, float):
        return str(value)
    if kind == tuple[str, ...] and isinstance(value, str | int | list):
        items = value if isinstance(value, list) else filter(None, str(value).split(","))
        return [_tidied(str, item) for item in items]
    if not isinstance(value, str):
        return value
    text = value.strip(" \t\xa0")
    if get_origin(kind) is Literal:
        choices = {str(choice).casefold(): choice for choice in get_args(kind)}
        return choices.get(text.casefold().replace("μ", "u"), text)
    if float in (kind, *get_args(kind)) and re.fullmatch(r"-?(0,\d+|\d+,(\d\d?|\d{4,}))", text):
        return text.replace(",", ".")
    return text


def _locate(key: str, kinds: Mapping[str, Any]) -> tuple[list[str], Any]:
    """Return the path to the setting that a `--set` key names, and that setting's type."""
    for name in (name for name, kind in kinds.items() if get_origin(kind) is dict):
        for tail in (tail for tail in _tails(name) if key.startswith(f"{tail}.")):
            entry, inner = key.removeprefix(f"{tail}."), get_args(kinds[name])[1]
            if get_origin(inner) is dict:
                return [*name.split("."), *entry.split(".", 1)], get_args(inner)[1]
            if not _is_table(inner):
                return [*name.split("."), entry], inner
            entry, _, setting = entry.rpartition(".")
            if not entry or setting not in inner.model_fields:
                hint = did_you_mean(setting, inner.model_fields)
                raise InputError(f"There is no setting '{key}'.{hint}")
            return [*name.split("."), entry, setting], inner.model_fields[setting].annotation
    named = [name for name in kinds if key in _tails(name)]
    named = [name for name in named if not name.startswith(_GIVE_WAY)] or named
    exact = [name for name in named if key in _tails(name)[:2]]
    matches = exact or [name for name in named if name not in _NEVER_SHORT]
    if len(matches) > 1:
        raise InputError(f"'{key}' could mean {' or '.join(matches)}. Give the longer name.")
    if not matches:
        raise InputError(_unknown_setting(key, list(kinds)))
    return matches[0].split("."), kinds[matches[0]]


def _unknown_setting(key: str, names: Sequence[str]) -> str:
    tails = {tail for name in names for tail in _tails(name)}
    elsewhere = [name for name in names if name.endswith(f".{key.rpartition('.')[2]}")]
    hint = f" Did you mean '{elsewhere[0]}'?" if elsewhere else did_you_mean(key, sorted(tails))
    return f"There is no setting '{key}'.{hint}"


def _parse_value(text: str, kind: Any) -> Any:
    if kind is str and not text.startswith(("'", '"')):
        return text  # also 0x378 and true
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def _explain_problem(model: type[Settings], problem: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        table = model.model_fields.get(problem["loc"][0])
        if table and get_origin(table.annotation) is dict and len(problem["loc"]) == 3:
            own = _setting_types(get_args(table.annotation)[1], key.rpartition(".")[0])
            return _unknown_setting(key, [name for name, _ in own])
        names = setting_names(model)
        tables = [name.rpartition(".")[0] for name in names if "." in name]
        return _unknown_setting(key, names + tables)
    reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] == "missing":
        return f"'{key}' is required."
    if isinstance(problem["input"], Mapping):
        return f"{key}: {reason}." if key else f"{reason}."
    return f"{key} = {problem['input']!r:.80}: {reason}."


MAX_SETTINGS_BYTES = 1_000_000
_MAX_DEPTH = 16
_TOO_DEEP_KEY = re.compile(rf"[\s\[]*+(?:[^.=#\n]++\.){{{_MAX_DEPTH}}}[^=\]]*+(=|\]+\s*$)")
_MAX_REPAIRS = 200
_TABLES_OF_NAMES = re.compile(r"stimuli|features|design\.conditions\.[^.]+")
"""The keys in these tables are names that the user chose, so they keep their case."""

_TYPOGRAPHIC_SIGNS = str.maketrans({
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
    """Read a settings file as people type and save it, with its keys in lower case.

    The names of stimuli, features and a condition's levels keep their case.
    """
    text, guess, doubtful = decode(read_bytes(path, MAX_SETTINGS_BYTES), path)
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if doubtful and not line.partition("#")[0].isascii():
            raise InputError(
                f"{path}, line {number}: the file is not Unicode, so it is unclear whether this "
                f"reads {line.strip()[:80]!r} ({guess}). Save it as UTF-8."
            )
        if _TOO_DEEP_KEY.match(line[:4000]) or line.count(".") > 10_000:
            raise _too_deep(path)
    try:
        tree: dict[str, Any] = _with_lower_case_keys(_parse_and_repair(path, lines), path)
    except RecursionError:
        raise _too_deep(path) from None
    return tree


def _parse_and_repair(path: Path, lines: list[str]) -> dict[str, Any]:
    """Repair a line only if TOML refuses it, and only where it can mean one thing."""
    repairs = 0
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except ValueError as error:
            where = re.search(r" \(at line (\d+), column \d+\)", str(error))
            if where is None:
                raise InputError(f"{path} is not valid TOML: {error}.") from None
            line = lines[index := int(where[1]) - 1]
            lines[index] = line.translate(_TYPOGRAPHIC_SIGNS)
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


def _with_lower_case_keys(value: Any, path: Path, depth: int = 0, within: str = "") -> Any:
    if depth > _MAX_DEPTH:
        raise _too_deep(path)
    if isinstance(value, list):
        return [_with_lower_case_keys(item, path, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    table, seen = {}, set()
    for name, item in value.items():
        if (lower := name.strip().lower()) in seen:
            raise InputError(f"{path} gives '{lower}' twice, in different case. Remove one.")
        seen.add(lower)
        key = name.strip() if _TABLES_OF_NAMES.fullmatch(within) else lower
        dotted = f"{within}.{lower}" if depth else lower
        table[key] = _with_lower_case_keys(item, path, depth + 1, dotted)
    return table


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path} is nested deeper than the limit of {_MAX_DEPTH}.")
