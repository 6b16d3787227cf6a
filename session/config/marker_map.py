"""The `[markers]` table of a design: how another program's markers describe its trials."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

import regex
from pydantic import Field, field_validator, model_validator

from sidelong.session.config.settings import Settings

LabelOrder = Literal["before", "during", "after"]

_MAX_PATTERN_CHARS = 2000
_MAX_REPEATS = 100_000
"""A count, as in `a{100}`, is written out when a pattern is compiled."""


class MarkerMap(Settings):
    """How the markers of a lab's own script describe its trials.

    `listen` reads it, and so does `import` without a trial table. Patterns are regular expressions.
    They are searched in a marker's text, and then in each of its channels and JSON fields. A field
    is read as its path and value, such as `payload.freq=12`.
    """

    stream: str = ""
    """The name of the LSL stream that carries the markers."""
    channel: str = ""
    """Instead of `stream`: the channel of the EEG that carries the markers as trigger codes."""
    start: str = ""
    """The pattern of the marker that is sent when the stimuli appear."""
    stop: str = ""
    """The pattern of the marker that is sent when the stimuli disappear. Without it, a trial lasts
    the design's `duration_s`."""
    target: str = ""
    """The pattern of the marker that names the target. Its group, in brackets, is a stimulus's
    name, `none`, or a code in `names`. The marker may come before, during or after its trial."""
    order: Literal["auto"] | LabelOrder = "auto"
    """Whether the script sends a target or feature `before` its trial, `during` it or `after` it.
    With `during`, one that is sent between two trials belongs to neither. With `auto`, the first
    and last markers decide."""
    names: dict[str, str] = Field(default_factory=dict)
    """For targets that are sent as codes: the stimulus that each code stands for, or `none`."""
    shift: str = ""
    """The pattern of the marker that tells attention to move within a trial. Its group is the new
    target, and `target` then names the first one. Of several shifts, only the time after the last
    is used."""
    features: dict[str, str] = Field(default_factory=dict)
    """A pattern for each of the design's features. Its group is the feature's value in degrees."""
    block_end: str = ""
    """The pattern of the marker that is sent when a block is over."""
    end: str = ""
    """The pattern of the marker that is sent when the session is over."""
    ignore: str = ""
    """The pattern of markers that fit no other pattern and need no warning."""
    record: tuple[str, ...] = ()
    """For `listen`: the names of further LSL streams to record. They are stored, but not
    analysed."""

    @field_validator("start", "stop", "block_end", "end", "ignore")
    @classmethod
    def _pattern(cls, pattern: str) -> str:
        compile_pattern(pattern)
        return pattern

    @field_validator("target", "shift")
    @classmethod
    def _pattern_with_group(cls, pattern: str) -> str:
        if pattern and not compile_pattern(pattern).groups:
            raise ValueError('put brackets around the part to be read, as in "^was/(.+)"')
        return pattern

    @field_validator("features")
    @classmethod
    def _patterns_with_groups(cls, patterns: dict[str, str]) -> dict[str, str]:
        return {name: cls._pattern_with_group(text) for name, text in patterns.items() if text}

    @field_validator("names", mode="before")
    @classmethod
    def _codes_with_points(cls, names: Any) -> Any:
        """TOML reads the key 8.57 as the key 57 in a table called 8."""
        return dict(leaves(names)) if isinstance(names, Mapping) else names

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.stream and self.channel:
            raise ValueError("give stream or channel, not both")
        return self


def compile_pattern(pattern: str) -> Any:
    """Compile a pattern so that its searches can have a time limit, or raise `ValueError`."""
    if len(pattern) > _MAX_PATTERN_CHARS:
        raise ValueError(f"a pattern may have up to {_MAX_PATTERN_CHARS} characters")
    counts = re.findall(r"\{([0-9]+)", re.sub(r"\s", "", pattern))
    if math.prod(max(int(count), 1) for count in counts) > _MAX_REPEATS:
        raise ValueError("its counts in curly brackets are too large. Use + or *")
    try:
        return regex.compile(pattern, regex.MULTILINE)
    except (regex.error, RecursionError, OverflowError, KeyError) as error:
        raise ValueError(
            f"it is not a regular expression ({error}). Put a backslash before any of "
            "( ) [ ] { } * + ? . that stands for itself, and the whole in single quotes"
        ) from None


def leaves(tree: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value in nested tables and lists, with its dotted path."""
    if not isinstance(tree, Mapping | list):
        yield path, tree
        return
    for key, value in tree.items() if isinstance(tree, Mapping) else enumerate(tree):
        yield from leaves(value, f"{path}.{key}" if path else str(key))
