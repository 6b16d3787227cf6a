"""Everything that the dashboard knows of one run."""

from collections import deque
from datetime import datetime
from math import inf, nan

from sidelong.realtime.behaviour import RunningScores
from sidelong.realtime.dashboard.state import presenter
from sidelong.realtime.dashboard.state.alarms import HEARTBEAT_TIMEOUT_S, AlarmState, BannerText
from sidelong.realtime.dashboard.state.attention import AttentionState
from sidelong.realtime.dashboard.state.eeg import EegState
from sidelong.realtime.phrases import marker_text
from sidelong.session import messages
from sidelong.session.design import Design, Stimulus
from sidelong.session.estimates import Estimate
from sidelong.session.messages import Event, Marker
from sidelong.session.scores import NOT_RELIABLE, WHY_NOT_RELIABLE
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.folder import SessionInfo

_LOG_LINES = 200
_CONFIRM_WITHIN_S = 2.0
_LINE_CHARACTERS = 600
_BLANK_DESIGN = Design(stimuli={"blank": Stimulus()})
"""A placeholder until a run is found. It is never drawn."""


class RunState:
    """The state that the windows draw. Without `info`, the dashboard has found no run yet."""

    def __init__(
        self,
        info: SessionInfo | None = None,
        layout: EegChannels | None = None,
        replay: bool = False,
    ) -> None:
        self.info, self.replay = info, replay
        self.streams_ended = False
        """Whether the run's streams have ended."""
        self.bad: set[str] = set()
        """The channels that are marked bad."""
        self.eeg = EegState(layout, self.bad) if layout and layout.named("eeg") else None
        self.attention = AttentionState(info.design if info else _BLANK_DESIGN)
        self.progress, self.accuracy = presenter.ProgressState(), presenter.AccuracyState()
        self.alarms, self.behaviour = AlarmState(), RunningScores(info)
        display, tracker = (info.display_settings, info.tracker_settings) if info else (None, None)
        self.mains_hz = (info.mains_hz if info else None) or nan
        self.frames = presenter.FrameTiming(display.refresh_hz if display else nan)
        self.gaze = presenter.GazeState(
            info.protocol.get("gaze", {}).get("window_deg") if info else None
        )
        self.shows_stimuli = display is not None
        """Whether Sidelong shows the stimuli. Only then are there flips, and can trials pause."""
        self.rehearsal = info is not None and info.rehearsal
        self.times_frames = self.shows_stimuli and not self.rehearsal
        """Whether dropped frames matter. A rehearsal makes no promise of timing."""
        self.tracks_gaze = tracker is not None and tracker.kind != "none"
        self._real_display = display is not None and display.kind != "simulated"
        self.log: deque[str] = deque(maxlen=_LOG_LINES)
        """The lines of the operator's log, oldest first."""
        self._last_logged = "", -inf
        self._unconfirmed: deque[tuple[str, float]] = deque(maxlen=_LOG_LINES)
        for warning in info.warnings if info else ():
            self._add_to_log(warning)

    @property
    def over(self) -> bool:
        return self.streams_ended or self.progress.over

    @property
    def kind(self) -> str:
        """What the operator's messages call this run."""
        return "rehearsal" if self.rehearsal else "session"

    @property
    def badges(self) -> list[str]:
        """The words that keep a simulation, a rehearsal or a replay from passing for a session."""
        simulated = self.info is not None and self.info.simulated
        return ["SIMULATED"] * simulated + ["REHEARSAL"] * self.rehearsal + ["REPLAY"] * self.replay

    def handle_marker(self, marker: Marker, now: float) -> None:
        """Update the state from a marker, a report or a heartbeat."""
        self.alarms.handle_marker(marker, now)
        for part in (self.progress, self.accuracy, self.attention, self.gaze, self.behaviour):
            part.handle_marker(marker)
        match messages.read_message(marker):
            case messages.BadChannel(channel=label, bad=bad):
                if self.eeg and label in self.eeg.layout.labels:
                    (self.bad.add if bad else self.bad.discard)(label)
        if sent := next((item for item in self._unconfirmed if item[0] == marker.event), None):
            self._unconfirmed.remove(sent)
        if (text := marker_text(marker)) and not self.alarms.is_repeat(marker):
            if text != self._last_logged[0] or now - self._last_logged[1] > 1:
                self._add_to_log(text)
            self._last_logged = text, now

    def expect_confirmation(self, command: Event, now: float) -> None:
        """Record that a command was sent. The presenter confirms it with a marker."""
        self._unconfirmed.append((command, now))

    def current(self, now: float) -> Estimate | str:
        """Return the estimate to show, or the words to show in its place."""
        if self.info is None:
            return "Waiting for a session"
        if self.over:
            return f"The {'replay' if self.replay else self.kind} has ended"
        if self.eeg is None:
            return "This session has no EEG"
        current = self.attention.current(now, self.eeg.newest)
        if current == "Between trials":
            return {"paused": "Paused", "break": "A short break"}.get(self.progress.state, current)
        return current

    def notice(self, now: float, has_keyboard: bool = False) -> BannerText:
        """Return the most urgent thing to tell the operator.

        It says "All is well" only if the watchdog is heard and no frame was dropped. `has_keyboard`
        says that keys go to the dashboard, on the computer that shows the stimuli.
        """
        progress, has_watchdog = self.progress, self.alarms.last_heartbeat_at > -inf
        verdict = self.behaviour.verdict.message if self.behaviour.verdict else ""
        if self.info is None:
            return BannerText("calm", ("Waiting for a session.",))
        if progress.over or (self.streams_ended and not has_watchdog):
            ended = f"{self.current(now)}. {verdict}"
            return BannerText("calm", (ended.strip(),))
        silent = now - self.alarms.last_heartbeat_at > HEARTBEAT_TIMEOUT_S
        if has_watchdog and (self.streams_ended or silent):
            return BannerText("alarm", ("The session does not answer. Look at its terminal.",))
        if faults := self.alarms.faults(now):
            return BannerText("alarm", tuple(faults))
        late = (event for event, sent in self._unconfirmed if now - sent > _CONFIRM_WITHIN_S)
        lines = [f"The session has not confirmed '{event}'." for event in dict.fromkeys(late)]
        if progress.state == "paused":
            lines.append(f"Paused. {progress.message}")
        elif progress.paused:
            lines.append("Pausing after this trial.")
        if has_keyboard and self._real_display and progress.state not in ("paused", "break"):
            lines.append("The dashboard has the participant's keyboard. Click the stimulus window.")
        elif progress.focus_lost and not self.rehearsal:
            lines.append("Another window had the keys in the last trial. Answers may be missing.")
        if doubt := self.attention.standing.doubt:
            lines.append(f"{NOT_RELIABLE}. {WHY_NOT_RELIABLE[doubt]}.")
        lines += self.alarms.warnings(now)
        if self.behaviour.verdict and self.behaviour.verdict.result == "failed":
            lines.append(verdict)
        if self.times_frames and (lately := self.frames.dropped_lately):
            lines.append(f"Dropped frames in the latest stimuli: {lately}.")
        if lines:
            return BannerText("warning", tuple(lines))
        dropped = self.frames.dropped if self.times_frames else 0
        well = f"No fault now. Dropped frames so far: {dropped}." if dropped else "All is well."
        state = well if has_watchdog else "Replaying." if self.replay else "Starting."
        doing = "The participant is resting." if progress.state == "break" else ""
        said = dict.fromkeys(filter(None, (state, doing, verdict, progress.message)))
        return BannerText("calm", (" ".join(said),))

    def _add_to_log(self, text: str) -> None:
        self.log.append(f"{datetime.now():%H:%M:%S}  {' '.join(text.split())[:_LINE_CHARACTERS]}")
