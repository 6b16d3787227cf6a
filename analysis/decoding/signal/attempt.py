"""One attempt's EEG, cut out of the stream and resampled to the frames that were shown.

A slow display stretches the grid, and a dropped frame is skipped when it reaches the cortex. So
the response keeps its phase on the grid whatever the display does.
"""

import math
from collections.abc import Sequence

import numpy as np

from sidelong.analysis.decoding.signal.buffer import SampleBuffer
from sidelong.analysis.decoding.signal.grid import GRID_HZ, LEAD, STEP, STEP_S, last_sample
from sidelong.session.arrays import Floats
from sidelong.session.design import Design, Shown
from sidelong.session.messages import StimulusOn, Trigger
from sidelong.session.storage.pulses import PULSE_SEARCH_S, match_pulse

RESPONSE_LAG_S = 0.06
"""The visual delay: a late frame shifts the response this long after it. A sample therefore needs
only older flips, which have arrived by then, and an estimate never waits for the presenter."""
PATIENCE_S = 6.0
"""How far the EEG may run ahead of an attempt's flips before the attempt is given up."""
_ENDLESS = 2**40
"""The length of an attempt whose end is not known."""


class FlipTimes:
    """How late each frame of an attempt was, with the time stamps' jitter smoothed away."""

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
        """For each frame so far, its flip's time minus the nominal time."""
        known = self._lateness_s
        level, most = known[-1] if known else 0.0, PATIENCE_S * refresh_hz
        for time, frame in self._pending:
            if 0 <= (skipped := frame - len(known)) < most:
                if skipped:
                    known += [level] * skipped
                if math.isfinite(error := time - onset - frame / refresh_hz - level):
                    level += error if abs(error) * refresh_hz > 0.5 else error / 8
                known.append(level)
        self._pending.clear()
        return known


class AttemptSignal:
    """Gives an attempt's slopes as soon as their samples and flips have arrived.

    An attempt without `refresh_hz` comes from a trial table or from a lab's own script. It has
    neither flips nor a trigger, and lasts its `duration_s` or until `off_time`.
    """

    def __init__(
        self, on: StimulusOn, time: float, design: Design, frames: FlipTimes, sampling_hz: float
    ) -> None:
        self.number, self.time, self.frames = on.attempt, time, frames
        self._rate, self._refresh_hz = sampling_hz, on.refresh_hz or math.nan
        self._has_flips = self._refresh_hz > 0
        self._duration_s = on.duration_s or math.inf
        self.off_time = math.inf
        tags = tuple(each.tag for each in on.tags) or design.shown().tags
        probes_s = [frame / self._refresh_hz for frame in on.probe_frames if self._has_flips]
        contrast = math.nan if on.contrast_percent is None else on.contrast_percent
        self.stimulus = Shown(tags, probes_s or list(on.probes_s), contrast_percent=contrast)
        self._probes_listed = bool(self.stimulus.probes_s)
        self.onset_index: float | None = None
        """The onset's fractional sample index in the buffer, once it is known."""
        self.trigger_delay: float | None = None
        """Samples from the marker's time to its trigger, if that was found."""
        self._next_sample = -LEAD
        self.reached_time = time
        """The time of the last sample that has been used."""
        self.ended = False

    @property
    def samples(self) -> int:
        """The most grid samples that the attempt can have.

        Without flips, more may have been read already, if the EEG came before `STIMULUS_OFF`.
        """
        if self._has_flips:
            return _ENDLESS
        lasted_s = self.off_time - self.time
        duration_s = lasted_s if lasted_s < self._duration_s - STEP_S else self._duration_s
        return round(min(max(duration_s, 0.0) * GRID_HZ, _ENDLESS))

    def note_next_onset(self, time: float) -> None:
        """Note the next attempt's onset, which ends this one if nothing else would."""
        if not self._has_flips and self.samples == _ENDLESS:
            self.off_time = time

    def note_probe(self, time: float) -> None:
        """Note a probe, unless `STIMULUS_ON` has listed them."""
        if not self._probes_listed:
            self.stimulus.probes_s.append(time - self.time)

    def find_onset(self, buffer: SampleBuffer, has_triggers: bool, delays: Sequence[float]) -> None:
        """Set `onset_index` once it is certain.

        The trigger marks the onset. If it was lost, the marker's time is corrected by the median of
        earlier attempts' `delays`. Without a trigger channel, the marker's time is used as it is.
        """
        index = buffer.index(self.time)
        if index is None:
            return
        if has_triggers and self._has_flips:
            times, codes, indices = np.array(buffer.pulses).reshape(-1, 3).T
            found = match_pulse(times, codes.astype(int), self.time, Trigger.STIMULUS_ON)
            if found is not None:
                self.trigger_delay = float(indices[found]) - index
                for _ in range(found + 1):  # so that no later attempt takes the same trigger
                    buffer.pulses.popleft()
            elif buffer.now <= self.time + PULSE_SEARCH_S[1]:
                return
            usual = float(np.median(delays)) if delays else 0.0
            index += usual if self.trigger_delay is None else self.trigger_delay
        self.onset_index = index

    def before(self, buffer: SampleBuffer, seconds: float) -> Floats:
        """Once the onset is known: the slopes that precede it. They are NaN without EEG."""
        assert self.onset_index is not None
        samples = range(STEP - 1 - round(seconds / STEP_S) * STEP, 0, STEP)
        return buffer.slopes([self.onset_index + n / GRID_HZ * self._rate for n in samples])

    def advance(self, buffer: SampleBuffer) -> tuple[list[float], Floats] | None:
        """The times and slopes of all time steps that have become possible, if there are any.

        The `LEAD` comes first, alone and whole.
        """
        if self.onset_index is None:
            return None
        lateness_s = self.frames.lateness_s(self.time, self._refresh_hz) if self._has_flips else []
        limit, final = self._limit(len(lateness_s))
        is_lead, ends, times = self._next_sample < 0, [], []
        for sample in range(self._next_sample + STEP - 1, 0 if is_lead else limit, STEP):
            seconds = sample / GRID_HZ
            if lateness_s and seconds > RESPONSE_LAG_S:
                frame = int((seconds - RESPONSE_LAG_S) * self._refresh_hz)
                seconds += lateness_s[frame if frame < len(lateness_s) else -1]
            end = self.onset_index + seconds * self._rate
            if (last := last_sample(end)) >= buffer.end:
                break
            ends.append(end)
            times.append(buffer.time(last))
        if found := len(ends) >= (LEAD // STEP if is_lead else 1):
            self._next_sample, self.reached_time = self._next_sample + len(ends) * STEP, times[-1]
        if not (found and is_lead):
            done = final and not is_lead and self._next_sample + STEP > limit
            self.ended = done or buffer.now > self.reached_time + PATIENCE_S
        return (times, buffer.slopes(ends)) if found else None

    def _limit(self, frames: int) -> tuple[int, bool]:
        """How many grid samples are known to belong to the attempt, and whether that is all."""
        if not self._has_flips:
            return self.samples, self.samples < _ENDLESS
        final = self.frames.ended or self.frames.last_time > self.off_time - 1.5 / self._refresh_hz
        return (int((frames / self._refresh_hz + RESPONSE_LAG_S) * GRID_HZ) if frames else 0), final
