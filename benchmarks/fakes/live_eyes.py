"""The live warning that the eyes follow the target. Here a group is one simulated run."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measuring import size

from fakes import Rate

sys.path.append(str(Path(__file__).parents[2] / "tests" / "support"))
from eye_runs import SIDES, first_warned, warnings_of

RUNS, TRIALS = size(40, 1), size(200, 20)
WITHIN_TRIALS = {"gaze": 24, "eog": 48, "frontal": 200}


def rates() -> Iterator[Rate]:
    """Count the runs that are warned, with a bias and without, for each source."""
    for number, (source, within) in enumerate(WITHIN_TRIALS.items()):
        for bias_deg, trials, target in ((0.5, within, "90% or more"), (0, TRIALS, "5% or less")):
            warned = 0
            for run in range(RUNS):
                rng = np.random.default_rng([number, run, int(bias_deg > 0)])
                targets = rng.choice(SIDES.names, min(trials, TRIALS))
                warned += first_warned(warnings_of(rng, targets, bias_deg, source)) <= trials
            data = f"gaze bias of {bias_deg:g}°" if bias_deg else "no gaze bias"
            outcome = f"warning within {trials} trials"
            yield Rate(f"Live eye warning ({source})", data, outcome, warned, RUNS, target)
