"""A `sidelong` command in real processes, to watch and to interrupt."""

import re
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress

import numpy as np
import psutil
from waiting import until

from sidelong.session.trials import read_trials


def settings(**values):
    return [part for key, value in values.items() for part in ("--set", f"{key}={value}")]


# Nobody sits at the operator's keys, and a busy machine's aborts must not wait for them.
UNATTENDED = settings(instructions="false", break_s=0, pause_after=1000, **{"protocol.seed": 5})


class LiveCommand:
    def __init__(self, folder, *arguments):
        self.folder, self._seen = folder, set()
        self._output = tempfile.TemporaryFile("a+", encoding="utf-8")  # noqa: SIM115
        command = [sys.executable, "-m", "sidelong", *map(str, arguments), "--out", str(folder)]
        self.process = psutil.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=self._output,
            stderr=subprocess.STDOUT,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill_all()
        self._output.close()

    @property
    def output(self):
        self._output.seek(0)
        return self._output.read()

    @property
    def log(self):
        path = self.folder / "session.log"
        return path.read_text(encoding="utf-8") if path.exists() else ""

    @property
    def trials(self):
        return read_trials(self.folder / "trials.tsv")

    @property
    def completed(self):
        return int((self.trials["outcome"] == "completed").sum())

    def family(self):
        """Every living process that this command is, or was seen to start."""
        with suppress(psutil.NoSuchProcess):
            self._seen |= {self.process, *self.process.children(recursive=True)}
        return [each for each in self._seen if _lives(each)]

    def member(self, name):
        pid = int(re.findall(rf"The {name} is process (\d+)", self.log)[-1])
        return next(each for each in self.family() if each.pid == pid)

    def until(self, condition, timeout_s=120):
        def met():
            alive = self.family() and self.process.poll() is None
            value = condition()
            assert value or alive, f"it ended early:\n{self.output}"
            return value

        try:
            return until(met, timeout_s)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.output}") from None

    def interrupt(self):
        """Ctrl-C, which a terminal sends to them all."""
        for each in self.family():
            each.send_signal(signal.SIGINT)

    def kill_all(self):
        for each in self.family():
            with suppress(psutil.NoSuchProcess):
                each.kill()
        self.process.wait()

    def ends(self, status, timeout_s=200):
        """Wait for the end, which must leave no process and no traceback."""
        self.until(lambda: self.process.poll() is not None, timeout_s)
        assert self.process.returncode == status, self.output
        until(lambda: not self.family(), 20)
        assert "Traceback" not in self.output, self.output


def _lives(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def counter_steps(session, run):
    """The steps of the amplifier's sample counter, as they lie in the files."""
    column = session.layout.column("counter")
    counts = np.concatenate([values[:, column] for _, values in session.runs[run].eeg_chunks()])
    return np.diff(counts[counts > 0])
