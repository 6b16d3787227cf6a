"""What the dashboard knows of the session's progress, accuracy, gaze and frame timing."""

from collections import deque
from math import hypot, inf, nan, sqrt

import numpy as np

from sidelong.hardware.display.refresh import missed_refreshes
from sidelong.realtime.ring_buffer import RingBuffer
from sidelong.session import messages
from sidelong.session.arrays import Array, Floats
from sidelong.session.messages import Event, Marker
from sidelong.session.storage.trials import Outcome

RECENT_TRIALS = 20
KEPT_FRAMES = 1200
_TRAIL_S = 1.0
_TRAIL_SAMPLES = 2000
_GAZE_FRESH_S = 0.5
_Z_95 = 1.959964
_LARGEST = 1e12


class ProgressState:
    """How far the session is, and how many of its attempts fail."""

    def __init__(self) -> None:
        self.state: str = ""
        self.message = ""
        self.done = self.total = self.aborted = self.block = self.blocks = 0
        self.paused = False
        """Whether a pause was asked for. It begins after the present trial."""
        self.recent: deque[str] = deque(maxlen=RECENT_TRIALS)
        """The outcomes of the last attempts."""
        self.focus_lost = False
        """Whether the stimulus window was without the focus in the last attempt."""

    @property
    def over(self) -> bool:
        return self.state in ("finished", "stopped")

    def handle_marker(self, marker: Marker) -> None:
        match messages.read_message(marker):
            case messages.Progress() as new:
                self.state, self.message = new.state, new.message
                counts = new.done, new.total, new.aborted, new.block, new.blocks
                self.done, self.total, self.aborted, self.block, self.blocks = map(_count, counts)
            case messages.Trial(rows=[row, *_]):
                outcome = str(row.get("outcome", Outcome.COMPLETED))
                self.recent.append(outcome)
                self.focus_lost = row.get("focus_lost") == 1
                # The next progress marker replaces these counts. An imported session has none.
                self.done += outcome == Outcome.COMPLETED
                self.aborted += outcome != Outcome.COMPLETED
            case _ if marker.event in (Event.PAUSE, Event.RESUME):
                self.paused = marker.event == Event.PAUSE
                if not self.paused and self.state == "paused":
                    self.state, self.message = "waiting", ""


class AccuracyState:
    """The decoder's score on trials that it had not been trained on."""

    def __init__(self) -> None:
        self.right = self.scored = self.trained_on = 0
        self.cold_start = False
        self._earlier_right = self._earlier_scored = 0
        """The score before the decoder's last restart, after which it counts from 0 again."""

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval."""
        right, scored, z2 = self.right, self.scored, _Z_95**2
        spread = _Z_95 * sqrt(right * (scored - right) / max(scored, 1) + z2 / 4)
        return (right + z2 / 2 - spread) / (scored + z2), (right + z2 / 2 + spread) / (scored + z2)

    def handle_marker(self, marker: Marker) -> None:
        match messages.read_message(marker):
            case messages.ModelTrained(trials=trials, in_use=True):
                self.trained_on, self.cold_start = _count(trials), False
            case messages.UsingModel(cold_start=cold_start):
                self.cold_start = cold_start
            case messages.Standing(n_correct=right, n_scored=scored):  # whole after a resume
                self.right, self.scored = min(_count(right), _count(scored)), _count(scored)
            case messages.Score() as score if scored := _count(score.n_scored):
                if self._earlier_scored + scored <= self.scored:  # the decoder has restarted
                    self._earlier_right, self._earlier_scored = self.right, self.scored
                self.right = self._earlier_right + min(scored, _count(score.n_correct))
                self.scored = self._earlier_scored + scored


class GazeState:
    """The last second of gaze, in degrees from the fixation mark."""

    def __init__(self, window_deg: object = None) -> None:
        self.window_deg, self.arrived = _number(window_deg), -inf
        self._fixation: tuple[float, float] | None = None
        self._buffer = RingBuffer(_TRAIL_SAMPLES, 2)

    def feed(self, times: Floats, rows: Array, now: float) -> None:
        if len(times):
            self._buffer.add(times, rows[:, :2])
            self.arrived = now

    def handle_marker(self, marker: Marker) -> None:
        if isinstance(onset := messages.read_message(marker), messages.StimulusOn):
            self.window_deg = _number(onset.window_deg, self.window_deg)
            if onset.fixation:
                self._fixation = _number(onset.fixation[0], 0.0), _number(onset.fixation[1], 0.0)

    def trail(self, now: float) -> Floats:
        """Return gaze as (samples, 2), oldest first. Empty without new gaze or a fixation mark."""
        times, rows = self._buffer.last()
        if now - self.arrived > _GAZE_FRESH_S or self._fixation is None:
            return np.empty((0, 2))
        return np.asarray(rows[times > times[-1] - _TRAIL_S] - self._fixation)

    def summary(self, now: float) -> tuple[str, bool]:
        """Return where the eye is, in words, and whether that would abort a trial."""
        if not len(trail := self.trail(now)):
            return "no gaze data" if self.arrived == -inf else "between trials", False
        if np.isnan(distance := hypot(*trail[-1])):
            return "eye lost", True
        outside = distance > self.window_deg
        return f"{distance:.1f}° off" + (", outside" if outside else ""), outside


class FrameTiming:
    """How long the frames within trials lasted. Between trials, frames may be late."""

    def __init__(self, refresh_hz: float = nan) -> None:
        self.refresh_hz = refresh_hz
        self.dropped = 0
        """The number of refreshes that repeated the frame before, as trials.tsv counts them."""
        self._buffer = RingBuffer(KEPT_FRAMES, 2)
        """For each frame: how long it lasted in ms, and how many refreshes it missed."""
        self._last = nan, False

    @property
    def shown(self) -> int:
        return self._buffer.total

    @property
    def dropped_lately(self) -> int:
        """The number of dropped frames among the frames of `intervals_ms`."""
        return int(self._buffer.last()[1][:, 1].sum())

    @property
    def intervals_ms(self) -> Array:
        return self._buffer.last()[1][:, 0]

    def feed(self, times: Floats, rows: Array) -> None:
        if not len(times):
            return
        in_stimulus = np.append(self._last[1], rows[:, 1] >= 0)
        intervals_s = np.diff(times, prepend=self._last[0])[in_stimulus[:-1]]
        self._last = float(times[-1]), bool(in_stimulus[-1])
        missed = [missed_refreshes(each, self.refresh_hz) for each in intervals_s.tolist()]
        self.dropped += sum(missed)
        self._buffer.add(times[in_stimulus[:-1]], np.column_stack([1000 * intervals_s, missed]))


def _number(value: object, otherwise: float = nan) -> float:
    """Read a field that should be a finite number. Anyone on the network can publish markers."""
    return float(value) if isinstance(value, int | float) and abs(value) < _LARGEST else otherwise


def _count(value: object) -> int:
    return max(0, int(_number(value, 0)))
