"""Peers for frequency tags on real EEG.

Each takes runs to learn from, a run to decide and a window's length in samples, and returns scores
as (trials, classes). It learns from the whole length of every training trial.
"""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache

import numpy as np
from scipy import linalg
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from decoding import templates
from decoding.comparison import Peer
from decoding.recordings import Band, Run, Runs
from sidelong.session.arrays import Complexes, Floats, Ints

_WIDE = (5, 110)


def _all_windows(runs: Runs, band: Band, samples: int) -> tuple[Floats, Ints]:
    """Every whole window of every trial, and their labels."""
    cuts = [(run, at) for run in runs for at in range(0, run.length - samples + 1, samples)]
    windows = np.concatenate([run.windows(band, samples, at) for run, at in cuts])
    return windows, np.concatenate([run.labels for run, _ in cuts])


def _whole_trials(runs: Runs) -> tuple[Floats, Ints]:
    return _all_windows(runs, _WIDE, min(run.length for run in runs))


def _lines(run: Run, harmonics: int) -> Iterator[tuple[int, float]]:
    """Each class's label with each of its harmonics, but for the mains."""
    for label, hz in enumerate(run.hz):
        lines_hz = hz * np.arange(1, min(harmonics, _WIDE[1] // hz) + 1)
        yield from ((label, line_hz) for line_hz in lines_hz if line_hz != run.mains_hz)


def _fourier(windows: Floats, hz: float, rate_hz: float) -> Complexes:
    angles = 2 * np.pi * hz * np.arange(windows.shape[-1]) / rate_hz
    return windows @ np.cos(angles) - 1j * (windows @ np.sin(angles))


def _log_ratio(power: Floats, gain: Floats) -> Floats:
    """Of a complex Gaussian whose variance is `gain`, if that is more than 1, to one of 1."""
    gain = np.maximum(gain, 1)
    return power * (1 - 1 / gain) - np.log(gain)


def _basis(windows: Floats) -> Floats:
    return np.linalg.qr((windows - windows.mean(axis=-1, keepdims=True)).swapaxes(-1, -2))[0]


def correlations(
    windows: Floats, rate_hz: float, tags_hz: Sequence[float], harmonics: range
) -> Floats:
    """Each window's largest canonical correlation with each tag's sines and cosines."""
    eeg = _basis(windows)
    waves = (templates.references(hz, harmonics, windows.shape[-1], rate_hz) for hz in tags_hz)
    return np.transpose([np.linalg.svd(each.T @ eeg, compute_uv=False)[:, 0] for each in waves])


@cache
def cca(known: Runs, run: Run, samples: int, harmonics: int, band: Band) -> Floats:
    """As in Lin et al. 2007. It needs no training."""
    return correlations(run.windows(band, samples), run.rate_hz, run.hz, range(1, harmonics + 1))


def filter_bank_cca(
    known: Runs, run: Run, samples: int, harmonics: int, step_hz: int, bands: int
) -> Floats:
    """Bands from multiples of a step up to 88 Hz (Chen et al. 2015). It needs no training."""
    return sum(
        templates.band_weight(n) * cca(known, run, samples, harmonics, (step_hz * n, 88)) ** 2
        for n in range(1, bands + 1)
    )


def trca(known: Runs, run: Run, samples: int, **settings: float) -> Floats:
    tested = run.windows(_WIDE, samples)
    return templates.trca(*_whole_trials(known), tested, run.rate_hz, run.hz, **settings)


def tdca(known: Runs, run: Run, samples: int, **settings: float) -> Floats:
    tested = run.windows(_WIDE, samples)
    return templates.tdca(*_whole_trials(known), tested, run.rate_hz, run.hz, **settings)


@lru_cache(maxsize=64)
def _ress_filter(known: Runs, label: int, hz: float) -> Floats:
    from meegkit.ress import RESS

    trials, labels = _whole_trials(known)
    return RESS(known[0].rate_hz, hz).fit(trials[labels == label].T).to_ress[:, 0]


def ress(known: Runs, run: Run, samples: int, harmonics: int) -> Floats:
    """meegkit's RESS filter for each line, and its power over that in the other classes."""
    (pieces, labels), tested = _all_windows(known, _WIDE, samples), run.windows(_WIDE, samples)
    scores = np.zeros((len(tested), len(run.classes)))
    for label, hz in _lines(run, harmonics):
        weights = _ress_filter(known, label, hz)
        power, seen = (
            np.abs(_fourier(x, hz, run.rate_hz) @ weights) ** 2 for x in (pieces, tested)
        )
        noise = power[labels != label].mean()
        scores[:, label] += _log_ratio(seen / noise, power[labels == label].mean() / noise)
    return scores


def cross_spectra(
    known: Runs, run: Run, samples: int, harmonics: int, components: int, band: Band
) -> Floats:
    """Gaussian likelihood ratios of each line's Fourier coefficients, attended against noise.

    The noise is the line in the other classes, and the frequencies 1.5 Hz from it. Only the leading
    generalised eigenvectors of the two complex covariances are kept.
    """
    (pieces, labels), tested = _all_windows(known, band, samples), run.windows(band, samples)
    scores = np.zeros((len(tested), len(run.classes)))
    for label, hz in _lines(run, harmonics):
        at, *beside = (_fourier(pieces, hz + away, run.rate_hz) for away in (0, -1.5, 1.5))
        parts = at[labels == label], np.vstack((at[labels != label], *beside))
        gains, filters = linalg.eigh(*(z.T @ z.conj() / len(z) for z in parts))
        power = np.abs(_fourier(tested, hz, run.rate_hz) @ filters.conj()) ** 2
        scores[:, label] += _log_ratio(power, gains)[:, -components:].sum(axis=1)
    return scores


def tangent_space(
    known: Runs, run: Run, samples: int, harmonics: int, half_width_hz: float
) -> Floats:
    """pyRiemann's covariances of narrow bands, tangent space and logistic regression."""
    from pyriemann.estimation import BlockCovariances, Shrinkage
    from pyriemann.tangentspace import TangentSpace

    centres_hz = sorted({hz for _, hz in _lines(run, harmonics)})
    bands = [(hz - half_width_hz, hz + half_width_hz) for hz in centres_hz]
    pieces, labels = zip(*(_all_windows(known, band, samples) for band in bands), strict=True)
    tested = np.hstack([run.windows(band, samples) for band in bands])
    covariances = BlockCovariances(len(run.eeg)), Shrinkage(1e-3)
    model = make_pipeline(*covariances, TangentSpace(), LogisticRegression(max_iter=500))
    return model.fit(np.hstack(pieces), labels[0]).predict_proba(tested)


_TEMPLATES = {"bands": (1, 3), "whole": (False, True), "latency_s": (0, 0.1)}
_NARROW = {"harmonics": (1, 2), "half_width_hz": (1, 3)}
_SPECTRA = {"harmonics": (2, 3, 4), "components": (1, 2, 3), "band": (_WIDE, (10, 110))}
_BANKS = {"step_hz": (6, 8, 10, 12), "bands": (3, 5, 7), "harmonics": (3, 4, 5)}

PEERS_WITH_NONE = (
    Peer("Tangent space (pyRiemann)", tangent_space, _NARROW, "pyriemann"),
    Peer("RESS (meegkit)", ress, {"harmonics": (2, 3, 4)}, "meegkit"),
    Peer("Gaussian cross-spectra", cross_spectra, _SPECTRA),
)
"""Those that can also say that no stimulus is attended."""
PEERS = (
    Peer("CCA", cca, {"band": ((5, 45), (8, 88), (12, 88), (16, 88)), "harmonics": (2, 3, 4)}),
    Peer("Filter-bank CCA", filter_bank_cca, _BANKS),
    Peer("Filter-bank ensemble TRCA", trca, _TEMPLATES),
    Peer("TDCA", tdca, _TEMPLATES),
    *PEERS_WITH_NONE,
)
