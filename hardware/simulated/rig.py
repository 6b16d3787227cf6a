"""Connects the simulated devices to the simulated participant."""

from collections.abc import Iterable
from pathlib import Path

from sidelong.hardware.devices import Clock, Display
from sidelong.hardware.scene import Scene
from sidelong.hardware.simulated.devices.amplifier import SimulatedAmplifier
from sidelong.hardware.simulated.devices.display import ObservedDisplay, SimulatedDisplay
from sidelong.hardware.simulated.devices.eyelink import SimulatedPylink
from sidelong.hardware.simulated.devices.faults import Cable, FaultTimer
from sidelong.hardware.simulated.devices.trigger_box import SimulatedTriggerBox
from sidelong.hardware.simulated.participant.attention import AttentionShift
from sidelong.hardware.simulated.participant.person import SimulatedParticipant
from sidelong.hardware.simulated.participant.scalp import Scalp
from sidelong.hardware.simulated.truth import append_truth
from sidelong.session.config.rig import RigSettings
from sidelong.session.messages import Trigger


class SimulatedRig:
    """A display, a keyboard, pylink, a trigger box and an amplifier, around one participant.

    It behaves the same on a virtual clock and on a real one. `amplifier.pull` may be called from
    another thread. `amplifier` is None if the rig's EEG is real. The simulated Host keeps its files
    in the session's `folder` until they are fetched.
    """

    def __init__(self, rig: RigSettings, clock: Clock, folder: Path | None = None) -> None:
        settings, faults = rig.simulation, rig.simulation.faults
        scalp = Scalp(rig) if rig.eeg.kind == "simulated" else None
        self._participant = SimulatedParticipant(settings, clock, scalp)
        self._lag_s = settings.true_lag_ms / 1000
        self._n_saved = 0
        self._timer = timer = FaultTimer(faults, clock)
        if faults.count_from == "opening" or rig.triggers.kind != "simulated":
            timer.start(clock.now())
        self.display = SimulatedDisplay(rig, clock, timer, self)
        self.keyboard = self._participant.key_presses
        self.keyboard.focus_is_lost = lambda: timer.active(faults.focus_lost_at_s)
        shown_until = self.display.shown_until
        self.amplifier = SimulatedAmplifier(rig, scalp, timer, shown_until) if scalp else None
        self.port = SimulatedTriggerBox(Cable(timer, faults.port_vanishes_at_s), self._on_trigger)
        self.pylink = SimulatedPylink(rig, clock, timer, self._participant.eyes, folder)

    @property
    def truth(self) -> list[AttentionShift]:
        """Every shift of attention so far, timed from when the light of its cue left the screen."""
        return self._participant.shifts

    def save_truth(self, folder: Path) -> None:
        """Add the shifts since the last call to a session folder, for `read_truth`."""
        append_truth(folder, self.truth[self._n_saved :], self._lag_s)
        self._n_saved = len(self.truth)

    def observe(self, display: Display) -> Display:
        """Wrap a real display, so that the simulated participant sees what it shows."""
        return ObservedDisplay(display, self._lag_s, self)

    def expect(self, scenes: Iterable[Scene]) -> None:
        """Called by the display: these scenes are about to be shown."""
        self._participant.expect(scenes)

    def see(self, time: float, scene: Scene) -> None:
        """Called by the display: the light of this scene leaves the screen at `time`."""
        self._participant.see(time, scene)
        if self.amplifier:
            self.amplifier.set_light(time, scene.patch)
            self.amplifier.drop_unpulled(time)

    def _on_trigger(self, code: int) -> None:
        if code == Trigger.STIMULUS_ON:
            self._timer.start(self.display.event_time())
        if self.amplifier:
            self.amplifier.trigger(self.display.event_time(), code)
