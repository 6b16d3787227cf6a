"""The dashboard's Qt application: its windows, and a drawing loop that uses little CPU time."""

import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import psutil
from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QCursor, QScreen
from PyQt6.QtWidgets import QApplication

from sidelong.realtime.dashboard.cap.sources import CapSource
from sidelong.realtime.dashboard.cap.watch import CapWatch
from sidelong.realtime.dashboard.cap.window import CapWindow
from sidelong.realtime.dashboard.follower import RunFollower
from sidelong.realtime.dashboard.views import theme
from sidelong.realtime.dashboard.views.audience import AudienceWindow
from sidelong.realtime.dashboard.views.operator import OperatorWindow
from sidelong.realtime.transport.control import CommandSender
from sidelong.session.errors import InputError
from sidelong.session.messages import Event

CPU_SHARE = 0.2
"""The share of one core that the dashboard may use. If drawing costs more, it draws less often."""
_MIN_INTERVAL_S, _MAX_INTERVAL_S = 0.04, 0.4
_NICENESS = 5


def show(
    run_id: str | None,
    secret: bytes | None,
    stop: threading.Event,
    audience_only: bool = False,
    screen: int | None = None,
) -> None:
    """Show the run `run_id` until `stop` is set or the last window is closed. Call it only once.

    Without a `run_id`, it follows whichever run appears. Without the `secret`, it has no controls.
    `screen` counts from 0, and is by default the one that the mouse is on.
    """
    with ExitStack() as stack:
        sender = CommandSender(run_id, secret) if run_id and secret else None
        if sender:
            stack.callback(sender.close)
        follower = stack.enter_context(RunFollower(run_id))
        application = QApplication(["sidelong"])
        theme.apply(application)
        send = partial(_send, sender, follower) if sender else None
        audience = AudienceWindow(send)
        operator = None if audience_only else OperatorWindow(send, audience.fill)
        if operator:
            # The participant's keys must go on reaching the stimulus window.
            operator.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating, bool(sender))
            operator.open_on(_screen(screen))
        else:
            audience.fill(_screen(screen))
        _lower_priority()

        def refresh() -> None:
            follower.poll(now := time.monotonic())
            for window in (operator, audience):
                if window and window.isVisible():
                    window.refresh(follower.run, now)

        _run_event_loop(refresh, stop)


def show_cap(source: CapSource, stop: threading.Event, screen: int | None = None) -> None:
    """Show an amplifier's electrodes until `stop` is set or the window is closed."""
    application = QApplication(["sidelong"])
    theme.apply(application)
    watch = CapWatch(source)
    window = CapWindow(watch)
    window.open_on(_screen(screen))
    _lower_priority()

    def refresh() -> None:
        watch.poll(time.monotonic())
        window.refresh()

    _run_event_loop(refresh, stop)


def _run_event_loop(refresh: Callable[[], None], stop: threading.Event) -> None:
    """Call `refresh` as often as `CPU_SHARE` allows, until `stop` is set or the windows close."""
    timer, errors = QTimer(), list[BaseException]()
    timer.setSingleShot(True)
    spent_s, cost_s = time.thread_time(), 0.0

    def tick() -> None:
        nonlocal spent_s, cost_s
        if stop.is_set():
            QApplication.exit()
            return
        before_s, spent_s = spent_s, time.thread_time()
        cost_s += 0.2 * (spent_s - before_s - cost_s)
        timer.start(round(1000 * min(_MAX_INTERVAL_S, max(_MIN_INTERVAL_S, cost_s / CPU_SHARE))))
        refresh()

    def fail(_: object, error: BaseException, __: object) -> None:
        """End with the error. PyQt would abort, and a frozen window would say that all is well."""
        errors.append(error)
        QApplication.exit()

    hook, sys.excepthook = sys.excepthook, fail
    try:
        timer.timeout.connect(tick)
        timer.start(0)
        QApplication.exec()
    finally:
        sys.excepthook = hook
        timer.stop()
    if errors:
        raise errors[0]


def _send(sender: CommandSender, follower: RunFollower, command: Event, **fields: Any) -> None:
    sender.send(command, **fields)
    follower.run.expect_confirmation(command, time.monotonic())


def _screen(number: int | None) -> QScreen:
    """Return the screen of this number. By default it is the operator's, where the mouse is."""
    screens = QApplication.screens()
    if number is None:
        return QApplication.screenAt(QCursor.pos()) or screens[0]
    if not 0 <= number < len(screens):
        raise InputError(f"There is no screen {number}. Choose from 0 to {len(screens) - 1}.")
    return screens[number]


def _lower_priority() -> None:
    """Let the presenter have the CPU first."""
    with suppress(psutil.Error):
        process = psutil.Process()
        if sys.platform == "win32":
            process.nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
        else:
            process.nice(max(process.nice(), _NICENESS))
