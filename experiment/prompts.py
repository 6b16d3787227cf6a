"""Screens that last until the participant has answered, or for a fixed time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from sidelong.hardware.scene import Adjust, Choose, Item, Press, Scene, Shape

IsHeld = Callable[[str], bool]
"""A function that says whether a key is down now."""


class Prompt(ABC):
    """A screen outside the stimulus. On each frame its `scene` is shown, and `step` is called."""

    shown: Scene
    answer: str | float | None = None
    """The runner adds this to `Played.answers` at the prompt's end, unless it is None."""

    def scene(self) -> Scene:
        """Return the scene to show now."""
        return self.shown

    @abstractmethod
    def step(self, keys: Sequence[str], held: IsHeld, elapsed_s: float) -> bool:
        """Take the keys pressed since the last frame, and return whether the prompt is over."""

    def scenes(self) -> Iterable[Scene]:
        """Return scenes that hold every shape that it may show, so that they can be built first."""
        return (self.scene(),)


@dataclass
class Show(Prompt):
    """Shows a scene for a fixed time."""

    shown: Scene
    seconds: float

    def step(self, keys: Sequence[str], held: IsHeld, elapsed_s: float) -> bool:
        return elapsed_s >= self.seconds


class Wait(Prompt):
    """Shows a scene until a key is pressed."""

    def __init__(self, shown: Scene, key: str) -> None:
        self.shown, self._key = replace(shown, demands=(Press(key),)), key

    def step(self, keys: Sequence[str], held: IsHeld, elapsed_s: float) -> bool:
        return self._key in keys


class Choice(Prompt):
    """A question that is answered with one of several keys.

    Yield it from `Task.ask`. Afterwards the last of `played.answers` has the key as its `value`,
    and the seconds from the question's first frame to the last key as its `rt_s`.

    Parameters
    ----------
    shown : Scene
        The screen with the question, such as ``task.page("Left or right?")``.
    question : Choose
        The keys, and which of them is correct. If it has a `confirm` key, the answer can be changed
        until that key is pressed.
    echoes : mapping of str to Scene, optional
        For each key, the screen to show while it is the chosen one. By default `shown` stays.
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

    def step(self, keys: Sequence[str], held: IsHeld, elapsed_s: float) -> bool:
        for key in keys:
            if key in self._question.keys:
                self.answer = key
            if self.answer is not None and self._question.confirm in (None, key):
                return True
        return False


class Dial(Prompt):
    """The participant turns a bar. The answer is in degrees clockwise from vertical, 0 to 180.

    A tap turns it by `step_deg`. A key held for longer than `TAP_S` turns it at `speed_deg_s`.
    """

    TAP_S = 0.15

    def __init__(
        self, shown: Scene, bar: Shape, question: Adjust, step_deg: float, speed_deg_s: float
    ) -> None:
        self.shown, self._bar, self._question = shown, bar, question
        self._step_deg, self._speed_deg_s = step_deg, speed_deg_s
        self.answer = self._ori_deg = question.shown_deg % 180
        self._last_s = self._pressed_s = 0.0
        self._scene = self._with_bar()

    def scene(self) -> Scene:
        return self._scene

    def _with_bar(self) -> Scene:
        shown, asked = self.shown, self._question
        items = (*shown.items, Item(self._bar, ori_deg=self._ori_deg))
        demand = Adjust(asked.keys, asked.confirm, self._ori_deg, asked.target_deg)
        return Scene(items, shown.background, shown.patch, shown.fixation, shown.attend, (demand,))

    def step(self, keys: Sequence[str], held: IsHeld, elapsed_s: float) -> bool:
        if self._question.confirm in keys:
            return True
        for key, sign in zip(self._question.keys, (-1, 1), strict=True):
            if key in keys:
                self._ori_deg += sign * self._step_deg * keys.count(key)
                self._pressed_s = elapsed_s
            elif held(key) and elapsed_s - self._pressed_s > self.TAP_S:
                self._ori_deg += sign * self._speed_deg_s * (elapsed_s - self._last_s)
        self._ori_deg %= 180
        if self._ori_deg != self.answer:
            self.answer, self._scene = self._ori_deg, self._with_bar()
        self._last_s = elapsed_s
        return False
