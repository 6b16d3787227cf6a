"""The stimuli as a steady sketch, with a spotlight where attention is decoded."""

from collections.abc import Mapping
from math import cos, exp, hypot, inf, isfinite, nan, radians, sin
from statistics import fmean

from PyQt6.QtCore import QPointF, QRectF, QSizeF

from sidelong.realtime.dashboard.state.board import Board
from sidelong.realtime.dashboard.views import shapes
from sidelong.realtime.dashboard.views.arrangement import MOST_LABELLED, Disc, Places, arrange
from sidelong.realtime.dashboard.views.canvas import Canvas, fitting_size, text_width
from sidelong.realtime.dashboard.views.theme import (
    ACCENT,
    FAINT,
    LINE,
    MUTED,
    NIGHT,
    ORANGE,
    RAISED,
    TEXT,
    colours,
    tint,
)
from sidelong.realtime.phrases import NOTICEABLE, headline, percent, spoken
from sidelong.session.angles import wrap
from sidelong.session.design import Design
from sidelong.session.estimates import Estimate
from sidelong.session.presets import frequency_name

AREA = QRectF(60, 96, 1040, 470)
_FIELD = QRectF(70, 182, 1020, 374)
_MIDDLE = AREA.center().x()
_WIDEST_LABEL = 250.0
_SMALLEST_TEXT = 11
_FILL = 0.55
"""The opacity of a fully lit stimulus that has text on it."""
_EASE_S = 0.15
"""The picture follows the decoder with this time constant, so that it cannot flicker."""
_READING_S = 0.25
"""Words and numbers stand this long, to be read. The lack of an estimate never waits."""


class Stage:
    """The words and numbers are an estimate's own. Only the light and its angle are eased.

    `text_scale` enlarges the labels of a stage that is drawn small.
    """

    def __init__(self, text_scale: float = 1.0) -> None:
        self.board = Board()
        self.current: Estimate | str = ""
        self._text_scale = text_scale
        self._lights: dict[str, float] = {}
        """By stimulus."""
        self._marks: dict[str, float] = {}
        """The opacity of what is drawn at each of `_angles`."""
        self._angles: dict[str, float] = {}
        self._arranged: tuple[Design, Places] | None = None
        self._time = self._spoken = -inf

    @property
    def estimate(self) -> Estimate | None:
        return None if isinstance(self.current, str) else self.current

    @property
    def still(self) -> bool:
        """Whether the picture is at rest until the words change."""
        return self.estimate is None and not self._lights and not self._marks

    @property
    def places(self) -> Places:
        design = self.board.attention.design
        if self._arranged is None or self._arranged[0] is not design:
            if design.probes:  # no labels, but room for the ring of attention
                places = arrange(design, _FIELD.adjusted(0, 14, 0, -14), None)
            else:
                places = arrange(design, _FIELD, self._label_size(design))
            self._arranged = design, places
        return self._arranged[1]

    def follow(self, board: Board, now: float) -> None:
        self.board, newest = board, board.current(now)
        if isinstance(newest, str) or self.estimate is None or now - self._spoken >= _READING_S:
            self.current, self._spoken = newest, now
        share, self._time = 1 - exp((self._time - now) / _EASE_S), now
        lights: Mapping[str, float] = {}
        marks = {}
        if isinstance(estimate := newest, Estimate):
            lights = estimate.probabilities
            for mark, angle_deg, sd_deg, period_deg in (
                ("stripes", estimate.features_deg.get(board.attention.orientation, nan), 0.0, 180),
                ("probe", estimate.position_deg, estimate.position_sd_deg, 360),
                ("place", estimate.attended_position_deg, estimate.attended_position_sd_deg, 360),
            ):
                marks[mark] = sureness(angle_deg, sd_deg)
                self._turn(mark, angle_deg, period_deg, share)
        self._lights = _eased(self._lights, lights, share)
        self._marks = _eased(self._marks, marks, share)

    def paint(self, canvas: Canvas) -> None:
        design, estimate = self.board.attention.design, self.estimate
        if self.board.info and design.probes:
            self._probes(canvas)
        elif self.board.info:
            self._discs(canvas)
            self._tiles(canvas)
        if estimate:
            words = headline(estimate, design)
            size = fitting_size(words, 46, _FIELD.width(), 20, bold=True)
            canvas.text(_MIDDLE, 150, words, size, TEXT, "centre", True, AREA.width())
        else:
            canvas.text(_MIDDLE, 148, str(self.current), 36, MUTED, "centre")

    def _turn(self, mark: str, goal_deg: float, period_deg: float, share: float) -> None:
        if isfinite(goal_deg):
            angle = self._angles[mark] if mark in self._marks else goal_deg
            step = wrap(goal_deg - angle, period_deg)
            self._angles[mark] = angle + share * step

    def _size(self, size: float) -> int:
        return round(size * self._text_scale)

    def _label_size(self, design: Design) -> QSizeF:
        rated = (
            spoken(name) + " · 00.0 Hz" * bool(stimulus.hz)
            for name, stimulus in design.stimuli.items()
        )
        widest = max(text_width(text, self._size(18)) for text in rated)
        width = min(max(widest + 4, self._size(92)), self._size(_WIDEST_LABEL))
        return QSizeF(width, self._size(60))

    def _probability(self, name: str) -> float:
        return self.estimate.probabilities.get(name, nan) if self.estimate else nan

    def _caption(self, name: str) -> str:
        """A stimulus's name, with its frequency in this trial."""
        hz = next((tag.hz for tag in self.board.attention.tags if tag.name == name), 0.0)
        return spoken(name) + (f" · {hz:.4g} Hz" if hz and name != frequency_name(hz) else "")

    def _discs(self, canvas: Canvas) -> None:
        places, design = self.places, self.board.attention.design
        if (eyes := places.fixation) is None:
            return
        hues, lights = colours(design.names), self._lights
        for name, disc in places.discs.items():
            source = eyes if len(places.discs) <= MOST_LABELLED else disc.centre  # no beam fits
            light = lights.get(name, 0.0)
            shapes.spotlight(canvas, source, disc.centre, disc.radius, hues[name], light)
        for name, disc in places.discs.items():
            self._disc(canvas, disc, hues[name], lights.get(name, 0.0))
        shapes.cross(canvas, eyes, 14 if places.free(Disc(eyes, 16).bounds) else 7)
        size, caption = self._size(17), "The eyes stay here"
        below = QRectF(0, 0, text_width(caption, size) + 12, 1.3 * size)
        below.moveCenter(eyes + QPointF(0, 24 + size))
        if places.free(below) and AREA.contains(below):
            canvas.text(eyes.x(), below.bottom() - 0.3 * size, caption, size, FAINT, "centre")
        for name, disc in places.discs.items():
            if disc.label:
                self._label(canvas, name, disc.label, hues[name])
            else:
                _name_inside(canvas, spoken(name), disc)

    def _disc(self, canvas: Canvas, disc: Disc, colour: str, light: float) -> None:
        centre, radius = disc.centre, disc.radius
        if disc.label is None or disc.shared:
            shapes.plate(canvas, centre, radius, colour, light, fill=_FILL)
            return
        shapes.plate(canvas, centre, radius, colour, light)
        if self.board.attention.orientation:
            seen = min(1.0, max(0.0, 3 * light - 1.5)) * self._marks.get("stripes", 0.0)
            shapes.mesh(canvas, centre, radius, colour, 0.2 * (1 - seen))
            ori_deg = self._angles.get("stripes", 0.0)
            shapes.stripes(canvas, centre, radius, ori_deg, colour, 0.9 * seen)
        else:
            count = min(5, max(2, round(radius / 18)))
            shapes.rings(canvas, centre, radius, colour, 0.14 + 0.76 * light**2, count)

    def _label(self, canvas: Canvas, name: str, box: QRectF, colour: str) -> None:
        x, top = box.center().x(), box.top()
        if isfinite(probability := self._probability(name)):
            y = top + self._size(29)
            canvas.text(x, y, percent(probability), self._size(32), colour, "centre", bold=True)
        caption, ink = self._caption(name), MUTED if self.estimate else colour
        canvas.name(x, top + self._size(55), caption, self._size(18), ink, "centre", box.width())

    def _tiles(self, canvas: Canvas) -> None:
        tiles, hues = self.places.tiles, colours(self.board.attention.design.names)
        few = len(tiles) <= MOST_LABELLED
        for name, tile in tiles.items():
            light, colour = self._lights.get(name, 0.0), hues[name]
            corner, x, height = min(14.0, tile.height() / 6), tile.center().x(), tile.height()
            canvas.box(tile, RAISED, corner)
            canvas.box(tile, tint(colour, _FILL * light), corner, tint(colour, 0.3 + 0.7 * light))
            text, most = self._caption(name) if few else spoken(name), tile.width() - 12
            largest = max(_SMALLEST_TEXT, round(min(self._size(28), 0.36 * height)))
            size = fitting_size(text, largest, most, min(largest, self._size(14)))
            y, probability = tile.center().y() + 0.36 * size, self._probability(name)
            if height >= 70:
                y -= 0.15 * height
                if probability >= (0 if few else NOTICEABLE):
                    figure, base = round(min(40, 0.24 * height)), tile.top() + 0.8 * height
                    canvas.text(x, base, percent(probability), figure, TEXT, "centre", bold=True)
            canvas.name(x, y, text, size, TEXT, "centre", most)
        if tiles and not self.places.discs:
            y = max(tile.bottom() for tile in tiles.values()) + 26
            canvas.text(
                _MIDDLE, y, "A list: the design gives no places", self._size(15), FAINT, "centre"
            )

    def _probes(self, canvas: Canvas) -> None:
        """The light on a place is the probe's. Attention has a ring of its own, from alpha."""
        discs = self.places.discs
        if (eyes := self.places.fixation) is None:
            return
        ways = [disc.centre - eyes for disc in discs.values()]
        orbit = fmean(hypot(way.x(), way.y()) for way in ways)
        radius = max(20.0, *(disc.radius for disc in discs.values()))

        def at(mark: str) -> QPointF:
            angle = radians(self._angles[mark])
            return eyes + QPointF(cos(angle), -sin(angle)) * orbit

        canvas.disc(eyes, orbit, None, LINE)
        for name, disc in discs.items():
            canvas.disc(disc.centre, disc.radius, RAISED, LINE)
            canvas.disc(disc.centre, disc.radius, tint(ACCENT, 0.5 * self._lights.get(name, 0.0)))
        if light := self._marks.get("place"):
            shapes.spotlight(canvas, eyes, at("place"), radius + 14, ORANGE, light)
            canvas.disc(
                at("place"), radius + 14, tint(ORANGE, 0.16 * light), tint(ORANGE, light), 3
            )
        if light := self._marks.get("probe"):
            canvas.disc(at("probe"), radius, tint(NIGHT, light))
            shapes.rings(canvas, at("probe"), radius + 4, ACCENT, light, 3)
        shapes.cross(canvas, eyes, 14)


def sureness(angle_deg: float, sd_deg: float) -> float:
    """From 1 when sure to a glimmer at the 104° of a guess."""
    return max(0.15, 1 - (sd_deg if isfinite(sd_deg) else 0) / 104) if isfinite(angle_deg) else 0


def _eased(
    levels: Mapping[str, float], goals: Mapping[str, float], share: float
) -> dict[str, float]:
    """Each level, moved by `share` of the way to its goal. Those too faint to see are dropped."""
    eased = {}
    for key in {*levels, *goals}:
        level, goal = levels.get(key, 0.0), min(1.0, max(0.0, goals.get(key, 0.0)))
        if (level := level + share * (goal - level)) > 0.01:
            eased[key] = level
    return eased


def _name_inside(canvas: Canvas, name: str, disc: Disc) -> None:
    """In its middle, or at the top of its own ring. Too small a disc has no name."""
    if (largest := round(min(26, (0.3 if disc.shared else 0.9) * disc.radius))) < _SMALLEST_TEXT:
        return
    most = 1.8 * disc.radius
    size = fitting_size(name, largest, most, _SMALLEST_TEXT)
    y = disc.centre.y() + (1.2 * size - disc.radius if disc.shared else 0.36 * size)
    canvas.name(disc.centre.x(), y, name, size, TEXT, "centre", most)
