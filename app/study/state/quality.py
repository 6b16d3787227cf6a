"""The short quality summary of a session, from what `sidelong info` says about it."""

import json
import re
import subprocess
import sys
import threading
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from sidelong.session.errors import CrashError, InputError
from sidelong.session.storage.summary import format_summary
from sidelong.study.state.jobs import ENVIRONMENT, without_terminal
from sidelong.study.state.output import error_message, plain_text
from sidelong.study.state.reader import explain
from sidelong.study.state.steps import counted

_SHOWN_ELSEWHERE = ("Session", "Live decoder", "Unfinished")
_TROUBLES = {
    "Not fetched",
    "Display",
    "Focus",
    "Triggers",
    "Bad channels",
    "Files",
    "Gap",
    "Alarm",
    "Caution",
    "Warning",
}


class QualityLine(NamedTuple):
    name: str
    text: str
    trouble: bool = False


@dataclass(frozen=True)
class QualitySummary:
    """`figures` has a large text and a small one for each heading."""

    figures: Mapping[str, tuple[str, str]]
    lines: tuple[QualityLine, ...]
    unfetched: bool = False
    """Whether the tracker still has a file of the session."""

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> "QualitySummary":
        """Shorten what `summarise` returned."""
        return cls(dict(_figures(summary)), tuple(_lines(summary)), bool(summary["files_on_host"]))


def _figures(summary: Mapping[str, Any]) -> Iterator[tuple[str, tuple[str, str]]]:
    state = "finished" if summary["finished"] else "unfinished"
    completed, aborted = summary["completed_attempts"], sum(summary["aborted"].values())
    yield "Trials", (f"{completed:,}", state)
    yield "Aborted", (f"{aborted:,}", f"of {counted(aborted + completed, 'attempt')}")
    if not summary["rehearsal"]:
        affected = summary["trials_with_dropped_frames"]
        large, small = (f"in {affected:,}", "of") if affected else ("none", "in")
        yield "Dropped frames", (large, f"{small} {counted(completed, 'trial')}")
    right, scored = summary["decoder"]["correct"], summary["decoder"]["scored"]
    if scored:
        yield "Live decoder", (f"{right / scored:.0%}", f"{right} of {counted(scored, 'trial')}")
    elif summary["record_eeg"]:
        yield "Live decoder", ("–", "no trial scored")


def _lines(summary: Mapping[str, Any]) -> Iterator[QualityLine]:
    if summary["simulated"]:
        yield QualityLine("Simulated", "These data say nothing about a person.")
    not_passed = any(verdict["result"] != "passed" for verdict in summary["practice"][-1:])
    for line in format_summary(summary).splitlines():
        name, *text = re.split(" {2,}", line, maxsplit=1)
        trouble = name in _TROUBLES or (name == "Practice" and not_passed)
        if name not in _SHOWN_ELSEWHERE:
            yield QualityLine(name, "".join(text), trouble)
        if name == "EEG" and summary["sampling_hz"]:
            gaps = [gap for gap in summary["gaps"] if not gap["between_runs"]]
            faults = {"Gaps": gaps, "Bad channels": summary["bad_channels"]}
            yield from (QualityLine(fault, "none") for fault in faults if not faults[fault])


def read_quality(folder: Path) -> QualitySummary:
    """Run `sidelong info`. In its own process, a large session takes none of the window's time."""
    result = subprocess.run(
        [sys.executable, "-P", "-m", "sidelong", "info", str(folder), "--json"],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env=ENVIRONMENT,
        **without_terminal(),
    )
    if result.returncode == 0:
        return QualitySummary.of(json.loads(result.stdout))
    said = plain_text(result.stderr)
    if message := error_message(said):
        raise InputError(message)
    raise CrashError(f"{folder} could not be summarised. Please report this: {said[-500:]}")


class QualityReader:
    """Reads one summary at a time in a thread, and keeps each until its session changes."""

    def __init__(self) -> None:
        self._read: dict[tuple[Path, Hashable], QualitySummary | str] = {}
        self._reading = threading.Lock()

    def get(self, folder: Path, version: Hashable, may_read: bool) -> QualitySummary | str | None:
        """Return a summary, or why there can be none. None means that it is not read yet."""
        key = folder, version
        if key not in self._read and may_read and self._reading.acquire(blocking=False):
            threading.Thread(target=self._store, args=(key,), daemon=True).start()
        return self._read.get(key)

    def _store(self, key: tuple[Path, Hashable]) -> None:
        try:
            self._read[key] = read_quality(key[0])
        except Exception as error:  # it is shown in the summary's place
            self._read[key] = explain(error)
        finally:
            self._reading.release()
