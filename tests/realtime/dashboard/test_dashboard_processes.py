"""The dashboard among real processes."""

import os
import re
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import pytest
from live import UNATTENDED, LiveCommand, counter_steps, settings
from waiting import until

from sidelong.hardware.lsl.streams import Outlet, find_streams
from sidelong.realtime.dashboard.follower import RunFollower
from sidelong.realtime.dashboard.process import dashboard, qt_problem
from sidelong.realtime.transport.control import CommandSender
from sidelong.realtime.transport.subscriptions import RunDescription, run_id_of
from sidelong.session.messages import Event, Marker
from sidelong.session.storage.folder import SessionInfo
from sidelong.session.storage.reader import Session

pytestmark = pytest.mark.realtime

RUN = ("run", "shift", "--rig", "simulated", "--participant", "p1", *UNATTENDED)
SHORT = settings(practice_blocks=0, duration_s=1.5, cue_s=[0.7, 0.8], change_probability=0)


@pytest.fixture
def xdotool(xvfb, monkeypatch):
    if sys.platform != "linux":
        pytest.skip("xdotool needs X11")
    monkeypatch.setenv("DISPLAY", xvfb)
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")

    def run(*arguments):
        command = ["xdotool", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, encoding="utf-8").stdout.strip()

    return run


NOTE_FIELD = """
import sys
from PyQt6.QtWidgets import QApplication
from sidelong.realtime.dashboard.views import operator, theme

theme.apply(application := QApplication(["test", "-platform", "offscreen"]))
window = operator.OperatorWindow(print, print)
window.resize(*map(int, sys.argv[1:]))
window.show()
field = window.note
corner, inset = field.mapTo(window, field.rect().bottomRight()), field.height() // 2
print(corner.x() - inset, corner.y() - inset)
"""


def note_field_point(width, height):
    """A point in the note field of an operator's window of this size, from Qt's own layout."""
    command = [sys.executable, "-c", NOTE_FIELD, width, height]
    return subprocess.check_output(command, encoding="ascii").split()


def run_of(follower):
    follower.poll(time.monotonic())
    return follower.run


def test_a_session_obeys_only_its_own_dashboard_and_goes_on_without_it(tmp_path, xdotool):
    with LiveCommand(tmp_path / "session", *RUN, *SHORT) as run:
        run.until(lambda: run.completed, 200)
        window = run.until(lambda: xdotool("search", "--onlyvisible", "--name", "Sidelong: oper"))
        pid = int(xdotool("getwindowpid", window))
        own = next(each for each in run.family() if each.pid == pid)

        run_id = until(lambda: next(filter(None, map(run_id_of, find_streams())), None))
        with (
            closing(CommandSender(run_id, b"a stranger's guess")) as stranger,
            RunFollower(run_id) as follower,
        ):
            run.until(stranger._outlet._outlet.have_consumers)
            stranger.send(Event.STOP)
            run.until(lambda: run_of(follower).frames.shown and follower.run.gaze.arrived > 0)
            width, height = re.search(r"(\d+)x(\d+)", xdotool("getwindowgeometry", window)).groups()
            note = note_field_point(width, height)
            xdotool("windowfocus", "--sync", window, "mousemove", "--window", window, *note)
            xdotool("click", 1, "type", "<b>sneezed")
            xdotool("key", "Return")
            run.until(lambda: any("<b>sneezed" in line for line in run_of(follower).log))
            run.until(lambda: run_of(follower).eeg.update_quality())
            assert (follower.run.badges, follower.run.eeg.problems) == (["SIMULATED"], {})

        for mishap in (own.suspend, own.kill):
            mishap()
            goal = run.completed + 2
            run.until(lambda goal=goal: run.completed >= goal)
        assert "ALARM: The dashboard crashed" in run.log
        assert not any(marker.event == Event.STOP for marker in Session(run.folder).markers)
        run.interrupt()
        run.ends(130)
    session = Session(run.folder)
    assert set(counter_steps(session, 1)) == {1}
    assert [m.fields for m in session.markers if m.event == Event.NOTE] == [{"text": "<b>sneezed"}]


def test_a_monitor_follows_one_run_and_then_the_next():
    with RunFollower(None) as follower:
        for name in ("first", "second"):
            info = SessionInfo(participant=name, task="own", paradigm="gain", simulated=False)
            with ExitStack() as stack:
                outlet = Outlet(RunDescription(info, None).marker_stream(name))
                stack.callback(outlet.close_now)

                def logged(name=name, outlet=outlet):
                    outlet.send(Marker(1.0, Event.NOTE, {"text": name}))
                    return any(name in line for line in run_of(follower).log)

                until(logged)
                assert follower.run.info.participant == name
            until(lambda: run_of(follower).over)


def test_monitor_fills_the_screen_and_escape_closes_it(xdotool):
    command = [sys.executable, "-m", "sidelong", "monitor", "--audience"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as monitor:
        try:
            window = until(lambda: xdotool("search", "--onlyvisible", "--name", "Sidelong: audi"))
            assert "1920x1080" in xdotool("getwindowgeometry", window)
            xdotool("windowfocus", "--sync", window, "key", "Escape")
            assert monitor.wait(60) == 0
        finally:
            monitor.kill()


@pytest.mark.windows
def test_without_qt_a_session_goes_on_and_monitor_refuses(sidelong, monkeypatch, capfd, tmp_path):
    assert qt_problem() is None
    monkeypatch.setenv("QT_QPA_PLATFORM", "missing")
    assert "install" in sidelong("monitor", status=2).stderr.lower()
    with dashboard("token", None) as shown:
        printed = []
        until(lambda: printed.append(capfd.readouterr().out) or "goes on" in "".join(printed))
        until(lambda: not shown.alive)
        assert shown.new_crash() is None, "it ended by itself, as when the operator closes it"
    assert "Qt cannot start" in "".join(printed)
    (tmp_path / "PyQt6.py").touch()
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert "pip install pyqt6" in qt_problem()


def test_monitor_takes_its_scope_from_the_rig_file(sidelong, tmp_path):
    kinds = (
        f'[{name}]\nkind = "simulated"\n' for name in ("display", "eeg", "tracker", "triggers")
    )
    rig = tmp_path / "rig.toml"
    rig.write_text("".join(kinds) + '[network]\nknown_peers = ["127.0.0.1"]\n', encoding="utf-8")
    assert 'scope = "lab"' in sidelong("monitor", "--rig", rig, status=2).stderr
