"""The participant's scores as the trials come, for the terminal and for the dashboard."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime

from sidelong.session import messages
from sidelong.session.behaviour import Performance, score_attempts
from sidelong.session.design import Row, cell_number
from sidelong.session.messages import Marker
from sidelong.session.storage.folder import SessionInfo

RECENT_TRIALS = 10
KEPT_TRIALS = 60
_KEPT_PHASES = 8


@dataclass
class PhaseScores:
    """The scores of one phase of a session, or of one round of its practice."""

    name: str
    total: Performance = field(default_factory=Performance)
    latest: list[Performance] = field(default_factory=list)
    """The last `KEPT_TRIALS` trials, oldest first."""
    result: str = ""
    """For a round of practice that was judged: passed, failed or overridden."""
    since: datetime | None = None
    """When the counting began, if earlier trials of this phase may have been missed."""

    @property
    def recent(self) -> Performance:
        """The last `RECENT_TRIALS` trials together."""
        return sum(self.latest[-RECENT_TRIALS:], Performance())

    @property
    def title(self) -> str:
        since = f" since {self.since:%H:%M}" if self.since else ""
        return self.name + since + (f" ({self.result})" if self.result else "")

    def add(self, trial: Performance) -> None:
        self.total += trial
        self.latest = [*self.latest, trial][-KEPT_TRIALS:]


class RunningScores:
    """Scores each `trial` message. Phases are kept apart, so that practice hides nothing."""

    def __init__(self, info: SessionInfo | None = None) -> None:
        self._protocol = info.protocol if info else None
        self._design = info.design if info else None
        self._phases: dict[str, PhaseScores] = {}
        self._began_late = False
        self.verdict: messages.PracticeVerdict | None = None
        """The verdict on a round of practice, until the next trial is completed."""

    @property
    def current(self) -> PhaseScores | None:
        """The phase of the last completed trial."""
        return next(reversed(self._phases.values()), None)

    @property
    def phases(self) -> list[PhaseScores]:
        """The phases that had anything to score, with the latest last."""
        return [phase for phase in self._phases.values() if phase.total.scored]

    def handle_marker(self, marker: Marker) -> bool:
        """Take in a marker, and return whether it was a trial with something to score."""
        match messages.read_message(marker):
            case messages.Progress(done=done) if not self._phases:
                self._began_late = done > 0  # a resumed session, or a monitor that joins it
            case messages.PracticeVerdict() as verdict:
                self.verdict = verdict
                if phase := self.current:
                    phase.result = verdict.result
            case messages.Trial(rows=rows):
                for row, score in score_attempts(rows, self._protocol, self._design):
                    self._phase_of(row).add(score)
                    self.verdict = None
                    return score.scored
        return False

    def trial_text(self) -> str:
        """Return a line on the last trial, the recent ones and their phase; "" before the first."""
        if not (phase := self.current):
            return ""
        parts = [f"{phase.title}, trial {phase.total.trials}: {trial_text(phase.latest[-1])}"]
        if phase.total.trials > RECENT_TRIALS:
            parts.append(f"last {RECENT_TRIALS}: {rates_text(phase.recent)}")
        return " | ".join([*parts, f"so far: {rates_text(phase.total)}"])

    def _phase_of(self, row: Row) -> PhaseScores:
        name = str(row.get("phase") or "main").capitalize()[:24]
        if name == "Main":
            name = "Main phase"
        if (number := cell_number(row, "practice_round")) > 1:
            name += f", round {number:.0f}"
        since = datetime.now() if self._began_late and not self._phases else None
        phase = self._phases.pop(name, None) or PhaseScores(name, since=since)
        self._phases = dict([*self._phases.items(), (name, phase)][-_KEPT_PHASES:])
        return phase


def trial_text(trial: Performance) -> str:
    """Put one trial's score into a few words."""

    def parts() -> Iterator[str]:
        if trial.detection_trials:
            yield f"{trial.hits} of {trial.targets} hit" if trial.targets else "no target"
        if trial.false_alarms:
            yield f"{trial.false_alarms} false alarm{'s' * (trial.false_alarms > 1)}"
        if trial.questions:
            yield "right answer" if trial.correct == trial.questions else "wrong answer"
        if trial.report_errors_deg:
            yield f"error {trial.report_error_deg:.0f}°"

    return ", ".join(parts())


def rates_text(score: Performance) -> str:
    """Put the score of several trials into a few words."""
    forms = (
        (score.hit_rate, "{:.0%} hits"),
        (score.false_alarms_per_trial, "{:.2f} false alarms a trial"),
        (score.accuracy, "{:.0%} right"),
        (score.report_error_deg, "error {:.0f}°"),
    )
    return ", ".join(form.format(value) for value, form in forms if value is not None)
