"""The field's SSVEP decoders. Each takes runs to learn from and one to decide, at 256 Hz."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import signal
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from sidelong.session.arrays import Floats, Ints
from sidelong.session.storage.reader import Session

RATE_HZ = 256
Band = tuple[float, float]


@dataclass(eq=False)
class Run:
    """A recording and its trials."""

    session: Session
    mains_hz: float
    _bands: dict[Band, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        table = self.session.trials
        self.onsets = np.rint(table["onset"].to_numpy() * RATE_HZ).astype(int)
        self.length = round(table["duration"].min() * RATE_HZ)
        self.hz, self.labels = np.unique(table["attended_hz"].to_numpy(float), return_inverse=True)
        self.eeg = self.session.eeg().astype(float)

    def windows(self, band: Band, samples: int, start: int = 0) -> Floats:
        """(trials, channels, times) after a mains notch and a causal band-pass."""
        if band not in self._bands:
            notch = signal.tf2sos(*signal.iirnotch(self.mains_hz, 50, RATE_HZ))
            passed = signal.butter(4, band, "bandpass", fs=RATE_HZ, output="sos")
            self._bands[band] = signal.sosfilt(
                np.vstack((notch, passed)), self.eeg - self.eeg[:, :1]
            )
        return self._bands[band][:, self.onsets[:, None] + start + np.arange(samples)].swapaxes(
            0, 1
        )


def _all_windows(runs: Sequence[Run], band: Band, samples: int) -> Floats:
    """Every whole window of every trial, so that a peer learns from all that Sidelong does."""
    return np.concatenate([run.windows(band, samples, at) for run, at in _cuts(runs, samples)])


def _all_labels(runs: Sequence[Run], samples: int) -> Ints:
    return np.concatenate([run.labels for run, _ in _cuts(runs, samples)])


def _cuts(runs: Sequence[Run], samples: int) -> Iterator[tuple[Run, int]]:
    return ((run, at) for run in runs for at in range(0, run.length - samples + 1, samples))


def _basis(x: Floats) -> Floats:
    return np.linalg.qr((x - x.mean(axis=-1, keepdims=True)).swapaxes(-1, -2))[0]


def correlations(
    windows: Floats, rate_hz: float, tags_hz: Sequence[float], harmonics: range
) -> Floats:
    """Each window's largest canonical correlation with each tag's sines and cosines."""
    angles = 2 * np.pi * np.arange(windows.shape[-1]) / rate_hz
    eeg, scores = _basis(windows), []
    for hz in tags_hz:
        below = np.outer([n * hz for n in harmonics if n * hz <= rate_hz / 2.01], angles)
        references = _basis(np.vstack((np.sin(below), np.cos(below))))
        scores.append(np.linalg.svd(references.T @ eeg, compute_uv=False)[:, 0])
    return np.transpose(scores)


def cca(known: Sequence[Run], run: Run, samples: int, harmonics: int, band: Band) -> Floats:
    """As in Lin et al. 2007."""
    return correlations(run.windows(band, samples), RATE_HZ, run.hz, range(1, harmonics + 1))


def filter_bank_cca(
    known: Sequence[Run], run: Run, samples: int, harmonics: int, step_hz: int
) -> Floats:
    """Five bands that end at 88 Hz, with the weights of Chen et al. (2015)."""
    return sum(
        (n**-1.25 + 0.25) * cca(known, run, samples, harmonics, (step_hz * n, 88)) ** 2
        for n in range(1, 6)
    )


def trca(known: Sequence[Run], run: Run, samples: int, bands: int) -> Floats:
    """meegkit's ensemble TRCA. It gives only its choice."""
    from meegkit.trca import TRCA

    bank = [[(8 * n, 90), (max(4, 8 * n - 6), 100)] for n in range(1, bands + 1)]
    x = np.concatenate([each.windows((3, 110), samples) for each in known])
    model = TRCA(RATE_HZ, bank, ensemble=True).fit(x.T, np.concatenate([k.labels for k in known]))
    return np.eye(len(run.hz))[model.predict(run.windows((3, 110), samples).T)]


@cache
def _ress_filter(known: tuple[Run, ...], label: int, hz: float) -> Floats:
    from meegkit.ress import RESS

    whole, labels = (
        _all_windows(known, (5, 110), known[0].length),
        _all_labels(known, known[0].length),
    )
    return RESS(RATE_HZ, hz).fit(whole[labels == label].T).to_ress[:, 0]


def ress(known: Sequence[Run], run: Run, samples: int, harmonics: int) -> Floats:
    """meegkit's RESS filter for each line, and its power over that in the other classes."""
    pieces, owners = _all_windows(known, (5, 110), samples), _all_labels(known, samples)
    tested, scores = run.windows((5, 110), samples), np.zeros((len(run.labels), len(run.hz)))
    for label, hz in enumerate(run.hz):
        for line_hz in hz * np.arange(1, min(harmonics, 110 // hz) + 1):
            if line_hz == run.mains_hz:
                continue
            weights = _ress_filter(tuple(known), label, line_hz)
            wave = np.exp(-2j * np.pi * line_hz * np.arange(samples) / RATE_HZ)
            power = np.abs(pieces @ wave @ weights) ** 2
            noise, total = power[owners != label].mean(), power[owners == label].mean()
            total = max(total, noise)
            seen = np.abs(tested @ wave @ weights) ** 2
            scores[:, label] += seen * (1 / noise - 1 / total) - np.log(total / noise)
    return scores


def tangent_space(
    known: Sequence[Run], run: Run, samples: int, harmonics: int, half_width_hz: float
) -> Floats:
    """pyRiemann's covariances of narrow bands, tangent space and logistic regression."""
    from pyriemann.estimation import BlockCovariances, Shrinkage
    from pyriemann.tangentspace import TangentSpace

    centres = np.unique(np.outer(run.hz, np.arange(1, harmonics + 1)))
    bands = [(hz - half_width_hz, hz + half_width_hz) for hz in centres if hz != run.mains_hz]
    x = np.concatenate([_all_windows(known, band, samples) for band in bands], axis=1)
    tested = np.concatenate([run.windows(band, samples) for band in bands], axis=1)
    covariances = BlockCovariances(len(run.eeg)), Shrinkage(1e-3)
    model = make_pipeline(*covariances, TangentSpace(), LogisticRegression(max_iter=500))
    scores = model.fit(x, _all_labels(known, samples)).decision_function(tested)
    return scores if scores.ndim > 1 else np.column_stack((-scores, scores)) / 2


PEERS = {
    "CCA": ("scipy", cca, [(n, band) for n in (2, 3) for band in ((5, 45), (5, 88), (12, 88))]),
    "Filter-bank CCA": (
        "scipy",
        filter_bank_cca,
        [(n, step) for n in (3, 4, 5) for step in (8, 11)],
    ),
    "TRCA (meegkit)": ("meegkit", trca, [(2,), (4,)]),
    "RESS (meegkit)": ("meegkit", ress, [(2,), (3,)]),
    "Tangent space (pyRiemann)": ("pyriemann", tangent_space, [(1, 1), (2, 1), (2, 3)]),
}
"""Each peer's package, its function, and the settings to choose from."""
