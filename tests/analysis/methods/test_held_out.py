"""The linear models of held-out trials and their tests, against other libraries and null data."""

import numpy as np
import pandas as pd
import pytest
from mne.decoding import GeneralizingEstimator, cross_val_multiscore
from mne.stats import permutation_cluster_1samp_test
from scipy import ndimage, stats
from scipy.io import loadmat
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sidelong.analysis.methods import circular
from sidelong.analysis.methods.encoding import Basis
from sidelong.analysis.methods.held_out import generalise, reconstruct
from sidelong.analysis.methods.shuffles import cluster_p, shuffle_orders, shuffled_scores
from sidelong.analysis.methods.statistics import held_out_test
from sidelong.analysis.single_trial.angles import advantage_deg
from sidelong.analysis.single_trial.calibration import calibration_error, calibration_floor
from sidelong.session.angles import wrap


@pytest.mark.parametrize(("count", "size"), [(2, 5), (3, 70)])
def test_generalisation_equals_mnes(count, size):
    rng = np.random.default_rng(0)
    classes, folds = np.minimum(np.arange(72) % 4, count - 1), np.arange(72) // 24
    inputs = rng.normal(3, 2, (72, 3, size)) + 0.5 * rng.normal(size=(count, 3, size))[classes]
    right = generalise(inputs, classes, folds, 0.5) == classes[:, None, None]
    model = make_pipeline(StandardScaler(), RidgeClassifier(0.5 * size, class_weight="balanced"))
    theirs = cross_val_multiscore(
        GeneralizingEstimator(model, "accuracy", verbose="error"),
        inputs.swapaxes(1, 2),
        classes,
        cv=PredefinedSplit(folds),
        verbose="error",
    )
    np.testing.assert_allclose(right.mean(axis=0), theirs.mean(axis=0))


@pytest.mark.parametrize("basis", [Basis(9, 8, 180), Basis(9, 6, 180), Basis(5, 4, 90)])
def test_planted_channels_come_back_also_from_a_deficient_basis(basis):
    rng = np.random.default_rng(0)
    angles_deg, folds = (
        np.tile(rng.uniform(0, basis.period_deg, 1) + np.arange(30) / 30 * basis.period_deg, 2),
        np.arange(60) // 30,
    )
    inputs = (50 + basis(angles_deg) @ rng.normal(size=(basis.channels, 20)))[:, None]
    responses, decoded_deg = reconstruct(inputs, angles_deg, folds, basis, 1e-6)
    np.testing.assert_allclose(responses[:, 0], basis(angles_deg), atol=1e-6)
    assert np.abs(wrap(decoded_deg[:, 0] - angles_deg, basis.period_deg)).max() < 0.1
    np.testing.assert_allclose(np.vecdot(basis.between(angles_deg), responses[:, 0]), 1, atol=1e-6)


def test_mean_centred_runs_of_real_fmri_reach_the_reference(data):
    v1 = loadmat(next((data / "iem-fmri").glob("*.mat")), simplify_cells=True)["masked_ds"][0]
    shown_deg, basis = (v1["sa"]["targets"] - 1) * 45.0, Basis(8, 7, 360)
    inputs = v1["samples"][:, None].astype(np.float32)
    responses, ridge_deg = reconstruct(inputs, shown_deg, v1["sa"]["chunks"], basis, 1)
    iem_deg = circular.angle_of(responses @ circular.waves(basis.centres_deg, 360, 1), 360)
    for decoded_deg in (iem_deg, ridge_deg):
        assert np.abs(wrap(decoded_deg[:, 0] - shown_deg, 360)).mean() < 44.7


def test_sign_flips_equal_mnes():
    rng = np.random.default_rng(0)
    effects = ndimage.gaussian_filter(rng.normal(0.2, 1, (7, 8, 8)), (0, 1, 1))
    shuffles = np.concatenate([half := rng.normal(0, 1e-3, (150, 8, 8)), -half])
    scores = [np.concatenate([one[None], shuffles]) for one in effects]
    # Only a count above the 127 possible flips makes MNE take them all, and not a random choice.
    _, clusters, theirs, _ = permutation_cluster_1samp_test(
        effects, stats.t.ppf(0.95, 6), 1000, tail=1, out_type="mask", verbose="error"
    )
    p = cluster_p(scores, rng)
    assert len(clusters) > 1
    # MNE counts the unflipped data twice, in place of the flip of everyone.
    assert [p[mask].mean() for mask in clusters] == pytest.approx(theirs - 1 / 128)
    assert (p[~np.any(clusters, axis=0)] == 1).all()
    noisy = [np.concatenate([one[None], 1e3 * shuffles]) for one in effects]
    assert p.min() < 0.05 < cluster_p(noisy, rng).min()


def test_one_participants_noise_is_rarely_significant():
    rng, found = np.random.default_rng(0), []
    folds = np.arange(80) // 20
    for _ in range(100):
        classes = rng.permutation(80) % 2
        inputs = ndimage.gaussian_filter1d(rng.normal(size=(80, 2, 8)), 1, axis=1)
        named, weights = generalise(inputs, classes, folds, 1), np.eye(2)[classes]
        orders = shuffle_orders(classes, folds, 100, rng)
        scores = shuffled_scores((named == 0, named == 1), weights, orders)
        above = (named == classes[:, None, None]).mean(axis=(1, 2)) - 0.5
        assert scores[0].mean() == pytest.approx(above.mean() + 0.5)
        found.append((cluster_p([scores], rng).min(), held_out_test([above]).p))
    assert (np.mean(np.array(found) < 0.05, axis=0) <= 0.08).all()


def test_labels_stay_in_their_block_unless_each_has_only_one():
    rng, blocks = np.random.default_rng(0), np.repeat([4, 2, 9], [5, 3, 4])
    orders = shuffle_orders(np.arange(12) % 2, blocks, 50, rng)
    assert (blocks[orders] == blocks).all() and (orders[0] == np.arange(12)).all()
    assert (np.sort(orders) == np.arange(12)).all() and len(np.unique(orders, axis=0)) > 45
    swapped = blocks[shuffle_orders(blocks, blocks, 50, rng)]
    assert len(np.unique(swapped, axis=0)) == 6
    assert (swapped[:, :5] == swapped[:, :1]).all()


def test_knowing_which_angles_are_attended_most_is_no_advantage():
    rng = np.random.default_rng(0)
    attended_deg, ignored_deg = rng.normal(0, 10, 400), rng.uniform(0, 180, (400, 2))
    ignored_deg[::2, 1] = np.nan
    guesses = advantage_deg(rng.normal(0, 10, 400), attended_deg, ignored_deg, 180)
    assert guesses.mean() == pytest.approx(0, abs=1)
    assert held_out_test([advantage_deg(attended_deg, attended_deg, ignored_deg, 180)]).p < 0.001


def test_the_calibration_error_finds_overconfidence_and_its_floor_is_chance():
    rng = np.random.default_rng(0)
    confidence = pd.Series(rng.uniform(0.5, 1, 400))
    errors = [calibration_error(confidence, rng.random(400) < confidence) for _ in range(60)]
    assert np.mean(errors) == pytest.approx(calibration_floor(confidence), rel=0.1)
    too_sure = calibration_error(confidence, rng.random(400) < confidence - 0.2)
    assert too_sure == pytest.approx(0.2, abs=0.04)
