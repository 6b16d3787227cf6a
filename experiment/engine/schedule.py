"""The order of trials: the task's design, with each aborted trial put back later in its block."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sidelong.experiment.task import AnyTask, Block
from sidelong.session.errors import InputError


class NumberedTrial(NamedTuple):
    """A trial, numbered from 1 through the whole design."""

    number: int
    trial: Any


@dataclass
class ScheduledBlock:
    """A block and what is left of it."""

    number: int
    block: Block[Any]
    looped: bool
    """Whether the loop is closed in it."""
    pending: list[NumberedTrial]

    @property
    def done(self) -> int:
        """Its completed trials."""
        return len(self.block.trials) - len(self.pending)


class Schedule:
    """It follows from the seed and the attempts' outcomes alone, so trials.tsv restores it."""

    def __init__(self, task: AnyTask) -> None:
        protocol = task.protocol
        self._seed = protocol.seed or 0
        self.slots: list[ScheduledBlock] = []
        self.aborted = 0
        count = mains = 0
        allowed = protocol.max_trials
        for block in task.blocks(np.random.default_rng(self._seed)):
            if block.phase == "main" and allowed is not None:
                block = replace(block, trials=block.trials[:allowed])
                allowed -= len(block.trials)
            if block.trials:
                mains += block.phase == "main"
                looped = block.phase == "main" and mains >= protocol.loop.from_block
                entries = [NumberedTrial(*pair) for pair in enumerate(block.trials, count + 1)]
                number = len(self.slots) + 1
                self.slots.append(
                    ScheduledBlock(number, block, looped and protocol.closed_loop, entries)
                )
                count += len(entries)
        self.total = count

    @property
    def done(self) -> int:
        """Completed trials."""
        return self.total - sum(len(slot.pending) for slot in self.slots)

    @property
    def looped_done(self) -> int:
        """Completed trials with the loop closed."""
        return sum(slot.done for slot in self.slots if slot.looped)

    def record(self, block: int, trial: int, attempt: int, completed: bool) -> None:
        """Tick a trial off, or put it back: never next, unless it is its block's last."""
        pending = self.slots[block - 1].pending if 0 < block <= len(self.slots) else []
        place = next((at for at, entry in enumerate(pending) if entry.number == trial), None)
        if place is None:
            raise InputError(
                f"Attempt {attempt} in trials.tsv (trial {trial}, block {block}) does not fit the "
                "session's design, so it cannot be resumed. Start a new session."
            )
        for slot in self.slots[: block - 1]:
            self.skip(slot)
        entry = pending.pop(place)
        if not completed:
            self.aborted += 1
            rng = np.random.default_rng([self._seed, attempt])
            pending.insert(int(rng.integers(min(1, len(pending)), len(pending) + 1)), entry)

    def skip(self, slot: ScheduledBlock) -> None:
        """Leave out what is left of a block."""
        self.total -= len(slot.pending)
        slot.pending.clear()
