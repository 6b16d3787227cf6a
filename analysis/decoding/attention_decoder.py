"""The live decoder as a scikit-learn classifier of epochs, for any design."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from sidelong.analysis.decoding.epoch_input import InputEpoch, from_array, from_mne, mne_parts
from sidelong.analysis.decoding.examples import Example, settled
from sidelong.analysis.decoding.live import LiveDecoder
from sidelong.analysis.decoding.model import train
from sidelong.analysis.decoding.models.readout import Readout
from sidelong.analysis.decoding.sessions import SettingsLike, as_settings
from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.session.arrays import Array, Floats
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import NONE, Design, Span, read_design
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.presets import as_design


class EpochEstimator(BaseEstimator):  # type: ignore[misc]
    """What the scikit-learn estimators share: they train and run the live decoder on epochs."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.input_tags.allow_nan = True
        return tags

    def _train(
        self,
        epochs: Sequence[InputEpoch],
        design: Design,
        settings: DecoderSettings,
        targets: Sequence[str] | None = None,
    ) -> list[Example]:
        """Train on these targets, or else on those of the epochs' rows. Returns the examples."""
        examples = _labelled(epochs, design, settings, targets)
        self.model_ = train(examples, epochs[0].layout, design, settings)
        self.design_, self.settings_ = design, settings
        self.n_features_in_ = len(epochs[0].eeg_uv)
        return examples

    def _from_array(self, X: ArrayLike) -> list[InputEpoch]:
        """An array to decode. Its channels have no names, so they must be those of `fit`."""
        check_is_fitted(self)
        epochs = from_array(X, self.sampling_hz, self.tmin_s)
        if (count := len(epochs[0].eeg_uv)) != self.n_features_in_:
            raise InputError(f"X has {count} channels, but {self.n_features_in_} were fitted.")
        return epochs

    def _decode(self, epochs: Sequence[InputEpoch]) -> Iterator[Readout]:
        """Decode each epoch on its own, so that the order of the epochs does not matter."""
        decoders = {
            layout: LiveDecoder(layout, self.design_, self.settings_, self.model_)
            for layout in {epoch.layout for epoch in epochs}
        }
        for index, epoch in enumerate(epochs):
            example = epoch.example(self.design_, self.settings_)
            _, readout = decoders[epoch.layout].decode_example(example, remember=False)
            if readout is None:
                raise InputError(f"Epoch {index} has a frequency that no fitted epoch had.")
            yield readout

    def _probabilities(self, readout: Readout, names: Iterable[str]) -> Floats:
        """The probabilities of these stimuli, as (time steps, names)."""
        known = (*self.model_.design.names, NONE)
        return normalised(readout.probabilities[:, [known.index(name) for name in names]])


@dataclass(eq=False, repr=False)
class AttentionDecoder(ClassifierMixin, EpochEstimator):  # type: ignore[misc]
    """A scikit-learn classifier that names the attended stimulus of each epoch, in any design.

    It trains and runs the live decoder, on each epoch by itself. Give it unfiltered EEG whose
    time 0 is the onset of the stimuli (in a design with probes, of one probe). Epochs should begin
    at least 0.15 s before that, or the decoder's filters use up their first part.

    Parameters
    ----------
    design : Design, str or Path
        A design such as ``session.design``, a design file, or the name of a preset.
    settings : DecoderSettings or mapping, optional
        A mapping changes the defaults, or those of a design file's ``[decoder]`` table, as in
        ``{"posterior": {"harmonics": 2}}``.
    sampling_hz : float, optional
        The sampling rate of arrays. `mne.Epochs` have their own.
    tmin_s : float
        The time of an array's first sample, in seconds. `mne.Epochs` have their own.

    Attributes
    ----------
    classes_ : array of str, shape (classes,)
        The stimuli that may be attended, and ``"none"`` if that was a target, sorted by name.
    model_ : Model
        The trained model. One that was fitted on `mne.Epochs` also works in a `LiveDecoder`.

    Notes
    -----
    `mne.Epochs` are converted from volts, and their bad channels are left out. Their metadata are
    read as rows of a trial table: a trial's own frequencies, phases and duration, and for training
    also the time of its cue. Arrays are taken to be in µV, but any unit works if it stays the same.

    ``cross_val_predict(..., method="predict_proba")`` turns `y` into numbers, which name no
    stimulus. Call it without `y`, so that the targets come from the metadata.

    Examples
    --------
    >>> import sidelong
    >>> from sklearn.model_selection import cross_val_score
    >>> session = sidelong.Session("sessions/sub-01")
    >>> epochs = session.epochs(tmin=-0.2)
    >>> decoder = sidelong.AttentionDecoder(session.design)
    >>> cross_val_score(decoder, epochs, epochs.metadata["target"], cv=2).shape
    (2,)
    >>> decoder.fit(epochs[:48]).predict_proba(epochs[48:]).shape
    (16, 2)
    >>> list(decoder.predict_time_course(epochs[48:]).columns)
    ['left', 'right']
    """

    design: Design | str | Path
    settings: SettingsLike = None
    sampling_hz: float | None = None
    tmin_s: float = 0.0

    def fit(self, X: Any, y: ArrayLike | None = None) -> Self:
        """Train the decoder.

        Parameters
        ----------
        X : mne.Epochs, or array of shape (trials, channels, times)
        y : array of str, shape (trials,), optional
            The name of the stimulus that is attended at each epoch's end, or ``"none"``. By
            default it comes from the metadata of the epochs.

        Returns
        -------
        AttentionDecoder
            This decoder.
        """
        design, defaults = _read_design(self.design)
        parts = mne_parts(X)
        epochs = from_mne(parts) or from_array(X, self.sampling_hz, self.tmin_s)
        targets = None if y is None else _checked_names(y, design, len(epochs))
        examples = self._train(epochs, design, as_settings(self.settings, defaults), targets)
        attended = [span.target for example in examples for span in example.spans]
        self.classes_, self._takes_mne = np.unique([*design.targets, *attended]), bool(parts)
        return self

    def predict_proba(self, X: Any) -> Floats:
        """Give the probability that each stimulus is attended at each epoch's end.

        Parameters
        ----------
        X : mne.Epochs, or array of shape (trials, channels, times)
            Of the same kind as in `fit`.

        Returns
        -------
        array, shape (trials, classes)
            In the order of `classes_`. Each row sums to 1.
        """
        return np.array([course[-1] for course in self._courses(X)])

    def predict(self, X: Any) -> Array:
        """Name the stimulus that is most probably attended at each epoch's end.

        Parameters
        ----------
        X : mne.Epochs, or array of shape (trials, channels, times)
            Of the same kind as in `fit`.

        Returns
        -------
        array of str, shape (trials,)
        """
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def predict_time_course(self, X: Any) -> pd.DataFrame:
        """Give the probabilities 64 times a second, each from the EEG up to that time.

        Parameters
        ----------
        X : mne.Epochs, or array of shape (trials, channels, times)
            Of the same kind as in `fit`.

        Returns
        -------
        DataFrame
            A column for each of `classes_`. The index is ``epoch`` (from 0) and ``time_s``.
        """
        tables = [
            pd.DataFrame(course, STEP_S * np.arange(1, len(course) + 1), self.classes_.tolist())
            for course in self._courses(X)
        ]
        return pd.concat(tables, keys=range(len(tables)), names=["epoch", "time_s"])

    def score(
        self, X: Any, y: ArrayLike | None = None, sample_weight: Floats | None = None
    ) -> float:
        """Give the share of the epochs whose target is named.

        Parameters
        ----------
        X : mne.Epochs, or array of shape (trials, channels, times)
            Of the same kind as in `fit`.
        y : array of str, shape (trials,), optional
            The targets, as in `fit`.
        sample_weight : array, shape (trials,), optional

        Returns
        -------
        float
            The accuracy, from 0 to 1.
        """
        predicted = self.predict(X)
        if y is None:
            examples = _labelled(self._to_decode(X), self.design_, self.settings_)
            y = [example.spans[-1].target for example in examples]
        right = predicted == _checked_names(y, self.design_, len(predicted))
        return float(np.average(right, weights=sample_weight))

    def _courses(self, X: Any) -> list[Floats]:
        return [self._probabilities(one, self.classes_) for one in self._decode(self._to_decode(X))]

    def _to_decode(self, X: Any) -> list[InputEpoch]:
        check_is_fitted(self)
        if bool(parts := mne_parts(X)) != self._takes_mne:
            raise InputError(
                f"The decoder was fitted on {'Epochs' if self._takes_mne else 'an array'}, so X "
                "must be the same. An array states neither its channels' names nor its unit."
            )
        return from_mne(parts) or self._from_array(X)


def normalised(weights: Floats) -> Floats:
    """Scale each row to a sum of 1. A row of NaN, which means no evidence yet, becomes even."""
    weights = np.nan_to_num(weights, nan=1.0)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _read_design(design: Design | str | Path) -> tuple[Design, DecoderSettings | None]:
    """The design, and the decoder's settings if it comes from a file."""
    if isinstance(design, Path) or (isinstance(design, str) and Path(design).suffix):
        file = read_design(Path(design))
        return file.design, file.decoder
    return as_design(design), None


def _checked_names(y: ArrayLike, design: Design, count: int) -> list[str]:
    if (labels := np.asarray(y, object)).shape != (count,):
        raise InputError(f"X has {count} trials, but y has {labels.size} labels in {labels.shape}.")
    for label in labels:
        if label not in (*design.names, NONE):
            hint = did_you_mean(str(label), design.names) or f" They are {list(design.names)}."
            raise InputError(f"y must hold the names of stimuli as text, but has {label!r}.{hint}")
    return list(map(str, labels))


def _labelled(
    epochs: Sequence[InputEpoch],
    design: Design,
    settings: DecoderSettings,
    targets: Sequence[str] | None = None,
) -> list[Example]:
    """Label each epoch by its row. A target that its row does not confirm holds throughout."""
    examples = []
    for index, epoch in enumerate(epochs):
        example = epoch.example(design, settings)
        truth = design.truth(epoch.row, example.stimulus)
        spans = [part for span in truth if (part := settled(span, example, settings))]
        if targets is not None and not (spans and spans[-1].target == targets[index]):
            spans = [_whole_epoch(example, design, targets[index])]
        if not spans:
            raise InputError(
                f"The metadata of epoch {index} name no target, or the epoch ends within "
                f"{settings.settle_s:g} s of its cue. Give y, or longer epochs."
            )
        # The epoch of one probe is too short to learn the attended position from alpha.
        spans = [replace(span, attended=not design.probes) for span in spans]
        examples.append(replace(example, spans=tuple(spans)))
    return examples


def _whole_epoch(example: Example, design: Design, target: str) -> Span:
    if not design.probes:
        return Span(0.0, example.duration_s, target)
    if target == NONE:
        raise InputError("In a design with probes, y must name the place of each probe.")
    position = {target: 360 * design.names.index(target) / len(design.names)}
    return Span(0.0, example.duration_s, target, {"position": position})
