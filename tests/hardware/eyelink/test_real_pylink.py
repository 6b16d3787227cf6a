"""The vendor's own library, in dummy mode, behind the real adapter and the real window.

A misused pylink kills its process, so each case is a process of its own: this file, as a script.
"""

import faulthandler
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from sidelong.hardware.devices import KeyPress, WallClock
from sidelong.hardware.eyelink.library import import_pylink
from sidelong.hardware.eyelink.tracker import EyeLinkTracker
from sidelong.hardware.rig import open_window
from sidelong.session.config.rig import load_rig
from sidelong.session.errors import DeviceError


class Library:
    """pylink, with a connection that dials nothing and claims to be live."""

    def __init__(self):
        self._pylink = pylink = import_pylink()

        class Dummy(pylink.EyeLink):
            def isConnected(self):
                return 1

            def receiveDataFile(self, source, destination, options):
                pylink.pumpDelay(60)  # polls the keys, as a transfer from a Host does
                assert self.getkey() == 0, "a key is left over, and might cancel the transfer"
                return Path(destination).write_bytes(b"EDF")

        self.EyeLink = lambda address: Dummy(None)

    def __getattr__(self, name):
        return getattr(self._pylink, name)


@contextmanager
def session(folder, on_poll):
    """A tracker whose operator calls `on_poll` for keys. Afterwards: a trial, and the end."""
    rig = load_rig("simulated", {"display": {"fullscreen": False, "size_px": (480, 320)}})
    clock, pylink = WallClock(), Library()
    window = open_window(rig, clock)
    tracker = EyeLinkTracker(pylink, rig, clock, folder, "p1", window.calibration)
    polls = []

    def presses():
        polls.append(None)
        # The first are the window's own, and those with which the library empties its queue.
        keys = on_poll() if len(polls) % 5 == 0 else None
        return [KeyPress(key, clock.now()) for key in keys or ()]

    window.keyboard.presses = presses
    yield tracker
    window.keyboard.presses = list
    pylink.pumpDelay(60)
    tracker.start_trial(1)
    tracker.stop_trial(True)
    tracker.close()
    window.close()
    pylink.pumpDelay(60)


def calibrations_and_a_reconnection(folder):
    with session(folder, lambda: ["escape"]) as tracker:
        tracker.calibrate()
        tracker.reconnect()
        tracker.calibrate()
        with pytest.raises(DeviceError, match="Invalid tracker mode"):  # the dummy has no modes
            tracker.drift_check((0, 0))


def a_stop_from_another_thread(folder):
    waiting, stop = threading.Event(), threading.Event()
    threading.Thread(target=lambda: waiting.wait() and stop.set()).start()
    with session(folder, waiting.set) as tracker:
        tracker.calibrate(stop.is_set)
        assert stop.is_set()


def ctrl_c(folder):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with session(folder, lambda: signal.raise_signal(signal.SIGINT)) as tracker:
        with pytest.raises(KeyboardInterrupt):
            tracker.calibrate()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def an_error_while_keys_are_read(folder):
    with session(folder, lambda: 1 / 0) as tracker, pytest.raises(ZeroDivisionError):
        tracker.calibrate()


CASES = (
    calibrations_and_a_reconnection,
    a_stop_from_another_thread,
    ctrl_c,
    an_error_while_keys_are_read,
)


@pytest.mark.windows
@pytest.mark.parametrize("case", [case.__name__ for case in CASES])
def test_the_process_survives_and_fetches_its_file(case, xvfb, tmp_path):
    result = subprocess.run(
        [sys.executable, "-X", "utf8", __file__, case, str(tmp_path)],
        env=os.environ | ({"DISPLAY": xvfb} if xvfb else {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=200,
    )
    said = result.stdout + result.stderr
    assert result.returncode == 0, said
    assert "not implemented" not in said  # pylink's words for a call that the display lacks
    assert [path.name for path in tmp_path.iterdir()] == ["eyelink-01.edf"]


if __name__ == "__main__":
    faulthandler.enable()
    globals()[sys.argv[1]](Path(sys.argv[2]))
