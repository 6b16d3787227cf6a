"""Simulated sessions, and how the live decoder and the peers of `shift` do on held-out trials."""

import shutil
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
from measuring import QUICK, size

from decoding.common import table
from decoding.comparison import Decoded, Peer, best_of, cached, cells, search_each, try_each
from decoding.shift_peers import MAIN_PEERS, Answers, Examples
from sidelong.analysis.decoding import LiveDecoder, train
from sidelong.experiment.setup import resolve
from sidelong.experiment.simulate import seeded, simulate_session
from sidelong.session.angles import wrap
from sidelong.session.arrays import Floats
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.reader import Session

POSTERIOR, PAPER = DecoderSettings(), DecoderSettings(name="paper")
FLICKER_ALONE = DecoderSettings(posterior={"alpha_and_erp": False})
LIGHT = ("simulation.sampling_hz=250", "tracker.kind=none")
"""Quicker to simulate. The decoders read 256 Hz at any rate."""
_QUICK_CHANGES = ("max_trials=24", "electrodes=['P3', 'P4', 'PO7', 'PO8', 'O1', 'Oz', 'O2', 'Cz']")
COLUMNS = ("Side", "Side, in shift trials", "Orientation error, °")


def simulate(scratch: Path, task: str, seed: int, person: int, *changes: str) -> Session:
    """Simulate a session. A quick run makes one small session of each task, and reuses it."""
    folder = scratch / size("session", Path(task).stem)
    if QUICK and folder.exists():
        return Session(folder)
    shutil.rmtree(folder, ignore_errors=True)
    changes = (*size((), _QUICK_CHANGES), *changes, *size((), ("blocks=1",)))
    settings = resolve(task, "simulated", [f"simulation.seed={seed}", *changes])
    simulate_session(*seeded(*settings, person), f"{person:02d}", folder)
    return Session(folder)


def _errors(tested: Examples, answers: Answers) -> Floats:
    """For each of `COLUMNS`."""
    spans = [item.spans[-1] for item in tested]
    wrong = (answers.right > 0) != np.array([span.target == "right" for span in spans])
    wrong = np.where(np.isnan(answers.right), np.nan, wrong)
    off_deg = wrap(answers.ori_deg - np.array([span.angle_deg("ori") for span in spans]), 180.0)
    shifts = [item.rows[0]["condition"] == "shift" for item in tested]
    return np.array([wrong, np.where(shifts, wrong, np.nan), np.abs(off_deg)])


class LiveResult(NamedTuple):
    decoded: Decoded
    p_right: list[Floats]
    """Each trial's time course."""
    training_s: float


def decode_live(
    layout: EegChannels, settings: DecoderSettings, known: Examples, tested: Examples
) -> LiveResult:
    """Train on the `known` trials of `shift`, and run the live decoder on the `tested` ones."""
    start = time.process_time()
    model = train(known, layout, "shift", settings)
    training_s = time.process_time() - start
    decoder = LiveDecoder(layout, "shift", settings, model)
    results, readouts = zip(*map(decoder.decode_example, tested), strict=True)
    ends = (result.estimates[0] for result in results)
    p_right, ori_deg, sure = np.transpose([(e.p_right, e.ori_deg, e.confidence) for e in ends])
    errors = _errors(tested, Answers(p_right - 0.5, ori_deg))
    confidence = np.where(np.isnan(errors), np.nan, [sure, sure, np.full_like(sure, np.nan)])
    courses = [readout.fields["p_right"] for readout in readouts]
    return LiveResult(Decoded(errors, confidence), courses, training_s)


def try_peers(
    peers: Sequence[Peer], known: Examples, tested: Examples, cache: Path | None
) -> dict[str, Floats]:
    def errors_of(decide: Callable[..., Answers], **settings: object) -> Floats:
        return _errors(tested, decide(known, tested, **settings))

    eeg = [joblib.hash([item.slopes for item in part]) for part in (known, tested)]
    return try_each(peers, errors_of, cache, eeg)


Halves = tuple[EegChannels, Examples, Examples]


def compare_cases(
    title: str,
    cases: Mapping[str, Iterable[str]],
    halves_of: Callable[..., Halves],
    options: Namespace,
) -> None:
    """A row for each case, in which each half of a session is tested with a model of the other.

    `halves_of(person, *changes)` simulates one person with a case's changes.
    """
    people, rows = range(1, max(1, options.people // 2) + 1), []
    for name, changes in list(cases.items())[: size(None, 1)]:
        theirs, ours = [], []
        for person in people:
            key = (title, options.seed, person, changes, QUICK)
            layout, *halves = cached(options.cache, key, partial(halves_of, person, *changes))
            for known, tested in (halves, halves[::-1]):
                theirs.append(try_peers(MAIN_PEERS, known, tested, options.cache))
                ours.append(decode_live(layout, POSTERIOR, known, tested).decoded)
        best = best_of(search_each(theirs, np.repeat(people, 2)))
        pairs = zip(cells(COLUMNS, best), cells(COLUMNS, Decoded.joined(ours)), strict=True)
        rows.append([name, *chain(*pairs)])
    header = chain(*((f"{column}: best peer", "`posterior`") for column in COLUMNS))
    table(f"{title}: {best.errors.shape[1]} trials", ["Right, %", *header], rows)
