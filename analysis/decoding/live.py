"""The live decoder: samples, flips and markers in, estimates out."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np

from sidelong.analysis.decoding.adaptation import Adaptation
from sidelong.analysis.decoding.cold.start import ColdStart
from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.live_attempt import LiveAttempt, without_eeg
from sidelong.analysis.decoding.model import Model
from sidelong.analysis.decoding.models.readout import Readout
from sidelong.analysis.decoding.signal.attempt import PATIENCE_S, AttemptSignal, FlipTimes
from sidelong.analysis.decoding.signal.buffer import SampleBuffer
from sidelong.analysis.decoding.signal.channels import ChannelSelector
from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.analysis.decoding.trial_decoder import NO_TUNING, Result
from sidelong.session import messages
from sidelong.session.arrays import Array, Floats
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design, Row
from sidelong.session.errors import InputError
from sidelong.session.estimates import Estimate, State
from sidelong.session.messages import BadChannel, Marker, Probe, StimulusOff, StimulusOn, Trial
from sidelong.session.presets import as_design
from sidelong.session.storage.channels import ChannelKind, EegChannels, standard_label
from sidelong.session.storage.pulses import pulse_column

if TYPE_CHECKING:
    import mne

_MOST_WAITING = 64
"""At most this many ended attempts are kept while their `TRIAL` marker has not come."""
_MNE_KINDS: dict[str, ChannelKind] = {"eeg": "eeg", "eog": "eog", "stim": "trigger"}


class LiveDecoder:
    """A causal decoder: give it EEG as it arrives, and it returns estimates of what is attended.

    Live sessions, replay and cross-validation all use this class. It gives 64 estimates for each
    second of a trial, and at least as many between trials. Its `LIVE` estimates depend neither on
    how the samples are chunked, nor on markers and flips that come up to 5 s before or after their
    samples. The one exception is a probe that was not announced at the trial's onset: it is used
    from the arrival of its marker.

    With arrays of your own, make a decoder with `from_info`, and call `start_trial` and `feed`.
    With Sidelong's own streams, call `feed`, `flips`, `marker` and `finished`.

    Parameters
    ----------
    layout : EegChannels
        The label, kind and unit of each channel, and the sampling rate: a session's `layout`.
    paradigm : Design or str
        The design, or the name of a preset design.
    settings : DecoderSettings
        Which channels are read, their reference, and whether there is a `cold_start`.
    model : Model or None
        The trained model. Without one, the estimates are `UNTRAINED`, but `finished` still gives
        examples to train on. With `settings.cold_start` they are `LIVE` from the first trial, and
        improve with each trial and with each label that has come before the next trial.

    Examples
    --------
    Train on a session, and decode its first trial as if it were arriving from an amplifier. (To
    measure accuracy, decode other trials than those trained on: see `sidelong.cross_validate`.)

    >>> import sidelong
    >>> session = sidelong.Session("sessions/sub-01")
    >>> raw, trial = session.raw(), session.completed.iloc[0]
    >>> decoder = sidelong.LiveDecoder.from_info(sidelong.train(session), raw.info)
    >>> decoder.start_trial(trial["onset"], trial["duration"])
    []
    >>> volts, times = raw[:, : raw.time_as_index(trial["onset"] + trial["duration"])[0]]
    >>> estimate = decoder.feed(times, volts.T)[-1]
    >>> estimate.state.name, list(estimate.probabilities)
    ('LIVE', ['left', 'right', 'none'])
    >>> round(sum(estimate.probabilities.values()), 6)
    1.0
    """

    _gives_estimates = True

    def __init__(
        self,
        layout: EegChannels,
        paradigm: Design | str,
        settings: DecoderSettings,
        model: Model | None = None,
    ) -> None:
        self._layout, self._design, self._settings = layout, as_design(paradigm), settings
        self._selector = ChannelSelector(layout, self._design, settings)
        self._buffer = SampleBuffer(layout)
        self.clock = self._buffer.clock
        self._has_triggers = pulse_column(layout) is not None
        self._idle_stride = max(1, math.floor(STEP_S * layout.sampling_hz + 1e-9))
        self._last_estimated = -1  # the index of the last sample that has an estimate
        self._bad: set[str] = set()
        self._frames: dict[int, FlipTimes] = defaultdict(FlipTimes)
        self._last_flipped: FlipTimes | None = None
        self._open: deque[LiveAttempt] = deque()
        self._attempts: dict[int, LiveAttempt] = {}
        self._rows: dict[int, tuple[Row, ...]] = {}
        self._trigger_delays: deque[float] = deque(maxlen=15)
        self._adaptation = Adaptation()
        self.model = model
        self.cold_start: ColdStart | None = None
        if settings.cold_start and model is None and self._gives_estimates:
            channels, rate = self._selector.channels, layout.sampling_hz
            self.cold_start = ColdStart(self._design, channels, settings, rate)

    @classmethod
    def from_info(cls, model: Model, info: "mne.Info") -> Self:
        """Make a decoder for EEG that MNE describes.

        Parameters
        ----------
        model : Model
            The trained model, which brings its design, channels and reference.
        info : mne.Info
            The channels and sampling rate of the arrays that you will `feed`. Those in
            `info["bads"]` are not read. If the model uses the average reference, that is the mean
            of all EEG channels here, so give it the same cap as in training.

        Returns
        -------
        LiveDecoder
            A decoder that takes all of `info`'s channels in their order, with EEG in volts.
        """
        labels = tuple(n if n in model.channels else standard_label(n) for n in info.ch_names)
        kinds = tuple(_MNE_KINDS.get(kind, "aux") for kind in info.get_channel_types())
        to_uv = tuple(1e6 if kind in ("eeg", "eog") else 1.0 for kind in kinds)
        layout = EegChannels(labels, kinds, to_uv, float(info["sfreq"]))
        settings = DecoderSettings(
            channels=tuple(label for label in model.channels if label in layout.named("eeg")),
            reference="average" if model.average_reference else "none",
        )
        decoder = cls(layout, model.design, settings, model)
        decoder._bad = {labels[info.ch_names.index(name)] for name in info["bads"]}
        return decoder

    def __repr__(self) -> str:
        untrained = "cold start" if self.cold_start else "untrained"
        model = f"{self._model.name} model" if self._model else untrained
        return (
            f"<{type(self).__name__} | {model}, {len(self._design.names)} stimuli, reads "
            f"{len(self._selector.channels)} of {len(self._layout.labels)} channels at "
            f"{self._layout.sampling_hz:g} Hz>"
        )

    @property
    def model(self) -> Model | None:
        """The trained model. One that is assigned applies from the next trial's onset."""
        return self._model

    @model.setter
    def model(self, model: Model | None) -> None:
        if model is not None:
            model.check_fits(self._design, self._selector.channels, self._selector.average)
        self._model = model

    def feed(self, times: Floats, raw_samples: Array) -> list[Estimate]:
        """Take the next EEG samples.

        Parameters
        ----------
        times : ndarray, shape (samples,)
            The samples' time stamps in seconds, on the same clock as the trials' onsets.
        raw_samples : ndarray, shape (samples, channels)
            All of the stream's channels, in the stream's units. This is the transpose of MNE's
            order. NaN marks a missing sample.

        Returns
        -------
        list of Estimate
            The estimates that have become possible, in order of time. Only those whose `state` is
            `LIVE` say anything about attention.
        """
        if not len(times):
            return []
        self._buffer.append(np.asarray(times, float), np.asarray(raw_samples))
        return self._advance()

    def start_trial(
        self, onset_s: float, duration_s: float, *, probes_s: Sequence[float] = ()
    ) -> list[Estimate]:
        """Announce a trial that shows the design's stimuli, for use without Sidelong's markers.

        It gives estimates, but no `Result`. Announce it before its EEG, or at most 5 s later.

        Parameters
        ----------
        onset_s : float
            When the stimuli appear, on the clock of the EEG's time stamps.
        duration_s : float
            How long they stay on.
        probes_s : sequence of float
            In a design with probes: when they flash, from the onset.

        Returns
        -------
        list of Estimate
            As from `feed`: any estimates of the EEG that has already come.
        """
        if not (math.isfinite(onset_s) and 0 < duration_s < math.inf):
            raise InputError(
                f"A trial needs a finite onset_s and a duration_s above 0, not {onset_s} and "
                f"{duration_s}."
            )
        self._begin(StimulusOn(attempt=0, duration_s=duration_s, probes_s=[*probes_s]), onset_s)
        return self._advance()

    def flips(self, times: Floats, rows: Array) -> list[Estimate]:
        """Take the next flips of the display, so that dropped and late frames are followed.

        Parameters
        ----------
        times : ndarray, shape (flips,)
            The flips' times in seconds.
        rows : ndarray of int, shape (flips, 2)
            Each flip's attempt, and its frame within that attempt. Between attempts both are -1.

        Returns
        -------
        list of Estimate
            As from `feed`.
        """
        pairs = zip(np.asarray(times).tolist(), np.asarray(rows).tolist(), strict=True)
        for time, (attempt, frame) in pairs:
            frames = self._frames[int(attempt)] if attempt >= 0 else None
            if self._last_flipped is not None and frames is not self._last_flipped:
                self._last_flipped.ended = True
            self._last_flipped = frames
            if frames is not None:
                frames.add(time, int(frame))
        return self._advance() if self._open else []

    def marker(self, marker: Marker) -> list[Estimate]:
        """Take a marker.

        Parameters
        ----------
        marker : Marker
            One of Sidelong's markers. The decoder reads `STIMULUS_ON`, `PROBE`, `STIMULUS_OFF`,
            `TRIAL` and `BAD_CHANNEL`, and ignores all others. A channel is bad from the next trial.

        Returns
        -------
        list of Estimate
            As from `feed`.
        """
        match messages.read_message(marker) if math.isfinite(marker.time) else None:
            case BadChannel() as mark:
                (self._bad.add if mark.bad else self._bad.discard)(mark.channel)
            case StimulusOn() as on:
                self._begin(on, marker.time)
            case Trial() as trial:
                self._rows[trial.attempt] = tuple(trial.rows)
                if self.cold_start:
                    self.cold_start.label(trial.attempt, trial.rows)
            case Probe(attempt=key) if key in self._attempts:
                self._attempts[key].signal.note_probe(marker.time)
            case StimulusOff(attempt=key) if key in self._attempts:
                self._attempts[key].signal.off_time = marker.time
            case _:
                return []
        return self._advance()

    def finished(self, *, flush: bool = False) -> list[Result]:
        """Collect the attempts whose samples and `TRIAL` marker have both come.

        Parameters
        ----------
        flush : bool
            True if no more samples will come. Attempts then end where their EEG does.

        Returns
        -------
        list of Result
            The attempts that have ended since the last call.
        """
        if flush:
            self._buffer.finish()
            self._advance()
        while flush and self._open:
            self._close()
        waiting = {current.signal.number for current in self._open}
        keys = [key for key in self._rows if key not in waiting]
        results = [self._result(key, self._rows.pop(key)) for key in keys]
        for key in [key for key in self._attempts if key not in waiting][:-_MOST_WAITING]:
            del self._attempts[key]
        return results

    def decode_example(
        self, example: Example, attempt: int = -1, *, remember: bool = True
    ) -> tuple[Result, Readout | None]:
        """Decode an attempt whose EEG is already cut out, as if it came next in the stream.

        Parameters
        ----------
        example : Example
            The attempt. Its `spans` and `rows` may be empty.
        attempt : int
            The number to give it.
        remember : bool
            Whether later attempts adapt to this one's background EEG. A cold start then also learns
            its response, with the help of its `spans`.

        Returns
        -------
        result : Result
            Its decisions, with times from its onset.
        readout : Readout or None
            All of its estimates, as arrays. None without a model that knows its stimuli.
        """
        return self._adaptation.decode(self._in_use, self._design, example, attempt, remember)

    @property
    def _in_use(self) -> Model | ColdStart | None:
        return self._model or self.cold_start

    def _begin(self, on: StimulusOn, time: float) -> None:
        for earlier in (current.signal for current in self._open):
            earlier.ended |= earlier.time > time + PATIENCE_S  # from a run on another clock
            earlier.note_next_onset(time)
        frames, rate = self._frames[on.attempt], self._layout.sampling_hz
        signal = AttemptSignal(on, time, self._design, frames, rate)
        current = LiveAttempt(signal, self._selector, self._in_use, frozenset(self._bad))
        self._attempts[on.attempt] = current
        self._open.append(current)

    def _advance(self) -> list[Estimate]:
        """Decode as far as the samples and flips allow, the oldest open attempt first."""
        estimates: list[Estimate] = []
        buffer = self._buffer
        if not self._open:
            self._adaptation.catch_up(self._in_use)
        while self._open:
            current = self._open[0]
            attempt = current.signal
            if attempt.onset_index is None and not attempt.ended:
                attempt.find_onset(buffer, self._has_triggers, self._trigger_delays)
                estimates += self._idle_estimates(attempt.time)
            if current.decoder is None and current.advance(buffer):
                current.decoder = self._adaptation.begin(current, buffer)
            if current.decoder and (chunk := current.advance(buffer)) and self._gives_estimates:
                estimates += current.decoder.update(*chunk)
            if not attempt.ended:
                return estimates
            self._close()
        return estimates + self._idle_estimates(math.inf)

    def _close(self) -> None:
        current = self._open.popleft()
        self._frames.pop(current.signal.number, None)
        if current.signal.trigger_delay is not None:
            self._trigger_delays.append(current.signal.trigger_delay)
        if current.decoder:
            self._adaptation.end(current)
            reached = self._buffer.index(current.signal.reached_time)
            self._last_estimated = max(self._last_estimated, round(reached or 0))

    def _idle_estimates(self, until: float) -> list[Estimate]:
        """Estimates for the samples before `until` that belong to no attempt."""
        estimates: list[Estimate] = []
        state, buffer = State.IDLE if self._in_use else State.UNTRAINED, self._buffer
        first = max(self._last_estimated + self._idle_stride, buffer.start)
        for index in range(first, buffer.end if self._gives_estimates else 0, self._idle_stride):
            if (time := buffer.time(index)) >= until:
                break
            self._last_estimated = index
            estimates.append(Estimate(time, state, tuning=NO_TUNING))
        return estimates

    def _result(self, key: int, rows: tuple[Row, ...]) -> Result:
        current = self._attempts.pop(key, None)
        if current is None:
            return without_eeg(key, rows)
        return current.result(rows, self._design, self._settings)


class ExampleCollector(LiveDecoder):
    """A decoder that only collects examples to train on, and spends no time on estimates."""

    _gives_estimates = False
