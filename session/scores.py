"""The live decoder's score over a whole session, and whether its estimates deserve belief.

Trials with a cued target and trials of free choice are counted apart. Both bear on the doubt.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Literal, Self

from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design, Row, first_row
from sidelong.session.messages import (
    CalibrationState,
    Event,
    FreeScore,
    Marker,
    Message,
    Progress,
    Score,
    Standing,
    read_message,
)

FREE_PHASE = "free"
"""In this phase the participant chooses what to attend, and names it in the column `chosen`."""
NOT_RELIABLE = "The decoder is not reliable for this person"
WHY_NOT_RELIABLE = {
    "calibration": "Its calibration did not succeed",
    "score": "Its latest score is no better than guessing",
}
"""What each `Standing.doubt` means."""

_NEAR_DEG = 22.5
"""The decoder scores a probe's position as right within this angle."""
_EVENTS = (Event.SCORE, Event.FREE_SCORE, Event.PROGRESS, Event.STANDING)


def chance_of(design: Design, with_none: bool = False) -> float:
    """Return the probability that a guess is scored as right. `with_none` adds that answer."""
    count = max(2, len(design.targets) + with_none)
    neighbours = 2 * int(count * _NEAR_DEG / 360) if design.probes else 0
    return (1 + neighbours) / count


def chosen_in(rows: Sequence[Row], design: Design) -> str | None:
    """Return the stimulus that the participant named after a completed trial of free choice."""
    row = first_row(rows)
    answered = row.get("phase") == FREE_PHASE and row.get("outcome", "completed") == "completed"
    return design.named(row.get("chosen")) if answered else None


def p_of_guessing(scores: Sequence[bool], chance: float) -> float:
    """Return the probability that guesses are right at least this often: a binomial test."""
    count, hit = len(scores), Fraction(chance).limit_denominator(1000)
    rights = range(sum(scores), count + 1)
    hits, misses = hit.numerator, hit.denominator - hit.numerator
    ways = sum(math.comb(count, k) * hits**k * misses ** (count - k) for k in rights)
    return float(ways / hit.denominator**count)


def free_score_text(scores: Sequence[bool], chance: float) -> str:
    """Put the score of the free trials into words."""
    p = p_of_guessing(scores, chance)
    return (
        f"{sum(scores)} of {len(scores)} decoded right (chance {100 * chance:.3g}%, "
        f"p {'< 0.001' if p < 0.001 else f'= {p:.2g}'})"
    )


class Scoreboard:
    """Keeps the `Standing`. It depends only on the messages, so a session's markers restore it."""

    def __init__(self, settings: DecoderSettings, chance: float) -> None:
        self.chance = chance
        self._settings = settings
        self._n_correct = self._n_scored = 0
        self._free: list[bool] | None = None
        self._calibration: CalibrationState | None = None
        self._doubt: Literal["calibration", "score"] | None = None
        self._latest: deque[bool] = deque(maxlen=settings.judged_trials)
        """The scores on which the doubt is decided."""

    @classmethod
    def of(cls, markers: Iterable[Marker], settings: DecoderSettings, design: Design) -> Self:
        """Return the scoreboard as it was after a session's markers."""
        board = cls(settings, chance_of(design))
        for marker in markers:
            if marker.event in _EVENTS:
                board.add(read_message(marker))
        return board

    @property
    def standing(self) -> Standing:
        return Standing(
            chance=self.chance,
            n_correct=self._n_correct,
            n_scored=self._n_scored,
            free=self._free,
            calibration=self._calibration,
            doubt=self._doubt,
        )

    def add(self, message: Message | None) -> None:
        """Take in a message. Those that say nothing about the score are ignored."""
        match message:
            case Score(correct=correct):
                self._n_correct += correct
                self._n_scored += 1
                self._judge(correct)
            case FreeScore(correct=correct):
                self._free = [*(self._free or ()), correct]
                self._judge(correct)
            case Progress(phase=phase, calibration=calibration):
                if phase == FREE_PHASE and self._free is None:
                    self._free = []
                if calibration and calibration != self._calibration:
                    self._calibration = calibration
                    if calibration == "failed":
                        self.fail_calibration()
                    elif calibration == "passed":
                        self._doubt = None
            case Standing(chance=chance, doubt=doubt):
                self.chance = chance
                if doubt == "calibration" != self._doubt:  # that of the training sessions
                    self.fail_calibration()

    def fail_calibration(self) -> None:
        """Doubt the decoder, until trials from now on show that it works."""
        self._doubt = "calibration"
        self._latest.clear()

    def _judge(self, correct: bool) -> None:
        """The two thresholds lie far apart, so that one trial seldom undoes the last verdict."""
        self._latest.append(correct)
        settings, latest = self._settings, list(self._latest)
        enough = len(latest) >= min(settings.judged_after, settings.judged_trials)
        if self._doubt:
            for first in range(len(latest)):
                if p_of_guessing(latest[first:], self.chance) <= settings.recovered_p:
                    self._doubt, self._latest = None, deque(latest[first:], self._latest.maxlen)
                    return
        elif enough and p_of_guessing(latest, self.chance) > settings.guessing_p:
            self._doubt = "score"


def standing_lines(standing: Standing) -> list[tuple[str, str]]:
    """Return what a summary must add to the score of the cued trials, as names and texts."""
    lines = []
    if standing.calibration == "skipped":
        lines.append(("Calibration", "none: the decoder was trained on earlier sessions"))
    elif standing.calibration in ("passed", "failed"):
        lines.append(("Calibration", standing.calibration))
    if standing.free:
        lines.append(("Free choice", free_score_text(standing.free, standing.chance)))
    if standing.doubt:
        lines.append(("Caution", f"{NOT_RELIABLE}. {WHY_NOT_RELIABLE[standing.doubt]}."))
    return lines
