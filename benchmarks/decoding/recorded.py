"""How the live decoder and the peers do on a public recording, at several lengths of window."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from pathlib import Path

import joblib
import numpy as np

from decoding.common import STEPS_PER_S, courses
from decoding.comparison import SHIPPED, Decoded, Peer, compare, search_each, try_each
from decoding.recordings import Run, Runs, Split
from sidelong.analysis.decoding import LiveDecoder, playback, train
from sidelong.session.arrays import Floats
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.estimates import Estimate


def _courses(known: Runs, run: Run, settings: DecoderSettings) -> list[list[Estimate]]:
    """Each trial's estimates, with the run streamed to a decoder that is trained on the others."""
    layout, design = run.session.layout, run.session.design
    model = train([item for each in known for item in each.examples], layout, design, settings)
    found = courses(LiveDecoder(layout, design, settings, model), playback(run.session))
    return [found.get(attempt, []) for attempt in run.session.trials["attempt"]]


def _scores(run: Run, found: Sequence[Sequence[Estimate]], window_s: float) -> Floats:
    """(trials, classes): the confidence in the class chosen by the window's end; 0 for the rest."""
    scores = np.zeros((len(found), len(run.classes)))
    for row, course in zip(scores, found, strict=True):
        for end in course[: int(window_s * STEPS_PER_S)][-1:]:
            row[run.chosen_by(end)] = end.confidence
    return scores


def decode_live(split: Split, windows_s: Sequence[float], **settings: object) -> Decoded:
    """A trial that is not decoded counts as wrong."""
    run = split.tested
    found = _courses(split.known, run, DecoderSettings(**settings))
    scores = np.array([_scores(run, found, window_s) for window_s in windows_s])
    right = scores[:, np.arange(len(found)), run.labels] > 0
    return Decoded(1.0 - right, scores.max(axis=2))


@lru_cache(maxsize=1)
def _paper_courses(known: Runs, run: Run, window_s: float) -> list[list[Estimate]]:
    return _courses(known, run, DecoderSettings(name="paper", paper={"power_window_s": window_s}))


def _paper(known: Runs, run: Run, samples: int, power_window_s: float) -> Floats:
    return _scores(run, _paper_courses(known, run, power_window_s), samples / run.rate_hz)


PAPER_PEER = Peer("`paper` (power, SVM)", _paper, {"power_window_s": (0.5, 1, 4)})


def _try_peers(
    peers: Sequence[Peer], split: Split, windows_s: Sequence[float], cache: Path | None
) -> dict[str, Floats]:
    _, known, run = split

    def errors_of(decide: Callable[..., Floats], **settings: object) -> Floats:
        scores = [decide(known, run, round(w * run.rate_hz), **settings) for w in windows_s]
        return 1.0 * (np.argmax(scores, axis=2) != run.labels)

    data = [(joblib.hash(each.eeg), each.onsets, each.labels) for each in (*known, run)]
    return try_each(peers, errors_of, cache, (data, windows_s))


def columns_of(windows_s: Sequence[float]) -> list[str]:
    return [f"{window_s:g} s" for window_s in windows_s]


def compare_windows(
    title: str,
    splits: Sequence[Split],
    windows_s: Sequence[float],
    peers: Sequence[Peer],
    cache: Path | None,
) -> Decoded:
    """Print the table of one recording, and return how `posterior` did."""
    theirs = [_try_peers(peers, split, windows_s, cache) for split in splits]
    searched = search_each(theirs, [split.group for split in splits])
    ours = Decoded.joined(map(partial(decode_live, windows_s=windows_s), splits))
    compare(f"Real EEG, {title}", columns_of(windows_s), searched, {SHIPPED: ours})
    return ours
