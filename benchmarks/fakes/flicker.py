"""The caution `no_flicker_response`, with responses planted in the real EEG of ssvep-leds.

Each participant is another recording, cut at random times. The tags are drawn away from the
frequencies that those people really watched, so their own responses are part of the background.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import mne
import numpy as np
from measuring import DATA, size
from scipy import signal

from fakes import Rate
from sidelong.analysis.general.responses import absence, code_model
from sidelong.analysis.general.responses.flicker_check import evidence_of
from sidelong.analysis.general.responses.lines import FlickerTrials, LineTest
from sidelong.analysis.general.responses.peaks import ExcessSpectrum
from sidelong.analysis.general.tag_settings import CodeSettings
from sidelong.analysis.pipeline.control_settings import FlickerCheckSettings
from sidelong.analysis.pipeline.results import StepResult
from sidelong.analysis.report.section import Section
from sidelong.session.arrays import Floats
from sidelong.session.design import Span, StimulusTag

RATE_HZ, TRIALS = 256, size(40, 16)
TIMES_S = np.arange(3 * RATE_HZ) / RATE_HZ
REAL_HZ = np.array([13, 17, 21, 26, 34, 39, 42, 50, 51, 63, 64])
ATTENDED, IGNORED = 2.5, 1.5
"""A response's amplitude at its best channel, as a multiple of the background's in its bin."""
SETTINGS = FlickerCheckSettings()


@dataclass(frozen=True)
class Planted:
    """What a participant's EEG holds. The design always states the true tags."""

    rate: float = 1.0
    """The response's frequency, as a multiple of the tag's."""
    responding: tuple[bool, bool] = (True, True)
    locked: bool = True
    channels: int = 8
    on_alpha: bool = False
    """Whether the first tag is 10 Hz, beside a strong alpha rhythm at 9.8 Hz."""


ABSENT = Planted(responding=(False, False))


@cache
def _recording(number: int) -> Floats:
    path = sorted((DATA / "ssvep-leds").glob("*_raw.fif"))[number]
    return np.asarray(mne.io.read_raw_fif(path, verbose="error").get_data("eeg"))


def _background(number: int, rng: np.random.Generator) -> Floats:
    """Trials that do not overlap, as (trials, channels, times)."""
    eeg, length = _recording(number), len(TIMES_S)
    spare = eeg.shape[1] - TRIALS * length
    starts = np.sort(rng.integers(spare, size=TRIALS)) + length * np.arange(TRIALS)
    return np.array([eeg[:, at : at + length] for at in starts]) / eeg.std()


def _level(data: Floats, hz: float) -> Floats:
    """Each channel's typical amplitude in a bin near this frequency."""
    at_hz, power = signal.periodogram(data, RATE_HZ, ("tukey", 0.2), scaling="spectrum")
    return np.asarray(np.median(np.sqrt(2 * power[..., abs(at_hz - hz) < 1]), axis=(0, 2)))


def _tags_hz(rng: np.random.Generator, on_alpha: bool) -> Floats:
    while True:
        hz = np.array([10.0 if on_alpha else rng.uniform(8, 24), rng.uniform(11, 24)]).round(1)
        lines_hz = np.outer(hz, (1, 2, 3)).reshape(-1, 1)
        if (abs(lines_hz - REAL_HZ) > 0.7).all() and abs(hz[1] - hz[0]) > 2:
            return hz


def _flicker(number: int, tags_hz: Floats, what: Planted, rng: np.random.Generator) -> StepResult:
    data, targets = _background(number, rng), rng.permutation(TRIALS) % 2
    if what.on_alpha:
        bins_hz = np.fft.rfftfreq(20 * len(TIMES_S), 1 / RATE_HZ)
        noise = rng.normal(size=(2, TRIALS, len(bins_hz))) / (1 + ((bins_hz - 9.8) / 0.5) ** 2)
        alpha = np.fft.irfft(noise[0] + 1j * noise[1])[:, None, : len(TIMES_S)]
        data += 4 * _level(data, 10)[:, None] * alpha / alpha.std()
    strength, waves = rng.lognormal(0, 0.25), np.zeros_like(data)
    for stimulus in np.flatnonzero(what.responding):
        hz = what.rate * tags_hz[stimulus]
        pattern = rng.permutation(np.linspace(1, 0.3, 8) * (np.arange(8) < what.channels))
        phases = rng.random(1 if what.locked else TRIALS)[:, None, None]
        sizes = strength * np.where(targets == stimulus, ATTENDED, IGNORED)[:, None, None]
        wave = np.sin(2 * np.pi * (hz * TIMES_S + phases))
        waves += sizes * (pattern * _level(data, hz))[:, None] * wave
    tags = [StimulusTag(str(n), float(hz)) for n, hz in enumerate(tags_hz)]
    kept = SETTINGS.skip_s <= TIMES_S
    windows = (data + waves)[..., kept].astype(np.float32), TIMES_S[kept]
    return evidence_of(FlickerTrials(*windows, [tags] * TRIALS, targets.astype(str), 100), SETTINGS)


def _codes(number: int, size_sd: float, rng: np.random.Generator) -> StepResult:
    """Two random codes. The attended one evokes a wavelet, as a share of the background's SD."""
    data, settings, trials = _background(number, rng), CodeSettings(), []
    codes = rng.integers(2, size=(2, 180))
    tags = [StimulusTag(str(n), 0, 0, "".join(map(str, one)), 60) for n, one in enumerate(codes)]
    wavelet = np.exp(-(((TIMES_S[:64] - 0.1) / 0.03) ** 2)) * np.sin(2 * np.pi * 17 * TIMES_S[:64])
    for trial, eeg in enumerate(data):
        light = codes[trial % 2, (60 * TIMES_S).astype(int)] - 0.5
        response = np.convolve(light, wavelet)[: len(light)]
        eeg = eeg + size_sd * np.median(data.std(axis=-1)) * response / response.std()
        events = code_model.code_events(tags, [Span(0, np.inf, str(trial % 2))], TIMES_S, "edges")
        trials.append(code_model.CodeTrial.of(events, eeg, RATE_HZ, settings))
    p, result = code_model.cross_validate_codes(trials, range(8), 2, settings.ridge).p, StepResult()
    test = LineTest(0, p, p, 3.0 * TRIALS, False)
    absence.keep_evidence(result, [test], test.seconds, ExcessSpectrum.of(data, RATE_HZ, 100))
    return result


Maker = Callable[[list[int], np.random.Generator], list[StepResult]]


def _group(first: Planted, others: Planted | None = None) -> Maker:
    def make(recordings: list[int], rng: np.random.Generator) -> list[StepResult]:
        hz, each = _tags_hz(rng, first.on_alpha), [first, *[others or first] * len(recordings)]
        return [_flicker(n, hz, what, rng) for n, what in zip(recordings, each, strict=False)]

    return make


def _coded(size_sd: float) -> Maker:
    return lambda recordings, rng: [_codes(number, size_sd, rng) for number in recordings]


CASES: list[tuple[str, bool, tuple[int, ...], Maker]] = [
    ("no response", True, (1, 3), _group(ABSENT)),
    ("no response, a tag on strong alpha", True, (1, 3), _group(replace(ABSENT, on_alpha=True))),
    ("responses at half the tags", True, (1,), _group(Planted(rate=0.5))),
    ("responses 4% above the tags", True, (1,), _group(Planted(rate=1.04))),
    ("no response to one of two tags", True, (1, 3), _group(Planted(responding=(True, False)))),
    ("no response in one of three people", True, (3,), _group(ABSENT, Planted())),
    ("no response to the codes", True, (1,), _coded(0)),
    ("responses", False, (1, 3), _group(Planted())),
    ("responses without a steady phase", False, (1, 3), _group(Planted(locked=False))),
    (
        "the same, with a tag on strong alpha",
        False,
        (1,),
        _group(Planted(locked=False, on_alpha=True)),
    ),
    ("responses only at twice the tags", False, (1,), _group(Planted(rate=2))),
    ("responses at one channel", False, (1,), _group(Planted(channels=1))),
    ("responses to the codes", False, (1,), _coded(0.2)),
]
"""What is planted, whether it deserves a caution, the groups' sizes in turn, and its maker."""


def rates(seed: int = 1, groups: int = size(100, 1)) -> Iterator[Rate]:
    """How often each case gets the caution."""
    for number, (data, fake, sizes, make) in enumerate(CASES):
        rng, count = np.random.default_rng([seed, number]), 0
        for index in range(groups):
            recordings = rng.permutation(size(12, 3))[: sizes[index % len(sizes)]].tolist()
            results = {str(n): one for n, one in enumerate(make(recordings, rng))}
            absence.caution_if_absent(results, SETTINGS, section := Section("", ""), "response")
            count += bool(section.cautions)
        target = "90% or more" if fake else "5% or less"
        yield Rate("no_flicker_response", data, "caution", count, groups, target)
