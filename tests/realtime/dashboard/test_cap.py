"""The window for fitting the cap: what it says, and where its pixels say it."""

import subprocess
import sys
import time
from contextlib import closing
from itertools import combinations

import numpy as np
import pylsl
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication
from waiting import until

from sidelong.hardware.simulated.clock import VirtualClock
from sidelong.realtime.dashboard.cap.places import map_places, standard_sites
from sidelong.realtime.dashboard.cap.sources import CapSource, LslCapSource, SimulatedCapSource
from sidelong.realtime.dashboard.cap.watch import CapWatch
from sidelong.realtime.dashboard.cap.window import CapWindow
from sidelong.realtime.dashboard.views import theme
from sidelong.session.config.rig import EegSettings, load_rig
from sidelong.session.storage.streams import Channel, StreamSpec

NAMES = ("Fp1", "Fp2", "F7", "F8", "Cz", "P7", "P8", "O1", "O2")
RATE_HZ = 250


class Script(CapSource):
    """A lab's script on a virtual clock: 5 µV of noise, with offsets and 300 µV of shared mains."""

    def __init__(self, labels=NAMES, unit="", scale=1.0, mains_hz=50, **settings):
        super().__init__(EegSettings(kind="lsl", **settings))
        self.spec = StreamSpec("Amp", "EEG", tuple(Channel(n, "", unit) for n in labels), RATE_HZ)
        self.noise_uv, self.mains_uv = np.full(len(labels), 5.0), np.full(len(labels), 300.0)
        self.watch, self.now = CapWatch(self), 0.0
        self._scale, self._mains_hz, self._rng = scale, mains_hz, np.random.default_rng(0)

    def run(self, seconds, sending=True):
        """Send a burst every 0.2 s, or nothing. Return the banner's level and text."""
        for _ in range(round(seconds * 5)):
            self._times = self.now + np.arange(sending * RATE_HZ // 5) / RATE_HZ
            self.now += 0.2
            self.watch.poll(self.now)
        level, lines = self.watch.notice()
        return level, " ".join(lines)

    def pull(self):
        hum = np.outer(np.sin(2 * np.pi * self._mains_hz * self._times), self.mains_uv)
        samples = self._rng.normal(0, self.noise_uv, hum.shape) + hum
        return self.spec, self._times, (samples + 900 * np.arange(hum.shape[1])) * self._scale

    def close(self):
        pass


@pytest.fixture(scope="module")
def open_window():
    theme.apply(application := QApplication.instance() or QApplication(["test"]))
    windows = []

    def show(watch):
        windows.append(window := CapWindow(watch))
        window.resize(1356, 728)
        window.show()
        window.refresh()
        application.processEvents()
        return window

    yield show
    for window in windows:
        window.close()


def texts(lines):
    return [lines.item(row).text() for row in range(lines.count())]


def yellow_point(head):
    """The middle of a head map's yellow and orange pixels, above its scale."""
    image = head.grab().toImage()
    found = [
        (x, y)
        for x in range(0, image.width(), 4)
        for y in range(0, image.height() - 35, 4)
        if (colour := image.pixelColor(x, y)).red() > 220 and colour.blue() < 90
    ]
    return np.mean(found, axis=0) / (image.width(), image.height())


def test_planted_faults_are_drawn_at_their_sites_and_a_click_singles_one_out(open_window):
    script = Script(mains_hz=60)
    script.noise_uv[NAMES.index("F7")] = 80
    script.mains_uv[NAMES.index("P8")] += 50
    assert script.run(4) == ("warning", "Fix 2 of 9 electrodes: F7, P8.")
    window = open_window(script.watch)
    noisy, humming = texts(window.fixes)
    assert noisy.startswith("F7: noisy") and 65 < float(noisy.split()[2]) < 90
    assert humming.startswith("P8: mains") and 47 < float(humming.split()[2]) < 53
    x, y = yellow_point(window.noise)
    assert x < 0.3 and y < 0.35, "left and front"
    x, y = yellow_point(window.mains)
    assert x > 0.7 and y > 0.6, "right and back"

    point = window.mains.rect().topLeft()
    point.setX(round(x * window.mains.width()))
    point.setY(round(y * window.mains.height()))
    QTest.mouseClick(window.mains, Qt.MouseButton.LeftButton, pos=point)
    hz, levels = window.spectrum.selected.getData()
    assert (hz[levels.argmax()], 10 ** levels.max()) == (60, pytest.approx(50, rel=0.06))
    assert 10 ** window.spectrum.median.getData()[1].max() < 3
    assert window.trace.trace.getData()[1].std() == pytest.approx(50 / 2**0.5, rel=0.06)
    lane = window.traces.lanes()["F7"].center().toPoint()
    QTest.mouseClick(window.traces, Qt.MouseButton.LeftButton, pos=lane)
    assert window.trace.trace.getData()[1].std() == pytest.approx(80, rel=0.1)
    QTest.keyClick(window, Qt.Key.Key_Down)
    assert window.trace.caption.text().startswith("F8 · good")

    script.noise_uv[:], script.mains_uv[:] = 5, 300
    assert script.run(3.2) == ("calm", "No electrode needs fixing.")


def test_a_stall_takes_the_picture_away_until_samples_come_again(open_window):
    script = Script()
    assert script.run(1) == ("warning", "Measuring 'Amp'…")
    assert script.run(2)[0] == script.run(0.6, sending=False)[0] == "calm"
    window = open_window(script.watch)
    assert "paused for over 0.7 s" in script.run(0.2, sending=False)[1]
    assert window.noise.isVisible()
    assert script.run(1.4, sending=False)[0] == "alarm"
    window.refresh()
    assert "No EEG is arriving" in window.banner.text()
    assert not (window.noise.isVisible() or window.traces.isVisible())
    assert script.run(1)[0] == "warning", "nothing from before the stall counts"
    assert script.run(2)[0] == "calm"
    window.refresh()
    assert window.noise.isVisible()


@pytest.mark.parametrize(
    ("script", "said", "measured"),
    [
        ({"scale": 1e-6, "unit": "volts"}, "No electrode needs", True),
        ({"scale": 1e-6}, 'shown as volts. A session needs eeg.unit = "V"', True),
        ({"scale": 1e-6, "unit": "microvolts"}, "set eeg.unit", False),
        ({"scale": 1e-3}, "set eeg.unit", False),
        ({"unit": "counts"}, "is in 'counts'", False),
    ],
)
def test_a_unit_is_never_guessed_in_silence(script, said, measured):
    script = Script(**script)
    assert said in script.run(3)[1]
    judged = script.watch.cap and script.watch.cap.quality
    assert bool(judged) == measured
    assert not judged or judged.noise_uv["Cz"] == pytest.approx(5, rel=0.3)


def test_the_rig_names_numbered_channels_and_corrects_the_stream(open_window):
    script = Script("123456789", "uV", 1e-3, mains_hz=60)
    script.noise_uv[7] = script.mains_uv[7] = 0
    script.run(3)
    assert "eeg.labels" in open_window(script.watch).stream.text()
    script.settings = EegSettings(labels=NAMES, unit="mV", bad_channels=["O1"], mains_hz=50)
    script.watch = CapWatch(script)
    assert script.run(3) == ("warning", "The mains is at 60 Hz here. Set eeg.mains_hz = 60.")
    assert script.watch.cap.quality.faults == {"O1": "flat"}


@pytest.mark.parametrize("count", [1, 4, 128])
def test_every_electrode_has_its_own_legible_lane_and_mark(open_window, count):
    sites = [name for name in standard_sites() if name not in ("nas", "lpa", "rpa")]
    script = Script([*np.random.default_rng(0).choice(sites, count, replace=False), "HEOG"])
    script.run(2.2)
    window = open_window(script.watch)
    lanes, marks = window.traces.lanes(), window.noise.marks()
    assert len(lanes) == len(marks) == count + 1
    assert all(lane.height() >= 10 and lane.width() >= 120 for lane in lanes.values())
    assert all(window.noise.rect().toRectF().contains(mark) for mark in marks.values())
    assert (size := marks["HEOG"].width()) >= 22
    centres = [complex(mark.center().x(), mark.center().y()) for mark in marks.values()]
    assert min(abs(one - other) for one, other in combinations(centres, 2)) > 0.93 * size


def test_sockets_are_not_taken_for_sites():
    assert not map_places(tuple(f"{bank}{n}" for bank in "ABCD" for n in range(1, 33))).on_head


def test_the_simulated_actichamp_is_labelled_and_only_its_electrodes_are_judged(open_window):
    faults = {"channel_dies_at_s": 0, "fault_lasts_s": 99}
    simulation = {"electrodes": [*NAMES, "Oz"], "hold_ms": 400, "mains_uv": 100, "faults": faults}
    clock = VirtualClock()
    watch = CapWatch(SimulatedCapSource(load_rig("simulated", {"simulation": simulation}), clock))
    for _ in range(30):
        clock.sleep(0.1)
        watch.poll(clock.now())
    assert watch.notice() == ("warning", ("Fix 1 of 12 electrodes: Oz.",))
    assert open_window(watch).badge.isVisible()


@pytest.mark.realtime
def test_it_waits_for_a_plain_stream_lets_one_be_chosen_and_follows_a_restart(open_window):
    def outlet(name, kind="EEG", channels=4):
        return pylsl.StreamOutlet(pylsl.StreamInfo(name, kind, channels, RATE_HZ, source_id=name))

    def says(text, *outlets):
        def said():
            for each in outlets:
                each.push_chunk(rng.normal(0, 5, (25, each.channel_count)).astype("f4"))
            watch.poll(time.monotonic())
            return text in " ".join(watch.notice().lines)

        until(said)
        window.refresh()

    rng = np.random.default_rng(0)
    with closing(LslCapSource(EegSettings(kind="lsl", stream="Booth 2"))) as source:
        window = open_window(watch := CapWatch(source))
        other = outlet("Booth 1", "ExG")
        says("Waiting for a stream called 'Booth 2'. Did you mean 'Booth 1'?")
        assert texts(window.streams)[0].startswith("Booth 1 · type ExG · 4 channels at 250 Hz")
        assert not other.have_consumers()
        row = window.streams.visualItemRect(window.streams.item(0)).center()
        QTest.mouseClick(window.streams.viewport(), Qt.MouseButton.LeftButton, pos=row)
        says("No electrode needs fixing", other)
        del other
        says("The EEG stream has ended")
        says("No electrode needs fixing", outlet("Booth 1", "ExG", 6))
        assert watch.cap.labels == list("123456")


def test_the_command_refuses_a_rig_without_eeg(sidelong):
    arguments = ("--eeg=*", "--rig", "simulated", "--set", "eeg.kind=none")
    assert "The rig has no EEG" in sidelong("monitor", *arguments, status=2).stderr


@pytest.mark.realtime
@pytest.mark.skipif(sys.platform != "linux", reason="xdotool needs X11")
def test_the_command_opens_the_window_and_writes_nothing(xvfb, monkeypatch, tmp_path):
    monkeypatch.setenv("DISPLAY", xvfb)
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    command = [sys.executable, "-m", "sidelong", "monitor", "--eeg", "*"]
    search = ["xdotool", "search", "--onlyvisible", "--name", "Sidelong: cap"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as monitor:
        try:
            until(lambda: subprocess.run(search, capture_output=True).stdout)
        finally:
            monitor.terminate()
        assert b"Looking for EEG on this computer" in monitor.communicate()[0]
    assert (monitor.returncode, [*tmp_path.iterdir()]) == (0, [])
