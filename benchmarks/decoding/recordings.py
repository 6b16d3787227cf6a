"""The public recordings as imported sessions, split into runs to learn from and runs to test."""

import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from measuring import DATA, size
from scipy import signal

from sidelong.analysis.decoding import Example, examples_of
from sidelong.session.arrays import Floats
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.design import NONE
from sidelong.session.estimates import Estimate
from sidelong.session.importing import import_recording
from sidelong.session.storage.reader import Session

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
import real_designs

RATE_HZ = 256
"""Of ssvep-leds and ssvep-muse."""
Band = tuple[float, float]


@dataclass(eq=False)
class Run:
    """A recording and its trials. Its classes are its frequencies or stimuli, and then `none`."""

    session: Session
    mains_hz: float

    def __post_init__(self) -> None:
        table, design = self.session.trials, self.session.design
        self.rate_hz = self.session.layout.sampling_hz
        self.onsets = np.rint(table["onset"].to_numpy() * self.rate_hz).astype(int)
        self.length = round(table["duration"].min() * self.rate_hz)
        self.eeg = self.session.eeg().astype(float)
        if "attended_hz" in table:
            self.hz, self.labels = np.unique(table["attended_hz"].to_numpy(float), False, True)
            self.classes = list(self.hz)
        else:
            targets = [design.named(name) for name in table["target"]]
            self.hz = np.array([each.hz for each in design.stimuli.values()])
            self.classes = [*design.stimuli, *[NONE] * (NONE in targets)]
            self.labels = np.array([self.classes.index(name) for name in targets])

    @cached_property
    def examples(self) -> list[Example]:
        return examples_of(self.session, DecoderSettings())

    def chosen_by(self, estimate: Estimate) -> list[bool]:
        """For each class, whether an estimate names it."""
        return [each in (estimate.target, estimate.hz) for each in self.classes]

    def windows(self, band: Band | None, samples: int, start: int = 0) -> Floats:
        """(trials, channels, times). With a band, after a causal band-pass and a mains notch."""
        eeg = _filtered(self, band) if band else self.eeg
        rows = self.onsets[:, None] + start + np.arange(samples)
        return eeg.take(rows, axis=1, mode="clip").swapaxes(0, 1)


@lru_cache(maxsize=32)
def _filtered(run: Run, band: Band) -> Floats:
    notch = signal.tf2sos(*signal.iirnotch(run.mains_hz, 50, run.rate_hz))
    passed = signal.butter(4, band, "bandpass", fs=run.rate_hz, output="sos")
    return signal.sosfilt(np.vstack((notch, passed)), run.eeg - run.eeg[:, :1])


Runs = tuple[Run, ...]


class Split(NamedTuple):
    group: int
    """What is left out when settings are chosen: the person, or the run if there is one person."""
    known: Runs
    tested: Run


def _each_left_out(runs: Sequence[Run], person: int | None = None) -> list[Split]:
    return [
        Split(person or number, tuple(run for run in runs if run is not tested), tested)
        for number, tested in enumerate(runs)
    ]


def _new(scratch: Path) -> Path:
    return Path(tempfile.mkdtemp(dir=scratch)) / "session"


@cache
def leds(scratch: Path, rest: bool = False) -> list[Split]:
    def imported(person: int, run: int) -> Session:
        if rest:
            return real_designs.leds_with_rest(DATA, scratch, person, run).imported(_new(scratch))
        stem = DATA / "ssvep-leds" / f"sub-{person:02d}_run-{run}"
        trials = f"{stem}_trials.tsv"
        return import_recording(f"{stem}_raw.fif", _new(scratch), task="tagging", trials=trials)

    return [
        split
        for person in range(1, size(7, 2))
        for split in _each_left_out([Run(imported(person, run), 50) for run in (2, 1)], person)
    ]


@cache
def muse(scratch: Path) -> list[Split]:
    runs, table = [], scratch / "muse.tsv"
    for path in sorted((DATA / "ssvep-muse").glob("*.csv"))[: size(None, 2)]:
        codes = pd.read_csv(path)["Marker0"]
        marked = codes[(codes > 0) & (codes.index < len(codes) - 3 * RATE_HZ)]
        marked = marked.iloc[: size(None, 12)]
        trials = pd.DataFrame({"onset": marked.index / RATE_HZ, "duration": 3})
        trials["attended_hz"] = marked.map({1: 30, 2: 20}).to_numpy()
        trials.to_csv(table, sep="\t", index=False)
        renamed = {"eeg": {"rename": {"Right AUX": "POz"}}}
        session = import_recording(
            path, _new(scratch), task="tagging", trials=table, settings=renamed
        )
        runs.append(Run(session, 60))
    return _each_left_out(runs)


def cvep(scratch: Path, jitter_s: float = 0.0) -> list[Split]:
    """Each person's first 40 trials, and 2.1 s of the rest. Onsets err with this SD."""
    splits = []
    for person in size((1, 2, 3), (1,)):
        runs, shifts = [], np.random.default_rng(person).normal(0, jitter_s, 100)
        shifts[[0, 40]] = np.abs(shifts[[0, 40]])  # a recording begins with its first trial
        known, tested = slice(size(40, 20)), slice(40, size(100, 44))
        for trials, length_s in ((known, size(10.5, 2.1)), (tested, 2.1)):
            files = real_designs.cvep(DATA, scratch, person, trials, length_s)
            rows = pd.read_csv(files.trials)
            rows.assign(onset=rows["onset"] + shifts[trials]).to_csv(files.trials, index=False)
            runs.append(Run(files.imported(_new(scratch)), 50))
        splits.append(Split(person, (runs[0],), runs[1]))
    return splits


def lateral_muse(scratch: Path) -> list[Split]:
    files = (real_designs.lateral_muse(DATA, scratch, run) for run in range(1, 6))
    return _each_left_out([Run(each.imported(_new(scratch)), 60) for each in files])


def own_script(scratch: Path, shuffled: bool = False) -> list[Split]:
    runs = []
    for number in (1, 2, 3):
        files = real_designs.own_script(DATA, scratch, number)
        session = files.imported(_new(scratch))
        if shuffled:
            session = real_designs.shuffled(files, session.trials, number).imported(_new(scratch))
        runs.append(Run(session, 60))
    return _each_left_out(runs)
