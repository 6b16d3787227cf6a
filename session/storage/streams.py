"""Descriptions of streams, the same on LSL and in XDF, and the streams that Sidelong publishes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from sidelong.session import estimates
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.tables.text import MAX_XML_DEPTH

MAX_CHANNELS = 4096
MAX_XML_BYTES = 4_000_000
LAB_STREAM = "sidelong_other"
"""This entry of a recorded description marks a lab's stream that is not the EEG."""


@dataclass(frozen=True, slots=True)
class Channel:
    """One channel, as its stream describes it."""

    label: str
    type: str = ""
    unit: str = ""


@dataclass(frozen=True, slots=True)
class StreamSpec:
    """A stream's description. A `rate_hz` of 0 means irregular; `format` is LSL's name for it."""

    name: str
    type: str
    channels: tuple[Channel, ...]
    rate_hz: float = 0.0
    format: str = "float32"
    source_id: str = ""
    desc: Mapping[str, str] = field(default_factory=dict)
    """Further entries of the description by path, such as `acquisition/manufacturer`."""

    def differs_from(self, earlier: "StreamSpec") -> str | None:
        """Return why these samples cannot continue those of `earlier`, or None if they can."""
        if self.rate_hz != earlier.rate_hz:
            return f"runs at {self.rate_hz:g} Hz in place of {earlier.rate_hz:g} Hz"
        if len(self.channels) != len(earlier.channels):
            return f"has {len(self.channels)} channels in place of {len(earlier.channels)}"
        for new, old in zip(self.channels, earlier.channels, strict=True):
            if new != old:
                return f"has {new.label} ({new.unit}) in place of {old.label} ({old.unit})"
        return None

    def to_xml(self) -> str:
        """Return the description as an XDF stream header holds it."""
        info = Element("info")
        for tag, value in (
            ("name", self.name),
            ("type", self.type),
            ("channel_count", len(self.channels)),
            ("nominal_srate", self.rate_hz),
            ("channel_format", self.format),
            ("source_id", self.source_id),
        ):
            SubElement(info, tag).text = str(value)
        desc = SubElement(info, "desc")
        channels = SubElement(desc, "channels")
        for channel in self.channels:
            node = SubElement(channels, "channel")
            for tag in ("label", "type", "unit"):
                SubElement(node, tag).text = getattr(channel, tag)
        for path, text in self.desc.items():
            node = desc
            for tag in path.split("/"):
                child = node.find(tag)
                node = SubElement(node, tag) if child is None else child
            node.text = text
        return tostring(info, encoding="unicode")

    @classmethod
    def from_xml(cls, xml: str | bytes) -> "StreamSpec":
        """Read LSL's or XDF's description. Channels that it does not name are numbered."""
        info = parse_xml(xml)
        try:
            count = int(info.findtext("channel_count", ""))
            rate_hz = float(info.findtext("nominal_srate", "").replace(",", "."))
        except ValueError:
            raise InputError("A stream's description has no channel count or rate.") from None
        if not (0 < count <= MAX_CHANNELS and 0 <= rate_hz < math.inf):
            raise InputError(
                f"A stream claims {count} channels at {rate_hz} Hz; the limit is {MAX_CHANNELS} "
                "channels."
            )
        nodes = info.findall("desc/channels/channel")[:count]
        nodes += [Element("channel")] * (count - len(nodes))
        channels = tuple(
            Channel(_text(node, "label") or str(number), _text(node, "type"), _text(node, "unit"))
            for number, node in enumerate(nodes, 1)
        )
        desc: dict[str, str] = {}
        for node in info.findall("desc/*"):
            if node.tag != "channels":
                children = {f"{node.tag}/{leaf.tag}": leaf.text or "" for leaf in node}
                desc |= children or {node.tag: node.text or ""}
        name, kind, format_, source_id = (
            _text(info, tag) for tag in ("name", "type", "channel_format", "source_id")
        )
        return cls(name, kind, channels, rate_hz, format_, source_id, desc)


def parse_xml(xml: str | bytes) -> Element:
    """Parse XML from a file or the network, within the limits and without entities."""
    if len(xml) > MAX_XML_BYTES:
        raise InputError(f"A description is longer than the limit of {MAX_XML_BYTES:,} bytes.")
    try:
        root: Element = fromstring(xml)
    except (ParseError, DefusedXmlException, LookupError, ValueError) as error:
        raise InputError(f"A description is not valid XML: {error}") from None
    level = [root]
    for _ in range(MAX_XML_DEPTH):
        level = [child for node in level for child in node]
    if level:
        raise InputError(f"A description is nested deeper than the limit of {MAX_XML_DEPTH}.")
    return root


def marked_as_lab_stream(xml: str) -> str:
    """Return a stream's XML description with the entry `LAB_STREAM` added."""
    return with_entry(xml, LAB_STREAM, "true")


def with_entry(xml: str, name: str, text: str) -> str:
    """Return a stream's XML description with an entry added, which `StreamSpec.desc` then has."""
    info = parse_xml(xml)
    desc = info.find("desc")
    SubElement(SubElement(info, "desc") if desc is None else desc, name).text = text
    return tostring(info, encoding="unicode")


def _text(node: Element, tag: str) -> str:
    return node.findtext(tag, "").strip()


class StreamRole(StrEnum):
    """Sidelong's own streams, by name."""

    MARKERS = "Sidelong-Markers"
    FLIPS = "Sidelong-Flips"
    GAZE = "Sidelong-Gaze"
    ESTIMATES = "Sidelong-Estimates"
    ATTENTION = "Sidelong-Attention"
    STATUS = "Sidelong-Status"
    HEARTBEAT = "Sidelong-Heartbeat"
    CONTROL = "Sidelong-Control"
    RELAY = "Sidelong-Relay"


RECORDED = (
    StreamRole.MARKERS,
    StreamRole.FLIPS,
    StreamRole.GAZE,
    StreamRole.ESTIMATES,
    StreamRole.STATUS,
    StreamRole.RELAY,
)


# Frames count from 0 at STIMULUS_ON; outside a trial's stimulus both values are -1.
_FLIP = (Channel("attempt"), Channel("frame"))
# From the centre of the screen, y upwards; NaN where the eye is lost.
_GAZE = (Channel("x", "Gaze", "degrees"), Channel("y", "Gaze", "degrees"), Channel("pupil"))
_NUMERIC = {
    StreamRole.FLIPS: ("int32", _FLIP),
    StreamRole.GAZE: ("float32", _GAZE),
    StreamRole.ESTIMATES: ("float32", tuple(map(Channel, estimates.COLUMNS))),
    StreamRole.ATTENTION: ("float32", ()),
}
"""The format and channels of the streams of numbers. The others carry one channel of JSON."""


def sidelong_stream(
    role: StreamRole, token: str = "", sender: str = "", desc: Mapping[str, str] | None = None
) -> StreamSpec:
    """Describe one of Sidelong's streams.

    `token` identifies the run, and `sender` the process within it. All these streams are irregular,
    so that no reader smooths their time stamps.
    """
    format_, channels = _NUMERIC.get(role, ("string", (Channel("json"),)))
    source_id = f"sidelong/{token}/{role.name.lower()}/{sender}"
    return StreamSpec(role.value, role.name.title(), channels, 0.0, format_, source_id, desc or {})


def relay_id(token: str, sender: str) -> str:
    """Return the source id of a `relay_stream`."""
    return f"sidelong/{token}/relay/{sender}"


def relay_stream(xml: str, token: str, sender: str) -> StreamSpec:
    """Describe a stream that passes a lab's stream, and its description `xml`, on to a run.

    It has a name and type of its own, so that no other program takes it for the original.
    """
    original, source_id = StreamSpec.from_xml(xml), relay_id(token, sender)
    return replace(
        original, name=StreamRole.RELAY, type="Relay", source_id=source_id, desc={"xml": xml}
    )


def estimate_stream(
    role: StreamRole, design: Design, token: str = "", sender: str = ""
) -> StreamSpec:
    """Describe the stream `ESTIMATES` or `ATTENTION`, whose channels follow from the design."""
    rows = estimates.EstimateRows(design)
    labels = rows.targets if role == StreamRole.ATTENTION else rows.columns
    return replace(sidelong_stream(role, token, sender), channels=tuple(map(Channel, labels)))
