"""Typed settings: read from TOML, overridden by `--set`, refused with a reason."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.text import read_text


class Settings(BaseModel):
    """A table of settings. The docstring under each field is its documentation."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False
    )


S = TypeVar("S", bound=Settings)
Tree = dict[str, Any]


def read_toml(path: Path) -> Tree:
    """A settings file as nested dictionaries."""
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error


def setting_names(model: type[Settings]) -> Iterator[str]:
    """The dotted name of every setting in a model and its tables."""
    for name, field in model.model_fields.items():
        kind = field.annotation
        if isinstance(kind, type) and issubclass(kind, Settings):
            yield from (f"{name}.{inner}" for inner in setting_names(kind))
        else:
            yield name


def parse_overrides(pairs: Sequence[str] | None, **models: type[Settings]) -> dict[str, Tree]:
    """Sort `key=value` pairs into one tree for each model.

    A key is a dotted name, such as `rig.display.refresh_hz` for the model passed as `rig`, or any
    tail of one that is unambiguous, such as `refresh_hz`.
    """
    names = [f"{root}.{name}" for root, model in models.items() for name in setting_names(model)]
    trees: dict[str, Tree] = {root: {} for root in models}
    for pair in pairs or ():
        key, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"--set needs key=value, but got '{pair}'.")
        root, *tables, leaf = _full_name(key.strip().lower(), names).split(".")
        node = trees[root]
        for table in tables:
            node = node.setdefault(table, {})
        node[leaf] = _parse_value(text.strip())
    return trees


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Tree:
    """`base` with `changes` laid over it, table by table."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result


def validate(model: type[S], tree: Mapping[str, Any], source: str) -> S:
    """Check a tree against a model. `source` names where it came from, for the message."""
    try:
        return model.model_validate(tree)
    except ValidationError as error:
        problems = " ".join(_explain(model, problem) for problem in error.errors())
        raise InputError(f"In {source}: {problems}") from None


def _full_name(key: str, names: Sequence[str]) -> str:
    exact = [name for name in names if key in (name, name.partition(".")[2])]
    matches = exact or [name for name in names if name.endswith(f".{key}")]
    if len(matches) > 1:
        raise InputError(f"'{key}' could mean {' or '.join(matches)}. Give the longer name.")
    if not matches:
        raise InputError(_unknown(key, names))
    return matches[0]


def _unknown(key: str, names: Sequence[str]) -> str:
    tails = {name.split(".", depth)[-1] for name in names for depth in range(name.count(".") + 1)}
    elsewhere = [name for name in names if name.endswith(f".{key.rpartition('.')[2]}")]
    hint = f" Did you mean '{elsewhere[0]}'?" if elsewhere else did_you_mean(key, sorted(tails))
    return f"There is no setting '{key}'.{hint}"


def _parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _explain(model: type[Settings], problem: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        names = list(setting_names(model))
        return _unknown(key, [*names, *(name.rpartition(".")[0] for name in names if "." in name)])
    reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if problem["type"] == "missing":
        return f"'{key}' is required."
    if isinstance(problem["input"], Mapping):
        return f"{key}: {reason}." if key else f"{reason}."
    return f"{key} = {problem['input']!r}: {reason}."
