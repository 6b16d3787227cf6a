"""Opening a rig's devices, and closing every one of them whatever happens."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from sidelong.hardware.devices import Clock, Devices, Display, Keyboard, Tracker, Triggers
from sidelong.hardware.display import desktop
from sidelong.hardware.display.preview import Preview
from sidelong.hardware.display.refresh import refresh_problem
from sidelong.hardware.eeg.triggers import parallel_triggers, serial_triggers
from sidelong.hardware.eyelink.tracker import EyeLinkTracker, import_pylink
from sidelong.hardware.simulated import SimulatedRig
from sidelong.session.config.rig import RigSettings
from sidelong.session.errors import DeviceError, SidelongError
from sidelong.session.storage.folder import INFO_FILE

if TYPE_CHECKING:
    from sidelong.hardware.display.window import Window

log = logging.getLogger(__name__)


@contextmanager
def open_devices(
    rig: RigSettings,
    clock: Clock,
    folder: Path | None = None,
    participant: str = "",
    preview: Literal["steady", "flicker"] | None = None,
    failures: dict[str, SidelongError] | None = None,
) -> Iterator[Devices]:
    """Open the rig. Simulated devices stand behind the same adapters as real ones.

    The tracker's files go to `folder`. `preview` shows a simulated display in a window. A device
    that is missing or unfit raises DeviceError. Given `failures`, the error goes there instead,
    under the device's name, and the rest opens for checking; a simulated display stands in.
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
                if problem and failures is None:  # a check measures and reports it for itself
                    raise DeviceError(" ".join(problem))

        simulated = SimulatedRig(rig, clock, folder) if rig.simulated or window is None else None
        if simulated and simulated.amplifier and folder:
            stack.callback(_close, "simulated rig", partial(_save_truth, simulated, folder))
        display: Display
        keyboard: Keyboard
        if window:
            display, keyboard = simulated.watch(window) if simulated else window, window.keyboard
        else:
            assert simulated
            display, keyboard = simulated.display, simulated.keyboard
            stack.callback(_close, "display", display.close)
            if preview:
                display = keyboard = Preview(display, keyboard, rig, clock, preview == "flicker")
                stack.callback(_close, "preview", display.close)

        triggers: Triggers | None = None
        with opening("triggers"):
            if rig.triggers.kind == "parallel":
                triggers = parallel_triggers(rig.triggers)
            elif rig.triggers.kind == "serial":
                triggers = serial_triggers(rig.triggers)
            elif simulated and rig.triggers.kind == "simulated":
                triggers = serial_triggers(rig.triggers, simulated.port)
        if triggers:
            stack.callback(_close, "trigger port", triggers.close)

        tracker: Tracker | None = None
        with opening("tracker"):
            if rig.tracker.kind == "eyelink":
                graphics = _graphics(window)
                tracker = EyeLinkTracker(import_pylink(), rig, clock, folder, participant, graphics)
            elif simulated and rig.tracker.kind == "simulated":
                tracker = EyeLinkTracker(simulated.pylink, rig, clock, folder, participant)
        if tracker:
            stack.callback(_close, "tracker", tracker.close)

        amplifier = simulated.amplifier if simulated and rig.eeg.kind == "simulated" else None
        yield Devices(clock, display, keyboard, tracker, triggers, amplifier)


def fetch_tracker_files(rig: RigSettings, clock: Clock, folder: Path) -> None:
    """Fetch what earlier runs left on the EyeLink Host. No other device is opened."""
    real = rig.tracker.kind == "eyelink"
    pylink = import_pylink() if real else SimulatedRig(rig, clock, folder).pylink
    EyeLinkTracker(pylink, rig, clock, folder, connect=False).close()


def open_window(rig: RigSettings, clock: Clock) -> "Window":
    """The real window, its rate not yet measured. This is where PsychoPy is first imported."""
    if problem := desktop.screen_problem():
        raise DeviceError(
            f"The stimulus window cannot open: {problem}. Run Sidelong on the stimulus computer's "
            "own desktop."
        )
    desktop.declare_dpi_awareness()  # before pyglet, whose import opens a hidden window
    try:
        import pyglet

        # PsychoPy sets this too late. Left on, a driver's harmless complaint ends the session.
        pyglet.options["debug_gl"] = False
        from sidelong.hardware.display.window import Window

        return Window(rig, clock)
    except DeviceError:
        raise
    except Exception as error:  # pyglet's and PsychoPy's errors share no other root
        raise DeviceError(
            f"The stimulus window cannot open: {error!r}. It needs a graphics driver with "
            "OpenGL 2.1; remote desktops often have none."
        ) from error


def _graphics(window: "Window | None") -> Callable[[Any], AbstractContextManager[Any]] | None:
    """Load the calibration's graphics now, so that without them no session begins."""
    if window is None:
        return None
    from sidelong.hardware.display.window import calibration_graphics

    calibration_graphics()
    return window.calibration


def _save_truth(simulated: SimulatedRig, folder: Path) -> None:
    if (folder / INFO_FILE).is_file():  # a session that was refused leaves nothing behind
        simulated.save_truth(folder)


def _close(name: str, close: Callable[[], None]) -> None:
    """A device that fails to close must neither hide an earlier error nor fail a whole session."""
    try:
        close()
    except DeviceError as error:
        log.warning("%s", error)
    except Exception:
        log.exception("The %s did not close.", name)
