"""What each channel of an EEG stream is, whichever connector published it."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from sidelong.session.config.rig import EegSettings
from sidelong.session.errors import InputError, did_you_mean, listed
from sidelong.session.storage.channel_kinds import MARKER_COUNT, TYPE_KINDS, judge_channels
from sidelong.session.storage.channel_kinds import ChannelKind as ChannelKind
from sidelong.session.storage.streams import Channel, StreamSpec, with_entry
from sidelong.session.storage.units import is_stated, microvolts_per

EXACT_TYPES = "sidelong_exact_types"
"""This entry of a description says that each channel's type is one of `TYPES`, and is final."""
_JUDGED_TYPES = "sidelong_judged_types"
"""This entry of a recorded description has a line such as `EOG HEO` for each channel."""
TYPES: dict[ChannelKind, str] = {
    "eeg": "EEG",
    "eog": "EOG",
    "aux": "AUX",
    "trigger": "Trigger",
    "marker_count": "MarkerCount",
    "counter": "SampleCounter",
}
_KINDS = {name: kind for kind, name in TYPES.items()}
_SETTING_KINDS: dict[str, ChannelKind] = {
    "eeg_channels": "eeg",
    "eog_channels": "eog",
    "aux_channels": "aux",
    "photodiode_channel": "aux",
    "trigger_channel": "trigger",
}
_SITE = re.compile(r"(fp|[afctpoinm]{1,3})(z|\d{1,2}h?)")
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}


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
            "eeg_channels": settings.eeg_channels,
            "eog_channels": settings.eog_channels,
            "aux_channels": settings.aux_channels,
            "photodiode_channel": [settings.photodiode_channel],
        }
        finder, judged = ChannelFinder("stream", labels), _kinds(spec, labels, settings)
        stated = finder.stated(judged, named)
        kinds = tuple(stated.get(index, kind) for index, kind in enumerate(judged))
        bad = tuple(
            labels[index]
            for name in settings.bad_channels
            for index in finder.find(name, "eeg.bad_channels")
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


class ChannelFinder:
    """Finds the channels that settings name in a stream or recording, by any of their `names`."""

    def __init__(self, source: str, *names: Sequence[str]) -> None:
        self._source, self._names = source, names

    def find(self, name: str, setting: str) -> list[int]:
        """Return the index of the channel with this name, or of all that a name with `*` fits."""
        for spell in (str, lambda label: standard_label(label).casefold()):
            for labels in self._names:
                if spell(name) in (spelled := list(map(spell, labels))):
                    return [spelled.index(spell(name))]
        pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", name))), re.IGNORECASE)
        channels = enumerate(zip(*self._names, strict=True))
        if found := [index for index, names in channels if any(map(pattern.fullmatch, names))]:
            return found
        hint = did_you_mean(name, self._names[0]) or f" It has {listed(self._names[0], 40)}."
        raise InputError(f"{setting} names '{name}', which the {self._source} does not have.{hint}")

    def stated(
        self, kinds: Sequence[ChannelKind], settings: Mapping[str, Sequence[str]]
    ) -> dict[int, ChannelKind]:
        """Return the kinds that `settings` give to channels that were judged to be `kinds`.

        A name overrules a pattern, and a longer pattern a shorter one. Patterns pass over triggers
        and counters.
        """
        entries = [(name, setting) for setting, names in settings.items() for name in names if name]
        entries.sort(key=lambda entry: (0, len(entry[0])) if "*" in entry[0] else (1, 0))
        stated: dict[int, ChannelKind] = {}
        named_in: dict[int, str] = {}
        for name, setting in entries:
            for index in self.find(name, f"eeg.{setting}"):
                if "*" not in name:
                    other = named_in.setdefault(index, setting)
                    if other != setting and "eeg_channels" in (other, setting):
                        raise InputError(
                            f"eeg.{other} and eeg.{setting} both name '{name}'. Remove one."
                        )
                elif kinds[index] in ("trigger", "counter"):
                    continue
                if kinds[index] != "marker_count":
                    stated[index] = _SETTING_KINDS[setting]
        return stated


def with_judged_types(xml: str, settings: EegSettings) -> str:
    """Return an EEG stream's description with what each channel is taken to be, for recording.

    The session then keeps its channels when a later release knows more names.
    """
    try:
        spec = StreamSpec.from_xml(xml)
        labels = _labels(spec, settings.labels)
    except InputError:  # the samples are recorded all the same
        return xml
    if not "".join(labels).isprintable():  # XML could not hold them
        return xml
    pairs = zip(_kinds(spec, labels, settings), labels, strict=True)
    return with_entry(
        xml, _JUDGED_TYPES, "\n".join(f"{TYPES[kind]} {name}" for kind, name in pairs)
    )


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


def _kinds(spec: StreamSpec, labels: Sequence[str], settings: EegSettings) -> list[ChannelKind]:
    """Return each channel's kind, before the settings that name channels are applied."""
    if EXACT_TYPES in spec.desc:
        return [_KINDS.get(channel.type, "aux") for channel in spec.channels]
    pairs = list(zip(labels, spec.channels, strict=True))
    by_type = [_kind_by_type(label, channel) for label, channel in pairs]
    if not settings.usual_names:
        return by_type
    stored = [line.partition(" ") for line in spec.desc.get(_JUDGED_TYPES, "").splitlines()]
    if [label for _, _, label in stored] == list(labels):  # else they were renamed since
        return [_KINDS.get(name, "aux") for name, _, _ in stored]
    described = [replace(c, label=label, unit=_unit(c, settings)) for label, c in pairs]
    kinds: list[ChannelKind] = []
    for (kind, guessed), typed in zip(judge_channels(described), by_type, strict=True):
        if guessed:  # unlike an import, a live stream has no list of doubts that anyone reads
            kinds.append(typed)
        else:  # triggers time the trials, so a name alone does not make a channel theirs
            kinds.append("aux" if kind == "trigger" != typed else kind)
    return kinds


def _kind_by_type(label: str, channel: Channel) -> ChannelKind:
    """Return a channel's kind by its type. Sessions without `eeg.usual_names` depend on this."""
    name, declared = label.lower(), channel.type.lower()
    if name == MARKER_COUNT:
        return "marker_count"
    if declared in TYPE_KINDS:
        return TYPE_KINDS[declared]
    if "eog" in name:
        return "eog"
    return "eeg" if declared in ("eeg", "") and not name.startswith("aux") else "aux"


def _unit(channel: Channel, settings: EegSettings) -> str:
    return channel.unit if settings.unit == "stream" else settings.unit


def _scale(channel: Channel, settings: EegSettings) -> float:
    unit = _unit(channel, settings)
    factor = microvolts_per(unit) if is_stated(unit) else 1.0
    if factor is None:
        raise InputError(
            f"Channel '{channel.label}' is in '{unit}', which is not a voltage. Set eeg.unit, or "
            "list the channel in eeg.aux_channels."
        )
    return factor
