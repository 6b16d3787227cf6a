"""Confidence beside accuracy: at each contrast of `gain-contrast`, and after a dozen trials."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from measuring import QUICK, size

from decoding.common import percent, table
from decoding.recordings import Split, cvep, lateral_muse, leds
from decoding.tasks import EFFECTS, GAIN
from decoding.trials import LIGHT, PAPER, POSTERIOR, simulate
from sidelong.analysis.decoding import Example, LiveDecoder, cross_validate, examples_of, train
from sidelong.analysis.decoding.signal.grid import GRID_HZ, LEAD
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.errors import InputError
from sidelong.session.storage.reader import Session

_DOZEN, _TESTED = 12, size(24, 2)
_SIMULATED = {
    "shift": ("blocks=1", "design.practice_blocks=0", "design.trials_per_block=48"),
    "gain": (*GAIN, "blocks=1", f"design.trials_per_contrast={size(48, 24)}"),
}


class _Draw(NamedTuple):
    session: Session
    known: Sequence[Example]
    tested: Sequence[Example]


def _by_contrast(options: Namespace, scratch: Path) -> None:
    found, changes = [], ("blocks=4", "design.staircase.blocks=0", *LIGHT)
    for person in range(1, options.people + 1):
        session = simulate(scratch, "gain-contrast", options.seed, person, *changes)
        for settings in (PAPER, POSTERIOR):
            decisions = cross_validate(session, settings).decisions
            found.append(decisions.groupby("attempt").tail(1).assign(name=settings.name))
    rows = []
    for contrast, own in pd.concat(found).groupby("contrast"):
        parts = [part for _, part in own.groupby("name")]
        cells = (percent(part[key]) for part in parts for key in ("correct", "decoded_confidence"))
        rows.append([f"{contrast:g}", len(parts[0]), *cells])
    header = ["Contrast, %", "Trials", "`paper`, right, %", "Its confidence"]
    table("Simulated: `gain-contrast`", [*header, "`posterior`, right, %", "Its confidence"], rows)


def _some(examples: Sequence[Example], count: int, rng: np.random.Generator) -> list[Example]:
    return [examples[index] for index in sorted(rng.permutation(len(examples))[:count])]


def _simulated(options: Namespace, scratch: Path, task: str, *changes: str) -> Iterator[_Draw]:
    for person in range(1, options.people + 1):
        session = simulate(scratch, task, options.seed, person, *_SIMULATED[task], *LIGHT, *changes)
        examples, rng = examples_of(session, None), np.random.default_rng(person)
        for _ in range(size(6, 1)):
            known = _some(examples, _DOZEN, rng)
            yield _Draw(
                session, known, _some([e for e in examples if e not in known], _TESTED, rng)
            )


def _real(splits: Sequence[Split], draws: int) -> Iterator[_Draw]:
    """Only the first second of a tested trial is decoded, so that there are errors to count."""
    rng = np.random.default_rng(0)
    for split in [*splits] * draws:
        known, tested = split.known[0].examples, _some(split.tested.examples, _TESTED, rng)
        short = [replace(item, slopes=item.slopes[: LEAD + GRID_HZ]) for item in tested]
        yield _Draw(split.tested.session, _some(known, _DOZEN, rng), short)


def _cells(draws: Sequence[_Draw], settings: DecoderSettings) -> list[object]:
    """Draws that the decoder refuses, because they lack a target, are left out."""
    scores = []
    for session, known, tested in draws:
        try:
            model = train(known, session.layout, session.design, settings)
        except InputError:
            continue
        decoder = LiveDecoder(session.layout, session.design, settings, model)
        results = [decoder.decode_example(item, remember=False)[0] for item in tested]
        pairs = [(bool(each.correct), each.estimates[-1].confidence) for each in results]
        scores.append(np.nanmean(pairs, axis=0))
    right, confidence = np.reshape(scores, (-1, 2)).T
    error = 100 * np.std(confidence - right) / np.sqrt(max(1, len(scores) - 1))
    gap = f"{100 * np.mean(confidence - right):+.1f} ({error:.1f})"
    return [len(scores), percent(right), percent(confidence), gap]


def _after_a_dozen(options: Namespace, scratch: Path) -> None:
    rows = []
    for task in size(_SIMULATED, ["gain"]):
        for effect, changes in list(EFFECTS.items())[: size(None, 1)]:
            draws = list(_simulated(options, scratch, task, *changes))
            for settings in size((PAPER, POSTERIOR), (PAPER,)):
                rows.append([f"`{task}`, {effect}, `{settings.name}`", *_cells(draws, settings)])
    if not QUICK:
        real = {
            "ssvep-leds, 1 s": _real(leds(scratch), 2),
            "ssvep-leds with rest as `none`, 1 s": _real(leds(scratch, rest=True), 2),
            "cvep-20, 1 s": _real(cvep(scratch), 3),
            "lateral-muse": _real(lateral_muse(scratch), 4),
        }
        rows += [[title, *_cells(list(draws), POSTERIOR)] for title, draws in real.items()]
    header = ["Trained on 12 trials", "Models", "Right, %", "Confidence, %", "Difference (SE)"]
    table("A dozen training trials", header, rows)


def report(options: Namespace, scratch: Path) -> None:
    if not QUICK:
        _by_contrast(options, scratch)
    _after_a_dozen(options, scratch)
