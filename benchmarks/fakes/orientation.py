"""The controls of `shift`: attended against ignored orientation, and the target's colour.

Each simulated participant has 288 trials of 40 Hz power, in which both gratings can be read. The
steps' own `measure` and `report` run on them.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measuring import size

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))

from planted_shift import PlantedPower, measured, reported

from fakes import Rate
from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.shift.steps.errors import ERRORS
from sidelong.analysis.shift.steps.location import LOCATION
from sidelong.analysis.shift.steps.orientation import ORIENTATION

GROUPS, TRIALS, SEED = range(size(72, 1)), size(288, 48), 2023
NOISE = 4.0
STEPS = (ORIENTATION, LOCATION, ERRORS)
PLANTED = {
    "no effect": {},
    "attention": {"attention": 0.5},
    "colour response": {"gold": 0.5},
    "strong colour response": {"gold": 3.0},
}
"""A colour response comes without attention. It is as large as attention's effect, or six times."""
FEW, MOST, CLEAN = "5% or less", "90% or more", "about 5%"
CAUTION, CLUSTER = "stimulus_confound", "error course has a cluster for attention"
PAPER = "slope above zero, the paper's test"
SLOPE, ERROR = "attention reported from slopes", "attention reported from errors"
ROWS = (
    ("Orientation", "no effect", (3, 3), {PAPER: "", SLOPE: CLEAN, ERROR: CLEAN, CLUSTER: CLEAN}),
    ("Orientation", "attention", (3, 3), {SLOPE: MOST, ERROR: MOST, CLUSTER: MOST}),
    ("Orientation", "no effect", (1, 0), {"slope test passed": CLEAN, CLUSTER: CLEAN}),
    ("Orientation", "attention", (1, 0), {"slope test passed": ""}),
    ("Colour", "colour response", (5, 0), {CAUTION: MOST, SLOPE: FEW}),
    ("Colour", "colour response", (5, 1), {CAUTION: MOST, SLOPE: FEW}),
    ("Colour", "colour response", (3, 3), {CAUTION: MOST, SLOPE: FEW}),
    ("Colour", "strong colour response", (2, 2), {CAUTION: MOST, SLOPE: FEW}),
    ("Colour", "no effect", (3, 3), {CAUTION: CLEAN}),
    ("Colour", "attention", (3, 3), {CAUTION: CLEAN}),
    ("Colour", "attention", (4, 2), {SLOPE: MOST}),
)
"""Each control, what is planted, how many attend gold and purple, and each outcome's target."""


def outcomes(people: list, settings) -> dict[str, bool]:
    """What the report says of one group."""
    sections = reported(people, STEPS, settings)
    slope, error = (sections[step.name] for step in (ORIENTATION, ERRORS))
    rows = {row[0]: row[1] for row in error.blocks[-1].rows}
    first = [one["orientation"].value("ctf_slope_first", "before") for one in people]
    return {
        PAPER: (t_test(np.array(first), alternative="greater").p or 1) < 0.05,
        SLOPE: slope.main_results[0][1].endswith(": attention"),
        ERROR: error.main_results[0][1].endswith(": attention"),
        "slope test passed": "not significant" not in slope.main_results[0][1],
        CLUSTER: "ms" in rows["Closer to the first"],
        CAUTION: any(one.code == CAUTION for one in slope.cautions),
    }


def rates() -> Iterator[Rate]:
    """The rows with the same planted effect draw on the same participants."""
    counts = [Counter() for _ in ROWS]
    for group in GROUPS:
        rng = np.random.default_rng([SEED, group])
        people: dict[tuple[str, str, int], dict] = {}
        for (_, planted, numbers, _), count in zip(ROWS, counts, strict=True):
            colours = zip(("gold", "purple"), numbers, strict=True)
            keys = [(planted, colour, n) for colour, number in colours for n in range(number)]
            for key in (key for key in keys if key not in people):
                one = PlantedPower(
                    "p", rng, key[1], count=TRIALS, noise=NOISE, shuffles=20, **PLANTED[planted]
                )
                people[key] = measured(one, STEPS)
            settings = one.settings.model_copy(update={"shuffles": 199})
            found = outcomes([people[key] for key in keys], settings)
            count.update(name for name, happened in found.items() if happened)
    for (control, planted, (gold, purple), targets), count in zip(ROWS, counts, strict=True):
        for outcome, target in targets.items():
            data = f"{planted}; {gold} attending gold, {purple} purple"
            yield Rate(control, data, outcome, count[outcome], len(GROUPS), target)
