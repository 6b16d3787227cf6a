"""A serial trigger box."""

from collections.abc import Callable

from serial import SerialException

from sidelong.session.config.simulation import FaultSettings


class Cable:
    """A connection that a fault breaks for good: it must be made again once the fault is over."""

    def __init__(
        self, faults: FaultSettings, starts_s: tuple[float, ...], elapsed_s: Callable[[], float]
    ) -> None:
        self._faults, self._starts_s, self._elapsed_s = faults, starts_s, elapsed_s
        self._made_s: float | None = None

    def connect(self) -> bool:
        now_s = self._elapsed_s()
        self._made_s = None if self._faults.during(self._starts_s, now_s) else now_s
        return self._made_s is not None

    def disconnect(self) -> None:
        self._made_s = None

    @property
    def connected(self) -> bool:
        if self._made_s is not None and self._starts_s:
            made_s, now_s = self._made_s, self._elapsed_s()
            return not any(made_s < start_s <= now_s for start_s in self._starts_s)
        return self._made_s is not None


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
