"""Time and memory of `analyze` and `power` for `shift`, on simulated data.

python benchmarks/shift_analysis.py [--only analyze|power|parts|scale|models]... [--session FOLDER]
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import baseline
import numpy as np
from measuring import QUICK, Cost, command, papers_steps, python, size
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

import shift_literal as literal
from planted_shift import planted_session

from sidelong.analysis import shift

SHUFFLES, TRIALS, ELECTRODES, TIMES = size((1000, 288, 17, 651), (21, 48, 17, 5))
STEPS = size([], ["--step=detection"])


def show(title: str, rows: dict[str, Cost]) -> None:
    print(f"\n| {title} | Time (s) | CPU (s) | Peak memory (GB) |\n|---|---|---|---|")
    for name, (wall_s, cpu_s, peak_gb) in rows.items():
        print(f"| {name} | {wall_s:.1f} | {cpu_s:.1f} | {peak_gb:.2f} |", flush=True)


def full_session(folder: Path, given: Path | None) -> Path:
    """The oldest version simulates it, so that every version can read it."""
    if given is None and not (given := folder / "full").exists():
        if QUICK:  # simulating would take most of the time
            return planted_session(given, count=24)
        command("simulate", "shift", "--out", given, env=next(iter(baseline.versions().values())))
    return given


def analyze(folder: Path, session: Path | None) -> None:
    """The whole command with every step, from start to report, beside the release."""
    run = "analyze", full_session(folder, session), *size([], papers_steps("shift"))
    rows = {
        name: command(*run, "--out", folder / name, env=env)
        for name, env in baseline.versions().items()
    }
    show("`analyze`: 576 trials, 64 channels, 1 kHz", rows)
    show_ratio(rows)


def parts(folder: Path, session: Path | None) -> None:
    """The same command when it has less to do."""
    if QUICK:
        return
    run, out = ("analyze", full_session(folder, session), "--out"), folder / baseline.TODAY
    if not out.exists():
        command(*run, out)
    rows = {"Again, from the cache": command(*run, out)}
    rows["The paper's steps, and the report"] = command(
        *run, folder / "own", *papers_steps("shift")
    )
    show("Today's `analyze`", rows)


def power(folder: Path, _: Path | None) -> None:
    """`power shift` with its defaults, of whose 36 sessions only the first are really simulated.

    The release makes one at a time, and today's code makes a person's three together.
    """
    if QUICK:
        return
    rows, script = {}, Path(__file__).parent / "planning" / "power_sample.py"
    for name, env in baseline.versions().items():
        count, out = 3 if name == baseline.TODAY else 1, folder / f"power-{name}"
        cost = python(script, count, out, env=env)
        wall_s, cpu_s = np.loadtxt(out / "not-simulated.txt")
        rows[name] = Cost(cost.wall_s + wall_s, cost.cpu_s + cpu_s, cost.peak_gb)
    show("`power shift`, scaled up from one person", rows)
    show_ratio(rows)


def show_ratio(rows: dict[str, Cost]) -> None:
    if len(rows) == 2:
        print("| Ratio | {:.1f} | {:.1f} | {:.2f} |".format(*np.divide(*rows.values())))


def scale(folder: Path, _: Path | None) -> None:
    """Ten times the participants may cost eleven times the time, and about the same memory."""
    counts = size((2, 20), (1, 2))
    sessions = [planted_session(folder / f"s{seed}", seed) for seed in range(counts[1])]
    rows = {
        f"{count} participants": command(
            "analyze", *sessions[:count], "--out", folder / f"{count}", *STEPS
        )
        for count in counts
    }
    show("72 trials each, all subsets and shuffles", rows)
    show_ratio(dict(reversed(rows.items())))


def cpu_s(function, repeats: int = 3) -> float:
    """The median CPU time of `function(repeat)`."""
    times = []
    for repeat in range(repeats):
        start = time.process_time()
        function(repeat)
        times.append(time.process_time() - start)
    return float(np.median(times))


def models(*_: Path | None) -> None:
    """1,000 refits, each tested at 651 times. The loops are timed on three and multiplied."""
    rng = np.random.default_rng(0)
    train = rng.gamma(8, 1 / 8, (TRIALS, ELECTRODES))
    test = rng.gamma(2, 1 / 2, (TRIALS, ELECTRODES, TIMES)).astype(np.float32)  # as power is kept
    taught, first = rng.uniform(0, 179, (2, TRIALS))
    second, sides = first + rng.choice([-60, 60], TRIALS), rng.random(TRIALS) < 0.5
    draws = tuple(shift.label_shuffles(sides, np.arange(TRIALS) // 24, SHUFFLES, rng) for _ in "ab")
    given = train, taught, test

    def ours(_: int):
        return shift.tuning_slopes(*given, [first, second], draws)

    def loop(index: int):
        return literal.slopes(*given, first, second, draws, index)

    def brainiak(index: int):
        fit, use = draws
        model = InvertedEncoding1D(n_channels=9, channel_exp=8)
        model.fit(train[fit.rows[index]], taught[fit.labels[index]])
        moments = test[use.rows[index]].transpose(0, 2, 1).reshape(-1, ELECTRODES)
        responses = model._predict_feature_responses(moments).reshape(180, -1, TIMES)
        one, two = first[use.labels[index]], second[use.labels[index]]
        return [
            literal.slope(literal.aligned(responses, *pair)) for pair in ((one, two), (two, one))
        ]

    np.testing.assert_allclose(ours(0)[0], loop(0), atol=1e-4 * np.abs(loop(0)).max())
    rows = {"Sidelong": cpu_s(ours, 5), "Literal loop over 20 bases": SHUFFLES * cpu_s(loop)}
    try:
        from brainiak.reconstruct.iem import InvertedEncoding1D
    except ImportError:
        print("BrainIAK is not installed: it is in the dependency group `peers`.")
    else:
        rows["BrainIAK InvertedEncoding1D, one basis"] = SHUFFLES * cpu_s(brainiak)
    compare("Encoding model, 1,000 shuffles", rows)

    given_sides = train, sides, test, sides, draws
    rows = {"Sidelong": cpu_s(lambda _: shift.location_accuracy(*given_sides))}

    def svc(index: int):
        fit, use = draws
        model = literal.SVC(kernel="linear").fit(train[fit.rows[index]], sides[fit.labels[index]])
        scores = model.coef_[0] @ test[use.rows[index]] + model.intercept_
        return np.mean((scores > 0) == sides[use.labels[index], None], axis=0)

    rows["scikit-learn SVC, predicting by its weights"] = SHUFFLES * cpu_s(svc, 21)
    compare("Support vector machine, 1,000 shuffles", rows)


def compare(title: str, rows: dict[str, float]) -> None:
    print(f"\n| {title} | CPU (s) | Relative |\n|---|---|---|")
    for name, seconds in rows.items():
        print(f"| {name} | {seconds:.2f} | {seconds / rows['Sidelong']:,.0f} |", flush=True)


if __name__ == "__main__":
    sections = {one.__name__: one for one in (analyze, power, parts, scale, models)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=sections, action="append")
    parser.add_argument("--session", type=Path, help="a full session that the release can read")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        for name in options.only or sections:
            sections[name](Path(scratch), options.session)
