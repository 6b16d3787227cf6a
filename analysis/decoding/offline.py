"""The live decoder run over whole sessions: for training trials, and in cross-validation."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sidelong.analysis.decoding.examples import Example, number
from sidelong.analysis.decoding.grid import STEP_S
from sidelong.analysis.decoding.live import LiveDecoder
from sidelong.analysis.decoding.model import Model, train
from sidelong.analysis.decoding.playback import Flips, Item, Samples, playback
from sidelong.analysis.decoding.reading import Result
from sidelong.session.decoding import DecoderSettings
from sidelong.session.errors import InputError
from sidelong.session.estimates import COLUMNS, Estimate, State
from sidelong.session.markers import Event
from sidelong.session.reader import Session

_FOLDS = 4


def decode(
    decoder: LiveDecoder,
    items: Iterable[Item],
    model_for: Callable[[int], Model | None] | None = None,
) -> Iterator[Estimate | Result]:
    """Give `items` to a decoder, and yield what it says. `model_for` picks each attempt's model."""
    for item in items:
        if isinstance(item, Samples):
            yield from decoder.feed(*item)
        elif isinstance(item, Flips):
            yield from decoder.flips(*item)
        else:
            if model_for and item.event == Event.STIMULUS_ON:
                decoder.model = model_for(item.fields.get("attempt", -1))
            yield from decoder.marker(item)
        yield from decoder.finished()
    yield from decoder.finished(flush=True)


def _examples(session: Session, settings: DecoderSettings) -> dict[int, Example]:
    decoder = LiveDecoder(session.layout, session.info.paradigm, settings)
    results = (item for item in decode(decoder, playback(session)) if isinstance(item, Result))
    return {result.attempt: result.example for result in results if result.example}


def examples_of(session: Session, settings: DecoderSettings) -> list[Example]:
    """The session's completed and labelled attempts, as the live decoder would train on them."""
    return list(_examples(session, settings).values())


@dataclass(frozen=True)
class CrossValidation:
    """What the live decoder says of trials that its model has not seen."""

    decisions: pd.DataFrame
    """Each row of the sessions' tables that was decoded, with `session` (its index), `correct`
    (for the attempt), `decoded_side` and the fields of its `Estimate` as `decoded_<field>`."""
    courses: pd.DataFrame
    """Every live estimate: `session`, `attempt`, `time_s` from the stimulus's onset, its fields."""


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
    paradigms = {session.info.paradigm for session in sessions}
    if len(paradigms) != 1 or folds < 2:
        raise InputError("Cross-validation needs sessions of one task, and at least two folds.")
    paradigm = paradigms.pop()
    examples = {
        (index, attempt): example
        for index, session in enumerate(sessions)
        for attempt, example in _examples(session, settings).items()
    }
    if not examples:
        raise InputError("There is no completed trial with labels and EEG to decode.")
    fold_of = _deal(examples, folds)
    models = {
        fold: train(
            [example for key, example in examples.items() if fold_of[key] != fold],
            sessions[0].layout,
            paradigm,
            settings,
        )
        for fold in sorted(set(fold_of.values()))
    }
    decisions, courses = [], []
    for index, session in enumerate(sessions):
        own = {attempt: models[fold] for (at, attempt), fold in fold_of.items() if at == index}
        steps: dict[int, int] = {}
        decoder = LiveDecoder(session.layout, paradigm, settings)
        for item in decode(decoder, playback(session), own.get):
            if item.attempt in own and isinstance(item, Estimate):
                steps[item.attempt] = steps.get(item.attempt, 0) + 1
                if item.state == State.LIVE:
                    courses.append(np.append([index, steps[item.attempt] * STEP_S], item.to_row()))
            elif item.attempt in own and isinstance(item, Result):
                for row, estimate in zip(item.rows, item.estimates, strict=True):
                    decoded = {"session": index, "correct": item.correct} | _fields(estimate)
                    decisions.append({**row, **decoded})
    names = ["session", "time_s", *COLUMNS]
    table = pd.DataFrame(np.reshape(courses, (-1, len(names))), columns=names).drop(columns="state")
    table = table.astype({"session": int, "attempt": int})
    return CrossValidation(
        pd.DataFrame(decisions).astype({"correct": "boolean"}), table.dropna(axis=1, how="all")
    )


def _deal(examples: dict[tuple[int, int], Example], folds: int) -> dict[tuple[int, int], int]:
    """Each attempt's fold. `gain` alternates its conditions by block, so those are dealt apart."""
    blocks = {
        key: (item.spans[0].attended, key[0], np.nan_to_num(number(item.rows[0], "block")))
        for key, item in examples.items()
    }
    order = {block: place for place, block in enumerate(sorted(set(blocks.values())))}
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
    if np.isfinite(estimate.p_left):
        fields["decoded_side"] = "left" if estimate.p_left > estimate.p_right else "right"
    return fields
