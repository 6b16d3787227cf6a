"""The columns that are scored, for a task that writes none: they follow from its demands."""

from collections.abc import Iterable, Sequence

from sidelong.experiment.script import Answer, Played
from sidelong.experiment.task import AnyTask, Row
from sidelong.hardware.scene import Adjust, Choose, Demand, Detect, Scene
from sidelong.session.design import column_key

_COLUMNS = ("targets", "presses", "correct", "report", "report_target")
_OTHERS_SCORED = ("n_targets", "target_times", "cue_correct")


class AnswerColumns:
    """Gives a practice something to score. A task that has any such column is left to itself."""

    def __init__(self, task: AnyTask, wanted: bool) -> None:
        has_own = {*map(column_key, task.columns)} & {*_COLUMNS, *_OTHERS_SCORED}
        self.names = _COLUMNS if wanted and not has_own else ()
        self._detect_keys: set[str] = set()
        """The keys of all targets and distractors so far, since a trial may have neither."""

    def row(
        self, played: Played, scenes: Sequence[Scene], asked: Iterable[tuple[Demand, Answer]]
    ) -> Row:
        """Return the values for an attempt that showed these frames and `asked` these questions."""
        if not self.names:
            return {}
        row: dict[str, object] = {}
        answer_keys: set[str] = set()
        for question, (value, _) in asked:
            if isinstance(question, Adjust):
                row |= {"report": value, "report_target": question.target_deg}
                answer_keys |= {*question.keys, question.confirm}
            elif isinstance(question, Choose):
                answer_keys |= {*question.keys, question.confirm or ""}
                if question.correct is not None:
                    row["correct"] = row.get("correct", True) and value == question.correct
        targets = self._target_times(played, scenes)
        if self._detect_keys:
            row["targets"] = targets
            row["presses"] = [
                time - played.time(0)
                for key, time in played.presses
                if key in self._detect_keys and (time <= played.end or key not in answer_keys)
            ]
        return row

    def _target_times(self, played: Played, scenes: Sequence[Scene]) -> list[float]:
        """Return when each target began at a place that was to be attended."""
        times: list[float] = []
        before: tuple[Demand, ...] = ()
        for frame, scene in enumerate(scenes):
            for demand in scene.demands:
                if isinstance(demand, Detect) and demand not in before:
                    self._detect_keys.add(demand.key)
                    if demand.target and demand.at in (scene.attend or (demand.at,)):
                        times.append(played.since(frame))
            before = scene.demands
        return times
