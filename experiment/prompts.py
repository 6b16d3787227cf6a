"""Screens that last until the participant has answered, or for a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from sidelong.hardware.scene import Adjust, Choose, Item, Press, Scene, Shape

Held = Callable[[str], bool]


class Prompt(ABC):
    """The runner shows `scene()` and calls `step` on every frame, until that says it is over."""

    answer: str | float | None = None
    """What the runner adds to `Played.answers` at the end, unless it is None."""

    @abstractmethod
    def scene(self) -> Scene:
        """What to show now."""

    @abstractmethod
    def step(self, keys: Sequence[str], held: Held, elapsed_s: float) -> bool:
        """Take the keys pressed since the last frame. True ends the prompt."""

    def scenes(self) -> Iterable[Scene]:
        """Scenes that hold every shape that it may show, for building beforehand."""
        return (self.scene(),)


@dataclass
class Show(Prompt):
    """A scene for a fixed time."""

    shown: Scene
    seconds: float

    def scene(self) -> Scene:
        return self.shown

    def step(self, keys: Sequence[str], held: Held, elapsed_s: float) -> bool:
        return elapsed_s >= self.seconds


class Wait(Prompt):
    """A scene until a key is pressed."""

    def __init__(self, shown: Scene, key: str) -> None:
        self._scene, self._key = replace(shown, demands=(Press(key),)), key

    def scene(self) -> Scene:
        return self._scene

    def step(self, keys: Sequence[str], held: Held, elapsed_s: float) -> bool:
        return self._key in keys


class Choice(Prompt):
    """One of several keys. With `question.confirm` it can be corrected until that is pressed.

    `echoes` are the scenes to show once each key is the choice. The answer is the key.
    """

    def __init__(
        self, shown: Scene, question: Choose, echoes: Mapping[str, Scene] | None = None
    ) -> None:
        self._question = question
        self._scenes: dict[str | float | None, Scene] = {None: replace(shown, demands=(question,))}
        for key in question.keys:
            self._scenes[key] = replace((echoes or {}).get(key, shown), demands=(question,))

    def scene(self) -> Scene:
        return self._scenes[self.answer]

    def scenes(self) -> Iterable[Scene]:
        return self._scenes.values()

    def step(self, keys: Sequence[str], held: Held, elapsed_s: float) -> bool:
        for key in keys:
            if key in self._question.keys:
                self.answer = key
            if self.answer is not None and self._question.confirm in (None, key):
                return True
        return False


class Dial(Prompt):
    """Turn a bar to an orientation. The answer is degrees clockwise from vertical, 0 to 180.

    A tap turns it by `step_deg`. A key held for longer than a tap turns it at `speed_deg_s`.
    """

    TAP_S = 0.15

    def __init__(
        self, shown: Scene, bar: Shape, question: Adjust, step_deg: float, speed_deg_s: float
    ) -> None:
        self._shown, self._bar, self._question = shown, bar, question
        self._step_deg, self._speed_deg_s = step_deg, speed_deg_s
        self.answer = self._ori_deg = question.shown_deg % 180
        self._last_s = self._pressed_s = 0.0

    def scene(self) -> Scene:
        return replace(
            self._shown,
            items=(*self._shown.items, Item(self._bar, ori_deg=self._ori_deg)),
            demands=(replace(self._question, shown_deg=self._ori_deg),),
        )

    def step(self, keys: Sequence[str], held: Held, elapsed_s: float) -> bool:
        if self._question.confirm in keys:
            return True
        for key, sign in zip(self._question.keys, (-1, 1), strict=True):
            if key in keys:
                self._ori_deg += sign * self._step_deg * keys.count(key)
                self._pressed_s = elapsed_s
            elif held(key) and elapsed_s - self._pressed_s > self.TAP_S:
                self._ori_deg += sign * self._speed_deg_s * (elapsed_s - self._last_s)
        self.answer = self._ori_deg = self._ori_deg % 180
        self._last_s = elapsed_s
        return False
