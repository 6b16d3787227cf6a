"""One attempt's EEG, cut out of the stream and resampled to the frames that were shown."""

import math
from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding.buffer import SampleBuffer
from sidelong.analysis.decoding.examples import SIDES, Stimulus, Tag, number
from sidelong.analysis.decoding.grid import GRID_HZ, LEAD, STEP, Resampler
from sidelong.session.arrays import Floats
from sidelong.session.markers import Marker, Trigger
from sidelong.session.pulses import SEARCH_S, match_pulse

RESPONSE_LAG_S = 0.06
"""A late frame shifts the response this much later. So a sample needs only older flips, which
have arrived by then, and an estimate never waits for the presenter."""
PATIENCE_S = 6.0
"""How far the EEG may run ahead of an attempt's flips before the attempt is given up."""
_LONGEST_BLOCK = 64 * STEP


class Frames:
    """How late each frame of an attempt was, with the stamps' jitter smoothed away."""

    def __init__(self) -> None:
        self._pending: list[tuple[float, int]] = []
        self._lateness_s = np.zeros(1024)
        self.count = 0
        self.ended = False
        self.last_time = -math.inf

    def add(self, time: float, frame: int) -> None:
        """Note a flip."""
        self._pending.append((time, frame))
        self.last_time = time

    def lateness_s(self, onset: float, refresh_hz: float) -> Floats:
        """For each frame so far, its flip's time less the nominal one."""
        for time, frame in self._pending:
            if not self.count <= frame < self.count + PATIENCE_S * refresh_hz:
                continue
            if frame >= len(self._lateness_s):
                self._lateness_s = np.resize(self._lateness_s, 2 * frame)
            level = self._lateness_s[self.count - 1] if self.count else 0.0
            error = time - onset - frame / refresh_hz - level
            self._lateness_s[self.count : frame + 1] = level
            if math.isfinite(error):
                self._lateness_s[frame] += error if abs(error) * refresh_hz > 0.5 else error / 8
            self.count = frame + 1
        self._pending.clear()
        return self._lateness_s[: self.count]


class Attempt:
    """Gives the attempt's slopes step by step, as soon as their samples and flips are there.

    A `STIMULUS_ON` without `refresh_hz` comes from a trial table: it has a `duration_s`, and is
    followed by neither flips nor a pulse.
    """

    def __init__(self, marker: Marker, frames: Frames, sampling_hz: float) -> None:
        fields = marker.fields
        self.number, self.time, self.frames = int(fields["attempt"]), marker.time, frames
        self._rate, self._refresh_hz = sampling_hz, number(fields, "refresh_hz")
        self._flipped = self._refresh_hz > 0
        self._duration_s = number(fields, "duration_s")
        self.off_time = math.inf
        tags = [
            Tag(tag["side"] if tag.get("side") in SIDES else "", hz, tag.get("phase_rad") or 0.0)
            for tag in fields.get("tags") or ()
            if (hz := number(tag, "hz")) > 0
        ]
        probes_s = [frame / self._refresh_hz for frame in fields.get("probe_frames") or ()]
        self.stimulus = Stimulus(tuple(tags), probes_s or list(fields.get("probes_s") or ()))
        self._announced = bool(self.stimulus.probes_s)
        self.anchor: float | None = None
        """The onset's place in the stream."""
        self.pulse_delay: float | None = None
        """Samples from the marker's time to its pulse, if that was found."""
        self._next = -LEAD
        self.reached_time = marker.time
        self.ended = False

    def probe(self, time: float) -> None:
        """Note a probe, unless `STIMULUS_ON` has listed them."""
        if not self._announced:
            self.stimulus.probes_s.append(time - self.time)

    def locate(self, buffer: SampleBuffer, has_pulses: bool, delays: Sequence[float]) -> None:
        """Set `anchor` once it is certain. Without its pulse, earlier `delays` stand in."""
        place = buffer.place(self.time)
        if place is None:
            return
        if has_pulses and self._flipped:
            times, codes, places = np.array(buffer.pulses).reshape(-1, 3).T
            found = match_pulse(times, codes.astype(int), self.time, Trigger.STIMULUS_ON)
            if found is not None:
                self.pulse_delay = float(places[found]) - place
            elif buffer.now <= self.time + SEARCH_S[1]:
                return
            usual = float(np.median(delays)) if delays else 0.0
            place += usual if self.pulse_delay is None else self.pulse_delay
        self.anchor = place

    def advance(self, buffer: SampleBuffer, resample: Resampler) -> tuple[Floats, Floats] | None:
        """The next steps' times and slopes, or None for now. The first call gives the lead."""
        if self.anchor is None:
            return None
        limit, final = self._limit()
        room = (buffer.end - self.anchor) * GRID_HZ / self._rate + 2 * STEP
        stop = 0 if self._next < 0 else min(limit, int(room), self._next + _LONGEST_BLOCK)
        seconds = np.arange(self._next, stop // STEP * STEP) / GRID_HZ
        if self._flipped and self._next >= 0 and len(seconds):
            lateness_s = self.frames.lateness_s(self.time, self._refresh_hz)
            frames = ((seconds - RESPONSE_LAG_S) * self._refresh_hz).astype(int)
            seconds += lateness_s.take(frames, mode="clip")
        places = self.anchor + seconds * self._rate
        last = np.maximum.accumulate(resample.last_used(places))[STEP - 1 :: STEP]
        steps = int(last.searchsorted(buffer.end))
        if not steps or (self._next < 0 and steps * STEP < LEAD):
            done = final and self._next + STEP > limit and self._next >= 0
            self.ended = done or buffer.now > self.reached_time + PATIENCE_S
            return None
        self._next += steps * STEP
        times = buffer.times(last[:steps])
        self.reached_time = float(times[-1])
        return times, resample(buffer.take, places[: steps * STEP])

    def _limit(self) -> tuple[int, bool]:
        """How many grid samples are known to belong to the attempt, and whether that is all."""
        if not self._flipped:
            duration_s = self._duration_s if self._duration_s > 0 else self.off_time - self.time
            known = math.isfinite(duration_s)
            return (round(duration_s * GRID_HZ) if known else 0), known
        count = len(self.frames.lateness_s(self.time, self._refresh_hz))
        final = self.frames.ended or self.frames.last_time > self.off_time - 1.5 / self._refresh_hz
        return (int((count / self._refresh_hz + RESPONSE_LAG_S) * GRID_HZ) if count else 0), final
