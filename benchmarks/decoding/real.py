"""Real EEG: accuracy, calibration and time on ssvep-leds and ssvep-muse."""

import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import DATA, size
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax
from scipy.stats import binomtest

from decoding import constants, reliability, spliced
from decoding.common import STEPS_PER_S, courses, installed, percent, table
from decoding.peers import PEERS, RATE_HZ, Run
from sidelong.analysis.decoding import Example, LiveDecoder, examples_of, playback, train
from sidelong.session.arrays import Bools, Floats, Ints
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.importing import import_recording

Split = tuple[int, list[Run], Run]
"""The group that is left out when settings are chosen, the runs to train on, and the tested run."""
Method = Callable[[list[Run], Run], Floats]
"""Gives scores as (windows, trials, classes)."""

TUNED, SHIPPED = "`posterior`, settings chosen as for the peers", "**`posterior`, as shipped**"


def _leds(scratch: Path) -> Iterator[Split]:
    for person in range(1, size(7, 2)):
        runs = []
        for name in (f"sub-{person:02d}_run-{run}" for run in (1, 2)):
            recording, trials = (
                DATA / "ssvep-leds" / (name + end) for end in ("_raw.fif", "_trials.tsv")
            )
            runs.append(
                Run(import_recording(recording, scratch / name, task="tagging", trials=trials), 50)
            )
        yield from ((person, [known], tested) for known, tested in (runs, runs[::-1]))


def _muse(scratch: Path) -> Iterator[Split]:
    runs = []
    for number, path in enumerate(sorted((DATA / "ssvep-muse").glob("*.csv"))[: size(None, 2)]):
        codes = pd.read_csv(path)["Marker0"]
        marked = codes[(codes > 0) & (codes.index < len(codes) - 3 * RATE_HZ)]
        marked = marked.iloc[: size(None, 12)]
        trials = pd.DataFrame({"onset": marked.index / RATE_HZ, "duration": 3})
        trials["attended_hz"] = marked.map({1: 30, 2: 20}).to_numpy()
        trials.to_csv(scratch / "muse.tsv", sep="\t", index=False)
        session = import_recording(
            path,
            scratch / f"muse-{number}",
            task="tagging",
            trials=scratch / "muse.tsv",
            settings={"eeg": {"rename": {"Right AUX": "POz"}}},
        )
        runs.append(Run(session, 60))
    for number, tested in enumerate(runs):
        yield number, [run for run in runs if run is not tested], tested


@cache
def _examples(run: Run) -> list[Example]:
    return examples_of(run.session, DecoderSettings())


def trained(known: Sequence[Run], settings: DecoderSettings) -> LiveDecoder:
    layout = known[0].session.layout
    model = train([item for run in known for item in _examples(run)], layout, "tagging", settings)
    return LiveDecoder(layout, "tagging", settings, model)


def _sidelong(windows_s: Sequence[float], known: list[Run], run: Run, **settings: object) -> Floats:
    """The live decoder's confidence in its choice at each window's end; 0 for the other classes."""
    found = courses(trained(known, DecoderSettings(**settings)), playback(run.session))
    ends = [
        [
            found[attempt][round(window_s * STEPS_PER_S) - 1]
            for attempt in run.session.trials["attempt"]
        ]
        for window_s in windows_s
    ]
    return np.array([[(run.hz == end.hz) * end.confidence for end in row] for row in ends])


@dataclass
class Outcome:
    """One method's results, with arrays of (windows, trials)."""

    right: Bools
    confidence: Floats
    cpu_ms: float
    each: Floats
    """(candidates, windows): the accuracy of each of the candidate settings."""


def _evaluate(methods: Sequence[Method], splits: Sequence[Split], scale: bool) -> Outcome:
    """Test each group with the candidate that did best on the other groups.

    With `scale`, the scores become probabilities by a softmax that is fitted to those groups too.
    """
    methods, start = size(methods, [methods[len(methods) // 2]]), time.process_time()
    scores = np.array([np.hstack([method(*split[1:]) for split in splits]) for method in methods])
    labels = np.concatenate([run.labels for _, _, run in splits])
    cpu_ms = 1000 * (time.process_time() - start) / len(methods) / len(labels)
    groups = np.concatenate([np.full(len(run.labels), group) for group, _, run in splits])
    hits = scores.argmax(axis=-1) == labels
    right, confidence = np.empty_like(hits[0]), np.empty(hits[0].shape)
    for group in np.unique(groups):
        mine = groups == group
        for window in range(len(right)):
            others = hits[:, :, ~mine].mean(axis=2)
            best = (others[:, window] + others.mean(axis=1)).argmax()
            own = scores[best, window]
            own = softmax(_scale(own[~mine], labels[~mine]) * own, axis=1) if scale else own
            right[window, mine] = hits[best, window, mine]
            confidence[window, mine] = own[mine].max(axis=1)
    return Outcome(right, confidence, cpu_ms, hits.mean(axis=2))


def _scale(scores: Floats, labels: Ints) -> float:
    def loss(log_scale: float) -> float:
        return -log_softmax(np.exp(log_scale) * scores, axis=1)[
            np.arange(len(labels)), labels
        ].sum()

    return float(np.exp(minimize_scalar(loss, bounds=(-8, 8)).x))


def _compare(title: str, splits: Sequence[Split], windows_s: Sequence[float]) -> Outcome:
    outcomes = {}
    for name, (package, peer, grid) in PEERS.items():
        if not installed(package):
            continue

        def each_window(known: list[Run], run: Run, peer=peer, *, choice: tuple) -> Floats:
            return np.array([peer(known, run, round(w * RATE_HZ), *choice) for w in windows_s])

        outcomes[name] = _evaluate([partial(each_window, choice=c) for c in grid], splits, True)
    ours = partial(_sidelong, windows_s)
    papers = [partial(ours, name="paper", paper={"power_window_s": s}) for s in (0.5, 1, 4)]
    outcomes["`paper` (power, SVM)"] = _evaluate(papers, splits, False)
    shipped = partial(ours, posterior={})
    grid = [{"harmonics": 3}, {"noise_order": 8}, {"noise_order": 24}, {"adapt": False}]
    tuned = [
        shipped,
        *constants.variants(shipped),
        *(partial(ours, posterior=choice) for choice in grid),
    ]
    best_peer = np.argmax([outcome.right.mean(axis=1) for outcome in outcomes.values()], axis=0)
    peer_right = np.array([list(outcomes.values())[n].right[w] for w, n in enumerate(best_peer)])
    outcomes[TUNED] = _evaluate(tuned, splits, False)
    outcomes["`posterior`, no memory of earlier trials"] = _evaluate(tuned[-1:], splits, False)
    outcomes[SHIPPED] = result = _evaluate([shipped], splits, False)
    rows = [
        [name, *map(_cell, outcome.right, outcome.confidence), f"{outcome.cpu_ms:.0f}"]
        for name, outcome in outcomes.items()
    ]
    tests = map(_sign_test, result.right, peer_right)
    rows.append(["Trials that only it, or only the best peer, got right", *tests, ""])
    ranges = (f"{each.min():.1f}–{each.max():.1f}" for each in 100 * outcomes[TUNED].each.T)
    rows.append([f"Worst and best of its {len(tuned)} candidate settings", *ranges, ""])
    header = ["Accuracy (confidence less accuracy), %", *(f"{w:g} s" for w in windows_s)]
    table(f"{title}: {result.right.shape[1]} trials", [*header, "CPU, ms a trial"], rows)
    return result


def _cell(right: Bools, confidence: Floats) -> str:
    return f"{percent(right)} ({100 * (confidence.mean() - right.mean()):+.1f})"


def _sign_test(ours: Bools, theirs: Bools) -> str:
    wins, losses = int((ours & ~theirs).sum()), int((theirs & ~ours).sum())
    p = binomtest(wins, wins + losses).pvalue if wins + losses else 1.0
    return f"{wins}:{losses}, p = {p:.1g}"


def report(options: Namespace, scratch: Path) -> None:
    leds, muse = list(_leds(scratch)), list(_muse(scratch))
    panels = {}
    for title, splits, windows_s in (
        ("ssvep-leds", leds, (0.5, 1, 2, 4)),
        ("ssvep-muse", muse, (0.25, 0.5, 1, 2, 3)),
    )[size(0, 1) :]:
        outcome = _compare(f"Real EEG, {title}", splits, windows_s)
        panels[title] = (windows_s, outcome.right, outcome.confidence)
    reliability.plot(panels, options.plot or scratch / "reliability.png")
    pairs = [(known[0], _examples(known[0]), tested) for _, known, tested in leds][: size(None, 1)]
    spliced.nulls(pairs)
    spliced.faults(pairs)
    spliced.switches(pairs)
