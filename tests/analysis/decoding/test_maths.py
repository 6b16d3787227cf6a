"""The decoder's mathematics, compared with literal transcriptions and with other libraries."""

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR

from sidelong.analysis.decoding.models.paper import fit_orientation_encoding
from sidelong.analysis.decoding.models.tagged.model import (
    TagForwardFilter,
    TagLikelihood,
    TagResponse,
)
from sidelong.analysis.decoding.signal.bandpass import BandPass
from sidelong.analysis.decoding.signal.grid import DELAY_S, LEAD, Resampler
from sidelong.analysis.decoding.signal.whitening import Whitener, autocovariance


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


def test_a_tags_likelihood_is_the_joint_gaussians_density():
    rng = np.random.default_rng(0)

    def draw(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    means, roots, z = draw(1, 2, 2, 3), draw(1, 2, 2, 3, 2), draw(1, 2, 5, 3)
    spread, weights = roots @ roots.conj().swapaxes(-1, -2), rng.uniform(0.2, 2, 5)
    scorer = TagLikelihood(TagResponse(means, spread, np.ones((1, 8))), np.array([1, 2]))
    scores = [scorer.update(z[:, :, part], weights[part]) for part in (slice(2), slice(2, 5))]
    total = np.concatenate(scores).sum(axis=0)[0]
    for group, phase in np.ndindex(total.shape):
        expected = 2 * 3 * -np.log(weights).sum()  # what all states share
        for line in range(2):
            cov = np.kron(np.diag(1 / weights), np.eye(3))
            cov = cov + np.kron(np.ones((5, 5)), spread[0, group, line])
            turn = np.exp(1j * (line + 1) * phase * np.pi / 4)
            error = (z[0, line] - turn * means[0, group, line]).ravel()
            expected -= (error.conj() @ np.linalg.solve(cov, error)).real
            expected -= np.linalg.slogdet(cov)[1]
        assert total[group, phase] == pytest.approx(expected)


def test_without_switches_the_filter_is_bayes_rule():
    scores = np.random.default_rng(0).normal(size=(6, 1, 2, 1)).repeat(16, axis=3)
    expected = np.exp(scores.sum(axis=0))[0, :, 0] * [0.75, 0.25]
    beliefs = TagForwardFilter(np.full((1, 16), 1 / 16), 0.25, 0).update(scores)
    np.testing.assert_allclose(beliefs[-1, 0], expected / expected.sum(), rtol=1e-6)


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
