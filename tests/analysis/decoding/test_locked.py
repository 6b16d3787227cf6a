"""Responses that are locked to the onset: their waveform, and how its evidence is added up."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from sidelong import AttentionDecoder, Design
from sidelong.analysis.decoding.models.flicker import FlickerModel
from sidelong.analysis.decoding.models.linear import matching
from sidelong.analysis.decoding.models.stacking import TargetFilter

RATE, BEFORE = 256, 64
TAGS_HZ = np.array([8.0, 11.0, 14.5, 19.0])
DESIGN = Design(stimuli={str(n): {"hz": hz} for n, hz in enumerate(TAGS_HZ)})
PATTERN = np.array([1.0, 0.6, -0.3, 0.2])


def trials(each, seconds, seed, *, locked=True, uv=1.0):
    """A transient of each tag's own at 0.15 s, and a steady response only from 0.3 s on."""
    rng, labels = np.random.default_rng(seed), np.arange(each * len(TAGS_HZ)) % len(TAGS_HZ)
    times_s = np.arange(-BEFORE, round(seconds * RATE)) / RATE
    eeg = lfilter([1], [1, -0.9], rng.normal(size=(len(labels), len(PATTERN), len(times_s))))
    for trial, label in zip(eeg, labels, strict=True):
        turns = TAGS_HZ[label] * times_s + (0 if locked else rng.uniform())
        steady = (np.sin(2 * np.pi * turns) + np.sin(4 * np.pi * turns) / 2) * (times_s > 0.3)
        transient = np.exp(-(((times_s - 0.15) / 0.05) ** 2)) * np.sin(
            2 * np.pi * (25 * times_s + label / len(TAGS_HZ))
        )
        trial += uv * np.outer(PATTERN, 1.5 * steady + 5 * locked * transient)
    return eeg, labels.astype(str)


def fitted(**how):
    decoder = AttentionDecoder(DESIGN, sampling_hz=RATE, tmin_s=-BEFORE / RATE)
    return decoder.fit(*trials(3, 2, 1, **how))


@pytest.fixture(scope="module")
def locked():
    return fitted()


def test_the_transient_tells_the_target_before_the_flicker_has_a_steady_response(locked):
    eeg, labels = trials(10, 0.28, 2)
    assert locked.score(eeg, labels) >= 0.95
    assert locked.predict_proba(eeg).max(axis=1).mean() > 0.8


def test_a_locked_model_is_unsure_when_nothing_is_attended(locked):
    confidence = locked.predict_proba(trials(10, 2, 3, uv=0)[0]).max(axis=1)
    assert confidence.max() < 0.9
    assert confidence.mean() < 0.35


def test_a_response_whose_phase_has_changed_since_training_is_still_read(locked):
    assert locked.score(*trials(10, 1.5, 4, locked=False)) >= 0.95


def test_a_response_with_any_phase_is_read_without_a_waveform():
    decoder = fitted(locked=False)
    assert isinstance(decoder.model_.parts.target, FlickerModel)
    assert decoder.score(*trials(5, 1.5, 2, locked=False)) >= 0.95


@pytest.mark.parametrize(("size_sd", "latency_sd_s"), [(0.1, 0.0), (0.0, 0.001)])
def test_the_match_is_a_mixture_of_gaussians_over_the_delays(monkeypatch, size_sd, latency_sd_s):
    monkeypatch.setattr(matching, "MEMORY_S", np.inf)
    rng, prior = np.random.default_rng(0), np.array([0.2, 0.5, 0.3])
    white, templates = rng.normal(size=(12, 2)), rng.normal(size=(16, 3, 2))
    weights = rng.uniform(0.5, 1, 3)
    noise = np.diag(1 / np.repeat(weights, 8))

    def log_density(wave, delay):
        mean, slope = (
            each[2 - delay : 14 - delay].ravel() for each in (wave, np.gradient(wave, axis=0))
        )
        varying = size_sd * mean + latency_sd_s * RATE * slope
        return multivariate_normal(mean, noise + np.outer(varying, varying)).logpdf(white.ravel())

    each = [[log_density(wave, d) for d in (-1, 0, 1)] for wave in templates.swapaxes(0, 1)]
    expected = logsumexp(each, axis=1, b=prior) - multivariate_normal(cov=noise).logpdf(
        white.ravel()
    )
    match = matching.TemplateMatch(prior, np.array([size_sd, latency_sd_s * RATE]), 3)
    first = match.update(white[:4], weights[:1], templates[:8])
    rest = match.update(white[4:], weights[1:], templates[4:])
    assert first[0] + rest.sum(axis=0) == pytest.approx(expected, abs=1e-4)


def test_the_filter_is_the_forward_pass_over_both_copies_of_the_targets():
    scores, drift = np.random.default_rng(0).normal(size=(2, 20, 3)), np.array([0, 0, 0.2])
    weights, fallback = np.array([0.5, 0.8]), np.array([1.0, 0.0])
    prior, stay = np.repeat([0.9, 0.1], 3) / 3, np.exp(-0.05 * 3 / 2)
    moves, belief, expected = stay * np.eye(6) + (1 - stay) * prior, prior, []
    for step in (scores - scores[..., -1:]).swapaxes(0, 1):
        belief = belief @ moves * np.exp([*(weights @ step + drift), *(fallback @ step + drift)])
        belief /= belief.sum()
        expected.append(belief[:3] + belief[3:])
    update = TargetFilter(3, 0.05, False, fallback).start(weights, drift)
    assert update(scores[:, None])[0] == pytest.approx(np.array(expected))


def test_a_response_may_vary_less_in_size_where_attention_changes_it_little(locked):
    eeg, labels = trials(3, 2, 1, uv=0.3)
    ignored = sum(np.roll(eeg - trials(3, 2, 1, uv=0)[0], n, axis=0) for n in range(len(TAGS_HZ)))
    covert = AttentionDecoder(DESIGN, sampling_hz=RATE, tmin_s=-BEFORE / RATE)
    covert.fit(eeg + 3 * ignored, labels)
    looked_at, attended = (one.model_.arrays["linear.variation"][0] for one in (locked, covert))
    assert attended < 0.05 < 0.2 < looked_at
