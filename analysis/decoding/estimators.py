"""scikit-learn estimators for the three papers' questions, on arrays (trials, channels, times).

For any other design, or for MNE's `Epochs`, use `sidelong.AttentionDecoder`. The data may have any
unit. Time 0 is the stimulus's onset.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin, RegressorMixin

from sidelong.analysis.decoding.attention_decoder import EpochEstimator, normalised
from sidelong.analysis.decoding.epoch_input import from_array
from sidelong.analysis.decoding.sessions import as_settings
from sidelong.session.angles import wrap
from sidelong.session.arrays import Array, Floats
from sidelong.session.design import Design, Row
from sidelong.session.errors import InputError
from sidelong.session.presets import SIDES, design_of_frequencies, frequency_name, preset

__all__ = ["FrequencyDecoder", "OrientationDecoder", "PositionDecoder", "SideDecoder"]


@dataclass(eq=False, repr=False)
class _ArrayEstimator(EpochEstimator):
    sampling_hz: float
    method: str = "posterior"
    tmin_s: float = 0.0

    def _fit(self, X: ArrayLike, design: Design, rows: Sequence[Row]) -> None:
        """Train, with the labels as rows of the design's trial table."""
        epochs = from_array(X, self.sampling_hz, self.tmin_s)
        if len(rows) != len(epochs):
            raise InputError(f"X has {len(epochs)} trials, but y has {len(rows)} labels.")
        epochs = [replace(epoch, row=row) for epoch, row in zip(epochs, rows, strict=True)]
        self._train(epochs, design, as_settings({"name": self.method}))


class _ArrayClassifier(ClassifierMixin, _ArrayEstimator):  # type: ignore[misc]
    classes_: Array
    _stimuli: Sequence[str]
    """The stimulus that each class stands for."""

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Give the probabilities at each epoch's end: (trials, classes), ordered as `classes_`."""
        readouts = self._decode(self._from_array(X))
        return np.array([self._probabilities(one, self._stimuli)[-1] for one in readouts])

    def predict(self, X: ArrayLike) -> Array:
        """Give the most probable class of each epoch: (trials,)."""
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: Floats | None = None) -> float:
        """Give the accuracy. Unlike scikit-learn's own, it takes classes such as 8.57."""
        return float(np.average(self.predict(X) == np.asarray(y), weights=sample_weight))


@dataclass(eq=False, repr=False)
class FrequencyDecoder(_ArrayClassifier):
    """Classify which flicker frequency is attended.

    Parameters
    ----------
    sampling_hz : float
    method : {"posterior", "paper"}
    tmin_s : float
        The time of each epoch's first sample, in seconds from the onset.
    frequencies_hz : mapping, optional
        Each class's frequency. Without it, the classes are frequencies in Hz.
    """

    frequencies_hz: Mapping[Any, float] | None = None

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Train on epochs (trials, channels, times) and their classes (trials,)."""
        classes, indices = np.unique(np.asarray(y), return_inverse=True)
        try:
            hz = np.array([(self.frequencies_hz or {}).get(key, key) for key in classes], float)
        except ValueError:
            hz = np.zeros(1)
        if not (hz > 0).all() or len(np.unique(hz)) < len(hz):
            raise InputError("Each class needs a frequency of its own. Give frequencies_hz.")
        self._fit(X, design_of_frequencies(hz), [{"attended_hz": rate} for rate in hz[indices]])
        self.classes_, self._stimuli = classes, list(map(frequency_name, hz.tolist()))
        return self


@dataclass(eq=False, repr=False)
class _GratingsEstimator(_ArrayEstimator):
    hz: float = 40.0

    def _fit_gratings(self, X: ArrayLike, sides: ArrayLike, angles_deg: Floats | None) -> Array:
        """Train on the sides, and any (attended, ignored) orientations. Returns the two sides."""
        classes, indices = np.unique(np.asarray(sides), return_inverse=True)
        if len(classes) != 2:
            raise InputError(f"There must be two sides, but the labels name {len(classes)}.")
        pairs = np.full((len(indices), 2), np.nan) if angles_deg is None else angles_deg
        rows = [
            {"side": SIDES[n], f"ori_{SIDES[n]}": attended, f"ori_{SIDES[1 - n]}": ignored}
            for n, (attended, ignored) in zip(indices, pairs, strict=True)
        ]
        self._fit(X, preset("shift", {"reversal_hz": self.hz, "duration_s": None}), rows)
        return classes


class SideDecoder(_ArrayClassifier, _GratingsEstimator):
    """Classify which of two stimuli is attended, when both flicker at the same frequency.

    Parameters
    ----------
    sampling_hz : float
    method : {"posterior", "paper"}
    tmin_s : float
        The time of each epoch's first sample, in seconds from the onset.
    hz : float
        The frequency of both stimuli.
    """

    _stimuli = SIDES

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Train on epochs (trials, channels, times) and their sides (trials,): any two values."""
        self.classes_ = self._fit_gratings(X, y, None)
        return self


class OrientationDecoder(RegressorMixin, _GratingsEstimator):  # type: ignore[misc]
    """Estimate the orientation of the attended one of two flickering gratings.

    Parameters
    ----------
    sampling_hz : float
    method : {"posterior", "paper"}
    tmin_s : float
        The time of each epoch's first sample, in seconds from the onset.
    hz : float
        The frequency of both gratings.
    """

    def fit(self, X: ArrayLike, y: ArrayLike, *, side: ArrayLike, ignored_deg: ArrayLike) -> Self:
        """Train on epochs (trials, channels, times) and their attended orientations in degrees.

        Only training needs each trial's attended `side` and the other grating's orientation.
        """
        self._fit_gratings(X, side, np.column_stack((y, ignored_deg)).astype(float))
        if not self.model_.decodes_orientation:
            del self.model_, self.design_, self.settings_, self.n_features_in_
            raise InputError("Orientation needs at least 12 trials, at three or more angles.")
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Give the orientation at each epoch's end: (trials,), in degrees from 0 to 180."""
        return np.array([one.angles["ori"].deg[-1] for one in self._decode(self._from_array(X))])

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: Floats | None = None) -> float:
        """Give 1 − (mean absolute error / 45°), so that 1 is perfect and 0 is chance."""
        errors = wrap(self.predict(X) - np.asarray(y, float), 180.0)
        return 1 - float(np.average(np.abs(errors), weights=sample_weight)) / 45


class PositionDecoder(_ArrayClassifier):
    """Classify a brief stimulus's position around fixation.

    Parameters
    ----------
    sampling_hz : float
    method : {"posterior", "paper"}
    tmin_s : float
        The time of each epoch's first sample. Epochs must cover −0.12 to 0.3 s from the onset.
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Train on epochs (trials, channels, times) and their polar angles (trials,) in degrees."""
        self._fit(X, preset("gain"), [{"position": angle} for angle in np.asarray(y)])
        self.classes_ = np.unique(np.asarray(y))
        return self

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Give the probabilities at each epoch's end: (trials, classes), ordered as `classes_`."""
        choices = np.array([one.choices[-1] for one in self._decode(self._from_array(X))])
        apart_deg = np.abs(wrap(self.classes_[:, None] - self.model_.positions_deg, 360.0))
        return normalised(choices[:, apart_deg.argmin(axis=1)])
