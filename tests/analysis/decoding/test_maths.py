"""The decoder's mathematics, compared with literal transcriptions and with other libraries."""

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR

from sidelong.analysis.decoding.models.paper import fit_orientation_encoding
from sidelong.analysis.decoding.signal.bandpass import BandPass
from sidelong.analysis.decoding.signal.grid import DELAY_S, LEAD, Resampler
from sidelong.analysis.decoding.signal.noise import autocovariance
from sidelong.analysis.decoding.signal.whitening import Whitener


def resampled(x, rate, seconds):
    return Resampler(rate)(x, seconds[3::4] * rate)


@pytest.mark.parametrize("rate", [128.0, 256.0, 499.83, 1000.0, 5000.0])
def test_resampling_gives_a_sinusoids_slopes(rate):
    x = 1e5 + np.sin(2 * np.pi * 21 * np.arange(2 * rate) / rate)[:, None]
    seconds = 0.5003 + np.arange(128) / 256
    delayed = seconds - max(DELAY_S, 4 / rate)
    expected = np.sin(2 * np.pi * 21 * delayed) - np.sin(2 * np.pi * 21 * (delayed - 1 / 256))
    slopes = resampled(x, rate, seconds)
    np.testing.assert_allclose(slopes[:, 0], expected, atol=0.01)


def test_resampling_does_not_alias():
    x = np.sin(2 * np.pi * 216 * np.arange(2000) / 1000)[:, None]  # would land on 40 Hz
    slopes = resampled(x, 1000.0, 0.5 + np.arange(128) / 256)
    assert np.abs(slopes).max() < 0.005


def test_whitening_agrees_with_statsmodels():
    rng = np.random.default_rng(0)
    x = lfilter([1], [1, -1.1, 0.5], rng.normal(size=(2048, 3)), axis=0)
    x = x @ rng.normal(size=(3, 3)) + 0.5 * np.roll(x, 1, axis=0)[:, ::-1]
    white, _ = Whitener(autocovariance(x, 4, np.empty(0)))(x)
    residuals = VAR(x).fit(4, trend="n").resid
    explained = residuals @ np.linalg.lstsq(residuals, white)[0]
    assert np.var(white - explained) < 0.01
    np.testing.assert_allclose(np.cov(white.T), np.eye(3), atol=0.08)


@pytest.mark.parametrize(("hz", "gain"), [(40, 1), (41.5, 0.5), (38.5, 0.5), (50, 0)])
def test_the_papers_filter_has_its_width(hz, gain):
    slopes = np.diff(3 * np.cos(2 * np.pi * hz * np.arange(513) / 256))[:, None]
    band = BandPass(np.array([40.0]), 3.0, slopes[:LEAD])
    assert abs(band(slopes[LEAD:])[-1, 0, 0]) / 3 == pytest.approx(gain, abs=0.07)


def test_the_encoding_model_is_the_papers():
    rng = np.random.default_rng(0)
    angles, b1, b2 = rng.uniform(0, 180, 60), rng.normal(size=(17, 60)), rng.normal(size=(17, 1))
    tuning = (b2.T @ fit_orientation_encoding(b1.T, angles))[0]
    for shift in range(4):
        centres = np.arange(0, 180, 20) + 5 * shift
        c1 = np.cos(np.radians(angles - centres[:, None])) ** 8
        w = b1 @ c1.T @ np.linalg.inv(c1 @ c1.T)
        np.testing.assert_allclose(tuning[shift::4], (np.linalg.inv(w.T @ w) @ w.T @ b2)[:, 0])
