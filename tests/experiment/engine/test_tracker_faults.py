"""What an operator and a Host do to the tracker, in a session on a virtual clock."""

import json
import signal
from dataclasses import replace

import pytest
from watched_run import Spy, WatchedRun

from sidelong.experiment.setup import resolve
from sidelong.experiment.simulate import simulate_session
from sidelong.hardware.eyelink.tracker import EyeLinkTracker
from sidelong.hardware.simulated import SimulatedRig, VirtualClock
from sidelong.hardware.simulated.devices.eyelink import ProcessKilled, SimulatedEyeLink
from sidelong.session.config.rig import load_rig
from sidelong.session.errors import DeviceError
from sidelong.session.storage.folder import files_on_host

TINY = (
    *("blocks=1", "max_trials=2", "practice_blocks=0", "instructions=false", "protocol.seed=5"),
    *("simulation.sampling_hz=250", 'electrodes=["O1","O2"]'),
    *("saccades_per_min=0", "blinks_per_min=0"),
)


def simulated_session(folder, *settings):
    simulate_session(*resolve("shift", "simulated", [*TINY, *settings]), "p1", folder)
    return folder


def simulated_tracker(folder=None, **simulation):
    rig = load_rig("simulated", {"eeg": {"kind": "lsl"}, "simulation": simulation})
    pylink = SimulatedRig(rig, clock := VirtualClock(), folder).pylink
    return pylink, lambda: EyeLinkTracker(pylink, rig, clock, folder)


def test_the_simulated_library_dies_as_the_real_one_does(tmp_path):
    pylink, connect = simulated_tracker(tmp_path)
    tracker = connect()
    tracker.start_trial(1)
    pylink.closeGraphics()
    with pytest.raises(ProcessKilled):
        pylink.EyeLink("simulated").receiveDataFile("ANY.EDF", str(tmp_path / "any.edf"))
    pylink.openGraphicsEx(display := pylink.EyeLinkCustomDisplay())
    display.get_input_key = lambda: 1 / 0
    with pytest.raises(ProcessKilled):
        pylink.EyeLink("simulated").doTrackerSetup()


def test_escape_in_a_drift_check_recalibrates_and_checks_again(tmp_path, monkeypatch):
    setups, set_up = [], SimulatedEyeLink.doTrackerSetup
    monkeypatch.setattr(SimulatedEyeLink, "doTrackerSetup", lambda it: setups.append(set_up(it)))
    pylink, connect = simulated_tracker(faults={"drift_check_escapes": 2})
    connect().drift_check((0, 0))
    assert (len(setups), pylink.drift_checks) == (2, 3)
    watched = WatchedRun(tmp_path / "s", "max_trials=2", "drift_check_escapes=1").play()
    assert watched.finished and not watched.events("alarm")


def test_an_abort_on_the_host_blanks_the_screen_at_once_and_costs_one_attempt(tmp_path):
    watched = WatchedRun(tmp_path / "s", "max_trials=2", "tracker_aborts_at_s=0.3").play()
    table = watched.table
    assert list(table["outcome"]) == ["fault", "completed", "completed"]
    assert table["fault"][0] == "tracker" and table["duration"][0] < 0.35
    on, _ = watched.events("alarm")
    assert on.fields["message"] == "The recording was aborted on the EyeLink Host."


def test_an_abort_or_a_repeated_drift_check_does_not_split_the_trackers_file(tmp_path):
    folder = simulated_session(tmp_path / "s", "tracker_aborts_at_s=0.3", "drift_check_escapes=1")
    (file,) = (path for path in folder.iterdir() if "edf" in path.name.lower())
    assert file.name == "eyelink-01.edf"
    text = file.read_text(encoding="utf-8")
    assert text.count("TRIALID") == text.count("TRIAL_RESULT") == 3


def test_a_rejected_command_names_its_setting_and_not_the_cable():
    with pytest.raises(DeviceError, match=r"tracker.sampling_hz = 1000: Requested") as refusal:
        simulated_tracker(tracker_max_hz=500)[1]()
    assert "cable" not in str(refusal.value)


@pytest.mark.parametrize("call", ["calibrate", "drift_check"])
@pytest.mark.parametrize("how", ["command", "ctrl-c"])
def test_a_stop_is_heard_while_the_tracker_has_the_screen(tmp_path, call, how):
    watched, began = WatchedRun(tmp_path / "s", "tracker_setup_s=600"), []

    def wait(tracker, *arguments):
        def stop():
            if len(began) == 1 and watched.clock.now() > began[0] + 5:
                began.append(watched.clock.now())
                watched.tell("stop") if how == "command" else signal.raise_signal(signal.SIGINT)
            return arguments[-1]()

        began.append(watched.clock.now())
        getattr(tracker, call)(*arguments[:-1], stop)

    def wrap(devices):
        waiting = {call: lambda *arguments: wait(devices.tracker, *arguments)}
        return replace(devices, tracker=Spy(devices.tracker, **waiting))

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        watched.play(wrap=wrap)
    finally:
        signal.signal(signal.SIGINT, handler)
    (stopped,) = watched.events("progress", state="stopped")
    assert 0 < stopped.time - began[1] < 0.1
    assert not watched.events("alarm") and not len(watched.table)


def test_a_resumed_run_without_a_trial_fetches_the_last_ones_file(tmp_path):
    simulated_tracker(tmp_path)[1]().start_trial(1)  # and then its process dies
    simulated_tracker(tmp_path)[1]().close()
    assert [path.name for path in tmp_path.iterdir()] == ["eyelink-01.edf"]


def test_an_unfetched_file_is_reported_until_resume_fetches_it(tmp_path, sidelong):
    folder = simulated_session(tmp_path / "s", "transfer_fails=true")
    facts = json.loads(sidelong("info", folder, "--json").stdout)
    (name,) = facts["files_on_host"]
    assert facts["finished"]
    assert f"still has {name}" in sidelong("info", folder).stdout

    resume = ("run", "shift", "--rig", "simulated", "--participant", "p1", "--out", folder)
    resume += ("--resume", "--set", "display.kind=psychopy", "--set", "eeg.kind=lsl")
    refusal = sidelong(*resume, "--set", "transfer_fails=true", status=2).stderr
    assert f"{name} could not be fetched" in refusal and "transfer aborted" in refusal
    said = sidelong(*resume).stdout
    assert f"Fetched {name}" in said and "seizure" not in said
    assert "TRIALID 2" in (folder / "eyelink-01.edf").read_text(encoding="utf-8")
    log = (folder / "session.log").read_text(encoding="utf-8")
    assert 0 < log.index(f"{name} could not be fetched") < log.index(f"Fetched {name}")
    assert not files_on_host(folder)
    assert "already finished" in sidelong(*resume).stdout


def test_a_file_that_was_copied_by_hand_counts_as_fetched(tmp_path):
    simulated_tracker(tmp_path)[1]().start_trial(1)
    (name,) = files_on_host(tmp_path)
    (tmp_path / name.lower()).touch()
    assert not files_on_host(tmp_path)
