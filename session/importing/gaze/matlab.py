"""Gaze in a MATLAB file, in degrees and cut into the same trials as the EEG."""

from pathlib import Path

import numpy as np

from sidelong.session.arrays import Array, Floats
from sidelong.session.errors import InputError
from sidelong.session.importing.gaze.alignment import AlignedGaze
from sidelong.session.importing.readers.matlab.variables import Variable
from sidelong.session.importing.recording import SourceEpochs, SourceRecording
from sidelong.session.importing.settings import NO_VARIABLE, MatlabSettings
from sidelong.session.importing.trials.from_matlab import companion

_USUAL = {"gaze_x": "trial.xDeg", "gaze_y": "trial.yDeg", "gaze_times": "trial.times"}
_LOST_DEG = 60.0
"""EyeLink's numbers for a lost eye become angles near 90° when they are converted like pixels."""
_STEPS_MS = (0.25, 100.0)
"""The sampling intervals that a tracker can have. In seconds, all are below this range."""


def matlab_gaze(
    source: SourceRecording, given: Path | None, settings: MatlabSettings
) -> AlignedGaze | None:
    """Return the gaze in a `given` MATLAB file, or else any in the recording's."""
    with companion(source, given, "eyeData") as (root, eye):
        if not root or settings.gaze_x == NO_VARIABLE or not (given or settings.gaze_x or eye):
            return None
        x, y, times = (_variable(root, eye, settings, name) for name in _USUAL)
        if not (epochs := source.epochs) or not epochs.window_s[0] <= 0 <= epochs.window_s[1]:
            raise InputError(
                f"The gaze in {root.path} is cut into trials, but {source.path} has no epochs "
                "around a time zero. Give --gaze the tracker's own file, or leave gaze out with "
                "--set matlab.gaze_x=none."
            )
        points = settings.gaze_y_points or ("" if settings.gaze_y else "down")
        if not points:
            raise InputError(
                f"Say which way {y.name} rises, with --set matlab.gaze_y_points=up or down. Values "
                "that were computed from a tracker's pixels usually rise downwards."
            )
        times_s = _seconds(times)
        x_deg, y_deg = (_by_trial(one, len(epochs.names), times) for one in (x, y))
        area = eye.find("trial.pa") if eye and not settings.gaze_x else None
        pupil = _by_trial(area, len(x_deg), times) if area else np.full_like(x_deg, np.nan)
    values = np.stack([x_deg, -y_deg if points == "down" else y_deg, pupil], axis=-1)
    seen = (np.abs(values[..., :2]) < _LOST_DEG).all(axis=-1) & (pupil != 0)
    values[~seen] = np.nan
    notes = []
    if seen.mean() < 0.5:
        notes.append(
            f"{1 - seen.mean():.0%} of the gaze in {root.path.name} is missing or beyond "
            f"{_LOST_DEG:g}°. It must be in degrees from the screen's centre, not in pixels."
        )
    placed_s, within = _place(source, epochs, times_s)
    facts = {"file": root.path.name, "aligned_by": "each epoch's time zero"}
    return AlignedGaze(placed_s[within], values[within], facts, notes)


def _variable(
    root: Variable, eye: Variable | None, settings: MatlabSettings, name: str
) -> Variable:
    if stated := getattr(settings, name):
        return root.named(stated, name)
    if eye and (usual := eye.find(_USUAL[name])):
        return usual
    raise InputError(
        f"{root.path} has no eyeData.{_USUAL[name]}. {root.listing()} Name the gaze, as trials × "
        "samples in degrees, with --set matlab.gaze_x=NAME, and likewise matlab.gaze_y and "
        "matlab.gaze_times."
    )


def _seconds(times: Variable) -> Floats:
    steps = np.diff(values := times.numbers())
    if not (
        times.is_vector and len(steps) and (steps > 0).all() and np.median(steps) <= _STEPS_MS[1]
    ):
        raise InputError(
            f"In {times.path}, {times} should be the rising times of one trial's gaze samples, in "
            "s or ms. Name those with --set matlab.gaze_times=NAME."
        )
    return values / 1000 if np.median(steps) >= _STEPS_MS[0] else values


def _by_trial(variable: Variable, count: int, times: Variable) -> Floats:
    """Return (trials, samples) values. The other order is read too, where the lengths differ."""
    values = variable.numbers().reshape(variable.shape, order="F")
    for turned in (values, values.T):
        if turned.shape == (count, times.size):
            return turned
    raise InputError(
        f"In {variable.path}, {variable} should have a row for each of the EEG's {count} epochs, "
        f"and a column for each of the {times.size} times. Check that both are of one session and "
        "have the same trials, or leave gaze out with --set matlab.gaze_x=none."
    )


def _place(source: SourceRecording, epochs: SourceEpochs, times_s: Floats) -> tuple[Floats, Array]:
    """Return each sample's time in the session, and whether it lies within its own epoch."""
    rate, stretches = source.rate_hz, source.stretches
    zeros = stretches.place_of(epochs.zero_rows)[:, None]
    places = zeros + times_s * rate
    return places / rate, stretches.holding(places) == stretches.holding(zeros)
