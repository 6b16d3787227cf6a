"""Which channels are EEG, judged by their types, their units and the names that labs give them.

Sessions store the verdicts, so a name that is added here does not change what they hold.
"""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from sidelong.session.storage.streams import Channel
from sidelong.session.storage.units import is_no_voltage, is_other_quantity, microvolts_per

ChannelKind = Literal["eeg", "eog", "aux", "trigger", "marker_count", "counter"]

TYPE_KINDS: dict[str, ChannelKind] = {
    **dict.fromkeys(("markers", "marker", "trigger", "trg", "stim"), "trigger"),
    **dict.fromkeys(("samplecounter", "counter"), "counter"),
    "eog": "eog",
}
"""The channel types that leave no doubt, in lower case."""
MARKER_COUNT = "mkidx"
"""The RDA connector counts markers in a channel of this name, instead of sending their codes."""
_OPEN_TYPE = re.compile(
    r"|(scalp )?eeg([ _]?channel)?|exg|n/?a|none|unknown|signal|data|raw|generic|electrode"
)
"""Types that programs give to every channel alike."""
_OTHER_TYPE = re.compile(
    r"bio|bipolar|seeg|ecog|dbs|meg.*|ref_meg|grad|csd|chpi|fnirs.*|hb[or]|eyegaze"
)

# The patterns below are matched against `_words`: "hEOG-L" is "heog l", and "AccX1" is "acc x 1".
_SITE = re.compile(
    r"(n|nfp|fp|afp?|aff|f|ff[ct]|f[ct]|fcc|ftt|cfc|c|t|ccp|ttp|[ct]p|[ct]pp|pcp|p|ppo|p[o0]o?|o|oi"
    r"|i|cb|sp|pg) ?(z|\d\d?( ?h)?)|[am] [12]|[lr] ?(m|pa|mas(t|toid)?)|m [lr]|(v|re ?)?ref"
    r"|((left|right) )?(mast(oid)?|ear( ?lobe)?)( ?([lr12]|left|right))?|nose|nasion|inion|vertex.*"
    r"|o[lr]|pl"
)
_SITE_OR_PAIR = re.compile(f"({_SITE.pattern})( ?({_SITE.pattern}))?")
_EYE = re.compile(
    r".*eog.*|([lr] ?)?[hv] ?eo( ?[lrud])?( .*)?|[lr]oc( .*)?|(lo|io|so) ?([12lrz]( .*)?)?"
    r"|[lr] ?(he|ve|io|so|eye)( [am] [12])?|[hv] ?(em|eye)|hl( [12])?|v[ab]"
    r"|(.* )?(canthus|(infra|supra) ?orbital).*"
    r"|((left|right|upper|lower|under|above|below) )?eye( ?(left|right|up|down|[lrhv12]))?"
)
_TRIGGER = re.compile(
    r"(d?trig(ger)?s?|trg|status|markers?|events?|stim?|stimulus|ttl|din|digital( in(put)?)?)"
    r"( ?(channel|code|value|int|marker|event|digital))*( \d+)?|hardware ?marker|marker ?hardware"
)
_OTHER_STEMS = (
    "[lr]?(e[ck]g|emg)|zygo|corrug|masset|subment|tibia",  # heart and muscles
    "resp|breath|thor|abd|chest|airflow|snor|plet|ppg|puls|heart|oxi|gsr|eda|temp(?!oral)|therm",
    "acc|gyr|magn|quat|pupil|gaze|blink|erg(?!$)|phot[oi]|diode|audio|sound",
    "aux|analog|digital|trig|marker|batt|packet|count|sampl|timestamp|impedanc|interpol|valid",
)
"""How a word begins in the name of a channel that is no EEG."""
_OTHER_WORDS = (
    "s[pa] ?o 2|o 2 sat|osat|(et ?)?co 2|hrv|bvp|sc[lr]|skin|chin|legs?|flow|nasal|belt|effort",
    "position|body|motion|mot|imu|mag[xyz]?|force|button|mic(rophone)?|light|opto|lux|stim ?trak",
    "time|index|seq(uence)?|sync|mkr|event|status|rssi|[ce]q|quality|imp|hsi|pow|pm",
    "delta|theta|alpha|beta|gamma|head ?band ?on",
    "epoch|trial|block|condition|subject|participant",
    "ana|dc|misc|bip|other|meg|mcg|not used|unused",
)
"""Words that say so only if they stand alone."""
_OTHER = re.compile(f"(.* )?(({'|'.join(_OTHER_STEMS)}).*|({'|'.join(_OTHER_WORDS)})( .*)?)")
_MOTION = (
    {"x", "y", "z"},
    {"x dir", "y dir", "z dir"},
    {"ax", "ay", "az"},
    {"gx", "gy", "gz"},
    {"q 0", "q 1", "q 2", "q 3"},
)
"""Names that are of a motion sensor's axes if they all come together."""
_MAYBE_OTHER = re.compile(r"pd|ex \d")
"""A photodiode, which would pass for a response to the stimulus, and BioSemi's spare inputs."""
_RIGHT_OF: dict[str, tuple[str, ChannelKind]] = {
    "hr": ("hl", "eog"),  # or the heart rate
    "pr": ("pl", "eeg"),  # or the pulse rate
    "erg": ("elg", "eeg"),  # in the ear, or an electroretinogram
}
"""Names that are of an electrode on the right only if its partner on the left is there too."""
_INPUT = r"(aux|dc|bip|ana|misc)( \d+)?"
_MAYBE_ELECTRODE = re.compile(
    f"(left|right|{_SITE.pattern}) {_INPUT}|{_INPUT} (left|right|{_SITE.pattern})"
    "|(left|right|[lr]) temp|temp (left|right|[lr])"
)
"""A spare input that may hold an electrode, or a temperature that may be a temporal site."""
_SPARE_INPUTS = 8
"""BioSemi's amplifiers have this many inputs called EXG beside the cap."""
_EXTRA_ELECTRODE = re.compile("(left|right) aux")
"""The Muse's socket for a further electrode, which is often its only one over the visual cortex."""


class JudgedKind(NamedTuple):
    """What a channel is taken to be."""

    kind: ChannelKind
    guessed: bool = False
    """Whether it is left out of the EEG although it might be an electrode on the scalp."""


def judge_channels(channels: Sequence[Channel]) -> list[JudgedKind]:
    """Return what each of a recording's channels is. For some, that depends on the others."""
    alone = [_judge_alone(channel) for channel in channels]
    electrodes = [c for c, verdict in zip(channels, alone, strict=True) if verdict.kind == "eeg"]
    names = [_words(channel.label) for channel in electrodes]
    n_exg = sum(name.startswith("exg") for name in names)
    n_sites = sum(is_site(channel.label) for channel in electrodes)
    has_large_cap = len(electrodes) - n_exg >= max(n_exg, 8)
    has_voltages = any(microvolts_per(channel.unit) for channel in electrodes)
    has_type_eeg = any(channel.type.lower() == "eeg" for channel in electrodes)
    all_names = {_words(channel.label) for channel in channels}
    is_net = any(re.fullmatch(r"e ([3-9]|\d\d+)( .*)?", name) for name in names)

    def judge_among_others(channel: Channel) -> JudgedKind:
        name = _words(channel.label)
        if has_voltages and is_no_voltage(channel.unit):
            return JudgedKind("aux", guessed=True)
        if name.startswith("exg") and (has_large_cap or (n_sites and n_exg <= _SPARE_INPUTS)):
            return JudgedKind("aux", guessed=not has_large_cap)
        if channel.type.lower() == "exg" and has_type_eeg and not is_site(channel.label):
            return JudgedKind("aux", guessed=True)
        if n_sites and not is_net and re.fullmatch(r"e [12]( .*)?", name):  # as in sleep labs
            return JudgedKind("eog", guessed=name in ("e 1", "e 2"))
        if name in _RIGHT_OF:
            left, kind = _RIGHT_OF[name]
            return JudgedKind(kind if left in all_names else "aux")
        is_motion = any(name in axes and axes <= all_names for axes in _MOTION)
        if n_sites and (is_motion or _MAYBE_OTHER.fullmatch(name)):
            return JudgedKind("aux", guessed=True)
        return JudgedKind("eeg")

    return [
        judge_among_others(channel) if verdict.kind == "eeg" else verdict
        for channel, verdict in zip(channels, alone, strict=True)
    ]


def is_site(label: str) -> bool:
    """Return whether a label names a place on the head, as `EEG Fpz-Cz`, `M1` or `C3_A2` do."""
    bare = re.sub(r"(?i)^\s*(eeg|pol)[ _.:-]*", "", label)
    first, _, reference = re.sub(r"[:/]", "-", bare).partition("-")
    is_other = _OTHER.fullmatch(_words(reference))
    return bool(_SITE_OR_PAIR.fullmatch(_words(first.lower()))) and not is_other


def _judge_alone(channel: Channel) -> JudgedKind:
    """Judge a channel by its own description. It is EEG unless something speaks against that."""
    name, declared = _words(channel.label), channel.type.strip().lower()
    if channel.label.lower() == MARKER_COUNT:
        return JudgedKind("marker_count")
    if declared in TYPE_KINDS:
        return JudgedKind(TYPE_KINDS[declared])
    is_open, is_electrode = bool(_OPEN_TYPE.fullmatch(declared)), is_site(channel.label)
    if _EYE.fullmatch(name) or _EYE.fullmatch(declared):
        may_be_voltage = is_open or "eog" in name + declared or microvolts_per(channel.unit)
        return JudgedKind(
            "eog" if may_be_voltage and not is_other_quantity(channel.unit) else "aux"
        )
    if _TRIGGER.fullmatch(name if is_open else declared):
        return JudgedKind("trigger")
    if _OTHER_TYPE.fullmatch(declared) or (not is_open and _OTHER.fullmatch(_words(declared))):
        return JudgedKind("aux")
    if is_other_quantity(channel.unit):
        return JudgedKind("aux", guessed=is_electrode)
    if _OTHER.fullmatch(name) and not (is_electrode or _EXTRA_ELECTRODE.fullmatch(name)):
        return JudgedKind("aux", guessed=is_open and bool(_MAYBE_ELECTRODE.fullmatch(name)))
    return JudgedKind("eeg") if is_open or is_electrode else JudgedKind("aux", guessed=True)


def _words(label: str) -> str:
    """Split a label into words and numbers in lower case, without a leading `EEG`."""
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label[:80]))
    return re.sub(r"^(eeg|pol) | (ref|le|avg|ar)$", "", " ".join(words).lower())
