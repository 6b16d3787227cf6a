"""Scores the live decoder's decisions, and says when to publish its standing."""

from collections.abc import Sequence
from math import inf

from sidelong.analysis.decoding import Result
from sidelong.realtime.phrases import MIN_PROBABILITY
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import NONE, Design
from sidelong.session.estimates import State
from sidelong.session.messages import FreeScore, Message, Progress, Score, Standing
from sidelong.session.scores import Scoreboard, chance_of, chosen_in
from sidelong.session.storage.reader import Session

_REPEAT_S = 1.0
"""A standing that changes what a monitor shows is repeated this often, for one that joins late."""


class Scorer:
    """Compares finished decisions with the truth. Nothing here reaches the decoder's model."""

    def __init__(self, design: Design, settings: DecoderSettings) -> None:
        self.was_calibrated = True
        """Whether the presenter's verdict on calibration is about this decoder. In a replay with
        new models it is not."""
        self._design, self._settings = design, settings
        self._board = Scoreboard(settings, chance_of(design))
        self._standing = self._sent = self._board.standing
        self._sent_at = -inf
        self._n_correct = self._n_scored = 0

    def begin_from(self, training: Sequence[Session]) -> None:
        """Begin in doubt if calibration failed in each of the training sessions."""
        standings = (self._board_of(session).standing for session in training)
        if training and all(each.calibration and each.doubt for each in standings):
            self._board.fail_calibration()
            self._standing = self._board.standing

    def resume(self, session: Session) -> None:
        """Go on from the session's stored standing, if it has one."""
        if (board := self._board_of(session)).standing != self._sent:
            self._board, self._standing = board, board.standing

    def follow(self, progress: Message | None) -> None:
        """Take in the presenter's phase, and its verdict on calibration."""
        if isinstance(progress, Progress):
            ours = {} if self.was_calibrated else {"calibration": None}
            self._add(progress.model_copy(update=ours))

    def score(self, result: Result) -> Score | FreeScore | None:
        """Return an attempt's score. It has none without a decision, or without a known truth."""
        if not result.estimates or (decision := result.estimates[-1]).state != State.LIVE:
            return None
        if decision.probabilities.get(NONE, 0) >= MIN_PROBABILITY:
            self._board.chance = chance_of(self._design, with_none=True)
        score: Score | FreeScore
        if (correct := result.correct) is not None:
            self._n_correct += correct
            self._n_scored += 1
            tally = {"n_correct": self._n_correct, "n_scored": self._n_scored}
            score = Score(attempt=result.attempt, correct=correct, **tally)
        elif (chosen := chosen_in(result.rows, self._design)) and (decoded := decision.target):
            score = FreeScore(
                attempt=result.attempt, chosen=chosen, decoded=decoded, correct=chosen == decoded
            )
        else:
            return None
        self._add(score)
        return score

    def standing_if_due(self, now: float) -> Standing | None:
        """Return the standing if it has changed, or if it is time to repeat it."""
        standing = self._standing
        matters = standing.doubt or standing.calibration or standing.free is not None
        if standing == self._sent and not (matters and abs(now - self._sent_at) >= _REPEAT_S):
            return None
        self._sent, self._sent_at = standing, now
        return standing

    def _add(self, message: Message) -> None:
        self._board.add(message)
        self._standing = self._board.standing

    def _board_of(self, session: Session) -> Scoreboard:
        return Scoreboard.of(session.markers, self._settings, self._design)
