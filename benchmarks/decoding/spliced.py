"""Real EEG rearranged into trials without information, with added faults, and with switches."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from measuring import size

from decoding.common import (
    DETECTION_HEADER,
    FALSE_ALARMS,
    STEPS_PER_S,
    courses,
    detection_cells,
    detection_times,
    percent,
    table,
)
from decoding.recordings import RATE_HZ, Run
from sidelong.analysis.decoding import Example, LiveDecoder, Model, Samples, train
from sidelong.analysis.decoding.signal.bandpass import gaussian_kernel
from sidelong.analysis.decoding.signal.grid import DELAY_S, STEP_S
from sidelong.session.arrays import Floats
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.estimates import Estimate
from sidelong.session.messages import Event, Marker

Pair = tuple[Run, list[Example], Run]
_LEAD = RATE_HZ // 4
_TRIALS = size(None, 2)
_WINDOW_ENDS = [STEPS_PER_S // 2 - 1, STEPS_PER_S - 1, 2 * STEPS_PER_S - 1, -1]
_RESTS, _SPACING_S = 8, 6.5
"""The authors' eight rest trials precede a run's first, at the trials' spacing."""


def delay_ms(settings: DecoderSettings) -> str:
    """The delay of the linear filters, without the time that it takes to gather evidence."""
    paper = settings.paper
    band_s = len(gaussian_kernel(paper.filter_fwhm_hz)) // 2 * STEP_S + paper.power_window_s / 2
    return f"{1000 * (DELAY_S + (settings.name == 'paper') * band_s):.0f}"


def _decode(run: Run, model: Model, epochs: Sequence[Floats]) -> list[list[Estimate]]:
    """Run the live decoder on epochs. They are (channels, times), and begin `_LEAD` early."""
    layout, length = run.session.layout, epochs[0].shape[1]
    samples = np.zeros((length * len(epochs) + RATE_HZ, len(layout.labels)))
    samples[:-RATE_HZ, layout.columns(layout.named("eeg"))] = np.hstack(epochs).T
    fields = {"duration_s": (length - _LEAD) / RATE_HZ, "tags": [{"hz": hz} for hz in run.hz]}
    items = [
        Marker((n * length + _LEAD) / RATE_HZ, Event.STIMULUS_ON, fields | {"attempt": n})
        for n in range(len(epochs))
    ]
    decoder = LiveDecoder(layout, "tagging", DecoderSettings(), model)
    return list(
        courses(decoder, [*items, Samples(np.arange(len(samples)) / RATE_HZ, samples)]).values()
    )


def _epoch(run: Run, onset: int) -> Floats:
    return run.eeg[:, onset - _LEAD : onset + run.length]


def nulls(pairs: Sequence[Pair]) -> None:
    rng, rows = np.random.default_rng(0), []
    for name in ("paper", "posterior"):
        settings, shuffled, resting = DecoderSettings(name=name), [], []
        for known, examples, run in pairs:
            order = rng.permutation(len(examples))
            wrong = [
                replace(e, spans=examples[n].spans) for e, n in zip(examples, order, strict=True)
            ]
            model = train(wrong, known.session.layout, "tagging", settings)
            shuffled += _decode(run, model, [_epoch(run, onset) for onset in run.onsets[:_TRIALS]])
            model = train(examples, known.session.layout, "tagging", settings)
            rests = run.onsets[0] - np.arange(_RESTS, 0, -1)[:_TRIALS] * round(_SPACING_S * RATE_HZ)
            resting += _decode(run, model, [_epoch(run, at) for at in rests if at >= _LEAD])
        for case, found in (("trained on shuffled labels", shuffled), ("rest trials", resting)):
            confidence = np.array([[each.confidence for each in course] for course in found])
            sure = confidence > 0.9
            shares = map(percent, (*sure.T[_WINDOW_ENDS], sure.mean(axis=0).max(), sure))
            rows.append([f"`{name}`, {case}", len(sure), percent(confidence[:, -1]), *shares])
    header = ["Chance is 33%", "Trials", "Mean confidence at 4 s, %", "Over 90% sure at 0.5 s, %"]
    header += ["1 s", "2 s", "4 s", "The worst moment", "All moments"]
    table("Real EEG, ssvep-leds: null data", header, rows)


def faults(pairs: Sequence[Pair]) -> None:
    """Add faults to each trial's first second, scaled by the recording's own slopes."""
    rng, found = np.random.default_rng(0), defaultdict(list)
    for known, examples, run in pairs:
        model = train(examples, known.session.layout, "tagging", DecoderSettings())
        clean = np.array(
            [_epoch(run, onset)[:, : _LEAD + RATE_HZ] for onset in run.onsets[:_TRIALS]]
        )
        scale, seconds = np.diff(clean).std(), (np.arange(clean.shape[2]) - _LEAD) / RATE_HZ
        blink = np.sin(np.pi * np.clip((seconds - 0.3) / 0.3, 0, 1)) ** 2
        oz = (np.array(run.session.layout.named("eeg")) == "Oz")[:, None]
        cases = {
            "As recorded": clean,
            "A blink": clean + 100 * scale * rng.uniform(0.5, 1, (len(oz), 1)) * blink,
            "A burst of muscle": clean + 10 * scale * rng.normal(size=clean.shape) * blink,
            "Oz goes flat": clean * ~oz,
            "Oz turns to noise": clean + 10 * scale * rng.normal(size=clean.shape) * oz,
        }
        for case, epochs in cases.items():
            ends = zip(_decode(run, model, epochs), run.hz[run.labels[:_TRIALS]], strict=True)
            found[case] += [(course[-1].hz == hz, course[-1].confidence) for course, hz in ends]
    rows = [[case, *map(percent, np.transpose(ends))] for case, ends in found.items()]
    header = ["`posterior` after 1 s", "Accuracy, %", "Mean confidence, %"]
    table("Real EEG, ssvep-leds: with synthetic faults added", header, rows)


def switches(pairs: Sequence[Pair]) -> None:
    """Join one trial's first half to another's second, of another frequency or of the same."""
    rows = []
    candidates = [DecoderSettings(name="paper", paper={"power_window_s": s}) for s in (0.25, 1)]
    for settings in (*candidates, DecoderSettings()):
        times_s = []
        for known, examples, run in pairs:
            epochs, half = [_epoch(run, onset) for onset in run.onsets], _LEAD + run.length // 2
            joined, wanted = [], []
            for index, first in enumerate(epochs[:_TRIALS]):
                new = (run.labels[index] + 1 + index % 2) % len(run.hz)
                for label in (new, run.labels[index]):
                    later = np.roll(np.arange(len(epochs)), -index - 1)
                    second = epochs[later[run.labels[later] == label][0]]
                    step = (first - second)[:, half - 1 : half]
                    joined.append(np.hstack((first[:, :half], second[:, half:] + step)))
                    wanted.append(run.hz[new])
            model = train(examples, known.session.layout, "tagging", settings)
            found = zip(_decode(run, model, joined), wanted, strict=True)
            claims = [[e.confidence * (e.hz == hz) for e in course] for course, hz in found]
            times_s.append(np.array(claims)[:, 2 * STEPS_PER_S :])
        claims = np.concatenate(times_s)
        label = f"`{settings.name}`" + (
            f", {settings.paper.power_window_s:g} s window" if settings.name == "paper" else ""
        )
        cells = detection_cells(detection_times(claims[::2], claims[1::2]))
        rows.append([label, *cells, delay_ms(settings)])
    title = (
        f"Real EEG, ssvep-leds: spliced switches, within 2 s, at {FALSE_ALARMS:.0%} false alarms"
    )
    table(title, ["Decoder", *DETECTION_HEADER], rows)
