"""The decoder's process: LSL in, LSL out."""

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
from sidelong.realtime.processes import READY, ParentPipe
from sidelong.realtime.transport.subscriptions import Announcement, Subscriptions, recorded
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.estimates import Estimate, State
from sidelong.session.markers import Event
from sidelong.session.messages import BadChannel
from sidelong.session.storage.folder import MODELS, read_info
from sidelong.session.storage.streams import Role, estimate_stream, own_stream

if TYPE_CHECKING:
    from sidelong.realtime.services.learning import Learner

_ROLES = (Role.MARKERS, Role.FLIPS, Role.STATUS, Role.HEARTBEAT)
_WAIT_S = 0.015
"""The longest wait for EEG, so that "stale" too is said over 50 times a second."""


@dataclass(frozen=True)
class Lesson:
    """Where a decoder's models come from."""

    folder: Path
    """It keeps its models here, and takes up the newest one that it finds."""
    train: Sequence[Path] = ()
    """Sessions to learn from before the first trial."""
    replaying: bool = False
    """Then training holds up decoding, so that the result is always the same, and `train` is all
    that it learns from."""
    schedule: Mapping[int, Path | None] | None = None
    """The model for each attempt, in place of any learning."""
    attention: bool = True
    """Whether it publishes `Sidelong-Attention`. In `listen`, the adapter does."""


class Checkpoint(NamedTuple):
    """How many samples, flips and markers a replay has sent in all."""

    sent: int
    ends_run: bool


def check_teachers(folders: Sequence[Path], design: Design) -> None:
    """Refuse, before anything starts, what is no session of this design."""
    for folder in folders:
        if how := read_info(folder).design.differs_from(design):
            raise InputError(
                f"{folder} cannot train this decoder: {how}. Give sessions that were run or "
                "imported with the same design."
            )


def channels_needed(announcement: Announcement) -> list[str]:
    """The channels that the decoder will read."""
    from sidelong.analysis.decoding import needed_channels

    info, layout = announcement.info, announcement.layout
    return needed_channels(layout, info.design, info.decoder_settings) if layout else []


def decode(parent: ParentPipe, run_id: str, lesson: Lesson) -> None:
    """Decode one run until told to stop."""
    from threadpoolctl import threadpool_limits

    from sidelong.realtime.services.learning import Learner

    sender = f"decoder-{time.monotonic_ns()}"
    status = Outlet(own_stream(Role.STATUS, run_id, sender))
    with (
        threadpool_limits(1),  # spinning BLAS threads would take the presenter's core
        ThreadPoolExecutor(1) as trainer,
        Subscriptions(run_id, _ROLES, eeg=True) as streams,
    ):
        while not streams.has(Role.MARKERS, Role.FLIPS):
            if parent.stop.wait(0.02):
                return
        assert streams.announcement and streams.announcement.layout
        info, layout = streams.announcement.info, streams.announcement.layout
        estimates = Outlet(estimate_stream(Role.ESTIMATES, info.design, run_id, sender))
        by_name = estimate_stream(Role.ATTENTION, info.design, run_id, sender)
        attention = Outlet(by_name) if lesson.attention else None
        learner = Learner(
            info, layout, lesson.folder / MODELS, None if lesson.replaying else trainer
        )
        _prepare(learner, lesson, layout.bad)
        while not recorded([estimates, status], streams.markers(Role.HEARTBEAT)):
            if parent.stop.wait(0.02):
                return
        streams.drop(Role.HEARTBEAT)
        service = _Service(streams, learner, estimates, attention, status)
        gc.freeze()  # a full collection of the libraries' objects would take tens of milliseconds
        parent.send(READY)
        if lesson.replaying:
            _keep_step(parent, service, learner)
        stale_s = info.decoder_settings.stale_s
        while not parent.stop.is_set():
            service.step(_WAIT_S, stale_s)
            parent.progress()


def _prepare(learner: "Learner", lesson: Lesson, bad: Sequence[str]) -> None:
    from sidelong.session.storage.reader import Session

    if lesson.schedule is not None:
        learner.follow(lesson.schedule)
        return
    sessions = [Session(folder) for folder in lesson.train]
    if not lesson.replaying:
        own = Session(lesson.folder)
        sessions += [own] if own.eeg_spec and len(own.trials) else []
        for label in (*bad, *own.bad_channels):
            learner.marker(BadChannel(channel=label, bad=True).at(0.0))
    learner.recall(sessions)
    if lesson.train:
        learner.train_now()
        learner.learning = not lesson.replaying


class _Service:
    """Hands the streams' samples to the learner, and publishes what it says."""

    def __init__(
        self,
        streams: Subscriptions,
        learner: "Learner",
        estimates: Outlet,
        attention: Outlet | None,
        status: Outlet,
    ) -> None:
        self.taken = self.published = 0
        self._streams, self._learner = streams, learner
        self._estimates, self._status, self._clock = estimates, status, LslClock()
        self._attention = attention
        self._arrived = self._last_sample = self._clock.now()
        self._stale_until, self._ending = -math.inf, False

    def step(self, wait_s: float, stale_s: float) -> None:
        """Wait for EEG, and take it after whatever else has come."""
        streams, learner = self._streams, self._learner
        if inlet := streams.fitting_eeg:
            times, samples = inlet.pull(wait_s)
        else:
            times = samples = np.empty(0)
            self._clock.sleep(wait_s)
        for marker in streams.markers(Role.MARKERS):
            self._publish(learner.marker(marker), 1)
            if marker.event == Event.PROGRESS:
                self._ending = marker.fields.get("state") in ("finished", "stopped")
        for flip_times, rows in (flips.pull() for flips in streams.inlets(Role.FLIPS)):
            if len(flip_times):
                self._publish(learner.flips(flip_times, rows), len(flip_times))
        if len(times):
            self._arrived, self._last_sample = self._clock.now(), float(times[-1])
            self._publish(learner.feed(times, samples), len(times))
        elif (silent_s := self._clock.now() - self._arrived) > stale_s + learner.clock.hold_s:
            self._publish([Estimate(self._last_sample + silent_s, State.STALE)], 0)
            self._stale_until = self._last_sample + silent_s
            if self._ending:  # the EEG may have ended with the last trial
                self._ending = False
                learner.end_run()
        for report in streams.markers(Role.STATUS):
            if report.event == Event.BAD_CHANNEL:
                learner.marker(report)
        self.report()

    def report(self) -> None:
        for report in self._learner.reports():
            self._status.send(report)
            self.published += 1

    def _publish(self, news: Sequence[Estimate], taken: int) -> None:
        # When EEG returns, the decoder walks through the gap, which has had its word already.
        news = [each for each in news if each.time > self._stale_until or each.state == State.LIVE]
        if news:
            times, rows = [each.time for each in news], self._learner.rows
            self._estimates.push(times, list(map(rows.row, news)))
            if self._attention:
                self._attention.push(times, list(map(rows.attention, news)))
        self.taken += taken
        self.published += len(news)


def _keep_step(parent: ParentPipe, service: _Service, learner: "Learner") -> None:
    """In a replay, answer each checkpoint with how much has been published up to it."""
    while not parent.stop.is_set():
        service.step(0.0, math.inf)
        if checkpoint := parent.receive(_WAIT_S):
            while service.taken < checkpoint.sent and not parent.stop.is_set():
                service.step(0.001, math.inf)
            if checkpoint.ends_run:
                learner.end_run()
                service.report()
            parent.send(service.published)
