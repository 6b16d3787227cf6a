"""Ctrl-C as a terminal sends it, to a command and every process that the command has started."""

import ctypes
import signal
import subprocess
import sys
from contextlib import suppress

import psutil


def start(command, **options):
    """A process that hears Ctrl-C even if the tests do not, as in a background job."""
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
        own_console = subprocess.CREATE_NO_WINDOW
        return psutil.Popen(command, creationflags=own_console, **options)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return psutil.Popen(command, **options)
    finally:
        signal.signal(signal.SIGINT, before)


def press(process):
    """Press it in the terminal of a process that `start` gave."""
    if sys.platform == "win32":  # only a process in that console can, so this file becomes one
        command = [sys.executable, __file__, str(process.pid)]
        subprocess.run(command, check=True, creationflags=subprocess.DETACHED_PROCESS)
        return
    for each in (*process.children(recursive=True), process):
        with suppress(psutil.NoSuchProcess):
            each.send_signal(signal.SIGINT)


if __name__ == "__main__":
    kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    kernel.FreeConsole()
    attached = kernel.AttachConsole(int(sys.argv[1]))
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    kernel.SetConsoleCtrlHandler(None, True)
    if not (attached and kernel.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)):
        raise ctypes.WinError(ctypes.get_last_error())
