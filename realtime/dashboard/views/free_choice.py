"""How a trial of free choice came out, and the running score. Shape and colour say the same."""

from collections.abc import Mapping, Sequence

from PyQt6.QtCore import QPointF, QRectF

from sidelong.realtime.dashboard.views.arrangement import PlacedDisc
from sidelong.realtime.dashboard.views.canvas import Canvas, fitting_size, text_width
from sidelong.realtime.dashboard.views.readouts import AREA
from sidelong.realtime.dashboard.views.theme import BACKGROUND, CALM, FAINT, MUTED, PANEL, TEXT
from sidelong.realtime.phrases import chance_text, display_name, percent
from sidelong.session.messages import FreeScore
from sidelong.session.scores import p_of_guessing

CORRECT, WRONG = CALM, "#ff7a5c"
_LEFT, _WIDTH = AREA.left() + 32, AREA.width() - 64
_COLUMNS, _ROWS = 7, 3
_WIDEST_VERDICT = 940.0


def paint_verdict(canvas: Canvas, at: QPointF, result: FreeScore, size: int) -> None:
    """Write whether the decoder was right, centred on the baseline at `at`."""
    chosen = f"“{display_name(result.chosen)}”"  # a bare "chose right" would read as praise
    words = f"Decoder {'correct' if result.correct else 'wrong'}: the volunteer chose {chosen}"
    size = fitting_size(words, size, _WIDEST_VERDICT, 14, bold=True)
    left = at.x() - (text_width(words, size, True) + 1.4 * size) / 2
    _badge(canvas, QPointF(left + 0.52 * size, at.y() - 0.36 * size), 0.52 * size, result.correct)
    canvas.text(left + 1.4 * size, at.y(), words, size, _colour(result.correct), bold=True)


def mark_discs(
    canvas: Canvas, result: FreeScore, discs: Mapping[str, PlacedDisc], size: int
) -> None:
    """Label the stimulus that the volunteer named, and the one that the decoder did."""
    if decoded := discs.get(result.decoded):
        canvas.disc(decoded.centre, decoded.radius, None, _colour(result.correct), 6)
    for name, who, colour, way in (
        (result.chosen, "Volunteer", TEXT, -1),
        (result.decoded, "Decoder", _colour(result.correct), 1),
    ):
        if disc := discs.get(name):
            box = QRectF(0, 0, text_width("Volunteer", size, True) + 1.4 * size, 1.8 * size)
            box.moveCenter(disc.centre + QPointF(0, way * result.correct * 1.1 * size))
            canvas.box(box, colour, 0.9 * size)
            x, y = box.center().x(), box.center().y() + 0.36 * size
            canvas.text(x, y, who, size, BACKGROUND, "centre", bold=True)


def paint_score(canvas: Canvas, scores: Sequence[bool], chance: float) -> None:
    """Draw the panel beside the sketch: the score, the latest trials, and what guessing gives."""
    canvas.box(AREA, PANEL, 18)
    canvas.text(_LEFT, 150, "Free choice", 21, TEXT, bold=True)
    canvas.text(_LEFT, 176, "the decoder decides before the answer", 16, MUTED)
    if not scores:
        canvas.text(_LEFT, 256, "–", 64, FAINT, bold=True)
        canvas.text(_LEFT, 288, f"no trial yet  ·  {chance_text(chance)}", 19, MUTED)
        return
    score = f"{sum(scores)} of {len(scores)}"
    canvas.text(_LEFT, 256, score, fitting_size(score, 64, _WIDTH, 20, True), TEXT, bold=True)
    canvas.text(_LEFT, 288, f"correct  ·  {chance_text(chance)}", 19, MUTED)
    step = _WIDTH / _COLUMNS
    for index, correct in enumerate(scores[-_COLUMNS * _ROWS :]):
        row, column = divmod(index, _COLUMNS)
        _badge(
            canvas, QPointF(_LEFT + step * (column + 0.4), 336 + step * row), 0.4 * step, correct
        )
    canvas.text(_LEFT, 504, "Guessing does at least this well", 18, MUTED)
    often = percent(p_of_guessing(scores, chance)) if any(scores) else "100%"
    canvas.text(_LEFT, 530, f"{often} of the time", 18, MUTED)


def _colour(correct: bool) -> str:
    return CORRECT if correct else WRONG


def _badge(canvas: Canvas, centre: QPointF, radius: float, correct: bool) -> None:
    """Draw a tick or a cross on a disc."""
    canvas.disc(centre, radius, _colour(correct))
    tick = ((-0.45, 0.02, -0.12, 0.36), (-0.12, 0.36, 0.46, -0.32))
    cross = ((-0.36, -0.36, 0.36, 0.36), (-0.36, 0.36, 0.36, -0.36))
    for x0, y0, x1, y1 in tick if correct else cross:
        ends = centre + QPointF(x0, y0) * radius, centre + QPointF(x1, y1) * radius
        canvas.line(*ends, BACKGROUND, radius / 4.5)
