"""The `paper` decoder for flicker: Chen & Golomb's (2023) power, SVM and encoding model."""

from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.models.calibration import calibrate_scores, folds, soften
from sidelong.analysis.decoding.models.orientation import FEWEST_SPANS, orientation_of
from sidelong.analysis.decoding.models.power import Power, fit_orientation_encoding, peak_of
from sidelong.analysis.decoding.models.tags import Arrays, Choice, Columns, Known, Recent
from sidelong.analysis.decoding.signal.grid import LEAD
from sidelong.session.angles import wrap
from sidelong.session.arrays import Array, Bools, Floats
from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.design import NONE, Design, Shown
from sidelong.session.errors import InputError

_PLAUSIBLE_UV2 = (0.01, 10.0)
"""`C` = 1 is meant for such power. Recordings on another scale are brought to it."""
_LOUDEST = 30.0
"""Trials with this many times a channel's usual power are left out, as the paper's artifacts."""


def fit(
    examples: Sequence[Example], design: Design, settings: DecoderSettings, highest_hz: float
) -> dict[str, Array]:
    """Train on each trial's last window; in `shift`, as the paper does, on hold trials only."""
    own = settings.paper
    if not all(tag.hz for item in examples for tag in item.stimulus.tags):
        raise InputError(
            "The `paper` decoder reads only frequency tags. Set decoder.name to posterior."
        )
    holds = [item for item in examples if len(item.spans) == 1 and item.spans[0].target != NONE]
    known = Known.of(holds)
    known.check(holds, highest_hz)
    arrays = known.arrays() | {"filter": np.array([own.filter_fwhm_hz, own.power_window_s])}
    features = np.array(
        [_power(arrays, item.slopes[:LEAD])(item.slopes[LEAD:])[-1].ravel() for item in holds]
    )
    if np.isnan(features).all(axis=0).any():
        raise InputError("No trial is whole enough to train on. Check the electrodes.")
    usual = np.nanmedian(features, axis=0)
    features = np.where(np.isnan(features), usual, features)
    shown = np.zeros((len(holds), len(known.tags)), bool)
    for row, item in zip(shown, holds, strict=True):
        row[known.find(item.stimulus)[0]] = True
    targets = np.array([item.spans[0].target for item in holds])
    truth = (targets[:, None] == np.array([tag.name for tag in known.tags])) & shown
    calm = (features <= _LOUDEST * usual).all(axis=1)
    calm |= calm.mean() < 0.5
    level = float(np.median(usual))
    unit = 1.0 if _PLAUSIBLE_UV2[0] < level < _PLAUSIBLE_UV2[1] else level
    labels, scores = truth.argmax(axis=1), np.zeros(shown.shape)

    def svms(rows: Bools) -> Floats:
        rows = rows & calm
        first = _svm(features[rows & shown[:, 0]] / unit, truth[rows & shown[:, 0], 0], own.svm_c)
        others = [
            _svm(features[rows & mine] / unit, attended[rows & mine], own.svm_c)
            for mine, attended in zip(shown.T[1:], truth.T[1:], strict=True)
            if len(known.tags) > 2
        ]
        weights = np.column_stack([first, *(others or [-first])])
        weights[:-1] /= unit
        return weights

    for fold in folds(labels):
        weights = svms(~fold)
        scores[fold] = features[fold] @ weights[:-1] + weights[-1]
    scale, lapse = calibrate_scores(
        np.where(shown, scores, -np.inf), labels, np.arange(len(labels))
    )
    arrays |= {"svm": scale * svms(np.ones(len(holds), bool)), "usual": usual}
    arrays["lapse"] = np.array(lapse)
    angles = np.array([item.spans[0].angle_deg(orientation_of(design)) for item in holds])
    if (rows := np.isfinite(angles) & calm).sum() >= FEWEST_SPANS:
        arrays |= _encoding(features[rows], angles[rows])
    return arrays


def _power(arrays: Arrays, lead: Floats) -> Power:
    fwhm_hz, window_s = arrays["filter"].tolist()
    return Power(np.unique(arrays["tag_hz"]), fwhm_hz, window_s, lead)


def _svm(features: Floats, attended: Bools, c: float) -> Floats:
    """The weights, and then the intercept."""
    from sklearn.svm import SVC  # takes a second, which a process that only decodes can save

    if attended.all() or not attended.any():
        return np.zeros(features.shape[1] + 1)
    svm = SVC(kernel="linear", C=c, class_weight="balanced").fit(features, attended)
    return np.append(svm.coef_[0], svm.intercept_)


def _encoding(features: Floats, angles_deg: Floats) -> dict[str, Array]:
    """The encoding model, and the RMS error that it makes on held-out trials."""
    errors = np.empty(len(features))
    for fold in folds(np.rint(angles_deg / 20).astype(int)):
        inverse = fit_orientation_encoding(features[~fold], angles_deg[~fold])
        decoded = peak_of(features[fold] @ inverse, 180.0)
        errors[fold] = wrap(decoded - angles_deg[fold], 180.0)
    inverse = fit_orientation_encoding(features, angles_deg)
    return {"encoding": inverse, "ori_sd_deg": np.sqrt(np.mean(errors**2))}


class PowerTracker:
    """Follows one trial with a trained model."""

    def __init__(
        self, arrays: Arrays, design: Design, stimulus: Shown, lead: Floats, recent: Recent
    ) -> None:
        known = Known.load(arrays)
        shown = known.find(stimulus)[0]
        self._choice = Choice([known.tags[index] for index in shown], design)
        self._feature = orientation_of(design)
        self._svm = arrays["svm"][:, shown]
        self._arrays, self._power = arrays, _power(arrays, lead)

    def update(self, slopes: Floats) -> Columns:
        """Take the next whole steps, as (samples, channels)."""
        power = self._power(slopes)
        features = power.reshape(len(power), -1)
        features = np.where(np.isnan(features), self._arrays["usual"], features)
        choices = soften(features @ self._svm[:-1] + self._svm[-1], float(self._arrays["lapse"]))
        columns = self._choice(choices)
        if "encoding" in self._arrays:
            columns["tuning"] = features @ self._arrays["encoding"]
            columns[f"{self._feature}_deg"] = peak_of(columns["tuning"], 180.0)
            columns[f"{self._feature}_sd_deg"] = np.full(len(power), self._arrays["ori_sd_deg"])
        return columns
