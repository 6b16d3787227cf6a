"""Beside the stage: the paradigm's own numbers."""

from math import cos, isfinite, nan, radians, sin

import numpy as np
from PyQt6.QtCore import QPointF, QRectF

from sidelong.realtime.dashboard.state.attention import (
    SIDES,
    History,
    Readout,
    compass,
    percent,
    relief,
)
from sidelong.realtime.dashboard.views.canvas import Canvas
from sidelong.realtime.dashboard.views.theme import (
    ACCENT,
    FAINT,
    LINE,
    MUTED,
    PANEL,
    RAISED,
    RIGHT,
    SIDE,
    TEXT,
    tint,
)
from sidelong.session.estimates import TUNING_BINS, Estimate

AREA = QRectF(1150, 108, 390, 450)
_LEFT, _WIDTH, _MIDDLE = AREA.left() + 32, AREA.width() - 64, AREA.center().x()
_DIAL, _DIAL_RADIUS = QPointF(_MIDDLE, 326), 122.0


def paint(canvas: Canvas, readout: Readout, estimate: Estimate | None, history: History) -> None:
    """Without an estimate, the scales stand empty."""
    canvas.box(AREA, PANEL, 18)
    if readout == "orientation":
        _orientation(canvas, estimate)
    elif readout == "tags":
        _tags(canvas, estimate, history)
    elif readout == "position":
        _positions(canvas, estimate)
    else:
        hz, sure = (estimate.hz, estimate.confidence) if estimate else (nan, nan)
        _title(canvas, 150, "Attended frequency", "whose response stands out in the EEG")
        _figure(canvas, 262, f"{hz:.4g} Hz" if isfinite(hz) else "", ACCENT)
        _title(canvas, 376, "Confidence", "the chance that this is right")
        _bar(canvas, 452, "", sure, percent(sure), ACCENT)


def amplitude_scale_uv(history: History) -> float:
    """A round number that holds both amplitudes, so that the scale seldom changes."""
    both = np.nan_to_num([history[f"amplitude_{side}_uv"] for side in SIDES])
    return float(2 ** np.ceil(np.log2(max(1.0, both.max()))))


def _title(canvas: Canvas, y: float, title: str, source: str) -> None:
    canvas.text(_LEFT, y, title, 21, TEXT, bold=True)
    canvas.text(_LEFT, y + 26, source, 16, MUTED)


def _figure(canvas: Canvas, y: float, text: str, colour: str) -> None:
    canvas.text(_LEFT, y, text or "–", 46, colour if text else FAINT, bold=True)


def _angle(value_deg: float, sd_deg: float) -> str:
    spread = f" ± {sd_deg:.0f}°" if isfinite(sd_deg) else ""
    return f"{value_deg:.0f}°{spread}" if isfinite(value_deg) else ""


def _spoke(ori_deg: float, length: float) -> QPointF:
    return QPointF(sin(radians(ori_deg)), -cos(radians(ori_deg))) * length


def _orientation(canvas: Canvas, estimate: Estimate | None) -> None:
    _title(canvas, 150, "Orientation", "of the attended stimulus, from the EEG")
    for angle in range(0, 360, 15):
        inner = _DIAL_RADIUS - (5 if angle % 45 else 11)
        ends = _DIAL + _spoke(angle, inner), _DIAL + _spoke(angle, _DIAL_RADIUS)
        canvas.line(*ends, LINE if angle % 45 else FAINT, 2)
    reach = _DIAL_RADIUS - 18
    canvas.disc(_DIAL, reach, RAISED)
    canvas.text(_MIDDLE, 532, "clockwise from vertical, ± one SD", 16, MUTED, "centre")
    if estimate is None or not isfinite(ori_deg := estimate.ori_deg % 180):
        canvas.text(_MIDDLE, 502, "–", 38, FAINT, "centre", bold=True)
        return
    if isfinite(estimate.ori_sd_deg):
        sd_deg, circle = min(90.0, abs(estimate.ori_sd_deg)), QRectF(0, 0, 2 * reach, 2 * reach)
        circle.moveCenter(_DIAL)
        canvas.style(tint(ACCENT, 0.16))
        for middle in (90 - ori_deg, 270 - ori_deg):  # Qt: sixteenths, anticlockwise from right
            canvas.painter.drawPie(circle, round(16 * (middle - sd_deg)), round(32 * sd_deg))
    heights = relief(estimate.tuning)
    for index in np.flatnonzero(heights > 0.04).tolist():
        spoke = _spoke(180 * index / TUNING_BINS, (reach - 4) * float(heights[index]))
        canvas.line(_DIAL - spoke, _DIAL + spoke, tint(ACCENT, 0.55), 3)
    needle = _spoke(ori_deg, _DIAL_RADIUS - 3)
    canvas.line(_DIAL - needle, _DIAL + needle, TEXT, 5)
    canvas.disc(_DIAL, 7, PANEL, TEXT, 3)
    canvas.text(_MIDDLE, 502, _angle(ori_deg, estimate.ori_sd_deg), 38, ACCENT, "centre", True)


def _bar(canvas: Canvas, y: float, name: str, share: float, value: str, colour: str) -> None:
    canvas.text(_LEFT, y - 10, name, 17, MUTED)
    known = isfinite(share)
    canvas.text(_LEFT + _WIDTH, y - 10, value if known else "–", 22, colour, "right", bold=known)
    canvas.box(QRectF(_LEFT, y, _WIDTH, 10), RAISED, 5)
    if known:
        canvas.box(QRectF(_LEFT, y, _WIDTH * min(1.0, max(0.0, share)), 10), colour, 5)


def _tags(canvas: Canvas, estimate: Estimate | None, history: History) -> None:
    _title(canvas, 150, "Amplitude", "of the response to each flicker")
    _title(canvas, 366, "Phase coherence", "with the flicker, over the last second")
    scale_uv = amplitude_scale_uv(history)
    for row, side in enumerate(SIDES):
        size_uv = getattr(estimate, f"amplitude_{side}_uv", nan)
        coherence, name = getattr(estimate, f"coherence_{side}", nan), side.capitalize()
        _bar(canvas, 230 + 62 * row, name, size_uv / scale_uv, f"{size_uv:.2f} µV", SIDE[side])
        _bar(canvas, 446 + 62 * row, name, coherence, f"{coherence:.2f}", SIDE[side])


def _positions(canvas: Canvas, estimate: Estimate | None) -> None:
    for y, name, title, source, colour in (
        (150, "position", "Stimulus position", "from the evoked response, attended or not", ACCENT),
        (350, "attended_position", "Attended position", "from alpha power", RIGHT),
    ):
        value_deg, sd_deg = (getattr(estimate, f"{name}_{end}", nan) for end in ("deg", "sd_deg"))
        _title(canvas, y, title, source)
        _figure(canvas, y + 92, _angle(value_deg, sd_deg), colour)
        if isfinite(value_deg):
            canvas.text(_LEFT, y + 122, compass(value_deg), 18, MUTED)
        elif estimate:
            why = "no stimulus yet" if name == "position" else "no estimate from alpha yet"
            canvas.text(_LEFT, y + 122, why, 18, MUTED)
    canvas.text(_LEFT, 532, "anticlockwise from the right, ± one SD", 16, MUTED)
