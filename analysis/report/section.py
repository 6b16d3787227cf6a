"""One step's section of the report. Everything in it is plain text, which the page escapes."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sidelong.session.arrays import Array

Draw = Callable[[Figure], None]


class Measure(NamedTuple):
    """A row of `measures.tsv`, without its participant."""

    measure: str
    condition: str
    value: float
    unit: str


class Caution(NamedTuple):
    """A row of `cautions.tsv`. Without a participant, it concerns the analysis as a whole."""

    participant: str | None
    code: str
    text: str


@dataclass(frozen=True)
class Paragraph:
    """A paragraph of text. One that is a `caution` is highlighted."""

    text: str
    caution: bool = False


@dataclass(frozen=True)
class ReportTable:
    """A table of text. A `folded` one is hidden until it is clicked."""

    caption: str
    header: Sequence[str]
    rows: list[Sequence[str]]
    folded: bool = False


@dataclass(frozen=True)
class ReportFigure:
    """A figure that is drawn only if a report is written."""

    name: str
    caption: str
    size_in: tuple[float, float]
    draw: Draw


@dataclass(frozen=True)
class DrawnFigure:
    """A figure that has been drawn as a small bitmap. It is in the page, and gets no file."""

    caption: str
    size_in: tuple[float, float]
    webp: bytes


COMPARISON = ("", "These data", "Published")
FAULT = "This step failed because of a fault in its code"


@dataclass
class Section:
    """One step's part of the report, in the order in which it is filled."""

    name: str
    title: str
    blocks: list[Paragraph | ReportTable | ReportFigure | DrawnFigure] = field(default_factory=list)
    measures: list[Measure] = field(default_factory=list)
    arrays: dict[str, Array] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Tables that are too long for the page. Each is written as `tables/NAME.tsv`."""
    method: list[str] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    main_results: list[tuple[str, str]] = field(default_factory=list)
    parts: list["Section"] = field(default_factory=list)
    """Sections that are folded into the end of this one."""

    def text(self, text: str) -> None:
        """Add a paragraph."""
        self.blocks.append(Paragraph(text))

    def caution(self, text: str, code: str = "", participant: str | None = None) -> None:
        """Add a highlighted paragraph that the reader must not miss.

        With a `code`, such as `eye_movements`, it is also a row of `cautions.tsv` and opens the
        report. It concerns the whole analysis, unless it names a `participant`.
        """
        self.blocks.append(Paragraph(f"{participant}: {text}" if participant else text, True))
        if code:
            self.cautions.append(Caution(participant, code, text))

    def main_result(self, what: str, value: str) -> None:
        """Add a row to the summary that opens the report."""
        self.main_results.append((what, value))

    def table(
        self,
        caption: str,
        header: Sequence[str],
        rows: Iterable[Sequence[object]],
        folded: bool = False,
    ) -> None:
        """Add a table, unless it has no rows."""
        cells: list[Sequence[str]] = [[as_text(cell) for cell in row] for row in rows]
        if cells:
            self.blocks.append(ReportTable(caption, header, cells, folded))

    def compare(self, what: str, ours: object, published: str = "") -> None:
        """Add a row that sets a result beside the paper's. Consecutive calls make one table."""
        last = self.blocks[-1] if self.blocks else None
        if not isinstance(last, ReportTable) or last.header != COMPARISON:
            self.blocks.append(last := ReportTable("", COMPARISON, []))
        last.rows.append((what, as_text(ours), published or "not reported"))

    def figure(
        self, name: str, caption: str, size_in: tuple[float, float] = (9.0, 3.2)
    ) -> Callable[[Draw], None]:
        """Add a figure, by decorating a function that draws it on a matplotlib `Figure`."""
        return lambda draw: self.blocks.append(ReportFigure(name, caption, size_in, draw))

    def measure(self, name: str, condition: str, value: float | np.number, unit: str = "") -> None:
        """Add a measure of the group, in place of the participants' mean. NaN leaves no row."""
        self.measures.append(Measure(name, condition, float(value), unit))

    def keep(self, **arrays: object) -> None:
        """Add arrays to `arrays/group.npz`."""
        self.arrays |= {name: np.asarray(value) for name, value in arrays.items()}

    def methods(self, sentences: str) -> None:
        """Add sentences to the report's methods paragraph."""
        self.method.append(sentences)


def as_text(value: object) -> str:
    """A table cell: a number has three significant digits, and a missing value is a dash."""
    if isinstance(value, float | np.floating):
        if not math.isfinite(number := float(value)):
            return "–"
        return (f"{number:,.0f}" if abs(number) >= 999.5 else f"{number:.3g}").replace("-", "−")
    return "–" if value is None else str(value)


def listed(names: Sequence[str], most: int = 8) -> str:
    """Names as `a, b and c`. Of more than `most`, only the first three and a count of the rest."""
    *first, last = names if len(names) <= most else (*names[:3], f"{len(names) - 3} more")
    return f"{', '.join(first)} and {last}" if first else last


def counted(names: Sequence[str]) -> str:
    """Stimuli's names with their number, such as `3 stimuli: a, b and c`."""
    return f"{len(names)} {'stimuli' if len(names) > 1 else 'stimulus'}: {listed(names)}"


def range_text(values: Collection[float]) -> str:
    """A range such as `2 to 4`, or one number if both ends are written the same."""
    return " to ".join(dict.fromkeys(as_text(float(end(values))) for end in (min, max)))


def span_ms(window_s: tuple[float, float]) -> str:
    """A window in words, such as `−500 to −250 ms`."""
    return f"{window_s[0] * 1000:g} to {window_s[1] * 1000:g} ms".replace("-", "−")


def fault_text(error: Exception) -> str:
    """What the report says in place of a result when a step raises an unexpected error."""
    return f"{FAULT} ({type(error).__name__}: {error})."
