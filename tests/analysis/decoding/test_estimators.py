"""One contract for every estimator."""

import pickle

import mne
import numpy as np
import pytest
from planted import LABELS, record
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from sidelong.analysis.decoding import estimators
from sidelong.session.errors import InputError


def problem(kind):
    """X, y and what else `fit` needs, with epochs from −0.2 s at 250 Hz."""
    recording = record("gain" if kind == "PositionDecoder" else "shift", 48, rate=250.0)
    rows = {row["attempt"]: row for row in recording.rows}
    onsets = {m.fields["attempt"]: m.time for m in recording.markers if m.event == "probe"}
    starts = [onsets.get(attempt, recording.onset(attempt)) - 0.2 for attempt in rows]
    X = np.array([recording.samples[n : n + 200].T for n in recording.times.searchsorted(starts)])
    side = np.array([row.get("side") for row in rows.values()])
    if kind == "SideDecoder":
        return X, side, {}
    if kind == "PositionDecoder":
        return X, np.array([row["position"] for row in rows.values()]), {}
    if kind == "FrequencyDecoder":
        hz = np.resize([8.57, 12.0, 15.0, 31.5], len(X))
        return X + 3 * np.sin(2 * np.pi * hz[:, None, None] * np.arange(200) / 250), hz, {}
    oris = np.array([(row["ori_left"], row["ori_right"]) for row in rows.values()])
    attended, ignored = np.where(side == "left", oris.T, oris.T[::-1])
    tuning = 1 + np.cos(np.radians(2 * attended[:, None, None] - 45 * np.arange(8)[:, None]))
    X = X + 2 * tuning * np.sin(2 * np.pi * 40 * np.arange(200) / 250)  # the paper reads power
    return X, attended, {"side": side, "ignored_deg": ignored}


@pytest.mark.parametrize("method", ["posterior", "paper"])
@pytest.mark.parametrize("kind", estimators.__all__)
def test_contract(kind, method):
    estimator = getattr(estimators, kind)(250.0, method, tmin_s=-0.2)
    for check in ("no_attributes_set_in_init", "get_params_invariance", "set_params"):
        getattr(estimator_checks, f"check_{check}")(kind, estimator)
    X, y, extra = problem(kind)
    X.flags.writeable = False
    with pytest.raises(NotFittedError):
        estimator.predict(X)
    parameters = estimator.get_params()
    assert estimator.fit(X, y, **extra) is estimator
    assert estimator.get_params() == parameters == clone(estimator).get_params()
    predicted = estimator.predict(X[:6])
    assert predicted.shape == (6,)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(estimator)).predict(X[5::-1]), predicted[::-1]
    )
    if is_classifier(estimator):
        probabilities = estimator.predict_proba(X[:6])
        np.testing.assert_allclose(probabilities.sum(axis=1), 1)
        np.testing.assert_array_equal(estimator.classes_[probabilities.argmax(axis=1)], predicted)
    for wrong in (X[0], X[:, :5], X[..., :60]):
        with pytest.raises(InputError):
            estimator.predict(wrong)
    with pytest.raises(InputError, match="48 labels"):
        clone(estimator).fit(X[:40], y, **extra)
    scores = cross_val_score(estimator, X, y, cv=KFold(2), params=extra, error_score="raise")
    chance = 1 / len(np.unique(y)) if is_classifier(estimator) else 0
    assert scores.mean() > chance + 0.4


def test_it_fits_into_mnes_pipelines():
    X, hz, _ = problem("FrequencyDecoder")
    names = {"a": 31.5, "b": 8.57, "c": 15.0, "d": 12.0}
    y = np.array([{rate: name for name, rate in names.items()}[rate] for rate in hz])
    epochs = mne.EpochsArray(X * 1e-6, mne.create_info(list(LABELS), 250, "eeg"), verbose=False)
    decoder = estimators.FrequencyDecoder(250.0, tmin_s=-0.2, frequencies_hz=names)
    pipeline = make_pipeline(mne.decoding.Scaler(epochs.info), decoder)
    scores = mne.decoding.cross_val_multiscore(pipeline, epochs.get_data(), y, cv=2, verbose=False)
    assert scores.mean() > 0.9
