"""The fast encoding model and classifier against the paper's equations and scikit-learn."""

from functools import partial

import numpy as np
import pytest
import shift_literal as literal
from planted_shift import null_group
from scipy.io import loadmat
from sklearn.svm import SVC

from sidelong.analysis import shift
from sidelong.analysis.methods.encoding import fit_weights, invert
from sidelong.analysis.shift.location import fit_svms
from sidelong.session.angles import wrap
from sidelong.session.errors import InputError


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    sides = rng.random(90) < 0.45, rng.random(60) < 0.6
    train, test = rng.gamma(2, size=(90, 17)), rng.gamma(2, size=(60, 17, 4))
    train[:, :3] += sides[0][:, None]
    test[:, :3] += sides[1][:, None, None]
    first = rng.uniform(-5, 185, 60)
    second = first + rng.choice([-60, 60], 60) + rng.uniform(-10, 10, 60)
    subsets = tuple(shift.balanced_subsets(side, 3, rng) for side in sides)
    shuffles = tuple(
        shift.label_shuffles(side, np.arange(len(side)) // 20, 3, rng) for side in sides
    )
    return train, rng.uniform(0, 180, 90), test, first, second, sides, subsets, shuffles


@pytest.mark.parametrize(("channels", "power"), [(9, 8), (9, 7), (6, 8), (5, 4)])
def test_slopes_and_tuning_equal_the_loop_over_shifted_bases(problem, channels, power):
    train, taught, test, first, second, _, subsets, shuffles = problem
    basis, options = shift.Basis(channels, power), {"channels": channels, "power": power}
    for draws in (subsets, shuffles):
        fast = shift.tuning_slopes(train, taught, test, [first, second], draws, basis)
        slow = [
            literal.slopes(train, taught, test, first, second, draws, n, **options)
            for n in range(3)
        ]
        np.testing.assert_allclose(fast, slow, rtol=0, atol=1e-12)
    curves = [
        literal.aligned(
            literal.channel_responses(train[fit], taught[fit], test[use], **options),
            first[use],
            second[use],
        )
        for fit, use in zip(subsets[0].rows, subsets[1].rows, strict=True)
    ]
    fast = shift.tuning_functions(train, taught, test, first, second, subsets, basis)
    np.testing.assert_allclose(fast, np.mean(curves, axis=0), rtol=0, atol=1e-10)


def test_single_precision_costs_no_digit_that_is_reported(problem):
    train, taught, test, first, *_, shuffles = problem
    exact = shift.tuning_slopes(train, taught, test, first, shuffles)
    single = shift.tuning_slopes(train, taught, test.astype(np.float32), first, shuffles)
    np.testing.assert_allclose(single, exact, atol=1e-5 * np.abs(exact).max())


def test_a_deficient_basis_warns_and_uses_pseudo_inverses(problem):
    train, taught, test, first, second, _, subsets, _ = problem
    with pytest.warns(UserWarning, match="9 channels at the power 6 have rank 7"):
        fast = shift.tuning_slopes(train, taught, test, [first, second], subsets, shift.Basis(9, 6))
    inverse = partial(np.linalg.pinv, rtol=1e-10)
    slow = literal.slopes(train, taught, test, first, second, subsets, 0, power=6, inverse=inverse)
    np.testing.assert_allclose(fast[0], slow, atol=1e-10)


@pytest.mark.parametrize("channels", [9, 7])
def test_noiseless_data_give_back_the_basis_function(channels):
    rng, basis = np.random.default_rng(1), shift.Basis(channels, channels - 1)
    taught, shown, mixing = (
        rng.uniform(0, 180, 50),
        np.arange(180.0),
        rng.normal(size=(channels, 17)),
    )
    curve = shift.tuning_functions(
        basis(taught) @ mixing, taught, basis(shown) @ mixing, shown, shown + 60, basis=basis
    )
    np.testing.assert_allclose(
        curve, np.cos(np.radians(shift.OFFSETS_DEG)) ** basis.power, atol=1e-9
    )


def test_the_reference_figures_for_real_fmri_patterns(data):
    v1 = loadmat(next((data / "iem-fmri").glob("*.mat")), simplify_cells=True)["masked_ds"][0]
    patterns, runs, shown = v1["samples"], v1["sa"]["chunks"], (v1["sa"]["targets"] - 1) * 45.0
    centres = np.arange(0, 360, 45.0)
    channels = np.maximum(0, np.cos(np.radians(centres[:, None] - centres))) ** 5
    decoded = np.empty(len(shown))
    for run in np.unique(runs):
        weights = fit_weights(channels[v1["sa"]["targets"][runs != run] - 1], patterns[runs != run])
        decoded[runs == run] = centres[
            (patterns[runs == run] @ invert(weights) @ channels).argmax(1)
        ]
    errors = np.abs(wrap(decoded - shown, 360))
    assert np.mean(errors == 0) == pytest.approx(0.381, abs=0.001)
    assert errors.mean() == pytest.approx(44.7, abs=0.05)


@pytest.mark.parametrize("standardise", [False, True])
def test_accuracy_equals_scikit_learn(problem, standardise):
    train, _, test, _, _, sides, subsets, shuffles = problem
    for draws in (subsets, shuffles):
        given = train, sides[0], test, sides[1], draws
        slow = [literal.accuracy(*given, n, standardise, tol=1e-8) for n in range(3)]
        np.testing.assert_allclose(shift.location_accuracy(*given, standardise=standardise), slow)


@pytest.mark.parametrize(
    ("features", "scale", "c"), [(17, 1, 1), (1, 1, 1), (5, 0.01, 1), (60, 3, 0.1)]
)
def test_weights_equal_libsvms(features, scale, c):
    rng = np.random.default_rng(features)
    classes = rng.permuted(np.tile(np.arange(50) < 25, (4, 1)), axis=1)
    x = scale * (rng.normal(size=(4, 50, features)) + 0.3 * classes[..., None])
    for weights, bias, one, labels in zip(*fit_svms(x, classes, c), x, classes, strict=True):
        model = SVC(kernel="linear", C=c, tol=1e-9).fit(one, labels)
        np.testing.assert_allclose(one @ weights + bias, model.decision_function(one), atol=2e-3)


@pytest.mark.parametrize("scale", [1e-12, 1e3, 1e6, 1e12])
def test_any_unit_and_a_redundant_channel_give_an_answer(problem, scale):
    train, _, test, _, _, sides, subsets, _ = problem
    train[:, 5], test[:, 5], train[:, 6], test[:, 6] = train[:, 4], test[:, 4], 0, 0
    usual, scaled = (
        shift.location_accuracy(train * k, sides[0], test * k, sides[1], subsets)
        for k in (10, scale)
    )
    assert np.isfinite(scaled).all()
    assert scale < 1 or scaled.mean() == pytest.approx(usual.mean(), abs=0.03)


def test_draws_are_balanced_and_shuffles_stay_in_their_block():
    rng = np.random.default_rng(0)
    sides, blocks = np.where(rng.random(100) < 0.4, "left", "right"), rng.integers(4, size=100)
    subsets, shuffles = (
        shift.balanced_subsets(sides, 50, rng),
        shift.label_shuffles(sides, blocks, 50, rng),
    )
    for draws in (subsets, shuffles):
        assert ((sides[draws.rows] == "left").sum(axis=1) == np.sum(sides == "left")).all()
        assert draws.rows.shape[1] == 2 * np.sum(sides == "left")
        assert (np.diff(np.sort(draws.rows)) > 0).all()
        assert len({frozenset(rows) for rows in draws.rows}) == 50
        assert (np.sort(draws.rows) == np.sort(draws.labels)).all()
    assert (blocks[shuffles.rows] == blocks[shuffles.labels]).all()
    assert np.mean(shuffles.rows == shuffles.labels) < 0.1


def test_the_switch_is_the_crossing_that_lasts():
    times = np.linspace(-1, 1, 201)
    curve = 0.5 - 0.2 * np.tanh((times - 0.234) / 0.1)
    curve[20:25] = curve[-1]
    assert shift.switch_time(times, curve) == pytest.approx(0.234, abs=1e-3)
    for flat in (np.full(201, 0.5), np.full(201, 0.7), np.full(201, 0.3), 0.5 + times / 4):
        assert shift.switch_time(times, flat) is None


def test_arrays_that_do_not_fit_are_refused(problem):
    train, taught, test, first, _, sides, *_ = problem
    with pytest.raises(InputError, match=r"\(trials, channels\)"):
        shift.tuning_slopes(train.T, taught, test, first)
    with pytest.raises(InputError, match="two sides"):
        shift.location_accuracy(train, np.zeros(90), test, sides[1])
    test[0, 0, 0] = np.nan
    with pytest.raises(InputError, match="NaN"):
        shift.tuning_slopes(train, taught, test, first)


def test_refitted_shuffles_reject_a_true_null_one_time_in_twenty():
    rng, basis = np.random.default_rng(0), shift.Basis(3, 2)
    found = [null_group(rng, "orientation", 3, 24, 4, 30, 4, 19, basis) for _ in range(1000)]
    assert 0.03 <= np.mean(np.array(found)[:, 0] <= 0.05) <= 0.07
