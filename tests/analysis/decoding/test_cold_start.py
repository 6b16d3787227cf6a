"""The cold start: its equations, planted responses without labels, and the change to a model."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from planted_designs import design, record

from sidelong.analysis.decoding import LiveDecoder, train
from sidelong.analysis.decoding.cold.frequencies import FrequencyReader
from sidelong.analysis.decoding.cold.sharpness import Sharpness, sharpened
from sidelong.analysis.decoding.cold.sizes import SIZES, ResponseSizes
from sidelong.analysis.decoding.handover import Handover
from sidelong.realtime.services.learning import LearningDecoder
from sidelong.session.cold_start import why_no_cold_start
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.estimates import State
from sidelong.session.importing.settings import ImportSettings
from sidelong.session.importing.trials.presets import StatedTagging
from sidelong.session.importing.trials.table import columns_of, interpret_table, load_trials
from sidelong.session.messages import Event
from sidelong.session.presets import as_design

COLD = DecoderSettings(cold_start=True)


@cache
def recorded(kind, uv=3.0):
    return record(design(kind, 3), trials=9, uv=uv, flips=False)


def unlabelled(recording):
    hidden = [
        replace(marker, fields=marker.fields | {"rows": [{"outcome": "completed"}]})
        if marker.event == Event.TRIAL
        else marker
        for marker in recording.markers
    ]
    return replace(recording, markers=hidden)


def right(recording, output):
    pairs = zip(output.results, recording.rows, strict=True)
    return np.array([one.estimates[-1].target == row["target"] for one, row in pairs])


def p_of_targets(recording, output):
    pairs = zip(output.results, recording.rows, strict=True)
    return np.array([one.estimates[-1].probabilities[row["target"]] for one, row in pairs])


def test_the_scores_are_the_gaussian_likelihood_of_a_slowly_changing_response():
    rng, steps, hz = np.random.default_rng(0), 20, 13.0
    white, weights = rng.normal(size=(4 * steps, 2)), rng.uniform(0.5, 1.5, steps)
    reader = FrequencyReader(np.array([[hz]]), np.eye(2)[None, None] + 0j, np.array([[0.8, 0.2]]))
    scores = reader.start(0).update(white, weights).sum(axis=0)[0]

    carrier = np.exp(-2j * np.pi * hz * np.arange(4 * steps) / 256)
    z = (2 * carrier[:, None] * white).reshape(steps, 4, 2).mean(axis=1)
    apart_s = abs(np.arange(steps)[:, None] - np.arange(steps)) / 64

    def log_likelihood(x, share, size):
        covariance = share * size * np.exp(-apart_s / max(2, 10 * size)) + np.diag(1 / weights)
        return -(x.conj() @ np.linalg.solve(covariance, x)).real - np.linalg.slogdet(covariance)[1]

    each = [log_likelihood(z[:, 0], 0.8, s) + log_likelihood(z[:, 1], 0.2, s) for s in SIZES]
    np.testing.assert_allclose(scores, np.array(each) - each[0], atol=1e-8)


def test_a_larger_response_is_no_evidence_while_every_tag_always_responds():
    def odds(sizes_of_tags):
        scores = -8 * (np.log(SIZES + 0.01) - np.log(sizes_of_tags)[:, None]) ** 2
        sizes = ResponseSizes()
        for _ in range(20):
            sizes, targets = sizes.after("ab", scores, None)
        return targets[0] / targets[1]

    assert odds([2.0, 1.0]) < 2 and odds([2.0, 0.01]) > 100


@pytest.mark.parametrize("said", [0.65, 0.9])
def test_labels_bring_the_confidence_to_the_accuracy(said):
    sharpness, probabilities = Sharpness(), np.array([[said, 1 - said]])
    for target in [0, 0, 1, 0] * 25:
        sharpness = sharpness.after(probabilities, target)
    assert sharpened(probabilities, sharpness.exponent)[0, 0] == pytest.approx(0.75, abs=0.05)


@pytest.mark.parametrize(("kind", "first"), [("frequencies", 0), ("codes", 2)])
def test_targets_are_found_without_any_label(kind, first):
    recording = unlabelled(recorded(kind))
    output = recording.run(None, COLD)
    assert {each.state for each in output.estimates} == {State.IDLE, State.LIVE}
    assert all(result.example is None for result in output.results)
    assert right(recording, output)[first:].mean() > 0.8


def test_noise_leaves_it_unsure():
    output = unlabelled(recorded("frequencies", 0.0)).run(None, COLD)
    assert np.mean([each.confidence for each in output.live]) < 0.5


def test_a_label_helps_later_trials_but_never_its_own_whatever_the_chunks():
    recording = recorded("frequencies")
    early = recording.run(None, COLD, sizes=(37, 400), marker_lag_s=-2.0)
    output, without = recording.run(None, COLD), unlabelled(recording).run(None, COLD)
    np.testing.assert_allclose(early.table, output.table, atol=1e-6)
    told, untold = p_of_targets(recording, output), p_of_targets(recording, without)
    assert told[0] == untold[0] and told[1:].mean() > untold[1:].mean()


def test_it_starts_without_earlier_eeg_and_outlasts_a_lost_channel():
    recording = unlabelled(recorded("frequencies"))
    samples = recording.samples.copy()
    samples[: recording.during(1).start] = np.nan
    samples[recording.during(3, 0.3).start : recording.during(6).start, 2] = np.nan
    output = replace(recording, samples=samples).run(None, COLD)
    assert output.live[5].confidence == pytest.approx(1 / 3)
    assert right(recording, output)[1:].mean() > 0.8


def test_a_model_takes_over_only_if_it_does_better():
    recording = record(design("frequencies", 2), trials=12, duration_s=1.0, flips=False)
    setup = recording.layout, recording.paradigm, COLD
    examples = [result.example for result in recording.run().results]
    model = train(examples[:7], *setup)
    for cold_is_right in (True, False):
        handover = Handover(*setup)
        for example in examples:
            said = np.array([example.spans[0].target == name for name in ("s0", "s1", "none")])
            handover.note(example, np.tile(said if cold_is_right else [0.2, 0.2, 0], (64, 1)))
        assert not handover.prefers(model, examples[:7])
        assert handover.prefers(model, examples) is not cold_is_right


def codes(*each):
    return Design(stimuli={f"s{n}": {"code": code, "code_hz": 60} for n, code in enumerate(each)})


@pytest.mark.parametrize(
    ("stimuli", "changes", "words"),
    [
        (as_design("shift"), {}, "both flicker at 40 Hz"),
        (as_design("gain"), {}, "probe"),
        (design("phases"), {}, "both flicker at 15 Hz"),
        (design("untagged"), {}, "neither a frequency nor a code"),
        (codes("1110100", "0011101"), {}, "delayed or inverted"),
        (codes("1110100", "0001011"), {}, "delayed or inverted"),
        (Design(stimuli={"a": {"hz": 12}, "b": {"hz": 60}}), {}, "mains hum"),
        (design("frequencies"), {"name": "paper"}, "must be trained"),
    ],
)
def test_it_is_refused_where_it_cannot_work(stimuli, changes, words):
    settings = COLD.updated(changes)
    assert words in why_no_cold_start(stimuli, settings)
    with pytest.raises(InputError, match=f"cold_start cannot work here: .*{words}"):
        LiveDecoder(recorded("frequencies").layout, stimuli, settings)


def test_a_table_without_targets_is_imported_only_for_a_cold_start():
    table, settings = pd.DataFrame({"onset": [1.0, 5.0], "duration": 2.0}), ImportSettings()

    def rows(needs_targets):
        columns = replace(columns_of(design("frequencies")), needs_targets=needs_targets)
        return interpret_table(load_trials(table, columns, settings), columns, settings).rows

    assert rows(False)["onset"].tolist() == [1, 5] and rows(False)["target"].isna().all()
    with pytest.raises(InputError, match=r"set decoder\.cold_start=true"):
        rows(True)


@pytest.mark.parametrize(
    ("columns", "name", "label"),
    [
        (columns_of(design("frequencies")), "target", "s1"),
        (StatedTagging.columns, "attended_hz", 13),
    ],
)
def test_rows_without_a_target_stay_trials_beside_labelled_ones(columns, name, label):
    table = pd.DataFrame({"onset": [1, 5, None, 9], "duration": 2, name: [None, label, None, None]})
    columns, settings = replace(columns, needs_targets=False), ImportSettings()
    rows = interpret_table(load_trials(table, columns, settings), columns, settings).rows
    assert rows["onset"].tolist() == [1, 5, 9] and set(rows["outcome"]) == {"completed"}
    assert rows[name].notna().tolist() == [False, True, False]


def test_a_session_goes_on_without_a_cold_start_if_a_flicker_is_too_fast(tmp_path):
    layout = replace(recorded("frequencies").layout, sampling_hz=128.0)
    fast = Design(stimuli={"a": {"hz": 12}, "b": {"hz": 58}})
    decoder = LearningDecoder(SimpleNamespace(design=fast, decoder_settings=COLD), layout, tmp_path)
    (alarm,) = decoder.take_reports()
    assert "no cold start. Flicker at 58 Hz is too fast" in alarm.fields["message"]
