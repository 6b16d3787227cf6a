"""What the operator reads during a run: the terminal's output, and the session's log."""

import logging
import threading
import time
from contextlib import suppress
from datetime import datetime
from math import inf
from pathlib import Path

from rich.console import Console
from rich.live import Live
from rich.text import Text

from sidelong.realtime.behaviour import RunningScores
from sidelong.realtime.phrases import estimate_text, marker_text
from sidelong.realtime.threads import BackgroundThread
from sidelong.realtime.transport.subscriptions import Subscriptions
from sidelong.session import messages
from sidelong.session.estimates import EstimateRows, State
from sidelong.session.files import append
from sidelong.session.messages import Marker
from sidelong.session.scores import NOT_RELIABLE, WHY_NOT_RELIABLE
from sidelong.session.storage.streams import StreamRole

_PRINT_EVERY_S = 1.0
"""Where the output is not a terminal, the status line is printed at most this often."""


def append_to_log(path: Path, text: str) -> None:
    """Append a line with the time to a log. A full disk is ignored: the recorder reports it."""
    line = f"{datetime.now().astimezone():%Y-%m-%dT%H:%M:%S%z} {text}\n"
    with suppress(OSError):
        append(path, line.encode(errors="backslashreplace"))


class BufferedLogHandler(logging.Handler):
    """Prints this process's warnings, and keeps all its log records until there is a log file."""

    def __init__(self) -> None:
        super().__init__()
        self._path: Path | None = None
        self._buffer: list[str] = []
        logging.getLogger("sidelong").addHandler(self)
        logging.getLogger("sidelong").setLevel(logging.INFO)

    def write_to(self, path: Path) -> None:
        """Write the buffered records, and all later ones, to this log."""
        self._path = path
        while self._buffer:
            append_to_log(path, self._buffer.pop(0))

    def emit(self, record: logging.LogRecord) -> None:
        self._buffer.append(self.format(record))
        if self._path:
            self.write_to(self._path)
        if record.levelno >= logging.WARNING:  # in a thread, because printing may block
            threading.Thread(target=print, args=(record.getMessage(),)).start()


class TerminalReporter(BackgroundThread):
    """Shows a run's progress, scores, estimates and alarms in the terminal, and logs its events.

    It has a thread of its own, because a Windows console blocks its writer while text is selected.
    """

    def __init__(self, run_id: str, log_path: Path, simulated: bool) -> None:
        self.score: tuple[int, int] = (0, 0)
        """How many trials the decoder got right before it knew their targets, and of how many."""
        self.begun = False
        """Whether the presenter has begun. Only from then on is an alarm sure to be recorded."""
        self._log_path, self._label = log_path, "SIMULATED  " if simulated else ""
        self._streams = Subscriptions(
            run_id, (StreamRole.MARKERS, StreamRole.STATUS, StreamRole.ESTIMATES)
        )
        self._console = Console(markup=False, highlight=False, soft_wrap=True)
        self._progress = self._estimate = self._free = ""
        self._over = self._doubt = False
        self._scores: RunningScores | None = None
        self._printed_at: dict[str, float] = {}
        super().__init__("terminal")

    @property
    def ready(self) -> bool:
        return self._streams.has(StreamRole.MARKERS, StreamRole.STATUS)

    def close(self) -> None:
        super().close()
        self._streams.close()

    def _run(self) -> None:
        line_printed_at, done, has_news = -inf, False, False
        with Live(console=self._console, auto_refresh=False, transient=True) as live:
            while not done:
                done = self._closed.wait(0.1)
                for role in (StreamRole.MARKERS, StreamRole.STATUS):
                    for marker in self._streams.markers(role):
                        self._handle_marker(marker)
                has_news |= self._update_estimate()
                correct, scored = self.score
                score = f"   {correct}/{scored} correct" if scored else ""
                line = f"{self._label}{self._progress}{self._estimate}{score}{self._free}"
                if self._console.is_terminal:
                    live.update(Text(line, no_wrap=True), refresh=True)
                elif has_news and time.monotonic() - line_printed_at >= _PRINT_EVERY_S:
                    line_printed_at, has_news = time.monotonic(), False
                    self._console.print(line)

    def _update_estimate(self) -> bool:
        """Read the newest estimate. Return whether it is live, or gives a new reason for none."""
        for inlet in self._streams.inlets(StreamRole.ESTIMATES):
            times, rows = inlet.pull()
            # The simulated amplifier stops with the session, which is no reason to say "stale".
            if len(times) and not self._over and (description := self._streams.description):
                design = description.info.design
                estimate = EstimateRows(design).estimate(times[-1], rows[-1])
                doubted = self._doubt and estimate.state == State.LIVE
                text = "the decoder is not reliable" if doubted else estimate_text(estimate, design)
                before, self._estimate = self._estimate, text
                changed = estimate.state != State.IDLE and before != self._estimate
                return estimate.state == State.LIVE or changed
        return False

    def _print_behaviour(self, marker: Marker) -> None:
        """Print a line for each trial. The log gets none, because trials.tsv has them."""
        if self._scores is None and (description := self._streams.description):
            self._scores = RunningScores(description.info)
            self._label += "REHEARSAL  " * description.info.rehearsal
        if self._scores and self._scores.handle_marker(marker):
            self._console.print(self._label + self._scores.trial_text())

    def _handle_marker(self, marker: Marker) -> None:
        self._print_behaviour(marker)
        match messages.read_message(marker):
            case messages.Progress(state=state, done=done, total=total):
                self.begun, self._over = True, state in ("finished", "stopped")
                self._progress = f"{done}/{total} trials   " if total else f"{done} trials   "
            case messages.Score(correct=correct):
                self.score = self.score[0] + correct, self.score[1] + 1
            case messages.Standing(doubt=doubt, free=free):
                if doubt and not self._doubt:
                    self._say(f"{NOT_RELIABLE}. {WHY_NOT_RELIABLE[doubt]}.")
                elif self._doubt and not doubt:
                    self._say("The decoder now does better than guessing.")
                self._doubt = bool(doubt)
                self._free = f"   free choice: {sum(free)}/{len(free)} correct" if free else ""
        # The presenter repeats the watchdog's alarms as its reason to pause. Print each once.
        text, now = marker_text(marker), time.monotonic()
        if text and now - self._printed_at.get(text, -inf) > 1:
            self._printed_at[text] = now
            self._say(text)

    def _say(self, text: str) -> None:
        append_to_log(self._log_path, text)
        self._console.print(text, style="bold red" if text.startswith("ALARM") else None)
