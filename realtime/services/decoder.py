"""The decoder's process: it reads EEG, flips and markers from LSL, and publishes estimates."""

import gc
import math
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sidelong.hardware.lsl.streams import LslClock, Outlet
from sidelong.realtime.processes import ParentPipe
from sidelong.realtime.transport.subscriptions import RunDescription, Subscriptions, is_recorded
from sidelong.session.decoder_channels import needed_channels
from sidelong.session.estimates import Estimate, State
from sidelong.session.messages import BadChannel, Event, Progress, read_message
from sidelong.session.storage.folder import MODELS_FOLDER
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import StreamRole, estimate_stream, sidelong_stream

if TYPE_CHECKING:
    from sidelong.realtime.services.learning import LearningDecoder

_ROLES = (StreamRole.MARKERS, StreamRole.FLIPS, StreamRole.STATUS, StreamRole.HEARTBEAT)
_WAIT_S = 0.015
"""The longest wait for EEG, so that estimates are published over 50 times a second without it."""
_SHORT_CHUNK_S = 0.04
"""A chunk up to this long needs no flip that came during it, because the response lags more."""


@dataclass(frozen=True)
class TrainingSource:
    """Where the live decoder's models come from."""

    folder: Path
    """The decoder saves its models in this session folder, and starts with the newest one there."""
    train: Sequence[Path] = ()
    """The training sessions, from which it learns before the first trial."""
    replaying: bool = False
    """In a replay, decoding waits for training, so that the result is always the same. If there are
    training sessions, the decoder learns from those alone."""
    model_by_attempt: Mapping[int, Path | None] | None = None
    """The stored model with which to decode each attempt. The decoder then learns nothing."""
    attention: bool = True
    """Whether the decoder publishes `Sidelong-Attention`. In `listen`, the adapter does."""


class Checkpoint(NamedTuple):
    """To the decoder in a replay: how many samples, flips and markers have been sent in all."""

    n_sent: int
    ends_run: bool


class CheckpointReached(NamedTuple):
    """From the decoder: it has all that was sent, and has published this many rows and reports."""

    n_published: int


class Compiling(NamedTuple):
    """From the decoder: it has begun to compile another function, so its start will take longer."""


def channels_needed(description: RunDescription) -> list[str]:
    """Return the labels of the channels that the decoder will read."""
    info, layout = description.info, description.layout
    return needed_channels(layout, info.design, info.decoder_settings) if layout else []


def decode(parent: ParentPipe, run_id: str, training: TrainingSource) -> None:
    """Decode one run until told to stop."""
    from threadpoolctl import threadpool_limits

    from sidelong.session.compiled import when_compiling

    with when_compiling(lambda: parent.send(Compiling())):
        from sidelong.realtime.services.learning import LearningDecoder

    sender = f"decoder-{time.monotonic_ns()}"
    status = Outlet(sidelong_stream(StreamRole.STATUS, run_id, sender))
    with (
        threadpool_limits(1),  # spinning BLAS threads would take the presenter's core
        ThreadPoolExecutor(1) as training_thread,
        Subscriptions(run_id, _ROLES, eeg=True) as streams,
    ):
        if not parent.wait_until(lambda: streams.has(StreamRole.MARKERS, StreamRole.FLIPS)):
            return
        assert streams.description and streams.description.layout
        info, layout = streams.description.info, streams.description.layout
        estimates = Outlet(estimate_stream(StreamRole.ESTIMATES, info.design, run_id, sender))
        by_name = estimate_stream(StreamRole.ATTENTION, info.design, run_id, sender)
        attention = Outlet(by_name) if training.attention else None
        executor = None if training.replaying else training_thread
        decoder = LearningDecoder(info, layout, training.folder / MODELS_FOLDER, executor)
        _load_or_train(decoder, training, layout.bad)
        outlets = [estimates, status]
        if not parent.wait_until(
            lambda: is_recorded(outlets, streams.markers(StreamRole.HEARTBEAT))
        ):
            return
        streams.drop(StreamRole.HEARTBEAT)
        loop = _DecoderLoop(streams, decoder, estimates, attention, status)
        gc.freeze()  # a full collection of the libraries' objects would take tens of milliseconds
        parent.report_ready()
        if training.replaying:
            _decode_replay(parent, loop)
        stale_s = info.decoder_settings.stale_s
        while not parent.stop.is_set():
            loop.poll(_WAIT_S, stale_s)
            parent.report_progress()


def _load_or_train(
    decoder: "LearningDecoder", training: TrainingSource, bad: Sequence[str]
) -> None:
    """Give the decoder its first model and its earlier trials, as `training` asks."""
    if training.model_by_attempt is not None:
        decoder.use_models(training.model_by_attempt)
        return
    sessions = [Session(folder) for folder in training.train]
    decoder.scorer.begin_from(sessions)
    if training.replaying:
        decoder.scorer.was_calibrated = False
    else:
        own = Session(training.folder)
        decoder.scorer.resume(own)
        sessions += [own] if own.eeg_spec and len(own.trials) else []
        for label in (*bad, *own.bad_channels):
            decoder.marker(BadChannel(channel=label, bad=True).at(0.0))
    decoder.load_earlier(sessions)
    if training.train:
        decoder.train_now()
        if training.replaying:
            decoder.ignore_labels()


@dataclass
class _DecoderLoop:
    """Passes what arrives on the streams to the decoder, and publishes what it returns."""

    streams: Subscriptions
    decoder: "LearningDecoder"
    estimates: Outlet
    attention: Outlet | None
    status: Outlet

    def __post_init__(self) -> None:
        self.n_received = self.n_published = 0
        self._clock = LslClock()
        self._arrived = self._last_sample = self._clock.now()
        self._stale_until, self._ending = -math.inf, False
        self._in_trial = False

    def poll(self, wait_s: float, stale_s: float) -> None:
        """Wait up to `wait_s` for EEG, and decode it with the markers and flips that came.

        These come first, unless they could only delay the next estimate of a running trial. If no
        EEG has arrived for `stale_s`, publish a `STALE` estimate instead.
        """
        streams, decoder = self.streams, self.decoder
        if inlet := streams.matching_eeg:
            times, samples = inlet.pull(wait_s)
            eeg_first = self._in_trial and 0 < len(times) <= _SHORT_CHUNK_S * inlet.spec.rate_hz
        else:
            times = samples = np.empty(0)
            eeg_first = False
            self._clock.sleep(wait_s)
        if not eeg_first:
            self._follow_presenter()
        if len(times):
            self._publish(decoder.feed(times, samples), len(times))
            self._arrived, self._last_sample = self._clock.now(), float(times[-1])
        elif (silent_s := self._clock.now() - self._arrived) > stale_s + decoder.clock.hold_s:
            self._publish([Estimate(self._last_sample + silent_s, State.STALE)], 0)
            self._stale_until = self._last_sample + silent_s
            if self._ending:  # the EEG may have ended with the last trial
                self._ending = False
                decoder.end_run()
        if eeg_first:
            self._follow_presenter()
        for report in streams.markers(StreamRole.STATUS):
            if report.event == Event.BAD_CHANNEL:
                decoder.marker(report)
        self.publish_reports()

    def publish_reports(self) -> None:
        for report in self.decoder.take_reports():
            self.status.send(report)
            self.n_published += 1

    def _follow_presenter(self) -> None:
        for marker in self.streams.markers(StreamRole.MARKERS):
            self._publish(self.decoder.marker(marker), 1)
            if isinstance(progress := read_message(marker), Progress):
                self._ending = progress.state in ("finished", "stopped")
        for times, rows in (flips.pull() for flips in self.streams.inlets(StreamRole.FLIPS)):
            if len(times):
                self._publish(self.decoder.flips(times, rows), len(times))

    def _publish(self, estimates: Sequence[Estimate], n_received: int) -> None:
        # When EEG returns, the decoder gives estimates for the gap, which was already reported.
        new = [e for e in estimates if e.time > self._stale_until or e.state == State.LIVE]
        if new:
            times, rows = [each.time for each in new], self.decoder.rows
            self.estimates.push(times, list(map(rows.values, new)))
            if self.attention:
                self.attention.push(times, list(map(rows.attention, new)))
            self._in_trial = new[-1].state == State.LIVE
        self.n_received += n_received
        self.n_published += len(new)


def _decode_replay(parent: ParentPipe, loop: _DecoderLoop) -> None:
    """Decode a replay, and answer each `Checkpoint` once everything before it is decoded."""
    while not parent.stop.is_set():
        loop.poll(0.0, math.inf)
        if isinstance(checkpoint := parent.receive(_WAIT_S), Checkpoint):
            while loop.n_received < checkpoint.n_sent and not parent.stop.is_set():
                loop.poll(0.001, math.inf)
            if checkpoint.ends_run:
                loop.decoder.end_run()
                loop.publish_reports()
            parent.send(CheckpointReached(loop.n_published))
