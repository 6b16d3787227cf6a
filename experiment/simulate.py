"""Whole sessions in virtual time: the real runner and adapters on the simulated rig."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from sidelong.experiment.catalogue import make_task, task_class
from sidelong.experiment.engine.runner import Runner
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.setup import for_participant, session_info
from sidelong.hardware.rig import open_devices
from sidelong.hardware.simulated import VirtualClock
from sidelong.hardware.simulated.devices.amplifier import EegVariant
from sidelong.realtime.direct_link import DirectLink
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings
from sidelong.session.errors import InputError
from sidelong.session.messages import Event, Marker, Progress, read_message
from sidelong.session.storage.folder import create_session

STUCK_AFTER_S = 300.0
"""Virtual time without a completed trial, beyond a break, after which a simulation is stuck."""


def seeded(
    protocol: ProtocolSettings, rig: RigSettings, number: int
) -> tuple[ProtocolSettings, RigSettings]:
    """Return the settings for a group's participant `number`: a new person and order of trials.

    No two pairs of the rig's seed and a number give the same person.
    """
    person, order = np.random.SeedSequence([rig.simulation.seed, number]).generate_state(2).tolist()
    if protocol.seed is None:
        protocol = protocol.updated({"seed": order})
    return protocol, rig.updated({"simulation": {"seed": person}})


def simulate_session(
    protocol: ProtocolSettings,
    rig: RigSettings,
    participant: str,
    folder: Path,
    variants: Sequence[EegVariant] = (),
) -> None:
    """Write one session into a new folder. Each real device of `rig` is simulated instead."""
    present = (name for name, table in rig if getattr(table, "kind", "none") != "none")
    rig = rig.updated({name: {"kind": "simulated"} for name in present}, "the rig")
    untrained = task_class(protocol.task).with_training(protocol, trained=False)
    protocol = for_participant(untrained, participant)
    info = session_info(protocol, rig, participant)
    blocks = Schedule(make_task(protocol, rig)).blocks
    decode = protocol.record_eeg and any(each.needs_decoder for each in blocks)
    if decode and variants:
        raise InputError(
            f"The task uses the decoder for participant {participant}, but not for everyone. "
            "Estimate power for one group of participants at a time."
        )
    create_session(folder, info)
    try:
        with (
            threadpool_limits(1),  # between small products, further BLAS threads would only spin
            open_devices(rig, VirtualClock(), folder, participant, variants=variants) as devices,
            _StopWhenStuck(folder, info, 1, devices, decode) as link,
        ):
            link.limit_s = STUCK_AFTER_S + protocol.break_s + protocol.loop.model_wait_s
            task = make_task(protocol, rig)
            finished = Runner(task, info.design, folder, 1, devices, link).play()
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror or error}.") from error
    if link.stuck:
        raise InputError(
            f"The simulation in {folder} was stopped, because no trial was completed in "
            f"{link.limit_s:.0f} s. {link.pause_reason} Check the gaze and fault settings."
        )
    if not finished:
        raise KeyboardInterrupt


class _StopWhenStuck(DirectLink):
    """Sends `STOP` after `limit_s` without a completed trial, before the session fills the disk."""

    limit_s, stuck, pause_reason = np.inf, False, ""
    _done, _last_completed_at = -1, np.inf

    def marker(self, marker: Marker) -> None:
        super().marker(marker)
        if isinstance(progress := read_message(marker), Progress):
            if progress.done != self._done:
                self._done, self._last_completed_at = progress.done, marker.time
            if progress.state == "paused":
                self.pause_reason = progress.message

    def inbox(self) -> list[Marker]:
        now = self._clock.now()
        if not self.stuck and now - self._last_completed_at > self.limit_s:
            self.stuck = True
            return [Marker(now, Event.STOP)]
        return super().inbox()
