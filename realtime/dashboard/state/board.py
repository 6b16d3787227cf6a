"""Everything that is known of one run."""

from collections import deque
from collections.abc import Mapping
from datetime import datetime
from math import inf
from typing import Any

from sidelong.realtime.dashboard.state.alarms import SILENCE_S, Alarms, Notice
from sidelong.realtime.dashboard.state.attention import Attention
from sidelong.realtime.dashboard.state.eeg import Eeg
from sidelong.realtime.dashboard.state.presenter import Accuracy, Frames, Gaze, Progress
from sidelong.realtime.dashboard.state.ring_buffer import number
from sidelong.realtime.phrases import say_marker
from sidelong.session import messages
from sidelong.session.estimates import Estimate
from sidelong.session.markers import Event, Marker
from sidelong.session.presets import preset
from sidelong.session.storage.channels import EegLayout
from sidelong.session.storage.folder import SessionInfo

LOG_LINES = 200
CONFIRM_S = 2.0
_LINE_CHARACTERS = 600


class Board:
    """Without `info`, it is the blank board of a dashboard that has found no run yet."""

    def __init__(
        self, info: SessionInfo | None = None, layout: EegLayout | None = None, replay: bool = False
    ) -> None:
        self.info, self.replay = info, replay
        self.gone = False
        """Whether the run's streams have ended."""
        self.bad: set[str] = set()
        self.eeg = Eeg(layout, self.bad) if layout and layout.named("eeg") else None
        self.attention = Attention(info.design if info else preset("shift"))
        self.progress, self.accuracy, self.alarms = Progress(), Accuracy(), Alarms()
        rig, protocol = (info.rig, info.protocol) if info else ({}, {})
        self.mains_hz = number(_setting(rig, "eeg", "mains_hz"))
        self.frames = Frames(number(_setting(rig, "display", "refresh_hz")))
        self.gaze = Gaze(number(_setting(protocol, "gaze", "window_deg")))
        display, tracker = (_setting(rig, device, "kind") for device in ("display", "tracker"))
        self.presents = display is not None
        """Whether Sidelong shows the stimuli. Only then are there flips, and trials to hold up."""
        self.tracks_gaze = tracker not in (None, "none")
        self._real_display = self.presents and display != "simulated"
        self.log: deque[str] = deque(maxlen=LOG_LINES)
        self.logged = 0
        """Lines ever added to `log`."""
        self._said = "", -inf
        self._unconfirmed: deque[tuple[str, float]] = deque(maxlen=LOG_LINES)
        for warning in info.warnings if info else ():
            self._write(warning)

    @property
    def over(self) -> bool:
        return self.gone or self.progress.over

    @property
    def labels(self) -> list[str]:
        """What nobody may mistake for a person, or for the present."""
        simulated = self.info is not None and self.info.simulated
        return ["SIMULATED"] * simulated + ["REPLAY"] * self.replay

    def hear(self, marker: Marker, now: float) -> None:
        """Take a marker, a report or a heartbeat."""
        self.alarms.hear(marker, now)
        for part in (self.progress, self.accuracy, self.attention, self.gaze):
            part.hear(marker)
        match messages.read(marker):
            case messages.BadChannel(channel=label, bad=bad):
                if self.eeg and label in self.eeg.layout.labels:
                    (self.bad.add if bad else self.bad.discard)(label)
        if sent := next((item for item in self._unconfirmed if item[0] == marker.event), None):
            self._unconfirmed.remove(sent)
        if (text := say_marker(marker)) and not self.alarms.is_echo(marker):
            if text != self._said[0] or now - self._said[1] > 1:
                self._write(text)
            self._said = text, now

    def expect(self, command: Event, now: float) -> None:
        """Note that a command was sent. The presenter confirms it with a marker."""
        self._unconfirmed.append((command, now))

    def current(self, now: float) -> Estimate | str:
        """The estimate to show, or the words to show in its place."""
        if self.info is None:
            return "Waiting for a session"
        if self.over:
            return "The replay has ended" if self.replay else "The session has ended"
        if self.eeg is None:
            return "This session has no EEG"
        current = self.attention.current(now, self.eeg.newest)
        if current == "Between trials":
            return {"paused": "Paused", "break": "A short break"}.get(self.progress.state, current)
        return current

    def notice(self, now: float, has_keyboard: bool = False) -> Notice:
        """The most urgent thing to tell the operator.

        "All is well" needs a heartbeat, and no dropped frame.

        `has_keyboard`: keys come to the dashboard, on the computer that shows the stimuli.
        """
        progress, watched = self.progress, self.alarms.beat > -inf
        if self.info is None:
            return Notice("calm", ("Waiting for a session.",))
        if progress.over or (self.gone and not watched):
            return Notice("calm", (f"{self.current(now)}.",))
        if watched and (self.gone or now - self.alarms.beat > SILENCE_S):
            return Notice("alarm", ("The session does not answer. Look at its terminal.",))
        if faults := self.alarms.faults(now):
            return Notice("alarm", tuple(faults))
        late = (event for event, sent in self._unconfirmed if now - sent > CONFIRM_S)
        lines = [f"The session has not confirmed '{event}'." for event in dict.fromkeys(late)]
        if progress.state == "paused":
            lines.append(f"Paused. {progress.message}")
        elif progress.paused:
            lines.append("Pausing after this trial.")
        if has_keyboard and self._real_display and progress.state not in ("paused", "break"):
            lines.append("The dashboard has the participant's keyboard. Click the stimulus window.")
        elif progress.focus_lost:
            lines.append("Another window had the keys in the last trial. Answers may be missing.")
        lines += self.alarms.warnings(now)
        if lately := self.frames.dropped_lately:
            lines.append(f"Dropped frames in the latest stimuli: {lately}.")
        if lines:
            return Notice("warning", tuple(lines))
        dropped = self.frames.dropped
        well = f"No fault now. Dropped frames so far: {dropped}." if dropped else "All is well."
        state = well if watched else "Replaying." if self.replay else "Starting."
        doing = {"break": "The participant is resting."}.get(progress.state, "")
        return Notice("calm", (" ".join(filter(None, (state, doing, progress.message))),))

    def _write(self, text: str) -> None:
        self.log.append(f"{datetime.now():%H:%M:%S}  {' '.join(text.split())[:_LINE_CHARACTERS]}")
        self.logged += 1


def _setting(tree: Mapping[str, Any], table: str, name: str) -> object:
    """None for a session that was imported, or that another program presents."""
    values = tree.get(table)
    return values.get(name) if isinstance(values, Mapping) else None
