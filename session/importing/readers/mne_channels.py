"""The types and units of the channels in MNE's `Raw` and `Epochs`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mne.io.brainvision.brainvision import RawBrainVision
from mne.io.constants import FIFF

from sidelong.session.arrays import Array
from sidelong.session.importing.recording import MICROVOLTS
from sidelong.session.storage.streams import Channel
from sidelong.session.storage.units import is_stated, microvolts_per

_USUAL_V = 1e-5


def mne_channels(
    source: Any, header_units: bool = True, units: Sequence[str] | None = None
) -> tuple[list[Channel], Array]:
    """Return the channels, and the factors that turn MNE's values into their units.

    With `header_units`, `source` is fresh from its file, and EDF and BrainVision channels get the
    header's units and values. `units` are the header's own spellings, of which MNE forgets those
    that it does not know. Without `header_units`, the user may have changed types and values.
    """
    kept = getattr(source, "_orig_units", None) or {}
    stated = units or [kept.get(name, "") for name in source.ch_names]
    applied, pairs = _applied_factors(source), []
    for index, kind in enumerate(source.get_channel_types()):
        entry, unit = source.info["chs"][index], stated[index]
        label, unit = entry["ch_name"], unit if is_stated(unit) else ""
        if kind == "stim":
            pairs.append((Channel(label, kind), 1.0))
        elif applied and (header_units or _is_unscaled(source, index, unit, applied[index])):
            # MNE calls a BrainVision channel misc if it has no position, or an unknown unit.
            stated_kind = "" if kind == "misc" and unit else kind
            pairs.append((Channel(label, stated_kind, unit), 1 / applied[index]))
        elif entry["unit"] == FIFF.FIFF_UNIT_V:
            pairs.append((Channel(label, kind, MICROVOLTS), 1e6))
        else:
            pairs.append((Channel(label, kind, "" if microvolts_per(unit) else unit), 1.0))
    return [channel for channel, _ in pairs], np.array([factor for _, factor in pairs])


def _applied_factors(source: Any) -> list[float] | None:
    """Return what MNE multiplied an EDF or BrainVision file's values by, to make volts of them."""
    if isinstance(source, RawBrainVision):
        return [entry["range"] for entry in source.info["chs"]]
    if type(source).__name__ not in ("RawEDF", "RawBDF"):
        return None
    factors = source._raw_extras[0]["units"]  # a channel that was added since has none
    return [float(factors[pick]) if pick < len(factors) else 1e-6 for pick in source._read_picks[0]]


def _is_unscaled(raw: Any, index: int, unit: str, applied: float) -> bool:
    """Return whether MNE failed to make volts of a channel, as it does with `uv` or no unit."""
    to_uv = microvolts_per(unit) if unit else 1.0
    if to_uv is None or np.isclose(missed := to_uv * 1e-6 / applied, 1, rtol=1e-3):
        return False
    if unit and not raw.preload:
        return True
    # The user may have mended it, or a file without a unit may be in volts. The size shows that.
    size = np.std(np.diff(raw.get_data([index], stop=min(raw.n_times, 10_000))))
    return not (size > 0 and abs(np.log(size / _USUAL_V)) < abs(np.log(size * missed / _USUAL_V)))
