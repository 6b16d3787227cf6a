"""Switch times from traces with falls planted at known times."""

import numpy as np
import pytest
from scipy.signal import lfilter

from sidelong.analysis.pipeline.settings import SingleTrialSettings
from sidelong.analysis.shift.switch_times.changepoint import overlap_s
from sidelong.analysis.shift.switch_times.measure import measure_switches
from sidelong.analysis.shift.switch_times.traces import AttentionTraces
from sidelong.session.config.settings import validate
from sidelong.session.errors import InputError

LAGS_S, TRIALS = np.arange(-51, 77) / 64, 100
SHIFTS = np.arange(2 * TRIALS) < TRIALS


def falling(rng, times_s, noise):
    """Shift trials and then hold trials. The fall is a sigmoid, which the model does not assume."""
    times_s = np.append(times_s, np.full(TRIALS, np.inf))
    coloured = lfilter([0.6], [1, -0.8], rng.normal(size=(2 * TRIALS, len(LAGS_S))))
    return -np.tanh((LAGS_S - times_s[:, None]) / 0.04) + noise * coloured


def measured(times_s, noise, **settings):
    """Location falls at these times; orientation never does."""
    rng, never = np.random.default_rng(0), np.full(TRIALS, np.inf)
    traces = (falling(rng, one, noise) for one in (times_s, never, never))
    given = AttentionTraces(LAGS_S, np.zeros(2 * TRIALS), *traces)
    return measure_switches(given, SHIFTS, SingleTrialSettings(**settings), 0)


@pytest.fixture(scope="module")
def true_s():
    return np.random.default_rng(1).uniform(0.15, 0.45, TRIALS)


def test_clear_switches_are_timed_with_honest_errors_and_missed_cues_get_no_time(true_s):
    result, table = measured(np.append([np.inf] * 3, true_s[3:]), 0.3)
    assert list(table.index) == list(range(3, TRIALS))
    true_ms = 1000 * true_s[3:]
    error_ms = np.sqrt(np.mean((table["switch_ms"] - true_ms) ** 2))
    assert error_ms < 20
    assert result.value("switch_error_ms", "location") == pytest.approx(error_ms, rel=0.4)
    assert 0.82 < np.mean((table["low_ms"] <= true_ms) & (true_ms <= table["high_ms"])) < 0.99
    assert result.value("switch_mean_ms", "location") == pytest.approx(true_ms.mean(), abs=10)
    assert result.value("switch_sd_ms", "location") == pytest.approx(true_ms.std(), abs=10)
    assert "no clear switch" in str(result.arrays["orientation_withheld"])
    assert set(table["feature"]) == {"location"}


@pytest.mark.parametrize(
    ("noise", "settings", "reason"),
    [
        (3.0, {}, "tolerance is 50 ms"),
        (3.0, {"switch_tolerance_ms": 500}, "guessing the mean"),
        (0.5, {"switch_tolerance_ms": 5}, "tolerance is 5 ms"),
    ],
)
def test_times_that_cannot_be_told_are_withheld(true_s, noise, settings, reason):
    result, table = measured(true_s, noise, **settings)
    assert table.empty
    assert reason in str(result.arrays["location_withheld"])


def test_noise_is_not_taken_for_variable_timing():
    result, table = measured(np.full(TRIALS, 0.3), 0.7)
    assert table.empty
    assert result.value("switch_sd_low_ms", "location") <= 5
    assert result.value("switch_sd_high_ms", "location") <= 25


@pytest.mark.parametrize("planted_s", [0.0, 0.15, -0.1])
def test_overlap_is_told_from_variable_timing(true_s, planted_s):
    rng = np.random.default_rng(2)
    old, new = (falling(rng, true_s + way * planted_s / 2, 0.3)[:TRIALS] for way in (1, -1))
    found_s, error_s = overlap_s(old, new, LAGS_S, (0.0, 0.8))
    assert 0.002 < error_s < 0.01
    assert found_s == pytest.approx(planted_s, abs=3 * error_s)


@pytest.mark.parametrize("search_s", [(0.3, 0.4), (-0.7, 0.5), (0.0, 1.1)])
def test_a_search_needs_steady_attention_on_both_sides(search_s):
    with pytest.raises(InputError, match="switch_search_s must last"):
        validate(SingleTrialSettings, {"switch_search_s": search_s}, "the settings")
