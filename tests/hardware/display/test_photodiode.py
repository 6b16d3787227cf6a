"""Finding light that slips by a frame while the flip times are perfect."""

import numpy as np
import pytest
from connector import as_they_arrive, connector
from scipy.signal import lfilter

from sidelong.hardware.display.photodiode import SlipDetector, light_edges
from sidelong.session.config.rig import load_rig
from sidelong.session.storage.channels import EegChannels

RIG = load_rig("simulated", {"eeg": {"photodiode_channel": "AUX_1"}})
REFRESH_HZ, TRIALS, EVERY = 119.88, 6, 400


def recording(rate_hz, slip=None, frames=302, gain=1.0, dropped=None):
    """Six trials. `slip` is (attempt, frame, frames late from then on), in the light alone."""
    rng = np.random.default_rng(0)
    refresh = np.arange((TRIALS + 1) * EVERY)
    attempt, frame = refresh // EVERY, refresh % EVERY
    showing = (attempt > 0) & (frame < frames)
    rows = np.where(showing[:, None], np.column_stack((attempt, frame)), -1)
    white = showing & (frame // 3 % 2 == 0)
    if slip:
        late = np.flatnonzero((attempt == slip[0]) & (frame >= slip[1]) & (frame < EVERY - 1))
        white[late] = white[late - slip[2]]
    times = np.arange(len(refresh) / REFRESH_HZ * rate_hz) / rate_hz
    lit = white[np.clip(((times - 0.016) * REFRESH_HZ).astype(int), 0, len(white) - 1)]
    decay = np.exp(-1 / (0.002 * rate_hz))
    light = 2e4 + gain * 4e5 * lfilter([1 - decay], [1, -decay], lit) + rng.normal(0, 8e3, len(lit))
    trigger = np.full(len(times), -1.0)
    trigger[np.searchsorted(times, refresh[showing & (frame == 0)] / REFRESH_HZ)] = 1
    stamps = times + 0.012 + np.repeat(rng.uniform(0, 0.008, len(times)), 10)[: len(times)]
    flips = refresh / REFRESH_HZ + rng.uniform(0, 0.001, len(refresh))
    kept = refresh != dropped
    return stamps, np.column_stack((light, trigger)), flips[kept], rows[kept]


def layout(rate_hz):
    return EegChannels(("AUX_1", "Markers"), ("aux", "trigger"), (1.0, 1.0), rate_hz)


def detect(rate_hz, signals, step_s=0.05, flips_late_s=0.0):
    """The slips, each with the time at which it was reported."""
    stamps, samples, flips, rows = signals
    detector, found = SlipDetector(layout(rate_hz), RIG), []
    for start in np.arange(-2, stamps[-1] + 2, step_s):
        first, last = np.searchsorted(flips + flips_late_s, (start, start + step_s))
        slips = detector.flips(flips[first:last], rows[first:last])
        first, last = (max(0, round(rate_hz * at)) for at in (start, start + step_s))
        slips += detector.feed(stamps[first:last], samples[first:last])
        found += [(attempt, start + step_s) for attempt in slips]
    assert sum(map(len, detector._chunks)) < rate_hz * (11 + step_s) and not detector._attempts
    return found


@pytest.mark.parametrize("rate_hz", [500, 1000])
@pytest.mark.parametrize("frames", [5, 40, 301, 302, 303, 306])
def test_steady_light_is_never_flagged(rate_hz, frames):
    assert detect(rate_hz, recording(rate_hz, frames=frames)) == []


@pytest.mark.parametrize("rate_hz", [500, 1000])
@pytest.mark.parametrize("slip", [(2, 2, 1), (3, 100, 1), (3, 101, -1), (1, 285, 1), (5, 0, 1)])
def test_a_slip_is_flagged_once_and_soon(rate_hz, slip):
    ((attempt, reported_s),) = detect(rate_hz, recording(rate_hz, slip))
    assert attempt == slip[0]
    assert 0 < reported_s - (slip[0] * EVERY + slip[1]) / REFRESH_HZ < 0.6


@pytest.mark.parametrize(("step_s", "late_s"), [(0.01, 1.5), (0.5, -1.5), (7.0, 0.0)])
def test_order_chunks_and_polarity_do_not_matter(step_s, late_s):
    found = detect(1000, recording(1000, (4, 150, 1), gain=-1), step_s, late_s)
    assert [attempt for attempt, _ in found] == [4]


def test_a_frame_that_the_flips_show_as_dropped_is_not_a_slip():
    assert detect(1000, recording(1000, (3, 100, 1), dropped=3 * EVERY + 100)) == []


@pytest.mark.parametrize("slip", [None, (2, 2, 1), (3, 100, 1), (3, 131, -1), (5, 0, 1)])
@pytest.mark.parametrize(("hold_s", "chunk"), [(0.06, 10), (0.25, 10), (0.5, 10), (0, 400)])
def test_bursts_and_long_chunks_neither_hide_a_slip_nor_make_one(slip, hold_s, chunk):
    _, samples, flips, rows = recording(1000, slip)
    stamps, arrivals = connector(0.012 + np.arange(len(samples)) / 1000, 1000, hold_s, chunk=chunk)
    detector, found = SlipDetector(layout(1000), RIG), []
    for now, part in as_they_arrive(arrivals):
        shown = slice(*np.searchsorted(flips, (now - 0.05, now)))
        found += detector.flips(flips[shown], rows[shown])
        found += detector.feed(stamps[part], samples[part])
        assert detector.problem is None
    assert found == ([slip[0]] if slip else [])


@pytest.mark.parametrize(
    ("gain", "off_s", "words"), [(0, 0, "does not see its patch"), (1, 99, "No EEG has the times")]
)
def test_a_detector_that_cannot_work_says_so_and_flags_nothing(gain, off_s, words):
    stamps, samples, flips, rows = recording(1000, gain=gain)
    detector = SlipDetector(layout(1000), RIG)
    assert detector.feed(stamps + off_s, samples) + detector.flips(flips, rows) == []
    assert words in detector.problem


def test_edges_lie_between_samples():
    light = np.array([0] * 10 + [0.25, 0.75] + [1] * 10 + [0.45, 0.55, 0.45] + [0] * 10)
    assert light_edges(light) == pytest.approx([10.5, 23.5])
