"""Draws a `Scene` into a PsychoPy window's back buffer, in degrees and linear intensities."""

import math
from collections import Counter, OrderedDict
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Generic, NamedTuple, TypeVar, assert_never

import numpy as np
from psychopy.visual.shaders import compileProgram
from pyglet import gl

from sidelong.hardware.display import lettering, pictures, shaders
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
from sidelong.session.arrays import Array
from sidelong.session.config.rig import DisplaySettings

K = TypeVar("K")


class _Texture(NamedTuple):
    name: gl.GLuint
    half_size: Point
    """Half its width and half its height, in pixels."""
    rise: float = 0.0
    """How many pixels its centre lies above its shape's `at`."""


class SceneRenderer:
    """Draws each shape with a shader. Only texts and pictures have to be built in advance.

    In the private methods, places and sizes are pixels, and an `angle` is clockwise radians.
    """

    def __init__(self, settings: DisplaySettings, photodiode: bool) -> None:
        self._settings, self._photodiode = settings, photodiode
        self._px_per_deg = settings.px_per_deg
        self._programs = {
            name: _ShaderProgram(source, settings) for name, source in shaders.FRAGMENTS.items()
        }
        self._texts = _TextureCache(self._load_text, spare=64)
        self._pictures = _TextureCache(self._load_picture, spare=32)
        for program in self._programs.values():  # drivers finish compiling at the first use
            program.paint((0, 0), 0, (1, 1), (1, 1, 1), [(0, 0, 0)], 1)

    def prepare(self, scenes: Iterable[Scene]) -> None:
        """Build these scenes' texts and pictures, and free the least recently used ones."""
        items = {id(item): item for scene in scenes for item in scene.items}.values()
        patches = {item.shape for item in items if isinstance(item.shape, Patch)}
        self._pictures.prepare([patch for patch in patches if patch.source])
        self._texts.prepare({item.shape for item in items if isinstance(item.shape, Text)})

    def draw(self, scene: Scene) -> None:
        """Draw the whole frame."""
        # The background is not dithered: it takes the nearest 8-bit code, and so is uniform. Shapes
        # are given that code's intensity, so that a bullseye's mean equals the background.
        red, green, blue = self._fill(scene.background)
        gamma = self._settings.gamma
        background = (red ** gamma[0], green ** gamma[1], blue ** gamma[2])
        gl.glDisable(gl.GL_DEPTH_TEST)
        for item in scene.items:
            self._item(item, background)
        if self._photodiode:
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
        shape, scale, level = item.shape, self._px_per_deg, item.level
        at, angle = (shape.at[0] * scale, shape.at[1] * scale), math.radians(item.ori_deg)
        if isinstance(shape, Text):
            self._text(shape, at, angle, level)
            return
        if isinstance(shape, Lines):
            self._lines(shape, at, angle, level)
            return
        if isinstance(shape, Patch):
            self._patch(shape, at, angle, level, background)
            return

        radius = shape.diameter_deg / 2 * scale

        def paint(program: str, size: Sequence[float], colours: Sequence[Rgb]) -> None:
            self._programs[program].paint(at, angle, (radius, radius), size, colours, level)

        match shape:
            case Disc() if radius - math.hypot(*at) > math.hypot(*self._settings.size_px) / 2:
                self._fill(shape.colour, level)  # it covers the screen, and clearing is faster
            case Disc():
                paint("disc", (radius,), [shape.colour])
            case Grating():
                paint("grating", (radius, shape.cycles_per_deg / scale), shape.colours)
            case Bullseye():
                paint("bullseye", (radius, shape.ring_deg * scale, shape.contrast), [background])
            case Rings():
                for first in range(0, len(shape.colours), shaders.RINGS_AT_ONCE):
                    batch = shape.colours[first : first + shaders.RINGS_AT_ONCE]
                    paint("rings", (radius / len(shape.colours), first, len(batch)), batch)
            case _:
                assert_never(shape)

    def _text(self, shape: Text, at: Point, angle: float, level: float) -> None:
        _, half_size, rise = self._texts.bind(shape)
        centre = (at[0] + rise * math.sin(angle), at[1] + rise * math.cos(angle))
        x, y = (  # on whole pixels, so that the letters stay sharp
            round(place + side / 2) - side / 2
            for place, side in zip(centre, self._settings.size_px, strict=True)
        )
        self._programs["text"].paint((x, y), angle, half_size, half_size, [shape.colour], level)

    def _patch(self, shape: Patch, at: Point, angle: float, level: float, background: Rgb) -> None:
        levels = {"luminance": 1.0, "reversal": 1.0, "contrast": 1.0, shape.modulation: level}
        level, colours = levels["luminance"], (shape.colour, background)
        modulated = (shape.contrast * levels["reversal"], levels["contrast"])
        if shape.source:
            program, half_size = "patch picture", self._pictures.bind(shape).half_size
            size = (*half_size, *modulated)
        else:
            radius = shape.diameter_deg / 2 * self._px_per_deg
            program, half_size = f"patch {shape.kind}", (radius, radius)
            size = (radius, shape.cycles_per_deg / self._px_per_deg, *modulated)
        self._programs[program].paint(at, angle, half_size, size, colours, level)

    def _lines(self, shape: Lines, at: Point, angle: float, level: float) -> None:
        cos, sin = math.cos(angle) * self._px_per_deg, math.sin(angle) * self._px_per_deg
        half_width = shape.width_deg / 2 * self._px_per_deg

        def to_px(point: Point) -> Point:
            return at[0] + cos * point[0] + sin * point[1], at[1] + cos * point[1] - sin * point[0]

        for start, end in shape.segments:
            (x0, y0), (x1, y1) = to_px(start), to_px(end)
            middle, half_length = ((x0 + x1) / 2, (y0 + y1) / 2), math.hypot(x1 - x0, y1 - y0) / 2
            slope = math.atan2(y0 - y1, x1 - x0)
            self._bar(middle, slope, half_length, half_width, shape.colour, level)
        for point, ends in Counter(end for segment in shape.segments for end in segment).items():
            if ends > 1:  # round off a corner, where square ends would leave a notch
                size = (half_width, half_width)
                self._programs["disc"].paint(to_px(point), 0, size, size, [shape.colour], level)

    def _bar(self, at: Point, angle: float, x: float, y: float, colour: Rgb, level: float) -> None:
        self._programs["bar"].paint(at, angle, (x, y), (x, y), [colour], level)

    def _load_text(self, shape: Text) -> _Texture:
        text = lettering.typeset(shape, self._settings)
        covered = lettering.coverage(text.lines, text.faces, text.font_deg * self._px_per_deg)
        texture = _upload(covered, gl.GL_ALPHA8, gl.GL_ALPHA, gl.GL_UNSIGNED_BYTE)
        return texture._replace(rise=text.rise_deg * self._px_per_deg)

    def _load_picture(self, patch: Patch) -> _Texture:
        """Make a 16-bit linear texture of the shown size."""
        linear = pictures.pixels(patch, max(1, round(patch.diameter_deg * self._px_per_deg)))
        codes = np.ascontiguousarray((linear * 65535).round(), np.uint16)
        return _upload(codes, gl.GL_RGBA16, gl.GL_RGBA, gl.GL_UNSIGNED_SHORT)


def _upload(codes: Array, stored_as: int, channels: int, number_type: int) -> _Texture:
    """Copy pixels, whose rows run from the top, to the graphics card."""
    (height, width), name, target = codes.shape[:2], gl.GLuint(), gl.GL_TEXTURE_2D
    gl.glGenTextures(1, name)
    gl.glBindTexture(target, name)
    for setting in (gl.GL_TEXTURE_MIN_FILTER, gl.GL_TEXTURE_MAG_FILTER):
        gl.glTexParameteri(target, setting, gl.GL_LINEAR)
    for setting in (gl.GL_TEXTURE_WRAP_S, gl.GL_TEXTURE_WRAP_T):
        gl.glTexParameteri(target, setting, gl.GL_CLAMP_TO_EDGE)
    data = codes.ctypes.data
    gl.glTexImage2D(target, 0, stored_as, width, height, 0, channels, number_type, data)
    return _Texture(name, (width / 2, height / 2))


class _ShaderProgram:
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
        angle: float,
        half_size: Point,
        size: Sequence[float],
        colours: Sequence[Rgb],
        level: float,
    ) -> None:
        """Draw one shape centred `at` a pixel. `shaders` says what `size` holds for each shape."""
        values = [value for colour in colours for value in colour]
        gl.glUseProgram(self._id)
        gl.glUniform4f(self._place, *at, math.cos(angle), math.sin(angle))
        gl.glUniform4f(self._size, *(*size, 0, 0, 0)[:4])
        gl.glUniform3fv(self._colours, len(colours), (gl.GLfloat * len(values))(*values))
        gl.glUniform1f(self._level, level)
        gl.glRectf(-half_size[0] - 1, -half_size[1] - 1, half_size[0] + 1, half_size[1] + 1)


class _TextureCache(Generic[K]):
    """Texts or pictures on the graphics card. `spare` more than a trial needs stay built."""

    def __init__(self, build: Callable[[K], _Texture], spare: int) -> None:
        self._build, self._spare, self._capacity = build, spare, spare
        self._built: OrderedDict[K, _Texture] = OrderedDict()

    def prepare(self, keys: Collection[K]) -> None:
        """Build all of these, so that `bind` is fast for them."""
        self._capacity = max(self._capacity, len(keys) + self._spare)
        for key in keys:
            self.bind(key)

    def bind(self, key: K) -> _Texture:
        """Make one the shaders' picture. To build it, the least recently used one may be freed."""
        gl.glActiveTexture(gl.GL_TEXTURE0)
        if key not in self._built:
            if len(self._built) >= self._capacity:
                gl.glDeleteTextures(1, self._built.popitem(last=False)[1].name)
            self._built[key] = self._build(key)
        self._built.move_to_end(key)
        gl.glBindTexture(gl.GL_TEXTURE_2D, self._built[key].name)
        return self._built[key]
