"""Confidence at each contrast of a probe, on planted responses."""

from dataclasses import replace

import numpy as np
import pytest
from planted import LABELS

from sidelong.analysis.decoding import Example, LiveDecoder, Model, train
from sidelong.analysis.decoding.models.contrast import fit_contrast_response
from sidelong.analysis.decoding.playback import _with_contrasts
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Shown, Span
from sidelong.session.messages import StimulusOn, Trial, read_message
from sidelong.session.presets import as_design
from sidelong.session.storage.channels import EegChannels

GAIN = as_design("gain")
LAYOUT = EegChannels(LABELS, ("eeg",) * len(LABELS), (1.0,) * len(LABELS), 256.0)


def size_at(contrast):
    return contrast**2 / (contrast**2 + 25**2) * (1 + 25**2 / 100**2)


def probes(contrasts, seed):
    rng, wave = np.random.default_rng(seed), np.exp(-0.5 * ((np.arange(112) - 64) / 4) ** 2)
    for n, contrast in enumerate(contrasts):
        place = np.cos((n - np.arange(8)) * np.pi / 8) ** 8
        slopes = rng.normal(size=(112, 8)) + 0.9 * size_at(contrast) * np.outer(wave, place)
        name = GAIN.names[n % 8]
        span = Span(0.0, 1.0, name, {"position": {name: 45.0 * (n % 8)}}, attended=False)
        yield Example(slopes, LABELS, Shown((), [0.0], contrast_percent=contrast), (span,))


def test_a_planted_contrast_response_is_recovered():
    rng, contrasts = np.random.default_rng(0), np.tile([6, 12, 50, 100.0], 100)
    energies = rng.uniform(1, 3, 400)
    matches = rng.normal(2 * size_at(contrasts) * energies, np.sqrt(energies))
    found = fit_contrast_response(contrasts, matches, energies)
    for contrast in (6, 25, 70):
        assert found.size(contrast) == pytest.approx(size_at(contrast), abs=0.08)
    assert found.size(np.nan) == pytest.approx(size_at(contrasts).mean(), abs=0.05)
    assert fit_contrast_response(contrasts / 2, matches, energies).size(100) == pytest.approx(1)
    assert fit_contrast_response(np.array([50, np.nan]), matches[:2], energies[:2]) is None


def test_confidence_matches_accuracy_at_each_contrast(tmp_path):
    known = list(probes(np.tile([6, 25, 100.0], 120), seed=1))
    train(known, LAYOUT, GAIN, DecoderSettings()).save(tmp_path / "model.npz")
    decoder = LiveDecoder(LAYOUT, GAIN, DecoderSettings(), Model.load(tmp_path / "model.npz"))

    def scores(examples):
        results = (decoder.decode_example(replace(each, rows=({},)))[0] for each in examples)
        return np.mean([(each.correct, each.estimates[0].confidence) for each in results], axis=0)

    faint, strong = scores(probes([6] * 120, seed=2)), scores(probes([100] * 120, seed=3))
    assert faint[1] < 0.2 < 0.5 < strong[1]
    assert [faint[1], strong[1]] == pytest.approx([faint[0], strong[0]], abs=0.09)


def test_a_recording_without_the_contrast_in_its_onsets_takes_it_from_its_rows():
    markers = []
    for attempt, (told, cell) in enumerate([(None, 12.5), (50, 12.5), (None, None), (None, 400)]):
        on = StimulusOn(attempt=attempt, probe_frames=[3], contrast_percent=told)
        markers += on.at(attempt), Trial(attempt=attempt, rows=[{"contrast": cell}]).at(attempt)
    onsets = [read_message(marker) for marker in _with_contrasts(markers, GAIN)[::2]]
    assert [on.contrast_percent for on in onsets] == [12.5, 50, None, None]
    assert onsets[0].probe_frames == [3]
