"""The audience's window: one page of 1600 × 900, scaled to any size."""

from math import inf

from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QKeyEvent, QMouseEvent, QPaintEvent, QScreen
from PyQt6.QtWidgets import QWidget

from sidelong.realtime.dashboard.state.alarms import BannerText
from sidelong.realtime.dashboard.state.run import RunState
from sidelong.realtime.dashboard.views import free_choice, readouts, timeline
from sidelong.realtime.dashboard.views.canvas import Canvas, canvas_on, text_width
from sidelong.realtime.dashboard.views.controls import Send
from sidelong.realtime.dashboard.views.sketch import StimulusSketch
from sidelong.realtime.dashboard.views.theme import ALARM, BACKGROUND, MUTED, TEXT, WARNING
from sidelong.realtime.phrases import chance_text
from sidelong.session.messages import Event

PAGE = QRectF(0, 0, 1600, 900)
_HINT_S = 6.0
_FOOTER = QRectF(0, 866, 1600, 34)
_EYES_TEXT = "The eyes follow the target: this may be eye movement, not attention"
_COLD_START_TEXT = "No calibration: the decoder began without training, and learns from each trial"
_CALIBRATION_TEXTS: dict[str | None, str] = {
    "running": "Calibration: an arrow tells the volunteer what to attend, and the decoder learns",
    "passed": "Calibration succeeded. Now the volunteer chooses, and says afterwards which it was",
    "failed": "The volunteer chooses, and says afterwards which it was",
    "skipped": "The decoder was trained on earlier sessions, and not calibrated in this one",
}


class AudienceWindow(QWidget):
    """This window may cover the operator's, so it shows alarms too."""

    def __init__(self, send: Send | None = None) -> None:
        super().__init__()
        self._send, self._sketch = send, StimulusSketch()
        self._history = self._sketch.run.attention.history()
        self._notice = BannerText("calm", ())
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

    def refresh(self, run: RunState, now: float) -> None:
        standing = run.attention.standing
        hidden = standing.in_free_choice and _hides_until_answer(run)
        sketch_changed = self._sketch.update(run, now, hidden)
        self._history = run.attention.history(standing.last_ended if hidden else inf)
        self._notice = run.notice(now)
        self._now, self._hint_until = now, min(self._hint_until, now + _HINT_S)
        in_view = self._history.live or self._history.truth
        scrolls = bool(in_view) and self._history.end
        counts = run.progress.done, run.accuracy.scored
        eyes = run.alarms.eyes_follow_target
        appearance = self._notice, eyes, now < self._hint_until, counts, scrolls
        if sketch_changed or appearance != self._drawn:
            self._drawn = appearance
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        attention = self._sketch.run.attention
        with canvas_on(self, PAGE, BACKGROUND) as canvas:
            self._sketch.paint(canvas)
            if self._sketch.run.info:
                if attention.standing.in_free_choice:
                    free_choice.paint_score(canvas, attention.standing.free, attention.chance)
                else:
                    readouts.paint(canvas, attention, self._sketch.estimate, self._history)
                timeline.paint(canvas, attention, self._history)
            self._header_and_footer(canvas, self._sketch.run)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        key = event.key() if event else None
        if key == Qt.Key.Key_F11:
            (self.showNormal if self.isFullScreen() else self.showFullScreen)()
        elif key == Qt.Key.Key_Escape and self._send and self._sketch.run.shows_stimuli:
            self._send(Event.STOP)
        elif key == Qt.Key.Key_Escape:
            self.close()

    def mouseDoubleClickEvent(self, event: QMouseEvent | None) -> None:
        (self.showNormal if self.isFullScreen() else self.showFullScreen)()

    def _header_and_footer(self, canvas: Canvas, run: RunState) -> None:
        left = 60 + canvas.text(60, 62, "Sidelong", 28, TEXT, bold=True) + 18
        eyes_follow = run.alarms.eyes_follow_target
        what = "covert attention" if run.tracks_gaze and not eyes_follow else "attention"
        left += canvas.text(left, 62, f"{what}, read from the EEG", 19, MUTED) + 22
        for label in run.badges:
            width = text_width(label, 14, bold=True) + 28
            canvas.box(QRectF(left, 41, width, 28), None, 14, WARNING)
            canvas.text(left + 14, 60, label, 14, WARNING, bold=True)
            left += width + 10
        progress, accuracy, parts = run.progress, run.accuracy, []
        calibration = run.attention.standing.calibration
        if progress.total:
            parts.append(f"{progress.done} of {progress.total} trials")
        elif progress.done:
            parts.append(f"{progress.done} trial{'s' * (progress.done > 1)}")
        if accuracy.scored:
            which = "calibration" if calibration else "unseen"
            parts.append(f"decoder correct on {accuracy.right} of {accuracy.scored} {which} trials")
            parts.append(chance_text(run.attention.chance))
        canvas.text(1540, 62, "   ·   ".join(parts), 18, MUTED, "right", max_width=1520 - left)
        if self._notice.level == "alarm":
            canvas.box(_FOOTER, ALARM)
            text = f"ALARM   {' '.join(self._notice.lines)}"
            canvas.text(800, 890, text, 19, "#ffffff", "centre", bold=True)
        elif self._now < self._hint_until:
            stops = self._send and run.shows_stimuli
            escape = "Escape stops the session" if stops else "Escape closes"
            hint = f"Double-click or F11 leaves the full screen   ·   {escape}"
            canvas.text(800, 888, hint, 15, MUTED, "centre")
        elif eyes_follow:
            canvas.box(_FOOTER, WARNING)
            canvas.text(800, 890, _EYES_TEXT, 19, "#000000", "centre", bold=True)
        elif not run.over:
            outdated = calibration == "passed" and run.attention.standing.doubt
            text = _CALIBRATION_TEXTS.get("failed" if outdated else calibration, "")
            text = text or _COLD_START_TEXT * accuracy.cold_start
            canvas.text(800, 890, text, 19, MUTED, "centre")
        elif run.attention.standing.result:  # it has the place of the headline that says this
            canvas.text(800, 890, str(self._sketch.current), 19, MUTED, "centre")


def _hides_until_answer(run: RunState) -> bool:
    """Whether the protocol keeps a free trial's estimates from a volunteer who can see this."""
    design = run.info.protocol.get("design") if run.info else None
    return isinstance(design, dict) and design.get("hide_until_answer") is True
