"""Sends trigger codes to the amplifier through a serial or parallel port."""

import os
import sys
import typing
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from sidelong.session.config.rig import TriggerSettings
from sidelong.session.errors import DeviceError


class BytePort(typing.Protocol):
    """The part of `serial.Serial` that triggers need."""

    def write(self, data: bytes, /) -> int | None: ...

    def close(self) -> None: ...


class TriggerCable:
    """Eight lines that hold the last byte written. They are set to 0 on opening and closing.

    `remedy` gives the advice to show if the port does not open.
    """

    def __init__(
        self, open_port: Callable[[], BytePort], name: str, remedy: Callable[[], str]
    ) -> None:
        self._open_port, self._name, self._remedy = open_port, name, remedy
        self._port: BytePort | None = None
        self.reconnect()

    def send(self, code: int) -> None:
        """Set the lines to `code`, 0 to 255."""
        data = bytes([code])
        try:
            if self._port is None or self._port.write(data) == 0:
                raise OSError("it takes no data")
        except OSError as error:
            raise DeviceError(
                f"The trigger port {self._name} has failed: {error}. Check its cable."
            ) from error

    def reconnect(self) -> None:
        """Close the port if it is open, and open it again."""
        self.close()
        try:
            self._port = self._open_port()
        except (OSError, ValueError) as error:
            number = getattr(error, "errno", None)  # pyserial's own message repeats itself
            reason = os.strerror(number) if isinstance(number, int) else error
            raise DeviceError(
                f"Cannot open the trigger port {self._name}: {reason}. {self._remedy()}"
            ) from error
        self.send(0)

    def close(self) -> None:
        """Set the lines to 0 and close the port, even if it has been unplugged."""
        port, self._port = self._port, None
        if port is not None:
            with suppress(OSError):
                port.write(b"\0")
            with suppress(OSError):
                port.close()


def serial_triggers(
    settings: TriggerSettings, port_class: Callable[..., BytePort] | None = None
) -> TriggerCable:
    """Open a serial trigger box. The simulated rig gives `port_class` in place of `Serial`."""
    from serial import Serial

    name = settings.port if port_class is None else "simulated"
    # With a time-out of 0 or None, pyserial on POSIX retries a full buffer for ever. On Windows,
    # one shorter than the timer's tick of 15.6 ms can expire at once on a working port.
    open_port = partial(port_class or Serial, name, baudrate=settings.baud, write_timeout=0.05)
    return TriggerCable(open_port, name, _serial_remedy)


def parallel_triggers(settings: TriggerSettings) -> TriggerCable:
    """Open a parallel port, whose data pins carry the code."""
    remedy = (
        "Check triggers.port. Windows needs the InpOut driver; Linux needs the ppdev module and "
        "membership of the group lp; macOS has no parallel ports."
    )
    return TriggerCable(partial(_ParallelPort, settings.port), settings.port, lambda: remedy)


def _serial_remedy() -> str:
    from serial.tools.list_ports import comports

    ports = ", ".join(sorted(port.device for port in comports())) or "none"
    return (
        "Plug it in, close other programs that use it, and check triggers.port. "
        f"Serial ports on this computer: {ports}."
    )


class _ParallelPort:
    """PsychoPy's parallel-port drivers as a `BytePort`."""

    def __init__(self, address: str) -> None:
        from psychopy import parallel

        # On macOS PsychoPy offers a port that silently does nothing.
        if sys.platform == "darwin" or parallel.ParallelPort is None:
            raise OSError("there is no driver")
        try:
            is_hex = address.lower().startswith("0x")
            self._pins = parallel.ParallelPort(address=int(address, 16) if is_hex else address)
        except Exception as error:  # the drivers raise bare Exception
            raise OSError(str(error)) from error

    def write(self, data: bytes, /) -> int:
        self._pins.setData(data[0])
        return 1

    def close(self) -> None:
        del self._pins  # the driver releases the port when it is collected
