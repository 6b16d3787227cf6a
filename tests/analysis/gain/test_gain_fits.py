"""The batched fits against general optimisers, and the tests' rates under their null."""

import numpy as np
import pytest
from scipy.optimize import brentq, least_squares

from sidelong.analysis.gain.contrast import fit_naka_rushton
from sidelong.analysis.gain.tuning import fit_tuning
from sidelong.analysis.methods import statistics
from sidelong.session.errors import InputError

OFFSETS = np.radians(np.arange(-180, 180, 45))
CONTRASTS = np.array([6.25, 12.5, 25, 50, 90.6])


def cosine(x, a, k, b):
    return a * np.exp(k * (np.cos(0.5 * (0 - x)) - 1)) + b


def naka_rushton(c, gain, semisaturation, n, b):
    return gain * c**n / (c**n + semisaturation**n) + b


def test_tuning_is_recovered_and_its_width_is_the_curves():
    fit = fit_tuning(cosine(OFFSETS, 0.7, 13.3, 0.05))
    assert (fit.amplitude, fit.concentration, fit.baseline) == pytest.approx(
        (0.7, 13.3, 0.05), 1e-3
    )
    half = brentq(lambda x: cosine(x, 0.7, 13.3, 0.05) - 0.4, 0, np.pi)
    assert fit.width_deg == pytest.approx(2 * np.degrees(half), abs=0.02)


def test_tuning_fits_are_as_good_as_a_fine_grid_of_linear_models():
    ctfs = cosine(OFFSETS, 0.4, 15, 0.1) + np.random.default_rng(0).normal(0, 0.15, (3, 40, 8))
    errors = [
        np.linalg.lstsq(np.c_[cosine(OFFSETS, 1, k, 0), np.ones(8)], ctfs.reshape(-1, 8).T)[1]
        for k in np.arange(1, 100.01, 0.05)
    ]
    ours = np.square(fit_tuning(ctfs)(np.degrees(OFFSETS)) - ctfs).sum(axis=-1)
    np.testing.assert_allclose(ours.ravel(), np.min(errors, axis=0), rtol=2e-4)


def test_rmax_and_c50_are_the_papers_not_the_raw_parameters():
    truth = (0.9, 60, 1.5, 0.06)
    fit = fit_naka_rushton(CONTRASTS, naka_rushton(CONTRASTS, *truth))
    rmax = naka_rushton(100, *truth) - 0.06
    c50 = brentq(lambda c: naka_rushton(c, *truth) - 0.06 - rmax / 2, 1, 100)
    assert (fit.rmax, fit.c50, fit.exponent, fit.baseline) == pytest.approx(
        (rmax, c50, 1.5, 0.06), rel=1e-4
    )


def test_naka_rushton_fits_are_as_good_as_a_bounded_optimiser_from_many_starts():
    rng = np.random.default_rng(1)
    data = naka_rushton(CONTRASTS, 0.55, 30, 2.3, 0) + rng.normal(0, 0.06, (24, 5))
    data[:3] *= [[30], [-1], [0]]  # so that the other bounds bind too
    fit = fit_naka_rushton(CONTRASTS, data)
    assert 5 < (fit.baseline == 0).sum() < 20 and fit.response_gain.max() == 10
    bounds = ([0, 1e-2, 0.1, 0], [10, 100, 10, 10])
    for row, ours in zip(data, fit(CONTRASTS), strict=True):
        best = min(
            least_squares(
                lambda x, y=row: naka_rushton(CONTRASTS, *x) - y, start, bounds=bounds
            ).cost
            for start in ([0.5, 20, 2, 0.1], [1, 70, 1, 0.1], [0.5, 30, 8, 0.1])
        )
        assert np.square(ours - row).sum() / 2 <= best * 1.001 + 1e-9


def test_unfit_input_is_refused():
    with pytest.raises(InputError, match="four contrasts"):
        fit_naka_rushton(CONTRASTS[:3], np.ones(3))
    with pytest.raises(InputError, match="finite"):
        fit_tuning(np.full(8, np.nan))


def test_bootstrap_weights_resample_participants_and_ties_are_no_evidence():
    values = np.random.default_rng(0).normal(size=17)
    means = statistics.bootstrap_weights(17, 20_000, np.random.default_rng(1)) @ values
    assert means.std() == pytest.approx(values.std() / np.sqrt(17), rel=0.02)
    assert statistics.bootstrap_p(np.array([-1.0, *[1] * 99])) == 0.02
    assert statistics.bootstrap_p(np.array([*[0.0] * 99, 1])) == 1


def test_the_permutation_test_is_exact_for_a_small_group():
    pairs = np.array([[2.0, 1], [3, 1], [5, 1], [4, 2]])
    means = statistics.swapped_means(pairs, 1000, np.random.default_rng(0))
    assert statistics.swap_p(means[:, 0] - means[:, 1]) == 2 / 16


def test_rates_on_1000_groups_without_an_effect():
    rng, rejected = np.random.default_rng(4), []
    for _ in range(1000):
        people = rng.lognormal(-0.7, 0.3, (17, 1, 1)) * cosine(OFFSETS, 1, 15, 0)
        ctfs = people + rng.normal(0, 0.08, (17, 2, 8))
        swapped = fit_tuning(statistics.swapped_means(ctfs, 200, rng))
        drawn = fit_tuning(np.tensordot(statistics.bootstrap_weights(17, 400, rng), ctfs, 1))
        p = [
            test(np.diff(getattr(fit, name)).ravel())
            for test, fit in ((statistics.swap_p, swapped), (statistics.bootstrap_p, drawn))
            for name in ("amplitude", "width_deg", "baseline")
        ]
        rejected.append(np.array(p) <= 0.05)
    permutation, bootstrap = np.mean(rejected, axis=0).reshape(2, 3)
    assert ((permutation >= 0.03) & (permutation <= 0.07)).all()
    assert ((bootstrap >= 0.055) & (bootstrap <= 0.10)).all()
