"""A few seconds of every device at work together, as in a trial, for the checks to judge."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np

from sidelong.hardware.devices import Amplifier, Devices
from sidelong.hardware.scene import Disc, Item, Scene
from sidelong.session.arrays import Floats
from sidelong.session.errors import DeviceError
from sidelong.session.markers import Trigger
from sidelong.session.rig import RigSettings

T = TypeVar("T")

FLASH_EVERY_S = 0.4
"""Longer than the stretch in which a pulse is looked for, and under three flashes a second."""
_FLASH_S, _PULSE_S, _SETTLE_S = 0.15, 0.025, 0.25


@dataclass
class Probe:
    """What came back. Each flash of the photodiode's patch was sent as a trigger too."""

    flips_s: list[float] = field(default_factory=list)
    flashes_s: list[float] = field(default_factory=list)
    eeg_times: Floats = field(default_factory=lambda: np.empty(0))
    eeg: Floats = field(default_factory=lambda: np.empty((0, 0)))
    gaze: Floats = field(default_factory=lambda: np.empty((0, 4)))
    ended_s: float = -math.inf
    """When the EEG was last asked for."""
    failures: dict[str, DeviceError] = field(default_factory=dict)


def take_probe(
    rig: RigSettings,
    devices: Devices,
    eeg: Amplifier | None,
    scenes: Sequence[Scene],
    duration_s: float,
) -> Probe:
    """Play `scenes` in a loop behind a blank cover: the task's load, with nothing to be seen."""
    probe, display, clock = Probe(), devices.display, devices.clock
    tracker, triggers, nominal_hz = devices.tracker, devices.triggers, rig.display.refresh_hz
    chunks: list[tuple[Floats, Floats]] = []
    gaze: list[Floats] = []

    def guarded(name: str, call: Callable[[], T]) -> T | None:
        try:
            return None if name in probe.failures else call()
        except DeviceError as error:
            probe.failures[name] = error
            return None

    def send(code: int) -> None:
        if triggers:
            guarded("triggers", partial(triggers.send, code))

    def listen() -> None:
        if eeg and (chunk := guarded("eeg", eeg.pull)) and len(chunk[0]):
            chunks.append(chunk)

    across_deg = float(np.hypot(*rig.display.size_px)) / rig.display.px_per_deg
    scenes = scenes or [Scene((), (0.2, 0.2, 0.2))]
    cover = Item(Disc((0.0, 0.0), across_deg + 1, scenes[0].background))
    display.prepare(scenes)
    if tracker:
        guarded("tracker", partial(tracker.start_trial, 0))
    listen()
    chunks.clear()  # they may be old, and the connector begins with rows of zeros

    every, flash, pulse, settle = (
        max(2, round(seconds * nominal_hz))
        for seconds in (FLASH_EVERY_S, _FLASH_S, _PULSE_S, _SETTLE_S)
    )
    for frame in range(-settle, round(duration_s * nominal_hz)):
        scene, step = scenes[frame % len(scenes)], frame % every if frame >= 0 else every
        display.draw(Scene((*scene.items, cover), scene.background, patch=step < flash))
        code = {0: Trigger.TEST, pulse: 0}.get(step)
        flipped_s = display.flip(None if code is None else partial(send, code))
        if frame >= 0:
            probe.flips_s.append(flipped_s)
        if step == 0:
            probe.flashes_s.append(flipped_s)
        if tracker and (samples := guarded("tracker", tracker.samples)) is not None:
            gaze.append(samples)
        listen()
        if frame >= 10 and flipped_s - probe.flips_s[0] > 2 * duration_s:
            break  # a display this slow has shown enough

    display.draw(Scene((), scenes[0].background))
    last_s = display.flip(partial(send, 0))
    if tracker:
        guarded("tracker", partial(tracker.stop_trial, True))
    # Until the EEG has caught up; a display without vertical sync has given it no time at all.
    wanted_s = max(last_s + 0.1, probe.flips_s[0] + min(duration_s, 1.5))
    while eeg and probe.ended_s < wanted_s + rig.eeg.stall_s:
        clock.sleep(0.02)
        probe.ended_s = clock.now()
        listen()
        if chunks and chunks[-1][0][-1] >= wanted_s:
            break
    if chunks:
        probe.eeg_times, probe.eeg = (np.concatenate(part) for part in zip(*chunks, strict=True))
    probe.gaze = np.concatenate([probe.gaze, *gaze])
    return probe
