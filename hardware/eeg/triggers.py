"""Event codes on a serial or parallel cable to the amplifier."""

import os
import sys
import typing
from collections.abc import Callable
from contextlib import suppress

from sidelong.session.config.rig import TriggerSettings
from sidelong.session.errors import DeviceError


class Port(typing.Protocol):
    """The part of `serial.Serial` that triggers need."""

    def write(self, data: bytes, /) -> int | None: ...

    def close(self) -> None: ...


class TriggerCable:
    """Eight lines that hold the last byte written. They are low when opened and when closed."""

    def __init__(self, open_port: Callable[[], Port], name: str, remedy: Callable[[], str]) -> None:
        self._open_port, self._name, self._remedy = open_port, name, remedy
        self._port: Port | None = None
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
        """Open the port afresh."""
        self.close()
        try:
            self._port = self._open_port()
        except (OSError, ValueError) as error:
            number = getattr(error, "errno", None)  # pyserial says everything twice
            reason = os.strerror(number) if isinstance(number, int) else error
            raise DeviceError(
                f"Cannot open the trigger port {self._name}: {reason}. {self._remedy()}"
            ) from error
        self.send(0)

    def close(self) -> None:
        """Lower the lines and let go of the port, even one that has vanished."""
        port, self._port = self._port, None
        if port is not None:
            with suppress(OSError):
                port.write(b"\0")
            with suppress(OSError):
                port.close()


def serial_triggers(
    settings: TriggerSettings, port_class: Callable[..., Port] | None = None
) -> TriggerCable:
    """A TriggerBox or the like. `port_class` stands in for `serial.Serial`."""
    from serial import Serial

    name = settings.port if port_class is None else "simulated"
    make = port_class or Serial
    # On POSIX pyserial retries a full buffer for ever when the time-out is 0 or None. On Windows
    # one below the timer's tick of 15.6 ms can expire at once, and fail a sound port.
    return TriggerCable(
        lambda: make(name, baudrate=settings.baud, write_timeout=0.05), name, _serial_remedy
    )


def parallel_triggers(settings: TriggerSettings) -> TriggerCable:
    """The data pins of a parallel port."""
    return TriggerCable(
        lambda: _ParallelPort(settings.port),
        settings.port,
        lambda: (
            "Check triggers.port. Windows needs the InpOut driver; Linux needs the ppdev module "
            "and membership of the group lp; macOS has no parallel ports."
        ),
    )


def _serial_remedy() -> str:
    from serial.tools.list_ports import comports

    ports = ", ".join(sorted(port.device for port in comports())) or "none"
    return (
        "Plug it in, close other programs that use it, and check triggers.port. "
        f"Serial ports on this computer: {ports}."
    )


class _ParallelPort:
    """PsychoPy's drivers, behind the calls of a serial port."""

    def __init__(self, address: str) -> None:
        from psychopy import parallel

        # On macOS PsychoPy offers a port that silently does nothing.
        if sys.platform == "darwin" or parallel.ParallelPort is None:
            raise OSError("there is no driver")
        try:
            self._pins = parallel.ParallelPort(
                address=int(address, 16) if address.lower().startswith("0x") else address
            )
        except Exception as error:  # the drivers raise bare Exception
            raise OSError(str(error)) from error

    def write(self, data: bytes, /) -> int:
        self._pins.setData(data[0])
        return 1

    def close(self) -> None:
        del self._pins  # the driver releases the port when it is collected
