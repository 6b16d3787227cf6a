"""The alarms for a participant who has stopped answering. Unlike faults, they hold up nothing."""

from collections.abc import Iterable
from typing import Literal

from sidelong.experiment.engine.status import ActiveAlarms
from sidelong.session.behaviour import Performance
from sidelong.session.config.protocol import NoAnswerSettings

WaitingScreen = Literal["question", "start screen", "page"]

_ADVICE = "Check that they are awake, and have the right keys."
_PRIOR_UNANSWERED, _PRIOR_DUE = 0.5, 2.5
"""Before anything is known of a participant, one due answer in five is expected to be missing."""


class NoAnswerAlarms:
    """Watches for trials without their due answer, and for screens that are left waiting."""

    def __init__(self, settings: NoAnswerSettings, alarms: ActiveAlarms) -> None:
        self._settings, self._alarms = settings, alarms
        self._unanswered, self._due = _PRIOR_UNANSWERED, _PRIOR_DUE
        """The counts before the present run of unanswered trials."""
        self._in_a_row = 0

    def recall(self, trials: Iterable[Performance]) -> None:
        """Learn from a resumed session's earlier trials how often an answer is missing."""
        for trial in trials:
            self._count(trial)
        self._end_run()

    def note_trial(self, trial: Performance) -> None:
        """Take in a completed trial."""
        self._count(trial)
        message = f"The participant has given no answer in {self._in_a_row} trials that needed one."
        self._alarms.set("no_answer", f"{message} {_ADVICE}" if self._run_is_too_long else None)

    def note_waiting(self, screen: WaitingScreen, waited_s: float) -> None:
        """Take in that a screen has waited this long for the participant's key."""
        settings = self._settings
        limit_s = settings.page_wait_s if screen == "page" else settings.answer_wait_s
        if 0 < limit_s <= waited_s and "left_waiting" not in self._alarms.active:
            message = f"The participant has left a {screen} waiting for {limit_s:g} s. {_ADVICE}"
            self._alarms.set("left_waiting", message)

    def note_key(self) -> None:
        """Take in that the participant has ended a screen."""
        self._alarms.set("left_waiting", None)

    @property
    def _run_is_too_long(self) -> bool:
        least, chance = self._settings.unanswered_trials, self._settings.unanswered_chance
        rate = self._unanswered / self._due
        return 0 < least <= self._in_a_row and rate**self._in_a_row <= chance

    def _count(self, trial: Performance) -> None:
        """Where there are targets, only a press ends a run: a question cannot be left out."""
        if trial.unanswered:
            self._in_a_row += not self._run_is_too_long  # an absence is not the usual rate
        elif trial.hits or trial.false_alarms or (trial.asked and not trial.detection_trials):
            self._end_run()
            self._due += bool(trial.targets or not trial.detection_trials)

    def _end_run(self) -> None:
        self._unanswered += self._in_a_row
        self._due += self._in_a_row
        self._in_a_row = 0
