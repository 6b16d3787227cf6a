"""Time and memory of the `shift` analysis, on simulated data.

python benchmarks/shift_analysis.py [--only participant|models|scale] [--session FOLDER]
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import QUICK, Cost, command, papers_steps, size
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


def participant(folder: Path, session: Path | None) -> None:
    """The whole command, from start to report. The target is 45 s and 2.5 GB."""
    if session is None and QUICK:  # simulating would take most of the time
        session = planted_session(folder / "short", count=24)
    elif session is None:
        command("simulate", "shift", "--out", session := folder / "full")
    own = command("analyze", session, "--out", folder / "own", *papers_steps("shift"))
    run = ("analyze", session, "--out", folder / "report")
    every, again = (own, own) if QUICK else (command(*run), command(*run))
    rows = {"Every step, and the report": every, "Again, from the cache": again}
    rows["The paper's steps, and the report"] = own
    show("576 trials, 64 channels, 1 kHz", rows)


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
    print("| Ratio | {:.1f} | {:.1f} | {:.2f} |".format(*np.divide(*reversed(rows.values()))))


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
    parts = {"participant": participant, "scale": scale, "models": models}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--session", type=Path, help="a full session, in place of a new one")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        for name in [options.only] if options.only else parts:
            parts[name](Path(scratch), options.session)
