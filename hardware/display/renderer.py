"""Scenes into a PsychoPy window's back buffer, in visual degrees and linear light."""

import math
from collections import Counter, OrderedDict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, assert_never

import numpy as np
from psychopy import visual
from psychopy.visual.shaders import compileProgram
from pyglet import gl

from sidelong.hardware.display import pictures, shaders
from sidelong.hardware.display.desktop import allow_text
from sidelong.hardware.scene import (
    Bullseye,
    Disc,
    Grating,
    Item,
    Lines,
    Patch,
    Point,
    Rgb,
    Rings,
    Scene,
    Text,
)
from sidelong.session.config.rig import DisplaySettings

_SPARE_TEXTS = 64

_SPARE = 32


class Painter:
    """Only text and pictures need building; any other shape is one rectangle and a few numbers."""

    def __init__(self, window: Any, settings: DisplaySettings, patch: bool) -> None:
        allow_text()
        self._window, self._settings, self._patch = window, settings, patch
        self._scale = settings.px_per_deg
        self._programs = {
            name: _Program(source, settings) for name, source in shaders.FRAGMENTS.items()
        }
        self._texts: OrderedDict[tuple[Text, float], Any] = OrderedDict()
        self._room = _SPARE_TEXTS
        self._textures = Textures(self._scale)
        for program in self._programs.values():  # drivers finish compiling at the first use
            program.paint((0, 0), 0, (1, 1), (1, 1, 1), [(0, 0, 0)], 1)

    def prepare(self, scenes: Iterable[Scene]) -> None:
        """Build these scenes' texts and pictures, and let go of those longest unused."""
        items = {id(item): item for scene in scenes for item in scene.items}.values()
        self._textures.prepare(
            {item.shape for item in items if isinstance(item.shape, Patch) and item.shape.source}
        )
        wanted = {(item.shape, item.level) for item in items if isinstance(item.shape, Text)}
        self._room = max(self._room, len(wanted) + _SPARE_TEXTS)
        for shape, level in wanted:
            self._text(shape, level)

    def draw(self, scene: Scene) -> None:
        """Paint the whole frame."""
        # The background takes the nearest code, so that it is even and a bullseye's mean is on it.
        red, green, blue = self._fill(scene.background)
        gamma = self._settings.gamma
        background = (red ** gamma[0], green ** gamma[1], blue ** gamma[2])
        gl.glDisable(gl.GL_DEPTH_TEST)
        for item in scene.items:
            self._item(item, background)
        if self._patch:
            (width, height), half = self._settings.size_px, self._settings.patch_px / 2
            corner = (half - width / 2, height / 2 - half)
            self._bar(corner, 0, half, half, (1, 1, 1), float(scene.patch))
        gl.glUseProgram(0)

    def encode(self, colour: Rgb, level: float = 1.0) -> Rgb:
        """The nearest 8-bit codes for linear intensities, as fractions of 255."""
        red, green, blue = (
            round(255 * min(max(level * value, 0.0), 1.0) ** (1 / gamma)) / 255
            for value, gamma in zip(colour, self._settings.gamma, strict=True)
        )
        return red, green, blue

    def _fill(self, colour: Rgb, level: float = 1.0) -> Rgb:
        codes = self.encode(colour, level)
        gl.glClearColor(*codes, 1)
        gl.glClear(gl.GL_COLOR_BUFFER_BIT)
        return codes

    def _item(self, item: Item, background: Rgb) -> None:
        shape, scale, level = item.shape, self._scale, item.level
        at, turn = (shape.at[0] * scale, shape.at[1] * scale), math.radians(item.ori_deg)
        if isinstance(shape, Text):
            text = self._text(shape, level)
            if text.ori != item.ori_deg:
                text.ori = item.ori_deg
            text.draw()
            return
        if isinstance(shape, Lines):
            self._lines(shape, at, turn, level)
            return
        if isinstance(shape, Patch):
            self._stimulus(shape, at, turn, level, background)
            return

        radius = shape.diameter_deg / 2 * scale

        def paint(program: str, size: Sequence[float], colours: Sequence[Rgb]) -> None:
            self._programs[program].paint(at, turn, (radius, radius), size, colours, level)

        match shape:
            case Disc() if radius - math.hypot(*at) > math.hypot(*self._settings.size_px) / 2:
                self._fill(shape.colour, level)  # it covers the screen, and this costs nothing
            case Disc():
                paint("disc", (radius,), [shape.colour])
            case Grating():
                paint("grating", (radius, shape.cycles_per_deg / scale), shape.colours)
            case Bullseye():
                paint("bullseye", (radius, shape.ring_deg * scale, shape.contrast), [background])
            case Rings():
                for first in range(0, len(shape.colours), shaders.RINGS_AT_ONCE):
                    some = shape.colours[first : first + shaders.RINGS_AT_ONCE]
                    paint("rings", (radius / len(shape.colours), first, len(some)), some)
            case _:
                assert_never(shape)

    def _stimulus(self, shape: Patch, at: Point, turn: float, level: float, behind: Rgb) -> None:
        scales = {"luminance": 1.0, "reversal": 1.0, "contrast": 1.0, shape.modulation: level}
        level = scales["luminance"]
        looks = (shape.contrast * scales["reversal"], scales["contrast"])
        if shape.source:
            program, reach = "patch picture", self._textures.bind(shape)
            size = (*reach, *looks)
        else:
            radius = shape.diameter_deg / 2 * self._scale
            program, reach = f"patch {shape.kind}", (radius, radius)
            size = (radius, shape.cycles_per_deg / self._scale, *looks)
        self._programs[program].paint(at, turn, reach, size, (shape.colour, behind), level)

    def _lines(self, shape: Lines, at: Point, turn: float, level: float) -> None:
        cos, sin = math.cos(turn) * self._scale, math.sin(turn) * self._scale
        half_width = shape.width_deg / 2 * self._scale

        def placed(point: Point) -> Point:
            return at[0] + cos * point[0] + sin * point[1], at[1] + cos * point[1] - sin * point[0]

        for start, end in shape.segments:
            (x0, y0), (x1, y1) = placed(start), placed(end)
            middle, half_length = ((x0 + x1) / 2, (y0 + y1) / 2), math.hypot(x1 - x0, y1 - y0) / 2
            slope = math.atan2(y0 - y1, x1 - x0)
            self._bar(middle, slope, half_length, half_width, shape.colour, level)
        for point, ends in Counter(end for segment in shape.segments for end in segment).items():
            if ends > 1:  # a corner, which square ends would leave notched
                size = (half_width, half_width)
                self._programs["disc"].paint(placed(point), 0, size, size, [shape.colour], level)

    def _bar(self, at: Point, turn: float, x: float, y: float, colour: Rgb, level: float) -> None:
        self._programs["bar"].paint(at, turn, (x, y), (x, y), [colour], level)

    def _text(self, shape: Text, level: float) -> Any:
        key = (shape, level)
        if key not in self._texts:
            # In `height` units, which a Retina screen does not double as it does `pix`.
            width, height = self._settings.size_px
            scale = self._scale / height
            self._texts[key] = visual.TextStim(
                self._window,
                text=shape.text,
                units="height",
                pos=(shape.at[0] * scale, shape.at[1] * scale),
                height=max(shape.height_deg * scale, 2 / height),
                wrapWidth=0.9 * width / height,
                color=self.encode(shape.colour, level),
                colorSpace="rgb1",
                autoLog=False,
            )
            gl.glColorMask(False, False, False, False)
            self._texts[key].draw()  # the first draw is the slow one, so it is done now, unseen
            gl.glColorMask(True, True, True, True)
        self._texts.move_to_end(key)
        if len(self._texts) > self._room:
            _, unused = self._texts.popitem(last=False)
            unused._pygletTextObj.delete()  # PsychoPy never frees the label's vertices
        return self._texts[key]


class _Program:
    """One of `shaders.FRAGMENTS`, compiled for a display."""

    def __init__(self, fragment: str, settings: DisplaySettings) -> None:
        self._id = compileProgram(shaders.VERTEX, fragment)
        names = (b"place", b"size", b"colours", b"level", b"gamma", b"half_screen")
        self._place, self._size, self._colours, self._level, gamma, half_screen = (
            gl.glGetUniformLocation(self._id, name) for name in names
        )
        gl.glUseProgram(self._id)
        gl.glUniform3f(gamma, *settings.gamma)
        gl.glUniform2f(half_screen, settings.size_px[0] / 2, settings.size_px[1] / 2)

    def paint(
        self,
        at: Point,
        turn: float,
        reach: Point,
        size: Sequence[float],
        colours: Sequence[Rgb],
        level: float,
    ) -> None:
        values = [value for colour in colours for value in colour]
        gl.glUseProgram(self._id)
        gl.glUniform4f(self._place, *at, math.cos(turn), math.sin(turn))
        gl.glUniform4f(self._size, *(*size, 0, 0, 0)[:4])
        gl.glUniform3fv(self._colours, len(colours), (gl.GLfloat * len(values))(*values))
        gl.glUniform1f(self._level, level)
        gl.glRectf(-reach[0] - 1, -reach[1] - 1, reach[0] + 1, reach[1] + 1)


class Textures:
    """Each has the size at which it is shown, and 16 bits of linear light to a channel."""

    def __init__(self, px_per_deg: float) -> None:
        self._px_per_deg, self._room = px_per_deg, _SPARE
        self._loaded: OrderedDict[Patch, tuple[gl.GLuint, Point]] = OrderedDict()

    def prepare(self, patches: Collection[Patch]) -> None:
        """Load these, and let go of those longest unused."""
        self._room = max(self._room, len(patches) + _SPARE)
        for patch in patches:
            self.bind(patch)
        while len(self._loaded) > self._room:
            gl.glDeleteTextures(1, self._loaded.popitem(last=False)[1][0])

    def bind(self, patch: Patch) -> Point:
        """Make it the texture to draw from, and give half its width and height in pixels."""
        if patch not in self._loaded:
            self._loaded[patch] = self._load(patch)
        self._loaded.move_to_end(patch)
        name, reach = self._loaded[patch]
        gl.glActiveTexture(gl.GL_TEXTURE0)
        gl.glBindTexture(gl.GL_TEXTURE_2D, name)
        return reach

    def _load(self, patch: Patch) -> tuple[gl.GLuint, Point]:
        linear = pictures.pixels(patch, max(1, round(patch.diameter_deg * self._px_per_deg)))
        codes = np.ascontiguousarray((linear * 65535).round(), np.uint16)
        (height, width), name, flat = codes.shape[:2], gl.GLuint(), gl.GL_TEXTURE_2D
        gl.glGenTextures(1, name)
        gl.glBindTexture(flat, name)
        for setting in (gl.GL_TEXTURE_MIN_FILTER, gl.GL_TEXTURE_MAG_FILTER):
            gl.glTexParameteri(flat, setting, gl.GL_LINEAR)
        for setting in (gl.GL_TEXTURE_WRAP_S, gl.GL_TEXTURE_WRAP_T):
            gl.glTexParameteri(flat, setting, gl.GL_CLAMP_TO_EDGE)
        layout = (gl.GL_RGBA, gl.GL_UNSIGNED_SHORT)
        gl.glTexImage2D(flat, 0, gl.GL_RGBA16, width, height, 0, *layout, codes.ctypes.data)
        return name, (width / 2, height / 2)
