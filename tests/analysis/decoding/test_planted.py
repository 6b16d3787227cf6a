"""The decoders find responses that were planted in noise, and stay unsure without them."""

import numpy as np
import pytest
from planted import PATTERNS, record

from sidelong.analysis.decoding.estimators import FrequencyDecoder
from sidelong.session.angles import wrap

BOTH = pytest.mark.parametrize("name", ["posterior", "paper"])
TIMES_S = np.arange(-64, 512) / 256


@pytest.mark.parametrize(("name", "limit_deg"), [("posterior", 6), ("paper", 30)])
def test_side_and_orientation(trained, name, limit_deg):
    recording = record(seed=2)
    output = recording.run(trained("shift", name))
    decided = [result.estimates[0] for result in output.results]
    shown = np.array([row[f"ori_{row['side']}"] for row in recording.rows])
    errors = wrap(np.array([item.ori_deg for item in decided]) - shown, 180)
    aligned = [
        np.roll(item.tuning, -int(deg / 5)) for item, deg in zip(decided, shown, strict=True)
    ]
    assert output.accuracy > 0.9
    assert np.abs(errors).mean() < limit_deg
    assert abs(wrap(5.0 * np.mean(aligned, axis=0).argmax(), 180)) <= 20
    assert np.sqrt(np.mean(errors**2)) < 1.5 * np.mean([item.ori_sd_deg for item in decided])


@pytest.mark.parametrize(("name", "within_s"), [("posterior", 0.15), ("paper", 1.0)])
def test_it_follows_a_shift(trained, name, within_s):
    recording = record(trials=16, seed=3, shifts=True)
    output = recording.run(trained("shift", name))
    shifted = [row for row in recording.rows if row["condition"] == "shift"]
    first_side = np.mean([output.course(r["attempt"], f"p_{r['side']}") for r in shifted], axis=0)
    assert first_side[66] > 0.7  # the response changes at 1.06 s
    assert first_side[round(64 * (1.06 + within_s)) - 2] < 0.5


@BOTH
def test_the_attended_tag_is_found_whichever_side_it_is_on(trained, name):
    recording = record("tagging", seed=2)
    output = recording.run(trained("tagging", name))
    attended_hz = [row[f"{row['side']}_hz"] for row in recording.rows]
    assert output.accuracy > 0.9
    assert np.mean(np.equal([r.estimates[0].hz for r in output.results], attended_hz)) > 0.9


def test_amplitude_and_coherence_are_the_planted_ones(trained):
    model = trained("tagging", "posterior")
    strong, silent = (record("tagging", 4, uv=uv) for uv in (20.0, 0.0))
    for row, result in zip(strong.rows, strong.run(model).results, strict=True):
        last = result.estimates[0]
        expected = (40, 20) if row["side"] == "left" else (20, 40)
        assert (last.amplitude_left_uv, last.amplitude_right_uv) == pytest.approx(expected, 0.05)
        assert min(last.coherence_left, last.coherence_right) > 0.99
    assert np.mean([r.estimates[0].coherence_left for r in silent.run(model).results]) < 0.7


@pytest.mark.parametrize(("name", "limit_deg"), [("posterior", 8), ("paper", 25)])
def test_probe_position_and_attended_position(trained, name, limit_deg):
    recording = record("gain", 16, seed=2)
    output = recording.run(trained("gain", name))
    decided = [estimate for result in output.results for estimate in result.estimates]
    shown = np.array([row["position"] for row in recording.rows])
    for field in ("position_deg", "attended_position_deg"):
        errors = wrap(np.array([getattr(item, field) for item in decided]) - shown, 360)
        assert np.abs(errors).mean() < limit_deg
    assert np.isnan(output.course(1, "position_deg")[:30]).all()


def test_a_response_without_phase_locking_is_decoded():
    model = record(trials=40, locked=False, uv=0.5).train()
    prior = model.parts.target.coefficients.response.phase_prior
    assert prior.max() < 5 * prior.mean()
    assert record(trials=16, seed=2, locked=False, uv=0.5).run(model).accuracy > 0.9


@pytest.mark.parametrize("dead", [[], [2], list(range(8))])
def test_shifts_are_followed_when_each_grating_has_its_own_phase(dead):
    model = record(trials=40, locked=False, shifts=True).train()
    recording = record(trials=16, seed=2, locked=False, shifts=True)
    for attempt in range(1, 17):
        recording.samples[recording.during(attempt, 0.3, 0.6), dead] = np.nan
    output = recording.run(model)
    assert output.accuracy == 1
    np.testing.assert_allclose(recording.run(model, sizes=(7, 90)).table, output.table, atol=1e-6)


def test_a_harmonic_on_the_mains_does_not_keep_the_hum_from_being_cancelled():
    x, hz = tagged_epochs(64, silent_s=0)
    phases = np.random.default_rng(1).uniform(0, 2 * np.pi, (len(x), 1, 1))
    hum = 300 * PATTERNS[5, :, None] * np.cos(2 * np.pi * 60 * TIMES_S + phases)
    hum += 300 * PATTERNS[6, :, None] * np.sin(2 * np.pi * 60 * TIMES_S + phases)
    decoder = FrequencyDecoder(256, tmin_s=TIMES_S[0]).fit((x + hum)[:32], hz[:32])
    assert decoder.score((x + hum)[32:, :, :160], hz[32:]) > 0.9


@pytest.mark.parametrize("silent_s", [0, 0.3])
def test_a_response_that_has_not_begun_is_no_evidence(silent_s):
    x, hz = tagged_epochs(64, silent_s)
    decoder = FrequencyDecoder(256, tmin_s=TIMES_S[0]).fit(x[:32], hz[:32])
    build_up = decoder.model_.parts.target.coefficients.build_up
    assert (build_up < 0.5).sum() / 64 == pytest.approx(silent_s, abs=0.04)
    confidence = decoder.predict_proba(x[32:, :, :128]).max(axis=1).mean()  # after 0.25 s
    assert confidence < 0.55 if silent_s else confidence > 0.9


def tagged_epochs(trials, silent_s):
    """A strong response at 20 Hz or a weak one at 30 Hz, in any phase."""
    rng, hz = np.random.default_rng(0), np.resize([20, 30], trials)
    waves = np.cos(2 * np.pi * (hz[:, None] * TIMES_S + rng.uniform(size=(trials, 1))))
    waves *= np.where(hz == 20, 0.8, 0.4)[:, None] * (silent_s <= TIMES_S)
    return rng.normal(size=(trials, 8, len(TIMES_S))) + PATTERNS[0, :, None] * waves[:, None], hz


def test_phase_is_counted_in_frames(phase_model, monkeypatch):
    """The sides differ in phase alone, so a decoder that counted seconds would be wrong.

    It must not be saved by taking a wrong phase for the flicker's end, and keeping its estimate.
    """
    monkeypatch.setattr("sidelong.analysis.decoding.models.gratings.estimate._ENDS_PER_S", 0.0)
    for fault in ({"drop_frame": 20}, {"refresh_hz": 117.5}):
        recording = record(trials=8, seed=2, phase_only=True, **fault)
        output = recording.run(phase_model)
        assert output.accuracy == 1
        assert output.confidence > 0.9
        recording.flips.times[:] = np.concatenate(
            [recording.onset(attempt) + np.arange(241) / 120 for attempt in range(1, 9)]
        )
        assert recording.run(phase_model).accuracy <= 0.5


def test_the_trigger_channel_sets_the_phase(phase_model):
    recording = record(trials=12, seed=2, phase_only=True, delays_s=(0.008, 0.017))
    assert recording.run(phase_model).accuracy == 1
    recording.samples[recording.during(9, -0.2), -1] = -1  # the others' delay stands in
    assert recording.run(phase_model).accuracy == 1
    recording.samples[:, -1] = -1
    assert recording.run(phase_model).accuracy < 0.5


@BOTH
@pytest.mark.parametrize("paradigm", ["shift", "tagging", "gain"])
def test_confidence_stays_near_chance_on_noise(paradigm, name):
    model = record(paradigm, 40, uv=0.0).train(name)
    output = record(paradigm, 10, seed=2, uv=0.0).run(model)
    chance = 1 / 8 if paradigm == "gain" else 1 / 2
    assert output.confidence < chance + 0.1
    assert np.nanmax([estimate.confidence for estimate in output.live]) < chance + 0.3
