"""Offline peers for `shift`. Each reads a trial's last second, and its filters may look ahead."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

from decoding.common import installed
from sidelong.analysis.decoding import Example
from sidelong.analysis.decoding.models.paper import fit_orientation_encoding, peak_of
from sidelong.analysis.decoding.signal.grid import GRID_HZ, LEAD, slope_gain
from sidelong.session.arrays import Complexes, Floats

_END = LEAD + 3 * GRID_HZ + 4


def _last_second(examples: Sequence[Example], fwhm_hz: float) -> Complexes:
    """The analytic signal in µV around 40 Hz, as (trials, channels, times)."""
    hz = np.fft.fftfreq(1024, 1 / GRID_HZ)
    gain = 2 * np.exp(-4 * np.log(2) * ((hz - 40) / fwhm_hz) ** 2) / abs(slope_gain(np.array(40.0)))
    spectra = (np.fft.fft(np.nan_to_num(item.slopes.T), 1024) for item in examples)
    return np.array([np.fft.ifft(each * gain)[:, _END - GRID_HZ : _END] for each in spectra])


def offline_peers(
    known: Sequence[Example], tested: Sequence[Example], every: bool
) -> Iterator[tuple[str, Floats, Floats]]:
    """Yield each peer's name, sides (1 is right) and orientations; NaN for what it cannot tell.

    The first is the paper's method. The others follow only if `every` is true.
    """
    x, test = _last_second(known, 3.0), _last_second(tested, 3.0)
    power, test_power = (np.mean(np.abs(part) ** 2, axis=2) for part in (x, test))
    calm = power.mean(axis=1) < 3 * np.median(power.mean(axis=1))  # for the paper's rejection
    holds = np.array([len(item.spans) == 1 for item in known]) & calm
    sides = np.array([item.spans[-1].target == "right" for item in known], int)
    oris = np.array([item.spans[-1].angle_deg("ori") for item in known])
    no_side = no_ori = np.full(len(tested), np.nan)
    yield (
        "The paper's SVM and encoding model, offline",
        SVC(kernel="linear").fit(power[holds], sides[holds]).predict(test_power),
        peak_of(test_power @ fit_orientation_encoding(power[holds], oris[holds]), 180.0),
    )
    if every and installed("brainiak"):
        from brainiak.reconstruct.iem import InvertedEncoding1D

        scale = power[calm].std(axis=0)  # not centred: BrainIAK refuses the singular weights
        with warnings.catch_warnings(action="ignore"):
            model = InvertedEncoding1D(9, 8).fit(power[calm] / scale, oris[calm] % 180)
        yield "Encoding model (BrainIAK)", no_side, model.predict(test_power / scale)
    if every and installed("pyriemann"):
        from pyriemann.estimation import Covariances
        from pyriemann.tangentspace import TangentSpace

        model = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
        model.fit(x[calm].real, sides[calm])
        yield "Tangent space (pyRiemann)", model.predict(test.real), no_ori
    if every and installed("meegkit"):
        from meegkit.trca import TRCA

        wide, test_wide = (_last_second(part, 20.0).real.T for part in (known, tested))
        model = TRCA(GRID_HZ, [[(36, 44), (28, 52)]], ensemble=True)
        yield "TRCA (meegkit)", model.fit(wide[..., calm], sides[calm]).predict(test_wide), no_ori
