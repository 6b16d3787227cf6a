"""The model of frequency tags, against the joint Gaussian density and planted responses."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from sidelong.analysis.decoding import Example, LiveDecoder, train
from sidelong.analysis.decoding.models.tagged.forward import NONE_ODDS, TagForwardFilter, among_tags
from sidelong.analysis.decoding.models.tagged.model import TagResponse, rotations
from sidelong.analysis.decoding.signal.grid import LEAD
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Shown, Span, StimulusTag
from sidelong.session.storage.channels import EegChannels

TAGS, LINES, CHANNELS, PHASES, STEPS = 3, 2, 3, 8, 5
LABELS = ("O1", "Oz", "O2")
TURNS = rotations(np.array([1.0, 2.0]), PHASES)
FAR_HZ = 1e6 * np.outer([3, 4, 5], [1, 2])
"""So far apart that no response leaks into another tag's lines."""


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
    beliefs, ratios = forward.update(response.likelihood(FAR_HZ), z, weights, 1.0)
    np.testing.assert_allclose(ratios.sum(axis=0), attended - ignored, rtol=1e-6)
    expected = softmax([*(attended - ignored), np.log(TAGS * NONE_ODDS)])
    np.testing.assert_allclose(beliefs[-1], expected, rtol=1e-6)


def test_chunks_change_nothing(case):
    response, z, weights = case
    forward, likelihood = (
        TagForwardFilter(response.phase_prior, TURNS, 1, 0.1),
        response.likelihood(FAR_HZ),
    )
    whole = forward.update(likelihood, z, weights, 0.7)[0]
    forward.restart()
    parts = [forward.update(likelihood, z[at], weights[at], 0.7)[0] for at in np.s_[:1, 1:]]
    np.testing.assert_array_equal(np.concatenate(parts), whole)


def test_arrays_of_the_wrong_shape_never_reach_the_kernel(case):
    response, z, weights = case
    forward = TagForwardFilter(response.phase_prior, TURNS, 1, 0.1)
    with pytest.raises(ValueError, match="does not match"):
        forward.update(response[[0, 1]].likelihood(FAR_HZ[:2]), z, weights, 1.0)
    with pytest.raises(ValueError, match="do not match"):
        forward.update(response.likelihood(FAR_HZ), z[..., :2], weights, 1.0)


def test_a_tag_that_wins_only_by_elimination_is_not_sure():
    resting, attending = among_tags(np.array([[0.5, 1e-6, 0, 0.5], [0.8, 0.2, 0, 1e-6]]), 1.0)
    assert resting.argmax() == 0
    assert resting.max() < 0.6
    assert resting.sum() == pytest.approx(1)
    np.testing.assert_allclose(attending, [0.8, 0.2, 0], atol=1e-5)


def strong_responses(hz, ignored_share, seed):
    """Trials of 2 s in which every tag has the same pattern, and a phase of its own."""
    rng, seconds = np.random.default_rng(seed), np.arange(LEAD + 513)[:, None] / 256
    shown = Shown(tuple(StimulusTag(f"{each:g}hz", each) for each in hz))
    for target in np.tile(np.arange(len(hz)), 4):
        sizes = np.where(np.arange(len(hz)) == target, 1, ignored_share)
        waves = np.sin(2 * np.pi * (seconds * hz + rng.random(len(hz))))
        slopes = np.outer(np.diff(waves @ sizes), [4, 6, 3]) + rng.normal(size=(LEAD + 512, 3))
        yield Example(slopes, LABELS, shown, (Span(0, 2, shown.tags[target].name),)), target


@pytest.mark.parametrize(("apart_hz", "ignored_share"), [(2.3, 0), (0.5, 0), (2.3, 0.3)])
def test_strong_responses_to_close_tags_are_never_confidently_wrong(apart_hz, ignored_share):
    hz, settings = 8 + apart_hz * np.arange(4), DecoderSettings()
    layout = EegChannels(LABELS, ("eeg",) * 3, (1.0,) * 3, 256.0)
    known = [example for example, _ in strong_responses(hz, ignored_share, 0)]
    decoder = LiveDecoder(layout, "tagging", settings, train(known, layout, "tagging", settings))
    for example, target in strong_responses(hz, ignored_share, 1):
        choices = decoder.decode_example(example)[1].choices
        assert np.delete(choices, target, axis=1)[32:].max() < 0.9
        assert choices[-1].argmax() == target
