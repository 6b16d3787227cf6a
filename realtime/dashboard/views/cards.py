"""The operator's cards that are not plots."""

from math import ceil, inf, isfinite

from PyQt6.QtCore import QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QMouseEvent, QPaintEvent, QResizeEvent
from PyQt6.QtWidgets import (
    QApplication,
    QFrame,
    QHBoxLayout,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from sidelong.realtime.dashboard.state.alarms import Notice
from sidelong.realtime.dashboard.state.board import LOG_LINES, Board
from sidelong.realtime.dashboard.views import sketch, theme
from sidelong.realtime.dashboard.views.canvas import canvas_on
from sidelong.realtime.dashboard.views.theme import label
from sidelong.realtime.phrases import say_chance

_BEEP_EVERY_S = 10.0
_BANNER_LINES = 3


def shrinking(widget: QLabel) -> QLabel:
    """A label whose text, however long, never widens the window."""
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return widget


class Card(QFrame):
    """A heading with a caption beside it, above some widgets."""

    def __init__(self, heading: str, *body: QWidget) -> None:
        super().__init__()
        self.setObjectName("card")
        self.caption, self.top = shrinking(label("muted")), QHBoxLayout()
        self.top.addWidget(label("heading", heading))
        self.top.addWidget(self.caption, 1)
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(12, 8, 12, 10)
        self.column.setSpacing(4)
        self.top.setSpacing(10)
        self.column.addLayout(self.top)
        for widget in body:
            self.column.addWidget(widget, 1)


class Tile(Card):
    """One figure, with a line that explains it."""

    def __init__(self, heading: str) -> None:
        self.figure, self.detail = shrinking(label("figure")), shrinking(label("muted"))
        super().__init__(heading, self.figure, self.detail)
        self.column.setSpacing(0)

    def say(self, figure: str, detail: str) -> None:
        self.figure.setText(figure)
        self.detail.setText(detail)


class Tiles(QWidget):
    """Progress, aborts, accuracy and dropped frames."""

    def __init__(self) -> None:
        super().__init__()
        headings = ("Progress", "Aborted", "Held-out accuracy", "Dropped frames")
        self.progress, self.aborts, self.accuracy, self.frames = tiles = list(map(Tile, headings))
        self._bar = QProgressBar()
        self._bar.setTextVisible(False)
        self._bar.setFixedHeight(4)
        self.progress.caption.hide()
        self.progress.top.addWidget(self._bar, 1)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(10)
        for tile in tiles:
            row.addWidget(tile, 5 if tile is self.accuracy else 4)

    def refresh(self, board: Board) -> None:
        progress, accuracy, frames = board.progress, board.accuracy, board.frames
        self._bar.setValue(min(100, 100 * progress.done // progress.total) if progress.total else 0)
        self._bar.setVisible(bool(progress.total))
        done = f"{progress.done} of {progress.total}" if progress.total else str(progress.done)
        block = f"block {progress.block}" + f" of {progress.blocks}" * bool(progress.blocks)
        parts = "trials" * (not progress.blocks), block * bool(progress.block), progress.state
        state = " · ".join(filter(None, parts))
        self.progress.say(done if board.info else "–", state)
        causes = ", ".join(f"{n} {cause}" for cause, n in progress.recent_aborts.most_common())
        lately = f" · in the last {len(progress.recent)}: {causes}" if causes else ""
        rate = f"{progress.abort_rate:.0%}" if isfinite(progress.abort_rate) else "–"
        attempts = progress.done + progress.aborted
        self.aborts.say(rate, f"{progress.aborted} of {attempts} attempts{lately}")
        if accuracy.scored:
            low, high = accuracy.interval
            detail = f"{accuracy.right} of {accuracy.scored} · 95% interval {low:.0%} to {high:.0%}"
            detail += f" · {say_chance(board.attention.chance)}"
            self.accuracy.say(f"{accuracy.right / accuracy.scored:.0%}", detail)
        else:
            self.accuracy.say("–", "no trial scored yet")
        self.accuracy.caption.setText(
            f"trained on {accuracy.trained_on} trials" if accuracy.trained_on else ""
        )
        self.frames.setVisible(board.presents)
        dropped = str(frames.dropped) if frames.shown else "–"
        self.frames.say(dropped, f"in {frames.shown:,} frames of stimuli")


class Banner(QLabel):
    """An alarm fills it, sounds, and flags the window. It never blinks: flicker is a hazard."""

    def __init__(self) -> None:
        super().__init__()
        self.notice, self._beeped = Notice("calm", ()), -inf
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        shrinking(self)

    def refresh(self, notice: Notice, now: float) -> None:
        if notice.level == "alarm":
            new = self.notice.level != "alarm" or set(notice.lines) - set(self.notice.lines)
            if now - self._beeped > (1.0 if new else _BEEP_EVERY_S):
                self._beeped = now
                QApplication.beep()
                QApplication.alert(self.window())
        if notice == self.notice:
            return
        self.notice = notice
        prefix, look = {
            "alarm": ("ALARM   ", f"background: {theme.ALARM}; color: white; font-size: 22px;"),
            "warning": ("", f"background: {theme.WARNING}; color: black; font-size: 15px;"),
            "calm": ("", f"background: {theme.PANEL}; color: {theme.CALM}; font-size: 15px;"),
        }[notice.level]
        self.setStyleSheet(f"{look} font-weight: bold; border-radius: 8px; padding: 8px 10px;")
        lines = [prefix + " ".join(line.split())[:300] for line in notice.lines[:_BANNER_LINES]]
        more = len(notice.lines) - _BANNER_LINES
        self.setText("\n".join(lines) + (f"   (and {more} more in the log)" if more > 0 else ""))


class Channels(QWidget):
    """A chip for each channel. A click selects it."""

    selected = pyqtSignal(str, arguments=["name"])
    _CHIP = (50, 21)

    def __init__(self) -> None:
        super().__init__()
        self._states: dict[str, str] = {}
        self._chosen = ""

    def refresh(self, board: Board, chosen: str) -> None:
        labels, problems = (board.eeg.labels, board.eeg.problems) if board.eeg else ([], {})
        states = {name: "bad" if name in board.bad else problems.get(name, "") for name in labels}
        if (states, chosen) != (self._states, self._chosen):
            self._states, self._chosen = states, chosen
            self.update()
        self.setFixedHeight(round(self.chip(len(states) - 1).bottom()) + 1 if states else 0)

    def chip(self, index: int) -> QRectF:
        """Large caps get smaller chips, and at most eight rows."""
        columns = max(1, self.width() // self._CHIP[0], ceil(len(self._states) / 8))
        width, (row, column) = self.width() / columns, divmod(index, columns)
        return QRectF(column * width + 1, row * self._CHIP[1] + 1, width - 3, self._CHIP[1] - 3)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if self.rect().isEmpty():
            return
        with canvas_on(self, QRectF(self.rect()), theme.PANEL) as canvas:
            for index, (name, state) in enumerate(self._states.items()):
                chip, ink, fill = self.chip(index), theme.MUTED, theme.RAISED
                if state == "bad":
                    ink, fill = theme.FAINT, theme.PANEL
                elif state:
                    ink, fill = (
                        ("black", theme.WARNING) if state == "noisy" else ("white", theme.ALARM)
                    )
                canvas.box(chip, fill, 4, theme.TEXT if name == self._chosen else None)
                x, y = chip.center().x(), chip.center().y()
                width = canvas.text(x, y + 4, name, 11, ink, "centre", bool(state), chip.width())
                if state == "bad":
                    canvas.box(QRectF(x - width / 2 - 3, y - 0.5, width + 6, 1.2), theme.TEXT)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        for index, name in enumerate(self._states):
            if event and self.chip(index).contains(event.position()):
                self.selected.emit(name)


class SmallStage(QWidget):
    """The audience's stage, for the operator."""

    def __init__(self) -> None:
        super().__init__()
        self.stage = sketch.Stage(text_scale=1.4)
        self._drawn: object = None
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def refresh(self, board: Board, now: float) -> None:
        self.stage.follow(board, now)
        looks = self.stage.current, self.stage.still, board, board.attention.tags
        if looks != self._drawn or not self.stage.still:
            self._drawn = looks
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with canvas_on(self, sketch.AREA, theme.PANEL) as canvas:
            self.stage.paint(canvas)


class Log(QPlainTextEdit):
    """Alarms, notes and models, as the terminal tells them."""

    def __init__(self) -> None:
        super().__init__()
        self._board, self._logged = Board(), 0
        self.setReadOnly(True)
        self.setMaximumBlockCount(LOG_LINES)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumHeight(40)

    def refresh(self, board: Board) -> None:
        if board is not self._board:
            self._board, self._logged = board, 0
            self.clear()
        if new := board.logged - self._logged:
            self._logged = board.logged
            self.appendPlainText("\n".join(list(board.log)[-new:]))
            self._show_newest()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        """An alarm's banner makes the log smaller, and Qt would leave its line out of view."""
        super().resizeEvent(event)
        self._show_newest()

    def _show_newest(self) -> None:
        if bar := self.verticalScrollBar():
            bar.setValue(bar.maximum())
