"""The runner, which presents any task on any devices, in real or in virtual time."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Literal

from sidelong.experiment.engine.attempt import AttemptPlayer
from sidelong.experiment.engine.closed_loop import ClosedLoop, read_sham_trials
from sidelong.experiment.engine.schedule import Schedule, ScheduledBlock
from sidelong.experiment.engine.stage import Stage, StopRequested
from sidelong.experiment.engine.trial_writer import TrialWriter
from sidelong.experiment.prompts import Prompt, Show, Wait
from sidelong.experiment.task import PAUSE_KEY, RECALIBRATE_KEY, AnyTask, Row
from sidelong.hardware.devices import Devices
from sidelong.hardware.scene import Scene
from sidelong.realtime.transport.link import Link
from sidelong.session.design import Design
from sidelong.session.estimates import State
from sidelong.session.messages import BlockEnd, Event, Message, Progress, Trial
from sidelong.session.storage.reader import Session
from sidelong.session.storage.trials import Outcome

_RETRY_S = 1.0
"""The time between tries to reconnect a failed device or to write to a full disk."""
_LAST_SCORE_S = 0.3
"""The time after a block in which the decoder's score for its last trial arrives."""
_THANKS_S = 2.0

_State = Literal["running", "break", "paused", "waiting", "finished", "stopped"]
_FEEDBACK = "From now on, a disc at the fixation mark shows how well you attend.\nBigger is better."


class Runner:
    """One run of a session: its blocks, with the breaks and pauses around the attempts.

    It plays the trials that the folder's trials.tsv does not yet have as completed.
    """

    def __init__(
        self,
        task: AnyTask,
        design: Design,
        folder: Path,
        run: int,
        devices: Devices,
        link: Link,
        *,
        rehearsal: bool = False,
    ) -> None:
        self._task, self._protocol, self._design, self._run = task, task.protocol, design, run
        self._link, self._clock = link, devices.clock
        self._writer = TrialWriter(folder, task)
        attempts = self._writer.read_attempts()
        self._schedule = Schedule(task, attempts)
        last = attempts[-1][-1] if attempts else {"attempt": 0, "run": 1}
        # Each run since the last row may have crashed in an attempt. That attempt's number is in
        # the recording, so it is not used again.
        self._attempt = int(last["attempt"]) + 1 + max(0, run - int(last["run"]))
        sham = self._protocol.closed_loop and self._protocol.loop.sham
        self._sham_trials = read_sham_trials(self._protocol) if sham else []

        self._stage = stage = Stage(devices, link, self._protocol.gaze)
        self._gaze, self._alarms, self._commands = stage.gaze, stage.alarms, stage.commands
        if run > 1 and any(each.block.needs_decoder for each in self._schedule.blocks):
            for earlier in Session(folder).runs.values():
                for marker in earlier.markers:
                    if marker.event == Event.SCORE:
                        stage.reports.add(marker)

        self._blank = Scene((), task.background)
        self._block_number = self._aborts_in_a_row = 0
        self._since_drift_check = math.inf
        """Attempts since the last drift check. Infinity asks for one before the next."""
        self._phases_begun: set[str] = set()
        self._feedback_explained = False

    def play(self) -> bool:
        """Play the remaining trials, and return whether the session is finished.

        Escape, a `STOP` command and Ctrl-C each blank the next frame and leave a valid session.
        """
        with self._commands.catching_ctrl_c():
            try:
                for scheduled in self._schedule.blocks:
                    self._task.scores[:] = self._stage.reports.scores.values()
                    if self._task.skip(scheduled.block) and not scheduled.done:
                        self._schedule.skip(scheduled)
                    if scheduled.pending:
                        self._play_block(scheduled)
                if self._protocol.instructions:
                    thanks = self._task.page("That was the last trial. Thank you!")
                    self._stage.ask(Show(thanks, _THANKS_S))
            except (StopRequested, KeyboardInterrupt):
                pass
            self._stage.show_until_line_is_low(self._blank)
            self._gaze.stop_recording(False)
            self._alarms.set("disk", self._writer.write())
            self._send_progress("stopped" if self._schedule.left else "finished")
        return not self._schedule.left

    def _play_block(self, scheduled: ScheduledBlock) -> None:
        block, protocol = scheduled.block, self._protocol
        if self._block_number:
            self._take_break(f"End of block {self._block_number} of {len(self._schedule.blocks)}.")
        self._block_number = scheduled.number
        self._send_progress("waiting")
        if protocol.instructions:
            for page in self._task.instructions(block, block.phase not in self._phases_begun):
                self._show_until_key(page)
            has_feedback = scheduled.closed_loop and protocol.feedback.when != "off"
            if has_feedback and not self._feedback_explained:
                self._show_until_key(_FEEDBACK)
                self._feedback_explained = True
        self._phases_begun.add(block.phase)
        if protocol.record_eeg and scheduled.needs_decoder:
            self._wait_for_decoder()
        while scheduled.pending:
            completed = self._play_attempt(scheduled)
            if completed and scheduled.pending and scheduled.done in block.rest_after:
                self._take_break("Time for a short break.")
        self._send(BlockEnd(block=scheduled.number, phase=block.phase))
        self._stage.ask(Show(self._blank, _LAST_SCORE_S))

    def _play_attempt(self, scheduled: ScheduledBlock) -> bool:
        """Show the block's next trial, and return whether it was completed."""
        stage, task, protocol, number = self._stage, self._task, self._protocol, self._attempt
        self._wait_out_interruptions()
        self._send_progress("running")
        (trial_number, trial), loop, wait = scheduled.pending[0], None, None
        if scheduled.closed_loop:
            sham = self._sham_trials[self._schedule.closed_loop_done] if self._sham_trials else None
            loop = ClosedLoop(task, self._design, self._link, self._clock, number, sham)
            if protocol.trigger.when != "off":
                wait = task.frames(protocol.trigger.timeout_s)
        attempt = AttemptPlayer(task, task.script(trial, wait), number, loop, stage)
        drift_check_due = self._since_drift_check >= (protocol.gaze.drift_check_every or math.inf)
        if drift_check_due and attempt.fixation:
            stage.give_screen_to(partial(self._gaze.drift_check, attempt.fixation))
            self._since_drift_check = 0
        attempt.play(trial)
        stage.show_until_line_is_low(self._blank)
        if not (played := attempt.played).flips:
            return False

        common: dict[str, object] = {"attempt": number, "trial": trial_number, "run": self._run}
        common |= {"block": scheduled.number, "phase": scheduled.block.phase}
        common |= {"outcome": played.outcome, "fault": attempt.fault}
        common |= {"dropped_frames": attempt.dropped_frames, "focus_lost": attempt.focus_lost}
        common |= loop.row() if loop else {"loop": "open"}
        timing = {"onset_lsl": played.flips[0], "duration": played.end - played.flips[0]}
        completed = self._record([{**timing, **row, **common} for row in task.rows(trial, played)])
        self._gaze.stop_recording(completed)
        self._attempt += 1
        self._since_drift_check += 1
        self._aborts_in_a_row = 0 if completed else self._aborts_in_a_row + 1
        return completed

    def _record(self, rows: Sequence[Row]) -> bool:
        """Write and publish an attempt's rows, and return whether it counts as completed.

        An attempt that cannot be written becomes a fault, and its trial is repeated.
        """
        writer, onset = self._writer, self._link.onset
        rows = [writer.as_stored({**row, "onset": onset(row["onset_lsl"])}) for row in rows]
        if problem := writer.write(rows):
            if rows[0]["outcome"] == Outcome.COMPLETED:
                rows = [{**row, "outcome": Outcome.FAULT.value, "fault": "disk"} for row in rows]
            writer.keep_for_later(rows)
        self._alarms.set("disk", problem)
        self._send(Trial(attempt=self._attempt, rows=[*map(dict, rows)]))
        return self._schedule.record(rows)

    def _wait_out_interruptions(self) -> None:
        """Return when no pause, calibration or fault is left. Failed devices are tried again."""
        stage, commands, faults = self._stage, self._commands, self._alarms.active
        stage.show(self._blank)
        # Other faults hold the session until they are mended. A display's alarm can end by itself.
        held_by_fault = faults.keys() - {"display"}
        if self._aborts_in_a_row >= self._protocol.gaze.pause_after and not held_by_fault:
            keys = f"{PAUSE_KEY.upper()} goes on, {RECALIBRATE_KEY.upper()} recalibrates."
            commands.obey(Event.PAUSE)
            reason = f"{self._aborts_in_a_row} trials in a row were aborted. {keys}"
            self._send_progress("paused", reason)
            page = Wait(self._task.page(f"Please wait for the experimenter.\n\n{keys}"), PAUSE_KEY)
            stage.ask(page, lambda: not commands.paused or commands.calibration_requested)
            self._aborts_in_a_row, self._since_drift_check = 0, math.inf
        reported = None
        while stage.interrupted:
            self._since_drift_check = math.inf
            if commands.calibration_requested and "tracker" not in faults:
                self._send_progress("waiting", "Calibrating the eye tracker.")
                stage.give_screen_to(self._gaze.calibrate)
                if "tracker" not in faults:
                    commands.finish_calibration()
                reported = None
                continue
            reason = " ".join(faults.values()) or f"{PAUSE_KEY.upper()} goes on."
            if reason != reported:
                self._send_progress("paused", reported := reason)
            if "eye_lost" in faults:  # only new samples can show that the eye is back
                self._gaze.start_recording(self._attempt)
            notice = self._task.page("Paused. Please wait, and keep your head still.")
            if stage.ask(Show(notice, _RETRY_S), lambda: not stage.interrupted):
                stage.reconnect()
                self._alarms.set("disk", self._writer.write())

    def _take_break(self, text: str) -> None:
        self._send_progress("break")
        self._show_to_end(Show(self._task.page(f"{text}\nPlease rest."), self._protocol.break_s))
        self._show_until_key(text)
        self._since_drift_check = math.inf

    def _show_until_key(self, page: str | Scene) -> None:
        key = self._protocol.start_key
        if isinstance(page, str):
            page = self._task.page(f"{page}\n\nPress {key} to go on.")
        self._show_to_end(Wait(page, key))

    def _show_to_end(self, prompt: Prompt) -> None:
        """Show a prompt, from its beginning again after each interruption."""
        while not self._stage.ask(prompt, lambda: self._stage.interrupted):
            self._wait_out_interruptions()

    def _wait_for_decoder(self) -> None:
        def has_model() -> bool:
            estimate = self._link.estimate()
            return estimate is not None and estimate.state in (State.IDLE, State.LIVE)

        if not has_model():
            self._send_progress("waiting", "Waiting for the decoder's first model.")
            page = Show(self._task.page("One moment, please."), self._protocol.loop.model_wait_s)
            if self._stage.ask(page, has_model):
                self._send_progress("waiting", "The decoder has no model. Going on without it.")

    def _send_progress(self, state: _State, message: str = "") -> None:
        progress = Progress(
            state=state,
            message=message or self._task.status(),
            block=self._block_number,
            blocks=len(self._schedule.blocks),
            done=self._schedule.total - self._schedule.left,
            total=self._schedule.total,
            aborted=self._schedule.aborted,
        )
        self._send(progress)

    def _send(self, message: Message) -> None:
        self._link.marker(message.at(self._clock.now()))
