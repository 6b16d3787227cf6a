"""Runs one command for the study window, in place of a terminal.

    python -m sidelong.study.state.launcher FOLDER ARGUMENT...

Only a process's parent can learn its exit status, and the window may be gone by then. So this
process is the parent. It writes the status into FOLDER, and presses Ctrl-C whenever a window asks.
"""

import ctypes
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

STATUS_FILE = "status.txt"
STOP_FILE = "stop.txt"
"""Each byte in this file asks for one Ctrl-C."""
_POLL_S = 0.1


def stops_asked(folder: Path) -> int:
    try:
        return (folder / STOP_FILE).stat().st_size
    except OSError:
        return 0


def launch(folder: Path, arguments: list[str]) -> None:
    """Run `sidelong` with these arguments to its end."""
    # A handler is not inherited, whereas an ignored Ctrl-C would be.
    signal.signal(signal.SIGINT, lambda *_: None)
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
    command = [sys.executable, "-P", "-m", "sidelong", *arguments]
    process, stops = subprocess.Popen(command, stdout=sys.stdout, stderr=sys.stdout), 0
    while process.poll() is None:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_S)
        if stops_asked(folder) > stops:
            stops += 1
            _press_ctrl_c()
    (folder / STATUS_FILE).write_text(f"{process.returncode}\n", encoding="ascii")


def _press_ctrl_c() -> None:
    """Interrupt the processes of this one's own console or group, which the window gave it."""
    if sys.platform == "win32":
        ctypes.windll.kernel32.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)
    else:
        os.killpg(os.getpid(), signal.SIGINT)


if __name__ == "__main__":
    launch(Path(sys.argv[1]), sys.argv[2:])
