"""The simulator's quick ways of computing, against the libraries and the real adapter."""

import mne
import numpy as np
import pytest
from scipy import signal
from simulated_rig import BLANK, gratings, quiet

from sidelong.hardware.eyelink.tracker import EyeLinkTracker
from sidelong.hardware.simulated.devices.direct_tracker import DirectTracker
from sidelong.hardware.simulated.participant import head
from sidelong.hardware.simulated.participant.linear_filter import LinearFilter
from sidelong.hardware.simulated.participant.scalp import SmoothedSteps


@pytest.mark.parametrize(
    ("zeros", "poles", "gain"),
    [
        ([0.994, 0.97, 0.86, 0.47], [0.9975, 0.9875, 0.94, 0.73], 3.0),
        signal.tf2zpk(*signal.iirpeak(10, 7, fs=1000)),
        signal.tf2zpk(*signal.iirpeak(10, 7, fs=100_000)),
    ],
)
def test_the_linear_filter_agrees_with_scipy_however_the_samples_are_cut(zeros, poles, gain):
    samples = np.random.default_rng(1).standard_normal((3, 20_000), np.float32)
    wanted = signal.sosfilt(signal.zpk2sos(zeros, poles, gain), samples.astype(float))
    run = LinearFilter(np.array(zeros), np.array(poles), gain, 3)
    found = np.hstack([run(part) for part in np.split(samples, [1, 63, 313, 5000], axis=1)])
    assert np.abs(found - wanted).max() < 1e-4 * wanted.std()


def test_smoothed_steps_are_a_low_pass_of_the_steps():
    smoothed, steps = SmoothedSteps((2,), 0.05), np.zeros((300, 2))
    for time, change in [(0.0105, [1, 0]), (0.0995, [2, -1]), (0.1205, [-3, 0.5])]:
        smoothed.step(time, np.array(change))
        steps[int(1000 * time) + 1 :] += change
    keep = np.exp(-1 / 50)
    found = np.vstack([smoothed.render(start, 100, 1000).T for start in (0, 0.1, 0.2)])
    assert found == pytest.approx(signal.lfilter([1 - keep], [1, -keep], steps, 0), abs=1e-6)


def test_the_lead_fields_are_those_of_mnes_four_shell_sphere():
    sensors = {label: head._position(label) for label in head.CAP}
    dipoles = np.random.default_rng(1).uniform(-0.043, 0.043, (20, 3))
    info = mne.create_info(list(sensors), 1000.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(sensors, coord_frame="head"))
    space = mne.setup_volume_source_space(pos={"rr": dipoles, "nn": np.tile([0, 0, 1.0], (20, 1))})
    sphere = mne.make_sphere_model((0.0, 0.0, 0.0), 0.095)
    wanted = mne.make_forward_solution(info, None, space, sphere, meg=False)["sol"]["data"].T
    found = head._lead_fields(np.array(list(sensors.values())), dipoles).reshape(wanted.shape)
    # MNE's fit of the equivalent dipoles ends at another place with each version of SciPy.
    assert np.linalg.norm(found - wanted) < 0.01 * np.linalg.norm(wanted)


def test_the_direct_tracker_reads_what_the_real_adapter_reads():
    def read(adapter):
        faults = {"count_from": "opening", "eye_lost_at_s": 1, "fault_lasts_s": 0.2}
        bench = quiet(faults=faults, behaviour={"saccades_per_min": 60, "blinks_per_min": 60})
        tracker, parts = adapter(bench.rig.pylink, bench.settings, bench.clock), []
        tracker.start_trial(1)
        for number, scene in enumerate([*gratings(range(400)), *[BLANK] * 100]):
            bench.clock.sleep(5 if number == 450 else 0)  # the Host's queue overflows
            bench.show([scene])
            parts.append(tracker.samples())
        return tracker.eye, [len(part) for part in parts], np.vstack(parts)

    (*found, rows), (*wanted, wanted_rows) = read(DirectTracker), read(EyeLinkTracker)
    assert found == wanted and 300 < np.isnan(rows[:, 1]).sum() < 2000
    np.testing.assert_allclose(rows, wanted_rows, rtol=0, atol=1e-9)
