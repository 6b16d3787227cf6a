"""What each channel of an EEG stream is, whichever connector published it."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from sidelong.session.config.rig import EegSettings
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.storage.streams import Channel, StreamSpec

ChannelKind = Literal["eeg", "eog", "aux", "trigger", "marker_count", "counter"]

_SITE = re.compile(r"(fp|[afctpoinm]{1,3})(z|\d{1,2}h?)")
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_TO_UV = {
    **dict.fromkeys(("v", "volt", "volts"), 1e6),
    **dict.fromkeys(("mv", "millivolt", "millivolts"), 1e3),
    **dict.fromkeys(("", "uv", "μv", "microvolt", "microvolts"), 1.0),
    **dict.fromkeys(("nv", "nanovolt", "nanovolts"), 1e-3),
}


def standard_label(label: str) -> str:
    """Return the 10-10 spelling of `FP1`, `EEG O1-Ref`, `T5` or `P07`. Other labels are kept."""
    bare = re.sub(r"^eeg[ _-]+|[-_ ](ref|le|avg|ar)$|\.+$", "", label.strip().lower())
    site = _SITE.fullmatch(re.sub(r"^p0(?=[3478z]$)", "po", bare))
    if site is None:
        return label.strip()
    name = site[1].upper().replace("FP", "Fp") + site[2]
    return _RENAMED.get(name, name)


@dataclass(frozen=True)
class EegChannels:
    """The label, kind and scale of every channel of the EEG stream, in the stream's order."""

    labels: tuple[str, ...]
    kinds: tuple[ChannelKind, ...]
    to_uv: tuple[float, ...]
    """The factor that turns each channel's values into µV. It is 1 if they are not voltages."""
    sampling_hz: float
    bad: tuple[str, ...] = ()
    """The channels that the rig file marks as bad."""

    @classmethod
    def of(cls, spec: StreamSpec, settings: EegSettings | None = None) -> "EegChannels":
        """Read a stream's description, corrected by the rig's `[eeg]` table."""
        settings = settings or EegSettings()
        if spec.rate_hz <= 0 or spec.format == "string":
            raise InputError(f"The stream '{spec.name}' is not regularly sampled numbers.")
        labels = _labels(spec, settings.labels)
        named = {
            "trigger_channel": [settings.trigger_channel],
            "aux_channels": settings.aux_channels,
            "photodiode_channel": [settings.photodiode_channel],
        }
        stated_kinds: dict[str, ChannelKind] = {
            _find_label(name, labels, setting): "trigger" if setting == "trigger_channel" else "aux"
            for setting, names in named.items()
            for name in filter(None, names)
        }
        bad = tuple(_find_label(name, labels, "bad_channels") for name in settings.bad_channels)
        kinds = tuple(
            channel_kind(label, channel, stated_kinds.get(label))
            for label, channel in zip(labels, spec.channels, strict=True)
        )
        scales = tuple(
            _scale(channel, settings) if kind in ("eeg", "eog") else 1.0
            for kind, channel in zip(kinds, spec.channels, strict=True)
        )
        return cls(labels, kinds, scales, spec.rate_hz, bad)

    def named(self, *kinds: ChannelKind) -> list[str]:
        """Return the labels of the channels of these kinds."""
        return [label for label, kind in zip(self.labels, self.kinds, strict=True) if kind in kinds]

    def columns(self, labels: Iterable[str]) -> list[int]:
        """Return the indices of the channels with these labels."""
        wanted = list(labels)
        if missing := [label for label in wanted if label not in self.labels]:
            raise InputError(f"The recording has no channel {', '.join(missing)}.")
        return [self.labels.index(label) for label in wanted]

    def column(self, *kinds: ChannelKind) -> int | None:
        """Return the index of the first channel of these kinds, or None if there is none."""
        return next((index for index, kind in enumerate(self.kinds) if kind in kinds), None)


def _labels(spec: StreamSpec, given: Sequence[str]) -> tuple[str, ...]:
    if len(given) > len(spec.channels):
        raise InputError(
            f"eeg.labels has {len(given)} names, but '{spec.name}' has only "
            f"{len(spec.channels)} channels."
        )
    typed = [*given, *(channel.label for channel in spec.channels[len(given) :])]
    if twice := [label for label, count in Counter(typed).items() if count > 1]:
        raise InputError(
            f"'{spec.name}' has several channels called '{twice[0]}'. Name them in eeg.labels."
        )
    standard = [standard_label(label) for label in typed]
    counts = Counter(standard)
    return tuple(new if counts[new] == 1 else old for old, new in zip(typed, standard, strict=True))


def _find_label(name: str, labels: Sequence[str], setting: str) -> str:
    if (label := name if name in labels else standard_label(name)) in labels:
        return label
    raise InputError(
        f"eeg.{setting} names '{name}', which the stream does not have."
        + (did_you_mean(name, labels) or f" It has {', '.join(labels)}.")
    )


def channel_kind(label: str, channel: Channel, stated: ChannelKind | None = None) -> ChannelKind:
    """Return a channel's kind: as the rig file has `stated`, or else by its type and label."""
    name, declared = label.lower(), channel.type.lower()
    if name == "mkidx":  # the RDA connector counts markers here, instead of sending their codes
        return "marker_count"
    if stated:
        return stated
    if declared in ("markers", "marker", "trigger", "trg", "stim"):
        return "trigger"
    if declared in ("samplecounter", "counter"):
        return "counter"
    if declared == "eog" or "eog" in name:
        return "eog"
    return "eeg" if declared in ("eeg", "") and not name.startswith("aux") else "aux"


def _scale(channel: Channel, settings: EegSettings) -> float:
    unit = channel.unit if settings.unit == "stream" else settings.unit
    if unit.casefold() not in _TO_UV:
        raise InputError(
            f"Channel '{channel.label}' is in '{unit}', which is not a voltage. Set eeg.unit, or "
            "list the channel in eeg.aux_channels."
        )
    return _TO_UV[unit.casefold()]
