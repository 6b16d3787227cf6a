"""The simulated EEG, measured with nothing but Fourier sums and averages."""

import numpy as np
import pytest
from scipy import signal
from simulated_rig import (
    BLANK,
    CENTRE,
    DOT,
    GOLD,
    GREY,
    LEFT,
    PURPLE,
    RIGHT,
    Bench,
    coefficient,
    gratings,
    quiet,
    rings,
)

from sidelong.hardware.scene import Bullseye, Item, Scene
from sidelong.hardware.simulated import read_truth
from sidelong.session.errors import InputError
from sidelong.session.storage.reader import Session

STEADY = {"n2pc_uv": 0, "cda_uv": 0, "onset_uv": 0}


def response(bench, scenes, hz=40, window_s=(1.2, 2)):
    onset = bench.show(scenes)[0]
    times, eeg = bench.eeg()
    start, stop = (onset + edge for edge in window_s)
    return {label: coefficient(times, values, hz, start, stop) for label, values in eeg.items()}


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_reversals_drive_40_hz_over_the_opposite_hemisphere(seed):
    scenes = gratings(range(240), places=(RIGHT,))
    at_40, at_20 = (response(quiet(seed=seed), scenes, hz) for hz in (40, 20))
    assert abs(at_40["PO7"]) > 1.5 * max(abs(at_40["PO8"]), abs(at_40["Fp1"]))
    assert abs(at_40["PO7"]) > 10 * abs(at_20["PO7"])


def test_a_dropped_frame_delays_the_response_by_120_degrees():
    scenes, faults = gratings(range(240)), {"count_from": "opening", "frame_drop_at_s": 0.5}
    whole, dropped = (response(quiet(phase_locking=1, faults=f), scenes) for f in ({}, faults))
    assert np.angle(dropped["Oz"] / whole["Oz"], deg=True) == pytest.approx(-120, abs=3)


def test_attention_adds_its_gain_and_null_removes_every_trace():
    brain = {"orientation_tuning": 0, "reversal_gain": 0.5}
    options = {"phase_locking": 1, "individuality": 0, "brain": brain}
    on, off = (gratings(range(240), (at,), places=(RIGHT,)) for at in (RIGHT, LEFT))
    ratio = response(quiet(**options), on)["PO7"] / response(quiet(**options), off)["PO7"]
    assert ratio == pytest.approx(1.5, abs=0.01)

    recordings = []
    for at in (LEFT, RIGHT):
        bench = quiet(null=True, noise_level=1)
        bench.show(gratings(range(240), (at,)))
        recordings.append(bench.pull()[1])
    np.testing.assert_array_equal(*recordings)


def test_colour_matters_only_when_asked():
    def ratio(**brain):
        both = (gratings(range(240), places=(RIGHT,), colours=(one,)) for one in (GOLD, PURPLE))
        gold, purple = (response(quiet(null=True, brain=brain), one)["PO7"] for one in both)
        return abs(gold / purple)

    assert ratio() == pytest.approx(1)
    assert ratio(colour_response=0.5) > 1.2


def test_near_orientations_look_alike():
    def pattern(ori_deg):
        bench = quiet(electrodes=[], phase_locking=1)
        found = response(bench, gratings(range(90), ori_deg=ori_deg), window_s=(0.3, 0.75))
        return np.array(list(found.values())[:64])

    upright = pattern(0)
    same, near, far = (np.linalg.norm(pattern(ori_deg) - upright) for ori_deg in (180, 10, 70))
    assert same < 1e-3 * near
    assert near < far / 2


@pytest.mark.parametrize(
    ("options", "coherence"),
    [
        ({"phase_locking": 1}, 1),
        ({"phase_locking": 0.7}, 0.7),
        ({"phase_locking": 0}, 0),
        ({"phase_locking": 1, "onset_jitter_ms": 4}, np.exp(-0.5 * (2 * np.pi * 40 * 0.004) ** 2)),
    ],
)
def test_phase_locking_and_jitter_set_the_coherence(options, coherence):
    bench, onsets = quiet(brain=STEADY, **options), []
    for _ in range(150):
        onsets.append(bench.show([*gratings(range(42), places=(RIGHT,)), BLANK])[0])
        bench.clock.sleep(0.4)
    times, eeg = bench.eeg()
    found = np.array([coefficient(times, eeg["PO7"], 40, at + 0.2, at + 0.35) for at in onsets])
    assert abs(np.mean(found / abs(found))) == pytest.approx(coherence, abs=0.15)


def envelopes(scenes, hz, **options):
    """The response's complex envelope with attention over that without, and the true shift."""
    found = []
    for null in (False, True):
        bench = quiet(null=null, sampling_hz=500, individuality=0, **options)
        bench.show(scenes)
        times, eeg = bench.eeg(0)
        centres = times[50:-50]
        found.append([coefficient(times, eeg["PO7"], hz, at - 0.05, at + 0.05) for at in centres])
    shift = bench.rig.truth[-1]
    return centres - shift.time, np.divide(*found), shift


def halfway_s(times_s, values):
    return times_s[(times_s > 0) & (values > values[-20] / 2)][0]


def test_the_eeg_switches_when_the_ground_truth_says():
    scenes = gratings(range(150), (LEFT,), places=(RIGHT,))
    scenes += gratings(range(150, 270), (RIGHT,), places=(RIGHT,), colours=(PURPLE,))
    times_s, ratio, shift = envelopes(scenes, 40, brain=STEADY | {"orientation_tuning": 0})
    assert shift.cause == "peripheral"
    assert halfway_s(times_s, abs(ratio) - 1) == pytest.approx(shift.location_s, abs=0.015)


def test_after_a_central_cue_phase_settles_before_amplitude_grows():
    scenes = rings(range(60), 30, (CENTRE,)) + rings(range(60, 260), 30, (RIGHT,))
    times_s, ratio, shift = envelopes(scenes, 30, brain=STEADY, phase_locking=0.05)
    assert shift.cause == "central"
    assert shift.coherence_s < shift.location_s - 0.2
    assert halfway_s(times_s, abs(np.angle(ratio))) == pytest.approx(shift.coherence_s, abs=0.04)
    late = times_s > shift.coherence_s + 0.15
    grown_s = halfway_s(times_s[late], abs(ratio[late]) - 1)
    assert grown_s == pytest.approx(shift.location_s, abs=0.02)


def test_attention_multiplies_the_response_to_a_bullseye_at_every_contrast():
    def peak(contrast, attend):
        bench = quiet(individuality=0, brain={"n2pc_uv": 0, "cda_uv": 0, "onset_gain": 0.2})
        bench.show([Scene((DOT,), GREY, False, CENTRE, (attend,))] * 180)
        items = (DOT, Item(Bullseye((4, 0), 1.6, 0.12, contrast)))
        onset = bench.show([Scene(items, GREY, False, CENTRE, (attend,))] * 12)[0]
        times, eeg = bench.eeg()
        return abs(eeg["PO7"][times > onset]).max()

    attended, ignored = (
        np.array([peak(c, at) for c in (0.06, 0.25, 0.9)]) for at in ((4, 0), CENTRE)
    )
    assert attended / ignored == pytest.approx(1.2, abs=0.01)
    assert ignored[0] < ignored[1] / 3 < ignored[2] / 3


def test_attention_lowers_alpha_and_the_potential_over_the_opposite_side():
    def measure(attend):
        bench = quiet(noise_level=1, dc_offset_mv=0)
        bench.show([Scene((DOT,), GREY, False, CENTRE, (attend,))])
        _, eeg = bench.eeg(20)
        hz, power = signal.welch(eeg["PO7"], 250)
        return power[(hz > 8) & (hz < 12)].sum(), (eeg["PO7"] - eeg["PO8"]).mean()

    (alpha_right, level_right), (alpha_left, level_left) = measure(RIGHT), measure(LEFT)
    assert alpha_right < 0.95 * alpha_left
    assert level_right < level_left - 1


def test_attention_and_contrast_lower_alpha_additively():
    def power(contrast, attend):
        bench = quiet(noise_level=1, brain=STEADY | {"alpha_uv": 50})
        for _ in range(60):
            for items in ((DOT, Item(Bullseye((4, 0), 1.6, 0.12, contrast))), (DOT,)):
                bench.show([Scene(items, GREY, False, CENTRE, (attend,))])
                bench.clock.sleep(0.3)
        return bench.eeg()[1]["PO7"][250:].var()

    ignored, attended = (np.array([power(c, at) for c in (0.06, 0.9)]) for at in (CENTRE, (4, 0)))
    assert ignored[1] < 0.95 * ignored[0]
    assert (attended < 0.95 * ignored).all()
    assert ignored[1] - attended[1] == pytest.approx(ignored[0] - attended[0], rel=0.07)


@pytest.mark.parametrize("rate_hz", [250, 1000])
def test_the_background_is_one_over_f_with_alpha_mains_and_offsets(rate_hz):
    _, eeg = Bench(sampling_hz=rate_hz, muscle_bursts_per_min=0).eeg(30)
    scalp = np.array(list(eeg.values())[:64])[:, 10:]
    assert scalp.mean(axis=1).std() > 3000

    def density(data, low_hz, high_hz):
        hz, power = signal.welch(data, rate_hz, nperseg=rate_hz)
        return power[..., (hz >= low_hz) & (hz <= high_hz)].mean()

    referenced = scalp - scalp.mean(axis=0)
    assert density(scalp, 50, 50) > 100 * density(referenced, 50, 50)
    assert 0.05 < density(referenced, 35, 45) < 0.15
    assert 5 < density(referenced, 3, 5) / density(referenced, 35, 45) < 15
    posterior = referenced[[list(eeg).index(label) for label in ("PO3", "POz", "PO4")]]
    assert density(posterior, 9, 11) > 1.5 * density(posterior, 6, 7)


def test_signal_and_noise_add_up_so_that_the_signal_can_be_planted():
    def record(**options):
        bench = quiet(dc_offset_mv=0, **options)
        bench.show(gratings(range(120), (LEFT,)))
        return bench.pull()[1][:, :4]

    noise = record(noise_level=1, signal_strength=0, null=True)
    brain = {"alpha_suppression": 0}
    clean = record(brain=brain)
    assert clean.std() > 0.1
    np.testing.assert_allclose(record(noise_level=1, brain=brain), noise + clean, atol=1e-3)


def test_a_seed_is_one_person_under_any_electrodes():
    scenes = gratings(range(240))
    assert response(quiet(), scenes)["Oz"] == pytest.approx(
        response(quiet(electrodes=["A1", "OZ"]), scenes)["Oz"], rel=1e-4
    )
    assert abs(response(quiet(), scenes)["Oz"] - response(quiet(seed=2), scenes)["Oz"]) > 0.1
    with pytest.raises(InputError, match=r"'POzz'.*Did you mean 'POz'"):
        quiet(electrodes=["POzz"])


def test_a_session_keeps_its_ground_truth_by_attempt(simulated):
    folder = simulated("shift", "--blocks", 2)
    trials = Session(folder).completed.set_index("attempt")
    truth = read_truth(folder).query("cause == 'peripheral' and cue_time > 0").set_index("attempt")
    assert read_truth(Session(folder)).equals(read_truth(folder))
    shifts = trials[trials["condition"] == "shift"]
    assert set(truth.index) & set(trials.index) == set(shifts.index)
    truth = truth.loc[shifts.index]
    np.testing.assert_allclose(truth["cue_time"], shifts["cue_time"], atol=1e-3)
    assert ((truth["x_deg"] > 0) == (shifts["side"] == "left")).all()
    assert truth["location_s"].mean() == pytest.approx(0.225, abs=0.03)
    assert truth["location_s"].std() == pytest.approx(0.06, abs=0.025)
