"""Child processes: only the parent acts on Ctrl-C, and it notices when they hang or end."""

import subprocess
import sys
import time
from itertools import count

import ctrl_c
import pytest
from obedient import obey
from waiting import until

from sidelong.realtime.processes import ChildProcess

pytestmark = pytest.mark.windows

PARENT = """
import sys, time
from pathlib import Path
from sidelong.realtime.processes import ChildProcess

here = Path(__file__).parent

def wait_for(name):
    while not (here / name).exists():
        time.sleep(0.02)

def work(parent):
    (here / "working").touch()
    parent.stop.wait()
    (here / "stopping").touch()
    wait_for("never")

if __name__ != "__main__":  # the child, before any of Sidelong's code runs in it
    (here / "starting").touch()
    wait_for("interrupted")
else:
    child = ChildProcess("child", work)
    try:
        (here / "started").touch()
        wait_for("never")
    except KeyboardInterrupt:
        (here / "interrupted").touch()
    try:
        child.stop(timeout_s=1000)
    except KeyboardInterrupt:
        sys.exit(1 if child.alive else 130)
"""


def test_ctrl_c_spares_a_child_that_is_starting_and_a_second_ends_the_wait_for_it(tmp_path):
    (tmp_path / "parent.py").write_text(PARENT, encoding="utf-8")
    with (tmp_path / "errors").open("wb") as errors:
        command = [sys.executable, tmp_path / "parent.py"]
        parent = ctrl_c.start(command, stdin=subprocess.DEVNULL, stderr=errors)
    try:
        for stages in (("starting", "started"), ("stopping",)):
            for stage in stages:
                until(lambda stage=stage: (tmp_path / stage).exists() or parent.poll() is not None)
            assert (tmp_path / "errors").read_text(encoding="utf-8") == ""
            ctrl_c.press(parent)
        assert parent.wait(30) == 130
    finally:
        if parent.poll() is None:
            parent.kill()


@pytest.fixture
def obedient():
    child = ChildProcess("child", obey)
    yield child
    child.stop()


def test_a_loop_that_hangs_is_silent_unless_it_waits_for_the_disk(obedient):
    ticks = count(time.monotonic(), 0.25)
    obedient.send("disk")
    until(lambda: obedient.receive(str) == "disk")
    for _ in range(5):  # each answer ends the silence
        until(lambda: obedient.silent_s(next(ticks)) == 0)
    obedient.send("end")
    obedient.send("hang")
    until(lambda: obedient.receive(str) == "hang")
    until(lambda: obedient.silent_s(next(ticks)) > 10)
    obedient.send("end")
    until(lambda: obedient.silent_s(next(ticks)) == 0)
    obedient.stop()
    assert not obedient.crashed


def test_time_in_which_the_parent_did_not_run_is_no_silence(obedient):
    assert obedient.silent_s(time.monotonic() + 3600) < 1
