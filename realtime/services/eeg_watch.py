"""What is wrong with the EEG right now."""

from collections import deque
from math import inf

import numpy as np

from sidelong.hardware.eeg.quality import channel_problems
from sidelong.session.arrays import Array, Floats
from sidelong.session.storage.channels import EegLayout
from sidelong.session.storage.sample_clock import SampleClock

GIVE_UP_S = 10.0
"""A channel that stays dead for this long is marked bad, and the session goes on without it."""
_HOLD_S = 0.5
"""How long a momentary fault stands, so that the trial which it fell in hears of it."""
_WINDOW_S = 0.5
_JUDGE_EVERY_S = 0.1


class EegWatch:
    """Samples in, faults out. `now` is the time of arrival, not the samples' own."""

    def __init__(self, layout: EegLayout, stall_s: float, now: float) -> None:
        self.bad: set[str] = set()
        """Channels that nobody needs to be warned of."""
        self._layout, self._stall_s = layout, stall_s
        self._labels = np.array(layout.named("eeg"))
        self._columns = layout.columns(self._labels)
        self._recent: deque[Array] = deque()
        self.clock = SampleClock(layout.sampling_hz, layout.column("counter"))
        self._arrived, self._judged = now, -inf
        self._moments: dict[str, tuple[float, str]] = {}
        self._dead_since: dict[str, float] = {}

    def feed(self, now: float, times: Floats, samples: Array) -> None:
        if not len(times):
            return
        self._arrived = now
        if any(stretch.lost for stretch in self.clock.feed(times, samples)):
            self._moments["eeg_dropout"] = now, "The EEG stream lost samples."
        invalid = set(self._labels[~np.isfinite(samples[:, self._columns]).all(axis=0)]) - self.bad
        if invalid:
            self._moments["eeg_nan"] = now, f"The EEG has NaN in {_some(invalid)}."
        self._recent.append(samples)
        window = round(_WINDOW_S * self._layout.sampling_hz)
        if now - self._judged >= _JUDGE_EVERY_S and sum(map(len, self._recent)) >= window:
            self._judged = now
            self._recent = deque([np.concatenate(self._recent)[-window:]])
            problems = channel_problems(self._layout, self._recent[0])
            dead = (label for label, problem in problems.items() if problem != "noisy")
            self._dead_since = {label: self._dead_since.get(label, now) for label in dead}

    def expect(self, now: float) -> None:
        """Count a stall from now: no EEG was due before."""
        self._arrived = now

    def faults(self, now: float) -> dict[str, str]:
        """Messages by kind."""
        if now - self._arrived > self._stall_s:
            return {"eeg_stall": "No EEG is arriving. Check the amplifier and its connector."}
        faults = {kind: text for kind, (at, text) in self._moments.items() if now - at < _HOLD_S}
        if dead := self._dead_since.keys() - self.bad:
            faults["dead_channel"] = f"No signal from {_some(dead)}. Check the cap and its leads."
        return faults

    def given_up(self, now: float) -> list[str]:
        """Mark the channels that have stayed dead, unless most are: that is the amplifier."""
        if 2 * len(self._dead_since) > len(self._labels):
            return []
        late = {label for label, since in self._dead_since.items() if now - since >= GIVE_UP_S}
        new = sorted(late - self.bad)
        self.bad.update(new)
        return new


def _some(labels: set[str]) -> str:
    return ", ".join(sorted(labels)) if len(labels) <= 6 else f"{len(labels)} channels"
