"""The stimuli as a steady sketch, with a spotlight where attention is decoded."""

from math import asin, cos, exp, hypot, inf, isfinite, nan, radians, sin

from PyQt6.QtCore import QPointF, QRectF
from PyQt6.QtGui import QLinearGradient, QPolygonF, QRadialGradient

from sidelong.realtime.dashboard.state.attention import SIDES, headline, percent
from sidelong.realtime.dashboard.state.board import Board
from sidelong.realtime.dashboard.views.canvas import Canvas
from sidelong.realtime.dashboard.views.theme import (
    ACCENT,
    FAINT,
    LINE,
    MUTED,
    NIGHT,
    RAISED,
    RIGHT,
    SIDE,
    TEXT,
    tint,
)
from sidelong.session.estimates import Estimate

AREA = QRectF(60, 96, 1040, 470)
_MIDDLE = AREA.center().x()
_RADIUS, _APART, _HEIGHT = 122.0, 310.0, 338.0
_EASE_S = 0.15
"""The picture follows the decoder with this time constant, so that it cannot flicker."""
_READING_S = 0.25
"""Words and numbers stand this long, to be read. The lack of an estimate never waits."""


class Stage:
    """The words and numbers are an estimate's own. Only the light and its angle are eased."""

    def __init__(self) -> None:
        self.board = Board()
        self.current: Estimate | str = ""
        self._light: dict[str | float, float] = {}
        self._angles: dict[str, float] = {}
        self._time = self._spoken = -inf

    @property
    def estimate(self) -> Estimate | None:
        return None if isinstance(self.current, str) else self.current

    @property
    def still(self) -> bool:
        """Whether the picture is at rest until the words change."""
        return self.estimate is None and not self._light

    def follow(self, board: Board, now: float) -> None:
        self.board, newest = board, board.current(now)
        if isinstance(newest, str) or self.estimate is None or now - self._spoken >= _READING_S:
            self.current, self._spoken = newest, now
        share, self._time = 1 - exp((self._time - now) / _EASE_S), now
        wanted: dict[str | float, float] = {}
        if isinstance(estimate := newest, Estimate):
            wanted = {"left": estimate.p_left, "right": estimate.p_right}
            wanted["stripes"] = float(isfinite(estimate.ori_deg))
            wanted["probe"] = sureness(estimate.position_deg, estimate.position_sd_deg)
            place, spread = estimate.attended_position_deg, estimate.attended_position_sd_deg
            wanted["place"] = sureness(place, spread)
            if isfinite(estimate.hz):
                wanted[round(estimate.hz, 2)] = estimate.confidence
            self._turn("stripes", estimate.ori_deg, 180, share)
            self._turn("place", place, 360, share)
            self._turn("probe", estimate.position_deg, 360, share)
        for key in {*wanted, *self._light}:
            goal, level = wanted.get(key, 0.0), self._light.pop(key, 0.0)
            goal = min(1.0, max(0.0, goal)) if isfinite(goal) else 0.0
            if (level := level + share * (goal - level)) > 0.01:
                self._light[key] = level

    def paint(self, canvas: Canvas) -> None:
        readout, estimate = self.board.attention.readout, self.estimate
        if self.board.info and readout == "position":
            self._ring_of_places(canvas)
        elif readout == "frequency":
            self._frequencies(canvas)
        else:
            self._two_sides(canvas)
        words = headline(estimate, readout) if estimate else str(self.current)
        if estimate:
            canvas.text(_MIDDLE, 150, words, 46, TEXT, "centre", bold=True)
        else:
            canvas.text(_MIDDLE, 148, words, 36, MUTED, "centre")

    def _turn(self, name: str, goal_deg: float, period_deg: float, share: float) -> None:
        if isfinite(goal_deg):
            angle = self._angles[name] if name in self._light else goal_deg
            step = (goal_deg - angle + period_deg / 2) % period_deg - period_deg / 2
            self._angles[name] = angle + share * step

    def _two_sides(self, canvas: Canvas) -> None:
        attention, estimate = self.board.attention, self.estimate
        eyes, rates = QPointF(_MIDDLE, _HEIGHT + 62), dict(attention.tags)
        for side, sign in zip(SIDES, (-1, 1), strict=True):
            centre, colour = QPointF(_MIDDLE + sign * _APART, _HEIGHT), SIDE[side]
            light = self._light.get(side, 0.0)
            _spotlight(canvas, eyes, centre, _RADIUS, colour, light)
            _plate(canvas, centre, _RADIUS, colour, light)
            if attention.readout == "tags":
                _rings(canvas, centre, _RADIUS, colour, 0.14 + 0.76 * light**2)
            else:
                seen = min(1.0, max(0.0, 3 * light - 1.5)) * self._light.get("stripes", 0.0)
                _mesh(canvas, centre, colour, 0.2 * (1 - seen))
                _stripes(canvas, centre, self._angles.get("stripes", 0.0), colour, 0.9 * seen)
            chance = getattr(estimate, f"p_{side}") if estimate else nan
            name = side.capitalize() + (f" · {rates[side]:.4g} Hz" if side in rates else "")
            if isfinite(chance):
                canvas.text(centre.x(), 512, percent(chance), 34, colour, "centre", bold=True)
            canvas.text(centre.x(), 542, name, 18, MUTED, "centre")
        _cross(canvas, eyes, "The eyes stay here")

    def _frequencies(self, canvas: Canvas) -> None:
        rates, estimate = self.board.attention.frequencies_hz, self.estimate
        columns = min(len(rates), 6 if len(rates) <= 12 else 11)
        rows = -(-len(rates) // columns)
        cell = min((AREA.width() - 60) / columns, 340 / rows)
        for index, hz in enumerate(rates):
            row, column = divmod(index, columns)
            x, y = column - (columns - 1) / 2, row - (rows - 1) / 2
            centre, radius = QPointF(_MIDDLE + cell * x, 360 + cell * y), 0.34 * cell
            light = self._light.get(round(hz, 2), 0.0)
            _spotlight(canvas, centre, centre, radius, ACCENT, light)
            _plate(canvas, centre, radius, ACCENT, light)
            chosen = estimate is not None and abs(estimate.hz - hz) < 0.01
            size, colour = max(9, round(0.36 * radius)), TEXT if chosen else MUTED
            y = centre.y() + 0.36 * size
            canvas.text(centre.x(), y, f"{hz:.4g} Hz", size, colour, "centre", bold=chosen)

    def _ring_of_places(self, canvas: Canvas) -> None:
        eyes, orbit, radius = QPointF(_MIDDLE, 372), 146.0, 38.0

        def at(angle_deg: float) -> QPointF:
            return eyes + QPointF(cos(radians(angle_deg)), -sin(radians(angle_deg))) * orbit

        canvas.disc(eyes, orbit, None, LINE)
        for angle_deg in range(0, 360, 45):
            canvas.disc(at(angle_deg), 5, LINE)
        if light := self._light.get("place"):
            _spotlight(canvas, eyes, place := at(self._angles["place"]), radius + 12, RIGHT, light)
            canvas.disc(place, radius + 12, tint(RIGHT, 0.16 * light), tint(RIGHT, light), 3)
        if light := self._light.get("probe"):
            canvas.disc(probe := at(self._angles["probe"]), radius, tint(NIGHT, light))
            _rings(canvas, probe, radius + 4, ACCENT, light, 3)
        _cross(canvas, eyes, "")


def sureness(angle_deg: float, sd_deg: float) -> float:
    """From 1 when sure to a glimmer at the 104° of a guess."""
    return max(0.15, 1 - (sd_deg if isfinite(sd_deg) else 0) / 104) if isfinite(angle_deg) else 0


def _spotlight(
    canvas: Canvas, eyes: QPointF, centre: QPointF, radius: float, colour: str, light: float
) -> None:
    """A beam from the fixation mark that just touches the disc, and a halo around that."""
    if (strength := light**2) < 0.02:
        return
    halo = QRadialGradient(centre, 1.62 * radius)
    for step in range(7):
        halo.setColorAt(0.6 + step / 15, tint(colour, 0.42 * strength * (1 - step / 6) ** 2.4))
    canvas.disc(centre, 1.62 * radius, halo)
    way = centre - eyes
    if (distance := hypot(way.x(), way.y())) > radius:
        turn = asin(radius / distance)
        along, across = way * cos(turn) ** 2, QPointF(-way.y(), way.x()) * sin(turn) * cos(turn)
        beam = QLinearGradient(eyes, centre)
        beam.setColorAt(0, tint(colour, 0.5 * strength))
        beam.setColorAt(0.45, tint(colour, 0.2 * strength))
        beam.setColorAt(0.9, tint(colour, 0))
        canvas.style(beam)
        canvas.painter.drawPolygon(QPolygonF([eyes, eyes + along + across, eyes + along - across]))


def _plate(canvas: Canvas, centre: QPointF, radius: float, colour: str, light: float) -> None:
    canvas.disc(centre, radius, RAISED)
    edge = tint(colour, 0.3 + 0.7 * light)
    canvas.disc(centre, radius, tint(colour, 0.1 * light), edge, 1.5 + 1.5 * light)


def _fading(centre: QPointF, colour: str, opacity: float) -> QRadialGradient:
    """Full in the middle and gone at the disc's edge, as a grating's envelope is."""
    envelope = QRadialGradient(centre, _RADIUS - 4)
    for place, share in ((0, 1), (0.45, 0.92), (0.75, 0.55), (1, 0)):
        envelope.setColorAt(place, tint(colour, opacity * share))
    return envelope


def _stripes(canvas: Canvas, centre: QPointF, ori_deg: float, colour: str, opacity: float) -> None:
    """Bars at `ori_deg` clockwise from vertical."""
    if opacity < 0.02:
        return
    with canvas.aside() as painter:
        painter.translate(centre)
        painter.rotate(ori_deg)
        canvas.style(_fading(QPointF(), colour, opacity))
        for x in range(-104, 105, 26):
            half = _RADIUS * cos(asin(max(0, abs(x) - 7) / _RADIUS))
            painter.drawRect(QRectF(x - 6.5, -half, 13, 2 * half))


def _mesh(canvas: Canvas, centre: QPointF, colour: str, opacity: float) -> None:
    """Dots stand for a grating whose orientation the dashboard, like the decoder, is not told."""
    for ring in range(6 if opacity >= 0.02 else 0):
        canvas.style(tint(colour, 2 * opacity * (1 - ring / 7)))
        for dot in range(max(1, 6 * ring)):
            angle = radians(60 * dot / max(1, ring) + 17 * ring)
            canvas.painter.drawEllipse(centre + QPointF(cos(angle), sin(angle)) * 20 * ring, 3, 3)


def _rings(
    canvas: Canvas, centre: QPointF, radius: float, colour: str, opacity: float, count: int = 5
) -> None:
    width = radius / (2 * count)
    canvas.disc(centre, 0.8 * width, tint(colour, opacity))
    for ring in range(1, count):
        canvas.disc(centre, 2.1 * width * ring, None, tint(colour, opacity * (1 - ring / 9)), width)


def _cross(canvas: Canvas, at: QPointF, caption: str) -> None:
    for arm in (QPointF(14, 0), QPointF(0, 14)):
        canvas.line(at - arm, at + arm, TEXT, 3.5)
    canvas.text(at.x(), at.y() + 50, caption, 17, FAINT, "centre")
