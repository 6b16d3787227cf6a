"""The simulated display, and a wrapper that lets the simulated participant see a real one."""

import math
import typing
from collections.abc import Callable, Iterable

from sidelong.hardware.devices import Clock, Display
from sidelong.hardware.scene import Scene
from sidelong.hardware.simulated.devices.faults import FaultTimer
from sidelong.hardware.simulated.random_numbers import scalar_rng
from sidelong.session.config.rig import RigSettings

_UNSYNCED_FLIP_S = 0.00045
"""How long a flip takes without vertical sync."""


class Observer(typing.Protocol):
    """Is told what a display shows. `SimulatedRig` passes it to participant and photodiode."""

    def expect(self, scenes: Iterable[Scene]) -> None:
        """These scenes are about to be shown."""

    def see(self, time: float, scene: Scene) -> None:
        """The light of this scene leaves the screen at `time`."""


class SimulatedDisplay:
    """A monitor that refreshes at fixed intervals. A flip waits for the next refresh.

    On a real clock, the computer can wake from that wait late. Up to `simulation.oversleep_ms`, the
    display then catches up and drops no frame, because a real monitor would not have waited.
    """

    def __init__(
        self, rig: RigSettings, clock: Clock, timer: FaultTimer, observer: Observer
    ) -> None:
        self._settings, self._faults = rig.simulation, rig.simulation.faults
        self._clock, self._timer, self._observer = clock, timer, observer
        self._opened = clock.now()
        self._period_s = 1 / (self._settings.true_refresh_hz or rig.display.refresh_hz)
        self._lag_s = self._settings.true_lag_ms / 1000
        self._oversleep_s = self._settings.oversleep_ms / 1000
        self._rng = scalar_rng(self._settings.seed, "display")
        self._drops_s = sorted(self._faults.frame_drop_at_s, reverse=True)
        self._freezes_s = sorted(self._faults.freeze_at_s, reverse=True)
        self.scene: Scene | None = None
        """The scene that was drawn last."""
        self._refresh = 0
        self._overslept_s = 0.0
        self._current_flip: float | None = None
        self._pending_flip = -math.inf

    @property
    def refresh_hz(self) -> float:
        """The rate that a measurement would give now, faults included."""
        if self._faults.no_vsync:
            return 1 / _UNSYNCED_FLIP_S
        return (0.5 if self._timer.active(self._faults.half_rate_at_s) else 1) / self._period_s

    def prepare(self, scenes: Iterable[Scene]) -> None:
        self._observer.expect(scenes)

    def draw(self, scene: Scene) -> None:
        self.scene = scene

    def flip(self, on_flip: Callable[[], None] | None = None) -> float:
        if self._freezes_s and self._freezes_s[-1] <= self._timer.elapsed_s():
            self._freezes_s.pop()
            self._clock.sleep(self._faults.fault_lasts_s)
        now = self._clock.now()
        time = now + _UNSYNCED_FLIP_S if self._faults.no_vsync else self._next_refresh(now)
        self._pending_flip = time
        if time > now:
            self._clock.sleep(time - now)
            now = self._clock.now()
        self._overslept_s = min(now - time, self._oversleep_s)
        if on_flip is not None:
            self._current_flip = time
            try:
                on_flip()
            finally:
                self._current_flip = None
        if self.scene is not None:
            lag_s, slips_s = self._lag_s, self._faults.frame_slip_at_s
            if slips_s and self._faults.during(slips_s, time - self._timer.zero):
                lag_s += self._period_s
            self._observer.see(time + lag_s, self.scene)
        self._pending_flip = time + self._period_s
        return time

    def close(self) -> None:
        self.scene = None

    def event_time(self) -> float:
        """The present time. During `on_flip` it is the flip's time, however late the call is."""
        return self._clock.now() if self._current_flip is None else self._current_flip

    def shown_until(self) -> float:
        """The time up to which every flip has been shown: now, unless the display is behind."""
        now = self._clock.now()
        return self._pending_flip if self._catching_up(now) else now

    def _catching_up(self, now: float) -> bool:
        return 0 < now - self._pending_flip < self._oversleep_s

    def _next_refresh(self, now: float) -> float:
        ready, elapsed_s = now - self._overslept_s, now - self._timer.zero
        if self._settings.busy_computer and self._catching_up(now):
            ready = self._pending_flip - self._period_s
        refresh = max(self._refresh + 1, math.ceil((ready - self._opened) / self._period_s))
        if self._drops_s and self._drops_s[-1] <= elapsed_s:
            self._drops_s.pop()
            refresh += 1
        if self._settings.frame_drop_rate:
            refresh += self._rng.random() < self._settings.frame_drop_rate
        if (halves_s := self._faults.half_rate_at_s) and self._faults.during(halves_s, elapsed_s):
            refresh += refresh % 2
        self._refresh = refresh
        return self._opened + refresh * self._period_s


class ObservedDisplay:
    """A real display, whose frames the simulated participant sees `lag_s` after each flip."""

    def __init__(self, display: Display, lag_s: float, observer: Observer) -> None:
        self._display, self._lag_s, self._observer = display, lag_s, observer
        self.refresh_hz = display.refresh_hz
        self.scene: Scene | None = None

    def prepare(self, scenes: Iterable[Scene]) -> None:
        scenes = list(scenes)
        self._display.prepare(scenes)
        self._observer.expect(scenes)

    def draw(self, scene: Scene) -> None:
        self._display.draw(scene)
        self.scene = scene

    def flip(self, on_flip: Callable[[], None] | None = None) -> float:
        time = self._display.flip(on_flip)
        if self.scene is not None:
            self._observer.see(time + self._lag_s, self.scene)
        return time

    def close(self) -> None:
        self._display.close()
