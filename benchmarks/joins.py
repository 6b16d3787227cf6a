"""How often `import` refuses a right join of a table with markers, and catches a wrong one.

Each random design has its own number of trials, intervals, clock, blocks, pauses and codes.
"""

import argparse
from collections import Counter
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import size

from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.importing.recording import SourceMarker, SourceRecording, Stretches
from sidelong.session.importing.settings import ImportSettings
from sidelong.session.importing.trials.onsets import place_trials
from sidelong.session.importing.trials.table import columns_of, interpret_table, load_trials
from sidelong.session.storage.streams import Channel

RATE_HZ = 250.0
DESIGN = Design.from_dict({"stimuli": {name: {"hz": 10 + i} for i, name in enumerate("abcd")}})
EVIDENCE = (
    "onset",
    "other event",
    "started",
    "number",
    "own codes",
    "cue codes",
    "other codes",
    "no --marker",
)
FAULTS = ("right", "sorted", "reversed", "row off", "other run", "wrong marker")
TRIALS = range(4, 9), range(12, 201)


@dataclass
class RandomRun:
    """A table, the markers of its recording, and what `--marker` is given."""

    table: pd.DataFrame
    marks: list[SourceMarker]
    stretches: Stretches
    marker: str


def random_run(seed: int, draw: int, n: int, evidence: str) -> RandomRun:
    """Make one run, with a spare trial at its end. Runs of one `seed` share their design."""
    plan, rng = np.random.default_rng(seed), np.random.default_rng([seed, draw])
    block = np.arange(n + 1).clip(max=n - 1) * plan.integers(1, min(4, n // 2) + 1) // n
    begins = np.diff(block, prepend=0) > 0
    gaps_s = plan.uniform(3, 8) + rng.uniform(0, plan.choice([0, 0.5, 2]), n + 1)
    true_s = rng.uniform(2, 60) + np.cumsum(gaps_s + begins * rng.uniform(5, 60, n + 1))
    paused = begins & (plan.random() < 0.3)
    file_s = true_s - np.cumsum(paused * rng.uniform(1, 4, n + 1))
    pauses = np.rint((file_s[paused] - 2.5) * RATE_HZ).astype(int).tolist()
    stretches = Stretches.cut(round((file_s[-1] + 9) * RATE_HZ), RATE_HZ, pauses)
    places = stretches.place_of(np.rint(file_s * RATE_HZ))

    clock = plan.choice(["same", "offset", "from zero", "restarts"])
    logged = true_s * (1 + plan.uniform(-2e-4, 2e-4)) + rng.uniform(-60, 300)
    if clock == "same" or evidence == "no --marker":
        logged = file_s
    elif clock != "offset":
        group = block * (clock == "restarts")
        logged = logged - logged[np.searchsorted(group, group)]
        logged += rng.uniform(0, 9, 4)[group] * (clock == "restarts")
    logged = logged + rng.uniform(0, plan.choice([0, 1, 2]) / 60, n + 1)

    levels = plan.integers(2, min(4, n // 2) + 1)
    label = np.append(rng.permutation(np.arange(n) % levels), 0)
    answer = np.where(rng.random(n + 1) < 0.9, label, rng.integers(levels, size=n + 1))
    table = pd.DataFrame({"target": np.array([*"abcd"])[label], "duration": 1.0})
    table = table.assign(rt=rng.uniform(0.3, 1.2, n + 1), hand=rng.integers(1, 3, n + 1))
    table = table.assign(angle=rng.integers(-90, 90, n + 1), image=rng.permutation(4 * n)[: n + 1])
    if plan.random() < 0.5:
        table["block"] = block + 1
    if evidence in ("onset", "no --marker"):
        table["onset"] = logged * (plan.choice([1, 1, 1000, RATE_HZ]) if evidence == "onset" else 1)
    elif evidence == "other event":
        table["onset"] = logged - 0.5 - rng.uniform(0, plan.choice([0.3, 1]), n + 1)
    elif evidence == "started":
        table["thisRow.t"] = logged - 1 - rng.uniform(0, plan.choice([0, 0.5]), n + 1)
        table["flicker.started"] = logged
    elif evidence == "number":
        table["trials.thisN"] = np.arange(n + 1)

    other = rng.permutation(np.arange(n + 1) % levels)
    codes = {"own codes": label, "no --marker": label, "other codes": other}.get(evidence)
    names = [f"S{10 + code}" for code in (0 * label if codes is None else codes)]
    marks = [SourceMarker(*pair) for pair in zip(places.tolist(), names, strict=True)]
    for place, cue, key, rt in zip(places, label, answer, table["rt"], strict=True):
        marks.append(SourceMarker(place + rt * RATE_HZ, f"R{key + 1}", "Response"))
        if evidence == "cue codes":
            marks.append(SourceMarker(place - RATE_HZ, f"cue{cue}"))
    return RandomRun(table, sorted(marks), stretches, "" if evidence == "no --marker" else "S*")


def with_fault(seed: int, n: int, evidence: str, fault: str) -> RandomRun:
    """Make a run of `n` trials, and join it wrongly in one way."""
    run = random_run(seed, 0, n, evidence)
    starts = [mark for mark in run.marks if mark.name.startswith("S")]
    marks = [mark for mark in run.marks if mark.place < starts[-1].place - 1.5 * RATE_HZ]
    table, marker = run.table[:n], run.marker
    if fault == "sorted":
        table = table.sort_values("target", kind="stable")
    elif fault == "reversed":
        table = table[::-1]
    elif fault == "other run":
        table = random_run(seed, 1, n, evidence).table[:n]
    elif fault == "wrong marker":
        marker = marker and "R*"
    elif fault == "row off":
        marks = [mark for mark in run.marks if mark != starts[0]]
    if not marker and fault in ("sorted", "reversed", "row off"):  # the labels alone are moved
        moved = run.table[1:] if fault == "row off" else table
        table = run.table[:n].assign(target=moved["target"].to_numpy())
    return replace(run, table=table, marks=marks, marker=marker)


def verdict(run: RandomRun) -> tuple[str, str]:
    """Return whether the join is refused, warned of or passed, and the message."""
    channels, settings, columns = [Channel("Oz")], ImportSettings(), columns_of(DESIGN)
    recording = SourceRecording(Path("rec"), channels, RATE_HZ, lambda: iter(()), run.stretches)
    recording.marks = run.marks
    table = interpret_table(load_trials(run.table, columns, settings), columns, settings)
    try:
        place_trials(table, recording, [run.marker] if run.marker else [], settings.table)
    except InputError as error:
        return "refused", str(error)
    doubts = [note for note in table.notes if "fit the recording's markers" in note]
    return ("warned", doubts[0]) if doubts else ("passed", "")


def main() -> None:
    """Print the percentages of refusals and of warnings."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=size(40, 1), help="for each wrong join")
    parser.add_argument("--seed", type=int, default=0, help="of the first design")
    options = parser.parse_args()
    print(f"{'% refused, % warned':<20}" + "".join(f"{fault:>14}" for fault in FAULTS))
    for trials, evidence in product(TRIALS, size(EVIDENCE, EVIDENCE[:1])):
        line = f"{f'{trials[0]}-{trials[-1]}':<8}{evidence:<12}"
        for fault in FAULTS:
            found = Counter[str]()
            count = options.designs * (size(10, 1) if fault == "right" else 1)
            for seed in range(options.seed, options.seed + count):
                n = int(np.random.default_rng([seed, 9]).choice(trials))
                found[verdict(with_fault(seed, n, evidence, fault))[0]] += 100
            line += f"{found['refused'] / count:>8.1f}{found['warned'] / count:>6.1f}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
