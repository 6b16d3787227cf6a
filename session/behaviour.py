"""How well a participant did, from the rows of a trial table."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Performance:
    """The answers in some completed trials. What a task does not ask for stays at 0."""

    trials: int = 0
    targets: int = 0
    """The number of brief targets that were to be detected."""
    hits: int = 0
    false_alarms: int = 0
    questions: int = 0
    """The number of questions that have a right answer."""
    correct: int = 0
    report_errors_deg: tuple[float, ...] = ()
    """How far each reported angle was from the true one."""
    asked: int = 0
    """The number of trials that called for an answer."""
    unanswered: int = 0
    """The number of those in which the participant gave none."""

    @classmethod
    def of(
        cls, rows: Iterable[Mapping[str, Any]], protocol: Mapping[str, Any] | None = None
    ) -> "Performance":
        """Score the completed attempts among these rows, which a session with `protocol` wrote."""
        return cls(len({row["attempt"] for row in rows if row["outcome"] == "completed"}))
