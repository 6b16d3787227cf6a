"""The live decoder run over whole sessions: for training trials, and in cross-validation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sidelong.analysis.decoding.examples import Example, is_right
from sidelong.analysis.decoding.model import Model, train
from sidelong.analysis.decoding.models.tags import Columns
from sidelong.analysis.decoding.sessions import examples_by_attempt
from sidelong.analysis.decoding.signal.grid import LEAD, STEP, STEP_S
from sidelong.analysis.decoding.signal.montage import Montage
from sidelong.analysis.decoding.signal.whitening import NoiseMemory
from sidelong.analysis.decoding.trial_decoder import Reading
from sidelong.session.arrays import Floats
from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.design import Design, number
from sidelong.session.errors import InputError
from sidelong.session.estimates import COLUMNS, TUNING_BINS, Estimate, EstimateRows, decision
from sidelong.session.storage.reader import Session

_FOLDS = 4


@dataclass(frozen=True)
class CrossValidation:
    """What the live decoder says of trials that its model has not seen."""

    decisions: pd.DataFrame
    """Each row of the sessions' tables that was decoded, with `session` (its index), `correct`
    (for the attempt), the columns of decisions.tsv, and the fields of its `Estimate` as
    `decoded_<field>`."""
    courses: pd.DataFrame
    """Every live estimate: `session`, `attempt`, `time_s` from the stimulus's onset, its fields."""
    held_out: list[tuple[int, Example, Model]]
    """Each decoded attempt, with its session's index and the model that had not seen it."""


def cross_validate(
    sessions: Session | Sequence[Session],
    settings: DecoderSettings | None = None,
    folds: int = _FOLDS,
) -> CrossValidation:
    """Decode one person's sessions, each block with a model that was trained without it.

    Blocks are dealt out to `folds` models. A lone block is cut into as many consecutive parts.
    """
    sessions = [sessions] if isinstance(sessions, Session) else sessions
    settings = settings or DecoderSettings()
    if (
        not sessions
        or folds < 2
        or any(sessions[0].design.differs_from(one.design) for one in sessions)
    ):
        raise InputError("Cross-validation needs sessions of one task, and at least two folds.")
    design = sessions[0].design
    examples = {
        (index, attempt): example
        for index, session in enumerate(sessions)
        for attempt, example in examples_by_attempt(session, settings).items()
    }
    if not examples:
        raise InputError("There is no completed trial with labels and EEG to decode.")
    averaged = [Montage(session.layout, design, settings).average for session in sessions]
    fold_of = deal(examples, folds)
    models = {
        fold: train(
            [example for key, example in examples.items() if fold_of[key] != fold],
            sessions[0].layout,
            design,
            settings,
        )
        for fold in sorted(set(fold_of.values()))
    }
    decisions, courses, held_out = [], [], []
    memories = [NoiseMemory() for _ in sessions]
    for (index, attempt), item in examples.items():
        model, memory = models[fold_of[index, attempt]], memories[index]
        model.check_fits(design, item.channels, averaged[index])
        lead, slopes = np.split(item.slopes, [LEAD])
        reading = Reading(model, attempt, item.stimulus, item.channels, lead, memory.recent())
        columns = reading.columns(slopes)
        memory.add(item.slopes, model.arrays)
        times_s = STEP_S * np.arange(1, len(slopes) // STEP + 1)
        last, each = reading.decide(times_s.tolist(), columns, len(item.rows))
        about = {"session": index, "correct": is_right(last, item.spans[-1], design)}
        decisions += [
            {**row, **about, **_fields(e)} for row, e in zip(item.rows, each, strict=True)
        ]
        courses.append(_course(index, attempt, times_s, columns, model.design))
        held_out.append((index, item, model))
    table = pd.concat(courses, ignore_index=True)
    table = table.astype({"session": int, "attempt": int}).dropna(axis=1, how="all")
    return CrossValidation(pd.DataFrame(decisions).astype({"correct": "boolean"}), table, held_out)


def _course(
    session: int, attempt: int, times_s: Floats, columns: Columns, design: Design
) -> pd.DataFrame:
    """Rows of session, time_s and an estimate's columns after its state."""
    names = ["session", "time_s", *EstimateRows(design).columns[1:]]
    rows = np.full((len(times_s) if columns else 0, len(names)), np.nan)
    known: dict[str, ArrayLike] = {"session": session, "attempt": attempt, **columns}
    known["time_s"] = times_s[: len(rows)]
    if "tuning" in columns:
        known |= dict(zip(COLUMNS[-TUNING_BINS:], columns["tuning"].T, strict=True))
    if columns:
        known |= {
            f"p_{name}": columns["probabilities"][:, n] for n, name in enumerate(design.names)
        }
    for name in known.keys() & names:
        rows[:, names.index(name)] = known[name]
    live = np.logical_not(columns.get("lost", np.zeros(len(rows))))
    return pd.DataFrame(np.compress(live, rows, axis=0), columns=names)


def deal(examples: dict[tuple[int, int], Example], folds: int) -> dict[tuple[int, int], int]:
    """Each attempt's fold. `gain` alternates its conditions by block, so those are dealt apart."""
    blocks = {
        key: (key[0], number(item.rows[0], "block", 0.0), str(item.rows[0].get("block")))
        for key, item in examples.items()
    }
    attended = {blocks[key]: item.spans[0].attended for key, item in examples.items()}
    ranked = sorted(attended, key=lambda block: (attended[block], block))
    order = {block: place for place, block in enumerate(ranked)}
    if len(order) == 1:
        return {key: place * folds // len(blocks) for place, key in enumerate(blocks)}
    return {key: order[block] % folds for key, block in blocks.items()}


def _fields(estimate: Estimate) -> dict[str, object]:
    values = zip(COLUMNS, estimate.to_row().tolist(), strict=True)
    fields: dict[str, object] = {
        f"decoded_{name}": value
        for name, value in values
        if np.isfinite(value) and not name.startswith(("state", "attempt", "tuning"))
    }
    return fields | decision(estimate)
