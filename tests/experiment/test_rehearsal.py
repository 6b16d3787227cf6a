"""What a rehearsal changes, judged by the light on a virtual screen."""

import numpy as np
import pytest
from any_screen import AnyScreen

from sidelong.experiment.catalogue import make_task, protocol_names
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.rehearsal import adapt_flicker, resolve_rehearsal
from sidelong.experiment.setup import for_participant
from sidelong.hardware.display.paced import PacedDisplay
from sidelong.session.design import Design
from sidelong.session.errors import InputError

CODE = "1100101000111"
LAB = """
[display]
kind = "psychopy"
screen = 2
size_px = [2560, 1440]
distance_cm = 57
refresh_hz = 60
gamma = [1, 1, 1]
[eeg]
kind = "lsl"
photodiode_channel = "AUX_1"
[tracker]
kind = "simulated"
[triggers]
kind = "serial"
port = "COM3"
"""


def pair(left, right, x_deg=5):
    places = {"left": (-x_deg, 0), "right": (x_deg, 0)}
    tags = zip(places.items(), (left, right), strict=True)
    return Design(stimuli={name: {"at_deg": at, **tag} for (name, at), tag in tags})


def first_trial(source, screen_hz, *overrides):
    """Play it on a screen of this rate. Return the screen, and what the user is told."""
    protocol, rig, said = resolve_rehearsal(source, None, ["blocks=1", *overrides], False)
    task, screen = make_task(for_participant(protocol, "01"), rig), AnyScreen(screen_hz)
    said += adapt_flicker(task, screen_hz)
    scenes = [frame.scene for frame in task.script(Schedule(task).trials[0]).frames]
    screen.play(PacedDisplay(screen, screen.clock, rig.display.refresh_hz, screen_hz), scenes)
    return screen, " ".join(said)


@pytest.mark.parametrize("name", protocol_names())
def test_every_built_in_protocol_keeps_its_rates_at_60_hz(name):
    _, said = first_trial(name, 59.94)
    assert "keeps its rate" in said and "refused" not in said


@pytest.mark.parametrize(
    ("source", "screen_hz", "seen_hz", "words"),
    [
        ("shift", 60, [20, 20], "keeps its rate"),  # a pattern is back after two reversals
        ("shift", 30, [10, 10], "1/2"),
        ("tagging", 60, [21, 28], "keeps its rate"),
        ("tagging", 144, [21, 28], "keeps its rate"),
        (pair({"hz": 15}, {"hz": 45}), 60, [7.5, 22.5], "1/2"),  # both would show as 15 Hz
        (pair({"hz": 15}, {"hz": 30}), 60, [7.5, 15], "1/2"),
        (pair({"hz": 60}, {"hz": 66}), 60, [20, 22], "made for 144 Hz"),
    ],
)
def test_tags_stay_distinct_and_are_never_faster(source, screen_hz, seen_hz, words):
    screen, said = first_trial(source, screen_hz)
    assert sorted(map(screen.strongest_hz, (0, 1))) == pytest.approx(seen_hz, abs=0.15)
    assert words in said


@pytest.mark.parametrize(("code_hz", "screen_hz"), [(60, 60), (120, 60), (60, 75)])
def test_a_code_loses_no_digit(code_hz, screen_hz):
    screen, _ = first_trial(pair({"code": CODE, "code_hz": code_hz}, {}), screen_hz)
    seen = "".join(f"{level:.0f}" for level in screen.light(0)[8 + np.arange(39) * 50 // 3])
    assert seen == 3 * CODE


def test_stimuli_beyond_the_display_get_a_wider_one():
    _, rig, said = resolve_rehearsal(pair({"hz": 12}, {"hz": 15}, x_deg=25), None, [], False)
    assert 27 < rig.display.size_px[0] / rig.display.px_per_deg / 2 < 35
    assert "38° wide" in said[0]


def test_only_the_geometry_of_a_rig_is_taken_and_the_loop_is_opened(tmp_path):
    (path := tmp_path / "rig.toml").write_text(LAB, encoding="utf-8")
    protocol, rig, said = resolve_rehearsal("shift", path, ["feedback.when=live"], False)
    display = rig.display
    assert (display.size_px, display.distance_cm) == ((2560, 1440), 57)
    assert (display.screen, display.fullscreen, display.gamma[0]) == (0, False, 2.2)
    assert {rig.eeg.kind, rig.tracker.kind, rig.triggers.kind} == {"none"}
    assert not (rig.simulated or rig.eeg.photodiode_channel or protocol.closed_loop)
    assert "closed loop is off" in said[0] and "refused at 60 Hz" in said[1]


def test_a_mistake_that_no_display_mends_is_refused():
    with pytest.raises(InputError, match="names no key: 'spcae'"):
        resolve_rehearsal("flicker", None, ["start_key=spcae"], False)
