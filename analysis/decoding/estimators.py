"""The decoders as scikit-learn estimators, for epochs of shape (trials, channels, times).

They train and read as the live decoder does, each epoch on its own. The data are used as given,
on any scale; time 0 is the stimulus's onset, and epochs begin at `tmin_s`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from sidelong.analysis.decoding.examples import Example, select
from sidelong.analysis.decoding.model import train
from sidelong.analysis.decoding.signal.grid import GRID_HZ, LEAD, STEP, Resampler
from sidelong.session.angles import wrap
from sidelong.session.arrays import Array, Floats
from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.config.settings import validate
from sidelong.session.design import Shown, Span, Tag
from sidelong.session.errors import InputError
from sidelong.session.presets import SIDES, as_design, frequency_name
from sidelong.session.storage.channels import EegLayout, Kind
from sidelong.session.storage.folder import Paradigm

__all__ = ["FrequencyDecoder", "OrientationDecoder", "PositionDecoder", "SideDecoder"]


class _Decoder(BaseEstimator):  # type: ignore[misc]
    _paradigm: ClassVar[Paradigm]

    def __init__(self, sampling_hz: float, method: str = "posterior", tmin_s: float = 0.0) -> None:
        self.sampling_hz, self.method, self.tmin_s = sampling_hz, method, tmin_s

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.input_tags.allow_nan = True
        return tags

    def _examples(self, X: ArrayLike, stimulus: Shown) -> list[Example]:
        epochs = np.asarray(X, float)
        if epochs.ndim != 3 or not epochs.size or not self.sampling_hz > 0:
            raise InputError(
                f"X must be (trials, channels, times), not {epochs.shape}, and sampling_hz above 0."
            )
        samples = int((epochs.shape[2] / self.sampling_hz + self.tmin_s) * GRID_HZ + 1e-6)
        if samples < 2 * LEAD:
            raise InputError("The epochs must go on for at least 0.25 s after time 0.")
        seconds = np.arange(STEP - 1 - LEAD, samples, STEP) / GRID_HZ - self.tmin_s
        resample, labels = Resampler(self.sampling_hz), tuple(map(str, range(epochs.shape[1])))
        ends = [resample.split(place) for place in (seconds * self.sampling_hz).tolist()]

        def slopes(epoch: Floats) -> Floats:
            rows = np.where(np.isfinite(epoch), epoch, np.nan).T

            def before(stop: int, count: int) -> Floats:
                inside = count <= stop <= len(rows)
                return (
                    rows[stop - count : stop] if inside else np.full((count, len(labels)), np.nan)
                )

            return resample(before, ends).astype(np.float32)

        return [Example(slopes(epoch), labels, stimulus, ()) for epoch in epochs]

    def _fit(self, X: ArrayLike, stimulus: Shown, spans: Sequence[Span]) -> Self:
        examples = self._examples(X, stimulus)
        if len(spans) != len(examples):
            raise InputError(f"X has {len(examples)} trials, but y has {len(spans)} labels.")
        labels = examples[0].channels
        tree = {"name": self.method, "channels": labels, "reference": "none"}
        settings = validate(DecoderSettings, tree, f"{type(self).__name__}'s method")
        kinds: tuple[Kind, ...] = ("eeg",)
        layout = EegLayout(labels, kinds * len(labels), (1.0,) * len(labels), self.sampling_hz)
        examples = [
            replace(item, spans=(replace(span, stop_s=item.duration_s),))
            for item, span in zip(examples, spans, strict=True)
        ]
        self.model_ = train(examples, layout, self._paradigm, settings)
        self.stimulus_, self.n_features_in_ = stimulus, len(labels)
        return self

    def _last(self, X: ArrayLike, column: str) -> Array:
        """A read-out at each epoch's end."""
        check_is_fitted(self)
        values = []
        for item in self._examples(X, self.stimulus_):
            if len(item.channels) != self.n_features_in_:
                raise InputError(
                    f"X has {len(item.channels)} channels, but {self.n_features_in_} were fitted."
                )
            tracker = self.model_.tracker(item.stimulus, item.slopes[:LEAD], item.channels)
            own = select(item.slopes[LEAD:], item.channels, self.model_.channels)
            columns = [tracker.update(part) for part in np.split(own, range(256, len(own), 256))]
            values.append(columns[-1][column][-1])
        return np.array(values)


class _Classifier(ClassifierMixin, _Decoder):  # type: ignore[misc]
    classes_: Array

    def predict_proba(self, X: ArrayLike) -> Floats:
        """(trials, classes), in the order of `classes_`."""
        return self._last(X, "choices")

    def predict(self, X: ArrayLike) -> Array:
        """The likeliest class of each epoch."""
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: Floats | None = None) -> float:
        """Accuracy. Unlike scikit-learn's, it takes classes such as 8.57 Hz."""
        return float(np.average(self.predict(X) == np.asarray(y), weights=sample_weight))


class FrequencyDecoder(_Classifier):
    """Which flicker frequency is attended. `y` is in Hz, or holds keys of `frequencies_hz`."""

    _paradigm = "tagging"

    def __init__(
        self,
        sampling_hz: float,
        method: str = "posterior",
        tmin_s: float = 0.0,
        frequencies_hz: Mapping[Any, float] | None = None,
    ) -> None:
        super().__init__(sampling_hz, method, tmin_s)
        self.frequencies_hz = frequencies_hz

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Train."""
        classes, indices = np.unique(np.asarray(y), return_inverse=True)
        try:
            hz = np.array([(self.frequencies_hz or {}).get(key, key) for key in classes], float)
        except ValueError:
            hz = np.zeros(1)
        if not (hz > 0).all() or len(np.unique(hz)) < len(hz):
            raise InputError("Each class needs a frequency of its own. Give frequencies_hz.")
        stimulus = Shown(tuple(Tag(frequency_name(rate), rate) for rate in hz.tolist()))
        self._fit(X, stimulus, [Span(0, 0, frequency_name(rate)) for rate in hz[indices]])
        self.classes_, self.ranks_ = classes, hz.argsort().argsort()
        return self

    def predict_proba(self, X: ArrayLike) -> Floats:
        """(trials, classes), in the order of `classes_`."""
        return super().predict_proba(X)[:, self.ranks_]


def _two_sides(labels: ArrayLike) -> tuple[Array, list[str]]:
    classes, indices = np.unique(np.asarray(labels), return_inverse=True)
    if len(classes) != 2:
        raise InputError(f"There must be two sides, but the labels name {len(classes)}.")
    return classes, [SIDES[index] for index in indices]


class SideDecoder(_Classifier):
    """Which of two stimuli that both flicker at `hz` is attended. `y` has any two values."""

    _paradigm = "shift"

    def __init__(
        self, sampling_hz: float, method: str = "posterior", tmin_s: float = 0.0, hz: float = 40.0
    ) -> None:
        super().__init__(sampling_hz, method, tmin_s)
        self.hz = hz

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Train."""
        classes, sides = _two_sides(y)
        stimulus = Shown(tuple(Tag(side, self.hz) for side in SIDES))
        self._fit(X, stimulus, [Span(0, 0, side) for side in sides])
        self.classes_ = classes
        return self


class OrientationDecoder(RegressorMixin, _Decoder):  # type: ignore[misc]
    """The orientation of the attended one of two gratings that flicker at `hz`, in degrees."""

    _paradigm = "shift"

    def __init__(
        self, sampling_hz: float, method: str = "posterior", tmin_s: float = 0.0, hz: float = 40.0
    ) -> None:
        super().__init__(sampling_hz, method, tmin_s)
        self.hz = hz

    def fit(self, X: ArrayLike, y: ArrayLike, *, side: ArrayLike, ignored_deg: ArrayLike) -> Self:
        """Train. Each trial's attended `side` and other orientation are needed only here."""
        pairs = np.column_stack((np.asarray(y, float), np.asarray(ignored_deg, float))).tolist()
        spans = [
            Span(0, 0, name, {"ori": {each: own if each == name else other for each in SIDES}})
            for name, (own, other) in zip(_two_sides(side)[1], pairs, strict=True)
        ]
        self._fit(X, Shown(tuple(Tag(name, self.hz) for name in SIDES)), spans)
        if not {"bins", "encoding"} & set(self.model_.arrays):
            del self.model_, self.stimulus_, self.n_features_in_
            raise InputError("Orientation needs at least 12 trials, at three or more angles.")
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Degrees from 0 to 180."""
        return self._last(X, "ori_deg")

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: Floats | None = None) -> float:
        """1 less the mean absolute error over chance's 45°: 1 is perfect and 0 is chance."""
        errors = wrap(self.predict(X) - np.asarray(y, float), 180.0)
        return 1 - float(np.average(np.abs(errors), weights=sample_weight)) / 45


class PositionDecoder(_Classifier):
    """A brief stimulus's position in degrees. Epochs must cover −0.12 to 0.3 s around it."""

    _paradigm = "gain"

    def _examples(self, X: ArrayLike, stimulus: Shown) -> list[Example]:
        if self.tmin_s > -0.12:
            raise InputError("The epochs must begin at least 0.12 s before the stimulus: tmin_s.")
        return super()._examples(X, stimulus)

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Train."""
        angles = np.asarray(y)
        rows = ({"position": angle, "attend": "fixation"} for angle in angles)
        spans = [span for row in rows for span in as_design(self._paradigm).truth(row)]
        self._fit(X, Shown(probes_s=[0.0]), spans)
        self.classes_ = np.unique(angles)
        return self

    def predict_proba(self, X: ArrayLike) -> Floats:
        """(trials, classes), in the order of `classes_`."""
        choices, known = super().predict_proba(X), self.model_.arrays["positions_deg"]
        nearest = np.abs(wrap(self.classes_[:, None] - known, 360.0)).argmin(axis=1)
        chosen = np.nan_to_num(choices[:, nearest], nan=1.0)
        return np.asarray(chosen / chosen.sum(axis=1, keepdims=True))
