"""Which independent components are blinks and eye movements."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, stats

from sidelong.session.arrays import Bools, Floats

_BAND_HZ = (1.0, 10.0)
"""The band in which components are compared with the eyes, as in MNE's `find_bads_eog`."""
_NEAR_EYES = re.compile(r"(Fp|AFp?|N)(z|\d+h?)|F(5|6|7|8|9|10)h?|FT(9|10)")
_HORIZONTAL = re.compile(r"(?i)h.?eog|eog.?h|hor")
_ABOVE = (
    *(("Fp1", "Fp2"), ("AF7", "AF8"), ("AF3", "AF4")),
    *(("Fpz",), ("Fp1",), ("Fp2",), ("AFz",), ("F7", "F8")),
)
_BESIDE = (("F9", "F10"), ("F7", "F8"), ("AF7", "AF8"), ("FT9", "FT10"), ("Fp1", "Fp2"))
"""The channels that best show blinks, and those for horizontal movements, best first."""
_LEAST_PEAK = 0.8
"""A map peaks near the eyes if a weight there is at least this share of its largest."""
_LEAST_KURTOSIS = 0.5
"""Blinks and saccades are sudden, and the background EEG has an excess kurtosis near 0."""
_LEAST_BALANCE = 0.25
"""The eyes reach both channels of a pair: the weaker gets at least this share of the stronger."""


class EyeScores(NamedTuple):
    """How each component follows each signal of the eyes."""

    signals: tuple[str, ...]
    correlations: Floats
    """(signals, components): the size of Pearson's correlation."""
    plausible: Bools
    """(signals, components): whether the component also looks as if it came from the eyes."""

    def found(self, least: float) -> list[int]:
        """The plausible components that correlate at least so much with a signal."""
        return np.flatnonzero((self.plausible & (self.correlations >= least)).any(axis=0)).tolist()


def gaze_signals(gaze: pd.DataFrame, times_s: Floats) -> dict[str, Floats]:
    """Horizontal gaze at these times, bridged where the eye was lost. Empty without gaze."""
    seen = gaze.dropna(subset=["time", "x_deg"])
    return {"horizontal gaze": np.interp(times_s, seen["time"], seen["x_deg"])} if len(seen) else {}


def eye_scores(
    sources: Floats,
    maps: pd.DataFrame,
    eeg: Mapping[str, Floats],
    eog: Mapping[str, Floats],
    gaze: Mapping[str, Floats],
    sampling_hz: float,
) -> EyeScores:
    """Compare `sources`, (pieces, components, times), with signals of shape (pieces, times).

    `maps` is (channels, components). A map must peak near the eyes if any channel is there, since
    an EOG channel also shares the reference's noise. Frontal channels correlate with any source
    beneath them. So for those a component must also be sudden and reach both sides, and any EOG of
    that direction must follow it more than it does any other component.
    """
    near = [label for label in eeg if _NEAR_EYES.fullmatch(label)]
    far = [label for label in eeg if label not in near] or near
    maps = maps - maps.loc[far].median()  # the reference itself may be near the eyes
    components = _standardised(sources, sampling_hz)

    def score(values: Floats) -> Floats:
        return np.asarray(np.abs(components @ _standardised(values[:, None], sampling_hz)[0]))

    frontal = (maps.loc[near or far].abs().max() >= _LEAST_PEAK * maps.abs().max()).to_numpy()
    sudden = stats.kurtosis(np.hstack(list(sources)), axis=1) > _LEAST_KURTOSIS
    scores = {name: score(values) for name, values in {**eog, **gaze}.items()}
    plausible = dict.fromkeys(scores, frontal)
    for is_horizontal, sites in enumerate(_first(one, eeg) for one in (_ABOVE, _BESIDE)):
        if not sites:
            continue
        left, right, sign = sites[0], sites[-1], -1 if is_horizontal else 1
        common = 0 if is_horizontal else 2 * np.median([eeg[one] for one in far], axis=0)
        name = (" − " if is_horizontal else " + ").join(sites)
        scores[name] = score(eeg[left] + sign * eeg[right] - common)
        plausible[name] = frontal & sudden & _balanced(maps.loc[left], sign * maps.loc[right])
        covering = (one for one in eog if bool(_HORIZONTAL.search(one)) == is_horizontal)
        if best := [scores[one].argmax() for one in covering]:
            plausible[name] &= np.isin(range(len(components)), best)
    shape = len(scores), len(components)
    return EyeScores(
        tuple(scores),
        np.reshape([*scores.values()], shape),
        np.array([*plausible.values()], bool).reshape(shape),
    )


def _first(choices: tuple[tuple[str, ...], ...], eeg: Mapping[str, Floats]) -> tuple[str, ...]:
    return next((sites for sites in choices if set(sites) <= set(eeg)), ())


def _balanced(one: pd.Series, other: pd.Series) -> Bools:
    """Whether each component has weights of one sign and of like size at both channels."""
    return np.asarray(one * other > _LEAST_BALANCE * np.maximum(one**2, other**2))


def _standardised(pieces: Floats, sampling_hz: float) -> Floats:
    """(pieces, signals, times) in `_BAND_HZ`, as rows of length 1 whose products correlate them."""
    band = signal.butter(2, _BAND_HZ, "bandpass", fs=sampling_hz, output="sos")
    filtered = signal.sosfiltfilt(band, pieces, padtype="even", padlen=pieces.shape[-1] - 1)
    rows = np.hstack(list(filtered))
    rows -= rows.mean(axis=1, keepdims=True)
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30))
