"""The `Tracker` for an EyeLink. Use it from one thread only, because pylink holds the GIL."""

import logging
import math
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from sidelong.hardware.devices import Clock, Stop, never_stop
from sidelong.hardware.eyelink.host_files import HostFiles
from sidelong.hardware.eyelink.library import INSTALL, PylinkCallbacks
from sidelong.hardware.scene import Point
from sidelong.session.arrays import Floats
from sidelong.session.config.rig import RigSettings
from sidelong.session.errors import DeviceError
from sidelong.session.messages import Eye

log = logging.getLogger(__name__)

_SAMPLE, _LOST_DATA, _ESCAPE, _MISSING = 200, 0x3F, 27, -32768
_EDF_TO_THIS_PATH = 6
_ABORTED = (1, 2, 3)
"""What `isRecording` gives after an abort on the Host: repeat, skip, end the experiment."""
_ESCAPE_ERROR = "Escape key pressed"
"""On Escape, pylink raises an error with this text, although its manual says it returns 27."""
_LINK_ERROR = re.compile(r"link|time ?out|reply|connect", re.IGNORECASE)
_SILENCE_S = 0.5
_MESSAGE_LENGTH = 130


@lru_cache(256)
def safe_message(text: str) -> str:
    """Make text into one line that the Host, and every reader of its files, takes literally.

    A leading number would shift the message in time, a leading `!` is a command to Data Viewer, and
    the C library takes `%` as a format code.
    """
    line = re.sub(r"[^ -~]|%", "_", " ".join(text.split()))
    return (line if line[:1].isalpha() else f"_{line}")[:_MESSAGE_LENGTH]


class EyeLinkTracker:
    """A connection to the Host, through the real `pylink` module or the simulated one.

    If `folder` is given, the Host records a file, and `close` fetches it to there.
    `graphics(connection)` is a context manager that gives the pylink display for calibration. With
    `connect` false, the tracker is only good for `close`, which fetches the files of earlier runs.
    """

    def __init__(
        self,
        pylink: Any,
        rig: RigSettings,
        clock: Clock,
        folder: Path | None = None,
        participant: str = "",
        graphics: Callable[[Any], AbstractContextManager[Any]] | None = None,
        connect: bool = True,
    ) -> None:
        if not hasattr(pylink, "EyeLinkCustomDisplay"):
            raise DeviceError(f"Uninstall `pylink`, which is an unrelated package. {INSTALL}")
        self._pylink, self._settings, self._clock = pylink, rig.tracker, clock
        self._files = None if folder is None else HostFiles(folder, participant)
        self._graphics = graphics or (lambda _: nullcontext())
        self._callbacks = PylinkCallbacks(pylink, clock)
        self._address = rig.tracker.address if rig.tracker.kind == "eyelink" else "simulated"
        self._size_px, self._px_per_deg = rig.display.size_px, rig.display.px_per_deg
        self._link: Any = None
        self.eye: Eye | None = None
        self._recording = self._aborted = False
        self._offset_s = self._last_sample_s = 0.0
        if connect:
            self.reconnect()

    def reconnect(self) -> None:
        """Connect again, and open a new file on the Host so that the last one is not overwritten.

        After the operator aborted a recording on the Host, the connection still works, so it and
        its file are kept.
        """
        if self._aborted:
            self._aborted = False
            with suppress(RuntimeError):
                if self._link.isConnected() == 1:
                    self._callbacks.attach(self._link)
                    self._link.setOfflineMode()
                    self._stop_recording(self._link)
                    self._link.sendMessage("TRIAL_RESULT -1")
                    return
        try:
            self._connect()
            with self._link_errors("accept its settings") as link:
                link.setOfflineMode()
                if self._files:
                    self._files.open(link)
                self._configure()
        except BaseException:
            self._disconnect()
            raise

    def calibrate(self, stop: Stop = never_stop) -> None:
        """Run camera set-up, calibration and validation, until the operator leaves them."""
        with self._link_errors("calibrate") as link:
            # If given the screen's size, `doTrackerSetup` would resend the coordinates one pixel
            # off.
            self._with_operator(link, stop, link.doTrackerSetup)

    def drift_check(self, at: Point, stop: Stop = never_stop) -> None:
        """Show a target until the operator accepts the gaze on it.

        If the operator presses Escape, pylink opens the set-up, and the drift check is repeated
        afterwards.
        """
        # The tracker counts pixels from the top left corner, with y downwards.
        (width, height), scale = self._size_px, self._px_per_deg
        x, y = round(width / 2 + at[0] * scale), round(height / 2 - at[1] * scale)
        with self._link_errors("check drift") as link:
            while self._with_operator(link, stop, lambda: link.doDriftCorrect(x, y, 1, 1)):
                pass

    def start_trial(self, attempt: int) -> None:
        """Start recording, and wait 0.1 s for samples. Attempt 0 is the preflight check."""
        if self._files and attempt != 0:
            self._files.mark_used()
        with self._link_errors("start recording") as link:
            self._stop_recording(link)
            link.setOfflineMode()
            link.sendMessage(f"TRIALID {attempt:d}")
            link.sendCommand(f"record_status_message 'Sidelong attempt {attempt:d}'")
            _require_ok(link.startRecording(1, 1, 1, 1))
            self._recording = True
            self._clock.sleep(0.1)
            self._offset_s = self._clock_offset_s(link)
            self._last_sample_s = self._clock.now()

    def samples(self) -> Floats:
        """Return rows of time, x_deg, y_deg and pupil since the last call, averaging two eyes."""
        if not self._recording:
            return np.empty((0, 4))
        now = self._clock.now()
        link = self._link
        try:  # not `_link_errors`, which is slow for a call on every frame
            state = link.isRecording() if link.isConnected() == 1 else -1
            if state in _ABORTED and link.isConnected() == 1:
                self._aborted = True
                raise DeviceError("The recording was aborted on the EyeLink Host.")
            if state != 0:  # `isRecording` returns 0 while the Host is recording
                raise RuntimeError("the Host has stopped recording")
            samples = self._read_samples(link, now)
            if len(samples):
                self._last_sample_s = now
            elif now - self._last_sample_s > _SILENCE_S:
                raise RuntimeError(f"nothing has come for {_SILENCE_S} s")
        except RuntimeError as error:
            raise self._failure("send gaze", error) from error
        return samples

    def message(self, text: str) -> None:
        """Write a line into the Host's file."""
        with self._link_errors("take a message") as link:
            link.sendMessage(safe_message(text))

    def stop_trial(self, completed: bool) -> None:
        """End the recording."""
        with self._link_errors("stop recording") as link:
            self._stop_recording(link)
            link.sendMessage(f"TRIAL_RESULT {0 if completed else -1}")

    def close(self) -> None:
        """Fetch the session's files and disconnect. The error names any that stayed on the Host."""
        try:
            if self._files and self._files.pending():
                if self._settings.kind == "eyelink":
                    log.warning("Fetching the EyeLink's file. Please wait: it can take minutes.")
                self._close_file()
                self._files.fetch(self._receive)
        finally:
            self._disconnect()

    def _close_file(self) -> None:
        with suppress(DeviceError, RuntimeError):  # if this fails, the transfer reports it
            if self._link is None or self._link.isConnected() != 1:
                self._connect()
            self._stop_recording(self._link)
            self._link.setOfflineMode()
            self._clock.sleep(0.5)
            self._link.closeDataFile()

    def _receive(self, name: str, path: str) -> int:
        if self._link is None:
            raise RuntimeError(f"there is no connection to {self._address}")
        with self._callbacks.waiting():
            return int(self._link.receiveDataFile(name, path, _EDF_TO_THIS_PATH))

    def _with_operator(self, link: Any, stop: Stop, call: Callable[[], Any]) -> bool:
        """Make a call that waits for the operator, and say whether Escape ended it."""
        with self._graphics(link) as display, self._callbacks.waiting(display, stop):
            self._stop_recording(link)
            try:
                result = call()
            except RuntimeError as error:
                if not (self._callbacks.ended_early or _ESCAPE_ERROR in str(error)):
                    raise
                result = _ESCAPE
            stopped = self._callbacks.ended_early
        if stopped:
            link.setOfflineMode()
            return False
        if result != _ESCAPE:
            _require_ok(result)
        elif link.isConnected() != 1:
            raise RuntimeError("the link was lost")
        return bool(result == _ESCAPE)

    def _configure(self) -> None:
        version = re.search(r"(\d+)\.\d+", self._link.getTrackerVersionString() or "")
        target = ",HTARGET" if version and int(version[1]) >= 4 else ""
        corners = f"0 0 {self._size_px[0] - 1} {self._size_px[1] - 1}"
        events = "LEFT,RIGHT,FIXATION,SACCADE,BLINK,BUTTON,INPUT"
        data = f"LEFT,RIGHT,GAZE,GAZERES,AREA,STATUS,INPUT{target}"
        rate_hz, grid = self._settings.sampling_hz, self._settings.calibration
        self._command(f"sample_rate {rate_hz}", f"tracker.sampling_hz = {rate_hz}")
        self._command(f"file_event_filter = {events},MESSAGE")
        self._command(f"link_event_filter = {events},FIXUPDATE")
        self._command(f"file_sample_data = {data},HREF,RAW,BUTTON")
        self._command(f"link_sample_data = {data}")
        self._command(f"calibration_type = {grid}", f'tracker.calibration = "{grid}"')
        self._command(f"screen_pixel_coords = {corners}", f"display.size_px = {[*self._size_px]}")
        self._link.sendMessage(f"DISPLAY_COORDS {corners}")

    def _command(self, text: str, setting: str = "") -> None:
        """Send a command. If the Host rejects it, the error names the rig's `setting`."""
        try:
            self._link.sendCommand(text)
        except RuntimeError as error:
            if self._link.isConnected() != 1 or _LINK_ERROR.search(str(error)):
                raise
            remedy = "Update the Host software."
            if setting:
                remedy = "Set it in the rig file to a value that this Host offers."
            raise DeviceError(
                f"The EyeLink ({self._address}) rejected {setting or repr(text)}: "
                f"{str(error).strip().rstrip('.')}. {remedy}"
            ) from error

    def _clock_offset_s(self, link: Any) -> float:
        """The rig's clock minus the tracker's, from the quickest of five readings."""
        readings = []
        for _ in range(5):
            before, theirs, after = self._clock.now(), link.trackerTimeUsec(), self._clock.now()
            readings.append((after - before, (before + after) / 2 - theirs / 1e6))
        return float(min(readings)[1])

    def _read_samples(self, link: Any, now: float) -> Floats:
        """Empty pylink's queue. Where it has lost data, there is one row without gaze."""
        rows: list[float] = []  # flat, because NumPy converts that faster
        while kind := link.getNextData():
            if kind == _SAMPLE:
                rows += self._gaze_row(link.getFloatData())
            elif kind == _LOST_DATA:
                rows += rows[-4] if rows else now, math.nan, math.nan, math.nan
        return np.array(rows, dtype=float).reshape(-1, 4)

    def _gaze_row(self, sample: Any) -> tuple[float, float, float, float]:
        time = sample.getTime() / 1000 + self._offset_s
        x_px = y_px = pupil = 0.0
        eyes = 0
        left, right = sample.getLeftEye(), sample.getRightEye()
        if left is not None or right is not None:
            self.eye = "right" if left is None else "left" if right is None else "cyclopean"
        for eye in (left, right):
            if eye is not None:
                (x, y), size = eye.getGaze(), eye.getPupilSize()
                if size > 0 and x != _MISSING and y != _MISSING:
                    x_px, y_px, pupil, eyes = x_px + x, y_px + y, pupil + size, eyes + 1
        if not eyes:
            return time, math.nan, math.nan, math.nan
        (width, height), scale = self._size_px, self._px_per_deg
        x_deg, y_deg = (x_px / eyes - width / 2) / scale, (height / 2 - y_px / eyes) / scale
        return time, x_deg, y_deg, pupil / eyes

    def _stop_recording(self, link: Any) -> None:
        if self._recording:
            self._recording = False
            self._clock.sleep(0.1)
            link.stopRecording()
            while link.getNextData():  # or the next trial would begin with this one's gaze
                pass

    def _connect(self) -> None:
        self._disconnect()
        try:
            self._link = self._pylink.EyeLink(self._address)
            if self._link.isConnected() != 1:  # -1 means pylink's dummy mode
                raise RuntimeError("the link is not live")
        except RuntimeError as error:
            raise self._failure("connect", error) from error
        self._callbacks.attach(self._link)

    def _disconnect(self) -> None:
        link, self._link = self._link, None
        self._recording = self._aborted = False
        if link is not None:
            with suppress(RuntimeError):
                link.close()

    @contextmanager
    def _link_errors(self, action: str) -> Iterator[Any]:
        """Give the connection, and turn pylink's errors into "The EyeLink did not <action>"."""
        try:
            if self._link is None:
                raise RuntimeError("it is not connected")
            yield self._link
        except RuntimeError as error:
            raise self._failure(action, error) from error

    def _failure(self, action: str, error: Exception) -> DeviceError:
        return DeviceError(
            f"The EyeLink ({self._address}) did not {action}: {str(error).strip().rstrip('.')}. "
            "Check that the Host software is running, its network cable, and tracker.address."
        )


def _require_ok(code: int | None) -> None:
    if code:
        raise RuntimeError(f"error {code}")
