"""Each check, on a simulated rig that has the fault it is meant to find."""

import os
import pickle
import re
import shutil
import tomllib
from collections import namedtuple
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from sidelong.hardware.display.refresh import dropped_frames, refresh_problem, refresh_rate
from sidelong.hardware.preflight import Check, print_checks, run, run_checks
from sidelong.hardware.rig import open_devices
from sidelong.hardware.scene import Grating, Item, Scene
from sidelong.hardware.simulated import VirtualClock
from sidelong.session.config.rig import RigSettings, load_rig
from sidelong.session.config.settings import parse_overrides

GRATING = Grating((-4, 0), 5, 1, ((1, 0, 0), (1, 1, 1)))
SCENES = [Scene((Item(GRATING, level),), (0.2, 0.2, 0.2)) for level in (1, 1, 1, -1, -1, -1)]
CAP = 'electrodes=["Fz","Cz","Pz","O1","Oz","O2","PO7","PO8"]'
DIODE = "photodiode_channel=AUX_1"


@pytest.fixture(autouse=True)
def disk_clock(monkeypatch):
    """The disk check times a real write. Here that takes no time, however busy the disk is."""
    clock = VirtualClock()
    monkeypatch.setattr(run, "time", SimpleNamespace(perf_counter=clock.now))
    return clock


def checked(*settings, needed=("O1", "Oz"), folder=Path(), tamper=lambda devices: None):
    pairs = [CAP, "count_from=opening", "fault_lasts_s=60", *settings]
    rig = load_rig("simulated", parse_overrides(pairs, rig=RigSettings)["rig"])
    clock, failures = VirtualClock(), {}
    with open_devices(rig, clock, failures=failures) as devices:
        tamper(devices)
        began = clock.now()
        checks = run_checks(rig, devices, devices.amplifier, SCENES, folder, needed, 2.4, failures)
        assert clock.now() - began < (3.3 if not settings else 12)
    assert all(check.remedy for check in checks if check.status != "pass")
    return {check.name: check for check in checks}


def troubles(checks):
    return {name: check.status for name, check in checks.items() if check.status != "pass"}


@pytest.mark.parametrize("connector", ["actichamp", "rda"])
def test_a_working_rig_passes_and_its_lag_is_recovered(connector):
    checks = checked(DIODE, f"connector={connector}", "true_lag_ms=16", "true_refresh_hz=119.88")
    assert troubles(checks) == {"Rig": "warn"} | {"rda": {"Sample counter": "warn"}}.get(
        connector, {}
    )
    assert "119.88 Hz" in checks["Refresh rate"].detail
    assert checks["Light lag"].measured["lag_ms"] == pytest.approx(16, abs=1)
    assert checks["Light lag"].measured["jitter_ms"] < 1
    assert pickle.loads(pickle.dumps(checks)) == checks


@pytest.mark.parametrize("counter", ["true", "false"])
@pytest.mark.parametrize(
    ("hold_ms", "chunk"), [(60, 10), (250, 10), (500, 10), (250, 150), (0, 150), (0, 400)]
)
def test_bursts_and_long_chunks_are_reported_and_fail_nothing(hold_ms, chunk, counter):
    sending = f"hold_ms={hold_ms}", f"chunk_samples={chunk}", f"sample_counter={counter}"
    checks = checked(DIODE, "true_lag_ms=16", *sending)
    warned = ["Rig", *["EEG delay"] * (hold_ms != 60), *["Sample counter"] * (counter == "false")]
    assert troubles(checks) == dict.fromkeys(warned, "warn")
    assert checks["Light lag"].measured["lag_ms"] == pytest.approx(16, abs=1)
    held_ms = float(re.search(r"up to (\d+) ms", checks["EEG delay"].detail)[1])
    assert max(hold_ms, chunk) - 10 <= held_ms <= hold_ms + chunk + 10
    assert "closed loop" in checks["EEG delay"].detail


def test_without_a_photodiode_the_lag_is_unmeasured():
    checks = checked()
    assert troubles(checks) == {"Rig": "warn", "Light lag": "warn"}
    assert "unmeasured" in checks["Light lag"].detail and not checks["Light lag"].measured


@pytest.mark.parametrize(
    ("settings", "name", "status", "words"),
    [
        (["no_vsync=true"], "Refresh rate", "fail", "2222.22 Hz"),
        (["true_refresh_hz=60"], "Refresh rate", "fail", "60.00 Hz"),
        (["half_rate_at_s=0"], "Refresh rate", "fail", "60.00 Hz"),
        (["frame_drop_at_s=1"], "Dropped frames", "warn", "1 of 288"),
        (["frame_drop_rate=0.12"], "Dropped frames", "fail", "of 288"),
        (["eeg_stall_at_s=0"], "EEG rate", "fail", "only 0 samples"),
        (["eeg_stall_at_s=1.5"], "EEG rate", "fail", "s old"),
        (["eeg_drop_at_s=1"], "EEG rate", "warn", "lost 50 samples"),
        (["eeg.unit=V"], "EEG units", "fail", "EEG varies by"),
        (["eeg.unit=nV"], "EEG units", "fail", "EEG varies by"),
        (['eeg.labels=["1","2"]'], "EEG labels", "warn", "1, 2 have no names"),
        (['eeg.labels=["1","2","3","4"]'], "EEG labels", "fail", "needs O1"),
        (['aux_channels=["ECG"]'], "EEG", "fail", "ECG"),
        (["alternate_flat=true"], "EEG channels", "fail", "Flat: Cz, O1, O2, PO8"),
        (["channel_dies_at_s=0", "dying_channels=Fz"], "EEG channels", "warn", "Flat: Fz."),
        (["nan_at_s=0"], "EEG channels", "fail", "Not a number: Fz"),
        (["mains_uv=5000"], "Mains", "warn", "at 50 Hz"),
        (["port_vanishes_at_s=1"], "Triggers", "fail", "has failed"),
        (["port_vanishes_at_s=0"], "Triggers", "fail", "Cannot open"),
        (["amplifier_delay_ms=300"], "Triggers", "fail", "stamps are further off"),
        (["hold_ms=800", "hold_every_s=1"], "EEG delay", "fail", "a trial is aborted"),
        (["eeg_drop_at_s=1", "sample_counter=false"], "EEG rate", "warn", "lost 50 samples"),
        (["triggers.kind=none"], "Event times", "warn", "LSL alone"),
        (["tracker_disconnects_at_s=1"], "Tracker", "fail", "did not send gaze"),
        (["eye_lost_at_s=0"], "Tracker", "warn", "the eye in 0%"),
        ([DIODE, "frame_slip_at_s=1.5"], "Light lag", "warn", "jitter 4."),
        ([DIODE, "lag_ms=30"], "Light lag", "warn", "ms from trigger"),
        ([DIODE, "triggers.kind=none"], "Light lag", "pass", "with the amplifier's delay"),
    ],
)
def test_a_fault_is_found(settings, name, status, words):
    checks = checked(*settings)
    assert checks[name].status == status and words in checks[name].detail, checks[name]
    assert [other for other, it in troubles(checks).items() if it == "fail"] in ([], [name])


@pytest.mark.parametrize(("mask", "words"), [(0, "0 of"), (0b101, "7 was sent, and 5 arrived")])
def test_an_unplugged_or_miswired_trigger_cable_fails(mask, words):
    def miswire(devices):
        send = devices.triggers.send
        devices.triggers.send = lambda code: send(code & mask)

    check = checked(tamper=miswire)["Triggers"]
    assert check.status == "fail" and words in check.detail


@pytest.mark.parametrize("late_s", [0.004, 0.02, 0.3])
def test_a_busy_computer_does_not_fail_a_simulated_rig(late_s):
    def slow(devices):
        draw, rng = devices.display.draw, np.random.default_rng(0)

        def slowly(scene):
            if devices.clock.now() > 1000.3:
                devices.clock.sleep(rng.exponential(late_s))
            draw(scene)

        devices.display.draw = slowly

    found = troubles(checked(DIODE, "oversleep_ms=0", tamper=slow))
    assert {"Refresh rate", "Dropped frames"} & set(found) and "fail" not in found.values()


def test_a_photodiode_that_misses_its_patch_fails():
    def miss(devices):
        devices.display.draw = lambda scene: None

    check = checked(DIODE, tamper=miss)["Light lag"]
    assert check.status == "fail" and "unmeasured" in check.detail and not check.measured


def test_a_stream_that_is_slower_than_it_claims_is_found():
    def halve(devices):
        pull = devices.amplifier.pull

        def every_other_sample():
            times, samples = pull()
            return times[::2], samples[::2] * (np.arange(samples.shape[1]) < 10)

        devices.amplifier.pull = every_other_sample

    # With a fault planned, a simulated amplifier is judged as strictly as a real one.
    check = checked("connector=rda", "eeg_stall_at_s=999", tamper=halve)["EEG rate"]
    assert check.status == "fail" and "claims 1000 Hz and delivers 500." in check.detail


def test_the_check_shows_the_tasks_load_behind_a_cover():
    drawn = []

    def watch(devices):
        devices.display.draw = drawn.append

    checked(tamper=watch)
    assert {scene.items[0].level for scene in drawn[:-1]} == {1, -1}
    covers, display = {scene.items[-1].shape for scene in drawn[:-1]}, RigSettings().display
    diagonal_deg = np.hypot(*display.size_px) / display.px_per_deg
    assert [(cover.colour, cover.diameter_deg > diagonal_deg) for cover in covers] == [
        ((0.2,) * 3, True)
    ]


def test_disk_space_and_an_unwritable_place(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    assert checked(folder=tmp_path / "file" / "below")["Disk"].status == "fail"
    for free, status in ((1e7, "fail"), (1e9, "warn"), (1e11, "pass")):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, n=free: namedtuple("Use", "free")(n))
        assert checked(folder=tmp_path / "new" / "session")["Disk"].status == status
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_slow_disk_is_reported(monkeypatch, disk_clock):
    monkeypatch.setattr(os, "fsync", lambda _: disk_clock.sleep(0.8))
    check = checked()["Disk"]
    assert check.status == "warn" and "took 0.8 s" in check.detail


def test_a_real_displays_assumed_geometry_and_gamma_are_flagged(tmp_path):
    simulated = load_rig("simulated", {"eeg": {"kind": "lsl"}})
    measured = {"width_cm": 52, "distance_cm": 60, "calibrated": True}
    with open_devices(simulated, VirtualClock()) as devices:
        for stated, status in (({}, "warn"), (measured, "pass")):
            rig = load_rig("simulated", {"display": {"kind": "psychopy", **stated}})
            found = {it.name: it.status for it in run_checks(rig, devices, None, SCENES, tmp_path)}
            assert found["Geometry"] == found["Calibration"] == status


def test_an_unsteady_display_is_refused_and_no_rate_assumed():
    flips = np.cumsum(np.random.default_rng(0).exponential(1 / 120, 200))
    assert refresh_rate(flips) is None and refresh_rate([0.0] * 50) is None
    assert "no steady rate" in refresh_problem(flips, 120)[0]
    steady = np.delete(np.arange(200), [50, 51, 120]) / 119.88
    assert refresh_rate(steady) == pytest.approx(119.88)
    assert dropped_frames(steady, 119.88) == 3


def test_labels_are_printed_as_text(capsys):
    print_checks([Check("EEG labels", "warn", "[/red] and [bold]", "Rename [them].")])
    assert "[/red] and [bold]" in capsys.readouterr().out


@pytest.mark.realtime
def test_the_command_stores_the_lag_and_keeps_the_comments(sidelong, tmp_path):
    rig = tmp_path / "rig.toml"
    rig.write_text(
        "# Booth 2\n[display]\nkind = 'simulated'  # for now\n"
        "[eeg]\nkind = 'simulated'\nphotodiode_channel = 'AUX_1'\n"
        "[tracker]\nkind = 'none'\n[triggers]\nkind = 'simulated'\n"
        f"[simulation]\ntrue_lag_ms = 16\noversleep_ms = 100\n{CAP}\n",
        encoding="utf-8",
    )
    assert "Stored" in sidelong("check", "--rig", rig, "--seconds", 3).stdout
    text = rig.read_text(encoding="utf-8")
    assert text.startswith("# Booth 2\n") and "# for now" in text
    assert tomllib.loads(text)["display"]["lag_ms"] == pytest.approx(16, abs=1)
