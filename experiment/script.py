"""A trial as data: what each frame is to show, and afterwards what happened in showing it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from sidelong.hardware.devices import KeyPress
from sidelong.hardware.scene import Point, Scene
from sidelong.session import design
from sidelong.session.messages import Trigger
from sidelong.session.presets import frequency_name
from sidelong.session.storage.trials import Outcome

Side = Literal["left", "right"]
SIDES: tuple[Side, Side] = ("left", "right")


class Tag(NamedTuple):
    """The flicker of one stimulus in one trial, as the decoder is told it.

    On frame k from the onset, the phase of its sine is ``phase_rad + 2π·hz·k/refresh_hz``. A tag
    draws nothing: the script's frames must show the flicker that it describes.

    Parameters
    ----------
    side : str
        The stimulus's name in the design. In a task that has a `paradigm` and no design it is
        "left", "right", or "" for a stimulus that is known only by its frequency.
    hz : float
        The frequency, in cycles of luminance or reversals of contrast a second.
    phase_rad : float
        The phase at the onset, in radians.
    """

    side: str
    hz: float
    phase_rad: float = 0.0


@dataclass(frozen=True, slots=True)
class Mark:
    """An event on a frame's flip. It becomes a marker, and a pulse if it has a `trigger`.

    Only `Event.PROBE` is published at once. Other events could tell the decoder the answer, so they
    keep their times but are sent after the stimulus has ended.
    """

    event: str
    trigger: Trigger | None = None
    fields: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Frame:
    """What the screen shows for one refresh of a stimulus.

    Parameters
    ----------
    scene : Scene
        The items to draw, and where the participant is to look and to attend.
    gaze : bool
        Whether the attempt is aborted if the eyes leave `scene.fixation` during this frame.
    marks : tuple of Mark
        Events that happen on this frame's flip, such as a cue.
    """

    scene: Scene
    gaze: bool = True
    marks: tuple[Mark, ...] = ()


@dataclass(frozen=True, slots=True)
class Gate:
    """The place in a script where a cue or probe waits for the decoder.

    A script with a gate has as its `frames` only those before the cue, up to the time-out. From
    frame `opens` on, the runner may leave them at any frame k and go on with ``rest(k)``. It does
    so at the latest when they run out.

    Parameters
    ----------
    opens : int
        The earliest frame of the cue, counted from the onset.
    target : tuple of float
        The place (x, y), in degrees, that ``trigger.side = "target"`` stands for.
    rest : callable
        Given k, it returns the frames from k on. It is called during the flicker, so make it a
        generator that only picks from shapes built beforehand, the same shapes for every k.
    """

    opens: int
    target: Point
    rest: Callable[[int], Iterable[Frame]]


@dataclass(frozen=True, slots=True)
class Script:
    """Everything that one attempt at a trial shows, up to the end of its stimulus.

    The runner shows `ready`, then `lead_in`, then `frames`.

    Parameters
    ----------
    frames : sequence of Frame
        The stimulus, with one frame for each refresh of the display. Frame 0 is the trial's onset.
    tags : tuple of Tag
        The flickers of this trial. They are needed only if they are not those of the task's design.
    ready : Scene, optional
        Shown until the participant presses the start key. Without it the trial starts by itself.
    lead_in : sequence of Scene
        One scene for each refresh between the start key and the onset. Gaze is not checked in them.
    gate : Gate, optional
        Makes a cue wait for the decoder. Give one when `Task.script` is called with a `wait`.
    contrast_percent : float, optional
        The contrast of the trial's probes, in %. The decoder is less sure of faint ones.
    """

    frames: Sequence[Frame]
    tags: tuple[Tag | design.StimulusTag, ...] = ()
    ready: Scene | None = None
    lead_in: Sequence[Scene] = ()
    gate: Gate | None = None
    contrast_percent: float | None = None

    @property
    def named_tags(self) -> tuple[design.StimulusTag, ...]:
        """The script's `tags` in the form that a design gives them, each with a stimulus's name."""
        return tuple(
            design.StimulusTag(tag.side or frequency_name(tag.hz), tag.hz, tag.phase_rad)
            if isinstance(tag, Tag)
            else tag
            for tag in self.tags
        )

    def longest(self) -> list[Frame]:
        """Return every frame of an attempt whose gate, if it has one, times out."""
        return [*self.frames, *(self.gate.rest(len(self.frames)) if self.gate else ())]


class Answer(NamedTuple):
    """The participant's answer to a prompt.

    Attributes
    ----------
    value : str or float
        The key that was chosen, or the angle that was set, in degrees.
    rt_s : float
        The seconds from the prompt's first frame to the key that ended it.
    """

    value: str | float
    rt_s: float


@dataclass(slots=True)
class Played:
    """What happened in an attempt. Times are in seconds on the rig's clock.

    Attributes
    ----------
    attempt : int
        The attempt's number, as in trials.tsv.
    outcome : Outcome
        Whether it was completed, or why it was aborted.
    flips : list of float
        When each frame of the script was shown.
    end : float
        When the stimulus went off.
    gated : bool
        Whether the script had a `Gate`.
    gate_frame : int or None
        The frame on which the gate's cue came; None if the attempt ended before it.
    presses : list of KeyPress
        The `key` and `time` of every press, the operator's too, from the onset to the last prompt.
    answers : list of Answer
        The answer to each question, in order.
    """

    attempt: int = 0
    outcome: Outcome = Outcome.COMPLETED
    flips: list[float] = field(default_factory=list)
    end: float = math.nan
    gated: bool = False
    gate_frame: int | None = None
    presses: list[KeyPress] = field(default_factory=list)
    answers: list[Answer] = field(default_factory=list)

    @property
    def completed(self) -> bool:
        """Whether the attempt has not been aborted."""
        return self.outcome is Outcome.COMPLETED

    def time(self, frame: int | None) -> float:
        """Return when a frame was shown; NaN if it never was."""
        return self.flips[frame] if frame is not None and frame < len(self.flips) else math.nan

    def since(self, frame: int | None, origin: int = 0) -> float:
        """Return the seconds from frame `origin` to `frame`; NaN unless both were shown."""
        return self.time(frame) - self.time(origin)

    def cue_frame(self, planned: int) -> int | None:
        """Return the frame of a cue that was `planned` there; None if its gate never opened."""
        return self.gate_frame if self.gated else planned

    def delayed(self, planned: int, planned_cue: int) -> int | None:
        """Return where a planned frame came: a cue that waits delays every frame from its own on.

        The result is None if the frame follows a cue that never came.
        """
        if planned < planned_cue:
            return planned
        cue = self.cue_frame(planned_cue)
        return None if cue is None else planned + cue - planned_cue

    def pressed(self, key: str, origin: int = 0) -> list[float]:
        """Return the times of a key's presses, in seconds from the frame `origin`."""
        return [press.time - self.time(origin) for press in self.presses if press.key == key]
