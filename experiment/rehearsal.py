"""A rehearsal: any task on any screen, with the keyboard and no other device.

The task is not changed. It makes its frames for the lab's display, and the window shows a scaled
picture of that display, paced by the clock.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from sidelong.experiment.catalogue import make_task, task_class
from sidelong.experiment.checks import design_problems
from sidelong.experiment.engine.runner import Runner
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.practice import practice_only
from sidelong.experiment.script import Script
from sidelong.experiment.setup import (
    problems,
    read_settings,
    refusal,
    session_info,
    task_for_anyone,
)
from sidelong.experiment.slow_flicker import slowed, slowing_needed
from sidelong.experiment.task import AnyTask
from sidelong.hardware.devices import Devices, WallClock
from sidelong.hardware.display.paced import PacedDisplay, screen_rate
from sidelong.hardware.rig import open_window
from sidelong.hardware.scene import Scene
from sidelong.realtime.behaviour import RunningScores
from sidelong.realtime.direct_link import DirectLink
from sidelong.realtime.phrases import marker_text
from sidelong.realtime.reporting import append_to_log
from sidelong.session.config.protocol import OPEN_LOOP, ProtocolSettings
from sidelong.session.config.rig import RigSettings
from sidelong.session.config.settings import merged, parse_overrides, validate
from sidelong.session.design import Design
from sidelong.session.messages import Event, Marker
from sidelong.session.storage.folder import LOG_FILE, SessionInfo, create_session, lock_session

REHEARSAL = "This is a rehearsal, not data: sizes, colours and times were not exact."

_FROM_THE_RIG = {"size_px", "width_cm", "distance_cm", "refresh_hz", "white_cd_m2", "font"}
"""The display's settings that a task lays out its frames by."""
_NO_DEVICES = {
    "display": {"kind": "psychopy"},
    **{name: {"kind": "none"} for name in ("eeg", "tracker", "triggers")},
}
_RATES_HZ = (120, 60, 144, 100, 75, 85, 90, 165, 200, 240, 360, 480)
"""A protocol that does not suit the rig's refresh rate is tried at these, in this order."""
_WIDER = (1.15, 1.3, 1.6, 2, 3, 4)
"""Stimuli that leave the rig's screen are tried on screens so many times as wide and high."""
_MAX_PX = 16384
_SAMPLED_TRIALS = 12
"""The fastest flicker is looked for in this many trials of the first block of each phase."""


def resolve_rehearsal(
    source: str | Path | Design, rig: str | Path | None, overrides: Sequence[str], practice: bool
) -> tuple[ProtocolSettings, RigSettings, list[str]]:
    """Return a protocol that needs no device, a display that can show it, and what was changed."""
    given, lab = read_settings(source, rig or "simulated", overrides)
    changes = []
    # A lab's task may use the name for something else.
    if isinstance(own := task_class(given.task).rehearsal, tuple) and own:
        before, (given, lab) = given, read_settings(source, rig or "simulated", [*own, *overrides])
        changes += [f"For a rehearsal, the task sets {', '.join(own)}."] * (given != before)
    stated = parse_overrides(overrides, protocol=type(given), rig=RigSettings)["rig"]
    taken = lab.display.model_dump(include={*_FROM_THE_RIG, *stated.get("display", ())})
    tree = merged({"display": {"fullscreen": False, **taken}}, _NO_DEVICES)
    equipment = validate(RigSettings, tree, "--set")
    protocol = given.updated({"record_eeg": False, **OPEN_LOOP})
    if practice:
        protocol = practice_only(protocol)
    elif given.closed_loop:
        changes.append("The closed loop is off: no feedback disc is shown, and no cue waits.")
    if found := problems(protocol, equipment):
        if (suitable := _suitable_rig(protocol, equipment)) is None:
            raise refusal(source, found)
        changes += _differences(equipment, suitable)
        equipment = suitable
    return protocol, equipment, changes


def play_rehearsal(
    protocol: ProtocolSettings,
    rig: RigSettings,
    participant: str,
    folder: Path,
    changes: Sequence[str] = (),
) -> bool:
    """Play a settled protocol into a new folder, and return whether it was played to its end.

    `changes` are printed and stored, with those that the screen makes necessary. Ctrl-C ends the
    rehearsal with everything saved, and then raises `KeyboardInterrupt`.
    """
    task, clock, refresh_hz = make_task(protocol, rig), WallClock(), rig.display.refresh_hz
    info = session_info(protocol, rig, participant)
    with ExitStack() as recording, closing(open_window(rig, clock, scaled=True)) as window:
        screen_hz = screen_rate(window, clock, Scene((), task.background))
        scale = window.settings.px_per_deg / rig.display.px_per_deg
        said = [REHEARSAL, *changes, _scaling(rig, scale), *adapt_flicker(task, screen_hz)]
        info = info.model_copy(update={"rehearsal": True, "warnings": (*said, *info.warnings)})
        create_session(folder, info)
        recording.enter_context(lock_session(folder))
        display = PacedDisplay(window, clock, refresh_hz, screen_hz)
        devices = Devices(clock, display, window.keyboard, None, None, None)
        link = recording.enter_context(_ReportingLink(folder, info, devices))
        for line in said:
            link.say(line)
        finished = Runner(task, info.design, folder, 1, devices, link, rehearsal=True).play()
    if not (finished or link.stopped_by_key):
        raise KeyboardInterrupt
    return finished


class _ReportingLink(DirectLink):
    """Records the markers, and tells the terminal and the log what happens."""

    def __init__(self, folder: Path, info: SessionInfo, devices: Devices) -> None:
        super().__init__(folder, info, 1, devices)
        self._log_path, self._scores = folder / LOG_FILE, RunningScores(info)
        self.stopped_by_key = False

    def say(self, text: str) -> None:
        print(text)
        append_to_log(self._log_path, text)

    def marker(self, marker: Marker) -> None:
        super().marker(marker)
        self.stopped_by_key |= marker.event == Event.STOP
        if self._scores.handle_marker(marker):
            print(self._scores.trial_text())
        if text := marker_text(marker):
            self.say(text)


def _suitable_rig(protocol: ProtocolSettings, rig: RigSettings) -> RigSettings | None:
    """Return the first of `_RATES_HZ` that suits a protocol, on the smallest screen that does."""
    display = rig.display

    def variant(hz: float, wider: float) -> RigSettings:
        wider = min(wider, _MAX_PX / max(display.size_px))
        size_px = [round(pixels * wider) for pixels in display.size_px]
        changes = {"refresh_hz": hz, "size_px": size_px, "width_cm": display.width_cm * wider}
        return rig.updated({"display": changes})

    for hz in dict.fromkeys([display.refresh_hz, *_RATES_HZ]):
        if not design_problems(task_for_anyone(protocol, widest := variant(hz, _WIDER[-1]))):
            if problems(protocol, widest):
                break
            sizes = (variant(hz, wider) for wider in (1, *_WIDER))
            return next(each for each in sizes if not problems(protocol, each))
    return None


def _differences(given: RigSettings, suitable: RigSettings) -> Iterator[str]:
    before, after = given.display, suitable.display
    if before.refresh_hz != after.refresh_hz:
        yield (
            f"A session would be refused at {before.refresh_hz:g} Hz, so the frames are made for "
            f"{after.refresh_hz:g} Hz."
        )
    if before.size_px != after.size_px:
        widths_deg = [each.size_px[0] / each.px_per_deg for each in (before, after)]
        yield (
            "A session would be refused on a display that is {:.0f}° wide, so the stimuli are "
            "placed on one of {:.0f}°.".format(*widths_deg)
        )


def _scaling(rig: RigSettings, scale: float) -> str:
    (width, height), per_deg = rig.display.size_px, rig.display.px_per_deg
    return (
        f"The window shows a display of {width / per_deg:.0f}° by {height / per_deg:.0f}°, scaled "
        f"to {per_deg * scale:.0f} pixels a degree."
    )


def adapt_flicker(task: AnyTask, screen_hz: float) -> list[str]:
    """Slow the task's flicker if the screen needs that. Return what the screen changes."""
    refresh_hz, script = task.rig.display.refresh_hz, task.script
    firsts = {each.block.phase: each.block for each in reversed(Schedule(task).blocks)}
    trials = (trial for block in firsts.values() for trial in block.trials[:_SAMPLED_TRIALS])
    rates = f"This screen shows {screen_hz:.0f} frames a second, and the task makes {refresh_hz:g}"
    if (factor := slowing_needed(map(script, trials), refresh_hz, screen_hz)) > 1:

        def slow_script(trial: object, wait: int | None = None) -> Script:
            return slowed(script(trial, wait), factor)

        task.script = slow_script  # type: ignore[method-assign]
        return [f"{rates}. Flicker is slowed to 1/{factor} of its rate; all else keeps its time."]
    if abs(screen_hz / refresh_hz - 1) > 0.02:
        return [f"{rates}. Flicker is resampled: it keeps its rate, but not its exact waveform."]
    return []
