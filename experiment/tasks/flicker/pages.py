"""The instructions of `flicker`, which show the design's own stimuli."""

from collections.abc import Iterator
from dataclasses import replace

from sidelong.experiment.pages import PageOwner, Picture, picture_page
from sidelong.experiment.tasks.flicker.plan import FlickerTrial
from sidelong.experiment.tasks.flicker.scenes import FlickerScenes
from sidelong.experiment.tasks.flicker.settings import FlickerProtocol
from sidelong.hardware.scene import Scene
from sidelong.session.design import NONE


def flicker_pages(
    task: PageOwner, protocol: FlickerProtocol, scenes: FlickerScenes, example: FlickerTrial
) -> Iterator[Scene]:
    """Yield a page for each rule that the protocol has, with the stimuli of the `example`."""
    words, settings = task.words, protocol.design
    first, *others = (*protocol.targets, *[NONE] * bool(settings.none_trials))
    stimuli, (cross, turned) = scenes.steady_stimuli(example), scenes.crosses

    def cue_page(text: str, first: str, second: str) -> Scene:
        cue = scenes.cue(replace(example, first=first, target=second))
        return picture_page(task, text, Picture(cue.items, room_for=stimuli))

    yield picture_page(task, words("flicker.fixate"), Picture((*stimuli, cross)))
    start = words("flicker.start", start_key=words.key(protocol.start_key))
    pace = start if settings.self_paced else words("flicker.starts_itself")
    yield cue_page(f"{words('flicker.ring')}\n{pace}", first, first)
    if settings.dot_probability:
        text = words("flicker.detect", key=words.key(settings.detect_key))
        yield picture_page(task, text, Picture((*stimuli, scenes.dot(first), cross)))
    if settings.none_trials:
        yield cue_page(words("flicker.attend_cross"), NONE, NONE)
    if settings.shift_share:
        mark = words("flicker.second_mark")
        lines = ("flicker.second_place", *["flicker.second_is_cross"] * bool(settings.none_trials))
        yield cue_page("\n".join(words(name, mark=mark) for name in lines), first, others[0])
        yield picture_page(
            task,
            words("flicker.turn", mark=mark),
            Picture((cross,), words("flicker.before_turn")),
            Picture((turned,), words("flicker.after_turn")),
        )
