"""Finds out, trial by trial, whether the eyes follow the target.

It goes by time stamps only and reads no clock, so it can be tested without waiting.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sidelong.realtime.services.eyes.bias_test import EyeSteps
from sidelong.realtime.services.eyes.signals import EyeSamples, EyeSignal
from sidelong.session import messages
from sidelong.session.arrays import Floats
from sidelong.session.design import NONE, Design, Shown, Span
from sidelong.session.messages import Marker
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.trials import Outcome

FALSE_ALARMS = 0.05
"""The test's level: the chance of a false warning in a run of any length, if noise is normal."""
LEAST_BIAS_DEG = 0.1
"""A smaller bias raises no warning, however certain it is."""
_BASELINE_S, _REACTION_S = 0.5, 0.3
_START_EVERY, _KEPT_TRIALS = 8, 256
"""A new test starts every few trials, so that a bias is found soon however late it begins."""
_RECENT_TRIALS = (12, 24, 48, 96)
"""A bias has stopped if any of these numbers of latest trials lack it."""
_OPEN_ATTEMPTS = 16
_MOMENTS = _CUE, _ONSET, _BETWEEN_TRIALS = "cue", "onset", "between trials"
"""When the eyes may move: at a cue within the trial, at its onset, or any time since the last."""


class _EyeLevel(NamedTuple):
    """Each signal's level during some time, and the target of that time."""

    signals: Floats
    target: str


class _TrialStep(NamedTuple):
    """A row of `EyeSteps`, for all signals."""

    trial: int
    signals: Floats
    displacements: Floats
    target: Floats


class _BiasFinding(NamedTuple):
    """One test's result: its log evidence, and the log of its share of `FALSE_ALARMS`."""

    log_evidence: float
    log_share: float
    signal: EyeSignal
    steps: EyeSteps


class EyeMonitor:
    """Tests after each completed trial whether the eyes follow the target. Feed `samples` first."""

    def __init__(self, design: Design, layout: EegChannels | None) -> None:
        self.warning: str | None = None
        """What to tell the operator, for as long as the eyes follow the target."""
        self.samples = EyeSamples(layout)
        self._design, self._codes = design, _target_codes(design)
        self._attempts: dict[int, tuple[Shown, float, float]] = {}
        self._levels: deque[_EyeLevel] = deque(maxlen=max(_RECENT_TRIALS))
        self._steps = {moment: deque[_TrialStep](maxlen=_KEPT_TRIALS) for moment in _MOMENTS}
        self._trials = self._first_start = 0

    def handle_marker(self, marker: Marker) -> None:
        match messages.read_message(marker):
            case messages.StimulusOn(attempt=key, tags=tags):
                self._attempts = dict(list(self._attempts.items())[-_OPEN_ATTEMPTS:])
                self._attempts[key] = Shown(tuple(each.tag for each in tags)), marker.time, math.nan
            case messages.StimulusOff(attempt=key) if key in self._attempts:
                self._attempts[key] = *self._attempts[key][:2], marker.time
            case messages.Trial(attempt=key, rows=[row, *_] as rows) if key in self._attempts:
                shown, start, stop = self._attempts.pop(key)
                spans = self._design.truth(rows, shown)
                completed = row.get("outcome", Outcome.COMPLETED) == Outcome.COMPLETED
                known = all(span.attended and span.target in self._codes for span in spans)
                if completed and spans and known and start < stop:
                    self._add_trial(spans, start, stop)
                    self._judge()

    def _add_trial(self, spans: Sequence[Span], start: float, stop: float) -> None:
        """Note how the signals changed when the last target was set, and since the last trial."""
        levels = []
        for span in spans:
            begins, ends = start + span.start_s, min(start + span.stop_s, stop)
            begins += min(_REACTION_S, (ends - begins) / 2)
            levels.append(_EyeLevel(self.samples.level(begins, ends), span.target))
        change = start + spans[-1].start_s
        baseline = self.samples.level(change - _BASELINE_S, change)
        before = _EyeLevel(baseline, spans[-2].target if len(spans) > 1 else NONE)
        self._add_step(_CUE if spans[-1].cued else _ONSET, before, levels[-1])
        # A long run of one target tells nothing, and its steps would make the others outliers.
        targets = [each.target for each in self._levels][-2:]
        if targets and targets != [levels[0].target] * 2:
            self._add_step(_BETWEEN_TRIALS, self._levels[-1], levels[0])
        self._levels.append(levels[-1])
        self._trials += 1

    def _add_step(self, moment: str, before: _EyeLevel, after: _EyeLevel) -> None:
        earlier = next((each for each in reversed(self._levels) if each is not before), before)
        displacements = np.nan_to_num(before.signals - earlier.signals)
        target = self._codes[after.target] - self._codes[before.target]
        step = _TrialStep(self._trials, after.signals - before.signals, displacements, target)
        self._steps[moment].append(step)

    def _judge(self) -> None:
        """Raise, update or end the warning, by the test that has the most evidence."""
        if not (tests := list(self._tests())):
            return
        best = max(tests, key=lambda one: one.log_evidence + (0 if self.warning else one.log_share))
        codes = np.array([self._codes[name] for name in self._design.targets])
        size = float(np.ptp(codes @ best.steps.effect())) / 2
        is_large = size / best.signal.per_deg >= LEAST_BIAS_DEG / (2 if self.warning else 1)
        is_certain = best.log_evidence + best.log_share >= -math.log(FALSE_ALARMS)
        if self.warning and (best.log_evidence < 0 or not is_large or self._stopped(best.steps)):
            self.warning = None
            self._first_start = math.ceil(self._trials / _START_EVERY) * _START_EVERY
        elif self.warning or (is_large and is_certain):
            self.warning = (
                f"The eyes follow the target, by {best.signal.size_text(size)}. The decoder may "
                "be reading that, not attention. Remind the participant to keep fixating."
            )

    def _stopped(self, steps: EyeSteps) -> bool:
        for split in (self._trials - count for count in _RECENT_TRIALS):
            earlier, recent = steps.between(0, split), steps.between(split)
            if earlier and recent and recent.lack_effect_of(earlier):
                return True
        return False

    def _tests(self) -> Iterator[_BiasFinding]:
        """Test each signal, moment and start. Their shares of `FALSE_ALARMS` sum to at most 1."""
        signals = self._best_signals()
        for rows in filter(None, self._steps.values()):
            trial, change, displacement, target = map(np.array, zip(*rows, strict=True))
            for column, signal in signals.items():
                steps = EyeSteps(trial, change[:, column], displacement[:, column], target)
                for first in self._starts():
                    if since := steps.between(first):
                        number, tested = first // _START_EVERY + 1, since.clipped()
                        share = 1 / (number * (number + 1) * len(signals) * len(_MOMENTS))
                        yield _BiasFinding(tested.log_evidence(), math.log(share), signal, tested)

    def _best_signals(self) -> dict[int, EyeSignal]:
        """The signals of the best source that was there in most recent trials, by their column."""
        signals = self.samples.signals
        present = np.isfinite([each.signals for each in self._levels]).mean(axis=0) >= 0.5
        source = signals[int(present.argmax())].source
        return {column: each for column, each in enumerate(signals) if each.source == source}

    def _starts(self) -> set[int]:
        """The first trials of the tests that are still running. Older ones are further apart."""
        spacings = _START_EVERY * 2 ** np.arange(5)
        latest = {int((self._trials // each - back) * each) for each in spacings for back in (0, 1)}
        oldest = max(self._first_start, self._trials - _KEPT_TRIALS)
        return {first for first in {*latest, self._first_start} if first >= oldest}


def _target_codes(design: Design) -> dict[str, Floats]:
    """Each target's place from fixation, scaled to about 1, or without places a column for each."""
    if design.placed:
        codes = np.array([each.at_deg for each in design.stimuli.values()]) - design.fixation_deg
        codes /= np.linalg.norm(codes, axis=1).mean() or 1.0
    else:
        codes = np.eye(len(design.stimuli))
    return {**dict(zip(design.names, codes, strict=True)), NONE: np.zeros(codes.shape[1])}
