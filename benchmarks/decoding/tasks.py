"""The read-outs of `tagging` and `gain`, cross-validated on simulated sessions."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import size

from decoding.common import percent, table
from decoding.trials import LIGHT, PAPER, POSTERIOR, simulate
from sidelong.analysis.decoding import cross_validate
from sidelong.session.angles import wrap

EFFECTS = {"default effects": (), "a strong participant": ("signal_strength=2", "effect_size=3")}
TAGGING = size(("blocks=2",), ("design.trials_per_block=24",))
GAIN = ("blocks=4", "design.staircase.blocks=0", "design.training_trials=0")
GAIN += ("design.contrasts=[89.1]", f"design.trials_per_contrast={size(64, 24)}")


def report(options: Namespace, scratch: Path) -> None:
    people, rows = range(1, max(1, options.people // 2) + 1), []
    for effect, changes in list(EFFECTS.items())[: size(None, 1)]:
        found = []
        for person in people:
            for task, design in (("tagging", TAGGING), ("gain", GAIN)):
                session = simulate(scratch, task, options.seed, person, *design, *LIGHT, *changes)
                for settings in size((PAPER, POSTERIOR), (PAPER,)):
                    decisions = cross_validate(session, settings).decisions
                    ends = decisions.groupby("attempt").tail(1)
                    found.append(ends.assign(name=settings.name, task=task))
        for name, own in pd.concat(found).groupby("name"):
            tagging, gain = (own[own["task"] == task] for task in ("tagging", "gain"))
            cells = [
                f"{percent(part['correct'])} ({percent(part['decoded_confidence'])})"
                for part in (tagging, gain)
            ]
            columns = ["decoded_attended_position_deg", "position"]
            angles = gain.query("attend == 'stimulus'").reindex(columns=columns)
            error = np.abs(wrap(np.subtract(*angles.to_numpy(float).T), 360.0)).mean()
            rows.append([f"`{name}`, {effect}", *cells, f"{error:.0f}"])
    header = ["Accuracy (confidence), %", "Side in `tagging`; chance 50"]
    header += ["Probe's position; chance 12.5", "Attended position's error, °; chance 90"]
    table(f"Simulated: {len(tagging)} trials of `tagging` and {len(gain)} of `gain`", header, rows)
