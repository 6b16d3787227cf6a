"""The adapter's process: the lab's streams in, a run's streams out."""

import hashlib
import time
from contextlib import ExitStack, closing
from math import inf
from pathlib import Path

from sidelong.hardware.eeg.amplifier import listed, say_not_found
from sidelong.hardware.lsl.streams import Outlet
from sidelong.hardware.lsl.tap import Tap
from sidelong.realtime.listening.listener import Listener
from sidelong.realtime.listening.relay import OtherStreams
from sidelong.realtime.listening.sources import Sources
from sidelong.realtime.listening.table import TrialTable
from sidelong.realtime.live import Plan, PresenterDone, ask_to_begin
from sidelong.realtime.processes import ParentPipe
from sidelong.realtime.services.decoder import channels_needed
from sidelong.realtime.transport.lsl_link import LslLink
from sidelong.realtime.transport.subscriptions import RELAYED_EEG, Announcement
from sidelong.session.errors import InputError
from sidelong.session.storage.folder import TRIALS_FILE, SessionInfo
from sidelong.session.storage.streams import Role, estimate_stream, relay_stream

_START_PATIENCE_S = 30.0


def adapt(wanted: int, parent: ParentPipe, plan: Plan, run_id: str, secret: bytes) -> None:
    """Listen until `wanted` trials are in, the script says that it is over, or told to stop."""
    info = plan.info
    with (
        closing(_attention_outlet(info, plan.folder)) as attention,
        Sources(info.eeg_settings, info.design.markers) as sources,
    ):
        if (eeg := _wait_for_eeg(parent, sources, info)) is None:
            return
        _check_channels(Announcement(info, eeg.spec))
        if (start := ask_to_begin(parent, (), eeg.spec)) is None:
            return
        announcement = Announcement(start.info, eeg.spec, eeg.found.host, relayed=True)
        with ExitStack() as stack:
            relay = stack.enter_context(closing(Outlet(relay_stream(eeg.xml, run_id, RELAYED_EEG))))
            others = stack.enter_context(closing(OtherStreams(run_id, lambda it: link.records(it))))
            link = stack.enter_context(LslLink(run_id, secret, announcement, parent.stop))
            print("The recorder and the decoder are starting ...", flush=True)
            link.wait_for_listeners()
            if parent.stop.is_set() and any(
                t.has_samples for t in (sources.markers or sources.eeg).taps
            ):
                link.wait_for_listeners(_START_PATIENCE_S)  # trials may have come meanwhile
            assert announcement.layout
            table = TrialTable(plan.folder / TRIALS_FILE, start.run)
            listener = Listener(
                start, announcement.layout, table, wanted, sources, link, relay, others, attention
            )
            finished = listener.run()
        parent.send(PresenterDone(finished))


def _attention_outlet(info: SessionInfo, folder: Path) -> Outlet:
    """It is there before anything else, and outlasts any restart of the decoder.

    Every run of a session gives it the same source id, by which an inlet finds it after a resume.
    """
    name = hashlib.sha256(bytes(folder.resolve())).hexdigest()[:12]
    return Outlet(estimate_stream(Role.ATTENTION, info.design, name))


def _wait_for_eeg(parent: ParentPipe, sources: Sources, info: SessionInfo) -> Tap | None:
    settings, began = info.eeg_settings, time.monotonic()
    which = f"called '{settings.stream}'" if settings.stream else "of type EEG"
    print(f"Waiting for the EEG: an LSL stream {which}. Ctrl-C gives up.", flush=True)
    while not sources.eeg.taps:
        if sources.error:
            raise sources.error
        if time.monotonic() - began > settings.timeout_s:
            print(f"Still waiting. {say_not_found(settings, sources.seen)}", flush=True)
            began = inf
        if parent.stop.wait(0.05):
            return None
    tap = sources.eeg.taps[0]
    shape = f"{len(tap.spec.channels)} channels at {tap.spec.rate_hz:g} Hz"
    print(f"The EEG is {listed([tap.found])}: {shape}.", flush=True)
    return tap


def _check_channels(announcement: Announcement) -> None:
    layout = announcement.layout
    assert layout
    layout.columns(channels_needed(announcement))
    if announcement.info.design.markers.channel and layout.named("trigger", "marker_count") != [
        *layout.named("trigger")[:1]
    ]:
        raise InputError(
            "markers.channel needs the stream's only trigger channel, with the codes themselves, "
            f"but it has {', '.join(layout.named('trigger', 'marker_count'))}. List the others in "
            "eeg.aux_channels, or read the connector's marker stream by markers.stream."
        )
