"""What a task is: a design, its trials, a script for each trial, and their rows."""

import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from sidelong.experiment.colour import BLACK
from sidelong.experiment.prompts import Prompt
from sidelong.experiment.script import Played, Script
from sidelong.hardware.scene import Item, Rgb, Scene, Text
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings
from sidelong.session.design import Design, Paradigm

P = TypeVar("P", bound=ProtocolSettings)
T = TypeVar("T")
Row = Mapping[str, Any]

STOP_KEY, PAUSE_KEY, RECALIBRATE_KEY = OPERATOR_KEYS = ("escape", "f1", "f2")

TEXT_DEG = 0.6
"""The height of a line of instructions."""


@dataclass(frozen=True)
class Block(Generic[T]):
    """Trials between two breaks. A trial is whatever the task needs to make its script."""

    trials: Sequence[T]
    phase: str = "main"
    """`practice`, `staircase` and `free` blocks are recorded but not analysed."""
    rest_after: tuple[int, ...] = ()
    """Further breaks: after these numbers of completed trials."""
    needs_decoder: bool = False
    """Whether to wait, before it, for the decoder to have a model."""


class Task(ABC, Generic[P, T]):
    """A task touches no device, clock or file. Given a seed, it always gives the same trials.

    The runner calls `blocks` once; then for each attempt `script`, `ask`, `rows` and `learn`.
    The class or its `__init__` sets `design` to a `Design`, which says what its rows mean.
    """

    settings: ClassVar[type[ProtocolSettings]]
    """The task's protocol: `ProtocolSettings` with a `design` table."""
    paradigm: ClassVar[Paradigm | None] = None
    """For a task without a `design`: the paper whose design and trial table it has."""
    columns: tuple[str, ...]
    """Its own columns of trials.tsv."""
    demo_calibration: ClassVar[tuple[str, ...]] = ("blocks=2",)
    """`--set` pairs for the short stretch on which `sidelong demo` trains the decoder."""
    demo_live: ClassVar[tuple[str, ...]] = ()
    """`--set` pairs that make main-phase trials come first."""

    background: Rgb = (0.5, 0.5, 0.5)
    """The colour of the screen between trials too."""
    ink: Rgb = BLACK
    """The colour of its pages' text."""

    def __init__(self, protocol: P, rig: RigSettings) -> None:
        self.protocol, self.rig = protocol, rig
        self.scores: list[bool] = []
        """Whether the decoder was right on each trial that it had not seen. The runner fills it."""

    @classmethod
    def settle(cls, protocol: P, participant: str) -> P:
        """Fill in what depends on the participant or on an earlier session.

        The result goes into session.json, and is the only kind of protocol that a task is given.
        """
        return protocol

    def problems(self) -> Iterable[str]:
        """Why the protocol cannot be shown on this rig, each with what would work.

        Shapes that leave the screen or are too fine for it are found without this.
        """
        return ()

    def warnings(self) -> Iterable[str]:
        """What a reader of the data must know, such as a colour that had to be changed."""
        return ()

    @abstractmethod
    def blocks(self, rng: np.random.Generator) -> Sequence[Block[T]]:
        """The whole session, with `protocol.blocks` blocks of the main phase."""

    def instructions(self, block: Block[T], first: bool) -> Iterable[str | Scene]:
        """Pages to read before a block. `first`: this run has not yet had a block of its phase."""
        return ()

    @abstractmethod
    def script(self, trial: T, wait: int | None = None) -> Script:
        """The stimulus. With `wait`, its cue or probe has a `Gate` of up to so many frames."""

    def ask(self, trial: T, played: Played) -> Iterable[Prompt]:
        """What follows a stimulus that ran to its end.

        As a generator, it can read the earlier prompts' answers and keys in `played`.
        """
        return ()

    @abstractmethod
    def rows(self, trial: T, played: Played) -> Sequence[Row]:
        """At least one row of `columns`, also for an attempt that was cut short at any point.

        Lists become JSON. A row that does not begin with the stimulus gives its own `onset_lsl`
        (`played.time(frame)`) and `duration`. The runner adds the other common columns.
        """

    def learn(self, rows: Sequence[Row]) -> None:
        """Take in a completed attempt: the only place where a staircase may move.

        The rows have the common columns too. On resuming, they come again from trials.tsv.
        """

    def skip(self, block: Block[T]) -> bool:
        """Whether to leave out a block that is about to begin."""
        return False

    def status(self) -> str:
        """A line for the operator, shown with the session's progress."""
        return ""

    def frames(self, seconds: float) -> int:
        """The nearest whole number of frames."""
        return round(seconds * self.rig.display.refresh_hz)

    def page(self, text: str, colour: Rgb | None = None) -> Scene:
        """Text alone on the screen. Break its lines yourself."""
        return Scene((Item(Text((0.0, 0.0), text, TEXT_DEG, colour or self.ink)),), self.background)


AnyTask = Task[Any, Any]


def declared_design(task: AnyTask) -> Design | None:
    """The design that a task declares. Others have their table of settings under that name."""
    design = getattr(task, "design", None)
    return design if isinstance(design, Design) else None


def counterbalance(participant: str) -> int:
    """0 for participants 1, 3, 5, … and 1 for 2, 4, 6, …; by a checksum if the id has no number."""
    numbers = re.findall(r"\d+", participant)
    return (int(numbers[-1]) + 1 if numbers else zlib.crc32(participant.encode())) % 2
