"""How well single trials' switch times are recovered at each signal strength, on simulated data.

    python benchmarks/switch_times.py [--people N] [--seed S] [--keep FOLDER]

Each person's full `shift` session is simulated twice, at two strengths of the response. The
background is the same in both and the response adds to it, so they give every other strength.
The first person is also simulated without any effect of attention, at the greatest strength.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import size
from threadpoolctl import threadpool_limits

import sidelong
from sidelong.analysis import analyze
from sidelong.analysis.decoding import Example, examples_of
from sidelong.analysis.decoding.validation import assign_folds
from sidelong.analysis.pipeline.results import seeded
from sidelong.analysis.pipeline.settings import SingleTrialSettings
from sidelong.analysis.shift.switch_times.changepoint import time_switches
from sidelong.analysis.shift.switch_times.measure import (
    FEATURES,
    features_of,
    measure_switches,
    table_of,
)
from sidelong.analysis.shift.switch_times.traces import AttentionTraces, traces_of
from sidelong.hardware.simulated.truth import read_truth

STRENGTHS = size((1, 2, 4, 8, 16, 32, 64), (1, 64))
CHANGES = ("simulation.sampling_hz=250", "tracker.sampling_hz=250")
CHANGES += size((), ("blocks=1", "tracker.kind=none"))
SETTINGS = SingleTrialSettings()


def simulate(root: Path, seed: int, strength: float, null: bool = False) -> Path:
    folder = root / f"{seed}-{strength}{'-null' * null}"
    if not folder.exists():
        changes = [*CHANGES, f"simulation.signal_strength={strength}"]
        sidelong.simulate("shift", folder, seed=seed, null=null, overrides=changes)
    return folder / "sub-01"


def each_strength(
    weak: list[Example], strong: list[Example]
) -> Iterator[tuple[float, list[Example]]]:
    if [one.rows for one in weak] != [one.rows for one in strong]:
        raise SystemExit("The two sessions differ in more than the response's strength.")
    for strength in STRENGTHS:
        share = (strength - STRENGTHS[0]) / (STRENGTHS[-1] - STRENGTHS[0])
        mixed = [
            replace(one, slopes=one.slopes + share * (other.slopes - one.slopes))
            for one, other in zip(weak, strong, strict=True)
        ]
        yield strength, mixed


def scored(examples: list[Example], folder: Path) -> Iterator[dict[str, object]]:
    """For each feature, what `analyze` decides, and how good its times are, withheld or not."""
    folds = assign_folds({(0, n): one for n, one in enumerate(examples)}, SETTINGS.folds)
    traces = traces_of(examples, folds, SETTINGS.switch_window_s)
    rows = pd.DataFrame([one.rows[0] for one in examples])
    shifts = (rows["condition"] == "shift").to_numpy()
    result, given = measure_switches(traces, shifts, SETTINGS, seed=0)
    truth = read_truth(folder).query("cause == 'peripheral' and cue_time > 1")
    truth = truth.drop_duplicates("attempt").set_index("attempt").reindex(rows["attempt"])
    followed = shifts & truth["lapsed"].eq(False).to_numpy()
    for feature in FEATURES:
        true_ms = 1000 * truth[f"{feature}_s"].reset_index(drop=True)[followed]
        withheld = f"{feature}_withheld" in result.arrays
        found = (
            withheld_times(traces, shifts, feature)
            if withheld
            else given[given["feature"] == feature]
        )
        found = found.join(true_ms.rename("true"), how="inner")
        error_ms = found["switch_ms"] - found["true"]
        names = ("error", "mean", "sd", "sd_low", "sd_high", "overlap", "overlap_se")
        yield {
            "feature": feature,
            "given": not withheld,
            "real_error": np.sqrt(np.mean(error_ms**2)),
            "r": found["switch_ms"].corr(found["true"]),
            "covered": found["true"].between(found["low_ms"], found["high_ms"]).mean(),
            "timed": len(found) / len(true_ms),
            "true_mean": true_ms.mean(),
            "true_sd": true_ms.std(ddof=0),
        } | {name: result.value(f"switch_{name}_ms", feature) for name in names}


def withheld_times(traces: AttentionTraces, shifts: np.ndarray, feature: str) -> pd.DataFrame:
    """Compute the times that `analyze` withheld."""
    values = features_of(traces)[feature]
    whole = np.isfinite(values).all(axis=1)
    kinds = values[whole & shifts], values[whole & ~shifts]
    rng = seeded(0, f"switches/{feature}")
    timing = time_switches(*kinds, traces.lags_s, SETTINGS.switch_search_s, rng)
    return table_of(timing.times, traces, whole & shifts, feature)


def show(table: pd.DataFrame) -> None:
    """Means over people. A dash stands where nobody has a value."""

    def mean(column: str, form: str = ".0f") -> Callable[[pd.DataFrame], str]:
        return lambda rows: format(rows[column].mean(), form) if rows[column].count() else "–"

    def count(column: str) -> Callable[[pd.DataFrame], str]:
        return lambda rows: f"{(rows[column] > 0).sum()} of {len(rows)}"

    single = {
        "Given": count("given"),
        "RMS error (ms)": mean("real_error"),
        "Expected (ms)": mean("error"),
        "Guessing the true mean (ms)": mean("true_sd"),
        "r": mean("r", ".2f"),
        "90% intervals that cover": mean("covered", ".0%"),
        "Switches found": mean("timed", ".0%"),
    }
    pooled = {
        "Given": count("sd"),
        "Mean (ms)": mean("mean"),
        "True mean": mean("true_mean"),
        "Spread (ms)": mean("sd"),
        "True spread": mean("true_sd"),
        "Overlap (ms; 160 is true)": mean("overlap"),
        "Its standard error": mean("overlap_se"),
    }
    for title, columns in (("Single trials", single), ("All trials together", pooled)):
        print(f"\n| {title} | Strength | {' | '.join(columns)} |\n{'|---' * (len(columns) + 2)}|")
        for (feature, strength), rows in table.groupby(["feature", "strength"]):
            cells = " | ".join(cell(rows) for cell in columns.values())
            print(f"| {feature.capitalize()} | {strength} | {cells} |")
    good = table["real_error"] <= np.minimum(
        SETTINGS.switch_tolerance_ms, table["true_sd"] / 2**0.5
    )
    spread = table.dropna(subset="sd")
    inside = spread["true_sd"].between(spread["sd_low"], spread["sd_high"])
    print(
        f"\nTimes were given in {(table['given'] & good).sum()} of {good.sum()} cases in which "
        f"they were recovered, and in {(table['given'] & ~good).sum()} of {(~good).sum()} in which "
        f"they were not. The spread's interval held the truth in {inside.sum()} of {len(inside)}."
    )


def main(root: Path, seeds: range) -> None:
    rows = []
    for seed in seeds:
        weak, strong = (simulate(root, seed, STRENGTHS[end]) for end in (0, -1))
        for strength, examples in each_strength(examples_of(weak, {}), examples_of(strong, {})):
            rows += [{"strength": strength, **row} for row in scored(examples, weak)]
    show(pd.DataFrame(rows).apply(lambda one: one if one.name == "feature" else pd.to_numeric(one)))
    null = analyze(simulate(root, seeds[0], STRENGTHS[-1], null=True), steps=["switches"])
    for feature in FEATURES:
        verdict = null.results["switches"]["01"].arrays.get(f"{feature}_withheld", "GIVEN")
        print(f"Without an effect of attention, {feature}: {verdict}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=size(2, 1))
    parser.add_argument("--seed", type=int, default=1, help="the first person's")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the sessions between runs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        main(options.keep or Path(scratch), range(options.seed, options.seed + options.people))
