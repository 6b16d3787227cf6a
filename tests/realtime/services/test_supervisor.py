"""The supervisor's decisions, on a virtual clock. `tests/app/test_live.py` has real processes."""

from types import SimpleNamespace
from unittest.mock import MagicMock

from sidelong.realtime.services import supervisor
from sidelong.realtime.services.recorder import RecorderClosed
from sidelong.session.errors import CrashError
from sidelong.session.storage.folder import LOG_FILE


def test_a_new_spare_is_ready_only_once_all_that_it_missed_is_on_disk(tmp_path, monkeypatch):
    children, clock, watchdog = [], SimpleNamespace(s=100.0), MagicMock()

    def start(name, *_):
        child = MagicMock(ready=False, alive=True, error=None, reached=None, started_at=-1e9)
        child.silent_s.return_value, child.failure.return_value = 0.0, CrashError("It died.")
        child.receive.return_value = RecorderClosed(None)
        children.append(child)
        return child

    def poll_at(now_s, written_s):
        """Return how often the log says that a spare is ready, and whether its alarm has ended."""
        clock.s, recorder.reached = now_s, written_s
        running.poll()
        log = (tmp_path / LOG_FILE).read_text(encoding="utf-8")
        return log.count("The spare recorder is ready"), "was down" in str(watchdog.mock_calls)

    monkeypatch.setattr(supervisor, "ChildProcess", start)
    monkeypatch.setattr(supervisor, "TerminalReporter", MagicMock())
    monkeypatch.setattr(supervisor, "Watchdog", lambda *_: watchdog)
    monkeypatch.setattr(supervisor, "LslClock", lambda: SimpleNamespace(now=lambda: clock.s))
    with supervisor.Supervisor("t", tmp_path, 1, SimpleNamespace(simulated=()), None) as running:
        recorder, spare = children
        recorder.ready = spare.ready = True
        assert poll_at(100, None) == (0, False)
        assert poll_at(102, 101.9) == (1, False)
        spare.alive = False
        assert poll_at(103, 102.9) == (1, False)
        children[2].ready = True  # it has the samples from 105 s on
        assert poll_at(105, 104.9) == (1, False)
        assert poll_at(160, 104.9) == (1, False), (
            "the disk is full, and only the recorder has 104.95"
        )
        assert poll_at(161, 160.9) == (2, True)
