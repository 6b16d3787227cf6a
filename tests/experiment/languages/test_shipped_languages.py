"""The languages that come with Sidelong, and that no word reaches the screen past them."""

import ast
import re
from itertools import combinations
from pathlib import Path
from string import ascii_letters

import pytest
import tomlkit
from watched_run import SHORT_SHIFT, WatchedRun, pages

from sidelong.experiment.checks import KEYS
from sidelong.experiment.languages import SHIPPED, fields_of, shipped_texts
from sidelong.experiment.languages.files import checked_texts
from sidelong.experiment.setup import resolve
from sidelong.experiment.tasks import BUILT_IN_TASKS
from sidelong.hardware.display.lettering import typeset
from sidelong.hardware.scene import Text

ENGLISH = shipped_texts("en")
SOURCES = Path(__file__).parents[3] / "experiment"
PRACTICE = ("practice.trials=1", "must_pass=false", "show_time_left=true", "show_performance=true")
SHORT = {
    "shift": (*PRACTICE, "max_trials=1"),
    "tagging": (*PRACTICE, "max_trials=1"),
    "gain": (*PRACTICE, "staircase.blocks=0", "design.trials_per_contrast=1", "blocks=2"),
    "flicker": (*PRACTICE, "max_trials=1", "shift_share=0.5", "none_trials=1"),
    "showcase": (
        *SHORT_SHIFT[1:],
        *("calibration_trials=2", "calibration_blocks=2", "free_trials=1", "free_s=1"),
        "model_wait_s=0.1",
    ),
}
COMMON = ("instructions=true", "tracker.sampling_hz=250", "size_px=[1366,768]")
CYRILLIC = str.maketrans(ascii_letters, "абцдефгхийклмнопщрстувшжызАБЦДЕФГХИЙКЛМНОПЩРСТУВШЖЫЗ")


@pytest.mark.parametrize("language", SHIPPED)
def test_each_language_has_the_names_and_fields_of_english(language):
    texts = checked_texts(shipped_texts(language), ENGLISH, language)
    assert {name: fields_of(text) for name, text in texts.items()} == {
        name: fields_of(text) for name, text in ENGLISH.items()
    }
    assert {f"keys.{key}" for key in KEYS if not re.fullmatch(r".|f\d+", key)} <= texts.keys()


def names_in_code():
    """Yield each string of the code. In a name such as f"gain.{answer}", any other may stand."""
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES.rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    yield from (strings := {str(node.value) for node in nodes if isinstance(node, ast.Constant)})
    for node in (node for node in nodes if isinstance(node, ast.JoinedStr)):
        name = "".join(p.value if isinstance(p, ast.Constant) else "*" for p in node.values)
        if re.fullmatch(r"\w+\.\w*\*\w*", name):
            yield from (name.replace("*", string) for string in strings)


def test_every_text_is_used_and_every_name_in_the_code_has_a_text():
    assert not ENGLISH.keys() - set(names_in_code())
    code = "".join(path.read_text(encoding="utf-8") for path in SOURCES.rglob("*.py"))
    assert set(re.findall(r'words\(\s*"([a-z_]+\.\w+)"', code)) <= ENGLISH.keys()


def marked(text):
    """Return a text in Cyrillic letters and a third longer, as a translation may be."""
    parts = re.split(r"(\{\w+\})", text)
    parts[::2] = [part.translate(CYRILLIC) for part in parts[::2]]
    return "".join(parts) + " яяяя" * (len(text) // 15)


def rectangle(text, display):
    """Return a text's left, right, bottom and top, and assert that it can be read."""
    drawn = typeset(text, display)
    assert drawn.font_deg >= 0.7 * text.height_deg, text.text
    (width, height), (x, y) = drawn.size_deg, (text.at[0], text.at[1] + drawn.rise_deg)
    return x - width / 2, x + width / 2, y - height / 2, y + height / 2


@pytest.mark.parametrize("task", BUILT_IN_TASKS)
def test_a_session_shows_no_english_once_the_texts_that_it_asks_for_are_translated(tmp_path, task):
    (path := tmp_path / "xx.toml").write_text("", encoding="utf-8")
    settings = (*COMMON, *SHORT[task], f"language={path}")
    asked = resolve(task, "simulated", settings)[0].language_gaps
    path.write_text(tomlkit.dumps({name: marked(ENGLISH[name]) for name in asked}), "utf-8")
    session = WatchedRun(tmp_path / "s", *settings, protocol=task).play()
    assert session.finished and len(pages(session)) > 5
    assert not {word for page in pages(session) for word in re.findall("[A-Za-z]{2,}", page)}

    scenes = {id(shown.scene): shown.scene for shown in session.shown}.values()
    for texts in {tuple(i.shape for i in s.items if isinstance(i.shape, Text)) for s in scenes}:
        for a, b in combinations([rectangle(text, session.rig.display) for text in texts], 2):
            assert a[1] <= b[0] or b[1] <= a[0] or a[3] <= b[2] or b[3] <= a[2], texts
