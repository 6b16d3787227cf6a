"""Which settings a resumed session keeps from its first run, and which may change."""

from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any

from sidelong.session.errors import InputError
from sidelong.session.storage.folder import SessionInfo

_MAY_CHANGE = (
    "protocol.picture_folder",
    "rig.display.screen",
    "rig.display.font",
    "rig.eeg.stream",
    "rig.eeg.bad_channels",
    "rig.eeg.timeout_s",
    "rig.eeg.stall_s",
    "rig.tracker.address",
    "rig.triggers.port",
    "rig.network",
    "rig.simulation.faults",
)
"""The settings that only say how things are connected. All others decide what the data mean."""
_TEXTS = "protocol.language_texts"
"""However many texts differ, they are named as one setting."""


def resumed_info(
    stored: SessionInfo, given: SessionInfo, bad: Sequence[str] = ()
) -> tuple[SessionInfo, list[str]]:
    """Return the stored info with the `given` values of the settings that may change.

    Also return the names of the other `given` settings that differ, and so are ignored. Channels
    that the session left marked as `bad` stay marked.
    """
    if stored.rehearsal:
        raise InputError("That is a rehearsal, which cannot be resumed. Choose a new folder.")
    for what in ("participant", "task"):
        if (then := getattr(stored, what)) != (now := getattr(given, what)):
            raise InputError(f"That session's {what} is '{then}', not '{now}'. Check --out.")
    if stored.simulated != given.simulated or stored.source:
        raise InputError("That session was not made on this rig. Check --out and --rig.")
    tree = deepcopy({"protocol": stored.protocol, "rig": stored.rig})
    ignored = []
    for path, value in _leaves({"protocol": given.protocol, "rig": given.rig}):
        node, may_change = tree, (name := ".".join(path)).startswith(_MAY_CHANGE)
        for table in path[:-1]:  # a stimulus that the file has gained must not join the session
            node = node.setdefault(table, {}) if may_change else node.get(table, {})
        if may_change:
            node[path[-1]] = value
        elif node.get(path[-1], value) != value and name != "protocol.seed":
            ignored.append(_TEXTS if name.startswith(_TEXTS) else name)
    tree["rig"]["eeg"]["bad_channels"] = [*dict.fromkeys([*bad, *given.eeg_settings.bad_channels])]
    return stored.model_copy(update=tree), list(dict.fromkeys(ignored))


def ignored_settings_message(names: Sequence[str]) -> str:
    """Return the message that tells the operator which settings were ignored."""
    return f"The session keeps the settings that it began with for {', '.join(names)}."


def _leaves(tree: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield the path and the value of every setting in nested tables."""
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from (((key, *path), leaf) for path, leaf in _leaves(value))
        else:
            yield (key,), value
