"""Where and when the response is read: the channels, and windows in which the target is steady."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.pipeline.eeg.stimulus_clock import stimulus_clock
from sidelong.analysis.pipeline.eeg.trial_eeg import TrialEeg
from sidelong.analysis.pipeline.participant import shared
from sidelong.analysis.pipeline.results import Group, Unavailable
from sidelong.analysis.report.section import listed
from sidelong.session.arrays import Floats

FEWEST_TRIALS = 3
"""A stimulus needs this many clean trials in a condition."""
TAPER = 0.2
"""The share of each window that the cosine taper covers."""
OCCIPITAL = r"(P?O|I)(z|\d+)"


def site_columns(
    epochs: TrialEeg, asked: Sequence[str], regions: Sequence[str] = (OCCIPITAL,)
) -> list[int]:
    """The channels that were asked for, or else those of the first region with any, or else all."""
    found = ([name for name in epochs.channels if re.fullmatch(one, name)] for one in regions)
    wanted = asked or next(filter(None, found), epochs.channels)
    if not set(wanted) & set(epochs.channels):
        epochs.pick(wanted)  # says which are missing
    return [epochs.channels.index(label) for label in wanted if label in epochs.channels]


def union(group: Group[Any], array: str) -> list[str]:
    """The texts in anyone's array, such as the names of the stimuli, in order."""
    return list(group.texts(array))


def sites_text(group: Group[Any], array: str = "sites") -> str:
    """The channels at which any participant was read, in words."""
    return listed(sorted(union(group, array)), 20)


@shared
def clock_s(participant: GeneralParticipant) -> Floats:
    """The stimuli's own time since the onset, at each sample of the clean trials."""
    return stimulus_clock(participant.clean, participant.sessions, np.zeros(len(participant.clean)))


@dataclass(frozen=True)
class TagWindows:
    """Windows of one length, and so with the same noise, in each of which the target is steady."""

    epochs: TrialEeg
    table: pd.DataFrame
    """Each window's `epoch`, that epoch's `trial` in the table, its `first` sample and `target`."""
    length: int
    sites: list[int]
    band_hz: tuple[float, float]
    """The frequencies that the filters pass and of which a window holds at least two cycles."""

    @property
    def length_s(self) -> float:
        """How long a window lasts."""
        return self.length / self.epochs.sampling_hz

    def cut(self, values: Floats, rows: pd.DataFrame) -> Floats:
        """Cut (epochs, ..., times) into these rows of `table`."""
        starts = zip(rows["epoch"], rows["first"], strict=True)
        return np.array([values[epoch, ..., at : at + self.length] for epoch, at in starts])

    def holds(self, hz: float) -> bool:
        """Whether this frequency can be measured."""
        return self.band_hz[0] <= hz <= self.band_hz[1]

    def out_of_band(self) -> Unavailable:
        """The reason why no tag can be measured."""
        return Unavailable(
            f"No tag is within the {self.band_hz[0]:.3g} to {self.band_hz[1]:g} Hz that windows of "
            f"{self.length_s:.3g} s hold after preprocessing. For faster tags, raise "
            "preprocessing.sampling_hz."
        )


@shared
def tag_windows(participant: GeneralParticipant) -> TagWindows:
    """Cut each period with one target, from its end, into as many windows as fit.

    They are as long as the shortest period that is at least half as long as the median one.
    """
    settings, epochs = participant.settings, participant.clean
    sites = site_columns(epochs, settings.tags.channels)
    epochs.require(settings.min_trials)
    lengths = np.array([stop - start for *_, start, stop in _periods(participant.whole)])
    length = int(lengths[lengths >= np.median(lengths) / 2].min()) if len(lengths) else 1
    rows = [
        (*about, first)
        for *about, start, stop in _periods(participant)
        for first in range(stop - length, start - 1, -length)
    ]
    if not rows:
        raise Unavailable(
            "No clean trial names a target, or goes on for longer after its cue than "
            f"tags.settle_s, {settings.tags.settle_s:g} s."
        )
    filters = settings.preprocessing
    rates = (one.layout.sampling_hz / 2 for one in participant.sessions if one.eeg_spec)
    top_hz = min(0.4 * filters.sampling_hz, filters.low_pass_hz or np.inf, *rates)
    band_hz = max(2 * epochs.sampling_hz / length, filters.high_pass_hz), top_hz
    table = pd.DataFrame(rows, columns=["epoch", "trial", "target", "first"])
    return TagWindows(epochs, table, length, sites, band_hz)


def _periods(participant: GeneralParticipant) -> list[tuple[int, int, str, int, int]]:
    """The epoch, trial, target, first sample and end of each period with one target."""
    periods, epochs, settle_s = [], participant.clean, participant.settings.tags.settle_s
    for epoch, trial in enumerate(epochs.trials.index):
        for span in participant.truth.get(trial, ()):
            edges_s = span.start_s + settle_s * span.cued, span.stop_s
            start, stop = (
                np.minimum(edges_s, participant.whole.lengths_s[trial]) * epochs.sampling_hz
            )
            if round(stop) > round(start):
                periods.append((epoch, trial, span.target, round(start), round(stop)))
    return periods


def has_frequency_tags(participant: GeneralParticipant) -> bool:
    """Whether any stimulus flickered at a frequency in any trial."""
    return any(tag.hz for shown in participant.shown.values() for tag in shown.tags)
