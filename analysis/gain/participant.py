"""One participant of `gain`: clean epochs, their gaze, and the model's responses."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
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
from sidelong.analysis.gain.conditions import (
    ConditionIndex,
    labelled_rows,
    row_contrasts,
    row_trials,
)
from sidelong.analysis.gain.encoding import channel_responses
from sidelong.analysis.gain.gaze import largest_steps_deg
from sidelong.analysis.gain.partitions import Partitions
from sidelong.analysis.gain.settings import PAPER_ELECTRODES, GainSettings
from sidelong.analysis.pipeline.eeg.trial_eeg import OVER_LIMIT, TrialEeg
from sidelong.analysis.pipeline.participant import Participant, shared
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.analysis.report.section import span_ms
from sidelong.session.arrays import Array, Bools, Floats

_BATCH_EPOCHS = 256
_SAME_MONTAGE = 0.8
"""The share of the paper's electrodes that a recording needs for them to be the ones read."""
_OFTEN_OVER = f"often {OVER_LIMIT}"
_GAZE_STEP_S = 0.05
_EARLIEST_CUE_S = -1.1
"""For tables without `cue_time`: a 300 ms cue and the longest gap, from the first bullseye."""


class GainParticipant(Participant[GainSettings]):
    """A participant in `gain`. Each row of the trial table, and each epoch, is one bullseye."""

    @shared
    def shown(self) -> pd.DataFrame:
        """The rows that say what was shown."""
        table = labelled_rows(self.trials_with("position"))
        if table.empty:
            raise Unavailable("The column attend must say stimulus or fixation.")
        levels = [set(row_contrasts(rows)) for _, rows in table.groupby("session")]
        if any(not first & second for first, second in combinations(levels, 2)):
            raise Unavailable(
                "These sessions have different contrasts, so they are different experiments. "
                "Analyse them separately."
            )
        return table

    @property
    def _several_contrasts(self) -> bool:
        """Whether this is Experiment 2. One level of a split is analysed as all trials are."""
        return len(set(row_contrasts(self.whole.shown))) > 1

    @shared
    def main_signal(self) -> SignalKind:
        """Whether the main analysis uses the unfiltered signal or the high-passed one."""
        choice, several = self.settings.signal.high_pass, self._several_contrasts
        return "high_pass" if choice == "always" or (choice == "auto" and several) else "unfiltered"

    @shared
    def reducer(self) -> EpochReducer:
        """What reduces epochs to the modelled samples, and knows those samples' times."""
        if self.whole is not self:
            return self.whole.reducer
        kinds = dict.fromkeys((self.main_signal, "high_pass", "alpha"))
        return EpochReducer(self.settings.signal, self.settings.preprocessing.sampling_hz, kinds)

    @shared
    def _electrodes(self) -> tuple[str, ...] | None:
        """The electrodes that the model reads, or None for all of the recording's."""
        if (asked := self.settings.signal.electrodes) != PAPER_ELECTRODES:
            return asked or None
        found = (set(asked) & set(one.layout.labels) for one in self.sessions if one.eeg_spec)
        if min(map(len, found), default=0) < _SAME_MONTAGE * len(asked):
            return None
        left_out = self.settings.signal.left_out_with_contrasts if self._several_contrasts else ()
        return tuple(label for label in asked if label not in left_out)

    @property
    def left_out_electrodes(self) -> list[str]:
        """The recorded electrodes that Experiment 2's rule keeps from the model."""
        if self._electrodes is None or self.settings.signal.electrodes != PAPER_ELECTRODES:
            return []
        recorded = {label for one in self.sessions if one.eeg_spec for label in one.layout.labels}
        return [name for name in PAPER_ELECTRODES if name in recorded - set(self._electrodes)]

    @shared
    def _batches(self) -> list[ReducedBatch]:
        """The reduced epochs. A batch without usable EEG is skipped, so that it costs no others."""
        signal, reducer, batches = self.settings.signal, self.reducer, []
        no_limit = self.settings.preprocessing.model_copy(update={"peak_to_peak_uv": 0})
        cut = partial(self.trial_eeg, signal.epoch_s, clean_s=signal.interest_s)
        reason = "No bullseye has a whole recording around it."
        for _, table in self.shown.groupby("session"):
            for rows in np.array_split(table.index, -(-len(table) // _BATCH_EPOCHS)):
                part = table.loc[rows]
                try:
                    epochs = cut(channels=self._electrodes, preprocessing=no_limit, trials=part)
                except Unavailable as error:
                    reason = str(error)
                    continue
                batches += [reducer(epochs)] if len(epochs) else []
        if not batches:
            raise Unavailable(reason)
        return batches

    @shared
    def clean(self) -> TrialEeg:
        """The epochs and electrodes that are left after rejection. `signals` has their samples."""
        unread = dict.fromkeys(self.trials.index, "without a whole recording")
        unlabelled = self.trials.index.difference(self.shown.index)
        unread |= dict.fromkeys(unlabelled, "with an empty cell")
        read = pd.concat([batch.spans.trials for batch in self._batches]).index
        lost = {row: why for row, why in unread.items() if row not in read}
        epochs, eog_uv = join_spans(self._batches, lost)
        labels = [label for label in epochs.channels if label not in epochs.reference.split()]
        moved = self._eyes_moved(epochs.trials, eog_uv)
        epochs = epochs.pick(labels).reject(moved, "with a blink or eye movement")
        epochs = epochs.reject(self._has_saccade(epochs.trials), "with a small saccade")
        if not (limit_uv := self.settings.preprocessing.peak_to_peak_uv) or not len(epochs):
            return epochs
        noisy = (epochs.data[..., 0] > limit_uv).mean(axis=0) > self.settings.rejection.noisy_share
        if noisy.mean() < 0.5:  # if most are, the limit is at fault, and the losses will say so
            bad = dict.fromkeys(np.array(labels)[noisy].tolist(), _OFTEN_OVER)
            epochs = epochs.pick([label for label in labels if label not in bad])
            epochs = replace(epochs, bad_channels={**epochs.bad_channels, **bad})
        return epochs.reject(epochs.data[..., 0] > limit_uv, OVER_LIMIT)

    @shared
    def _fixation(self) -> pd.DataFrame:
        """Where the eye rested before each row's cue; NaN where that is not known."""
        table = self.shown
        first = table["onset"].groupby(row_trials(table)).transform("min") - table["onset"]
        cue = first + _EARLIEST_CUE_S
        table = table.assign(cue=table["cue_time"].fillna(cue) if "cue_time" in table else cue)
        gaze = self.gaze(table, (-self.settings.rejection.drift_s, 0), "cue")
        return pd.DataFrame(gaze, table.index)

    def gaze_shift(self, table: pd.DataFrame, window_s: tuple[float, float]) -> Floats:
        """Mean gaze in a window, relative to gaze before the cue, or else to its usual place."""
        gaze, origin = pd.DataFrame(self.gaze(table, window_s), table.index), self._fixation
        usual = origin if origin.notna().any(axis=None) else gaze
        origin = origin.loc[table.index].fillna(usual.dropna().median())
        return np.asarray(gaze - origin)

    @property
    def _judged_by_gaze(self) -> bool:
        return bool(self.settings.rejection.gaze_deg and self.has_gaze)

    def _has_saccade(self, table: pd.DataFrame) -> Bools:
        limits, window_s = self.settings.rejection, self.settings.signal.interest_s
        if not (limits.saccade_deg and self._judged_by_gaze):
            return np.zeros(len(table), bool)
        return largest_steps_deg(self._gaze, table, window_s, limits.saccade_s) > limits.saccade_deg

    def _eyes_moved(self, table: pd.DataFrame, eog_uv: pd.Series) -> Bools:
        """Whether gaze strayed or was lost. Epochs that were not tracked are judged by the EOG."""
        limits, (start_s, stop_s) = self.settings.rejection, self.settings.signal.interest_s
        by_eog = eog_uv[table.index].to_numpy() > (limits.eog_uv or np.inf)
        if not self._judged_by_gaze:
            return np.asarray(by_eog)
        starts_s = np.arange(start_s, stop_s - _GAZE_STEP_S / 2, _GAZE_STEP_S)
        shifts = [self.gaze_shift(table, (t, t + _GAZE_STEP_S)) for t in starts_s]
        distance = np.linalg.norm(shifts, axis=-1)
        before = self._fixation.loc[table.index].notna().all(axis=1).to_numpy()
        tracked = np.isfinite(distance).any(axis=0) | before
        strayed = ~(distance <= limits.gaze_deg).all(axis=0)
        return np.asarray(np.where(tracked, strayed, by_eog))

    @shared
    def conditions(self) -> ConditionIndex:
        """The conditions of the clean epochs."""
        clean = self.clean.require(self.settings.min_trials, "epochs")
        places = None if self.whole is self else self.whole.conditions.positions_deg
        return ConditionIndex.of(self.shown, clean.trials, places)

    @shared
    def bullseye_gaze(self) -> Floats:
        """Mean gaze while each clean epoch's bullseye showed, as (epochs, 2)."""
        shown_s = self.sessions[-1].info.protocol.get("design", {}).get("bullseye_s", 0.1)
        return self.gaze_shift(self.clean.trials, (0, shown_s))

    @shared
    def residual_gaze(self) -> Floats:
        """Mean gaze while the bullseye showed: (attention conditions, positions, 2)."""
        factors, shift = self.conditions, self.bullseye_gaze
        means = pd.DataFrame(shift).groupby([factors.attend, factors.position]).mean().dropna()
        if len(means) < len(factors.attends) * len(factors.positions_deg):
            raise Unavailable("Gaze was not recorded at every position in each condition.")
        return np.asarray(means.to_numpy().reshape(len(factors.attends), -1, 2))

    @shared
    def gaze_bias_deg(self) -> Floats:
        """For each attention condition, the largest distance between two positions' mean gaze."""
        return np.array([pdist(places).max() for places in self.residual_gaze])

    def cleaning_methods(self) -> str:
        """Name only the rules that this participant's recordings allowed to be applied."""
        has_eog = any(batch.eog_uv.any() for batch in self._batches)
        rules = _rejection_text(self.settings, self._judged_by_gaze, has_eog)
        if _OFTEN_OVER in self.clean.bad_channels.values():
            share = self.settings.rejection.noisy_share
            rules += f" Electrodes {OVER_LIMIT} in more than {share:.0%} of epochs were left out."
        return f"{rules} {super().cleaning_methods()}".strip()

    def exclusion_reasons(self) -> Iterator[str]:
        """The paper excluded those with too few clean epochs, or with biased or missing gaze."""
        limits, factors = self.settings.rejection, self.conditions
        count = len(factors.attends) * len(factors.contrasts)
        fewest = np.bincount(factors.condition, minlength=count)[:count].min()
        least = limits.least_test_epochs if len(factors.contrasts) > 1 else limits.least_epochs
        if fewest < least:
            yield f"has {fewest} clean epochs in a condition (the paper's all had {least} or more)"
        if 0 < (training := factors.training.sum()) < (least := limits.least_training_epochs):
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
    def signals(self) -> dict[SignalKind, Array]:
        """Each analytic signal, or for alpha its power, as (clean epochs, electrodes, times)."""
        kinds = list(self._batches[0].signals)
        return {kind: gather_signal(self._batches, kind, self.clean) for kind in kinds}

    @shared
    def partitions(self) -> Partitions:
        """The partitions of the clean epochs, which all kinds of signal share."""
        return self.conditions.partitions(self.settings.model, self.rng("partitions"))

    def fit_responses(self, signal: Array, partitions: Partitions) -> Floats:
        """Fit the model, and return its responses as (conditions, times, positions, channels)."""
        if (found := signal.shape[1]) < (needed := len(self.conditions.positions_deg)):
            raise Unavailable(
                f"A model of {needed} channels needs at least {needed} electrodes, and the "
                f"recording has {found} in good order: {', '.join(self.clean.channels)}."
            )
        return channel_responses(signal, partitions, self.settings.model.basis_power)

    def responses(self, kind: SignalKind) -> Floats:
        """One signal's responses: (attention conditions, contrasts, times, positions, channels).

        One level of a split gets the models of all trials, and its own part of their test sets.
        """
        whole, own = self.whole, self.conditions
        every, partitions = whole.conditions, whole.partitions
        if whole is not self:
            scored = whole.clean.trials.index.isin(self.clean.trials.index)
            partitions = replace(partitions, scored=scored)
        responses = whole.fit_responses(whole.signals[kind], partitions)
        cells = np.ix_(np.isin(every.attends, own.attends), np.isin(every.contrasts, own.contrasts))
        responses = responses.reshape(*every.shape, *responses.shape[1:])[cells]
        if np.isnan(responses).all(axis=(2, 3, 4)).any():
            raise Unavailable("This level has too few epochs of one of its conditions.")
        return np.asarray(responses)

    @shared
    def main_responses(self) -> Floats:
        """The `responses` of the main analysis."""
        return self.responses(self.main_signal)


def _rejection_text(settings: GainSettings, by_gaze: bool, has_eog: bool) -> str:
    limits, rules = settings.rejection, []
    if by_gaze:
        rules.append(f"gaze was lost or over {limits.gaze_deg:g}° from its place before the cue")
    if by_gaze and limits.saccade_deg:
        rules.append(f"it moved over {limits.saccade_deg:g}° in {limits.saccade_s * 1000:g} ms")
    if has_eog and limits.eog_uv:
        rules.append(f"{'(without gaze) ' * by_gaze}the EOG spanned over {limits.eog_uv:g} µV")
    text = f"Each bullseye's epoch was judged from {span_ms(settings.signal.interest_s)}"
    if rules:
        return f"{text}, and was rejected if {', or if '.join(rules)}."
    return f"{text}." if settings.preprocessing.peak_to_peak_uv else ""
