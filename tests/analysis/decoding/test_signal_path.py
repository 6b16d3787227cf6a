"""The estimates are causal, and do not depend on how or when their inputs arrive."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import LABELS, START, Output, record

from sidelong.analysis.decoding import LiveDecoder, Result, Samples, decode
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.errors import InputError
from sidelong.session.estimates import State
from sidelong.session.messages import Event, Marker

EVERY = pytest.mark.parametrize(
    ("paradigm", "name"),
    [(task, name) for task in ("shift", "tagging", "gain") for name in ("posterior", "paper")],
)


def with_faults(paradigm):
    """Three trials with a trigger channel, a dropped frame, poor stamps, NaNs and a dropout."""
    recording = record(paradigm, 3, delays_s=(0.0, 0.03), drop_frame=100, refresh_hz=119.88)
    recording.times += np.random.default_rng(0).normal(0, 0.002, len(recording.times))
    recording.times[700] = np.nan
    recording.samples[recording.during(2, 0.3, 0.9), 2] = np.nan
    recording.samples[recording.during(3, 1.6, 1.7)] = np.nan
    kept = np.ones(len(recording.times), bool)
    kept[recording.during(1, 1.6, 1.8)] = False
    return replace(recording, times=recording.times[kept], samples=recording.samples[kept])


def assert_same(first, second):
    assert first.shape == second.shape
    np.testing.assert_allclose(first, second, rtol=1e-6, atol=1e-8)


@EVERY
def test_chunk_sizes_change_nothing(trained, paradigm, name):
    recording, model = with_faults(paradigm), trained(paradigm, name)
    whole = recording.run(model, sizes=(2500,))
    assert len(whole.live) > 300
    assert_same(recording.run(model, sizes=(1, 2, 37, 5, 160)).table, whole.table)


@settings(max_examples=8)
@given(st.lists(st.integers(3, 900), min_size=1, max_size=5), st.floats(-2, 2), st.floats(-2, 2))
def test_any_arrival_gives_the_same_estimates(trained, sizes, marker_lag_s, flip_lag_s):
    recording, model = with_faults("shift"), trained("shift", "posterior")
    arrival = {"sizes": sizes, "marker_lag_s": marker_lag_s, "flip_lag_s": flip_lag_s}
    assert_same(recording.run(model, **arrival).table, recording.run(model).table)


@EVERY
def test_markers_may_come_a_second_before_or_after_their_samples(trained, paradigm, name):
    recording, model = with_faults(paradigm), trained(paradigm, name)
    early, late = (recording.run(model, sizes=(100,), marker_lag_s=lag) for lag in (-1, 1))
    assert_same(early.table, late.table)
    assert [r.correct for r in early.results] == [r.correct for r in late.results]


def test_unannounced_probes_give_the_same_decisions(trained):
    recording, model = record("gain", 3), trained("gain", "posterior")
    announced = recording.run(model)
    for marker in recording.markers:
        marker.fields.pop("probe_frames", None)
    late = recording.run(model, sizes=(50,), marker_lag_s=1)
    rows = [[e.to_row() for r in run.results for e in r.estimates] for run in (announced, late)]
    assert_same(*map(np.array, rows))


@EVERY
def test_later_samples_change_no_earlier_estimate(trained, paradigm, name):
    recording, model = record(paradigm, 2), trained(paradigm, name)
    before = recording.run(model).table
    cut = recording.during(2, 1.0).start
    recording.samples[cut:] = np.random.default_rng(5).normal(0, 5, recording.samples[cut:].shape)
    after = recording.run(model).table
    earlier = before[:, 0] < recording.times[cut] - START - 1e-6
    np.testing.assert_array_equal(after[earlier], before[earlier])
    assert not np.allclose(after[~earlier], before[~earlier], equal_nan=True)


@EVERY
def test_labels_change_no_estimate(trained, paradigm, name):
    recording, model = record(paradigm, 3), trained(paradigm, name)
    before = recording.run(model, marker_lag_s=-3)
    for row in recording.rows:
        row["side"] = "left" if row.get("side") == "right" else "right"
        row |= {"position": row.get("position", 0) + 180, "ori_left": 7.0, "cue_time": 0.2}
    after = recording.run(model, marker_lag_s=-3)
    np.testing.assert_array_equal(after.table, before.table)
    assert before.accuracy > after.accuracy


@pytest.mark.parametrize("rate", [128.0, 250.0, 1000.0])
def test_there_are_fifty_estimates_a_second_at_any_sampling_rate(trained, rate):
    recording = record(trials=2, rate=rate)
    for model, states in (
        (None, {State.UNTRAINED}),
        (trained("shift", "posterior"), {State.IDLE, State.LIVE}),
    ):
        output = recording.run(model, sizes=(10,))
        times = np.array([estimate.time for estimate in output.estimates])
        assert {estimate.state for estimate in output.estimates} == states
        assert np.diff(times).min() > 0
        assert np.histogram(times, START + np.arange(7))[0].min() >= 50
    assert output.accuracy == 1


def test_an_estimate_does_not_wait_for_newer_flips(trained):
    recording = record(trials=1)
    decoder = LiveDecoder(
        recording.layout, "shift", DecoderSettings(), trained("shift", "posterior")
    )
    newest, ages_s = 0.0, []
    for item in recording.items(sizes=(5,)):
        if isinstance(item, Samples):
            newest = item.times[-1]
            ages_s += [newest - e.time for e in decoder.feed(*item) if e.state == State.LIVE]
        elif isinstance(item, Marker):
            decoder.marker(item)
        else:
            decoder.flips(*item)
    assert len(ages_s) > 120
    assert max(ages_s) < 0.0101


def test_a_new_model_applies_from_the_next_trial(trained):
    recording = record(trials=2)
    decoder, items = LiveDecoder(recording.layout, "shift", DecoderSettings()), recording.items()
    middle = next(n for n, item in enumerate(items) if isinstance(item, Marker)) + 5

    def with_change():
        yield from items[:middle]
        decoder.model = trained("shift", "posterior")
        yield from items[middle:]

    results = [item for item in decode(decoder, with_change()) if isinstance(item, Result)]
    assert [result.estimates[0].state for result in results] == [State.UNTRAINED, State.LIVE]
    assert [result.correct for result in results] == [None, True]


def test_aborted_and_free_trials_are_neither_scored_nor_learnt(trained):
    recording = record(trials=3)
    recording.rows[0]["outcome"] = "gaze"
    recording.rows[1] |= {"phase": "free", "side": None}
    results = recording.run(trained("shift", "posterior")).results
    assert [result.correct for result in results] == [None, None, True]
    assert [result.example is None for result in results] == [True, True, False]


def test_a_trial_whose_flips_never_come_does_not_block_the_next(trained):
    recording = record(trials=5)
    kept = recording.flips.times > recording.onset(2) - 0.1
    recording.flips = type(recording.flips)(*(column[kept] for column in recording.flips))
    results = recording.run(trained("shift", "posterior")).results
    assert [result.correct for result in results] == [None, True, True, True, True]


def test_a_second_run_on_an_earlier_clock_is_decoded(trained):
    first, second = record(trials=2), record(trials=2, seed=2)
    first.times += 900
    first.flips.times[:] += 900
    first.markers = [
        Marker(m.time + 900, m.event, {**m.fields, "attempt": m.fields["attempt"]})
        for m in first.markers
    ]
    items = [*first.items(marker_lag_s=-900, flip_lag_s=-900), *second.items()]
    decoder = LiveDecoder(first.layout, "shift", DecoderSettings(), trained("shift", "posterior"))
    assert [i.correct for i in decode(decoder, items) if isinstance(i, Result)] == [True] * 4


@pytest.mark.parametrize(("paradigm", "name"), [("shift", "paper"), ("gain", "posterior")])
def test_arrays_that_mne_describes_give_the_same_estimates_as_a_stream(trained, paradigm, name):
    recording, model = record(paradigm, 2), trained(paradigm, name)
    info = mne.create_info(["EMG", *map(str.upper, LABELS)], 500, ["emg", *["eeg"] * 8])
    info["bads"] = ["POZ"]
    decoder = LiveDecoder.from_info(model, info)
    markers = [Marker(START, Event.BAD_CHANNEL, {"channel": "POz", "bad": True})]
    for on in (marker for marker in recording.markers if marker.event == Event.STIMULUS_ON):
        probes_s = [frame / 120 for frame in on.fields.get("probe_frames", ())]
        fields = {"attempt": on.fields["attempt"], "duration_s": 2.0, "probes_s": probes_s}
        markers.append(Marker(on.time, on.event, fields))
        decoder.start_trial(on.time, 2.0, probes_s=probes_s)
    volts = np.column_stack((recording.times, recording.samples * 1e-6))
    arrays = Output(decoder.feed(recording.times, volts))
    stream = replace(recording, markers=markers).run(model)
    assert len(arrays.live) == 2 * 128
    assert_same(arrays.table[:, 3:], stream.table[:, 3:])
    with pytest.raises(InputError, match="duration_s above 0"):
        decoder.start_trial(START, 0)


def test_foreign_markers_and_empty_chunks_are_ignored_and_wrong_shapes_refused():
    decoder = LiveDecoder(record(trials=1).layout, "shift", DecoderSettings())
    assert decoder.marker(Marker(0, Event.STIMULUS_ON, {"attempt": "first"})) == []
    assert decoder.marker(Marker(0, "S  1")) == []
    assert decoder.feed(np.empty(0), np.empty((0, 8))) == []
    with pytest.raises(InputError, match="8 channels"):
        decoder.feed(np.zeros(3), np.zeros((3, 7)))
