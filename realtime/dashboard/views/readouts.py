"""The panel beside the sketch: probabilities, or the design's features, positions or amplitudes."""

from collections.abc import Mapping
from math import cos, isfinite, nan, radians, sin

import numpy as np
from PyQt6.QtCore import QPointF, QRectF

from sidelong.realtime.dashboard.state.attention import (
    AttentionState,
    EstimateHistory,
    tuning_heights,
)
from sidelong.realtime.dashboard.views.canvas import Canvas
from sidelong.realtime.dashboard.views.theme import (
    ACCENT,
    FAINT,
    LINE,
    MUTED,
    ORANGE,
    PANEL,
    RAISED,
    TEXT,
    colours,
    tint,
)
from sidelong.realtime.phrases import (
    angle_text,
    chance_text,
    direction_name,
    display_name,
    feature_angle,
    feature_name,
    percent,
    ranked_targets,
)
from sidelong.session.arrays import Floats
from sidelong.session.design import Feature
from sidelong.session.estimates import TUNING_BINS, Estimate
from sidelong.session.presets import SIDES

AREA = QRectF(1150, 108, 390, 450)
_LEFT, _WIDTH, _MIDDLE = AREA.left() + 32, AREA.width() - 64, AREA.center().x()
_DIAL, _DIAL_RADIUS = QPointF(_MIDDLE, 326), 122.0
_MOST_BARS, _MOST_FEATURES = 7, 5


def paint(
    canvas: Canvas, attention: AttentionState, estimate: Estimate | None, history: EstimateHistory
) -> None:
    """Draw the panel. Without an estimate, its scales are drawn empty."""
    design = attention.design
    canvas.box(AREA, PANEL, 18)
    if design.probes:
        _positions(canvas, estimate)
    elif len(design.features) == 1:
        _feature(canvas, attention, estimate)
    elif design.features:
        _features(canvas, {name: design.features[name] for name in attention.features}, estimate)
    elif has_sides(attention):
        _amplitudes(canvas, estimate, history)
    else:
        _probabilities(canvas, attention, estimate)


def has_sides(attention: AttentionState) -> bool:
    """Whether there is an amplitude and a coherence to show for each stimulus."""
    return attention.has_amplitudes and attention.design.names == SIDES


def amplitude_scale_uv(history: EstimateHistory) -> float:
    """Return a power of two above both amplitudes, so that the scale seldom changes."""
    both = np.nan_to_num([history[f"amplitude_{side}_uv"] for side in SIDES])
    return float(2 ** np.ceil(np.log2(max(1.0, float(both.max())))))


def feature_title(feature: str) -> str:
    words = feature_name(feature)
    return words[0].upper() + words[1:]


def _title(canvas: Canvas, y: float, title: str, source: str) -> None:
    canvas.text(_LEFT, y, title, 21, TEXT, bold=True, max_width=_WIDTH)
    canvas.text(_LEFT, y + 26, source, 16, MUTED)


def _figure(canvas: Canvas, y: float, text: str, colour: str, size: int = 46) -> None:
    canvas.text(_LEFT, y, text or "–", size, colour if text else FAINT, bold=True, max_width=_WIDTH)


def _bar(canvas: Canvas, y: float, name: str, share: float, value: str, colour: str) -> None:
    canvas.name(_LEFT, y - 10, name, 17, MUTED, "left", _WIDTH - 76)
    known = isfinite(share)
    canvas.text(_LEFT + _WIDTH, y - 10, value if known else "–", 22, colour, "right", bold=known)
    canvas.box(QRectF(_LEFT, y, _WIDTH, 10), RAISED, 5)
    if known:
        canvas.box(QRectF(_LEFT, y, _WIDTH * min(1.0, max(0.0, share)), 10), colour, 5)


def _probabilities(canvas: Canvas, attention: AttentionState, estimate: Estimate | None) -> None:
    """Draw a bar for every target in the design's order, or for the likeliest of many."""
    targets, hues = attention.targets, colours(attention.design.names)
    chance = f"marked: {chance_text(attention.chance)}"
    ranked = ranked_targets(estimate) if estimate else []
    if len(targets) <= _MOST_BARS:
        _title(canvas, 150, "Probability of being attended", chance)
        known = estimate.probabilities if estimate else {}
        bars = [(name, known.get(name, nan)) for name in targets]
    else:
        _title(canvas, 150, f"The likeliest of {len(targets)}", chance)
        bars = [*ranked, *[("", nan)] * 5][:5]
    step = min(130.0, 344 / len(bars))
    for row, (name, p) in enumerate(bars):
        y, x = 206 + step * (row + 0.5), _LEFT + _WIDTH * attention.chance
        _bar(canvas, y, display_name(name), p, percent(p), hues.get(name, ACCENT))
        canvas.line(QPointF(x, y - 2), QPointF(x, y + 12), TEXT if ranked else FAINT, 1.5)


def _feature(canvas: Canvas, attention: AttentionState, estimate: Estimate | None) -> None:
    ((name, feature),) = attention.design.features.items()
    (value_deg, sd_deg), period_deg = feature_angle(estimate, name), feature.period_deg
    _title(canvas, 150, feature_title(name), "of the attended stimulus, from the EEG")
    tuning = estimate.tuning if estimate else None
    _dial(canvas, _DIAL, _DIAL_RADIUS, period_deg, value_deg, sd_deg, tuning)
    key = "clockwise from vertical" if attention.orientation else "0° is at the top of the dial"
    key += ", ± one SD" * isfinite(sd_deg)
    canvas.text(_MIDDLE, 532, key, 16, MUTED, "centre")
    text = angle_text(value_deg % period_deg, sd_deg)
    canvas.text(_MIDDLE, 502, text or "–", 38, ACCENT if text else FAINT, "centre", bold=True)


def _features(canvas: Canvas, features: Mapping[str, Feature], estimate: Estimate | None) -> None:
    _title(canvas, 150, "Features", "of the attended stimulus, from the EEG")
    names = list(features)[:_MOST_FEATURES]
    step = 352 / len(names)
    radius = min(60.0, step / 2 - 6)
    for row, name in enumerate(names):
        (value_deg, sd_deg), period_deg = feature_angle(estimate, name), features[name].period_deg
        y = 194 + step * (row + 0.5)
        canvas.name(_LEFT, y - 12, feature_name(name), 17, MUTED, "left", _WIDTH - 2 * radius - 8)
        _figure(canvas, y + 22, angle_text(value_deg % period_deg, sd_deg), ACCENT, 30)
        _dial(canvas, QPointF(_LEFT + _WIDTH - radius, y), radius, period_deg, value_deg, sd_deg)


def _dial_offset(angle_deg: float, length: float) -> QPointF:
    return QPointF(sin(radians(angle_deg)), -cos(radians(angle_deg))) * length


def _dial(
    canvas: Canvas,
    centre: QPointF,
    radius: float,
    period_deg: float,
    value_deg: float,
    sd_deg: float,
    tuning: Floats | None = None,
) -> None:
    """Draw a dial. An orientation's needle has two ends. Any other has one, and turns once a
    period."""
    ends, stretch = ((0, 180), 1.0) if period_deg == 180 else ((0,), 360 / period_deg)
    reach = 0.85 * radius
    for tick in range(0, 360, 15):
        inner = radius * (0.96 if tick % 45 else 0.91)
        marks = centre + _dial_offset(tick, inner), centre + _dial_offset(tick, radius)
        canvas.line(*marks, LINE if tick % 45 else FAINT, 2)
    canvas.disc(centre, reach, RAISED)
    if not isfinite(value_deg):
        return
    turn_deg = stretch * (value_deg % period_deg)
    heights = np.zeros(0) if tuning is None else tuning_heights(tuning)
    for end in ends:
        if isfinite(sd_deg):
            half_deg = stretch * min(period_deg / 2, abs(sd_deg))
            circle = QRectF(centre - QPointF(reach, reach), centre + QPointF(reach, reach))
            canvas.style(tint(ACCENT, 0.16))
            first_deg = 90 - turn_deg - end - half_deg  # Qt counts anticlockwise from the right
            canvas.painter.drawPie(circle, round(16 * first_deg), round(32 * half_deg))  # in 1/16°
        for index in np.flatnonzero(heights > 0.04).tolist():
            bin_deg = end + stretch * period_deg * index / TUNING_BINS
            tip = centre + _dial_offset(bin_deg, (reach - 4) * float(heights[index]))
            canvas.line(centre, tip, tint(ACCENT, 0.55), 3)
    for end in ends:
        tip = centre + _dial_offset(turn_deg + end, radius - 3)
        canvas.line(centre, tip, TEXT, 2 + radius / 40)
    canvas.disc(centre, 3 + radius / 30, PANEL, TEXT, 3)


def _amplitudes(canvas: Canvas, estimate: Estimate | None, history: EstimateHistory) -> None:
    _title(canvas, 150, "Amplitude", "of the response to each flicker")
    _title(canvas, 366, "Phase coherence", "with the flicker, over the last second")
    scale_uv, hues = amplitude_scale_uv(history), colours(SIDES)
    for row, side in enumerate(SIDES):
        size_uv = getattr(estimate, f"amplitude_{side}_uv", nan)
        coherence = getattr(estimate, f"coherence_{side}", nan)
        _bar(canvas, 230 + 62 * row, side, size_uv / scale_uv, f"{size_uv:.2f} µV", hues[side])
        _bar(canvas, 446 + 62 * row, side, coherence, f"{coherence:.2f}", hues[side])


def _positions(canvas: Canvas, estimate: Estimate | None) -> None:
    for y, name, title, source, colour in (
        (150, "position", "Stimulus position", "from the evoked response, attended or not", ACCENT),
        (350, "attended_position", "Attended position", "from alpha power", ORANGE),
    ):
        value_deg, sd_deg = (getattr(estimate, f"{name}_{end}", nan) for end in ("deg", "sd_deg"))
        _title(canvas, y, title, source)
        _figure(canvas, y + 92, angle_text(value_deg, sd_deg), colour)
        if isfinite(value_deg):
            canvas.text(_LEFT, y + 122, direction_name(value_deg), 18, MUTED)
        elif estimate:
            why = "no stimulus yet" if name == "position" else "no estimate from alpha yet"
            canvas.text(_LEFT, y + 122, why, 18, MUTED)
    canvas.text(_LEFT, 532, "anticlockwise from the right, ± one SD", 16, MUTED)
