"""The result of one check, and the printed table of all results."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from rich.console import Console
from rich.table import Table
from rich.text import Text

from sidelong.session.errors import SidelongError

_STYLES = {"pass": "green", "warn": "yellow", "fail": "bold red"}


@dataclass(frozen=True)
class Check:
    """The result of one check. A session may start after a warning, but not after a failure."""

    name: str
    status: Literal["pass", "warn", "fail"]
    detail: str
    remedy: str = ""
    measured: Mapping[str, float] = field(default_factory=dict)
    """What the check measured, to be stored in the rig's `[display]` table."""

    @classmethod
    def from_error(cls, name: str, error: SidelongError) -> "Check":
        """A failed check. The error's first sentence is the cause, and the rest is the remedy."""
        cause, _, remedy = str(error).partition(". ")
        return cls(name, "fail", f"{cause}." if remedy else cause, remedy)


def print_checks(checks: Sequence[Check]) -> None:
    """Print the results, with the remedy under each check that did not pass."""
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column(no_wrap=True)
    table.add_column(no_wrap=True, style="bold")
    table.add_column(overflow="fold")
    for check in checks:
        words = Text(check.detail)  # labels and paths are text, never markup
        if check.remedy:
            words.append(f"\n{check.remedy}", "cyan")
        table.add_row(Text(check.status, _STYLES[check.status]), check.name, words)
    counts = Counter(check.status for check in checks)
    console = Console(highlight=False)
    console.print(table)
    console.print(f"{counts['pass']} passed, {counts['warn']} warned, {counts['fail']} failed.")


def join_names(names: Iterable[str], most: int = 12) -> str:
    """Join names with commas, and only count those after the first `most`."""
    every = list(names)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + more
