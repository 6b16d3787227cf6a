"""Finds the rig's EEG stream on LSL, and publishes the simulated amplifier's there.

A `run_id` is the random text that tells the streams of one run from those of any other.
"""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fnmatch import fnmatchcase

from sidelong.hardware.devices import Amplifier
from sidelong.hardware.lsl.streams import FoundStream, Inlet, Outlet, find_streams
from sidelong.session.config.rig import EegSettings
from sidelong.session.errors import DeviceError, did_you_mean

OWN_SOURCE_PREFIX = "sidelong/"
"""The start of the source id of Sidelong's own streams. A real amplifier's never begins so."""

_PUBLISH_EVERY_S = 0.005


def own_eeg_source_id(run_id: str) -> str:
    """The source id of the simulated or replayed EEG of one run."""
    return f"{OWN_SOURCE_PREFIX}{run_id}/eeg"


def open_eeg(settings: EegSettings, run_id: str) -> Inlet:
    """Wait for the one stream that fits the settings, and subscribe to it."""
    began = time.monotonic()
    while True:
        seen = find_streams()
        fits = [found for found in seen if could_be_eeg(found, settings, run_id)]
        if len(fits) > 1:
            raise DeviceError(several_eeg_message(fits))
        if fits:
            return Inlet(fits[0])
        if time.monotonic() - began >= settings.timeout_s:
            raise DeviceError(eeg_not_found_message(settings, seen))


def could_be_eeg(found: FoundStream, settings: EegSettings, run_id: str = "") -> bool:
    """Whether a stream fits the rig's `[eeg]` settings."""
    if settings.kind == "simulated":
        return found.source_id == own_eeg_source_id(run_id)
    if found.source_id.startswith(OWN_SOURCE_PREFIX) or found.type.casefold() == "markers":
        return False
    if settings.stream:
        return fnmatchcase(found.name, settings.stream.replace("[", "[[]"))
    return found.type.casefold() == "eeg"


def describe_streams(streams: Sequence[FoundStream]) -> str:
    """The streams' names, types and computers, for a message."""
    return ", ".join(sorted(f"'{each.name}' ({each.type} on {each.host})" for each in streams))


def several_eeg_message(fits: Sequence[FoundStream]) -> str:
    """The message for when several streams fit the settings, so that none can be chosen."""
    names = describe_streams(fits)
    return f"Several streams could be the EEG: {names}. Name one in eeg.stream, or stop the others."


def eeg_not_found_message(settings: EegSettings, seen: Sequence[FoundStream]) -> str:
    """The message for when no stream fits the settings, with what to try."""
    wanted = f"called '{settings.stream}'" if settings.stream else "of type EEG"
    hint = did_you_mean(settings.stream, (each.name for each in seen))
    return (
        f"No LSL stream {wanted} appeared within {settings.timeout_s:g} s. "
        f"Seen: {describe_streams(seen) or 'none'}.{hint} "
        "Start the connector and press Link. If it is on another computer, set network.scope = "
        '"lab", open UDP port 16571 and TCP and UDP ports 16572–16604, and where there are several '
        "network adapters, name that computer in network.known_peers (LSL's KnownPeers)."
    )


@contextmanager
def publish_simulated_eeg(amplifier: Amplifier | None, run_id: str) -> Iterator[None]:
    """Publish the simulated amplifier, if there is one, on LSL from a thread, like a connector."""
    if amplifier is None:
        yield
        return
    done = threading.Event()
    thread = threading.Thread(target=_publish, args=(amplifier, run_id, done), name="amplifier")
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _publish(amplifier: Amplifier, run_id: str, done: threading.Event) -> None:
    while not done.is_set():
        spec = amplifier.spec
        outlet = Outlet(replace(spec, source_id=own_eeg_source_id(run_id)))
        while not done.is_set():
            time.sleep(_PUBLISH_EVERY_S)  # on Windows, `done.wait` may take 16 ms
            times, samples = amplifier.pull()
            if amplifier.spec is not spec:  # the amplifier has restarted, as a new stream
                outlet.close_now()
                break
            if len(times):
                outlet.push(times, samples)
        outlet.close()
