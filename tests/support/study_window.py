"""`sidelong study` on a virtual screen, worked with real clicks and keys.

As a script, this runs the command and keeps a file of what its window shows, and where.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from waiting import until


class StudyOnScreen:
    def __init__(self, folder, display, scratch, **environment):
        self._view = scratch / "view.json"
        self._view.unlink(missing_ok=True)
        self.environment = {**os.environ, "DISPLAY": display, "QT_QPA_PLATFORM": "xcb"}
        command = [sys.executable, __file__, self._view, "study", folder]
        self.process = subprocess.Popen(command, env=self.environment | environment)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def view(self):
        assert self.process.poll() is None, "the window has ended"
        return json.loads(self._view.read_bytes()) if self._view.exists() else {"widgets": []}

    @property
    def text(self):
        return "\n".join(widget["text"] for widget in self.view["widgets"])

    def shows(self, text, timeout_s=120):
        try:
            until(lambda: text in self.text, timeout_s)
        except AssertionError as error:
            raise AssertionError(f"{error}: {text!r} is not in\n{self.text}") from None

    def find(self, name):
        """Return the control of this name, if it is visible and enabled."""
        return next((w for w in self.view["widgets"] if w["name"] == name and w["usable"]), None)

    def xdotool(self, *arguments):
        subprocess.run(["xdotool", *map(str, arguments)], env=self.environment, check=True)

    def click(self, name):
        x, y = until(lambda: self.find(name))["at"]
        self.xdotool("windowraise", self.view["id"], "mousemove", x, y, "click", 1)

    def keys(self, *keys):
        """Without a window manager, nothing else gives the window the keyboard."""
        self.xdotool("windowfocus", "--sync", self.view["id"])
        until(lambda: self.view["active"])
        if keys:
            self.xdotool("key", *keys)

    def fill(self, name, text):
        self.keys()
        self.click(name)
        until(lambda: self.find(name)["focus"])
        self.xdotool("key", "ctrl+a", "type", text)
        until(lambda: text in self.find(name)["text"])


def describe(window):
    """Return what a screen reader would find in a window, with each control's place."""
    from PyQt6.QtCore import QPoint, Qt
    from PyQt6.QtWidgets import QAbstractButton, QTreeWidget, QWidget

    widgets = []
    for widget in window.findChildren(QWidget):
        if not widget.isVisible():
            continue
        readers = (getattr(widget, name, None) for name in ("toPlainText", "currentText", "text"))
        text, is_button = next(filter(None, readers), str)(), isinstance(widget, QAbstractButton)
        if isinstance(widget, QTreeWidget):
            items = map(widget.topLevelItem, range(widget.topLevelItemCount()))
            text = "\n".join(" ".join(map(item.text, range(3))) for item in items)
        at = widget.mapToGlobal(QPoint(10, min(widget.height() // 2, 15)))
        takes_keys = bool(widget.focusPolicy() & Qt.FocusPolicy.TabFocus)
        widgets.append(
            {
                "name": widget.accessibleName() or text.replace("&", "") * is_button,
                "text": text.replace("&", "") if is_button else text,
                "usable": widget.isEnabled() and takes_keys,
                "primary": widget.objectName() == "primary" and widget.isEnabled(),
                "focus": widget.hasFocus(),
                "at": (at.x(), at.y()),
            }
        )
    return {"id": int(window.winId()), "active": window.isActiveWindow(), "widgets": widgets}


if __name__ == "__main__":
    from PyQt6.QtCore import QTimer

    from sidelong.cli import main
    from sidelong.study.views.window import StudyWindow

    path, show = Path(sys.argv.pop(1)), StudyWindow.show

    def write(window):
        path.with_suffix(".part").write_text(json.dumps(describe(window)), encoding="utf-8")
        path.with_suffix(".part").replace(path)

    def show_and_describe(window):
        show(window)
        QTimer(window, timeout=lambda: write(window)).start(200)

    StudyWindow.show = show_and_describe
    main()
