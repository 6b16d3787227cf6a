"""`tagging`, `gain` and the closed loop in real processes, with an amplifier that sends bursts."""

import json

import numpy as np
import pytest
from live import UNATTENDED, LiveCommand, settings

from sidelong.analysis.decoding import LiveDecoder, Model, decode, playback
from sidelong.session.estimates import Estimate, State
from sidelong.session.messages import Event
from sidelong.session.storage.reader import Session

pytestmark = pytest.mark.realtime

CAP = ["Fz", "Cz", "CP1", "CP2", "P3", "P4", "P7", "P8", "PO7", "PO8", "POz", "O1", "Oz", "O2"]
# So clear that no trial's noise, which differs from run to run, changes a decision.
CLEAR = settings(
    electrodes=json.dumps(CAP), signal_strength=10, effect_size=4, lapse_rate=0, blinks_per_min=0
)
EEG_ALARMS = {"eeg_dropout", "eeg_nan", "dead_channel", "phase_slip", "unchecked"}


def play(folder, simulated, task, design, **live):
    """A session whose decoder has learnt from a simulated one of the same person."""
    training = simulated(task, "--blocks", 1, *UNATTENDED, *CLEAR, *design)
    person = settings(**{"simulation.seed": Session(training).info.rig["simulation"]["seed"]})
    run = ("run", task, "--rig", "simulated", "--participant", "01", "--headless")
    options = (*UNATTENDED, *CLEAR, *design, *person, *settings(blocks=1, **live))
    with LiveCommand(folder, *run, "--train", training, *options) as command:
        command.ends(0)
    session = Session(folder)
    assert session.finished and session.gaps == [] and session.completed["triggered"].all()
    alarms = {m.fields["kind"] for m in session.markers if m.event == Event.ALARM}
    assert not alarms & EEG_ALARMS
    return session


def live_estimates(session):
    return session.estimates().query(f"state == {State.LIVE.value}")


def test_tagging_without_a_counter_and_with_a_photodiode(tmp_path, simulated):
    design = settings(
        trials_per_block=40, precue_s=[1.2], postcue_s=2, sample_counter="false", hold_ms=250
    )
    session = play(
        tmp_path / "s", simulated, "tagging", design, max_trials=4, photodiode_channel="AUX_1"
    )
    assert len(session.completed) == 4
    model = Model.load(session.folder / "models" / "model-001.npz")
    decoder = LiveDecoder(session.layout, "tagging", session.info.decoder_settings, model)
    again = [each for each in decode(decoder, playback(session)) if isinstance(each, Estimate)]
    p_right = [each.p_right for each in again if each.state == State.LIVE]
    assert len(p_right) > 4 * 3 * 60 and np.nanmax(np.abs(np.array(p_right) - 0.5)) > 0.45
    assert list(live_estimates(session)["p_right"]) == pytest.approx(p_right, abs=1e-4, nan_ok=True)


def test_gain_with_long_chunks(tmp_path, simulated):
    design = settings(
        **{"design.trials_per_contrast": 64, "staircase.blocks": 0},
        first_attend="stimulus",
        chunk_samples=150,
    )
    session = play(tmp_path / "s", simulated, "gain", design, max_trials=3)
    assert len(session.completed) == 12
    said = live_estimates(session).groupby("attempt")["position_deg"].last()
    shown = session.completed.groupby("attempt")["position"].first()
    assert (abs((said[shown.index] - shown + 180) % 360 - 180) < 45).all()


def test_the_closed_loop_acts_on_the_decoders_estimates(tmp_path, simulated):
    design = settings(practice_blocks=0, trials_per_block=36, duration_s=2, cue_s=[0.9, 1.0])
    loop = {"feedback.when": "live", "trigger.when": "attended", "from_block": 1}
    patient = {"max_age_s": 1, "trigger.timeout_s": 5, "hold_ms": 100}
    session = play(tmp_path / "s", simulated, "shift", design, max_trials=4, **loop, **patient)
    table = session.completed
    assert set(table["loop"]) == {"closed"} and set(table["gate"]) == {"decoder"}
    assert all(max(size for _, size in json.loads(steps)) >= 8 for steps in table["feedback_steps"])
    published = session.runs[1].samples("Sidelong-Estimates")[0]
    for marker in session.markers:
        if marker.event == Event.DECISION and marker.fields["rule"] == "trigger":
            assert marker.fields["estimate_time"] in published
            assert marker.fields["p_target"] >= 0.8 and marker.fields["age_s"] <= 1.01
