"""Equation 12 against the paper's Table A1, the steepest slope, and detection over time."""

import numpy as np
import pytest
from scipy.stats import linregress, norm

from sidelong.analysis.tagging.behaviour import (
    ResponseTimes,
    TrialEvents,
    detection,
    fit_response_times,
    response_histogram,
)
from sidelong.analysis.tagging.latency import Modulation, fit_modulation, steepest_slope_ms
from sidelong.session.errors import InputError

# σ, μ, α, A, d; and the curve at 500, 1000 and 2500 ms.
TABLE_A1 = [
    ((139.3, 386.3, 2.11e-4, 1.85, 6.47e12), (1.4172, 1.6260, 1.1849)),
    ((175.1, 800.8, 1.12e-2, 0.313, 2.15), (0.0092, 0.1189, 0.0994)),
    ((123.5, 549.3, -1.95e-4, 0.087, 1.34e12), (0.0305, 0.0950, 0.1273)),
]
TIMES = np.arange(-500.0, 2501)
STEP = 1000 / 7


def equation_12(t, sigma, mu, alpha, a, d):
    fading = np.exp(mu * alpha + 0.5 * sigma**2 * alpha**2 - alpha * t)
    first = a * d / (d + 1) * fading * norm.cdf(t, mu + sigma**2 * alpha, sigma)
    return first + a / (d + 1) * norm.cdf(t, mu, sigma)


@pytest.mark.parametrize(("row", "values"), TABLE_A1)
def test_table_a1_is_drawn_and_recovered(row, values):
    sigma, mu, alpha, a, d = row
    curve = Modulation(mu, sigma, alpha, a, d / (d + 1))
    assert curve(np.array([500, 1000, 2500])) == pytest.approx(values, abs=6e-5)
    np.testing.assert_allclose(curve(TIMES), equation_12(TIMES, *row), atol=1e-12)
    for times in (TIMES, np.arange(18) * STEP):
        fit = fit_modulation(times, equation_12(times, *row))
        assert (fit.mu_ms, fit.sigma_ms) == pytest.approx((mu, sigma), abs=1)
        assert fit.r_squared > 0.9999


def test_the_curve_is_finite_where_the_printed_form_overflows():
    assert np.isfinite(Modulation(2000, 1000, 0.05, 1, 0.5)(TIMES)).all()


def test_a_fall_gets_no_amplitude_and_a_stub_is_refused():
    assert fit_modulation(TIMES, -norm.cdf(TIMES, 600, 100)).amplitude == 0
    assert fit_modulation(TIMES, 0 * TIMES).amplitude == 0
    with pytest.raises(InputError, match="six"):
        fit_modulation(TIMES[-3:], TIMES[-3:])


def test_steepest_slope_equals_a_regression_at_every_millisecond():
    values = norm.cdf(TIMES, 640, 150) + np.random.default_rng(0).normal(0, 0.2, len(TIMES))
    windows = [abs(TIMES - centre) <= 150 for centre in range(1501)]
    slopes = [linregress(TIMES[window], values[window]).slope for window in windows]
    assert steepest_slope_ms(TIMES, values) == np.argmax(slopes)
    assert steepest_slope_ms(TIMES, norm.cdf(TIMES, 640, 150)) == 640


def trial(targets, presses):
    steps = np.arange(21)
    return TrialEvents(
        np.array(targets) * STEP, np.delete(steps, targets) * STEP, np.array(presses)
    )


def test_planted_response_times_and_rates_are_recovered():
    rng, trials = np.random.default_rng(2), []
    for _ in range(4000):
        targets = np.arange(rng.integers(5), 21, 5)
        found = targets[rng.random(len(targets)) < np.where(targets < 3, 0.2, 0.8)]
        trials.append(trial(targets, found * STEP + rng.normal(392, 64, len(found))))
    edges = np.arange(0, 641, 20.0)
    times = fit_response_times(edges, response_histogram(trials, edges))
    assert (times.mu_ms, times.sigma_ms) == pytest.approx((392, 64), abs=2)
    result = detection(trials, times)
    assert result.hit_rate == pytest.approx([0.2] * 3 + [0.8] * 18, abs=0.05)
    assert result.false_alarm_rate.max() < 0.005


def test_detection_counted_by_hand():
    trials = [
        trial([0, 3], [400, 450]),  # two presses for one target: one hit
        trial([0, 8], [3 * STEP + 400]),  # a false alarm to step 3
        trial([3], [3 * STEP + 210]),  # between the steps, but inside the window
        trial([10], [100]),  # caused by something before the cue
    ]
    result = detection(trials, ResponseTimes(400, 70, 1, 0))
    assert result.hit_rate[[0, 3, 8]].tolist() == [0.5, 0.5, 0]
    assert result.false_alarm_rate[[0, 3, 8]].tolist() == [0, 0.5, 0]
    assert result.dprime[[0, 3, 8]] == pytest.approx([-norm.ppf(1 / 4), 0, -norm.ppf(1 / 6)])
    assert np.isnan(result.dprime[1])


def test_no_presses_are_explained():
    edges = np.arange(0, 641, 20.0)
    with pytest.raises(InputError, match="No key press"):
        fit_response_times(edges, response_histogram([trial([9], [])], edges))
