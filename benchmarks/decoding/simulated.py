"""Simulated `shift` participants with default settings: trained on nine blocks, tested on three."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import QUICK, size

from decoding.common import (
    DETECTION_HEADER,
    FALSE_ALARMS,
    STEPS_PER_S,
    detection_cells,
    detection_times,
    table,
)
from decoding.comparison import SHIPPED, Decoded, cached, compare, search_each
from decoding.shift_peers import PEERS, Examples
from decoding.spliced import delay_ms
from decoding.trials import (
    COLUMNS,
    FLICKER_ALONE,
    LIGHT,
    PAPER,
    POSTERIOR,
    decode_live,
    simulate,
    try_peers,
)
from sidelong.analysis.decoding import examples_of
from sidelong.hardware.simulated.truth import read_truth
from sidelong.session.arrays import Floats
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.storage.channels import EegChannels

LIVE = {
    "`paper`, live": PAPER,
    "`paper`, live, 0.25 s window": DecoderSettings(name="paper", paper={"power_window_s": 0.25}),
    "`posterior`, flicker alone": FLICKER_ALONE,
    SHIPPED: POSTERIOR,
}
_WATCHED_S = 1.0


def _participant(
    scratch: Path, seed: int, person: int
) -> tuple[EegChannels, Examples, pd.DataFrame]:
    session = simulate(scratch, "shift", seed, person, *LIGHT)
    return session.layout, examples_of(session, POSTERIOR), read_truth(session.folder)


def _detections(tested: Examples, p_right: Sequence[Floats], truth: pd.DataFrame) -> list[float]:
    """Seconds from each simulated shift's midpoint. Hold trials count from the mean midpoint."""
    shifts = truth[(truth["cue_time"] > 1) & ~truth["lapsed"].astype(bool)]
    latency_s = shifts.groupby("attempt")["location_s"].first()
    watched, steps = defaultdict(list), round(_WATCHED_S * STEPS_PER_S)
    for row, course in zip((item.rows[0] for item in tested), p_right, strict=True):
        held = row["condition"] == "hold"
        if held or row["attempt"] in latency_s:
            delay_s = latency_s.mean() if held else latency_s[row["attempt"]]
            start = round((row["cue_time"] + delay_s) * STEPS_PER_S)
            after = np.pad(course, (0, steps), "edge")[start : start + steps]
            watched[row["condition"]].append(after if row["side"] == "left" else 1 - after)
    return detection_times(np.array(watched["shift"]), np.array(watched["hold"])).tolist()


def report(options: Namespace, scratch: Path) -> None:
    people, theirs = range(1, options.people + 1), []
    ours, times_s, training_s = defaultdict(list), defaultdict(list), defaultdict(list)
    for person in people:
        simulated = partial(_participant, scratch, options.seed, person)
        key = ("shift", options.seed, person, QUICK)
        layout, examples, truth = cached(options.cache, key, simulated)
        cut = len(examples) * 3 // 4
        known, tested = examples[:cut], examples[cut:]
        theirs.append(try_peers(PEERS, known, tested, options.cache))
        for count in size((cut // 8, cut // 4), ()):
            result = decode_live(layout, POSTERIOR, known[:count], tested)
            ours[f"`posterior`, from {count} trials"].append(result.decoded)
        for name, settings in LIVE.items():
            result = decode_live(layout, settings, known, tested)
            ours[name].append(result.decoded)
            times_s[name] += _detections(tested, result.p_right, truth)
            training_s[name].append(result.training_s)
    title = f"Simulated `shift`, {options.people} participants, trained on {cut} trials"
    joined = {name: Decoded.joined(parts) for name, parts in ours.items()}
    compare(title, COLUMNS, search_each(theirs, people), joined)
    rows = []
    for name, settings in LIVE.items():
        detected = detection_cells(np.array(times_s[name]))
        rows.append([name, *detected, delay_ms(settings), f"{np.median(training_s[name]):.2f}"])
    title = f"Simulated: shifts, within {_WATCHED_S:g} s, at {FALSE_ALARMS:.0%} false alarms"
    table(title, ["Decoder", *DETECTION_HEADER, "Training, CPU s"], rows)
