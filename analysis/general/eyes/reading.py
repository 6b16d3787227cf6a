"""Read what one participant's sessions hold of their eyes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sidelong.analysis.general.eyes.decoding import held_out_scores
from sidelong.analysis.general.eyes.microsaccades import find_microsaccades
from sidelong.analysis.general.eyes.sources import (
    GAZE_AXES,
    Derivations,
    EyeSource,
    frontal_derivations,
    read_derivations,
    window_levels,
)
from sidelong.analysis.general.eyes.trials import EyeTrials
from sidelong.analysis.pipeline.participant import Participant, shared
from sidelong.session.arrays import Floats
from sidelong.session.design import NONE
from sidelong.session.storage.channels import ChannelKind, standard_label

_ENOUGH = 0.75
"""The share of the trials that a source must cover for frontal channels not to be needed."""


@dataclass(frozen=True)
class Microsaccades:
    """The microsaccades from each trial's cue, or else its onset, to its end."""

    moves_deg: list[Floats]
    """Each trial's displacements, as (microsaccades, 2)."""
    searched_s: Floats


@dataclass(frozen=True)
class EyeData:
    """The trials, with every source that covers enough of them."""

    trials: EyeTrials
    sources: list[EyeSource]
    microsaccades: Microsaccades | None = None

    @cached_property
    def scores(self) -> dict[str, Floats]:
        """Each source's held-out scores by its kind, and under `eyes` those of all together."""
        features = {one.kind: one.decoded for one in self.sources}
        labels, folds = self.trials.labels, self.trials.table["fold"].to_numpy()
        each: dict[str, Floats] = {
            kind: held_out_scores(own, labels, folds) for kind, own in features.items()
        }
        if len(each) == 1:
            return {"eyes": next(iter(each.values())), **each}
        return {"eyes": held_out_scores(np.hstack([*features.values()]), labels, folds), **each}


@shared
def eye_data(participant: Participant[Any]) -> EyeData:
    """Gaze and EOG, and frontal channels if neither shows horizontal movements in most trials."""
    settings = participant.settings
    trials = EyeTrials.of(
        participant.design, participant.trials_with(), settings.single_trial.folds
    )
    if len(trials) < settings.min_trials:
        return EyeData(trials, [])
    gaze, microsaccades = _read_gaze(participant, trials)
    eog = {label: {label: 1.0} for label in _good_channels(participant, "eog")}
    found = [gaze, EyeSource("eog", tuple(eog), _read_levels(participant, trials, eog))]
    sources = list(_usable(found, settings.min_trials))
    horizontal = (one for one in sources if one.horizontal)
    if not any(np.isfinite(one.shifts).any(axis=(1, 2)).mean() > _ENOUGH for one in horizontal):
        sources += _usable([_read_frontal(participant, trials)], settings.min_trials)
    searched = microsaccades.searched_s.any() and "gaze" in {one.kind for one in sources}
    return EyeData(trials, sources, microsaccades if searched else None)


def _usable(sources: list[EyeSource], min_trials: int) -> Iterator[EyeSource]:
    """The sources without their channels that are flat, or missing in too many trials."""
    for source in sources:
        if not source.channels:
            continue
        shifts = pd.DataFrame(source.shifts[..., 0])
        flat = shifts.abs().max() < 1e-6
        good = (shifts.count() >= min_trials) & (~flat | (source.kind == "gaze"))
        if good.any():
            channels = tuple(np.array(source.channels)[good].tolist())
            yield replace(source, channels=channels, levels=source.levels[:, good])


def _read_gaze(participant: Participant[Any], trials: EyeTrials) -> tuple[EyeSource, Microsaccades]:
    settings, found = participant.settings.eyes, []
    edges_s, parts = trials.edges_s(settings.baseline_s), []
    for index, rows in trials.table.groupby("session"):
        times_s, gaze_deg = participant.gaze_samples[index]
        levels = window_levels(times_s, gaze_deg.T, edges_s[rows.index])
        # Each session has its own calibration.
        parts.append(levels - pd.DataFrame(levels[..., -1]).mean().to_numpy()[:, None])
        for start_s, cue_s, stop_s in rows[["start_s", "cue_s", "stop_s"]].to_numpy():
            own = slice(*np.searchsorted(times_s, (start_s, stop_s)))
            own_deg = gaze_deg[own].astype(float)
            found.append(find_microsaccades(times_s[own], own_deg, cue_s, settings))
    moves_deg, searched_s = zip(*found, strict=True)
    source = EyeSource("gaze", GAZE_AXES, np.concatenate(parts))
    return source, Microsaccades(list(moves_deg), np.array(searched_s))


def _read_frontal(participant: Participant[Any], trials: EyeTrials) -> EyeSource:
    """The vertical derivation is left out if the targets are known to differ only sideways."""
    heights = trials.directions(set(trials.names) - {NONE})[:, 1]
    sideways = len(heights) > 1 and np.ptp(heights) < 1e-6
    frontal, posterior = frontal_derivations(_good_channels(participant, "eeg"), not sideways)
    levels = _read_levels(participant, trials, frontal | posterior if frontal else {})
    behind = EyeSource("frontal", tuple(posterior), levels[:, len(frontal) :])
    return EyeSource(
        "frontal", tuple(frontal), levels[:, : len(frontal)], behind if posterior else None
    )


def _good_channels(participant: Participant[Any], kind: ChannelKind) -> list[str]:
    """The channels of a kind that are good in at least one session."""
    each = (_good_in(participant, index, kind) for index in range(len(participant.sessions)))
    return list(dict.fromkeys(label for labels in each for label in labels))


def _good_in(participant: Participant[Any], index: int, *kinds: ChannelKind) -> list[str]:
    session = participant.sessions[index]
    listed = participant.listed(participant.settings.bad_channels, session)
    bad = {*session.bad_channels, *listed, *map(standard_label, listed)}
    labels = session.layout.named(*kinds) if session.eeg_spec and session.n_samples else []
    return [label for label in labels if label not in bad]


def _read_levels(participant: Participant[Any], trials: EyeTrials, wanted: Derivations) -> Floats:
    """The derived channels as (trials, channels, windows). NaN where a session lacks one."""
    edges_s = trials.edges_s(participant.settings.eyes.baseline_s)
    levels = np.full((len(trials), len(wanted), edges_s.shape[1] - 1), np.nan)
    for index, rows in trials.table.groupby("session"):
        good = set(_good_in(participant, index, "eeg", "eog"))
        if own := {name: weights for name, weights in wanted.items() if good >= set(weights)}:
            times_s, values = read_derivations(participant.sessions[index], own)
            cells = np.ix_(rows.index, [list(wanted).index(name) for name in own])
            levels[cells] = window_levels(times_s, values, edges_s[rows.index])
    return levels
