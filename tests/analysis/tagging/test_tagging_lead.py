"""The control of coherence's lead, against literal surrogates and planted responses."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from sidelong.analysis.tagging import lead

TIMES_S = np.arange(-0.5, 2.5, 0.125)
TEMPLATES = lead.RiseTemplates.of(TIMES_S, (0, 1.5), 0.26)


def rise(mu_s):
    return ndtr((TIMES_S - mu_s) / 0.26)


def complex_noise(rng, *shape):
    return rng.standard_normal((*shape, len(TIMES_S), 2)).view(complex)[..., 0] / np.sqrt(2)


def planted(rng, gain, scatter_rad, noise=1.0, trials=100, sites=1):
    """Each of `gain`, `scatter_rad` and `noise` is a number or a time course."""
    signal = gain * np.exp(1j * scatter_rad * rng.standard_normal((trials, 1, 1)))
    response = signal + noise * complex_noise(rng, trials, sites)
    return lead.DemodulatedTrials.of(response, noise * complex_noise(rng, 2, trials, sites))


def scores(trials):
    return lead.lead_scores(lead.trial_powers([trials.summed(trials.site_weights())]), TEMPLATES)


@pytest.mark.parametrize("tightening", [0, 0.6])
def test_the_surrogates_equal_literal_ones_whatever_the_phase_did(tightening):
    rng, gain = np.random.default_rng(0), 0.7 * (1 + rise(0.8))
    scatter_rad = 0.9 * (1 - tightening * rise(0.4))
    found = lead.gain_surrogates([planted(rng, gain, scatter_rad, trials=8000)], 20)
    locking = np.average(np.exp(-(scatter_rad**2)), weights=gain**2)
    literal = planted(rng, gain, np.sqrt(-np.log(locking)), trials=8000).response[:, 0]
    coherence = np.abs((literal / np.abs(literal)).reshape(-1, 20, len(TIMES_S)).mean(axis=1))
    np.testing.assert_allclose(found[0], np.abs(literal).mean(axis=0), atol=0.04)
    np.testing.assert_allclose(found[1], coherence.mean(axis=0), atol=0.04)
    amplitude_s, coherence_s = TEMPLATES.latency_s(found)
    assert amplitude_s - coherence_s > 0.04


@pytest.mark.parametrize(
    ("gain", "scatter_rad", "noise"),
    [
        (1, 0.8, 1),
        (0.5 * (1 + rise(0.8)), 0, 1),
        (3 * (1 + 0.3 * rise(0.8)), 0.8, 1),
        (1 + rise(0.8), 0.8, 1 - 0.3 * rise(0.4)),
    ],
    ids=["no effect", "weak gain", "strong gain with scatter", "gain as the noise falls"],
)
def test_p_is_uniform_without_a_change_of_phase(gain, scatter_rad, noise):
    rng = np.random.default_rng(1)
    people = np.array([scores(planted(rng, gain, scatter_rad, noise)) for _ in range(250)])
    p = stats.ttest_1samp(people, 0, axis=1, alternative="greater").pvalue
    assert stats.kstest(p, "uniform").pvalue > 0.01


@pytest.mark.parametrize(("coherence_s", "sign"), [(0.5, 1), (1.1, -1)])
def test_the_score_has_the_sign_of_a_true_lead(coherence_s, sign):
    rng = np.random.default_rng(2)
    trials = planted(rng, 2 + rise(0.8), 1 - 0.5 * rise(coherence_s), trials=300)
    assert sign * stats.ttest_1samp(scores(trials), 0).statistic > 3


def test_an_artifact_in_one_trial_does_not_hide_a_lead():
    rng = np.random.default_rng(3)
    clean = planted(rng, 2 + rise(0.8), 1 - 0.5 * rise(0.5), trials=300)
    burst = 200 * complex_noise(rng, 3, 300, 1) * (np.arange(300) == 7)[:, None, None]
    spoilt = lead.DemodulatedTrials.of(clean.response + burst[0], clean.noise + burst[1:])
    assert scores(spoilt).mean() == pytest.approx(scores(clean).mean(), rel=0.2)


def test_the_weights_cancel_noise_that_sites_share():
    rng = np.random.default_rng(4)
    noise = 3 * complex_noise(rng, 3, 200, 1) + complex_noise(rng, 3, 200, 2)
    trials = lead.DemodulatedTrials.of(noise[0] + np.array([[1j], [0]]), noise[1:])
    summed = trials.summed(trials.site_weights()).response
    best = np.linalg.inv(9 + np.eye(2))[0, 0]
    assert abs(summed.mean()) ** 2 / summed.var() == pytest.approx(best, rel=0.1)


@pytest.mark.parametrize("size", [0, 1])
def test_flat_and_noise_free_trials_give_finite_results(size):
    trials = planted(np.random.default_rng(5), size * (1 + rise(0.8)), 0, noise=0, trials=3)
    assert np.isfinite(scores(trials)).all()
    assert np.isfinite(lead.gain_surrogates([trials], 3)).all()
