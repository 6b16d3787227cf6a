"""The shapes of the stimulus sketch. `light` (how attended) and opacities run from 0 to 1."""

from math import asin, cos, hypot, radians, sin

from PyQt6.QtCore import QPointF, QRectF
from PyQt6.QtGui import QLinearGradient, QPolygonF, QRadialGradient

from sidelong.realtime.dashboard.views.canvas import Canvas
from sidelong.realtime.dashboard.views.theme import RAISED, TEXT, tint

_UNIT = 122.0
"""The radius at which a grating is drawn, before it is scaled to its disc."""


def spotlight(
    canvas: Canvas, fixation: QPointF, centre: QPointF, radius: float, colour: str, light: float
) -> None:
    """Draw a beam from the fixation mark that just touches the disc, and a halo around the disc."""
    if (strength := light**2) < 0.02:
        return
    halo = QRadialGradient(centre, 1.62 * radius)
    for step in range(7):
        halo.setColorAt(0.6 + step / 15, tint(colour, 0.42 * strength * (1 - step / 6) ** 2.4))
    canvas.disc(centre, 1.62 * radius, halo)
    offset = centre - fixation
    if (distance := hypot(offset.x(), offset.y())) > radius:
        turn = asin(radius / distance)
        middle = fixation + offset * cos(turn) ** 2
        across = QPointF(-offset.y(), offset.x()) * sin(turn) * cos(turn)
        beam = QLinearGradient(fixation, centre)
        beam.setColorAt(0, tint(colour, 0.5 * strength))
        beam.setColorAt(0.45, tint(colour, 0.2 * strength))
        beam.setColorAt(0.9, tint(colour, 0))
        canvas.style(beam)
        canvas.painter.drawPolygon(QPolygonF([fixation, middle + across, middle - across]))


def lit_disc(
    canvas: Canvas, centre: QPointF, radius: float, colour: str, light: float, fill: float = 0.1
) -> None:
    """Draw a disc whose inside has the opacity `fill` when `light` is 1."""
    canvas.disc(centre, radius, RAISED)
    edge = tint(colour, 0.3 + 0.7 * light)
    canvas.disc(centre, radius, tint(colour, fill * light), edge, 1.5 + 1.5 * light)


def stripes(
    canvas: Canvas, centre: QPointF, radius: float, ori_deg: float, colour: str, opacity: float
) -> None:
    """Draw a grating at `ori_deg` clockwise from vertical, which fades towards its edge."""
    if opacity < 0.02:
        return
    envelope = QRadialGradient(QPointF(), _UNIT - 4)
    for place, share in ((0, 1), (0.45, 0.92), (0.75, 0.55), (1, 0)):
        envelope.setColorAt(place, tint(colour, opacity * share))
    painter = canvas.painter
    painter.save()
    painter.translate(centre)
    painter.rotate(ori_deg)
    painter.scale(radius / _UNIT, radius / _UNIT)
    canvas.style(envelope)
    for x in range(-104, 105, 26):
        half = _UNIT * cos(asin(max(0, abs(x) - 7) / _UNIT))
        painter.drawRect(QRectF(x - 6.5, -half, 13, 2 * half))
    painter.restore()


def dots(canvas: Canvas, centre: QPointF, radius: float, colour: str, opacity: float) -> None:
    """Draw dots in place of a grating, whose orientation the dashboard is not told in advance."""
    count = min(6, max(2, round(radius / 20)))
    for ring in range(count if opacity >= 0.02 else 0):
        canvas.style(tint(colour, 2 * opacity * (1 - ring / 7)))
        for dot in range(max(1, 6 * ring)):
            angle = radians(60 * dot / max(1, ring) + 17 * ring)
            offset = QPointF(cos(angle), sin(angle)) * radius * ring / count
            canvas.painter.drawEllipse(centre + offset, 3, 3)


def rings(
    canvas: Canvas, centre: QPointF, radius: float, colour: str, opacity: float, count: int
) -> None:
    width = radius / (2 * count)
    canvas.disc(centre, 0.8 * width, tint(colour, opacity))
    for ring in range(1, count):
        canvas.disc(centre, 2.1 * width * ring, None, tint(colour, opacity * (1 - ring / 9)), width)


def cross(canvas: Canvas, at: QPointF, arm: float) -> None:
    """Draw the fixation mark."""
    for offset in (QPointF(arm, 0), QPointF(0, arm)):
        canvas.line(at - offset, at + offset, TEXT, arm / 4)
