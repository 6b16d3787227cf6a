"""Drawing on a page of fixed size, which is scaled to fit its widget."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Literal

import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QBrush, QColor, QFont, QFontMetricsF, QGradient, QPainter, QPen
from PyQt6.QtWidgets import QWidget

from sidelong.realtime.dashboard.views.theme import MUTED
from sidelong.session.arrays import Array

Colour = QColor | str
Align = Literal["left", "centre", "right"]
_AFTER_RIGHT_TO_LEFT = re.compile(r"(?<=[\u0590-\u08ff])(?=, | · )")
"""Where a left-to-right mark keeps a number from moving in front of a Hebrew or Arabic name."""


class Canvas:
    """Draws text and simple shapes. Use its `painter` for anything else."""

    def __init__(self, painter: QPainter) -> None:
        self.painter = painter

    def text(
        self,
        x: float,
        y: float,
        text: str,
        size: int = 18,
        colour: Colour = MUTED,
        align: Align = "left",
        bold: bool = False,
        max_width: float = 1500,
    ) -> float:
        """Draw a line of plain text on the baseline `y`, and return its width."""
        font, metrics = _font(size, bold)
        text = _AFTER_RIGHT_TO_LEFT.sub("\N{LEFT-TO-RIGHT MARK}", text)
        text = metrics.elidedText(text, Qt.TextElideMode.ElideRight, max_width)
        width = metrics.horizontalAdvance(text)
        self.painter.setFont(font)
        self.painter.setPen(QColor(colour))
        shift = {"left": 0, "centre": width / 2, "right": width}[align]
        self.painter.drawText(QPointF(x - shift, y), text)
        return width

    def name(
        self,
        x: float,
        y: float,
        name: str,
        size: int,
        colour: Colour,
        align: Align,
        max_width: float,
    ) -> None:
        """Draw a name. If it is too long, cut its middle, as similar names differ at an end."""
        self.text(x, y, _shortened(name, size, max_width), size, colour, align)

    def style(
        self, fill: Colour | QGradient | None, edge: Colour | None = None, width: float = 1.5
    ) -> None:
        """Set how the next shapes are filled and outlined."""
        self.painter.setBrush(
            QBrush() if fill is None else QBrush(QColor(fill) if isinstance(fill, str) else fill)
        )
        pen = QPen(Qt.PenStyle.NoPen) if edge is None else QPen(QColor(edge), width)
        pen.setCapStyle(Qt.PenCapStyle.RoundCap)
        self.painter.setPen(pen)

    def disc(
        self,
        centre: QPointF,
        radius: float,
        fill: Colour | QGradient | None,
        edge: Colour | None = None,
        width: float = 1.5,
    ) -> None:
        self.style(fill, edge, width)
        self.painter.drawEllipse(centre, radius, radius)

    def box(
        self, area: QRectF, fill: Colour | None, radius: float = 0, edge: Colour | None = None
    ) -> None:
        self.style(fill, edge)
        self.painter.drawRoundedRect(area, radius, radius)

    def line(self, start: QPointF, end: QPointF, colour: Colour, width: float = 1.5) -> None:
        self.style(None, colour, width)
        self.painter.drawLine(start, end)

    def curve(self, x: Array, y: Array) -> None:
        """Draw a path in the current style, with a gap at each NaN."""
        self.painter.drawPath(pg.arrayToQPath(x, y, connect="finite"))


@contextmanager
def canvas_on(widget: QWidget, page: QRectF, background: str) -> Iterator[Canvas]:
    """Yield a canvas on which `page` is centred in the widget, as large as it fits."""
    with QPainter(widget) as painter:
        painter.fillRect(widget.rect(), QColor(background))
        painter.setRenderHints(
            QPainter.RenderHint.Antialiasing | QPainter.RenderHint.SmoothPixmapTransform
        )
        scale = min(widget.width() / page.width(), widget.height() / page.height())
        painter.translate(widget.width() / 2, widget.height() / 2)
        painter.scale(scale, scale)
        painter.translate(-page.center())
        yield Canvas(painter)


@lru_cache(maxsize=1024)
def text_width(text: str, size: int, bold: bool = False) -> float:
    return _font(size, bold)[1].horizontalAdvance(text)


def fitting_size(text: str, size: int, max_width: float, smallest: int, bold: bool = False) -> int:
    """Return the font size, from `smallest` to `size`, at which the text fits `max_width`."""
    return max(smallest, min(size, int(size * max_width / (text_width(text, size, bold) + 2))))


@lru_cache(maxsize=1024)
def _shortened(text: str, size: int, max_width: float) -> str:
    return _font(size, False)[1].elidedText(text, Qt.TextElideMode.ElideMiddle, max_width)


@lru_cache(maxsize=128)
def _font(size: int, bold: bool) -> tuple[QFont, QFontMetricsF]:
    font = QFont()
    font.setPixelSize(size)
    font.setBold(bold)
    font.setHintingPreference(QFont.HintingPreference.PreferNoHinting)
    return font, QFontMetricsF(font)
