"""Peers for `shift`. They read the decoder's own examples, and decide at the flicker's end.

Each takes the trials to learn from and those to decide, and returns `Answers`.
"""

import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.signal.windows import tukey
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from decoding import templates
from decoding.comparison import Peer
from sidelong.analysis.decoding import Example
from sidelong.analysis.decoding.models.paper import fit_orientation_encoding, peak_of
from sidelong.analysis.decoding.signal.grid import DELAY_S, GRID_HZ, LEAD, slope_gain
from sidelong.session.arrays import Complexes, Floats

Examples = Sequence[Example]
FLICKER_HZ, FLICKER_S = 40.0, 3.0
_SIDES = ("left", "right")


class Answers(NamedTuple):
    """One value for each tested trial, or NaN from a peer that cannot tell."""

    right: Floats | float = np.nan
    """Positive if the right side is chosen."""
    ori_deg: Floats | float = np.nan


class Window(NamedTuple):
    """A part of a trial, and what was attended at its end."""

    example: Example
    rows: slice
    side: int
    """1 is right, and -1 is left."""
    ori_deg: float


def _window(example: Example, span: int, stop_s: float, window_s: float) -> Window:
    stop, attended = LEAD + round((stop_s + DELAY_S) * GRID_HZ), example.spans[span]
    stop = min(stop, len(example.slopes))
    rows = slice(stop - round(window_s * GRID_HZ), stop)
    return Window(example, rows, 1 if attended.target == "right" else -1, attended.angle_deg("ori"))


def _last(examples: Examples, window_s: float) -> list[Window]:
    return [_window(item, -1, FLICKER_S, window_s) for item in examples]


def _training(examples: Examples, window_s: float, whole: bool) -> list[Window]:
    """Each trial's last window. With `whole`, also each earlier one in which attention held."""
    windows = _last(examples, window_s)
    for item in examples if whole else ():
        for index, span in enumerate(item.spans):
            first_s = min(span.stop_s, FLICKER_S) - window_s / 2 * (span is item.spans[-1])
            stops_s = np.arange(first_s, span.start_s + window_s - 1e-6, -window_s / 2)
            windows += [_window(item, index, stop_s, window_s) for stop_s in stops_s]
    return windows


def _labels(windows: Sequence[Window]) -> tuple[Floats, Floats]:
    return np.array([each.side for each in windows]), np.array([each.ori_deg for each in windows])


@lru_cache(maxsize=1024)
def _band(example: Example, fwhm_hz: float) -> Complexes:
    """The analytic signal in µV around the flicker's frequency, as (channels, times)."""
    hz = np.fft.fftfreq(1024, 1 / GRID_HZ)
    gain = 2 * np.exp(-4 * np.log(2) * ((hz - FLICKER_HZ) / fwhm_hz) ** 2)
    gain /= abs(slope_gain(np.array(FLICKER_HZ)))
    band = np.fft.ifft(np.fft.fft(np.nan_to_num(example.slopes.T), len(hz)) * gain)
    return band.astype(np.complex64)


def _analytic(windows: Sequence[Window], fwhm_hz: float) -> Complexes:
    return np.array([_band(each.example, fwhm_hz)[:, each.rows] for each in windows])


def _power(windows: Sequence[Window], fwhm_hz: float) -> Floats:
    return np.mean(np.abs(_analytic(windows, fwhm_hz)) ** 2, axis=2, dtype=float)


def _calm(windows: Sequence[Window]) -> list[Window]:
    """Without the windows that have three times the usual power, for the paper's rejection."""
    power = _power(windows, 3.0).mean(axis=1)
    return [each for each, calm in zip(windows, power < 3 * np.median(power), strict=True) if calm]


def svm(
    known: Examples,
    tested: Examples,
    window_s: float = 1.25,
    whole: bool = True,
    fwhm_hz: float = 3.0,
) -> Answers:
    """The paper's power, linear SVM and encoding model, trained on shift trials too."""
    windows = _calm(_training(known, window_s, whole))
    (sides, oris), power = _labels(windows), _power(windows, fwhm_hz)
    seen = _power(_last(tested, window_s), fwhm_hz)
    right = SVC(kernel="linear").fit(power, sides).decision_function(seen)
    return Answers(right, peak_of(seen @ fit_orientation_encoding(power, oris), 180.0))


def as_published(known: Examples, tested: Examples) -> Answers:
    """The same as the paper trains it: on the last second of the hold trials."""
    return svm([item for item in known if len(item.spans) == 1], tested, 1.0, whole=False)


def _slopes(windows: Sequence[Window]) -> Floats:
    return np.nan_to_num([each.example.slopes[each.rows] for each in windows])


def _coefficients(windows: Sequence[Window], offsets_hz: Floats) -> Complexes:
    """(windows, frequencies, channels): Fourier coefficients around the flicker's frequency."""
    x = _slopes(windows)
    turns = np.outer(FLICKER_HZ + offsets_hz, np.arange(x.shape[1]) / GRID_HZ)
    waves = np.exp(-2j * np.pi * turns) * tukey(x.shape[1], 0.1)
    return waves.real @ x + 1j * (waves.imag @ x)


def ridge(known: Examples, tested: Examples, window_s: float = 1.25) -> Answers:
    """Ridge regression of the side and of both orientations on whitened cross-spectra.

    What is made white is the EEG 2 to 6 Hz from the flicker. The penalties are chosen by leaving
    out one window. The side is read from the last window, and its orientation from the whole trial.
    """
    windows = _calm(_training(known, window_s, whole=True))
    noise = np.concatenate(_coefficients(windows, np.r_[-6:-1, 2:7]))
    variances, axes = np.linalg.eigh(noise.T @ noise.conj() / len(noise))
    kept = variances > 1e-6 * variances[-1]
    filters = axes[:, kept].conj() / np.sqrt(variances[kept])

    def cross_spectra(some: Sequence[Window]) -> Floats:
        z = _coefficients(some, np.zeros(1))[:, 0] @ filters
        products = z[:, :, None] * z[:, None].conj()
        return (products.real + products.imag).reshape(len(z), -1)

    oris = [[each.example.spans[0].angle_deg("ori", name) for name in _SIDES] for each in windows]
    doubled = np.exp(2j * np.radians(oris))
    targets = np.column_stack((_labels(windows)[0], doubled.real, doubled.imag))
    model = RidgeCV(np.logspace(1, 6, 11), alpha_per_target=True)
    model.fit(cross_spectra(windows), targets)
    stops_s = np.linspace(window_s, FLICKER_S, 4)
    parts = ([_window(item, -1, stop_s, window_s) for item in tested] for stop_s in stops_s)
    said = np.array([model.predict(cross_spectra(part)) for part in parts])
    right, doubled = said[-1, :, 0], np.mean(said[..., 1:3] + 1j * said[..., 3:], axis=0)
    return Answers(right, np.angle(np.where(right > 0, *doubled.T[::-1]), deg=True) / 2 % 180)


def encoding_model(known: Examples, tested: Examples, window_s: float) -> Answers:
    """BrainIAK's inverted encoding model, on each channel's power."""
    from brainiak.reconstruct.iem import InvertedEncoding1D

    windows = _calm(_training(known, window_s, whole=True))
    power, seen = _power(windows, 3.0), _power(_last(tested, window_s), 3.0)
    scale = power.std(axis=0)  # not centred: BrainIAK refuses the singular weights
    with warnings.catch_warnings(action="ignore"):
        model = InvertedEncoding1D(9, 8).fit(power / scale, _labels(windows)[1] % 180)
    return Answers(ori_deg=model.predict(seen / scale))


def tangent_space(known: Examples, tested: Examples, window_s: float, c: float) -> Answers:
    """pyRiemann's covariances and tangent space, and logistic regression."""
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace

    windows = _calm(_training(known, window_s, whole=True))
    x, seen = (_analytic(w, 3.0).real.astype(float) for w in (windows, _last(tested, window_s)))
    model = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(C=c))
    return Answers(model.fit(x, _labels(windows)[0]).decision_function(seen))


def trca(known: Examples, tested: Examples, window_s: float) -> Answers:
    """Ensemble TRCA, with a template for each side."""
    windows = _calm(_last(known, window_s))
    x, seen = (_slopes(w).swapaxes(1, 2) for w in (windows, _last(tested, window_s)))
    sides = (_labels(windows)[0] > 0).astype(int)
    scores = templates.trca(x, sides, seen, GRID_HZ, [FLICKER_HZ] * 2, bands=1)
    return Answers(scores[:, 1] - scores[:, 0])


_WINDOWS = {"window_s": (1.0, 1.25, 1.5)}

MAIN_PEERS = (
    Peer("The paper's SVM and encoding model, as published", as_published, {}),
    Peer("The same, from all trials", svm, _WINDOWS | {"fwhm_hz": (1.0, 3.0)}),
    Peer("Ridge regression on whitened cross-spectra", ridge, _WINDOWS),
)
PEERS = (
    Peer("Ensemble TRCA", trca, _WINDOWS),
    Peer("Tangent space (pyRiemann)", tangent_space, _WINDOWS | {"c": (0.1, 1)}, "pyriemann"),
    Peer("Encoding model (BrainIAK)", encoding_model, _WINDOWS, "brainiak"),
    *MAIN_PEERS,
)
