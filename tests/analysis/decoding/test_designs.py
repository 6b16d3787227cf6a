"""Any design: planted responses to codes, phases, places and onsets."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from planted import record as record_paper
from planted_designs import design, record

from sidelong.analysis.decoding import LiveDecoder, Model, train
from sidelong.analysis.decoding.models.linear.regressors import EDGE, regressors
from sidelong.session.angles import wrap
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design, StimulusTag
from sidelong.session.errors import InputError
from sidelong.session.estimates import State

KINDS = ("codes", "phases", "frequencies", "places", "untagged", "mixed")
DIRECTION = {"features": {"direction": {"period_deg": 360}}}


@cache
def trained(kind):
    return record(design(kind), 30, none=True).train()


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_tag_and_none_are_decoded_by_name(kind, tmp_path):
    trained(kind).save(tmp_path / "model.npz")
    recording = record(design(kind), 20, seed=2, none=True)
    run = recording.run(Model.load(tmp_path / "model.npz"))
    said = [result.estimates[0] for result in run.results]
    right = [one.target == row["target"] for one, row in zip(said, recording.rows, strict=True)]
    assert np.mean(right) == run.accuracy >= 0.85
    assert list(said[0].probabilities) == [*design(kind).names, "none"]
    assert [sum(one.probabilities.values()) for one in said] == pytest.approx([1] * 20)


@pytest.mark.parametrize("kind", ["codes", "places", "frequencies"])
def test_without_a_response_the_decoder_stays_unsure(kind):
    model = record(design(kind), 30, uv=0, none=True).train()
    assert record(design(kind), 10, seed=2, uv=0, none=True).run(model).confidence < 0.35


def test_forty_codes_are_learnt_from_fewer_trials_than_codes():
    model = record(design("codes", 40), 24, uv=6, duration_s=3).train()
    assert record(design("codes", 40), 40, seed=2, uv=6, duration_s=3).run(model).accuracy >= 0.8


def test_none_is_impossible_unless_it_was_trained_on():
    model = record(design("phases"), 16).train()
    run = record(design("phases"), 5, seed=2, none=True).run(model)
    assert {estimate.probabilities["none"] for estimate in run.live} == {0}


def test_a_lone_stimulus_is_told_from_none():
    model = record(design("frequencies", 1), 16, none=True).train()
    assert record(design("frequencies", 1), 10, seed=2, none=True).run(model).accuracy >= 0.9
    with pytest.raises(InputError, match="Every trial has the target 's0'"):
        record(design("frequencies", 1), 8).train()


def test_only_a_declared_distractor_may_never_be_the_target():
    plain = design("frequencies", 3)
    declared = Design(stimuli={**plain.stimuli, "s1": {"hz": 14.3, "distractor": True}})
    recording = record(plain, 39)
    examples = [one.example for one in recording.run().results if one.rows[0]["target"] != "s1"]
    with pytest.raises(InputError, match=r"'s1' was the target in 0.*distractor = true"):
        train(examples, recording.layout, plain, DecoderSettings())
    model = train(examples, recording.layout, declared, DecoderSettings())
    run = record(plain, 12, seed=2).run(model)
    assert {estimate.probabilities["s1"] for estimate in run.live} == {0}
    assert all(one.correct for one in run.results if one.rows[0]["target"] != "s1")


def test_a_late_cue_in_a_long_trial_is_learnt_from_and_calibrated():
    def late(trials, seed):
        recording = record(design("phases", 3), trials, seed, duration_s=15)
        for marker in recording.markers:
            for row in marker.fields.get("rows", ()):
                row["cue_time"] = 13.0
        return recording

    run = late(3, 2).run(late(12, 1).train())
    assert run.accuracy == 1
    assert run.confidence > 0.85


def test_measured_rates_count_as_one_frequency():
    recording, rng = record(design("frequencies"), 12), np.random.default_rng(0)
    for marker in recording.markers[::3]:
        tags = design("frequencies").shown().tags
        marker.fields["tags"] = [{"name": t.name, "hz": t.hz + rng.normal() / 100} for t in tags]
    model = recording.train()
    assert len(model.parts.target.stimuli.hz) == 4
    assert record(design("frequencies"), 8, seed=2).run(model).accuracy == 1


def test_sides_are_the_sums_of_their_stimuli():
    for estimate in record(design("places"), 2, seed=2).run(trained("places")).live:
        p = estimate.probabilities
        assert (estimate.p_left, estimate.p_right) == pytest.approx(
            (p["nw"] + p["sw"], p["ne"] + p["se"])
        )


def test_dropped_frames_are_followed():
    slipped = record(design("codes"), 12, seed=2, drop_frame=10, dropped=2)
    unseen = record(design("codes"), 12, seed=2, drop_frame=10, dropped=2, flips=False)
    followed, lost = (each.run(trained("codes")) for each in (slipped, unseen))
    assert followed.accuracy == 1
    assert lost.accuracy <= 0.5


def test_jittered_onsets_are_learnt_and_allowed_for():
    def jittered(trials, seed):
        return record(design("codes"), trials, seed, jitter_s=0.018, flips=False)

    assert jittered(20, 2).run(jittered(32, 1).train()).accuracy >= 0.9
    assert jittered(20, 2).run(trained("codes")).accuracy <= 0.7


def test_attention_is_followed_when_it_moves():
    def moving(trials, seed):
        return record(design("codes"), trials, seed, shifts=True, duration_s=3)

    recording = moving(8, 2)
    run = recording.run(moving(16, 1).train())
    assert run.accuracy == 1
    before = [run.course(row["attempt"], "target")[90] for row in recording.rows]
    assert before == [row["target_before"] for row in recording.rows]


@pytest.mark.parametrize("kind", ["frequencies", "places", "untagged"])
def test_a_feature_of_the_target_is_decoded(kind, tmp_path):
    record(design(kind, **DIRECTION), 60).train().save(tmp_path / "model.npz")
    recording = record(design(kind, **DIRECTION), 16, seed=2)
    results = recording.run(Model.load(tmp_path / "model.npz")).results
    decoded = np.array([result.estimates[0].features_deg["direction"] for result in results])
    errors = wrap(decoded - np.array([row["direction"] for row in recording.rows]), 360)
    assert np.abs(errors).mean() < 40  # guessing gives 90


def test_estimates_do_not_depend_on_chunks():
    wanted = design("mixed", **DIRECTION)
    model = record(wanted, 24, jitter_s=0.012, flips=False).train()
    recording = record(wanted, 2, seed=2, flips=False)
    whole, pieces = (recording.run(model, sizes=sizes) for sizes in ((500,), (1, 7, 30)))
    for one, other in zip(whole.results, pieces.results, strict=True):
        assert one.estimates[0].probabilities == pytest.approx(
            other.estimates[0].probabilities, abs=1e-4
        )
        assert one.estimates[0].features_deg == other.estimates[0].features_deg


def test_a_late_end_marker_changes_neither_the_decision_nor_the_example():
    recording = record(design("codes"), 3, seed=2, flips=False)
    prompt, late = (recording.run(trained("codes"), sizes=(8,), marker_lag_s=s) for s in (0, 0.4))
    assert len(late.live) > len(prompt.live) >= 3 * 95
    for one, other in zip(prompt.results, late.results, strict=True):
        assert one.estimates[0].time == other.estimates[0].time
        np.testing.assert_array_equal(one.example.slopes, other.example.slopes)


@pytest.mark.parametrize("kind", ["codes", "places", "frequencies"])
def test_a_dead_channel_and_a_gap_are_survived(kind):
    recording = record(design(kind), 8, seed=2)
    recording.samples[:, 2] = 0
    recording.samples[recording.during(2, 0.5, 0.7)] = np.nan
    run = recording.run(trained(kind))
    assert run.accuracy >= 0.75
    assert np.isfinite([estimate.confidence for estimate in run.live]).all()
    assert any(each.state == State.STALE and each.attempt == 2 for each in run.estimates)


def test_a_codes_regressors_are_its_edges_convolved():
    code, samples = "0110100", np.arange(-5, 300)
    levels = np.resize(np.array(list(code), int), 200)
    changes, expected = np.diff(levels, prepend=0), []
    for sign in (1, -1):
        times_s = np.flatnonzero(changes == sign) / 60
        expected.append(sum(EDGE(samples / 256 - time_s) for time_s in times_s))
    found = regressors("code", [StimulusTag("a", code=code, code_hz=60)], (), -5, len(samples))[0]
    np.testing.assert_allclose(found, np.hstack(expected), atol=1e-4)


def test_what_cannot_be_learnt_is_refused_by_name():
    with pytest.raises(InputError, match="needs 8"):
        record(design("codes"), 6).train()
    with pytest.raises(InputError, match="only frequency tags"):
        record(design("codes"), 8).train("paper")
    recording = record(design("places"), 12)
    examples = [one.example for one in recording.run().results if one.rows[0]["target"] != "sw"]
    with pytest.raises(InputError, match="'sw' was the target in 0"):
        train(examples, recording.layout, design("places"), DecoderSettings())
    with pytest.raises(InputError, match="only one of the designs has a stimulus 'ne'"):
        LiveDecoder(recording.layout, design("codes"), DecoderSettings(), trained("places"))


def test_a_table_with_side_and_attended_hz_labels_both_sides():
    recording = record_paper("tagging", 24)
    both = [
        replace(
            marker, fields={**marker.fields, "rows": [_with_attended_hz(marker.fields["rows"][0])]}
        )
        if "rows" in marker.fields
        else marker
        for marker in recording.markers
    ]
    results = replace(recording, markers=both).run().results
    assert [one.example.spans[0].target for one in results] == [r["side"] for r in recording.rows]


def _with_attended_hz(row):
    return {"side": row["side"], "attended_hz": row[f"{row['side']}_hz"]}
