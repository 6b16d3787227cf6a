"""Simulated sessions, and their held-out trials as the live decoder reads them."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import QUICK, size

from decoding.common import percent
from decoding.shift_peers import as_published, ridge, svm
from sidelong.analysis.decoding import Example, LiveDecoder, train
from sidelong.experiment.setup import resolve
from sidelong.experiment.simulate import seeded, simulate_session
from sidelong.session.angles import wrap
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.reader import Session

POSTERIOR, PAPER = DecoderSettings(), DecoderSettings(name="paper")
FLICKER_ALONE = DecoderSettings(posterior={"alpha_and_erp": False})
LIGHT = ("simulation.sampling_hz=250", "tracker.kind=none")
"""Quicker to simulate. The decoders read 256 Hz at any rate."""
_QUICK_CHANGES = ("max_trials=24", "electrodes=['P3', 'P4', 'PO7', 'PO8', 'O1', 'Oz', 'O2', 'Cz']")
VERSUS_HEADER = ["Side: the paper's, %", "`posterior`, %", "Its confidence, %"]
VERSUS_HEADER += ["Error: the paper's, °", "`posterior`, °"]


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


def score(method: str, example: Example, p_right: float, ori_deg: float) -> dict[str, object]:
    """Score a side and an orientation. Either is NaN for a method that does not decode it."""
    span, row = example.spans[-1], example.rows[0]
    error = abs(wrap(np.float64(ori_deg) - span.angle_deg("ori"), 180.0))
    correct = np.nan if np.isnan(p_right) else float((p_right > 0.5) == (span.target == "right"))
    kept = {name: row[name] for name in ("attempt", "condition", "side", "cue_time")}
    return kept | {"method": method, "correct": correct, "error_deg": error}


def live_scores(
    method: str,
    layout: EegChannels,
    settings: DecoderSettings,
    known: Sequence[Example],
    tested: Sequence[Example],
) -> pd.DataFrame:
    """Train on the `known` trials of `shift`, and score the live decoder on the `tested` ones."""
    decoder = LiveDecoder(layout, "shift", settings, train(known, layout, "shift", settings))
    rows = []
    for example in tested:
        result, readout = decoder.decode_example(example)
        end = result.estimates[0]
        row = score(method, example, end.p_right, end.ori_deg)
        rows.append(row | {"confidence": end.confidence, "p_right": readout.fields["p_right"]})
    return pd.DataFrame(rows)


def peer_scores(known: Sequence[Example], tested: Sequence[Example], every: bool) -> pd.DataFrame:
    return pd.DataFrame(
        score(peer.__name__, example, float(right > 0), ori_deg)
        for peer in (as_published, svm, ridge)[: None if every else 1]
        for example, right, ori_deg in zip(tested, *peer(known, tested), strict=True)
    )


def versus_paper(layout: EegChannels, first: list[Example], second: list[Example]) -> pd.DataFrame:
    """Score the paper's offline method and `posterior`. Each half is trained on, then tested."""
    parts = []
    for known, tested in ((first, second), (second, first)):
        parts.append(peer_scores(known, tested, every=False))
        parts.append(live_scores("posterior", layout, POSTERIOR, known, tested))
    return pd.concat(parts)


def versus_cells(results: pd.DataFrame) -> list[str]:
    paper, ours = (own for _, own in results.groupby("method", sort=False))
    shares = map(percent, (paper["correct"], ours["correct"], ours["confidence"]))
    return [*shares, *(f"{own['error_deg'].mean():.1f}" for own in (paper, ours))]
