"""The commands that a study's windows have started. Each outlives the window.

A job is a folder in the study's `logs`, so every window on this computer sees the same ones.
"""

import os
import platform
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Any

import psutil
from pydantic import AwareDatetime, BaseModel, ValidationError

from sidelong.session.errors import InputError
from sidelong.session.files import append, unused_path
from sidelong.study.state import launcher
from sidelong.study.state.output import error_message, plain_text, split_checks

LOGS_FOLDER = "logs"
_RECORD_FILE, _OUTPUT_FILE = "job.json", "output.txt"
_SHOWN_BYTES = 200_000
"""Of a longer output, only the end is shown."""
ENVIRONMENT = os.environ | {"PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1", "COLUMNS": "1000"}
"""That of every command. With so many columns, no check's result is broken into lines."""


class JobKind(StrEnum):
    """What a job does."""

    CHECK = "check"
    CAP = "cap"
    PRACTICE = "practice"
    REHEARSAL = "rehearsal"
    SESSION = "session"
    REPORT = "report"
    EXPORT = "export"

    @property
    def records(self) -> bool:
        """Whether it plays the task, and stores the trials."""
        return self in (JobKind.PRACTICE, JobKind.REHEARSAL, JobKind.SESSION)

    @property
    def has_stimulus_window(self) -> bool:
        return self.records or self == JobKind.CHECK


class JobRequest(BaseModel, frozen=True):
    """A command to run."""

    kind: JobKind
    title: str
    """Its name at the start of a sentence, such as "The rig check"."""
    arguments: Sequence[str]
    """What follows `sidelong` on the command line."""
    participant: str = ""
    session: int | None = None
    product: Path | None = None
    """The file or folder that it makes, which the window offers to open."""


class _JobRecord(BaseModel, frozen=True):
    request: JobRequest
    started: AwareDatetime
    computer: str
    pid: int


@dataclass(frozen=True)
class Job:
    """A command as it was when its folder was read."""

    folder: Path
    request: JobRequest
    started: datetime
    changed: datetime
    """When it ended, or else when it last printed."""
    running: bool
    status: int | None
    """The exit status. None while it runs, or if it was killed together with its launcher."""
    stopped: bool
    """Whether a window asked it to stop."""
    output: str

    @property
    def succeeded(self) -> bool:
        return self.status == 0

    @property
    def problem(self) -> str:
        """Why it failed, and what to do. It is "" if it runs, succeeded or stopped when asked."""
        if self.running or self.succeeded:
            return ""
        if failed := [check for check in split_checks(self.output)[0] if check.status == "fail"]:
            return " ".join(f"{check.name}: {check.detail} {check.remedy}" for check in failed)
        if message := error_message(self.output):
            resumable = self.request.kind == JobKind.SESSION and "with --resume" in message
            return message + " The Resume button does the same." * resumable
        if self.stopped:
            return ""
        return (
            "It ended without saying why, as after a crash or a power cut. What was recorded is "
            f"kept. Try again; if it recurs, report it with {self.folder / _OUTPUT_FILE}."
        )

    def stop(self) -> None:
        """Press Ctrl-C in it, which ends a session with everything saved."""
        append(self.folder / launcher.STOP_FILE, b"\n")


def start_job(study: Path, request: JobRequest) -> Path:
    """Start a command that goes on if this process or its terminal ends. Return its folder."""
    started = datetime.now().astimezone()
    try:
        folder = dated_path(study / LOGS_FOLDER, request.kind)
        folder.mkdir(parents=True)
        with (folder / _OUTPUT_FILE).open("ab") as output:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", launcher.__name__, folder, *request.arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=study,
                env=ENVIRONMENT,
                **without_terminal(),
            )
        threading.Thread(target=process.wait, daemon=True).start()  # or it would stay a zombie
        record = _JobRecord(
            request=request, started=started, computer=platform.node(), pid=process.pid
        )
        (folder / _RECORD_FILE).write_text(record.model_dump_json(indent=2), encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"Cannot write in {study}: {error.strerror}. Check that the disk is connected, has "
            "room, and may be written to."
        ) from None
    return folder


def without_terminal() -> dict[str, Any]:
    """Return the options of `Popen` for a process that shares no terminal with this one."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NO_WINDOW}
    else:  # noqa: RET505 - mypy skips a branch for another system
        return {"start_new_session": True}


def dated_path(parent: Path, name: str) -> Path:
    """Return a path in `parent` that does not exist yet, named after the present time."""
    return unused_path(parent, f"{datetime.now():%Y-%m-%d_%H%M%S}_{name}")


def read_jobs(study: Path, known: Sequence[Job] = ()) -> list[Job]:
    """Return this computer's jobs, oldest first. Those `known` to have ended are not read again."""
    ended = {job.folder: job for job in known if job.status is not None}
    folders = (path.parent for path in (study / LOGS_FOLDER).glob(f"*/{_RECORD_FILE}"))
    jobs = (ended.get(folder) or _read_job(folder) for folder in folders)
    return sorted(filter(None, jobs), key=lambda job: job.started)


def _read_job(folder: Path) -> Job | None:
    try:
        record = _JobRecord.model_validate_json((folder / _RECORD_FILE).read_bytes())
    except (OSError, ValidationError):
        return None
    if record.computer != platform.node():
        return None
    # In this order, a job that ends meanwhile is never seen without its status or its last words.
    alive, status, output = _is_launcher(record.pid, folder), None, ""
    with suppress(OSError, ValueError):
        status = int((folder / launcher.STATUS_FILE).read_bytes())
    with suppress(OSError), (folder / _OUTPUT_FILE).open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _SHOWN_BYTES))
        output = plain_text(file.read())
    changed = record.started
    for name in (_OUTPUT_FILE, launcher.STATUS_FILE):
        with suppress(OSError):
            changed = datetime.fromtimestamp((folder / name).stat().st_mtime).astimezone()
    running, stopped = alive and status is None, launcher.stops_asked(folder) > 0
    return Job(folder, record.request, record.started, changed, running, status, stopped, output)


def _is_launcher(pid: int, folder: Path) -> bool:
    """Whether this process is the job's launcher, and not a later one with the same id."""
    try:
        return any(Path(part).name == folder.name for part in psutil.Process(pid).cmdline())
    except psutil.Error:
        return False
