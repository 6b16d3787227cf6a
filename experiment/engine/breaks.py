"""Breaks, which can say how far the session is, how long it will take and how well it goes."""

from collections.abc import Iterator
from statistics import median

from sidelong.experiment.engine.schedule import Schedule, ScheduledBlock
from sidelong.experiment.engine.screens import Screens
from sidelong.experiment.prompts import Show
from sidelong.experiment.task import AnyTask
from sidelong.session.behaviour import Performance
from sidelong.session.config.protocol import common_tables


class Breaks:
    """Shows the breaks of a run, from what it is told of each attempt."""

    def __init__(self, task: AnyTask, schedule: Schedule, screens: Screens) -> None:
        self._task, self._schedule, self._screens = task, schedule, screens
        self._settings, self._words = common_tables(task.protocol).breaks, screens.words
        self._since_break = Performance()
        self._attempts_s: list[float] = []
        self._completed = 0

    def note_attempt(self, performance: Performance, duration_s: float) -> None:
        """Take in an attempt's score, and its time from the start screen to the last answer."""
        self._since_break += performance
        self._attempts_s.append(duration_s)
        self._completed += performance.trials

    def between_blocks(self, last: ScheduledBlock, coming: ScheduledBlock) -> None:
        """Show the break after a block. Practice is counted apart from the other blocks."""
        alike = [b.number for b in self._schedule.blocks if b.is_practice == last.is_practice]
        counts = {"block": alike.index(last.number) + 1, "blocks": len(alike)}
        if last.is_practice and not coming.is_practice:
            self._take(self._words("breaks.after_practice"))
        elif not self._settings.show_progress:
            self.within_block()
        elif last.is_practice:
            self._take(self._words("breaks.after_practice_block", **counts))
        else:
            self._take(self._words("breaks.after_block", **counts))

    def within_block(self) -> None:
        """Show a break that says nothing of blocks."""
        self._take(self._words("breaks.short"))

    def _take(self, heading: str) -> None:
        screens = self._screens
        paragraphs = ("\n".join([heading, *self._time_left()]), "\n".join(self._scores()))
        text = "\n\n".join(filter(None, paragraphs))
        screens.report("break")
        rest = self._task.page(f"{text}\n\n{self._words('breaks.rest')}")
        screens.show_to_end(Show(rest, self._task.protocol.break_s))
        screens.show_page(text)
        screens.require_drift_check()
        self._since_break = Performance()

    def _time_left(self) -> Iterator[str]:
        """The median is not misled by a start screen at which the participant took a rest."""
        if not (self._settings.show_time_left and self._completed):
            return
        trial_s = median(self._attempts_s) * len(self._attempts_s) / self._completed
        left = [each for each in self._schedule.blocks if each.pending]
        breaks = len(left) - 1 + sum(n > b.done for b in left for n in b.block.rest_after)
        minutes = round((self._schedule.left * trial_s + breaks * self._task.protocol.break_s) / 60)
        yield self._words("breaks.minutes" if minutes > 1 else "breaks.minute", minutes=minutes)

    def _scores(self) -> Iterator[str]:
        score, words = self._since_break, self._words
        if not self._settings.show_performance:
            return
        if score.targets:
            yield words("breaks.hits", hits=score.hits, targets=score.targets)
        if score.detection_trials:
            yield words("breaks.false_alarms", false_alarms=score.false_alarms)
        if score.questions:
            yield words("breaks.correct", correct=score.correct, questions=score.questions)
        if score.report_error_deg is not None:
            yield words("breaks.report_error", degrees=round(score.report_error_deg))
