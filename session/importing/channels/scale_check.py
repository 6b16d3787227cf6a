"""Whether the size of the EEG fits its unit, and which setting mends it if not."""

import math
import re
from collections.abc import Collection, Sequence
from statistics import median_low
from typing import NamedTuple

from sidelong.session.errors import listed
from sidelong.session.importing.settings import ChannelSettings
from sidelong.session.storage.streams import Channel
from sidelong.session.storage.units import is_no_voltage, microvolts_per

PLAUSIBLE_UV = (0.1, 1000.0)
"""The range of standard deviations that a typical second of scalp EEG can have."""
_USUAL_UV = (0.5, 300.0)
"""The narrower range within which a unit that had to be assumed is believed."""
_FAR = 150.0
"""Working electrodes differ by less than this factor, and a wrong prefix makes it about 1,000."""
_ROUNDING = 1e-10
"""A channel that is this much smaller than the others holds only rounding errors."""


class MeasuredChannel(NamedTuple):
    """An EEG or EOG channel, with the unit that the file states."""

    channel: Channel
    size_uv: float
    """The standard deviation of a typical second as it was imported, or 0 if it is flat."""
    scale: float
    """Its factor in `eeg.channel_scales`."""


def scale_warnings(
    measured: Sequence[MeasuredChannel], bad: Collection[str], settings: ChannelSettings
) -> list[str]:
    """Return warnings about the unit of all channels, and about those that differ from the rest."""
    good = [each for each in measured if each.size_uv and each.channel.label not in bad]
    sizes = [each.size_uv for each in good if each.channel.type == "EEG"]
    if not sizes:
        return ["The EEG is flat, missing, marked as bad or too short to judge."]
    typical = _typical(sizes)
    far = [each for each in good if _is_far(each.size_uv, typical)]
    far = [each for each in far if each.size_uv > _ROUNDING * typical]
    near = [each for each in good if each not in far]
    stated = [each for each in near if microvolts_per(each.channel.unit)]
    warnings = [
        _unit_warning(typical, {each.channel.unit for each in stated or near}, settings),
        _odd_unit_warning(near) if stated else None,
        _far_warning(far, typical),
    ]
    return [warning for warning in warnings if warning]


def _typical(sizes: Sequence[float]) -> float:
    """Return the median size, or that of the plausible channels if only they can be right."""
    median = median_low(sizes)
    plausible = [size for size in sizes if _within(PLAUSIBLE_UV, size) and _is_far(size, median)]
    is_mixed = not _within(PLAUSIBLE_UV, median) and len(plausible) >= len(sizes) / 4
    return median_low(plausible) if is_mixed else median


def _unit_warning(typical: float, units: Collection[str], settings: ChannelSettings) -> str | None:
    unknown = sorted(filter(is_no_voltage, units))
    size = f"the EEG typically varies by {_rounded(typical)} µV, where scalp EEG varies by 1 to 100"
    remedy = "Give the microvolts in one unit with --set eeg.scale=FACTOR."
    if unknown and "scale" not in settings.model_fields_set:
        return (
            f"The unit '{listed(unknown)}' is no known voltage, and was read as µV: {size} µV. "
            + remedy
        )
    is_assumed = not all(map(microvolts_per, units))
    if not _within(PLAUSIBLE_UV, typical):
        factor = _thousands(10 / typical)
        cause = "states no voltage as its unit" if is_assumed else "probably states a wrong unit"
        return (
            f"The scale cannot be right: {size} µV. The file {cause}, so amplitudes and artifact "
            f"limits are wrong. Import with --set eeg.scale={factor * settings.scale:g} to make it "
            f"{_rounded(typical * factor)} µV."
        )
    if is_assumed and not _within(_USUAL_UV, typical) and "scale" not in settings.model_fields_set:
        return f"The file states no unit, and was read as µV, but {size} µV. {remedy}"
    return None


def _odd_unit_warning(measured: Sequence[MeasuredChannel]) -> str | None:
    odd = [one.channel for one in measured if is_no_voltage(one.channel.unit) and one.scale == 1]
    if not odd:
        return None
    return (
        f"{listed(f'{channel.label} (in {channel.unit})' for channel in odd)}: the unit is no "
        "known voltage, and was read as µV. Give the microvolts in one unit with "
        "--set eeg.channel_scales.NAME=FACTOR, or list the channel in eeg.aux_channels."
    )


def _far_warning(far: Sequence[MeasuredChannel], typical: float) -> str | None:
    if not far:
        return None
    sizes = listed(f"{each.channel.label} by {_rounded(each.size_uv)} µV" for each in far)
    factors = {each.channel.label: each.scale * _thousands(typical / each.size_uv) for each in far}
    options = [f"eeg.channel_scales.{label}={factor:g}" for label, factor in factors.items()][:12]
    quoted = [each if re.fullmatch(r"[\w.=+-]+", each) else f'"{each}"' for each in options]
    return (
        f"Most channels vary by about {_rounded(typical)} µV, but {sizes}. If the unit is wrong "
        f"there, add --set {' --set '.join(quoted)}. List a faulty electrode in eeg.bad_channels, "
        "and a channel that is no electrode in eeg.aux_channels."
    )


def _is_far(size: float, other: float) -> bool:
    return not 1 / _FAR < size / other < _FAR


def _within(limits: tuple[float, float], size: float) -> bool:
    return limits[0] <= size <= limits[1]


def _thousands(ratio: float) -> float:
    """Return the power of 1,000 that is nearest to `ratio`."""
    return 1000.0 ** round(math.log10(ratio) / 3)


def _rounded(size: float) -> str:
    return f"{float(f'{size:.3g}'):g}"
