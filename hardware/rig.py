"""Opening a rig's devices, and closing every one of them whatever happens."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Literal

from sidelong.hardware.devices import Clock, Devices, Display, Keyboard, Tracker, Triggers
from sidelong.hardware.eyelink import EyeLinkTracker, import_pylink
from sidelong.hardware.triggers import parallel_triggers, serial_triggers
from sidelong.session.errors import DeviceError
from sidelong.session.rig import RigSettings

log = logging.getLogger(__name__)


@contextmanager
def open_devices(
    rig: RigSettings,
    clock: Clock,
    folder: Path | None = None,
    participant: str = "",
    preview: Literal["steady", "flicker"] | None = None,
) -> Iterator[Devices]:
    """Open the rig. Simulated devices stand behind the same adapters as real ones.

    The tracker's files go to `folder`. `preview` shows a simulated display in a window.
    """
    from sidelong.hardware.simulated import SimulatedRig

    with ExitStack() as stack:

        def closing(name: str, close: Callable[[], None]) -> None:
            stack.callback(_close, name, close)

        simulated = SimulatedRig(rig, clock) if rig.simulated else None
        display: Display
        keyboard: Keyboard
        graphics = None
        if simulated and rig.display.kind == "simulated":
            display, keyboard = simulated.display, simulated.keyboard
            closing("display", display.close)
            if preview:
                from sidelong.hardware.preview import Preview

                display = keyboard = Preview(display, keyboard, rig, clock, preview == "flicker")
                closing("preview", display.close)
        else:
            from sidelong.hardware.window import open_window

            window, keyboard = open_window(rig, clock)
            closing("display", window.close)
            graphics = window.show_calibration
            display = simulated.watch(window) if simulated else window

        triggers: Triggers | None = None
        if rig.triggers.kind == "parallel":
            triggers = parallel_triggers(rig.triggers)
        elif rig.triggers.kind == "serial":
            triggers = serial_triggers(rig.triggers)
        elif simulated and rig.triggers.kind == "simulated":
            triggers = serial_triggers(rig.triggers, simulated.port)
        if triggers:
            closing("trigger port", triggers.close)

        tracker: Tracker | None = None
        if rig.tracker.kind == "eyelink":
            tracker = EyeLinkTracker(import_pylink(), rig, clock, folder, participant, graphics)
        elif simulated and rig.tracker.kind == "simulated":
            tracker = EyeLinkTracker(simulated.pylink, rig, clock, folder, participant)
        if tracker:
            closing("tracker", tracker.close)

        amplifier = simulated.amplifier if simulated and rig.eeg.kind == "simulated" else None
        yield Devices(clock, display, keyboard, tracker, triggers, amplifier)


def _close(name: str, close: Callable[[], None]) -> None:
    """A device that fails to close must neither hide an earlier error nor fail a whole session."""
    try:
        close()
    except DeviceError as error:
        log.warning("%s", error)
    except Exception:
        log.exception("The %s did not close.", name)
