import gc
import json
import signal
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from watched_run import WatchedRun, at

from sidelong.experiment.setup import trials_left
from sidelong.hardware.scene import Grating, Text
from sidelong.session.errors import InputError
from sidelong.session.messages import Trigger

FRAME_S = 1 / 120
_opened = []
sys.addaudithook(lambda event, _: _opened.append(event) if event == "open" and _opened else None)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    opens = []

    def count_opens(watched):
        opens.append(len(_opened))

    settings = ("blocks=2", "instructions=true", "change_probability=1", "drift_check_every=3")
    watched = WatchedRun(tmp_path_factory.mktemp("plain") / "s", *settings, "break_s=2")
    _opened.append("on")
    try:
        watched.play(count_opens)
    finally:
        _opened.clear()
    watched.opens = opens
    return watched


def texts(shown):
    return " ".join(i.shape.text for i in shown.scene.items if isinstance(i.shape, Text))


def test_the_table_says_what_the_flips_showed(plain):
    assert plain.finished
    assert list(plain.table["trial"]) == list(range(1, 9))
    for row in plain.table.itertuples():
        frames = plain.stimulus(row.attempt)
        assert [shown.frame for shown in frames] == list(range(144))
        assert row.onset_lsl == pytest.approx(frames[0].time, abs=1e-6)
        assert row.duration == pytest.approx(1.2, abs=1e-5)
        first = frames[0].scene.items
        assert (first[0].ori_deg, first[1].ori_deg) == (row.ori_left, row.ori_right)
        assert (frames[0].scene.attend[0][0] < 0) == (row.side == "left")
        swaps = [b for a, b in pairwise(frames) if a.scene.items[0].shape != b.scene.items[0].shape]
        expected = [row.cue_time] if row.condition == "shift" else []
        assert [swap.time - frames[0].time for swap in swaps] == pytest.approx(expected, abs=1e-5)
        for index, column in enumerate((row.changes_left, row.changes_right)):
            turned = [s.scene.items[index].ori_deg != first[index].ori_deg for s in frames]
            starts = np.flatnonzero(np.diff(turned, prepend=False) & turned)
            assert json.loads(column) == pytest.approx(starts * FRAME_S, abs=1e-5)
            assert sum(turned) == 2 * 24


def test_pulses_are_on_their_flips_two_frames_high_and_two_low(plain):
    flips, codes = np.array(plain.codes).T
    assert (codes[::2] > 0).all() and (codes[1::2] == 0).all()
    assert (np.diff(flips)[::2] == 2).all() and (np.diff(flips)[1::2] >= 2).all()
    for event, code in (("stimulus_on", 1), ("stimulus_off", 3), ("cue", 4), ("change", 5)):
        times = [marker.time for marker in plain.events(event) if marker.fields.get("pulse", True)]
        assert len(times) >= 8
        assert [plain.shown[flip].time for flip in flips[codes == code]] == times


def test_nothing_gives_the_answer_away_before_the_stimulus_is_off(plain):
    events = [marker.event for marker in plain.markers]
    assert {events[i + 1] for i, name in enumerate(events) if name == "stimulus_on"} == {
        "stimulus_off"
    }
    onsets = [{**marker.fields, "attempt": 0} for marker in plain.events("stimulus_on")]
    assert all(fields == onsets[0] for fields in onsets)
    assert [tag["hz"] for tag in onsets[0]["tags"]] == [40, 40]


def test_no_garbage_is_collected_file_opened_or_shape_built_during_flicker(plain):
    during = {index for index, shown in enumerate(plain.shown) if shown.frame >= 0}
    assert not any(plain.shown[index].collecting for index in during)
    assert gc.isenabled()
    assert plain.opens[-1] > plain.opens[0]
    assert all(plain.opens[index] == plain.opens[index + 1] for index in during)
    assert {call[1] for call in plain.calls if call[0] - 1 in during} == {"message"}
    for index in sorted(during):
        if plain.shown[index].frame == 0:
            calls = [call for call in plain.calls if call[0] <= index and call[1] == "prepare"]
            built = {i.shape for call in calls[-2:] for scene in call[2] for i in scene.items}
        assert {item.shape for item in plain.shown[index].scene.items} <= built
        assert not texts(plain.shown[index])


def test_the_photodiode_patch_follows_the_frame_count(plain):
    assert all(s.scene.patch == (s.frame >= 0 and s.frame // 3 % 2 == 0) for s in plain.shown)


def test_the_tracker_is_calibrated_drift_checked_and_sent_the_onsets(plain):
    names = [
        call[1] for call in plain.calls if call[1] in ("calibrate", "drift_check", "start_trial")
    ]
    block = ["drift_check", *["start_trial"] * 3, "drift_check", "start_trial"]
    assert names == ["calibrate", *block, *block]
    assert {call[2] for call in plain.calls if call[1] == "drift_check"} == {(0, -2)}
    told = [plain.shown[call[0] - 1].frame for call in plain.calls if call[2:] == ("stimulus_on",)]
    assert told == [0] * 8
    assert (np.diff(np.concatenate(plain.samples)[:, 0]) > 0).all()


def test_instructions_breaks_and_progress(plain):
    pages = list(dict.fromkeys(map(texts, plain.shown)))
    assert sum("PURPLE" in page for page in pages) == 7  # six pages, and the report
    assert sum("Please rest" in texts(shown) for shown in plain.shown) == pytest.approx(240, abs=2)
    assert [marker.fields["block"] for marker in plain.events("block_end")] == [1, 2]
    assert [m.fields["done"] for m in plain.events("progress", state="running")] == list(range(8))
    assert plain.markers[-1].fields.items() >= {"state": "finished", "done": 8, "total": 8}.items()
    sent = pd.DataFrame([marker.fields["rows"][0] for marker in plain.events("trial")])
    for column in ("side", "cue_time", "report", "targets", "outcome"):
        assert list(sent[column]) == list(plain.table[column])


def interrupt(_):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    "action",
    [
        lambda watched: watched.devices.keyboard.press("escape"),
        lambda watched: watched.tell("stop"),
        lambda _: signal.raise_signal(signal.SIGINT),
        interrupt,
    ],
)
def test_a_stop_blanks_the_next_frame_and_leaves_a_whole_table(tmp_path, action):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        watched = WatchedRun(tmp_path / "s").play(at(2, 50, action))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert not watched.finished
    last = watched.stimulus(2)[-1]
    assert last.frame == 50
    assert not any(shown.scene.items for shown in watched.shown if shown.time > last.time)
    assert list(watched.table["outcome"]) == ["completed", "stopped"]
    assert [code for _, code in watched.codes[-2:]] == [Trigger.ABORT, 0]
    assert watched.events("stimulus_off", attempt=2, completed=False)
    assert watched.markers[-1].fields["state"] == "stopped"


def test_the_escape_that_leaves_the_trackers_menu_stops_nothing(tmp_path):
    def wrap(devices):
        devices.tracker.calibrate = lambda stop: devices.keyboard.press("escape")
        return devices

    assert WatchedRun(tmp_path / "s", "max_trials=1").play(wrap=wrap).finished


def test_commands_wait_for_the_trials_end_and_go_on_record(tmp_path):
    watched = WatchedRun(tmp_path / "s", "max_trials=2").play(
        at(1, 10, lambda r: r.tell("pause")),
        at(1, 11, lambda r: r.tell("note", text="cap\tslipped", time=3)),
        at(1, 12, lambda r: r.tell("bad_channel", channel="Oz", bad=True)),
        at(1, 13, lambda r: r.tell("recalibrate")),
        at(1, 10, lambda r: r.devices.keyboard.press("f1"), after_s=20),
    )
    assert list(watched.table["outcome"]) == ["completed"] * 2
    assert watched.stimulus(2)[0].time > watched.events("resume")[0].time
    assert watched.events("note", text="cap\tslipped")
    assert watched.events("bad_channel", channel="Oz", bad=True)
    assert watched.events("progress", state="paused")
    assert sum(call[1] == "calibrate" for call in watched.calls) == 2


def test_a_resumed_session_plays_what_an_unbroken_one_would(tmp_path):
    def slip():
        return at(2, 5, lambda r: r.tell("alarm", kind="phase_slip", message="", attempt=2))

    def crash(_):
        raise SystemExit

    whole = WatchedRun(tmp_path / "whole", "blocks=2").play(slip()).table
    broken = WatchedRun(tmp_path / "broken", "blocks=2")
    with pytest.raises(SystemExit):
        broken.play(slip(), at(3, 20, crash))
    assert trials_left(broken.info, broken.folder) == 7
    with (broken.folder / "trials.tsv").open("ab") as file:
        file.write(b"12.5\t1.2\t3\t")
    table = broken.play().table
    assert broken.finished and trials_left(broken.info, broken.folder) == 0
    design = ["trial", "block", "condition", "side", "ori_left", "cue_planned", "outcome"]
    pd.testing.assert_frame_equal(table[design], whole[design])
    assert list(table["attempt"][:3]) == [1, 2, 4]  # 3 is in the recording, without a row
    assert broken.play().finished
    assert not any(isinstance(i.shape, Grating) for s in broken.shown for i in s.scene.items)


def test_a_table_of_another_design_is_not_resumed(tmp_path):
    watched = WatchedRun(tmp_path / "s", "max_trials=1").play()
    watched.table.assign(trial=99).to_csv(watched.folder / "trials.tsv", sep="\t", index=False)
    with pytest.raises(InputError, match="does not fit"):
        trials_left(watched.info, watched.folder)


def test_a_rig_without_tracker_or_triggers_runs_and_says_so(tmp_path):
    bare = ("tracker.kind=none", "triggers.kind=none", "max_trials=1")
    watched = WatchedRun(tmp_path / "s", *bare).play()
    assert list(watched.table["outcome"]) == ["completed"]
    assert not any("enforced" in warning for warning in watched.info.warnings)
