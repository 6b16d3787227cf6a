"""Under the stage: the last seconds of estimates, scrolling, with the truth once it is known."""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF
from PyQt6.QtGui import QImage

from sidelong.realtime.dashboard.state.attention import HISTORY_S, SIDES, Attention, Fact, History
from sidelong.realtime.dashboard.views.canvas import Canvas
from sidelong.realtime.dashboard.views.readouts import amplitude_scale_uv
from sidelong.realtime.dashboard.views.stage import sureness
from sidelong.realtime.dashboard.views.theme import (
    FAINT,
    GLOW,
    LINE,
    MUTED,
    PANEL,
    RIGHT,
    SIDE,
    TEXT,
    tint,
)
from sidelong.session.arrays import Array
from sidelong.session.estimates import TUNING_BINS

_LEFT, _WIDTH, _TOP, _BOTTOM = 124.0, 1416.0, 604.0, 838.0
_DOTS_APART = 12.0
_TRUTH = "dotted: what was really shown, added after each trial"


def paint(canvas: Canvas, attention: Attention, history: History) -> None:
    facts = [fact for fact in attention.facts if fact.stop > history.end - HISTORY_S]
    lanes = _Lanes(canvas, history, facts)
    if attention.readout == "orientation":
        lanes.sides(_lane(_TOP, 62))
        area = _lane(704, _BOTTOM - 704)
        lanes.title(area, "Orientation tuning", _TRUTH)
        lanes.tuning(area, 180)
        for side in SIDES:
            lanes.truths(area, f"ori_{side}", 180, SIDE[side])
    elif attention.readout == "tags":
        lanes.sides(_lane(_TOP, 46))
        scale_uv = amplitude_scale_uv(history)
        lanes.pair(_lane(686, 58), "Amplitude", "amplitude_{}_uv", scale_uv, " µV")
        lanes.pair(_lane(780, 58), "Phase coherence", "coherence_{}", 1.0, "")
    elif attention.readout == "position":
        area = _lane(_TOP, _BOTTOM - _TOP)
        width = lanes.title(area, "Stimulus position, from the evoked response", _TRUTH)
        alpha = "━  Attended position, from alpha"
        canvas.text(_LEFT + width + 32, _TOP - 11, alpha, 17, RIGHT, bold=True)
        lanes.tuning(area, 360)
        lanes.attended_position(area)
        lanes.truths(area, "position", 360, TEXT)
    else:
        lanes.frequencies(_lane(_TOP, _BOTTOM - _TOP), attention.frequencies_hz)
    for seconds in range(5, round(HISTORY_S), 5):
        x = _LEFT + _WIDTH * (1 - seconds / HISTORY_S)
        canvas.text(x, _BOTTOM + 24, f"{seconds} s ago", 15, FAINT, "centre")
    canvas.text(_LEFT + _WIDTH, _BOTTOM + 24, "now", 15, MUTED, "right")


def _lane(top: float, height: float) -> QRectF:
    return QRectF(_LEFT, top, _WIDTH, height)


def _height(area: QRectF, angle_deg: Array | float, period_deg: float) -> Array:
    """Where an angle lies among bins that are centred on 0 and upwards."""
    share = (np.asarray(angle_deg) / period_deg + 0.5 / TUNING_BINS) % 1
    return np.asarray(area.bottom() - area.height() * share)


@cache
def _glow() -> list[int]:
    scale = pg.ColorMap(None, [pg.mkColor(colour) for colour in GLOW])
    return [colour.rgb() for colour in scale.getLookupTable(nPts=256, mode="qcolor")]


class _Lanes:
    def __init__(self, canvas: Canvas, history: History, facts: Sequence[Fact]) -> None:
        self._canvas, self._history, self._facts = canvas, history, facts
        self._x = np.linspace(_LEFT, _LEFT + _WIDTH, len(history.rows))

    def title(self, area: QRectF, title: str, key: str = "") -> float:
        self._canvas.text(area.right(), area.top() - 11, key, 15, FAINT, "right")
        return self._canvas.text(area.left(), area.top() - 11, title, 17, TEXT, bold=True)

    def sides(self, area: QRectF) -> None:
        """Left is up. The height is the probability, from an even chance to certainty."""
        canvas, middle, reach = self._canvas, area.center().y(), area.height() / 2 - 7
        self.title(area, "Attended side", "dotted: the side that was asked for")
        canvas.painter.fillRect(area, tint(PANEL))
        canvas.painter.fillRect(QRectF(_LEFT, middle - 0.5, _WIDTH, 1), tint(LINE))
        x = np.concatenate(([_LEFT], self._x, [_LEFT + _WIDTH]))
        for side, sign in zip(SIDES, (-1, 1), strict=True):
            lead = np.clip(2 * np.nan_to_num(self._history[f"p_{side}"]) - 1, 0, 1)
            canvas.style(tint(SIDE[side], 0.85))
            canvas.curve(x, middle + sign * reach * np.pad(lead, 1))
            self._tick(middle + sign * (reach - 6), side, SIDE[side])
        for fact in self._named("cued"):
            self._dots(fact, area.bottom() - 2 if fact.value else area.top() + 2, TEXT)

    def tuning(self, area: QRectF, period_deg: int) -> None:
        self._image(area, self._history.brightness)
        for angle in range(0, period_deg, period_deg // 4):
            self._tick(float(_height(area, angle, period_deg)), f"{angle}°")

    def truths(self, area: QRectF, name: str, period_deg: float, colour: str) -> None:
        for fact in self._named(name):
            self._dots(fact, float(_height(area, fact.value, period_deg)), colour)

    def attended_position(self, area: QRectF) -> None:
        """Fainter where unsure. The line breaks at a jump, and passes no angle on the way."""
        angles_deg, sds_deg = (
            self._history[f"attended_position_{end}"] for end in ("deg", "sd_deg")
        )
        y = _height(area, angles_deg, 360)
        cuts = np.flatnonzero(y[1:] != y[:-1]) + 1
        for first, last in zip([0, *cuts], [*(cuts - 1), len(y) - 1], strict=True):
            if np.isfinite(y[first]):
                start, stop = (QPointF(self._x[at], float(y[first])) for at in (first, last))
                opacity = 0.15 + sureness(angles_deg[last], float(sds_deg[last]))
                self._canvas.line(start, stop, tint(RIGHT, opacity), 5)

    def pair(self, area: QRectF, title: str, column: str, most: float, unit: str) -> None:
        self.title(area, title)
        self._canvas.painter.fillRect(area, tint(PANEL))
        self._tick(area.top() + 6, f"{most:g}{unit}")
        self._tick(area.bottom() - 6, "0")
        for side in SIDES:
            share = np.clip(self._history[column.format(side)][1::2] / most, 0, 1)
            self._canvas.style(None, SIDE[side], 2)
            self._canvas.curve(self._x[1::2], area.bottom() - 2 - (area.height() - 4) * share)

    def frequencies(self, area: QRectF, rates_hz: Sequence[float]) -> None:
        self.title(area, "Attended frequency, brighter when surer", "dotted: the one asked for")
        chosen = np.abs(self._history["hz"][:, None] - rates_hz) < 0.01
        sure = np.nan_to_num(self._history["confidence"])[:, None] * chosen
        self._image(area, 0.7 * np.kron(sure, np.hanning(12) ** 0.3))
        for index, hz in enumerate(rates_hz):
            y = area.bottom() - area.height() * (index + 0.5) / len(rates_hz)
            if index % (1 + len(rates_hz) // 12) == 0:
                self._tick(y, f"{hz:.4g} Hz")
            for fact in self._named("attended_hz"):
                if abs(fact.value - hz) < 0.01:
                    self._dots(fact, y, TEXT)

    def _named(self, name: str) -> Iterable[Fact]:
        return (fact for fact in self._facts if fact.name == name)

    def _tick(self, y: float, text: str, colour: str = MUTED) -> None:
        self._canvas.text(_LEFT - 12, y + 5, text, 15, colour, "right")

    def _dots(self, fact: Fact, y: float, colour: str) -> None:
        shares = np.clip(
            1 + (np.array([fact.start, fact.stop]) - self._history.end) / HISTORY_S, 0, 1
        )
        start, stop = _LEFT + _WIDTH * shares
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
