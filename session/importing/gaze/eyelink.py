"""Reading EyeLink's ASC and EDF files, on the tracker's own clock.

MNE's ASC reader fails on binocular remote recordings and on blocks that begin in a blink.
eyelinkio's `read_edf` closes up the pauses between blocks, which alignment needs, so its binding
of SR Research's library is called directly (`edfapi.py`).
"""

import gzip
import io
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from sidelong.session.arrays import Floats
from sidelong.session.errors import InputError
from sidelong.session.importing.failures import first_bytes
from sidelong.session.importing.recording import MAX_LOADED_BYTES, check_events, check_loadable
from sidelong.session.messages import Eye
from sidelong.session.tables.text import unicode_encoding

_EYES: tuple[Eye, ...] = ("left", "right")
_TIME = r"(\d+[.,]?\d*)"
"""A time in ms. edf2asc writes decimals as the computer's language does."""
_SAMPLE = re.compile(_TIME + r"(\t *-?[\d.,]+){3}")
_CORNERS = r"[ =]+" + r",?\s+".join([r"(-?\d+(?:[.,]\d+)?)\.?"] * 4)


@dataclass
class TrackerFile:
    """The contents of a tracker's file. Times are seconds, and gaze is pixels from the top left."""

    path: Path
    blocks: list[Floats] = field(default_factory=list)
    """Rows of time, x, y and pupil; the last three are NaN where the eye is lost."""
    messages: list[tuple[float, str]] = field(default_factory=list)
    inputs: list[tuple[float, int]] = field(default_factory=list)
    """The time and new value of each change on the tracker's trigger port."""
    eyes: list[Eye | None] = field(default_factory=list)
    """The eye of each of `blocks`, or None where the wanted eye was not recorded."""
    recorded_eyes: set[Eye] = field(default_factory=set)
    px_per_deg: list[float] = field(default_factory=list)
    """The tracker's own pixels per degree for each block, from the geometry that it was given."""

    @property
    def screens_px(self) -> list[tuple[float, ...]]:
        """The left, top, right and bottom of each screen that gaze is on, the commonest first."""
        for word in ("GAZE_COORDS", "DISPLAY_COORDS"):
            pattern = re.compile(word + _CORNERS)
            found = filter(None, (pattern.match(text) for _, text in self.messages))
            if counts := Counter(tuple(map(_number, one.groups())) for one in found):
                return [corners for corners, _ in counts.most_common()]
        return []

    def add_samples(self, rows: Floats, eyes: list[Eye], wanted: str) -> None:
        """Add the `wanted` eye of rows that hold ms, then x, y and pupil for each of `eyes`."""
        used = [index for index, eye in enumerate(eyes) if wanted in ("both", eye)]
        each = rows[:, 1:].reshape(len(rows), -1, 3)[:, used]
        # Missing gaze is a dot in ASC, 1e8 in EDF and -32768 from the link; its pupil is 0.
        seen = (np.abs(each[..., :2]) < 32768).all(axis=(1, 2)) & (each[..., 2] > 0).all(axis=1)
        times = rows[:, 0] + 0.5 * (np.diff(rows[:, 0], prepend=-1) == 0)  # at 2 kHz, in pairs
        gaze = np.full((len(rows), 3), np.nan)
        if used:
            gaze[seen] = each[seen].mean(axis=1)
        self.blocks.append(np.column_stack([times / 1000, gaze]))
        self.eyes.append("cyclopean" if len(used) > 1 else eyes[used[0]] if used else None)
        self.recorded_eyes.update(eyes)

    def add_message(self, time_ms: float, text: str) -> None:
        """Add a message. A leading integer says how many milliseconds earlier the event was."""
        if offset := re.match(r"([+-]?\d{1,6})\s+(?=\S)", text):
            time_ms, text = time_ms - int(offset[1]), text[offset.end() :]
        self.messages.append((time_ms / 1000, text.strip()))
        check_events(self.path, len(self.messages))

    def add_input(self, time_ms: float, value: int) -> None:
        """Add a value of the port if it changed. The tracker also logs it as each block begins."""
        if not self.inputs or self.inputs[-1][1] != value:
            self.inputs.append((time_ms / 1000, value))
            check_events(self.path, len(self.inputs))


def read_eyelink(path: Path, eye: str = "both") -> TrackerFile:
    """Read an ASC file, which may be gzipped, or an EDF file."""
    head, gaze_file = first_bytes(path), TrackerFile(path)
    check_loadable(path, path.stat().st_size)
    if head.startswith((b"0   ", b"\xffBIOSEMI")):
        raise InputError(f"{path} is European Data Format, not EyeLink's EDF. Give the tracker's.")
    (_read_edf if head.startswith(b"SR_RESEARCH") else _read_asc)(gaze_file, eye)
    if not gaze_file.blocks:
        raise InputError(
            f"{path} holds no EyeLink gaze samples. Give the EDF file, or convert it with samples."
        )
    if not any(gaze_file.eyes):
        (other,) = gaze_file.recorded_eyes
        raise InputError(f"{path} has the {other} eye only. Remove gaze.eye.")
    return gaze_file


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _lines(path: Path) -> Iterator[str]:
    opener = gzip.open if first_bytes(path).startswith(b"\x1f\x8b") else open
    with opener(path, "rb") as file:
        encoding, total = unicode_encoding(file.read(2000)), 0
    with opener(path, "rt", encoding=encoding, errors="replace") as file:
        while line := file.readline(10_000):
            if (total := total + len(line)) > MAX_LOADED_BYTES:
                check_loadable(path, total)
            # Any other line is where the file was cut short.
            if line.endswith("\n") or line.startswith("END"):
                yield line
            elif len(line) == 10_000:
                raise InputError(f"{path} is not an EyeLink ASC file: its lines are too long.")


def _read_asc(gaze_file: TrackerFile, wanted: str) -> None:
    eyes: list[Eye] = []
    waiting: list[str] = []
    has_loose_samples = False

    def flush() -> None:
        if waiting:
            text = io.StringIO("".join(waiting).replace(",", "."))  # edf2asc follows the locale
            columns = range(1 + 3 * len(eyes))
            options = {"names": columns, "usecols": columns, "na_values": ["."], "dtype": float}
            rows = pd.read_csv(text, sep=r"\s+", **options).to_numpy()
            gaze_file.add_samples(rows, eyes, wanted)
            waiting.clear()

    for line in _lines(gaze_file.path):
        if line[0].isdigit():
            if not eyes:
                has_loose_samples = has_loose_samples or bool(_SAMPLE.match(line))
            elif "\t" in line:
                # At 2 kHz two samples share a time, and must stay together.
                if len(waiting) >= 100_000 and line.split()[0] != waiting[-1].split()[0]:
                    flush()
                waiting.append(line)
        elif found := re.match(rf"MSG\s+{_TIME}\s(.*)", line):
            gaze_file.add_message(_number(found[1]), found[2])
        elif found := re.match(rf"INPUT\s+{_TIME}\s+(\d{{1,9}})", line):
            gaze_file.add_input(_number(found[1]), int(found[2]))
        elif line.startswith(("START", "SAMPLES", "END")):
            flush()
            words = line.replace(",", ".").split()
            eyes = [eye for eye in _EYES if eye.upper() in words]
            if words[0] == "SAMPLES" and "GAZE" not in words:
                kind = "head-referenced angles (HREF)" if "HREF" in words else "raw pupil positions"
                raise InputError(
                    f"{gaze_file.path} holds {kind}, not gaze on the screen. Give the EDF file, or "
                    "convert it with edf2asc -sg."
                )
            if found := re.search(r" RES (\d+\.\d+)", " ".join(words)):
                gaze_file.px_per_deg.append(float(found[1]))
    flush()
    if has_loose_samples and not gaze_file.blocks:
        raise InputError(
            f"{gaze_file.path} has samples, but no START lines that say which eye they are of. "
            "Give the EDF file, or convert it with both samples and events."
        )


def _read_edf(gaze_file: TrackerFile, wanted: str) -> None:
    """Use a separate process, because the library prints, needs an ASCII path, and can crash."""
    with tempfile.TemporaryDirectory(prefix="sidelong-") as name:
        folder = Path(name)
        shutil.copyfile(gaze_file.path, folder / "gaze.edf")
        script = Path(__file__).with_name("edfapi.py")
        try:
            limit_s = 60 + gaze_file.path.stat().st_size / 1e5
            command = [sys.executable, "-P", str(script)]
            done = subprocess.run(command, cwd=folder, capture_output=True, timeout=limit_s)
            last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            failure = (last_line or "it crashed") if done.returncode else ""
        except subprocess.TimeoutExpired:
            failure = "it hung"
        if failure:
            raise InputError(
                f"SR Research's library could not read {gaze_file.path} ({failure}). Fetch the "
                "file from the Host again, or convert it with edf2asc."
            )
        with np.load(folder / "gaze.npz") as saved:
            arrays = dict(saved)
    samples = arrays["samples"]
    for part in np.split(samples, np.flatnonzero(np.diff(samples[:, -1])) + 1):
        if len(part) and (which := [side for side in (0, 1) if int(part[0, -1]) >> side & 1]):
            columns = [0, *(1 + 3 * side + column for side in which for column in range(3))]
            gaze_file.add_samples(part[:, columns], [_EYES[side] for side in which], wanted)
    for time_ms, text in zip(arrays["message_times"], arrays["messages"], strict=True):
        gaze_file.add_message(float(time_ms), str(text))
    for time_ms, value in arrays["inputs"]:
        gaze_file.add_input(float(time_ms), int(value))
    gaze_file.px_per_deg += arrays["px_per_deg"].tolist()
