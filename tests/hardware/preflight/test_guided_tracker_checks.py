"""`sidelong check --tracker`."""

import pytest

from sidelong.hardware.preflight.tracker import guided_tracker_checks
from sidelong.hardware.rig import open_devices
from sidelong.hardware.simulated import VirtualClock
from sidelong.session.config.rig import RigSettings, load_rig
from sidelong.session.config.settings import parse_overrides

STEPS = ["Tracker set-up", "Drift check", "Gaze recording", "File transfer"]


def checked(folder, *settings, tamper=lambda tracker: None):
    pairs = ["eeg.kind=lsl", "count_from=opening", "fault_lasts_s=60", *settings]
    rig = load_rig("simulated", parse_overrides(pairs, rig=RigSettings)["rig"])
    with open_devices(rig, VirtualClock(), folder, failures={}) as devices:
        tamper(devices.tracker)
        checks = list(guided_tracker_checks(rig, devices, (0.2, 0.2, 0.2), folder))
    assert [check.name for check in checks] == STEPS
    return checks


@pytest.mark.parametrize(
    ("setting", "statuses", "words"),
    [
        ("drift_check_escapes=1", "pass pass pass pass", "bytes came"),
        ("tracker_max_hz=500", "warn warn warn warn", "Not tried"),
        ("tracker_disconnects_at_s=0.1", "fail warn warn warn", "did not calibrate"),
        ("tracker_disconnects_at_s=0.3", "pass fail warn warn", "did not check drift"),
        ("tracker_aborts_at_s=1", "pass pass fail warn", "aborted on the EyeLink Host"),
        ("eye_lost_at_s=2", "pass pass fail pass", "not seen at 2 of 3"),
        ("transfer_fails=true", "pass pass pass fail", "transfer aborted"),
    ],
)
def test_each_step_is_reported(tmp_path, setting, statuses, words):
    checks = checked(tmp_path, setting)
    assert [check.status for check in checks] == statuses.split()
    assert any(words in check.detail for check in checks)


def test_gaze_that_is_upside_down_is_noticed(tmp_path):
    def mirror(tracker):
        samples = tracker.samples
        tracker.samples = lambda: samples() * (1, 1, -1, 1)

    assert checked(tmp_path, tamper=mirror)[2].status == "warn"


@pytest.mark.realtime
def test_the_command_reports_them_and_leaves_nothing(sidelong, tmp_path):
    command = ("check", "--rig", "simulated", "--tracker", "--set")
    result = sidelong(*command, "transfer_fails=true", "--seconds", 2, status=2, cwd=tmp_path)
    assert all(f"pass  {step}" in result.stdout for step in STEPS[:2])
    assert "File transfer" in result.stderr
    assert not list(tmp_path.iterdir())
    assert "needs a tracker" in sidelong(*command, "tracker.kind=none", status=2).stderr
