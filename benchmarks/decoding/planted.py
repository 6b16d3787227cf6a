"""The simulator's noise-free responses, planted in the real background of ssvep-64ch.

Each half of a session takes its background from its own half of the recording, and is tested with
a model of the other. There are only 128 s of each, so trials overlap within a half, never across.
"""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
from measuring import DATA

from decoding.trials import POSTERIOR, Halves, compare_cases, simulate
from sidelong.analysis.decoding import LiveDecoder, Result, Samples, decode, playback
from sidelong.analysis.decoding.playback import Item
from sidelong.session.arrays import Floats
from sidelong.session.messages import Event
from sidelong.session.storage.reader import Session

RATE_HZ, BEFORE_S, LENGTH_S = 256, 0.25, 3.5
CASES = {
    "As simulated": (),
    "2 ms of onset jitter": ("onset_jitter_ms=2",),
    "10 ms of onset jitter": ("onset_jitter_ms=10",),
    "No phase locking": ("phase_locking=0",),
}


def _planted(
    session: Session, epochs: Floats, labels: list[str], first_tested: int
) -> Iterator[Item]:
    rng, length = np.random.default_rng(0), round(LENGTH_S * RATE_HZ)
    markers = [m for m in session.runs[1].markers if m.event == Event.STIMULUS_ON]
    starts = np.array([marker.time - BEFORE_S for marker in markers])
    halves = np.array([marker.fields["attempt"] >= first_tested for marker in markers])
    chosen = rng.integers(len(epochs) // 2, size=len(starts)) + halves * (len(epochs) // 2)
    offsets = rng.integers(epochs.shape[2] - length, size=len(starts))
    columns, firsts, seen = session.layout.columns(labels), {}, 0
    for item in playback(session):
        if isinstance(item, Samples):
            values, places = item.values.astype(float), seen + np.arange(len(item.times))
            for trial in np.flatnonzero((starts <= item.times[-1]) & (starts > item.times[0] - 4)):
                first = firsts.setdefault(trial, places[np.argmax(item.times >= starts[trial])])
                rows = np.flatnonzero((places >= first) & (places < first + length))
                background = epochs[chosen[trial]][:, offsets[trial] + places[rows] - first]
                values[np.ix_(rows, columns)] = item.values[np.ix_(rows, columns)] + background.T
            seen += len(places)
            item = Samples(item.times, values)
        yield item


def report(options: Namespace, scratch: Path) -> None:
    (scratch / "planted").mkdir()
    real = mne.read_epochs(DATA / "ssvep-64ch" / "example-epo.fif", verbose="error")
    quiet = ("noise_level=0", f"simulation.sampling_hz={RATE_HZ}", f"electrodes={real.ch_names}")
    quiet += ("blocks=6", "tracker.kind=none")

    def halves_of(person: int, *changes: str) -> Halves:
        session = simulate(scratch / "planted", "shift", options.seed, person, *quiet, *changes)
        first = int(session.completed.query("phase == 'main'")["attempt"].median()) + 1
        items = _planted(session, real.get_data() * 1e6, real.ch_names, first)
        output = decode(LiveDecoder(session.layout, "shift", POSTERIOR), items)
        found = [item for item in output if isinstance(item, Result) and item.example]
        halves = ([r.example for r in found if (r.attempt >= first) == b] for b in (0, 1))
        return session.layout, *halves

    compare_cases("Simulated responses in real background EEG", CASES, halves_of, options)
