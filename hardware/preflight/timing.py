"""Checks of timing: the flips, the triggers sent on them, and the light that follows them."""

from collections.abc import Iterator

import numpy as np

from sidelong.hardware.display.photodiode import light_edges, photodiode_column
from sidelong.hardware.display.refresh import dropped_frames, refresh_problem, refresh_rate
from sidelong.hardware.preflight.check import Check, join_names
from sidelong.hardware.preflight.recording import FLASH_EVERY_S, CheckData
from sidelong.session.arrays import Floats
from sidelong.session.config.rig import RigSettings
from sidelong.session.messages import Trigger
from sidelong.session.storage import pulses
from sidelong.session.storage.channels import EegChannels

_LAG_S = (-0.02, 0.12)
"""The range of lags after a flip in which an edge of the light is taken to belong to it."""


def frame_checks(rig: RigSettings, data: CheckData) -> Iterator[Check]:
    """Check the refresh rate, and the frames dropped under the task's load."""
    if problem := refresh_problem(data.flips_s, rig.display.refresh_hz):
        yield Check("Refresh rate", "fail", *problem)
        return
    rate_hz = refresh_rate(data.flips_s)
    assert rate_hz is not None
    detail = (
        f"{rate_hz:.2f} Hz with vertical sync; flicker runs at "
        f"{rate_hz / rig.display.refresh_hz:.4f} of its nominal frequency."
    )
    if rig.display.fullscreen:
        yield Check("Refresh rate", "pass", detail)
    else:
        remedy = "Set display.fullscreen = true: a desktop can delay a window's frames unseen."
        yield Check("Refresh rate", "warn", detail, remedy)

    dropped, frames = dropped_frames(data.flips_s, rate_hz), len(data.flips_s)
    detail = f"{dropped} of {frames} under the task's load."
    if dropped:
        remedy = "Close other programs, turn off power saving, and update the graphics driver."
        yield Check("Dropped frames", "fail" if dropped > 0.05 * frames else "warn", detail, remedy)
    else:
        yield Check("Dropped frames", "pass", detail)


def trigger_check(rig: RigSettings, layout: EegChannels | None, data: CheckData) -> Check:
    """Check that each trigger sent on a flip appears in the EEG, and report how late."""
    if rig.triggers.kind == "none":
        detail = "By LSL alone, which misses the amplifier's delay."
        return Check("Event times", "warn", detail, "Allow for that delay in any latency.")
    if layout is None or not len(data.eeg_times):
        detail = "Sent, but there is no EEG to see them in."
        return Check("Triggers", "warn", detail, "Fix the EEG.")
    if (column := pulses.pulse_column(layout)) is None:
        remedy = "Turn on the connector's trigger channel, or name it in eeg.trigger_channel."
        return Check("Triggers", "warn", "Sent, but the stream has no trigger channel.", remedy)
    flashes_s, rows = _flashes(layout, data)
    if np.isnan(rows).any() or not len(rows):
        starts, arrived = pulses.find_pulses(layout, data.eeg[:, column])
        codes = sorted(set(arrived.tolist()))
        window = "between {} and {} s".format(*pulses.PULSE_SEARCH_S)
        detail = f"{np.isfinite(rows).sum()} of {len(rows)} came back {window} from their flips."
        remedy = "Check that the cable reaches the amplifier's trigger input, and triggers.port."
        if codes in ([Trigger.TEST], [pulses.ANY_CODE]) and len(starts) >= len(rows):
            detail += " They arrive, but the stream's stamps are further off than that."
            remedy = "Use shorter chunks, and a connector that stamps them with LSL's clock."
        elif codes not in ([], [Trigger.TEST], [pulses.ANY_CODE]):
            detail += f" Code {Trigger.TEST:d} was sent, and {join_names(map(str, codes))} arrived."
        return Check("Triggers", "fail", detail, remedy)
    trips_ms = 1000 * (data.eeg_times[rows.astype(int)] - flashes_s)
    detail = f"All {len(rows)} came back, {trips_ms.mean():.1f} ± {trips_ms.std():.1f} ms after "
    return Check("Triggers", "pass", detail + "the flip by the stream's stamps.")


def photodiode_check(rig: RigSettings, layout: EegChannels | None, data: CheckData) -> Check:
    """Measure the lag from a flip until the light is at half height, and the lag's jitter."""
    column = None if layout is None else photodiode_column(layout, rig)
    if rig.eeg.photodiode_channel and (layout is None or not len(data.eeg_times)):
        return Check("Light lag", "warn", "unmeasured, without EEG.", "Fix the EEG.")
    if layout is None or column is None:
        stored = "" if rig.display.lag_ms is None else f" The rig says {rig.display.lag_ms:g} ms."
        remedy = "Put a photodiode on the top left corner, and name it in eeg.photodiode_channel."
        return Check("Light lag", "warn", f"unmeasured, without a photodiode.{stored}", remedy)

    # Trigger and light are recorded by the same amplifier, so its delay cancels.
    flashes_s, rows = _flashes(layout, data)
    flips, origin = rows - 0.5, "trigger"
    if np.isnan(flips).any():
        flips = np.interp(flashes_s, data.eeg_times, np.arange(len(data.eeg_times)))
        origin = "flip (by LSL's stamps, so with the amplifier's delay)"
    after_s = (light_edges(data.eeg[:, column]) - flips[:, None]) / layout.sampling_hz
    near = (after_s > _LAG_S[0]) & (after_s < _LAG_S[1])
    seen = near.sum(1) == 1
    if len(seen) < 3 or not seen.all():
        return Check(
            "Light lag",
            "fail",
            f"unmeasured: {rig.eeg.photodiode_channel} saw {seen.sum()} of {len(seen)} flashes.",
            "Tape the photodiode over the square in the top left corner, set the backlight to "
            "full so that it does not pulse, or remove eeg.photodiode_channel.",
        )
    lags_ms = 1000 * after_s[near]
    lag_ms, jitter_ms = round(float(lags_ms.mean()), 1), round(float(lags_ms.std(ddof=1)), 2)
    detail = f"{lag_ms} ms from {origin} to light, jitter {jitter_ms} ms, in {len(seen)} flashes."
    measured = {"lag_ms": lag_ms, "jitter_ms": jitter_ms}
    half_frame_ms = 500 / rig.display.refresh_hz
    remedy = ""
    if np.ptp(lags_ms) > half_frame_ms + 1000 / layout.sampling_hz:
        remedy = "Frames are held back at times. Turn off the compositor and triple buffering."
    elif rig.display.lag_ms is not None and abs(lag_ms - rig.display.lag_ms) > half_frame_ms:
        remedy = (
            f"It was {rig.display.lag_ms:g} ms. Find what changed; `sidelong check` stores the "
            "new value."
        )
    return Check("Light lag", "warn" if remedy else "pass", detail, remedy, measured)


def _flashes(layout: EegChannels, data: CheckData) -> tuple[Floats, Floats]:
    """The times of the flashes within the EEG, and the sample of each one's trigger, or NaN."""
    flashes_s, times = np.array(data.flashes_s), data.eeg_times
    rows = np.full(len(flashes_s), np.nan)
    if (column := pulses.pulse_column(layout)) is not None:
        starts, codes = pulses.find_pulses(layout, data.eeg[:, column])
        found = pulses.match_pulses(times[starts], codes, flashes_s, Trigger.TEST)
        rows[:] = [np.nan if index is None else starts[index] for index in found]
    covered = (flashes_s > times[0]) & (flashes_s < times[-1] - FLASH_EVERY_S / 2)
    return flashes_s[covered], rows[covered]
