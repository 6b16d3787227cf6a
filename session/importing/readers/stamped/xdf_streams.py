"""What each stream of a lab's XDF file is, and what its description says about its channels."""

import math
import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from sidelong.session.errors import InputError, listed
from sidelong.session.storage.runs import is_eeg
from sidelong.session.storage.streams import Channel, StreamSpec, parse_xml
from sidelong.session.storage.xdf import XdfStream

_MARKERS = re.compile(r"(?i)marker|trigger|^(events?|stim\w*)$")
_ABOUT_ELECTRODES = re.compile(r"(?i)imped|quality")
_FEW_SAMPLES = 1000
_LABEL_TAGS = ("label", "name", "Label", "Name", "channel_name")
_TYPE_TAGS = ("type", "Type")
_UNIT_TAGS = ("unit", "units", "Unit", "Units")
_SHARED = ("desc/channels", "desc", "desc/acquisition", "desc/amplifier", "desc/amplifier/settings")
"""Where a description may state one unit or scaling factor for all channels."""


def holds_markers(spec: StreamSpec) -> bool:
    """Return whether a stream is of text, or is described as markers."""
    typed = all(_MARKERS.search(channel.type) for channel in spec.channels)
    return spec.format == "string" or typed or bool(_MARKERS.search(spec.type or spec.name))


def summary(stream: XdfStream) -> str:
    """Describe a stream in a few words, for a message."""
    spec = stream.spec
    rate = f"{spec.rate_hz:g} Hz" if spec.rate_hz else "irregular"
    facts = f"{len(spec.channels)} channels, {rate}" if stream.chunks else "no samples"
    return f"'{spec.name[:30]}' ({facts})"


def eeg_candidates(path: Path, streams: Mapping[int, XdfStream], wanted: str) -> list[int]:
    """Return the numbers of the streams that `wanted` names, or else of the likeliest ones."""
    ranks = {number: _rank(each) for number, each in streams.items() if each.chunks}
    numeric = [number for number in ranks if streams[number].spec.format != "string"]
    if not wanted:
        best = max(ranks.values(), default=0)
        found = [number for number in numeric if ranks[number] == best > 0]
    else:
        names = {number: streams[number].spec.name for number in numeric}
        found = [number for number in numeric if wanted in (str(number), names[number])] or [
            number for number in numeric if fnmatchcase(names[number].casefold(), wanted.casefold())
        ]
        found = [number for number in found if ranks[number]] or found
    if found:
        return found
    if wanted and numeric:
        raise which_stream(path, f"no EEG stream '{wanted}'", streams)
    remedy = " If one of them is the EEG, name it with --set eeg.stream=NAME." if numeric else ""
    raise InputError(
        f"{path} has no regularly sampled stream with samples in it, so no EEG was recorded. Its "
        f"streams: {listed(map(summary, streams.values())) or 'none'}.{remedy}"
    )


def which_stream(path: Path, problem: str, streams: Mapping[int, XdfStream]) -> InputError:
    """Return the error that asks the user to choose the EEG stream."""
    offered = listed(
        f"{number}: {summary(stream)}"
        for number, stream in streams.items()
        if stream.chunks and stream.spec.format != "string"
    )
    return InputError(
        f"{path} has {problem}. Which is it? {offered}. Give its name or number with "
        "--set eeg.stream=NAME."
    )


def _rank(stream: XdfStream) -> int:
    """Return how likely a stream is to be the EEG, from 0 for not at all."""
    spec = stream.spec
    kind, regular = spec.type.casefold(), is_eeg(spec)
    if spec.format == "string" or (kind != "eeg" and holds_markers(spec)):
        return 0
    if _ABOUT_ELECTRODES.search(f"{spec.name} {kind}"):
        return int(regular)
    if kind == "eeg":
        return 5 if regular else 3
    if kind == "exg" or any(channel.type.casefold() == "eeg" for channel in spec.channels):
        return 4 if regular else 3
    return 2 if regular else int(len(spec.channels) > 1 and len(stream) > _FEW_SAMPLES)


class Description(NamedTuple):
    """A stream's channels, the factors that give their values in their units, and warnings."""

    channels: list[Channel]
    factors: list[float]
    notes: list[str]


def describe(stream: XdfStream) -> Description:
    """Read a stream's channels from wherever its program put them, which is not always standard."""
    info, spec, notes = parse_xml(stream.xml), stream.spec, []
    nodes, count = _channel_nodes(info), len(spec.channels)
    if nodes and len(nodes) != count:
        notes.append(
            f"The stream '{spec.name}' has {count} channels, but describes {len(nodes)}. Its names "
            "were given to the first channels, in order. If that is wrong, give the right names "
            "with --montage."
        )
    nodes = (nodes + [Element("channel")] * count)[:count]
    shared = [node for path in _SHARED for node in info.findall(path)[:1]]
    channels = [
        Channel(
            _entry([node], _LABEL_TAGS) or (node.text or "").strip() or str(number),
            _entry([node, *info.findall("desc/channels")], _TYPE_TAGS),
            _entry([node, *shared], _UNIT_TAGS),
        )
        for number, node in enumerate(nodes, 1)
    ]
    factors = [_factor(_entry([node, *shared], ("scaling_factor",))) for node in nodes]
    if (stated := set(factors) - {1.0}) and not spec.format.startswith("int"):
        factors = [1.0] * count
        notes.append(
            f"The stream '{spec.name}' states the scaling factor {min(stated):g}. It was not "
            "applied, because values that are not integers are usually scaled already. If these "
            f"are not, import with --set eeg.scale={min(stated):g}."
        )
    return Description(channels, factors, notes)


def host_of(stream: XdfStream) -> str:
    """Return the name of the computer that sent a stream, or "" if it is not stated."""
    return _entry([parse_xml(stream.xml)], ("hostname",))


def _channel_nodes(info: Element) -> list[Element]:
    """Return an element for each channel: its description, or only its name."""
    nodes = info.findall("desc/channels/channel") or info.findall("desc/channel")
    if len(nodes) == 1 and len(names := nodes[0].findall("label")) > 1:
        return names
    lists = (info.findall(f"desc/channels/{tag}") for tag in _LABEL_TAGS)
    return nodes or next(filter(None, lists), [])


def _entry(nodes: list[Element], tags: tuple[str, ...]) -> str:
    """Return the first text that one of these elements has under one of these tags."""
    texts = (node.findtext(tag) or node.get(tag, "") for node in nodes for tag in tags)
    return next(filter(None, map(str.strip, texts)), "")


def _factor(text: str) -> float:
    try:
        factor = float(text.replace(",", "."))
    except ValueError:
        return 1.0
    return factor if math.isfinite(factor) and factor else 1.0
