"""Checks of the EEG's channels."""

from collections.abc import Iterator, Sequence

import numpy as np

from sidelong.hardware.eeg.quality import (
    channel_problems,
    line_uv,
    local_activity,
    scaled,
    spread_uv,
)
from sidelong.hardware.preflight.check import Check, listed
from sidelong.hardware.preflight.recording import Probe
from sidelong.session.arrays import Floats
from sidelong.session.config.rig import EegSettings
from sidelong.session.storage.channels import EegLayout

_PLAUSIBLE_UV = (0.2, 1000.0)
_MAINS_UV = 20.0


def eeg_checks(
    layout: EegLayout, settings: EegSettings, probe: Probe, needed: Sequence[str]
) -> Iterator[Check]:
    """Labels, units, channels and mains."""
    yield _labels(layout, settings, needed)
    if len(probe.eeg) < layout.sampling_hz / 2 or not (labels := layout.named("eeg")):
        return
    recent = probe.eeg[-round(2 * layout.sampling_hz) :]
    microvolts = scaled(layout, recent, labels)
    changing = np.isfinite(microvolts).all(1) & (microvolts != microvolts[:, :1]).any(1)
    if changing.any():
        activity = local_activity(microvolts[changing])
        units = _units(activity)
        yield units
        if units.status == "fail":
            return  # every limit below is in microvolts
        yield _mains(activity, layout.sampling_hz, settings)
    yield _channels(layout, recent, needed)


def _labels(layout: EegLayout, settings: EegSettings, needed: Sequence[str]) -> Check:
    labels = layout.named("eeg")
    remedy = "Type the electrodes' 10-10 names in the connector, or list them in eeg.labels."
    if not labels:
        return Check("EEG labels", "fail", "The stream has no EEG channel.", "Check eeg.stream.")
    if missing := [label for label in needed if label not in layout.labels]:
        detail = f"The decoder needs {listed(missing)}; the stream has {listed(labels)}."
        return Check("EEG labels", "fail", detail, remedy)
    if numbered := [label for label in labels if label.isdecimal()]:
        detail = f"Channels {listed(numbered)} have no names, so analyses by site leave them out."
        return Check("EEG labels", "warn", detail, remedy)
    return Check(
        "EEG labels", "pass", f"{len(labels)} electrodes; reference: {settings.reference}."
    )


def _units(activity: Floats) -> Check:
    typical_uv = float(np.median(spread_uv(activity)))
    detail = f"A typical channel varies by {typical_uv:.3g} µV."
    if _PLAUSIBLE_UV[0] <= typical_uv <= _PLAUSIBLE_UV[1]:
        return Check("EEG units", "pass", detail)
    remedy = "Check that the cap and its ground are connected. If they are, set eeg.unit."
    return Check("EEG units", "fail", f"{detail} EEG varies by 2 to 50 µV.", remedy)


def _channels(layout: EegLayout, samples: Floats, needed: Sequence[str]) -> Check:
    problems = channel_problems(layout, samples)
    if not problems:
        return Check("EEG channels", "pass", "None is flat, railed or noisy.")
    words = {"flat": "Flat", "railed": "Railed", "nan": "Not a number", "noisy": "Noisy"}
    detail = " ".join(
        f"{word}: {listed((label for label in problems if problems[label] == kind), 32)}."
        for kind, word in words.items()
        if kind in problems.values()
    )
    remedy = "Add gel and check these electrodes' leads; if it is many, check the ground."
    dead = {label for label, kind in problems.items() if kind != "noisy"}
    if vital := [label for label in needed if label in dead and label not in layout.bad]:
        remedy += " To go on without one, list it in eeg.bad_channels."
        return Check("EEG channels", "fail", f"{detail} The decoder needs {listed(vital)}.", remedy)
    return Check(
        "EEG channels", "fail" if dead >= {*layout.named("eeg")} else "warn", detail, remedy
    )


def _mains(activity: Floats, sampling_hz: float, settings: EegSettings) -> Check:
    other_hz = 60.0 if settings.mains_hz < 55 else 50.0
    stated_uv, other_uv = (
        float(np.median(line_uv(activity, hz, sampling_hz))) for hz in (settings.mains_hz, other_hz)
    )
    detail = f"{stated_uv:.1f} µV at {settings.mains_hz:g} Hz on a typical channel, re-referenced."
    if other_uv > max(3 * stated_uv, 1.0):
        detail += f" There are {other_uv:.1f} µV at {other_hz:g} Hz."
        return Check("Mains", "warn", detail, f"Set eeg.mains_hz = {other_hz:g}.")
    if stated_uv > _MAINS_UV:
        remedy = "Check the ground electrode, and move power cables away from the leads."
        return Check("Mains", "warn", detail, remedy)
    return Check("Mains", "pass", detail)
