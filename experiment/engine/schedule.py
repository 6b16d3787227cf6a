"""The order of trials: the task's plan, with aborted trials and failed practice once more."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np

from sidelong.experiment.engine.criterion import Verdict
from sidelong.experiment.task import AnyTask, Block, Row, Task, declared_design, shuffled
from sidelong.session.behaviour import Performance
from sidelong.session.config.protocol import common_tables
from sidelong.session.errors import InputError
from sidelong.session.storage.trials import Outcome

PRACTICE = "practice"
"""The phase whose blocks get feedback and must be passed."""
_PRACTICE_TRIALS = 20
"""The length of the practice alone, if neither the protocol nor the task gives one."""


@dataclass
class ScheduledBlock:
    """One of the task's blocks, and which of its trials are still to be completed."""

    number: int
    block: Block[Any]
    closed_loop: bool
    """Whether the loop is closed in this block."""
    pending: list[tuple[int, Any]]
    """The trials still to show, in order, each after its number (from 1, through the session)."""
    round: int = 1
    """Which try at the block this is. Only practice has more than one."""
    performance: Performance = field(default_factory=Performance)
    """How this round of a practice block has gone so far."""
    verdict: Verdict | None = None
    """The verdict on the last round that was finished."""

    @property
    def done(self) -> int:
        """The number of completed trials of this round."""
        return len(self.block.trials) - len(self.pending)

    @property
    def is_practice(self) -> bool:
        """Whether the block is one of practice."""
        return self.block.phase == PRACTICE

    @property
    def needs_decoder(self) -> bool:
        """Whether the task or the closed loop uses the decoder in this block."""
        return self.closed_loop or self.block.needs_decoder


class Schedule:
    """The blocks of a session, after the `attempts` (the rows of each) that it has had so far.

    The order depends only on the seed and the attempts' rows, so trials.tsv restores it.
    """

    def __init__(self, task: AnyTask, attempts: Iterable[Sequence[Row]] = ()) -> None:
        self._task, protocol = task, task.protocol
        self._seed, self._practice = protocol.seed or 0, common_tables(protocol).practice
        self._length = self._practice.trials or _PRACTICE_TRIALS
        self._stored_protocol = protocol.model_dump(mode="json")
        self._trial_numbers = count(1)
        self.blocks: list[ScheduledBlock] = []
        self.total = self.aborted = main_blocks = 0
        self.failures_in_a_row = 0
        """The number of rounds of practice that have failed since the last pass."""
        self.practised_phase: str | None = None
        """The phase of the task's first block, if the practice is the protocol's and like that."""
        allowed = protocol.max_trials
        for block in self._plan():
            if (main := block.phase == "main") and allowed is not None:
                block = replace(block, trials=block.trials[:allowed])
                allowed -= len(block.trials)
            if block.trials:
                main_blocks += main
                closed = protocol.closed_loop and main and main_blocks >= protocol.loop.from_block
                number = len(self.blocks) + 1
                self.blocks.append(ScheduledBlock(number, block, closed, self._numbered(block)))
        for rows in attempts:
            self.record(rows)

    @property
    def trials(self) -> list[Any]:
        """All trials of the session, in the planned order."""
        return [trial for each in self.blocks for trial in each.block.trials]

    @property
    def left(self) -> int:
        """The number of trials still to be completed."""
        return sum(len(each.pending) for each in self.blocks)

    @property
    def closed_loop_done(self) -> int:
        """The number of trials that were completed with the loop closed."""
        return sum(each.done for each in self.blocks if each.closed_loop)

    def score(self, rows: Sequence[Row]) -> Performance:
        """Return how well the participant did in these rows."""
        return Performance.of(rows, self._stored_protocol, declared_design(self._task))

    def record(self, rows: Sequence[Row]) -> bool:
        """Take in an attempt's rows, and return whether it was completed.

        An aborted trial goes to a random later place in its block. It never comes next, unless it
        is the block's last. A practice block that this attempt ends and fails is repeated.
        """
        block, trial, attempt = (int(rows[0][name]) for name in ("block", "trial", "attempt"))
        pending = self.blocks[block - 1].pending if 0 < block <= len(self.blocks) else []
        place = next((at for at, (number, _) in enumerate(pending) if number == trial), None)
        if place is None:
            raise InputError(
                f"Attempt {attempt} in trials.tsv (trial {trial}, block {block}) does not fit the "
                "session's design, so it cannot be resumed. Start a new session."
            )
        for earlier in self.blocks[: block - 1]:
            self.skip(earlier)
        numbered_trial = pending.pop(place)
        if rows[0]["outcome"] == Outcome.COMPLETED:
            self._complete(self.blocks[block - 1], rows)
            return True
        self.aborted += 1
        rng = np.random.default_rng([self._seed, attempt])
        pending.insert(int(rng.integers(min(1, len(pending)), len(pending) + 1)), numbered_trial)
        return False

    def skip(self, scheduled: ScheduledBlock) -> None:
        """Leave out the remaining trials of a block."""
        self.total -= len(scheduled.pending)
        scheduled.pending.clear()

    def _plan(self) -> list[Block[Any]]:
        """Return the task's blocks, with the practice that the protocol asks for."""
        planned = [b for b in self._task.blocks(np.random.default_rng(self._seed)) if b.trials]
        own = [block for block in planned if block.phase == PRACTICE]
        others = [block for block in planned if block.phase != PRACTICE]
        only = self._practice.practice_only
        if not (self._practice.trials or (only and not own)):
            return own if only else planned
        self.practised_phase = others[0].phase if others else "main"
        practice = self._planned_practice([1], self._length)
        return [Block(trials, PRACTICE) for trials in practice] + ([] if only else others)

    def _planned_practice(self, stream: Sequence[int], trials: int) -> list[Sequence[Any]]:
        """Return each block's trials. Its `stream` of random numbers is that of no other trials."""
        rng = np.random.default_rng([self._seed, 0, *stream])
        return [each for each in self._task.plan_practice(rng, trials) if each]

    def _next_round(self, scheduled: ScheduledBlock) -> Sequence[Any]:
        """Return the trials with which a failed block of practice is repeated.

        A task that has planned the block in `blocks` may be able to show no other trials. Unless it
        has its own `plan_practice`, it gets the same ones in another order.
        """
        trials, own_stream = scheduled.block.trials, [scheduled.round, scheduled.number]
        if self.practised_phase:
            fresh = self._planned_practice([scheduled.round], self._length)
        elif type(self._task).plan_practice is not Task.plan_practice:
            fresh = self._planned_practice(own_stream, len(trials))
        else:
            fresh = []
        if not fresh:
            return shuffled(trials, np.random.default_rng([self._seed, 0, *own_stream]))
        place = sum(each.is_practice for each in self.blocks[: scheduled.number - 1])
        return fresh[place % len(fresh)]

    def _numbered(self, block: Block[Any]) -> list[tuple[int, Any]]:
        """Add a block's trials to the total, and give each the next number."""
        self.total += len(block.trials)
        return [(next(self._trial_numbers), trial) for trial in block.trials]

    def _complete(self, scheduled: ScheduledBlock, rows: Sequence[Row]) -> None:
        """Let the task learn from a trial that `blocks` planned, and judge a practice's end."""
        if scheduled.round == 1 and not (scheduled.is_practice and self.practised_phase):
            self._task.learn(rows)
        if not (scheduled.is_practice and self._practice.must_pass):
            return
        scheduled.performance += self.score(rows)
        if scheduled.pending:
            return
        scheduled.verdict = Verdict.of(scheduled.round, scheduled.performance, self._practice)
        self.failures_in_a_row = 0 if scheduled.verdict.passed else self.failures_in_a_row + 1
        if not scheduled.verdict.passed:
            scheduled.round, scheduled.performance = scheduled.round + 1, Performance()
            scheduled.block = replace(scheduled.block, trials=self._next_round(scheduled))
            scheduled.pending += self._numbered(scheduled.block)
