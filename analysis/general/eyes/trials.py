"""The trials in which the eyes are examined: their targets, their folds and their times."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.validation import assign_folds
from sidelong.analysis.methods.circular import centres, waves
from sidelong.session.arrays import Array, Bools, Floats
from sidelong.session.design import NONE, Design, Row, Span, cell_number

BEFORE_ONSET, AFTER_CUE = 4, 3
"""The numbers of a trial's first and last windows. Two more lie between its onset and its cue."""
_BEFORE_ONSET_EDGES = np.array([-1, -2 / 3, -1 / 3, -0.1])
_AFTER_CUE_EDGES = np.array([0, 1 / 6, 1 / 2, 1])
_FEATURE_BINS = 6


@dataclass(frozen=True)
class EyeTrials:
    """The completed attempts that have a target and a length, in the order of recording."""

    design: Design
    table: pd.DataFrame
    """`session`, `attempt`, `block`, `fold`, `target`, `first_target`, and `start_s`, `cue_s` and
    `stop_s` on the session's time axis. Without a cue, `cue_s` is the start."""
    truths: list[Span]
    """The span that each trial ends on."""

    @classmethod
    def of(cls, design: Design, rows: pd.DataFrame, folds: int) -> "EyeTrials":
        """Read rows of `Participant.trials`. The folds are those of the EEG decoder."""
        attempts: dict[tuple[int, int], list[Row]] = {}
        for row in rows.dropna(subset="onset").to_dict("records"):
            attempts.setdefault((row["session"], row["attempt"]), []).append(row)
        examples, found = {}, []
        for key, own in attempts.items():
            shown, row = design.shown(own), own[0]
            spans = design.truth(own, shown)
            cue_s = max(cell_number(row, "cue_time", 0.0), 0.0)
            if spans and cue_s < shown.duration_s:
                examples[key] = Example(np.empty((0, 0)), (), shown, spans, (row,))
                times_s = row["onset"] + shown.start_s + np.array([0, cue_s, shown.duration_s])
                found.append((*key, row["block"], spans[-1].target, spans[0].target, *times_s))
        columns = ["session", "attempt", "block", "target", "first_target"]
        table = pd.DataFrame(found, columns=[*columns, "start_s", "cue_s", "stop_s"])
        table["fold"] = assign_folds(examples, folds)
        return cls(design, table, [one.spans[-1] for one in examples.values()])

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def names(self) -> list[str]:
        """The targets that occur, in the design's order."""
        present = set(self.table["target"])
        return [name for name in (*self.design.names, NONE) if name in present]

    @cached_property
    def labels(self) -> Array:
        """Each trial's target, as an index into `names`."""
        return np.asarray(pd.Index(self.names).get_indexer(self.table["target"]))

    @cached_property
    def groups(self) -> tuple[list[str], Array]:
        """The names by which figures divide the trials, and each trial's index into them.

        They are the targets. If there is only one, they are bins of its first feature.
        """
        if len(self.names) > 1 or not self.design.features:
            return self.names, self.labels
        name, feature = next(iter(self.design.features.items()))
        turns = np.array([truth.angle_deg(name) for truth in self.truths]) / feature.period_deg
        names = [f"{angle:g}°" for angle in centres(feature.period_deg, _FEATURE_BINS)]
        bins = np.nan_to_num(np.rint(turns * _FEATURE_BINS) % _FEATURE_BINS, nan=_FEATURE_BINS)
        return names + ["unknown"] * bool(np.isnan(turns).any()), bins.astype(int)

    def edges_s(self, baseline_s: float) -> Floats:
        """The edges of each trial's windows, as (trials, windows + 1).

        The windows next to the onset and after the cue are short, since a high-pass filter leaves
        only the start of a steady deflection.
        """
        start, cue, stop = self.table[["start_s", "cue_s", "stop_s"]].to_numpy().T[..., None]
        before = start + baseline_s * _BEFORE_ONSET_EDGES
        return np.hstack([before, start, (start + cue) / 2, cue + (stop - cue) * _AFTER_CUE_EDGES])

    def windows_in_previous_trial(self, baseline_s: float) -> int:
        """How many of the first windows mostly begin before the previous trial has ended."""
        edges_s = self.edges_s(baseline_s)
        overlaps = edges_s[1:, : BEFORE_ONSET - 1] < edges_s[:-1, -1:]
        return int(np.sum(overlaps.mean(axis=0) > 0.5))

    def directions(self, targets: Iterable[str]) -> Floats:
        """Unit vectors from fixation to these targets: zero for `NONE`, and NaN without a place."""
        fixation, places = self.design.fixation_deg, {NONE: self.design.fixation_deg}
        places |= {name: one.at_deg or (np.nan,) * 2 for name, one in self.design.stimuli.items()}
        offsets = np.array([places[name] for name in targets], float).reshape(-1, 2) - fixation
        return np.asarray(offsets / np.maximum(np.hypot(*offsets.T), 1e-9)[:, None])

    def towards(self, rows: Bools | slice) -> Floats:
        """How these trials' targets lie from their mean, as (trials, 2). NaN without places.

        The mean of its product with centred gaze is the bias towards the target.
        """
        directions = self.directions(self.names)[self.labels[rows]]
        centred = directions - directions.mean(axis=0)
        squared = np.mean(np.sum(centred**2, axis=1))
        return np.asarray(centred / squared if squared > 1e-9 else centred * np.nan)

    @cached_property
    def codings(self) -> Mapping[str, Floats]:
        """What the eyes might follow, each as (trials, regressors), under words for the report."""
        target, first = self.table["target"], self.table["first_target"]
        codings = {"the target": pd.get_dummies(target).to_numpy(float)}
        if len(self.names) > 3:  # two regressors then have more power than one for each target
            codings["the target's direction"] = self.directions(target)
        if (first != target).any():
            codings["the target before the cue"] = pd.get_dummies(first).to_numpy(float)
        for name, feature in self.design.features.items():
            angles_deg = np.array([truth.angle_deg(name) for truth in self.truths])
            codings[f"the target's {name}"] = waves(angles_deg, feature.period_deg, 1)
        return {words: one for words, one in codings.items() if _varies(one)}


def _varies(coding: Floats) -> bool:
    """Whether a coding differs between trials, and is known in all."""
    return bool(coding.size and np.ptp(coding, axis=0).max() > 1e-9)
