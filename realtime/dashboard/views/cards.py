"""The cards of the operator's window that are not plots."""

from collections import Counter
from math import ceil, inf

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

from sidelong.realtime.dashboard.state.alarms import BannerText
from sidelong.realtime.dashboard.state.run import RunState
from sidelong.realtime.dashboard.views import theme
from sidelong.realtime.dashboard.views.canvas import canvas_on
from sidelong.realtime.dashboard.views.sketch import AREA, StimulusSketch
from sidelong.realtime.dashboard.views.theme import label
from sidelong.realtime.phrases import chance_text
from sidelong.session.storage.trials import Outcome

_BEEP_EVERY_S = 10.0
_BANNER_LINES = 3
_LARGE_CHARACTERS = 160
"""Longer alarms get a smaller font, so that the window still fits a small screen."""


def shrinkable(widget: QLabel) -> QLabel:
    """Keep a label's text, however long, from widening the window."""
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return widget


class Card(QFrame):
    """A heading with a caption beside it, above some widgets."""

    def __init__(self, heading: str, *body: QWidget) -> None:
        super().__init__()
        self.setObjectName("card")
        self.caption, self.top = shrinkable(label("muted")), QHBoxLayout()
        self.top.addWidget(label("heading", heading))
        self.top.addWidget(self.caption, 1)
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(12, 8, 12, 10)
        self.column.setSpacing(4)
        self.top.setSpacing(10)
        self.column.addLayout(self.top)
        for widget in body:
            self.column.addWidget(widget, 1)


class FigureCard(Card):
    """One large number, with a line that explains it."""

    def __init__(self, heading: str) -> None:
        self.figure, self.detail = shrinkable(label("figure")), shrinkable(label("muted"))
        super().__init__(heading, self.figure, self.detail)
        self.column.setSpacing(0)

    def set_text(self, figure: str, detail: str) -> None:
        self.figure.setText(figure)
        self.detail.setText(detail)


class SummaryCards(QWidget):
    """The row of cards for progress, aborts, accuracy and dropped frames."""

    def __init__(self) -> None:
        super().__init__()
        headings = ("Progress", "Aborted", "Held-out accuracy", "Dropped frames")
        cards = [FigureCard(heading) for heading in headings]
        self.progress, self.aborts, self.accuracy, self.frames = cards
        self._bar = QProgressBar()
        self._bar.setTextVisible(False)
        self._bar.setFixedHeight(4)
        self.progress.caption.hide()
        self.progress.top.addWidget(self._bar, 1)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(10)
        for card in cards:
            row.addWidget(card, 5 if card is self.accuracy else 4)

    def refresh(self, run: RunState) -> None:
        progress, accuracy, frames = run.progress, run.accuracy, run.frames
        self._bar.setValue(min(100, 100 * progress.done // progress.total) if progress.total else 0)
        self._bar.setVisible(bool(progress.total))
        done = f"{progress.done} of {progress.total}" if progress.total else str(progress.done)
        block = f"block {progress.block}" + f" of {progress.blocks}" * bool(progress.blocks)
        parts = "trials" * (not progress.blocks), block * bool(progress.block), progress.state
        state = " · ".join(filter(None, parts))
        self.progress.set_text(done if run.info else "–", state)
        aborts = Counter(outcome for outcome in progress.recent if outcome != Outcome.COMPLETED)
        causes = ", ".join(f"{n} {cause}" for cause, n in aborts.most_common())
        lately = f" · in the last {len(progress.recent)}: {causes}" if causes else ""
        attempts = progress.done + progress.aborted
        rate = f"{progress.aborted / attempts:.0%}" if attempts else "–"
        self.aborts.set_text(rate, f"{progress.aborted} of {attempts} attempts{lately}")
        if accuracy.scored:
            low, high = accuracy.interval
            detail = f"{accuracy.right} of {accuracy.scored} · 95% interval {low:.0%} to {high:.0%}"
            detail += f" · {chance_text(run.attention.chance)}"
            self.accuracy.set_text(f"{accuracy.right / accuracy.scored:.0%}", detail)
        else:
            self.accuracy.set_text("–", "no trial scored yet")
        trained = f"trained on {accuracy.trained_on} trials" if accuracy.trained_on else ""
        self.accuracy.caption.setText("cold start" if accuracy.cold_start else trained)
        self.accuracy.setVisible(run.eeg is not None)
        self.frames.setVisible(run.times_frames)
        dropped = str(frames.dropped) if frames.shown else "–"
        self.frames.set_text(dropped, f"in {frames.shown:,} frames of stimuli")


class Banner(QLabel):
    """The band for alarms, which also beeps. It never blinks, because flicker is a hazard."""

    def __init__(self) -> None:
        super().__init__()
        self.notice, self._beeped = BannerText("calm", ()), -inf
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        shrinkable(self)

    def refresh(self, notice: BannerText, now: float) -> None:
        if notice.level == "alarm":
            new = self.notice.level != "alarm" or set(notice.lines) - set(self.notice.lines)
            if now - self._beeped > (1.0 if new else _BEEP_EVERY_S):
                self._beeped = now
                QApplication.beep()
                QApplication.alert(self.window())
        if notice == self.notice:
            return
        self.notice = notice
        px = 22 if sum(map(len, notice.lines)) < _LARGE_CHARACTERS else 15
        prefix, style = {
            "alarm": ("ALARM   ", f"background: {theme.ALARM}; color: white; font-size: {px}px;"),
            "warning": ("", f"background: {theme.WARNING}; color: black; font-size: 15px;"),
            "calm": ("", f"background: {theme.PANEL}; color: {theme.CALM}; font-size: 15px;"),
        }[notice.level]
        self.setStyleSheet(f"{style} font-weight: bold; border-radius: 8px; padding: 8px 10px;")
        lines = [prefix + " ".join(line.split())[:300] for line in notice.lines[:_BANNER_LINES]]
        more = len(notice.lines) - _BANNER_LINES
        self.setText("\n".join(lines) + (f"   (and {more} more in the log)" if more > 0 else ""))


class ChannelGrid(QWidget):
    """A small box for each channel, coloured by its quality. A click selects the channel."""

    selected = pyqtSignal(str, arguments=["name"])
    _CHIP = (50, 21)

    def __init__(self) -> None:
        super().__init__()
        self._states: dict[str, str] = {}
        self._selected = ""

    def refresh(self, run: RunState, selected_channel: str) -> None:
        labels, problems = (run.eeg.labels, run.eeg.problems) if run.eeg else ([], {})
        states = {name: "bad" if name in run.bad else problems.get(name, "") for name in labels}
        if (states, selected_channel) != (self._states, self._selected):
            self._states, self._selected = states, selected_channel
            self.update()
        self.setFixedHeight(round(self.chip(len(states) - 1).bottom()) + 1 if states else 0)

    def chip(self, index: int) -> QRectF:
        """Return a channel's box. Large caps get narrower boxes, in at most eight rows."""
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
                elif state == "noisy":
                    ink, fill = "black", theme.WARNING
                elif state:
                    ink, fill = "white", theme.ALARM
                canvas.box(chip, fill, 4, theme.TEXT if name == self._selected else None)
                x, y = chip.center().x(), chip.center().y()
                width = canvas.text(x, y + 4, name, 11, ink, "centre", bool(state), chip.width())
                if state == "bad":
                    canvas.box(QRectF(x - width / 2 - 3, y - 0.5, width + 6, 1.2), theme.TEXT)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        for index, name in enumerate(self._states):
            if event and self.chip(index).contains(event.position()):
                self.selected.emit(name)


class SketchWidget(QWidget):
    """The audience's sketch of the stimuli, small, for the operator."""

    def __init__(self) -> None:
        super().__init__()
        self.sketch = StimulusSketch(text_scale=1.4)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def refresh(self, run: RunState, now: float) -> None:
        if self.sketch.update(run, now):
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with canvas_on(self, AREA, theme.PANEL) as canvas:
            self.sketch.paint(canvas)


class LogView(QPlainTextEdit):
    """Alarms, notes and new models, in the same words as in the terminal."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: list[str] = []
        self.setReadOnly(True)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumHeight(40)

    def refresh(self, run: RunState) -> None:
        if (lines := list(run.log)) != self._lines:
            self._lines = lines
            self.setPlainText("\n".join(lines))
            self._show_newest()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        """An alarm's banner makes the log smaller, and Qt would leave its line out of view."""
        super().resizeEvent(event)
        self._show_newest()

    def _show_newest(self) -> None:
        if bar := self.verticalScrollBar():
            bar.setValue(bar.maximum())
