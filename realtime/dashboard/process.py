"""The dashboard of a session or replay, in a process of its own."""

import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sidelong.realtime.processes import ChildProcess, ParentPipe
from sidelong.session.errors import SidelongError

_PROBE = """\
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
_PROBE_TIMEOUT_S = 60
_LINUX_PACKAGES = (
    "libxcb-cursor0 libxkbcommon-x11-0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 "
    "libxcb-render-util0 libxcb-shape0 libegl1 libdbus-1-3 libfontconfig1"
)


class Dashboard:
    """Nothing depends on it, but a crash must not pass for the operator closing it."""

    def __init__(self, run_id: str, secret: bytes | None) -> None:
        self._child, self._reported = ChildProcess("dashboard", _show, run_id, secret), False

    def new_crash(self) -> SidelongError | None:
        """Why it crashed, if it has and nobody has been told."""
        if self._reported or not self._child.crashed:
            return None
        self._reported = True
        return self._child.failure()

    def close(self) -> None:
        if crash := self.new_crash():
            print(*getattr(crash, "__notes__", ()), crash, sep="", file=sys.stderr)
        self._child.stop(timeout_s=2.0)


@contextmanager
def dashboard(run_id: str, secret: bytes | None, wanted: bool = True) -> Iterator[Dashboard | None]:
    """Show the dashboard meanwhile, if it can be shown."""
    if not wanted:
        yield None
        return
    shown = Dashboard(run_id, secret)
    try:
        yield shown
    finally:
        shown.close()


def _show(parent: ParentPipe, run_id: str, secret: bytes | None) -> None:
    if problem := qt_problem():
        print(f"No dashboard: {problem} The session goes on in this terminal.", flush=True)
    else:
        show(run_id, secret, parent.stop)


def qt_problem() -> str | None:
    """Why Qt cannot start and what to do about it, or None.

    Another process tries, because Qt aborts the one in which it fails.
    """
    try:
        probe = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_PROBE_TIMEOUT_S,
        )
    except subprocess.TimeoutExpired:
        return f"Qt did not start within {_PROBE_TIMEOUT_S} s. Check that the screen answers."
    if probe.returncode == 0:
        return None
    if "ModuleNotFoundError" in probe.stderr:
        return "PyQt6 is missing. Install it with `uv pip install pyqt6`."
    if "could not connect to display" in probe.stderr:
        return "Qt finds no screen. Run this on a desktop, or set DISPLAY to one that answers."
    lines = probe.stderr.strip().splitlines() or [f"status {probe.returncode}"]
    cause = lines[-1 if lines[0].startswith("Traceback") else 0].rstrip(".")
    if sys.platform == "linux":
        remedy = f"On Debian or Ubuntu, install what it needs: `sudo apt install {_LINUX_PACKAGES}`"
    else:
        remedy = "Install it afresh: `uv pip install --reinstall pyqt6 pyqt6-qt6`"
    return f"Qt cannot start ({cause}). {remedy}."


def show(
    run_id: str | None,
    secret: bytes | None,
    stop: threading.Event,
    audience: bool = False,
    screen: int | None = None,
) -> None:
    """Show the run `run_id` until `stop` is set or the last window is closed. Call it once.

    Without a token it follows whichever run appears; without the `secret` it has no controls.
    `audience` opens that view alone. `screen` counts from 0, and is by default the mouse's.
    """
    from sidelong.realtime.dashboard.application import run

    run(run_id, secret, stop, audience, screen)
