"""The audience's view: one page of 1600 × 900, at any size."""

from math import inf

from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QKeyEvent, QMouseEvent, QPaintEvent, QScreen
from PyQt6.QtWidgets import QWidget

from sidelong.realtime.dashboard.state.alarms import Notice
from sidelong.realtime.dashboard.state.board import Board
from sidelong.realtime.dashboard.views import readouts, timeline
from sidelong.realtime.dashboard.views.canvas import Canvas, canvas_on, text_width
from sidelong.realtime.dashboard.views.controls import Send
from sidelong.realtime.dashboard.views.sketch import Stage
from sidelong.realtime.dashboard.views.theme import ALARM, FAINT, MUTED, NIGHT, TEXT, WARNING
from sidelong.realtime.phrases import say_chance
from sidelong.session.markers import Event

PAGE = QRectF(0, 0, 1600, 900)
_HINT_S = 6.0


class AudienceWindow(QWidget):
    """It may cover the operator's view, so it shows alarms too."""

    def __init__(self, send: Send | None = None) -> None:
        super().__init__()
        self._send, self._stage = send, Stage()
        self._history = self._stage.board.attention.history()
        self._notice = Notice("calm", ())
        self._now = self._hint_until = -inf
        self._drawn: object = None
        self.setWindowTitle("Sidelong: audience")
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.resize(1280, 720)

    def fill(self, screen: QScreen) -> None:
        """Open on the whole of this screen."""
        self.setScreen(screen)
        self.setGeometry(screen.geometry())
        self.showFullScreen()
        self._hint_until = inf

    def refresh(self, board: Board, now: float) -> None:
        self._stage.follow(board, now)
        self._history, self._notice = board.attention.history(), board.notice(now)
        self._now, self._hint_until = now, min(self._hint_until, now + _HINT_S)
        in_view = self._history.live or self._history.facts
        scrolls = bool(in_view) and self._history.end
        looks = self._stage.current, self._notice, board.labels, now < self._hint_until, scrolls
        looks_now = (
            *looks,
            board,
            board.attention.tags,
            board.progress.done,
            board.accuracy.scored,
        )
        if looks_now != self._drawn or not self._stage.still:
            self._drawn = looks_now
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        attention = self._stage.board.attention
        with canvas_on(self, PAGE, NIGHT) as canvas:
            self._stage.paint(canvas)
            if self._stage.board.info:
                readouts.paint(canvas, attention, self._stage.estimate, self._history)
                timeline.paint(canvas, attention, self._history)
            self._frame(canvas, self._stage.board)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        key = event.key() if event else None
        if key == Qt.Key.Key_F11:
            (self.showNormal if self.isFullScreen() else self.showFullScreen)()
        elif key == Qt.Key.Key_Escape and self._send and self._stage.board.presents:
            self._send(Event.STOP)
        elif key == Qt.Key.Key_Escape:
            self.close()

    def mouseDoubleClickEvent(self, event: QMouseEvent | None) -> None:
        (self.showNormal if self.isFullScreen() else self.showFullScreen)()

    def _frame(self, canvas: Canvas, board: Board) -> None:
        left = 60 + canvas.text(60, 62, "Sidelong", 28, TEXT, bold=True) + 18
        what = "covert attention" if board.tracks_gaze else "attention"
        left += canvas.text(left, 62, f"{what}, read from the EEG", 19, MUTED) + 22
        for label in board.labels:
            width = text_width(label, 14, bold=True) + 28
            canvas.box(QRectF(left, 41, width, 28), None, 14, WARNING)
            canvas.text(left + 14, 60, label, 14, WARNING, bold=True)
            left += width + 10
        progress, accuracy, parts = board.progress, board.accuracy, []
        if progress.total:
            parts.append(f"{progress.done} of {progress.total} trials")
        elif progress.done:
            parts.append(f"{progress.done} trial{'s' * (progress.done > 1)}")
        if accuracy.scored:
            parts.append(f"decoder right on {accuracy.right} of {accuracy.scored} unseen trials")
            parts.append(say_chance(board.attention.chance))
        canvas.text(1540, 62, "   ·   ".join(parts), 18, MUTED, "right", most=1520 - left)
        if self._notice.level == "alarm":
            canvas.box(QRectF(0, 866, 1600, 34), ALARM)
            text = f"ALARM   {' '.join(self._notice.lines)}"
            canvas.text(800, 890, text, 19, "#ffffff", "centre", bold=True)
        elif self._now < self._hint_until:
            stops = self._send and board.presents
            escape = "Escape stops the session" if stops else "Escape closes"
            hint = f"Double-click or F11 leaves the full screen   ·   {escape}"
            canvas.text(800, 888, hint, 15, MUTED, "centre")
        elif board.info and board.info.task == "showcase" and not progress.over:
            canvas.text(800, 888, progress.message, 15, FAINT, "centre")
