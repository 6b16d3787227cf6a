"""The operator's commands. Each shows its effect only once the presenter has confirmed it."""

from collections.abc import Callable
from math import inf

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QHBoxLayout, QLineEdit, QWidget

from sidelong.realtime.dashboard.state.run import RunState
from sidelong.realtime.dashboard.views.theme import button
from sidelong.session.messages import Event

Send = Callable[..., None]
"""Sends a command. It takes an `Event` and its fields."""

_QUESTION_S = 8.0
"""The buttons that confirm a stop go away after this time."""
_NOTE_CHARACTERS = 500


def can_command(run: RunState) -> bool:
    return run.info is not None and not run.over


class Controls(QWidget):
    """The buttons to pause, recalibrate and stop, and to decide on a failed practice.

    Stop asks for confirmation in place, because a dialog would hide the alarms.
    """

    def __init__(self, send: Send) -> None:
        super().__init__()
        self._send, self._run, self._paused = send, RunState(), False
        self._now, self._asked_at = 0.0, -inf
        self.pause, self.recalibrate = button("Pause"), button("Recalibrate")
        self.stop, self.keep = button("Stop…"), button("Keep going")
        self.confirm = button("Stop the session", "danger")
        self.repeat, self.go_on = button("Repeat the practice"), button("Go on anyway")
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        # "Keep going" takes the place of "Stop…", so a double click stops nothing.
        usual = self.repeat, self.go_on, self.pause, self.recalibrate, self.stop
        for each in (*usual, self.confirm, self.keep):
            row.addWidget(each)
        self.repeat.clicked.connect(lambda: send(Event.REPEAT_PRACTICE))
        self.go_on.clicked.connect(lambda: send(Event.SKIP_PRACTICE))
        self.pause.clicked.connect(lambda: send(Event.RESUME if self._paused else Event.PAUSE))
        self.recalibrate.clicked.connect(lambda: send(Event.RECALIBRATE))
        self.stop.clicked.connect(lambda: self._set_question(self._now))
        self.keep.clicked.connect(lambda: self._set_question(-inf))
        self.confirm.clicked.connect(self._stop)
        self.refresh(self._run, self._now)

    def refresh(self, run: RunState, now: float) -> None:
        self._now, self._paused = now, run.progress.paused
        if run is not self._run or run.over or now - self._asked_at > _QUESTION_S:
            self._run = run
            self._set_question(-inf)
        self.setEnabled(can_command(run))
        for each in (self.repeat, self.go_on):
            each.setVisible(run.alarms.practice_waits and not run.over)
        self.pause.setText("Resume" if self._paused else "Pause")

    def _set_question(self, since: float) -> None:
        """Show the buttons that confirm a stop, asked at `since`. With -inf, the usual ones."""
        self._asked_at = since
        self.pause.setVisible(since == -inf and self._run.shows_stimuli)
        self.recalibrate.setVisible(since == -inf and self._run.tracks_gaze)
        self.stop.setVisible(since == -inf)
        for each in (self.confirm, self.keep):
            each.setVisible(since > -inf)

    def _stop(self) -> None:
        self._send(Event.STOP)
        self._set_question(-inf)


class NoteField(QLineEdit):
    """Enter sends the note. The field takes the keyboard on a click, and then gives it up."""

    def __init__(self, send: Send) -> None:
        super().__init__()
        self._send = send
        self.setPlaceholderText("Add a note, then press Enter")
        self.setMaxLength(_NOTE_CHARACTERS)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.returnPressed.connect(self._submit)

    def _submit(self) -> None:
        if text := self.text().strip():
            self._send(Event.NOTE, text=text)
        self.clear()
        self.clearFocus()
