"""A simulated `pylink` module and EyeLink Host, with the quirks of the real ones."""

import math
import re
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sidelong.hardware.devices import Clock
from sidelong.hardware.scene import Point
from sidelong.hardware.simulated.devices.faults import Cable, FaultTimer
from sidelong.hardware.simulated.devices.gaze_samples import GazeSamples
from sidelong.hardware.simulated.participant.eyes import SimulatedEyes
from sidelong.session.arrays import Floats
from sidelong.session.config.rig import RigSettings

_SAMPLE, _START_BLINK, _END_BLINK, _LOST_DATA = 200, 3, 4, 0x3F
_MISSING = (-32768.0, -32768.0)
_TRIAL_ERROR, _REPEAT_TRIAL, _ABORT_EXPERIMENT = -1, 1, 3
_TERMINATE_KEY = 0x7FFF
_POLL_S = 0.01
_MENU_S = 5.0
"""How long the operator takes to choose from the Host's abort menu."""
_REPLACE_FILE = 2
_UPTIME_S = 3600.0
"""The Host's clock starts this long before the rig opens, so it differs from the rig's."""
_DELAY_S = 0.002
_QUEUE_S = 4.0
"""Gaze samples that are not read within this time are lost."""
_NO_SAMPLES = np.empty((0, 4))

_HEADER = "** Simulated: a log of the Host's messages, not an EyeLink data file.\n"


class ProcessKilled(BaseException):
    """Raised where the real library would crash with a segmentation fault."""


@dataclass(slots=True)
class PylinkSample:
    """A gaze sample of the right eye only. It also serves as pylink's object for that eye."""

    _time_ms: float
    _gaze: Point
    _pupil: float

    def getTime(self) -> float:
        return self._time_ms

    def getLeftEye(self) -> None:
        return None

    def getRightEye(self) -> "PylinkSample":
        return self

    def getGaze(self) -> Point:
        return self._gaze

    def getPupilSize(self) -> float:
        return self._pupil


class SimulatedPylink:
    """Replaces the `pylink` module. It also holds the Host's state between connections."""

    class EyeLinkCustomDisplay:
        """The adapter recognises SR Research's `pylink` by this class."""

    class KeyInput(NamedTuple):
        key: int
        modifier: int = 0

    def __init__(
        self,
        rig: RigSettings,
        clock: Clock,
        timer: FaultTimer,
        eyes: SimulatedEyes,
        folder: Path | None,
    ) -> None:
        self.rig, self.clock, self.timer = rig, clock, timer
        self.cable = Cable(timer, rig.simulation.faults.tracker_disconnects_at_s)
        self.booted = clock.now() - _UPTIME_S
        self.files = HostDisk(folder)
        self.display: Any = None
        self._polls_keys = False
        self._keys: deque[int] = deque()
        self.drift_checks = 0
        self.samples = GazeSamples(rig.simulation, eyes, timer, self.booted)

    def EyeLink(self, address: str) -> "SimulatedEyeLink":
        if not self.cable.connect():
            raise RuntimeError(f"Could not connect to tracker at {address}")
        return SimulatedEyeLink(self)

    def openGraphicsEx(self, display: Any) -> None:
        if self.display is not None:
            raise RuntimeError("A previous EyeLinkCustomDisplay is active")
        if not isinstance(display, self.EyeLinkCustomDisplay):
            raise RuntimeError("Expecting object of type EyeLinkCustomDisplay")
        self.display, self._polls_keys = display, True

    def closeGraphics(self) -> None:
        """Remove the display. Like the real library, this one still tries to ask it for keys."""
        self.display = None

    def flushGetkeyQueue(self) -> None:
        self._keys.clear()

    def next_key(self) -> int:
        """Ask the display for keys, as every long call does. Return the next one, or 0."""
        try:
            if self._polls_keys:
                self._keys += [press.key for press in self.display.get_input_key()]
        except BaseException as error:
            raise ProcessKilled("pylink polled the keys, and got no list of them") from error
        return self._keys.popleft() if self._keys else 0


class SimulatedEyeLink:
    """What `pylink.EyeLink` returns. Gaze is in pixels from the top left, with y downwards."""

    def __init__(self, host: SimulatedPylink) -> None:
        self._host, self._clock, self._cable = host, host.clock, host.cable
        self._booted = host.booted
        self._rate_hz = 500.0
        self._aborts_s = host.rig.simulation.faults.tracker_aborts_at_s
        self._file: str | None = None
        self._recording = self._blinking = self._exit_requested = False
        self._began_s = 0.0
        self._next_sample = 0
        self._queue: deque[PylinkSample | int] = deque()
        self._sample: PylinkSample | None = None

    def isConnected(self) -> int:
        return int(self._cable.connected)

    def getTrackerVersionString(self) -> str:
        return "EYELINK CL 5.15"

    def trackerTimeUsec(self) -> float:
        return 1e6 * (self._clock.now() - self._booted)

    def sendCommand(self, text: str) -> int:
        self._require_link()
        if rate := re.fullmatch(r"sample_rate[ =]+(\d+)", text):
            if float(rate[1]) > self._host.rig.simulation.tracker_max_hz:
                raise RuntimeError(
                    "Requested tracking speed is not available or requires camera upgrade."
                )
            self._rate_hz = float(rate[1])
        return 0

    def sendMessage(self, text: str) -> int:
        self._require_link()
        if self._file is not None:
            line = f"MSG\t{self.trackerTimeUsec() / 1000:.0f} {text[:130]}\n"
            self._host.files.add(self._file, line)
        return 0

    def openDataFile(self, name: str) -> int:
        """Open a file on the Host. One of the same name is overwritten without warning."""
        self._require_link()
        if not re.fullmatch(r"\w{1,8}\.EDF", name, re.ASCII | re.IGNORECASE):
            raise RuntimeError("Unexpected end of line")
        self._file = name.upper()
        self._host.files.create(self._file)
        return 0

    def closeDataFile(self) -> int:
        self._require_link()
        self._file = None
        return 0

    def receiveDataFile(self, source: str, destination: str, options: int = 0) -> int:
        """Copy a file. If the destination exists, another name is used, unless `options` says."""
        self._require_link()
        if self._host.next_key() == _TERMINATE_KEY:
            raise RuntimeError("File transfer aborted")
        if (text := self._host.files.read(source.upper())) is None:
            raise RuntimeError("File not found on the Host")
        path = Path(destination)
        while path.exists() and not options & _REPLACE_FILE:
            path = path.with_stem(f"{path.stem}_")
        if self._host.rig.simulation.faults.transfer_fails:
            path.write_text(text[: len(text) // 2], encoding="utf-8")
            raise RuntimeError("File transfer aborted")
        size = path.write_text(text, encoding="utf-8")
        self._host.files.fetched(source.upper())
        return size

    def setOfflineMode(self) -> None:
        self.stopRecording()

    def doTrackerSetup(self) -> None:
        self.stopRecording()
        self._wait(self._host.rig.simulation.tracker_setup_s)

    def doDriftCorrect(self, x: int, y: int, draw: int, allow_setup: int) -> int:
        """Check drift. Escape opens the set-up and then raises, though the manual says 27."""
        if not (isinstance(x, int) and isinstance(y, int)):
            raise TypeError("'float' object cannot be interpreted as an integer")
        self.stopRecording()
        simulation = self._host.rig.simulation
        self._host.drift_checks += 1
        self._wait(simulation.tracker_setup_s)
        if self._host.drift_checks <= simulation.faults.drift_check_escapes:
            if allow_setup:
                self.doTrackerSetup()
            raise RuntimeError("Escape key pressed")
        return 0

    def exitCalibration(self) -> None:
        self._exit_requested = True

    def startRecording(self, *_: int) -> int:
        self._require_link()
        self._host.files.save()
        self._clock.sleep(0.02)
        self._recording, self._began_s = True, self._host.timer.elapsed_s()
        self._next_sample = math.ceil((self._clock.now() - self._booted) * self._rate_hz)
        return 0

    def isRecording(self) -> int:
        """Return 0 while recording. After an abort on the Host, wait for the operator's menu."""
        if not self._cable.connected:
            return _ABORT_EXPERIMENT
        if not self._recording:
            return _TRIAL_ERROR
        host, aborts_s = self._host, self._aborts_s
        if not (aborts_s and any(self._began_s < at <= host.timer.elapsed_s() for at in aborts_s)):
            return 0
        self.stopRecording()
        if host.display is not None:
            host.display.record_abort_hide()
        try:
            self._wait(_MENU_S, can_exit=False)
        except RuntimeError:
            return _ABORT_EXPERIMENT
        return _REPEAT_TRIAL

    def stopRecording(self) -> None:
        """Stop recording. Samples that were not read stay in the queue."""
        self._require_link()
        self._receive()
        self._recording = False
        self._host.files.save()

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

    def getFloatData(self) -> PylinkSample | None:
        return self._sample

    def take_samples(self) -> Floats | None:
        """Return the new samples at once, as `GazeSamples` has them. pylink has no such call.

        The result is None if they must be read through the queue, as when some were lost.
        """
        first, stop = self._next_sample, self._samples_by_now()
        if self._queue or stop - first >= _QUEUE_S * self._rate_hz:
            return None
        if stop <= first:
            return _NO_SAMPLES
        self._next_sample = stop
        return self._host.samples.between(first, stop, self._rate_hz)

    def close(self) -> None:
        self._recording = False
        self._cable.disconnect()

    def _wait(self, seconds: float, can_exit: bool = True) -> None:
        """Wait for the operator. Only the display's callbacks can end that early."""
        self._exit_requested, end = False, self._clock.now() + seconds
        while self._host.next_key():  # earlier keys are discarded
            pass
        while end - self._clock.now() > 2 * _POLL_S:
            self._require_link()
            if can_exit and self._exit_requested:
                raise RuntimeError("Escape key pressed")
            if self._host.next_key() == _TERMINATE_KEY:
                raise RuntimeError("Terminate key pressed")
            self._clock.sleep(_POLL_S)
        self._clock.sleep(end - self._clock.now())

    def _require_link(self) -> None:
        if not self._cable.connected:
            raise RuntimeError("link terminated")

    def _samples_by_now(self) -> int:
        return math.floor((self._clock.now() - _DELAY_S - self._booted) * self._rate_hz) + 1

    def _receive(self) -> None:
        """Add the samples and blink events up to now to the queue."""
        stop = self._samples_by_now()
        if stop <= self._next_sample or not (self._recording and self._cable.connected):
            return
        host, queue, rate_hz = self._host, self._queue, self._rate_hz
        first, self._next_sample = max(self._next_sample, stop - round(_QUEUE_S * rate_hz)), stop
        if stop - first == round(_QUEUE_S * rate_hz):
            queue.append(_LOST_DATA)
        (width, height), scale = host.rig.display.size_px, host.rig.display.px_per_deg
        rows = host.samples.between(first, stop, rate_hz).tolist()
        for number, (_, x_deg, y_deg, pupil) in enumerate(rows, first):
            if self._blinking != math.isnan(pupil):
                self._blinking = not self._blinking
                queue.append(_START_BLINK if self._blinking else _END_BLINK)
            time_ms = 1000 * (number / rate_hz)
            if self._blinking:
                queue.append(PylinkSample(time_ms, _MISSING, 0.0))
            else:
                gaze = (width / 2 + x_deg * scale, height / 2 - y_deg * scale)
                queue.append(PylinkSample(time_ms, gaze, pupil))


class HostDisk:
    """The simulated Host's files, which hold only messages.

    A real Host keeps its files when the presenter crashes. So that this one does too, files with
    trials are saved in the session's `folder` until they are fetched.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder and folder.absolute()
        self._lines: dict[str, list[str]] = {}
        self._n_saved: dict[str, int] = {}

    def create(self, name: str) -> None:
        """Begin a file, overwriting any of that name."""
        self._lines[name] = [_HEADER]

    def add(self, name: str, line: str) -> None:
        """Add a line in memory only, because this is called during flicker."""
        self._lines[name].append(line)
        if re.search(r" TRIALID [1-9]", line):
            self._n_saved.setdefault(name, 0)

    def save(self) -> None:
        """Write the new lines of files that hold trials."""
        for name, count in self._n_saved.items():
            if (path := self._path(name)) and (lines := self._lines[name][count:]):
                with suppress(OSError), path.open("a", encoding="utf-8") as file:
                    file.writelines(lines)
                self._n_saved[name] += len(lines)

    def read(self, name: str) -> str | None:
        """The text of a file from this run or an earlier one, or None if there is no such file."""
        if name in self._lines:
            return "".join(self._lines[name])
        path = self._path(name)
        return path.read_text(encoding="utf-8") if path and path.exists() else None

    def fetched(self, name: str) -> None:
        """Delete the saved file, now that the session has its own copy."""
        self._n_saved.pop(name, None)
        if path := self._path(name):
            path.unlink(missing_ok=True)

    def _path(self, name: str) -> Path | None:
        return self._folder and self._folder / f"simulated-host-{name}.txt"
