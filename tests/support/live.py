"""A `sidelong` command in real processes, to watch and to interrupt."""

import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import ctrl_c
import numpy as np
import psutil
from waiting import until

from sidelong.session.storage.trials import read_trials


def settings(**values):
    return [part for key, value in values.items() for part in ("--set", f"{key}={value}")]


# Nobody sits at the operator's keys, and a busy machine's aborts must not wait for them.
UNATTENDED = settings(
    instructions="false", break_s=0, pause_after=1000, busy_computer="true", **{"protocol.seed": 5}
)

KILLED = 15 if sys.platform == "win32" else -9
"""The exit status of a process that psutil has killed."""


class LiveCommand:
    def __init__(self, folder, *arguments, script=None):
        """A `script` runs in place of `-m sidelong`. Each of the session's processes imports it."""
        self.folder, self._seen = folder, set()
        self._scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._output = Path(self._scratch.name) / "output.txt"
        program = [script] if script else ["-m", "sidelong"]
        command = [sys.executable, *program, *map(str, arguments), "--out", str(folder)]
        with self._output.open("wb") as output:
            self.process = ctrl_c.start(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.STDOUT
            )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill_all()
        self._scratch.cleanup()

    @property
    def output(self):
        return self._output.read_text(encoding="utf-8", errors="replace")

    @property
    def log(self):
        path = self.folder / "session.log"
        return path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""

    @property
    def trials(self):
        return read_trials(self.folder / "trials.tsv")

    @property
    def completed(self):
        return int((self.trials["outcome"] == "completed").sum())

    def family(self):
        """Return every living process that this command is, or was seen to start."""
        with suppress(psutil.NoSuchProcess):
            self._seen |= {self.process, *self.process.children(recursive=True)}
        return [each for each in self._seen if _lives(each)]

    def member(self, name):
        pid = int(re.findall(rf"The {name} is process (\d+)", self.log)[-1])
        return next(each for each in self.family() if each.pid == pid)

    def until(self, condition, timeout_s=120):
        def met():
            self.family()  # remember the children while they can still be found
            alive = self.process.poll() is None
            value = condition()
            assert value or alive, f"it ended early:\n{self.output}"
            return value

        try:
            return until(met, timeout_s)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.output}") from None

    def interrupt(self):
        """Press Ctrl-C, which a terminal sends to every process of the command."""
        self.family()
        ctrl_c.press(self.process)

    def kill_all(self):
        for each in self.family():
            with suppress(psutil.NoSuchProcess):
                each.kill()
        self.process.wait()
        until(lambda: not self.family(), 20)  # Windows frees a process's files a little later

    def ends(self, status, timeout_s=200):
        """Wait for the end, which must leave no process and no traceback."""
        self.until(lambda: self.process.poll() is not None, timeout_s)
        assert self.process.returncode == status, self.output
        until(lambda: not self.family(), 20)
        assert "Traceback" not in self.output, self.output
        assert "access violation" not in self.output, self.output


def _lives(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def counter_steps(session, run):
    """The differences between the amplifier's successive sample counts, as they were recorded."""
    column = session.layout.column("counter")
    counts = np.concatenate([values[:, column] for _, values in session.runs[run].eeg_chunks()])
    return np.diff(counts[counts > 0])
