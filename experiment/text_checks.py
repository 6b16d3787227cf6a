"""Finds the texts that could not be drawn or read, before a session starts."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

from sidelong.experiment.colour import BLACK
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.languages import Words
from sidelong.experiment.script import Played
from sidelong.experiment.task import AnyTask, declared_design, text_item
from sidelong.hardware.display import fonts, lettering
from sidelong.hardware.scene import Scene, Text
from sidelong.session.config.rig import DisplaySettings
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.storage.trials import Outcome

_SMALLEST_SCALE = 0.5
"""A text is refused if it fits only with letters of less than this fraction of their size."""
_SAMPLED_TRIALS = 2
"""The screens of this many trials are checked in the first block of each phase."""
_MOST_PROMPTS = 20
"""A task may ask again until an answer is right, and here it gets none."""


def text_problems(task: AnyTask) -> Iterator[str]:
    """Check the language's texts, and the task's own as far as they are known beforehand."""
    display, texts = task.rig.display, Words(task.protocol, task.default_texts).texts
    yield from _misspelt_stimuli(task, texts)
    try:
        fonts.faces_for("", display.font)
        for name, text in texts.items():
            if problem := _font_problem(text, display):
                yield f"The text {name} of the language {task.protocol.language}: {problem}"
                return
        shapes = (item.shape for scene in _known_scenes(task) for item in scene.items)
        shown = dict.fromkeys(shape for shape in shapes if isinstance(shape, Text))
        sizes = (_size_problem(text, display) for text in shown)
        yield from islice(filter(None, sizes), 1)
    except InputError as error:
        yield str(error)


def _misspelt_stimuli(task: AnyTask, texts: Iterable[str]) -> Iterator[str]:
    """One file may serve several designs, so only a name that nearly matches counts as a slip."""
    design = declared_design(task)
    stated = {name.removeprefix("stimuli.") for name in texts if name.startswith("stimuli.")}
    names = {name.lower() for name in design.names} if design else set()
    for name in sorted(stated - names):
        if hint := did_you_mean(name, names - stated):
            yield f"The language file names a stimulus '{name}', which the design lacks.{hint}"


def _font_problem(text: str, display: DisplaySettings) -> str | None:
    try:
        fonts.faces_for(lettering.tidied(text), display.font)
    except InputError as error:
        return str(error)
    return None


def _size_problem(text: Text, display: DisplaySettings) -> str | None:
    scale = lettering.typeset(text, display).font_deg / (text.height_deg or 1e-6)
    if scale >= _SMALLEST_SCALE:
        return None
    return (
        f"The text that begins {text.text[:40]!r} fits its place on the screen only with letters "
        f"of {scale:.0%} of their size. Shorten it, or seat the participant closer."
    )


def _known_scenes(task: AnyTask) -> Iterator[Scene]:
    """Yield every block's pages, and the screens of a few trials and of any with new characters."""
    characters, phases = {*map(chr, range(128))}, set()
    for block in (each.block for each in Schedule(task).blocks):
        first = block.phase not in phases
        phases.add(block.phase)
        for page in _as_far_as_known(partial(task.instructions, block, first)):
            yield Scene((text_item(page, 0.0, BLACK),), BLACK) if isinstance(page, str) else page
        for number, trial in enumerate(block.trials):
            described = repr(trial)
            if (first and number < _SAMPLED_TRIALS) or not characters.issuperset(described):
                characters.update(described)
                yield from _trial_scenes(task, trial)


def _trial_scenes(task: AnyTask, trial: object) -> Iterator[Scene]:
    script = task.script(trial)
    yield from (*script.lead_in, *(frame.scene for frame in script.frames))
    yield from [script.ready] if script.ready else []
    flips = [frame / task.rig.display.refresh_hz for frame in range(len(script.frames))]
    played = Played(1, Outcome.COMPLETED, flips, len(flips) / task.rig.display.refresh_hz)
    for prompt in _as_far_as_known(lambda: islice(task.ask(trial, played), _MOST_PROMPTS)):
        yield from prompt.scenes()


def _as_far_as_known(screens: Callable[[], Iterable[Any]]) -> list[Any]:
    """Collect a task's screens, up to the first that needs an answer or a score to be made."""
    found: list[Any] = []
    try:
        found.extend(screens())
    except InputError:
        raise
    except Exception:  # a task need not cope with a session that has not begun
        pass
    return found
