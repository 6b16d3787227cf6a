"""For which designs the decoder can give estimates without training.

Commands check this before a session starts, and must not load the decoder to do so.
"""

from collections.abc import Collection, Sequence
from itertools import combinations

from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design, StimulusTag
from sidelong.session.errors import InputError

_SAME_HZ = 0.05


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
    for tag in tags:
        if tag.name in targets and not tag.hz:
            return f"'{tag.name}' has no frequency of its own"
    for one, other in combinations(tags, 2):
        matters = one.name in targets or other.name in targets
        if matters and one.hz and abs(one.hz - other.hz) < _SAME_HZ:
            return (
                f"'{one.name}' and '{other.name}' both flicker at {one.hz:g} Hz, and only "
                "training can show which response belongs to which"
            )
    return ""


def check_cold_start(design: Design, settings: DecoderSettings) -> None:
    """Raise `InputError` if the settings ask for a cold start that cannot work."""
    if settings.cold_start and (reason := why_no_cold_start(design, settings)):
        raise InputError(
            f"decoder.cold_start cannot work here: {reason}. Set it to false, and train the "
            "decoder on labelled trials."
        )
