"""Simulated sessions, and their held-out trials as the live decoder reads them."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from decoding.common import percent
from decoding.shift_peers import offline_peers
from sidelong.analysis.decoding import Example, Model, train
from sidelong.analysis.decoding.models.tags import Columns
from sidelong.analysis.decoding.signal.grid import LEAD
from sidelong.analysis.decoding.signal.whitening import NoiseMemory
from sidelong.experiment.setup import resolve
from sidelong.experiment.simulate import seeded, simulate_session
from sidelong.session.angles import wrap
from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.storage.channels import EegLayout
from sidelong.session.storage.reader import Session

POSTERIOR, PAPER = DecoderSettings(), DecoderSettings(name="paper")
FLICKER_ALONE = DecoderSettings(posterior={"alpha_and_erp": False})
LIGHT = ("simulation.sampling_hz=250", "tracker.kind=none")
"""Quicker to simulate. The decoders read 256 Hz at any rate."""
DUEL_HEADER = ["Side: the paper's, %", "`posterior`, %", "Its confidence, %"]
DUEL_HEADER += ["Error: the paper's, °", "`posterior`, °"]


def simulate(scratch: Path, task: str, seed: int, person: int, *changes: str) -> Session:
    folder = scratch / "session"
    shutil.rmtree(folder, ignore_errors=True)
    settings = resolve(task, "simulated", [f"simulation.seed={seed}", *changes])
    simulate_session(*seeded(*settings, person), f"{person:02d}", folder)
    return Session(folder)


def read(model: Model, tested: Sequence[Example]) -> Iterator[tuple[Example, Columns]]:
    memory = NoiseMemory()
    for item in tested:
        tracker = model.tracker(item.stimulus, item.slopes[:LEAD], item.channels, memory.recent())
        yield item, tracker.update(item.slopes[LEAD:])
        memory.add(item.slopes, model.arrays)


def score(method: str, example: Example, right: float, ori_deg: float) -> dict[str, object]:
    """`right` is the probability of the right side, or NaN."""
    span, row = example.spans[-1], example.rows[0]
    error = abs(wrap(np.float64(ori_deg) - span.angle_deg("ori"), 180.0))
    correct = np.nan if np.isnan(right) else float((right > 0.5) == (span.target == "right"))
    kept = {name: row[name] for name in ("attempt", "condition", "side", "cue_time")}
    return kept | {"method": method, "correct": correct, "error_deg": error}


def live_scores(method: str, model: Model, tested: Sequence[Example]) -> pd.DataFrame:
    return pd.DataFrame(
        score(method, item, columns["p_right"][-1], columns["ori_deg"][-1])
        | {"confidence": columns["confidence"][-1], "p_right": columns["p_right"]}
        for item, columns in read(model, tested)
    )


def peer_scores(known: Sequence[Example], tested: Sequence[Example], every: bool) -> pd.DataFrame:
    return pd.DataFrame(
        score(name, *each)
        for name, sides, oris in offline_peers(known, tested, every)
        for each in zip(tested, sides, oris, strict=True)
    )


def duel(layout: EegLayout, first: list[Example], second: list[Example]) -> pd.DataFrame:
    """The paper's own method, offline, and `posterior`. Each half is tested on the other."""
    parts = []
    for known, tested in ((first, second), (second, first)):
        parts.append(peer_scores(known, tested, every=False))
        parts.append(live_scores("posterior", train(known, layout, "shift", POSTERIOR), tested))
    return pd.concat(parts)


def duel_cells(results: pd.DataFrame) -> list[str]:
    paper, ours = (own for _, own in results.groupby("method", sort=False))
    shares = map(percent, (paper["correct"], ours["correct"], ours["confidence"]))
    return [*shares, *(f"{own['error_deg'].mean():.1f}" for own in (paper, ours))]
