"""Connects the simulated devices to the simulated participant."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from sidelong.hardware.devices import Clock, Display
from sidelong.hardware.scene import Scene
from sidelong.hardware.simulated.devices.amplifier import EegVariant, SimulatedAmplifier
from sidelong.hardware.simulated.devices.display import ObservedDisplay, SimulatedDisplay
from sidelong.hardware.simulated.devices.eyelink import SimulatedPylink
from sidelong.hardware.simulated.devices.faults import Cable, FaultTimer
from sidelong.hardware.simulated.devices.trigger_box import SimulatedTriggerBox
from sidelong.hardware.simulated.participant.person import SimulatedParticipant
from sidelong.hardware.simulated.participant.scalp import Scalp
from sidelong.hardware.simulated.truth import append_truth
from sidelong.session.config.rig import RigSettings
from sidelong.session.messages import Trigger
from sidelong.session.storage.folder import INFO_FILE


class SimulatedRig:
    """A display, a keyboard, pylink, a trigger box and an amplifier, around one participant.

    It behaves the same on a virtual clock and on a real one. `amplifier.pull` may be called from
    another thread. `amplifier` is None if the rig's EEG is real. The simulated Host keeps its files
    in the session's `folder` until they are fetched.
    """

    def __init__(
        self,
        rig: RigSettings,
        clock: Clock,
        folder: Path | None = None,
        variants: Sequence[EegVariant] = (),
    ) -> None:
        settings, faults = rig.simulation, rig.simulation.faults
        more_sizes = [variant.effect_size for variant in variants]
        scalp = Scalp(rig, more_sizes) if rig.eeg.kind == "simulated" else None
        self._participant = SimulatedParticipant(settings, clock, scalp)
        self._clock, self._folder, self._lag_s = clock, folder, settings.true_lag_ms / 1000
        self.truth = self._participant.shifts
        """Every shift of attention so far, timed from when the light of its cue left the screen."""
        self._timer = timer = FaultTimer(faults, clock)
        if faults.count_from == "opening" or rig.triggers.kind != "simulated":
            timer.start(clock.now())
        self.display = SimulatedDisplay(rig, clock, timer, self)
        self.keyboard = self._participant.key_presses
        self.keyboard.focus_is_lost = lambda: timer.active(faults.focus_lost_at_s)
        shown_until = self.display.shown_until
        self.amplifier = (
            SimulatedAmplifier(rig, scalp, timer, shown_until, variants) if scalp else None
        )
        self.port = SimulatedTriggerBox(Cable(timer, faults.port_vanishes_at_s), self._on_trigger)
        self.pylink = SimulatedPylink(rig, clock, timer, self._participant.eyes, folder)

    def save_truth(self) -> None:
        """Add this run's shifts to the session's folder, unless the session never started."""
        if self.amplifier and self._folder and (self._folder / INFO_FILE).is_file():
            append_truth(self._folder, self.truth, self._lag_s)

    def observe(self, display: Display) -> Display:
        """Wrap a real display, so that the simulated participant sees what it shows."""
        return ObservedDisplay(display, self._lag_s, self)

    def expect(self, scenes: Iterable[Scene]) -> None:
        """Called by the display: these scenes are about to be shown."""
        self._participant.eyes.expect(self._clock.now(), scenes)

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
