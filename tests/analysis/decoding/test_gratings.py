"""The model of two gratings, against its equations and against data drawn from them."""

import numpy as np
import pytest
from scipy.linalg import expm

from sidelong.analysis.decoding.models.gratings.model import (
    GratingForwardFilter,
    GratingLikelihood,
    GratingResponse,
    PhasePairs,
    phase_moves,
)
from sidelong.analysis.decoding.models.gratings.training import (
    GratingSegments,
    fit_response,
    orientation_regressors,
)

SHARED, APART = np.array([[1, 2], [1, 2]]), np.array([[1, 0], [0, 1]])


def draw(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def response_at(multiples, phases, means):
    """From (2, L), (2, ...) and (2, L, ..., C) to the sum of both gratings, as (L, ..., C)."""
    return np.array(
        [
            sum(
                np.exp(1j * h * phases[grating])[..., None] * means[grating, line]
                for grating, h in enumerate(multiples[:, line])
                if h
            )
            for line in range(multiples.shape[1])
        ]
    )


@pytest.mark.parametrize("multiples", [SHARED, APART])
def test_the_likelihood_is_the_gaussians_density(multiples):
    rng = np.random.default_rng(0)
    patterns, roots, z = draw(rng, 2, 2, 4, 3), draw(rng, 2, 3, 1), draw(rng, 5, 2, 3)
    excess = roots @ roots.conj().swapaxes(1, 2)
    states, weights = rng.normal(size=(2, 6, 4)), rng.uniform(0.2, 2, 5)
    response = GratingResponse(patterns, excess, np.ones(16))
    likelihood = GratingLikelihood(response, states, PhasePairs(multiples, 4), 0.7)
    scores = likelihood(np.tensordot(weights, z, 1), weights.sum())
    expected = np.zeros((6, 4, 4))
    for state, right, left in np.ndindex(expected.shape):
        means = np.einsum("gf,glfc->glc", states[:, state], patterns)
        errors = z - response_at(multiples, np.array([left, right]) * np.pi / 2, means)
        for step, line in np.ndindex(5, 2):
            cov, error = (np.eye(3) + excess[line]) / weights[step], errors[step, line]
            expected[state, right, left] -= 0.7 * (error.conj() @ np.linalg.solve(cov, error)).real
    expected = expected.reshape(6, 16)
    np.testing.assert_allclose(scores - scores.max(), expected - expected.max(), atol=1e-3)


def test_the_filter_is_the_forward_pass_over_all_states():
    rng = np.random.default_rng(0)
    oris, phases = rng.dirichlet(np.ones(3)), rng.dirichlet(np.ones(9))
    moves, switch = phase_moves(phases, 0.1), np.exp(-0.2) * np.eye(2)
    switch += (1 - np.exp(-0.2)) * (1 - np.eye(2))
    transitions = np.kron(switch, np.kron(np.eye(3), moves))
    expected, forward = (
        np.kron([1, 1], np.kron(oris, phases)),
        GratingForwardFilter(oris, phases, 0.2),
    )
    for scores in rng.normal(size=(8, 6, 9)):
        expected = expected @ transitions * np.exp(scores.ravel())
        forward.wander(moves.astype(np.float32))
        belief = forward.update(scores.astype(np.float32))
    np.testing.assert_allclose(belief, expected.reshape(6, 9).sum(axis=1) / expected.sum(), 1e-4)


def test_overwhelming_evidence_rules_out_no_state_permanently():
    forward = GratingForwardFilter(np.ones(2) / 2, np.ones(4) / 4, 0)
    for best in (0, 3):
        for _ in range(200):
            belief = forward.update(np.eye(4, dtype=np.float32)[best, :, None].repeat(4, 1) * 1e6)
        assert belief[best] == pytest.approx(1)


def test_wandering_keeps_the_prior_and_diffuses_at_its_rate():
    prior = np.random.default_rng(0).dirichlet(np.full(100, 0.3))
    moves = phase_moves(prior, 1 / 16)
    assert moves.min() >= 0
    np.testing.assert_allclose([moves.sum(axis=1), prior @ moves / prior], 1)
    after_1_s = expm(phase_moves(np.full(100, 0.01), 1) - np.eye(100))[0]
    coherence = after_1_s @ np.cos(np.arange(100) * 2 * np.pi / 10)
    assert coherence == pytest.approx(np.exp(-1 / 2), abs=0.01)


@pytest.mark.parametrize("multiples", [SHARED, APART])
@pytest.mark.parametrize("concentration", [0, 3])
def test_patterns_and_attentions_gain_are_recovered_whatever_the_phases(multiples, concentration):
    """Without locking, only the orientations tell which of the two responses is the left one."""
    rng, count = np.random.default_rng(1), 600
    sides, oris_deg = rng.integers(2, size=count), rng.uniform(0, 180, (count, 2))
    patterns, tuned = draw(rng, 2, 2, 2, 6)
    means = patterns[:, :, None] + 0.3 * np.einsum(
        "ng,glc->glnc", np.cos(oris_deg / 90 * np.pi), tuned
    )
    means *= np.where(sides == [[0], [1]], 1.3, 0.7)[:, None, :, None]
    z = response_at(multiples, rng.vonmises(0, concentration, (2, count)), means)
    design = orientation_regressors(sides, oris_deg)
    segments = GratingSegments(z + draw(rng, *z.shape), np.ones(count), design)
    found = fit_response(segments, PhasePairs(multiples, 10))
    for grating, line in np.argwhere(multiples):
        true, (plain, added) = patterns[grating, line], found.patterns[grating, line, :2]
        assert abs(np.vdot(true, plain) / np.vdot(true, true)) == pytest.approx(1, abs=0.12)
        assert np.vdot(plain, added) / np.vdot(plain, plain) == pytest.approx(0.3, abs=0.08)
    assert (found.phase_prior.max() > 0.05) == (concentration > 0)
