"""The supervisor's decisions, on a virtual clock. `tests/app/test_live.py` has real processes."""

from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest

from sidelong.realtime.services import supervisor
from sidelong.realtime.services.decoder import Compiling
from sidelong.realtime.services.recorder import RecorderClosed
from sidelong.realtime.transport import lsl_link
from sidelong.session.errors import CrashError
from sidelong.session.messages import Event, Marker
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


def test_a_decoder_that_has_crashed_is_not_waited_for_while_it_compiles(tmp_path, monkeypatch):
    children, sent = {}, []

    def start(name, *_):
        child = children[name] = MagicMock(ready=False, alive=True, error=None, started_at=-1e9)
        child.silent_s.return_value, child.failure.return_value = 0.0, CrashError("It died.")
        if name == "decoder":
            child.receive = lambda _: sent.pop() if sent else None
        else:
            child.receive.return_value = RecorderClosed(None)
        return child

    monkeypatch.setattr(supervisor, "ChildProcess", start)
    for name in ("TerminalReporter", "Watchdog"):
        monkeypatch.setattr(supervisor, name, MagicMock())
    with supervisor.Supervisor("t", tmp_path, 1, SimpleNamespace(simulated=()), "any") as running:
        sent += Compiling(), Compiling()
        assert [running.decoder_is_compiling(), running.decoder_is_compiling()] == [True, False]
        children["decoder"].alive = False
        running.poll()
        sent.append(Compiling())
        assert not running.decoder_is_compiling()


@pytest.mark.parametrize("compiles_s", [0, 200])
def test_the_presenter_waits_a_minute_beyond_the_decoders_compiling(monkeypatch, compiles_s):
    clock = SimpleNamespace(s=0, monotonic=lambda: clock.s)
    clock.sleep = lambda _: setattr(clock, "s", clock.s + 1)
    monkeypatch.setattr(lsl_link, "time", clock)
    link = MagicMock(_estimate=None, _heartbeats={Event.HEALTH: Marker(0.0, Event.HEALTH)})
    link._stop.is_set.return_value = False
    lsl_link.LslLink.wait_for_subscribers(link, is_compiling=lambda: clock.s <= compiles_s)
    assert clock.s == compiles_s + 61
