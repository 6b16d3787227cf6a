"""Fixtures that all tests share, and the guard that keeps LSL on this machine."""

import atexit
import functools
import hashlib
import os
import random
import secrets
import shutil
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings
from machine_only import MACHINE_ONLY

ROOT = Path(__file__).parent.parent

# Set before any test can import pylsl. The session id keeps parallel test runs apart. Each worker
# has its own ports, because LSL's range of 32 suffices for only one live session.
_config = Path(tempfile.mkdtemp(prefix="sidelong-tests-")) / "lsl_api.cfg"
_first_port = 16700 + 32 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_settings = MACHINE_ONLY.replace("[ports]\n", f"[ports]\nBasePort = {_first_port}\n")
_config.write_text(f"{_settings}SessionID = {uuid.uuid4().hex}\n", encoding="utf-8")
atexit.register(shutil.rmtree, _config.parent, ignore_errors=True)
os.environ["LSLAPICFG"] = str(_config)
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ["PYTHONIOENCODING"] = "utf-8"  # of subprocesses' output; files keep the system's default
os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes each file, and the longest come first so that all workers end together.

    The live tests mostly wait. Two workers share them evenly, while the others compute.
    """
    items.sort(
        key=lambda item: (
            not item.get_closest_marker("realtime"),
            item.path.stem not in ("test_benchmarks", "test_tutorial"),
        )
    )
    for item in items:
        group = item.path.stem
        if item.get_closest_marker("realtime"):
            whole = group.startswith(("test_live", "test_listen"))
            group = "whole-sessions" if whole else "other-realtime"
        item.add_marker(pytest.mark.xdist_group(group))


def pytest_runtest_setup(item):
    """A session without a seed draws one. In this process it draws the same on every run."""
    secrets.randbits = random.Random(item.nodeid.partition("@")[0]).getrandbits
    if "PYTEST_XDIST_WORKER" in os.environ and not item.get_closest_marker("realtime"):
        _yield_to_live_tests()


@functools.cache
def _yield_to_live_tests():
    """Lower this worker's priority, once. Its live tests, which come first, are over."""
    if sys.platform != "win32":
        os.nice(10)


def _missing(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    folder = Path(os.environ.get("SIDELONG_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        _missing(f"no recordings in {folder}: set SIDELONG_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def xvfb():
    """The name of a virtual 1920×1080 screen, for a subprocess's DISPLAY.

    Windows and macOS have no use for the name: there the windows open on the desktop.
    """
    if sys.platform != "linux":
        yield "desktop"
        return
    if not shutil.which("Xvfb"):
        _missing("Xvfb is not installed")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1920x1080x24", "-nolisten", "tcp"]
    command.append("-noreset")  # or it restarts when its last client leaves, and refuses the next
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        yield f":{int(server.stdout.readline())}"
        server.terminate()


@pytest.fixture(scope="session")
def sidelong():
    """Run the command line as a user would, and check its exit status."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "sidelong", *map(str, arguments)]
        options.setdefault("stdin", None if "input" in options else subprocess.DEVNULL)
        result = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
        assert result.returncode == status, result.stdout + result.stderr
        assert "Traceback" not in result.stderr, result.stderr
        return result

    return run


@pytest.fixture(scope="session")
def simulated(sidelong, tmp_path_factory):
    """The first session that `sidelong simulate` makes of these arguments. Shared: only read it."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def session(*arguments):
        key = hashlib.sha256(repr([*map(str, arguments)]).encode()).hexdigest()[:12]
        folder, done = shared / f"simulated-{key}", shared / f"simulated-{key}.done"
        with FileLock(shared / f"simulated-{key}.lock"):
            if not done.exists():
                shutil.rmtree(folder, ignore_errors=True)
                sidelong("simulate", *arguments, "--out", folder)
                done.touch()
        return folder / "sub-01"

    return session
