"""CONTRIBUTING.md names only what exists, and its task runs."""

import re
import sys
from types import ModuleType

from manual_pages import ROOT, listings, read

import sidelong
from sidelong.experiment.tasks import BUILT_IN_TASKS

PAGE = "../CONTRIBUTING.md"
FOLDERS = ("app", "experiment", "realtime", "analysis", "hardware", "session")
PROSE = re.sub(r"^```.*?^```", "", read(PAGE), flags=re.S | re.M)


def test_the_files_that_it_names_exist():
    paths = re.findall(rf"`((?:{'|'.join(FOLDERS)}|tests|docs|\.ci)/[\w./-]*)`", PROSE)
    absent = {path for path in paths if not (ROOT / path).exists()}
    assert paths and absent <= {"experiment/tasks/up_down.py", "experiment/protocols/up-down.toml"}


def test_the_classes_and_functions_that_it_names_exist():
    files = (file for folder in FOLDERS for file in (ROOT / folder).rglob("*.py"))
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    defined = set(re.findall(r"^ *(?:class |def |(?=[A-Z_]+\b.* = ))(\w+)", source, re.M))
    names = re.findall(r"`([A-Z][\w.]+|_\w+)`", PROSE)
    assert {part for name in names for part in name.split(".")} - defined == {"SIDELONG_TEST_DATA"}


def test_the_map_has_every_folder():
    (text, _) = listings(PAGE, "text")
    folders = {path.parent.name for folder in FOLDERS for path in ROOT.glob(f"{folder}/*/*.py")}
    deeper = {path.parent.name for folder in FOLDERS for path in ROOT.glob(f"{folder}/*/*/*.py")}
    assert set(re.findall(r"(\w+)/", text)) - (deeper - folders) == {*FOLDERS, *folders}


def test_its_task_is_decoded(tmp_path, monkeypatch):
    ((name, module, attribute),) = re.findall(r'`"([\w-]+)": "([\w.]+):(\w+)"`', PROSE)
    monkeypatch.setitem(BUILT_IN_TASKS, name, f"{module}:{attribute}")
    monkeypatch.setitem(sys.modules, module, ModuleType(module))
    exec(*listings(PAGE, "python"), vars(sys.modules[module]))
    (protocol := tmp_path / "protocol.toml").write_text(f'task = "{name}"', encoding="utf-8")
    clear = ["effect_size=6", "signal_strength=3", "simulation.sampling_hz=250"]
    (session,) = sidelong.simulate(protocol, tmp_path / "sessions", blocks=2, overrides=clear)
    assert sidelong.cross_validate(session).accuracy > 0.85
