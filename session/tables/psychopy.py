"""What PsychoPy's data files hold that other tables do not.

PsychoPy writes each value as Python prints it. `ExperimentHandler` ends every cell with the
delimiter, and quotes a cell that holds a comma or a line break, but does not double the quotation
marks inside it. `TrialHandler` quotes nothing.
"""

import heapq
import re
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from pathlib import Path

from sidelong.session.errors import InputError
from sidelong.session.tables.sheet import NumberedRow

_NUMPY_SCALAR = re.compile(r"\b(?:np|numpy)\.(?:\w+\(('[^']*'|[^()]*)\)|(True|False)_)")
_NUMPY_ARRAY = re.compile(r"\barray\(([^()]*?)(?:,\s*dtype=[^()]*)?\)")
_PRINTED_ARRAY = re.compile(r"\[\s*-?\d[\d\s.e+-]*\]")
_BARE_POINT = re.compile(r"(?<=\d)\.(?!\d)")
_ENCLOSED = re.compile(r"""\[(.*)\]|\((.*),\)|'([^']*)'|"([^"]*)\"""")
_MAX_NESTING = 4
_MAX_VALUE_CHARS = 200


def without_numpy(text: str) -> str:
    """Write NumPy's values as plain ones: `[np.float64(1.5)]` and `array([1.5])` are `[1.5]`."""
    if "(" in text or "_" in text:
        text = _NUMPY_ARRAY.sub(r"\1", _NUMPY_SCALAR.sub(r"\1\2", text))
    if _PRINTED_ARRAY.fullmatch(text):  # it has spaces for commas, and 2. for 2.0
        return f"[{', '.join(_BARE_POINT.sub('.0', text[1:-1]).split())}]"
    return text


def lone_value(text: str) -> str:
    """Return the one value in a cell such as `['left']` or `(1.5,)`, or else the cell as it is."""
    if len(text) > _MAX_VALUE_CHARS:
        return text
    value = without_numpy(text)
    for _ in range(_MAX_NESTING):
        if enclosed := _ENCLOSED.fullmatch(value):
            value = enclosed[enclosed.lastindex or 0].strip()
    # Pavlovia writes two values as [1,5], which must not be taken for a decimal comma.
    return text if "," in value else value


def is_wide_text(header: Sequence[str]) -> bool:
    """Return whether this header, with any empty last cell, is as PsychoPy itself wrote it."""
    if {"TrialNumber", "ran", "order"} <= set(header):
        return True
    return any(name.endswith((".thisN", "thisRow.t")) for name in header) and not header[-1]


def cell_with_rows(cells: Sequence[str], width: int) -> bool:
    """Return whether a line of a cell would complete its row, and the next begin another.

    That is what a stray quotation mark leaves. A comma before a space is taken for prose.
    """
    for column, cell in enumerate(cells):
        for first, second in pairwise(cell.split("\n")) if "\n" in cell else ():
            for mark in ",(?! )", ";(?! )", "\t":
                rest, start = (len(re.findall(mark, line)) for line in (first, second))
                if rest >= width - 1 - column and rest + start >= max(width - 1, 1):
                    return True
    return False


_MAX_STEPS = 20_000
_MAX_CELL_CHARS = 1_000_000
_MAX_ENDS = 20
"""How many of the places at which a cell could end are tried."""


def split_unescaped(
    text: str, start: int, delimiter: str, width: int
) -> tuple[list[str], int] | None:
    """Return the cells of the row that begins at `start` and its end, as PsychoPy wrote them.

    Of all ways to split it into `width` cells, this is the one that leaves the fewest quotation
    marks and unpaired brackets inside cells. The result is None if there is none, or a tie.
    """
    queue: list[tuple[int, int, list[str]]] = [(0, start, [])]
    best: tuple[int, list[str], int] | None = None
    for _ in range(_MAX_STEPS):
        if not queue or (best and queue[0][0] > best[0]):
            return best and best[1:]
        strays, position, cells = heapq.heappop(queue)
        if len(cells) == width:
            if best:
                return None
            best = strays, cells, position
            continue
        for cell, end in _possible_cells(text, position, delimiter):
            row, ends_line = [*cells, cell], not text.startswith(delimiter, end)
            if ends_line == (len(row) == width) and not (
                "\n" in cell and cell_with_rows([*[""] * len(cells), cell], width)
            ):
                more = cell.count('"') + unpaired_brackets(cell)
                heapq.heappush(queue, (strays + more, end + 1, row))
    return None


def _possible_cells(text: str, start: int, delimiter: str) -> Iterator[tuple[str, int]]:
    """Yield each cell that may begin at `start`, with the position after it."""
    mark = re.escape(delimiter)
    boundary = rf"(?![^{mark}\n])"
    if values := re.compile(rf'"([\[(][^"]*[\])])"{boundary}').match(text, start):
        yield values[1], values.end()
        return
    plain_end = next(re.compile(boundary).finditer(text, start)).end()
    yield text[start:plain_end], plain_end
    opening, last = text[start : start + 1], start + _MAX_CELL_CHARS
    if opening == '"':
        # A quotation mark beside a delimiter opens or closes a cell, except in prose: "a", "b".
        inside = rf'(?:(?!"{mark}(?! )|{mark}"[^{mark}\n]).)*+'
        limit = next(re.compile(inside, re.DOTALL).finditer(text, start + 1, last)).end() + 2
        ends = re.compile(rf'"{boundary}').finditer(text, start + 1, limit)
        for end in (found.end() for found in islice(ends, _MAX_ENDS)):
            if text[end : end + 1] in (delimiter, "\n") and {*",\n", delimiter} & {
                *text[start:end]
            }:
                yield text[start + 1 : end - 1], end
    elif closing := {"[": "]", "(": ")", "{": "}"}.get(opening):
        ends = re.compile(re.escape(closing) + boundary).finditer(text, start + 1, last)
        for end in (found.end() for found in islice(ends, _MAX_ENDS)):
            if not unpaired_brackets(text[start:end]):
                if end > plain_end:
                    yield text[start:end], end
                return


def unpaired_brackets(cell: str) -> int:
    """Count the brackets that a cell opens or closes only."""
    return sum(abs(cell.count(left) - cell.count(right)) for left, right in ("[]", "()", "{}"))


def rows_in_trial_order(
    path: Path, header: Sequence[str], body: list[NumberedRow]
) -> list[NumberedRow]:
    """Return a table's rows, and refuse PsychoPy's summary unless each of its rows is one trial.

    A summary has a row for each condition, in the order of the conditions file, and then a footer.
    """
    has_order = {"n", "order"} <= set(header)
    if not (has_order or "thisN_raw" in header) or not any(n.endswith("_raw") for n in header):
        return body
    footer = next((at for at, (_, cells) in enumerate(body) if cells == ["extraInfo"]), len(body))
    if has_order:
        once = {
            int(float(cells[-1])): (number, cells)
            for number, cells in body[:footer]
            if len(cells) == len(header)
            and cells[header.index("n")] in ("1", "1.0")
            and re.fullmatch(r"\d{1,9}(\.0)?", cells[-1])
        }
        if len(once) == footer and header[-1] == "order":
            return [once[order] for order in sorted(once)]
    raise InputError(
        f"{path} is PsychoPy's summary of a loop, with a row for each condition and not for each "
        "trial. Give the trial-by-trial CSV file that PsychoPy saved with it (saveAsWideText)."
    )
