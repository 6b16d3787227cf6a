"""The entries of a BrainVision header: its channels, sampling rate, filters and other files."""

import filecmp
import math
import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from sidelong.session.errors import InputError
from sidelong.session.importing.recording import check_size
from sidelong.session.storage.streams import Channel
from sidelong.session.tables.text import read_text

_USUAL_RATES_HZ = [base * 2**power for base in (25, 32, 75, 125, 375, 625) for power in range(10)]
"""The rates of amplifiers, such as 300, 512 and 2,400 Hz."""
_COMMENT = re.compile(r"(?ims)^\[Comment\].*?(?=^\[(?:Common|Binary|ASCII|Channel) Infos\]|\Z)")
"""The section of free text, whose lines may look like entries. It usually comes last."""


def unescaped(field: str) -> str:
    """Return a name with its commas, which BrainVision writes as `\\1`."""
    return field.replace("\\1", ",").strip()


class BrainVisionHeader:
    """A `.vhdr` or `.ahdr` file. Doubts about it are collected in `notes`."""

    def __init__(self, path: Path) -> None:
        self.path, self.notes = path, list[str]()
        self._entries: dict[str, str] = {}
        self._channels: dict[int, list[str]] = {}
        text, section = read_text(path, 4_000_000), ""
        comment = _COMMENT.search(text)
        self._comment = comment[0] if comment else ""
        for line in map(str.strip, text.replace(self._comment, "").split("\n")):
            name, equals, value = map(str.strip, line.partition("="))
            if line.startswith("["):
                section = line.casefold()
            elif section == "[channel infos]" and re.fullmatch(r"(?i)ch\d{1,9}", name):
                fields = [*map(unescaped, value.split(",")), "", "", ""]
                self._channels.setdefault(int(name[2:]), fields)
            elif equals:
                self._entries.setdefault(name.casefold(), value)
        if not self.text("NumberOfChannels").isdecimal():
            raise InputError(f"{path} is not a BrainVision header: it has no NumberOfChannels.")
        self.n_channels = self.count("NumberOfChannels")
        check_size(path, self.n_channels, 1, 1)

    def text(self, name: str) -> str:
        """Return an entry's value, or "" if there is none."""
        return self._entries.get(name.casefold(), "")

    def choice(self, name: str, *known: str) -> str:
        """Return an entry that must be one of `known`. The first is the format's default."""
        value = self.text(name).upper() or known[0]
        if value not in known:
            raise InputError(
                f"{self.path} has {name}={value}, and Sidelong reads only {', '.join(known)}. "
                "Export the recording again as one of these."
            )
        return value

    def count(self, name: str) -> int:
        """Return an entry that is a whole number, or 0 if there is none."""
        return max(0, int(self._number(name, self.text(name) or "0")))

    def channels(self) -> tuple[list[Channel], list[float]]:
        """Return the channels, and the factors that turn stored values into their units."""
        numbers = range(1, self.n_channels + 1)
        if not self._channels:
            self.notes.append(f"{self.path.name} lists no channels, so values were read as µV.")
        elif sorted(self._channels) != list(numbers):
            raise InputError(
                f"{self.path} has NumberOfChannels={self.n_channels}, but its [Channel Infos] list "
                f"{len(self._channels)} channels, up to Ch{max(self._channels)}. Correct whichever "
                "is wrong, or copy the header again."
            )
        channels, resolutions = [], []
        for number in numbers:
            label, _, resolution, unit = self._channels.get(number, [""] * 4)[:4]
            if unit.isdecimal() and resolution.isdecimal():  # a decimal comma split the resolution
                resolution, unit = f"{resolution}.{unit}", self._channels[number][4]
            channels.append(Channel(label or str(number), "", unit or "µV"))
            resolutions.append(self._number(f"the resolution of Ch{number}", resolution or "1"))
        return channels, resolutions

    def reference(self) -> str:
        """Return the reference, if all channels that name one name the same."""
        named = {fields[1] for fields in self._channels.values()} - {""}
        return named.pop() if len(named) == 1 else ""

    def rate_hz(self) -> float:
        """Return the sampling rate. Writers round its interval, as in 1953 µs for 512 Hz."""
        interval_us = self._number("SamplingInterval", self.text("SamplingInterval"))
        stated_hz = round(1e6 / interval_us, 9) if interval_us else 0.0
        usual_hz = min(_USUAL_RATES_HZ, key=lambda hz: abs(hz - stated_hz))
        last_digit_us = 10.0 ** -len(f"{interval_us:.9f}".partition(".")[2].rstrip("0"))
        error_us = abs(1e6 / usual_hz - interval_us)
        if stated_hz.is_integer() or error_us >= min(last_digit_us, 0.002 * interval_us):
            return stated_hz
        if error_us > 1e-5 * interval_us:
            self.notes.append(
                f"{self.path.name} has SamplingInterval={interval_us:g}, which is {stated_hz:g} Hz "
                f"but was taken to be rounded from {usual_hz} Hz. If that is wrong, write the "
                f"interval with more digits, as {interval_us + 1e-6:.6f}."
            )
        return float(usual_hz)

    def filters_hz(self) -> tuple[float, float]:
        """Return the high-pass and low-pass cut-offs that Recorder's comment lists, or zeros.

        It has a table for the amplifier's filters and one for the software's. Of each, the widest
        band of any channel counts.
        """
        high_passes, low_passes = [0.0], []
        for titles, body in re.findall(r"(?m)^(#.*Low Cutoff.*)\n((?:\d.*\n?)+)", self._comment):
            names, *rows = (re.split(r"\s{2,}|\t", row) for row in [titles, *body.splitlines()])
            for name, cells in zip(names, zip(*rows, strict=False), strict=False):
                cut_offs = [_cut_off_hz(cell, "[s]" in name) for cell in cells]
                if name.startswith("Low Cutoff"):
                    high_passes.append(min(cut_offs))
                elif name.startswith("High Cutoff") and all(cut_offs):
                    low_passes.append(max(cut_offs))
        return max(high_passes), min(low_passes, default=0.0)

    def companion(self, entry: str, suffixes: tuple[str, ...]) -> Path | None:
        """Find the file that an entry names or, if that is missing, one with the header's name.

        Only the header's own folder is searched, whatever path it gives.
        """
        header = self.path
        beside = {one.name.casefold(): one for one in header.parent.iterdir() if not one.is_dir()}
        name = PureWindowsPath(self.text(entry).replace("$b", header.stem)).name
        stated = header.parent / name if (header.parent / name).is_file() else None
        stated = stated or beside.get(name.casefold())
        siblings = [beside.get((header.stem + suffix).casefold()) for suffix in suffixes]
        sibling = next(filter(None, siblings), None)
        is_renamed = stated and stated.stem.casefold() != header.stem.casefold()
        if is_renamed and stated and sibling and not filecmp.cmp(stated, sibling, False):
            raise InputError(
                f"{header} names '{stated.name}', but '{sibling.name}' is there too and differs. "
                "Correct the header's DataFile and MarkerFile, or move the other recording away."
            )
        if name and sibling and not stated:
            self.notes.append(
                f"{header.name} names '{name}', which is missing: read {sibling.name}."
            )
        return stated or sibling

    def _number(self, name: str, text: str) -> float:
        """Return a number, which may have a decimal comma."""
        with suppress(ValueError):
            if math.isfinite(value := float(text.replace(",", "."))):
                return value
        raise InputError(f"{self.path} has '{text}' for {name}. Write the right number there.")


def _cut_off_hz(cell: str, is_time_constant: bool) -> float:
    """Return the frequency in a cell of a table of filters, or 0 for `DC`, `Off` and the like."""
    if not re.fullmatch(r"\d+\.?\d*", cell.strip()) or not float(cell):
        return 0.0
    return 1 / (2 * math.pi * float(cell)) if is_time_constant else float(cell)
