"""What is shown between trials: pages, pauses and waits, and the operator's reports on them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal, get_args

from sidelong.experiment.engine.no_answer import WaitingScreen
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.engine.stage import Stage
from sidelong.experiment.engine.trial_writer import TrialWriter
from sidelong.experiment.languages import Words
from sidelong.experiment.prompts import Prompt, Show, Wait
from sidelong.experiment.task import PAUSE_KEY, RECALIBRATE_KEY, AnyTask
from sidelong.hardware.scene import Point, Scene
from sidelong.session.messages import CalibrationState, Event, Message, Progress

_RETRY_S = 1.0
"""The time between tries to reconnect a failed device or to write to a full disk."""

_State = Literal["running", "break", "paused", "waiting", "finished", "stopped"]


class Screens:
    """Shows pages, and holds the session while it is paused or has a fault."""

    def __init__(
        self, task: AnyTask, stage: Stage, schedule: Schedule, writer: TrialWriter
    ) -> None:
        self._task, self._stage, self._schedule, self._writer = task, stage, schedule, writer
        self.words = Words(task.protocol)
        self.blank = Scene((), task.background)
        self.block_number = 0
        """The block that the session is in, or 0 before this run's first."""
        self.attempt = 0
        """The number of the coming attempt."""
        self._aborts_in_a_row = 0
        self._since_drift_check = math.inf
        """Attempts since the last drift check. Infinity asks for one before the next."""

    def report(self, state: _State, message: str = "") -> None:
        """Tell the operator how far the session is, and what it is doing."""
        schedule, number, calibration = self._schedule, self.block_number, self._task.calibration
        progress = Progress(
            state=state,
            message=message or self._task.status(),
            block=number,
            blocks=len(schedule.blocks),
            done=schedule.total - schedule.left,
            total=schedule.total,
            aborted=schedule.aborted,
            phase=schedule.blocks[number - 1].block.phase if number else "",
            # A lab's task may use this name for something else.
            calibration=calibration if str(calibration) in get_args(CalibrationState) else None,
        )
        self.send(progress)

    def send(self, message: Message) -> None:
        """Publish a message, with the present time."""
        self._stage.send(message.at(self._stage.now()))

    def show_page(self, page: str | Scene) -> None:
        """Show a page until the start key is pressed. A text gets a line that says so."""
        key = self._task.protocol.start_key
        if isinstance(page, str):
            go_on = self.words("runner.go_on", key=self.words.key(key))
            page = self._task.page(f"{page}\n\n{go_on}")
        self.show_to_end(Wait(page, key), screen="page")

    def show_to_end(
        self,
        prompt: Prompt,
        over: Callable[[], bool] = lambda: False,
        screen: WaitingScreen | None = None,
    ) -> None:
        """Show a prompt until it ends or is `over`, and anew after each interruption."""
        stage = self._stage
        while not stage.ask(prompt, lambda: stage.interrupted or over(), screen) and not over():
            self.wait_out_interruptions()

    def note_attempt(self, completed: bool) -> None:
        """Take in an attempt that has been shown."""
        self.attempt += 1
        self._since_drift_check += 1
        self._aborts_in_a_row = 0 if completed else self._aborts_in_a_row + 1

    def require_drift_check(self) -> None:
        """Ask for a drift check before the next trial, because the head may have moved."""
        self._since_drift_check = math.inf

    def check_drift_if_due(self, at: Point | None) -> None:
        """Run the tracker's drift check before a trial whose fixation mark is `at`."""
        every = self._task.protocol.gaze.drift_check_every or math.inf
        if at and self._since_drift_check >= every:
            self._stage.give_screen_to(partial(self._stage.gaze.drift_check, at))
            self._since_drift_check = 0

    def wait_out_interruptions(self) -> None:
        """Return when no pause, calibration or fault is left. Failed devices are tried again."""
        stage, commands, faults = self._stage, self._stage.commands, self._stage.alarms.active
        stage.show(self.blank)
        # Other faults hold the session until they are mended. A display's alarm can end by itself.
        held_by_fault = faults.keys() - {"display"}
        if self._aborts_in_a_row >= self._task.protocol.gaze.pause_after and not held_by_fault:
            self._pause_after_aborts()
        reported = None
        while stage.interrupted:
            self.require_drift_check()
            if commands.calibration_requested and "tracker" not in faults:
                self.report("waiting", "Calibrating the eye tracker.")
                stage.give_screen_to(stage.gaze.calibrate)
                if "tracker" not in faults:
                    commands.finish_calibration()
                reported = None
                continue
            reason = " ".join(faults.values()) or f"{PAUSE_KEY.upper()} goes on."
            if reason != reported:
                self.report("paused", reported := reason)
            if "eye_lost" in faults:  # only new samples can show that the eye is back
                stage.gaze.start_recording(self.attempt)
            text = self.words("runner.paused_tracker" if commands.has_tracker else "runner.paused")
            if stage.ask(Show(self._task.page(text), _RETRY_S), lambda: not stage.interrupted):
                stage.reconnect()
                stage.alarms.set("disk", self._writer.write())

    def _pause_after_aborts(self) -> None:
        commands, words = self._stage.commands, self.words
        keys = f"{PAUSE_KEY.upper()} goes on."
        shown = words("runner.operator_keys", go_on=words.key(PAUSE_KEY))
        if commands.has_tracker:
            keys = f"{PAUSE_KEY.upper()} goes on, {RECALIBRATE_KEY.upper()} recalibrates."
            named = {"go_on": words.key(PAUSE_KEY), "recalibrate": words.key(RECALIBRATE_KEY)}
            shown = words("runner.operator_keys_tracker", **named)
        commands.obey(Event.PAUSE)
        self.report("paused", f"{self._aborts_in_a_row} trials in a row were aborted. {keys}")
        page = Wait(self._task.page(f"{words('runner.wait_for_operator')}\n\n{shown}"), PAUSE_KEY)
        self._stage.ask(page, lambda: not commands.paused or commands.calibration_requested)
        self._aborts_in_a_row = 0
        self.require_drift_check()
