"""Shows frames that were made for one refresh rate on a screen that has another, or none."""

import math
from collections.abc import Callable, Iterable
from statistics import median

from sidelong.hardware.devices import Clock, Display
from sidelong.hardware.scene import Scene, Shape

UNSYNCHRONISED_HZ = 60.0
"""The rate that is assumed for a screen whose flips do not wait for vertical sync."""

_MEASURED_FRAMES = 11
_LEAST_PAUSE_S = 0.002
_SYNC_TOLERANCE = 0.03


def screen_rate(display: Display, clock: Clock, scene: Scene) -> float:
    """Measure how many different frames a second a screen can show, while it shows `scene`.

    With vertical sync, a short pause before each flip does not slow the flips. Without it they may
    come faster than the screen shows them, so the result is at most `UNSYNCHRONISED_HZ`.
    """

    def interval_s(pause_s: float) -> float:
        flips = []
        for _ in range(_MEASURED_FRAMES + 1):
            display.draw(scene)
            clock.sleep(pause_s)
            flips.append(display.flip())
        return median(flips[n + 1] - flips[n] for n in range(_MEASURED_FRAMES))

    paused_s = interval_s(max(interval_s(0.0) / 3, _LEAST_PAUSE_S))
    period_s = max(interval_s(0.0), 1e-6)  # measured again, because a new window is slow at first
    synchronised = abs(paused_s / period_s - 1) < _SYNC_TOLERANCE
    return 1 / period_s if synchronised else min(1 / period_s, UNSYNCHRONISED_HZ)


class PacedDisplay:
    """A `Display` of `refresh_hz` that keeps time by the clock, on a screen of `screen_hz`.

    Each refresh of the screen shows the frame that is due then, and the others are left out. So
    nothing runs too fast or too slowly. `flip` returns the time at which its frame was due, which
    is not a measurement. A shape that comes and goes between two refreshes is still shown once.
    """

    def __init__(self, screen: Display, clock: Clock, refresh_hz: float, screen_hz: float) -> None:
        self.refresh_hz = refresh_hz
        self._screen, self._clock = screen, clock
        self._frame_s, self._refresh_s = 1 / refresh_hz, 1 / min(screen_hz, refresh_hz)
        self._due_s = self._next_refresh_s = -math.inf
        """When the last frame was due, and when the screen can next show another."""
        self._shown: list[Shape] | None = None
        self._waiting: Scene | None = None
        """The scene for the next refresh."""

    def prepare(self, scenes: Iterable[Scene]) -> None:
        """Build these scenes. The time that has passed since the last flip costs no frames."""
        self._screen.prepare(scenes)
        self._due_s = max(self._due_s, self._clock.now())

    def draw(self, scene: Scene) -> None:
        waiting, shown = self._waiting, self._shown
        if waiting is None or _shapes(waiting) == shown or _shapes(scene) != shown:
            self._waiting = scene

    def flip(self, on_flip: Callable[[], None] | None = None) -> float:
        if self._due_s == -math.inf:
            self._due_s = self._clock.now()
        self._due_s += self._frame_s
        early_s = self._next_refresh_s - self._due_s
        if self._waiting and early_s <= self._frame_s / 2:
            refresh_s = self._next_refresh_s if early_s > -self._frame_s else self._due_s
            self._screen.draw(self._waiting)
            self._clock.sleep(refresh_s - self._clock.now())
            self._screen.flip()
            self._shown, self._waiting = _shapes(self._waiting), None
            self._next_refresh_s = max(refresh_s + self._refresh_s, self._clock.now())
        if on_flip:
            on_flip()
        return self._due_s

    def close(self) -> None:
        self._screen.close()


def _shapes(scene: Scene) -> list[Shape]:
    return [item.shape for item in scene.items]
