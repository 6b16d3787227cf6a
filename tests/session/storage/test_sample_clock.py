"""The one clock model, live and with hindsight, against stamps whose truth is known."""

from itertools import pairwise

import numpy as np
import pytest
import pyxdf
from connector import START, as_they_arrive, connector
from hypothesis import given
from hypothesis import strategies as st

from sidelong.session.storage.pulses import ANY_CODE, match_pulses
from sidelong.session.storage.sample_clock import SampleClock
from sidelong.session.storage.timeline import Timeline

HOLDS = pytest.mark.parametrize("hold_s", [0, 0.06, 0.25, 0.45, 0.5])
COUNTER = pytest.mark.parametrize("counter", [None, 0])


def stream(hold_s, rate_hz=1000, seconds=30, lost=(), ppm=40, **options):
    """Stamps, arrivals and the amplifier's count. `lost` has pairs of a time and a length."""
    counts = np.arange(round(seconds * rate_hz))
    for at_s, length_s in lost:
        counts = counts[(counts < at_s * rate_hz) | (counts >= (at_s + length_s) * rate_hz)]
    stamps, arrivals = connector(true_times(counts, rate_hz, ppm), rate_hz, hold_s, **options)
    return stamps, arrivals, counts[: len(stamps), None].astype(np.float32)


def true_times(counts, rate_hz, ppm=40):
    return START + counts.astype(float) / rate_hz / (1 + ppm / 1e6)


def followed(stamps, rows, rate_hz, counter=None, sizes=(100,)):
    """Each sample's time, and the number lost before it."""
    clock = SampleClock(rate_hz, counter)
    cuts = np.cumsum(np.resize(sizes, len(stamps)))
    parts = zip(*(np.split(each, cuts[cuts < len(stamps)]) for each in (stamps, rows)), strict=True)
    stretches = [stretch for part in parts for stretch in clock.feed(*part)] + clock.finish()
    np.testing.assert_array_equal(np.concatenate([each.samples for each in stretches]), rows)
    lost = [np.r_[each.lost, np.zeros(len(each.times) - 1)] for each in stretches]
    return np.concatenate([each.times for each in stretches]), np.concatenate(lost)


def gaps(timeline):
    return [(b.row, b.place - a.place - a.length) for a, b in pairwise(timeline.segments)]


@HOLDS
@COUNTER
@pytest.mark.parametrize(("rate_hz", "chunk"), [(1000, 10), (500, 10), (256, 10), (1000, 150)])
def test_bursts_are_no_loss_and_do_not_move_the_clock(hold_s, counter, rate_hz, chunk):
    stamps, _, rows = stream(hold_s, rate_hz, chunk=chunk, wobble_s=0.02)
    truth = true_times(rows[:, 0], rate_hz) - chunk / rate_hz  # the connector is a chunk early
    # Where no sample comes promptly, part of a chunk is left for the next burst.
    left_s = 0 if hold_s + 0.02 + 2 * chunk / rate_hz < 0.5 else chunk / rate_hz
    times, lost = followed(stamps, rows, rate_hz, counter)
    assert not lost.any()
    assert np.abs(times - truth)[2 * rate_hz :].max() < 0.0015 + left_s

    timeline = Timeline.fit(stamps, rate_hz, None if counter is None else rows[:, 0])
    assert gaps(timeline) == []
    assert np.abs(timeline.places(truth) - rows[:, 0]).max() < 1 + left_s * rate_hz / 2


@pytest.mark.parametrize("ppm", [-300, 300])
def test_bursts_that_creep_past_the_chunks_are_no_loss(ppm):
    stamps, _, rows = stream(0.5, 500, seconds=150, ppm=ppm)
    assert not followed(stamps, rows, 500)[1].any()
    assert gaps(Timeline.fit(stamps, 500)) == []


@COUNTER
def test_a_connector_that_freezes_for_seconds_and_catches_up_has_lost_nothing(counter):
    stamps, _, rows = stream(4, every_s=11, seconds=44)
    assert not followed(stamps, rows, 1000, counter)[1].any()
    assert gaps(Timeline.fit(stamps, 1000)) == []


@HOLDS
@COUNTER
@pytest.mark.parametrize("length_s", [0.05, 0.3, 3])
@pytest.mark.parametrize("at_s", [10.0, 10.17, 10.33])
def test_a_loss_is_found_with_its_length(hold_s, counter, length_s, at_s):
    stamps, arrivals, rows = stream(hold_s, seconds=20, lost=[(at_s, length_s)])
    off = 0 if counter is not None else 10 if hold_s == 0.5 else 1
    _, lost = followed(stamps, rows, 1000, counter)
    assert lost[lost > 0] == pytest.approx([1000 * length_s], abs=off)

    ((row, count),) = gaps(Timeline.fit(stamps, 1000, None if counter is None else rows[:, 0]))
    assert count == pytest.approx(1000 * length_s, abs=off)
    assert row == pytest.approx(1000 * at_s, abs=0 if counter is not None else 1000 * hold_s + 20)

    clock = SampleClock(1000, counter)
    for now, part in as_they_arrive(arrivals):
        if any(stretch.lost for stretch in clock.feed(stamps[part], rows[part])):
            assert now < START + at_s + length_s + (1.8 if counter is None else 0.6)
            break
        assert clock.checked_until < START + at_s + 0.02, "it vouched for samples after the loss"


def test_hindsight_finds_small_and_close_losses_and_one_near_the_end():
    lost = [(5, 0.006), (12, 0.2), (13, 2), (19.2, 0.3)]
    stamps, _, _ = stream(0, seconds=20, lost=lost, chunk=1)
    found = gaps(Timeline.fit(stamps, 1000))
    assert np.array(found) == pytest.approx(
        np.array([(5000, 6), (11994, 200), (12794, 2000), (16994, 300)]), abs=1
    )


def test_a_counter_that_begins_anew_leaves_the_length_to_the_stamps():
    stamps, _, rows = stream(0.25, seconds=20, lost=[(8, 3)])
    rows[8000:] -= rows[8000]
    assert followed(stamps, rows, 1000, 0)[1].sum() == pytest.approx(3000, abs=2)


@pytest.mark.parametrize("rate_hz", [930, 1070])
def test_a_wrong_rate_is_followed_and_is_no_loss(rate_hz):
    stamps = START + np.arange(30_000) / rate_hz
    times, lost = followed(stamps, np.empty((len(stamps), 0)), 1000)
    assert not lost.any() and np.abs(times - stamps).max() < 0.25
    assert Timeline.fit(stamps, 1000).places(stamps[-1:]) == pytest.approx(29_999, abs=1)


@given(
    st.lists(st.integers(1, 2000), min_size=1, max_size=4).map(lambda sizes: [*sizes, 300]),
    st.sampled_from([0, 0.25, 0.5]),
    st.sampled_from([None, 0]),
    st.lists(st.tuples(st.floats(0, 7), st.floats(0, 1.5)), max_size=2),
    st.lists(st.tuples(st.integers(0, 999), st.sampled_from([0, np.nan, np.inf, 1e9]))),
)
def test_chunking_changes_nothing(sizes, hold_s, counter, lost, strays):
    stamps, _, rows = stream(hold_s, 250, seconds=8, lost=lost)
    for row, stamp in strays:
        stamps[row] = stamp
    whole = followed(stamps, rows, 250, counter, [len(stamps)])
    np.testing.assert_array_equal(followed(stamps, rows, 250, counter, sizes), whole)


@pytest.mark.parametrize("run", [1, 2, 3])
def test_a_real_amplifiers_bursts_are_no_loss(data, run):
    """An OpenBCI that sends every 0.48 s, at times 0.3 s late, and runs 0.2% fast."""
    path = data / "own-script" / f"run-{run}.xdf"
    streams, _ = pyxdf.load_xdf(path, [{"nominal_srate": 250}], dejitter_timestamps=False)
    stamps, rows = streams[0]["time_stamps"], streams[0]["time_series"]
    assert np.diff(stamps).max() > 0.6
    times, lost = followed(stamps, rows, 250)
    timeline = Timeline.fit(stamps, 250)
    assert not lost.any() and gaps(timeline) == []
    burst_ends = np.flatnonzero(np.diff(stamps) > 0.3)
    for taken in (times, timeline.locate(np.arange(len(stamps)))[1]):
        assert abs(np.median((stamps - taken)[burst_ends])) < 0.01


@pytest.mark.parametrize("delay_s", [0.2, 0.01, -0.15, -0.4, -1.0])
def test_close_markers_get_their_own_pulses_at_any_delay_and_a_lost_one_gets_none(delay_s):
    markers = np.cumsum(np.random.default_rng(0).uniform(0.3, 0.6, 40))
    pulses = np.delete(markers + delay_s, 7)
    expected = [*range(7), None, *range(7, 39)]
    assert match_pulses(pulses, np.full(39, 2), markers, 2) == expected
    assert match_pulses(pulses, np.full(39, 3), markers, 2) == [None] * 40


def test_a_pulse_without_a_code_is_not_taken_from_long_before():
    assert match_pulses(np.array([4.5, 5.02]), np.full(2, ANY_CODE), np.array([5.0]), 1) == [1]


def test_a_loss_is_found_although_the_last_stamp_of_a_review_is_far_too_early():
    stamps = 1000 + np.arange(3000) / 250
    stamps[600:] += 0.2
    stamps[1949] = 0.0
    clock = SampleClock(250, None, hindsight=True)
    stretches = clock.feed(stamps, np.zeros((3000, 1))) + clock.finish()
    assert (clock.breaks, sum(each.lost for each in stretches)) == ([600], 50)
