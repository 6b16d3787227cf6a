"""A screen of any rate on a virtual clock, which keeps what it showed and when."""

import math

import numpy as np

from sidelong.hardware.simulated import VirtualClock


class AnyScreen:
    """A flip takes `draw_s`, and then waits for the next refresh unless `sync_hz` is None."""

    def __init__(self, sync_hz, draw_s=0.002):
        self.clock, self.sync_hz, self.draw_s = VirtualClock(), sync_hz, draw_s
        self.times, self.scenes = [], []

    def prepare(self, scenes):
        self.clock.sleep(0.3)

    def draw(self, scene):
        self._drawn = scene

    def flip(self, on_flip=None):
        self.clock.sleep(self.draw_s)
        if self.sync_hz:
            refresh = math.floor(self.clock.now() * self.sync_hz) + 1
            self.clock.sleep(refresh / self.sync_hz - self.clock.now())
        self.times.append(self.clock.now())
        self.scenes.append(self._drawn)
        return self.clock.now()

    def play(self, display, scenes):
        """Show scenes through a display on this screen, and keep only those. Return its flips."""
        display.prepare(scenes)
        self.times, self.scenes, flips = [], [], []
        for scene in scenes:
            display.draw(scene)
            flips.append(display.flip())
        return np.array(flips)

    def light(self, item):
        """The level of an item in every millisecond, as a photodiode would see it."""
        shown = np.searchsorted(self.times, np.arange(self.times[0], self.times[-1], 1e-3), "right")
        return np.array([scene.items[item].level for scene in self.scenes])[shown - 1]

    def strongest_hz(self, item):
        light = self.light(item)
        return np.abs(np.fft.rfft(light - light.mean(), 20_000)).argmax() / 20
