"""The band that says what runs, what went wrong, or what to do next."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame, QHBoxLayout, QVBoxLayout

from sidelong.realtime.dashboard.views import theme
from sidelong.study.state.advice import Advice
from sidelong.study.views.widgets import action_button, paragraph

_COLOURS = {
    "calm": (theme.PANEL, theme.CALM, theme.MUTED),
    "busy": (theme.PANEL, theme.BLUE, theme.MUTED),
    "warning": (theme.WARNING, "black", "black"),
    "error": (theme.ALARM, "white", "white"),
}
"""Of the background, the headline and the detail."""
_DETAIL_CHARACTERS, _HEIGHT_PX = 700, 60


class AdviceBar(QFrame):
    """Stop asks for confirmation in place, as on the dashboard."""

    def __init__(self, edit: Callable[[Path], None], dismiss: Callable[[], None]) -> None:
        super().__init__()
        self.setObjectName("advice")
        self.setMinimumHeight(_HEIGHT_PX)  # or the buttons below would move with each message
        self.advice, self._asking = Advice("calm", ""), False
        self._headline, self._detail = paragraph("heading"), paragraph("")
        self._detail.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._edit = action_button("Edit the file", lambda: edit(self.advice.editable or Path()))
        self._dismiss = action_button("Dismiss", dismiss)
        self._stop = action_button("Stop…", lambda: self._ask(True))
        self._confirm = action_button("Stop it", self._stop_job, "danger")
        self._keep = action_button("Keep going", lambda: self._ask(False))
        texts, row = QVBoxLayout(), QHBoxLayout(self)
        texts.setSpacing(0)
        texts.addWidget(self._headline)
        texts.addWidget(self._detail)
        row.setContentsMargins(14, 8, 12, 8)
        row.addLayout(texts, 1)
        # "Keep going" takes the place of "Stop…", so a double click stops nothing.
        for each in (self._edit, self._dismiss, self._stop, self._confirm, self._keep):
            row.addWidget(each)
            each.hide()

    def refresh(self, advice: Advice) -> None:
        before, self.advice = self.advice, advice
        if (advice.level, advice.headline) != (before.level, before.headline):
            self._asking = False
            background, strong, plain = _COLOURS[advice.level]
            self.setStyleSheet(f"#advice {{ background: {background}; border-radius: 8px; }}")
            self._headline.setStyleSheet(f"color: {strong}; font-size: 15px;")
            self._detail.setStyleSheet(f"color: {plain};")
        detail = " ".join(advice.detail.split())
        self._headline.setText(advice.headline)
        self._detail.setText(detail[:_DETAIL_CHARACTERS] + "…" * (len(detail) > _DETAIL_CHARACTERS))
        self._detail.setVisible(bool(detail))
        self._edit.setVisible(bool(advice.editable))
        self._dismiss.setVisible(advice.dismissible)
        self._ask(self._asking)

    def _ask(self, asking: bool) -> None:
        job, self._asking = self.advice.stoppable, asking
        self._stop.setVisible(bool(job) and not asking)
        self._confirm.setText("Stop without waiting" if job and job.stopped else "Stop it")
        for each in (self._confirm, self._keep):
            each.setVisible(bool(job) and asking)

    def _stop_job(self) -> None:
        self._ask(False)
        if self.advice.stoppable:
            self.advice.stoppable.stop()
