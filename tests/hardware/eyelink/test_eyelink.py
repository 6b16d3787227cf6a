"""The EyeLink adapter, against a scripted Host and against the vendor's own library."""

import re
from collections import deque
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidelong.hardware.eyelink.host_files import host_file_name
from sidelong.hardware.eyelink.library import import_pylink
from sidelong.hardware.eyelink.tracker import EyeLinkTracker, safe_message
from sidelong.hardware.simulated import VirtualClock
from sidelong.session.config.rig import load_rig
from sidelong.session.errors import DeviceError
from sidelong.session.storage.folder import PENDING_FILE

RIG = load_rig("simulated")
WIDTH, HEIGHT = RIG.display.size_px
X0, Y0 = WIDTH // 2, HEIGHT // 2
SCALE = RIG.display.distance_cm * np.pi / 180 * WIDTH / RIG.display.width_cm
TRACKER_AHEAD_S = 5000.0


def eye(x, y, pupil=900.0):
    return SimpleNamespace(getGaze=lambda: (x, y), getPupilSize=lambda: pupil)


class Host:
    """The module and the connection in one. It overwrites files silently, as a Host may."""

    EyeLinkCustomDisplay = object

    def __init__(self):
        self.clock, self.calls, self.files, self.queue = VirtualClock(), [], {}, deque()
        self.up, self.drift_results = True, deque()

    def tracker(self, folder=None, participant=""):
        return EyeLinkTracker(self, RIG, self.clock, folder, participant)

    def sees(self, left=None, right=None):
        time_ms = self.trackerTimeUsec() / 1000
        getters = {"getTime": time_ms, "getLeftEye": left, "getRightEye": right}
        self.queue.append(SimpleNamespace(**{k: lambda v=v: v for k, v in getters.items()}))

    def sent(self, name):
        return [arguments[0] for called, arguments in self.calls if called == name]

    def EyeLink(self, address):
        if not self.up:
            raise RuntimeError("Could not connect")
        return self

    def trackerTimeUsec(self):
        return 1e6 * (self.clock.now() + TRACKER_AHEAD_S)

    def isConnected(self):
        return int(self.up)

    def getNextData(self):
        self.item = self.queue.popleft() if self.queue else 0
        return self.item if isinstance(self.item, int) else 200

    def getFloatData(self):
        return self.item

    def __getattr__(self, name):
        def call(*arguments):
            if not self.up:
                raise RuntimeError("link lost")
            self.calls.append((name, arguments))
            if name == "openDataFile":
                self.files[arguments[0]] = self.file = []
            if name == "sendMessage" and self.files:
                self.file.append(arguments[0])
            if name == "receiveDataFile":
                with open(arguments[1], "x", encoding="ascii") as file:  # noqa: PTH123
                    return file.write("\n".join(self.files[arguments[0]]))
            if name == "doDriftCorrect" and self.drift_results:
                return self.drift_results.popleft()
            return "EYELINK CL 5.15" if name == "getTrackerVersionString" else 0

        return call


@pytest.mark.parametrize(
    ("pixels", "degrees"),
    [
        ((X0, Y0), (0, 0)),
        ((0, 0), (-X0 / SCALE, Y0 / SCALE)),
        ((WIDTH, HEIGHT), (X0 / SCALE, -Y0 / SCALE)),
        ((X0 + 101, Y0 - 404), (101 / SCALE, 404 / SCALE)),
    ],
)
def test_coordinates_convert_both_ways(pixels, degrees):
    host = Host()
    tracker = host.tracker()
    tracker.drift_check(degrees)
    tracker.start_trial(1)
    host.sees(right=eye(*pixels))
    assert tracker.samples()[0] == pytest.approx((host.clock.now(), *degrees, 900), abs=1e-6)
    assert ("doDriftCorrect", (*pixels, 1, 1)) in host.calls
    assert f"screen_pixel_coords = 0 0 {WIDTH - 1} {HEIGHT - 1}" in host.sent("sendCommand")


def test_the_tracker_says_which_eye_it_follows():
    host, seen = Host(), eye(X0, Y0)
    tracker = host.tracker()
    tracker.start_trial(1)
    for left, right, name in (seen, None, "left"), (None, seen, "right"), (seen, seen, "cyclopean"):
        host.sees(left, right)
        assert len(tracker.samples()) == 1 and tracker.eye == name


def test_missing_gaze_never_enters_an_average():
    host = Host()
    tracker = host.tracker()
    tracker.start_trial(1)
    blink, good = eye(-32768, -32768), eye(X0 + SCALE, Y0)
    host.sees(blink)
    host.sees(eye(X0, Y0, pupil=0))
    host.queue.extend([3, 0x3F])  # a blink event, which is no sample, and lost data
    host.sees(blink, good)
    host.sees(eye(X0, Y0), good)
    assert tracker.samples()[:, 1] == pytest.approx([np.nan] * 3 + [1, 0.5], nan_ok=True)
    assert tracker.samples().shape == (0, 4)


def test_a_trial_does_not_begin_with_the_last_ones_gaze():
    host = Host()
    tracker = host.tracker()
    tracker.start_trial(1)
    host.sees(eye(0, 0))
    tracker.stop_trial(False)
    tracker.start_trial(2)
    assert not len(tracker.samples())
    assert host.sent("sendMessage")[1:] == ["TRIALID 1", "TRIAL_RESULT -1", "TRIALID 2"]


def test_silence_and_a_broken_link_are_errors():
    host = Host()
    tracker = host.tracker()
    tracker.start_trial(1)
    host.clock.sleep(0.6)
    with pytest.raises(DeviceError, match="nothing has come"):
        tracker.samples()
    host.up = False
    for call in (tracker.samples, tracker.reconnect, tracker.calibrate):
        with pytest.raises(DeviceError, match="network cable"):
            call()


def test_escape_repeats_the_drift_check():
    host = Host()
    host.drift_results.extend([27, 27, 0])
    host.tracker().drift_check((0, 0))
    assert len(host.sent("doDriftCorrect")) == 3


@given(st.text() | st.sampled_from(["-500 cue", "!V TRIAL_VAR a b", "a\nclose_data_file", "%n"]))
def test_any_text_is_one_harmless_line(text):
    assert re.fullmatch(r"[A-Za-z_][ -$&-~]{0,129}", safe_message(text))
    assert re.fullmatch(r"[A-Z0-9]{8}\.EDF", host_file_name(text))


def test_a_participant_id_cannot_end_a_command(tmp_path):
    host = Host()
    host.tracker(tmp_path, "Zoë' \nexit")
    assert "add_file_preamble_text 'RECORDED BY Sidelong for Zo____exit'" in host.sent(
        "sendCommand"
    )


def test_files_survive_a_reconnection_a_crash_and_resumes(tmp_path):
    host = Host()
    crashed = host.tracker(tmp_path, "p01")
    crashed.start_trial(1)
    crashed.reconnect()
    crashed.start_trial(2)
    for attempt in (3, 4):
        resumed = host.tracker(tmp_path, "p01")
        resumed.start_trial(attempt)
        resumed.close()
    last_lines = {path.name: path.read_text("ascii")[-9:] for path in tmp_path.iterdir()}
    assert last_lines == {f"eyelink-0{n}.edf": f"TRIALID {n}" for n in (1, 2, 3, 4)}


def test_a_file_left_on_the_host_is_named(tmp_path):
    host = Host()
    tracker = host.tracker(tmp_path)
    tracker.start_trial(1)
    host.up = False
    (name,) = host.files
    with pytest.raises(DeviceError, match=f"{name} could not be fetched"):
        tracker.close()
    assert (tmp_path / PENDING_FILE).read_text("ascii") == f"{name}\n"


def test_a_broken_transfer_never_gets_the_final_name_and_paths_are_ascii(tmp_path):
    def break_off(source, destination, options):
        assert destination.isascii()
        Path(destination).write_bytes(b"half")
        raise RuntimeError("link lost")

    (folder := tmp_path / "Zoë").mkdir()
    host = Host()
    tracker = host.tracker(folder)
    tracker.start_trial(1)
    host.receiveDataFile = break_off
    with pytest.raises(DeviceError, match="could not be fetched"):
        tracker.close()
    assert not list(folder.glob("eyelink-*.edf"))
    del host.receiveDataFile
    resumed = host.tracker(folder)
    resumed.start_trial(2)
    resumed.close()
    assert sorted(path.name for path in folder.iterdir()) == ["eyelink-01.edf", "eyelink-02.edf"]


def test_a_run_refused_after_its_check_leaves_nothing(tmp_path):
    tracker = Host().tracker(tmp_path)
    tracker.start_trial(0)
    tracker.close()
    assert not list(tmp_path.iterdir())


def test_the_wrong_pylink_is_named():
    with pytest.raises(DeviceError, match="sr-research-pylink"):
        EyeLinkTracker(SimpleNamespace(EyeLink=None), RIG, VirtualClock())


def test_the_vendors_library_has_every_call_and_its_dummy_is_refused(tmp_path):
    host = Host()
    tracker = host.tracker(tmp_path)
    tracker.calibrate()
    tracker.drift_check((0, 0))
    tracker.start_trial(1)
    tracker.samples()
    tracker.stop_trial(True)
    tracker.close()
    called = {name for name, _ in host.calls} | {"trackerTimeUsec", "getNextData", "getFloatData"}
    pylink = import_pylink()
    in_module = {"openGraphicsEx", "closeGraphics", "flushGetkeyQueue"}
    assert in_module <= set(dir(pylink))
    assert called - in_module <= set(dir(pylink.EyeLink))
    assert {"getTime", "getLeftEye", "getRightEye"} <= set(dir(pylink.Sample))

    dummy = SimpleNamespace(EyeLinkCustomDisplay=object, EyeLink=lambda _: pylink.EyeLink(None))
    with pytest.raises(DeviceError, match="not live"):
        EyeLinkTracker(dummy, RIG, VirtualClock())
