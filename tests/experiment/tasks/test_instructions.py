"""What the built-in tasks tell a participant: instructions, answer screens and practice."""

import re
from collections import Counter

import numpy as np
import pytest
from flicker_files import PAIR, task_of, write
from watched_run import WatchedRun, pages

from sidelong.experiment.script import Played
from sidelong.experiment.task import Block
from sidelong.hardware.scene import Bullseye, Disc, Grating, Lines, Patch, Rings, Scene, Text

TASKS = ("shift", "tagging", "gain-contrast", "flicker")
BARE = ("tracker.kind=none", "triggers.kind=none", "record_eeg=false")


def practice(task, count=20, seed=0):
    return task.plan_practice(np.random.default_rng(seed), count)


def instructions(task):
    blocks = enumerate(practice(task, 4))
    return [page for n, trials in blocks for page in task.instructions(Block(trials), n == 0)]


def items(page, kind):
    return [i for i in page.items if isinstance(i.shape, kind)] if isinstance(page, Scene) else []


def text(page):
    return page if isinstance(page, str) else "\n".join(i.shape.text for i in items(page, Text))


def caption(page, item):
    texts = (each.shape for each in items(page, Text))
    return min(texts, key=lambda each: abs(each.at[0] - item.shape.at[0])).text


def answer_screen(task, trial):
    prompts = task.ask(trial, Played(flips=[0.0], end=3.0))
    return next(prompt.scene() for prompt in prompts if prompt.scene().demands)


@pytest.mark.parametrize("name", TASKS)
def test_each_picture_says_how_to_go_on_and_german_has_no_english(name):
    english, german = (instructions(task_of(name, f"language={code}")) for code in ("en", "de"))
    for shown, go_on in ((english, "Press SPACE to go on."), (german, "Weiter mit LEERTASTE.")):
        assert {text(p).split("\n")[-1] for p in shown if isinstance(p, Scene)} == {go_on}
    assert not re.search(r"\b(the|is|and|you)\b|[{}]", "\n".join(map(text, german)), re.IGNORECASE)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("shift", ('report_keys=["q","z"]', "start_key=j")),
        ("tagging", ('cue_keys=["q","z","j"]',)),
        ("gain", ('answer_keys=["q","z"]', "confirm_key=j")),
    ],
)
@pytest.mark.parametrize("language", ["en", "de"])
def test_the_instructions_and_the_answer_screen_name_the_keys(name, settings, language):
    task = task_of(name, *settings, f"language={language}")
    asked = text(answer_screen(task, practice(task)[0][0]))
    assert re.findall(r"\b[QZJ]\b", asked) == ["Q", "Z", "J"]
    assert any(re.search(r"(?s)\bQ\b.*\bZ\b.*\bJ\b", text(page)) for page in instructions(task))


def test_the_words_of_the_report_cannot_hint_at_the_answer():
    task = task_of("shift")
    (words,) = {tuple(items(answer_screen(task, t), Text)) for t in practice(task)[0]}
    assert [(item.shape.at, item.shape.anchor) for item in words] == [((0, -5), "top")]


@pytest.mark.parametrize("colour", ["purple", "gold"])
def test_shift_shows_the_target_colour_on_the_side_that_it_names_and_a_turn(colour):
    task = task_of("shift", f"target_colour={colour}")
    _, _, first, swapped, turn, _ = instructions(task)

    def side_of_colour(page):
        gratings = [item.shape for item in items(page, Grating)]
        blueness = {each.at[0]: each.colours[0][2] for each in gratings}
        return (max if colour == "purple" else min)(blueness, key=blueness.get)

    assert colour.upper() in text(first) and "on the left" in text(first)
    assert (side_of_colour(first), side_of_colour(swapped)) == (-6, 6)
    assert [item.ori_deg for item in items(turn, Grating)] == [0, 10, 0]


def test_rules_that_do_not_apply_are_left_out(tmp_path):
    held = task_of("shift", 'conditions=["hold"]', "change_probability=0")
    assert not re.search("swap|Press S ", "".join(map(text, instructions(held))))
    rules = {"dot_probability=0.5": "a dot", "none_trials=1": "around", "shift_share=0.5": "a 2"}
    for setting, wanted in rules.items():
        task = task_of(write(tmp_path, design={"dot_probability": 0}), setting)
        said = "".join(map(text, instructions(task)))
        assert [each for each in rules.values() if each in said] == [wanted]


def test_tagging_shows_the_ring_that_its_caption_names():
    page = next(page for page in instructions(task_of("tagging")) if "OUTERMOST" in text(page))
    outermost_is_yellow = {
        caption(page, item): item.shape.colours[-1][2] == 0 for item in items(page, Rings)
    }
    assert outermost_is_yellow == {
        "Outermost ring:\npress": True,
        "Any other ring:\ndo not press": False,
    }


def test_flicker_shows_stimuli_that_start_dark_or_have_the_backgrounds_colour(tmp_path):
    stimuli = {
        "dark": PAIR["a"] | {"phase_deg": 270},
        "grey": PAIR["b"] | {"colour": [0.5, 0.5, 0.5]},
    }
    first, ring, dot = instructions(task_of(write(tmp_path, stimuli)))
    assert [item.level for item in items(first, Patch)] == [1, 0]
    assert items(ring, Lines)[0].shape.at == items(dot, Disc)[0].shape.at == (-5, 0)


@pytest.mark.parametrize("count", [4, 20])
def test_a_practice_of_shift_has_every_kind_of_trial(count):
    (trials,) = practice(task_of("shift"), count)
    assert list(Counter((t.condition, t.side) for t in trials).values()) == [count / 4] * 4


def test_a_practice_of_gain_is_easy_and_has_both_tasks():
    task = task_of("gain-contrast", "practice_decrement=60")
    blocks = practice(task)
    assert [{t.attend for t in trials} for trials in blocks] == [{"stimulus"}, {"fixation"}]
    assert [sum(t.targets[t.attend] is None for t in trials) for trials in blocks] == [10, 10]
    trial = next(t for t in blocks[0] if t.targets["stimulus"])
    shown = {i.shape.contrast for f in task.script(trial).frames for i in items(f.scene, Bullseye)}
    told = [picture.items[0].shape.contrast for picture in task.practice_feedback(trial, [])]
    assert sorted(shown, reverse=True) == told == pytest.approx([0.906, 0.906 * 0.4])


@pytest.mark.parametrize("setting", ["dot_probability=0.01", "none_trials=1", "shift_share=1"])
def test_half_of_a_practice_of_flicker_has_a_dot_to_report(setting):
    task, found = task_of("flicker", "refresh_hz=40", setting), []
    for trial in practice(task)[0]:
        demands = (demand for frame in task.script(trial).frames for demand in frame.scene.demands)
        places = {demand.at for demand in demands if demand.target}
        (picture,) = task.practice_feedback(trial, [])
        assert places == {item.shape.at for item in picture.items if isinstance(item.shape, Disc)}
        assert picture.caption.startswith("A dot" if places else "No dot")
        found += places
    assert len(found) == 10


def test_pressing_nothing_fails_shift_practice_which_shows_the_report_and_the_truth(tmp_path):
    short = ("trials_per_block=4", "practice_blocks=1", "blocks=0", "refresh_hz=40")
    idle = ("inattention=no_presses", "call_operator_after=1", "operator_decides_s=0.1")
    session = WatchedRun(tmp_path, *BARE, *short, *idle, protocol="shift-practice").play()
    assert session.events("practice")[0].fields["result"] == "failed"
    assert any("You caught 0 of" in page for page in pages(session))
    scenes = dict.fromkeys(shown.scene for shown in session.shown)
    feedback = [scene for scene in scenes if "The right answer" in text(scene)]
    for scene, row in zip(feedback, session.table.itertuples(), strict=True):
        bars = {caption(scene, item): item.ori_deg for item in items(scene, Lines)}
        true_deg = (row.ori_left, row.ori_right)[(row.side == "left") == (row.condition == "shift")]
        assert bars == pytest.approx({"Your answer": row.report, "The right answer": true_deg})


def test_a_german_session_of_gain_stores_english(tmp_path):
    short = ("staircase.blocks=0", "max_trials=6", "refresh_hz=40", "language=de")
    session = WatchedRun(tmp_path, *BARE, *short, protocol="gain").play()
    assert set(session.table.response) == {"present", "absent"}
    assert {page.split("\n")[-1] for page in pages(session)} >= {"ja", "nein"}
