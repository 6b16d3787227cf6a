"""A trial as data: what each frame shows, and afterwards what came of showing it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from sidelong.hardware.devices import KeyPress
from sidelong.hardware.scene import Point, Scene
from sidelong.session import design
from sidelong.session.markers import Trigger
from sidelong.session.presets import frequency_name
from sidelong.session.storage.trials import Outcome

Side = Literal["left", "right"]


class Tag(NamedTuple):
    """A flickering stimulus. On frame k its phase is phase_rad + 2π·hz·k/refresh_hz."""

    side: str
    """Its name in the design. A task without a design has left, right or nothing."""
    hz: float
    phase_rad: float = 0.0

    @property
    def named(self) -> design.Tag:
        """As a design has it."""
        return design.Tag(self.side or frequency_name(self.hz), self.hz, self.phase_rad)


@dataclass(frozen=True, slots=True)
class Mark:
    """An event that falls on a frame's flip.

    Only `Event.PROBE` is published at once. The others could give the answer away, so they keep
    their time and follow the stimulus's end.
    """

    event: str
    trigger: Trigger | None = None
    fields: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Frame:
    """One refresh. With `gaze`, the eyes must be on `scene.fixation` while it shows."""

    scene: Scene
    gaze: bool = True
    marks: tuple[Mark, ...] = ()


@dataclass(frozen=True, slots=True)
class Gate:
    """A cue or probe that waits for the decoder.

    The script's own frames are then those before it, up to the time-out. From frame `opens` on,
    the runner may leave them at any frame k, and at the latest when they run out, for `rest(k)`.
    """

    opens: int
    target: Point
    """The place that the protocol's rule calls the target."""
    rest: Callable[[int], Iterable[Frame]]
    """The frames from k on. It runs during flicker: make it a generator that only picks from
    shapes built beforehand, the same shapes for every k."""


@dataclass(frozen=True, slots=True)
class Script:
    """One attempt's stimulus. Frame 0 is its onset."""

    frames: Sequence[Frame]
    tags: tuple[Tag | design.Tag, ...] = ()
    """Needed only where they are not those of the task's design."""
    ready: Scene | None = None
    """Shown until the participant presses the start key. None starts by itself."""
    lead_in: Sequence[Scene] = ()
    """Frames between that and the onset, on which nothing is checked."""
    gate: Gate | None = None

    @property
    def named_tags(self) -> tuple[design.Tag, ...]:
        """`tags`, as a design has them."""
        return tuple(tag.named if isinstance(tag, Tag) else tag for tag in self.tags)

    def longest(self) -> list[Frame]:
        """Every frame of an attempt whose gate, if it has one, times out."""
        return [*self.frames, *(self.gate.rest(len(self.frames)) if self.gate else ())]


class Answer(NamedTuple):
    """What a prompt ended with: a key or an angle, and how long it took."""

    value: str | float
    rt_s: float


@dataclass(slots=True)
class Played:
    """What came of an attempt. Times are on the rig's clock."""

    attempt: int = 0
    outcome: Outcome = Outcome.COMPLETED
    flips: list[float] = field(default_factory=list)
    """When each frame of the script was shown."""
    end: float = math.nan
    """When the stimulus went off."""
    gated: bool = False
    """Whether the script had a `Gate`."""
    gate_frame: int | None = None
    """The k of `Gate.rest`, if the attempt got so far."""
    presses: list[KeyPress] = field(default_factory=list)
    """Every key, the operator's too, from the onset to the last prompt."""
    answers: list[Answer] = field(default_factory=list)
    """One for each question answered, in order."""

    @property
    def completed(self) -> bool:
        """Whether nothing has cut the attempt short."""
        return self.outcome is Outcome.COMPLETED

    def time(self, frame: int | None) -> float:
        """When a frame was shown; NaN if it never was."""
        return self.flips[frame] if frame is not None and frame < len(self.flips) else math.nan

    def since(self, frame: int | None, origin: int = 0) -> float:
        """Measured seconds from the frame `origin` to `frame`; NaN if either was never shown."""
        return self.time(frame) - self.time(origin)

    def pressed(self, key: str, origin: int = 0) -> list[float]:
        """The times of a key's presses, in seconds from the frame `origin`."""
        return [press.time - self.time(origin) for press in self.presses if press.key == key]
