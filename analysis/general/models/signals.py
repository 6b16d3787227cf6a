"""What the linear models read: power, Fourier coefficients or voltage, at a few times a trial."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sidelong.analysis.general.model_settings import FLICKER, FLICKER_PHASE, VOLTAGE
from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.pipeline.participant import shared
from sidelong.analysis.pipeline.results import Group, StepResult, Unavailable
from sidelong.analysis.report.section import listed, range_text
from sidelong.session.arrays import Complexes, Floats, Ints

_POSTERIOR, _FEWEST_POSTERIOR = re.compile(r"(P|PO|O|I)(z|\d+)"), 3
_FINEST_S, _BEFORE_CUE_S, _LONGEST_S = 0.025, 1.0, 10.0
_LOST_SHARE = 0.1
"""The share of the trials that may be left out at each end, for being too short."""


@dataclass(frozen=True)
class AlignedEeg:
    """The clean EEG of the time that nearly all trials have, as (trials, channels, times)."""

    data: Floats
    times_s: Floats
    channels: tuple[str, ...]
    trials: pd.DataFrame
    """The trials' rows, with their `fold` from 1."""
    zero: str
    """What time counts from: the cue or the onset."""
    zeros_s: Floats
    """When that is in each trial, from its onset."""
    step_s: float
    """The distance between the models' times."""

    def windows(self, length_s: float) -> tuple[Floats, list[slice]]:
        """The models' times around which a window fits, and each one's samples."""
        ends_s = self.times_s[0] + length_s / 2, self.times_s[-1] - length_s / 2
        first, last = np.round(np.divide(ends_s, self.step_s), 6)
        times_s = np.round(np.arange(np.ceil(first), np.floor(last) + 1) * self.step_s, 6) + 0.0
        if not len(times_s):
            raise Unavailable("The trials are too short for one of the models' windows.")
        count = max(1, int(length_s / (self.times_s[1] - self.times_s[0]) + 1e-6))
        starts = np.searchsorted(self.times_s, times_s - length_s / 2 - 1e-9)
        return times_s, [slice(start, start + count) for start in starts]


@shared
def aligned_eeg(participant: GeneralParticipant) -> AlignedEeg:
    """Align the clean trials to their cues, if most have one. The others get the median cue."""
    settings, epochs = participant.settings, participant.clean
    posterior = list(filter(_POSTERIOR.fullmatch, epochs.channels))
    default = posterior if len(posterior) >= _FEWEST_POSTERIOR else epochs.channels
    epochs = epochs.pick(settings.models.electrodes or default).require(settings.min_trials)
    cues_s = pd.to_numeric(epochs.trials.reindex(columns=["cue_time"])["cue_time"], "coerce")
    cued, rate = (cues_s > 0).mean() >= 0.5, epochs.sampling_hz
    zeros_s = cues_s.where(cues_s >= 0, cues_s[cues_s > 0].median()) if cued else cues_s.isna() * 0
    zeros = np.rint(zeros_s.to_numpy(float) * rate).astype(int)
    rests = (participant.lengths_s[epochs.trials.index].to_numpy() * rate).astype(int) - zeros
    before, after = (
        int(min(np.quantile(counts, _LOST_SHARE, method="lower"), most_s * rate))
        for counts, most_s in ((zeros, _BEFORE_CUE_S), (rests, _LONGEST_S))
    )
    kept = np.flatnonzero((zeros >= before) & (rests >= after))
    data = np.array([epochs.data[n, :, zeros[n] - before : zeros[n] + after] for n in kept])
    trials = epochs.trials.iloc[kept]
    doublings = np.ceil(np.log2((before + after) / rate / settings.models.most_times / _FINEST_S))
    return AlignedEeg(
        data,
        np.arange(-before, after) / rate,
        epochs.channels,
        trials.assign(fold=_folds(trials["block"], settings.single_trial.folds)),
        "cue" if cued else "onset",
        zeros[kept] / rate,
        _FINEST_S * 2 ** max(doublings, 0),
    )


def _folds(blocks: pd.Series, count: int) -> Ints:
    """Whole blocks go to the folds in turn. A single block is cut into consecutive parts."""
    if blocks.nunique() == 1:
        return np.asarray(1 + np.arange(len(blocks)) * count // len(blocks))
    return np.asarray(1 + pd.factorize(blocks)[0] % count)


def suitable_signals(participant: GeneralParticipant) -> list[str]:
    """The signals in which this design's targets should show, the likeliest first."""
    design, shown = participant.design, participant.shown.values()
    tags = {tag for one in shown for tag in one.tags if tag.name in design.targets}
    stated = (design.stimuli[tag.name].phase_deg is not None or tag.phase_rad for tag in tags)
    untagged = any(not (tag.hz or tag.code) for tag in tags)
    suits = {
        FLICKER: any(tag.hz for tag in tags),
        FLICKER_PHASE: any(tag.hz for tag in tags) and any(stated),
        "alpha": untagged,
        VOLTAGE: untagged or any(tag.code for tag in tags),
    }
    return [name for name, suitable in suits.items() if suitable]


def each_signal(
    participant: GeneralParticipant, names: Iterable[str], notes: list[str]
) -> Iterator[tuple[str, Floats, Floats]]:
    """Each signal's name, times and values. One that the data lack adds the reason to `notes`."""
    for name in dict.fromkeys(names):
        try:
            yield name, *_signal(participant, name, notes)
        except Unavailable as reason:
            notes.append(str(reason))


def _signal(participant: GeneralParticipant, name: str, notes: list[str]) -> tuple[Floats, Floats]:
    """A signal's times, and its values in the trials of `aligned_eeg` as (trials, times, inputs).

    Power is given by its square root, which is nearer to normal. Each session's mean is taken off.
    """
    eeg, settings = aligned_eeg(participant), participant.settings.models
    length_s = eeg.times_s[-1] - eeg.times_s[0]
    window_s = settings.band_window_s if name in settings.bands_hz else settings.flicker_window_s
    window_s = min(max(window_s, 2 * eeg.step_s), length_s / 2)
    times_s, windows = eeg.windows(eeg.step_s if name == VOLTAGE else window_s)
    if name == VOLTAGE:
        each = [_binned(eeg.data[..., window], round(eeg.step_s / _FINEST_S)) for window in windows]
    elif name in (FLICKER, FLICKER_PHASE):
        each = list(_at_tags(participant, windows, with_phase=name == FLICKER_PHASE))
    else:
        low_hz, high_hz = settings.bands_hz[name]
        if high_hz > _highest_hz(participant):
            raise Unavailable(f"The band {name} is above what the EEG holds after preprocessing.")
        rates_hz = {tag.hz for one in participant.shown.values() for tag in one.tags if tag.hz}
        if near := [hz for hz in rates_hz if low_hz - 2 / window_s < hz < high_hz + 2 / window_s]:
            notes.append(f"The flicker at {min(near):g} Hz is in or near {name}, and adds to it.")
        band_hz = np.linspace(low_hz, high_hz, 2 + int((high_hz - low_hz) * window_s))
        spectra = (_fourier(eeg.data[..., one], eeg.times_s[one], band_hz) for one in windows)
        each = [np.sqrt((np.abs(one) ** 2).mean(axis=-1)) for one in spectra]
    values = np.stack([one.reshape(len(one), -1) for one in each], axis=1, dtype=np.float32)
    for rows in eeg.trials.groupby("session").indices.values():
        values[rows] -= values[rows].mean(axis=0)
    return times_s, values


def _binned(data: Floats, bins: int) -> Floats:
    parts = np.array_split(data, min(bins, data.shape[-1]), axis=-1)
    return np.stack([part.mean(axis=-1) for part in parts], axis=-1)


def _fourier(data: Floats, times_s: Floats, frequencies_hz: Floats) -> Complexes:
    """Hann-tapered coefficients of (..., times), with phases that count from time zero."""
    taper = np.hanning(len(times_s) + 2)[1:-1, None]
    waves = taper * np.exp(-2j * np.pi * np.outer(times_s, frequencies_hz))
    waves -= taper * waves.sum(axis=0) / taper.sum()  # so that an offset adds nothing
    return np.asarray(data @ waves.astype(np.complex64).view(np.float32)).view(np.complex64)


def _at_tags(
    participant: GeneralParticipant, windows: list[slice], with_phase: bool
) -> Iterator[Floats]:
    """Each window's response at every stimulus's frequency, whichever of them is the target."""
    eeg, count = aligned_eeg(participant), participant.settings.models.flicker_harmonics
    shown = [participant.shown[index].tags for index in eeg.trials.index]
    tags = np.array([[(tag.hz, tag.phase_rad * with_phase) for tag in one] for one in shown])
    tags = np.hstack([np.unique(tags, axis=1) * multiple for multiple in range(1, count + 1)])
    fastest_hz = tags[..., 0].max(axis=0)
    hz, phases_rad = tags[:, (fastest_hz > 0) & (fastest_hz <= _highest_hz(participant))].T
    if not hz.size:
        raise Unavailable("No stimulus flickers at a frequency that the preprocessed EEG holds.")
    turns = np.exp(-1j * (phases_rad + 2 * np.pi * hz * eeg.zeros_s)).T.astype(np.complex64)
    sets_hz, set_of = np.unique(hz.T, axis=0, return_inverse=True)
    for window in windows:
        found = np.empty((*eeg.data.shape[:2], len(hz)), np.complex64)
        for index, own_hz in enumerate(sets_hz):
            own = set_of == index
            found[own] = _fourier(eeg.data[own, :, window], eeg.times_s[window], own_hz)
        yield (found * turns[:, None]).view(np.float32) if with_phase else np.abs(found)


def _highest_hz(participant: GeneralParticipant) -> float:
    filters = participant.settings.preprocessing
    rates_hz = (one.layout.sampling_hz for one in participant.sessions if one.eeg_spec)
    return min(filters.low_pass_hz or np.inf, 0.45 * min(filters.sampling_hz, *rates_hz))


def signal_title(name: str) -> str:
    """A signal in the report's words."""
    titles = {FLICKER_PHASE: "flicker amplitude and phase", VOLTAGE: "voltage"}
    return titles.get(name, f"{name} power")


def keep_inputs(result: StepResult, participant: GeneralParticipant) -> None:
    """Keep what `describe_inputs` says, and note the trials that were too short."""
    eeg = aligned_eeg(participant.whole)
    in_blocks = eeg.trials["block"].nunique() > 1
    result.keep(zero=eeg.zero, channels=eeg.channels, folds=eeg.trials["fold"].nunique())
    result.keep(folds_of="whole blocks" if in_blocks else "consecutive trials")
    if short := len(participant.clean.trials.index.difference(eeg.trials.index)):
        result.notes.append(f"Clean trials that were too short for the others' times: {short}.")


def describe_inputs(group: Group[Any]) -> str:
    """A sentence on the channels and the folds."""
    return (
        f"The models read clean trials at {listed(list(group.texts('channels')), 12)}, in "
        f"{range_text(group.stack('folds'))} folds of {' or '.join(group.texts('folds_of'))}."
    )
