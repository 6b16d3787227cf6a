"""Simulated `shift` participants with default settings: trained on nine blocks, tested on three."""

import time
from argparse import Namespace
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import size

from decoding.common import (
    DETECTION_HEADER,
    FALSE_ALARMS,
    STEPS_PER_S,
    detection_cells,
    detection_times,
    table,
)
from decoding.spliced import delay_ms
from decoding.trials import (
    FLICKER_ALONE,
    LIGHT,
    PAPER,
    POSTERIOR,
    live_scores,
    peer_scores,
    simulate,
)
from sidelong.analysis.decoding import examples_of, train
from sidelong.hardware.simulated.truth import read_truth
from sidelong.session.config.protocol import DecoderSettings

LIVE = {
    "`paper`, live": PAPER,
    "`paper`, live, 0.25 s window": DecoderSettings(name="paper", paper={"power_window_s": 0.25}),
    "`posterior`, flicker alone": FLICKER_ALONE,
    "**`posterior`**": POSTERIOR,
}
_WATCHED_S = 1.0


def _cell(values: pd.Series, scale: float = 100) -> str:
    return f"{scale * values.mean():.1f}" if values.notna().any() else ""


def _detections(results: pd.DataFrame, truth: pd.DataFrame) -> Sequence[float]:
    """Seconds from each simulated shift's midpoint. Hold trials count from the mean midpoint."""
    shifts = truth[(truth["cue_time"] > 1) & ~truth["lapsed"].astype(bool)]
    latency_s = shifts.groupby("attempt")["location_s"].first()
    watched, steps = defaultdict(list), round(_WATCHED_S * STEPS_PER_S)
    for row in results.itertuples():
        if row.condition == "hold" or row.attempt in latency_s:
            delay_s = latency_s[row.attempt] if row.condition == "shift" else latency_s.mean()
            start = round((row.cue_time + delay_s) * STEPS_PER_S)
            course = np.pad(row.p_right, (0, steps), "edge")[start : start + steps]
            watched[row.condition].append(course if row.side == "left" else 1 - course)
    return detection_times(np.array(watched["shift"]), np.array(watched["hold"])).tolist()


def report(options: Namespace, scratch: Path) -> None:
    parts, times_s, training_s = [], defaultdict(list), defaultdict(list)
    for person in range(1, options.people + 1):
        session = simulate(scratch, "shift", options.seed, person, *LIGHT)
        examples, truth = examples_of(session, POSTERIOR), read_truth(session.folder)
        cut = len(examples) * 3 // 4
        known, tested = examples[:cut], examples[cut:]
        own = [peer_scores(known, tested, every=True)]
        for name, settings in LIVE.items():
            own.append(live_scores(name, session.layout, settings, known, tested))
            times_s[name] += _detections(own[-1], truth)
            start = time.process_time()
            train(examples, session.layout, "shift", settings)
            training_s[name].append(time.process_time() - start)
        for count in size((cut // 4, cut // 8), (cut - 2,)):  # the paper trains on half: the holds
            name = f"`posterior`, from {count} trials"
            own.append(live_scores(name, session.layout, POSTERIOR, known[:count], tested))
        parts.append(pd.concat(own).assign(person=person))
    rows = []
    for name, own in pd.concat(parts).groupby("method", sort=False):
        people = own.groupby("person")["correct"].mean() * 100
        spread = f" ({people.min():.0f}–{people.max():.0f})" if people.notna().all() else ""
        shifted = own["correct"][own["condition"] == "shift"]
        cells = [_cell(shifted), _cell(own["confidence"]), _cell(own["error_deg"], 1)]
        seconds = f"{np.median(training_s[name]):.2f}" if name in LIVE else ""
        rows.append([name, _cell(own["correct"]) + spread, *cells, seconds])
    header = ["At the trial's end", "Side, % (range)", "Shift trials, %", "Confidence, %"]
    header += ["Orientation error, °", f"Training on {len(examples)} trials, CPU s"]
    title = (
        f"Simulated: {options.people} participants, {cut} trials to train, {len(tested)} to test"
    )
    table(title, header, rows)
    rows = [
        [name, *detection_cells(np.array(times_s[name])), delay_ms(LIVE[name])] for name in LIVE
    ]
    title = f"Simulated: shifts, within {_WATCHED_S:g} s, at {FALSE_ALARMS:.0%} false alarms"
    table(title, ["Decoder", *DETECTION_HEADER], rows)
