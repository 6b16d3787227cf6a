"""Alpha and the slow wave of a shift, planted where the flicker says nothing."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from planted import PATTERNS, START, record
from scipy.signal import butter, freqz, lfilter, sosfilt
from scipy.stats import norm

from sidelong.analysis.decoding import Model
from sidelong.analysis.decoding.models.lateralisation.model import (
    TAPS,
    LateralisationFilter,
    LateralisationModel,
)
from sidelong.analysis.decoding.models.lateralisation.training import train_lateralisation
from sidelong.analysis.decoding.signal.grid import LEAD
from sidelong.session.design import Shown, StimulusTag

WAVE_S = 1.25


def lateralised(trials, seed, alpha_uv=0.0, wave_uv=0.0, cue_uv=0.0):
    recording = record(trials=trials, seed=seed, uv=0.0, shifts=True)
    noise = np.random.default_rng(seed).normal(size=(2, len(recording.times)))
    rhythms = sosfilt(butter(2, (9, 11), "bandpass", fs=500, output="sos"), noise)
    rhythms *= alpha_uv / rhythms.std()
    for row in recording.rows:
        part = recording.during(row["attempt"], -0.1, 2.2)
        seconds = recording.times[part] - recording.onset(row["attempt"])
        shifted = (row["condition"] == "shift") & (seconds > WAVE_S)
        right = (row["side"] == "right") != shifted
        rhythms[:, part] *= np.where([right, ~right], 0.4, 1)
        course = wave_uv * shifted * (2 * right - 1) * np.minimum(1, (seconds - WAVE_S) / 0.1)
        course += cue_uv * shifted * np.exp(-(((seconds - 1.4) / 0.05) ** 2))
        recording.samples[part] += np.outer(course, PATTERNS[7])
    recording.samples += rhythms.T @ PATTERNS[:2]
    return recording


@cache
def model_of(**sizes):
    return lateralised(64, 1, **sizes).train()


def shifts_of(recording, output):
    """Each shift trial's probability of the side that attention moved to."""
    rows = [row for row in recording.rows if row["condition"] == "shift"]
    names = {"left": "p_right", "right": "p_left"}
    return np.array([output.course(row["attempt"], names[row["side"]]) for row in rows])


def test_alpha_alone_gives_the_side():
    output = lateralised(16, 2, alpha_uv=3).run(model_of(alpha_uv=3))
    holds = [result for result in output.results if result.rows[0]["condition"] == "hold"]
    assert [result.correct for result in holds] == [True] * 8
    assert output.accuracy > 0.75
    assert output.confidence > 0.8


def test_the_wave_alone_shows_a_shift_when_it_comes():
    recording = lateralised(16, 2, wave_uv=1.5)
    courses = shifts_of(recording, recording.run(model_of(wave_uv=1.5)))
    assert abs(courses[:, round(64 * WAVE_S) - 1].mean() - 0.5) < 0.1
    assert courses[:, round(64 * (WAVE_S + 0.4))].mean() > 0.8


def test_a_cues_own_response_says_nothing():
    assert lateralised(16, 2, cue_uv=10).run(model_of(cue_uv=10)).confidence < 0.6


def test_alpha_and_the_wave_can_be_switched_off():
    model = lateralised(64, 1, alpha_uv=3).train(posterior={"alpha_and_erp": False})
    assert lateralised(8, 2, alpha_uv=3).run(model).confidence < 0.6


def test_a_blink_is_not_taken_for_a_shift():
    recording = record(trials=8, seed=2, uv=0.0)
    for attempt in range(1, 9):
        seconds = recording.times - recording.onset(attempt)
        blink = 100 * np.exp(-(((seconds - 1) / 0.08) ** 2))
        recording.samples += np.outer(blink, PATTERNS[7] + PATTERNS[8])
    assert recording.run(model_of(wave_uv=1.5)).confidence < 0.6


def test_without_eeg_the_flickers_probabilities_are_unchanged():
    right = np.random.default_rng(0).uniform(0.01, 0.99, 50)
    flicker, missing = np.column_stack((1 - right, right)), np.full((LEAD + 200, 8), np.nan)
    model = model_of(wave_uv=1.5).parts.target.lateralisation
    forward = LateralisationFilter(model, missing[:LEAD], 0.25, 1.0)
    np.testing.assert_allclose(forward.update(missing[LEAD:], flicker), flicker)


@pytest.mark.parametrize("sizes", [{"alpha_uv": 3}, {"wave_uv": 1.5}])
def test_alpha_and_the_wave_are_saved_causal_and_independent_of_chunks(tmp_path, sizes):
    model_of(**sizes).save(tmp_path / "model.npz")
    recording = lateralised(4, 2, **sizes)
    whole = recording.run(model_of(**sizes)).table
    first = recording.during(3, 1.0).start
    recording.samples[first:] *= -2
    changed = recording.run(Model.load(tmp_path / "model.npz"), sizes=(3, 8, 50)).table
    before = whole[:, 0] < recording.times[first] - START - 1e-6
    np.testing.assert_allclose(changed[before], whole[before], rtol=1e-6, atol=1e-8)
    assert not np.allclose(changed[~before], whole[~before], equal_nan=True)


def test_the_filter_is_the_forward_pass_over_sides_and_the_ages_of_a_wave():
    rng, steps, leave = np.random.default_rng(0), 60, 1 - np.exp(-0.5 / 64)
    shapes = (3, 3), (3, TAPS), 3, 48
    model = LateralisationModel(*(0.15 * rng.normal(size=shape) for shape in shapes))
    slopes, flicker = rng.normal(size=(LEAD + 4 * steps, 3)), rng.dirichlet([9, 9], steps)
    found = LateralisationFilter(model, slopes[:LEAD], 0.5, 1.0).update(slopes[LEAD:], flicker)
    outputs = slopes @ model.spatial_filters
    real, imag, change = (lfilter(k[::-1], 1, outputs, 0)[LEAD + 3 :: 4] for k in model.kernels)
    powers = np.column_stack(((real**2 + imag**2)[:, :2], np.ones(steps)))
    alpha = powers @ model.alpha_weights / powers.sum(axis=1)
    older, anew = np.eye(49, k=1), np.eye(49)[[0] * 49]
    older[-1, -1] = 1
    moves = np.block([[(1 - leave) * older, leave * anew], [leave * anew, (1 - leave) * older]])
    wave = np.kron([-1, 1], np.append(model.wave, 0))
    belief, before = np.tile(np.eye(49)[-1], 2), np.ones(2)
    for step, now in enumerate(flicker):
        sides = now / (before + leave * (before[::-1] - before)) * np.exp([0, alpha[step]])
        belief = belief @ moves * sides.repeat(49) * norm.pdf(change[step, 2], wave)
        before = now
        assert found[step, 1] == pytest.approx(belief[49:].sum() / belief.sum())


def test_a_flicker_near_alpha_is_not_read_as_alpha():
    trials = [result.example for result in lateralised(16, 1, alpha_uv=3).run().results]
    shown = Shown((StimulusTag("left", 12.0), StimulusTag("right", 15.0)))
    model = train_lateralisation([replace(one, stimulus=shown) for one in trials], "right", 0.5)
    gains = abs(freqz(model.kernels[0] + 1j * model.kernels[1], worN=[9, 12, 15], fs=256)[1])
    assert gains[1:].max() < 1e-6 * gains[0]
