"""Planted responses that are locked to the onset: `posterior` beside ensemble TRCA and TDCA."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
from measuring import size

from decoding import locked_responses as responses
from decoding import templates
from decoding.common import STEPS_PER_S, table
from decoding.comparison import Decoded, Peer, best_of, cells, search_each, try_each
from decoding.locked_responses import BEFORE_S, RATE_HZ, TAGS_HZ, Case, Trials
from sidelong import AttentionDecoder, Design
from sidelong.session.arrays import Floats

WINDOWS_S = (0.3, 0.4, 0.6, 1)
CASES = {
    "Real responses to edges": Case(responses.real_edges, 2),
    "Harmonics that build up": Case(responses.sines, 2),
    "The same, on a display 0.2% slow": Case(responses.sines, 2, clock_error=0.002),
    "A transient of each tag's own": Case(responses.own_transients, 2),
    "Flashes that adapt": Case(responses.adapting, 1.2),
    "The same, with 10 ms of jitter": Case(responses.adapting, 1.2, jitter_ms=10),
}
_GRID = {"whole": (True, False), "latency_s": (0.0, 0.1)}
PEERS = Peer("TRCA", templates.trca, _GRID), Peer("TDCA", templates.tdca, _GRID)
_TESTED = size(160, 8)


def _peer(known: Trials, tested: Trials, decide, **settings: object) -> Floats:
    (eeg, labels), onset = known, round(BEFORE_S * RATE_HZ)
    windows = (tested[0][..., onset:][..., : round(seconds * RATE_HZ)] for seconds in WINDOWS_S)
    scores = [decide(eeg[..., onset:], labels, x, RATE_HZ, TAGS_HZ, **settings) for x in windows]
    return (np.argmax(scores, axis=2) != tested[1]).astype(float)


def _ours(known: Trials, tested: Trials) -> tuple[Floats, Floats]:
    """Errors and confidence as (windows, trials). The design states no phase."""
    design = Design(stimuli={str(n): {"hz": hz} for n, hz in enumerate(TAGS_HZ)})
    decoder = AttentionDecoder(design, sampling_hz=RATE_HZ, tmin_s=-BEFORE_S)
    courses = decoder.fit(known[0], known[1].astype(str)).predict_time_course(tested[0])
    steps = [int(seconds * STEPS_PER_S) - 1 for seconds in WINDOWS_S]
    found = courses.to_numpy().reshape(len(tested[1]), -1, len(TAGS_HZ))[:, steps].swapaxes(0, 1)
    return (found.argmax(axis=2) != tested[1]).astype(float), found.max(axis=2)


def report(options: Namespace, scratch: Path) -> None:
    rows, people = [], range(1, size(4, 2))
    for title, case in list(CASES.items())[: size(None, 1)]:
        theirs, ours = [], []
        for person in people:
            known, tested = responses.planted(person, case, options.seed, _TESTED, WINDOWS_S[-1])
            known = known[0][..., : size(None, 2 * RATE_HZ)], known[1]
            key = title, person, options.seed
            theirs.append(try_each(PEERS, partial(_peer, known, tested), options.cache, key))
            ours.append(_ours(known, tested))
        decoded = Decoded(*np.concatenate(ours, axis=2))
        columns = [f"{seconds:g} s" for seconds in WINDOWS_S]
        both = cells(columns, decoded), cells(columns, best_of(search_each(theirs, people)))
        rows.append([title, *map("{}; {}".format, *both)])
    title = f"Planted locked responses: {decoded.errors.shape[1]} trials each"
    table(title, ["Right, %: `posterior` [its confidence]; the better peer", *columns], rows)
