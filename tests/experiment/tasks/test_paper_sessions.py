"""Whole `tagging` and `gain` sessions, played by the runner to the simulated participant."""

import json
from collections import Counter

import numpy as np
import pytest

from sidelong.experiment.catalogue import make_task
from sidelong.experiment.engine.runner import Runner
from sidelong.experiment.setup import describe, resolve, restore
from sidelong.hardware.rig import open_devices
from sidelong.hardware.simulated import VirtualClock
from sidelong.realtime.direct_link import DirectLink
from sidelong.session.estimates import Estimate, State
from sidelong.session.messages import Event, Marker
from sidelong.session.storage.folder import create_session, read_info
from sidelong.session.storage.trials import read_trials

QUICK = ("record_eeg=false", "break_s=0", "notice_s=0", "pause_after=99", "tracker.sampling_hz=250")
QUICK += ("protocol.seed=1",)
RESTLESS = ("saccades_per_min=4", "blinks_per_min=3")


class Link(DirectLink):
    """Keeps the markers, and lets a test act on each."""

    def __init__(self, folder, info, run, devices, act):
        super().__init__(folder, info, run, devices)
        self.sent, self.commands, self.devices, self._act = [], [], devices, act
        self.belief = None

    def marker(self, marker):
        super().marker(marker)
        self.sent.append(marker)
        self._act(self, marker)

    def inbox(self):
        commands, self.commands = self.commands, []
        return commands

    def estimate(self):
        return self.belief and self.belief(self.devices.clock.now())

    def events(self, name):
        return [marker for marker in self.sent if marker.event == name]


def begin(folder, name, *settings):
    create_session(folder, describe(*resolve(name, "simulated", [*QUICK, *settings]), "1"))
    return folder


def run(folder, number=1, act=lambda link, marker: None):
    info = read_info(folder)
    rig = restore(info)[1]
    with (
        open_devices(rig, VirtualClock(), folder, "1") as devices,
        Link(folder, info, number, devices, act) as link,
    ):
        Runner(make_task(*restore(info)), info.design, folder, number, devices, link).play()
    table = read_trials(folder / "trials.tsv")
    return table, table[table.outcome == "completed"], link


@pytest.mark.parametrize("seed", [1, 2])
def test_tagging_stays_balanced_through_aborts(tmp_path, seed):
    seeds = (f"protocol.seed={seed}", f"simulation.seed={seed}")
    table, done, _ = run(
        begin(tmp_path, "tagging", "blocks=1", "trials_per_block=20", *RESTLESS, *seeds)
    )
    assert len(table) > len(done) == 20
    assert len(done.drop_duplicates(["side", "left_hz", "precue_s"])) == 20
    bins, answered = Counter(), []
    for row in done.itertuples():
        presses = np.array(json.loads(row.press_times))
        for time in json.loads(row.target_times):
            bins[row.side, row.left_hz, round((time - row.cue_time) * 7)] += 1
            answered.append(any(abs(presses - time - 0.4) < 0.2))
    assert (len(bins), set(bins.values())) == (4 * 21, {1})
    assert np.mean(answered) > 0.5 and done.cue_correct.mean() > 0.7


def test_gain_keeps_balance_and_staircases_through_aborts_a_resume_and_a_second_day(tmp_path):
    small = (
        "contrasts=[25, 90.6]",
        "design.trials_per_contrast=8",
        "training_trials=0",
        "blocks=1",
    )
    small += ("staircase.blocks=1", "staircase.trials_per_contrast=4", "protocol.seed=1")
    first = begin(tmp_path / "first", "gain-contrast", *small, *RESTLESS)

    def stop_early(link, marker):
        if marker.event == Event.PROBE and marker.fields["attempt"] == 7:
            link.commands.append(Marker(marker.time, Event.STOP))

    run(first, act=stop_early)
    table, done, link = run(first, 2)
    assert {"stopped", "gaze"} <= set(table.outcome) and set(done.run) == {1, 2}
    assert done.serial.tolist() == [1, 2, 3, 4] * 24
    trials = done[done.phase == "main"].drop_duplicates("attempt")
    assert len(trials.drop_duplicates(["contrast", "position"])) == len(trials) == 16
    assert trials.groupby("contrast").target_present.sum().tolist() == [4, 4]
    breaks = [m.fields["done"] for m in link.events(Event.PROGRESS) if m.fields["state"] == "break"]
    assert breaks == [8, 16]

    second = begin(
        tmp_path / "second", "gain-contrast", *small, f"carry_from={first}", "max_trials=4"
    )
    later = run(second)[1]
    assert set(later.phase) == {"main"}
    wanted = {(attend, c): 50.0 for attend in ("stimulus", "fixation") for c in (25, 90.6)}
    for day in (done, later):
        for row in day.drop_duplicates("attempt").itertuples():
            shown = (row.stimulus_decrement, row.fixation_decrement)
            assert shown == pytest.approx(
                [wanted[a, row.contrast] for a in ("stimulus", "fixation")]
            )
            key = (row.attend, row.contrast)
            wanted[key] = min(100, wanted[key] * (0.95 if row.correct else 1.176))


def test_the_operators_key_during_a_trial_reaches_its_rows(tmp_path):
    def remark(link, marker):
        if marker.event == Event.PROBE and marker.fields["attempt"] == 2:
            link.devices.keyboard.press("e")

    calm = ("saccades_per_min=0", "blinks_per_min=0", "staircase.blocks=0", "max_trials=3")
    _, done, _ = run(begin(tmp_path, "gain-contrast", *calm), act=remark)
    assert done.operator_feedback.fillna("").tolist() == [""] * 4 + ["eye movement"] * 4 + [""] * 4


@pytest.mark.parametrize("name", ["tagging", "gain"])
def test_the_cue_or_bullseye_follows_the_estimate_that_releases_it(tmp_path, name):
    released = []

    def decoder(link, marker):
        if marker.event == Event.STIMULUS_ON:
            released.append(marker.time + 2.32)
            sure = {"attempt": marker.fields["attempt"], "p_left": 0.99, "p_right": 0.01}
            if name == "gain":  # whose decoder gives the attended position, and no side
                sure = {"attended_position_deg": 180, "attended_position_sd_deg": 5}
                sure["attempt"] = marker.fields["attempt"]
            link.belief = lambda now: Estimate(
                now, State.LIVE if now >= released[-1] else State.IDLE, **sure
            )

    loop = ("trigger.when=attended", "trigger.side=left", "from_block=1", "model_wait_s=0")
    loop += ("record_eeg=true", "simulation.sampling_hz=250", "max_trials=3")
    own = ("staircase.blocks=0",) if name == "gain" else ()
    _, done, _ = run(begin(tmp_path, name, *loop, *own), act=decoder)
    done = done.drop_duplicates("attempt")
    shown = done.onset_lsl + (done.cue_time if name == "tagging" else 0)
    delays = shown.to_numpy() - np.array(released)[done.attempt - 1]
    assert set(done.gate) == {"decoder"} and np.all((delays > 0) & (delays <= 2 / 120))
    if name == "tagging":
        expected_deg = 360 * done.left_hz * (done.cue_time - done.precue_s)
        errors_deg = (done.cue_phase_left_deg - expected_deg + 180) % 360 - 180
        assert errors_deg.to_numpy() == pytest.approx(0, abs=0.1)
