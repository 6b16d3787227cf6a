"""The words above the sketch, which claim no more than the decoder's score allows."""

from PyQt6.QtCore import QPointF, QRectF

from sidelong.realtime.dashboard.state.attention import AttentionState
from sidelong.realtime.dashboard.views.canvas import Canvas, fitting_size
from sidelong.realtime.dashboard.views.free_choice import paint_verdict
from sidelong.realtime.dashboard.views.theme import MUTED, TEXT, WARNING
from sidelong.realtime.phrases import display_name, headline, ranked_targets
from sidelong.session.design import Design
from sidelong.session.estimates import Estimate
from sidelong.session.scores import NOT_RELIABLE, WHY_NOT_RELIABLE


def paint(
    canvas: Canvas,
    area: QRectF,
    attention: AttentionState,
    current: Estimate | str,
    text_scale: float = 1.0,
) -> None:
    """Write the first that applies: a doubt, a free trial's result, the estimate or why none."""
    x, top, result = area.center().x(), area.top(), attention.standing.result

    def write(down: float, words: str, size: float, colour: str, bold: bool = False) -> None:
        fitting = fitting_size(words, round(size), area.width(), 20, bold)
        canvas.text(x, top + down, words, fitting, colour, "centre", bold, area.width())

    if doubt := attention.standing.doubt:
        write(42, NOT_RELIABLE, 42, WARNING, bold=True)
        if result:
            paint_verdict(canvas, QPointF(x, top + 84), result, 30)
        else:
            now = current if isinstance(current, str) else _guess(current, attention.design)
            write(80, f"{WHY_NOT_RELIABLE[doubt]}  ·  {now}", 22 * text_scale, TEXT)
    elif result:
        paint_verdict(canvas, QPointF(x, top + 54), result, 46)
    elif isinstance(current, Estimate):
        write(54, headline(current, attention.design), 46, TEXT, bold=True)
    else:
        write(52, current, 36, MUTED)


def _guess(estimate: Estimate, design: Design) -> str:
    """Name the likeliest target without its probability, which cannot be believed."""
    ranked = [] if design.probes else ranked_targets(estimate)
    return f"Its guess: {display_name(ranked[0][0])}" if ranked else "A trial is running"
