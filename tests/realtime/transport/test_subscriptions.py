"""Which EEG stream belongs to a run, and that its subscription is renewed."""

import time
import uuid

import pytest
from waiting import until

from sidelong.hardware.eeg.amplifier import own_eeg_source_id
from sidelong.hardware.lsl.streams import FoundStream, LslClock, Outlet
from sidelong.realtime.services.watchdog import Watchdog
from sidelong.realtime.transport.subscriptions import RunDescription, Subscriptions
from sidelong.session.config.rig import RigSettings
from sidelong.session.messages import Event, Marker
from sidelong.session.storage.folder import SessionInfo
from sidelong.session.storage.streams import Channel, StreamRole, StreamSpec, sidelong_stream

INFO = SessionInfo(participant="p", task="shift", paradigm="shift", simulated=True)


def eeg(source_id):
    return StreamSpec("BrainVision RDA", "EEG", (Channel("Oz"),), 500, source_id=source_id)


@pytest.mark.parametrize(
    ("source_id", "host", "ours"),
    [
        ("RDA 1", "booth-1", True),
        ("drawn anew", "booth-1", True),
        ("RDA 1", "booth-2", False),
        (own_eeg_source_id("a replay"), "booth-1", False),
    ],
)
def test_a_restarted_connector_is_ours_but_another_of_the_same_name_is_not(source_id, host, ours):
    description = RunDescription.of(
        RunDescription(INFO, eeg("RDA 1"), "booth-1").marker_stream("run")
    )
    assert (
        description.is_own_eeg(FoundStream("BrainVision RDA", "EEG", source_id, "", host, None))
        == ours
    )


@pytest.mark.realtime
def test_a_broken_connection_is_made_again_and_a_recorder_without_eeg_is_a_fault():
    run_id, clock = uuid.uuid4().hex, LslClock()
    amplifier = Outlet(eeg(own_eeg_source_id(run_id)))
    outlets = [
        Outlet(sidelong_stream(role, run_id)) for role in (StreamRole.HEARTBEAT, StreamRole.FLIPS)
    ]
    outlets.append(Outlet(RunDescription(INFO, amplifier.spec).marker_stream(run_id)))
    beat = {
        "samples": 10,
        "streams": [sidelong_stream(StreamRole.STATUS, run_id, "watchdog").source_id],
    }

    def faults():
        amplifier.push([clock.now()], [[time.monotonic_ns() % 97]])
        outlets[0].send(Marker(clock.now(), Event.RECORDING, beat))
        return [marker.fields.get("fault") for marker in streams.markers(StreamRole.HEARTBEAT)]

    with (
        Watchdog(run_id, RigSettings()) as watchdog,
        Subscriptions(run_id, (StreamRole.MARKERS, StreamRole.HEARTBEAT), eeg=True) as streams,
    ):
        first = until(lambda: streams.eeg)
        first.close()
        assert until(lambda: streams.eeg).found == first.found
        watchdog.may_begin.set()
        until(lambda: "EEG is arriving, but not at the recorder." in faults())
    for outlet in (amplifier, *outlets):
        outlet.close()
