"""A few seconds of every device at work together, as in a trial, for the checks to judge."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np

from sidelong.hardware.devices import Amplifier, Devices
from sidelong.hardware.scene import Disc, Item, Scene
from sidelong.session.arrays import Floats
from sidelong.session.config.rig import RigSettings
from sidelong.session.errors import DeviceError
from sidelong.session.markers import Trigger
from sidelong.session.storage.channels import EegLayout
from sidelong.session.storage.sample_clock import SampleClock
from sidelong.session.storage.timeline import Timeline

T = TypeVar("T")

FLASH_EVERY_S = 0.4
"""Longer than any display's lag, and under three flashes a second."""
_FLASH_S, _PULSE_S, _SETTLE_S = 0.15, 0.025, 0.25


@dataclass
class Probe:
    """What came back. Each flash of the photodiode's patch was sent as a trigger too."""

    flips_s: list[float] = field(default_factory=list)
    flashes_s: list[float] = field(default_factory=list)
    eeg_times: Floats = field(default_factory=lambda: np.empty(0))
    """When each sample was taken, by the `timeline`."""
    timeline: Timeline | None = None
    clock: SampleClock | None = None
    """The EEG's clock as a session would follow it."""
    polls: list[tuple[float, int]] = field(default_factory=list)
    """Each time that the EEG was asked for, and how many samples had come by then."""
    eeg: Floats = field(default_factory=lambda: np.empty((0, 0)))
    gaze: Floats = field(default_factory=lambda: np.empty((0, 4)))
    failures: dict[str, DeviceError] = field(default_factory=dict)


def take_probe(
    rig: RigSettings,
    devices: Devices,
    eeg: Amplifier | None,
    layout: EegLayout | None,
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
        came = probe.polls[-1][1] if probe.polls else 0
        if eeg and (chunk := guarded("eeg", eeg.pull)) and len(chunk[0]):
            chunks.append(chunk)
            came += len(chunk[0])
            if probe.clock:
                probe.clock.feed(*chunk)
        probe.polls.append((clock.now(), came))

    across_deg = float(np.hypot(*rig.display.size_px)) / rig.display.px_per_deg
    scenes = scenes or [Scene((), (0.2, 0.2, 0.2))]
    cover = Item(Disc((0.0, 0.0), across_deg + 1, scenes[0].background))
    display.prepare(scenes)
    if tracker:
        guarded("tracker", partial(tracker.start_trial, 0))
    if eeg:
        guarded("eeg", eeg.pull)  # they may be old, and the connector begins with rows of zeros
    if layout:
        counter = layout.column("counter")
        probe.clock = SampleClock(layout.sampling_hz, counter)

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
    while probe.clock and probe.clock.now < wanted_s > clock.now() - 2 * rig.eeg.stall_s:
        clock.sleep(0.01)
        listen()
    if layout and chunks:
        stamps, probe.eeg = (np.concatenate(part) for part in zip(*chunks, strict=True))
        counts = None if counter is None else probe.eeg[:, counter]
        probe.timeline = Timeline.fit(stamps, layout.sampling_hz, counts)
        probe.eeg_times = probe.timeline.locate(np.arange(len(stamps)))[1]
    probe.gaze = np.concatenate([probe.gaze, *gaze])
    return probe
