"""Recordings of any design, with responses planted in noise by a literal convolution."""

import numpy as np
from planted import LABELS, PATTERNS, START, Recording
from scipy.signal import lfilter

from sidelong.analysis.decoding import Flips
from sidelong.session.design import Design
from sidelong.session.messages import StimulusOff, StimulusOn, Trial
from sidelong.session.storage.channels import EegChannels

RATE, REFRESH_HZ = 480, 120
CORNERS = {"ne": (5, 5), "nw": (-5, 5), "sw": (-5, -5), "se": (5, -5)}
_CODES = np.random.default_rng(3).integers(2, size=(40, 63))
_AGES_S = np.arange(round(0.25 * RATE)) / RATE
KERNEL = np.exp(-0.5 * ((_AGES_S - 0.1) / 0.02) ** 2) * np.sin(2 * np.pi * 17 * _AGES_S) / 12
"""The response to one sample of light."""


def design(kind, count=4, **more):
    places = [{"at_deg": at} for at in CORNERS.values()]
    stimuli = {
        "codes": [{"code": "".join(map(str, code)), "code_hz": 60} for code in _CODES[:count]],
        "phases": [{"hz": 15, "phase_deg": 360 * n / count} for n in range(count)],
        "frequencies": [{"hz": 12 + 2.3 * n} for n in range(count)],
        "places": [place | {"hz": 15} for place in places],
        "untagged": places,
        "mixed": [{"hz": 15}, {"code": "".join(map(str, _CODES[0])), "code_hz": 60}, places[0]],
    }[kind]
    names = CORNERS if kind in ("places", "untagged") else (f"s{n}" for n in range(len(stimuli)))
    return Design(stimuli=dict(zip(names, stimuli, strict=True)), **more)


def level(stimulus, frames):
    seconds = frames / REFRESH_HZ
    if stimulus.code:
        digits = frames * round(stimulus.code_hz) // REFRESH_HZ % len(stimulus.code)
        return np.array(list(stimulus.code), float)[digits]
    if stimulus.hz:
        return (
            0.5
            + np.sin(2 * np.pi * stimulus.hz * seconds + np.radians(stimulus.phase_deg or 0)) / 2
        )
    return 3.0 * (seconds < 0.03)


def record(
    design,
    trials=24,
    seed=1,
    *,
    uv=3.0,
    duration_s=1.5,
    none=False,
    shifts=False,
    drop_frame=None,
    dropped=1,
    jitter_s=0.0,
    flips=True,
):
    """A stimulus with a place has its own pattern. An ignored one evokes a third as much.

    Without `flips`, the markers are those of a lab's own script, which does not announce the end.
    """
    rng, targets = np.random.default_rng(seed), [*design.names, *["none"] * none]
    x = rng.normal(size=(round((trials * (duration_s + 0.5) + 2) * RATE), len(LABELS)))
    x = lfilter([1], [1, -0.9], x @ (np.eye(8) + 0.3 * PATTERNS[:8]), axis=0)
    markers, flipped, rows = [], [], []
    for attempt, kind in enumerate(rng.permutation(trials), 1):
        row = {"attempt": attempt, "outcome": "completed", "target": targets[kind % len(targets)]}
        row |= {name: rng.uniform(0, one.period_deg) for name, one in design.features.items()}
        if shifts:
            others = [name for name in targets if name != row["target"]]
            row |= {"target_before": str(rng.choice(others)), "cue_time": duration_s / 2}
        frames = np.arange(round(duration_s * REFRESH_HZ))
        refreshes = frames + (0 if drop_frame is None else dropped * (frames >= drop_frame))
        first = round((1 + (attempt - 1) * (duration_s + 0.5)) * RATE)
        showing = np.repeat(
            frames, np.diff(refreshes, append=refreshes[-1] + 1) * RATE // REFRESH_HZ
        )
        early = shifts & (showing < len(frames) / 2)
        for number, (name, stimulus) in enumerate(design.stimuli.items()):
            attended = np.where(early, row.get("target_before") == name, row["target"] == name)
            light = level(stimulus, showing) * np.where(attended, 1, 1 / 3)
            pattern = PATTERNS[8 + number % 4 * bool(stimulus.at_deg)]
            for feature, one in design.features.items():
                angle = 2 * np.pi * row[feature] / one.period_deg
                tuned = np.cos(angle) * PATTERNS[0] + np.sin(angle) * PATTERNS[1]
                pattern = pattern + 0.5 * tuned * (name == row["target"])
            response = np.convolve(light, KERNEL)
            x[first : first + len(response)] += uv * np.outer(response, pattern)
        onset = START + first / RATE + rng.normal() * jitter_s
        end = onset + (refreshes[-1] + 1) / REFRESH_HZ
        on = StimulusOn(attempt=attempt, refresh_hz=REFRESH_HZ if flips else None)
        markers += on.at(onset), StimulusOff(attempt=attempt).at(end)
        markers.append(Trial(attempt=attempt, rows=[row]).at(end + 0.2))
        if flips:
            flipped += [(onset + at / REFRESH_HZ, attempt, n) for n, at in enumerate(refreshes)]
            flipped.append((end, -1, -1))
        rows.append(row)
    layout = EegChannels(LABELS, ("eeg",) * len(LABELS), (1.0,) * len(LABELS), RATE)
    table = np.array(flipped).reshape(-1, 3)
    times, flipped = START + np.arange(len(x)) / RATE, Flips(table[:, 0], table[:, 1:].astype(int))
    return Recording(design, layout, times, x, flipped, markers, rows)
