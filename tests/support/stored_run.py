"""A stored session played into a dashboard's state, without LSL. Its stamps serve as the clock."""

from collections import deque

import numpy as np

from sidelong.realtime.dashboard.state.run import RunState
from sidelong.session.messages import Event, Marker
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import StreamRole


class StoredRun:
    def __init__(self, folder):
        self.session = Session(folder)
        self.run = self.session.runs[1]
        self.state = RunState(self.session.info, self.session.layout)
        self._markers, self._chunks = deque(self.run.markers), self.run.eeg_chunks()
        self._eeg = next(self._chunks)
        self._streams = {
            role: self.run.samples(role)
            for role in (StreamRole.FLIPS, StreamRole.GAZE, StreamRole.ESTIMATES)
        }
        self.now = -np.inf

    def times_of(self, event):
        return [marker.time for marker in self.run.markers if marker.event == event]

    def play_until(self, now):
        state, before, self.now = self.state, self.now, now
        state.handle_marker(Marker(now, Event.HEALTH, {"fault": None}), now)
        while self._markers and self._markers[0].time <= now:
            marker = self._markers.popleft()
            state.handle_marker(marker, marker.time)
        while self._eeg:
            times, samples = self._eeg
            due = int(np.searchsorted(times, now, side="right"))
            state.eeg.feed(times[:due], samples[:due], now)
            if due < len(times):
                self._eeg = times[due:], samples[due:]
                break
            self._eeg = next(self._chunks, None)
        pieces = {}
        for role, (times, rows) in self._streams.items():
            piece = slice(*np.searchsorted(times, [before, now], side="right"))
            pieces[role] = times[piece], rows[piece]
        state.frames.feed(*pieces[StreamRole.FLIPS])
        state.gaze.feed(*pieces[StreamRole.GAZE], now)
        state.attention.feed(*pieces[StreamRole.ESTIMATES], now)
        return state
