"""The real runner on the simulated devices, without EEG, and a record of all that it does."""

import gc
from dataclasses import replace
from typing import NamedTuple

from sidelong.experiment.catalogue import make_task
from sidelong.experiment.engine.runner import Runner
from sidelong.experiment.setup import describe, resolve, restore
from sidelong.hardware.rig import open_devices
from sidelong.hardware.scene import Scene, Text
from sidelong.hardware.simulated import VirtualClock
from sidelong.session.messages import Marker
from sidelong.session.storage.folder import create_session
from sidelong.session.storage.trials import read_trials

QUICK = (
    *("protocol.seed=5", "blocks=1", "instructions=false", "break_s=0.1", "rig.eeg.kind=lsl"),
    *("saccades_per_min=0", "blinks_per_min=0"),
)
SHORT_SHIFT = (
    *("trials_per_block=4", "design.duration_s=1.2", "design.cue_s=[0.5,0.7]"),
    "design.blank_s=0.05",
)


class Shown(NamedTuple):
    time: float
    attempt: int
    frame: int
    scene: Scene
    collecting: bool


class Spy:
    """Passes every call on to a device, except for the methods that are replaced."""

    def __init__(self, device, **methods):
        self.__dict__.update(methods, _device=device)

    def __getattr__(self, name):
        return getattr(self._device, name)


class WatchedRun:
    """A session that is also the runner's link. Each of `hooks` is called with it after a flip."""

    def __init__(self, folder, *overrides, protocol="shift", participant="01"):
        short = SHORT_SHIFT if protocol == "shift" else ()
        self.protocol, self.rig = resolve(protocol, "simulated", [*QUICK, *short, *overrides])
        self.folder, self.info = folder, describe(self.protocol, self.rig, participant)
        create_session(folder, self.info)
        self.run = 0

    def play(self, *hooks, wrap=lambda devices: devices):
        self.run += 1
        self.hooks, self.clock = hooks, VirtualClock()
        self.shown, self.markers, self.codes, self.calls, self.samples = [], [], [], [], []
        self.incoming, self.fault_message, self.newest = [], None, None
        with open_devices(self.rig, self.clock) as devices:
            self.devices = self._watched(wrap(devices))
            self.finished = Runner(
                make_task(*restore(self.info)),
                self.info.design,
                self.folder,
                self.run,
                self.devices,
                self,
                rehearsal=self.info.rehearsal,
            ).play()
        self.table = read_trials(self.folder / "trials.tsv")
        return self

    def _watched(self, devices):
        def draw(scene):
            self._scene = scene
            devices.display.draw(scene)

        def send(code):
            devices.triggers.send(code)
            if code != (self.codes[-1][1] if self.codes else 0):
                self.codes.append((len(self.shown), code))

        def noting(device, *names):
            def method(name):
                def call(*arguments):
                    self.calls.append((len(self.shown), name, *arguments))
                    return getattr(device, name)(*arguments)

                return call

            return {name: method(name) for name in names}

        slow = ("calibrate", "drift_check", "start_trial", "stop_trial", "message", "reconnect")
        return replace(
            devices,
            display=Spy(devices.display, draw=draw, **noting(devices.display, "prepare")),
            triggers=devices.triggers and Spy(devices.triggers, send=send),
            tracker=devices.tracker and Spy(devices.tracker, **noting(devices.tracker, *slow)),
        )

    def events(self, event, **fields):
        return [
            marker
            for marker in self.markers
            if marker.event == event and fields.items() <= marker.fields.items()
        ]

    def stimulus(self, attempt):
        return [shown for shown in self.shown if shown.attempt == attempt]

    def tell(self, event, **fields):
        self.incoming.append(Marker(self.clock.now(), event, fields))

    def marker(self, marker):
        self.markers.append(Marker.decode(marker.time, marker.encode()))

    def flip(self, time, attempt, frame):
        self.shown.append(Shown(time, attempt, frame, self._scene, gc.isenabled()))
        assert len(self.shown) < 200_000, "the session is stuck"
        for hook in self.hooks:
            hook(self)

    def gaze(self, samples):
        self.samples.append(samples)

    def estimate(self):
        return self.newest

    def inbox(self):
        incoming, self.incoming = self.incoming, []
        return incoming

    def fault(self):
        return self.fault_message

    def onset(self, time):
        return time


def pages(watched):
    """Return the text of each screen that had one, in order."""
    scenes = (shown.scene for shown in watched.shown)
    texts = ["\n".join(i.shape.text for i in s.items if isinstance(i.shape, Text)) for s in scenes]
    return [text for last, text in zip(["", *texts], texts, strict=False) if text not in (last, "")]


def at(attempt, frame, action, after_s=0.0):
    """Return a hook that calls `action` once, `after_s` after a frame of an attempt."""
    due = []

    def hook(watched):
        shown = watched.shown[-1]
        if (shown.attempt, shown.frame) == (attempt, frame):
            due.append(shown.time + after_s)
        if due and shown.time >= due[0]:
            due.clear()
            action(watched)

    return hook
