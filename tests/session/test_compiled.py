"""A kernel works whatever has happened to its files, and compiles only when it is defined."""

import subprocess
import sys
from importlib.util import module_from_spec, spec_from_file_location

import numba
import pytest

from sidelong.session import compiled

pytestmark = pytest.mark.windows
SOURCE = """
from sidelong.session.compiled import kernel

@kernel("i8(i8)")
def double(x):
    return 2 * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch, capsys):
    """Import a kernel as a new process would. Return it, and whether the user was told to wait."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (path := tmp_path / "doubling.py").write_text(SOURCE, "utf-8")

    def load():
        compiled._explain_the_wait.cache_clear()
        module = module_from_spec(spec := spec_from_file_location("doubling", path))
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        assert module.double(21) == 42
        return module.double, "compiling" in capsys.readouterr().err

    return load


def test_damaged_files_are_compiled_again_once(start, tmp_path):
    assert [start()[1], start()[1]] == [True, False]
    for pattern in ("*.nbi", "*.nbc"):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(path.read_bytes()[:40])
        assert [start()[1], start()[1]] == [True, False]


def test_no_folder_for_the_files_is_needed_and_other_types_are_refused(
    start, tmp_path, monkeypatch
):
    (blocked := tmp_path / "__pycache__").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(blocked))
    double, told = start()
    assert told
    with pytest.raises(TypeError, match="No matching definition"):
        double(1j)


def test_only_the_decoders_process_loads_numba():
    modules = "sidelong.experiment.live, sidelong.realtime.listening.listener"
    code = f"import sys, {modules}; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
