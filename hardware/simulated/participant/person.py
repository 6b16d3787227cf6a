"""The simulated participant as a whole. It knows no task, and follows each `Scene`."""

from sidelong.hardware.devices import Clock
from sidelong.hardware.scene import Bullseye, Scene
from sidelong.hardware.simulated.participant.attention import AttentionShift, Spotlight
from sidelong.hardware.simulated.participant.cortex import Cortex
from sidelong.hardware.simulated.participant.eyes import SimulatedEyes
from sidelong.hardware.simulated.participant.key_presses import SimulatedKeyPresses
from sidelong.hardware.simulated.participant.retina import Retina, captures_attention
from sidelong.hardware.simulated.participant.scalp import Scalp
from sidelong.session.config.simulation import SimulationSettings


class SimulatedParticipant:
    """Attention, eye movements and key presses, and also EEG if a `scalp` is given."""

    def __init__(self, settings: SimulationSettings, clock: Clock, scalp: Scalp | None) -> None:
        self._retina, self._attention = Retina(), Spotlight(settings)
        self._cortex = Cortex(settings, scalp, self._attention) if scalp else None
        self._fixating = False
        self.key_presses = SimulatedKeyPresses(settings, clock, self._attention)
        self.eyes = SimulatedEyes(settings, scalp)
        self.shifts: list[AttentionShift] = []
        """Every shift of attention to a place."""

    def see(self, time: float, scene: Scene) -> None:
        """Respond to one frame, whose light leaves the screen at `time`."""
        if self._fixating != (scene.fixation is not None):
            self._fixating = not self._fixating
            if self._fixating:
                self.key_presses.begin_trial(time)
            else:
                self._attention.end_trial()
                self.key_presses.end_trial()
        self.eyes.see(time, scene, self.key_presses.next_answer_time)
        changes = self._retina.changes(scene)
        new_places = [change.now.shape.at for change in changes if change.new_shape]
        if self._attention.must_move(time, scene.attend):
            captured = captures_attention(new_places, scene.attend, self.eyes.fixation)
            if shift := self._attention.follow(time, scene.attend, captured):
                self._on_shift(shift)
        if changes and self._cortex:
            self._cortex.respond(
                time, changes, scene.background, self.eyes.fixation, self.eyes.rest
            )
        for change in changes if new_places else ():
            if isinstance(shape := change.now.shape, Bullseye) and shape.at in scene.attend:
                self.key_presses.note_contrast(shape.contrast)
        self.key_presses.see(time, scene.demands, new_places)

    def _on_shift(self, shift: AttentionShift) -> None:
        if shift.to is not None:
            self.shifts.append(shift)
        self.eyes.follow_attention(shift.time + shift.behaviour_s, self._attention.focus)
        if self._cortex:
            self._cortex.shift(shift, self.eyes.fixation)
        previous = self._attention.previous
        if shift.cause == "peripheral" and previous is not None and previous != self.eyes.fixation:
            self.key_presses.startle(shift.time, self._retina.orientation_deg(previous))
