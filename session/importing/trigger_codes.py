"""A trigger channel as runs of equal values, and the codes that a port's wiring hides in them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sidelong.session.arrays import Array, Bools, Ints
from sidelong.session.errors import InputError

LOW_BYTE, HIGH_BYTE = 0xFF, 0xFF00
CODE_BITS = 0xFFFF
"""The 16 inputs of a trigger port."""
PAUSE_BIT = 0x10000
"""In BioSemi's Status channel: set for a moment whenever saving begins, also after a pause."""
STATUS_BITS = 0xFFFFFF
MAX_RUNS = 20_000_000
_RESTING_SHARE = 0.75
"""The least share of the time that a port spends at a value which counts as resting."""


def is_status(label: str) -> bool:
    """Return whether a channel has the name of BioSemi's trigger channel."""
    return label.casefold() == "status"


@dataclass(frozen=True)
class Runs:
    """A channel's values, each of which holds from its start until the next one's."""

    starts: Ints
    values: Array
    end: int
    rows_per_sample: float = 1.0
    """The recording's rate over the channel's own, whose samples `starts` and `end` count."""

    @classmethod
    def of_pieces(cls, pieces: Iterable[Array], path: Path) -> "Runs":
        """Collect the runs of a channel that comes in pieces."""
        collector = RunCollector(path)
        for piece in pieces:
            collector.add(piece)
        return collector.runs()

    @property
    def lengths(self) -> Ints:
        """The number of samples in each run."""
        return np.diff(self.starts, append=self.end)

    @property
    def commonest(self) -> float:
        """The value that the channel has for the longest time."""
        distinct, which = np.unique(self.values, return_inverse=True)
        return float(distinct[np.bincount(which, self.lengths).argmax()])

    def with_values(self, values: Array) -> "Runs":
        """Give the runs new values, and join neighbours that are then equal."""
        new = np.append(True, values[1:] != values[:-1])
        return replace(self, starts=self.starts[new], values=values[new])

    def bits(self, mask: int) -> "Runs":
        """Return the runs of some bits alone."""
        return self.with_values(self.values & mask)

    def at_rows(self) -> "Runs":
        """Return the runs at the recording's rate. One too short for it delays the next."""
        rows, order = np.rint(self.starts * self.rows_per_sample), np.arange(len(self.starts))
        apart = np.minimum(np.maximum.accumulate(rows - order) + order, rows + 8)
        return Runs(apart.astype(np.int64), self.values, round(self.end * self.rows_per_sample))

    def between(self, start: int, stop: int) -> Array:
        """Return the value of each sample in a range."""
        return self.values[np.searchsorted(self.starts, np.arange(start, stop), "right") - 1]


class RunCollector:
    """Collects the runs of a channel that is read a piece at a time."""

    def __init__(self, path: Path) -> None:
        self._path, self._end, self._count = path, 0, 0
        self._starts: list[Array] = []
        self._values: list[Array] = []

    def add(self, piece: Array) -> None:
        """Take the channel's next samples. A missing value counts as 0."""
        piece = np.nan_to_num(piece, posinf=0, neginf=0)
        new = np.flatnonzero(np.append(True, piece[1:] != piece[:-1]))
        self._starts.append(self._end + new)
        self._values.append(piece[new])
        self._end, self._count = self._end + len(piece), self._count + len(new)
        if self._count > MAX_RUNS:
            raise too_many_changes(self._path, MAX_RUNS)

    def runs(self) -> Runs:
        """Return the runs so far."""
        values = np.concatenate(self._values)
        return Runs(np.concatenate(self._starts), values, self._end).with_values(values)


def too_many_changes(path: Path, limit: int) -> InputError:
    """Return the error for a trigger channel that cannot hold codes."""
    return InputError(
        f"The trigger channel of {path} changes more often than the limit of {limit:,}. If it "
        "holds no codes, list it in eeg.aux_channels."
    )


def share_with(runs: Runs, mask: int, other_mask: int) -> float:
    """Return the share of the changes of some bits at which some other bits change too.

    It is near 1 if both are parts of one code, and near 0 if different devices set them.
    """
    changed = runs.values[1:] ^ runs.values[:-1]
    own = changed[changed & mask != 0]
    return float(np.mean(own & other_mask != 0)) if len(own) else 0.0


def without_steps(runs: Runs, longest: int) -> tuple[Runs, Bools]:
    """Remove the values that a port shows while its lines change, and say which runs those are.

    Such a step lasts at most `longest` samples, lies between two longer values, and has only some
    of the changes that lead from one to the other. The new value then begins with the step.
    """
    values, index = runs.values, np.arange(len(runs.values))
    short = runs.lengths <= longest
    short[[0, -1]] = False
    before = values[np.maximum.accumulate(np.where(short, 0, index))]
    after = values[np.minimum.accumulate(np.where(short, index[-1], index)[::-1])[::-1]]
    steps = short & ((values ^ before) & ~(before ^ after) == 0)
    # A value that is also sent alone as so short a pulse is a code.
    alone = short & (before == after) & ~np.roll(short, 1) & ~np.roll(short, -1)
    steps &= ~np.isin(values, values[alone])
    steps &= (values != after) & (values != 0)
    return runs.with_values(np.where(steps, after, values)), steps


def has_wide_codes(runs: Runs) -> bool:
    """Return whether the bits above the 16th come and go with the codes, as part of them."""
    return len(runs.bits(~CODE_BITS).values) > 2 and share_with(runs, ~CODE_BITS, CODE_BITS) > 0.5


def has_two_devices(runs: Runs) -> bool:
    """Return whether the two bytes are set independently, and so are not parts of one code."""
    values = runs.values
    if len(runs.bits(HIGH_BYTE).values) == 1 or share_with(runs, HIGH_BYTE, LOW_BYTE) >= 0.25:
        return False
    # A code such as 300 sets both bytes at once and clears them at once. Two devices rarely do.
    changed = values[1:] ^ values[:-1]
    together = (changed & LOW_BYTE != 0) & (changed & HIGH_BYTE != 0)
    is_pulse = together[:-1] & together[1:]
    in_both = (values[1:-1] & LOW_BYTE != 0) & (values[1:-1] & HIGH_BYTE != 0)
    return bool((is_pulse & in_both).sum() < 0.25 * in_both.sum())


def resting_value(runs: Runs) -> int:
    """Return the value that a port begins with, and returns to between its pulses, or else 0."""
    resting = runs.values == runs.values[0]
    rests = runs.lengths[resting].sum() >= _RESTING_SHARE * runs.end and resting.sum() > 1
    return int(runs.values[0]) if rests else 0


def is_wiring(rest: int) -> bool:
    """Return whether a resting value comes from a port's upper lines being high, such as 255.

    Any other may be a code that the experiment holds between its trials.
    """
    below = (rest & -rest) - 1
    return rest | below in (LOW_BYTE, CODE_BITS)


def from_rest(runs: Runs, rest: int) -> tuple[Runs, str]:
    """Return the codes of a port whose wiring holds it at `rest`, and how they were found."""
    pulses = runs.values[runs.values != rest]
    changed = pulses ^ rest
    if not (changed & rest).any():
        return runs.with_values(runs.values ^ rest), f"its codes were read without {rest}"
    fewer_lines = np.bitwise_count(changed).mean() <= np.bitwise_count(pulses).mean()
    if not (changed & ~rest).any() and fewer_lines and changed.max() < pulses.min():
        example = f"so that {pulses[0]} is the marker {changed[0]}"
        return runs.with_values(runs.values ^ rest), f"its lines were read as inverted, {example}"
    return runs.with_values(np.where(runs.values == rest, 0, runs.values)), "that is no marker"
