"""A simulated serial trigger box."""

from collections.abc import Callable

from serial import SerialException

from sidelong.hardware.simulated.devices.faults import Cable


class SimulatedTriggerBox:
    """Replaces `serial.Serial`: calling it opens the port. Each byte goes to `on_code`."""

    def __init__(self, cable: Cable, on_code: Callable[[int], None]) -> None:
        self._cable, self._on_code = cable, on_code
        cable.connect()

    def __call__(self, *_: object, **__: object) -> "SimulatedTriggerBox":
        if not self._cable.connect():
            raise SerialException("could not open port: No such file or directory")
        return self

    def write(self, data: bytes) -> int:
        if not self._cable.connected:
            raise SerialException("write failed: Input/output error")
        for code in data:
            self._on_code(code)
        return len(data)

    def close(self) -> None:
        self._cable.disconnect()
