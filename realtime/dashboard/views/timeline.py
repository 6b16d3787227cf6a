"""The timeline under the sketch: the last seconds of estimates, with the truth once known."""

from collections.abc import Callable
from functools import cache, partial
from math import ceil

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QImage, QPen

from sidelong.realtime.dashboard.state.attention import (
    HISTORY_S,
    AttentionState,
    EstimateHistory,
    TruthSpan,
    tuning_heights,
)
from sidelong.realtime.dashboard.views.canvas import Canvas, text_width
from sidelong.realtime.dashboard.views.readouts import amplitude_scale_uv, feature_title, has_sides
from sidelong.realtime.dashboard.views.sketch import angle_opacity
from sidelong.realtime.dashboard.views.theme import (
    ACCENT,
    FAINT,
    LINE,
    MUTED,
    ORANGE,
    PANEL,
    TEXT,
    TUNING_COLOURS,
    colours,
    tint,
)
from sidelong.realtime.phrases import display_name
from sidelong.session.arrays import Array
from sidelong.session.estimates import TUNING_BINS
from sidelong.session.presets import SIDES

_MARGIN, _RIGHT, _TOP, _BOTTOM = 60.0, 1540.0, 604.0, 838.0
_TICKS_WIDTH = (52.0, 190.0)
_TITLE_HEIGHT, _TICK_HEIGHT = 37.0, 17.0
_DOTS_APART = 12.0
_MOST_CURVES, _MOST_FEATURES = 7, 2
_SHOWN_KEY = "dotted: what was really shown, added after each trial"
_TARGET_KEY = "dotted: the one that was asked for, added after each trial"
_CHOSEN_KEY = "dotted: the volunteer's answer, added after each trial"
_DOUBTED_OPACITY = 0.3
"""The estimates of a decoder that is not reliable are drawn this faintly."""

_Lane = tuple[Callable[[QRectF], None], float]
"""A lane of the timeline: the function that draws it, and its share of the height."""


def paint(canvas: Canvas, attention: AttentionState, history: EstimateHistory) -> None:
    """Draw a lane for the targets, and one for each other quantity that is decoded."""
    lanes = _Lanes(canvas, attention, history)
    stack = lanes.chosen()
    room = _BOTTOM - _TOP - _TITLE_HEIGHT * (len(stack) - 1)
    top, unit, width = _TOP, room / sum(share for _, share in stack), _RIGHT - lanes.left
    for draw, share in stack:
        draw(QRectF(lanes.left, top, width, unit * share))
        top += unit * share + _TITLE_HEIGHT
    for seconds in range(5, round(HISTORY_S), 5):
        x = _RIGHT - width * seconds / HISTORY_S
        canvas.text(x, _BOTTOM + 24, f"{seconds} s ago", 15, FAINT, "centre")
    canvas.text(_RIGHT, _BOTTOM + 24, "now", 15, MUTED, "right")


def _height(area: QRectF, angle_deg: Array | float, period_deg: float) -> Array:
    """Return the y of an angle, in a lane whose lowest bin is centred on 0°."""
    share = (np.asarray(angle_deg, float) / period_deg + 0.5 / TUNING_BINS) % 1
    return np.asarray(area.bottom() - area.height() * share)


@cache
def _colour_table() -> list[int]:
    scale = pg.ColorMap(None, [pg.mkColor(colour) for colour in TUNING_COLOURS])
    return [colour.rgb() for colour in scale.getLookupTable(nPts=256, mode="qcolor")]


class _Lanes:
    """Draws each kind of lane into a given area."""

    def __init__(self, canvas: Canvas, attention: AttentionState, history: EstimateHistory) -> None:
        self._canvas, self._design, self._history = canvas, attention.design, history
        self._hues, self._attention = colours(self._design.names), attention
        standing = attention.standing
        self._opacity = _DOUBTED_OPACITY if standing.doubt else 1.0
        self._target_key = _CHOSEN_KEY if standing.in_free_choice else _TARGET_KEY
        names = () if self._design.probes else history.probabilities
        widest = max((text_width(display_name(name), 15) + 2 for name in names), default=0)
        self.left = _MARGIN + 12 + float(np.clip(widest, *_TICKS_WIDTH))
        self._x = np.linspace(self.left, _RIGHT, len(history.rows))

    def chosen(self) -> list[_Lane]:
        """Return the lanes that suit the design, from top to bottom."""
        if self._design.probes:
            return [(self.positions, 1)]
        count = len(self._attention.targets)
        names = self._attention.features[: _MOST_FEATURES if count == 2 else 1]
        others: list[_Lane] = [(partial(self.feature, name), 1.9 / len(names)) for name in names]
        if has_sides(self._attention) and not names:
            sides, scale_uv = self.both_sides, amplitude_scale_uv(self._history)
            others.append((partial(sides, "Amplitude", "amplitude_{}_uv", scale_uv, " µV"), 1.1))
            others.append((partial(sides, "Phase coherence", "coherence_{}", 1.0, ""), 1.1))
        if count == 2 and others:
            return [(self.two_targets, 0.9), *others]
        return [(self.few_targets if count <= _MOST_CURVES else self.many_targets, 2.4), *others]

    def two_targets(self, area: QRectF) -> None:
        """Draw the first target upwards and the second downwards, from even odds to certainty."""
        middle, reach = area.center().y(), area.height() / 2 - 7
        self._title(area, "Attended stimulus", self._target_key)
        self._canvas.painter.fillRect(area, tint(PANEL))
        self._horizontal_line(middle)
        for (name, p), sign in zip(self._history.probabilities.items(), (-1, 1), strict=True):
            self._fill(name, middle, sign * reach * np.clip(2 * p - 1, 0, 1))
            self._tick(middle + sign * max(10, reach / 2), display_name(name), self._hues[name])
            for span in self._target_spans(name):
                self._dots(span, middle + sign * (reach + 5), TEXT)

    def few_targets(self, area: QRectF) -> None:
        """Draw a row for each target. A probability of 1 fills it."""
        self._title(area, "Probability of each stimulus", self._target_key)
        self._canvas.painter.fillRect(area, tint(PANEL))
        height = area.height() / len(self._history.probabilities)
        for row, (name, probability) in enumerate(self._history.probabilities.items()):
            floor = area.top() + height * (row + 1)
            self._horizontal_line(floor)
            self._fill(name, floor, (7 - height) * probability)
            self._tick(floor - height / 2, display_name(name), self._hues[name])
            for span in self._target_spans(name):
                self._outline(span, floor - height + 3, height - 3)

    def many_targets(self, area: QRectF) -> None:
        """Draw an image with a row for each target. Not all have ticks, so name the true one."""
        self._title(area, "Probability of each stimulus, brighter when higher", self._target_key)
        names, courses = list(self._history.probabilities), self._history.probabilities.values()
        levels = 0.8 * np.nan_to_num(np.column_stack(list(courses)))[:, ::-1]
        height = area.height() / len(names)
        self._image(area, levels.repeat(max(1, round(height)), axis=1))
        every = ceil(_TICK_HEIGHT / height)
        for row in range(0, len(names), every):
            self._tick(area.top() + height * (row + 0.5), display_name(names[row]))
        for span in self._history.truth:
            if not span.feature and span.stimulus in names:
                y = area.top() + height * (names.index(span.stimulus) + 0.5)
                start, stop = self._x_range(span)
                self._outline(span, y - height / 2 - 2, height + 4)
                if stop - start > 24:
                    base = y - height / 2 - 8 if y > area.top() + 34 else y + height / 2 + 19
                    name, width = display_name(span.stimulus), round(stop - start, -1)
                    self._canvas.name(stop, base, name, 14, TEXT, "right", width)

    def feature(self, name: str, area: QRectF) -> None:
        """Draw a feature's tuning function if the decoder gives one, or else its decoded angle."""
        period_deg, tuning = self._design.features[name].period_deg, self._history.tuning
        tuned = name == self._attention.features[0] and np.isfinite(tuning).any()
        self._title(area, feature_title(name) + " tuning" * bool(tuned), _SHOWN_KEY)
        if tuned:
            self._image(area, tuning_heights(tuning))
        else:
            self._canvas.painter.fillRect(area, tint(PANEL))
            y = _height(area, self._history[f"{name}_deg"], period_deg)
            y[1:][np.abs(np.diff(y)) > area.height() / 2] = np.nan  # where the angle wraps
            self._canvas.style(None, tint(ACCENT, self._opacity), 2)
            self._canvas.curve(self._x, y)
        self._angles(area, name, period_deg)

    def positions(self, area: QRectF) -> None:
        """Draw the probe's position as an image, and the attended position as a line.

        The line is fainter where it is uncertain. It breaks at a jump, so that it crosses no angle
        that was not decoded.
        """
        width = self._title(area, "Stimulus position, from the evoked response", _SHOWN_KEY)
        alpha = "━  Attended position, from alpha"
        self._canvas.text(area.left() + width + 32, area.top() - 11, alpha, 17, ORANGE, bold=True)
        self._image(area, tuning_heights(self._history.tuning))
        angles_deg = self._history["attended_position_deg"]
        sds_deg = self._history["attended_position_sd_deg"]
        y = _height(area, angles_deg, 360)
        cuts = np.flatnonzero(y[1:] != y[:-1]) + 1
        for first, last in zip([0, *cuts], [*(cuts - 1), len(y) - 1], strict=True):
            if np.isfinite(y[first]):
                start, stop = (QPointF(self._x[at], float(y[first])) for at in (first, last))
                opacity = 0.15 + angle_opacity(angles_deg[last], float(sds_deg[last]))
                self._canvas.line(start, stop, tint(ORANGE, opacity * self._opacity), 5)
        self._angles(area, "position", 360)

    def both_sides(self, title: str, column: str, limit: float, unit: str, area: QRectF) -> None:
        """Draw a curve for each side, from 0 to `limit`. `column` has {} for the side."""
        self._title(area, title)
        self._canvas.painter.fillRect(area, tint(PANEL))
        self._tick(area.top() + 6, f"{limit:g}{unit}")
        self._tick(area.bottom() - 6, "0")
        for side in SIDES:
            share = np.clip(self._history[column.format(side)][1::2] / limit, 0, 1)
            self._canvas.style(None, self._hues[side], 2)
            self._canvas.curve(self._x[1::2], area.bottom() - 2 - (area.height() - 4) * share)

    def _angles(self, area: QRectF, feature: str, period_deg: float) -> None:
        """Draw a circular lane's ticks, and the angles that were really shown."""
        ticks = 4 if area.height() > 4 * _TICK_HEIGHT else 2
        for angle_deg in (period_deg * tick / ticks for tick in range(ticks)):
            self._tick(float(_height(area, angle_deg, period_deg)), f"{angle_deg:.4g}°")
        for span in self._history.truth:
            if span.feature == feature:
                hue = self._hues.get(span.stimulus, ACCENT)
                y = float(_height(area, span.angle_deg, period_deg))
                self._dots(span, y, TEXT if hue == ACCENT or self._design.probes else hue)

    def _target_spans(self, name: str) -> list[TruthSpan]:
        return [span for span in self._history.truth if span.stimulus == name and not span.feature]

    def _title(self, area: QRectF, title: str, key: str = "") -> float:
        y = area.top() - 11
        self._canvas.text(area.right(), y, key, 15, FAINT, "right")
        return self._canvas.text(area.left(), y, title, 17, TEXT, bold=True, max_width=800)

    def _tick(self, y: float, text: str, colour: str = MUTED) -> None:
        self._canvas.name(self.left - 12, y + 5, text, 15, colour, "right", _TICKS_WIDTH[1])

    def _horizontal_line(self, y: float) -> None:
        self._canvas.painter.fillRect(QRectF(self.left, y - 0.5, _RIGHT - self.left, 1), tint(LINE))

    def _fill(self, name: str, base: float, heights: Array) -> None:
        self._canvas.style(tint(self._hues[name], 0.85 * self._opacity))
        self._canvas.curve(np.pad(self._x, 1, "edge"), base + np.pad(np.nan_to_num(heights), 1))

    def _x_range(self, span: TruthSpan) -> tuple[float, float]:
        ago_s = self._history.end - np.array([span.start, span.stop])
        start, stop = _RIGHT - (_RIGHT - self.left) * np.clip(ago_s / HISTORY_S, 0, 1)
        return float(start), float(stop)

    def _outline(self, span: TruthSpan, top: float, height: float) -> None:
        """Outline the target's row. A single line might be taken for the next row's."""
        (start, stop), painter = self._x_range(span), self._canvas.painter
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.setPen(QPen(tint(TEXT), 1.5, Qt.PenStyle.DotLine))
        painter.drawRect(QRectF(start, top, stop - start, height))

    def _dots(self, span: TruthSpan, y: float, colour: str) -> None:
        start, stop = self._x_range(span)
        self._canvas.style(colour, PANEL, 1.2)
        for x in np.arange(stop - 3, start, -_DOTS_APART).tolist():
            self._canvas.painter.drawEllipse(QPointF(x, y), 2.9, 2.9)

    def _image(self, area: QRectF, brightness: Array) -> None:
        """Draw (times, bins) of brightness from 0 to 1, with the first bin at the bottom."""
        levels = (255 * self._opacity * np.clip(brightness.T[::-1], 0, 1)).astype(np.uint8)
        pixels, (height, width) = levels.tobytes(), levels.shape
        image = QImage(pixels, width, height, width, QImage.Format.Format_Indexed8)
        image.setColorTable(_colour_table())
        self._canvas.painter.drawImage(area, image.convertToFormat(QImage.Format.Format_RGB32))
