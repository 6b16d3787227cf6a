"""Whether the `shift` analysis finds what is there, and no more. All data are simulated.

python benchmarks/shift_validity.py [--only false-alarms|participants] [--participants N]
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import size
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from planted_shift import null_group

from sidelong.analysis import analyze
from sidelong.analysis.methods.statistics import t_test

MEASURES = (
    ("location_accuracy", "before", 1, "0.651"),
    ("location_accuracy", "after", 1, "0.708"),
    ("location_switch_ms", "shift", 1, "150 to 250"),
    ("alpha_accuracy", "after", 1, "lower"),
    ("gaze_accuracy", "after", 1, "0.510"),
    ("ctf_slope_difference", "before", 1000, "positive"),
    ("ctf_slope_difference", "after", 1000, "negative"),
    ("n2pc_uv", "shift", 1, "−0.937"),
    ("cda_uv", "shift", 1, "−2.285"),
    ("dprime", "hold", 1, "2.258"),
    ("dprime", "shift", 1, "1.269"),
    ("trials_kept", "all", 100 / 576, "87.2"),
)
RATES = ("--set=simulation.sampling_hz=250", "--set=tracker.sampling_hz=250")
STEPS = ("quality", "detection", "potentials", "orientation", "location", "location-course")


def false_alarms(options: argparse.Namespace) -> None:
    """Groups of six whose features know no label, through the real refits. 3 to 7% is right."""
    print(f"\n| Rejected of {options.groups:,} null groups | Cluster test | One period |")
    print("|---|---|---|")
    for test, electrodes in (("orientation", 17), ("location", 6)):
        rng = np.random.default_rng(1)
        found = [
            null_group(rng, test, 6, 48, electrodes, 40, 10, 39) for _ in range(options.groups)
        ]
        cluster, period = np.mean(np.array(found) <= 0.05, axis=0)
        print(f"| {test.capitalize()} | {cluster:.1%} | {period:.1%} |", flush=True)


def participants(options: argparse.Namespace) -> None:
    """Full sessions of default participants, with and without the effects of attention.

    They are sampled at the analysis's 250 Hz, which leaves their spectrum as it is.
    """
    found: dict[bool, list] = {False: [], True: []}
    for null, tables in found.items():
        for seed in range(options.seed, options.seed + options.participants):
            with tempfile.TemporaryDirectory() as folder:
                words = ["simulate", "shift", "--seed", f"{seed}", "--out", folder]
                words += [*RATES, *["--null"] * null, *size([], ["--set=max_trials=32"])]
                subprocess.run(
                    [sys.executable, "-m", "sidelong", *words], check=True, stdout=sys.stderr
                )
                analysis = analyze(folder, ["shuffles=20"], steps=[*STEPS, "alpha", "gaze"])
            tables.append(analysis.measures.set_index(["measure", "condition"])["value"])
    print(f"\n| Mean of {options.participants} participants | Default | `--null` | Published |")
    print("|---|---|---|---|")
    for measure, condition, factor, published in MEASURES:
        key, note = (measure, condition), {1: "", 1000: " × 1000"}.get(factor, ", %")
        cells = [
            t_test(np.array([factor * one[key] for one in tables if key in one])).summary(
                digits=0 if measure.endswith("_ms") else 3 if "accuracy" in measure else 2
            )
            for tables in found.values()
        ]
        print(f"| `{measure}`, {condition}{note} | {' | '.join(cells)} | {published} |")


if __name__ == "__main__":
    parts = {"false-alarms": false_alarms, "participants": participants}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--groups", type=int, default=size(1000, 1))
    parser.add_argument("--participants", type=int, default=size(6, 1))
    parser.add_argument("--seed", type=int, default=101, help="the first participant's")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for name in [arguments.only] if arguments.only else parts:
            parts[name](arguments)
