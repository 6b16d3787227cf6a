"""What a resumed session keeps, and what may change."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sidelong.session.errors import InputError
from sidelong.session.storage.folder import SessionInfo

_WIRING = (
    "protocol.picture_folder",
    "rig.display.screen",
    "rig.eeg.stream",
    "rig.eeg.bad_channels",
    "rig.eeg.timeout_s",
    "rig.eeg.stall_s",
    "rig.tracker.address",
    "rig.triggers.port",
    "rig.network",
    "rig.simulation.faults",
)
"""What may have changed since the last run: all else decides what the data mean."""


def resumed(
    stored: SessionInfo, given: SessionInfo, bad: Sequence[str] = ()
) -> tuple[SessionInfo, list[str]]:
    """The stored session on today's wiring, and the names of given settings that are ignored.

    Channels that were left marked as `bad` stay so.
    """
    for what in ("participant", "task"):
        if (then := getattr(stored, what)) != (now := getattr(given, what)):
            raise InputError(f"That session's {what} is '{then}', not '{now}'. Check --out.")
    if stored.simulated != given.simulated or stored.source:
        raise InputError("That session was not made on this rig. Check --out and --rig.")
    tree = stored.model_dump(mode="json")
    ignored = []
    for path, value in _leaves(given.model_dump(mode="json", include={"protocol", "rig"})):
        node, wiring = tree, (name := ".".join(path)).startswith(_WIRING)
        for table in path[:-1]:  # a stimulus that the file has gained must not join the session
            node = node.setdefault(table, {}) if wiring else node.get(table, {})
        if wiring:
            node[path[-1]] = value
        elif node.get(path[-1], value) != value and name != "protocol.seed":
            ignored.append(name)
    tree["rig"]["eeg"]["bad_channels"] = [*dict.fromkeys([*bad, *given.eeg_settings.bad_channels])]
    return SessionInfo.model_validate(tree), ignored


def say_ignored(names: Sequence[str]) -> str:
    """For the operator."""
    return f"The session keeps the settings that it began with for {', '.join(names)}."


def _leaves(tree: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from (((key, *path), leaf) for path, leaf in _leaves(value))
        else:
            yield (key,), value
