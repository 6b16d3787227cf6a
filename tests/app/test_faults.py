"""Each fault of the simulated rig, in a live session of real processes."""

import numpy as np
import pytest
from live import UNATTENDED, LiveCommand, counter_steps, settings

from sidelong.session.estimates import State
from sidelong.session.messages import Event
from sidelong.session.storage.reader import Session

pytestmark = pytest.mark.realtime

# Trials so long that each fault falls into one.
RUN = ("run", "shift", "--rig", "simulated", "--participant", "p1", "--headless", *UNATTENDED)
DESIGN = settings(practice_blocks=0, duration_s=5, change_probability=0, notice_s=0)
APART_S, LASTS_S = 6, 1.5


def play(folder, faults, **overrides):
    """A session with these faults in turn; returns it, with each fault's time on its clock."""
    times = {}
    for place, name in enumerate(faults):
        times.setdefault(f"{name}_at_s", []).append(2 + APART_S * place)
    options = settings(**times, fault_lasts_s=LASTS_S, **overrides)
    with LiveCommand(folder, *RUN, *DESIGN, *options) as run:
        until_s = 2 + APART_S * (len(faults) - 1)
        late = f"outcome == 'completed' and onset_lsl > onset_lsl.min() + {until_s}"
        run.until(lambda: len(run.trials) and len(run.trials.query(late)), 250)
        run.interrupt()
        run.ends(130)
        output = run.output
    session = Session(folder)
    first = session.runs[1].markers
    began = next(marker.time for marker in first if marker.event == Event.STIMULUS_ON)
    return session, output, [began + 2 + APART_S * place for place in range(len(faults))]


def assert_alarm_raised_and_cleared(session, output, kind, at):
    """How soon an alarm comes is tested on a virtual clock, with the watchdog and the runner."""
    alarms = [
        m for m in session.runs[1].markers if m.fields.get("kind") == kind and m.time > at - 0.3
    ]
    raised = next(alarm for alarm in alarms if alarm.fields["active"])
    assert f"ALARM: {raised.fields['message']}" in output
    assert any(alarm.time > raised.time and not alarm.fields["active"] for alarm in alarms), kind


def assert_no_completed_trial_during(session, times):
    done = session.completed
    for time in times:
        assert not (
            (done["onset_lsl"] < time) & (time < done["onset_lsl"] + done["duration"])
        ).any()
    assert (session.trials["outcome"] == "fault").any()
    assert not done.duplicated(["block", "trial"]).any()


def test_the_eeg_stalls_drops_samples_sends_nan_and_loses_a_channel(tmp_path):
    kinds = {"eeg_stall": "eeg_stall", "eeg_drop": "eeg_dropout", "nan": "eeg_nan"}
    kinds["channel_dies"] = "dead_channel"
    session, output, times = play(tmp_path / "session", kinds)
    for kind, at in zip(kinds.values(), times, strict=True):
        assert_alarm_raised_and_cleared(session, output, kind, at)
    assert_no_completed_trial_during(session, times)
    np.testing.assert_allclose([length for _, length in session.gaps], [LASTS_S, 0.05], atol=0.02)
    start = session.gaps[0][0]
    during = session.estimates().query(f"{start + 0.3} < time < {start + LASTS_S - 0.1}")
    assert set(during["state"]) == {State.STALE}


def test_the_connector_restarts_at_another_rate_and_then_at_its_own(tmp_path):
    faults = ["eeg_restart", "eeg_restart"]
    session, output, times = play(tmp_path / "session", faults, eeg_restart_hz=500)
    assert_alarm_raised_and_cleared(session, output, "eeg_stall", times[0])
    assert "now runs at 500 Hz in place of 1000 Hz" in output
    assert_no_completed_trial_during(session, np.linspace(times[0], times[1] + LASTS_S))
    assert session.layout.sampling_hz == 1000
    ((start, length),) = session.gaps
    assert length >= APART_S + LASTS_S and start + length < session.completed["onset"].max()
    assert session.completed["triggered"].all()


def test_the_eye_the_tracker_the_port_and_the_display_fail(tmp_path):
    kinds = {"eye_lost": "eye_lost", "tracker_disconnects": "tracker"}
    kinds |= {"port_vanishes": "triggers", "half_rate": "display"}
    session, output, times = play(tmp_path / "session", kinds)
    for kind, at in zip(kinds.values(), times, strict=True):
        assert_alarm_raised_and_cleared(session, output, kind, at)
    assert_no_completed_trial_during(session, times)


def test_a_slip_that_only_the_photodiode_sees_costs_a_trial_also_among_bursts(tmp_path):
    rig = {"photodiode_channel": "AUX_1", "hold_ms": 250, "sample_counter": "false"}
    session, output, _ = play(tmp_path / "session", ["frame_slip"], **rig)
    assert "photodiode saw the flicker slip in attempt" in output
    assert session.trials["outcome"][0] != "completed"


def test_a_full_disk_costs_no_sample(tmp_path):
    # These count from the recording's start, which may be long before the first trial.
    full = settings(disk_full_at_s=list(range(9, 120, 25)), fault_lasts_s=LASTS_S)
    with LiveCommand(tmp_path / "session", *RUN, *DESIGN, *full) as run:
        run.until(lambda: "Over: Cannot write" in run.output)
        run.interrupt()
        run.ends(130)
        session, output = Session(run.folder), run.output
    assert "ALARM: Cannot write" in output
    assert "Over: Cannot write" in output
    assert set(counter_steps(session, 1)) == {1}
