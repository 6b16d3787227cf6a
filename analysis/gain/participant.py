"""One participant of `gain`: clean epochs, their gaze, and the model's responses."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from sidelong.analysis.gain.batches import (
    EpochReducer,
    ReducedBatch,
    SignalKind,
    gather_signal,
    join_spans,
)
from sidelong.analysis.gain.conditions import ConditionIndex, contrasts_of, labelled, trials_of
from sidelong.analysis.gain.encoding import channel_responses
from sidelong.analysis.gain.partitions import Partitions
from sidelong.analysis.gain.settings import PAPER_ELECTRODES, GainSettings
from sidelong.analysis.pipeline.epochs import OVER_LIMIT, TrialEeg
from sidelong.analysis.pipeline.participant import Participant, shared
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.session.arrays import Array, Bools, Floats

_BATCH_EPOCHS = 256
_SAME_MONTAGE = 0.8
"""The share of the paper's electrodes that a recording needs for them to be the ones read."""
_GAZE_STEP_S = 0.05
_EARLIEST_CUE_S = -1.1
"""From the first bullseye, for tables without `cue_time`: a 300 ms cue and the longest gap."""


class GainParticipant(Participant[GainSettings]):
    """What the steps of `gain` share."""

    @shared
    def shown(self) -> pd.DataFrame:
        """The rows that say what was shown."""
        table = labelled(self.need("position"))
        if table.empty:
            raise Unavailable("The column attend must say stimulus or fixation.")
        levels = [set(contrasts_of(rows)) for _, rows in table.groupby("session")]
        if any(not first & second for first, second in combinations(levels, 2)):
            raise Unavailable(
                "These sessions have different contrasts, so they are different experiments. "
                "Analyse them apart."
            )
        return table

    @shared
    def main(self) -> SignalKind:
        """The signal of the main analysis."""
        choice, several = self.settings.signal.high_pass, len(set(contrasts_of(self.shown))) > 1
        return "high_pass" if choice == "always" or (choice == "auto" and several) else "unfiltered"

    @shared
    def reducer(self) -> EpochReducer:
        """The modelled times, and the way to them."""
        kinds = dict.fromkeys((self.main, "high_pass", "alpha"))
        return EpochReducer(self.settings.signal, self.settings.preprocessing.sampling_hz, kinds)

    @shared
    def _electrodes(self) -> tuple[str, ...] | None:
        """None for all of the recording's."""
        asked = self.settings.signal.electrodes
        found = (set(asked) & set(one.layout.labels) for one in self.sessions if one.eeg_spec)
        other_montage = min(map(len, found), default=0) < _SAME_MONTAGE * len(asked)
        return None if not asked or (asked == PAPER_ELECTRODES and other_montage) else asked

    @shared
    def _batches(self) -> list[ReducedBatch]:
        """Those that hold anything: one dead stretch must not cost the rest."""
        signal, reducer, batches = self.settings.signal, self.reducer, []
        unlimited = self.settings.preprocessing.model_copy(update={"peak_to_peak_uv": 0})
        reason = "No bullseye has a whole recording around it."
        for _, table in self.shown.groupby("session"):
            for rows in np.array_split(table.index, -(-len(table) // _BATCH_EPOCHS)):
                part = copy(self)
                part.trials = table.loc[rows]
                try:
                    epochs = part.epochs(
                        signal.epoch_s,
                        clean_s=signal.interest_s,
                        channels=self._electrodes,
                        preprocessing=unlimited,
                    )
                except Unavailable as error:
                    reason = str(error)
                    continue
                batches += [reducer(epochs)] if len(epochs) else []
        if not batches:
            raise Unavailable(reason)
        return batches

    @shared
    def clean(self) -> TrialEeg:
        """The rows and electrodes that are left. Their samples are in `signal`."""
        unread = dict.fromkeys(self.trials.index, "without a whole recording")
        unread |= dict.fromkeys(
            self.trials.index.difference(self.shown.index), "with an empty cell"
        )
        read = pd.concat([batch.spans.trials for batch in self._batches]).index
        epochs, eog_uv = join_spans(
            self._batches, {n: why for n, why in unread.items() if n not in read}
        )
        labels = [label for label in epochs.channels if label not in epochs.reference.split()]
        epochs = epochs.pick(labels)
        epochs = epochs.reject(
            self._eyes_moved(epochs.trials, eog_uv), "with a blink or eye movement"
        )
        if not (limit_uv := self.settings.preprocessing.peak_to_peak_uv) or not len(epochs):
            return epochs
        noisy = (epochs.data[..., 0] > limit_uv).mean(axis=0) > self.settings.rejection.noisy_share
        if noisy.mean() < 0.5:  # if most are, the limit is at fault, and the losses will say so
            bad = dict.fromkeys(np.array(labels)[noisy].tolist(), f"often {OVER_LIMIT}")
            epochs = epochs.pick([label for label in labels if label not in bad])
            epochs = replace(epochs, bad_channels={**epochs.bad_channels, **bad})
        return epochs.reject(epochs.data[..., 0] > limit_uv, OVER_LIMIT)

    @shared
    def _fixation(self) -> pd.DataFrame:
        """Where the eye rested before each row's cue; NaN where that is not known."""
        table = self.shown
        first = table["onset"].groupby(trials_of(table)).transform("min") - table["onset"]
        cue = first + _EARLIEST_CUE_S
        table = table.assign(cue=table["cue_time"].fillna(cue) if "cue_time" in table else cue)
        return pd.DataFrame(
            self.gaze(table, (-self.settings.rejection.drift_s, 0), "cue"), table.index
        )

    def gaze_shift(self, table: pd.DataFrame, window_s: tuple[float, float]) -> Floats:
        """Mean gaze in a window, from where it was before the cue, or else usually is."""
        gaze, origin = pd.DataFrame(self.gaze(table, window_s), table.index), self._fixation
        usual = origin if origin.notna().any(axis=None) else gaze
        origin = origin.loc[table.index].fillna(usual.dropna().median())
        return np.asarray(gaze - origin)

    def _eyes_moved(self, table: pd.DataFrame, eog_uv: pd.Series) -> Bools:
        limits, (start_s, stop_s) = self.settings.rejection, self.settings.signal.interest_s
        by_eog = eog_uv[table.index].to_numpy() > (limits.eog_uv or np.inf)
        starts_s = np.arange(start_s, stop_s - _GAZE_STEP_S / 2, _GAZE_STEP_S)
        with suppress(Unavailable):
            if limits.gaze_deg:
                shifts = [self.gaze_shift(table, (t, t + _GAZE_STEP_S)) for t in starts_s]
                distance = np.linalg.norm(shifts, axis=-1)
                before = self._fixation.loc[table.index].notna().all(axis=1).to_numpy()
                tracked = np.isfinite(distance).any(axis=0) | before
                strayed = ~(distance <= limits.gaze_deg).all(axis=0)
                return np.asarray(np.where(tracked, strayed, by_eog))
        return np.asarray(by_eog)

    @shared
    def conditions(self) -> ConditionIndex:
        """The design of the clean epochs."""
        return ConditionIndex.of(
            self.shown, self.clean.require(self.settings.min_trials, "epochs").trials
        )

    @shared
    def residual_gaze(self) -> Floats:
        """Mean gaze while the bullseye showed: (attention conditions, positions, 2)."""
        design = self.conditions
        shown_s = self.sessions[-1].info.protocol.get("design", {}).get("bullseye_s", 0.1)
        shift = self.gaze_shift(self.clean.trials, (0, shown_s))
        means = pd.DataFrame(shift).groupby([design.attend, design.position]).mean().dropna()
        if len(means) < len(design.attends) * len(design.positions_deg):
            raise Unavailable("Gaze was not recorded at every position in each condition.")
        return np.asarray(means.to_numpy().reshape(len(design.attends), -1, 2))

    @shared
    def gaze_bias_deg(self) -> Floats:
        """For each attention condition, the largest distance between two positions' mean gaze."""
        return np.array([pdist(places).max() for places in self.residual_gaze])

    def flags(self) -> list[str]:
        return list(self._broken_rules())

    def _broken_rules(self) -> Iterator[str]:
        limits, design = self.settings.rejection, self.conditions
        count = len(design.attends) * len(design.contrasts)
        fewest = np.bincount(design.condition, minlength=count)[:count].min()
        least = limits.least_test_epochs if len(design.contrasts) > 1 else limits.least_epochs
        if fewest < least:
            yield f"has {fewest} clean epochs in a condition (the paper's all had {least} or more)"
        if 0 < (training := design.training.sum()) < (least := limits.least_training_epochs):
            yield f"has {training} clean training epochs (the paper's all had {least} or more)"
        try:
            if (bias := self.gaze_bias_deg.max()) >= limits.gaze_bias_deg:
                yield (
                    f"has gaze that varies with position by {bias:.2f}° (the limit is "
                    f"{limits.gaze_bias_deg:g}°)"
                )
        except Unavailable:
            yield "has no gaze to check (the paper excluded participants without eye tracking)"

    @shared
    def _signals(self) -> dict[SignalKind, Array]:
        return {
            kind: gather_signal(self._batches, kind, self.clean)
            for kind in [*self._batches[0].signals]
        }

    def signal(self, kind: SignalKind) -> Array:
        """The clean epochs, (epochs, electrodes, times): analytic, or for alpha its power."""
        return self._signals[kind]

    @shared
    def partitions(self) -> Partitions:
        """The same for evoked and alpha power, with and without the high-pass."""
        return self.conditions.partitions(self.settings.model, self.rng("partitions"))

    def modelled(self, signal: Array, partitions: Partitions) -> Floats:
        """Channel responses, (conditions, times, positions, channels)."""
        if (found := signal.shape[1]) < (needed := len(self.conditions.positions_deg)):
            raise Unavailable(
                f"A model of {needed} channels needs at least {needed} electrodes, and the "
                f"recording has {found} in good order: {', '.join(self.clean.channels)}."
            )
        return channel_responses(signal, partitions, self.settings.model.basis_power)

    def responses(self, kind: SignalKind) -> Floats:
        """The same, as (attention conditions, contrasts, times, positions, channels)."""
        partitions = self.partitions
        responses = self.modelled(self.signal(kind), partitions)
        return responses.reshape(*self.conditions.shape, *responses.shape[1:])

    @shared
    def main_responses(self) -> Floats:
        """Those of the main analysis."""
        return self.responses(self.main)
