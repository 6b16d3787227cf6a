"""Checks of the EEG: whether all samples arrive in time, and whether the channels are usable."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from sidelong.hardware.eeg import quality
from sidelong.hardware.preflight.check import Check, join_names
from sidelong.hardware.preflight.recording import CheckData
from sidelong.session.arrays import Floats
from sidelong.session.config.rig import EegSettings
from sidelong.session.storage.channels import EegChannels

_RELINK = "Restart the connector and press Link; it can stop while its window looks alive."
_BUSY = "Use a wired network and a USB port of its own, and close other programs."
_LESS_DELAY = "Use chunks of 20 ms or less, and try a higher sampling rate with Fast Data Access."
_STALL_MARGIN_S = 0.1


def delivery_checks(
    name: str, layout: EegChannels, settings: EegSettings, data: CheckData, max_age_s: float
) -> Iterator[Check]:
    """Check the rate, the delay and the sample counter of the stream called `name`.

    `max_age_s` is the age of the oldest estimate that the closed loop accepts.
    """
    if len(data.eeg) < layout.sampling_hz / 2:
        detail = f"'{name}' is there, but sent only {len(data.eeg)} samples."
        yield Check("EEG rate", "fail", detail, _RELINK)
        return
    yield _rate(name, layout, settings, data)
    yield _delay(settings, data, max_age_s)
    yield _counter(layout, data)


def _rate(name: str, layout: EegChannels, settings: EegSettings, data: CheckData) -> Check:
    times, nominal_hz = data.eeg_times, layout.sampling_hz
    assert data.timeline and data.clock
    # Allow twice `stall_s`: the actiCHamp connector stamps each chunk one chunk's length early.
    if (age_s := data.polls[-1][0] - times[-1]) > 2 * settings.stall_s:
        detail = f"The newest sample of '{name}' is {age_s:.1f} s old."
        return Check("EEG rate", "fail", detail, _RELINK)
    if age_s < -max(settings.stall_s, 2.0):
        detail = f"'{name}' is stamped {-age_s:.1f} s into the future."
        return Check("EEG rate", "fail", detail, "Make the connector stamp with LSL's clock.")
    if lost := data.timeline.length - len(times):
        stalled = lost > settings.stall_s * nominal_hz
        detail = f"'{name}' lost {lost} samples."
        return Check("EEG rate", "fail" if stalled else "warn", detail, _BUSY)
    span_s = float(times[-1] - times[0])
    rate_hz = (len(times) - 1) / span_s if span_s > 0 else np.inf
    detail = f"'{name}' claims {nominal_hz:g} Hz and delivers {rate_hz:.1f} Hz."
    # Samples come in chunks, so a short recording gives the rate only to within one chunk.
    uncertainty = min(data.clock.chunk_s * nominal_hz / len(times), 0.1)
    error = abs(rate_hz / nominal_hz - 1) - uncertainty
    if error > 0.05:
        return Check("EEG rate", "fail", detail, f"Check the connector's sampling rate. {_BUSY}")
    if error > 0.01:
        return Check("EEG rate", "warn", detail, _BUSY)
    if nominal_hz < 200:
        remedy = "Sample at 500 Hz or more, or the flicker's harmonics are lost."
        return Check("EEG rate", "warn", detail, remedy)
    return Check("EEG rate", "pass", detail)


def _delay(settings: EegSettings, data: CheckData, max_age_s: float) -> Check:
    """Check the longest wait for samples, and how old the newest sample was on each frame."""
    assert data.clock
    polled_s, n_samples = np.array([poll for poll in data.polls if poll[1]]).T
    arrivals = np.flatnonzero(np.diff(n_samples, prepend=0))
    waits_s = (polled_s[after - 1] - polled_s[before] for before, after in pairwise(arrivals))
    hold_s = max(data.clock.hold_s, *waits_s, 0.0)
    ages_s = polled_s - data.eeg_times[n_samples.astype(int) - 1]
    too_old = float(np.mean(ages_s > max_age_s))
    detail = (
        f"Samples are held back for up to {1000 * hold_s:.0f} ms; the newest is "
        f"{1000 * max(0, ages_s.min()):.0f} to {1000 * max(0, ages_s.max()):.0f} ms old."
    )
    if hold_s > settings.stall_s - _STALL_MARGIN_S:
        detail += f" After {settings.stall_s:g} s a trial is aborted, and no closed loop can work."
        remedy = f"{_LESS_DELAY} Or set eeg.stall_s = {hold_s + 0.3:.1f}."
        return Check("EEG delay", "fail" if hold_s > settings.stall_s else "warn", detail, remedy)
    if too_old > 0.01:
        detail += (
            f" Recording and decoding do not suffer, but a closed loop is without a fresh "
            f"estimate on {too_old:.0%} of frames: feedback vanishes, and triggering waits."
        )
        remedy = f"{_LESS_DELAY} Or accept older estimates with loop.max_age_s ({max_age_s:g})."
        return Check("EEG delay", "warn", detail, remedy)
    return Check("EEG delay", "pass", f"{detail} That is soon enough for a closed loop.")


def _counter(layout: EegChannels, data: CheckData) -> Check:
    assert data.clock
    if layout.column("counter") is not None:
        return Check("Sample counter", "pass", "Every lost sample is noticed at once.")
    smallest_ms = 1000 * data.clock.smallest_loss_s
    detail = (
        f"None, so only the time stamps show lost samples. A loss under {smallest_ms:.0f} ms "
        "goes unnoticed during the session and shifts its trial's phase; a closed loop can act "
        "for up to 2 s before a longer one is noticed."
    )
    remedy = "Turn on the connector's sample counter, if it has one."
    return Check("Sample counter", "warn", detail, remedy)


def channel_checks(
    layout: EegChannels, settings: EegSettings, data: CheckData, needed: Sequence[str]
) -> Iterator[Check]:
    """Check the labels, the units, mains noise and each channel. The decoder uses `needed`."""
    yield _labels(layout, settings, needed)
    if len(data.eeg) < layout.sampling_hz / 2 or not (labels := layout.named("eeg")):
        return
    recent = data.eeg[-round(quality.JUDGED_S * layout.sampling_hz) :]
    microvolts = quality.to_microvolts(layout, recent, labels)
    changing = np.isfinite(microvolts).all(1) & (microvolts != microvolts[:, :1]).any(1)
    if changing.any():
        activity = quality.local_activity(microvolts[changing])
        units = _units(activity)
        yield units
        if units.status == "fail":
            return  # every limit below is in microvolts
        yield _mains(activity, layout.sampling_hz, settings)
    yield _channels(layout, recent, needed)


def _labels(layout: EegChannels, settings: EegSettings, needed: Sequence[str]) -> Check:
    labels = layout.named("eeg")
    remedy = "Type the electrodes' 10-10 names in the connector, or list them in eeg.labels."
    if not labels:
        remedy = "Check eeg.stream, or list the electrodes in eeg.eeg_channels."
        return Check("EEG labels", "fail", "The stream has no EEG channel.", remedy)
    if missing := [label for label in needed if label not in layout.labels]:
        detail = f"The decoder needs {join_names(missing)}; the stream has {join_names(labels)}."
        return Check("EEG labels", "fail", detail, remedy)
    if numbered := [label for label in labels if label.isdecimal()]:
        detail = f"Channels {join_names(numbered)} have no names, so analyses by site omit them."
        return Check("EEG labels", "warn", detail, remedy)
    detail = f"{len(labels)} electrodes; reference: {settings.reference}."
    return Check("EEG labels", "pass", detail)


def _units(activity: Floats) -> Check:
    typical_uv = float(np.median(quality.robust_sd_uv(activity)))
    detail = f"A typical channel varies by {typical_uv:.3g} µV."
    if quality.PLAUSIBLE_UV[0] <= typical_uv <= quality.PLAUSIBLE_UV[1]:
        return Check("EEG units", "pass", detail)
    remedy = "Check that the cap and its ground are connected. If they are, set eeg.unit."
    return Check("EEG units", "fail", f"{detail} EEG varies by 2 to 50 µV.", remedy)


def _channels(layout: EegChannels, samples: Floats, needed: Sequence[str]) -> Check:
    problems = quality.channel_problems(layout, samples)
    if not problems:
        return Check("EEG channels", "pass", "None is flat, railed or noisy.")
    words = {"flat": "Flat", "railed": "Railed", "nan": "Not a number", "noisy": "Noisy"}
    detail = " ".join(
        f"{word}: {join_names((label for label in problems if problems[label] == kind), 32)}."
        for kind, word in words.items()
        if kind in problems.values()
    )
    remedy = "Add gel and check these electrodes' leads; if it is many, check the ground."
    dead = {label for label, kind in problems.items() if kind != "noisy"}
    if required := [label for label in needed if label in dead and label not in layout.bad]:
        remedy += " To go on without one, list it in eeg.bad_channels."
        detail += f" The decoder needs {join_names(required)}."
        return Check("EEG channels", "fail", detail, remedy)
    all_dead = dead >= {*layout.named("eeg")}
    return Check("EEG channels", "fail" if all_dead else "warn", detail, remedy)


def _mains(activity: Floats, sampling_hz: float, settings: EegSettings) -> Check:
    other_hz = 60.0 if settings.mains_hz < 55 else 50.0
    stated_uv, other_uv = (
        float(np.median(quality.amplitude_at_uv(activity, hz, sampling_hz)))
        for hz in (settings.mains_hz, other_hz)
    )
    detail = f"{stated_uv:.1f} µV at {settings.mains_hz:g} Hz on a typical channel, re-referenced."
    if other_uv > max(3 * stated_uv, 1.0):
        detail += f" There are {other_uv:.1f} µV at {other_hz:g} Hz."
        return Check("Mains", "warn", detail, f"Set eeg.mains_hz = {other_hz:g}.")
    if stated_uv > quality.MAINS_UV:
        remedy = "Check the ground electrode, and move power cables away from the leads."
        return Check("Mains", "warn", detail, remedy)
    return Check("Mains", "pass", detail)
