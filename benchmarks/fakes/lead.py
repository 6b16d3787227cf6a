"""Coherence's lead over amplitude: a pure gain, no effect, and a true lead, in groups of seven.

Each person has 100 trials at two sites, in 1/f noise with alpha, and goes through the step's own
`measure`. People differ in their signal-to-noise ratio, effect size and latency.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from measuring import size
from scipy import fft
from scipy.special import ndtr

from fakes import Rate
from sidelong.analysis.pipeline.eeg.trial_eeg import TrialEeg
from sidelong.analysis.pipeline.participant import shared
from sidelong.analysis.pipeline.results import Group
from sidelong.analysis.report.section import Section
from sidelong.analysis.tagging.participant import FlickerCondition, TaggingParticipant
from sidelong.analysis.tagging.settings import TaggingSettings
from sidelong.analysis.tagging.steps import courses, lead
from sidelong.session.arrays import Floats

CONTROL = "gain_mimics_lead"
RATE_HZ, TRIALS = 80, 100
TIMES_S = np.arange(-128, 272) / RATE_HZ
BANDWIDTH_HZ = 1.33
"""The width of the band of noise that the 500 ms low-pass lets through."""
SETTINGS = TaggingSettings()


@dataclass(frozen=True)
class PlantedResponse:
    """The response to the attended flicker. Its gain rises at 800 ms."""

    label: str
    snr: float
    """Its power before the cue over that of the noise, in one trial at one site, demodulated."""
    gain: float = 0.0
    scatter_rad: float = 0.0
    tightening: float = 0.0
    """The share of the phase's scatter that attention removes, `lead_s` before the gain rises."""
    lead_s: float = 0.25
    hz: float = 21.0
    noise_fall: float = 0.0
    """The share of the noise's amplitude that is lost 500 ms after the cue."""


PLANTED = (
    PlantedResponse("no effect", 1, scatter_rad=0.8),
    PlantedResponse("gain of 30%, SNR 1", 1, 0.3),
    PlantedResponse("gain of 100%, SNR 0.3", 0.3, 1),
    PlantedResponse("gain of 100%, SNR 5", 5, 1),
    PlantedResponse("gain of 50%, SNR 2, constant scatter", 2, 0.5, 0.8),
    PlantedResponse("gain of 100%, SNR 1, tag in alpha", 1, 1, 0.8, hz=11),
    PlantedResponse("gain of 50%, SNR 1, noise falls", 1, 0.5, 0.8, noise_fall=0.15),
    PlantedResponse("gain of 100%, tag in alpha that falls", 1, 1, 0.8, hz=11, noise_fall=0.15),
    PlantedResponse("gain of 50% and less scatter at once, SNR 2", 2, 0.5, 1, 0.4, lead_s=0),
    PlantedResponse("true lead of 250 ms, gain of 50%, SNR 1", 1, 0.5, 1, 0.5),
    PlantedResponse("true lead of 250 ms, gain of 30%, SNR 5", 5, 0.3, 1, 0.4),
)


def _noise_density(hz: Floats) -> Floats:
    return np.asarray(1 / np.maximum(hz, 1) + 0.5 * np.exp(-(((hz - 10) / 1.2) ** 2) / 2))


def epochs(planted: PlantedResponse, rng: np.random.Generator) -> Floats:
    """One person's attended trials, as (trials, sites, times)."""
    white = rng.standard_normal((TRIALS, 2, len(TIMES_S)), np.float32)
    white[:, 1] = 0.6 * white[:, 0] + 0.8 * white[:, 1]
    density = _noise_density(fft.rfftfreq(len(TIMES_S), 1 / RATE_HZ))
    noise = fft.irfft(fft.rfft(white) * np.sqrt(density * RATE_HZ / 2, dtype=np.float32))
    noise *= rng.lognormal(0, 0.2, (TRIALS, 1, 1))
    noise *= 1 - planted.noise_fall * ndtr((TIMES_S - 0.5) / 0.15)
    snr, effect = planted.snr * rng.lognormal(0, 0.5), rng.lognormal(0, 0.2)
    size_uv = np.sqrt(2 * snr * BANDWIDTH_HZ * _noise_density(np.array(planted.hz)))
    since_s = TIMES_S - rng.normal(0.8, 0.08)
    gain = (1 + planted.gain * effect * ndtr(since_s / 0.15)) * rng.lognormal(0, 0.2, (TRIALS, 1))
    scatter = 1 - planted.tightening * effect * ndtr((since_s + planted.lead_s) / 0.15)
    phase = (
        2 * np.pi * planted.hz * TIMES_S + rng.normal(0, planted.scatter_rad, (TRIALS, 1)) * scatter
    )
    response = size_uv * gain * np.sin(phase.astype(np.float32))
    return np.asarray(noise + response[:, None] * [[1.0], [0.7]], np.float32)


class PlantedParticipant(TaggingParticipant):
    """A participant without sessions, who has only the attended trials of one flicker."""

    def __init__(self, planted: PlantedResponse, rng: np.random.Generator) -> None:
        super().__init__("", [], SETTINGS)
        self._hz, self._data = planted.hz, epochs(planted, rng)

    cued = shared(lambda _: True)
    clock_s = shared(lambda _: np.tile(TIMES_S, (TRIALS, 1)))

    @shared
    def clean(self) -> TrialEeg:
        return TrialEeg(
            self._data, TIMES_S, RATE_HZ, ("P4", "O2"), pd.DataFrame(index=range(TRIALS))
        )

    @shared
    def flickers(self) -> list[FlickerCondition]:
        return [FlickerCondition("left", self._hz, (np.arange(TRIALS),))]


def outcomes(planted: PlantedResponse, groups: int, seed: int) -> pd.DataFrame:
    """For each group: the report's measures, and whether it has the caution.

    `own_p` is the p of the group's first participant, analysed alone.
    """
    rng, rows = np.random.default_rng([seed, PLANTED.index(planted)]), []
    for _ in range(groups):
        results = {str(n): courses.measure(PlantedParticipant(planted, rng)) for n in range(7)}
        lead.report(Group(SETTINGS, results), section := Section("", ""))
        lead.report(Group(SETTINGS, {"0": results["0"]}), alone := Section("", ""))
        own_p = next(row.value for row in alone.measures if row.measure == "lead_beyond_gain_p")
        measures = {row.measure: row.value for row in section.measures}
        rows.append({**measures, "caution": bool(section.cautions), "own_p": own_p})
    return pd.DataFrame(rows)


def rates() -> Iterator[Rate]:
    """How often each test finds a lead, and how often the caution is given."""
    groups = size(100, 1)
    for planted in PLANTED[: size(None, 2)]:
        found = outcomes(planted, groups, seed=2012)
        true_lead, fake = bool(planted.tightening and planted.lead_s), bool(planted.gain)
        paper = (found["lead_by_slope_p"] < 0.05) & (found["lead_by_slope_ms"] > 0)
        caution = "rare" if true_lead else "90% or more" if fake else "about 5%"
        beyond = "most" if true_lead else "about 5%"
        for outcome, counted, target in (
            ("lead by the paper's test", paper, ""),
            ("lead beyond gain", found["lead_beyond_gain_p"] < 0.05, beyond),
            ("caution", found["caution"], caution),
        ):
            yield Rate(CONTROL, planted.label, outcome, int(counted.sum()), groups, target)
