"""The criterion that a block of practice must meet."""

from dataclasses import dataclass
from typing import Literal

from sidelong.session.behaviour import Performance
from sidelong.session.config.protocol import PracticeSettings

Shortfall = Literal["misses", "false_alarms", "wrong_answers", "report_error"]


@dataclass(frozen=True)
class Verdict:
    """How one round of a practice block went."""

    round: int
    performance: Performance
    shortfalls: dict[Shortfall, str]
    """Each limit that was not met, with its words for the operator. Empty for a pass."""

    @classmethod
    def of(cls, number: int, performance: Performance, limits: PracticeSettings) -> "Verdict":
        """Judge a round. A kind of answer that it did not ask for cannot fail."""
        found: dict[Shortfall, str] = {}
        hit_rate, accuracy = performance.hit_rate, performance.accuracy
        if hit_rate is not None and hit_rate < limits.min_hit_rate:
            found["misses"] = f"under {limits.min_hit_rate:.0%} of the targets were hit"
        presses, share = performance.hits + performance.false_alarms, limits.max_false_alarm_share
        if presses and performance.false_alarms / presses > share:
            found["false_alarms"] = f"over {share:.0%} of the presses were false alarms"
        if accuracy is not None and accuracy < limits.min_accuracy:
            found["wrong_answers"] = f"under {limits.min_accuracy:.0%} of the answers were right"
        if (performance.report_error_deg or 0.0) > limits.max_report_error_deg:
            found["report_error"] = f"the report error was over {limits.max_report_error_deg:g}°"
        return cls(number, performance, found)

    @property
    def passed(self) -> bool:
        """Whether every limit was met."""
        return not self.shortfalls

    def describe(self, block: int) -> str:
        """Return the verdict on this block, with its reasons, for the operator."""
        result = "passed" if self.passed else f"failed, as {' and '.join(self.shortfalls.values())}"
        scores = self.performance.describe() or "there was no answer to score"
        return f"Round {self.round} of practice block {block} {result}: {scores}."
