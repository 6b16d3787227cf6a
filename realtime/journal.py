"""What the operator reads: the terminal, and the session's log."""

import logging
import threading
import time
from contextlib import suppress
from datetime import datetime
from math import inf
from pathlib import Path
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.text import Text

from sidelong.realtime.phrases import say_estimate, say_marker
from sidelong.realtime.transport.subscriptions import Subscriptions
from sidelong.session import messages
from sidelong.session.estimates import EstimateRows, State
from sidelong.session.markers import Marker
from sidelong.session.storage.files import append
from sidelong.session.storage.streams import Role

_PLAIN_EVERY_S = 1.0


def log(path: Path, text: str) -> None:
    """Add a line to a log. A full disk is the recorder's to report."""
    line = f"{datetime.now().astimezone():%Y-%m-%dT%H:%M:%S%z} {text}\n"
    with suppress(OSError):
        append(path, line.encode(errors="backslashreplace"))


class HeldLog(logging.Handler):
    """This process's logging: warnings to the terminal, and all to a log once there is one."""

    def __init__(self) -> None:
        super().__init__()
        self._path: Path | None = None
        self._held: list[str] = []
        logging.getLogger("sidelong").addHandler(self)
        logging.getLogger("sidelong").setLevel(logging.INFO)

    def release_to(self, path: Path) -> None:
        self._path = path
        while self._held:
            log(path, self._held.pop(0))

    def emit(self, record: logging.LogRecord) -> None:
        self._held.append(self.format(record))
        if self._path:
            self.release_to(self._path)
        if record.levelno >= logging.WARNING:  # in a thread, as the console may hold it up
            threading.Thread(target=print, args=(record.getMessage(),)).start()


class Journal:
    """A thread of its own, because a Windows console holds up its writer while text is selected."""

    def __init__(self, run_id: str, log_path: Path, simulated: bool) -> None:
        self.score: tuple[int, int] = (0, 0)
        """Trials that the decoder got right before it had seen their labels, and of how many."""
        self.begun = False
        """Whether the presenter has begun. Only from then on is an alarm sure to be recorded."""
        self._log_path, self._label = log_path, "SIMULATED  " if simulated else ""
        self._streams = Subscriptions(run_id, (Role.MARKERS, Role.STATUS, Role.ESTIMATES))
        self._console = Console(markup=False, highlight=False, soft_wrap=True)
        self._progress = self._estimate = ""
        self._over = False
        self._said: dict[str, float] = {}
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="journal", daemon=True)
        self._thread.start()

    @property
    def ready(self) -> bool:
        return self._streams.has(Role.MARKERS, Role.STATUS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._done.set()
        self._thread.join()
        self._streams.close()

    def _keep(self) -> None:
        printed, done, worth_a_line = -inf, False, False
        with Live(console=self._console, auto_refresh=False, transient=True) as live:
            while not done:
                done = self._done.wait(0.1)
                for role in (Role.MARKERS, Role.STATUS):
                    for marker in self._streams.markers(role):
                        self._hear(marker)
                worth_a_line |= self._listen()
                right, scored = self.score
                score = f"   {right}/{scored} right" if scored else ""
                line = f"{self._label}{self._progress}{self._estimate}{score}"
                if self._console.is_terminal:
                    live.update(Text(line, no_wrap=True), refresh=True)
                elif worth_a_line and time.monotonic() - printed >= _PLAIN_EVERY_S:
                    printed, worth_a_line = time.monotonic(), False
                    self._console.print(line)

    def _listen(self) -> bool:
        """Whether there is an estimate of a trial, or a new reason that there is none."""
        for inlet in self._streams.inlets(Role.ESTIMATES):
            times, rows = inlet.pull()
            # The simulated amplifier ends with the session.
            if len(times) and not self._over and (announcement := self._streams.announcement):
                design = announcement.info.design
                estimate = EstimateRows(design).estimate(times[-1], rows[-1])
                before, self._estimate = self._estimate, say_estimate(estimate, design)
                changed = estimate.state != State.IDLE and before != self._estimate
                return estimate.state == State.LIVE or changed
        return False

    def _hear(self, marker: Marker) -> None:
        match messages.read(marker):
            case messages.Progress(state=state, done=done, total=total):
                self.begun, self._over = True, state in ("finished", "stopped")
                self._progress = f"{done}/{total} trials   " if total else f"{done} trials   "
            case messages.Score(correct=correct):
                self.score = self.score[0] + correct, self.score[1] + 1
        # The presenter repeats the watchdog's alarms, as its own reason to pause.
        if (text := say_marker(marker)) and time.monotonic() - self._said.get(text, -inf) > 1:
            self._said[text] = time.monotonic()
            log(self._log_path, text)
            self._console.print(text, style="bold red" if text.startswith("ALARM") else None)
