"""Small widgets that the pages share. Each can be reached with Tab, and has a name to read out."""

from collections.abc import Callable, Iterable, Sequence
from html import escape
from pathlib import Path

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtWidgets import (
    QButtonGroup,
    QComboBox,
    QFileDialog,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPlainTextEdit,
    QPushButton,
    QRadioButton,
    QScrollArea,
    QSizePolicy,
    QTextBrowser,
    QWidget,
)

from sidelong.realtime.dashboard.views import theme

ERROR_TEXT = "#ff9466"
"""`theme.ALARM`, made light enough to read on a panel."""
_CHOICES_IN_A_ROW, _CHARACTERS_IN_A_ROW = 4, 56


def action_button(text: str, act: Callable[[], object], style: str = "") -> QPushButton:
    """Make a button that Tab reaches. A click leaves no focus on it for a later space bar."""
    widget = theme.button(text, style)
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    widget.setAutoDefault(True)  # Enter presses it too, while it has the focus
    widget.clicked.connect(lambda: act())
    return widget


def set_primary(widget: QPushButton, primary: bool) -> None:
    """Show a button as the next thing to do, or as an ordinary one."""
    if (widget.objectName() == "primary") != primary:
        widget.setObjectName("primary" * primary)
        widget.setStyleSheet(widget.styleSheet() + " ")  # which makes Qt look its style up again
        widget.setAccessibleDescription("The next step" * primary)


def paragraph(style: str, text: str = "") -> QLabel:
    """Make a label that wraps, and that no long word can widen."""
    widget = theme.label(style, text)
    widget.setWordWrap(True)
    widget.setMinimumWidth(1)
    return widget


def scrolling(content: QWidget) -> QScrollArea:
    """Put a widget where a small screen can scroll it."""
    area = QScrollArea()
    content.setObjectName("scrolled")
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area


def text_area(text: str) -> QPlainTextEdit:
    widget = QPlainTextEdit(text)
    widget.setObjectName("field")
    widget.setTabChangesFocus(True)
    return widget


def choose_file(parent: QWidget, title: str, start: Path, kinds: str = "") -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, str(start), f"{kinds}All files (*)")
    return Path(name) if name else None


class DropDown(QComboBox):
    """A list to choose from, which scrolling the page does not change."""

    def __init__(self, name: str, items: Sequence[str] = ()) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setSizeAdjustPolicy(self.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumHeight(30)
        self.setMaxVisibleItems(20)
        self.addItems(items)

    def offer(self, items: Sequence[str]) -> None:
        """Replace the items if they differ. If their number changed, the first is chosen."""
        if list(items) != [self.itemText(index) for index in range(self.count())]:
            chosen = self.currentIndex() if len(items) == self.count() else 0
            self.clear()
            self.addItems(items)
            self.setCurrentIndex(chosen)

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            event.ignore()


class RadioRow(QWidget):
    """A few choices side by side, of which at most one is chosen."""

    changed = pyqtSignal(arguments=[])

    def __init__(self, choices: Iterable[str], chosen: str = "") -> None:
        super().__init__()
        self._buttons = {choice: QRadioButton(choice.replace("&", "&&")) for choice in choices}
        longest = max(map(len, self._buttons))
        columns = max(1, min(_CHOICES_IN_A_ROW, _CHARACTERS_IN_A_ROW // max(1, longest)))
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 5, 0, 5)
        grid.setHorizontalSpacing(20)
        grid.setColumnStretch(columns, 1)
        group = QButtonGroup(self)  # with it, Tab stops only at the chosen one
        for index, (choice, each) in enumerate(self._buttons.items()):
            group.addButton(each)
            each.setChecked(choice == chosen)
            each.toggled.connect(self.changed)
            grid.addWidget(each, *divmod(index, columns))

    @property
    def chosen(self) -> str:
        return next((choice for choice, each in self._buttons.items() if each.isChecked()), "")

    def setAccessibleName(self, name: str | None) -> None:
        super().setAccessibleName(name)
        for choice, each in self._buttons.items():
            each.setAccessibleName(f"{name}: {choice}")


class PathField(QWidget):
    """A path that is typed, pasted, or chosen in a dialog. A relative one starts at `start`."""

    def __init__(self, start: Path, browse: Callable[[QWidget], Path | None]) -> None:
        super().__init__()
        self._start, self.line = start, QLineEdit()
        self._browse = action_button("Choose…", lambda: self._set(browse(self)))
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.line, 1)
        row.addWidget(self._browse)

    @property
    def path(self) -> Path | None:
        text = self.line.text().strip().strip('"')  # Windows' "Copy as path" adds quotation marks
        return self._start / Path(text).expanduser() if text else None

    def setAccessibleName(self, name: str | None) -> None:
        self.line.setAccessibleName(name)
        self._browse.setAccessibleName(f"{name}: choose")

    def _set(self, path: Path | None) -> None:
        if path:
            self.line.setText(str(path))


def coloured(text: str, colour: str = theme.TEXT, bold: bool = False) -> str:
    """Return plain text as HTML for a `TextTable`."""
    weight = "bold" if bold else "normal"
    words = escape(text).replace("\n", "<br>")
    return f'<span style="color: {colour}; font-weight: {weight};">{words}</span>'


class TextTable(QTextBrowser):
    """Text in rows and columns, which can be scrolled and copied."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._html = ""
        self.setAccessibleName(name)
        self.setStyleSheet(f"QTextBrowser {{ background: {theme.PANEL}; border: none; }}")
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumHeight(40)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def show_rows(
        self, rows: Iterable[Sequence[str]], below: str = "", follow: bool = False
    ) -> None:
        """Show cells made by `coloured`. With `follow`, the end stays in view as the text grows."""
        cell = '<td style="white-space: {}; padding: 2px 12px 2px 0;">{}</td>'.format
        lines = (
            "".join([*(cell("pre", c) for c in row[:-1]), cell("normal", row[-1])]) for row in rows
        )
        table = "".join(f"<tr>{line}</tr>" for line in lines)
        html = f"<table>{table}</table>" * bool(table) + f"<p>{below}</p>" * bool(below)
        if html != self._html and (bar := self.verticalScrollBar()):
            self._html, at, at_end = html, bar.value(), bar.value() == bar.maximum()
            self.setHtml(html)
            bar.setValue((bar.maximum() if at_end else at) if follow else 0)
