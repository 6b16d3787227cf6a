"""The task `flicker`: what it shows, what it records and what it refuses."""

import json
import math
import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from flicker_files import EXAMPLES, PAIR, QUADRANTS, task_of, trials_of, write
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from watched_run import WatchedRun, at

from sidelong.experiment.script import Played
from sidelong.experiment.setup import demo_overrides, describe, require_showable, resolve
from sidelong.experiment.tasks.flicker.stimuli import frame_levels
from sidelong.hardware.devices import KeyPress
from sidelong.hardware.scene import Disc, Lines, Patch, Text
from sidelong.realtime.resume import resumed_info
from sidelong.session import messages
from sidelong.session.design import Stimulus, StimulusTag
from sidelong.session.errors import InputError
from sidelong.session.storage.folder import read_info
from sidelong.session.storage.trials import read_trials

BARE = """
task = "flicker"
[stimuli.face]
at_deg = [-5, 4]
hz = 15
phase_deg = 90
[stimuli.house]
at_deg = [5, 4]
code = "1100101000111"
code_hz = 60
[stimuli.probe]
at_deg = [0, -6]
[features.direction]
period_deg = 360
[markers]
stream = "MyTask"
start = "^go$"
"""
SHORT = ("duration_s=1", "gap_s=[0.5,0.5]")


def patches(scene):
    return {item.shape.at: item for item in scene.items if isinstance(item.shape, Patch)}


def test_a_bare_design_runs_and_shows_the_tags_that_it_announces(tmp_path):
    (path := tmp_path / "bare.toml").write_text(BARE, encoding="utf-8")
    watched = WatchedRun(tmp_path / "s", "max_trials=3", protocol=str(path)).play()
    info, table = read_info(tmp_path / "s"), watched.table
    assert info.paradigm is None and info.design.names == ("face", "house", "probe")
    assert any("'direction' is only logged" in warning for warning in info.warnings)
    assert sorted(table["target"]) == ["face", "house", "probe"]
    assert list(table["duration"]) == pytest.approx([3] * 3)
    assert table["direction"].between(0, 360).all() and table["cue_time"].isna().all()

    onset = messages.read_message(watched.events("stimulus_on")[0])
    code = StimulusTag("house", code="1100101000111", code_hz=60)
    assert [each.tag for each in onset.tags] == [
        StimulusTag("face", 15, math.pi / 2),
        code,
        StimulusTag("probe"),
    ]
    shown = [patches(each.scene) for each in watched.stimulus(1)]
    cosine = (1 + np.cos(2 * np.pi * 15 * np.arange(360) / 120)) / 2
    assert [frame[-5, 4].level for frame in shown] == pytest.approx(cosine, abs=1e-5)
    digits = "".join(f"{frame[5, 4].level:.0f}" for frame in shown)
    assert digits == ("11110000110011000000111111" * 14)[:360]
    assert {frame[0, -6].level for frame in shown} == {1}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"hz": 30, "waveform": "square"}, [1, 1, 0, 0, 1, 1]),
        ({"hz": 30, "waveform": "square", "phase_deg": -90}, [0, 1, 1, 0, 0, 1]),
        ({"hz": 30, "depth": 0.4}, [0.8, 1, 0.8, 0.6, 0.8, 1]),
        ({"hz": 40, "waveform": "square", "modulation": "reversal"}, [1, 1, 1, -1, -1, -1]),
        ({"hz": 40, "modulation": "reversal"}, [0, 0.866, 0.866, 0, -0.866, -0.866]),
        ({"code": "0 2 4", "code_hz": 120}, [0, 0.5, 1, 0, 0.5, 1]),
        ({"code": "01", "code_hz": 40, "modulation": "reversal"}, [-1, -1, -1, 1, 1, 1]),
    ],
)
def test_the_first_levels_of_each_kind_of_tag(settings, expected):
    stimulus = Stimulus(shape="checkerboard", **settings)
    assert list(frame_levels(stimulus, 6, 120)) == pytest.approx(expected, abs=1e-3)


@given(st.sampled_from([59.94, 60, 119.88, 144, 240]), st.integers(2, 30), st.integers(0, 29))
def test_no_rounding_ever_moves_an_edge_of_a_square_wave_or_a_code(refresh_hz, period, shift):
    frames, hz = np.arange(20_000), refresh_hz / period
    square = Stimulus(hz=hz, waveform="square", phase_deg=360 * shift / period)
    assert (
        frame_levels(square, 20_000, refresh_hz) == (2 * ((frames + shift) % period) < period)
    ).all()
    code = Stimulus(code="100", code_hz=hz)
    assert (frame_levels(code, 20_000, refresh_hz) == (frames // period % 3 == 0)).all()


def test_the_stored_design_has_the_rates_of_a_display_that_is_a_little_slow():
    design = task_of(QUADRANTS, "refresh_hz=119.88").design
    assert design.stimuli["upper_left"].hz == pytest.approx(119.88 / 6, abs=1e-9)


def test_a_distractor_is_never_cued():
    task = task_of(QUADRANTS, "stimuli.upper_left.distractor=true", "design.shift_share=0.5")
    cued = {name for trial in trials_of(task) for name in (trial.first, trial.target)}
    assert cued == {"upper_right", "lower_left", "lower_right"}


def test_a_flash_lasts_its_frames(tmp_path):
    task = task_of(write(tmp_path, PAIR | {"c": {"at_deg": [0, 5], "flash_s": 0.05}}))
    frames = task.script(trials_of(task)[0]).frames
    assert [n for n, frame in enumerate(frames) if (0, 5) in patches(frame.scene)] == [*range(6)]


def test_forty_stimuli_need_no_size_and_their_wait_builds_nothing(tmp_path):
    grid = {
        f"k{n}": {"at_deg": [n % 8 * 3 - 10.5, n // 8 * 3 - 6], "hz": 8 + n / 5} for n in range(40)
    }
    task = task_of(write(tmp_path, grid), "duration_s=1", "trigger.when=attended")
    assert {stimulus.size_deg for stimulus in task.design.stimuli.values()} == {2.7}
    trials = trials_of(task)
    assert Counter(trial.target for trial in trials) == dict.fromkeys(grid, 4)
    script = task.script(trials[0], 30)
    built = {id(item) for frame in script.longest() for item in frame.scene.items}
    early = list(script.gate.rest(script.gate.opens))
    assert {id(item) for frame in early for item in frame.scene.items} <= built


def test_nothing_on_the_screen_during_a_trial_depends_on_its_targets(tmp_path):
    design = {"shift_share": 0.5, "none_trials": 1, "dot_probability": 1}
    task = task_of(write(tmp_path, design=design), "blocks=30", "duration_s=2")
    trials = trials_of(task)

    def seen(first, target):
        script = task.script(replace(trials[0], first=first, target=target))
        scenes = [*script.lead_in, *(frame.scene for frame in script.frames)]
        return [scene.items for scene in scenes], [frame.marks for frame in script.frames]

    assert seen("a", "a") == seen("b", "a") == seen("a", "b") == seen("none", "b")
    task = task_of(write(tmp_path, design=design | {"dot_probability": 0.5}), "blocks=60")
    for target in ("a", "b", "none"):
        dotted = ["a" in trial.dots for trial in trials_of(task) if trial.target == target]
        assert np.mean(dotted) == pytest.approx(0.5, abs=0.06)


def test_shifts_and_trials_on_none_are_cued_beforehand_and_recorded(tmp_path):
    path = write(tmp_path, design={"shift_share": 0.5, "none_trials": 1, "trials_per_block": 6})
    watched = WatchedRun(tmp_path / "s", "duration_s=1.5", protocol=path).play()
    table, places = watched.table, {"a": (-5, 0), "b": (5, 0), "none": (0, 0)}
    assert Counter(table["target"]) == dict.fromkeys(places, 2)
    assert (table["target"] != table["target_before"]).sum() == 3
    for row in table.to_dict("records"):
        frames, spans = watched.stimulus(row["attempt"]), watched.info.design.truth(row)
        for shown in frames:
            time_s = shown.time - frames[0].time + 1e-4
            (span,) = (span for span in spans if span.start_s <= time_s < span.stop_s)
            assert shown.scene.attend == (places[span.target],)
        turn = next(s for s in frames if s.scene.items[-1] != frames[0].scene.items[-1])
        assert turn.time - frames[0].time == pytest.approx(row["cue_time"], abs=1e-5)
        ready = next(s for s in watched.shown[::-1] if s.time < frames[0].time and s.scene.demands)
        ring, *second, _ = (item.shape for item in ready.scene.items)
        assert isinstance(ring, Lines) and ring.at == places[row["target_before"]]
        assert [text.at[0] for text in second] == [places[row["target"]][0]] * (len(spans) - 1)
        assert frames[0].time - ready.time > 0.59


def test_presses_are_scored_against_the_dots_on_the_attended_stimulus(tmp_path):
    task = task_of(write(tmp_path), "shift_share=1")
    trial = replace(trials_of(task)[0], first="a", target="b", cue_frame=180)

    def scored(dots, *presses_s):
        played = Played(flips=list(np.arange(360) / 120), end=3.0)
        played.presses = [KeyPress("s", time) for time in presses_s]
        (row,) = task.rows(replace(trial, dots=dots), played)
        return row["n_targets"], row["hits"], row["false_alarms"], row["rt_s"]

    assert scored({"a": 60, "b": 300}, 0.9, 3.1) == (2, 2, 0, pytest.approx(0.5))
    assert scored({"a": 300, "b": 60}, 0.9, 3.1) == (0, 0, 2, None)
    assert scored({"a": 60}, 0.55, 1.0, 1.1, 1.6) == (1, 1, 3, pytest.approx(0.5))


def test_the_simulated_participant_reports_dots_only_where_it_attends(tmp_path):
    path = write(tmp_path, design={"dot_probability": 1, "trials_per_block": 20})
    sure = ("hit_rate=1", "false_alarm_rate=0", "lapse_rate=0")
    table = WatchedRun(tmp_path / "s", *SHORT, *sure, protocol=path).play().table
    assert set(table["hits"]) == {1} and set(table["false_alarms"]) == {0}
    assert table["rt_s"].mean() == pytest.approx(0.39, abs=0.05)


def test_conditions_are_crossed_change_the_stimuli_and_become_columns(tmp_path):
    swapped = {"stimuli": {"a": {"hz": 17}, "B": {"hz": 13}}, "say": "Swapped"}
    conditions = {"size_deg": [2, 3], "rates": {"Plain": {}, "Swapped": swapped}}
    gabors = {name: each | {"shape": "gabor", "ori_deg": "Tilt"} for name, each in PAIR.items()}
    features = {"Tilt": {"period_deg": 180}}
    design = {"conditions": conditions, "trials_per_block": 8, "feature_steps": 6}
    path = write(tmp_path, gabors, features=features, design=design)
    watched = WatchedRun(tmp_path / "s", *SHORT, protocol=path).play()
    table, design = watched.table, watched.info.design
    assert len(table.groupby(["target", "size_deg", "rates"])) == len(table) == 8
    assert list(table["a_hz"]) == list(table["rates"].map({"Plain": 13, "Swapped": 17}))
    assert set(table["tilt_a"]) | set(table["tilt_b"]) <= {0, 30, 60, 90, 120, 150}
    for row, marker in zip(table.to_dict("records"), watched.events("stimulus_on"), strict=True):
        shown = [patches(each.scene) for each in watched.stimulus(row["attempt"])]
        for name, place in (("a", (-5, 0)), ("b", (5, 0))):
            spectrum = np.abs(np.fft.rfft([frame[place].level - 0.5 for frame in shown]))
            assert spectrum.argmax() == row[f"{name}_hz"]
            assert shown[0][place].shape.diameter_deg == row["size_deg"]
            assert shown[0][place].ori_deg == design.truth(row)[0].angle_deg("Tilt", name)
        assert (
            tuple(each.tag for each in messages.read_message(marker).tags) == design.shown(row).tags
        )
    said = {i.shape for shown in watched.shown for i in shown.scene.items}
    assert [shape.text for shape in said if isinstance(shape, Text)] == ["Swapped"]


@pytest.mark.parametrize("names", [("13", "1.50"), ("Face", "big House"), ("007", "1e3")])
def test_a_labs_own_names_survive_the_table_a_spreadsheet_and_a_resume(tmp_path, names):
    own = {"contrast": ["Low", "High"], "position": ["near"], "side": ["Left"]}
    stimuli = {name: each | {"text": "A"} for name, each in zip(names, PAIR.values(), strict=True)}
    path = write(tmp_path, stimuli, design={"conditions": own, "trials_per_block": 4})
    watched = WatchedRun(tmp_path / "s", *SHORT, protocol=path)
    assert not watched.play(at(3, 5, lambda r: r.tell("stop"))).finished
    file = tmp_path / "s" / "trials.tsv"
    file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    assert watched.play().finished
    done = read_trials(file).query("outcome == 'completed'")
    assert sorted(zip(done["target"], done["contrast"], strict=True)) == sorted(
        (name, level) for name in names for level in own["contrast"]
    )
    assert set(done["side"]) == {"Left"} and set(done["position"]) == {"near"}


def test_pictures_come_equally_often_and_found_again_after_the_folder_has_moved(
    tmp_path, monkeypatch
):
    shutil.copytree(EXAMPLES / "faces-houses", tmp_path / "lab [1]")
    monkeypatch.chdir(tmp_path)
    options = ("duration_s=1.5", "max_trials=8")
    watched = WatchedRun(tmp_path / "s", *options, protocol="lab [1]/faces-houses.toml")
    watched.play(at(5, 5, lambda r: r.tell("stop")))

    moved = (tmp_path / "lab [1]").rename(tmp_path / "moved")
    shutil.copy(moved / "pictures" / "face-1.png", moved / "pictures" / "face-new.png")
    with (moved / "faces-houses.toml").open("a", encoding="utf-8") as file:
        file.write("[stimuli.new]\nat_deg = [0, 7]\n")
    monkeypatch.chdir(moved / "pictures")
    today = describe(*resolve("../faces-houses.toml", "simulated"), "01")
    watched.info, ignored = resumed_info(watched.info, today)
    assert "protocol.stimuli.face.images" in ignored
    done = watched.play().table.query("outcome == 'completed'")
    assert len(done.groupby(["target", "image_face"])) == 8
    assert set(done["image_face"]) == {f"pictures/face-{n}.png" for n in (1, 2, 3, 4)}
    last = done.iloc[-1]
    house = patches(watched.stimulus(last["attempt"])[0].scene)[5, 0]
    assert house.shape.source == str(moved.resolve() / last["image_house"])
    assert house.ori_deg == {"upright": 0, "inverted": 180}[last["orientation"]]


def test_a_session_is_not_resumed_without_a_picture_that_it_began_with(tmp_path):
    Image.new("L", (4, 4)).save(tmp_path / "gone.png")
    path = write(tmp_path, {"a": {"at_deg": [5, 0], "images": ["gone.png"]}})
    info = describe(*resolve(path, "simulated"), "01")
    info.protocol["picture_folder"] = str(tmp_path / "elsewhere")
    with pytest.raises(InputError, match=r"cannot be resumed.*gone\.png does not exist"):
        require_showable(info)


SQUARE = {"waveform": "square"}
REFUSED = [
    ({"hz": 60}, {}, r"sine of 60 Hz.*below 60"),
    (SQUARE, {}, r"9\.23 frames.*to 12 or 13\.33, or waveform"),
    (SQUARE | {"hz": 120}, {}, "to 60\\."),
    (SQUARE | {"hz": 15, "phase_deg": 100}, {}, "steps of 45°.*to 90 or 135"),
    ({"hz": None, "code": "10", "code_hz": 50}, {}, r"2\.40 frames.*code_hz to 40 or 60"),
    ({"hz": None, "code": "10", "code_hz": 1000}, {}, "code_hz to 120"),
    ({"at_deg": [-18, 0]}, {}, "screen ends at 19"),
    ({"at_deg": None}, {}, "'a' has no place"),
    ({"at_deg": [5, 0], "hz": 17}, {}, "cannot be told apart"),
    ({"size_deg": 18}, {}, r"overlap.*to 10 or less"),
    ({"shape": "rings", "cycles_per_deg": 30}, {}, "Keep to 25.2 cycles"),
    ({"modulation": "reversal"}, {}, "no pattern to reverse"),
    ({"text": "A", "colour": [0, 0, 0]}, {}, "would change nothing"),
    ({"text": "顔"}, {}, "has no '顔'"),
    ({"text": "A", "font": "broken.png"}, {}, "font .* cannot be read"),
    ({"images": ["absent.png"]}, {}, "absent.png does not exist"),
    ({"images": ["broken.png"]}, {}, "broken.png cannot be read"),
    ({"images": ["*.jpg"]}, {}, "No picture matches"),
    ({"shape": "image"}, {}, "needs its files"),
    ({"flash_s": 0.1}, {}, "without a tag can flash"),
    ({"ori_deg": "tlit"}, {}, "Did you mean 'tilt'"),
    ({"ori_deg": "tilt"}, {}, "cannot show 'tilt'.*grating, gabor, text, image"),
    ({"at_deg": [0, 0]}, {"none_trials": 1}, "under the cross"),
    ({}, {"dot_s": 2.9}, "no room for a dot"),
    ({}, {"conditions": {"Block": ["x"]}}, "column 'block'"),
    ({}, {"conditions": {"hits": ["x"]}}, "column 'hits'"),
    ({}, {"conditions": {"a_hz": [5]}}, "read as a tag"),
    ({}, {"conditions": {"load": ["NA", "x"]}}, "levels of 'load'"),
    ({}, {"conditions": {"load": ["1", "1.0"]}}, "levels of 'load'"),
    ({}, {"conditions": {"load": []}}, "needs levels"),
    ({}, {"conditions": {"load": {"x": {"contrst": 1}}}}, "load.x.*Did you mean 'contrast'"),
    ({}, {"conditions": {"load": {"x": {"hz": 70}}}}, "sine of 70"),
    ({}, {"conditions": {"load": {"x": {"at_deg": [1, 1]}}}}, "cannot change at_deg"),
    ({}, {"conditions": {"load": {"x": {"stimuli": {"c": {}}}}}}, "no stimulus 'c'"),
]


@pytest.mark.parametrize(("stimulus", "design", "message"), REFUSED)
def test_what_cannot_be_shown_is_refused_with_what_would_work(tmp_path, stimulus, design, message):
    whole = (EXAMPLES / "faces-houses" / "pictures" / "face-1.png").read_bytes()
    (tmp_path / "broken.png").write_bytes(whole[:500])
    changed = {key: value for key, value in (PAIR["a"] | stimulus).items() if value is not None}
    features = {"tilt": {"period_deg": 180}}
    with pytest.raises(InputError, match=message):
        task_of(write(tmp_path, PAIR | {"a": changed}, features=features, design=design))


def test_the_remedies_work_through_set_whatever_the_names_case(tmp_path):
    path = write(tmp_path, {"Face": PAIR["a"] | SQUARE, "House": PAIR["b"]})
    sizes = ("stimuli.face.size_deg=10", "stimuli.House.size_deg=10")
    design = task_of(path, "stimuli.Face.hz=13.33", *sizes).design
    assert design.stimuli["Face"].hz == 120 / 9 and design.names == ("Face", "House")


def test_a_reader_is_warned_of_what_weakens_the_design(tmp_path):
    overrides = ("stimuli.b.hz=26", "gap_s=[0.1,1]", "max_trials=5", 'conditions.load=["x","y"]')
    warnings = " ".join(describe(*resolve(write(tmp_path), "simulated", overrides), "1").warnings)
    for words in ("share a harmonic", "response to it", "multiple of 4", "'load' is only logged"):
        assert warnings.count(words) == 1
    assert describe(*resolve(QUADRANTS, "simulated"), "1").warnings == ()


def test_a_demo_of_a_file_trains_on_an_open_loop_and_then_closes_it():
    calibration, live = (task_of(QUADRANTS, *pairs) for pairs in demo_overrides(QUADRANTS, 5))
    assert not calibration.protocol.closed_loop and len(trials_of(calibration)) == 64
    assert live.protocol.closed_loop and len(trials_of(live)) == 5


def test_an_aborted_trial_records_only_the_dots_that_were_shown(tmp_path):
    path = write(tmp_path, design={"dot_probability": 1})
    watched = WatchedRun(tmp_path / "s", "max_trials=6", "saccades_per_min=15", protocol=path)
    table = watched.play().table
    assert Counter(table["outcome"])["completed"] == 6 and "gaze" in set(table["outcome"])
    for row in table.itertuples():
        items = (item for shown in watched.stimulus(row.attempt) for item in shown.scene.items)
        dotted = {item.shape.at for item in items if isinstance(item.shape, Disc)}
        assert {tuple(PAIR[name]["at_deg"]) for _, name in json.loads(row.dots)} == dotted
