"""The operator's window."""

from collections.abc import Callable
from math import inf

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QKeyEvent, QScreen
from PyQt6.QtWidgets import QApplication, QFrame, QHBoxLayout, QVBoxLayout

from sidelong.realtime.dashboard.state.run import RunState
from sidelong.realtime.dashboard.views.behaviour import BehaviourCard
from sidelong.realtime.dashboard.views.cards import (
    Banner,
    Card,
    ChannelGrid,
    LogView,
    SketchWidget,
    SummaryCards,
    shrinkable,
)
from sidelong.realtime.dashboard.views.controls import Controls, NoteField, Send, can_command
from sidelong.realtime.dashboard.views.plots import FramePlot, GazePlot, SpectrumPlot, TracePlot
from sidelong.realtime.dashboard.views.theme import button, label
from sidelong.realtime.phrases import angles_text
from sidelong.session.messages import Event

_FAST_EVERY_S, _SLOW_EVERY_S = 0.12, 0.5
_PRACTICE_KEYS: dict[int, Event] = {
    Qt.Key.Key_F3: Event.REPEAT_PRACTICE,
    Qt.Key.Key_F4: Event.SKIP_PRACTICE,
}
"""The alarm of a failed practice names these keys, so they work here too."""


class OperatorWindow(QFrame):
    """Shows a card only for what the run uses. Without EEG, behaviour takes the EEG's place.

    Without `send`, it has no controls. `open_audience` is called with the screen to fill.
    """

    def __init__(self, send: Send | None, open_audience: Callable[[QScreen], None]) -> None:
        super().__init__()
        self._send, self._run, self._selected = send, RunState(), ""
        self._fast_at = self._slow_at = -inf
        self._arranged_for: tuple[bool, ...] = ()
        self.setObjectName("window")
        self.setWindowTitle("Sidelong: operator")
        self.banner, self.summary_cards, self.log = Banner(), SummaryCards(), LogView()
        self.channels, self.traces, self.spectrum = ChannelGrid(), TracePlot(), SpectrumPlot()
        self.gaze, self.frames, self._sketch = GazePlot(), FramePlot(), SketchWidget()
        self.controls = Controls(send) if send else None
        self.note = NoteField(send) if send else None
        self.mark = button("Mark bad")
        self.session, self._badges = shrinkable(label("muted")), label("pill")
        self._quality = Card("Channels", self.channels)
        self._attention = Card("Decoder", self._sketch)
        self.behaviour, self._log = BehaviourCard(), Card("Log", self.log)
        self._audience = audience = button("Audience view")
        audience.clicked.connect(lambda: open_audience(self.screen() or QApplication.screens()[0]))
        self.channels.selected.connect(self._select)
        self.mark.clicked.connect(self._mark)
        self.mark.setStyleSheet("padding: 1px 10px; font-size: 12px;")
        if send:
            self._quality.top.addWidget(self.mark)

        header = QHBoxLayout()
        header.addWidget(label("title", "Sidelong"))
        header.addWidget(self._badges, 0, Qt.AlignmentFlag.AlignVCenter)
        header.addWidget(self.session, 1)
        header.addWidget(self.controls or label("muted", "watching only"))
        header.addWidget(audience)
        page = QVBoxLayout(self)
        page.setContentsMargins(14, 10, 14, 14)
        page.setSpacing(10)
        page.addLayout(header)
        page.addWidget(self.banner)
        page.addWidget(self.summary_cards)
        page.addLayout(self._body(), 1)
        self._refresh_slow(self._run)

    def open_on(self, screen: QScreen) -> None:
        room = screen.availableGeometry()
        self.setScreen(screen)
        self.resize(min(1320, room.width() - 40), min(860, room.height() - 60))
        self.move(room.right() - self.width() - 20, room.top() + 20)
        self.show()

    def refresh(self, run: RunState, now: float) -> None:
        """Update alarms at once, moving plots eight times a second, and the rest twice."""
        if run is not self._run:
            self._run, self._slow_at = run, -inf
        has_keyboard = bool(self._send and QApplication.activeWindow())
        self.banner.refresh(run.notice(now, has_keyboard), now)
        if self.controls:
            self.controls.refresh(run, now)
        if self.isMinimized():
            return
        if now - self._fast_at >= _FAST_EVERY_S:
            self._fast_at = now
            self.traces.refresh(run.eeg, self._selected, now)
            self.gaze.refresh(run, now)
            self._sketch.refresh(run, now)
            estimate, design = self._sketch.sketch.estimate, run.attention.design
            self._attention.caption.setText(angles_text(estimate, design) if estimate else "")
        if now - self._slow_at >= _SLOW_EVERY_S:
            self._slow_at = now
            self._refresh_slow(run)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        """Escape must blank the participant's screen, whichever window has the keyboard.

        If another program draws that screen, Escape does nothing: it would only end the recording.
        """
        escape = event and event.key() == Qt.Key.Key_Escape
        if escape and self._send and self._run.shows_stimuli:
            self._send(Event.STOP)
        answer = _PRACTICE_KEYS.get(event.key()) if event else None
        if answer and self._send and self._run.alarms.practice_waits:
            self._send(answer)

    def _body(self) -> QHBoxLayout:
        self._left, self._right, self._columns = QVBoxLayout(), QVBoxLayout(), QHBoxLayout()
        self._left.addWidget(self.traces, 1)
        self._left.addWidget(self._quality)
        if self.note:
            self._log.column.addWidget(self.note)
        upper, middle, self._lower = QHBoxLayout(), QHBoxLayout(), QHBoxLayout()
        upper.addWidget(self._attention, 2)
        upper.addWidget(self.gaze, 1)
        middle.addWidget(self.spectrum, 4)
        middle.addWidget(self.frames, 3)
        self._lower.addWidget(self._log, 3)
        for row in (upper, middle, self._lower):
            self._right.addLayout(row)
        self._columns.addLayout(self._left)
        self._columns.addLayout(self._right)
        return self._columns

    def _arrange(self, run: RunState) -> None:
        """Show the cards of the devices that the run uses, and give them the room."""
        has_eeg, has_gaze = run.eeg is not None, run.tracks_gaze and not run.replay
        has_behaviour = bool(run.behaviour.phases) if has_eeg else run.info is not None
        used = has_eeg, has_gaze, run.times_frames, has_behaviour
        if used == self._arranged_for:
            return
        self._arranged_for = used
        self._left.removeWidget(self.behaviour)
        self._lower.removeWidget(self.behaviour)
        (self._lower if has_eeg else self._left).insertWidget(0, self.behaviour, 4)
        self.behaviour.set_large(not has_eeg)
        for widget in (self.traces, self._quality, self._attention, self.spectrum, self._audience):
            widget.setVisible(has_eeg)
        self.behaviour.setVisible(has_behaviour)
        self.gaze.setVisible(has_gaze)
        self.frames.setVisible(run.times_frames)
        for row, share in enumerate((6 * any(used[:2]), 5 * (has_eeg or run.times_frames), 5)):
            self._right.setStretch(row, share)
        self._columns.setStretch(0, 4 if has_eeg else 9 * has_behaviour)
        self._columns.setStretch(1, 5)

    def _refresh_slow(self, run: RunState) -> None:
        info, eeg = run.info, run.eeg
        self.session.setText(f"{info.task} · participant {info.participant}" if info else "")
        self._badges.setText("  ·  ".join(run.badges))
        self._badges.setVisible(bool(run.badges))
        if eeg is None or eeg.update_quality() or eeg.spectrum_uv is None:
            self.spectrum.refresh(run, self._sketch.sketch.estimate)
        self._arrange(run)
        self.behaviour.refresh(run)
        self.summary_cards.refresh(run)
        self.frames.refresh(run)
        self.log.refresh(run)
        self.channels.refresh(run, self._selected)
        self._quality.caption.setText(eeg.summary if eeg else "")
        self.mark.setText("Mark good" if self._selected in run.bad else "Mark bad")
        self.mark.setEnabled(can_command(run) and bool(self._selected))
        if self.note:
            self.note.setEnabled(can_command(run))

    def _select(self, name: str) -> None:
        self._selected = "" if name == self._selected else name
        self._refresh_slow(self._run)

    def _mark(self) -> None:
        if self._send:
            bad = self._selected not in self._run.bad
            self._send(Event.BAD_CHANNEL, channel=self._selected, bad=bad)
