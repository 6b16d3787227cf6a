"""A sketch of the stimuli that never flickers, with a spotlight on the decoded target."""

from collections.abc import Mapping
from math import cos, exp, hypot, inf, isfinite, nan, radians, sin
from statistics import fmean

from PyQt6.QtCore import QPointF, QRectF, QSizeF

from sidelong.realtime.dashboard.state.run import RunState
from sidelong.realtime.dashboard.views import free_choice, heading, shapes
from sidelong.realtime.dashboard.views.arrangement import (
    MOST_LABELLED,
    Arrangement,
    PlacedDisc,
    arrange,
)
from sidelong.realtime.dashboard.views.canvas import Canvas, fitting_size, text_width
from sidelong.realtime.dashboard.views.theme import (
    ACCENT,
    BACKGROUND,
    FAINT,
    LINE,
    MUTED,
    ORANGE,
    RAISED,
    TEXT,
    colours,
    tint,
)
from sidelong.realtime.phrases import (
    MIN_PROBABILITY,
    display_name,
    percent,
)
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
_SMOOTHING_S = 0.15
"""The picture follows the estimates with this time constant, so that it cannot flicker."""
_READING_S = 0.25
"""Words and numbers stay this long so that they can be read. "No estimate" is shown at once."""


class StimulusSketch:
    """Draws the stimuli and the estimate. Only lights and angles are smoothed, never numbers.

    `text_scale` enlarges the labels of a sketch that is drawn small. While the decoder is not
    reliable, the headline says so, and nothing is lit.
    """

    def __init__(self, text_scale: float = 1.0) -> None:
        self.run = RunState()
        self.current: Estimate | str = ""
        self._standing = self.run.attention.standing.state
        self._text_scale, self._tags = text_scale, self.run.attention.tags
        self._lights: dict[str, float] = {}
        """How brightly each stimulus is lit, from 0 to 1."""
        self._opacities: dict[str, float] = {}
        """The opacity of the stripes, the probe and the ring, each drawn at its `_angles`."""
        self._angles: dict[str, float] = {}
        self.arrangement = Arrangement()
        self._arranged_design: Design | None = None
        self._time = self._text_changed_at = -inf

    @property
    def estimate(self) -> Estimate | None:
        """The estimate to draw, if there is one and it deserves belief."""
        doubted = self.run.attention.standing.doubt
        return None if doubted or isinstance(self.current, str) else self.current

    def update(self, run: RunState, now: float, hidden: bool = False) -> bool:
        """Follow the run's newest estimate, unless it is to be `hidden`.

        Return whether the picture may have changed.
        """
        before = self.run, self._tags, self.current, self._standing
        standing = run.attention.standing
        was_lit = bool(self._lights or self._opacities)
        self.run, self._tags, newest = run, run.attention.tags, run.current(now)
        self._standing = standing.state
        if hidden and isinstance(newest, Estimate):
            newest = "The decoder's answer stays hidden for now"
        elif standing.awaits_answer and not run.over:
            newest = "Waiting for the volunteer's answer"
        if (design := run.attention.design) is not self._arranged_design:
            self._arranged_design, self.arrangement = design, self._arrange(design)
        read = now - self._text_changed_at >= _READING_S
        if isinstance(newest, str) or isinstance(self.current, str) or read:
            self.current, self._text_changed_at = newest, now
        share, self._time = 1 - exp((self._time - now) / _SMOOTHING_S), now
        lights: Mapping[str, float] = {}
        opacities = {}
        if isinstance(estimate := newest, Estimate) and not standing.doubt:
            lights = estimate.probabilities
            for mark, angle_deg, sd_deg, period_deg in (
                ("stripes", estimate.features_deg.get(run.attention.orientation, nan), 0.0, 180),
                ("probe", estimate.position_deg, estimate.position_sd_deg, 360),
                ("ring", estimate.attended_position_deg, estimate.attended_position_sd_deg, 360),
            ):
                opacities[mark] = angle_opacity(angle_deg, sd_deg)
                self._rotate(mark, angle_deg, period_deg, share)
        self._lights = _smoothed(self._lights, lights, share)
        self._opacities = _smoothed(self._opacities, opacities, share)
        after = run, self._tags, self.current, self._standing
        return was_lit or bool(self.estimate) or before != after

    def paint(self, canvas: Canvas) -> None:
        if self.run.info and self.run.attention.design.probes:
            self._probes(canvas)
        elif self.run.info:
            self._discs(canvas)
            self._tiles(canvas)
        if result := self.run.attention.standing.result:
            free_choice.mark_discs(canvas, result, self.arrangement.discs, self._size(24))
        top = QRectF(_FIELD.left(), AREA.top(), _FIELD.width(), _FIELD.top() - AREA.top())
        heading.paint(canvas, top, self.run.attention, self.current, self._text_scale)

    def _rotate(self, mark: str, goal_deg: float, period_deg: float, share: float) -> None:
        """Move an angle by `share` of the way to its goal, the shorter way round."""
        if isfinite(goal_deg):
            angle = self._angles[mark] if mark in self._opacities else goal_deg
            self._angles[mark] = angle + share * wrap(goal_deg - angle, period_deg)

    def _size(self, size: float) -> int:
        return round(size * self._text_scale)

    def _arrange(self, design: Design) -> Arrangement:
        if design.probes:  # no labels, but room for the ring of attention
            return arrange(design, _FIELD.adjusted(0, 14, 0, -14), None)
        captions = (
            display_name(name) + " · 00.0 Hz" * bool(stimulus.hz)
            for name, stimulus in design.stimuli.items()
        )
        widest = max(text_width(text, self._size(18)) for text in captions)
        width = min(max(widest + 4, self._size(92)), self._size(_WIDEST_LABEL))
        return arrange(design, _FIELD, QSizeF(width, self._size(60)))

    def _probability(self, name: str) -> float:
        return self.estimate.probabilities.get(name, nan) if self.estimate else nan

    def _caption(self, name: str) -> str:
        """Return a stimulus's name, with its frequency in this trial."""
        hz = next((tag.hz for tag in self._tags if tag.name == name), 0.0)
        return display_name(name) + (f" · {hz:.4g} Hz" if hz and name != frequency_name(hz) else "")

    def _discs(self, canvas: Canvas) -> None:
        arrangement, design = self.arrangement, self.run.attention.design
        if not arrangement.discs:
            return
        fixation, hues, lights = arrangement.fixation, colours(design.names), self._lights
        has_beams = len(arrangement.discs) <= MOST_LABELLED  # among more discs, none would fit
        for name, disc in arrangement.discs.items():
            source = fixation if has_beams else disc.centre
            light = lights.get(name, 0.0)
            shapes.spotlight(canvas, source, disc.centre, disc.radius, hues[name], light)
        for name, disc in arrangement.discs.items():
            self._disc(canvas, disc, hues[name], lights.get(name, 0.0))
        has_room = arrangement.is_free(PlacedDisc(fixation, 16).bounds)
        shapes.cross(canvas, fixation, 14 if has_room else 7)
        verb = "should stay" if self.run.alarms.eyes_follow_target else "stay"
        size, caption = self._size(17), f"The eyes {verb} here"
        below = QRectF(0, 0, text_width(caption, size) + 12, 1.3 * size)
        below.moveCenter(fixation + QPointF(0, 24 + size))
        if arrangement.is_free(below) and AREA.contains(below):
            canvas.text(fixation.x(), below.bottom() - 0.3 * size, caption, size, FAINT, "centre")
        for name, disc in arrangement.discs.items():
            if disc.label:
                self._label(canvas, name, disc.label, hues[name])
            else:
                _name_inside(canvas, display_name(name), disc)

    def _disc(self, canvas: Canvas, disc: PlacedDisc, colour: str, light: float) -> None:
        centre, radius = disc.centre, disc.radius
        if disc.label is None or disc.shared:
            shapes.lit_disc(canvas, centre, radius, colour, light, fill=_FILL)
            return
        shapes.lit_disc(canvas, centre, radius, colour, light)
        if self.run.attention.orientation:
            seen = min(1.0, max(0.0, 3 * light - 1.5)) * self._opacities.get("stripes", 0.0)
            shapes.dots(canvas, centre, radius, colour, 0.2 * (1 - seen))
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
        tiles, hues = self.arrangement.tiles, colours(self.run.attention.design.names)
        few = len(tiles) <= MOST_LABELLED
        for name, tile in tiles.items():
            light, colour = self._lights.get(name, 0.0), hues[name]
            corner, x, height = min(14.0, tile.height() / 6), tile.center().x(), tile.height()
            canvas.box(tile, RAISED, corner)
            canvas.box(tile, tint(colour, _FILL * light), corner, tint(colour, 0.3 + 0.7 * light))
            text, max_width = self._caption(name) if few else display_name(name), tile.width() - 12
            largest = max(_SMALLEST_TEXT, round(min(self._size(28), 0.36 * height)))
            size = fitting_size(text, largest, max_width, min(largest, self._size(14)))
            y, probability = tile.center().y() + 0.36 * size, self._probability(name)
            if height >= 70:
                y -= 0.15 * height
                if probability >= (0 if few else MIN_PROBABILITY):
                    figure, base = round(min(40, 0.24 * height)), tile.top() + 0.8 * height
                    canvas.text(x, base, percent(probability), figure, TEXT, "centre", bold=True)
            canvas.name(x, y, text, size, TEXT, "centre", max_width)
        if tiles and not self.arrangement.discs:
            y = max(tile.bottom() for tile in tiles.values()) + 26
            caption = "A list: the design gives no places"
            canvas.text(_MIDDLE, y, caption, self._size(15), FAINT, "centre")

    def _probes(self, canvas: Canvas) -> None:
        """Light the decoded position of the probe. Draw a ring where alpha puts attention."""
        discs, fixation = self.arrangement.discs, self.arrangement.fixation
        if not discs:
            return
        offsets = [disc.centre - fixation for disc in discs.values()]
        ring_radius = fmean(hypot(offset.x(), offset.y()) for offset in offsets)
        radius = max(20.0, *(disc.radius for disc in discs.values()))

        def at(mark: str) -> QPointF:
            angle = radians(self._angles[mark])
            return fixation + QPointF(cos(angle), -sin(angle)) * ring_radius

        canvas.disc(fixation, ring_radius, None, LINE)
        for name, disc in discs.items():
            canvas.disc(disc.centre, disc.radius, RAISED, LINE)
            canvas.disc(disc.centre, disc.radius, tint(ACCENT, 0.5 * self._lights.get(name, 0.0)))
        if light := self._opacities.get("ring"):
            centre, size = at("ring"), radius + 14
            shapes.spotlight(canvas, fixation, centre, size, ORANGE, light)
            canvas.disc(centre, size, tint(ORANGE, 0.16 * light), tint(ORANGE, light), 3)
        if light := self._opacities.get("probe"):
            canvas.disc(at("probe"), radius, tint(BACKGROUND, light))
            shapes.rings(canvas, at("probe"), radius + 4, ACCENT, light, 3)
        shapes.cross(canvas, fixation, 14)


def angle_opacity(angle_deg: float, sd_deg: float) -> float:
    """Return 1 for a certain angle, 0.15 at the SD of a guess (104°), and 0 for no angle."""
    return max(0.15, 1 - (sd_deg if isfinite(sd_deg) else 0) / 104) if isfinite(angle_deg) else 0


def _smoothed(
    levels: Mapping[str, float], goals: Mapping[str, float], share: float
) -> dict[str, float]:
    """Move each level by `share` of the way to its goal. Drop those that are too faint to see."""
    smoothed = {}
    for key in {*levels, *goals}:
        level, goal = levels.get(key, 0.0), min(1.0, max(0.0, goals.get(key, 0.0)))
        if (level := level + share * (goal - level)) > 0.01:
            smoothed[key] = level
    return smoothed


def _name_inside(canvas: Canvas, name: str, disc: PlacedDisc) -> None:
    """Write a name in the middle of a disc, or at the top of its ring, unless it is too small."""
    if (largest := round(min(26, (0.3 if disc.shared else 0.9) * disc.radius))) < _SMALLEST_TEXT:
        return
    max_width = 1.8 * disc.radius
    size = fitting_size(name, largest, max_width, _SMALLEST_TEXT)
    y = disc.centre.y() + (1.2 * size - disc.radius if disc.shared else 0.36 * size)
    canvas.name(disc.centre.x(), y, name, size, TEXT, "centre", max_width)
