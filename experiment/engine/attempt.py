"""One attempt at a trial: the wait for the participant, the stimulus, and its questions."""

import gc
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from sidelong.experiment.engine.closed_loop import ClosedLoop
from sidelong.experiment.engine.gaze import EYELID_S
from sidelong.experiment.engine.stage import Stage, StopRequested
from sidelong.experiment.languages import Words
from sidelong.experiment.prompts import Show, Wait
from sidelong.experiment.script import Answer, Frame, Mark, Played, Script
from sidelong.experiment.task import AnyTask, declared_design
from sidelong.hardware.scene import Demand, Point, Scene
from sidelong.session.messages import Event, Marker, StimulusOff, StimulusOn, TagFields, Trigger
from sidelong.session.storage.trials import MAX_DROPPED_FRAMES, Outcome

_PATCH_FRAMES = 3
"""The photodiode's patch is white for this many frames from the onset, then black, and so on."""
_REPORT_DELAY_S = 0.3
"""The time that a report of stalled EEG may take to arrive, beyond the rig's `eeg.stall_s`."""
_CHECKED_MARGIN_S = 0.2
"""An attempt counts once the watchdog has checked the EEG until this long after the stimulus."""
_WATCHDOG_TIMEOUT_S = 4.0
"""The longest that an attempt waits for that check."""

_NOTICES = {Outcome.GAZE: "runner.eyes_moved", Outcome.BLINK: "runner.blinked"}


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Turn off the garbage collector, whose pauses are longer than a frame."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class AttemptPlayer:
    """Plays one script. Afterwards `played` says what happened, also if the attempt was aborted."""

    def __init__(
        self,
        task: AnyTask,
        script: Script,
        number: int,
        loop: ClosedLoop | None,
        stage: Stage,
        words: Words,
    ) -> None:
        self._words = words
        self._task, self._script, self._loop, self._stage = task, script, loop, stage
        self._gaze, self._alarms, self._commands = stage.gaze, stage.alarms, stage.commands
        self.played = Played(number, gated=script.gate is not None)
        self.fault: str | None = None
        """The kind of fault that aborted the attempt, if one did."""
        self.dropped_frames = 0
        """How many refreshes showed a frame of the stimulus once more."""
        self.focus_lost = False
        """Whether another window had the keys at any time from the onset to the last answer."""
        self.scenes: list[Scene] = []
        """The script's scene for each of `played.flips`."""
        self.asked: list[tuple[Demand, Answer]] = []
        """What each question demanded, with its answer."""
        self._blank = Scene((), task.background)
        self._withheld: list[Marker] = []
        """Markers that could tell the decoder the answer. They are sent after the stimulus."""
        self._frames = script.longest()
        places = (frame.scene.fixation for frame in self._frames if frame.gaze)
        self.fixation: Point | None = next(filter(None, places), None)
        """Where the eyes must be on the first frame that checks them."""
        marks = ((at, mark) for at, frame in enumerate(script.frames) for mark in frame.marks)
        probes = [at for at, mark in marks if mark.event == Event.PROBE]
        design = declared_design(task)
        onset = StimulusOn(
            attempt=number,
            refresh_hz=task.rig.display.refresh_hz,
            tags=TagFields.of(script.named_tags or (design.shown().tags if design else ())),
            contrast_percent=script.contrast_percent,
            fixation=self.fixation,
            window_deg=task.protocol.gaze.window_deg,
        )
        if probes and script.gate is None:
            onset = onset.model_copy(update={"probe_frames": probes})
        self._onset_marker = onset.at(math.nan)
        """It is made now, so that the first frame only has to add its time."""

    def play(self, trial: object) -> None:
        """Show the attempt. `played.flips` stays empty if it was interrupted before the onset."""
        try:
            if self._wait_until_ready():
                with _no_garbage_collection():
                    self._show_stimulus()
                if self.played.flips:
                    self._show_notice()
                    self._ask_questions(trial)
        except (StopRequested, KeyboardInterrupt):
            self._commands.request_stop()
            self._abort(Outcome.STOPPED)
        self._gaze.require_eye(False)
        self._send_withheld()
        for key, time in self.played.presses:
            self._stage.send(Marker(time, "key", {"attempt": self.played.attempt, "key": key}))

    def _wait_until_ready(self) -> bool:
        """Build the shapes, then wait for the start key and for fixation. False if interrupted."""
        stage, gaze, script = self._stage, self._gaze, self._script
        scenes = list({id(frame.scene): frame.scene for frame in self._frames}.values())
        feedback = self._loop.prepare(scenes, script.gate, self.fixation) if self._loop else []
        waiting = script.ready or self._blank
        stage.prepare([waiting, *script.lead_in, *scenes, *feedback])
        gaze.start_recording(self.played.attempt)
        start = Wait(waiting, self._task.protocol.start_key)
        if script.ready and not stage.ask(start, lambda: stage.interrupted, "start screen"):
            return False
        gaze.require_eye(True)
        deadline = stage.show(waiting) + self._task.protocol.gaze.acquire_s
        # Fixation can only be waited for on a screen that has a fixation mark.
        at = waiting.fixation if gaze.enforced else None
        while at and not stage.interrupted and not gaze.is_on(at):
            if stage.show(waiting) > deadline:
                break
        return not stage.interrupted

    def _show_stimulus(self) -> None:
        stage, played = self._stage, self.played
        for scene in self._script.lead_in:
            stage.show(scene)
        if self._commands.stop_requested or self._alarms.active:
            return
        try:
            for number, frame in enumerate(self._frames_to_show()):
                self._show_frame(number, frame)
                if not self._poll():
                    break
        except KeyboardInterrupt:
            self._commands.request_stop()
            self._abort(Outcome.STOPPED)
        stage.pulse(Trigger.STIMULUS_OFF if played.completed else Trigger.ABORT)
        played.end = stage.flip(self._blank)
        self._count_dropped()
        self._gaze.require_fixation(None, played.end)
        self._gaze.message(Event.STIMULUS_OFF)
        self._poll()  # the gaze samples of the last frame arrive only now
        stage.send(StimulusOff(attempt=played.attempt, completed=played.completed).at(played.end))
        self._send_withheld()

    def _frames_to_show(self) -> Iterator[Frame]:
        """Yield the script's frames. With a gate, the closed loop decides when the cue comes."""
        frames, gate = self._script.frames, self._script.gate
        if gate is None or self._loop is None:
            yield from self._frames
            return
        yield from frames[: gate.opens]
        number = gate.opens
        while not self._loop.cue_is_due(number - gate.opens, timed_out=number == len(frames)):
            yield frames[number]
            number += 1
        self.played.gate_frame = number
        yield from gate.rest(number)

    def _show_frame(self, number: int, frame: Frame) -> None:
        stage, gaze, attempt = self._stage, self._gaze, self.played.attempt
        scene = self._loop.add_feedback(frame.scene) if self._loop else frame.scene
        if number // _PATCH_FRAMES % 2 == 0:
            scene = Scene(
                scene.items, scene.background, True, scene.fixation, scene.attend, scene.demands
            )
        if number == 0:
            stage.pulse(Trigger.STIMULUS_ON)
        marks = self._pulse(frame.marks) if frame.marks else ()

        time = stage.flip(scene, attempt, number)

        self._count_dropped()
        self.played.flips.append(time)
        self.scenes.append(frame.scene)
        gaze.require_fixation(scene.fixation if frame.gaze and gaze.enforced else None, time)
        if number == 0:
            gaze.message(Event.STIMULUS_ON)
            stage.send(replace(self._onset_marker, time=time))
        for mark, on_flip in marks:
            gaze.message(mark.event)
            fields = {**mark.fields, "attempt": attempt, "frame": number, "pulse": on_flip}
            send = stage.send if mark.event == Event.PROBE else self._withheld.append
            send(Marker(time, mark.event, fields))

    def _pulse(self, marks: Sequence[Mark]) -> list[tuple[Mark, bool]]:
        """Ask for the marks' triggers. Return each mark with whether it has one on this flip."""
        in_order = sorted(marks, key=lambda mark: mark.trigger or 0)
        return [(mark, bool(mark.trigger and self._stage.pulse(mark.trigger))) for mark in in_order]

    def _count_dropped(self) -> None:
        """Count the refreshes that the last flip missed. Too many are a fault of the display."""
        stage = self._stage
        if not stage.missed_refreshes:
            return
        if self.played.flips:
            self.dropped_frames += stage.missed_refreshes
        # A freeze within the first flip looks like a delay before it, but the onset's time and
        # trigger are then late, with the first frame on the screen.
        count = max(self.dropped_frames, stage.missed_refreshes)
        too_many = stage.strict_timing and count > MAX_DROPPED_FRAMES
        if too_many and "display" not in self._alarms.active:
            stage.report_freeze(
                f"The display dropped {count} frames ({count / stage.refresh_hz:.2f} s) in attempt "
                f"{self.played.attempt}, and the limit is {MAX_DROPPED_FRAMES}."
            )
            # While frozen, the presenter heard from no other process, and may have blamed them.
            self.fault = self.fault and "display"

    def _record_keys(self) -> None:
        presses, focused = self._stage.take_keys()
        self.played.presses += presses
        self.focus_lost |= not focused

    def _poll(self) -> bool:
        """Take in what happened during a frame, and return whether the stimulus may go on."""
        self._stage.poll()
        self._record_keys()
        if self._commands.stop_requested:
            self._abort(Outcome.STOPPED)
        elif self._alarms.active:
            self._abort(Outcome.FAULT, next(iter(self._alarms.active)))
        elif self.played.attempt in self._stage.reports.phase_slips:
            self._abort(Outcome.FAULT, "phase_slip")
        elif self._gaze.violation:
            self._abort(self._gaze.violation)
        return self.played.completed

    def _show_notice(self) -> None:
        """After an eye movement or a blink, tell the participant which it was."""
        played, task = self.played, self._task
        self._gaze.require_eye(played.outcome in _NOTICES)
        if played.outcome in _NOTICES:
            self._stage.ask(Show(self._blank, EYELID_S))  # it may yet turn out to be a blink
            played.outcome = self._gaze.violation or played.outcome
            notice = task.page(self._words(_NOTICES[played.outcome]))
            self._stage.ask(Show(notice, task.protocol.gaze.notice_s))

    def _ask_questions(self, trial: object) -> None:
        """After a whole stimulus, show the task's prompts, and wait until the EEG is checked.

        A stall or a loss of EEG in the stimulus's last moments is reported only after its end.
        """
        stage, played, task = self._stage, self.played, self._task
        if not played.completed:
            return
        wait_s = task.rig.eeg.stall_s + _REPORT_DELAY_S if task.protocol.record_eeg else 0.0
        reported_by = played.end + wait_s
        give_up_at, eeg_is_good = reported_by + _WATCHDOG_TIMEOUT_S, False

        def aborted() -> bool:
            nonlocal eeg_is_good
            self._record_keys()
            if played.attempt in stage.reports.phase_slips:
                self._abort(Outcome.FAULT, "phase_slip")
            elif "recording" in self._alarms.active and not eeg_is_good:
                self._abort(Outcome.FAULT, "recording")
            checked = stage.reports.eeg_checked_until >= played.end + _CHECKED_MARGIN_S
            eeg_is_good = stage.now() >= (reported_by if checked else give_up_at)
            return not played.completed

        for prompt in task.ask(trial, played):
            answer = stage.ask(prompt, aborted, None if isinstance(prompt, Show) else "question")
            if aborted():
                return
            if isinstance(answer, Answer):
                played.answers.append(answer)
                self.asked += ((demand, answer) for demand in prompt.scene().demands)
        if self._loop and (feedback := self._loop.final_feedback(self._blank)):
            stage.ask(Show(feedback, task.protocol.feedback.after_s), aborted)
        while not aborted() and not eeg_is_good:
            stage.show(self._blank)

    def _abort(self, outcome: Outcome, fault: str | None = None) -> None:
        """Set the outcome. Only the first reason for an abort is kept."""
        if self.played.completed:
            self.played.outcome, self.fault = outcome, fault
        if self.played.flips and outcome is Outcome.STOPPED and math.isnan(self.played.end):
            self.played.end = self._stage.now()

    def _send_withheld(self) -> None:
        for marker in (*self._withheld, *(self._loop.take_markers() if self._loop else ())):
            self._stage.send(marker)
        self._withheld.clear()
