"""What one marker of a lab's script means, according to a design's `[markers]` table."""

import json
import math
import re
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sidelong.session.config.marker_map import compile_pattern, leaves
from sidelong.session.design import NONE, Design, column_key
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.messages import without_decimal_point

MAX_MARKER_CHARS = 20_000
"""The number of a marker's characters that are searched."""

_LIMIT_S, _SLOW_S, _STRICT_LIMIT_S = 0.2, 0.02, 0.001
_SLOW_SEARCHES = 5
"""After this many slow searches a pattern gets the strict limit, so that reading keeps up."""
_CACHE_SIZE = 1000


@dataclass(frozen=True, slots=True)
class MarkerProblem:
    """A warning for the operator about the markers."""

    text: str


@dataclass
class ParsedMarker:
    """Everything that the patterns found in one marker, which may mean several things."""

    found: set[str] = field(default_factory=set)
    """The names of the settings whose patterns matched, such as `start`."""
    values: dict[str, str | float | None] = field(default_factory=dict)
    """The values under `target`, `shift` or a feature's name. None if one cannot be read."""
    problems: dict[str, str] = field(default_factory=dict)
    """Warnings for the operator, each under a kind that its repeats share."""


def quoted(text: str) -> str:
    """Quote a marker's text for a message: short, on one line, without control characters."""
    return repr(text[:80] + "…" * (len(text) > 80))


class MarkerReader:
    """Reads markers by a design's patterns. Raises `InputError` if those cannot find trials."""

    def __init__(self, design: Design) -> None:
        markers, self._design = design.markers, design
        if not markers.start:
            raise InputError(
                "The design does not say which marker starts a trial. Add a table [markers] with "
                'a pattern such as start = "^go$".'
            )
        if not (markers.stop or design.duration_s):
            raise InputError(
                "The design does not say when a trial ends. Add a pattern such as "
                'stop = "^stop$" to [markers], or duration_s at the top of the file.'
            )
        self._names = {_code(code): self._stimulus(name) for code, name in markers.names.items()}
        own = ("start", "stop", "shift", "target", "block_end", "end", "ignore")
        self._patterns = {
            name: compile_pattern(text) for name in own if (text := getattr(markers, name))
        }
        self._features = {f"features.{name}": self._feature(name) for name in markers.features}
        for name, text in markers.features.items():
            self._patterns[f"features.{name}"] = compile_pattern(text)
        self._slow = dict.fromkeys(self._patterns, 0)
        self._cache: dict[str, ParsedMarker] = {}
        self.columns = ("target",) * bool(markers.target) + tuple(self._features.values())
        """The columns of the trial table that markers fill, whenever the markers are sent."""

    def read(self, text: str) -> ParsedMarker:
        """Return what a marker means, in limited time whatever the text and the patterns are."""
        if (text := text[: MAX_MARKER_CHARS + 1]) not in self._cache:
            if len(self._cache) >= _CACHE_SIZE:
                self._cache.clear()
            self._cache[text] = self._read(text)
        return self._cache[text]

    def _read(self, text: str) -> ParsedMarker:
        parsed = ParsedMarker()
        if len(text) > MAX_MARKER_CHARS:
            parsed.problems["long marker"] = (
                f"Only the first {MAX_MARKER_CHARS:,} characters of {quoted(text)} are read."
            )
        text = text[:MAX_MARKER_CHARS].strip(" \r\n\0")
        texts = tuple(dict.fromkeys((text, _parts(text))))
        for name in self._patterns:
            if name == "target" and "shift" in parsed.found:
                continue
            try:
                if match := self._search(name, texts):
                    parsed.found.add(name)
                    self._read_group(name, next(filter(None, match.groups()), ""), parsed)
            except TimeoutError:
                parsed.problems[f"slow {name}"] = (
                    f"markers.{name} takes too long on {quoted(text)}, and counts as not found "
                    "there. Simplify the pattern: avoid a repeat within a repeat."
                )
        if {"start", "stop"} <= parsed.found:
            parsed.problems["start and stop"] = (
                f"{quoted(text)} fits both markers.start and markers.stop. It stops a trial if one "
                "is running, and else starts one. Make the patterns differ."
            )
        if text.strip() and not parsed.found:
            kind = text if len(text) < 8 else re.sub(r"[0-9]+(\.[0-9]+)?", "0", text)
            parsed.problems[f"unmatched {kind[:80]}"] = (
                f"The marker {quoted(text)} fits no pattern of [markers]."
            )
        return parsed

    def _search(self, name: str, texts: Iterable[str]) -> Any:
        limit_s = _LIMIT_S if self._slow[name] < _SLOW_SEARCHES else _STRICT_LIMIT_S
        began = time.thread_time()
        try:
            matches = (self._patterns[name].search(text, timeout=limit_s) for text in texts)
            return next(filter(None, matches), None)
        finally:
            self._slow[name] += time.thread_time() - began > _SLOW_S

    def _read_group(self, name: str, group: str, parsed: ParsedMarker) -> None:
        if name in ("target", "shift"):
            parsed.values[name] = self._names.get(_code(group)) or self._design.named(group)
            if parsed.values[name] is None:
                parsed.problems[f"unknown {group[:80]}"] = (
                    f"The target {quoted(group)} is unknown, so its trial has no label."
                    f"{did_you_mean(group[:80], self._design.names)} Add it to the stimuli or to "
                    "[markers.names]."
                )
        elif feature := self._features.get(name):
            parsed.values[feature] = _number(group)
            if parsed.values[feature] is None:
                parsed.problems[f"not a number {feature}"] = (
                    f"The {feature} {quoted(group)} is not a number. Check markers.{name}."
                )

    def _stimulus(self, name: str) -> str:
        if found := self._design.named(name):
            return found
        hint = did_you_mean(name, (*self._design.names, NONE))
        raise InputError(f"[markers.names] has {quoted(name)}, which is not a stimulus.{hint}")

    def _feature(self, name: str) -> str:
        for feature in self._design.features:
            if column_key(feature) == column_key(name):
                return feature
        raise InputError(
            f"[markers.features] has {quoted(name)}, which the design lacks. Add a table "
            f"[features.{name}] with its period_deg."
        )


def _parts(text: str) -> str:
    """Return a line for each of a marker's channels, or for each field of a JSON channel."""
    lines = []
    for channel in text.split("\t"):
        try:
            fields = [*leaves(json.loads(channel))] if channel.startswith(("{", "[")) else []
        except (ValueError, RecursionError):
            fields = []
        for path, value in fields:
            shown = value if isinstance(value, str) else json.dumps(value)
            lines.append(f"{path[-200:]}={without_decimal_point(shown)}")
        if not fields and channel.strip():
            lines.append(without_decimal_point(channel.strip()))
    return "\n".join(lines)[:MAX_MARKER_CHARS]


def _number(text: str) -> float | None:
    try:
        return value if math.isfinite(value := float(text)) else None
    except ValueError:
        return None


def _code(text: str) -> str | float:
    """Return a code in the form for comparing it: 12, 12.0 and 012 are one, and case is ignored."""
    return text.strip().lower() if (value := _number(text)) is None else value
