"""The simulated devices' quirks and faults."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simulated_rig import BLANK, DOT, GREY, LEFT, Bench, gratings, quiet

from sidelong.hardware.eyelink.tracker import EyeLinkTracker
from sidelong.hardware.scene import Scene
from sidelong.hardware.simulated import SimulatedRig, VirtualClock
from sidelong.hardware.simulated.devices import amplifier
from sidelong.session.errors import DeviceError, InputError
from sidelong.session.storage.channels import EegChannels

FRAME_S = 1 / 120


def faulty(eeg=(), **faults):
    faults = {"count_from": "opening", "fault_lasts_s": 1, **faults}
    return quiet(eeg=eeg, noise_level=1, sampling_hz=1000, clock_drift_ppm=0, faults=faults)


def pulse(bench, code=1):
    onset = bench.show([BLANK], lambda: bench.rig.port.write(bytes([code])))[0]
    bench.show([BLANK, BLANK], lambda: bench.rig.port.write(b"\0"))
    return onset


def test_flips_keep_to_the_true_grid_and_a_late_one_misses_a_refresh():
    bench = quiet(true_refresh_hz=119.88)
    times = [*bench.show([BLANK] * 100)]
    bench.clock.sleep(1.5 / 119.88)
    times += [*bench.show([BLANK] * 2)]
    assert np.diff(times) * 119.88 == pytest.approx([1] * 99 + [2, 1])
    assert bench.rig.display.refresh_hz == pytest.approx(119.88)


def test_display_faults():
    times = faulty(half_rate_at_s=1).show([BLANK] * 240)
    assert np.isclose(np.diff(times), 2 * FRAME_S).sum() == pytest.approx(60, abs=1)
    assert np.diff(times)[[0, -1]] == pytest.approx(FRAME_S)
    assert np.diff(faulty(no_vsync=True).show([BLANK] * 9)).max() < 0.001
    late = np.diff(quiet(frame_drop_rate=0.1).show([BLANK] * 2000)) > 1.5 * FRAME_S
    assert late.mean() == pytest.approx(0.1, abs=0.02)


def test_an_oversleeping_computer_changes_neither_flips_nor_eeg():
    class Drowsy(VirtualClock):
        def sleep(self, seconds):
            super().sleep(seconds + 0.03 * (round(self.now() * 120) % 17 == 0))

    results = []
    for clock in (VirtualClock(), Drowsy()):
        bench, times, parts = quiet(sampling_hz=1000), [], []
        bench.rig = rig = SimulatedRig(bench.settings, clock)
        for frame, scene in enumerate(gratings(range(120))):
            times += [*bench.show([scene], lambda f=frame, r=rig: r.port.write(bytes([f % 2])))]
            parts.append(rig.amplifier.pull()[1])
        results.append((times, np.concatenate(parts)[:950]))
    assert results[0][0] == results[1][0]
    np.testing.assert_allclose(results[0][1], results[1][1], atol=1e-4)


def test_the_photodiode_shows_the_lag_and_a_slip_that_flip_times_miss():
    bench = faulty({"photodiode_channel": "AUX_1"}, frame_slip_at_s=0.51)
    flips = bench.show([replace(BLANK, patch=frame // 3 % 2 == 1) for frame in range(120)])
    times, eeg = bench.eeg()
    lags_ms = 1000 * (times[1:][np.diff((eeg["AUX_1"] > 2e5).astype(int)) > 0] - flips[3::6])
    assert np.diff(flips) == pytest.approx(FRAME_S)
    assert lags_ms == pytest.approx([5.5] * 10 + [5.5 + 8.33] * 10, abs=0.6)


@pytest.mark.parametrize(("connector", "seen"), [("actichamp", [12, 0, 3, 0]), ("rda", [1, 2])])
def test_each_connector_shows_triggers_in_its_own_way(connector, seen):
    bench = Bench(connector=connector)
    onset = pulse(bench, 12)
    pulse(bench, 3)
    layout = EegChannels.of(bench.rig.amplifier.spec)
    assert (len(layout.named("eeg")), layout.named("eog")) == (64, ["HEOG", "VEOG"])
    times, eeg = bench.eeg()
    channel = eeg[layout.named("trigger", "marker_count")[0]][3:]
    assert channel[channel != -1].tolist() == seen
    assert 0 <= times[3:][channel > 0][0] - onset < 0.001


def test_chunks_bear_jittered_stamps_of_a_drifting_clock():
    stamps, values = quiet(sampling_hz=500, clock_drift_ppm=-340).pull(100)
    assert len(stamps) % 10 == 0
    assert np.diff(stamps.reshape(-1, 10)) == pytest.approx(0.002)
    assert np.diff(stamps[::10]).std() > 1e-4
    assert 1 / np.polyfit(np.arange(len(stamps)), stamps, 1)[0] == pytest.approx(499.83, abs=0.001)
    assert not values[:3].any()
    assert values[3:, -1].tolist() == list(range(1, len(values) - 2))


@settings(max_examples=6)
@given(st.integers(1, 200))
def test_the_samples_do_not_depend_on_when_they_are_pulled(every):
    def record(step):
        bench, parts = quiet(noise_level=1, dc_offset_mv=0), []
        scenes = gratings(range(200), (LEFT,)) + [BLANK] * 100
        for first in range(0, len(scenes), step):
            bench.show(scenes[first : first + step])
            parts.append(np.column_stack(bench.pull()))
        return np.concatenate(parts)

    np.testing.assert_allclose(record(every), record(300), atol=1e-3, rtol=0)


def test_another_thread_may_pull_throughout():
    bench, parts, done = quiet(), [], threading.Event()

    def pull():
        while not done.wait(0.0002):
            parts.append(bench.pull()[1])

    thread = threading.Thread(target=pull)
    thread.start()
    for _ in range(30):
        pulse(bench)
        bench.show(gratings(range(100)))
    done.set()
    thread.join()
    values = np.concatenate([*parts, bench.pull(1)[1]])
    assert (np.diff(values[3:, -1]) == 1).all()
    assert (values[:, -2] == 1).sum() == 30


def test_what_nobody_pulls_is_dropped(monkeypatch):
    monkeypatch.setattr(amplifier, "BUFFER_S", 2)
    bench = quiet()
    bench.show(gratings(range(1200)))
    assert 0 < len(bench.pull()[0]) / 250 <= 2


def test_stalls_and_drops_show_in_the_counter():
    counter = faulty(eeg_stall_at_s=1, eeg_drop_at_s=[3, 4]).pull(5)[1][3:, -1]
    missing = np.diff(counter) - 1
    assert missing[missing > 0] == pytest.approx([1000, 50, 50], abs=1)


def test_faults_count_from_the_first_trial():
    bench = faulty(count_from="first_trial", eeg_stall_at_s=0.5)
    assert len(bench.pull(5)[0]) > 4950
    onset = pulse(bench)
    stamps, values = bench.pull(3)
    last = np.diff(values[:, -1]).argmax()
    assert stamps[last] - onset == pytest.approx(0.5, abs=0.01)
    assert 0 < np.diff(stamps).argmax() - last <= 10, "the next chunk bears the old time"


@pytest.mark.parametrize("hold_ms", [250, 500])
def test_a_hold_gives_bursts_and_sawtooth_stamps_and_loses_nothing(hold_ms):
    prompt, held = (
        quiet(sampling_hz=1000, hold_ms=ms, sample_counter=False) for ms in (0, hold_ms)
    )
    parts = [held.pull(0.01) for _ in range(305)]
    stamps, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    assert max(len(part[0]) for part in parts) == pytest.approx(hold_ms, abs=15)
    assert np.ptp(1000 * stamps - np.arange(len(stamps))) == pytest.approx(hold_ms, abs=15)
    np.testing.assert_allclose(values, prompt.pull(4)[1][: len(values)], atol=1e-3)
    assert EegChannels.of(held.rig.amplifier.spec).column("counter") is None


def test_a_restart_is_a_new_stream_and_a_second_one_puts_the_rate_right():
    bench, streams = faulty(eeg_restart_at_s=[1, 4], eeg_restart_hz=500), []
    for _ in range(24):
        spec, values = bench.rig.amplifier.spec, bench.pull(0.3)[1]
        if len(values):
            assert bench.rig.amplifier.spec is spec
            if not streams or streams[-1][0] is not spec:
                streams.append((spec, []))
            streams[-1][1].extend(values[:, -1])
    assert [spec.rate_hz for spec, _ in streams] == [1000, 500, 1000]
    assert [len(counter) for _, counter in streams] == pytest.approx([1000, 1000, 2180], abs=10)
    assert [counter[3] for _, counter in streams] == [1, 1, 1]


def test_channel_faults():
    _, eeg = faulty(nan_at_s=1, channel_dies_at_s=3).eeg(5)
    assert np.isnan(eeg["PO7"]).sum() == pytest.approx(1000, abs=1)
    assert np.ptp(eeg["Oz"][3001:3999]) == 0 < np.ptp(eeg["PO7"][3001:3999])
    assert np.ptp(eeg["Oz"][4001:]) > 0
    _, eeg = faulty(alternate_flat=True).eeg(1)
    assert [label for label, values in eeg.items() if not values.any()] == ["PO8", "Fp1"]
    with pytest.raises(InputError, match="dying_channels names 'O9'"):
        faulty(channel_dies_at_s=1, dying_channels="O9")


def test_a_vanished_port_stays_dead_until_it_is_opened_again():
    bench = faulty(port_vanishes_at_s=1)
    port = bench.rig.port("simulated")
    bench.clock.sleep(1.5)
    with pytest.raises(OSError, match="could not open"):
        bench.rig.port("simulated")
    bench.clock.sleep(1)
    with pytest.raises(OSError, match="write failed"):
        port.write(b"\1")
    assert bench.rig.port("simulated").write(b"\1") == 1


def test_the_real_adapter_reads_gaze_and_survives_the_trackers_faults(tmp_path):
    bench = faulty(eye_lost_at_s=1, tracker_disconnects_at_s=3)
    tracker = EyeLinkTracker(bench.rig.pylink, bench.settings, bench.clock, tmp_path, "01")
    scenes = [Scene((DOT,), GREY, fixation=(3, 5))] * 300
    bench.rig.display.prepare(scenes)
    tracker.start_trial(7)
    bench.show(scenes)
    gaze = tracker.samples()
    lost = np.isnan(gaze[:, 1])
    assert np.diff(gaze[:, 0]) == pytest.approx(0.001)
    assert gaze[lost, 0][[0, -1]] - bench.start == pytest.approx([1, 2], abs=0.002)
    assert abs(gaze[~lost, 1:3] - (3, 5)).max() < 0.7

    bench.clock.sleep(0.6)
    for call in (tracker.samples, tracker.reconnect):
        with pytest.raises(DeviceError):
            call()
    bench.clock.sleep(1)
    tracker.reconnect()
    tracker.close()
    assert "TRIALID 7" in (tmp_path / "eyelink-01.edf").read_text(encoding="utf-8")


def test_the_participant_can_watch_a_real_display():
    bench, other = quiet(), quiet()
    display = bench.rig.observe(other.rig.display)
    display.draw(gratings([0], (LEFT,))[0])
    time = display.flip()
    assert [(shift.time, shift.to) for shift in bench.rig.truth] == [(time + 0.005, LEFT)]
