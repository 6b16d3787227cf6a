"""One attempt's EEG, cut out of the stream and resampled to the frames that were shown."""

import math
from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding.signal.buffer import SampleBuffer
from sidelong.analysis.decoding.signal.grid import GRID_HZ, LEAD, STEP, STEP_S, Resampler
from sidelong.session.arrays import Floats
from sidelong.session.design import Design, Shown
from sidelong.session.markers import Trigger
from sidelong.session.messages import StimulusOn
from sidelong.session.storage.pulses import SEARCH_S, match_pulse

RESPONSE_LAG_S = 0.06
"""A late frame shifts the response this much later. So a sample needs only older flips, which
have arrived by then, and an estimate never waits for the presenter."""
PATIENCE_S = 6.0
"""How far the EEG may run ahead of an attempt's flips before the attempt is given up."""
_MOST_STEPS = 64
_ENDLESS = 2**40


class Frames:
    """How late each frame of an attempt was, with the stamps' jitter smoothed away."""

    def __init__(self) -> None:
        self._pending: list[tuple[float, int]] = []
        self._lateness_s: list[float] = []
        self.ended = False
        self.last_time = -math.inf

    def add(self, time: float, frame: int) -> None:
        """Note a flip."""
        self._pending.append((time, frame))
        self.last_time = time

    def lateness_s(self, onset: float, refresh_hz: float) -> list[float]:
        """For each frame so far, its flip's time less the nominal one."""
        known = self._lateness_s
        for time, frame in self._pending:
            if 0 <= frame - len(known) < PATIENCE_S * refresh_hz:
                level = known[-1] if known else 0.0
                known += [level] * (frame + 1 - len(known))
                if math.isfinite(error := time - onset - frame / refresh_hz - level):
                    known[-1] += error if abs(error) * refresh_hz > 0.5 else error / 8
        self._pending.clear()
        return known


class Attempt:
    """Gives the attempt's slopes step by step, as soon as their samples and flips are there.

    An attempt without `refresh_hz` comes from a trial table or from a lab's own script. It is
    followed by neither flips nor a pulse, and lasts its `duration_s` or until `off_time`.
    """

    def __init__(
        self, on: StimulusOn, time: float, design: Design, frames: Frames, sampling_hz: float
    ) -> None:
        self.number, self.time, self.frames = on.attempt, time, frames
        self._rate, self._refresh_hz = sampling_hz, on.refresh_hz or math.nan
        self._flipped = self._refresh_hz > 0
        self._duration_s = on.duration_s or math.inf
        self.off_time = math.inf
        tags = tuple(each.tag for each in on.tags) or design.shown().tags
        probes_s = [frame / self._refresh_hz for frame in on.probe_frames if self._flipped]
        self.stimulus = Shown(tags, probes_s or list(on.probes_s))
        self._announced = bool(self.stimulus.probes_s)
        self.anchor: float | None = None
        """The onset's place in the stream."""
        self.pulse_delay: float | None = None
        """Samples from the marker's time to its pulse, if that was found."""
        self._next = -LEAD
        self.reached_time = time
        self.ended = False

    @property
    def samples(self) -> int:
        """On the grid, at most. Without flips, EEG that comes before the end's marker is read."""
        if self._flipped:
            return _ENDLESS
        lasted_s = self.off_time - self.time
        duration_s = lasted_s if lasted_s < self._duration_s - STEP_S else self._duration_s
        return round(min(max(duration_s, 0.0) * GRID_HZ, _ENDLESS))

    def follows(self, time: float) -> None:
        """Note the next attempt's onset, which ends this one if nothing else would."""
        if not self._flipped and self.samples == _ENDLESS:
            self.off_time = time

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
                for _ in range(found + 1):  # no later attempt's
                    buffer.pulses.popleft()
            elif buffer.now <= self.time + SEARCH_S[1]:
                return
            usual = float(np.median(delays)) if delays else 0.0
            place += usual if self.pulse_delay is None else self.pulse_delay
        self.anchor = place

    def advance(
        self, buffer: SampleBuffer, resample: Resampler
    ) -> tuple[list[float], Floats] | None:
        """The next steps' times and slopes, or None for now. The first call gives the lead."""
        if self.anchor is None:
            return None
        lateness_s = self.frames.lateness_s(self.time, self._refresh_hz) if self._flipped else []
        limit, final = self._limit(len(lateness_s))
        stop = 0 if self._next < 0 else min(limit, self._next + _MOST_STEPS * STEP)
        ends = []
        for sample in range(self._next + STEP - 1, stop, STEP):
            seconds = sample / GRID_HZ
            if lateness_s and seconds > RESPONSE_LAG_S:
                frame = int((seconds - RESPONSE_LAG_S) * self._refresh_hz)
                seconds += lateness_s[min(frame, len(lateness_s) - 1)]
            end = resample.split(self.anchor + seconds * self._rate)
            if end[0] >= buffer.end:
                break
            ends.append(end)
        if not ends or (self._next < 0 and len(ends) * STEP < LEAD):
            done = final and self._next + STEP > limit and self._next >= 0
            self.ended = done or buffer.now > self.reached_time + PATIENCE_S
            return None
        self._next += len(ends) * STEP
        times = [buffer.time(last) for last, _ in ends]
        self.reached_time = times[-1]
        return times, resample(buffer.before, ends)

    def _limit(self, frames: int) -> tuple[int, bool]:
        """How many grid samples are known to belong to the attempt, and whether that is all."""
        if not self._flipped:
            return self.samples, self.samples < _ENDLESS
        final = self.frames.ended or self.frames.last_time > self.off_time - 1.5 / self._refresh_hz
        return (int((frames / self._refresh_hz + RESPONSE_LAG_S) * GRID_HZ) if frames else 0), final
