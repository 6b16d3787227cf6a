"""Playing one script: the stimulus, frame by frame, and the questions after it."""

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from sidelong.experiment.engine.closed_loop import ClosedLoop
from sidelong.experiment.engine.gaze import EYELID_S
from sidelong.experiment.engine.stage import Stage, Stopped
from sidelong.experiment.prompts import Show, Wait
from sidelong.experiment.script import Answer, Frame, Played, Script
from sidelong.experiment.task import AnyTask, declared_design
from sidelong.hardware.scene import Point, Scene
from sidelong.session.markers import Event, Marker, Trigger
from sidelong.session.messages import StimulusOff, StimulusOn, TagFields
from sidelong.session.storage.trials import MOST_DROPPED_FRAMES, Outcome

PATCH_FRAMES = 3
"""The photodiode's patch is white for so many frames from the onset, then black, and so on."""

NEWS_S = 0.3
"""Beyond the rig's `eeg.stall_s`: the time for news of a fault to reach the presenter."""

_CHECKED_S, _LONGEST_CHECK_S = 0.2, 4.0
"""A trial waits for the watchdog's word on the EEG until so long after it, but not for ever."""

NOTICES = {
    Outcome.GAZE: "Your eyes moved.\nThis trial will come again.",
    Outcome.BLINK: "You blinked.\nThis trial will come again.",
}


@contextmanager
def no_collection() -> Iterator[None]:
    """Hold off the garbage collector, whose pauses are longer than a frame."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class AttemptPlayer:
    """One try at a trial. `played` holds what came of it, wherever it was cut short."""

    def __init__(
        self, stage: Stage, task: AnyTask, script: Script, number: int, loop: ClosedLoop | None
    ) -> None:
        self._stage, self._task, self._script, self._loop = stage, task, script, loop
        self.played = Played(number, gated=script.gate is not None)
        self.fault: str | None = None
        self.dropped_frames = 0
        """Refreshes that showed a frame of the stimulus once more."""
        self.focus_lost = False
        """Whether another window had the keys at any time from the onset to the last answer."""
        self._blank = Scene((), task.background)
        self._held: list[Marker] = []
        self._frames = script.longest()
        places = (frame.scene.fixation for frame in self._frames if frame.gaze)
        self.fixation: Point | None = next(filter(None, places), None)
        marks = ((at, mark) for at, frame in enumerate(script.frames) for mark in frame.marks)
        probes = [at for at, mark in marks if mark.event == Event.PROBE]
        design = declared_design(task)
        onset = StimulusOn(
            attempt=number,
            refresh_hz=task.rig.display.refresh_hz,
            tags=TagFields.of(script.named_tags or (design.shown().tags if design else ())),
            fixation=self.fixation,
            window_deg=task.protocol.gaze.window_deg,
        )
        if probes and script.gate is None:
            onset = onset.model_copy(update={"probe_frames": probes})
        self._onset = onset.at(math.nan)
        """Made now, so that the first frame has only its time to add."""

    def play(self, trial: object) -> None:
        """`played.flips` stays empty if something came up before the onset."""
        stage, played = self._stage, self.played
        try:
            if self._ready():
                with no_collection():
                    self._stimulus()
                self._afterwards(trial)
        except (Stopped, KeyboardInterrupt):
            stage.stopping = True
            self._cut(Outcome.STOPPED)
        stage.eyes.needed = False
        self._release()
        for key, time in played.presses:
            stage.publish("key", time, attempt=played.attempt, key=key)

    def _ready(self) -> bool:
        stage, script = self._stage, self._script
        scenes = list({id(frame.scene): frame.scene for frame in self._frames}.values())
        extra = self._loop.prepare(scenes, script.gate, self.fixation) if self._loop else []
        waiting = script.ready or self._blank
        stage.display.prepare([waiting, *script.lead_in, *scenes, *extra])
        stage.eyes.start(self.played.attempt)
        start = Wait(waiting, self._task.protocol.start_key)
        if script.ready and not stage.ask(start, lambda: stage.interrupted):
            return False
        stage.eyes.needed = True
        deadline = stage.idle(waiting) + self._task.protocol.gaze.acquire_s
        # Only a screen with a mark on it can be waited on: the eyes need somewhere to go.
        at = waiting.fixation if stage.eyes.enforced else None
        while at and not stage.interrupted and not stage.eyes.rule.is_on(at):
            if stage.idle(waiting) > deadline:
                break
        return not stage.interrupted

    def _stimulus(self) -> None:
        stage, played = self._stage, self.played
        for scene in self._script.lead_in:
            stage.idle(scene)
        if stage.stopping or stage.alarms.active:
            return
        try:
            for number, frame in enumerate(self._gated()):
                self._show(number, frame)
                stage.listen()
                if self._broken():
                    break
        except KeyboardInterrupt:
            stage.stopping = True
            self._cut(Outcome.STOPPED)
        stage.line.pulse(Trigger.STIMULUS_OFF if played.completed else Trigger.ABORT)
        played.end = stage.flip(self._blank)
        self._count_dropped()
        stage.eyes.rule.watch(None, played.end)
        stage.eyes.message(Event.STIMULUS_OFF)
        stage.listen()
        self._broken()  # the last frame's gaze has only now come
        stage.send(StimulusOff(attempt=played.attempt, completed=played.completed), played.end)
        self._release()

    def _gated(self) -> Iterator[Frame]:
        frames, gate = self._script.frames, self._script.gate
        if gate is None or self._loop is None:
            yield from self._frames
            return
        yield from frames[: gate.opens]
        number = gate.opens
        while not self._loop.opens(number - gate.opens, number == len(frames)):
            yield frames[number]
            number += 1
        self.played.gate_frame = number
        yield from gate.rest(number)

    def _show(self, number: int, frame: Frame) -> None:
        stage, attempt = self._stage, self.played.attempt
        scene = self._loop.dress(frame.scene) if self._loop else frame.scene
        if number // PATCH_FRAMES % 2 == 0:
            scene = Scene(
                scene.items, scene.background, True, scene.fixation, scene.attend, scene.demands
            )
        if number == 0:
            stage.line.pulse(Trigger.STIMULUS_ON)
        marks = sorted(frame.marks, key=lambda mark: mark.trigger or 0)
        pulsed = [bool(mark.trigger and stage.line.pulse(mark.trigger)) for mark in marks]

        time = stage.flip(scene, attempt, number)

        self._count_dropped()
        self.played.flips.append(time)
        stage.eyes.rule.watch(scene.fixation if frame.gaze and stage.eyes.enforced else None, time)
        if number == 0:
            stage.eyes.message(Event.STIMULUS_ON)
            stage.link.marker(replace(self._onset, time=time))
        for mark, on_flip in zip(marks, pulsed, strict=True):
            stage.eyes.message(mark.event)
            fields = {**mark.fields, "attempt": attempt, "frame": number, "pulse": on_flip}
            if mark.event == Event.PROBE:
                stage.link.marker(Marker(time, mark.event, fields))
            else:
                self._held.append(Marker(time, mark.event, fields))

    def _count_dropped(self) -> None:
        """Call this after each flip that begins, changes or ends the stimulus."""
        stage = self._stage
        if not stage.missed:
            return
        if self.played.flips:
            self.dropped_frames += stage.missed
        # A freeze within the first flip looks like a delay before it, but the onset's time and
        # trigger are then late, with the first frame on the screen.
        count = max(self.dropped_frames, stage.missed)
        if count > MOST_DROPPED_FRAMES and "display" not in stage.alarms.active:
            stage.display_fault(
                f"The display dropped {count} frames ({count * stage.period_s:.2f} s) in attempt "
                f"{self.played.attempt}, and the limit is {MOST_DROPPED_FRAMES}."
            )
            # A frozen presenter may first have taken the others for silent.
            self.fault = self.fault and "display"

    def _take_keys(self) -> None:
        stage = self._stage
        self.played.presses += stage.presses
        stage.presses = []
        self.focus_lost |= not stage.keyboard.focused

    def _broken(self) -> bool:
        stage = self._stage
        self._take_keys()
        if stage.stopping:
            self._cut(Outcome.STOPPED)
        elif stage.alarms.active:
            self._cut(Outcome.FAULT, next(iter(stage.alarms.active)))
        elif self.played.attempt in stage.slipped:
            self._cut(Outcome.FAULT, "phase_slip")
        elif stage.eyes.rule.verdict:
            self._cut(stage.eyes.rule.verdict)
        return not self.played.completed

    def _afterwards(self, trial: object) -> None:
        stage, played, task = self._stage, self.played, self._task
        if not played.flips:
            return
        stage.eyes.needed = played.outcome in NOTICES
        if played.outcome in NOTICES:
            stage.ask(Show(self._blank, EYELID_S), lambda: False)
            played.outcome = stage.eyes.rule.verdict or played.outcome
            notice = Show(task.page(NOTICES[played.outcome]), task.protocol.gaze.notice_s)
            stage.ask(notice, lambda: False)
        if not played.completed:
            return
        # A stall or a loss in the stimulus's last moments comes to light only after it.
        wait_s = task.rig.eeg.stall_s + NEWS_S if task.protocol.record_eeg else 0.0
        certain = False

        def spoilt() -> bool:
            nonlocal certain
            self._take_keys()
            if played.attempt in stage.slipped:
                self._cut(Outcome.FAULT, "phase_slip")
            elif "recording" in stage.alarms.active and not certain:
                self._cut(Outcome.FAULT, "recording")
            checked = stage.checked_until >= played.end + _CHECKED_S
            certain = stage.clock.now() >= played.end + wait_s + (
                0 if checked else _LONGEST_CHECK_S
            )
            return not played.completed

        for prompt in task.ask(trial, played):
            answer = stage.ask(prompt, spoilt)
            if spoilt():
                return
            if isinstance(answer, Answer):
                played.answers.append(answer)
        if self._loop and (verdict := self._loop.verdict(self._blank)):
            stage.ask(Show(verdict, task.protocol.feedback.after_s), spoilt)
        while not spoilt() and not certain:
            stage.idle(self._blank)

    def _cut(self, outcome: Outcome, fault: str | None = None) -> None:
        if self.played.completed:
            self.played.outcome, self.fault = outcome, fault
        if self.played.flips and outcome is Outcome.STOPPED and math.isnan(self.played.end):
            self.played.end = self._stage.clock.now()

    def _release(self) -> None:
        for held in (self._held, self._loop.decisions if self._loop else []):
            for marker in held:
                self._stage.link.marker(marker)
            held.clear()
