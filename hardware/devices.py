"""The interface of each kind of device: all that the runner knows about the hardware.

Times are seconds on the rig's `Clock`. A device that fails raises `DeviceError`, whose message
gives the cause and the remedy.
"""

import time
import typing
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from sidelong.hardware.scene import Point, Scene
from sidelong.session.arrays import Floats
from sidelong.session.messages import Eye
from sidelong.session.storage.streams import StreamSpec

Stop = Callable[[], bool]
"""Is called many times a second during a wait for the operator, and ends it by returning true."""


def never_stop() -> bool:
    """The default `stop` argument, for a wait that is never ended early."""
    return False


class Clock(typing.Protocol):
    """The rig's time: LSL's clock in a live session, and a virtual one in `simulate` and tests."""

    def now(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


class Display(typing.Protocol):
    """The participant's screen."""

    @property
    def refresh_hz(self) -> float:
        """The measured refresh rate, which may differ from the rig's nominal one."""

    def prepare(self, scenes: Iterable[Scene]) -> None:
        """Build every shape in these scenes before they are drawn, and free long-unused shapes."""

    def draw(self, scene: Scene) -> None:
        """Draw the next frame. A shape that was not prepared is built now, which is slow."""

    def flip(self, on_flip: Callable[[], None] | None = None) -> float:
        """Show the drawn frame at the next refresh, call `on_flip`, and return the flip's time."""

    def close(self) -> None: ...


class KeyPress(typing.NamedTuple):
    """A key and the time at which it went down. Names are PsychoPy's: `space`, `left`, `1`."""

    key: str
    time: float


KeyTiming = typing.Literal["keyboard", "window system", "frame"]
"""Where the times of key presses come from, most exact first: Psychtoolbox's keyboard queue, the
window system's stamp on the event, or the frame on which the key was polled.
"""


class Keyboard(typing.Protocol):
    """The participant's and the operator's keys. The number pad's digits are plain digits."""

    def presses(self) -> list[KeyPress]:
        """Return the key presses since the last call, without waiting."""

    def held(self, key: str) -> bool:
        """Whether `key` was down at the last call of `presses`."""

    @property
    def focused(self) -> bool:
        """Whether the window had the keyboard focus throughout the last two calls of `presses`."""

    @property
    def timing(self) -> KeyTiming:
        """Where the times of the presses come from."""


class Tracker(typing.Protocol):
    """An eye tracker. Only `samples` and `message` are fast enough to call between frames."""

    eye: Eye | None
    """The eye of the latest `samples`, or None before the first."""

    def calibrate(self, stop: Stop = never_stop) -> None:
        """Calibrate, and wait until the operator has finished or `stop` returns true."""

    def drift_check(self, at: Point, stop: Stop = never_stop) -> None:
        """Show a target `at` a place in degrees, until the operator accepts the gaze or `stop`."""

    def start_trial(self, attempt: int) -> None:
        """Start recording. Attempt 0 is the preflight check, whose data need not be kept."""

    def samples(self) -> Floats:
        """Return the samples since the last call, as rows of time, x_deg, y_deg and pupil size.

        All but the time are NaN while the eye is not seen.
        """

    def message(self, text: str) -> None:
        """Write a line of text into the tracker's own file."""

    def stop_trial(self, completed: bool) -> None:
        """Stop recording, and note whether the attempt was completed or aborted."""

    def reconnect(self) -> None:
        """Connect again after a `DeviceError`."""

    def close(self) -> None:
        """Fetch the tracker's own file into the session folder, and disconnect."""


class Triggers(typing.Protocol):
    """The trigger cable to the amplifier."""

    def send(self, code: int) -> None:
        """Put a code from 0 to 255 on the cable. It stays there until the caller sends 0."""

    def reconnect(self) -> None:
        """Open the port again after a `DeviceError`."""

    def close(self) -> None: ...


class Amplifier(typing.Protocol):
    """A source of EEG."""

    @property
    def spec(self) -> StreamSpec:
        """The stream's name, channels and sampling rate."""

    def pull(self) -> tuple[Floats, Floats]:
        """Return the time stamps and the (samples, channels) since the last call, at once."""


@dataclass(frozen=True)
class Devices:
    """The open devices of a rig. `hardware.rig.open_devices` opens and closes them."""

    clock: Clock
    display: Display
    keyboard: Keyboard
    tracker: Tracker | None
    triggers: Triggers | None
    amplifier: Amplifier | None
    """The simulated amplifier, which the caller publishes on LSL or records directly.

    It is None for a real amplifier, whose samples reach LSL through its maker's connector program.
    """


class WallClock:
    """Real time without LSL, for a window that is not part of a session."""

    def now(self) -> float:
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        time.sleep(max(0.0, seconds))
