"""What the runner needs of each device. Times are seconds on the rig's `Clock`.

A device that fails raises `DeviceError`, with the cause and the remedy.
"""

import time
import typing
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from sidelong.hardware.scene import Point, Scene
from sidelong.session.arrays import Floats
from sidelong.session.storage.streams import StreamSpec


def never() -> bool:
    """The `stop` of a wait that nobody will cut short."""
    return False


class Clock(typing.Protocol):
    """LSL's clock on a live rig; a virtual one in `simulate` and in tests."""

    def now(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


class Display(typing.Protocol):
    """The participant's screen."""

    @property
    def refresh_hz(self) -> float:
        """The rate measured on this window."""

    def prepare(self, scenes: Iterable[Scene]) -> None:
        """Build every shape in these scenes now, and let go of shapes long unused."""

    def draw(self, scene: Scene) -> None:
        """Draw the next frame. A shape that was not prepared is built here, slowly."""

    def flip(self, on_flip: Callable[[], None] | None = None) -> float:
        """Show it at the next refresh, call `on_flip` at once, and return the flip's time."""

    def close(self) -> None: ...


class KeyPress(typing.NamedTuple):
    """A key going down. Names are PsychoPy's: `space`, `escape`, `left`, `s`, `1`."""

    key: str
    time: float


KeyTiming = typing.Literal["keyboard", "window system", "frame"]
"""Psychtoolbox's queue; the window system's stamp on the event; the moment of polling."""


class Keyboard(typing.Protocol):
    """The participant's and the operator's keys. The number pad's digits are plain digits."""

    def presses(self) -> list[KeyPress]:
        """Presses since the last call. Never waits."""

    def held(self, key: str) -> bool:
        """Whether `key` was down at the last call of `presses`."""

    @property
    def focused(self) -> bool:
        """Whether keys came to this window all the time between the last two calls of `presses`."""

    @property
    def timing(self) -> KeyTiming:
        """Where the presses' times come from."""


class Tracker(typing.Protocol):
    """An eye tracker. Only `samples` and `message` are quick enough for a trial."""

    def calibrate(self, stop: Callable[[], bool] = never) -> None:
        """Wait for the operator. `stop` is asked many times a second, and ends the wait."""

    def drift_check(self, at: Point, stop: Callable[[], bool] = never) -> None:
        """Wait likewise."""

    def start_trial(self, attempt: int) -> None: ...

    def samples(self) -> Floats:
        """Every sample since the last call, as rows of time, x_deg, y_deg, pupil; NaN if lost."""

    def message(self, text: str) -> None: ...

    def stop_trial(self, completed: bool) -> None: ...

    def reconnect(self) -> None: ...

    def close(self) -> None:
        """Fetch the tracker's own file into the session folder, and disconnect."""


class Triggers(typing.Protocol):
    """The trigger cable. It holds a code until it is sent 0, which is the caller's job."""

    def send(self, code: int) -> None: ...

    def reconnect(self) -> None: ...

    def close(self) -> None: ...


class Amplifier(typing.Protocol):
    """A source of EEG."""

    @property
    def spec(self) -> StreamSpec: ...

    def pull(self) -> tuple[Floats, Floats]:
        """Samples since the last call, (samples, channels), and their time stamps. Never waits."""


@dataclass(frozen=True)
class Devices:
    """An open rig. `hardware.rig.open_devices` makes one, and closes it."""

    clock: Clock
    display: Display
    keyboard: Keyboard
    tracker: Tracker | None
    triggers: Triggers | None
    amplifier: Amplifier | None
    """The simulated amplifier, for the caller to publish or record; a real one has a connector."""


class WallClock:
    """Real time, without loading LSL."""

    def now(self) -> float:
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        time.sleep(max(0.0, seconds))
