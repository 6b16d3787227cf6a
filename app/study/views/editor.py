"""The form that edits one of the study's files."""

from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt, QUrl
from PyQt6.QtGui import (
    QColor,
    QDesktopServices,
    QFontDatabase,
    QKeyEvent,
    QKeySequence,
    QSyntaxHighlighter,
    QTextCursor,
)
from PyQt6.QtWidgets import QLineEdit

from sidelong.realtime.dashboard.views import theme
from sidelong.session.errors import InputError
from sidelong.session.files import replace_file
from sidelong.session.tables.text import read_text
from sidelong.study.views.form import FormPage, Work
from sidelong.study.views.widgets import action_button, text_area

_LINE_COLOURS = {"##": theme.FAINT, "#": theme.BLUE, "[": theme.ACCENT}
"""By how a line starts: an explanation, a setting at its default, and a table."""


def open_in_system(path: Path) -> None:
    """Open a file or folder with the program that the system has for it."""
    if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(path))):
        raise InputError(f"This computer has no program set to open {path}. Open it by hand.")


class _LineColours(QSyntaxHighlighter):
    """Makes the few lines that are in force stand out from a template's comments."""

    def highlightBlock(self, text: str | None) -> None:
        starts = (start for start in _LINE_COLOURS if (text or "").lstrip().startswith(start))
        if start := next(starts, None):
            self.setFormat(0, self.currentBlock().length(), QColor(_LINE_COLOURS[start]))


class FileForm(FormPage):
    """Edits one of the study's files, here or in the system's editor. It opens at `line`."""

    def __init__(self, path: Path, introduction: str = "", line: int = 1) -> None:
        introduction = introduction or "A session that has begun keeps the settings that it had."
        super().__init__(f"Edit {path.name}", introduction, "Save", tall=True)
        self._path, self._before = path, self._on_disk(path)
        self._text = text_area(self._before)
        self._text.setAccessibleName(path.name)
        self._text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        document = self._text.document()
        assert document is not None
        self._document, self._colours = document, _LineColours(document)
        self._warned_of = self._before
        self.rows.addRow(self._text)
        self._sought, self._line = QLineEdit(), theme.label("muted")
        self._sought.setAccessibleName("Find")
        self._sought.setPlaceholderText("Find (Ctrl+F). Enter finds the next")
        self._sought.setFixedWidth(260)
        self._sought.textEdited.connect(self._find_from_top)
        hand_over = action_button("Open in the system's editor", self._hand_over)
        for index, widget in enumerate((hand_over, self._sought, self._line)):
            self.buttons.insertWidget(index, widget)
        self._text.setCenterOnScroll(True)
        self._text.cursorPositionChanged.connect(self._show_line)
        self._text.setTextCursor(QTextCursor(document.findBlockByNumber(line - 1)))
        self._show_line()

    def _show_line(self) -> None:
        self._line.setText(f"line {self._text.textCursor().blockNumber() + 1}")

    def _find_from_top(self) -> None:
        self._text.moveCursor(QTextCursor.MoveOperation.Start)
        sought = self._sought.text()
        found = not sought or self._text.find(sought)
        self.say("" if found else f"'{sought}' is not in this file.", theme.MUTED)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        entered = event and event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter)
        if event and event.matches(QKeySequence.StandardKey.Find):
            self._sought.setFocus()
            self._sought.selectAll()
        elif entered and isinstance(self.focusWidget(), QLineEdit):
            if not self._text.find(self._sought.text()):
                self._find_from_top()
        else:
            super().keyPressEvent(event)

    def leave(self) -> None:
        """Changes are only given up at the second asking."""
        if self._document.isModified() and self._text.toPlainText() != self._warned_of:
            self._warned_of = self._text.toPlainText()
            self.say("Your changes are not saved. Save them, or cancel again to give them up.")
        else:
            super().leave()

    @staticmethod
    def _on_disk(path: Path) -> str:
        return read_text(path) if path.exists() else ""

    def _hand_over(self) -> None:
        """Save first. The form stays, because a system can fail to open a file and not say so."""
        try:
            self.prepare()()
            self._before = self._on_disk(self._path)
            self._text.setPlainText(self._before)
            open_in_system(self._path)
        except InputError as error:
            self.say(str(error))
        else:
            self.say(
                "Save it there, and then press Cancel. If no editor opens, edit it here.",
                theme.MUTED,
            )

    def prepare(self) -> Work:
        if not self._document.isModified():
            return lambda: None
        if self._on_disk(self._path) != self._before:
            raise InputError(
                f"Another program has changed {self._path.name} meanwhile. Copy your changes, "
                "cancel, and edit it again."
            )
        return partial(replace_file, self._path, self._text.toPlainText().encode())
