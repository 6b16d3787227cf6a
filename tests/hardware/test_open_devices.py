"""Opening and closing a whole rig, and its preview."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from sidelong.hardware.display.desktop import screen_problem
from sidelong.hardware.display.preview import preview_scene
from sidelong.hardware.eeg.triggers import TriggerCable
from sidelong.hardware.eyelink.tracker import EyeLinkTracker
from sidelong.hardware.rig import open_devices
from sidelong.hardware.scene import Grating, Item, Scene
from sidelong.hardware.simulated import VirtualClock
from sidelong.session.config.rig import load_rig
from sidelong.session.errors import DeviceError

NO_EEG = {"eeg": {"kind": "lsl"}}  # spares the head model; nothing here looks for the stream
RIG = load_rig("simulated", NO_EEG)
GRATING = Grating((-4, 0), 5, 1, ((1, 0, 0), (1, 1, 1)))
linux = pytest.mark.skipif(sys.platform != "linux", reason="X11")


def test_closing_goes_on_past_a_failure_and_keeps_the_first_error(monkeypatch, caplog):
    closed = []
    monkeypatch.setattr(EyeLinkTracker, "close", lambda _: 1 / 0)
    with pytest.raises(KeyboardInterrupt), open_devices(RIG, VirtualClock()) as devices:
        monkeypatch.setattr(devices.triggers._port, "close", lambda: closed.append("port"))
        raise KeyboardInterrupt
    assert closed == ["port"]
    assert "tracker did not close" in caplog.text


def test_what_was_opened_is_closed_when_a_later_device_is_missing(monkeypatch):
    closed = []
    faults = {"count_from": "opening", "tracker_disconnects_at_s": 0}
    rig = load_rig("simulated", {**NO_EEG, "simulation": {"faults": faults}})
    monkeypatch.setattr(TriggerCable, "close", lambda cable: closed.append(cable._port is not None))
    with pytest.raises(DeviceError, match="did not connect"), open_devices(rig, VirtualClock()):
        pass
    assert closed[-1]


@linux
def test_a_check_learns_of_every_missing_device(monkeypatch, tmp_path):
    monkeypatch.delenv("DISPLAY", raising=False)
    triggers = {"kind": "serial", "port": str(tmp_path / "absent")}
    rig = load_rig("simulated", {**NO_EEG, "display": {"kind": "psychopy"}, "triggers": triggers})
    failures = {}
    with open_devices(rig, VirtualClock(), failures=failures) as devices:
        assert devices.tracker and not devices.triggers
    assert "DISPLAY is not set" in str(failures.pop("display"))
    assert list(failures) == ["triggers"]


@linux
def test_screen_problem(monkeypatch, xvfb):
    monkeypatch.setenv("DISPLAY", xvfb)
    assert screen_problem() is None
    monkeypatch.setenv("DISPLAY", "no screen's name")
    assert "does not answer" in screen_problem()


def test_the_preview_is_labelled_and_steady_unless_flicker_is_asked_for():
    frames = [Scene((Item(GRATING, level, 20),), (0.2, 0.2, 0.2)) for level in (1, -1)]
    steady, flickering = ([preview_scene(s, RIG, asked) for s in frames] for asked in (False, True))
    assert steady[0] == steady[1] and steady[0].items[0] == Item(GRATING, 1, 20)
    assert flickering[1].items[0].level == -1
    assert all("SIMULATED" in scene.items[-1].shape.text for scene in steady + flickering)


def test_the_previews_escape_arrives_while_the_simulated_focus_is_lost():
    faults = {"count_from": "opening", "focus_lost_at_s": 0}
    rig = load_rig("simulated", {**NO_EEG, "simulation": {"faults": faults}})
    with open_devices(rig, VirtualClock()) as devices:
        devices.keyboard.press("space")
        devices.keyboard.escape()
        assert [press.key for press in devices.keyboard.presses()] == ["escape"]
        assert not devices.keyboard.focused and not devices.keyboard.presses()


PRESENTER = """
import time
from sidelong.hardware.rig import open_devices
from sidelong.hardware.scene import Scene
from sidelong.hardware.simulated import VirtualClock
from sidelong.session.config.rig import load_rig

rig = load_rig("simulated", {"eeg": {"kind": "lsl"}})
with open_devices(rig, VirtualClock(), preview="steady") as devices:
    while not any(press.key == "escape" for press in devices.keyboard.presses()):
        time.sleep(0.05)
    print("escape", flush=True)
    input()
    for _ in range(5000):
        devices.display.draw(Scene((), (0.2, 0.2, 0.2)))
        devices.display.flip()
    print("drawn", flush=True)
    input()
"""


@linux
@pytest.mark.realtime
def test_the_preview_passes_escape_on_delays_nothing_and_ends_with_its_parent(xvfb):
    environment = {**os.environ, "DISPLAY": xvfb}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([sys.executable, "-c", PRESENTER], env=environment, **pipes) as parent:
        try:
            os.set_blocking(parent.stdout.fileno(), False)
            while not parent.stdout.readline():
                assert parent.poll() is None
                focus = ["search", "--name", "simulated display", "windowfocus"]
                subprocess.run(["xdotool", *focus], env=environment)  # fails until it is open
                subprocess.run(["xdotool", "key", "Escape"], env=environment, check=True)
                time.sleep(0.3)
            os.set_blocking(parent.stdout.fileno(), True)
            (window,) = psutil.Process(parent.pid).children()
            window.send_signal(signal.SIGSTOP)
            try:
                print(file=parent.stdin, flush=True)
                assert parent.stdout.readline() == "drawn\n"
            finally:
                window.send_signal(signal.SIGCONT)
        finally:
            parent.kill()
    while window.is_running() and window.status() != psutil.STATUS_ZOMBIE:
        time.sleep(0.1)  # pytest's time limit fails a window that stays
