"""A head seen from above, with one number for each electrode and a colour scale."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import log10

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, pyqtSignal
from PyQt6.QtGui import QColor, QMouseEvent, QPaintEvent
from PyQt6.QtWidgets import QWidget

from sidelong.realtime.dashboard.cap.places import MapPlaces, map_places
from sidelong.realtime.dashboard.cap.watch import microvolt_text
from sidelong.realtime.dashboard.views import theme
from sidelong.realtime.dashboard.views.canvas import Canvas, canvas_on, fitting_size

BRIDGE_COLOUR = theme.HUES[3]
_SCALE_UV = (1, 3, 10, 30, 100, 300)
_WITHIN, _BEYOND = ("#14303a", "#1f7f6a"), (theme.WARNING, "#f08a20")
_SCALE_PX, _NOSE = 34, 0.09
_LARGEST_MARK_PX = 64


@dataclass(frozen=True)
class MapContent:
    """What a head map shows. An electrode without a number or a word is drawn empty."""

    labels: tuple[str, ...] = ()
    microvolts: Mapping[str, float] = field(default_factory=dict)
    limit_uv: float = 1.0
    dead: Mapping[str, str] = field(default_factory=dict)
    """A word for each electrode that has no signal to measure."""
    bad: tuple[str, ...] = ()
    bridges: Mapping[str, str] = field(default_factory=dict)
    selected: str = ""


def scale_colour(microvolts: float, limit_uv: float) -> QColor:
    """Return a colour that brightens with the logarithm, and jumps to yellow beyond the limit."""
    beyond = microvolts > limit_uv
    ends_uv = (limit_uv, _SCALE_UV[-1]) if beyond else (_SCALE_UV[0], limit_uv)
    share = np.interp(log10(max(microvolts, 1e-9)), np.log10(ends_uv), (0, 1))
    low, high = (np.array(QColor(each).getRgb()) for each in (_BEYOND if beyond else _WITHIN))
    return QColor(*np.rint(low + share * (high - low)).astype(int).tolist())


class HeadMap(QWidget):
    """Discs are electrodes at their sites, and squares are channels of unknown place."""

    clicked = pyqtSignal(str, arguments=["label"])

    def __init__(self) -> None:
        super().__init__()
        self.content = MapContent()
        self.setMinimumSize(200, 200)

    def display(self, content: MapContent) -> None:
        if content != self.content:
            self.content = content
            self.update()

    def marks(self) -> dict[str, QRectF]:
        """Return each electrode's mark, in pixels."""
        if not self.content.labels:
            return {}
        places = map_places(self.content.labels)
        origin, scale = self._fit(places)
        size = scale * places.diameter
        return {
            label: QRectF(-size / 2, -size / 2, size, size).translated(
                origin + scale * QPointF(x, -y)
            )
            for label, (x, y) in (places.on_head | places.beside).items()
        }

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event and (marks := self.marks()):
            at = event.position()
            label = min(marks, key=lambda label: (marks[label].center() - at).manhattanLength())
            if marks[label].contains(at):
                self.clicked.emit(label)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with canvas_on(self, QRectF(self.rect()), theme.PANEL) as canvas:
            if not (marks := self.marks()):
                return
            places = map_places(self.content.labels)
            if places.on_head:
                self._draw_head(canvas, places)
            for one, other in self.content.bridges.items():
                canvas.line(marks[one].center(), marks[other].center(), BRIDGE_COLOUR, 5)
            for label, mark in marks.items():
                self._draw_mark(canvas, label, mark, label in places.on_head)
            if self.content.microvolts:
                self._draw_scale(canvas)

    def _fit(self, places: MapPlaces) -> tuple[QPointF, float]:
        """Return the pixel of the map's origin, and the pixels in one of its units."""
        half, extent = places.diameter / 2, QRectF()
        for x, y in places.beside.values():
            extent |= QRectF(x - half, -y - half, 2 * half, 2 * half)
        if places.on_head:
            radius = places.head_radius
            extent |= QRectF(-radius, -radius - _NOSE, 2 * radius, 2 * radius + _NOSE)
        room = QRectF(self.rect()).adjusted(2, 2, -2, -_SCALE_PX - 2)
        scale = min(room.width() / extent.width(), room.height() / extent.height())
        scale = min(scale, _LARGEST_MARK_PX / places.diameter)
        return room.center() - scale * extent.center(), scale

    def _draw_head(self, canvas: Canvas, places: MapPlaces) -> None:
        centre, scale = self._fit(places)
        radius = scale * places.head_radius
        tip = centre - QPointF(0, radius + scale * _NOSE)
        for side, word in ((-1, "left"), (1, "right")):
            canvas.line(centre + radius * QPointF(0.1 * side, -0.995), tip, theme.FAINT)
            corner = centre + radius * QPointF(0.85 * side, -0.8)
            canvas.text(corner.x(), corner.y(), word, 11, theme.MUTED, "centre")
        canvas.disc(centre, radius, theme.BACKGROUND, theme.FAINT)

    def _draw_mark(self, canvas: Canvas, label: str, mark: QRectF, on_head: bool) -> None:
        content, size = self.content, mark.width()
        fill, ink, text = QColor(theme.RAISED), theme.MUTED, ""
        if label in content.bad:
            text = "bad"
        elif label in content.dead:
            fill, ink, text = QColor(theme.ALARM), "white", content.dead[label]
        elif (microvolts := content.microvolts.get(label)) is not None:
            fill, text = scale_colour(microvolts, content.limit_uv), microvolt_text(microvolts)
            ink = "black" if microvolts > content.limit_uv else theme.TEXT
        bridged = BRIDGE_COLOUR if label in content.bridges else None
        canvas.style(fill, "white" if label == content.selected else bridged, 2.5)
        corner = size / 2 if on_head else 4
        canvas.painter.drawRoundedRect(mark.adjusted(0.5, 0.5, -0.5, -0.5), corner, corner)
        x, y, font = mark.center().x(), mark.center().y(), round(np.clip(size / 3.3, 9, 15))
        canvas.name(x, y - 1, label, fitting_size(label, font, size, 7), ink, "centre", size + 2)
        font = fitting_size(text, font, 0.85 * size, 7, True)
        canvas.text(x, y + 0.9 * font + size / 30, text, font, ink, "centre", True)

    def _draw_scale(self, canvas: Canvas) -> None:
        limit_uv, width = self.content.limit_uv, min(300, self.width() - 60)
        left, top = (self.width() - width) // 2, self.height() - _SCALE_PX + 10
        levels = np.geomspace(_SCALE_UV[0], _SCALE_UV[-1], width)
        for step, microvolts in enumerate(levels):
            canvas.box(QRectF(left + step, top, 1, 7), scale_colour(microvolts, limit_uv))
        for microvolts in _SCALE_UV:
            x = left + float(np.searchsorted(levels, microvolts))
            canvas.text(x, top + 20, str(microvolts), 11, align="centre")
        canvas.text(left + width + 6, top + 8, "µV", 11)
