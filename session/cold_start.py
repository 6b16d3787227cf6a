"""For which designs the decoder can give estimates without training.

Commands check this before a session starts, and must not load the decoder to do so.
"""

from collections.abc import Collection, Sequence
from itertools import combinations, product

from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design, StimulusTag
from sidelong.session.errors import InputError

_SAME_HZ = 0.05
_MAINS_HZ, _MAINS_WIDTH_HZ = (50, 60), 0.5
_LATENCY_S = 0.35
"""The response to an edge of a code may lie anywhere within this time."""


def why_no_cold_start(design: Design, settings: DecoderSettings) -> str:
    """Return why the decoder cannot work without training, or "" if it can."""
    if settings.name == "paper":
        return "the paper's decoder must be trained"
    if design.probes:
        return "only training can show which response belongs to which position of a probe"
    if len(design.targets) < 2:
        return "there is only one possible target"
    return why_not_these_tags(design.shown().tags, design.targets)


def why_not_these_tags(tags: Sequence[StimulusTag], targets: Collection[str]) -> str:
    """Return why the targets among these stimuli cannot be told apart untrained, or ""."""
    possible = [tag for tag in tags if tag.name in targets]
    if untagged := [tag.name for tag in possible if not (tag.hz or tag.code)]:
        return f"'{untagged[0]}' has neither a frequency nor a code"
    for tag, mains_hz in product(possible, _MAINS_HZ):
        if abs(tag.hz - mains_hz) < _MAINS_WIDTH_HZ:
            return (
                f"'{tag.name}' flickers at {tag.hz:g} Hz, and only training can tell its response "
                "from mains hum"
            )
    if len({bool(tag.hz) for tag in possible}) > 1:
        return "some targets have a frequency, and others a code"
    for one, other in combinations(tags, 2):
        if (one.name in targets or other.name in targets) and (alike := _alike(one, other)):
            return (
                f"'{one.name}' and '{other.name}' {alike}, and only training can show which "
                "response belongs to which"
            )
    return ""


def _alike(one: StimulusTag, other: StimulusTag) -> str:
    """Say how two tags are the same but for the response's unknown delay and sign, or return ""."""
    if one.hz or other.hz:
        return f"both flicker at {one.hz:g} Hz" if abs(one.hz - other.hz) < _SAME_HZ else ""
    if not one.code or (one.code_hz, len(one.code)) != (other.code_hz, len(other.code)):
        return ""
    reach = min(len(one.code), round(_LATENCY_S * one.code_hz))
    shifts = one.code[len(one.code) - reach :] + one.code + one.code[:reach]
    inverted = other.code.translate(str.maketrans("01", "10"))
    alike = other.code in shifts or inverted in shifts
    return "have one code, delayed or inverted" if alike else ""


def check_cold_start(design: Design, settings: DecoderSettings) -> None:
    """Raise `InputError` if the settings ask for a cold start that cannot work."""
    if settings.cold_start and (reason := why_no_cold_start(design, settings)):
        raise InputError(
            f"decoder.cold_start cannot work here: {reason}. Set it to false, and train the "
            "decoder on labelled trials."
        )
