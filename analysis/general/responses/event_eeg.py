"""The EEG around each trial's onset or cue, and how its time courses are tested in a group."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.responses.clusters import LEVEL, TimeCluster, label_clusters
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.methods.statistics import p_text
from sidelong.analysis.pipeline.eeg.trial_eeg import TrialEeg, subtract_baseline, within
from sidelong.analysis.pipeline.participant import shared
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.report.section import Section, listed, span_ms
from sidelong.session.arrays import Array, Floats

_SAMPLING_HZ = 125.0
_SHORTEST_S = 0.5
"""The epochs last this long even if the trials are shorter, because the response outlasts them."""
_PADDING_S = 0.4
"""Read beyond each end, for further filters."""
_FEWEST_TO_SHUFFLE = 6
"""With fewer participants, swapping two labels cannot give p < 0.05."""


@dataclass(frozen=True)
class EventEeg:
    """The clean trials that name a target, around an event and with padding at both ends."""

    epochs: TrialEeg
    targets: pd.Series
    event: str
    """`onset` or `cue`."""
    kept: slice
    """The samples without the padding."""
    baseline_s: tuple[float, float] | None

    @property
    def times_s(self) -> Floats:
        """The times without the padding."""
        return self.epochs.times_s[self.kept]

    def baselined(self, values: Floats) -> Floats:
        """Cut the padding off (..., times), and subtract the baseline if one was recorded."""
        kept = values[..., self.kept]
        return subtract_baseline(kept, self.times_s, self.baseline_s) if self.baseline_s else kept

    def clusters(
        self, participant: GeneralParticipant, data: Floats, labels: Array, rows: Array
    ) -> list[TimeCluster]:
        """Test from the event on whether these rows of (trials, channels, times) follow labels."""
        after, sessions = self.times_s >= 0, self.epochs.trials["session"].to_numpy()
        draws = participant.settings.evoked.shuffles, participant.rng("clusters")
        tested = data[rows][..., after], self.times_s[after], labels[rows], sessions[rows]
        return label_clusters(*tested, *draws)

    def describe(self, result: StepResult) -> None:
        """Keep what a report needs to know about these epochs."""
        result.keep(times_s=self.times_s, event=self.event)
        if not self.baseline_s:
            result.notes.append("The epochs begin too late for evoked.baseline_s, so it is unused.")


@shared
def event_eeg(participant: GeneralParticipant) -> EventEeg:
    """Filter and cut by the settings `evoked`. The event and the length follow from all trials."""
    settings, evoked = participant.settings, participant.settings.evoked
    if participant.whole is not participant:
        whole = event_eeg(participant.whole)
        epochs = whole.epochs.only(participant.completed.index).require(settings.min_trials)
        return replace(whole, epochs=epochs, targets=whole.targets[epochs.trials.index])
    clean = participant.clean.require(settings.min_trials)
    truth = {n: participant.truth[n] for n in clean.trials.index if n in participant.truth}
    cues_s = pd.Series(
        {n: one[-1].start_s for n, one in truth.items() if one[-1].cued}, dtype=float
    )
    cued = evoked.event == "cue" or (evoked.event == "auto" and len(cues_s) > len(truth) / 2)
    zeros_s = cues_s if cued else pd.Series(0.0, list(truth))
    if zeros_s.empty:
        raise Unavailable(f"No clean trial has a target{' and a cue_time' * cued}.")
    lasting_s = (participant.lengths_s[zeros_s.index] - zeros_s).quantile(0.2, "lower")
    stop_s = min(max(lasting_s, _SHORTEST_S, evoked.window_s[1]), evoked.longest_s)
    start_s = max(evoked.baseline_s[0], participant.epoch_s[0] - zeros_s.min())
    window_s = start_s, min(stop_s, participant.epoch_s[1] - zeros_s.min())
    changes = dict(zip(("high_pass_hz", "low_pass_hz"), evoked.band_hz, strict=True))
    changes["sampling_hz"] = max(_SAMPLING_HZ, 4 * evoked.band_hz[1])
    epochs = participant.trial_eeg(
        (window_s[0] - _PADDING_S, window_s[1] + _PADDING_S),
        at="cue_time" if cued else None,
        clean_s=window_s,
        preprocessing=settings.preprocessing.model_copy(update=changes),
        trials=participant.trials.loc[zeros_s.index],
    )
    if len(epochs) and settings.outlier_factor:
        ranges_uv = pd.DataFrame(np.ptp(epochs.during(window_s), axis=-1))
        medians_uv = ranges_uv.groupby(epochs.trials["session"].to_numpy()).transform("median")
        outlying = (ranges_uv > settings.outlier_factor * medians_uv).to_numpy()
        epochs = epochs.reject(outlying, "with an outlying amplitude")
    index = epochs.require(settings.min_trials).trials.index
    targets = pd.Series([truth[n][-1 if cued else 0].target for n in index], index)
    recorded = evoked.baseline_s[1] - start_s > 2 / epochs.sampling_hz
    kept, baseline_s = within(epochs.times_s, window_s), evoked.baseline_s if recorded else None
    return EventEeg(epochs, targets, "cue" if cued else "onset", kept, baseline_s)


def shared_times(group: Group[GeneralSettings], array: str) -> tuple[Floats, list[Floats]]:
    """The times that all participants have, and each one's (..., times) cut to them."""
    having = [one.arrays for one in group.results.values() if array in one.arrays]
    start_s = max(one["times_s"][0] for one in having) - 1e-6
    stop_s = min(one["times_s"][-1] for one in having) + 1e-6
    kept = [(one["times_s"] >= start_s) & (one["times_s"] <= stop_s) for one in having]
    cut = [one[array][..., own] for one, own in zip(having, kept, strict=True)]
    return having[0]["times_s"][kept[0]], cut


def group_clusters(
    group: Group[GeneralSettings], means: Floats, times_s: Floats, own: str
) -> tuple[list[tuple[float, float]], str]:
    """When (participants, labels, channels, times) differs between labels: in ms, and in words.

    The array `own` has each participant's clusters over trials, which stand in for a group of one.
    """
    each = [[TimeCluster(*row) for row in rows if row[2] < LEVEL] for rows in group.each(own)]
    found, (people, labels) = each[0], means.shape[:2]
    if len(each) > 1:
        after = times_s >= 0
        data = means[..., after].reshape(people * labels, means.shape[2], -1)
        layout = np.tile(range(labels), people), np.repeat(range(people), labels)
        draws = group.settings.evoked.shuffles, group.rng(own)
        found = [c for c in label_clusters(data, times_s[after], *layout, *draws) if c.p < LEVEL]
    texts = [f"{span_ms((one.start_s, one.stop_s))} ({p_text(one.p)})" for one in found]
    text = listed(texts, 4) if texts else "none"
    if len(each) > 1:
        if not found and labels == 2 and people < _FEWEST_TO_SHUFFLE:
            text = "too few participants for a group test"
        text += f"; {sum(map(bool, each))} of {len(each)} participants have one of their own"
    return [(1000 * one.start_s, 1000 * one.stop_s) for one in found], text


def describe(group: Group[GeneralSettings], section: Section, compared: bool = True) -> None:
    """Add the methods of the epochs, and of the cluster test if anything was `compared`."""
    evoked, over = group.settings.evoked, "participants" if len(group) > 1 else "sessions"
    low_hz, high_hz = evoked.band_hz
    section.methods(
        f"For evoked potentials, the EEG was filtered from {low_hz:g} to {high_hz:g} Hz."
    )
    if compared:
        section.methods(
            f"Time courses were compared by cluster tests with {evoked.shuffles} shuffles of the "
            f"targets within {over}."
        )
