"""The list of participants, and the card with the steps of the chosen one."""

from collections import Counter
from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import (
    QGridLayout,
    QLineEdit,
    QPushButton,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from sidelong.realtime.dashboard.views import theme
from sidelong.realtime.dashboard.views.cards import Card
from sidelong.study.state.snapshot import PersonSnapshot, StudySnapshot
from sidelong.study.state.steps import (
    Action,
    VisitStep,
    current_session,
    session_of_today,
    standing,
)
from sidelong.study.views.widgets import (
    ERROR_TEXT,
    TextTable,
    action_button,
    coloured,
    paragraph,
    scrolling,
    set_primary,
)

_STANDING_COLOURS = {
    "done": theme.CALM,
    "running": theme.BLUE,
    "unfinished": theme.WARNING,
    "next": theme.ACCENT,
    "damaged": ERROR_TEXT,
}
_MARKS = {"to do": ("○", theme.FAINT), "done": ("✓", theme.CALM), "failed": ("!", ERROR_TEXT)}
_NOTE_CHARACTERS = 2000
_BESIDE_ID_PX = 170
"""The width of the list's other columns, with its scroll bar and margins."""


class PeopleCard(Card):
    """Who is done, unfinished, running or next."""

    chosen = pyqtSignal(str, arguments=["id"])

    def __init__(self, add: Callable[[], None]) -> None:
        self._list, self._rows = QTreeWidget(), list[tuple[str, str, str]]()
        super().__init__("Participants", self._list)
        self._list.setAccessibleName("Participants")
        self._list.setColumnCount(3)
        self._list.setHeaderHidden(True)
        self._list.setRootIsDecorated(False)
        self._list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        for column, width in enumerate((50, 80, 40)):
            self._list.setColumnWidth(column, width)
        self._list.currentItemChanged.connect(self._choose)
        self.add = action_button("&Add a participant", add)
        self.column.addWidget(self.add)

    def _choose(self, item: QTreeWidgetItem | None) -> None:
        if item:
            self.chosen.emit(item.text(0))

    def refresh(self, snapshot: StudySnapshot, chosen: str, action: Action | None) -> None:
        words = {name: standing(snapshot, entry) for name, entry in snapshot.people.items()}
        counts = Counter(words.values())
        self.caption.setText(f"{counts['done']} of {len(words)} done" if words else "none yet")
        if waiting := next((name for name, word in words.items() if word == "waiting"), None):
            words[waiting] = "next"
        rows = [(name, word, self._progress(snapshot, name)) for name, word in words.items()]
        self._list.blockSignals(True)
        if rows != self._rows:
            self._rows = rows
            while self._list.topLevelItemCount() > len(rows):
                self._list.takeTopLevelItem(len(rows))
            for index, row in enumerate(rows):
                item = self._list.topLevelItem(index) or QTreeWidgetItem(self._list)
                colours = theme.TEXT, _STANDING_COLOURS.get(row[1], theme.MUTED), theme.MUTED
                for column, (text, colour) in enumerate(zip(row, colours, strict=True)):
                    item.setText(column, text)
                    item.setForeground(column, QColor(colour))
            id_px = min(130, max(50, self._list.sizeHintForColumn(0) + 12))
            self._list.setColumnWidth(0, id_px)
            self.setMinimumWidth(id_px + _BESIDE_ID_PX)
        current = self._list.topLevelItem(list(words).index(chosen)) if chosen in words else None
        if current is not self._list.currentItem():
            self._list.setCurrentItem(current)
        self._list.blockSignals(False)
        self.add.setEnabled(snapshot.files.settings_read and not snapshot.shows_stimuli)
        set_primary(self.add, action == Action.ADD)

    @staticmethod
    def _progress(snapshot: StudySnapshot, name: str) -> str:
        if not ((entry := snapshot.people[name]) and snapshot.files.settings_read):
            return ""
        finished = sum(session.state == "finished" for session in entry.person.sessions)
        return f"{finished} of {len(snapshot.study.settings.protocols)}"


class VisitCard(Card):
    """The steps of a visit, each with a button, and the notes about the participant."""

    def __init__(self, act: Callable[[Action], None], add_note: Callable[[str], None]) -> None:
        content = QWidget()
        super().__init__("", scrolling(content))
        self._heading = theme.label("heading")
        self.top.takeAt(0)
        self.top.insertWidget(0, self._heading)
        self._answers, self._notes, self.note = paragraph("muted"), TextTable("Notes"), QLineEdit()
        self._shown_id, self._drafts = "", dict[str, str]()
        self.note.setAccessibleName("New note")
        self.note.setMaxLength(_NOTE_CHARACTERS)
        self.note.returnPressed.connect(lambda: add_note(self.note.text()))
        grid = QGridLayout()
        grid.setColumnStretch(2, 1)
        grid.setHorizontalSpacing(10)
        grid.setVerticalSpacing(0)
        self.buttons: dict[Action, QPushButton] = {}
        self._rows = {}
        for row, action in enumerate(action for action in Action if action != Action.ADD):
            mark, detail = theme.label("heading"), paragraph("muted")
            mark.setAlignment(Qt.AlignmentFlag.AlignCenter)
            mark.setMinimumSize(16, 42)
            self.buttons[action] = action_button("", partial(act, action))
            self.buttons[action].setFixedWidth(180)
            self._rows[action] = mark, self.buttons[action], detail
            for column, widget in enumerate(self._rows[action]):
                grid.addWidget(widget, row, column)
        column_layout = QVBoxLayout(content)
        column_layout.setContentsMargins(0, 0, 0, 0)
        column_layout.addWidget(self._answers)
        column_layout.addLayout(grid)
        column_layout.addWidget(self._notes, 1)
        self.column.addWidget(self.note)

    def refresh(
        self,
        snapshot: StudySnapshot,
        entry: PersonSnapshot | None,
        steps: dict[Action, VisitStep],
        next_one: Action | None,
    ) -> None:
        for action, (mark, button, detail) in self._rows.items():
            for widget in (mark, button, detail):
                widget.setVisible(action in steps)
            if step := steps.get(action):
                sign, colour = _MARKS[step.state]
                if mark.text() != sign:
                    mark.setText(sign)
                    mark.setAccessibleName(step.state)
                    mark.setStyleSheet(f"color: {colour};")
                button.setText(step.label)
                button.setEnabled(step.possible)
                set_primary(button, action == next_one)
                detail.setText(step.detail)
        name = entry.person.id if entry else ""
        if name != self._shown_id:  # half a note must not end up with another participant
            self._drafts[self._shown_id], self._shown_id = self.note.text(), name
            self.note.setText(self._drafts.get(name, ""))
        nobody = "No participant is chosen" if snapshot.people else "Before the first participant"
        self._heading.setText(f"Participant {name}" if entry else nobody)
        self._answers.setText(self._describe_answers(snapshot, entry) if entry else "")
        self._answers.setVisible(bool(self._answers.text()))
        self.note.setVisible(bool(entry))
        self._show_notes(snapshot, entry)

    @staticmethod
    def _describe_answers(snapshot: StudySnapshot, entry: PersonSnapshot) -> str:
        if not snapshot.files.settings_read:
            return ""
        study, person = snapshot.study, entry.person
        units = {name: field.unit for name, field in study.settings.asked.items()}
        answers = study.answers(person, current_session(study, person))
        parts = (f"{name} {answer} {units.get(name, '')}" for name, answer in answers.items())
        return " · ".join(part.replace("_", " ").strip()[:60] for part in parts)

    def _show_notes(self, snapshot: StudySnapshot, entry: PersonSnapshot | None) -> None:
        notes = []
        if entry:
            record, number = entry.person.record, session_of_today(snapshot, entry)
            notes = [("Note", text) for text in record.notes]
            for each, entries in sorted(record.sessions.items()):
                notes += [(f"Session {each}", text) for text in entries.notes]
            about = f"session {number}" if number else "this participant"
            hint = f"A note on {about}, with no names. Enter saves it"
            if snapshot.being_run:
                hint = "While the task runs, write notes in its dashboard"
            self.note.setPlaceholderText(hint)
            writable = snapshot.files.settings_read and not entry.person.problem
            self.note.setEnabled(writable and not snapshot.shows_stimuli)
        rows = [(coloured(about, theme.MUTED), coloured(text)) for about, text in notes]
        self._notes.show_rows(rows, follow=True)
        self._notes.setFocusPolicy(Qt.FocusPolicy.StrongFocus if notes else Qt.FocusPolicy.NoFocus)
