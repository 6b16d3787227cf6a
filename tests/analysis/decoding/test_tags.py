"""The model of frequency tags, against the joint Gaussian density and planted responses."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from sidelong.analysis.decoding.models.tagged.forward import NONE_ODDS, TagForwardFilter
from sidelong.analysis.decoding.models.tagged.model import TagResponse, rotations

TAGS, LINES, CHANNELS, PHASES, STEPS = 3, 2, 3, 8, 5
TURNS = rotations(np.array([1.0, 2.0]), PHASES)


@pytest.fixture
def case():
    rng = np.random.default_rng(0)

    def draw(*shape):
        return 0.4 * (rng.normal(size=shape) + 1j * rng.normal(size=shape))

    roots = draw(TAGS, 2, LINES, CHANNELS, 2)
    spread, prior = roots @ roots.conj().swapaxes(-1, -2), rng.dirichlet(np.ones(PHASES), TAGS)
    response = TagResponse(draw(TAGS, 2, LINES, CHANNELS), spread, prior)
    return response, draw(STEPS, TAGS, LINES, CHANNELS), rng.uniform(0.2, 2, STEPS)


def test_when_nothing_changes_the_filter_is_bayes_rule_on_the_joint_gaussian_density(case):
    response, z, weights = case
    logs = np.zeros((TAGS, 2, PHASES))
    for tag, group, phase, line in np.ndindex(*logs.shape, LINES):
        cov = np.kron(np.diag(1 / weights), np.eye(CHANNELS))
        cov = cov + np.kron(np.ones((STEPS, STEPS)), response.spread[tag, group, line])
        turn = np.exp(2j * np.pi * (line + 1) * phase / PHASES)
        error = (z[:, tag, line] - turn * response.means[tag, group, line]).ravel()
        logs[tag, group, phase] -= (error.conj() @ np.linalg.solve(cov, error)).real
        logs[tag, group, phase] -= np.linalg.slogdet(cov)[1]
    ignored, attended = logsumexp(logs, b=response.phase_prior[:, None], axis=2).T
    forward = TagForwardFilter(response.phase_prior, TURNS, 0, step_s=1e-12)
    beliefs, ratios = forward.update(response.likelihood(), z, weights, 1.0)
    np.testing.assert_allclose(ratios.sum(axis=0), attended - ignored, rtol=1e-6)
    expected = softmax([*(attended - ignored), np.log(TAGS * NONE_ODDS)])
    np.testing.assert_allclose(beliefs[-1], expected, rtol=1e-6)


def test_chunks_change_nothing(case):
    response, z, weights = case
    forward, likelihood = (
        TagForwardFilter(response.phase_prior, TURNS, 1, 0.1),
        response.likelihood(),
    )
    whole = forward.update(likelihood, z, weights, 0.7)[0]
    forward.restart()
    parts = [forward.update(likelihood, z[at], weights[at], 0.7)[0] for at in np.s_[:1, 1:]]
    np.testing.assert_array_equal(np.concatenate(parts), whole)


def test_arrays_of_the_wrong_shape_never_reach_the_kernel(case):
    response, z, weights = case
    forward = TagForwardFilter(response.phase_prior, TURNS, 1, 0.1)
    with pytest.raises(ValueError, match="does not match"):
        forward.update(response[[0, 1]].likelihood(), z, weights, 1.0)
    with pytest.raises(ValueError, match="do not match"):
        forward.update(response.likelihood(), z[..., :2], weights, 1.0)
