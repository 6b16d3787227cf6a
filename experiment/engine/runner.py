"""The one runner. It plays any task on any devices, in real or in virtual time."""

import math
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from sidelong.experiment.catalogue import make_task
from sidelong.experiment.engine.attempt import AttemptPlayer
from sidelong.experiment.engine.closed_loop import ClosedLoop, read_sham_trials
from sidelong.experiment.engine.schedule import Schedule, ScheduledBlock
from sidelong.experiment.engine.stage import Stage, Stopped
from sidelong.experiment.engine.trial_writer import TrialWriter
from sidelong.experiment.prompts import Prompt, Show, Wait
from sidelong.experiment.setup import restore
from sidelong.experiment.task import PAUSE_KEY, RECALIBRATE_KEY, AnyTask, Row
from sidelong.hardware.devices import Devices
from sidelong.hardware.scene import Scene
from sidelong.realtime.transport.link import Link
from sidelong.session.design import Design
from sidelong.session.markers import Event
from sidelong.session.messages import BlockEnd, Progress, Trial
from sidelong.session.storage.folder import TRIALS_FILE, SessionInfo
from sidelong.session.storage.reader import Session
from sidelong.session.storage.trials import Outcome

RETRY_S = 1.0
"""Between tries at a failed device or disk."""
REPORT_S = 0.3
"""After a block: the time for the decoder's last score to come."""
FAREWELL_S = 2.0

_State = Literal["running", "break", "paused", "waiting", "finished", "stopped"]
_FEEDBACK = "From now on, a disc at the fixation mark shows how well you attend.\nBigger is better."


def run_session(info: SessionInfo, folder: Path, run: int, devices: Devices, link: Link) -> bool:
    """Play what trials.tsv says is left of a session, and say whether that was all played.

    Escape, a `STOP` command and Ctrl-C each blank the next frame and leave a whole session.
    """
    runner = Runner(make_task(*restore(info)), info.design, folder, run, devices, link)
    with _on_interrupt(runner.stage):
        return runner.play()


def trials_left(info: SessionInfo, folder: Path) -> int:
    """How many trials resuming would play. Raises `InputError` if the session cannot resume."""
    task = make_task(*restore(info))
    schedule, _ = _catch_up(task, TrialWriter(folder / TRIALS_FILE, task))
    return schedule.total - schedule.done


@contextmanager
def _on_interrupt(stage: Stage) -> Iterator[None]:
    """Make a first Ctrl-C wait for the frame's end, so that it tears no write. A second won't."""

    def handle(*_: object) -> None:
        if stage.stopping:
            raise KeyboardInterrupt
        stage.stopping = True

    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _catch_up(task: AnyTask, ledger: TrialWriter) -> tuple[Schedule, Row]:
    """Bring a design and its task's staircases to where the table ends. Also its last row."""
    schedule = Schedule(task)
    last: Row = {"attempt": 0, "run": 1}
    for rows in ledger.attempts():
        _account(task, schedule, rows)
        last = rows[-1]
    return schedule, last


def _account(task: AnyTask, schedule: Schedule, rows: Sequence[Row]) -> None:
    completed = rows[0]["outcome"] == Outcome.COMPLETED
    schedule.record(
        int(rows[0]["block"]), int(rows[0]["trial"]), int(rows[0]["attempt"]), completed
    )
    if completed:
        task.learn(rows)


class Runner:
    """A run of a session: blocks, breaks and pauses around the attempts."""

    def __init__(
        self, task: AnyTask, design: Design, folder: Path, run: int, devices: Devices, link: Link
    ) -> None:
        self._task, self._protocol, self._design, self._run = task, task.protocol, design, run
        self.stage = Stage(devices, link, task.protocol.gaze)
        self._ledger = TrialWriter(folder / TRIALS_FILE, task)
        self._schedule, last = _catch_up(task, self._ledger)
        # Each run since the last row may have died in an attempt, whose number is on record.
        self._attempt = int(last["attempt"]) + 1 + max(0, run - int(last["run"]))
        sham = self._protocol.closed_loop and self._protocol.loop.sham
        self._yokes = read_sham_trials(self._protocol) if sham else []
        if run > 1 and any(slot.block.needs_decoder for slot in self._schedule.slots):
            for earlier in Session(folder).runs.values():
                for marker in earlier.markers:
                    if marker.event == Event.SCORE:
                        self.stage.hear(marker)
        self._blank = Scene((), task.background)
        self._block = self._aborts_in_a_row = 0
        self._since_drift_check = math.inf
        self._phases: set[str] = set()
        self._explained = False

    def play(self) -> bool:
        """Whether the session is finished."""
        stage, finished = self.stage, False
        try:
            stage.recalibrating = any(slot.pending for slot in self._schedule.slots)
            for slot in self._schedule.slots:
                self._task.scores[:] = stage.scores.values()
                if self._task.skip(slot.block) and not slot.done:
                    self._schedule.skip(slot)
                if slot.pending:
                    self._play_block(slot)
            finished = True
            if self._protocol.instructions:
                end = Show(self._task.page("That was the last trial. Thank you!"), FAREWELL_S)
                stage.ask(end, lambda: False)
        except (Stopped, KeyboardInterrupt):
            finished = finished or self._schedule.done == self._schedule.total
        self._go_blank()
        stage.eyes.stop(False)
        stage.alarms.set("disk", self._ledger.write())
        self._progress("finished" if finished else "stopped")
        return finished

    def _play_block(self, slot: ScheduledBlock) -> None:
        stage, block = self.stage, slot.block
        if self._block:
            self._rest(f"End of block {self._block} of {len(self._schedule.slots)}.")
        self._block = slot.number
        self._progress("waiting")
        if self._protocol.instructions:
            for page in self._task.instructions(block, block.phase not in self._phases):
                self._until_key(page)
            if slot.looped and not self._explained and self._protocol.feedback.when != "off":
                self._until_key(_FEEDBACK)
                self._explained = True
        self._phases.add(block.phase)
        if self._protocol.record_eeg and (block.needs_decoder or slot.looped):
            self._wait_for_decoder()
        while slot.pending:
            if self._play_attempt(slot) and slot.pending and slot.done in block.rest_after:
                self._rest("Time for a short break.")
        stage.send(BlockEnd(block=slot.number, phase=block.phase))
        stage.ask(Show(self._blank, REPORT_S), lambda: False)

    def _play_attempt(self, slot: ScheduledBlock) -> bool:
        """Try the block's next trial, and say whether it was completed."""
        stage, task, protocol = self.stage, self._task, self._protocol
        self._clear_the_way()
        self._progress("running")
        entry, loop, wait = slot.pending[0], None, None
        if slot.looped:
            yoke = self._yokes[self._schedule.looped_done] if self._yokes else None
            refresh_hz = task.rig.display.refresh_hz
            loop = ClosedLoop(
                protocol, self._design, refresh_hz, stage.link, stage.clock, self._attempt, yoke
            )
            wait = (
                task.frames(protocol.trigger.timeout_s) if protocol.trigger.when != "off" else None
            )
        attempt = AttemptPlayer(stage, task, task.script(entry.trial, wait), self._attempt, loop)
        due = self._since_drift_check >= (protocol.gaze.drift_check_every or math.inf)
        if due and (at := attempt.fixation):
            stage.lend(lambda stop: stage.eyes.drift_check(at, stop))
            self._since_drift_check = 0
        played = attempt.played
        attempt.play(entry.trial)
        self._go_blank()
        if not played.flips:
            return False

        common = {"attempt": self._attempt, "trial": entry.number, "block": slot.number}
        common |= {"run": self._run, "dropped_frames": attempt.dropped_frames}
        cells = {
            **common,
            "phase": slot.block.phase,
            "focus_lost": attempt.focus_lost,
            **(loop.cells() if loop else {"loop": "open"}),
        }
        span = {"onset_lsl": played.flips[0], "duration": played.end - played.flips[0]}
        rows = [{**span, **row, **cells} for row in task.rows(entry.trial, played)]
        completed = self._enter(rows, played.outcome, attempt.fault)
        stage.eyes.stop(completed)
        self._attempt += 1
        self._since_drift_check += 1
        self._aborts_in_a_row = 0 if completed else self._aborts_in_a_row + 1
        return completed

    def _enter(self, rows: Sequence[Row], outcome: Outcome, fault: str | None) -> bool:
        """Put an attempt on record. One that the disk refuses is a fault, and is repeated."""
        stage, ledger = self.stage, self._ledger
        ending = {"outcome": outcome, "fault": fault}
        rows = [
            ledger.tidy({**row, **ending, "onset": stage.link.onset(row["onset_lsl"])})
            for row in rows
        ]
        if problem := ledger.write(rows):
            if outcome is Outcome.COMPLETED:
                rows = [{**row, "outcome": Outcome.FAULT.value, "fault": "disk"} for row in rows]
            ledger.unwritten += rows
        stage.alarms.set("disk", problem)
        stage.send(Trial(attempt=self._attempt, rows=[*map(dict, rows)]))
        _account(self._task, self._schedule, rows)
        return bool(rows[0]["outcome"] == Outcome.COMPLETED)

    def _clear_the_way(self) -> None:
        """Wait out pauses and faults, mending what can be mended."""
        stage = self.stage
        stage.idle(self._blank)
        # Other faults hold the session until they are mended. One of the display may not.
        held = stage.alarms.active.keys() - {"display"}
        if self._aborts_in_a_row >= self._protocol.gaze.pause_after and not held:
            keys = f"{PAUSE_KEY.upper()} goes on, {RECALIBRATE_KEY.upper()} recalibrates."
            stage.command(Event.PAUSE)
            self._progress(
                "paused", f"{self._aborts_in_a_row} trials in a row were aborted. {keys}"
            )
            page = self._task.page(f"Please wait for the experimenter.\n\n{keys}")
            stage.ask(Wait(page, PAUSE_KEY), lambda: not stage.paused or stage.recalibrating)
            self._aborts_in_a_row, self._since_drift_check = 0, math.inf
        said = None
        while stage.interrupted:
            self._since_drift_check = math.inf
            if stage.recalibrating and "tracker" not in stage.alarms.active:
                self._progress("waiting", "Calibrating the eye tracker.")
                stage.lend(stage.eyes.calibrate)
                stage.recalibrating, said = "tracker" in stage.alarms.active, None
                continue
            why = " ".join(stage.alarms.active.values()) or f"{PAUSE_KEY.upper()} goes on."
            if why != said:
                self._progress("paused", said := why)
            if "eye_lost" in stage.alarms.active:
                stage.eyes.start(self._attempt)
            page = self._task.page("Paused. Please wait, and keep your head still.")
            if stage.ask(Show(page, RETRY_S), lambda: not stage.interrupted):
                stage.line.repair()
                stage.eyes.repair()
                stage.alarms.set("disk", self._ledger.write())

    def _rest(self, text: str) -> None:
        self._progress("break")
        self._present(
            lambda: Show(self._task.page(f"{text}\nPlease rest."), self._protocol.break_s)
        )
        self._until_key(text)
        self._since_drift_check = math.inf

    def _until_key(self, page: str | Scene) -> None:
        key = self._protocol.start_key
        scene = (
            self._task.page(f"{page}\n\nPress {key} to go on.") if isinstance(page, str) else page
        )
        self._present(lambda: Wait(scene, key))

    def _present(self, prompt: Callable[[], Prompt]) -> None:
        while not self.stage.ask(prompt(), lambda: self.stage.interrupted):
            self._clear_the_way()

    def _wait_for_decoder(self) -> None:
        stage = self.stage
        if not stage.has_model:
            self._progress("waiting", "Waiting for the decoder's first model.")
            page = Show(self._task.page("One moment, please."), self._protocol.loop.model_wait_s)
            if stage.ask(page, lambda: stage.has_model):
                self._progress("waiting", "The decoder has no model. Going on without it.")

    def _go_blank(self) -> None:
        """Blank the screen and let the last pulse end, before anything slow."""
        self.stage.flip(self._blank)
        while self.stage.line.busy:
            self.stage.flip(self._blank)

    def _progress(self, state: _State, message: str = "") -> None:
        schedule = self._schedule
        progress = Progress(
            state=state,
            message=message or self._task.status(),
            block=self._block,
            blocks=len(schedule.slots),
            done=schedule.done,
            total=schedule.total,
            aborted=schedule.aborted,
        )
        self.stage.send(progress)
