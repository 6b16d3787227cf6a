"""Only the session's own dashboard commands it."""

import pytest

from sidelong.realtime.transport import control
from sidelong.session.messages import Event, Marker


@pytest.fixture
def sent(monkeypatch):
    markers = []

    class Outlet:
        def __init__(self, spec):
            self.send = lambda marker: markers.append(Marker.decode(marker.time, marker.encode()))

    monkeypatch.setattr(control, "Outlet", Outlet)
    return markers


def test_a_signed_command_passes_once(sent):
    control.CommandSender("run", b"secret").send(Event.NOTE, text="cap slipped: µ")
    verifier = control.CommandVerifier(b"secret")
    command = verifier.verify(sent[0])
    assert (command.event, command.fields) == (Event.NOTE, {"text": "cap slipped: µ"})
    assert verifier.verify(sent[0]) is None


def test_nothing_else_passes(sent):
    control.CommandSender("run", b"another session's").send(Event.STOP)
    control.CommandSender("run", b"secret").send(Event.PAUSE)
    changed = {**sent[1].fields, "command": sent[1].fields["command"].replace("pause", "stop")}
    odd = {"command": 3, "signature": "µ"}
    others = [sent[0], Marker(0, "signed", changed), Marker(0, "signed", odd), Marker(0, "stop")]
    assert list(map(control.CommandVerifier(b"secret").verify, others)) == [None] * 4
