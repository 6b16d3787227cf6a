"""A simulated rig on a virtual clock, and scenes to show it."""

import numpy as np

from sidelong.hardware.scene import Disc, Grating, Item, Rings, Scene
from sidelong.hardware.simulated import SimulatedRig, VirtualClock
from sidelong.session.config.rig import load_rig
from sidelong.session.storage.channels import EegChannels

GREY, WHITE, GOLD, PURPLE = (0.2, 0.2, 0.2), (1, 1, 1), (0.6, 0.4, 0), (0.5, 0.35, 0.6)
CENTRE, LEFT, RIGHT = (0, 0), (-6, 2), (6, 2)
BLANK = Scene((), GREY)
DOT = Item(Disc(CENTRE, 0.1, WHITE))


class Bench:
    """A simulated rig on a virtual clock. The keywords are settings of `[simulation]`."""

    def __init__(self, eeg=(), **simulation):
        self.clock = VirtualClock()
        self.settings = load_rig("simulated", {"simulation": simulation, "eeg": dict(eeg)})
        self.rig = SimulatedRig(self.settings, self.clock)
        self.start = self.clock.now()

    def show(self, scenes, on_flip=None):
        """Draw and flip each scene, and return the times of the flips."""
        times = []
        for scene in scenes:
            self.rig.display.draw(scene)
            times.append(self.rig.display.flip(on_flip))
        return np.array(times)

    def pull(self, after_s=0.0):
        self.clock.sleep(after_s)
        return self.rig.amplifier.pull()

    def eeg(self, after_s=0.3):
        """The true sampling times, and each channel by its label. Call it before any `pull`."""
        values, simulation = self.pull(after_s)[1].astype(float), self.settings.simulation
        rate_hz = simulation.sampling_hz * (1 + simulation.clock_drift_ppm / 1e6)
        labels = EegChannels.of(self.rig.amplifier.spec).labels
        times = self.start + np.arange(len(values)) / rate_hz
        return times, dict(zip(labels, values.T, strict=True))


def quiet(**simulation):
    """A `Bench` without noise or lapses, and with four electrodes at 250 Hz to be quick."""
    defaults = {"noise_level": 0, "sampling_hz": 250, "electrodes": ["PO7", "PO8", "Oz", "Fp1"]}
    behaviour = {"lapse_rate": 0, **simulation.pop("behaviour", {})}
    return Bench(**defaults | simulation, behaviour=behaviour)


def gratings(frames, attend=(), places=(LEFT, RIGHT), colours=(GOLD, PURPLE), ori_deg=0):
    """Scenes of gratings that reverse 40 times a second, one for each frame number."""
    shapes = [Grating(at, 8, 4, (one, WHITE)) for at, one in zip(places, colours, strict=False)]
    both = [
        Scene(tuple(Item(shape, level, ori_deg) for shape in shapes), GREY, False, CENTRE, attend)
        for level in (1, -1)
    ]
    return [both[frame // 3 % 2] for frame in frames]


def rings(frames, hz, attend=(), at=RIGHT):
    """Scenes of rings whose luminance follows a sine at `hz`, one for each frame number."""
    shape = Rings(at, 5.2, (WHITE, (0, 0, 0)))
    levels = (1 + np.sin(2 * np.pi * hz * np.array(frames) / 120)) / 2
    return [Scene((Item(shape, level),), GREY, False, CENTRE, attend) for level in levels.tolist()]


def coefficient(times, values, hz, start, stop):
    """Complex amplitude at `hz` in a Hann window, with phase zero at `start`."""
    inside = (times >= start) & (times < stop)
    window = np.hanning(inside.sum())
    carrier = np.exp(-2j * np.pi * hz * (times[inside] - start))
    return 2 * (window * values[inside] * carrier).sum() / window.sum()
