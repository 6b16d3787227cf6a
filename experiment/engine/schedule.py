"""The order of trials: as the task planned it, with each aborted trial later in its block again."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sidelong.experiment.task import AnyTask, Block, Row
from sidelong.session.errors import InputError
from sidelong.session.storage.trials import Outcome


@dataclass(frozen=True)
class ScheduledBlock:
    """One of the task's blocks, and which of its trials are still to be completed."""

    number: int
    block: Block[Any]
    closed_loop: bool
    """Whether the loop is closed in this block."""
    pending: list[tuple[int, Any]]
    """The trials still to show, in order, each after its number (from 1, through the session)."""

    @property
    def done(self) -> int:
        """The number of completed trials."""
        return len(self.block.trials) - len(self.pending)

    @property
    def needs_decoder(self) -> bool:
        """Whether the task or the closed loop uses the decoder in this block."""
        return self.closed_loop or self.block.needs_decoder


class Schedule:
    """The blocks of a session, after the `attempts` (the rows of each) that it has had so far.

    The order depends only on the seed and the attempts' outcomes, so trials.tsv restores it.
    """

    def __init__(self, task: AnyTask, attempts: Iterable[Sequence[Row]] = ()) -> None:
        self._task, protocol = task, task.protocol
        self._seed = protocol.seed or 0
        self.blocks: list[ScheduledBlock] = []
        self.total = self.aborted = main_blocks = 0
        allowed = protocol.max_trials
        for block in task.blocks(np.random.default_rng(self._seed)):
            if (main := block.phase == "main") and allowed is not None:
                block = replace(block, trials=block.trials[:allowed])
                allowed -= len(block.trials)
            if block.trials:
                main_blocks += main
                closed = protocol.closed_loop and main and main_blocks >= protocol.loop.from_block
                pending = list(enumerate(block.trials, self.total + 1))
                self.blocks.append(ScheduledBlock(len(self.blocks) + 1, block, closed, pending))
                self.total += len(pending)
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

    def record(self, rows: Sequence[Row]) -> bool:
        """Take in an attempt's rows, and return whether it was completed.

        The task learns from a completed attempt. An aborted trial goes to a random later place in
        its block. It never comes next, unless it is the block's last.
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
            self._task.learn(rows)
            return True
        self.aborted += 1
        rng = np.random.default_rng([self._seed, attempt])
        pending.insert(int(rng.integers(min(1, len(pending)), len(pending) + 1)), numbered_trial)
        return False

    def skip(self, scheduled: ScheduledBlock) -> None:
        """Leave out the remaining trials of a block."""
        self.total -= len(scheduled.pending)
        scheduled.pending.clear()
