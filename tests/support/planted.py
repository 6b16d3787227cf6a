"""Recordings with known responses planted in noise, for the decoders' tests."""

from dataclasses import dataclass, field

import numpy as np
from scipy.signal import lfilter

from sidelong.analysis.decoding import Flips, LiveDecoder, Result, Samples, decode, train
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.estimates import Estimate, State
from sidelong.session.messages import Event, Marker
from sidelong.session.storage.channels import EegChannels

LABELS = ("P3", "P4", "P7", "P8", "O1", "O2", "Oz", "POz")
START, LATENCY_S, GAP_S, FLICKER_S = 5000.0, 0.06, 0.5, 2.0
PATTERNS = np.random.default_rng(0).normal(size=(12, len(LABELS)))
"""Scalp patterns. They are the same in every recording, as for one participant."""


@dataclass
class Recording:
    paradigm: str
    layout: EegChannels
    times: np.ndarray
    samples: np.ndarray
    flips: Flips
    markers: list
    rows: list = field(default_factory=list)

    def items(self, sizes=(500,), marker_lag_s=0.0, flip_lag_s=0.0):
        """Samples, flips and markers in order of arrival. The chunks cycle through `sizes`."""
        cuts = np.cumsum(np.resize(sizes, len(self.times)))
        cuts = cuts[cuts < len(self.times)]
        clock = START + np.append(cuts, len(self.times)) / self.layout.sampling_hz
        chunks = map(Samples, np.split(self.times, cuts), np.split(self.samples, cuts))
        timed = list(zip(clock, chunks, strict=True))
        timed += [(marker.time + marker_lag_s, marker) for marker in self.markers]
        for first in range(0, len(self.flips.times), 7):
            part = Flips(*(column[first : first + 7] for column in self.flips))
            timed.append((part.times[-1] + flip_lag_s, part))
        return [item for _, item in sorted(timed, key=lambda pair: pair[0])]

    def run(self, model=None, settings=None, **arrival):
        settings = settings or DecoderSettings(name=model.name if model else "posterior")
        decoder = LiveDecoder(self.layout, self.paradigm, settings, model)
        return Output(list(decode(decoder, self.items(**arrival))))

    def train(self, name="posterior", **settings):
        settings = DecoderSettings(name=name, **settings)
        examples = [result.example for result in self.run(None, settings).results if result.example]
        return train(examples, self.layout, self.paradigm, settings)

    def during(self, attempt, start_s=0.0, stop_s=FLICKER_S):
        """The slice of `samples` for part of an attempt."""
        onset = self.onset(attempt) - START
        rate = self.layout.sampling_hz
        return slice(round((onset + start_s) * rate), round((onset + stop_s) * rate))

    def onset(self, attempt):
        return [m.time for m in self.markers if m.event == Event.STIMULUS_ON][attempt - 1]


class Output:
    def __init__(self, items):
        self.results = [item for item in items if isinstance(item, Result)]
        self.estimates = [item for item in items if isinstance(item, Estimate)]
        self.live = [item for item in self.estimates if item.state == State.LIVE]

    @property
    def table(self):
        return np.array([[item.time - START, *item.to_row()] for item in self.live])

    @property
    def accuracy(self):
        return np.mean([result.correct for result in self.results])

    @property
    def confidence(self):
        return np.mean([result.estimates[-1].confidence for result in self.results])

    def course(self, attempt, name):
        return np.array([getattr(item, name) for item in self.live if item.attempt == attempt])


def record(
    paradigm="shift",
    trials=24,
    seed=1,
    *,
    uv=1.0,
    rate=500.0,
    locked=True,
    phase_only=False,
    refresh_hz=120.0,
    drop_frame=None,
    delays_s=None,
    shifts=False,
):
    """Make a recording of a preset design, with responses of size `uv`.

    `phase_only` gives both sides the same power. `delays_s` adds a trigger channel, and delays each
    trial's EEG by an amount in this range, which only the trigger shows.
    """
    rng = np.random.default_rng(seed)
    t = np.arange(round((trials * (FLICKER_S + GAP_S) + 1.5) * rate)) / rate
    noise = rng.normal(size=(len(t), len(LABELS)))
    x = lfilter([1], [1, -0.9], noise @ (np.eye(8) + 0.3 * PATTERNS[:8]), axis=0)
    trigger = np.full(len(t), -1.0)
    markers, flips, rows = [], [], []
    for attempt, kind in enumerate(rng.permutation(trials), 1):
        frames = np.arange(round(FLICKER_S * 120) + 1)
        shown = frames + (0 if drop_frame is None else frames >= drop_frame)
        onset = 1 + (attempt - 1) * (FLICKER_S + GAP_S) + rng.uniform(0, 0.1)
        times = onset + shown / refresh_hz
        delay_s = 0.0 if delays_s is None else rng.uniform(*delays_s)
        trigger[round((onset + delay_s) * rate)] = 1
        inside = (t >= onset + LATENCY_S + delay_s) & (t < times[-1] + LATENCY_S + delay_s)
        s = np.interp(t[inside] - LATENCY_S - delay_s, times, frames / 120)
        turn = 0 if locked else rng.uniform(0, 2 * np.pi)
        plant = {"shift": _shift, "tagging": _tagging, "gain": _gain}[paradigm]
        signal, fields, own = plant(s, kind, rng, turn, phase_only, shifts)
        x[inside] += uv * signal
        own = [{"attempt": attempt, "outcome": "completed", "phase": "main"} | row for row in own]
        on = {"attempt": attempt, "refresh_hz": 120.0} | fields
        markers.append(Marker(START + onset, Event.STIMULUS_ON, on))
        for frame in fields.get("probe_frames", ()):
            markers.append(Marker(START + times[frame], Event.PROBE, {"attempt": attempt}))
        markers.append(Marker(START + times[-1], Event.STIMULUS_OFF, {"attempt": attempt}))
        trial = {"attempt": attempt, "rows": own}
        markers.append(Marker(START + times[-1] + 0.2, Event.TRIAL, trial))
        flips += [(START + time, attempt, frame) for frame, time in enumerate(times[:-1])]
        flips.append((START + times[-1], -1, -1))
        rows += own
    labels, kinds = LABELS, ("eeg",) * len(LABELS)
    if delays_s is not None:
        x, labels, kinds = np.column_stack((x, trigger)), (*labels, "Markers"), (*kinds, "trigger")
    layout = EegChannels(labels, kinds, (1.0,) * len(labels), rate)
    flips = np.array(flips)
    flipped = Flips(flips[:, 0], flips[:, 1:].astype(int))
    return Recording(paradigm, layout, START + t, x, flipped, markers, rows)


def _shift(s, kind, rng, turn, phase_only, shifts):
    left = 20.0 * rng.integers(9)
    oris = (left, (left + rng.choice([-60, 60])) % 180)
    shift = shifts and kind % 4 >= 2
    attended = np.where(shift & (s > 1.0), 1 - kind % 2, kind % 2)
    wave = np.cos(2 * np.pi * 40 * s + turn)[:, None]
    if phase_only:
        signal = wave * (2 * attended[:, None] - 1) * PATTERNS[0]
    else:
        signal = 0
        for side, ori in enumerate(np.radians(oris)):
            tuned = np.cos(2 * ori) * PATTERNS[2 + side] + np.sin(2 * ori) * PATTERNS[4 + side]
            gain = np.where(attended == side, 1.0, 0.3)[:, None]
            if turn:  # without locking, each grating has a phase of its own
                wave = np.cos(2 * np.pi * 40 * s + turn * (1 + 7.3 * side))[:, None]
            signal = signal + wave * gain * (PATTERNS[side] + 0.4 * tuned)
    row = {"condition": "shift" if shift else "hold", "side": ("left", "right")[kind % 2]}
    row |= {"ori_left": oris[0], "ori_right": oris[1], "cue_time": 1.0}
    tags = [{"side": side, "hz": 40.0, "phase_rad": 0.0} for side in ("left", "right")]
    return signal, {"tags": tags}, [row]


def _tagging(s, kind, rng, turn, phase_only, shifts):
    rates = (21.0, 28.0) if kind % 4 < 2 else (28.0, 21.0)
    phases = rng.uniform(0, 2 * np.pi, 2)
    signal, tags = 0, []
    for index, side in enumerate(("left", "right")):
        opposite = np.isin(LABELS, (("P4", "P8", "O2"), ("P3", "P7", "O1"))[index])
        wave = np.sin(2 * np.pi * rates[index] * s + phases[index] + turn)
        signal = signal + np.outer(wave, opposite) * (2 if kind % 2 == index else 1)
        tags.append({"side": side, "hz": rates[index], "phase_rad": phases[index]})
    row = {"side": ("left", "right")[kind % 2], "left_hz": rates[0], "right_hz": rates[1]}
    return signal, {"tags": tags}, [row | {"cue_time": 0.0}]


def _gain(s, kind, rng, turn, phase_only, shifts):
    angle = np.radians(45 * (kind % 8))
    place = 2 * np.cos(angle / 2 - np.arange(8) * np.pi / 8) ** 16
    frames = [50 + int(rng.integers(10)), 140 + int(rng.integers(10))]
    bumps = sum(np.exp(-0.5 * ((s - frame / 120 - 0.045) / 0.015) ** 2) for frame in frames)
    phases, hz = rng.uniform(0, 2 * np.pi, (6, 8)), rng.uniform(8, 12, (6, 8))
    alpha = np.cos(2 * np.pi * hz * s[:, None, None] + phases).sum(axis=1) * (0.3 + 0.5 * place)
    rows = [{"position": 45 * (kind % 8), "attend": "stimulus", "serial": n} for n in (1, 2)]
    return 12 * np.outer(bumps, place) + 3 * alpha, {"probe_frames": frames}, rows
