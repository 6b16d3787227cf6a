"""A rig may lack EEG, a tracker or triggers, and then nothing speaks of what it lacks."""

import pytest
from live import UNATTENDED, LiveCommand, settings
from unused_devices import mentions

import sidelong
from sidelong.experiment.setup import resolve, sample_scenes
from sidelong.hardware.preflight import run_checks
from sidelong.hardware.rig import open_devices
from sidelong.hardware.simulated import VirtualClock
from sidelong.realtime.phrases import marker_text
from sidelong.session.storage.summary import format_summary, summarise

DEVICES = ("eeg", "tracker", "triggers")
NO_EEG = "eeg.kind=none"
SMALL = ("max_trials=1", "instructions=false", "electrodes=O1,O2", "simulation.sampling_hz=250")


@pytest.mark.parametrize("device", DEVICES)
def test_checks_markers_and_the_summary_leave_out_an_absent_device(device, tmp_path):
    overrides = [f"{device}.kind=none", *SMALL]
    protocol, rig = resolve("flicker", "simulated", overrides)
    with open_devices(rig, VirtualClock()) as devices:
        scenes = sample_scenes(protocol, rig)
        checks = run_checks(rig, devices, devices.amplifier, scenes, tmp_path)
    (session,) = sidelong.simulate("flicker", tmp_path / "out", overrides=overrides)
    lines = [f"{check.name}: {check.detail} {check.remedy}" for check in checks]
    lines += [*filter(None, map(marker_text, session.markers)), format_summary(summarise(session))]
    said = "\n".join(lines).replace(str(tmp_path), "")
    assert mentions(said, device) == []
    assert all(mentions(said, other) for other in DEVICES if other != device)
    assert session.finished and session.info.record_eeg == (device != "eeg")
    assert ("Only behaviour and gaze are recorded." in session.warnings) == (device == "eeg")


@pytest.mark.realtime
def test_a_live_session_with_a_display_alone_says_what_it_records(tmp_path):
    none = settings(max_trials=1, **{f"{device}.kind": "none" for device in DEVICES})
    command = ("run", "flicker", "--rig", "simulated", "--participant", "01", "--headless")
    with LiveCommand(tmp_path / "session", *command, *UNATTENDED, *none) as run:
        run.ends(0)
        assert "Only behaviour is recorded." in run.output
        assert mentions(f"{run.output}\n{run.log}".replace(str(tmp_path), ""), *DEVICES) == []
    assert run.completed == 1 and sidelong.Session(run.folder).eeg_spec is None


def test_what_needs_eeg_is_refused(tmp_path):
    out, given = tmp_path / "session", {"rig": "simulated", "participant": "01"}
    with pytest.raises(sidelong.SidelongError, match="closed loop needs EEG"):
        sidelong.run("flicker", out, **given, overrides=[NO_EEG, "feedback.when=live"])
    with pytest.raises(sidelong.SidelongError, match=r"--train.*EEG"):
        sidelong.run("flicker", out, **given, train=tmp_path, overrides=[NO_EEG])
    design = sidelong.Design(
        stimuli={"a": {"hz": 13}, "b": {"hz": 21}}, markers={"stream": "Task", "start": "go"}
    )
    with pytest.raises(sidelong.SidelongError, match=r'eeg\.kind = "none"'):
        sidelong.listen(design, out, participant="01", headless=True, overrides=[NO_EEG])
    assert not out.exists()
