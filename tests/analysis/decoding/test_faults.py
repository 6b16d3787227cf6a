"""Decoding despite the faults of real streams: offsets, dead channels, dropouts, poor stamps."""

from dataclasses import replace

import numpy as np
import pytest
from planted import LABELS, PATTERNS, START, record

from sidelong.analysis.decoding import needed_channels
from sidelong.analysis.decoding.signal.buffer import SampleBuffer
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.errors import InputError
from sidelong.session.estimates import State
from sidelong.session.messages import Event, Marker
from sidelong.session.storage.channels import EegChannels

BOTH = pytest.mark.parametrize("name", ["posterior", "paper"])


def unreferenced(recording):
    """As an actiCHamp streams it: offsets of tens of mV, and mains and drift on every channel."""
    t = recording.times - START
    common = 2000 * np.sin(2 * np.pi * 50.02 * t) + 500 * np.sin(2 * np.pi * 0.3 * t)
    raw = recording.samples + 30_000 * PATTERNS[9] + np.outer(common, 1 + 0.02 * PATTERNS[10])
    return replace(recording, samples=raw.astype(np.float32))


@pytest.mark.parametrize(("name", "reference"), [("posterior", "none"), ("paper", "average")])
def test_offsets_and_mains_without_a_reference(name, reference):
    model = unreferenced(record()).train(name, reference=reference)
    settings = DecoderSettings(name=name, reference=reference)
    assert unreferenced(record(trials=10, seed=2)).run(model, settings).accuracy >= 0.9


@BOTH
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_eeg_on_any_scale_is_decoded(name, scale):
    train, test = record("tagging"), record("tagging", 8, seed=2)
    train.samples *= scale
    test.samples *= scale
    assert test.run(train.train(name)).accuracy >= 0.85


@pytest.mark.parametrize("value", [0.0, 31_000.5, np.nan, np.inf])
@pytest.mark.parametrize("paradigm", ["shift", "gain"])
def test_decoding_goes_on_without_a_dead_channel(trained, paradigm, value):
    recording = record(paradigm, 6, seed=2)
    recording.samples[recording.during(2, 0.1).start :, 4] = value
    output = recording.run(trained(paradigm, "posterior"))
    assert output.accuracy >= 5 / 6
    assert {estimate.state for estimate in output.estimates} == {State.IDLE, State.LIVE}


@BOTH
def test_a_channel_that_was_dead_in_training_is_left_out(name):
    recording = record()
    recording.samples[recording.during(9).start :, 1] = 5.0
    model = recording.train(name)
    assert set(LABELS) - set(model.channels) == {"P4"}
    assert record(trials=8, seed=2).run(model).accuracy >= 0.85


@BOTH
@pytest.mark.parametrize("paradigm", ["shift", "tagging", "gain"])
def test_a_channel_marked_bad_is_not_read(trained, paradigm, name):
    recording, model = record(paradigm, 2), trained(paradigm, name)
    recording.markers.insert(0, Marker(START, Event.BAD_CHANNEL, {"channel": "O2", "bad": True}))
    before = recording.run(model).table
    recording.samples[:, LABELS.index("O2")] *= 1000
    np.testing.assert_array_equal(recording.run(model).table, before)
    recording.markers.insert(1, Marker(START, Event.BAD_CHANNEL, {"channel": "O2", "bad": False}))
    assert not np.allclose(recording.run(model).table, before, equal_nan=True)


def test_blinks_and_a_dying_channel_widen_the_uncertainty():
    model, clean = record(trials=40, uv=0.15).train(), record(trials=30, seed=2, uv=0.15)
    blinking, dying = (replace(clean, samples=clean.samples.copy()) for _ in range(2))
    for attempt in range(1, 11):
        part = blinking.samples[clean.during(attempt, 0.0, 0.4)]
        part += 600 * np.outer(np.sin(np.linspace(0, np.pi, len(part))) ** 4, PATTERNS[11])
    dying.samples[:, 3] += np.random.default_rng(0).normal(0, 40, len(clean.times))

    def early(recording, attempts):
        output = recording.run(model)
        return np.mean([output.course(attempt, "confidence")[:25] for attempt in attempts])

    assert early(blinking, range(1, 11)) < early(clean, range(1, 11)) - 0.03
    assert early(dying, [1]) < 0.6 < early(clean, [1])
    assert dying.run(model).accuracy > 0.8  # once the model of the background has caught up


@pytest.mark.parametrize("counter", [False, True])
def test_a_dropout_is_stale_and_keeps_the_phase(phase_model, counter):
    recording = record(trials=3, seed=2, phase_only=True)
    if counter:
        layout = EegChannels((*LABELS, "n"), (*["eeg"] * 8, "counter"), (1.0,) * 9, 500.0)
        counts = np.arange(1, len(recording.times) + 1)
        recording = replace(recording, layout=layout, samples=np.c_[recording.samples, counts])
    kept = np.ones(len(recording.times), bool)
    kept[recording.during(1, 0.5, 0.512 if counter else 0.712)] = False
    kept[recording.during(2, 0.3, 1.312)] = False
    recording = replace(recording, times=recording.times[kept], samples=recording.samples[kept])
    output = recording.run(phase_model)
    inside = [e.state for e in output.estimates if 0.35 < e.time - recording.onset(2) < 1.3]
    assert set(inside) == {State.STALE}
    assert output.accuracy == 1
    assert output.confidence > 0.9
    assert [result.example is None for result in output.results] == [False, True, False]


def test_poor_stamps_keep_the_phase(phase_model):
    recording = record(trials=8, seed=2, phase_only=True)
    rng = np.random.default_rng(0)
    recording.times += np.repeat(rng.normal(0, 0.005, len(recording.times)), 5)[
        : len(recording.times)
    ]
    recording.times[rng.integers(100, len(recording.times), 30)] = [0, np.nan, 1e9] * 10
    assert recording.run(phase_model).accuracy == 1


def test_a_float32_counter_past_its_precision_shows_no_gaps():
    buffer = SampleBuffer(EegChannels(("Oz", "n"), ("eeg", "counter"), (1.0, 1.0), 1000.0))
    counts = np.arange(2**24 - 500, 2**24 + 500).astype(np.float32)
    buffer.append(np.arange(1000) / 1000, np.column_stack((np.ones(1000, np.float32), counts)))
    assert buffer.end == 1000


def test_which_channels_are_needed():
    def needed(labels, paradigm="shift", **settings):
        layout = EegChannels(labels, ("eeg",) * len(labels), (1.0,) * len(labels), 500.0)
        return needed_channels(layout, paradigm, DecoderSettings(**settings))

    cap = (*(f"F{number}" for number in range(1, 11)), "CP1", *LABELS)
    assert set(needed(cap)) == set(LABELS)
    assert set(needed(cap, "gain")) == {"CP1", *LABELS}
    assert needed(("TP9", "AF7", "Right AUX")) == ["TP9", "AF7", "Right AUX"]
    assert needed(cap, channels=("oz", "T5")) == ["Oz", "P7"]
    with pytest.raises(InputError, match=r"decoder\.channels names 'POzz'.*'POz'"):
        needed(cap, channels=("POzz",))
