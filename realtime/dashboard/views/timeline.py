"""Under the stage: the last seconds of estimates, scrolling, with the truth once it is known."""

from collections.abc import Callable
from functools import cache, partial
from math import ceil

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QImage, QPen

from sidelong.realtime.dashboard.state.attention import HISTORY_S, Attention, Fact, History, relief
from sidelong.realtime.dashboard.views.canvas import Canvas, text_width
from sidelong.realtime.dashboard.views.readouts import amplitude_scale_uv, feature_title, has_sides
from sidelong.realtime.dashboard.views.sketch import sureness
from sidelong.realtime.dashboard.views.theme import (
    ACCENT,
    FAINT,
    GLOW,
    LINE,
    MUTED,
    ORANGE,
    PANEL,
    TEXT,
    colours,
    tint,
)
from sidelong.realtime.phrases import spoken
from sidelong.session.arrays import Array
from sidelong.session.estimates import TUNING_BINS
from sidelong.session.presets import SIDES

_MARGIN, _RIGHT, _TOP, _BOTTOM = 60.0, 1540.0, 604.0, 838.0
_TICKS_WIDTH = (52.0, 190.0)
_TITLE_HEIGHT, _TICK_HEIGHT = 37.0, 17.0
_DOTS_APART = 12.0
_MOST_CURVES, _MOST_FEATURES = 7, 2
_SHOWN = "dotted: what was really shown, added after each trial"
_ASKED = "dotted: the one that was asked for, added after each trial"

_Lane = tuple[Callable[[QRectF], None], float]
"""What draws it, and its share of the height."""


def paint(canvas: Canvas, attention: Attention, history: History) -> None:
    """A lane for the targets, and one for each further thing that is decoded."""
    lanes = _Lanes(canvas, attention, history)
    stack = _stack(lanes, attention, history)
    room = _BOTTOM - _TOP - _TITLE_HEIGHT * (len(stack) - 1)
    top, unit, width = _TOP, room / sum(share for _, share in stack), _RIGHT - lanes.left
    for draw, share in stack:
        draw(QRectF(lanes.left, top, width, unit * share))
        top += unit * share + _TITLE_HEIGHT
    for seconds in range(5, round(HISTORY_S), 5):
        x = _RIGHT - width * seconds / HISTORY_S
        canvas.text(x, _BOTTOM + 24, f"{seconds} s ago", 15, FAINT, "centre")
    canvas.text(_RIGHT, _BOTTOM + 24, "now", 15, MUTED, "right")


def _stack(lanes: "_Lanes", attention: Attention, history: History) -> list[_Lane]:
    design, count = attention.design, len(attention.targets)
    if design.probes:
        return [(lanes.positions, 1)]
    features = attention.features[: _MOST_FEATURES if count == 2 else 1]
    others: list[_Lane] = [(partial(lanes.feature, name), 1.9 / len(features)) for name in features]
    if has_sides(attention) and not features:
        scale_uv = amplitude_scale_uv(history)
        others.append((partial(lanes.pair, "Amplitude", "amplitude_{}_uv", scale_uv, " µV"), 1.1))
        others.append((partial(lanes.pair, "Phase coherence", "coherence_{}", 1.0, ""), 1.1))
    if count == 2 and others:
        return [(lanes.two, 0.9), *others]
    return [(lanes.few if count <= _MOST_CURVES else lanes.many, 2.4), *others]


def _height(area: QRectF, angle_deg: Array | float, period_deg: float) -> Array:
    """Where an angle lies among bins that are centred on 0 and upwards."""
    share = (np.asarray(angle_deg, float) / period_deg + 0.5 / TUNING_BINS) % 1
    return np.asarray(area.bottom() - area.height() * share)


@cache
def _glow() -> list[int]:
    scale = pg.ColorMap(None, [pg.mkColor(colour) for colour in GLOW])
    return [colour.rgb() for colour in scale.getLookupTable(nPts=256, mode="qcolor")]


class _Lanes:
    def __init__(self, canvas: Canvas, attention: Attention, history: History) -> None:
        self._canvas, self._design, self._history = canvas, attention.design, history
        self._hues, self._features = colours(self._design.names), attention.features
        names = () if self._design.probes else history.probabilities
        widest = max((text_width(spoken(name), 15) + 2 for name in names), default=0)
        self.left = _MARGIN + 12 + float(np.clip(widest, *_TICKS_WIDTH))
        self._x = np.linspace(self.left, _RIGHT, len(history.rows))

    def two(self, area: QRectF) -> None:
        """The first is up. The height is the probability, from an even chance to certainty."""
        middle, reach = area.center().y(), area.height() / 2 - 7
        self._title(area, "Attended stimulus", _ASKED)
        self._canvas.painter.fillRect(area, tint(PANEL))
        self._rule(middle)
        for (name, chance), sign in zip(self._history.probabilities.items(), (-1, 1), strict=True):
            self._fill(name, middle, sign * reach * np.clip(2 * chance - 1, 0, 1))
            self._tick(middle + sign * max(10, reach / 2), spoken(name), self._hues[name])
            for fact in self._asked(name):
                self._dots(fact, middle + sign * (reach + 5), TEXT)

    def few(self, area: QRectF) -> None:
        """A row for each target, which a probability of 1 fills."""
        self._title(area, "Probability of each stimulus", _ASKED)
        self._canvas.painter.fillRect(area, tint(PANEL))
        height = area.height() / len(self._history.probabilities)
        for row, (name, chance) in enumerate(self._history.probabilities.items()):
            floor = area.top() + height * (row + 1)
            self._rule(floor)
            self._fill(name, floor, (7 - height) * chance)
            self._tick(floor - height / 2, spoken(name), self._hues[name])
            for fact in self._asked(name):
                self._outline(fact, floor - height + 3, height - 3)

    def many(self, area: QRectF) -> None:
        """An image with a row for each target. As not every row has a tick, the truth is named."""
        self._title(area, "Probability of each stimulus, brighter when higher", _ASKED)
        names, chances = list(self._history.probabilities), self._history.probabilities.values()
        levels = 0.8 * np.nan_to_num(np.column_stack(list(chances)))[:, ::-1]
        height = area.height() / len(names)
        self._image(area, levels.repeat(max(1, round(height)), axis=1))
        every = ceil(_TICK_HEIGHT / height)
        for row in range(0, len(names), every):
            self._tick(area.top() + height * (row + 0.5), spoken(names[row]))
        for fact in self._history.facts:
            if not fact.feature and fact.stimulus in names:
                y = area.top() + height * (names.index(fact.stimulus) + 0.5)
                start, stop = self._span(fact)
                self._outline(fact, y - height / 2 - 2, height + 4)
                if stop - start > 24:
                    base = y - height / 2 - 8 if y > area.top() + 34 else y + height / 2 + 19
                    name, most = spoken(fact.stimulus), round(stop - start, -1)
                    self._canvas.name(stop, base, name, 14, TEXT, "right", most)

    def feature(self, name: str, area: QRectF) -> None:
        """Its tuning function where the decoder gives one, else the decoded angle."""
        period_deg, tuning = self._design.features[name].period_deg, self._history.tuning
        tuned = name == self._features[0] and np.isfinite(tuning).any()
        self._title(area, feature_title(name) + " tuning" * bool(tuned), _SHOWN)
        if tuned:
            self._image(area, relief(tuning))
        else:
            self._canvas.painter.fillRect(area, tint(PANEL))
            y = _height(area, self._history[f"{name}_deg"], period_deg)
            y[1:][np.abs(np.diff(y)) > area.height() / 2] = np.nan  # where the angle wraps
            self._canvas.style(None, ACCENT, 2)
            self._canvas.curve(self._x, y)
        self._angles(area, name, period_deg)

    def positions(self, area: QRectF) -> None:
        """Alpha's line is fainter where unsure. It breaks at a jump, and passes no angle."""
        width = self._title(area, "Stimulus position, from the evoked response", _SHOWN)
        alpha = "━  Attended position, from alpha"
        self._canvas.text(area.left() + width + 32, area.top() - 11, alpha, 17, ORANGE, bold=True)
        self._image(area, relief(self._history.tuning))
        angles_deg, sds_deg = (
            self._history[f"attended_position_{end}"] for end in ("deg", "sd_deg")
        )
        y = _height(area, angles_deg, 360)
        cuts = np.flatnonzero(y[1:] != y[:-1]) + 1
        for first, last in zip([0, *cuts], [*(cuts - 1), len(y) - 1], strict=True):
            if np.isfinite(y[first]):
                start, stop = (QPointF(self._x[at], float(y[first])) for at in (first, last))
                opacity = 0.15 + sureness(angles_deg[last], float(sds_deg[last]))
                self._canvas.line(start, stop, tint(ORANGE, opacity), 5)
        self._angles(area, "position", 360)

    def pair(self, title: str, column: str, most: float, unit: str, area: QRectF) -> None:
        self._title(area, title)
        self._canvas.painter.fillRect(area, tint(PANEL))
        self._tick(area.top() + 6, f"{most:g}{unit}")
        self._tick(area.bottom() - 6, "0")
        for side in SIDES:
            share = np.clip(self._history[column.format(side)][1::2] / most, 0, 1)
            self._canvas.style(None, self._hues[side], 2)
            self._canvas.curve(self._x[1::2], area.bottom() - 2 - (area.height() - 4) * share)

    def _angles(self, area: QRectF, feature: str, period_deg: float) -> None:
        """A circular lane's ticks, and the angles that were shown."""
        ticks = 4 if area.height() > 4 * _TICK_HEIGHT else 2
        for angle_deg in (period_deg * tick / ticks for tick in range(ticks)):
            self._tick(float(_height(area, angle_deg, period_deg)), f"{angle_deg:.4g}°")
        for fact in self._history.facts:
            if fact.feature == feature:
                hue = self._hues.get(fact.stimulus, ACCENT)
                y = float(_height(area, fact.angle_deg, period_deg))
                self._dots(fact, y, TEXT if hue == ACCENT or self._design.probes else hue)

    def _asked(self, name: str) -> list[Fact]:
        return [fact for fact in self._history.facts if fact.stimulus == name and not fact.feature]

    def _title(self, area: QRectF, title: str, key: str = "") -> float:
        self._canvas.text(area.right(), area.top() - 11, key, 15, FAINT, "right")
        return self._canvas.text(area.left(), area.top() - 11, title, 17, TEXT, bold=True, most=800)

    def _tick(self, y: float, text: str, colour: str = MUTED) -> None:
        self._canvas.name(self.left - 12, y + 5, text, 15, colour, "right", _TICKS_WIDTH[1])

    def _rule(self, y: float) -> None:
        self._canvas.painter.fillRect(QRectF(self.left, y - 0.5, _RIGHT - self.left, 1), tint(LINE))

    def _fill(self, name: str, base: float, heights: Array) -> None:
        self._canvas.style(tint(self._hues[name], 0.85))
        self._canvas.curve(np.pad(self._x, 1, "edge"), base + np.pad(np.nan_to_num(heights), 1))

    def _span(self, fact: Fact) -> tuple[float, float]:
        ago_s = self._history.end - np.array([fact.start, fact.stop])
        start, stop = _RIGHT - (_RIGHT - self.left) * np.clip(ago_s / HISTORY_S, 0, 1)
        return float(start), float(stop)

    def _outline(self, fact: Fact, top: float, height: float) -> None:
        """Around the target's row. A line alone might be taken for its neighbour's."""
        (start, stop), painter = self._span(fact), self._canvas.painter
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.setPen(QPen(tint(TEXT), 1.5, Qt.PenStyle.DotLine))
        painter.drawRect(QRectF(start, top, stop - start, height))

    def _dots(self, fact: Fact, y: float, colour: str) -> None:
        start, stop = self._span(fact)
        self._canvas.style(colour, PANEL, 1.2)
        for x in np.arange(stop - 3, start, -_DOTS_APART).tolist():
            self._canvas.painter.drawEllipse(QPointF(x, y), 2.9, 2.9)

    def _image(self, area: QRectF, brightness: Array) -> None:
        """(times, bins) from 0 to 1, with the first bin at the bottom."""
        levels = (255 * np.clip(brightness.T[::-1], 0, 1)).astype(np.uint8)
        pixels, (height, width) = levels.tobytes(), levels.shape
        image = QImage(pixels, width, height, width, QImage.Format.Format_Indexed8)
        image.setColorTable(_glow())
        self._canvas.painter.drawImage(area, image.convertToFormat(QImage.Format.Format_RGB32))
