"""Peers for flicker codes and for single stimuli on real EEG. They are called as in `peers.py`."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from decoding.comparison import Peer
from decoding.recordings import Band, Run, Runs
from sidelong.session.arrays import Floats, Ints

_CODE_RATE_HZ = 120
"""Codes are decoded at this rate, which is half that of cvep-20."""
_CALM_UV = 100


def _halved(run: Run, band: Band | None, samples: int) -> Floats:
    x = run.windows(band, samples // 2 * 2)
    return (x[..., ::2] + x[..., 1::2]) / 2


def _coded_trials(known: Runs, band: Band | None) -> tuple[Floats, Ints]:
    trials = np.concatenate([_halved(run, band, run.length) for run in known])
    return trials, np.concatenate([run.labels for run in known])


def _codes(run: Run) -> Floats:
    """(classes, times): one cycle of each code."""
    stimuli = run.session.design.stimuli.values()
    return np.array([np.repeat([*s.code], _CODE_RATE_HZ // s.code_hz) for s in stimuli]).astype(int)


@lru_cache(maxsize=1)
def _rcca(known: Runs, band: Band | None, event: str, response_s: float) -> Any:
    from pyntbci.classifiers import rCCA

    model = rCCA(_codes(known[0]), _CODE_RATE_HZ, event, True, encoding_length=response_s)
    return model.fit(*_coded_trials(known, band))


def rcca(
    known: Runs, run: Run, samples: int, band: Band | None, event: str, response_s: float
) -> Floats:
    """pyntbci's reconvolution CCA, with an event for the onset."""
    return _rcca(known, band, event, response_s).decision_function(_halved(run, band, samples))


@lru_cache(maxsize=1)
def _mean_responses(known: Runs, band: Band | None, method: str) -> Any:
    from pyntbci import classifiers

    cycle_s = _codes(known[0]).shape[1] / _CODE_RATE_HZ
    model = getattr(classifiers, method)(None, _CODE_RATE_HZ, cycle_s)
    return model.fit(*_coded_trials(known, band))


def mean_responses(known: Runs, run: Run, samples: int, band: Band | None, method: str) -> Floats:
    """pyntbci's eCCA or eTRCA, whose templates are the mean response to each code's cycle."""
    return _mean_responses(known, band, method).decision_function(_halved(run, band, samples))


def _past(x: Floats, first: int, count: int) -> Floats:
    """From (trials, rows, times) to (trials, times, rows × count) of values from `first` ago."""
    padded = np.pad(x, ((0, 0), (0, 0), (first + count - 1, 0)))
    past = sliding_window_view(padded, count, axis=2)[:, :, : x.shape[2]]
    return past.swapaxes(1, 2).reshape(len(x), x.shape[2], -1)


def _events(run: Run, samples: int) -> Floats:
    """(classes, times, regressors): the last third of a second's rises, falls and onset."""
    changes = np.diff(_codes(run).take(np.arange(samples), axis=1, mode="wrap"), prepend=0)
    onset = np.broadcast_to(np.arange(samples) == 0, changes.shape)
    events = np.stack((changes > 0, changes < 0, onset), axis=1).astype(float)
    return _past(events, 0, _CODE_RATE_HZ // 3)


@lru_cache(maxsize=1)
def _regression(known: Runs, order: int) -> tuple[Floats, Floats, Floats]:
    """The weights of the past EEG, the response to events, and the residual's whitening matrix."""
    trials, labels = _coded_trials(known, None)
    past, events = _past(trials, 1, order), _events(known[0], trials.shape[2])[labels]
    x, y = (np.vstack(z[:, order:]) for z in (np.dstack((past, events)), trials.swapaxes(1, 2)))
    weights = np.linalg.lstsq(x.T @ x, x.T @ y)[0]
    whitening = np.linalg.inv(np.linalg.cholesky(np.cov((y - x @ weights).T))).T
    return *np.split(weights, [past.shape[2]]), whitening


def autoregression(known: Runs, run: Run, samples: int, order: int, rank: int) -> Floats:
    """One regression of each sample on the last ones of all channels and on the code's edges.

    The whitened response is cut to a low rank, and the code with the least squared residual wins.
    A trial's first samples, which have no past, are not scored.
    """
    of_past, response, whitening = _regression(known, order)
    tested = _halved(run, None, samples)
    steady = np.vstack(_events(run, 3 * _CODE_RATE_HZ)[:, _CODE_RATE_HZ:] @ response @ whitening)
    kept = whitening @ np.linalg.eigh(np.cov(steady.T))[1][:, -rank:]
    left = (tested.swapaxes(1, 2) - _past(tested, 1, order) @ of_past) @ kept
    expected = _events(run, tested.shape[2]) @ response @ kept
    return -np.sum((left[:, None] - expected)[:, :, order:] ** 2, axis=(2, 3))


def _calm_epochs(known: Runs, band: Band, samples: int) -> tuple[Floats, Ints]:
    epochs = np.concatenate([run.windows(band, samples) for run in known])
    small = np.ptp(epochs, axis=2) < _CALM_UV
    calm = small[:, small.mean(axis=0) > 0.5].all(axis=1)  # a loose electrode rejects no epoch
    return epochs[calm], np.concatenate([run.labels for run in known])[calm]


def shrinkage_lda(known: Runs, run: Run, samples: int, band: Band) -> Floats:
    """Linear discriminant analysis of every fourth sample, with Ledoit and Wolf's shrinkage."""
    (epochs, labels), tested = _calm_epochs(known, band, samples), run.windows(band, samples)
    x, seen = (each[..., ::-4].reshape(len(each), -1) for each in (epochs, tested))
    return LinearDiscriminantAnalysis("lsqr", "auto").fit(x, labels).predict_proba(seen)


def evoked_covariances(known: Runs, run: Run, samples: int, band: Band) -> Floats:
    """pyRiemann's covariances with the xDAWN-filtered mean responses, in the tangent space."""
    from pyriemann.estimation import XdawnCovariances
    from pyriemann.tangentspace import TangentSpace

    model = make_pipeline(
        XdawnCovariances(2, estimator="oas"), TangentSpace(), LogisticRegression()
    )
    return model.fit(*_calm_epochs(known, band, samples)).predict_proba(run.windows(band, samples))


_BANDS = (None, (2, 30), (3, 60), (6, 60))
_RCCA = {"band": _BANDS, "event": ("refe", "duration"), "response_s": (0.2, 0.3)}
_SLOW = {"band": ((1, 30), (3, 30), (1, 15))}

CODE_PEERS = (
    Peer("eCCA (pyntbci)", mean_responses, {"band": _BANDS, "method": ("eCCA",)}, "pyntbci"),
    Peer("eTRCA (pyntbci)", mean_responses, {"band": _BANDS, "method": ("eTRCA",)}, "pyntbci"),
    Peer("rCCA (pyntbci)", rcca, _RCCA, "pyntbci"),
    Peer("Autoregression with edges", autoregression, {"order": (6, 12, 24), "rank": (2, 3, 4)}),
)
STIMULUS_PEERS = (
    Peer("Shrinkage LDA", shrinkage_lda, _SLOW),
    Peer("xDAWN and tangent space (pyRiemann)", evoked_covariances, _SLOW, "pyriemann"),
)
