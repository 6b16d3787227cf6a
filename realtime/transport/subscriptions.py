"""Subscribes to one run's LSL streams as they appear, and again when they restart."""

import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from pydantic import ValidationError

from sidelong.hardware.eeg.amplifier import OWN_SOURCE_PREFIX
from sidelong.hardware.lsl.streams import FoundStream, Inlet, Outlet, configure, find_streams
from sidelong.realtime.threads import BackgroundThread
from sidelong.session.errors import SidelongError
from sidelong.session.messages import Marker
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.folder import SessionInfo
from sidelong.session.storage.streams import StreamRole, StreamSpec, relay_id, sidelong_stream

RELAYED_EEG = "eeg"
"""In `listen`, the sender's name in the source id of the stream that relays the lab's EEG."""
_SEARCH_EVERY_S = 0.1
_OFFSET_EVERY_S = 2.0


@dataclass(frozen=True)
class RunDescription:
    """Describes a run and its EEG stream. It is published in the marker stream's header."""

    info: SessionInfo
    eeg: StreamSpec | None
    eeg_host: str = ""
    """The computer that sends the EEG. Another booth's stream may have the same name and id."""
    replay: bool = False
    """Whether this is a replay of a stored session."""
    relayed: bool = False
    """Whether the presenter relays the EEG, so that only it subscribes to the amplifier."""

    @cached_property
    def layout(self) -> EegChannels | None:
        """The EEG's channels, with the corrections of the rig's `[eeg]` table."""
        return EegChannels.of(self.eeg, self.info.eeg_settings) if self.eeg else None

    def marker_stream(self, run_id: str) -> StreamSpec:
        """Return the header of the marker stream that carries this description."""
        desc = {
            "session": self.info.model_dump_json(),
            "eeg": self.eeg.to_xml() if self.eeg else "",
            "replay": "yes" if self.replay else "no",
            "relayed": "yes" if self.relayed else "no",
        }
        return sidelong_stream(StreamRole.MARKERS, run_id, desc={**desc, "eeg_host": self.eeg_host})

    @classmethod
    def of(cls, spec: StreamSpec) -> "RunDescription":
        """Read the description from a marker stream's header. The inverse of `marker_stream`."""
        info, eeg = spec.desc.get("session", ""), spec.desc.get("eeg")
        stream, host = StreamSpec.from_xml(eeg) if eeg else None, spec.desc.get("eeg_host", "")
        replay, relayed = (spec.desc.get(name) == "yes" for name in ("replay", "relayed"))
        return cls(SessionInfo.model_validate_json(info), stream, host, replay, relayed)

    def is_own_eeg(self, found: FoundStream, run_id: str = "") -> bool:
        """Whether a stream is this run's EEG, which may have been restarted."""
        if self.relayed:
            return found.source_id == relay_id(run_id, RELAYED_EEG)
        if self.eeg is None or (found.name, found.type) != (self.eeg.name, self.eeg.type):
            return False
        # Some connectors choose a new source id at each start. Sidelong's own streams never do.
        if any(each.source_id.startswith(OWN_SOURCE_PREFIX) for each in (found, self.eeg)):
            return found.source_id == self.eeg.source_id
        return found.host == self.eeg_host


def run_id_of(found: FoundStream) -> str | None:
    """Return the id of the run that a stream belongs to, or None if it is not Sidelong's."""
    return found.source_id.split("/")[1] if found.source_id.startswith(OWN_SOURCE_PREFIX) else None


class Subscriptions(BackgroundThread):
    """Opens a run's inlets in a thread, so that their reader never waits for one to open.

    Read the inlets from one thread only. With `eeg`, the run's EEG is subscribed to as well.
    `roles` must then include the markers, whose header says which EEG that is.
    """

    def __init__(self, run_id: str, roles: Collection[StreamRole], eeg: bool = False) -> None:
        configure()  # not in the thread, where an error would go unnoticed
        self.description: RunDescription | None = None
        self._run_id, self._roles, self._wants_eeg = run_id, roles, eeg
        self._inlets: tuple[Inlet, ...] = ()
        self._matching: Inlet | None = None
        self._dropped: set[StreamRole] = set()
        super().__init__("subscriptions")

    def inlets(self, role: StreamRole | None = None) -> list[Inlet]:
        """Return the open inlets of one role. Without a role, return all, the EEG's included."""
        return [each for each in self._inlets if not each.lost and role in (None, each.found.name)]

    @property
    def eeg(self) -> Inlet | None:
        """The EEG's inlet. After a restart, its rate or channels may differ from the run's."""
        return next((each for each in self.inlets() if self._is_eeg(each.found)), None)

    @property
    def matching_eeg(self) -> Inlet | None:
        """The EEG's inlet if it has the run's rate and channels. Otherwise its samples are
        discarded."""
        inlet, described = self.eeg, self.description and self.description.eeg
        if inlet and described and inlet is not self._matching:
            if inlet.spec.differs_from(described):
                inlet.pull_raw()
                return None
            self._matching = inlet
        return inlet

    def markers(self, role: StreamRole) -> list[Marker]:
        """Return the markers that have arrived on a role's streams since the last call."""
        return [marker for inlet in self.inlets(role) for marker in inlet.markers()]

    def has(self, *roles: StreamRole) -> bool:
        """Whether these roles' inlets are open, and also the EEG's if it is wanted and exists."""
        if self._wants_eeg and not (self.description and (self.eeg or not self.description.eeg)):
            return False
        return all(map(self.inlets, roles))

    def drop(self, role: StreamRole) -> None:
        """Unsubscribe from a role's streams."""
        self._dropped.add(role)
        for inlet in self.inlets(role):
            inlet.lost = True

    def close(self) -> None:
        super().close()
        for inlet in self._inlets:
            inlet.close()

    def _run(self) -> None:
        measured_at = time.monotonic()
        while not self._closed.wait(_SEARCH_EVERY_S):
            seen = find_streams()
            self._inlets = tuple(self.inlets())  # forget lost inlets, so that they are reopened
            known = {inlet.found.uid for inlet in self._inlets}
            for found in sorted(seen, key=lambda found: found.name != StreamRole.MARKERS):
                if found.uid not in known and self._is_wanted(found, seen):
                    with suppress(SidelongError, ValidationError):  # it has ended, or is not ours
                        self._open(found)
            if time.monotonic() - measured_at > _OFFSET_EVERY_S:
                measured_at = time.monotonic()
                for inlet in self._inlets:
                    inlet.measure_offset()

    def _is_eeg(self, found: FoundStream) -> bool:
        description = self.description
        return bool(self._wants_eeg and description and description.is_own_eeg(found, self._run_id))

    def _is_wanted(self, found: FoundStream, seen: list[FoundStream]) -> bool:
        if not self._is_eeg(found):
            followed = found.name in self._roles and found.name not in self._dropped
            return followed and run_id_of(found) == self._run_id
        # A computer that lost power never closes its connection, but it stops answering.
        current = self.eeg
        return current is None or current.found not in seen

    def _open(self, found: FoundStream) -> None:
        inlet = Inlet(found)
        if found.name == StreamRole.MARKERS:
            self.description = RunDescription.of(inlet.spec)
        elif found.name == StreamRole.RELAY:  # its readers get the header of the lab's own stream
            inlet.xml = inlet.spec.desc.get("xml", "")
            inlet.spec = StreamSpec.from_xml(inlet.xml)
        if self._is_eeg(found) and (replaced := self.eeg):
            replaced.lost = True
        self._inlets += (inlet,)


def is_recorded(outlets: Iterable[Outlet], heartbeats: Iterable[Marker]) -> bool:
    """Whether one of the recorder's heartbeats says that it has subscribed to these outlets."""
    wanted = {outlet.spec.source_id for outlet in outlets}
    return any(wanted <= set(heartbeat.fields.get("streams", ())) for heartbeat in heartbeats)
