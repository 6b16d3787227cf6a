"""Whole sessions in virtual time: the real runner and adapters on the simulated rig."""

from pathlib import Path

import numpy as np

from sidelong.experiment.catalogue import make_task
from sidelong.experiment.engine.runner import run_session
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.setup import describe, restore
from sidelong.hardware.rig import open_devices
from sidelong.hardware.simulated import VirtualClock
from sidelong.realtime.transport.direct_link import DirectLink
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings
from sidelong.session.errors import InputError
from sidelong.session.markers import Event, Marker
from sidelong.session.messages import Progress, read
from sidelong.session.storage.folder import create_session

STUCK_AFTER_S = 300.0
"""Virtual time without a completed trial, beyond a break, after which a simulation is stuck."""


def seeded(
    protocol: ProtocolSettings, rig: RigSettings, number: int
) -> tuple[ProtocolSettings, RigSettings]:
    """The settings for a group's participant `number`: another person, with another order.

    No two pairs of the rig's seed and a number give the same person.
    """
    person, order = np.random.SeedSequence([rig.simulation.seed, number]).generate_state(2).tolist()
    if protocol.seed is None:
        protocol = protocol.model_copy(update={"seed": order})
    simulation = rig.simulation.model_copy(update={"seed": person})
    return protocol, rig.model_copy(update={"simulation": simulation})


def simulate_session(
    protocol: ProtocolSettings, rig: RigSettings, participant: str, folder: Path
) -> None:
    """Write one session into a new folder. Each real device of `rig` is replaced by its double."""
    doubles = {
        name: getattr(rig, name).model_copy(update={"kind": "simulated"})
        for name in ("display", "eeg", "tracker", "triggers")
        if getattr(rig, name).kind != "none"
    }
    rig = rig.model_copy(update=doubles)
    info = describe(protocol, rig, participant)
    slots = Schedule(make_task(*restore(info))).slots
    decode = protocol.record_eeg and any(slot.looped or slot.block.needs_decoder for slot in slots)
    create_session(folder, info)
    try:
        with (
            open_devices(rig, VirtualClock(), folder, participant) as devices,
            _WatchedLink(folder, info, 1, devices, decode) as link,
        ):
            link.patience_s += protocol.break_s + protocol.loop.model_wait_s
            finished = run_session(info, folder, 1, devices, link)
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror or error}.") from error
    if link.stuck:
        raise InputError(
            f"The simulation in {folder} was stopped, because no trial was completed in "
            f"{link.patience_s:.0f} s. {link.trouble} Check the gaze and fault settings."
        )
    if not finished:
        raise KeyboardInterrupt


class _WatchedLink(DirectLink):
    """Stands for an operator, who would not watch a hopeless session fill the disk."""

    patience_s, stuck, trouble = STUCK_AFTER_S, False, ""
    _headway: tuple[int, float] = (-1, np.inf)

    def marker(self, marker: Marker) -> None:
        super().marker(marker)
        if isinstance(progress := read(marker), Progress):
            if progress.done != self._headway[0]:
                self._headway = (progress.done, marker.time)
            if progress.state == "paused":
                self.trouble = progress.message

    def inbox(self) -> list[Marker]:
        now = self._clock.now()
        if not self.stuck and now - self._headway[1] > self.patience_s:
            self.stuck = True
            return [Marker(now, Event.STOP)]
        return super().inbox()
