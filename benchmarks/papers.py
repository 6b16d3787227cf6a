"""Speed and error rates of the `tagging` and `gain` analyses.

    python benchmarks/papers.py [fits | rates | tagging | gain | gain-contrast | SESSION]...

A protocol's name simulates one whole session first, which takes longer than analysing it. Each
baseline is the paper's steps written as plain loops, timed on a sample and scaled to the whole.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from measuring import QUICK, command, papers_steps, size
from scipy.optimize import minimize
from scipy.signal import detrend, filtfilt, hilbert
from threadpoolctl import threadpool_limits

from sidelong import simulate
from sidelong.analysis.gain import fit_naka_rushton, fit_tuning
from sidelong.analysis.gain.encoding import channel_responses
from sidelong.analysis.gain.partitions import partition
from sidelong.analysis.gain.steps.tuning import effects
from sidelong.analysis.methods import statistics
from sidelong.analysis.methods.filters import analytic_operator, apply_operator, eegfilt_taps
from sidelong.analysis.methods.spectra import demodulate
from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.tagging import repeated_anova
from sidelong.session.storage.reader import Session

Row = tuple[str, ...]
FITS, GROUPS = size((100_000, 1000), (100, 1))
CONTRASTS = np.array([6.25, 12.5, 25, 50, 90.6])
OFFSETS = np.radians(np.arange(-180, 180, 45))
BOUNDS = [(0, 10), (0.01, 100), (0.1, 10), (0, 10)]


def cpu_s(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def bump(k: float) -> np.ndarray:
    return np.exp(k * (np.cos(OFFSETS / 2) - 1))


def naka_rushton(x: np.ndarray) -> np.ndarray:
    return x[0] * CONTRASTS ** x[2] / (CONTRASTS ** x[2] + x[1] ** x[2]) + x[3]


def fits() -> Iterator[Row]:
    rng, sample = np.random.default_rng(0), size(100, 2)
    yield "100,000 fits", "CPU s", "Target", "Baseline, CPU s", "Fits 0.1% worse, better than it"
    ctfs = 0.6 * bump(15) + rng.normal(0, 0.04, (FITS, 8))
    designs = [np.c_[bump(k), np.ones(8)] for k in np.geomspace(1, 100, 160)]
    amplitudes = naka_rushton(np.array([0.55, 30, 2.3, 0.01])) + rng.normal(0, 0.04, (FITS, 5))

    def by_grid(y: np.ndarray) -> float:
        return min(np.linalg.lstsq(design, y)[1].item() for design in designs)

    def by_optimiser(y: np.ndarray) -> float:
        def error(x: np.ndarray) -> float:
            return np.square(naka_rushton(x) - y).sum()

        return minimize(error, [0.5, 30, 2, 0], method="SLSQP", bounds=BOUNDS, tol=1e-10).fun

    for name, target, data, fitted, (peer, label) in (
        (
            "Tuning",
            5,
            ctfs,
            lambda: fit_tuning(ctfs)(np.degrees(OFFSETS)),
            (by_grid, "lstsq over the grid"),
        ),
        (
            "Naka-Rushton",
            60,
            amplitudes,
            lambda: fit_naka_rushton(CONTRASTS, amplitudes)(CONTRASTS),
            (by_optimiser, "SciPy's SLSQP"),
        ),
    ):
        start = time.process_time()
        ours = np.square(fitted() - data).sum(axis=1)[:sample]
        middle = time.process_time()
        theirs = np.array([peer(row) for row in data[:sample]])
        baseline = f"{(time.process_time() - middle) * FITS / sample:,.0f} ({label})"
        quality = f"{(ours > theirs * 1.001).sum()}, {(ours * 1.001 < theirs).sum()} of {sample}"
        yield name, f"{middle - start:.2f}", f"{target} s", baseline, quality


def null_p_values(rng: np.random.Generator) -> Iterator[tuple[str, str, float]]:
    """One group for each paper, without any effect of attention: (what, test, p)."""
    response = naka_rushton(np.array([0.55, 30, 2.3, 0.03]))
    for count, contrasts, sizes in ((17, CONTRASTS[-1:], response[-1:]), (20, CONTRASTS, response)):
        ctfs = rng.lognormal(0, 0.3, (count, 1, 1, 1)) * sizes[:, None] * bump(15)
        ctfs = ctfs + rng.normal(0, 0.08, (count, 2, len(sizes), 8))
        drawn = np.tensordot(statistics.bootstrap_weights(count, 400, rng), ctfs, 1)
        for test, means, p in (
            ("bootstrap", drawn, statistics.bootstrap_p),
            ("permutation", statistics.swapped_means(ctfs, 200, rng), statistics.swap_p),
        ):
            fit, weights = fit_tuning(means), dict(effects(2, contrasts, contrasts > 0))
            for name in ("amplitude", "width_deg", "baseline") if count == 17 else ("amplitude",):
                sums = np.tensordot(getattr(fit, name), weights["attention"])
                yield f"gain, {count} people: {name}, attention", test, p(sums)
            if count == 20 and test == "bootstrap":
                sums = np.tensordot(fit.amplitude, weights["interaction"])
                yield "gain, 20 people: amplitude, interaction", test, p(sums)
            if count == 20:
                curves = fit_naka_rushton(contrasts, fit.amplitude)
                for name in ("rmax", "c50"):
                    yield (
                        f"gain, 20 people: {name}, attention",
                        test,
                        p(getattr(curves, name) @ [1, -1]),
                    )
    values = rng.normal(size=(7, 1, 1, 1)) + rng.normal(size=(7, 2, 2, 19))
    anova = repeated_anova(values, ("attention", "side", "channel"))
    yield "tagging, 7 people: attention", "parametric", anova["attention"].p
    yield "tagging, 7 people: three-way", "parametric", anova["attention × side × channel"].p
    yield "tagging, 7 people: paired latencies", "parametric", t_test(rng.normal(size=7)).p


def rates() -> Iterator[Row]:
    rng, tests = np.random.default_rng(0), ("permutation", "bootstrap", "parametric")
    rejected: dict[str, dict[str, int]] = {}
    for _ in range(GROUPS):
        for what, test, p in null_p_values(rng):
            counts = rejected.setdefault(what, {})
            counts[test] = counts.get(test, 0) + (p <= 0.05)
    yield (
        f"Rejected at 5%, of {GROUPS:,} null groups",
        "Permutation",
        "Percentile bootstrap",
        "F or t",
    )
    for what, counts in rejected.items():
        yield what, *(f"{counts[test] / GROUPS:.1%}" if test in counts else "" for test in tests)


def tagging_core_s(session: Session) -> tuple[float, float]:
    """Ours and plain: equations 8 and 9 for three flickers at three sites in every trial."""
    t, trials = np.arange(-2, 3.85, 1 / 250), len(session.completed)
    kernel, x = 0.5 ** (np.arange(-0.85, 0.85, 1 / 250) / 0.25) ** 2, np.ones((trials, 9, len(t)))

    def plain() -> None:
        for row in x.reshape(-1, len(t)):
            np.convolve(detrend(row) * np.exp(-2j * np.pi * 21 * t), kernel, "same")

    return cpu_s(lambda: demodulate(x, t, 21, 250)), cpu_s(plain)


def gain_core_s(session: Session) -> tuple[float, float]:
    """Ours and plain: the high-pass of 30 electrodes, and 500 partitions' models at 92 times."""
    rng, epochs = np.random.default_rng(0), len(session.completed) // 64 * 64
    x, basis = rng.normal(size=(64, 30, 1351)), np.tile(np.eye(8), 2)
    taps, trial = eegfilt_taps((4, None), 500), np.arange(epochs) // 4
    z = hilbert(rng.normal(size=(epochs, 30, 92))).astype(np.complex64)

    def ours() -> None:
        operator = analytic_operator(1351, np.arange(92), 500, (4, None))
        for _ in range(epochs // len(x)):
            apply_operator(x, operator)
        channel_responses(z, partition(trial % 8, trial // 8 % 2, trial, [0, 1], [0, 1], rng))

    def model() -> None:
        sets = rng.permutation(epochs).reshape(32, -1)
        power = np.transpose([abs(z[members, :, 0].mean(axis=0)) ** 2 for members in sets])
        w = power[:, :16] @ basis.T @ np.linalg.inv(basis @ basis.T)
        np.linalg.inv(w.T @ w) @ w.T @ power[:, 16:]

    filtering_s = cpu_s(lambda: hilbert(filtfilt(taps, 1, x[:8]))) / 8 * epochs
    return cpu_s(ours), filtering_s + cpu_s(lambda: [model() for _ in range(92)]) * 500


def participant(folder: Path, scratch: Path) -> Row:
    """The whole command, report included, in a process of its own."""
    session = Session(folder)
    run, steps = ("analyze", folder, "--out"), papers_steps(session.info.paradigm)
    own = command(*run, tempfile.mkdtemp(dir=scratch), *steps)
    cost = own if QUICK else command(*run, tempfile.mkdtemp(dir=scratch))
    core = {"tagging": tagging_core_s, "gain": gain_core_s}[session.info.paradigm]
    extent = f"{len(session.completed):,} rows, {len(session.layout.named('eeg'))} channels"
    name = f"{session.info.task}: {extent}, {session.layout.sampling_hz:g} Hz"
    return (
        name,
        f"{cost.wall_s:.1f}",
        f"{cost.cpu_s:.1f}",
        f"{own.wall_s:.1f}",
        f"{cost.peak_gb:.2f}",
        "{:.1f}, {:.1f}".format(*core(session)),
    )


def show(rows: list[Row]) -> None:
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def main(names: list[str]) -> None:
    tables = {"fits": fits, "rates": rates}
    rows: list[Row] = [
        (
            "Participant",
            "Wall s",
            "CPU s",
            "The paper's steps alone, wall s",
            "Peak GB",
            "Core steps, CPU s: ours, plain loops",
        )
    ]
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        for name in names:
            folder = Path(name)
            if name in tables:
                show(list(tables[name]()))
                continue
            if not folder.is_dir():
                changes = ["staircase.blocks=0"] * name.startswith("gain")
                changes += size([], ["max_trials=16", "simulation.sampling_hz=250"])
                folder = simulate(name, Path(scratch, name), overrides=changes)[0].folder
            rows.append(participant(folder, Path(scratch)))
    if len(rows) > 1:
        show(rows)


if __name__ == "__main__":
    main(sys.argv[1:] or ["fits", "rates", "tagging", "gain"])
