"""A serial trigger box."""

from collections.abc import Callable

from serial import SerialException

from sidelong.hardware.simulated.devices.faults import Cable


class SimulatedPort:
    """Stands for `serial.Serial`: calling it opens the port. Each byte written is latched."""

    def __init__(self, cable: Cable, latch: Callable[[int], None]) -> None:
        self._cable, self._latch = cable, latch
        cable.connect()

    def __call__(self, *_: object, **__: object) -> "SimulatedPort":
        if not self._cable.connect():
            raise SerialException("could not open port: No such file or directory")
        return self

    def write(self, data: bytes) -> int:
        if not self._cable.connected:
            raise SerialException("write failed: Input/output error")
        for code in data:
            self._latch(code)
        return len(data)

    def close(self) -> None:
        self._cable.disconnect()
