"""The simulated participant's key presses and eye movements."""

from dataclasses import replace

import numpy as np
import pytest
from simulated_rig import BLANK, CENTRE, DOT, GREY, LEFT, RIGHT, Bench, quiet

from sidelong.hardware.eyelink.tracker import EyeLinkTracker
from sidelong.hardware.scene import Adjust, Choose, Detect, Press, Scene
from sidelong.session.errors import InputError

FIXATING = Scene((DOT,), GREY, fixation=CENTRE)


def person(**behaviour):
    return Bench({"kind": "lsl"}, individuality=0, behaviour=behaviour)


def ask(bench, demand, until):
    keys = []
    while not keys or keys[-1] not in until:
        bench.show([replace(BLANK, demands=(demand,))])
        bench.clock.sleep(0.2)
        keys += [press.key for press in bench.rig.keyboard.presses()]
    bench.show([BLANK])
    return keys


def test_a_prompt_is_answered_again_if_it_stays_and_not_at_all_if_it_goes():
    bench, prompt = person(), replace(BLANK, demands=(Press("space"),))
    bench.show([prompt] * 5 + [BLANK] * 240)
    assert bench.rig.keyboard.presses() == []
    keys = []
    for _ in range(360):
        bench.show([prompt])
        keys += [press.key for press in bench.rig.keyboard.presses()]
    assert keys == ["space", "space"]


@pytest.mark.parametrize(("strength", "correct"), [(0, 0.5), (0.2, 0.81), (1, 0.99), (None, 0.96)])
def test_choices_follow_a_psychometric_function(strength, correct):
    bench, question = person(), Choose(("1", "2"), "1", "space", strength)
    answers = [ask(bench, question, ["space"])[-2] for _ in range(800)]
    assert answers.count("1") / 800 == pytest.approx(correct, abs=0.04)


def test_a_question_without_a_right_answer_gets_each_key_equally_often():
    bench, rating = person(), Choose(("1", "2", "3"), None, "space")
    answers = [ask(bench, rating, ["space"])[-2] for _ in range(300)]
    assert [answers.count(key) for key in rating.keys] == pytest.approx([100] * 3, abs=30)


def test_a_right_answer_that_is_none_of_the_keys_is_refused():
    with pytest.raises(InputError, match="'left', is not one of its keys"):
        person().show([replace(BLANK, demands=(Choose(("1", "2"), "left"),))])


@pytest.mark.parametrize(("at", "rate"), [(LEFT, 0.8), (RIGHT, 0.1)])
def test_targets_are_answered_once_and_mostly_where_attention_is(at, rate):
    bench, waiting, delays_s = person(lapse_rate=0), replace(FIXATING, attend=(LEFT,)), []
    for _ in range(500):
        bench.show([waiting])
        bench.clock.sleep(1)
        onset = bench.show([replace(waiting, demands=(Detect(at, "s"),))] * 3)[0]
        bench.clock.sleep(1)
        delays_s += [press.time - onset for press in bench.rig.keyboard.presses()]
    assert len(delays_s) / 500 == pytest.approx(rate, abs=0.05)
    assert np.mean(delays_s) == pytest.approx(0.397, abs=0.03)


def test_orientation_reports_scatter_about_the_target():
    bench, errors_deg = person(lapse_rate=0), []
    keyboard = bench.rig.keyboard
    for target_deg in range(180):
        shown_deg = 0
        while "space" not in [press.key for press in keyboard.presses()]:
            shown_deg += 2 * (keyboard.held("right") - keyboard.held("left"))
            demand = Adjust(("left", "right"), "space", shown_deg % 180, target_deg)
            bench.show([replace(BLANK, demands=(demand,))])
        errors_deg.append((shown_deg - target_deg + 90) % 180 - 90)
    assert np.mean(errors_deg) == pytest.approx(0, abs=2)
    assert np.std(errors_deg) == pytest.approx(10, abs=1.5)


def test_given_the_choice_attention_goes_back_and_forth():
    bench = person()
    for _ in range(300):
        bench.show([replace(FIXATING, attend=(LEFT, RIGHT))])
        bench.clock.sleep(0.1)
    places = [shift.to for shift in bench.rig.truth]
    assert 4 <= len(places) <= 9
    assert {*places[::2]} ^ {*places[1::2]} == {LEFT, RIGHT}


@pytest.mark.parametrize("habit", ["saccades_per_min", "blinks_per_min"])
def test_the_tracker_and_the_electrodes_see_the_same_eyes(habit):
    habits = {"saccades_per_min": 0, "blinks_per_min": 0, habit: 60}
    bench = quiet(noise_level=1, dc_offset_mv=0, mains_uv=0, behaviour=habits)
    tracker, parts = EyeLinkTracker(bench.rig.pylink, bench.settings, bench.clock), []
    tracker.start_trial(1)
    for _ in range(8):
        bench.show([replace(FIXATING, attend=(RIGHT,))] * 120)
        parts.append(tracker.samples())
    gaze, (times, eeg) = np.concatenate(parts), bench.eeg()
    x_deg = np.interp(times, gaze[:, 0], gaze[:, 1])
    if habit == "saccades_per_min":
        assert np.polyfit(x_deg, eeg["HEOG"], 1)[0] == pytest.approx(16, abs=2)
    else:
        closed = np.isnan(x_deg)
        assert eeg["Fp1"][closed].mean() - np.median(eeg["Fp1"]) > 50
        assert abs(eeg["Oz"][closed].mean() - np.median(eeg["Oz"])) < 10
