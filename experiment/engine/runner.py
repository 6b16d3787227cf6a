"""The runner, which presents any task on any devices, in real or in virtual time."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sidelong.experiment.engine.attempt import AttemptPlayer
from sidelong.experiment.engine.breaks import Breaks
from sidelong.experiment.engine.closed_loop import ClosedLoop, read_sham_trials
from sidelong.experiment.engine.practice_screens import PracticeScreens
from sidelong.experiment.engine.schedule import Schedule, ScheduledBlock
from sidelong.experiment.engine.screens import Screens
from sidelong.experiment.engine.stage import Stage, StopRequested
from sidelong.experiment.engine.trial_writer import TrialWriter
from sidelong.experiment.prompts import Show
from sidelong.experiment.task import AnyTask, Row
from sidelong.hardware.devices import Devices
from sidelong.realtime.transport.link import Link
from sidelong.session.design import Design
from sidelong.session.estimates import State
from sidelong.session.messages import BlockEnd, Event, Trial
from sidelong.session.storage.reader import Session
from sidelong.session.storage.trials import Outcome

_LAST_SCORE_S = 0.3
"""The time after a block in which the decoder's score for its last trial arrives."""
_LAST_CHOICE_S = 4.0
"""The time after a block of free choice in which the audience reads its last result."""
_THANKS_S = 2.0


class Runner:
    """One run of a session: it plays the trials that trials.tsv does not yet have as completed.

    In a `rehearsal`, late frames are only counted.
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
        self._schedule = schedule = Schedule(task)
        self._writer = TrialWriter(folder, task, any(each.is_practice for each in schedule.blocks))
        for rows in (attempts := self._writer.read_attempts()):
            schedule.record(rows)
        sham = self._protocol.closed_loop and self._protocol.loop.sham
        self._sham_trials = read_sham_trials(self._protocol) if sham else []

        self._stage = stage = Stage(devices, link, self._protocol, strict_timing=not rehearsal)
        stage.no_answer.recall(map(schedule.score, attempts))
        if run > 1 and any(each.block.needs_decoder for each in schedule.blocks):
            for earlier in Session(folder).runs.values():
                for marker in earlier.markers:
                    if marker.event == Event.SCORE:
                        stage.reports.add(marker)

        self._screens = screens = Screens(task, stage, schedule, self._writer)
        last = attempts[-1][-1] if attempts else {"attempt": 0, "run": 1}
        # Each run since the last row may have crashed in an attempt. That attempt's number is in
        # the recording, so it is not used again.
        screens.attempt = int(last["attempt"]) + 1 + max(0, run - int(last["run"]))
        self._breaks = Breaks(task, schedule, screens)
        self._practice = PracticeScreens(task, schedule, screens, stage)
        self._phases_begun: set[str | None] = set()
        self._feedback_explained = False

    def play(self) -> bool:
        """Play the remaining trials, and return whether the session is finished.

        Escape, a `STOP` command and Ctrl-C each blank the next frame and leave a valid session.
        """
        stage, screens, schedule = self._stage, self._screens, self._schedule
        with stage.commands.catching_ctrl_c():
            try:
                for scheduled in schedule.blocks:
                    self._task.scores[:] = stage.reports.scores.values()
                    if self._task.skip(scheduled.block) and not scheduled.done:
                        schedule.skip(scheduled)
                    if scheduled.pending:
                        self._play_block(scheduled)
                if self._protocol.instructions:
                    stage.ask(Show(self._task.page(screens.words("runner.thanks")), _THANKS_S))
            except (StopRequested, KeyboardInterrupt):
                pass
            stage.show_until_line_is_low(screens.blank)
            stage.gaze.stop_recording(False)
            stage.alarms.set("disk", self._writer.write())
            screens.report("stopped" if schedule.left else "finished")
        return not schedule.left

    def _play_block(self, scheduled: ScheduledBlock) -> None:
        screens = self._screens
        if screens.block_number:
            self._breaks.between_blocks(self._schedule.blocks[screens.block_number - 1], scheduled)
        screens.block_number = scheduled.number
        while scheduled.pending:
            screens.report("waiting")
            failed = None if scheduled.done else scheduled.verdict
            if failed and not self._practice.agree_to_repeat(scheduled, failed):
                self._schedule.skip(scheduled)
            else:
                self._play_round(scheduled)
        screens.send(BlockEnd(block=scheduled.number, phase=(phase := scheduled.block.phase)))
        self._stage.ask(Show(screens.blank, _LAST_CHOICE_S if phase == "free" else _LAST_SCORE_S))

    def _play_round(self, scheduled: ScheduledBlock) -> None:
        """Play a block's trials, up to its end or to a verdict on it."""
        if self._protocol.instructions:
            self._instruct(scheduled)
        if self._protocol.record_eeg and scheduled.needs_decoder:
            self._wait_for_decoder()
        number, rest_after = scheduled.round, scheduled.block.rest_after
        while scheduled.pending and scheduled.round == number:
            completed = self._play_attempt(scheduled)
            if completed and scheduled.pending and scheduled.done in rest_after:
                self._breaks.within_block()

    def _instruct(self, scheduled: ScheduledBlock) -> None:
        task, block, screens = self._task, scheduled.block, self._screens
        first = block.phase not in self._phases_begun or scheduled.round > 1
        pages = list(task.instructions(block, first))
        # The protocol's practice has the instructions of the phase that it is like.
        if like := scheduled.is_practice and self._schedule.practised_phase:
            pages = pages or list(task.instructions(replace(block, phase=like), first))
        self._phases_begun |= {block.phase, like or None}
        for page in pages:
            screens.show_page(page)
        if scheduled.is_practice:
            self._practice.announce(scheduled)
        has_feedback = scheduled.closed_loop and self._protocol.feedback.when != "off"
        if has_feedback and not self._feedback_explained:
            screens.show_page(screens.words("runner.feedback_disc"))
            self._feedback_explained = True

    def _play_attempt(self, scheduled: ScheduledBlock) -> bool:
        """Show the block's next trial, and return whether it was completed."""
        stage, screens, task, protocol = self._stage, self._screens, self._task, self._protocol
        screens.wait_out_interruptions()
        screens.report("running")
        (trial_number, trial), number = scheduled.pending[0], screens.attempt
        loop, wait = None, None
        if scheduled.closed_loop:
            sham = self._sham_trials[self._schedule.closed_loop_done] if self._sham_trials else None
            loop = ClosedLoop(task, self._design, self._link, self._clock, number, sham)
            if protocol.trigger.when != "off":
                wait = task.frames(protocol.trigger.timeout_s)
        attempt = AttemptPlayer(task, task.script(trial, wait), number, loop, stage, screens.words)
        screens.check_drift_if_due(attempt.fixation)
        began = stage.now()
        attempt.play(trial)
        stage.show_until_line_is_low(screens.blank)
        if not (played := attempt.played).flips:
            return False

        common: dict[str, object] = {"attempt": number, "trial": trial_number, "run": self._run}
        common |= {"block": scheduled.number, "phase": scheduled.block.phase}
        common |= {"outcome": played.outcome, "fault": attempt.fault}
        common |= {"dropped_frames": attempt.dropped_frames, "focus_lost": attempt.focus_lost}
        common |= loop.row() if loop else {"loop": "open"}
        defaults = {"onset_lsl": played.flips[0], "duration": played.end - played.flips[0]}
        defaults |= {"practice_round": scheduled.round} if scheduled.is_practice else {}
        defaults |= self._writer.answers.row(played, attempt.scenes, attempt.asked)
        rows = self._write([{**defaults, **row, **common} for row in task.rows(trial, played)])
        completed, score = self._schedule.record(rows), self._schedule.score(rows)
        stage.gaze.stop_recording(completed)
        stage.no_answer.note_trial(score)
        screens.note_attempt(completed)
        self._breaks.note_attempt(score, stage.now() - began)
        if completed and scheduled.is_practice:
            self._practice.after_trial(scheduled, trial, rows)
        return completed

    def _write(self, rows: Sequence[Row]) -> Sequence[Row]:
        """Write and publish an attempt's rows, and return them as they are stored.

        An attempt that cannot be written becomes a fault, and its trial is repeated.
        """
        writer, onset = self._writer, self._link.onset
        rows = [writer.as_stored({**row, "onset": onset(row["onset_lsl"])}) for row in rows]
        if problem := writer.write(rows):
            if rows[0]["outcome"] == Outcome.COMPLETED:
                rows = [{**row, "outcome": Outcome.FAULT.value, "fault": "disk"} for row in rows]
            writer.keep_for_later(rows)
        self._stage.alarms.set("disk", problem)
        self._screens.send(Trial(attempt=self._screens.attempt, rows=[*map(dict, rows)]))
        return rows

    def _wait_for_decoder(self) -> None:
        def has_model() -> bool:
            estimate = self._link.estimate()
            return estimate is not None and estimate.state in (State.IDLE, State.LIVE)

        if not has_model():
            screens = self._screens
            screens.report("waiting", "Waiting for the decoder's first model.")
            page = self._task.page(screens.words("runner.one_moment"))
            if self._stage.ask(Show(page, self._protocol.loop.model_wait_s), has_model):
                screens.report("waiting", "The decoder has no model. Going on without it.")
