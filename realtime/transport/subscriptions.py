"""Following one run's streams as they appear, end and come back."""

import threading
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from pydantic import ValidationError

from sidelong.hardware.eeg.amplifier import STAND_IN
from sidelong.hardware.lsl.streams import Found, Inlet, Outlet, configure, find_streams
from sidelong.session.errors import SidelongError
from sidelong.session.markers import Marker
from sidelong.session.storage.channels import EegLayout
from sidelong.session.storage.folder import SessionInfo
from sidelong.session.storage.streams import Role, StreamSpec, own_stream, relay_id

RELAYED_EEG = "eeg"
"""The sender of the relay that carries the EEG."""
_REST_S = 0.1
_OFFSET_EVERY_S = 2.0


@dataclass(frozen=True)
class Announcement:
    """What a run is, and which EEG belongs to it. It travels in the marker stream's description."""

    info: SessionInfo
    eeg: StreamSpec | None
    eeg_host: str = ""
    """Its computer. Another booth's connector may have the same name and source id."""
    replay: bool = False
    """Whether a stored session is played again."""
    relayed: bool = False
    """Whether the presenter passes the EEG on, so that nothing else subscribes to the amplifier."""

    @cached_property
    def layout(self) -> EegLayout | None:
        """The EEG's channels, as the rig corrects them."""
        return EegLayout.of(self.eeg, self.info.eeg_settings) if self.eeg else None

    def marker_stream(self, run_id: str) -> StreamSpec:
        """The marker stream that carries this announcement."""
        desc = {
            "session": self.info.model_dump_json(),
            "eeg": self.eeg.to_xml() if self.eeg else "",
            "replay": "yes" if self.replay else "no",
            "relayed": "yes" if self.relayed else "no",
        }
        return own_stream(Role.MARKERS, run_id, desc={**desc, "eeg_host": self.eeg_host})

    @classmethod
    def of(cls, spec: StreamSpec) -> "Announcement":
        """The inverse of `marker_stream`."""
        info, eeg = spec.desc.get("session", ""), spec.desc.get("eeg")
        stream, host = StreamSpec.from_xml(eeg) if eeg else None, spec.desc.get("eeg_host", "")
        replay, relayed = (spec.desc.get(name) == "yes" for name in ("replay", "relayed"))
        return cls(SessionInfo.model_validate_json(info), stream, host, replay, relayed)

    def names(self, found: Found, run_id: str = "") -> bool:
        """Whether a stream is the EEG of this run, perhaps restarted."""
        if self.relayed:
            return found.source_id == relay_id(run_id, RELAYED_EEG)
        if self.eeg is None or (found.name, found.type) != (self.eeg.name, self.eeg.type):
            return False
        # Some connectors draw a new source id at each start; Sidelong's stand-ins never do.
        if any(each.source_id.startswith(STAND_IN) for each in (found, self.eeg)):
            return found.source_id == self.eeg.source_id
        return found.host == self.eeg_host


def run_id_of(found: Found) -> str | None:
    """The run that one of Sidelong's own streams belongs to."""
    return found.source_id.split("/")[1] if found.source_id.startswith(STAND_IN) else None


class Subscriptions:
    """A thread that opens inlets, so that their reader never waits. Read from one thread only.

    With `eeg`, the roles must include the markers, which announce it.
    """

    def __init__(self, run_id: str, roles: Collection[Role], eeg: bool = False) -> None:
        configure()  # here, because nobody would hear of the thread's refusal
        self.announcement: Announcement | None = None
        self._run_id, self._roles, self._wants_eeg = run_id, roles, eeg
        self._inlets: tuple[Inlet, ...] = ()
        self._dropped: set[Role] = set()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="subscriptions", daemon=True)
        self._thread.start()

    def inlets(self, role: Role | None = None) -> list[Inlet]:
        """The open inlets of one role, or all of them with the EEG's."""
        return [each for each in self._inlets if not each.lost and role in (None, each.found.name)]

    @property
    def eeg(self) -> Inlet | None:
        """The EEG's inlet. After a restart, its description may differ from the announced one."""
        return next((each for each in self.inlets() if self._is_eeg(each.found)), None)

    @property
    def fitting_eeg(self) -> Inlet | None:
        """The EEG's inlet, if it has the announced rate and channels. Others are drained."""
        inlet, announced = self.eeg, self.announcement and self.announcement.eeg
        if inlet and announced and inlet.spec.differs_from(announced):
            inlet.pull_raw()
            return None
        return inlet

    def markers(self, role: Role) -> list[Marker]:
        """What has come on a role's streams."""
        return [marker for inlet in self.inlets(role) for marker in inlet.markers()]

    def has(self, *roles: Role) -> bool:
        """Whether these roles' streams are open, and the EEG where it is wanted and announced."""
        if self._wants_eeg and not (self.announcement and (self.eeg or not self.announcement.eeg)):
            return False
        return all(map(self.inlets, roles))

    def drop(self, role: Role) -> None:
        """Stop following a role."""
        self._dropped.add(role)
        for inlet in self.inlets(role):
            inlet.lost = True

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        for inlet in self._inlets:
            inlet.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _follow(self) -> None:
        measured = time.monotonic()
        while not self._closed.wait(_REST_S):
            seen = find_streams()
            self._inlets = tuple(self.inlets())  # a stream that outlived its connection is reopened
            known = {inlet.found.uid for inlet in self._inlets}
            for found in sorted(seen, key=lambda found: found.name != Role.MARKERS):
                if found.uid not in known and self._wanted(found, seen):
                    with suppress(SidelongError, ValidationError):  # it went, or is not Sidelong's
                        self._open(found)
            if time.monotonic() - measured > _OFFSET_EVERY_S:
                measured = time.monotonic()
                for inlet in self._inlets:
                    inlet.measure_offset()

    def _is_eeg(self, found: Found) -> bool:
        announcement = self.announcement
        return bool(self._wants_eeg and announcement and announcement.names(found, self._run_id))

    def _wanted(self, found: Found, seen: list[Found]) -> bool:
        if not self._is_eeg(found):
            followed = found.name in self._roles and found.name not in self._dropped
            return followed and run_id_of(found) == self._run_id
        # A computer that lost power never closes its connection, but it stops answering.
        current = self.eeg
        return current is None or current.found not in seen

    def _open(self, found: Found) -> None:
        inlet = Inlet(found)
        if found.name == Role.MARKERS:
            self.announcement = Announcement.of(inlet.spec)
        elif found.name == Role.RELAY:  # its readers see the lab's stream
            inlet.xml = inlet.spec.desc.get("xml", "")
            inlet.spec = StreamSpec.from_xml(inlet.xml)
        if self._is_eeg(found) and (replaced := self.eeg):
            replaced.lost = True
        self._inlets += (inlet,)


def is_recorded(outlets: Iterable[Outlet], beats: Iterable[Marker]) -> bool:
    """Whether one of these heartbeats says that these outlets are recorded."""
    wanted = {outlet.spec.source_id for outlet in outlets}
    return any(wanted <= set(beat.fields.get("streams", ())) for beat in beats)
