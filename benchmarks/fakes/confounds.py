"""The control for confounded columns, on groups of eight with 120 trials and nine columns each."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from measuring import size

from fakes import Rate
from sidelong import Design
from sidelong.analysis.general.confounds import measure_confounds, report_confounds
from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.results import Group
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.analysis.report.section import Section

TRIALS = 120
DESIGN = Design.from_dict({"stimuli": {"left": {"hz": 13}, "right": {"hz": 17}}})


class TableOnly(Participant[AnalysisSettings]):
    """A participant who has a trial table and no session."""

    design = DESIGN

    def __init__(self, name: str, table: pd.DataFrame, settings: AnalysisSettings) -> None:
        super().__init__(name, [], settings)
        self.as_stored, self.trials = table, table.assign(session=0)


def table_of(rng: np.random.Generator, agreement: float) -> pd.DataFrame:
    """Random targets and columns. The colour agrees with the target in this share of trials."""
    is_left = rng.random(TRIALS) < 0.5
    return pd.DataFrame(
        {
            "onset": np.arange(TRIALS) * 4.0,
            "attempt": np.arange(TRIALS),
            "block": np.arange(TRIALS) // 30,
            "target": np.where(is_left, "left", "right"),
            "colour": np.where(is_left == (rng.random(TRIALS) < agreement), "red", "green"),
            "load": rng.choice(["low", "high"], TRIALS),
            "size": rng.choice([2, 4, 8], TRIALS),
            "image": rng.integers(30, size=TRIALS).astype(str),
            "angle": rng.uniform(0, 360, TRIALS),
            "rt": np.where(rng.random(TRIALS) < 0.9, rng.gamma(9, 0.05, TRIALS), np.nan),
            "catch": rng.random(TRIALS) < 0.03,
        }
    )


def cautions(seed: int, agreements: list[float]) -> str:
    """The cautions for a group in which each participant has one of these agreements."""
    rng, settings = np.random.default_rng([13, seed]), AnalysisSettings(seed=seed)
    results, section = {}, Section("confounds", "")
    for name, agreement in enumerate(agreements):
        participant = TableOnly(str(name), table_of(rng, agreement), settings)
        results[str(name)] = measure_confounds(participant)
    report_confounds(Group(settings, results), section)
    return " ".join(caution.text for caution in section.cautions)


def rates() -> Iterator[Rate]:
    groups = size(200, 1)
    for data, agreements, wanted, target in (
        ("colour agrees with the target in 60% of trials", [0.6] * 8, "'colour'", "90% or more"),
        ("in 80%, for one of the eight", [0.8] + [0.5] * 7, "'colour'", "90% or more"),
        ("no confound", [0.5] * 8, "confounded", "about 5%"),
        ("no confound, one participant", [0.5], "confounded", "about 5%"),
    ):
        count = sum(wanted in cautions(seed, agreements) for seed in range(groups))
        outcome = "any caution" if wanted == "confounded" else "caution names the colour"
        yield Rate("Confounded columns", data, outcome, count, groups, target)
