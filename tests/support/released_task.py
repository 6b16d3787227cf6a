"""A plug-in task as the first manual had it: it borrows a paper, and declares no design."""

import math

from sidelong.experiment.prompts import Choice
from sidelong.experiment.script import Frame, Script, Tag
from sidelong.experiment.shapes import arrow, cross
from sidelong.experiment.task import Block, Task
from sidelong.hardware.scene import Choose, Disc, Item, Scene
from sidelong.session.protocol import ProtocolSettings
from sidelong.session.settings import Settings

CENTRE, BLACK = (0.0, 0.0), (0.0, 0.0, 0.0)
HZ = {"left": 12.0, "right": 15.0}
DISCS = {
    side: Disc((x, 0.0), 4.0, (1.0, 1.0, 1.0)) for side, x in zip(HZ, (-6.0, 6.0), strict=True)
}
CROSS = Item(cross(CENTRE, 0.8, 0.1, BLACK))


class Design(Settings):
    repeats: int = 10
    """Trials for each side in a block."""
    duration_s: float = 2.0
    """How long the discs flicker."""


class Protocol(ProtocolSettings):
    design: Design = Design()


class TwoDiscs(Task):
    settings = Protocol
    paradigm = "tagging"  # whose decoder and analysis read the table
    columns = ("side", "attended_hz", "answer")

    def blocks(self, rng):
        sides = list(HZ) * self.protocol.design.repeats
        return [Block(rng.permutation(sides).tolist()) for _ in range(self.protocol.blocks)]

    def script(self, side, wait=None):
        frames = []
        for frame in range(self.frames(self.protocol.design.duration_s)):
            phase = 2 * math.pi * frame / self.rig.display.refresh_hz
            discs = [Item(DISCS[s], (1 + math.sin(hz * phase)) / 2) for s, hz in HZ.items()]
            scene = Scene(
                (*discs, CROSS), self.background, fixation=CENTRE, attend=(DISCS[side].at,)
            )
            frames.append(Frame(scene))
        ready = Scene(
            (Item(arrow(CENTRE, side, 1.0, 0.1, BLACK)),), self.background, fixation=CENTRE
        )
        return Script(frames, tuple(Tag(*tag) for tag in HZ.items()), ready)

    def ask(self, side, played):
        yield Choice(self.page("Which side did you attend?"), Choose(tuple(HZ), correct=side))

    def rows(self, side, played):
        answer = played.answers[0].value if played.answers else None
        return [{"side": side, "attended_hz": HZ[side], "answer": answer}]


class NoSides(TwoDiscs):
    def script(self, side, wait=None):
        return Script(super().script(side).frames, tuple(Tag("", hz) for hz in HZ.values()))


class Capitals(TwoDiscs):
    columns = (*TwoDiscs.columns, "Big Face_hz")

    def rows(self, side, played):
        return [row | {"Big Face_hz": 9} for row in super().rows(side, played)]


class Neither(TwoDiscs):
    paradigm = None
