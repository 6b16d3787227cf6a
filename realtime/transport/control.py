"""The operator's commands. Anyone can publish on LSL, so each command is signed and numbered."""

import hmac
from typing import Any

from sidelong.hardware.lsl.streams import LslClock, Outlet
from sidelong.session.messages import Event, Marker
from sidelong.session.storage.streams import StreamRole, sidelong_stream

COMMANDS = (
    *(Event.PAUSE, Event.RESUME, Event.RECALIBRATE, Event.STOP, Event.NOTE, Event.BAD_CHANNEL),
    *(Event.REPEAT_PRACTICE, Event.SKIP_PRACTICE),
)


class CommandSender:
    """Sends signed commands. Only the dashboard that a run starts is given the run's `secret`."""

    def __init__(self, run_id: str, secret: bytes) -> None:
        self._outlet, self._secret = Outlet(sidelong_stream(StreamRole.CONTROL, run_id)), secret
        self._number = 0

    def send(self, event: Event, **fields: Any) -> None:
        self._number += 1
        now = LslClock().now()
        command = Marker(now, event, {**fields, "number": self._number}).encode()
        signed = {"command": command, "signature": _signature(self._secret, command)}
        self._outlet.send(Marker(now, "signed", signed))

    def close(self) -> None:
        self._outlet.close()


class CommandVerifier:
    """Accepts each command of the `CommandSender` with the same secret once, and nothing else."""

    def __init__(self, secret: bytes) -> None:
        self._secret, self._number = secret, 0

    def verify(self, signed: Marker) -> Marker | None:
        """Return the command inside a signed marker, or None if it is forged or a repeat."""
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
