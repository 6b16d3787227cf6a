"""The operator's card of behaviour: a table of scores and, where there is room, each trial."""

from collections.abc import Callable, Sequence
from math import ceil
from operator import attrgetter
from typing import NamedTuple

from PyQt6.QtCore import QRectF
from PyQt6.QtGui import QPaintEvent
from PyQt6.QtWidgets import QGridLayout, QSizePolicy, QWidget

from sidelong.realtime.behaviour import KEPT_TRIALS, PhaseScores, rates_text
from sidelong.realtime.dashboard.state.run import RunState
from sidelong.realtime.dashboard.views import theme
from sidelong.realtime.dashboard.views.canvas import Canvas, canvas_on
from sidelong.realtime.dashboard.views.cards import Card, shrinkable
from sidelong.realtime.dashboard.views.theme import label
from sidelong.session.behaviour import Performance

_EARLIER_PHASES, _MOST_ROWS, _MOST_LANES, _MOST_MARKS = 3, 4, 3, 8
_LONGEST_S = 60
_LANE_TITLE_PX, _LANE_GAP_PX, _AXIS_PX, _TALLEST_LANE_PX, _TALLEST_MARK_PX = 20, 8, 18, 150, 44


class _TableRow(NamedTuple):
    """A row of the table. It is shown once `of_many` is not None."""

    title: str
    of_one: Callable[[Performance], str]
    of_many: Callable[[Performance], float | None]
    form: str


_ROWS = (
    _TableRow(
        "Hits",
        lambda one: f"{one.hits} of {one.targets}" if one.targets else "no target",
        lambda many: many.hit_rate,
        "{:.0%}",
    ),
    _TableRow(
        "False alarms a trial",
        lambda one: str(one.false_alarms),
        lambda many: many.false_alarms_per_trial,
        "{:.2f}",
    ),
    _TableRow(
        "Answers right",
        lambda one: ("right" if one.correct == one.questions else "wrong") * bool(one.questions),
        lambda many: many.accuracy,
        "{:.0%}",
    ),
    _TableRow("Report error", lambda _: "", lambda many: many.report_error_deg, "{:.0f}°"),
    _TableRow("Time to a hit", lambda _: "", lambda many: many.rt_s, "{:.2f} s"),
    _TableRow("Time to answer", lambda _: "", lambda many: many.answer_rt_s, "{:.1f} s"),
)


class BehaviourCard(Card):
    """The last trial, the recent ones and the present phase, with earlier phases below."""

    def __init__(self) -> None:
        super().__init__("Behaviour")
        self.table, self.history = QWidget(), TrialHistory()
        self.earlier = shrinkable(label("muted"))
        self._large, self._drawn = False, object()
        grid = QGridLayout(self.table)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(1)
        self._cells = [
            [shrinkable(label("heading" if row and column else "muted")) for column in range(4)]
            for row in range(1 + _MOST_ROWS)
        ]
        for row, cells in enumerate(self._cells):
            for column, cell in enumerate(cells):
                grid.addWidget(cell, row, column)
                grid.setColumnStretch(column, 2 if column else 3)
        self.column.addWidget(self.table)
        self.column.addWidget(self.history, 1)
        self.column.addStretch()
        self.column.addWidget(self.earlier)
        self.set_large(False)

    @property
    def rows(self) -> list[list[str]]:
        """The table's text, with its header."""
        return [[cell.text() for cell in row] for row in self._cells if not row[1].isHidden()]

    def set_large(self, large: bool) -> None:
        """Show large numbers and each trial, or only the table."""
        self._large, self._drawn = large, object()
        self.history.setVisible(large)
        for row in self._cells[1:]:
            row[0].setStyleSheet("font-size: 14px;" * large)
            for cell in row[1:]:
                cell.setStyleSheet("font-size: 20px;" * large)

    def refresh(self, run: RunState) -> None:
        scores, phase = run.behaviour, run.behaviour.current
        if (drawn := (scores, phase and (phase.total, phase.title))) == self._drawn:
            return
        self._drawn = drawn
        if phase and phase.total.scored:
            self.caption.setText(phase.title)
        else:
            self.caption.setText("these trials ask for no answer" if phase else "no trial yet")
        rows = _table(phase) if phase and phase.total.scored else []
        for index, cells in enumerate(self._cells):
            for column, cell in enumerate(cells):
                cell.setText(rows[index][column] if index < len(rows) else "")
                cell.setVisible(index < len(rows))
        earlier = [each for each in scores.phases if each is not phase]
        shown = earlier[-_EARLIER_PHASES if self._large else -1 :]
        self.earlier.setText("\n".join(f"{one.title}: {rates_text(one.total)}" for one in shown))
        self.earlier.setVisible(bool(shown))
        self.history.set_phase(phase)


def _table(phase: PhaseScores) -> list[list[str]]:
    last, recent, total = phase.latest[-1], phase.recent, phase.total
    rows = [["", "Last trial", f"Last {recent.trials}", f"All {total.trials}"]]
    for title, of_one, of_many, form in _ROWS:
        values = [of_many(each) for each in (last, recent, total)]
        texts = ["–" if value is None else form.format(value) for value in values]
        if values[-1] is not None:
            rows.append([title, of_one(last) or texts[0], *texts[1:]])
    return rows[: 1 + _MOST_ROWS]


class _Lane(NamedTuple):
    """A strip of the history. Each trial has a stack of marks in it, or a bar."""

    title: str
    marks: Callable[[Performance], Sequence[bool]] | None = None
    """For each mark, from the bottom, whether it is filled."""
    colour: str = theme.BLUE
    bar: Callable[[Performance], float | None] | None = None
    full: float = 1.0
    """The value of a bar that fills the lane."""


def _marks(filled: int, hollow: int = 0) -> list[bool]:
    return ([True] * min(filled, _MOST_MARKS) + [False] * min(hollow, _MOST_MARKS))[:_MOST_MARKS]


class TrialHistory(QWidget):
    """A column for each of the last trials. Mistakes differ in shape or lane, not just colour."""

    def __init__(self) -> None:
        super().__init__()
        self._trials: Sequence[Performance] = ()
        self._total = Performance()
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def set_phase(self, phase: PhaseScores | None) -> None:
        self._trials, self._total = (phase.latest, phase.total) if phase else ((), Performance())
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if self.rect().isEmpty() or not (lanes := self._lanes()):
            return
        height = min(_TALLEST_LANE_PX, (self.height() - _AXIS_PX) / len(lanes))
        above = _LANE_GAP_PX + _LANE_TITLE_PX
        with canvas_on(self, QRectF(self.rect()), theme.PANEL) as canvas:
            for index, lane in enumerate(lanes if height > above + 4 else ()):
                area = QRectF(0, index * height + above, self.width(), height - above)
                canvas.text(0, area.top() - 6, lane.title, 12)
                canvas.line(area.bottomLeft(), area.bottomRight(), theme.LINE, 1)
                self._paint_lane(canvas, lane, area)
                if lane is lanes[-1]:
                    self._paint_numbers(canvas, area)

    def _lanes(self) -> list[_Lane]:
        total, lanes = self._total, []
        if total.detection_trials:
            title = "Targets in each trial: filled if hit, hollow if missed"
            lanes.append(_Lane(title, lambda one: _marks(one.hits, one.misses)))
            lanes.append(_Lane("False alarms", lambda one: _marks(one.false_alarms), theme.ORANGE))
        if total.questions:
            title = "Answers: filled if right, hollow if wrong"
            lanes.append(_Lane(title, lambda one: _marks(one.correct, one.questions - one.correct)))
        if total.report_errors_deg:
            full = 90 if max(total.report_errors_deg) <= 90 else 180
            title = f"Report error, up to {full}°"
            lanes.append(_Lane(title, None, theme.ACCENT, lambda one: one.report_error_deg, full))
        for what, time_s in (("a hit", attrgetter("rt_s")), ("answer", attrgetter("answer_rt_s"))):
            if time_s(total) and len(lanes) < _MOST_LANES:
                full = ceil(min(2 * time_s(total), _LONGEST_S))
                title = f"Time to {what}, up to {full} s"
                lanes.append(_Lane(title, None, theme.FAINT, time_s, full))
        return lanes

    def _column(self, index: int, area: QRectF) -> QRectF:
        width = area.width() / (KEPT_TRIALS if len(self._trials) > 30 else 30)
        return QRectF(index * width + 2, area.top(), width - 4, area.height() - 2)

    def _paint_lane(self, canvas: Canvas, lane: _Lane, area: QRectF) -> None:
        stacks = [lane.marks(trial) if lane.marks else () for trial in self._trials]
        step = min(_TALLEST_MARK_PX, area.height() / max(1, *map(len, stacks)))
        for index, (trial, stack) in enumerate(zip(self._trials, stacks, strict=True)):
            column = self._column(index, area)
            for level, filled in enumerate(stack, 1):
                box = QRectF(column.left(), column.bottom() - level * step, column.width(), step)
                box.adjust(0, min(3, step / 3), 0, 0)
                canvas.box(box, *((lane.colour, 2) if filled else (None, 2, theme.ORANGE)))
            if lane.bar and (value := lane.bar(trial)) is not None:
                share = min(1, value / lane.full)
                column.setTop(column.bottom() - max(2, share * column.height()))
                canvas.box(column, lane.colour, 2)

    def _paint_numbers(self, canvas: Canvas, area: QRectF) -> None:
        first = self._total.trials - len(self._trials) + 1
        for index, number in enumerate(range(first, self._total.trials + 1)):
            if number == 1 or number % 10 == 0:
                x = self._column(index, area).center().x()
                x = min(max(x, 10), area.right() - 10)
                canvas.text(x, area.bottom() + 14, str(number), 11, theme.FAINT, "centre")
