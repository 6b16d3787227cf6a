"""How well a participant did, from the rows of a trial table.

This is the one scorer for practice, breaks, the operator's view, `info` and `analyze`. It knows
columns and no tasks: docs/reference/behaviour.md lists those that a lab's own task can write.
A cell that cannot be read counts as empty: scoring never stops a session.
"""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from sidelong.session.angles import wrap
from sidelong.session.design import Design, Row, cell_number
from sidelong.session.scores import FREE_PHASE

Window = tuple[float, float]

RESPONSE_S: Window = (0.15, 1.0)
"""The earliest and the latest press that is a hit, in seconds after a target."""
STREAM_RESPONSE_S: Window = (0.1995, 0.5846)
"""The same for a target in a fast stream of distractors: μ ± 3σ of Kashiwase et al. (2012)."""
_ORIENTATION_DEG = 180.0
_TRUTH_VALUES = {"1": 1, "1.0": 1, "true": 1, "0": 0, "0.0": 0, "false": 0}


@dataclass(frozen=True)
class Performance:
    """The answers in some completed trials. What a task does not ask for stays at 0.

    Performances add up with `+`. A rate or a mean is None if there is nothing to take it of.
    """

    trials: int = 0
    targets: int = 0
    """The number of brief targets that were to be detected."""
    hits: int = 0
    false_alarms: int = 0
    questions: int = 0
    """The number of questions that have a right answer."""
    correct: int = 0
    report_errors_deg: tuple[float, ...] = ()
    """How far each reported angle was from the true one, without a sign."""
    asked: int = 0
    """The number of trials that called for an answer."""
    unanswered: int = 0
    """The number of those with a target but no press, or with a question but no response."""
    detection_trials: int = 0
    """The number of trials in which targets were to be watched for, whether or not one came."""
    timed_hits: int = 0
    hits_time_s: float = 0.0
    """The sum of the response times of the `timed_hits`."""
    timed_answers: int = 0
    answers_time_s: float = 0.0
    """The sum of the response times of the `timed_answers`, to questions and reports."""

    @classmethod
    def of(
        cls,
        rows: Iterable[Row],
        protocol: Mapping[str, Any] | None = None,
        design: Design | None = None,
    ) -> "Performance":
        """Score the completed attempts among these rows, which a session with `protocol` wrote.

        The `design` gives a report's period, and its right answer if the rows do not have that.
        """
        return sum((score for _, score in score_attempts(rows, protocol, design)), cls())

    def __add__(self, other: "Performance") -> "Performance":
        return Performance(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    @property
    def scored(self) -> bool:
        """Whether these trials had anything to detect, to answer or to report."""
        return bool(self.detection_trials or self.questions or self.report_errors_deg)

    @property
    def misses(self) -> int:
        """The number of targets that were not detected."""
        return self.targets - self.hits

    @property
    def hit_rate(self) -> float | None:
        """The share of the targets that were detected."""
        return _ratio(self.hits, self.targets)

    @property
    def false_alarms_per_trial(self) -> float | None:
        """The mean number of presses in a trial that answered no target."""
        return _ratio(self.false_alarms, self.detection_trials)

    @property
    def rt_s(self) -> float | None:
        """The mean time from a target to its hit."""
        return _ratio(self.hits_time_s, self.timed_hits)

    @property
    def accuracy(self) -> float | None:
        """The share of the questions that were answered correctly."""
        return _ratio(self.correct, self.questions)

    @property
    def report_error_deg(self) -> float | None:
        """The mean size of the reports' errors. Guessing gives a quarter of the period."""
        return _ratio(math.fsum(self.report_errors_deg), len(self.report_errors_deg))

    @property
    def answer_rt_s(self) -> float | None:
        """The mean time that a question or a report took."""
        return _ratio(self.answers_time_s, self.timed_answers)

    def right(self, within_deg: float = math.inf) -> bool:
        """Whether there is no miss, false alarm, wrong answer or error over `within_deg`."""
        mistakes = self.misses + self.false_alarms + self.questions - self.correct
        return not mistakes and all(error <= within_deg for error in self.report_errors_deg)

    def as_dict(self) -> dict[str, Any]:
        """Return the counts, rates and means as plain values, as `info --json` gives them."""
        names = (
            *("trials", "targets", "hits", "hit_rate", "false_alarms", "false_alarms_per_trial"),
            *("rt_s", "questions", "correct", "accuracy", "report_error_deg", "answer_rt_s"),
            *("asked", "unanswered"),
        )
        return {name: getattr(self, name) for name in names}

    def describe(self) -> str:
        """Return the scores in a line for the operator, or "" if nothing was scored."""
        parts = []
        if self.targets:
            parts.append(f"{self.hits} of {self.targets} targets hit ({self.hit_rate:.0%})")
        if self.detection_trials:
            parts.append(f"{self.false_alarms} false alarm{'s' * (self.false_alarms != 1)}")
        if self.questions:
            parts.append(f"{self.correct} of {self.questions} answers right ({self.accuracy:.0%})")
        if self.report_errors_deg:
            parts.append(f"report error {self.report_error_deg:.1f}°")
        return ", ".join(parts)


def score_attempts(
    rows: Iterable[Row], protocol: Mapping[str, Any] | None = None, design: Design | None = None
) -> list[tuple[Row, Performance]]:
    """Return the first row and the score of each completed attempt among one session's rows.

    The answers of an attempt with several rows are read from the first, but a task's own counts of
    targets, hits and false alarms from each.
    """
    attempts: dict[object, list[Row]] = {}
    for index, row in enumerate(rows):
        if row.get("outcome", "completed") == "completed":
            attempt = _count(row, "attempt")
            attempts.setdefault(("row", index) if attempt is None else attempt, []).append(row)
    window_s = _stated_window_s(protocol or {})
    return [(own[0], _score(own, window_s, design)) for own in attempts.values()]


def score_by(
    column: str,
    rows: Iterable[Row],
    protocol: Mapping[str, Any] | None = None,
    design: Design | None = None,
) -> dict[Any, Performance]:
    """Score the rows for each value of a column, such as `phase`, in the order of the table."""
    scores: dict[Any, Performance] = {}
    for row, score in score_attempts(rows, protocol, design):
        value = None if _is_empty(row.get(column)) else row[column]
        scores[value] = scores.get(value, Performance()) + score
    return scores


def answered_target(press: float, targets: Iterable[float], window: Window) -> float | None:
    """Return the time of the target that a press answers, or None if it is a false alarm.

    The press must come within `window` after the target. Of several such targets it answers the one
    whose delay is nearest to the window's middle. All times are in one unit.
    """
    (soonest, latest), middle = window, sum(window) / 2
    in_time = (target for target in targets if soonest <= round(press - target, 6) <= latest)
    return min(in_time, key=lambda target: abs(press - target - middle), default=None)


def _score(rows: Sequence[Row], window_s: Window | None, design: Design | None) -> Performance:
    row, counts = rows[0], list(filter(None, map(_own_counts, rows)))
    detection = sum(counts, Performance()) if counts else _detection(row, window_s)
    answers = _answers(row, design)
    if row.get("phase") == FREE_PHASE and not detection.targets:  # there is nothing to watch for
        detection = Performance()
    no_press = detection.targets > 0 and not detection.hits + detection.false_alarms
    no_response = answers.questions > answers.correct and _is_empty(row.get("response", "given"))
    asked = bool(detection.targets or answers.scored)
    trial = Performance(trials=1, asked=int(asked), unanswered=int(no_press or no_response))
    return trial + detection + answers


def _own_counts(row: Row) -> Performance | None:
    targets, hits, others = (_count(row, name) for name in ("n_targets", "hits", "false_alarms"))
    if targets is None or hits is None or others is None or hits > targets:
        return None
    rt_s = cell_number(row, "rt_s")
    return _detected(targets, hits, others, *((hits, hits * rt_s) if rt_s >= 0 else ()))


def _detection(row: Row, window_s: Window | None) -> Performance:
    """Match presses to targets, or else compare their numbers."""
    for columns in (("target_times", "press_times"), ("targets", "presses")):
        targets_s, presses_s = (_times_s(row.get(name)) for name in columns)
        if targets_s is not None and presses_s is not None:
            usual_s = STREAM_RESPONSE_S if "distractor_times" in row else RESPONSE_S
            return _matched(targets_s, presses_s, window_s or usual_s)
    targets, presses = _count(row, "n_targets"), _count(row, "n_presses")
    if targets is not None and presses is not None:
        return _detected(targets, min(targets, presses), max(0, presses - targets))
    return Performance()


def _matched(targets_s: list[float], presses_s: list[float], window_s: Window) -> Performance:
    """A second press in time for one target is neither a hit nor a false alarm."""
    delays_s: dict[float, float] = {}
    false_alarms = 0
    for press in sorted(presses_s):
        if (target := answered_target(press, targets_s, window_s)) is None:
            false_alarms += 1
        else:
            delays_s.setdefault(target, press - target)
    hits = len(delays_s)
    return _detected(len(targets_s), hits, false_alarms, hits, sum(delays_s.values()))


def _detected(
    targets: int, hits: int, false_alarms: int, timed_hits: int = 0, time_s: float = 0.0
) -> Performance:
    return Performance(
        targets=targets,
        hits=hits,
        false_alarms=false_alarms,
        detection_trials=1,
        timed_hits=timed_hits,
        hits_time_s=time_s,
    )


def _answers(row: Row, design: Design | None) -> Performance:
    cells = (str(row.get(name)).strip().lower() for name in ("correct", "cue_correct"))
    marks = [_TRUTH_VALUES[cell] for cell in cells if cell in _TRUTH_VALUES]
    errors_deg = _report_errors_deg(row, design)
    asked = {"response_time": marks, "report_rt_s": errors_deg}
    times_s = [time for name in asked if asked[name] and (time := cell_number(row, name)) >= 0]
    return Performance(
        questions=len(marks),
        correct=sum(marks),
        report_errors_deg=errors_deg,
        timed_answers=len(times_s),
        answers_time_s=sum(times_s),
    )


def _report_errors_deg(row: Row, design: Design | None) -> tuple[float, ...]:
    """If the design has one feature, a report is of that, unless the row says otherwise."""
    if math.isnan(report_deg := cell_number(row, "report")):
        return ()
    true_deg, period_deg = math.nan, _ORIENTATION_DEG
    if design and len(design.features) == 1:
        ((name, feature),) = design.features.items()
        period_deg = feature.period_deg
        if spans := design.truth(row):
            true_deg = spans[-1].angle_deg(name)
    true_deg = cell_number(row, "report_target", true_deg)
    if (stated_deg := cell_number(row, "report_period_deg")) > 0:
        period_deg = stated_deg
    error_deg = abs(wrap(report_deg - true_deg, period_deg))
    return (error_deg,) if math.isfinite(error_deg) else ()


def _stated_window_s(protocol: Mapping[str, Any]) -> Window | None:
    """Return the protocol's `design.response_s`, if it has such a pair of times."""
    match protocol.get("design"):
        case {"response_s": [int() | float() as soonest, int() | float() as latest]}:
            return soonest, latest
    return None


def _times_s(cell: object) -> list[float] | None:
    """Read a list of times, which a table has as JSON. Return None for anything else."""
    try:
        times = json.loads(cell) if isinstance(cell, str) else cell
        if not isinstance(times, Sequence) or isinstance(times, str):
            return None
        return [float(time) for time in times if time is not None and math.isfinite(time)]
    except (ValueError, TypeError, OverflowError, RecursionError):
        return None


def _count(row: Row, column: str) -> int | None:
    number = cell_number(row, column)
    return int(number) if number >= 0 and number.is_integer() else None


def _is_empty(cell: object) -> bool:
    return cell is None or str(cell).strip().lower() in ("", "nan", "n/a", "<na>")


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None
