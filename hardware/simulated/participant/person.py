"""A participant who knows no task, and responds to whatever the screen shows and asks."""

from collections.abc import Iterable

from sidelong.hardware.devices import Clock
from sidelong.hardware.scene import Bullseye, Scene
from sidelong.hardware.simulated.participant.attention import Attention, Shift
from sidelong.hardware.simulated.participant.cortex import Cortex
from sidelong.hardware.simulated.participant.eyes import Eyes
from sidelong.hardware.simulated.participant.key_presses import Hands
from sidelong.hardware.simulated.participant.retina import Retina, captures
from sidelong.hardware.simulated.participant.scalp import Scalp
from sidelong.session.config.simulation import SimulationSettings


class Participant:
    """Attention, eyes and hands; and a brain, if there are electrodes on the `scalp`."""

    def __init__(self, settings: SimulationSettings, clock: Clock, scalp: Scalp | None) -> None:
        self._clock, self._retina, self._attention = clock, Retina(), Attention(settings)
        self._cortex = Cortex(settings, scalp, self._attention) if scalp else None
        self._fixating = False
        self.hands = Hands(settings, clock, self._attention)
        self.eyes = Eyes(settings, scalp)
        self.shifts: list[Shift] = []
        """Every move of attention to a place."""

    def expect(self, scenes: Iterable[Scene]) -> None:
        self.eyes.expect(self._clock.now(), scenes)

    def see(self, time: float, scene: Scene) -> None:
        if self._fixating != (scene.fixation is not None):
            self._fixating = not self._fixating
            if self._fixating:
                self.hands.begin_trial()
            else:
                self._attention.rest()
        self.eyes.see(time, scene, self.hands.next_answer)
        changes = self._retina.changes(scene)
        news = [change.now.shape.at for change in changes if change.new_shape]
        if self._attention.must_move(time, scene.attend):
            captured = captures(news, scene.attend, self.eyes.home)
            if shift := self._attention.follow(time, scene.attend, captured):
                self._moved(shift)
        if changes and self._cortex:
            self._cortex.respond(time, changes, scene.background, self.eyes.home)
        for change in changes if news else ():
            if isinstance(shape := change.now.shape, Bullseye) and shape.at in scene.attend:
                self.hands.inspect(shape.contrast)
        self.hands.see(time, scene.demands, news)

    def _moved(self, shift: Shift) -> None:
        if shift.to is not None:
            self.shifts.append(shift)
        if self._cortex:
            self._cortex.shift(shift, self.eyes.home)
        left = self._attention.previous
        if shift.cause == "peripheral" and left is not None and left != self.eyes.home:
            self.hands.startle(shift.time, self._retina.orientation_deg(left))
