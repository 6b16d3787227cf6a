"""The base class of every task, and helpers for writing one."""

import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from sidelong.experiment.colour import BLACK
from sidelong.experiment.languages import Words
from sidelong.experiment.pages import TEXT_DEG as TEXT_DEG
from sidelong.experiment.pages import Picture
from sidelong.experiment.prompts import Prompt
from sidelong.experiment.script import Played, Script
from sidelong.hardware.scene import Item, Rgb, Scene, Text
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings
from sidelong.session.design import Design, Paradigm
from sidelong.session.messages import CalibrationState
from sidelong.session.storage.reader import Session

P = TypeVar("P", bound=ProtocolSettings)
T = TypeVar("T")
Row = Mapping[str, Any]

STOP_KEY, PAUSE_KEY, RECALIBRATE_KEY = OPERATOR_KEYS = ("escape", "f1", "f2")


@dataclass(frozen=True)
class Block(Generic[T]):
    """The trials between two breaks.

    Parameters
    ----------
    trials : sequence
        The trials in their order. A trial is any value from which the task can make its script,
        such as the target's name or a dataclass.
    phase : str
        It goes into the column `phase`. Blocks of "main" and "calibration" are analysed. Those of
        "practice", "staircase" and "free" are only recorded. Those of "practice" get feedback, and
        must be passed, if the protocol has a table `[practice]`.
    rest_after : tuple of int
        Further breaks within the block, after these numbers of completed trials.
    needs_decoder : bool
        Whether to wait, before the block, until the decoder has a model.
    """

    trials: Sequence[T]
    phase: str = "main"
    rest_after: tuple[int, ...] = ()
    needs_decoder: bool = False


class Task(ABC, Generic[P, T]):
    """The base class of a task: it plans trials, and says what each frame of a trial shows.

    Subclass it for an experiment that a design file cannot describe. Set `settings`, `design` and
    `columns`, and write `blocks`, `script` and `rows`. The other methods are optional. The runner
    calls `blocks` once, and then for each attempt `script`, `ask`, `rows` and `learn`. It adds gaze
    checks, triggers, markers, repeats of aborted trials, practice, breaks, feedback and resuming.

    A task touches no device, clock or file, and with the same seed it must give the same trials.
    Places and sizes are in degrees from the centre of the screen, with y upwards. Times are in
    seconds or in frames. Colours are linear red, green and blue from 0 to 1.

    To run a task by name, list it in your package's entry-point group ``sidelong.tasks``.

    Parameters
    ----------
    protocol : ProtocolSettings
        The protocol, of the class `settings`, as `settle` has returned it.
    rig : RigSettings
        The equipment. ``rig.display.refresh_hz`` is the number of frames a second.

    Attributes
    ----------
    settings : type
        The class of the task's protocol: `ProtocolSettings`, or a subclass that adds a table
        `design` with the task's own settings.
    design : Design
        The stimuli that may be attended, with their places and tags. The decoder and the analysis
        read the trial table through it. Set it in the class, or in ``__init__`` if it depends on
        settings.
    columns : tuple of str
        The task's own columns of trials.tsv. The design reads the attended stimulus from `target`.
    paradigm : str or None
        In place of `design`: the paper whose design, columns and analysis the task uses.
    background, ink : tuple of float
        The colour of the screen, also between trials, and the colour of the text of `page`.
    default_texts : mapping of str to str
        The task's own texts in English, by names such as "my-task.rules", with plain {fields}. A
        language file can replace them, and `words` gives them.
    scores : list of bool
        Filled before each block: whether the decoder was right on each trial that was new to it.
    calibration : str or None
        In a task that calibrates the decoder: "running", "passed", "failed" or "skipped". After
        "failed", the live views say that the decoder is not reliable.
    later_columns : tuple of str
        Those of `columns` that an older session may lack, and still be resumed.
    demo_calibration, demo_live : tuple of str
        ``--set`` pairs for ``sidelong demo``. The first shorten the session that trains its
        decoder. The second apply to both of its sessions, and must make a main or free block come
        first. ``{trials}`` in them is the number of live trials.
    rehearsal : tuple of str
        ``--set`` pairs for ``run --rehearse``, such as one that makes a dim stimulus visible in
        daylight.

    Examples
    --------
    Two discs flicker for two seconds, after a ring has marked the one to attend.

    >>> import sidelong
    >>> import numpy as np
    >>> from sidelong.experiment.script import Frame, Script
    >>> from sidelong.experiment.shapes import cross, ring
    >>> from sidelong.experiment.task import Block
    >>> from sidelong.hardware.scene import Disc, Item, Scene
    >>> from sidelong.session.config.protocol import ProtocolSettings
    >>> from sidelong.session.config.rig import RigSettings
    >>> class TwoDiscs(sidelong.Task):
    ...     settings = ProtocolSettings
    ...     design = sidelong.Design(
    ...         stimuli={"left": dict(at_deg=(-5, 0), hz=12), "right": dict(at_deg=(5, 0), hz=15)}
    ...     )
    ...     columns = ("target",)
    ...
    ...     def blocks(self, rng):
    ...         targets, count = ["left", "right"] * 10, self.protocol.blocks
    ...         return [Block(rng.permutation(targets).tolist()) for _ in range(count)]
    ...
    ...     def script(self, trial, wait=None):
    ...         stimuli, grey = self.design.stimuli, self.background
    ...         discs = [Disc(s.at_deg, 4, (1, 1, 1)) for s in stimuli.values()]
    ...         mark, place = Item(cross((0, 0), 0.6, 0.1, self.ink)), stimuli[trial].at_deg
    ...         frames = []
    ...         for t in np.arange(self.frames(2.0)) / self.rig.display.refresh_hz:
    ...             levels = [(1 + np.sin(2 * np.pi * s.hz * t)) / 2 for s in stimuli.values()]
    ...             items = (*map(Item, discs, levels), mark)
    ...             frames.append(Frame(Scene(items, grey, fixation=(0, 0), attend=(place,))))
    ...         cue = Scene((Item(ring(place, 4, 0.1, self.ink)), mark), grey, fixation=(0, 0))
    ...         pause = Scene((mark,), grey, fixation=(0, 0), attend=(place,))
    ...         return Script(frames, ready=cue, lead_in=[pause] * self.frames(0.6))
    ...
    ...     def rows(self, trial, played):
    ...         return [{"target": trial}]

    A task can be tried without a screen:

    >>> task = TwoDiscs(ProtocolSettings(task="two-discs"), RigSettings())
    >>> (block,) = task.blocks(np.random.default_rng(0))
    >>> len(block.trials), len(task.script("left").frames)
    (20, 240)
    """

    settings: ClassVar[type[ProtocolSettings]]
    paradigm: ClassVar[Paradigm | None] = None
    columns: tuple[str, ...]
    later_columns: ClassVar[tuple[str, ...]] = ()
    calibration: CalibrationState | None = None
    default_texts: ClassVar[Mapping[str, str]] = {}
    demo_calibration: ClassVar[tuple[str, ...]] = ("blocks=2",)
    demo_live: ClassVar[tuple[str, ...]] = ()
    rehearsal: ClassVar[tuple[str, ...]] = ()

    background: Rgb = (0.5, 0.5, 0.5)
    ink: Rgb = BLACK

    def __init__(self, protocol: P, rig: RigSettings) -> None:
        self.protocol, self.rig = protocol, rig
        self.scores: list[bool] = []

    @cached_property
    def words(self) -> Words:
        """The texts of the protocol's language, as in ``self.words("my-task.rules", key="F")``."""
        return Words(self.protocol, self.default_texts)

    @classmethod
    def settle(cls, protocol: P, participant: str) -> P:
        """Fill in the settings that depend on the participant or on an earlier session.

        Parameters
        ----------
        protocol : ProtocolSettings
            The protocol as its file and ``--set`` give it.
        participant : str
            The participant's id, or "" while the protocol is only being checked.

        Returns
        -------
        ProtocolSettings
            The protocol that session.json stores. A task is only ever made from such a protocol.
        """
        return protocol

    @classmethod
    def carry_over(cls, protocol: P, earlier: Sequence[Session]) -> P:
        """In a study, go on from the participant's earlier sessions, as a staircase must.

        A setting whose value is "counterbalanced" follows the participant without this method.

        Parameters
        ----------
        protocol : ProtocolSettings
            The protocol of the new session, before `settle`.
        earlier : sequence of Session
            The participant's earlier sessions of this task, oldest first. There is at least one.

        Returns
        -------
        ProtocolSettings
            The protocol that `settle` is given.
        """
        return protocol

    @classmethod
    def with_training(cls, protocol: P, trained: bool) -> P:
        """Fill in the settings that depend on whether the decoder starts out trained.

        Parameters
        ----------
        protocol : ProtocolSettings
            The protocol of the new session, before `settle`.
        trained : bool
            Whether the session has training sessions, as with ``--train``.

        Returns
        -------
        ProtocolSettings
            The protocol that `settle` is given.
        """
        return protocol

    def problems(self) -> Iterable[str]:
        """Say why the protocol cannot be shown on this rig, so that it is refused.

        Shapes that leave the screen, or are too fine for it, are found without this method.

        Returns
        -------
        iterable of str
            A message for each problem, which also says what would work.
        """
        return ()

    def warnings(self) -> Iterable[str]:
        """Return what a reader of the data must know, such as a colour that had to be changed."""
        return ()

    @abstractmethod
    def blocks(self, rng: np.random.Generator) -> Sequence[Block[T]]:
        """Plan the whole session.

        Parameters
        ----------
        rng : numpy.random.Generator
            Seeded for the session. Use no other randomness, or a resumed session would differ.

        Returns
        -------
        sequence of Block
            In order, with ``self.protocol.blocks`` blocks of the phase "main".
        """

    def plan_practice(self, rng: np.random.Generator, count: int) -> Sequence[Sequence[T]]:
        """Plan the practice that the protocol's table `[practice]` asks for.

        By default it is one block, with trials like those of the task's first block. Each block
        must be passed, and a failed one is planned again with another `rng`. `learn` is not called
        for these trials. The default calls `blocks` of another instance, so override it if `script`
        needs anything that `blocks` has stored on the task.

        Parameters
        ----------
        rng : numpy.random.Generator
            Use no other randomness, or a resumed session would differ.
        count : int
            The number of trials in a block.

        Returns
        -------
        sequence of sequence
            The trials of each block, and the same number of blocks in every call.
        """
        protocol = self.protocol.model_copy(update={"blocks": self.protocol.blocks or 1})
        planner, trials = type(self)(protocol, self.rig), list[T]()
        while len(trials) < count:
            if not (first := next((b.trials for b in planner.blocks(rng) if b.trials), ())):
                return []
            trials += first
        return [trials[:count]]

    def instructions(self, block: Block[T], first: bool) -> Iterable[str | Scene]:
        """Give the pages that the participant reads before a block.

        Parameters
        ----------
        block : Block
            The block that is about to begin.
        first : bool
            Whether it is the first block of its phase since the session was started or resumed, or
            a practice that is repeated.

        Returns
        -------
        iterable of str or Scene
            The pages. The start key turns each, and a page of text gets a line that says so.
        """
        return ()

    @abstractmethod
    def script(self, trial: T, wait: int | None = None) -> Script:
        """Say what each frame of a trial shows. It is called before each attempt.

        Parameters
        ----------
        trial : object
            One of the trials of `blocks`.
        wait : int, optional
            Given if the protocol makes the cue or probe wait for the decoder: the longest wait, in
            frames. The script then needs a `Gate`. If it has none, such a protocol is refused.

        Returns
        -------
        Script
        """

    def ask(self, trial: T, played: Played) -> Iterable[Prompt]:
        """Give the questions and other screens that follow a stimulus that was shown to its end.

        Parameters
        ----------
        trial : object
            The trial that was shown.
        played : Played
            What has happened so far. A generator finds in it the answers and keys of its earlier
            prompts.

        Returns
        -------
        iterable of Prompt
            Such as a `Choice`. They are shown in order, and each answer is added to
            `played.answers`.
        """
        return ()

    @abstractmethod
    def rows(self, trial: T, played: Played) -> Sequence[Row]:
        """Give an attempt's rows of trials.tsv. The attempt may have been aborted at any point.

        Parameters
        ----------
        trial : object
            The trial that was shown.
        played : Played
            The time of each flip, the key presses and the answers. It has no answers if it was
            aborted.

        Returns
        -------
        sequence of dict
            At least one row, with values for `columns`. Lists become JSON. A row that does not
            begin with the stimulus gives its own `onset_lsl` (``played.time(frame)``) and
            `duration` in seconds. The runner adds the other common columns.
        """

    def practice_feedback(self, trial: T, rows: Sequence[Row]) -> Iterable[Picture]:
        """Give pictures for the feedback on a practice trial, such as the right answer.

        The sentences above them are the runner's, from the columns that are scored.

        Parameters
        ----------
        trial : object
            The trial that was completed.
        rows : sequence of dict
            Its rows, as trials.tsv stores them.

        Returns
        -------
        iterable of Picture
            They are shown side by side.
        """
        return ()

    def learn(self, rows: Sequence[Row]) -> None:
        """Take in a completed attempt. This is the only place where a staircase may move.

        Parameters
        ----------
        rows : sequence of dict
            The attempt's rows as trials.tsv stores them, with the common columns. When a session is
            resumed, this method is called again for each attempt in that file.
        """

    def skip(self, block: Block[T]) -> bool:
        """Return whether to leave out a block that is about to begin."""
        return False

    def status(self) -> str:
        """Return a line for the operator, which is shown with the session's progress."""
        return ""

    def frames(self, seconds: float) -> int:
        """Convert a duration to frames of this rig's display.

        Parameters
        ----------
        seconds : float
            The duration.

        Returns
        -------
        int
            The nearest whole number of frames.
        """
        return round(seconds * self.rig.display.refresh_hz)

    def page(self, text: str, colour: Rgb | None = None) -> Scene:
        """Make a scene that has only text, in the middle of the screen.

        Parameters
        ----------
        text : str
            The text. It is wrapped, and made smaller if the screen needs it.
        colour : tuple of float, optional
            Linear red, green and blue from 0 to 1. The default is `ink`.

        Returns
        -------
        Scene
        """
        return Scene((text_item(text, 0.0, colour or self.ink),), self.background)


AnyTask = Task[Any, Any]


def declared_design(task: AnyTask) -> Design | None:
    """Return a task's `design`, if it has one. An older task may keep its settings in that name."""
    design = getattr(task, "design", None)
    return design if isinstance(design, Design) else None


def counterbalance(participant: str) -> int:
    """Return 0 for participants 1, 3, 5, … and 1 for the even ones; a checksum for no number."""
    numbers = re.findall(r"\d+", participant)
    return (int(numbers[-1]) + 1 if numbers else zlib.crc32(participant.encode())) % 2


def text_item(text: str, y_deg: float, colour: Rgb) -> Item:
    """Return text of the instructions' size, centred `y_deg` above the middle of the screen."""
    return Item(Text((0.0, y_deg), text, TEXT_DEG, colour))


def shuffled(items: Sequence[T], rng: np.random.Generator) -> list[T]:
    """Return the items in a random order."""
    return [items[index] for index in rng.permutation(len(items))]


def shuffled_rounds(items: Sequence[T], rng: np.random.Generator) -> Iterator[T]:
    """Yield all the items in a random order, and then again in a new one, without end."""
    while True:
        yield from shuffled(items, rng)
