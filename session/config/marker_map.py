"""The `[markers]` table of a design: how another program's markers describe its trials."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

import regex
from pydantic import Field, field_validator, model_validator

from sidelong.session.config.settings import Settings

Order = Literal["before", "during", "after"]

_LONGEST_PATTERN = 2000
_MOST_REPEATS = 100_000
"""A count, as in `a{100}`, is written out when a pattern is compiled."""


class MarkerMap(Settings):
    """For `listen`, and for `import` without a table. Patterns are regular expressions.

    They are searched in a marker's text, and then in each of its channels and JSON fields. A field
    reads as its path and value, such as `payload.freq=12`.
    """

    stream: str = ""
    """The name of the LSL stream that carries the markers."""
    channel: str = ""
    """In place of `stream`: the channel of the EEG that carries them as trigger codes."""
    start: str = ""
    """Found in a marker's text when the stimuli appear."""
    stop: str = ""
    """Found when they go. Without it, a trial lasts the design's `duration_s`."""
    target: str = ""
    """Its group is a stimulus's name. The marker may come before, in or after its trial."""
    order: Literal["auto"] | Order = "auto"
    """Whether a target or feature that is sent between two trials is sent before its own or after
    it. With during, it belongs to neither. With auto, the first and last markers decide."""
    names: dict[str, str] = Field(default_factory=dict)
    """For a group that is a code: the stimulus that it stands for, or none."""
    shift: str = ""
    """Found when attention is to move within a trial. Its group is the new target."""
    features: dict[str, str] = Field(default_factory=dict)
    """A pattern for each of the design's features. Its group is a number of degrees."""
    block_end: str = ""
    """Found when a block is over."""
    end: str = ""
    """Found when the session is over."""
    ignore: str = ""
    """Found in markers that fit no other pattern and need no warning."""
    record: tuple[str, ...] = ()
    """For `listen`: the names of further LSL streams to record."""

    @field_validator("start", "stop", "block_end", "end", "ignore")
    @classmethod
    def _pattern(cls, pattern: str) -> str:
        compiled(pattern)
        return pattern

    @field_validator("target", "shift")
    @classmethod
    def _pattern_with_group(cls, pattern: str) -> str:
        if pattern and not compiled(pattern).groups:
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


def compiled(pattern: str) -> Any:
    """A pattern whose searches take a time limit. Raises `ValueError` if it cannot be used."""
    if len(pattern) > _LONGEST_PATTERN:
        raise ValueError(f"a pattern may have up to {_LONGEST_PATTERN} characters")
    counts = re.findall(r"\{([0-9]+)", re.sub(r"\s", "", pattern))
    if math.prod(max(int(count), 1) for count in counts) > _MOST_REPEATS:
        raise ValueError("its counts in curly brackets are too large. Use + or *")
    try:
        return regex.compile(pattern, regex.MULTILINE)
    except (regex.error, RecursionError, OverflowError, KeyError) as error:
        raise ValueError(
            f"it is not a regular expression ({error}). Put a backslash before any of "
            "( ) [ ] { } * + ? . that stands for itself, and the whole in single quotes"
        ) from None


def leaves(tree: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The values in nested tables and lists, each with its dotted path."""
    if not isinstance(tree, Mapping | list):
        yield path, tree
        return
    for key, value in tree.items() if isinstance(tree, Mapping) else enumerate(tree):
        yield from leaves(value, f"{path}.{key}" if path else str(key))
