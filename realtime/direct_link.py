"""The link of a session in virtual time. It writes the file and calls the decoder, without LSL."""

from math import isnan, nan
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from sidelong.hardware.devices import Devices
from sidelong.session.arrays import Floats
from sidelong.session.estimates import Estimate
from sidelong.session.messages import Marker
from sidelong.session.storage.channels import EegChannels, with_judged_types
from sidelong.session.storage.folder import MODELS_FOLDER, SessionInfo, new_stream_file
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import RECORDED, StreamRole, estimate_stream, sidelong_stream

if TYPE_CHECKING:
    from sidelong.realtime.services.learning import LearningDecoder

_FLUSH_S = 1.0


class DirectLink:
    """A `Link` that records what a live session would. With `decode`, it decodes without delay."""

    def __init__(
        self, folder: Path, info: SessionInfo, run: int, devices: Devices, decode: bool = False
    ) -> None:
        self._clock = devices.clock
        self._amplifier = devices.amplifier if info.record_eeg else None
        self._decoder: LearningDecoder | None = None
        session = Session(folder)
        if decode and self._amplifier:
            from sidelong.realtime.services import learning

            layout = EegChannels.of(self._amplifier.spec, info.eeg_settings)
            self._decoder = learning.LearningDecoder(info, layout, folder / MODELS_FOLDER)
            self._decoder.scorer.resume(session)
            self._decoder.load_earlier([session] if len(session.trials) else [])
        self._starts_s = session.next_run_s
        self._writer = new_stream_file(folder, run)
        specs = {role: sidelong_stream(role) for role in RECORDED if role != StreamRole.RELAY}
        specs[StreamRole.ESTIMATES] = estimate_stream(StreamRole.ESTIMATES, info.design)
        self._stream_ids = {role: self._writer.add_stream(spec) for role, spec in specs.items()}
        self._eeg_id = 0
        if self._amplifier:
            xml = with_judged_types(self._amplifier.spec.to_xml(), info.eeg_settings)
            self._eeg_id = self._writer.add_stream(self._amplifier.spec, xml)
        self._flips: list[tuple[float, int, int]] = []
        self._gaze: list[Floats] = []
        self._inbox: list[Marker] = []
        self._estimate: Estimate | None = None
        self._first_sample, self._flushed_at = nan, self._clock.now()

    def marker(self, marker: Marker) -> None:
        text = marker.encode()
        self._writer.write(self._stream_ids[StreamRole.MARKERS], [marker.time], [[text]])
        if self._decoder:
            self._publish(self._decoder.marker(Marker.decode(marker.time, text)))

    def flip(self, time: float, attempt: int, frame: int) -> None:
        self._flips.append((time, attempt, frame))
        if time - self._flushed_at >= _FLUSH_S:
            self._flush()

    def gaze(self, samples: Floats) -> None:
        self._gaze.append(samples)

    def estimate(self) -> Estimate | None:
        if self._decoder:
            self._flush()
        return self._estimate

    def inbox(self) -> list[Marker]:
        inbox, self._inbox = self._inbox, []
        return inbox

    def fault(self) -> str | None:
        return None

    def onset(self, time: float) -> float:
        self._flush()
        return self._starts_s + time - self._first_sample

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with self._writer:
            self._clock.sleep(_FLUSH_S)
            self._flush()

    def _flush(self) -> None:
        self._flushed_at = self._clock.now()
        if self._gaze:
            gaze, self._gaze = np.concatenate(self._gaze), []
            self._writer.write(self._stream_ids[StreamRole.GAZE], gaze[:, 0], gaze[:, 1:])
        if self._flips:
            flips, self._flips = np.array(self._flips), []
            self._writer.write(self._stream_ids[StreamRole.FLIPS], flips[:, 0], flips[:, 1:])
            if self._decoder:
                self._publish(self._decoder.flips(flips[:, 0], flips[:, 1:]))
        if self._amplifier and len((pulled := self._amplifier.pull())[0]):
            times, samples = pulled
            self._writer.write(self._eeg_id, times, samples)
            if isnan(self._first_sample):
                self._first_sample = float(times[0])
            if self._decoder:
                self._publish(self._decoder.feed(times, samples))

    def _publish(self, estimates: list[Estimate]) -> None:
        assert self._decoder
        if estimates:
            self._estimate = estimates[-1]
            times, rows = [each.time for each in estimates], map(self._decoder.rows.row, estimates)
            self._writer.write(self._stream_ids[StreamRole.ESTIMATES], times, np.array(list(rows)))
        for report in self._decoder.take_reports():
            self._writer.write(
                self._stream_ids[StreamRole.STATUS], [report.time], [[report.encode()]]
            )
            self._inbox.append(report)
