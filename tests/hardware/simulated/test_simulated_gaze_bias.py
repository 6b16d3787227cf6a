"""Eyes that follow attention: their gaze, their voltages and the image on their retina."""

import numpy as np
import pytest
from simulated_rig import CENTRE, DOT, GREY, LEFT, RIGHT, coefficient, quiet, rings

from sidelong.hardware.eyelink.tracker import EyeLinkTracker
from sidelong.hardware.scene import Scene

STEADY = {"saccades_per_min": 0, "blinks_per_min": 0}


def attend_in_turn(places, bias_deg, **simulation):
    """Attend each place for 1.5 s. Return the bench, the cues' times and the tracker's samples."""
    bench = quiet(null=True, behaviour={"gaze_bias_deg": bias_deg, **STEADY}, **simulation)
    tracker = EyeLinkTracker(bench.rig.pylink, bench.settings, bench.clock)
    tracker.start_trial(1)
    cues, samples = [], []
    for place in places:
        cues.append(bench.show([Scene((DOT,), GREY, fixation=CENTRE, attend=(place,))] * 180)[0])
        samples.append(tracker.samples())
    return bench, np.array(cues), np.concatenate(samples)[:, :3]


def mean_after(cues, times, values, start_s, stop_s):
    windows = [(times >= cue + start_s) & (times < cue + stop_s) for cue in cues]
    return np.mean([values[window].mean(axis=0) for window in windows], axis=0)


@pytest.mark.parametrize(
    ("place", "bias_deg", "rest_deg"),
    [
        ((6, 0), 0, (0, 0)),
        ((-6, 0), 0.5, (-0.5, 0)),
        ((3, -4), 1, (0.6, -0.8)),
        ((0, 1), 2, (0, 1)),
    ],
)
def test_the_eyes_rest_towards_the_attended_place_after_a_delay(place, bias_deg, rest_deg):
    _, cues, gaze = attend_in_turn([CENTRE, place] * 12, bias_deg)
    times, xy_deg = gaze[:, 0], gaze[:, 1:]
    assert mean_after(cues[1::2], times, xy_deg, 0, 0.13) == pytest.approx((0, 0), abs=0.12)
    assert mean_after(cues[1::2], times, xy_deg, 1, 1.4) == pytest.approx(rest_deg, abs=0.12)


def test_the_eyes_get_there_by_microsaccades_towards_the_place():
    _, cues, gaze = attend_in_turn([LEFT, RIGHT] * 12, 1.0)
    steps_deg = np.diff(gaze[:, 1])
    jumps = np.flatnonzero(np.abs(steps_deg) > 0.3)
    to_the_right = np.searchsorted(cues, gaze[jumps, 0]) % 2 == 0
    assert len(jumps) > 48
    assert np.abs(steps_deg).max() < 1.4
    assert np.mean((steps_deg[jumps] > 0) == to_the_right) > 0.85


def test_the_bias_shows_at_the_eog_and_at_the_frontal_electrodes():
    def channels(bias_deg):
        rig = {"noise_level": 1, "electrodes": ["F7", "F8", "Oz"]}
        bench, cues, gaze = attend_in_turn([(6, 6)] * 4, bias_deg, **rig)
        times, eeg = bench.eeg()
        uv = {label: mean_after(cues[1:], times, eeg[label], 0, 1.4) for label in eeg}
        return uv, mean_after(cues[1:], gaze[:, 0], gaze[:, 1:], 0, 1.4)

    (still, still_deg), (biased, biased_deg) = channels(0), channels(2)
    right_deg, up_deg = biased_deg - still_deg
    change = {label: biased[label] - still[label] for label in still}
    assert change["HEOG"] == pytest.approx(16 * right_deg, rel=0.03)
    assert change["VEOG"] == pytest.approx(10 * up_deg, rel=0.03)
    assert (change["F8"] - change["F7"]) / 2 == pytest.approx(4.7 * right_deg, rel=0.03)
    assert abs(change["Oz"]) < 0.2


@pytest.mark.parametrize(("attended", "seen_deg"), [((6, 0), 5), ((-6, 0), 7)])
def test_the_response_is_that_of_the_place_on_the_retina(attended, seen_deg):
    def response(at, bias_deg):
        bench = quiet(null=True, behaviour={"gaze_bias_deg": bias_deg, **STEADY})
        start = bench.show(rings(range(360), 24, (attended,), at))[0]
        times, eeg = bench.eeg()
        labels = ("PO7", "PO8", "Oz")
        return np.array(
            [coefficient(times, eeg[one], 24, start + 1.5, start + 3) for one in labels]
        )

    expected = response((seen_deg, 0), 0) * (6 + 3) / (seen_deg + 3)
    assert response((6, 0), 1) == pytest.approx(expected, rel=1e-3)
