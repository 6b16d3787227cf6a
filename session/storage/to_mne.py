"""A session's EEG as MNE's `Raw` and `Epochs`."""

from collections.abc import Callable, Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd

from sidelong.session.arrays import Floats
from sidelong.session.errors import InputError
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.folder import SessionInfo
from sidelong.session.storage.trials import condition_names, shortest_s, trial_types

GAP = "BAD_ACQ_SKIP"
"""MNE's name for samples that were never taken. Its filters and epochs leave them out."""

SIMULATED = "Simulated by Sidelong"
"""The `description` of a simulated session's `Info`."""

_MNE_TYPES = {"eeg": "eeg", "eog": "eog", "aux": "misc", "trigger": "stim"}
_BLOCK_SAMPLES = 2**16


class MneConverter:
    """Makes MNE's objects of a session. The arguments are the `Session`'s members of those names.

    `mne_info` has the channels, their template positions, the bad channels and the date. Sample
    counters are left out.
    """

    def __init__(
        self,
        info: SessionInfo,
        layout: EegChannels,
        bad_channels: Sequence[str],
        n_samples: int,
        gaps: Sequence[tuple[float, float]],
        eeg: Callable[[Sequence[str], int, int], Floats],
    ) -> None:
        self._design, self._n_samples, self._gaps, self._eeg = info.design, n_samples, gaps, eeg
        self._rate = rate = layout.sampling_hz
        self.gap_samples = [(round(at * rate), round((at + length) * rate)) for at, length in gaps]
        """The first sample of each gap, and the first one after it."""
        self._labels = layout.named("eeg", "eog", "aux", "trigger")
        types = [_MNE_TYPES[layout.kinds[column]] for column in layout.columns(self._labels)]
        self._is_trigger = np.array(types) == "stim"
        self._to_volts = np.where(np.isin(types, ("eeg", "eog")), 1e-6, 1.0)[:, None]
        self.mne_info = mne.create_info(self._labels, rate, types)
        self.mne_info.set_montage("colin27_1005", on_missing="ignore", verbose="error")
        self.mne_info["bads"] = [label for label in bad_channels if label in self._labels]
        self.mne_info["line_freq"] = info.mains_hz
        self.mne_info["description"] = SIMULATED if info.simulated else None
        self.mne_info.set_meas_date(info.recorded_on)

    def interpolated(self, start: int, stop: int) -> Floats:
        """Return (channels, times) in µV, with a straight line in each gap: tools fail on NaN."""
        data, triggers = self._eeg(self._labels, start, stop), self._is_trigger
        for first, last in self.gap_samples:
            if first < stop and last > start:
                before, after = (self._eeg(self._labels, at, at + 1) for at in (first - 1, last))
                missing = np.arange(max(first, start), min(last, stop))
                line = before + (after - before) * (missing - first + 1) / (last - first + 1)
                data[:, missing - start] = np.where(triggers[:, None], 0, line)
        data[triggers] = np.maximum(data[triggers], 0)  # the actiCHamp's -1 means unchanged
        return data

    def raw(self, trials: pd.DataFrame, markers: Sequence[tuple[float, str]]) -> Any:
        """Return the whole recording, with the trials, gaps and `markers` as annotations."""
        data = np.empty((len(self._labels), self._n_samples))
        for start in range(0, self._n_samples, _BLOCK_SAMPLES):
            stop = min(start + _BLOCK_SAMPLES, self._n_samples)
            data[:, start:stop] = self.interpolated(start, stop) * self._to_volts
        times = trials.reindex(columns=["onset", "duration"]).astype(float)
        kinds = trial_types(self._design, trials)
        events = list(zip(times["onset"], times["duration"].fillna(0), kinds, strict=True))
        events += [(at, length, GAP) for at, length in self._gaps]
        events += [(at, 0.0, name) for at, name in markers]
        events = [event for event in events if 0 <= event[0] < self._n_samples / self._rate]
        raw = mne.io.RawArray(data, self.mne_info, verbose="error")
        if events:
            raw.set_annotations(mne.Annotations(*zip(*events, strict=True)), emit_warning=False)
        return raw

    def epochs(self, rows: pd.DataFrame, tmin: float | None, tmax: float | None) -> Any:
        """Return an epoch for each of the rows that was recorded whole. See `Session.epochs`."""
        rate = self._rate
        first = round((tmin or 0.0) * rate)
        stop = (
            round(shortest_s(self._design, rows) * rate) if tmax is None else round(tmax * rate) + 1
        )
        if stop <= first:
            raise InputError(f"An epoch cannot run from {first / rate:g} s to {stop / rate:g} s.")
        starts = np.rint(rows["onset"].to_numpy(float) * rate)
        whole = (starts + first >= 0) & (starts + stop <= self._n_samples)
        for gap_start, gap_stop in self.gap_samples:
            whole &= (starts + stop <= gap_start) | (starts + first >= gap_stop)
        if not whole.any():
            raise InputError(
                f"No trial was recorded whole from {first / rate:g} s to {stop / rate:g} s. Give a "
                "shorter tmin and tmax."
            )
        rows, samples = rows[whole].reset_index(drop=True), starts[whole].astype(int)
        data = np.empty((len(rows), len(self._labels), stop - first))
        for index, at in enumerate(samples):
            data[index] = self.interpolated(at + first, at + stop) * self._to_volts
        names = condition_names(self._design, rows)
        codes = {name: code for code, name in enumerate(sorted(set(names)), 1)}
        return mne.EpochsArray(
            data,
            self.mne_info,
            np.column_stack([samples, np.zeros_like(samples), [codes[name] for name in names]]),
            first / rate,
            codes,
            metadata=rows,
            selection=np.flatnonzero(whole),
            drop_log=tuple(() if kept else (GAP,) for kept in whole),
            verbose="error",
        )
