"""Which channels are EEG, judged by their types, their units and the names that labs give them."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from sidelong.session.storage.streams import Channel
from sidelong.session.storage.units import is_other_quantity, is_stated, microvolts_per

ChannelKind = Literal["eeg", "eog", "aux", "trigger", "marker_count", "counter"]

TYPE_KINDS: dict[str, ChannelKind] = {
    **dict.fromkeys(("markers", "marker", "trigger", "trg", "stim"), "trigger"),
    **dict.fromkeys(("samplecounter", "counter"), "counter"),
    "eog": "eog",
}
"""The channel types that leave no doubt, in lower case."""
_OPEN_TYPE = re.compile(r"|eeg\b.*|exg|n/?a|none|unknown|signal|data|raw|generic|electrode")
"""Types that programs give to every channel alike."""
_OTHER_TYPE = re.compile(r"misc|other|bio|bip(olar)?|seeg|ecog|dbs|meg.*|mag|grad|csd")

# The patterns below are matched against `_words`: "hEOG-L" is "heog l", and "AccX1" "acc x 1".
_SITE = re.compile(
    r"(n|nfp|fp|afp?|aff|f|ff[ct]|f[ct]|fcc|ftt|cfc|c|t|ccp|ttp|[ct]p|[ct]pp|pcp|p|ppo|p[o0]o?|o|oi"
    r"|i|cb|sp|pg) ?(z|\d\d?( ?h)?)|[am] [12]|[lr] ?(m|pa|mas(t|toid)?)|m [lr]|vref|vertex.*"
    r"|((left|right) )?(mast(oid)?|ear( ?lobe)?)( ([lr12]|left|right))?|nose|nasion|inion"
)
_EYE = re.compile(
    r".*eog.*|([lr] ?)?[hv] ?eo( ?[lrud])?( .*)?|[lr]oc( .*)?|(lo|io|so) ?([12lrz]( .*)?)?"
    r"|[lr] ?(he|ve|io|so|eye)( [am] [12])?|[hv] ?(em|eye)|(.* )?(canthus|blink|(infra|supra)orbital).*"
    r"|((left|right|upper|lower|under|above|below) )?eye( (left|right|up|down|[lrhv12]))?"
)
_TRIGGER = re.compile(
    r"(trig(ger)?s?|trg|status|markers?|events?|stim?|stimulus|ttl|din|digital( in(put)?)?)"
    r"( ?(channel|code|value|int))*( \d+)?|hardware ?marker|marker ?hardware"
)
_OTHER_PREFIX = (
    "e[ck]g|emg|gsr|eda|erg|resp|plet|temp|photo|aux|acc|gyr|batt|packet|ppg|puls|heart|breath"
    "|thor|abd|chest|airflow|therm|snor|oxi|magn|quat|audio|sound|diode|trig|marker|impedanc"
    "|interpol|timestamp|count|sampl|valid|pupil|gaze|zygo|corrug|masset|subment|tibia"
)
_OTHER_WORD = (
    "s[pa] ?o 2|o 2 sat|osat|(et ?)?co 2|hrv?|pr|bvp|sc[lr]|skin|chin|legs?|flow|nasal|belt|effort"
    "|position|body|motion|mot|imu|mag ?[xyz]?|mic(rophone)?|light|opto|lux|stim ?trak|sync|time"
    "|index|seq(uence)?|rssi|[ce]q|quality|imp|pow|pm|hsi|event|status|force|button|ana|dc|misc|bip"
)
_OTHER = re.compile(rf"(.* )?(({_OTHER_PREFIX}).*|({_OTHER_WORD})( .*)?)")
_MAYBE_OTHER = re.compile(r"[xyz]( dir)?|q [0-3]|(a|g) ?[xyz]|pd|lat|rat|ex \d")


class Verdict(NamedTuple):
    """What a channel is taken to be."""

    kind: ChannelKind
    guessed: bool = False
    """Whether it is left out of the EEG although it might be an electrode on the scalp."""


def judge_channels(channels: Sequence[Channel]) -> list[Verdict]:
    """Return what each of a recording's channels is. Some are judged by the company they keep."""
    names = [_words(channel.label) for channel in channels]
    alone = [_judge_alone(channel, name) for channel, name in zip(channels, names, strict=True)]
    eeg = [
        (channel, name)
        for channel, name, verdict in zip(channels, names, alone, strict=True)
        if verdict in (None, Verdict("eeg"))
    ]
    has_cap = any(not name.startswith("exg") for _, name in eeg)
    has_typed_cap = any(channel.type.lower() == "eeg" for channel, _ in eeg)
    has_voltages = any(microvolts_per(channel.unit) for channel, _ in eeg)
    has_sites = Verdict("eeg") in alone
    is_net = any(re.fullmatch(r"e ([3-9]|\d\d+)", name) for name in names)

    def judge_among(channel: Channel, name: str) -> Verdict:
        is_exg = channel.type.lower() == "exg"
        if has_typed_cap if is_exg else has_cap and name.startswith("exg"):
            return Verdict("aux", guessed=is_exg)  # BioSemi's EXG1 to EXG8 are spare inputs
        if has_sites and not is_net and re.fullmatch(r"e [12]( .*)?", name):
            return Verdict("eog", guessed=name in ("e 1", "e 2"))  # as sleep labs name them
        if has_voltages and is_stated(channel.unit) and not microvolts_per(channel.unit):
            return Verdict("aux", guessed=True)
        if has_sites and _MAYBE_OTHER.fullmatch(name):
            return Verdict("aux", guessed=True)
        return Verdict("eeg")

    return [
        verdict or judge_among(channel, name)
        for channel, name, verdict in zip(channels, names, alone, strict=True)
    ]


def is_site(label: str) -> bool:
    """Return whether a label names a place on the head, as `EEG Fpz-Cz`, `M1` or `Oz-Ref` do."""
    bare = re.sub(r"(?i)^\s*(eeg|pol)[ _.:-]*", "", label)
    first, _, reference = re.sub(r"[:/]", "-", bare).partition("-")
    name = _words(first.lower())
    return bool(_SITE.fullmatch(name)) and not _OTHER.fullmatch(_words(reference))


def _judge_alone(channel: Channel, name: str) -> Verdict | None:
    """Return what a channel's own description says, or None if that depends on the others."""
    declared = channel.type.strip().lower()
    if name == "mk idx" or channel.label.lower() == "mkidx":
        return Verdict("marker_count")  # the RDA connector counts markers, and sends no codes
    if declared in TYPE_KINDS:
        return Verdict(TYPE_KINDS[declared])
    is_open, no_voltage = _OPEN_TYPE.fullmatch(declared), is_other_quantity(channel.unit)
    if _EYE.fullmatch(name) or _EYE.fullmatch(declared):
        return Verdict("aux" if no_voltage else "eog")
    if _TRIGGER.fullmatch(name if is_open else declared):
        return Verdict("trigger")
    if (
        no_voltage
        or _OTHER_TYPE.fullmatch(declared)
        or (not is_open and _OTHER.fullmatch(declared))
    ):
        return Verdict("aux")
    if is_site(channel.label):
        return Verdict("eeg")
    if _OTHER.fullmatch(name):
        return Verdict("aux")
    return None if is_open else Verdict("aux", guessed=True)


def _words(label: str) -> str:
    """Split a label into words and numbers in lower case, without a leading `EEG`."""
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label[:80]))
    return re.sub(r"^(eeg|pol) | (ref|le|avg|ar)$", "", " ".join(words).lower())
