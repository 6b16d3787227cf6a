"""Simulated `shift` participants with default settings: trained on nine blocks, tested on three."""

import shutil
import time
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from decoding.common import (
    DETECTION_HEADER,
    FALSE_ALARMS,
    STEPS_PER_S,
    detection_cells,
    detection_times,
    percent,
    table,
)
from decoding.shift_peers import offline_peers
from decoding.spliced import delay_ms
from sidelong.analysis.decoding import Example, Flips, LiveDecoder, Model, Samples, playback, train
from sidelong.analysis.decoding.circular import difference
from sidelong.analysis.decoding.playback import Item
from sidelong.experiment.setup import resolve
from sidelong.experiment.simulate import seeded, simulate_session
from sidelong.hardware.simulated.truth import read_truth
from sidelong.session.channels import EegLayout
from sidelong.session.decoding import DecoderSettings
from sidelong.session.markers import Event, Marker
from sidelong.session.reader import Session

POSTERIOR, PAPER = DecoderSettings(), DecoderSettings(name="paper")
QUICK_PAPER = DecoderSettings(name="paper", paper={"power_window_s": 0.25})
_WATCHED_S = 1.0

Trainer = Callable[[list[Example]], Model]


def simulate(scratch: Path, seed: int, person: int, blocks: int, *changes: str) -> Session:
    folder = scratch / "session"
    shutil.rmtree(folder, ignore_errors=True)
    settings = resolve(
        "shift", "simulated", [f"blocks={blocks}", f"simulation.seed={seed}", *changes]
    )
    simulate_session(*seeded(*settings, person), f"{person:02d}", folder)
    return Session(folder)


def _trainer(layout: EegLayout, settings: DecoderSettings, share: float = 1) -> Trainer:
    return lambda known: train(known[: round(share * len(known))], layout, "shift", settings)


def _give(decoder: LiveDecoder, item: Item) -> list:
    if isinstance(item, Marker):
        return decoder.marker(item)
    return decoder.feed(*item) if isinstance(item, Samples) else decoder.flips(*item)


def train_and_test(
    layout: EegLayout, items: Iterable[Item], first_tested: int, trainers: Mapping[str, Trainer]
) -> tuple[pd.DataFrame, list[Example], list[Example]]:
    """Each decoder's results from attempt `first_tested` on, and the training and test trials."""
    collector, decoders = LiveDecoder(layout, "shift", POSTERIOR), {}
    examples: tuple[list[Example], list[Example]] = ([], [])
    recent: list[Item] = []
    rows, p_right = [], defaultdict(list)
    for item in items:
        recent = [*recent[-30:], item] if not decoders else []
        starts = isinstance(item, Marker) and item.event == Event.STIMULUS_ON
        if starts and item.fields["attempt"] == first_tested:
            for name, trainer in trainers.items():
                decoders[name] = LiveDecoder(layout, "shift", POSTERIOR, trainer(examples[0]))
                for past in recent:  # its clock and its filters start from these
                    if isinstance(past, Samples | Flips):
                        _give(decoders[name], past)
        _give(collector, item)
        for result in collector.finished():
            if result.example:
                examples[result.attempt >= first_tested].append(result.example)
        for name, decoder in decoders.items():
            for estimate in _give(decoder, item):
                p_right[name, estimate.attempt].append(estimate.p_right)
            for result in decoder.finished():
                if result.example and result.correct is not None:
                    last, course = result.estimates[0], p_right.pop((name, result.attempt))
                    row = _score(name, result.example, result.correct, last.ori_deg)
                    rows.append(row | {"confidence": last.confidence, "p_right": course})
    return pd.DataFrame(rows), *examples


def _score(method: str, example: Example, correct: float, ori_deg: float) -> dict[str, object]:
    span, row = example.spans[-1], example.rows[0]
    error = abs(difference(np.float64(ori_deg), span.ori_deg[span.side == "right"], 180.0))
    kept = {name: row[name] for name in ("attempt", "condition", "side", "cue_time")}
    return kept | {"method": method, "correct": float(correct), "error_deg": error}


def with_peers(
    results: pd.DataFrame, known: list[Example], tested: list[Example], every: bool = True
) -> pd.DataFrame:
    rows = [
        _score(
            name, example, side == (example.spans[-1].side == "right") if side >= 0 else np.nan, ori
        )
        for name, sides, oris in offline_peers(known, tested, every)
        for example, side, ori in zip(tested, sides, oris, strict=True)
    ]
    return pd.concat((pd.DataFrame(rows), results), ignore_index=True)


def first_of_block(session: Session, block: int) -> int:
    """The first attempt of the main phase's `block`, counted from 1."""
    main = session.trials.query("phase == 'main'")
    return int(main.groupby("block")["attempt"].min().iloc[block - 1])


def _cell(values: pd.Series, scale: float = 100) -> str:
    return f"{scale * values.mean():.1f}" if values.notna().any() else ""


def _detections(results: pd.DataFrame, truth: pd.DataFrame) -> Sequence[float]:
    """From the midpoint of each trial's own shift in the EEG; for holds, from the usual one."""
    shifts = truth[(truth["cue_time"] > 1) & ~truth["lapsed"].astype(bool)]
    latency_s = shifts.groupby("attempt")["location_s"].first()
    watched = defaultdict(list)
    for row in results.itertuples():
        if row.condition == "hold" or row.attempt in latency_s:
            delay_s = latency_s[row.attempt] if row.condition == "shift" else latency_s.mean()
            start = round((row.cue_time + delay_s) * STEPS_PER_S)
            course = np.array(row.p_right[start : start + round(_WATCHED_S * STEPS_PER_S)])
            course = np.pad(course, (0, round(_WATCHED_S * STEPS_PER_S) - len(course)), "edge")
            watched[row.condition].append(course if row.side == "left" else 1 - course)
    return detection_times(np.array(watched["shift"]), np.array(watched["hold"])).tolist()


def report(options: Namespace, scratch: Path) -> None:
    live = {
        "`paper`, live": PAPER,
        "`paper`, live, 0.25 s window": QUICK_PAPER,
        "**`posterior`**": POSTERIOR,
    }
    parts, times_s, training_s = [], defaultdict(list), defaultdict(list)
    for person in range(1, options.people + 1):
        session = simulate(scratch, options.seed, person, 12)
        trainers = {name: _trainer(session.layout, settings) for name, settings in live.items()}
        # The paper trains on the hold trials, which are half of them.
        quarter = _trainer(session.layout, POSTERIOR, 1 / 8)
        trainers["`posterior`, a quarter as many trials as the paper's"] = quarter
        results, known, tested = train_and_test(
            session.layout, playback(session), first_of_block(session, 10), trainers
        )
        parts.append(with_peers(results, known, tested).assign(person=person))
        truth = read_truth(session.folder)
        for name, settings in live.items():
            times_s[name] += _detections(results[results["method"] == name], truth)
            start = time.process_time()
            train(known + tested, session.layout, "shift", settings)
            training_s[name].append(time.process_time() - start)
    rows = []
    for name, own in pd.concat(parts).groupby("method", sort=False):
        people = own.groupby("person")["correct"].mean() * 100
        spread = f" ({people.min():.0f}–{people.max():.0f})" if people.notna().all() else ""
        shifted = own["correct"][own["condition"] == "shift"]
        cells = [_cell(shifted), _cell(own["confidence"]), _cell(own["error_deg"], 1)]
        seconds = f"{np.median(training_s[name]):.2f}" if name in live else ""
        rows.append([name, _cell(own["correct"]) + spread, *cells, seconds])
    header = ["At the trial's end", "Side, % (range)", "Shift trials, %", "Confidence, %"]
    header += ["Orientation error, °", "Training on 576 trials, s"]
    table(f"Simulated: {options.people} participants, 144 test trials each", header, rows)
    rows = [
        [name, *detection_cells(np.array(times_s[name])), delay_ms(live[name])] for name in live
    ]
    title = f"Simulated: shifts, within {_WATCHED_S:g} s, at {FALSE_ALARMS:.0%} false alarms"
    table(title, ["Decoder", *DETECTION_HEADER], rows)


def duel_cells(results: pd.DataFrame) -> list[str]:
    """Side and orientation error of each method, and the last one's confidence."""
    methods = [own for _, own in results.groupby("method", sort=False)]
    sides = [percent(own["correct"]) for own in methods]
    return [
        *sides,
        percent(methods[-1]["confidence"]),
        *(_cell(own["error_deg"], 1) for own in methods),
    ]


DUEL_HEADER = ["Side: the paper's, %", "`posterior`, %", "Its confidence, %"]
DUEL_HEADER += ["Error: the paper's, °", "`posterior`, °"]


def duel(layout: EegLayout, items: Iterable[Item], first_tested: int) -> pd.DataFrame:
    """The paper's own method, offline, and then the live `posterior`."""
    trainers = {"posterior": _trainer(layout, POSTERIOR)}
    return with_peers(*train_and_test(layout, items, first_tested, trainers), every=False)
