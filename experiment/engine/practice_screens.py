"""What a practice shows beside its trials: feedback, the verdict, and the call for the operator."""

from collections.abc import Iterator, Sequence

from sidelong.experiment.engine.criterion import Verdict
from sidelong.experiment.engine.schedule import Schedule, ScheduledBlock
from sidelong.experiment.engine.screens import Screens
from sidelong.experiment.engine.stage import Stage
from sidelong.experiment.pages import picture_page
from sidelong.experiment.prompts import Wait
from sidelong.experiment.task import STOP_KEY, AnyTask, Row
from sidelong.session.behaviour import Performance
from sidelong.session.config.protocol import REPEAT_PRACTICE_KEY, SKIP_PRACTICE_KEY, common_tables
from sidelong.session.messages import PRACTICE_ALARM, Event, PracticeVerdict


class PracticeScreens:
    """Leads the participant through the practice that the `Schedule` plans and judges."""

    def __init__(self, task: AnyTask, schedule: Schedule, screens: Screens, stage: Stage) -> None:
        self._task, self._schedule, self._screens, self._stage = task, schedule, screens, stage
        self._settings, self._words = common_tables(task.protocol).practice, screens.words

    def announce(self, scheduled: ScheduledBlock) -> None:
        """Say that the coming trials are for practice."""
        lines = [self._words("practice.begin", trials=len(scheduled.pending))]
        if self._settings.must_pass:
            lines.append(self._words("practice.must_pass"))
        self._screens.show_page("\n".join(lines))

    def after_trial(self, scheduled: ScheduledBlock, trial: object, rows: Sequence[Row]) -> None:
        """Give feedback on a completed trial. If it ended a round, store the verdict first."""
        verdict = None if scheduled.pending and scheduled.done else scheduled.verdict
        if verdict:
            result = PracticeVerdict(
                block=scheduled.number,
                round=verdict.round,
                result="passed" if verdict.passed else "failed",
                message=verdict.describe(scheduled.number),
            )
            self._screens.send(result)
        if self._settings.trial_feedback:
            text = "\n".join(self._feedback(self._schedule.score(rows)))
            if pictures := list(self._task.practice_feedback(trial, rows)):
                self._screens.show_page(picture_page(self._task, text, *pictures))
            elif text:
                self._screens.show_page(text)
        if verdict and verdict.passed and verdict.performance.scored:
            self._screens.show_page(self._words("practice.passed"))

    def agree_to_repeat(self, scheduled: ScheduledBlock, verdict: Verdict) -> bool:
        """Say why a round failed. Return False if the operator chooses to go on all the same."""
        text = "\n\n".join([self._words("practice.failed"), *self._reasons(verdict)])
        self._screens.require_drift_check()
        must_ask = self._schedule.failures_in_a_row >= self._settings.call_operator_after
        if must_ask and self._ask_operator(verdict, text) == Event.SKIP_PRACTICE:
            override = PracticeVerdict(
                block=scheduled.number,
                round=verdict.round,
                result="overridden",
                message=f"The operator went on, although practice block {scheduled.number} was "
                "not passed.",
            )
            self._screens.send(override)
            return False
        self._screens.show_page(f"{text}\n\n{self._words('practice.again')}")
        return True

    def _ask_operator(self, verdict: Verdict, text: str) -> str | None:
        """Wait for the operator's command, and return it. A stop raises `StopRequested`."""
        stage, words = self._stage, self._words
        keys = {"repeat": REPEAT_PRACTICE_KEY, "go_on": SKIP_PRACTICE_KEY, "stop": STOP_KEY}
        repeat, go_on, stop = map(str.capitalize, keys.values())
        choices = f"In the stimulus window, {repeat} repeats it, {go_on} goes on and {stop} stops."
        shown = words("practice.operator_keys", **{n: words.key(key) for n, key in keys.items()})
        page = self._task.page(f"{text}\n\n{words('runner.wait_for_operator')}\n\n{shown}")
        scores = verdict.performance.describe()
        stage.calls.set(PRACTICE_ALARM, f"The practice is not passed: {scores}. {choices}")
        stage.commands.await_practice_choice()
        try:
            waiting = Wait(page, SKIP_PRACTICE_KEY)
            self._screens.show_to_end(waiting, lambda: not stage.commands.awaits_practice_choice)
        finally:
            stage.calls.set(PRACTICE_ALARM, None)
        return stage.commands.practice_choice

    def _feedback(self, score: Performance) -> Iterator[str]:
        words = self._words
        if score.targets > 1:
            yield words("practice.hits", hits=score.hits, targets=score.targets)
        elif score.targets:
            yield words("practice.hit" if score.hits else "practice.miss")
        elif score.detection_trials and not score.false_alarms:
            yield words("practice.no_target")
        if score.false_alarms:
            name = "practice.false_alarm" if score.false_alarms == 1 else "practice.false_alarms"
            yield words(name, false_alarms=score.false_alarms)
        if score.questions:
            yield words("practice.right" if score.correct == score.questions else "practice.wrong")
        for error_deg in score.report_errors_deg:
            near = error_deg <= self._settings.max_report_error_deg
            yield words("practice.near" if near else "practice.far", degrees=round(error_deg))

    def _reasons(self, verdict: Verdict) -> Iterator[str]:
        score = verdict.performance
        values = {"hits": score.hits, "targets": score.targets, "false_alarms": score.false_alarms}
        values |= {"correct": score.correct, "questions": score.questions}
        values |= {"degrees": round(score.report_error_deg or 0)}
        return (self._words(f"practice.failed_{name}", **values) for name in verdict.shortfalls)
