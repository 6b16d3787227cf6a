"""Pictures on the graphics card."""

from collections import OrderedDict
from collections.abc import Collection

import numpy as np
from pyglet import gl

from sidelong.hardware.display import pictures
from sidelong.hardware.scene import Patch, Point

_SPARE = 32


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
