"""Cross-validation: the live decoder reads each trial with a model that was not trained on it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sidelong.analysis.decoding.examples import Example
from sidelong.analysis.decoding.live import LiveDecoder
from sidelong.analysis.decoding.model import Model, train
from sidelong.analysis.decoding.models.readout import Readout
from sidelong.analysis.decoding.sessions import SettingsLike, as_settings, examples_of_sessions
from sidelong.analysis.decoding.signal.grid import STEP_S
from sidelong.analysis.decoding.trial_decoder import Result
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.errors import InputError
from sidelong.session.estimates import COLUMNS, TUNING_BINS, Estimate, EstimateRows, decision_cells
from sidelong.session.storage.reader import Session, SessionLike, as_sessions

Examples = Mapping[tuple[int, int], Example]
"""Trials in the order of recording, by their session's index and their attempt number."""


class HeldOutTrial(NamedTuple):
    """A trial, and what the decoder made of it with a model of the other folds."""

    session: int
    """The index of its session."""
    example: Example
    fold: int
    model: Model
    result: Result
    """The decisions at its end."""
    readout: Readout | None
    """The estimates of every time step. None if the model does not know the trial's stimuli."""


def assign_folds(examples: Examples, count: int) -> list[int]:
    """Give each trial a fold, from 0. Whole blocks go to the folds in turn.

    Blocks in which the target is attended are shared out apart from those in which it is not.
    Where the two kinds alternate, each fold then still has both. If there is only one block, it
    is cut into consecutive parts.
    """
    blocks = [
        (session, *(str(example.rows[0].get(column)) for column in ("phase", "block")))
        for (session, _), example in examples.items()
    ]
    attended = dict(zip(blocks, (one.spans[0].attended for one in examples.values()), strict=True))
    if len(attended) == 1:
        return [index * count // len(blocks) for index in range(len(blocks))]
    order = sorted(attended, key=attended.__getitem__)
    return [order.index(block) % count for block in blocks]


def decode_held_out(
    sessions: Sequence[Session], examples: Examples, settings: DecoderSettings, fold_count: int
) -> Iterator[HeldOutTrial]:
    """Train a model without each fold, and decode every trial with the model that lacks it.

    The models are trained by this call, and the trials are decoded as they are iterated over.
    Each session has one `LiveDecoder`, which adapts to the background EEG as it does live.
    """
    used = {index: sessions[index] for index, _ in examples}
    first, folds, models = used[min(used)], assign_folds(examples, fold_count), {}
    for fold in sorted(set(folds)):
        others = [one for one, own in zip(examples.values(), folds, strict=True) if own != fold]
        models[fold] = train(others, first.layout, first.design, settings)
    trained_only = settings.updated({"cold_start": False})
    decoders = {n: LiveDecoder(one.layout, first.design, trained_only) for n, one in used.items()}

    def trials() -> Iterator[HeldOutTrial]:
        for ((index, attempt), example), fold in zip(examples.items(), folds, strict=True):
            decoders[index].model = models[fold]
            result, readout = decoders[index].decode_example(example, attempt)
            yield HeldOutTrial(index, example, fold, models[fold], result, readout)

    return trials()


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """What the live decoder says about trials that its model was not trained on.

    Attributes
    ----------
    decisions : DataFrame
        Each decoded row of the sessions' trial tables, with more columns: ``session`` (its index
        in the list), ``correct``, the columns of ``decisions.tsv``, and each field of the decision
        as ``decoded_<field>``.
    courses : DataFrame
        Every estimate, 64 a second: ``session``, ``attempt``, ``time_s`` from the stimulus's
        onset, and the estimate's fields.
    held_out : list of (int, Example, Model)
        Each decoded trial, with its session's index and the model that decoded it.
    accuracy : float
        The share of the trials with a decision in which it was right, from 0 to 1.
    """

    decisions: pd.DataFrame
    courses: pd.DataFrame
    held_out: list[tuple[int, Example, Model]]

    @property
    def accuracy(self) -> float:
        """The share of the trials with a decision in which it was right; NaN if there is none."""
        correct = self._scored()["correct"]
        return float(correct.mean()) if len(correct) else math.nan

    def __repr__(self) -> str:
        return f"<CrossValidation: {self._summary()}>"

    def _repr_html_(self) -> str:
        trials = self._scored().reindex(columns=["decoded_target", "correct", "decoded_confidence"])
        table = trials.groupby("decoded_target").agg(
            trials=("correct", "size"),
            accuracy=("correct", "mean"),
            confidence=("decoded_confidence", "mean"),
        )
        html = table.reset_index().to_html(index=False, float_format="{:.3f}".format)
        return f"<p><b>Cross-validation:</b> {self._summary()}</p>{html}"

    def _summary(self) -> str:
        return f"accuracy {self.accuracy:.3f} in {len(self._scored())} trials"

    def _scored(self) -> pd.DataFrame:
        """The last row of each trial that has a decision. With probes, a trial has several rows."""
        last_rows = self.decisions.drop_duplicates(["session", "attempt"], keep="last")
        return last_rows.dropna(subset="correct")


def cross_validate(
    sessions: SessionLike | Sequence[SessionLike], settings: SettingsLike = None, folds: int = 4
) -> CrossValidation:
    """Decode one participant's trials, each block with a model that was trained without it.

    The decoder is the live one: it is causal, and rejects no trial for artifacts.

    Parameters
    ----------
    sessions : str, Path or Session, or a list of them
        Sessions of one design. A trial that two of them hold counts once, with a warning.
    settings : DecoderSettings or mapping, optional
        A mapping changes the defaults as a protocol's ``[decoder]`` table does, as in
        ``{"name": "paper"}``. A session's own are in ``session.info.decoder_settings``.
    folds : int
        The most models to train. Whole blocks go to the folds in turn. If there is only one block,
        it is cut into this many consecutive parts.

    Returns
    -------
    CrossValidation
        The accuracy, each trial's decision, and the time courses of the estimates.

    Examples
    --------
    >>> import sidelong
    >>> result = sidelong.cross_validate("sessions/sub-01")
    >>> result
    <CrossValidation: accuracy ... in 64 trials>
    >>> by_target = result.decisions.groupby("target")["correct"].mean()
    >>> list(by_target.index)
    ['left', 'right']
    """
    opened, settings = as_sessions(sessions), as_settings(settings)
    if folds < 2:
        raise InputError(f"Cross-validation needs at least two folds, but folds is {folds}.")
    examples = examples_of_sessions(opened, settings)
    if not examples:
        raise InputError("There is no completed trial with labels and EEG to decode.")
    rows, courses, held_out = [], [], []
    for trial in decode_held_out(opened, examples, settings, folds):
        scored = {"session": trial.session, "correct": trial.result.correct}
        for row, estimate in zip(trial.example.rows, trial.result.estimates, strict=True):
            rows.append({**row, **scored, **_decision_cells(estimate)})
        courses.append(_time_course(trial))
        held_out.append((trial.session, trial.example, trial.model))
    table = pd.concat(courses, ignore_index=True)
    table = table.astype({"session": int, "attempt": int}).dropna(axis=1, how="all")
    return CrossValidation(pd.DataFrame(rows).astype({"correct": "boolean"}), table, held_out)


def _time_course(trial: HeldOutTrial) -> pd.DataFrame:
    """A trial's rows of `CrossValidation.courses`. Time steps without EEG have no row."""
    readout, design = trial.readout, trial.model.design
    names = ["session", "time_s", *EstimateRows(design).columns[1:]]
    if readout is None:
        return pd.DataFrame(columns=names, dtype=float)
    columns = readout.columns() | {"time_s": STEP_S * (1.0 + np.arange(len(readout.confidence)))}
    columns |= {f"p_{name}": readout.probabilities[:, n] for n, name in enumerate(design.names)}
    if readout.tuning is not None:
        columns |= zip(COLUMNS[-TUNING_BINS:], readout.tuning.T, strict=True)
    table = pd.DataFrame({"session": trial.session, "attempt": trial.result.attempt, **columns})
    return (table if readout.lost is None else table[~readout.lost]).reindex(columns=names)


def _decision_cells(estimate: Estimate) -> dict[str, object]:
    cells: dict[str, object] = {}
    for name, value in zip(COLUMNS, estimate.to_row().tolist(), strict=True):
        if np.isfinite(value) and not name.startswith(("state", "attempt", "tuning")):
            cells[f"decoded_{name}"] = value
    return cells | decision_cells(estimate)
