"""The sampling rate of trials in a MATLAB file, and the time at which each one starts."""

import numpy as np

from sidelong.session.arrays import Floats, Ints
from sidelong.session.errors import InputError
from sidelong.session.importing.readers.matlab.layouts import Layout
from sidelong.session.importing.readers.matlab.variables import CELL, Variable

PER_SECOND = {"s": 1, "ms": 1000}


def rate_and_starts(
    layout: Layout, lengths: Ints, rate_hz: float | None, start_s: float | None
) -> tuple[float, Floats]:
    """Return the rate in Hz and each trial's first time in s. The user's values come first."""
    path = layout.samples.path
    if layout.rate and not rate_hz:
        if not isinstance(stated := layout.rate.value(), float) or not 0 < stated < np.inf:
            raise InputError(
                f"In {path}, {layout.rate} is no sampling rate. Give it with --set "
                "eeg.sampling_hz=HZ."
            )
        rate_hz = stated
    if layout.times:
        rate_hz, starts_s = _from_times(layout, layout.times, lengths, rate_hz)
        if start_s is None:
            return rate_hz, starts_s
    if not rate_hz:
        raise InputError(
            f"Nothing gives the sampling rate of {layout.samples} in {path}. Give it with --set "
            "eeg.sampling_hz=HZ, or name a variable in matlab.rate or matlab.times."
        )
    if start_s is None:
        start_s = _from_windows(layout, lengths, rate_hz)
    return rate_hz, np.full(len(lengths), start_s)


def times_by_trial(variable: Variable) -> list[Floats]:
    """Return the times in each cell or each row of a matrix, or a vector's once for all trials."""
    if variable.kind == CELL:
        return [variable.cell(index).numbers() for index in range(variable.size)]
    rows = 1 if variable.is_vector or not variable.size else variable.shape[0]
    return list(variable.numbers().reshape(rows, -1, order="F"))


def _from_times(
    layout: Layout, variable: Variable, lengths: Ints, rate_hz: float | None
) -> tuple[float, Floats]:
    path, times = variable.path, times_by_trial(variable)
    if len(times) == 1:
        times *= len(lengths)
    if [len(one) for one in times] != lengths.tolist() or lengths.max() < 2:
        raise InputError(
            f"In {path}, {variable} does not have a time for each sample of {layout.samples}, read "
            f"as {len(lengths)} trials of up to {lengths.max()} samples. Correct matlab.axes or "
            "matlab.times."
        )
    longest = times[lengths.argmax()]
    step = (longest[-1] - longest[0]) / (len(longest) - 1)
    if not (step > 0 and _are_even(times, step)):
        raise InputError(
            f"In {path}, the times in {variable.name} are not evenly spaced. If the samples are, "
            "give --set matlab.times=none with eeg.sampling_hz and matlab.start_s."
        )
    units = [layout.times_unit] if layout.times_unit else list(PER_SECOND)
    if rate_hz:
        units = [unit for unit in units if _are_even(times, PER_SECOND[unit] / rate_hz)]
    if not units:
        raise InputError(
            f"In {path}, {variable.name} rises by {step:.6g} {layout.times_unit or 's or ms'} a "
            f"sample, which contradicts the rate of {rate_hz:g} Hz. To go by the times, as "
            "FieldTrip does, give --set matlab.rate=none and no eeg.sampling_hz. Otherwise correct "
            "matlab.times_unit, or give --set matlab.times=none with matlab.start_s."
        )
    if len(units) > 1:
        raise InputError(
            f"In {path}, {variable.name} runs from {longest[0]:g} to {longest[-1]:g}. Give its "
            "unit with --set matlab.times_unit=s or ms."
        )
    per_s = PER_SECOND[units[0]]
    return rate_hz or float(f"{per_s / step:.7g}"), np.array([one[0] for one in times]) / per_s


def _are_even(times: list[Floats], step: float) -> bool:
    """Whether every time is within half a sample of where this step puts it."""
    return all(np.abs((one - one[0]) / step - np.arange(len(one))).max() < 0.5 for one in times)


def _from_windows(layout: Layout, lengths: Ints, rate_hz: float) -> float:
    """Return the start of the one window that is as long as the epochs."""
    fitting = {
        first / 1000
        for first, last in layout.windows_ms
        if 0 <= lengths[0] - round((last - first) / 1000 * rate_hz) <= 1
    }
    if len(fitting) == 1 or len(lengths) == 1:
        return next(iter(fitting), 0.0)
    raise InputError(
        f"Nothing says when the epochs of {layout.samples} in {layout.samples.path} start. Give "
        "the time of their first sample, as in --set matlab.start_s=-0.2, or name a variable in "
        "matlab.times."
    )
