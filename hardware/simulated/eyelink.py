"""A stand-in for the `pylink` module and an EyeLink Host, with the real ones' quirks."""

import math
import re
from collections import deque
from pathlib import Path

from sidelong.hardware.devices import Clock
from sidelong.hardware.scene import Point
from sidelong.hardware.simulated.chance import arrays
from sidelong.hardware.simulated.clock import Stopwatch
from sidelong.hardware.simulated.eyes import Eyes
from sidelong.hardware.simulated.port import Cable
from sidelong.session.rig import RigSettings

_SAMPLE, _START_BLINK, _END_BLINK, _LOST_DATA = 200, 3, 4, 0x3F
_MISSING = (-32768.0, -32768.0)
_TRIAL_ERROR = -1
_REPLACE_FILE = 2
_UPTIME_S = 3600.0
"""The Host's clock has its own zero."""
_DELAY_S = 0.002
_QUEUE_S = 4.0
_NOISE_DEG = 0.02
_NOISE_SAMPLES = 4999
_FILE_HEADER = "** Simulated: a log of the Host's messages, not an EyeLink data file.\n"


class Sample:
    """A sample of the right eye alone. It is also that eye's data."""

    __slots__ = ("_gaze", "_pupil", "_time_ms")

    def __init__(self, time_ms: float, gaze: Point, pupil: float) -> None:
        self._time_ms, self._gaze, self._pupil = time_ms, gaze, pupil

    def getTime(self) -> float:
        return self._time_ms

    def getLeftEye(self) -> None:
        return None

    def getRightEye(self) -> "Sample":
        return self

    def getGaze(self) -> Point:
        return self._gaze

    def getPupilSize(self) -> float:
        return self._pupil


class SimulatedPylink:
    """The module, and the Host behind it, which keeps its files between connections."""

    class EyeLinkCustomDisplay:
        """Only the vendor's `pylink` has a class of this name."""

    def __init__(self, rig: RigSettings, clock: Clock, watch: Stopwatch, eyes: Eyes, cable: Cable):
        self.rig, self.clock, self.watch, self.eyes, self.cable = rig, clock, watch, eyes, cable
        self.booted = clock.now() - _UPTIME_S
        self.files: dict[str, list[str]] = {}
        noise_px = _NOISE_DEG * rig.display.px_per_deg
        noise = arrays(rig.simulation.seed, "tracker").normal(0, noise_px, (_NOISE_SAMPLES, 2))
        self.noise_px: list[list[float]] = noise.tolist()

    def EyeLink(self, address: str) -> "Connection":
        if not self.cable.connect():
            raise RuntimeError(f"Could not connect to tracker at {address}")
        return Connection(self)


class Connection:
    """What `pylink.EyeLink` returns. Gaze is in pixels from the top left, with y downwards."""

    def __init__(self, host: SimulatedPylink) -> None:
        self._host, self._clock, self._cable = host, host.clock, host.cable
        self._zero = host.booted
        self._rate_hz = 500.0
        self._file: list[str] | None = None
        self._recording = self._blinking = False
        self._next = 0
        self._queue: deque[Sample | int] = deque()
        self._sample: Sample | None = None

    def isConnected(self) -> int:
        return int(self._cable.connected)

    def getTrackerVersionString(self) -> str:
        return "EYELINK CL 5.15"

    def trackerTimeUsec(self) -> float:
        return 1e6 * (self._clock.now() - self._zero)

    def sendCommand(self, text: str) -> int:
        self._require_link()
        if rate := re.fullmatch(r"sample_rate[ =]+(\d+)", text):
            self._rate_hz = float(rate[1])
        return 0

    def sendMessage(self, text: str) -> int:
        self._require_link()
        if self._file is not None:
            self._file.append(f"MSG\t{self.trackerTimeUsec() / 1000:.0f} {text[:130]}\n")
        return 0

    def openDataFile(self, name: str) -> int:
        """A file of the same name is overwritten without a word."""
        self._require_link()
        if not re.fullmatch(r"\w{1,8}\.EDF", name, re.ASCII | re.IGNORECASE):
            raise RuntimeError("Unexpected end of line")
        self._file = self._host.files[name.upper()] = [_FILE_HEADER]
        return 0

    def closeDataFile(self) -> int:
        self._require_link()
        self._file = None
        return 0

    def receiveDataFile(self, source: str, destination: str, options: int = 0) -> int:
        """Unless told to replace it, an existing file makes it choose another name."""
        self._require_link()
        if source.upper() not in self._host.files:
            raise RuntimeError("File not found on the Host")
        path = Path(destination)
        while path.exists() and not options & _REPLACE_FILE:
            path = path.with_stem(f"{path.stem}_")
        return path.write_text("".join(self._host.files[source.upper()]), encoding="utf-8")

    def setOfflineMode(self) -> None:
        self.stopRecording()

    def doTrackerSetup(self) -> None:
        self.stopRecording()
        self._clock.sleep(0.2)

    def doDriftCorrect(self, x: int, y: int, draw: int, allow_setup: int) -> int:
        if not (isinstance(x, int) and isinstance(y, int)):
            raise TypeError("'float' object cannot be interpreted as an integer")
        self.stopRecording()
        self._clock.sleep(0.2)
        return 0

    def startRecording(self, *_: int) -> int:
        self._require_link()
        self._clock.sleep(0.02)
        self._recording = True
        self._next = math.ceil((self._clock.now() - self._zero) * self._rate_hz)
        return 0

    def isRecording(self) -> int:
        """0 means that it is."""
        return 0 if self._recording and self._cable.connected else _TRIAL_ERROR

    def stopRecording(self) -> None:
        """Samples not yet read stay in the queue."""
        self._require_link()
        self._receive()
        self._recording = False

    def getNextData(self) -> int:
        if not self._queue:
            self._receive()
            if not self._queue:
                return 0
        item = self._queue.popleft()
        if isinstance(item, int):
            self._sample = None
            return item
        self._sample = item
        return _SAMPLE

    def getFloatData(self) -> Sample | None:
        return self._sample

    def close(self) -> None:
        self._recording = False
        self._cable.disconnect()

    def _require_link(self) -> None:
        if not self._cable.connected:
            raise RuntimeError("link terminated")

    def _receive(self) -> None:
        stop = math.floor((self._clock.now() - _DELAY_S - self._zero) * self._rate_hz) + 1
        if stop <= self._next or not (self._recording and self._cable.connected):
            return
        host, queue, rate_hz = self._host, self._queue, self._rate_hz
        first, self._next = max(self._next, stop - round(_QUEUE_S * rate_hz)), stop
        if stop - first == round(_QUEUE_S * rate_hz):
            queue.append(_LOST_DATA)
        faults, path, noise_px = host.rig.simulation.faults, host.eyes.path, host.noise_px
        (width, height), scale = host.rig.display.size_px, host.rig.display.px_per_deg
        lost_at_s = faults.eye_lost_at_s
        for index in range(first, stop):
            host_s = index / rate_hz
            while len(path) > 1 and path[1].time <= host_s + self._zero:
                path.popleft()
            _, x_deg, y_deg, pupil = path[0]
            if lost_at_s and faults.during(lost_at_s, host_s + self._zero - host.watch.zero):
                pupil = 0.0
            if self._blinking != (not pupil):
                self._blinking = not pupil
                queue.append(_START_BLINK if self._blinking else _END_BLINK)
            dx, dy = noise_px[index % _NOISE_SAMPLES]
            gaze = (width / 2 + x_deg * scale + dx, height / 2 - y_deg * scale + dy)
            queue.append(Sample(1000 * host_s, gaze if pupil else _MISSING, pupil))
