"""The operator's commands. LSL lets anyone publish, so each one is signed and numbered."""

import hmac
from typing import Any

from sidelong.hardware.lsl.streams import LslClock, Outlet
from sidelong.session.markers import Event, Marker
from sidelong.session.storage.streams import Role, own_stream

COMMANDS = (Event.PAUSE, Event.RESUME, Event.RECALIBRATE, Event.STOP, Event.NOTE, Event.BAD_CHANNEL)


class Controller:
    """Sends commands. Only the dashboard that a session starts is given its `secret`."""

    def __init__(self, run_id: str, secret: bytes) -> None:
        self._outlet, self._secret = Outlet(own_stream(Role.CONTROL, run_id)), secret
        self._number = 0

    def send(self, event: Event, **fields: Any) -> None:
        self._number += 1
        now = LslClock().now()
        command = Marker(now, event, {**fields, "number": self._number}).encode()
        signed = {"command": command, "signature": _signature(self._secret, command)}
        self._outlet.send(Marker(now, "signed", signed))

    def close(self) -> None:
        self._outlet.close()


class Gate:
    """Lets each of the `Controller`'s commands through once, and nothing else."""

    def __init__(self, secret: bytes) -> None:
        self._secret, self._number = secret, 0

    def admit(self, signed: Marker) -> Marker | None:
        text, signature = (str(signed.fields.get(key)) for key in ("command", "signature"))
        if not (
            signature.isascii() and hmac.compare_digest(signature, _signature(self._secret, text))
        ):
            return None
        command = Marker.decode(signed.time, text)
        fields = dict(command.fields)
        number = fields.pop("number")
        if number <= self._number or command.event not in COMMANDS:
            return None
        self._number = number
        return Marker(command.time, command.event, fields)


def _signature(secret: bytes, text: str) -> str:
    return hmac.new(secret, text.encode(errors="replace"), "sha256").hexdigest()
