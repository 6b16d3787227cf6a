"""From LSL to the board."""

import threading
from math import inf
from typing import Self

from sidelong.hardware.lsl.streams import configure, find_streams
from sidelong.realtime.dashboard.state.board import Board
from sidelong.realtime.transport.subscriptions import Subscriptions, run_id_of
from sidelong.session.estimates import COLUMNS
from sidelong.session.storage.streams import Role

_TEXT = (Role.STATUS, Role.MARKERS, Role.HEARTBEAT)
"""The watchdog's alarms come before the presenter's, which repeat them."""
_ROLES = (*_TEXT, Role.FLIPS, Role.GAZE, Role.ESTIMATES)
_SETTLE_S = 3.0
_ABANDON_S = 10.0
"""A computer that lost power never ends its streams."""


class Feed:
    """Follows the run `run_id`. With None: whichever run appears, and the next one after it."""

    def __init__(self, run_id: str | None) -> None:
        configure()  # here, because nobody would hear of a thread's refusal
        self.board = Board()
        self._run_id = self._found = run_id
        self._streams = Subscriptions(run_id, _ROLES, eeg=True) if run_id else None
        self._announced = self._heard = inf
        self._searching, self._closed = threading.Event(), threading.Event()
        self._threads = [threading.Thread(target=self._search, name="search", daemon=True)]
        if run_id is None:
            self._searching.set()
        self._roaming = run_id is None
        self._threads[0].start()

    def poll(self, now: float) -> None:
        """Take in what has come. It never waits."""
        if self._found != self._run_id and self._found:
            self._follow(self._found, now)
        if self._streams and (description := self._streams.description):
            if self.board.info is not description.info:
                self.board = Board(description.info, description.layout, description.replay)
                self._announced = self._heard = now
            self._pull(self._streams, now)
        if self._roaming:
            idle = self._streams is None or self.board.gone or now - self._heard > _ABANDON_S
            (self._searching.set if idle else self._searching.clear)()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._closed.set()
        if self._streams:
            self._streams.close()
        for thread in self._threads:
            thread.join()

    def _pull(self, streams: Subscriptions, now: float) -> None:
        board = self.board
        for role in _TEXT:
            for marker in streams.markers(role):
                board.hear(marker, now)
                self._heard = now
        if board.eeg and (inlet := streams.matching_eeg):
            board.eeg.feed(*inlet.pull(), now)
        for inlet in streams.inlets():
            shape = inlet.spec.name, len(inlet.spec.channels)
            if shape == (Role.FLIPS, 2):
                board.frames.feed(*inlet.pull())
            elif shape == (Role.GAZE, 3):
                board.gaze.feed(*inlet.pull(), now)
            elif shape[0] == Role.ESTIMATES and shape[1] >= len(COLUMNS):
                board.attention.feed(*inlet.pull(), now)
        if board.eeg and board.replay:  # it has no heartbeat
            self._heard = max(self._heard, board.eeg.arrived)
        # The inlet opens a moment after its announcement is read.
        if now - self._announced > _SETTLE_S or streams.inlets(Role.MARKERS):
            board.gone = not streams.inlets(Role.MARKERS)

    def _follow(self, run_id: str, now: float) -> None:
        if self._streams:  # closing waits for a search to end, and the window must not
            self._threads = [thread for thread in self._threads if thread.is_alive()]
            self._threads.append(threading.Thread(target=self._streams.close, daemon=True))
            self._threads[-1].start()
        self._run_id, self._streams = run_id, Subscriptions(run_id, _ROLES, eeg=True)
        self.board, self._heard = Board(), now

    def _search(self) -> None:
        while not self._closed.wait(0.2):
            if self._searching.is_set():
                tokens = {run_id_of(each) for each in find_streams() if each.name == Role.MARKERS}
                others = sorted(filter(None, tokens - {self._run_id}))
                if others and self._searching.is_set():
                    self._found = others[0]
