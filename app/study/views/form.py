"""A page of questions with one button that acts on them. It takes the place of a dialog."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

from PyQt6.QtCore import QEvent, Qt, pyqtSignal
from PyQt6.QtGui import QKeyEvent, QKeySequence
from PyQt6.QtWidgets import QApplication, QFormLayout, QFrame, QHBoxLayout, QVBoxLayout, QWidget

from sidelong.realtime.dashboard.views.theme import label
from sidelong.session.errors import SidelongError
from sidelong.study.state.reader import explain
from sidelong.study.views.widgets import ERROR_TEXT, action_button, paragraph, scrolling

W = TypeVar("W", bound=QWidget)
Work = Callable[[], object]

_WIDTH_PX, _NAME_WIDTH_PX, _SHORT_NAME = 800, 130, 36
_WORKER = ThreadPoolExecutor(1)


class FormPage(QWidget):
    """Enter submits it, and Escape cancels it. An error appears in it, and keeps what was typed.

    A subclass adds its fields, and says in `prepare` what is to be done with them.
    """

    closed = pyqtSignal(object, arguments=["result"])
    """It carries what the work returned, or None if the form was cancelled."""
    _worked = pyqtSignal(object, arguments=["future"])

    def __init__(self, title: str, introduction: str, submit: str, tall: bool = False) -> None:
        super().__init__()
        self.setAccessibleName(title)
        self.submit = action_button(submit, self._submit, "primary")
        self.cancel = action_button("Cancel", self.leave)
        self._message = paragraph("heading")
        self._message.hide()
        self._worked.connect(self._finish, Qt.ConnectionType.QueuedConnection)
        self._fields = QWidget()
        self.focused: QWidget | None = None
        """The field that gets the focus, if not the first."""
        self.rows = QFormLayout(self._fields)
        self.rows.setContentsMargins(0, 4, 8, 4)
        self.rows.setSpacing(10)
        self.rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self.buttons = QHBoxLayout()
        self.buttons.addStretch()
        self.buttons.addWidget(self.cancel)
        self.buttons.addWidget(self.submit)

        card = QFrame()
        card.setObjectName("card")
        card.setMaximumWidth(_WIDTH_PX + 200 * tall)
        self._area, self._tall = scrolling(self._fields), tall
        column = QVBoxLayout(card)
        column.setContentsMargins(24, 18, 24, 18)
        column.setSpacing(10)
        column.addWidget(label("title", title))
        column.addWidget(paragraph("", introduction))
        column.addWidget(self._area, 1)
        column.addWidget(self._message)
        column.addLayout(self.buttons)
        middle = QVBoxLayout()
        middle.addStretch(not tall)
        middle.addWidget(card, 1000)
        middle.addStretch(2 * (not tall))
        page = QHBoxLayout(self)
        page.setContentsMargins(0, 0, 0, 0)
        page.addStretch(1)
        page.addLayout(middle, 1000)
        page.addStretch(1)
        self._card = card

    def add(self, name: str, field: W) -> W:
        """Add a field with its name beside it, or above it if the name is long."""
        field.setAccessibleName(name)
        text = paragraph("heading", name)
        if len(name) > _SHORT_NAME:
            self.rows.addRow(text)
            self.rows.addRow(self._blank(), field)
        else:
            text.setFixedWidth(_NAME_WIDTH_PX)
            text.setMinimumHeight(30)
            self.rows.addRow(text, field)
        return field

    def hint(self, text: str) -> None:
        """Explain the field above."""
        self.rows.addRow(self._blank(), paragraph("muted", text))

    def _blank(self) -> QWidget:
        blank = QWidget()
        blank.setFixedWidth(_NAME_WIDTH_PX)
        return blank

    def prepare(self) -> Work:
        """Read the fields, and return the work to do. That runs in a thread, and reads no widget.

        Either may raise `SidelongError`.
        """
        raise NotImplementedError

    def leave(self) -> None:
        """Close the form without doing its work."""
        self.closed.emit(None)

    def say(self, text: str, colour: str = ERROR_TEXT) -> None:
        """Show an error, or with another colour a remark, above the buttons."""
        self._message.setStyleSheet(f"color: {colour};")
        self._message.setText(text)
        self._message.setVisible(bool(text))
        self.fit()

    def take_focus(self) -> None:
        """Put the fields before the buttons in the order of Tab, and give the first the focus."""
        buttons = (self.buttons.itemAt(index) for index in range(self.buttons.count()))
        order = [*self._fields.findChildren(QWidget), *(item.widget() for item in buttons if item)]
        tab = Qt.FocusPolicy.TabFocus
        own = [widget for widget in order if widget and widget.window() is self.window()]
        fields = [
            widget for widget in own if widget.focusPolicy() & tab and not widget.focusProxy()
        ]
        for before, after in pairwise(fields):
            self.setTabOrder(before, after)
        (self.focused or fields[0]).setFocus(Qt.FocusReason.TabFocusReason)

    def fit(self) -> None:
        """Make the card no taller than its fields need."""
        if not self._tall:
            QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
            around = self._card.height() - self._area.height()
            wrapped = self.rows.heightForWidth(self._area.width())
            needed = wrapped if wrapped > 0 else self.rows.sizeHint().height()
            self._card.setMaximumHeight(around + needed + 4)

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        key = event.key() if event and not event.isAutoRepeat() else None
        saved = event and event.matches(QKeySequence.StandardKey.Save)  # where Enter breaks a line
        if saved or key in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.submit.click()
        elif key == Qt.Key.Key_Escape and self.cancel.isVisible():
            self.cancel.click()

    def _submit(self) -> None:
        self.focused = self.focusWidget()
        try:
            work = self.prepare()
        except SidelongError as error:
            self._refuse(str(error))
            return
        self.setEnabled(False)
        _WORKER.submit(work).add_done_callback(self._worked.emit)

    def _finish(self, future: Future[object]) -> None:
        self.setEnabled(True)
        if error := future.exception():
            self._refuse(explain(error))
        else:
            self.closed.emit(future.result())

    def _refuse(self, reason: str) -> None:
        self.say(reason)
        (self.focused or self.submit).setFocus()
