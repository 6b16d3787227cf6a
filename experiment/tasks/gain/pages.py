"""The instructions of `gain`, and the pictures of its feedback."""

from collections.abc import Iterator

from sidelong.experiment.pages import PageOwner, Picture, enlarged, picture_page
from sidelong.experiment.shapes import CENTRE
from sidelong.experiment.tasks.gain.plan import GainTrial
from sidelong.experiment.tasks.gain.settings import Attend, GainDesign
from sidelong.experiment.tasks.gain.shapes import GainShapes
from sidelong.hardware.scene import Item, Scene


class GainPages:
    """The pages of a task that has this design and these shapes."""

    def __init__(self, task: PageOwner, design: GainDesign, shapes: GainShapes) -> None:
        self._task, self._design, self._shapes = task, design, shapes

    def introduction(self) -> Iterator[str | Scene]:
        """Yield the pages that both tasks share, in the order of a trial."""
        task, words, design, shapes = self._task, self._task.words, self._design, self._shapes
        at, highest = shapes.place(360 / design.positions), max(design.contrasts)
        dot, bullseye = shapes.dot(), shapes.bullseye(at, highest)
        yield picture_page(
            task,
            words("gain.fixate", start_key=words.key(task.protocol.start_key)),
            Picture((dot,), words("gain.dot")),
            Picture((self._attended("fixation", highest, 0.0),), words("gain.dot_enlarged")),
        )
        for text, items in (
            (words("gain.cue"), (dot, shapes.cue(at))),
            (words("gain.flashes", count=design.bullseyes), (dot, bullseye)),
        ):
            yield picture_page(task, text, Picture(items, room_for=(dot, bullseye)))
        if len(design.contrasts) > 1:
            extremes = (min(design.contrasts), highest)
            examples = (Picture((shapes.bullseye(CENTRE, each),)) for each in extremes)
            yield picture_page(task, words("gain.contrasts"), *examples)
        yield words("gain.two_tasks")
        yield words("gain.answer", **self.answer_keys())

    def block_page(self, attend: Attend) -> Scene:
        """Return the page that says what to attend to, and shows a target."""
        words, contrast = self._task.words, max(self._design.contrasts)
        looks = {"gain.normal": 0.0, "gain.target": self._design.practice_decrement}
        examples = (
            Picture((self._attended(attend, contrast, decrement),), words(name))
            for name, decrement in looks.items()
        )
        return picture_page(self._task, words(f"gain.block_{attend}"), *examples)

    def flashes(self, trial: GainTrial, decrement: float) -> list[Picture]:
        """Return the attended thing as it looked without and, if one came, with a target."""
        words, serial = self._task.words, trial.targets[trial.attend]
        normal, target = (
            (self._attended(trial.attend, trial.contrast, each),) for each in (0.0, decrement)
        )
        if serial is None:
            return [Picture(normal, words(f"gain.was_absent_{trial.attend}"))]
        return [
            Picture(normal, words("gain.normal")),
            Picture(target, words("gain.was_present", number=serial)),
        ]

    def answer_keys(self) -> dict[str, str]:
        """Return the names of the keys, by the fields that the texts have for them."""
        design, fields = self._design, ("present_key", "absent_key", "confirm_key")
        keys = map(self._task.words.key, (*design.answer_keys, design.confirm_key))
        return dict(zip(fields, keys, strict=True))

    def _attended(self, attend: Attend, contrast: float, decrement: float) -> Item:
        """Return a bullseye, or the dot at half that size: it is too small to compare on a page."""
        if attend == "fixation":
            factor = max(1.0, self._design.diameter_deg / self._design.dot_deg / 2)
            return enlarged(self._shapes.dot(decrement), factor)
        return self._shapes.bullseye(CENTRE, contrast, decrement)
