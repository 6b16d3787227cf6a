"""What was shown in a study of a paper's task: as stated, as its table says, or as assumed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from sidelong.session.bids.dataset import ASSUMED
from sidelong.session.config.settings import Tree
from sidelong.session.design import Design, Paradigm, Stimulus
from sidelong.session.errors import InputError
from sidelong.session.importing.study import DETAILS, TIMING, Study, shown_names
from sidelong.session.importing.trial_table import names_frequencies
from sidelong.session.presets import SIDES, TaggingPreset, of_frequencies, preset
from sidelong.session.storage.trials import Outcome

_FRAME_S = 0.02
"""A measured time may miss the planned one by this much."""
_MOST_POSITIONS = 72


@dataclass
class Settled:
    """A study's design and table, each completed from the other."""

    design: Design
    rows: pd.DataFrame
    shown: Tree = field(default_factory=dict)
    """For the protocol's `[design]` table, where the paper's analyses read it."""
    warnings: list[str] = field(default_factory=list)


def stated_columns(study: Study) -> dict[str, float]:
    """The columns that a table may lack, because the user gave one value for all its rows."""
    shown = _stated(study)
    columns = {"duration": shown["duration_s"]} if "duration_s" in shown else {}
    if study.paradigm == "tagging" and len(rates := shown.get("frequencies_hz", ())) == len(SIDES):
        columns |= {f"{side}_hz": hz for side, hz in zip(SIDES, rates, strict=True)}
    return columns


def settle(study: Study, rows: pd.DataFrame) -> Settled:
    """Refuse what the table contradicts, and warn of each value that nobody gave."""
    try:
        return _settle(study, rows)
    except ValidationError as error:  # such as hundreds of frequencies, or a code on a grating
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"])) or "a stimulus"
        raise InputError(
            f"The table and settings give a design that the {study.paradigm} task cannot have "
            f"({where}: {problem['msg']}). Correct them."
        ) from None


def _settle(study: Study, rows: pd.DataFrame) -> Settled:
    paradigm, shown = study.paradigm, _stated(study)
    assert paradigm is not None
    for name in sorted(shown.keys() - shown_names(paradigm))[:1]:
        own = ", ".join(shown_names(paradigm))
        raise InputError(f"The {paradigm} task has no setting design.{name}. It has {own}.")
    if "duration_s" in shown:
        given = rows["duration"] if "duration" in rows else pd.Series(np.nan, rows.index)
        rows = rows.assign(duration=given.fillna(shown["duration_s"]))
    if paradigm == "tagging" and names_frequencies(rows):
        return Settled(_of_frequencies(study, shown, rows), rows)
    if study.design and not _fits(study.design, paradigm):
        raise InputError(
            f"The stimuli {', '.join(study.design.names[:8])} are not those of the {paradigm} "
            "task. For a design of your own, leave out --task and give the table a column 'target'."
        )
    warnings: list[str] = []
    rows = _with_frequencies(study, shown, rows, warnings)
    trials = rows[rows["outcome"] == Outcome.COMPLETED]
    for name, value in _in_table(paradigm, trials, warnings):
        _check_agrees(name, shown.setdefault(name, value), value)
    if paradigm != "shift":
        shown.pop("duration_s", None)  # it has become a column
    elif "cue_s" in shown:
        _check_cue(shown["cue_s"][1], (TIMING["shift"] | shown)["duration_s"])
    design = _design(study, shown)
    warnings += _assumed(paradigm, shown) if len(trials) else ()
    return Settled(design, rows, shown, warnings)


def _fits(described: Design, paradigm: Paradigm) -> bool:
    if paradigm == "gain":
        return described.names == preset("gain", {"positions": len(described.names)}).names
    return {name.lower() for name in described.names} <= set(SIDES)


def _stated(study: Study) -> Tree:
    """The user's settings, over those that follow from any `[stimuli]`, over an export's."""
    stimuli = study.design.stimuli if study.design else {}
    ordered = [stimuli[name] for name in sorted(stimuli, key=str.lower)]  # left, then right
    rates = tuple(stimulus.hz for stimulus in ordered if stimulus.hz)
    shown: Tree = {}
    if study.paradigm == "shift" and rates:
        if len(set(rates)) > 1:
            raise InputError(
                "In the shift task both gratings reverse at one rate. For a frequency on each "
                "side, use --task tagging, or leave out --task and name each trial's target."
            )
        shown["reversal_hz"] = rates[0]
    elif study.paradigm == "tagging" and rates:
        shown["frequencies_hz"] = rates
    for stimulus in ordered:
        if "size_deg" in stimulus.model_fields_set:
            shown["diameter_deg"] = stimulus.size_deg
        if stimulus.at_deg and study.paradigm == "shift":
            shown |= {"grating_x_deg": abs(stimulus.at_deg[0]), "grating_y_deg": stimulus.at_deg[1]}
            shown["fixation_deg"] = (0.0, 0.0)  # as in any design file
        elif stimulus.at_deg:
            shown["eccentricity_deg"] = round(math.hypot(*stimulus.at_deg), 6)
    if study.paradigm == "gain" and ordered:
        shown["positions"] = len(ordered)
    return study.exported | shown | study.shown


def _of_frequencies(study: Study, shown: Tree, rows: pd.DataFrame) -> Design:
    attended = set(rows["attended_hz"].dropna())
    rates = shown.get("frequencies_hz", attended)
    for hz in sorted(hz for hz in attended if not np.isclose(hz, list(rates), 0, 1e-3).any())[:1]:
        raise InputError(
            f"The table has attended_hz = {hz:g}, but the stimuli flicker at "
            f"{_typed(tuple(rates))} Hz. Correct one of them."
        )
    if study.design and all(stimulus.hz for stimulus in study.design.stimuli.values()):
        return TaggingPreset(stimuli=study.design.stimuli)
    if not rates:
        raise InputError("The table's column 'attended_hz' is empty. Fill it in.")
    return of_frequencies(rates)


def _with_frequencies(
    study: Study, shown: Tree, rows: pd.DataFrame, warnings: list[str]
) -> pd.DataFrame:
    """With `left_hz` and `right_hz`, which the decoder and the analyses read row by row."""
    columns = [f"{side}_hz" for side in SIDES]
    if study.paradigm == "shift":
        given = [name for name in (*columns, "reversal_hz") if name in rows]
        return rows.assign(**{n: rows[given[0]] for n in columns if given and n not in rows})
    if "frequencies_hz" not in shown:
        return rows
    if len(rates := shown["frequencies_hz"]) != len(SIDES):
        raise InputError(
            "The tagging task has two frequencies, the left one first. For other numbers of "
            "stimuli, give the table the columns 'attended_hz' and 'duration'."
        )
    missing = {name: hz for name, hz in zip(columns, rates, strict=True) if name not in rows}
    if missing and not study.design:
        warnings.append(
            f"The table has no {' or '.join(missing)}, so {rates[0]:g} Hz is taken to be on the "
            f"left and {rates[1]:g} Hz on the right in every trial. If they changed sides, add "
            "those columns."
        )
    return rows.assign(**missing)


def _in_table(
    paradigm: Paradigm, trials: pd.DataFrame, warnings: list[str]
) -> Iterator[tuple[str, Any]]:
    """The settings that the trials show, rounded so that a study's participants share them."""
    names = ["duration", "cue_time", "left_hz", "right_hz", "position"]
    table = trials.reindex(columns=names).apply(pd.to_numeric, errors="coerce").astype(float)
    durations, cues = table["duration"].dropna(), table["cue_time"].dropna()
    rates = table[["left_hz", "right_hz"]]
    if paradigm == "shift":
        if len(every := rates.melt()["value"].dropna()):
            yield "reversal_hz", (usual := float(every.mode()[0]))
            if not np.allclose(every, usual, rtol=0.005):
                warnings.append(
                    f"The gratings reverse at {every.min():g} to {every.max():g} Hz. The decoder "
                    f"follows each trial, but the paper's analyses read only {usual:g} Hz."
                )
        if len(durations):
            yield "duration_s", _shortest_s(durations)
        if len(cues := cues[cues > 0]):
            first, last = cues.min() + _FRAME_S, cues.max() - _FRAME_S
            paper = TIMING["shift"]["cue_s"]
            span = sorted((max(math.floor(first * 10), 1) / 10, math.ceil(last * 10) / 10))
            within = paper[0] <= first and last <= paper[1] and not durations.min() <= paper[1]
            yield "cue_s", paper if within else tuple(span)
    elif paradigm == "tagging":
        if len(pairs := rates.dropna()):
            yield "frequencies_hz", tuple(sorted(pairs.iloc[0]))
        if len(after := (table["duration"] - table["cue_time"]).dropna()) and after.min() > 0:
            yield "postcue_s", _shortest_s(after)
    else:
        if len(durations):
            yield "bullseye_s", round(float(durations.median()), 3)
        turns = table["position"].dropna().unique() / 360
        for count in (TIMING["gain"]["positions"], *range(2, _MOST_POSITIONS + 1)):
            if len(turns) and (abs(turns - np.rint(turns * count) / count) < 0.5 / 360).all():
                yield "positions", count
                break


def _shortest_s(times: pd.Series) -> float:
    """The time that nearly every trial reaches, in steps of 50 ms."""
    return max(math.floor((float(times.quantile(0.05, "lower")) + _FRAME_S) * 20), 1) / 20


def _check_agrees(name: str, stated: Any, in_table: Any) -> None:
    """The decoder follows the table and the analyses the setting, so they must say the same."""
    if name in ("cue_s", "positions"):  # a table may hold only some of the cues and places
        return
    relative, absolute = (0.005, 0.0) if name.endswith("_hz") else (0.0, 0.1)
    if not np.allclose(np.sort([stated], None), np.sort([in_table], None), relative, absolute):
        raise InputError(
            f"design.{name} is {_typed(stated)}, but by the trial table it is {_typed(in_table)}. "
            "Correct one of them, or leave the setting out."
        )


def _check_cue(last_s: float, duration_s: float) -> None:
    if last_s >= duration_s:
        raise InputError(
            f"Cues come up to {last_s:g} s after the onset, but the gratings last {duration_s:g} "
            "s. State how long they lasted with --set design.duration_s=SECONDS."
        )


def _design(study: Study, shown: Tree) -> Design:
    """The preset, with each stimulus as the user described it."""
    assert study.paradigm is not None
    design = preset(study.paradigm, shown)
    stimuli = dict(design.stimuli)
    for name, given in study.design.stimuli.items() if study.design else ():
        own = given.model_dump(exclude_unset=True, exclude={"hz"})
        base = stimuli[name.lower()].model_dump(exclude_unset=True)
        stimuli[name.lower()] = Stimulus(**base | own)
    return design.model_copy(update={"stimuli": stimuli})


def _assumed(paradigm: Paradigm, shown: Tree) -> Iterator[str]:
    for values, what, effect in (
        (TIMING, "these, so the paper's are assumed", "Decoding and analysis depend on them."),
        (
            DETAILS,
            "the display's details, so they are the paper's",
            "Figures and controls use them.",
        ),
    ):
        lacking = {name: value for name, value in values[paradigm].items() if name not in shown}
        if lacking:
            told = ", ".join(f"design.{name}={_typed(value)}" for name, value in lacking.items())
            yield (
                f"{ASSUMED[0]}{what}: {told}. {effect} If the study differed, import it again with "
                f"its own, as in --set design.{next(iter(lacking))}=VALUE, or with --design FILE."
            )


def _typed(value: Any) -> str:
    """As `--set` takes it."""
    return f"[{','.join(map(_typed, value))}]" if isinstance(value, tuple | list) else f"{value:g}"
