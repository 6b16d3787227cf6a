"""The cold start: accuracy and confidence from the first trial on, without any training."""

import time
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import QUICK, size
from scipy import signal

from decoding import locked_responses, recordings
from decoding.common import STEPS_PER_S, percent, table
from decoding.peers import correlations, filter_bank_cca
from decoding.recordings import RATE_HZ, Run
from decoding.templates import band_weight
from decoding.trials import LIGHT, simulate
from sidelong.analysis.decoding import LiveDecoder, Model, Samples, examples_of, playback
from sidelong.realtime.services.learning import LearningDecoder
from sidelong.session.arrays import Floats, Ints
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import Design
from sidelong.session.estimates import Estimate, State
from sidelong.session.messages import Event
from sidelong.session.storage.channels import EegChannels

COLD = DecoderSettings(cold_start=True)
WINDOWS_S = (0.5, 1, 2, 4)
ACCURACY = "Right (confidence less that), %"


class Decided(NamedTuple):
    """Arrays of (trials, windows)."""

    right: Floats
    confidence: Floats

    @classmethod
    def of(cls, probabilities: Floats, targets: Ints) -> "Decided":
        return cls(probabilities.argmax(axis=2) == targets[:, None], probabilities.max(axis=2))


def _cells(parts: Iterable[Decided]) -> list[str]:
    right, confidence = (np.concatenate(each).T for each in zip(*parts, strict=True))
    pairs = zip(right, confidence, strict=True)
    return [f"{percent(r)} ({100 * (c.mean() - r.mean()):+.1f})" for r, c in pairs]


def _decoder(design: Design, channels: int, rate_hz: float = RATE_HZ) -> LiveDecoder:
    labels = tuple(f"E{number}" for number in range(channels))
    layout = EegChannels(labels, ("eeg",) * channels, (1.0,) * channels, rate_hz)
    return LiveDecoder(layout, design, COLD)


def _frequencies(hz: Iterable[float]) -> Design:
    return Design(stimuli={f"s{number}": {"hz": each} for number, each in enumerate(hz)})


def _at(course: Sequence[Estimate], windows_s: Sequence[float]) -> list[list[float]]:
    ends = (course[: int(window_s * STEPS_PER_S)][-1] for window_s in windows_s)
    return [list(end.probabilities.values())[:-1] for end in ends]


def _decode(
    design: Design,
    eeg: Floats,
    onsets: Ints,
    duration_s: float,
    windows_s: Sequence[float] = WINDOWS_S,
    rate_hz: float = RATE_HZ,
) -> Floats:
    """Probabilities (trials, windows, tags) from (channels, times). No label is given."""
    decoder, times, fed, found = _decoder(design, len(eeg), rate_hz), np.arange(eeg.shape[1]), 0, []
    for onset in onsets:
        stop = onset + round(duration_s * rate_hz) + 2
        decoder.start_trial(onset / rate_hz, duration_s)
        chunk = times[fed:stop] / rate_hz, eeg[:, fed:stop].T
        course = [each for each in decoder.feed(*chunk) if each.state == State.LIVE]
        found.append(_at(course, windows_s))
        fed = stop
    return np.array(found)


@cache
def _run(run: Run, duration_s: float = 4, windows_s: Sequence[float] = WINDOWS_S) -> Decided:
    found = _decode(_frequencies(run.hz), run.eeg, run.onsets, duration_s, windows_s, run.rate_hz)
    return Decided.of(found, run.labels)


def _rearranged(pieces: Sequence[tuple[Run, int]]) -> Decided:
    """These trials in a row, each with the 2 s before it. Steps between them are removed."""
    epochs = [run.eeg[:, run.onsets[n] - 2 * RATE_HZ :][:, : 6 * RATE_HZ + 4] for run, n in pieces]
    eeg = np.hstack([np.diff(epoch) for epoch in epochs]).cumsum(axis=1)
    onsets = 2 * RATE_HZ + np.arange(len(pieces)) * (6 * RATE_HZ + 3)
    found = _decode(_frequencies(pieces[0][0].hz), eeg, onsets, 4)
    return Decided.of(found, np.array([run.labels[n] for run, n in pieces]))


def _cca(runs: Sequence[Run], windows_s: Sequence[float]) -> list[str]:
    """The best of a grid at each window, which favours it."""

    def accuracy(window_s: float, harmonics: int, step_hz: int) -> float:
        samples = round(window_s * runs[0].rate_hz)
        scores = [filter_bank_cca((), run, samples, harmonics, step_hz, 5) for run in runs]
        return np.mean(np.vstack(scores).argmax(axis=1) == np.hstack([r.labels for r in runs]))

    grid = [(harmonics, step_hz) for harmonics in size((3, 4, 5), (4,)) for step_hz in (8, 11)]
    return [percent(max(accuracy(window_s, *each) for each in grid)) for window_s in windows_s]


def _real(scratch: Path) -> Iterator[list[str]]:
    leds = [split.tested for split in recordings.leds(scratch)]
    each, people = list(map(_run, leds)), list(zip(leds[1::2], leds[::2], strict=True))
    yield ["ssvep-leds: filter-bank CCA", *_cca(leds, WINDOWS_S)]
    yield ["**ssvep-leds: each run from its first trial**", *_cells(each)]
    yield ["Its first four trials", *_cells(Decided(r[:4], c[:4]) for r, c in each)]
    both = ([(run, n) for run in runs for n in range(len(run.onsets))] for runs in people)
    yield ["Both runs in a row", *_cells(map(_rearranged, both))]
    orders = ([(run, n) for n in np.argsort(run.labels, kind="stable")] for run in leds)
    yield ["Each target eight times in a row", *_cells(map(_rearranged, orders))]
    ones = ([(run, n) for run in runs for n in np.flatnonzero(run.labels == number % 3)]
            for number, runs in enumerate(people))  # fmt: skip
    yield ["One target in all 16 trials", *_cells(map(_rearranged, ones))]
    yield ["Trials cut to 1 s", *_cells(_run(run, 1, (0.5, 1)) for run in leds), "", ""]
    for title, load, last_s in (
        ("ssvep-muse", recordings.muse, 3),
        ("own-script", recordings.own_script, 3.5),
    ):
        runs, windows_s = [split.tested for split in load(scratch)], (0.5, 1, 2, last_s)
        yield [f"{title}, to {last_s} s: filter-bank CCA", *_cca(runs, windows_s)]
        yield [f"**{title}**", *_cells(_run(run, last_s, windows_s) for run in runs)]


def _codes(scratch: Path) -> Iterator[list[str]]:
    runs = [split.known[0] for split in recordings.cvep(scratch)]
    for duration_s in (10, 4):
        each = (_decode(r.session.design, r.eeg, r.onsets, duration_s, rate_hz=240) for r in runs)
        decided = map(Decided.of, each, (run.labels for run in runs))
        yield [f"**cvep-20**, first 40 trials of {duration_s} s", *_cells(decided)]


def _planted_cca(trials: Floats, hz: Floats) -> Ints:
    """Filter-bank CCA's answers, as (trials, windows)."""
    rate, scores = locked_responses.RATE_HZ, 0.0
    for n in range(1, 4):
        band = signal.butter(4, (8 * n - 1, 55), "bandpass", fs=rate, output="sos")
        windows = (signal.sosfiltfilt(band, trials[..., : int(w * rate)]) for w in WINDOWS_S)
        each = [correlations(window, rate, hz, range(1, 4)) for window in windows]
        scores += band_weight(n) * np.array(each) ** 2
    return scores.argmax(axis=2).T


def _planted(seed: int) -> Iterator[list[str]]:
    """Sinusoids with three harmonics, from 8 to 16 Hz, in the real background of cvep-20."""
    rng, rate = np.random.default_rng(seed), locked_responses.RATE_HZ
    for count in (8, 40):
        hz, decided, peer = 8 + 8 / count * np.arange(count), [], []
        for own in map(locked_responses.person, (1, 2, 3)):
            eeg, targets = own.background_uv[:30, :, : 6 * rate].copy(), rng.choice(count, 30)
            times_s = np.arange(4 * rate) / rate
            for n in (1, 2, 3):
                phases = n * (2 * np.pi * hz[targets, None] * (times_s - 0.1) + targets[:, None])
                waves = np.sin(phases) * np.clip(times_s / 0.15 - 0.7, 0, 1)
                eeg[..., 2 * rate :] += 4 / n * own.patterns[0][:, None] * waves[:, None]
            peer += [*(_planted_cca(eeg[..., 2 * rate :], hz) == targets[:, None])]
            eeg = np.hstack([*np.diff(eeg, prepend=eeg[..., :1]), eeg[0] * 0]).cumsum(axis=1)
            onsets = (2 + 6 * np.arange(30)) * rate
            found = _decode(_frequencies(hz), eeg, onsets, 4, rate_hz=rate)
            decided.append(Decided.of(found, targets))
        yield [f"{count} planted tags: filter-bank CCA", *map(percent, np.transpose(peer))]
        yield [f"**{count} planted tags**", *_cells(decided)]


def _covert(scratch: Path, options: Namespace) -> Iterator[list[str]]:
    """Simulated `tagging`, from the cue. The last column is the trial's end."""
    decided = {False: [], True: []}
    for person in range(1, options.people + 1):
        session = simulate(scratch, "tagging", options.seed, person, *LIGHT, "blocks=1")
        examples = examples_of(session, None)[:60]
        for labelled, parts in decided.items():
            decoder, found = LiveDecoder(session.layout, session.design, COLD), []
            for one in examples:
                _, readout = decoder.decode_example(one if labelled else replace(one, spans=()))
                course = readout.probabilities[int(one.rows[0]["cue_time"] * STEPS_PER_S) :, :2]
                found.append([course[: int(w * STEPS_PER_S)][-1] for w in WINDOWS_S])
            targets = np.array([one.spans[-1].target == "right" for one in examples], int)
            parts.append(Decided.of(np.array(found), targets))
    yield ["Simulated `tagging` (covert), from the cue to 3 s", *_cells(decided[False])]
    yield ["The same with labels", *_cells(decided[True])]


def _nulls(scratch: Path, seed: int) -> Iterator[list[str]]:
    rng, leds = np.random.default_rng(seed), [s.tested for s in recordings.leds(scratch)]
    rests = np.arange(-8, 0) * round(6.5 * RATE_HZ)

    def row(title: str, found: Iterable[Floats]) -> list[str]:
        probabilities = np.concatenate(list(found))[:, -1]
        confidence, chosen = probabilities.max(axis=1), np.bincount(probabilities.argmax(axis=1))
        shares = 1 / probabilities.shape[1], confidence, confidence > 0.9, max(chosen / sum(chosen))
        return [title, len(confidence), *map(percent, shares)]

    for hz in ((13, 17, 21), (8.57, 10, 12, 15)):
        found = (_decode(_frequencies(hz), run.eeg, run.onsets[0] + rests, 4) for run in leds)
        yield row(f"Rest trials of ssvep-leds, tags at {', '.join(map(str, hz))} Hz", found)
    onsets, design = (8 + 5 * np.arange(30)) * RATE_HZ, _frequencies((10, 12, 15))
    noise = rng.normal(size=(4, 8, onsets[-1] + 5 * RATE_HZ))
    yield row("White noise", (_decode(design, each, onsets, 4) for each in noise))
    alpha = signal.lfilter(*signal.iirpeak(10, 10, RATE_HZ), rng.normal(size=noise[:, :1].shape))
    noise = signal.lfilter([1], [1, -0.9], noise) + 30 * rng.normal(size=(4, 8, 1)) * alpha
    yield row("Strong alpha, 1 Hz wide, on a tag", (_decode(design, e, onsets, 4) for e in noise))


def _with_labels(run: Run, folder: Path) -> tuple[Decided, int]:
    """As `listen` decodes a run, and in how many trials a trained model had taken over."""
    info = run.session.info.with_decoder(COLD.updated({"retrain_trials": 5}))
    decoder, found = LearningDecoder(info, run.session.layout, folder), {}
    for item in playback(run.session):
        for each in decoder.feed(*item) if isinstance(item, Samples) else decoder.marker(item):
            if each.state == State.LIVE:
                found.setdefault(each.attempt, []).append(each)
    used = [each.fields["name"] for each in decoder.take_reports() if each.event == Event.USING]
    probabilities = np.array([_at(course, WINDOWS_S) for course in found.values()])
    return Decided.of(probabilities, run.labels), sum(map(bool, used))


def _newest_model(run: Run, folder: Path) -> Decided:
    """From the sixth trial, with the newest model in `folder` of earlier trials; else chance."""
    models = {model.trials: model for model in map(Model.load, folder.glob("*.npz"))}
    decoder, found = LiveDecoder(run.session.layout, run.session.design, DecoderSettings()), []
    for number, example in list(enumerate(run.examples))[5:]:
        decoder.model = models.get(number, decoder.model)
        readout = decoder.decode_example(example)[1]
        course = readout.probabilities[:, :3] if readout else np.full((1, 3), 1 / 3)
        found.append([course[: int(w * STEPS_PER_S)][-1] for w in WINDOWS_S])
    return Decided.of(np.array(found), run.labels[5:])


def _labels(scratch: Path) -> Iterator[list[str]]:
    leds = [split.tested for split in recordings.leds(scratch)]
    folders = [scratch / f"cold-models-{number}" for number in range(len(leds))]
    live, switched = zip(*map(_with_labels, leds, folders), strict=True)
    for title, each in (
        ("Cold start, no labels", map(_run, leds)),
        (f"Cold start with labels; a model took over in {sum(switched)} trials", live),
    ):
        yield [title, *_cells(Decided(right[5:], sure[5:]) for right, sure in each)]
    yield ["Always the newest model", *_cells(map(_newest_model, leds, folders))]


def _speed(tags: int, channels: int) -> list[object]:
    """`feed` with one time step of noise, in trials of 4 s that are 1 s apart."""
    decoder = _decoder(_frequencies(8 + 8 / tags * np.arange(tags)), channels)
    eeg = np.random.default_rng(0).normal(size=(size(40, 15) * RATE_HZ, channels))
    times, live, idle = np.arange(len(eeg)) / RATE_HZ, [], []
    for first in range(0, len(eeg), 4):
        if first % (5 * RATE_HZ) == 0 and first:
            decoder.start_trial(times[first], 4)
        began = time.thread_time()
        estimates = decoder.feed(times[first : first + 4], eeg[first : first + 4])
        is_live = estimates and estimates[-1].state == State.LIVE
        (live if is_live else idle).append(1000 * (time.thread_time() - began))
    figures = *np.percentile(live, [50, 99]), max(idle)
    return [f"{tags} tags, {channels} channels", *(f"{ms:.2f}" for ms in figures)]


def report(options: Namespace, scratch: Path) -> None:
    header = ["CPU, ms", "An update", "99th percentile", "Longest between trials"]
    sizes = size(((3, 8), (2, 17), (12, 17), (40, 9)), ((3, 8),))
    table("Cold start: time", header, [_speed(*each) for each in sizes])
    if QUICK:
        return
    header = [ACCURACY, *(f"{window_s:g} s" for window_s in WINDOWS_S)]
    rows = (*_real(scratch), *_codes(scratch), *_planted(options.seed), *_covert(scratch, options))
    table("Cold start without labels", header, rows)
    table("Cold start with labels: ssvep-leds from the sixth trial", header, _labels(scratch))
    header = ["After 4 s, %", "Trials", "Chance", "Confidence", "Over 90% sure", "Commonest answer"]
    table("Cold start without a response", header, _nulls(scratch, options.seed))
