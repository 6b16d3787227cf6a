"""The dashboard of a session or replay, in a process of its own."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from sidelong.realtime.dashboard import qt_problem, show
from sidelong.realtime.processes import ChildProcess, ParentPipe
from sidelong.session.errors import SidelongError


class Dashboard:
    """Nothing depends on it, but a crash must not pass for the operator closing it."""

    def __init__(self, run_id: str, secret: bytes | None) -> None:
        self._child, self._reported = ChildProcess("dashboard", _show, run_id, secret), False

    def new_crash(self) -> SidelongError | None:
        """Why it crashed, if it has and nobody has been told."""
        if self._reported or not self._child.crashed:
            return None
        self._reported = True
        return self._child.failure()

    def close(self) -> None:
        if crash := self.new_crash():
            print(*getattr(crash, "__notes__", ()), crash, sep="", file=sys.stderr)
        self._child.stop(timeout_s=2.0)


@contextmanager
def dashboard(run_id: str, secret: bytes | None, wanted: bool = True) -> Iterator[Dashboard | None]:
    """Show the dashboard meanwhile, if it can be shown."""
    if not wanted:
        yield None
        return
    shown = Dashboard(run_id, secret)
    try:
        yield shown
    finally:
        shown.close()


def _show(parent: ParentPipe, run_id: str, secret: bytes | None) -> None:
    if problem := qt_problem():
        print(f"No dashboard: {problem} The session goes on in this terminal.", flush=True)
    else:
        show(run_id, secret, parent.stop)
