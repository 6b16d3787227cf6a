import gc
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from watched_run import SHORT_SHIFT

from sidelong.experiment import simulate
from sidelong.experiment.setup import resolve
from sidelong.session.errors import InputError
from sidelong.session.storage.reader import Session

SMALL = (*SHORT_SHIFT, "instructions=false", "simulation.sampling_hz=250")


def test_a_group_is_counterbalanced_and_repeatable(sidelong, tmp_path):
    sets = [word for pair in SMALL for word in ("--set", pair)]
    options = ("--participants", 2, "--blocks", 1, "--seed", 7, "--null", *sets)
    sidelong("simulate", "shift", "--out", tmp_path / "group", *options)
    first, second = (Session(tmp_path / "group" / name) for name in ("sub-01", "sub-02"))
    assert [s.completed["target_colour"].iloc[0] for s in (first, second)] == ["purple", "gold"]
    assert first.info.simulated and first.info.rig["simulation"]["null"]
    assert len(first.completed) == 4 and first.completed["triggered"].all()
    assert list(first.completed["ori_left"]) != list(second.completed["ori_left"])

    pairs = [*SMALL, "blocks=1", "simulation.seed=7", "null=true"]
    settings = simulate.seeded(*resolve("shift", "simulated", pairs), 2)
    simulate.simulate_session(*settings, "02", tmp_path / "again")
    again = Session(tmp_path / "again")
    pd.testing.assert_frame_equal(again.trials, second.trials)
    np.testing.assert_array_equal(again.eeg(), second.eeg())
    with pytest.raises(InputError, match="nothing is overwritten"):
        simulate.simulate_session(*settings, "02", tmp_path / "again")


def test_practice_records_no_eeg_and_a_real_rig_is_simulated_instead(tmp_path):
    real = ("display.kind=psychopy", "eeg.kind=lsl", "tracker.kind=none")
    simulate.simulate_session(
        *resolve("shift-practice", "simulated", [*SMALL, *real]), "01", tmp_path / "s"
    )
    session = Session(tmp_path / "s")
    assert list(session.trials["phase"]) == ["practice"] * 8
    assert session.eeg_spec is None and session.completed.empty
    assert session.info.rig["display"]["kind"] == "simulated"


def test_a_hopeless_simulation_ends_and_says_why(tmp_path, monkeypatch):
    monkeypatch.setattr(simulate, "STUCK_AFTER_S", 5.0)
    hopeless = ("window_deg=0.001", "pause_after=1", "break_s=0", "model_wait_s=0")
    with pytest.raises(InputError, match="in a row were aborted"):
        simulate.simulate_session(
            *resolve("shift-practice", "simulated", [*SMALL, *hopeless]), "01", tmp_path / "s"
        )


def test_memory_does_not_grow_with_trials(tmp_path, monkeypatch):
    """The full-length session is in benchmarks/runner.py."""
    sizes, marker = [], simulate.DirectLink.marker
    # The participant's EEG is made a stretch ahead, and how much is left depends on the moment.
    made_ahead = [tracemalloc.Filter(False, f"*{name}.py") for name in ("background", "scalp")]

    def measuring(link, sent):
        marker(link, sent)
        if sent.event == "block_end":
            gc.collect()
            traces = tracemalloc.take_snapshot().filter_traces(made_ahead).traces
            sizes.append(sum(trace.size for trace in traces))

    monkeypatch.setattr(simulate.DirectLink, "marker", measuring)
    settings = resolve("shift", "simulated", [*SMALL, "blocks=3", "break_s=0"])
    tracemalloc.start()
    try:
        simulate.simulate_session(*settings, "01", tmp_path / "s")
    finally:
        tracemalloc.stop()
    assert sizes[2] - sizes[0] < 8 * 20_000  # one trial's gaze alone is 100 kB
