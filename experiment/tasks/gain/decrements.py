"""The targets' contrast decrements in `gain`: a staircase for each task and contrast."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from sidelong.experiment.engine.staircase import Staircase
from sidelong.experiment.task import Row
from sidelong.experiment.tasks.gain.settings import (
    ATTEND,
    GainDesign,
    GainProtocol,
    StaircaseSettings,
)
from sidelong.session.config.settings import validate
from sidelong.session.errors import InputError
from sidelong.session.storage.folder import TRIALS_FILE, read_info
from sidelong.session.storage.reader import Session
from sidelong.session.storage.trials import Outcome, read_trials

Condition = tuple[str, float]
"""What is attended, and the pedestal contrast in %."""


class Decrements:
    """The decrements, in %, after the completed trials that `learn` has been given."""

    def __init__(self, design: GainDesign) -> None:
        self._design, self._rule = design, design.staircase
        rule, multiply = self._rule, self._rule.steps == "percent"
        fall, rise = (step / 100 if multiply else step for step in (rule.fall, rule.rise))
        self._staircases: dict[Condition, Staircase] = {}
        for attend, starts in zip(ATTEND, (rule.start_stimulus, rule.start_fixation), strict=True):
            for index, contrast in enumerate(design.contrasts):
                start = starts[index % len(starts)]
                staircase = Staircase(start, fall, rise, rule.run, multiply, rule.lowest, 100.0)
                self._staircases[attend, contrast] = staircase
        self._since_nudge: dict[Condition, list[bool]] = defaultdict(list)

    def decrement(self, attend: str, contrast: float) -> float:
        """Return by how many % the bullseye (`stimulus`) or the dot (`fixation`) dims."""
        return self._staircases[attend, contrast].level

    def learn(self, row: Row) -> None:
        """Take in a completed trial, given by any one of its rows."""
        design, rule = self._design, self._rule
        contrast = min(design.contrasts, key=lambda pedestal: abs(pedestal - row["contrast"]))
        condition, correct = (row["attend"], contrast), bool(row["correct"])
        if row["phase"] == "staircase" or rule.during_eeg == "run":
            self._staircases[condition] = self._staircases[condition].after(correct)
        elif rule.during_eeg == "nudge":
            self._since_nudge[condition].append(correct)
            block = len(design.contrasts) * design.trials_per_contrast + design.training_trials
            if sum(map(len, self._since_nudge.values())) == rule.nudge_blocks * block:
                self._nudge()

    def _nudge(self) -> None:
        """Move each staircase towards `nudge_accuracy`, by the answers since the last nudge."""
        for condition, answers in self._since_nudge.items():
            excess = 100 * sum(answers) / len(answers) - self._rule.nudge_accuracy
            for _ in range(math.floor(abs(excess) / self._rule.nudge_band + 1e-9)):
                self._staircases[condition] = self._staircases[condition].stepped(down=excess > 0)
        self._since_nudge.clear()


def staircases_in_study(design: GainDesign, earlier: Sequence[Session]) -> StaircaseSettings:
    """Return staircase settings that go on from the latest of a participant's usable sessions.

    Starting values that the protocol states are for the first session. If they have been changed
    since then, they are meant for this one: they stay, and so does the staircase phase.
    """
    rule = design.staircase
    if rule.carry_from or not rule.carry_in_study:
        return rule
    usable = [
        (session, its)
        for session in earlier
        for its in [validate(GainProtocol, session.info.protocol, str(session.folder)).design]
        if set(design.contrasts) <= set(its.contrasts) and len(_staircase_trials(session.folder))
    ]
    if not usable:
        return rule
    (_, first), (last, _) = usable[0], usable[-1]
    carried = rule.updated({"carry_from": str(last.folder)})
    changed = {
        name: getattr(rule, name)
        for name in rule.model_fields_set & {"start_stimulus", "start_fixation"}
        if getattr(rule, name) != getattr(first.staircase, name)
    }
    if not changed:
        return carried
    continued = continued_staircases(design.model_copy(update={"staircase": carried}), "")
    return continued.updated({**changed, "carry_from": "", "blocks": rule.blocks})


def continued_staircases(design: GainDesign, participant: str) -> StaircaseSettings:
    """Return staircase settings that start where those of the session in `carry_from` ended."""
    folder = Path(design.staircase.carry_from).expanduser().absolute()
    info = read_info(folder)
    refusal = f"The staircases cannot go on from {folder}"
    if info.protocol.get("task") != "gain":
        raise InputError(f"{refusal}: it was not recorded with `gain` or `gain-contrast`.")
    if participant and participant != info.participant:
        raise InputError(
            f"{refusal}: it is {info.participant}'s session, not {participant}'s. "
            "Set carry_from to this participant's last session."
        )
    earlier = validate(GainProtocol, info.protocol, str(folder)).design
    if missing := sorted(set(design.contrasts) - set(earlier.contrasts)):
        raise InputError(
            f"{refusal}: it had no contrast of {missing[0]:g}%. Use the same protocol, "
            "or leave carry_from out to run the staircase phase."
        )
    done = _staircase_trials(folder)
    if done.empty:
        raise InputError(f"{refusal}: it has no completed trial. Set carry_from to one that has.")
    decrements = Decrements(earlier)
    try:
        for row in done.astype({"correct": int, "contrast": float}).to_dict("records"):
            decrements.learn(row)
    except (KeyError, ValueError):
        raise InputError(f"{refusal}: its {TRIALS_FILE} has been altered.") from None
    block = len(earlier.contrasts) * earlier.staircase.trials_per_contrast
    left = earlier.staircase.blocks - int((done["phase"] == "staircase").sum()) // block
    changes = {"carry_from": str(folder), "blocks": max(0, min(design.staircase.blocks, left))}
    starts = {
        f"start_{attend}": tuple(decrements.decrement(attend, c) for c in design.contrasts)
        for attend in ATTEND
    }
    return design.staircase.model_copy(update={**changes, **starts})


def _staircase_trials(folder: Path) -> pd.DataFrame:
    """Return a row for each of a session's trials that its staircases were given."""
    table = read_trials(folder / TRIALS_FILE)
    counts = (table["outcome"] == Outcome.COMPLETED) & (table["phase"] != "practice")
    return table[counts].drop_duplicates("attempt")
