"""The design of Kashiwase et al. (2012), and of any SSVEP study that names only frequencies."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import ClassVar

from sidelong.session.config.settings import Tree
from sidelong.session.design import (
    Design,
    Row,
    Shown,
    Span,
    Stimulus,
    StimulusTag,
    cell_number,
    first_row,
)
from sidelong.session.presets.base import SIDES, Preset, left_and_right


class TaggingPreset(Preset):
    """A flicker frequency on each side, or stimuli that are known only by their frequencies."""

    postcue_s: float | None = None
    """Seconds of flicker after the cue, where the trial table has no `duration`."""

    paradigm = "tagging"
    condition_columns = ("side", "attended_hz")
    task_description = (
        "One of several stimuli that flicker at different frequencies is attended (after "
        "Kashiwase et al. 2012)."
    )
    timing: ClassVar[Tree] = {"frequencies_hz": (21.0, 28.0), "postcue_s": 3.0}
    details: ClassVar[Tree] = {
        "eccentricity_deg": 5.5,
        "diameter_deg": 5.2,
        "symbol_hz": 5.0,
        "step_hz": 7.0,
    }

    @classmethod
    def _build(cls, settings: Tree) -> Design:
        x, size = settings["eccentricity_deg"], settings["diameter_deg"]
        stimuli = left_and_right(x, 0.0, size, settings["frequencies_hz"])
        return cls(stimuli=stimuli, postcue_s=settings["postcue_s"])

    @classmethod
    def from_tags(cls, tags_of_trials: Iterator[Sequence[StimulusTag]]) -> Design:
        """If the tags name no side, make a stimulus of each frequency that any trial shows."""
        first = next(tags_of_trials, ())
        if first and not any(tag.name in SIDES for tag in first):
            return design_of_frequencies(tag.hz for tag in chain(first, *tags_of_trials))
        return super().from_tags(iter([first]))

    def shown(self, rows: Row | Sequence[Row] = ()) -> Shown:
        """In the paper's task, both flickers have phase zero at the cue."""
        shown, row = super().shown(rows), first_row(rows)
        if self.names != SIDES:
            return shown
        cue_s = cell_number(row, "cue_time", 0.0)
        tags = (replace(tag, phase_rad=-math.tau * tag.hz * cue_s % math.tau) for tag in shown.tags)
        duration_s = cell_number(row, "duration", cue_s + (self.postcue_s or math.nan))
        return Shown(tuple(tags), duration_s=duration_s)

    def truth(self, rows: Row | Sequence[Row], shown: Shown | None = None) -> tuple[Span, ...]:
        """From the cue on, the target is `side`, or else the stimulus with `attended_hz`."""
        row, tags = first_row(rows), (shown or self.shown(rows)).tags
        target = row.get("side")
        if target not in [tag.name for tag in tags]:
            hz = cell_number(row, "attended_hz")
            target = next((tag.name for tag in tags if abs(tag.hz - hz) < 1e-3), None)
        if target is None:
            return ()
        cue_s = cell_number(row, "cue_time")
        return (Span(cue_s if cue_s >= 0 else 0.0, math.inf, target, cued=cue_s >= 0),)


def frequency_name(hz: float) -> str:
    """Return the name of a stimulus that is known only by its frequency, such as `8.57hz`."""
    return f"{round(hz, 3):g}hz"


def design_of_frequencies(frequencies_hz: Iterable[float]) -> Design:
    """Return the design of an SSVEP study whose trial table names only the attended frequency."""
    rates = sorted(set(map(float, frequencies_hz)))
    return TaggingPreset(stimuli={frequency_name(hz): Stimulus(hz=hz) for hz in rates})


def with_frequencies_of(design: Design, others: Iterable[Design]) -> Design:
    """Add the frequencies of other sessions, if all name their stimuli only by frequency.

    One session's trial table need not name every frequency that was shown.
    """
    named = [(name, one.hz) for each in (design, *others) for name, one in each.stimuli.items()]
    rates = [hz for name, hz in named if hz and name == frequency_name(hz)]
    return design_of_frequencies(rates) if design.paradigm and len(rates) == len(named) else design
