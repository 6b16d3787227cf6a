"""The settings whose value is "counterbalanced", and what they become for a participant."""

import re
from collections.abc import Mapping
from functools import reduce
from operator import attrgetter
from typing import Any

from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.settings import setting_names


def counterbalanced(protocol: ProtocolSettings, settled: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values in `settled`, a session's protocol, of what `protocol` counterbalances."""
    values = {
        name: reduce(lambda table, key: table.get(key, {}), name.split("."), settled)
        for name in setting_names(type(protocol))
        if attrgetter(name)(protocol) == "counterbalanced"
    }
    return {name: value for name, value in values.items() if value not in ({}, "counterbalanced")}


def describe_counterbalancing(values: Mapping[str, Any]) -> str:
    """Return values by name as text, such as "target_colour = gold"."""
    return ", ".join(f"{name.rpartition('.')[2]} = {value}" for name, value in values.items())


def doubt_about(participant: str, values: Mapping[str, Any]) -> str:
    """Return a warning if the id has several numbers, of which one may be a session's, or ""."""
    if not values or len(numbers := re.findall(r"\d+", participant)) < 2:
        return ""
    return (
        f"The counterbalancing ({describe_counterbalancing(values)}) follows the last number in "
        f"the id {participant}, which is {numbers[-1]}. If that numbers a session, the person's "
        "condition changes from session to session. Give each person one id, and use --study."
    )
