"""Contrast read back from the real window, and the cost of a frame, beside PsychoPy's own stimuli.

It needs a screen; without one, run `xvfb-run -s "-screen 0 1920x1080x24" python` on this file.
"""

import time

import numpy as np
from measuring import size
from psychopy import visual
from pyglet import gl

from sidelong.hardware.devices import WallClock
from sidelong.hardware.display.window import StimulusWindow
from sidelong.hardware.scene import Bullseye, Grating, Item, Scene
from sidelong.session.config.rig import load_rig

RIG = load_rig("simulated", {"display": {"fullscreen": False}})
GAMMA, SCALE, GREY = 2.2, RIG.display.px_per_deg, (0.5, 0.5, 0.5)


def contrast_rows(window: StimulusWindow) -> None:
    width, height = RIG.display.size_px
    rows, columns = np.ogrid[:height, :width]
    radius = np.hypot(columns + 0.5 - width / 2, rows + 0.5 - height / 2) / SCALE
    ring = np.where(radius < 0.8, np.floor(radius / 0.12) % 2, -1)

    def drawn(contrast: float) -> float:
        window.draw(Scene((Item(Bullseye((0, 0), 1.6, 0.12, contrast)),), GREY))
        codes = np.empty((height, width), np.uint8)  # from the bottom up; the rings are symmetric
        gl.glReadBuffer(gl.GL_BACK)
        gl.glReadPixels(0, 0, width, height, gl.GL_GREEN, gl.GL_UNSIGNED_BYTE, codes.ctypes.data)
        light, dark = (np.mean((codes[ring == side] / 255) ** GAMMA) for side in (0, 1))
        return float((light - dark) / (light + dark))

    def rounded(contrast: float) -> float:
        codes = np.rint(255 * (0.5 * (1 + np.array([contrast, -contrast]))) ** (1 / GAMMA))
        light, dark = codes**GAMMA
        return float((light - dark) / (light + dark))

    print("| Pedestal | Contrast | 8-bit rounding | Decrement | 8-bit rounding |")
    print("|---|---|---|---|---|")
    for pedestal in size((0.0625, 0.125, 0.25, 0.5, 1.0), (0.25,)):
        nominal = pedestal * (1 - np.array([0, 0.05, 0.1, 0.2, 0.3, 0.5]))
        shown = np.array([[show(contrast) for contrast in nominal] for show in (drawn, rounded)])
        steps = (shown[:, :1] - shown[:, 1:]) / (nominal[0] - nominal[1:])
        errors = [*np.abs(shown / nominal - 1).max(1), *np.abs(steps - 1).max(1)]
        print(f"| {pedestal:.2%} | " + " | ".join(f"{error:.2%}" for error in errors) + " |")


def timing_rows(window: StimulusWindow) -> None:
    shapes = [Grating((x, 0), 8, 1, ((0.8, 0.4, 0), (1, 1, 1))) for x in (-8, 8)]
    scenes = [Scene(tuple(Item(it, level, 30) for it in shapes), GREY) for level in (1, -1)]
    common = {"tex": "sqr", "mask": "circle", "size": 8 * SCALE, "sf": 1 / SCALE, "ori": 30}
    theirs = [visual.GratingStim(window._window, pos=(x * SCALE, 0), **common) for x in (-8, 8)]

    def psychopy(frame: int) -> None:
        window.draw(Scene((), GREY))
        for grating in theirs:
            grating.contrast = 1 - 2 * (frame % 2)
            grating.draw()

    print("\n| Two 8° gratings | Issuing the frame, median | Until drawn, median |\n|---|---|---|")
    for name, draw in (
        ("Sidelong", lambda frame: window.draw(scenes[frame % 2])),
        ("PsychoPy's GratingStim (no gamma, no dither)", psychopy),
    ):
        times_ms = []
        for frame in range(size(200, 3)):
            began = time.perf_counter()
            draw(frame)
            issued = time.perf_counter()
            gl.glFinish()
            times_ms.append((1000 * (issued - began), 1000 * (time.perf_counter() - began)))
        print("| {} | {:.2f} ms | {:.2f} ms |".format(name, *np.median(times_ms, axis=0)))
    print(f"\nRenderer: {gl.gl_info.get_renderer()}")


if __name__ == "__main__":
    screen = StimulusWindow(RIG, WallClock())
    contrast_rows(screen)
    timing_rows(screen)
    screen.close()
