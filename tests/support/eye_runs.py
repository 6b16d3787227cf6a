"""Runs in which the eyes may follow the target, played to an `EyeMonitor` on a virtual clock."""

import numpy as np

from sidelong.realtime.services.eyes.monitor import EyeMonitor
from sidelong.session.design import Design, Stimulus
from sidelong.session.messages import StimulusOff, StimulusOn, Trial
from sidelong.session.storage.channels import EegChannels

RATE_HZ, TRIAL_S, ONSET_S, END_S = 20, 5.0, 2.0, 4.5
SIDES = Design(stimuli={"left": Stimulus(at_deg=(-5, 0)), "right": Stimulus(at_deg=(5, 0))})
UV_PER_DEG = {"HEOG": (16, 0), "VEOG": (0, 10), "F7": (-4, 0), "F8": (4, 0), "Fp1": (-2, 5)}
CHANNELS = {"gaze": ("Oz",), "eog": (*UV_PER_DEG, "Oz"), "frontal": ("F7", "F8", "Fp1", "Oz")}


def eye_monitor(design, source):
    labels = CHANNELS[source]
    kinds = tuple("eog" if "EOG" in label else "eeg" for label in labels)
    return EyeMonitor(design, EegChannels(labels, kinds, (1.0,) * len(labels), RATE_HZ))


def end_trial(monitor, attempt, start, stop, **row):
    """Send a trial's markers, and return the warning that then holds."""
    monitor.handle_marker(StimulusOn(attempt=attempt).at(start))
    monitor.handle_marker(StimulusOff(attempt=attempt).at(stop))
    monitor.handle_marker(Trial(attempt=attempt, rows=[row]).at(stop))
    return monitor.warning


def warnings_of(rng, targets, bias_deg, source="gaze", design=SIDES, moves_s=1.0, **row):
    """Yield the warning after each trial. `bias_deg` is one number, or one for each trial.

    The eyes move at `moves_s`, by default a second before the onset. Fixations scatter by 0.15°,
    and the tracker drifts. Each channel has an offset, a steady drift, a random walk of 3 µV in
    a second, and 10 µV of noise. There are blinks, and steps of 300 µV in one trial in 30.
    """
    monitor, labels, count = eye_monitor(design, source), CHANNELS[source], round(TRIAL_S * RATE_HZ)
    seconds, shape = np.arange(count) / RATE_HZ, (count, len(labels))
    places = {name: each.at_deg or rng.normal(size=2) for name, each in design.stimuli.items()}
    uv_per_deg = np.array([UV_PER_DEG.get(label, (0, 0)) for label in labels]).T
    slow_uv, drift_uv = rng.normal(0, 20_000, (1, len(labels))), rng.normal(0, 2, len(labels))
    error_deg, biases = np.zeros(2), np.broadcast_to(bias_deg, len(targets))
    for trial, (target, bias) in enumerate(zip(targets, biases, strict=True)):
        eyes = rng.normal(0, 0.15, (round(TRIAL_S), 2)).repeat(RATE_HZ, axis=0)
        eyes[seconds >= moves_s] += bias * np.divide(places[target], np.hypot(*places[target]))
        blink = (np.abs(seconds - rng.uniform(0, 3 * TRIAL_S)) < 0.15)[:, None]
        steps_uv = drift_uv / RATE_HZ + rng.normal(0, 3 / RATE_HZ**0.5, shape)
        steps_uv += rng.normal(0, 300, shape) * (rng.random(shape) < 1 / 30 / count)
        slow_uv = slow_uv[-1] + steps_uv.cumsum(axis=0)
        eeg = slow_uv + eyes @ uv_per_deg + rng.normal(0, 10, shape) + 20 * blink * uv_per_deg[1]
        error_deg += rng.normal(0, 0.03, 2)
        start = trial * TRIAL_S
        monitor.samples.feed_eeg(start + seconds, eeg, ())
        if source == "gaze":
            monitor.samples.feed_gaze(start + seconds, np.where(blink, np.nan, eyes + error_deg))
        yield end_trial(monitor, trial, start + ONSET_S, start + END_S, target=target, **row)


def first_warned(warnings):
    """The number of trials after which the first warning came, or infinity."""
    return next((count for count, text in enumerate(warnings, 1) if text), np.inf)
