"""Rules about the source as a whole. import-linter holds those about layers and cycles."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = ("app", "experiment", "realtime", "analysis", "hardware", "session")
SOURCES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for folder in FOLDERS
    for path in sorted((ROOT / folder).rglob("*.py"))
}

PAPERS_OWN = re.compile(
    r"/(shift|tagging|gain|showcase|presets|paper|migrations)(/|\.py)"
    r"|experiment/tasks/__init__.py"  # the table of built-in tasks
    r"|analysis/decoding/estimators.py"  # the papers' estimators, as they were released
)
IN_TEXT = re.compile(r"^(shift|gain)$|\b(tagging|gain-contrast|Chen|Golomb|Kashiwase|Foster)\b")
IN_IMPORT = re.compile(r"\.(shift|tagging|gain)\b|\.(Shift|Tagging|Gain)Preset")
# a marker that says that attention shifted
OTHER_MEANINGS = {("session/lab_markers", "shift"), ("session/config", "shift")}


def papers_named(tree):
    """The strings and imports of a module that name a paper. A docstring may cite one."""
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            if node not in docstrings and (IN_TEXT.search(node.value) or _is_module(node.value)):
                yield node.lineno, node.value
        elif isinstance(node, ast.Import | ast.ImportFrom):
            names = (f"{getattr(node, 'module', '')}.{alias.name}" for alias in node.names)
            yield from ((node.lineno, name) for name in names if _is_module(name))


def _is_module(text):
    return text.lstrip(".").startswith("sidelong.") and IN_IMPORT.search(text)


@pytest.mark.parametrize(
    ("code", "found"),
    [
        ("if task == 'shift': pass", True),
        ("title = f'After Foster et al., {year}'", True),
        ("from sidelong.analysis import gain", True),
        ("import sidelong.analysis.tagging.latency", True),
        ("from sidelong.session.presets import ShiftPreset", True),
        ("import_module('sidelong.analysis.gain.pipeline')", True),
        ('"""Equation 2 of Kashiwase et al. (2012)."""', False),
        ("gain = shift('a shift of attention')", False),
    ],
)
def test_a_papers_name_is_recognised(code, found):
    assert any(papers_named(ast.parse(code))) == found


def test_general_code_names_no_paper():
    found = [
        f"{path}:{line} {text[:40]}"
        for path, tree in SOURCES.items()
        if not PAPERS_OWN.search(path)
        for line, text in papers_named(tree)
        if (path.rpartition("/")[0], text) not in OTHER_MEANINGS
    ]
    assert not found, "\n".join(found)


def test_no_two_classes_share_a_name():
    places = defaultdict(list)
    for path, tree in SOURCES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef):
                places[node.name.lstrip("_")].append(path)
    shared = [f"{name}: {' '.join(paths)}" for name, paths in places.items() if len(paths) > 1]
    assert not shared, "\n".join(shared)
