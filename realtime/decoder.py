"""The decoder's process: LSL in, LSL out."""

import gc
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from sidelong.hardware.lsl import LslClock, Outlet
from sidelong.realtime.children import READY, Line
from sidelong.realtime.subscriptions import Announcement, Subscriptions, recorded
from sidelong.session.errors import InputError
from sidelong.session.estimates import Estimate, State
from sidelong.session.folder import MODELS, read_info
from sidelong.session.markers import Event
from sidelong.session.streams import Role, own_stream

if TYPE_CHECKING:
    from sidelong.realtime.learning import Learner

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


def check_teachers(folders: Sequence[Path], paradigm: str) -> None:
    """Refuse, before anything starts, what is no session of this paradigm."""
    for folder in folders:
        if (theirs := read_info(folder).paradigm) != paradigm:
            raise InputError(
                f"{folder} is a {theirs} session, and cannot train a {paradigm} decoder."
            )


def channels_needed(announcement: Announcement) -> list[str]:
    """The channels that the decoder will read."""
    from sidelong.analysis.decoding import needed_channels

    info, layout = announcement.info, announcement.layout
    return needed_channels(layout, info.paradigm, info.decoder_settings) if layout else []


def decode(line: Line, token: str, lesson: Lesson) -> None:
    """Decode one run until told to stop."""
    from threadpoolctl import threadpool_limits

    from sidelong.realtime.learning import Learner

    sender = f"decoder-{time.monotonic_ns()}"
    estimates = Outlet(own_stream(Role.ESTIMATES, token, sender))
    status = Outlet(own_stream(Role.STATUS, token, sender))
    with (
        threadpool_limits(1),  # spinning BLAS threads would take the presenter's core
        ThreadPoolExecutor(1) as trainer,
        Subscriptions(token, (Role.MARKERS, Role.FLIPS, Role.STATUS), eeg=True) as streams,
    ):
        while not streams.has(Role.MARKERS, Role.FLIPS):
            if line.stop.wait(0.02):
                return
        assert streams.announcement and streams.announcement.layout
        info, layout = streams.announcement.info, streams.announcement.layout
        learner = Learner(
            info, layout, lesson.folder / MODELS, None if lesson.replaying else trainer
        )
        _prepare(learner, lesson)
        while not recorded([estimates, status], reports := streams.markers(Role.STATUS)):
            if line.stop.wait(0.02):
                return
        for report in reports:
            if report.event == Event.BAD_CHANNEL:
                learner.marker(report)
        gc.freeze()  # a full collection of the libraries' objects would take tens of milliseconds
        line.send(READY)
        _serve(line, streams, learner, estimates, status, info.decoder_settings.stale_s)


def _prepare(learner: "Learner", lesson: Lesson) -> None:
    from sidelong.session.reader import Session

    if lesson.schedule is not None:
        learner.follow(lesson.schedule)
        return
    sessions = [Session(folder) for folder in lesson.train]
    if not lesson.replaying and len((own := Session(lesson.folder)).trials):
        sessions.append(own)
    learner.recall(sessions)
    if lesson.train:
        learner.train_now()
        learner.learning = not lesson.replaying


def _serve(
    line: Line,
    streams: Subscriptions,
    learner: "Learner",
    estimates: Outlet,
    status: Outlet,
    stale_s: float,
) -> None:
    def publish(news: Sequence[Estimate]) -> None:
        if news:
            estimates.push([each.time for each in news], [each.to_row() for each in news])

    clock = LslClock()
    arrived = last_sample = clock.now()
    while not line.stop.is_set():
        inlet = streams.fitting_eeg
        times, samples = inlet.pull(_WAIT_S) if inlet else (None, None)
        if inlet is None:
            clock.sleep(_WAIT_S)
        for marker in streams.markers(Role.MARKERS):
            publish(learner.marker(marker))
        for flips in streams.inlets(Role.FLIPS):
            if len((rows := flips.pull())[0]):
                publish(learner.flips(*rows))
        if times is not None and samples is not None and len(times):
            arrived, last_sample = clock.now(), float(times[-1])
            publish(learner.feed(times, samples))
        elif (silent_s := clock.now() - arrived) > stale_s:
            publish([Estimate(last_sample + silent_s, State.STALE)])
        for report in streams.markers(Role.STATUS):
            if report.event == Event.BAD_CHANNEL:
                learner.marker(report)
        for report in learner.reports():
            status.send(report)
