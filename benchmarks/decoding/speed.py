"""Time for one update with 64 channels at 1 kHz, beside mne-lsl with scikit-learn."""

import time
import uuid
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
from baseline import run_released
from measuring import size
from scipy.signal import hilbert
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

from decoding.common import installed, table
from decoding.trials import LIGHT, simulate
from sidelong.analysis.decoding import (
    Flips,
    LiveDecoder,
    Samples,
    examples_of,
    needed_channels,
    playback,
    train,
)
from sidelong.hardware.lsl import network
from sidelong.hardware.lsl import streams as lsl
from sidelong.session.arrays import Floats
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.estimates import State
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import Channel, StreamSpec

CHUNK, UPDATES = 16, size(3000, 30)
"""Samples in a chunk, so that each gives an estimate."""
STRONG = ("signal_strength=2", "effect_size=3")
"""So that one block trains every part of the decoder."""


def _ours(session: Session, settings: DecoderSettings) -> Floats:
    layout = session.layout
    model = train(examples_of(session, settings), layout, session.design, settings)
    decoder, costs = LiveDecoder(layout, session.design, settings, model), []
    pending: list[Samples] = []
    for item in playback(session):
        if isinstance(item, Flips):
            decoder.flips(*item)
        elif not isinstance(item, Samples):
            decoder.marker(item)
        else:  # a piece behind, so that its flips and markers have come
            for times, values in pending:
                for first in range(0, len(times), CHUNK):
                    chunk = times[first : first + CHUNK], values[first : first + CHUNK]
                    start = time.thread_time()
                    estimates = decoder.feed(*chunk)
                    cost = time.thread_time() - start
                    costs += [cost] if any(e.state == State.LIVE for e in estimates) else []
            pending = [item]
        if len(costs) >= UPDATES:
            break
    return 1000 * np.array(costs)


def _pipeline(session: Session) -> Pipeline:
    """The paper's power and SVM, as one would write them for windows of a second."""
    columns = [
        session.layout.named("eeg").index(c)
        for c in needed_channels(session.layout, "shift", DecoderSettings())
    ]

    def power(windows: Floats) -> Floats:
        referenced = windows[:, columns] - windows.mean(axis=1, keepdims=True)
        return (np.abs(hilbert(referenced)) ** 2).mean(axis=2)

    holds = session.completed.query("condition == 'hold'")
    rate = session.layout.sampling_hz
    starts = (rate * holds["onset"] + 2 * rate).astype(int)
    x = np.array([session.eeg(None, at, at + 1000) for at in starts])
    model = make_pipeline(FunctionTransformer(power), StandardScaler(), SVC(kernel="linear"))
    return model.fit(x - x.mean(axis=2, keepdims=True), holds["side"])


def _streams(session: Session) -> tuple[Floats, Floats]:
    """Milliseconds for mne-lsl and the pipeline, and for Sidelong's own pull of the same chunks."""
    network.configure()
    from mne_lsl.stream import StreamLSL

    model, labels, name = _pipeline(session), session.layout.named("eeg"), uuid.uuid4().hex
    channels = tuple(Channel(label, "eeg", "microvolts") for label in labels)
    eeg = session.eeg(None, 5000, 5000 + CHUNK * UPDATES // 3).T
    theirs, pulls = [], []
    with closing(lsl.Outlet(StreamSpec(name, "eeg", channels, 1000.0, "float32", name))) as outlet:
        stream = StreamLSL(2, name=name).connect(acquisition_delay=None, timeout=20)
        stream.filter(38.5, 41.5, verbose="error")
        found = [each for each in lsl.find_streams() if each.name == name]
        with closing(lsl.Inlet(found[0])) as inlet:
            for first in range(0, len(eeg), CHUNK):
                outlet.push(
                    1 + np.arange(first, first + CHUNK) / 1000, eeg[first : first + CHUNK].copy()
                )
                time.sleep(0.004)
                start = time.thread_time()
                got = len(inlet.pull()[0])
                middle = time.thread_time()
                stream.acquire()
                model.decision_function(stream.get_data(1.0)[0][None])
                if got:
                    theirs.append(time.thread_time() - middle)
                    pulls.append(middle - start)
        stream.disconnect()
    return 1000 * np.array(theirs), 1000 * np.array(pulls)


def _twenty(scratch: Path, seed: int) -> Iterator[list[str]]:
    """Twenty stimuli on a grid, with each kind of tag."""
    codes = np.random.default_rng(seed).integers(2, size=(20, 63))
    tags = {
        "Codes": [f'code = "{"".join(map(str, code))}"\ncode_hz = 60' for code in codes],
        "Frequencies and phases": [f"hz = {12 + n / 2}\nphase_deg = {90 * n}" for n in range(20)],
        "One frequency": ["hz = 15"] * 20,
    }
    for title, own in list(tags.items())[: size(None, 1)]:
        places = ((x, y) for x in (-10, -5, 0, 5, 10) for y in (-7.5, -3, 3, 7.5))
        stimuli = (
            f"[stimuli.s{n}]\nat_deg = [{x}, {y}]\n{tag}\n"
            for n, ((x, y), tag) in enumerate(zip(places, own, strict=True))
        )
        (path := scratch / "twenty.toml").write_text(
            'task = "flicker"\n' + "".join(stimuli), "utf-8"
        )
        changes = (
            "blocks=1",
            "design.trials_per_block=60",
            *size(("duration_s=2",), ("duration_s=1", "max_trials=10", *LIGHT)),
            "tracker.kind=none",
            *STRONG,
        )
        session, row = simulate(scratch, str(path), seed, 1, *changes), [title]
        for channels in size(((), tuple(session.layout.named("eeg"))), (("O1",), ("O1", "O2"))):
            costs = _ours(session, DecoderSettings(channels=channels))
            row += [f"{ms:.2f}" for ms in (np.median(costs), np.quantile(costs, 0.99))]
        yield row


def report(options: Namespace, scratch: Path) -> None:
    session = simulate(scratch, "shift", options.seed, 1, "blocks=1", *STRONG)
    theirs, pulls = _streams(session) if installed("mne_lsl") else (np.nan, np.nan)
    rows = []
    for name in ("posterior", "paper"):
        costs = _ours(session, DecoderSettings(name=name))
        whole = np.median(costs) + np.median(pulls)
        figures = (np.median(costs), np.quantile(costs, 0.99), whole)
        rows.append(
            [f"`{name}`", *(f"{ms:.3f}" for ms in figures), f"{np.median(theirs) / whole:.1f}×"]
        )
    rows.append(["mne-lsl and scikit-learn", "", "", f"{np.median(theirs):.3f}", "1×"])
    header = [
        "CPU ms for an update",
        "Median",
        "99th percentile",
        "Median with the LSL pull",
        "Speed",
    ]
    table("Speed: 64 channels at 1 kHz, side and orientation", header, rows)
    run_released("decoders.py", "speed", "--seed", options.seed)
    header = ["CPU ms for an update", "Posterior channels: median", "99th percentile"]
    header += ["All 64 read: median", "99th percentile"]
    table("Speed: 20 stimuli, 64 channels at 1 kHz", header, _twenty(scratch, options.seed))
