"""The model of two gratings, against its equations and against data drawn from them."""

import numpy as np
import pytest
from scipy.linalg import expm

from sidelong.analysis.decoding.models.gratings.estimate import GratingEstimate
from sidelong.analysis.decoding.models.gratings.fitting import GratingSegments, fit_responses
from sidelong.analysis.decoding.models.gratings.forward import (
    GratingForwardFilter,
    GratingLikelihood,
    phase_moves,
)
from sidelong.analysis.decoding.models.gratings.model import GratingResponse, PhasePairs
from sidelong.analysis.decoding.models.gratings.training import orientation_regressors
from sidelong.analysis.decoding.signal.grid import STEP_S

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


def densities(multiples, response, states, z, weights, count):
    """The Gaussian's log-density of each time step, as (steps, states, ψ and φ)."""
    found = np.zeros((len(z), states.shape[1], count, count))
    for state, right, left in np.ndindex(found.shape[1:]):
        means = np.einsum("gf,glfc->glc", states[:, state], response.patterns)
        errors = z - response_at(multiples, np.array([left, right]) * 2 * np.pi / count, means)
        solved = np.linalg.solve(np.eye(z.shape[2]) + response.excess, errors[..., None])[..., 0]
        found[:, state, right, left] = -weights * (errors.conj() * solved).real.sum(axis=(1, 2))
    return found.reshape(len(z), states.shape[1], -1)


def as_matrix(moves):
    """One side's `phase_moves` as the chance of moving from each pair of phases to each."""
    same = np.eye(len(moves))
    near = [np.roll(same, by, 1) for by in (1, -1)]
    sources = [np.kron(same, same), *(np.kron(n, same) for n in near)]
    sources += [*(np.kron(same, n) for n in near), np.ones((same.size, same.size))]
    return np.einsum("kab,bk->ab", sources, moves.reshape(-1, 6).astype(float))


@pytest.mark.parametrize("multiples", [SHARED, APART])
@pytest.mark.parametrize("scale", [0.02, 0.7], ids=["weak", "too strong for factors"])
def test_the_filter_is_the_forward_pass_over_the_gaussians_densities(multiples, scale):
    rng = np.random.default_rng(0)
    patterns, roots, z = draw(rng, 2, 2, 4, 3), draw(rng, 2, 3, 1), draw(rng, 8, 2, 3)
    states, weights = rng.normal(size=(2, 22, 4)), rng.uniform(0.2, 2, 8)
    oris, phases = rng.dirichlet(np.ones(11)), rng.dirichlet(np.ones(25), 2)
    response = GratingResponse(patterns, roots @ roots.conj().swapaxes(1, 2), phases)
    moves, wanders = phase_moves(response.phase_priors, 0.1), np.array([0, 1, 0, 3, 2, 0, 0, 1])
    switch = np.exp(-0.2) * np.eye(2) + (1 - np.exp(-0.2)) * (1 - np.eye(2))
    belief, expected, ratios = np.repeat(phases, 11, 0) * np.tile(oris, 2)[:, None], [], []
    own, none = (densities(multiples, response, x, z, weights, 5) for x in (states, 0 * states))
    for scores, times in zip(own - none, wanders, strict=True):
        moved = [np.linalg.matrix_power(as_matrix(moves[:, :, side]), times) for side in (0, 1)]
        belief = np.vstack(belief.reshape(2, 11, 25) / belief.sum() @ moved)
        belief = (np.kron(switch, np.eye(11)) @ belief + 1e-14) * np.exp(scale * scores)
        expected.append(belief.sum(axis=1) / belief.sum())
        ratios.append(np.log(belief.sum()))
    likelihood = response.likelihood(states, PhasePairs(multiples, 5), scale)
    forward = GratingForwardFilter(oris, response.phase_priors, moves, 0.2)
    found = forward.update(likelihood, z, weights, wanders)
    np.testing.assert_allclose(found[0], expected, 1e-4, 1e-12)
    np.testing.assert_allclose(found[1], ratios, atol=1e-4)
    forward.restart()
    parts = zip(*(np.split(each, [2, 3, 7]) for each in (z, weights, wanders)), strict=True)
    in_parts = np.vstack([np.column_stack(forward.update(likelihood, *p)) for p in parts])
    np.testing.assert_array_equal(in_parts, np.column_stack(found))


def one_state_a_channel():
    """A filter and a likelihood in which state n gives a response at channel n alone."""
    response = GratingResponse(
        np.tile(np.eye(4), (2, 2, 1, 1)), np.zeros((2, 4, 4)), np.ones(4) / 4
    )
    likelihood = response.likelihood(np.tile(np.eye(4), (2, 1, 1)), PhasePairs(APART, 2), 1.0)
    moves = phase_moves(response.phase_priors, 0.1)
    return GratingForwardFilter(np.ones(2) / 2, response.phase_priors, moves, 0), likelihood


def test_overwhelming_evidence_rules_out_no_state_permanently():
    forward, likelihood = one_state_a_channel()
    for best in (0, 3):
        z = np.tile(np.eye(4)[best], (200, 2, 1))
        belief, _ = forward.update(likelihood, z, np.full(200, 1e6), np.zeros(200, np.int64))
        assert belief[-1, best] == pytest.approx(1)


@pytest.mark.parametrize("name", GratingLikelihood._fields)
def test_arrays_that_do_not_fit_are_refused_before_the_kernel_reads_them(name):
    forward, likelihood = one_state_a_channel()
    damaged = likelihood._replace(**{name: getattr(likelihood, name)[..., :-1].copy()})
    with pytest.raises(ValueError, match="do not fit together"):
        forward.update(damaged, np.zeros((1, 2, 4)), np.ones(1), np.ones(1, np.int64))


def test_wandering_keeps_the_prior_and_diffuses_at_its_rate():
    prior = np.random.default_rng(0).dirichlet(np.full(100, 0.3))
    moves = as_matrix(phase_moves(prior.reshape(10, 10, 1), 1 / 16))
    assert moves.min() >= 0
    np.testing.assert_allclose([moves.sum(axis=1), prior @ moves / prior], 1, 1e-7)
    after_1_s = expm(as_matrix(phase_moves(np.full((10, 10, 1), 0.01), 1)) - np.eye(100))[0]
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
    (found,) = fit_responses(segments, PhasePairs(multiples, 10), [np.ones(count, bool)])
    for grating, line in np.argwhere(multiples):
        true, (plain, added) = patterns[grating, line], found.patterns[grating, line, :2]
        assert abs(np.vdot(true, plain) / np.vdot(true, true)) == pytest.approx(1, abs=0.12)
        assert np.vdot(plain, added) / np.vdot(plain, plain) == pytest.approx(0.3, abs=0.08)
    assert (found.phase_prior.max() > 0.05) == (concentration > 0)


def test_attentions_effect_on_the_steadiness_of_a_phase_is_learnt():
    rng, count = np.random.default_rng(2), 400
    sides = rng.integers(2, size=count)
    phases = rng.vonmises(0, np.where(sides == [[0], [1]], 4, 1))
    z = response_at(APART, phases, draw(rng, 2, 2, 1, 6))
    design = orientation_regressors(sides, np.zeros((count, 2)))[..., :2]
    segments = GratingSegments(z + draw(rng, *z.shape), np.ones(count), design)
    (found,) = fit_responses(segments, PhasePairs(APART, 10), [np.ones(count, bool)])
    turns = np.exp(2j * np.pi * np.arange(10) / 10)
    left, right = (abs(turns @ found.phase_priors.sum(axis=other)) for other in (0, 1))
    assert min(left[0] - left[1], right[1] - right[0]) > 0.2  # 0.42 was planted


def test_the_estimate_is_the_forward_pass_over_a_flicker_that_may_end():
    rng, prior = np.random.default_rng(0), np.array([0.2, 0.8])
    ends, returns = 0.05 * 0.1, 0.05 * STEP_S
    beliefs, sides = rng.uniform(size=(30, 2, 2)), rng.dirichlet([1, 1], 30)
    ratios, expected = rng.normal(-0.3, 1, 30), []
    both = np.array([[prior / 2] * 2, np.zeros((2, 2))])
    for belief, side, ratio in zip(beliefs, sides, ratios, strict=True):
        on, ended = np.tensordot([[1 - ends, returns], [ends, 1 - returns]], both, 1)
        sharp = belief / belief.sum(axis=1)[:, None] * side[:, None] ** 1.3 / np.sum(side**1.3)
        both = np.array([on.sum() * np.exp(ratio) * sharp, ended])
        both /= both.sum()
        expected.append(both.sum(axis=0))
    GratingEstimate(prior, 1.3).update(beliefs, sides, ratios, 0.1)
    np.testing.assert_allclose(beliefs, expected)
    np.testing.assert_allclose(sides, np.sum(expected, axis=2))
