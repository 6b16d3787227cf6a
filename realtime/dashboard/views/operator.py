"""The operator's view."""

from collections.abc import Callable
from math import inf

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QKeyEvent, QScreen
from PyQt6.QtWidgets import QApplication, QFrame, QHBoxLayout, QVBoxLayout

from sidelong.realtime.dashboard.state.board import Board
from sidelong.realtime.dashboard.views.cards import (
    Banner,
    Card,
    Channels,
    Log,
    SmallStage,
    Tiles,
    shrinking,
)
from sidelong.realtime.dashboard.views.controls import Controls, NoteField, Send, can_command
from sidelong.realtime.dashboard.views.plots import FramePlot, GazePlot, Spectrum, Traces
from sidelong.realtime.dashboard.views.theme import button, label
from sidelong.realtime.phrases import say_angles
from sidelong.session.markers import Event

_MOVING_EVERY_S, _RESTING_EVERY_S = 0.12, 0.5


class OperatorWindow(QFrame):
    """Without `send` it has no controls. `open_audience` is given the screen to fill."""

    def __init__(self, send: Send | None, open_audience: Callable[[QScreen], None]) -> None:
        super().__init__()
        self._send, self._board, self._chosen = send, Board(), ""
        self._moved = self._rested = -inf
        self.setObjectName("window")
        self.setWindowTitle("Sidelong: operator")
        self.banner, self.tiles, self.log = Banner(), Tiles(), Log()
        self.channels, self.traces, self.spectrum = Channels(), Traces(), Spectrum()
        self.gaze, self.frames, self._stage = GazePlot(), FramePlot(), SmallStage()
        self.controls = Controls(send) if send else None
        self.note = NoteField(send) if send else None
        self.mark = button("Mark bad")
        self.session, self._labels = shrinking(label("muted")), label("pill")
        self._quality = Card("Channels", self.channels)
        self._attention = Card("Decoder", self._stage)
        audience = button("Audience view")
        audience.clicked.connect(lambda: open_audience(self.screen() or QApplication.screens()[0]))
        self.channels.selected.connect(self._choose)
        self.mark.clicked.connect(self._mark)
        self.mark.setStyleSheet("padding: 1px 10px; font-size: 12px;")
        if send:
            self._quality.top.addWidget(self.mark)

        header = QHBoxLayout()
        header.addWidget(label("title", "Sidelong"))
        header.addWidget(self._labels, 0, Qt.AlignmentFlag.AlignVCenter)
        header.addWidget(self.session, 1)
        header.addWidget(self.controls or label("muted", "watching only"))
        header.addWidget(audience)
        page = QVBoxLayout(self)
        page.setContentsMargins(14, 10, 14, 14)
        page.setSpacing(10)
        page.addLayout(header)
        page.addWidget(self.banner)
        page.addWidget(self.tiles)
        page.addLayout(self._body(), 1)

    def open_on(self, screen: QScreen) -> None:
        room = screen.availableGeometry()
        self.setScreen(screen)
        self.resize(min(1240, room.width() - 40), min(860, room.height() - 60))
        self.move(room.right() - self.width() - 20, room.top() + 20)
        self.show()

    def refresh(self, board: Board, now: float) -> None:
        """Alarms at once; what moves, eight times a second; the rest twice."""
        self._board = board
        has_keyboard = bool(self._send and QApplication.activeWindow())
        self.banner.refresh(board.notice(now, has_keyboard), now)
        if self.controls:
            self.controls.refresh(board, now)
        if self.isMinimized():
            return
        if now - self._moved >= _MOVING_EVERY_S:
            self._moved = now
            self.traces.refresh(board.eeg, self._chosen, now)
            self.gaze.refresh(board, now)
            self._stage.refresh(board, now)
            estimate, design = self._stage.stage.estimate, board.attention.design
            self._attention.caption.setText(say_angles(estimate, design) if estimate else "")
        if now - self._rested >= _RESTING_EVERY_S:
            self._rested = now
            self._refresh_rest(board)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        """Escape must blank the participant's screen, whichever window has the keyboard.

        Where another program draws that screen, it would only end the recording without asking.
        """
        if event and event.key() == Qt.Key.Key_Escape and self._send and self._board.presents:
            self._send(Event.STOP)

    def _body(self) -> QHBoxLayout:
        left, right, body = QVBoxLayout(), QVBoxLayout(), QHBoxLayout()
        left.addWidget(self.traces, 1)
        left.addWidget(self._quality)
        log = Card("Log", self.log)
        if self.note:
            log.column.addWidget(self.note)
        upper, lower = QHBoxLayout(), QHBoxLayout()
        upper.addWidget(self._attention, 2)
        upper.addWidget(self.gaze, 1)
        lower.addWidget(self.frames, 1)
        lower.addWidget(log, 1)
        right.addLayout(upper, 7)
        right.addWidget(self.spectrum, 5)
        right.addLayout(lower, 5)
        body.addLayout(left, 4)
        body.addLayout(right, 5)
        return body

    def _refresh_rest(self, board: Board) -> None:
        info, eeg = board.info, board.eeg
        self.session.setText(f"{info.task} · participant {info.participant}" if info else "")
        self._labels.setText("  ·  ".join(board.labels))
        self._labels.setVisible(bool(board.labels))
        if eeg is None or eeg.review() or eeg.spectrum_uv is None:
            self.spectrum.refresh(board, self._stage.stage.estimate)
        self.gaze.setVisible(board.tracks_gaze and not board.replay)
        self.frames.setVisible(board.presents)
        self.tiles.refresh(board)
        self.frames.refresh(board)
        self.log.refresh(board)
        self.channels.refresh(board, self._chosen)
        self._quality.caption.setText(eeg.verdict if eeg else "")
        self.mark.setText("Mark good" if self._chosen in board.bad else "Mark bad")
        self.mark.setEnabled(can_command(board) and bool(self._chosen))
        if self.note:
            self.note.setEnabled(can_command(board))

    def _choose(self, name: str) -> None:
        self._chosen = "" if name == self._chosen else name
        self._refresh_rest(self._board)

    def _mark(self) -> None:
        if self._send:
            bad = self._chosen not in self._board.bad
            self._send(Event.BAD_CHANNEL, channel=self._chosen, bad=bad)
