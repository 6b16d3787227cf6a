"""The control for eye movements, on eyes that follow the target and on eyes that do not.

Each participant has 96 trials of 3 s with a left or right target. Their eyes wander by 0.15°, and
any bias begins either at the onset or at a cue 1.5 s before it. The tracker, the EOG and the
frontal channels each add their own noise and drift, and the voltages have offsets and blinks. The
EEG decoder sees the eyes too: a bias of 0.5° alone gives it about 80%.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from measuring import size
from scipy import signal, special

from fakes import Rate
from sidelong.analysis.general.eyes.decoding import held_out_scores
from sidelong.analysis.general.eyes.measure import measure_trials
from sidelong.analysis.general.eyes.reading import EyeData
from sidelong.analysis.general.eyes.report import report_eyes
from sidelong.analysis.general.eyes.sources import GAZE_AXES, EyeSource, window_levels
from sidelong.analysis.general.eyes.trials import EyeTrials
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.analysis.report.section import Section
from sidelong.session.design import Design

SEED = 2003
TRIALS, BLOCKS, PERIOD_S, DURATION_S, RATE_HZ = 96, 4, 5.5, 3.0, 20
DESIGN = Design(
    stimuli={"left": {"at_deg": (-6, 0)}, "right": {"at_deg": (6, 0)}}, duration_s=DURATION_S
)
SETTINGS = AnalysisSettings()
HEOG_UV_PER_DEG, F8_F7_UV_PER_DEG = 16.0, 8.0
POSTERIOR_UV, SPREAD = 2.0, 0.3
"""A true effect's size in P8 − P7, and the share of it that reaches F8 − F7."""
WORDS = {"gaze": "gaze and EOG", "eog": "EOG only", "frontal": "frontal channels only"}
NAIVE = AnalysisSettings(eyes={f"eeg_sensitivity_{source}": 0 for source in WORDS})


class Planted(NamedTuple):
    source: str
    participants: int
    bias_deg: float = 0.0
    effect: bool = False
    only_first: bool = False
    """Whether only the first participant has the bias."""

    def __str__(self) -> str:
        bias = f"gaze bias of {self.bias_deg:g}°" if self.bias_deg else "no bias"
        who = f"{'one of ' * self.only_first}{self.participants}"
        return f"{bias}, {'true' if self.effect else 'no'} effect; {WORDS[self.source]}; n = {who}"


def participant(planted: Planted, bias_deg: float, rng: np.random.Generator):
    """The results of the steps `eyes` and `posterior`."""
    sides = np.ravel([rng.permutation(TRIALS // BLOCKS) % 2 * 2 - 1 for _ in range(BLOCKS)])
    number, times_s = np.arange(TRIALS), np.arange((TRIALS + 1) * PERIOD_S * RATE_HZ) / RATE_HZ
    rows = {"session": 0, "attempt": number, "block": number * BLOCKS // TRIALS}
    rows |= {"onset": 4 + PERIOD_S * number, "target": np.where(sides > 0, "right", "left")}
    trials = EyeTrials.of(DESIGN, pd.DataFrame(rows), SETTINGS.single_trial.folds)

    def wander(sd, time_s):
        kept = np.exp(-1 / RATE_HZ / time_s)
        return signal.lfilter(
            [sd * (1 - kept**2) ** 0.5], [1, -kept], rng.normal(size=len(times_s))
        )

    def side_from(start_s):
        trial, within_s = np.divmod(times_s - 4 - start_s, PERIOD_S)
        return sides[trial.astype(int) % TRIALS] * (within_s < DURATION_S - start_s)

    def voltage(eyes_uv, noise_uv, blink_uv):
        blinks = np.convolve(rng.random(len(times_s)) < 0.15 / RATE_HZ, np.hanning(7), "same")
        noise = wander(noise_uv, 0.5) + wander(60, 1000) + rng.normal(0, 5000)
        return eyes_uv + noise + blink_uv * blinks

    def source(kind, channels, *values, posterior=None):
        edges_s = trials.edges_s(SETTINGS.eyes.baseline_s)
        return EyeSource(
            kind, channels, window_levels(times_s, np.array(values), edges_s), posterior
        )

    x, y = bias_deg * side_from(rng.choice([-1.5, 0.2])) + wander(0.15, 1), wander(0.15, 1)
    if planted.source == "frontal":
        effect_uv = planted.effect * POSTERIOR_UV * side_from(0.2)
        behind = source("frontal", ("P8 − P7",), voltage(effect_uv, 4, 0))
        front_uv = voltage(F8_F7_UV_PER_DEG * x + SPREAD * effect_uv, 4, 10)
        sources = [source("frontal", ("F8 − F7",), front_uv, posterior=behind)]
    else:
        eog_uv = voltage(HEOG_UV_PER_DEG * x, 4, 10), voltage(10 * y, 6, 250)
        sources = [source("eog", ("HEOG", "VEOG"), *eog_uv)]
    if planted.source == "gaze":
        tracked = (axis + wander(0.05, 0.5) + wander(0.3, 300) for axis in (x, y))
        sources.insert(0, source("gaze", GAZE_AXES, *tracked))
    eyes = measure_trials(EyeData(trials, sources), np.ones(TRIALS, bool), SETTINGS.eyes)
    eyes.keep(sessions=["a"] * TRIALS, attempts=number)

    eeg = rng.normal(size=(TRIALS, 6))
    eeg[:, 0] += 2 * source("gaze", ("x",), x).shifts[:, 0, 0]
    eeg[:, 1] += 0.8 * planted.effect * sides
    scores = held_out_scores(eeg, trials.labels, trials.table["fold"].to_numpy())
    left, right = special.softmax(scores, axis=1).T
    posterior = StepResult()
    posterior.keep(trial_session=["a"] * TRIALS, trial_attempt=number)
    posterior.keep(trial_p_left=left, trial_p_right=right)
    return eyes, posterior


def outcomes(planted: Planted, rng: np.random.Generator) -> dict[str, bool]:
    """What the report says of one group."""
    eyes, posterior = {}, {}
    for n in range(planted.participants):
        bias_deg = 0 if planted.only_first and n else planted.bias_deg
        eyes[f"p{n}"], posterior[f"p{n}"] = participant(planted, bias_deg, rng)
    found = {}
    for outcome, settings in (("EEG adds, by the naive test", NAIVE), ("EEG adds", SETTINGS)):
        section = Section("eyes", "")
        report_eyes(Group(settings, eyes, {"posterior": posterior}), section)
        values = {row.measure: row.value for row in section.measures}
        found[outcome] = values["eeg_beyond_eyes_p"] < settings.eyes.alpha
    cautions = [one for one in section.cautions if one.code == "eye_movements"]
    named = any(one.participant == "p0" or "p0" in one.text for one in cautions)
    return found | {"caution": bool(cautions), "caution names them": named}


def cases() -> Iterator[tuple[Planted, dict[str, str]]]:
    """What is planted, and the target of each outcome that is counted."""
    most, few, naive = "90% or more", "about 5%", {"EEG adds, by the naive test": "none"}
    for source in WORDS:
        yield Planted(source, 1, 0.5), {"caution": most, "EEG adds": "5% or less", **naive}
        yield Planted(source, 1), {"caution": few, "EEG adds": "5% or less"}
        yield Planted(source, 1, effect=True), {"caution": few, "EEG adds": most}
    yield Planted("gaze", 6), {"caution": few}
    yield Planted("frontal", 6, effect=True), {"caution": few, "EEG adds": most}
    yield Planted("eog", 6, 0.5, only_first=True), {"caution names them": most}
    yield Planted("frontal", 6, 0.5), {"caution": most, "EEG adds": "5% or less", **naive}
    yield Planted("frontal", 1, 0.5, effect=True), {"caution": most, "EEG adds": "none"}
    yield Planted("gaze", 1, 0.1, effect=True), {"caution": most, "EEG adds": "none"}


def rates() -> Iterator[Rate]:
    for case, (planted, targets) in enumerate(cases()):
        groups = size(200 if planted.participants == 1 else 100, 1)
        planted = planted._replace(participants=min(planted.participants, size(6, 2)))
        rng = np.random.default_rng([SEED, case])
        found = pd.DataFrame(outcomes(planted, rng) for _ in range(groups))
        for outcome, target in targets.items():
            yield Rate(
                "eye movements", str(planted), outcome, int(found[outcome].sum()), groups, target
            )
