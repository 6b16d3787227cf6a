"""Where the cap's window gets its samples: from LSL, or from the simulated amplifier.

Neither source publishes a stream, so a session that starts meanwhile sees nothing of them.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import inf

import numpy as np

from sidelong.hardware.devices import Clock, WallClock
from sidelong.hardware.eeg.amplifier import OWN_SOURCE_PREFIX, could_be_eeg
from sidelong.hardware.lsl.streams import FoundStream, Inlet, configure, find_streams
from sidelong.realtime.threads import BackgroundThread
from sidelong.session.arrays import Array, Floats
from sidelong.session.config.rig import EegSettings, RigSettings
from sidelong.session.errors import SidelongError, did_you_mean
from sidelong.session.storage.streams import StreamSpec

_LOOKING = "Looking for the EEG stream."
_SEARCH_EVERY_S = 0.3
_SEARCH_AFTER_SILENT_S = 2.0

Delivery = tuple[StreamSpec | None, Floats, Array]
"""The stream, if one is open, and its new stamps and (samples, channels).

The description is a new object whenever the stream has restarted.
"""


class CapSource(ABC):
    """An amplifier that may be absent, stall or restart."""

    def __init__(self, settings: EegSettings) -> None:
        self.settings = settings
        self.seen: Sequence[FoundStream] = ()
        """Other programs' streams, as of the last search."""
        self.chosen: FoundStream | None = None
        """Set this to one of `seen` to watch it, whatever the settings say."""
        self.waiting_for = _LOOKING
        """Why no stream is open."""

    @abstractmethod
    def pull(self) -> Delivery:
        """Return what has arrived. This never waits."""

    @abstractmethod
    def close(self) -> None: ...


def open_source(rig: RigSettings) -> CapSource:
    """Return the source of the rig's EEG."""
    return SimulatedCapSource(rig) if rig.eeg.kind == "simulated" else LslCapSource(rig.eeg)


class LslCapSource(BackgroundThread, CapSource):
    """Searches in a thread, and only while no samples arrive: a search occupies LSL's ports."""

    def __init__(self, settings: EegSettings) -> None:
        configure()  # not in the thread, where an error would go unnoticed
        CapSource.__init__(self, settings)
        self._inlet: Inlet | None = None
        self._heard_at = -inf
        BackgroundThread.__init__(self, "search")

    def pull(self) -> Delivery:
        if (inlet := self._inlet) is None or inlet.lost:
            return None, np.empty(0), np.empty((0, 0))
        times, samples = inlet.pull_raw()
        if len(times):
            self._heard_at = time.monotonic()
        return inlet.spec, times, samples

    def close(self) -> None:
        super().close()
        if self._inlet:
            self._inlet.close()

    def _run(self) -> None:
        while not self._closed.wait(_SEARCH_EVERY_S):
            inlet = self._inlet if self._inlet and not self._inlet.lost else None
            silent = time.monotonic() - self._heard_at > _SEARCH_AFTER_SILENT_S
            if inlet is None or silent or not self._fits(inlet.found):
                self._search(inlet.found if inlet else None)

    def _fits(self, found: FoundStream) -> bool:
        if chosen := self.chosen:
            return (found.name, found.host) == (chosen.name, chosen.host)
        return could_be_eeg(found, self.settings) or found.name == self.settings.stream

    def _search(self, current: FoundStream | None) -> None:
        seen = sorted(find_streams(), key=lambda found: (found.name, found.host))
        self.seen = [found for found in seen if not found.source_id.startswith(OWN_SOURCE_PREFIX)]
        fits = list(filter(self._fits, seen))
        if current and self._fits(current) and not fits:
            return  # it may only be frozen
        # A connector that hangs may keep its stream, beside that of the one that replaces it.
        if len({(found.name, found.host) for found in fits}) == 1:
            newest = max(fits, key=lambda found: found.created)
            if newest != current:
                self._open(newest)
        elif current not in fits:
            several = "Several streams could be the EEG. Click the right one in the list."
            self._inlet, self.waiting_for = None, several if fits else self._not_found()

    def _open(self, found: FoundStream) -> None:
        try:
            self._inlet, self.waiting_for = Inlet(found), _LOOKING
        except SidelongError as error:
            self._inlet, self.waiting_for = None, str(error)

    def _not_found(self) -> str:
        name = self.chosen.name if self.chosen else self.settings.stream
        wanted = f"called '{name}'" if name else "of type EEG"
        hint = did_you_mean(name, (found.name for found in self.seen))
        return f"Waiting for a stream {wanted}.{hint} Start the connector and press Link."


class SimulatedCapSource(CapSource):
    """The simulated rig's amplifier, on a participant at rest. Its faults count from now."""

    def __init__(self, rig: RigSettings, clock: Clock | None = None) -> None:
        from sidelong.hardware.simulated.devices.amplifier import SimulatedAmplifier
        from sidelong.hardware.simulated.devices.faults import FaultTimer
        from sidelong.hardware.simulated.participant.scalp import Scalp

        super().__init__(rig.eeg)
        clock, scalp = clock or WallClock(), Scalp(rig)
        timer = FaultTimer(rig.simulation.faults, clock)
        timer.start(clock.now())
        self._amplifier = SimulatedAmplifier(rig, scalp, timer, clock.now)

    def pull(self) -> Delivery:
        times, samples = self._amplifier.pull()
        return self._amplifier.spec, times, samples

    def close(self) -> None:
        """There is nothing to release."""
