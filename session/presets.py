"""The three papers as designs.

How an import finds out what a paper's task showed is in `importing/trials/presets.py`, because
it needs pandas. The columns of each paper's trial table are described in a TOML file in `bids`.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, ClassVar

from sidelong.session.config.settings import Settings, Tree
from sidelong.session.design import (
    Design,
    Feature,
    Row,
    Shown,
    Span,
    Stimulus,
    StimulusTag,
    cell_number,
    first_row,
)
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.paper import Paradigm

SIDES = ("left", "right")
_BEFORE_PROBES_S, _AFTER_PROBES_S = 0.5, 0.4


class Preset(Design):
    """A paper's design, which reads that paper's own columns of the trial table."""

    timing: ClassVar[Tree]
    """The paper's values of the settings that the decoder and the main analyses depend on."""
    details: ClassVar[Tree]
    """The paper's values of the other settings, which figures and control analyses use."""

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Design:
        """Make the design from a protocol's `[design]` table, by default the paper's."""
        return cls._build({**cls.timing, **cls.details, **settings})

    @classmethod
    def from_tags(cls, tags_of_trials: Iterator[Sequence[StimulusTag]]) -> Design:
        """Make the design with the left and right frequency of the first trial, if it has both."""
        hz = {tag.name: tag.hz for tag in next(tags_of_trials, ())}
        if not hz.keys() >= set(SIDES):
            return cls.from_settings({})
        pair = [hz[side] for side in SIDES]
        return cls.from_settings({"frequencies_hz": pair, "reversal_hz": pair[0]})

    @classmethod
    @abstractmethod
    def _build(cls, settings: Tree) -> Design:
        """Make the design from a value for every setting in `timing` and `details`."""


def _left_and_right(
    x_deg: float, y_deg: float, size_deg: float, frequencies_hz: Sequence[float]
) -> dict[str, Stimulus]:
    """Return two flickering stimuli, `x_deg` to the left and to the right of the centre."""
    return {
        side: Stimulus(at_deg=(sign * x_deg, y_deg), size_deg=size_deg, hz=hz)
        for side, sign, hz in zip(SIDES, (-1, 1), frequencies_hz, strict=True)
    }


class ShiftPreset(Preset):
    """Chen & Golomb (2023): two gratings of different orientations reverse at one frequency."""

    paradigm = "shift"
    condition_columns = ("condition", "side")
    task_description = (
        "Covert attention holds on, or shifts between, two flickering oriented gratings "
        "(after Chen & Golomb 2023)."
    )
    timing: ClassVar[Tree] = {"reversal_hz": 40.0, "duration_s": 3.0, "cue_s": (1.3, 1.7)}
    details: ClassVar[Tree] = {
        "grating_x_deg": 6.0,
        "grating_y_deg": 2.0,
        "diameter_deg": 8.0,
        "fixation_deg": (0.0, -2.0),
    }

    @classmethod
    def _build(cls, settings: Tree) -> Design:
        x, y, size = settings["grating_x_deg"], settings["grating_y_deg"], settings["diameter_deg"]
        return cls(
            stimuli=_left_and_right(x, y, size, [settings["reversal_hz"]] * 2),
            features={"ori": Feature(period_deg=180)},
            fixation_deg=settings["fixation_deg"],
            duration_s=settings["duration_s"],
        )

    def truth(self, rows: Row | Sequence[Row], shown: Shown | None = None) -> tuple[Span, ...]:
        """`side` is attended first. In the condition `shift`, the other side is after the cue."""
        row = first_row(rows)
        if (side := row.get("side")) not in SIDES:
            return ()
        target = SIDES[side == "left"] if row.get("condition") == "shift" else side
        return super().truth({**row, "ori": None, "target_before": side, "target": target})


class TaggingPreset(Preset):
    """Kashiwase et al. (2012): a flicker frequency on each side.

    It also serves any SSVEP study whose stimuli are known only by their frequencies.
    """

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
        stimuli = _left_and_right(x, 0.0, size, settings["frequencies_hz"])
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


class GainPreset(Preset):
    """Foster et al. (2021): probes flash at one of several places, equally spaced around fixation.

    An attempt has one row for each of its probes.
    """

    paradigm = "gain"
    probes = True
    condition_columns = ("attend",)
    task_description = (
        "Bullseyes appear around fixation while they or the fixation dot are attended (after "
        "Foster et al. 2021)."
    )
    timing: ClassVar[Tree] = {"positions": 8, "bullseye_s": 0.1}
    details: ClassVar[Tree] = {"eccentricity_deg": 4.0, "diameter_deg": 1.6}

    @classmethod
    def _build(cls, settings: Tree) -> Design:
        count, radius = settings["positions"], settings["eccentricity_deg"]
        stimuli = {
            f"{math.degrees(angle):.4g}deg": Stimulus(
                at_deg=(round(radius * math.cos(angle), 9), round(radius * math.sin(angle), 9)),
                size_deg=settings["diameter_deg"],
            )
            for angle in (math.tau * place / count for place in range(count))
        }
        return cls(stimuli=stimuli, features={"position": Feature(period_deg=360)})

    def shown(self, rows: Row | Sequence[Row] = ()) -> Shown:
        """The trial runs from 0.5 s before its first probe until 0.4 s after its last."""
        onsets = _column(rows, "onset") or [math.nan]
        start = min(onsets) - _BEFORE_PROBES_S
        probes_s = sorted(onset - start for onset in onsets if math.isfinite(onset))
        length_s, contrast = max(onsets) + _AFTER_PROBES_S - start, _column(rows, "contrast")
        stated = len(set(contrast)) == 1 and 0 <= contrast[0] <= 100
        return Shown((), probes_s, start - onsets[0], length_s, contrast[0] if stated else math.nan)

    def truth(self, rows: Row | Sequence[Row], shown: Shown | None = None) -> tuple[Span, ...]:
        """The target is the place of the probes, also when the fixation dot was attended."""
        positions = {position % 360 for position in _column(rows, "position")}
        if len(positions) != 1 or not math.isfinite(position := positions.pop()):
            return ()
        target = self.names[round(position / 360 * len(self.names)) % len(self.names)]
        attended = first_row(rows).get("attend") != "fixation"
        return (Span(0.0, math.inf, target, {"position": {target: position}}, attended=attended),)


def _column(rows: Row | Sequence[Row], name: str) -> list[float]:
    return [cell_number(row, name) for row in ([rows] if isinstance(rows, Mapping) else rows)]


PRESETS: dict[str, type[Preset]] = {
    "shift": ShiftPreset,
    "tagging": TaggingPreset,
    "gain": GainPreset,
}


def preset(paradigm: Paradigm, settings: Mapping[str, Any] | Settings | None = None) -> Design:
    """Return a paper's design. `settings` is the protocol's `[design]` table, or a part of it."""
    return PRESETS[paradigm].from_settings(dict(settings or {}))


def preset_for_tags(paradigm: Paradigm, tags_of_trials: Iterable[Sequence[StimulusTag]]) -> Design:
    """Return a paper's design with the frequencies that another package's task shows.

    `tags_of_trials` is only read as far as needed, which is usually the first trial.
    """
    return PRESETS[paradigm].from_tags(iter(tags_of_trials))


def as_design(design: Design | str) -> Design:
    """Return the preset of this name. A design is returned as it is."""
    if isinstance(design, Design):
        return design
    if design not in PRESETS:
        hint = did_you_mean(str(design), PRESETS) or " Give a Design, such as a session's `design`."
        raise InputError(f"There is no preset design {design!r}.{hint}")
    return PRESETS[design].from_settings({})
