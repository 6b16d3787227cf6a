"""Runs all devices together for a few seconds, as in a trial, and records what they return."""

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
from sidelong.session.messages import Trigger
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.sample_clock import SampleClock
from sidelong.session.storage.timeline import Timeline

T = TypeVar("T")

FLASH_EVERY_S = 0.4
"""Between flashes of the photodiode's square. It is longer than any display's lag, and gives fewer
than three flashes a second.
"""
_FLASH_S, _PULSE_S, _SETTLE_S = 0.15, 0.025, 0.25


@dataclass
class CheckData:
    """The data that the checks examine. Each flash of the photodiode's square has a trigger."""

    flips_s: list[float] = field(default_factory=list)
    flashes_s: list[float] = field(default_factory=list)
    eeg_times: Floats = field(default_factory=lambda: np.empty(0))
    """When each EEG sample was taken, according to the `timeline`."""
    timeline: Timeline | None = None
    """The sampling times as fitted afterwards to all the stamps, as an analysis would fit them."""
    clock: SampleClock | None = None
    """The sampling times as followed chunk by chunk, as a live session would follow them."""
    polls: list[tuple[float, int]] = field(default_factory=list)
    """Each time at which the EEG was pulled, and how many samples had arrived by then."""
    eeg: Floats = field(default_factory=lambda: np.empty((0, 0)))
    gaze: Floats = field(default_factory=lambda: np.empty((0, 4)))
    failures: dict[str, DeviceError] = field(default_factory=dict)
    """The error of each device that failed meanwhile, by its name in the rig file."""


def record_devices(
    rig: RigSettings,
    devices: Devices,
    eeg: Amplifier | None,
    layout: EegChannels | None,
    scenes: Sequence[Scene],
    duration_s: float,
) -> CheckData:
    """Draw `scenes` in a loop for `duration_s`, and record flips, EEG and gaze.

    A blank disc covers the scenes, so the graphics card has the task's load but nobody sees
    flicker.
    """
    data, display, clock = CheckData(), devices.display, devices.clock
    tracker, triggers, nominal_hz = devices.tracker, devices.triggers, rig.display.refresh_hz
    chunks: list[tuple[Floats, Floats]] = []
    gaze: list[Floats] = []

    def unless_failed(name: str, call: Callable[[], T]) -> T | None:
        try:
            return None if name in data.failures else call()
        except DeviceError as error:
            data.failures[name] = error
            return None

    def send(code: int) -> None:
        if triggers:
            unless_failed("triggers", partial(triggers.send, code))

    def pull_eeg() -> None:
        n_samples = data.polls[-1][1] if data.polls else 0
        if eeg and (chunk := unless_failed("eeg", eeg.pull)) and len(chunk[0]):
            chunks.append(chunk)
            n_samples += len(chunk[0])
            if data.clock:
                data.clock.feed(*chunk)
        data.polls.append((clock.now(), n_samples))

    across_deg = float(np.hypot(*rig.display.size_px)) / rig.display.px_per_deg
    scenes = scenes or [Scene((), (0.2, 0.2, 0.2))]
    cover = Item(Disc((0.0, 0.0), across_deg + 1, scenes[0].background))
    display.prepare(scenes)
    if tracker:
        unless_failed("tracker", partial(tracker.start_trial, 0))
    if eeg:
        # Discard the waiting samples: they may be old, and the connector starts with rows of zeros.
        unless_failed("eeg", eeg.pull)
    if layout:
        counter = layout.column("counter")
        data.clock = SampleClock(layout.sampling_hz, counter)

    cycle_frames, flash_frames, pulse_frames, settle_frames = (
        max(2, round(seconds * nominal_hz))
        for seconds in (FLASH_EVERY_S, _FLASH_S, _PULSE_S, _SETTLE_S)
    )
    for frame in range(-settle_frames, round(duration_s * nominal_hz)):
        scene = scenes[frame % len(scenes)]
        in_cycle = frame % cycle_frames if frame >= 0 else cycle_frames  # no flash while settling
        display.draw(Scene((*scene.items, cover), scene.background, patch=in_cycle < flash_frames))
        code = {0: Trigger.TEST, pulse_frames: 0}.get(in_cycle)
        flipped_s = display.flip(None if code is None else partial(send, code))
        if frame >= 0:
            data.flips_s.append(flipped_s)
        if in_cycle == 0:
            data.flashes_s.append(flipped_s)
        if tracker and (samples := unless_failed("tracker", tracker.samples)) is not None:
            gaze.append(samples)
        pull_eeg()
        if frame >= 10 and flipped_s - data.flips_s[0] > 2 * duration_s:
            break  # the display is very slow, which is enough to know

    display.draw(Scene((), scenes[0].background))
    last_s = display.flip(partial(send, 0))
    if tracker:
        unless_failed("tracker", partial(tracker.stop_trial, True))
    # Wait until the EEG covers the last flip. Without vertical sync the loop above takes almost no
    # time, so also wait for up to 1.5 s of EEG.
    wanted_s = max(last_s + 0.1, data.flips_s[0] + min(duration_s, 1.5))
    give_up_s = wanted_s + 2 * rig.eeg.stall_s
    while data.clock and data.clock.now < wanted_s and clock.now() < give_up_s:
        clock.sleep(0.01)
        pull_eeg()
    if layout and chunks:
        stamps, data.eeg = (np.concatenate(part) for part in zip(*chunks, strict=True))
        counts = None if counter is None else data.eeg[:, counter]
        data.timeline = Timeline.fit(stamps, layout.sampling_hz, counts)
        data.eeg_times = data.timeline.locate(np.arange(len(stamps)))[1]
    data.gaze = np.concatenate([data.gaze, *gaze])
    return data
