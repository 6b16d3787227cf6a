"""Starts the dashboard's process for a run or a replay, and tests whether Qt can start."""

import subprocess
import sys
from contextlib import AbstractContextManager, closing, nullcontext

from sidelong.realtime.processes import ChildProcess, ParentPipe
from sidelong.session.errors import SidelongError

_QT_TEST = """\
import os, sys
from PyQt6.QtCore import qInstallMessageHandler
from PyQt6.QtWidgets import QApplication

def say(kind, context, text):
    print(text, file=sys.stderr, flush=True)
    if "platform plugin" in text:
        os._exit(1)

if sys.platform == "win32":  # there Qt would open a dialog, and wait for a click
    qInstallMessageHandler(say)
QApplication(["sidelong"])
"""
_QT_TIMEOUT_S = 60
_LINUX_PACKAGES = (
    "libxcb-cursor0 libxkbcommon-x11-0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 "
    "libxcb-render-util0 libxcb-shape0 libegl1 libdbus-1-3 libfontconfig1"
)


class DashboardProcess(ChildProcess):
    """A run does not depend on it, but a crash must not look as if the operator had closed it."""

    def __init__(self, run_id: str, secret: bytes | None) -> None:
        super().__init__("dashboard", _show, run_id, secret)
        self._reported = False

    def new_crash(self) -> SidelongError | None:
        """Return why the dashboard crashed, the first time that this is called after a crash."""
        if self._reported or not self.crashed:
            return None
        self._reported = True
        return self.failure()

    def close(self) -> None:
        if crash := self.new_crash():
            print(*getattr(crash, "__notes__", ()), crash, sep="", file=sys.stderr)
        self.stop(timeout_s=2.0)


def dashboard(
    run_id: str, secret: bytes | None, wanted: bool = True
) -> AbstractContextManager[DashboardProcess | None]:
    """Show the dashboard within a `with` block, if it is wanted and Qt can start."""
    return closing(DashboardProcess(run_id, secret)) if wanted else nullcontext()


def _show(parent: ParentPipe, run_id: str, secret: bytes | None) -> None:
    if problem := qt_problem():
        print(f"No dashboard: {problem} The session goes on in this terminal.", flush=True)
    else:
        from sidelong.realtime.dashboard.application import show

        show(run_id, secret, parent.stop)


def qt_problem() -> str | None:
    """Return why Qt cannot start and what to do about it, or None if it can.

    The test runs in another process, because Qt aborts the process in which it fails.
    """
    try:
        test = subprocess.run(
            [sys.executable, "-P", "-c", _QT_TEST],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_QT_TIMEOUT_S,
        )
    except subprocess.TimeoutExpired:
        return f"Qt did not start within {_QT_TIMEOUT_S} s. Check that the screen answers."
    if test.returncode == 0:
        return None
    if "ModuleNotFoundError" in test.stderr:
        return "PyQt6 is missing. Install it with `uv pip install pyqt6`."
    if "could not connect to display" in test.stderr:
        return "Qt finds no screen. Run this on a desktop, or set DISPLAY to one that answers."
    lines = test.stderr.strip().splitlines() or [f"status {test.returncode}"]
    cause = lines[-1 if lines[0].startswith("Traceback") else 0].rstrip(".")
    if sys.platform == "linux":
        remedy = f"On Debian or Ubuntu, install what it needs: `sudo apt install {_LINUX_PACKAGES}`"
    else:
        remedy = "Install it afresh: `uv pip install --reinstall pyqt6 pyqt6-qt6`"
    return f"Qt cannot start ({cause}). {remedy}."
