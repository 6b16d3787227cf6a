"""Up/down staircases. A staircase is immutable: each answer gives a new one.

Its state therefore follows from the answers in the session's own table, and a resumed session
goes on exactly where it stopped.
"""

from dataclasses import dataclass, replace
from typing import Self


@dataclass(frozen=True, slots=True)
class Staircase:
    """The level falls after `run` right answers in a row, and rises after a wrong one.

    It settles where falls and rises cancel, at an accuracy p with

        p^run = rise / (rise + fall),

    measuring steps in logarithms if they multiply (Levitt 1971; Kaernbach 1991).
    """

    level: float
    fall: float
    rise: float
    run: int = 1
    multiply: bool = False
    """Whether steps are fractions of the level, or are added to it."""
    lowest: float = 0.0
    highest: float = 1.0
    streak: int = 0
    """Right answers since the level last moved."""

    def after(self, correct: bool) -> Self:
        """Return the staircase after one more answer."""
        if correct and self.streak + 1 < self.run:
            return replace(self, streak=self.streak + 1)
        return self.stepped(down=correct)

    def stepped(self, down: bool) -> Self:
        """Return the staircase one step down or up, as far as its limits allow."""
        step = -self.fall if down else self.rise
        level = self.level * (1 + step) if self.multiply else self.level + step
        return replace(self, level=min(self.highest, max(self.lowest, level)), streak=0)
