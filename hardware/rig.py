"""Opens the devices that a rig file names, and closes all of them even after an error."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from sidelong.hardware.devices import Clock, Devices, Display, Keyboard, Tracker, Triggers
from sidelong.hardware.display import desktop
from sidelong.hardware.display.preview import Preview
from sidelong.hardware.display.refresh import refresh_problem
from sidelong.hardware.eeg.triggers import parallel_triggers, serial_triggers
from sidelong.hardware.eyelink.library import import_pylink
from sidelong.hardware.eyelink.tracker import EyeLinkTracker
from sidelong.hardware.simulated import SimulatedRig, VirtualClock
from sidelong.hardware.simulated.devices.amplifier import EegVariant
from sidelong.hardware.simulated.devices.direct_tracker import DirectTracker
from sidelong.session.config.rig import RigSettings
from sidelong.session.errors import DeviceError, SidelongError

if TYPE_CHECKING:
    from sidelong.hardware.display.window import StimulusWindow

log = logging.getLogger(__name__)


@contextmanager
def open_devices(
    rig: RigSettings,
    clock: Clock,
    folder: Path | None = None,
    participant: str = "",
    preview: Literal["steady", "flicker"] | None = None,
    failures: dict[str, SidelongError] | None = None,
    variants: Sequence[EegVariant] = (),
) -> Iterator[Devices]:
    """Open the rig's devices. A simulated device uses the same adapter as the real one.

    The tracker's files go to `folder`. `preview` shows a simulated display in a window, with its
    flicker held steady or not. A simulated amplifier also makes the `variants` of its EEG.

    A device that is missing or unusable raises `DeviceError`. If `failures` is given, the error is
    stored there under the device's name instead, and the other devices still open, so that the
    preflight checks can report on all of them. A simulated display then replaces a failed one.
    """

    @contextmanager
    def opening(name: str) -> Iterator[None]:
        try:
            yield
        except DeviceError as error:
            if failures is None:
                raise
            failures[name] = error

    with ExitStack() as stack:
        window = None
        if rig.display.kind == "psychopy":
            with opening("display"):
                window = open_window(rig, clock)
                stack.callback(_close, "display", window.close)
                window.keyboard.start_timing()
                problem = refresh_problem(window.measure(), rig.display.refresh_hz)
                if problem and failures is None:  # the preflight checks report the rate themselves
                    raise DeviceError(" ".join(problem))

        simulated = None
        if rig.simulated or window is None:
            simulated = SimulatedRig(rig, clock, folder, variants)
            stack.callback(_close, "simulated rig", simulated.save_truth)
        display: Display
        keyboard: Keyboard
        if window:
            display, keyboard = simulated.observe(window) if simulated else window, window.keyboard
        else:
            assert simulated
            display, keyboard = simulated.display, simulated.keyboard
            stack.callback(_close, "display", display.close)
            if preview:
                screen, escape = simulated.display, simulated.keyboard.escape
                shown = Preview(rig, preview == "flicker", lambda: screen.scene, escape)
                stack.callback(_close, "preview", shown.close)

        triggers = tracker = None
        with opening("triggers"):
            if triggers := _open_triggers(rig, simulated):
                stack.callback(_close, "trigger port", triggers.close)
        with opening("tracker"):
            if tracker := _open_tracker(rig, clock, folder, participant, window, simulated):
                stack.callback(_close, "tracker", tracker.close)
        amplifier = simulated.amplifier if simulated else None
        yield Devices(clock, display, keyboard, tracker, triggers, amplifier)


def fetch_tracker_files(rig: RigSettings, clock: Clock, folder: Path) -> None:
    """Fetch what earlier runs left on the EyeLink Host. No other device is opened."""
    real = rig.tracker.kind == "eyelink"
    pylink = import_pylink() if real else SimulatedRig(rig, clock, folder).pylink
    EyeLinkTracker(pylink, rig, clock, folder, connect=False).close()


def open_window(rig: RigSettings, clock: Clock, scaled: bool = False) -> "StimulusWindow":
    """Open the real window, without measuring its refresh rate. This first imports PsychoPy.

    A `scaled` window, for a rehearsal, shows the whole of the rig's display on any screen.
    """
    if problem := desktop.screen_problem():
        raise DeviceError(
            f"The stimulus window cannot open: {problem}. Run Sidelong on the stimulus computer's "
            "own desktop."
        )
    desktop.declare_dpi_awareness()  # before pyglet, whose import opens a hidden window
    try:
        import pyglet

        # PsychoPy turns this off too late. While it is on, a harmless OpenGL error from the
        # graphics driver raises an exception, which would end the session.
        pyglet.options["debug_gl"] = False
        from sidelong.hardware.display.window import StimulusWindow, scaled_to_screen

        if scaled:
            return StimulusWindow(scaled_to_screen(rig), clock, "Sidelong rehearsal")
        return StimulusWindow(rig, clock)
    except DeviceError:
        raise
    except Exception as error:  # pyglet's and PsychoPy's errors have no common base class
        raise DeviceError(
            f"The stimulus window cannot open: {error!r}. It needs a graphics driver with "
            "OpenGL 2.1; remote desktops often have none."
        ) from error


def _open_triggers(rig: RigSettings, simulated: SimulatedRig | None) -> Triggers | None:
    """The adapter for `triggers.kind`. mypy reports a kind that has no case here."""
    match rig.triggers.kind:
        case "parallel":
            return parallel_triggers(rig.triggers)
        case "serial":
            return serial_triggers(rig.triggers)
        case "simulated":
            assert simulated
            return serial_triggers(rig.triggers, simulated.port)
        case "none":
            return None


def _open_tracker(
    rig: RigSettings,
    clock: Clock,
    folder: Path | None,
    participant: str,
    window: "StimulusWindow | None",
    simulated: SimulatedRig | None,
) -> Tracker | None:
    """The adapter for `tracker.kind`. mypy reports a kind that has no case here."""
    match rig.tracker.kind:
        case "eyelink":
            if window:
                window.calibration_graphics()  # if they are missing, fail before the session
            graphics = window.calibration if window else None
            return EyeLinkTracker(import_pylink(), rig, clock, folder, participant, graphics)
        case "simulated":
            assert simulated
            adapter = DirectTracker if isinstance(clock, VirtualClock) else EyeLinkTracker
            return adapter(simulated.pylink, rig, clock, folder, participant)
        case "none":
            return None


def _close(name: str, close: Callable[[], None]) -> None:
    """Close a device, and only log a failure: raising would hide an earlier error."""
    try:
        close()
    except DeviceError as error:
        log.warning("%s", error)
    except Exception:
        log.exception("The %s did not close.", name)
