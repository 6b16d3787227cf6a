"""`gain`'s own templates beside the linear response of any design, on the same simulated trials."""

import time
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from decoding.common import percent, table
from decoding.tasks import GAIN
from decoding.trials import LIGHT, simulate
from sidelong.analysis.decoding import Example, examples_of, train
from sidelong.analysis.decoding.signal.grid import LEAD
from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.design import Design
from sidelong.session.storage.reader import Session

_EVOKED_ALONE = DecoderSettings(posterior={"alpha_and_erp": False})


def _score(
    session: Session, design: Design, known: Sequence[Example], tested: Sequence[Example]
) -> tuple[float, float]:
    """The share of the tested trials that are right, and the CPU seconds of training."""
    start = time.process_time()
    model = train(known, session.layout, design, _EVOKED_ALONE)
    spent_s, right = time.process_time() - start, []
    for item in tested:
        lead, slopes = np.split(item.slopes, [LEAD])
        said = model.tracker(item.stimulus, lead, item.channels).update(slopes)["probabilities"]
        right.append(design.names[said[-1].argmax()] == item.spans[-1].target)
    return np.mean(right), spent_s


def report(options: Namespace, scratch: Path) -> None:
    scores = {key: [] for key in product(("Templates", "Linear response"), (64, 128))}
    for person in range(1, options.people + 1):
        session = simulate(scratch, "gain", options.seed, person, *GAIN, *LIGHT)
        plain, own = Design(stimuli=session.design.stimuli), examples_of(session, _EVOKED_ALONE)
        tags = plain.shown().tags
        tagged = [replace(item, stimulus=replace(item.stimulus, tags=tags)) for item in own]
        for (name, count), found in scores.items():
            design, items = (session.design, own) if name == "Templates" else (plain, tagged)
            found.append(_score(session, design, items[:count], items[128:]))
    rows = [
        [f"{name}, {count} trials", percent(np.array(found)[:, 0]), f"{np.mean(found, 0)[1]:.2f}"]
        for (name, count), found in scores.items()
    ]
    table("Simulated: the probes of `gain`", ["Trained on", "Right, %", "Training, CPU s"], rows)
