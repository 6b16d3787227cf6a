"""Electrodes' impedances, as people type them and as recording programs save them."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from sidelong.session.errors import InputError
from sidelong.session.storage.channels import standard_label
from sidelong.session.tables.table import comparable_name, read_sheet
from sidelong.session.tables.text import decode, read_bytes

Impedances = dict[str, float | None]
"""kΩ by electrode. None is a measurement without a number: out of range, or disconnected.

An electrode that was not measured is left out. The ground and reference are `Gnd` and `Ref`.
"""

_MAX_FILE_BYTES = 1_000_000
_MAX_LINE_CHARACTERS = 20_000
_DOUBTFUL_KOHM = 1000
"""From this size on, a number without a unit may well be in Ω."""
_TO_KOHM = {"": Decimal("0.001"), "k": Decimal(1), "m": Decimal(1000)}

_OHM = r"(?:k(?:ilo)?|m(?:ega?)?)?[ -]?(?:ohms?|Ω)"
_UNIT = rf"(?:{_OHM}|[km])(?!\w)"
_NUMBER = r"(?:\d+(?:[ '’]\d{3}(?= ?(?:ohm|Ω)))*(?:[.,]\d+)*|\.\d+)(?:e[+-]?\d{1,2})?"
_TOO_HIGH = (
    rf"(?:out of range|disconnected|not connected|too high|inf|∞)!?|> ?{_NUMBER} ?(?:{_UNIT})?"
)
_NOT_MEASURED = r"\?+|#?n/?a|nan|none|null|[-–—]+(?=[\s,;]|$)"
_VALUE = rf"(?:(?P<high>{_TOO_HIGH})|{_NOT_MEASURED}|(?P<number>{_NUMBER}) ?(?P<unit>{_UNIT})?)"
_ONE_VALUE = re.compile(rf"(?:{_VALUE})?", re.IGNORECASE)
_ENTRY = re.compile(
    rf'"?(?P<name>\d+(?!,\d)|[^\W\d][\w+./-]*?)"?(?P<mark> ?[:=,;|] ?| (?:[-–] )?)'
    rf'"?{_VALUE}"?(?:\.?$|(?P<after>[ ,;|]+))',
    re.IGNORECASE,
)
_LONE_ENTRY = re.compile(rf"(?P<name>[^\W\d][\w +./-]*?) ?[:\t]\s*{_VALUE}", re.IGNORECASE)
"""Alone on its line and before a colon or tab, a name may have spaces: `CP 6: 5`."""
_ROW_NUMBER = re.compile(
    rf"^(?:[-*•]|\d+[.):]?)[\s,;]+(?=[^\W\d])(?!{_TOO_HIGH}|{_UNIT}|nan?\b|n/a)", re.I
)
_ELECTRODE = re.compile(r"(?i)\W*((fp|[a-z]{1,3})(z|\d+h?)|gnd|ground|ref|\w*eog\w*|\d+\s)(\b|$)")
_TITLE = re.compile(r"(?i)\W*(participant|subject|proband|vp|session|sitzung|date|datum|time)\b")
_IMPEDANCE = r"imped[ae]n(?:ces?|z(?:en)?)"
_HEADING = re.compile(rf"(?i)\W*{_IMPEDANCE} ?\[{_OHM}\] at ")
"""BrainVision Recorder's line above its table: `Impedance [kOhm] at 16:05:12 :`."""
_VALUE_HEADER = re.compile(
    rf"(?i).*{_IMPEDANCE}.*|(?:imp|z|value|wert)?[\W_]*(?:in )?(?:{_OHM})?\W*"
)
_NAME_HEADERS = (
    "name",
    "label",
    "electrode",
    "elektrode",
    "site",
    "channel",
    "kanal",
    "chan",
    "ch",
)
_SPECIAL_NAMES = {"gnd": "Gnd", "ground": "Gnd", "ref": "Ref", "reference": "Ref"}
_EXAMPLE = "Give each electrode's name and then its impedance, as in 'Fp1 5, Fp2 7.5 kΩ'."

_Line = tuple[int, str]


@dataclass(frozen=True)
class _TypedImpedance:
    """One electrode's entry. `value` matches `_VALUE`, and `unit` is that of its heading."""

    line: int
    name: str
    value: re.Match[str]
    unit: str


def parse_impedances(text: str) -> Impedances:
    """Read impedances that were typed or pasted. Numbers without a unit are in kΩ.

    >>> parse_impedances("FP1 5, Fp2 7,5 kΩ; gnd: out of range")
    {'Fp1': 5.0, 'Fp2': 7.5, 'Gnd': None}
    """
    return _of_lines(list(enumerate(text.splitlines(), 1)), "Impedances")


def read_impedances(path: Path) -> Impedances:
    """Read a BrainVision header, a BIDS electrodes.tsv, a CSV or xlsx table, or a text file.

    Of a header with several measurements, the last is taken.
    """
    data = read_bytes(path, _MAX_FILE_BYTES)
    if data.startswith((b"PK", b"\xd0\xcf")):
        sheet = read_sheet(path, lambda cells: sum(bool(_ELECTRODE.match(c)) for c in cells[:2]))
        lines = [(number, "\t".join(cells)) for number, cells in sheet.rows]
    else:
        lines = list(enumerate(decode(data, path).text.split("\n"), 1))
    if not (impedances := _of_lines(lines, str(path))):
        raise InputError(f"{path} holds no measured impedances. Choose another file, or type them.")
    return impedances


def format_impedances(impedances: Mapping[str, float | None]) -> str:
    """Return text that `parse_impedances` reads back unchanged."""
    entries = []
    for name, kohm in impedances.items():
        value = "out of range" if kohm is None else repr(float(kohm)).removesuffix(".0")
        unit = " kΩ" if kohm and kohm >= _DOUBTFUL_KOHM else ""
        entries.append(f"{name}{':' * (' ' in name)} {value}{unit}")
    return ("\n" if any(" " in name for name in impedances) else ", ").join(entries)


def _of_lines(lines: Sequence[_Line], source: str) -> Impedances:
    if any(len(text) > _MAX_LINE_CHARACTERS for _, text in lines):
        raise InputError(f"{source}: a line is too long to be impedances. {_EXAMPLE}")
    tidy = [(n, re.sub(" +", " ", unicodedata.normalize("NFKC", text))) for n, text in lines]
    tidy = _last_measurement([(n, text) for n, text in tidy if text.strip(' \t,;"')])
    entries = list(_of_table(tidy, source) or _of_two_rows(tidy) or _of_text(tidy, source))
    impedances: Impedances = {}
    for entry in entries:
        if entry.value["number"] or entry.value["high"]:
            name = _SPECIAL_NAMES.get(entry.name.casefold()) or standard_label(entry.name)
            kohm = None if entry.value["high"] else _kohm(entry, entries, source)
            if impedances.setdefault(name, kohm) != kohm:
                raise InputError(f"{source}, line {entry.line}: {name} has two values. Keep one.")
    return impedances


def _last_measurement(lines: list[_Line]) -> list[_Line]:
    """Cut a BrainVision header down to its last table of impedances. Other text is kept."""
    headings = [index for index, (_, text) in enumerate(lines) if _HEADING.match(text)]
    if not headings:
        return [] if lines and re.search("(?i)vision.*header file", lines[0][1]) else lines
    table = lines[headings[-1] :]
    if len(table) > 1 and ":" in table[1][1]:
        ends = (n for n, (_, text) in enumerate(table) if n and not re.match("[^:]{1,30}:", text))
        return table[: next(ends, None)]
    return table


def _of_table(lines: Sequence[_Line], source: str) -> list[_TypedImpedance]:
    """Read the rows below a header that names the columns. The result is empty if there is none."""
    for at, (_, header) in enumerate(lines):
        for delimiter in "\t;,| ":
            names = _cells(re.sub(r" (?=[(\[]|in )|(?<=\bin) ", "_", header), delimiter)
            if columns := _columns([name.replace("_", " ") for name in names]):
                titles = " ".join(text for _, text in lines[:at])
                unit = _unit_in(names[columns[1]]) or _unit_in(titles)
                unit = unit or "kΩ" * (
                    {"x", "y", "z"} <= {*map(str.lower, names)}
                )  # as BIDS prescribes
                rows = [
                    (n, _cells(text, delimiter)) for n, text in lines[at + 1 :] if text != header
                ]
                if delimiter == " " and any(len(cells) < len(names) for _, cells in rows):
                    continue  # the columns' names have spaces in them
                return list(_of_rows(rows, len(names), *columns, unit, source))
    return []


def _cells(text: str, delimiter: str) -> list[str]:
    text = text.strip() if delimiter == " " else text
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def _columns(header: Sequence[str]) -> tuple[int, int] | None:
    """Return the columns of the names and of the values, if this row is a header."""
    keys = [comparable_name(text).removesuffix("s") for text in header]
    names = [i for word in _NAME_HEADERS for i, key in enumerate(keys) if key.endswith(word)]
    values = [i for i, text in enumerate(header) if keys[i] and _VALUE_HEADER.fullmatch(text)]
    values = [i for i in values if i not in names and not (keys[i] == "z" and "y" in keys)]
    if not (names and values) or any(_ELECTRODE.match(text) for text in header):
        return None
    return names[0], values[0] if len(values) == 1 else -1


def _of_rows(
    rows: Sequence[tuple[int, list[str]]], width: int, name: int, value: int, unit: str, source: str
) -> Iterator[_TypedImpedance]:
    if value < 0:
        raise InputError(f"{source}: several columns could be the impedances. Keep one of them.")
    for number, cells in rows:
        if cells[0].startswith("#"):
            continue
        cells = cells + [""] * (width - len(cells))
        # With spaces between the columns, "Out of Range!" and "5 kΩ" fill several.
        text = " ".join(cells[value:]) if value == width - 1 else cells[value]
        named = cells[name].isprintable() and '"' not in cells[name] and bool(cells[name])
        if not (found := _ONE_VALUE.fullmatch(text)) or (text and not named):
            raise _unreadable(source, number, " ".join(cells))
        yield _TypedImpedance(number, cells[name], found, unit)


def _of_two_rows(lines: Sequence[_Line]) -> list[_TypedImpedance]:
    """Read a row of names above a row of values. The result is empty for any other text."""
    for delimiter in "\t;, " * (len(lines) >= 2):
        names, texts = (_cells(text, delimiter) for _, text in lines[-2:])
        values = [found for text in texts if (found := _ONE_VALUE.fullmatch(text))]
        named = all(_ELECTRODE.match(name) for name in names[:2]) and len(names) > 1
        if named and len(names) == len(texts) == len(values):
            unit = _unit_in(" ".join(text for _, text in lines[:-2]))
            if not any(_ELECTRODE.match(text) for _, text in lines[:-2]):
                pairs = zip(names, values, strict=True)
                return [_TypedImpedance(lines[-1][0], name, value, unit) for name, value in pairs]
    return []


def _of_text(lines: Sequence[_Line], source: str) -> Iterator[_TypedImpedance]:
    """Read pairs of a name and a value. Above the first, other lines are titles."""
    unit, begun = "", False
    for number, line in lines:
        text = line.strip()
        if label := re.match(rf"(?i)(?:{_IMPEDANCE}|(?:in )?{_OHM})[^:\d]*:", text):
            unit, text = _unit_in(label[0]) or unit, text[label.end() :].strip()
        pairs = None if _TITLE.match(text) else _pairs(_ROW_NUMBER.sub("", text))
        if pairs is not None:
            begun = begun or bool(pairs)
            yield from (_TypedImpedance(number, pair["name"], pair, unit) for pair in pairs)
        elif text.startswith(("#", ";")) or not (begun or _ELECTRODE.match(text)):
            unit = _unit_in(text) or unit
        else:
            raise _unreadable(source, number, text)
    if lines and not begun:
        raise _unreadable(source, *lines[-1])


def _pairs(text: str) -> list[re.Match[str]] | None:
    """Split a line into its entries, or return None if it holds anything else."""
    lone = _LONE_ENTRY.fullmatch(text)
    text, pairs, at = " ".join(text.split()), [], 0
    while at < len(text) and (pair := _ENTRY.match(text, at)):
        if "," in pair["mark"] and re.search(r',[^"]*\d,\d', pair[0]):
            return None  # Fp1,7,5 could be 7.5, or two columns
        pairs.append(pair)
        at = pair.end()
    numbered = any(pair["name"].isdecimal() for pair in pairs)
    if numbered and {pair["mark"] for pair in pairs} & {pair["after"] for pair in pairs}:
        return None  # 5 7 9 11 could be two numbered channels, or four values
    return pairs if at == len(text) else [lone] if lone else None


def _unit_in(text: str) -> str:
    units = re.findall(rf"(?i)(?<![a-z])({_OHM})(?![a-z])", text)
    return units[-1].strip(" -") if units else ""


def _prefix(unit: str) -> str:
    return unit[0].lower() if unit[0] in "kKmM" else ""


def _kohm(entry: _TypedImpedance, entries: Sequence[_TypedImpedance], source: str) -> float:
    """Return an entry's number in kΩ. Its unit and decimal mark must be beyond doubt."""
    text, unit = entry.value["number"], entry.value["unit"] or entry.unit
    where = f"{source}, line {entry.line}: {entry.name} is {text}"
    digits = re.sub("[ '’]", "", text)
    if re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*([.,]\d+)?", digits):
        mark = re.findall("[.,]", digits)
        # Without a unit, 5,000 is 5 kΩ either way: as 5000 Ω, or with a decimal comma.
        if len(mark) > 1 or (unit and not _prefix(unit)):
            digits = digits.replace(mark[0], "")
        elif unit and mark == [","] and not any(map(_has_decimal_comma, entries)):
            raise InputError(f"{where}, in which ',' may mark decimals or thousands. Use a point.")
    if len(re.findall("[.,]", digits)) > 1:
        raise InputError(f"{where}, which is not a number. Correct it.")
    number = Decimal(digits.replace(",", "."))
    others = (each.value["unit"] for each in entries)
    if not unit and (number >= _DOUBTFUL_KOHM or any(_prefix(u) != "k" for u in others if u)):
        raise InputError(
            f"{where}, which may be in Ω or in kΩ. Give its unit, or put one above all values, "
            "as in 'Impedances in Ohm'."
        )
    return float(number * _TO_KOHM[_prefix(unit or "k")])


def _has_decimal_comma(entry: _TypedImpedance) -> bool:
    return bool(re.fullmatch(r"\d+,(\d\d?|\d{4,})|0,\d+", entry.value["number"] or ""))


def _unreadable(source: str, line: int, text: str) -> InputError:
    shown = " ".join(text.split())[:80]
    return InputError(f"{source}, line {line}: cannot read '{shown}'. {_EXAMPLE}")
