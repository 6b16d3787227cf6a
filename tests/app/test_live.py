"""Whole sessions in real processes, over real LSL, on the simulated rig."""

import json
import re
import sys

import numpy as np
import pandas as pd
import pytest
import pyxdf
from live import KILLED, UNATTENDED, LiveCommand, counter_steps, settings

from sidelong.session.estimates import State
from sidelong.session.messages import Event
from sidelong.session.storage.reader import Session

pytestmark = pytest.mark.realtime

RUN = ("run", "shift", "--rig", "simulated", "--participant", "p1", "--headless", *UNATTENDED)
SHORT = settings(practice_blocks=0, duration_s=1.5, cue_s=[0.7, 0.8], change_probability=0)


@pytest.mark.windows
def test_the_demo_records_decodes_and_replays_alike(tmp_path, sidelong, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    quick = settings(trials_per_block=12, pause_after=1000, **{"protocol.seed": 5})
    # So clear that no trial's noise, which differs from run to run, changes a decision.
    quick += settings(signal_strength=10, effect_size=4, lapse_rate=0, blinks_per_min=0)
    with LiveCommand(tmp_path / "demo", "demo", "--trials", 3, *quick) as demo:
        demo.ends(0)
        assert ("no screen" in demo.output) == (sys.platform == "linux")  # others have a desktop
        assert not re.search("dashboard|preview", demo.output), "each is named only if it fails"
        for said in ("SIMULATED", "% right", "accuracy", f"is in {demo.folder}"):
            assert said in demo.output
    session = Session(demo.folder)
    assert set(counter_steps(session, 1)) == {1}
    assert session.markers[0].event in (Event.PROGRESS, Event.MODEL), "the first was not lost"
    assert session.completed["triggered"].all()
    facts = json.loads(sidelong("info", demo.folder, "--json").stdout)
    assert facts | {"task": "shift", "trials": 3, "channels": 64, "finished": True} == facts

    streams, _ = pyxdf.load_xdf(demo.folder / "streams-01.xdf")
    names = {stream["info"]["name"][0].removeprefix("Sidelong-") for stream in streams}
    assert names > {"Markers", "Flips", "Gaze", "Estimates"}
    table = pd.read_csv(demo.folder / "trials.tsv", sep="\t")
    np.testing.assert_allclose(table["onset"], session.trials["onset"], atol=0.05)

    live = session.estimates().query(f"state == {State.LIVE.value}")
    assert np.median(np.diff(live["time"])) <= 1 / 50 + 1e-4
    sidelong("replay", demo.folder, "--out", tmp_path / "again", "--speed", "max")
    again = pd.read_csv(tmp_path / "again" / "estimates.tsv", sep="\t")
    np.testing.assert_allclose(again, live[again.columns], rtol=1e-4, atol=1e-5)
    decisions = pd.read_csv(tmp_path / "again" / "decisions.tsv", sep="\t")
    assert list(decisions)[:4] == ["onset", "confidence", "decoded_side", "decoded_ori"]
    decided, shown = decisions.query("outcome == 'completed'"), session.completed
    ends_left = ((shown["side"] == "left") == (shown["condition"] == "hold")).to_numpy()
    assert list(decided["decoded_side"] == "left") == list(ends_left)
    assert decided["confidence"].min() > 0.9
    attended_deg = np.where(ends_left, shown["ori_left"], shown["ori_right"])
    assert abs((decided["decoded_ori"] - attended_deg + 90) % 180 - 90).max() < 20


@pytest.mark.windows
def test_a_session_survives_the_death_of_each_process_and_of_all(tmp_path, sidelong):
    folder, design = tmp_path / "session", settings(blocks=10, trials_per_block=4)
    command = (*RUN, *SHORT, *design)
    with LiveCommand(folder, *command) as run:
        run.until(lambda: run.completed)
        refusal = sidelong(*command, "--out", folder, "--resume", status=2).stderr
        assert "Another run" in refusal
        for name in ("recorder", "decoder"):
            run.member(name).kill()
            run.until(lambda name=name: f"The {name} was down" in run.log)
        run.until(lambda: run.completed >= 5)
        run.kill_all()
        before = run.trials
    session = Session(folder)
    assert len(session.runs[1].files) == 2
    assert set(counter_steps(session, 1)) == {1}, "the spare recorder lost or repeated samples"
    assert not session.finished

    with LiveCommand(folder, *command, "--resume") as run:
        run.until(lambda: run.completed > (before["outcome"] == "completed").sum())
        run.interrupt()
        run.ends(130)
    session = Session(folder)
    assert sum(file.skipped_bytes for file in session.runs[2].files) == 0
    states = [m.fields["state"] for m in session.markers if m.event == Event.PROGRESS]
    assert states[-1] == "stopped"
    pd.testing.assert_frame_equal(run.trials[: len(before)], before, check_dtype=False)
    assert not session.completed.duplicated(["block", "trial"]).any()

    sidelong("simulate", "shift", "--out", tmp_path / "whole", *command[7:])
    planned = Session(tmp_path / "whole" / "sub-01").completed.set_index(["block", "trial"])
    played = session.completed.set_index(["block", "trial"])[["condition", "side", "ori_left"]]
    pd.testing.assert_frame_equal(played, planned.loc[played.index, played.columns])


@pytest.mark.windows
def test_children_end_with_a_killed_parent(tmp_path):
    with LiveCommand(tmp_path / "session", *RUN, *SHORT) as run:
        run.until(lambda: run.completed)
        run.process.kill()
        run.ends(KILLED)
    assert len(Session(run.folder).completed)


@pytest.mark.windows
def test_frozen_processes_are_replaced_and_no_sample_is_lost_or_repeated(tmp_path):
    with LiveCommand(tmp_path / "session", *RUN, *SHORT) as run:
        run.until(lambda: run.completed)
        run.member("spare recorder").suspend()
        run.member("decoder").suspend()
        run.until(lambda: "The spare recorder was down" in run.log)
        run.member("recorder").suspend()
        before = run.completed
        run.until(lambda: run.completed > before + 1 and "The decoder was down" in run.log)
        run.until(lambda: run.log.count("The spare recorder is ready") == 3)
        run.member("recorder").suspend()
        run.interrupt()
        run.ends(130)
        for name in ("recorder", "spare recorder", "decoder"):
            assert f"ALARM: The {name} froze for 5 s. It is being replaced." in run.output
        assert "The recorder froze for 10 s. The spare writes the end." in run.log
    session = Session(run.folder)
    assert len(session.runs[1].files) == 3
    assert set(counter_steps(session, 1)) == {1}
    assert session.completed["triggered"].all()
    states = [m.fields["state"] for m in session.markers if m.event == Event.PROGRESS]
    assert states[-1] == "stopped"


CRASHES = """
import os, sys
from contextlib import contextmanager
from multiprocessing import current_process

if current_process().name == "dashboard":
    os._exit(6)
elif current_process().name == "presenter":
    from sidelong.experiment import live

    @contextmanager
    def crashing_as_they_close(*arguments, open_devices=live.open_devices, **options):
        with open_devices(*arguments, **options) as devices:
            yield devices
            os._exit(11)

    live.open_devices = crashing_as_they_close
elif __name__ == "__main__":
    from sidelong.cli import main
    from sidelong.realtime import live

    live.dashboard = lambda token, secret, _, show=live.dashboard: show(token, secret)  # no preview
    main()
"""


@pytest.mark.windows
def test_a_crash_of_the_dashboard_and_one_after_the_last_trial_are_reported(tmp_path):
    (script := tmp_path / "crashes.py").write_text(CRASHES, encoding="utf-8")
    design = settings(blocks=1, trials_per_block=4, record_eeg="false")
    with LiveCommand(tmp_path / "session", *RUN, *SHORT, *design, script=script) as run:
        run.ends(1)
        for said in (run.output, run.log):
            assert said.count("The dashboard crashed or was ended from outside (status 6).") == 1
            assert "(status 11). All trials were done, but the devices were not all closed" in said
        assert "The run is finished" not in run.log
    session = Session(run.folder)
    assert session.finished
    assert any(m.fields.get("kind") == "dashboard" and m.fields["active"] for m in session.markers)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"no_vsync": "true"}, "vertical sync"),
        ({"alternate_flat": "true"}, "Flat: Fz"),
        ({"eeg.kind": "lsl", "eeg.timeout_s": 1}, "No LSL stream"),
        ({"blokcs": 1}, "Did you mean 'blocks'"),
    ],
)
def test_a_refusal_comes_before_anything_is_written(tmp_path, sidelong, overrides, cause):
    result = sidelong(*RUN, *settings(**overrides), "--out", tmp_path / "session", status=2)
    assert cause in result.stderr
    assert not (tmp_path / "session").exists()


def test_real_flicker_must_be_acknowledged_and_nothing_is_overwritten(tmp_path, sidelong):
    real = ("--set", "display.kind=psychopy", "--out", tmp_path / "session")
    result = sidelong(*RUN, *real, status=2, input="no\n")
    assert "seizures" in result.stdout
    (tmp_path / "notes.txt").touch()
    assert "already exists" in sidelong(*RUN, "--out", tmp_path, status=2).stderr
    assert "already exists" in sidelong("demo", "--out", tmp_path, status=2).stderr
