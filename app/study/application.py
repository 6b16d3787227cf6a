"""The study window's Qt application."""

import signal
import sys

from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QApplication

from sidelong.realtime.dashboard.views import theme
from sidelong.study.state.reader import StudyReader, explain
from sidelong.study.views.window import StudyWindow

_REFRESH_MS = 100


def show_study(reader: StudyReader) -> None:
    """Show the window until it is closed. Call it only once."""
    application = QApplication(["sidelong"])
    theme.apply(application)
    reader.start()
    window = StudyWindow(reader)
    # Without a hook, PyQt aborts the process when a click or a timer raises an exception.
    sys.excepthook = lambda _, error, __: window.complain(explain(error))
    for request in (signal.SIGINT, signal.SIGTERM):
        signal.signal(request, lambda *_: QApplication.exit())
    timer = QTimer()
    timer.timeout.connect(window.refresh)
    timer.start(_REFRESH_MS)
    try:
        QApplication.exec()
    finally:
        timer.stop()
        reader.close()
        sys.excepthook = sys.__excepthook__
