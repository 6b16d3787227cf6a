"""The shared tests against SciPy, MNE and a literal loop."""

import mne
import numpy as np
import pytest
import shift_literal as literal
from scipy import ndimage, stats

from sidelong.analysis.methods.statistics import cluster_test, permutation_p, t_test


def smooth(rng, *shape):
    return ndimage.gaussian_filter1d(rng.normal(size=shape), 3)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_t_equals_scipys(alternative):
    values = np.random.default_rng(0).normal(0.6, 0.2, 12)
    ours, theirs = (
        t_test(values, 0.5, alternative),
        stats.ttest_1samp(values, 0.5, alternative=alternative),
    )
    assert (ours.t, ours.p) == pytest.approx((theirs.statistic, theirs.pvalue))


def test_too_few_or_equal_values_give_no_test():
    texts = [t_test(np.array(values)).text() for values in ([], [0.5], [0.1, 0.1, 0.1], [-1, -3])]
    assert texts == [
        "no data",
        "0.500",
        "0.100 (SD 0.000)",
        "−2.000 (SD 1.414), t(1) = −2.00, p = 0.295",
    ]


@pytest.mark.parametrize("people", [4, 25])
def test_clusters_equal_the_literal_loop_and_mnes(people):
    rng = np.random.default_rng(people)
    real, null = smooth(rng, people, 120), smooth(rng, people, 50, 120)
    real[:, :10] += 0.6
    real[:, -25:] += 0.6
    found, expected = cluster_test(real + 0.5, null + 0.5, chance=0.5), literal.cluster_sums(real)
    np.testing.assert_allclose([(one.start, one.stop, one.mass) for one in found], expected)
    largest = [max([0, *(one[2] for one in literal.cluster_sums(null[:, n]))]) for n in range(50)]
    assert [one.p for one in found] == [(1 + np.sum(largest >= one[2])) / 51 for one in expected]
    _, theirs, *_ = mne.stats.permutation_cluster_1samp_test(
        real, stats.t.ppf(0.95, people - 1), 2, tail=1, out_type="indices", verbose="error"
    )
    assert [(one.start, one.stop - 1) for one in found] == [(a[0][0], a[0][-1]) for a in theirs]


def test_a_group_that_agrees_exactly_has_finite_clusters():
    real = np.tile([0.5, 0.75, 0.75, 0.25], (2, 1))
    (cluster,) = cluster_test(real, np.full((2, 19, 4), 0.5), chance=0.5)
    assert (cluster.start, cluster.stop, cluster.p) == (1, 3, 0.05)
    assert np.isfinite(cluster.mass)


def test_a_thousand_null_groups_are_rejected_one_time_in_twenty():
    rng, rejected = np.random.default_rng(0), []
    for _ in range(1000):
        courses = smooth(rng, 8, 40, 50)
        cluster = min((one.p for one in cluster_test(courses[:, 0], courses[:, 1:])), default=1)
        means = courses[..., 0].mean(axis=0)
        rejected.append((cluster <= 0.05, permutation_p(means[0], means[1:]) <= 0.05))
    assert all(0.03 <= rate <= 0.07 for rate in np.mean(rejected, axis=0))
