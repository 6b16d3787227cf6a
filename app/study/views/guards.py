"""Keeps input that was not meant for it from the study window: a participant's keys, and clicks."""

from collections.abc import Callable

from PyQt6.QtCore import QEvent, QObject, Qt
from PyQt6.QtGui import QKeyEvent
from PyQt6.QtWidgets import QAbstractButton, QApplication, QWidget

_KEY_EVENTS = (QEvent.Type.KeyPress, QEvent.Type.KeyRelease, QEvent.Type.Shortcut)


class DoubleClickGuard(QObject):
    """Makes a double click on one of a window's buttons a single click.

    The first click may open a form, in which the second would tick whatever lies under the
    pointer, such as the box that acknowledges the seizure warning.
    """

    def watch(self, page: QWidget) -> None:
        buttons: list[QObject] = [*page.findChildren(QAbstractButton)]
        for button in buttons:
            button.installEventFilter(self)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        return event is not None and event.type() == QEvent.Type.MouseButtonDblClick


class KeyGuard(QObject):
    """While it is on, the window refuses the focus, and ignores any key that still reaches it.

    Escape is the exception: it must blank the participant's screen, whichever window gets it.
    """

    def __init__(self, window: QWidget, escape: Callable[[], None]) -> None:
        super().__init__()
        self._window, self._escape, self.is_on = window, escape, False

    def switch(self, on: bool) -> None:
        application: QObject | None = QApplication.instance()
        if on == self.is_on or application is None:
            return
        self.is_on = on
        (application.installEventFilter if on else application.removeEventFilter)(self)
        self._window.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating, on)
        self._window.winId()  # which makes the handle, if the window was never shown
        if handle := self._window.windowHandle():  # the widget's own flags would hide and show it
            handle.setFlag(Qt.WindowType.WindowDoesNotAcceptFocus, on)
        # No button has the focus afterwards either, when the participant may still be pressing.
        self._window.setFocus()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is None or event.type() not in _KEY_EVENTS:
            return False
        pressed = event.type() == QEvent.Type.KeyPress
        if pressed and isinstance(event, QKeyEvent) and event.key() == Qt.Key.Key_Escape:
            self._escape()
        return True
