"""What `import sidelong` offers: its names, their docstrings, and the examples in those."""

import ast
import doctest
import inspect
import pkgutil
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from led_script import LedStudy

import sidelong as library
from sidelong.old_paths import MOVED

LIVE = ("run", "listen")


class IgnoringProgress(doctest.OutputChecker):
    """A live session prints its progress, which depends on timing. Its example leaves that out."""

    def check_output(self, want, got, optionflags):
        return not want or super().check_output(want, got, optionflags)


def run_examples(name):
    checker = IgnoringProgress() if name in LIVE else None
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    runner = doctest.DocTestRunner(checker, optionflags=flags)
    for test in doctest.DocTestFinder().find(getattr(library, name), name, globs={}):
        runner.run(test)
    assert runner.tries and not runner.failures


@pytest.mark.parametrize("name", [name for name in library.__all__ if name not in LIVE])
def test_the_example_runs(name, simulated, tmp_path, monkeypatch):
    shutil.copytree(simulated("flicker", "--blocks", 2), tmp_path / "sessions" / "sub-01")
    monkeypatch.chdir(tmp_path)
    run_examples(name)


@pytest.mark.realtime
def test_the_example_of_run_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples("run")


@pytest.mark.realtime
def test_the_example_of_listen_runs(sidelong, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = LedStudy(sidelong, data, tmp_path, "sub-03")
    markers = [(2, "go"), (4, "stop"), (4, "was/slow"), (5, "go"), (7, "stop"), (7, "was/fast")]
    with study.script(study.microvolts[: 9 * 256], markers, speed=10, whole=False):
        run_examples("listen")


@pytest.mark.parametrize("name", library.__all__)
def test_the_docstring_describes_every_parameter(name):
    public = getattr(library, name)
    parameters = [] if name == "SidelongError" else inspect.signature(public).parameters
    section = re.search(
        r"^Parameters\n-+\n(.*?)(?=^\w+\n-+$|\Z)", inspect.getdoc(public), re.M | re.S
    )
    lines = re.findall(r"^(\w[\w, ]*?) :", section[1], re.M) if section else []
    assert sorted(re.findall(r"\w+", " ".join(lines))) == sorted(parameters)


def test_importing_loads_nothing_until_a_name_is_used():
    code = (
        "import sys; before = set(sys.modules); import sidelong\n"
        "print(*(name for name in set(sys.modules) - before\n"
        "        if name.partition('.')[0] not in sys.stdlib_module_names))\n"
        "sidelong.analyze, sidelong.AttentionDecoder, sidelong.Session; print(*sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", code], encoding="utf-8")
    at_first, later = (set(line.split()) for line in output.splitlines())
    assert at_first == {"sidelong", "sidelong.old_paths"}
    assert "mne" in later and not later & {"psychopy", "pylsl", "PyQt6"}
    assert not hasattr(library, "analyse")


def test_type_checkers_see_the_same_names():
    tree = ast.parse(Path(library.__file__).read_text(encoding="utf-8"))
    block = next(node for node in tree.body if isinstance(node, ast.If))
    seen = {
        alias.name: pkgutil.resolve_name(f"{node.module}:{alias.name}")
        for node in block.body
        for alias in node.names
    }
    assert seen == {name: getattr(library, name) for name in library.__all__}


def test_the_version_is_that_of_the_installation(sidelong):
    assert sidelong("--version").stdout.split() == ["sidelong", metadata.version("sidelong")]


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_a_moved_module_is_the_same_module_under_its_old_name(old, new):
    assert pkgutil.resolve_name(f"{old}:") is pkgutil.resolve_name(f"{new}:")


def test_a_design_is_simulated_as_its_file_is(tmp_path, sidelong):
    stimuli = {"face": {"at_deg": [-5, 0], "hz": 12}, "house": {"at_deg": [5, 0], "hz": 15}}
    tables = (
        f"[stimuli.{name}]\nat_deg = {s['at_deg']}\nhz = {s['hz']}\n" for name, s in stimuli.items()
    )
    (file := tmp_path / "mine.toml").write_text('task = "flicker"\n' + "".join(tables), "utf-8")
    options = ("--seed", 4, "--null", "--set", "max_trials=2")
    assert (
        "2 simulated trials" in sidelong("simulate", file, "--out", tmp_path / "a", *options).stdout
    )
    (session,) = library.simulate(
        library.Design(stimuli=stimuli), tmp_path / "b", seed=4, null=True, overrides="max_trials=2"
    )
    np.testing.assert_array_equal(session.eeg(), library.Session(tmp_path / "a" / "sub-01").eeg())
    with pytest.raises(library.SidelongError, match="already exists"):
        library.simulate(file, tmp_path / "b")
    with pytest.raises(library.SidelongError, match="1 or more"):
        library.simulate(file, tmp_path / "c", participants=0)


@pytest.mark.windows
@pytest.mark.realtime
def test_a_script_that_would_start_itself_again_is_told_how_to_guard_it(tmp_path):
    call = "sidelong.run('flicker', 'out', rig='simulated', participant='01', headless=True)"
    (tmp_path / "mine.py").write_text(f"import sidelong\n{call}\n", encoding="utf-8")
    result = subprocess.run([sys.executable, "mine.py"], cwd=tmp_path, capture_output=True)
    assert result.returncode and b"call sidelong.run under `if __name__ ==" in result.stderr
    assert not (tmp_path / "out").exists()


def test_a_live_session_outside_the_main_thread_is_refused(tmp_path):
    with ThreadPoolExecutor() as pool, pytest.raises(library.SidelongError, match="main thread"):
        pool.submit(library.listen, "design.toml", tmp_path, participant="01").result()
