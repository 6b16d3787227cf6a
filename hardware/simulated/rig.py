"""The simulated devices and their participant, wired together."""

from collections.abc import Iterable
from pathlib import Path

from sidelong.hardware.devices import Clock, Display
from sidelong.hardware.scene import Scene
from sidelong.hardware.simulated.devices.amplifier import SimulatedAmplifier
from sidelong.hardware.simulated.devices.display import SimulatedDisplay, WatchedDisplay
from sidelong.hardware.simulated.devices.eyelink import SimulatedPylink
from sidelong.hardware.simulated.devices.faults import Cable, FaultTimer
from sidelong.hardware.simulated.devices.trigger_box import SimulatedPort
from sidelong.hardware.simulated.participant.attention import Shift
from sidelong.hardware.simulated.participant.person import Participant
from sidelong.hardware.simulated.participant.scalp import Scalp
from sidelong.hardware.simulated.truth import append_truth
from sidelong.session.config.rig import RigSettings
from sidelong.session.markers import Trigger


class SimulatedRig:
    """A display, a keyboard, pylink, a serial port and an amplifier around one participant.

    It behaves the same on a virtual clock and on a real one. `amplifier.pull` may be called from
    a thread of its own. There is no amplifier if the rig's EEG is real. The tracker's files
    wait in the session's `folder` until they are fetched.
    """

    def __init__(self, rig: RigSettings, clock: Clock, folder: Path | None = None) -> None:
        settings, faults = rig.simulation, rig.simulation.faults
        scalp = Scalp(rig) if rig.eeg.kind == "simulated" else None
        self._participant = Participant(settings, clock, scalp)
        self._lag_s = settings.true_lag_ms / 1000
        self._n_saved = 0
        self._timer = timer = FaultTimer(faults, clock)
        if faults.count_from == "opening" or rig.triggers.kind != "simulated":
            timer.start(clock.now())
        self.display = display = SimulatedDisplay(rig, clock, timer, self)
        self.keyboard = self._participant.hands
        self.keyboard.elsewhere = lambda: timer.active(faults.focus_lost_at_s)
        self.amplifier = SimulatedAmplifier(rig, scalp, timer, display.settled) if scalp else None
        self.port = SimulatedPort(Cable(timer, faults.port_vanishes_at_s), self._latch)
        self.pylink = SimulatedPylink(rig, clock, timer, self._participant.eyes, folder)

    @property
    def truth(self) -> list[Shift]:
        """Every shift of attention so far, timed from the light that caused it."""
        return self._participant.shifts

    def save_truth(self, folder: Path) -> None:
        """Add the shifts since the last call to a session folder, for `read_truth`."""
        append_truth(folder, self.truth[self._n_saved :], self._lag_s)
        self._n_saved = len(self.truth)

    def watch(self, display: Display) -> Display:
        """Seat the participant in front of a real display."""
        return WatchedDisplay(display, self._lag_s, self)

    def expect(self, scenes: Iterable[Scene]) -> None:
        """For displays: these scenes are about to be shown."""
        self._participant.expect(scenes)

    def see(self, time: float, scene: Scene) -> None:
        """For displays: the light of this scene leaves the screen at `time`."""
        self._participant.see(time, scene)
        if self.amplifier:
            self.amplifier.illuminate(time, scene.patch)
            self.amplifier.overflow(time)

    def _latch(self, code: int) -> None:
        if code == Trigger.STIMULUS_ON:
            self._timer.start(self.display.moment())
        if self.amplifier:
            self.amplifier.trigger(self.display.moment(), code)
