"""Other labs' designs on real EEG, through `import` and `replay`, each beside a peer."""

import sys
import uuid
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from measuring import DATA, QUICK, size
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline

from decoding.common import installed, percent, table
from decoding.peers import correlations
from sidelong.cli import app
from sidelong.session.arrays import Floats
from sidelong.session.storage.reader import Session

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
import real_designs

HEADER = ["Right, %", "Trials", "Chance", "Peer", "`posterior`", "Its confidence"]
JITTER_S = 0.012


def _sidelong(scratch: Path, *arguments: object) -> Path:
    out = scratch / uuid.uuid4().hex
    with redirect_stdout(sys.stderr):
        app([*map(str, arguments), "--out", str(out)], standalone_mode=False)
    return out


def _imported(scratch: Path, files: real_designs.Files) -> Path:
    return _sidelong(scratch, "import", *files.arguments)


def _replayed(scratch: Path, tested: Path, known: Sequence[Path]) -> pd.DataFrame:
    """decisions.tsv, with the truth. A trial that was not decoded counts as wrong."""
    train = [word for folder in known for word in ("--train", folder)]
    out = _sidelong(scratch, "replay", tested, *train, "--speed", "max")
    said, session = pd.read_csv(out / "decisions.tsv", sep="\t"), Session(tested)
    said["target"] = list(map(session.design.named, session.trials["target"]))
    said["decoded_target"] = [session.design.named(name) or "" for name in said["decoded_target"]]
    return said.assign(right=said["target"] == said["decoded_target"])


def _each_left_out(scratch: Path, folders: Sequence[Path]) -> pd.DataFrame:
    others = ([one for one in folders if one != tested] for tested in folders)
    return pd.concat(_replayed(scratch, *pair) for pair in zip(folders, others, strict=True))


def _row(title: str, chance: float, peer: str, said: pd.DataFrame) -> list[object]:
    ours = percent(said["right"]), percent(said["confidence"].dropna())
    return [title, len(said), f"{chance:g}", peer, *ours]


def _epochs(session: Session, eeg: Floats, seconds: float) -> Floats:
    rate = session.layout.sampling_hz
    rows = np.rint(session.trials["onset"].to_numpy() * rate).astype(int)[:, None]
    return eeg.take(rows + np.arange(round(seconds * rate)), axis=1, mode="clip").swapaxes(0, 1)


def _tangent_space(known: Session, tested: Session, harmonics: int, half_hz: float) -> float:
    from pyriemann.estimation import BlockCovariances
    from pyriemann.tangentspace import TangentSpace

    centres = [hz * n for hz in (13, 17, 21) for n in range(1, harmonics + 1)]

    def bands(session: Session) -> Floats:
        eeg = session.eeg().astype(float)
        edges = ((hz - half_hz, hz + half_hz) for hz in centres)
        each = (signal.butter(4, band, "bandpass", fs=256, output="sos") for band in edges)
        return _epochs(session, np.vstack([signal.sosfilt(sos, eeg) for sos in each]), 4)

    model = make_pipeline(BlockCovariances(8), TangentSpace(), LogisticRegression(max_iter=500))
    model.fit(bands(known), known.trials["target"])
    return model.score(bands(tested), tested.trials["target"])


def _leds(scratch: Path) -> list[object]:
    said, peers = [], []
    for person in range(1, 7):
        runs = [real_designs.leds_with_rest(DATA, scratch, person, run) for run in (1, 2)]
        folders = [_imported(scratch, files) for files in runs]
        said.append(_each_left_out(scratch, folders))
        one, other = map(Session, folders)
        grid = [(harmonics, half_hz) for harmonics in (1, 2, 3) for half_hz in (0.5, 1, 3)]
        for pair in ((one, other), (other, one)) if installed("pyriemann") else ():
            peers.append([_tangent_space(*pair, *each) for each in grid])
    best = f"{100 * np.mean(peers, axis=0).max():.1f}, tangent space" if peers else ""
    return _row("ssvep-leds with rest as `none`, 4 s", 25, best, pd.concat(said))


def _rcca(person: int, seconds: float, shifts: Floats) -> float:
    from pyntbci.classifiers import rCCA

    with np.load(DATA / "cvep-20" / f"sub-{person:02d}.npz") as file:
        x, y, codes, rate = file["X"], file["y"], file["V"], int(file["fs"])
    x = np.array([np.roll(trial, -round(s * rate), 1) for trial, s in zip(x, shifts, strict=True)])
    model = rCCA(codes, rate, event="refe", onset_event=True, encoding_length=0.3)
    model.fit(x[:40], y[:40])
    return np.mean(model.predict(x[40:, :, : round(seconds * rate)]) == y[40:])


def _cvep(scratch: Path, seconds: float, jitter_s: float) -> list[object]:
    said, peers = [], []
    for person in size((1, 2, 3), (1,)):
        shifts = np.random.default_rng(person).normal(0, jitter_s, 100)
        shifts[[0, 40]] = np.abs(shifts[[0, 40]])  # a recording begins with its first trial
        folders = []
        for trials, length_s in (
            (slice(size(40, 12)), size(10.5, 1.05)),
            (slice(40, size(100, 44)), seconds),
        ):
            files = real_designs.cvep(DATA, scratch, person, trials, length_s)
            rows = pd.read_csv(files.trials)
            rows.assign(onset=rows["onset"] + shifts[trials]).to_csv(files.trials, index=False)
            folders.append(_imported(scratch, files))
        said.append(_replayed(scratch, folders[1], folders[:1]))
        if installed("pyntbci"):
            peers.append(_rcca(person, seconds, shifts))
    title = f"cvep-20, {seconds:g} s" + f", onsets off by {1000 * jitter_s:g} ms (SD)" * bool(
        jitter_s
    )
    return _row(title, 5, f"{percent(peers)}, rCCA" if peers else "", pd.concat(said))


def _muse(scratch: Path) -> list[object]:
    """Balanced accuracy on every trial. The peer learns from epochs under 100 µV."""
    folders, parts = [], []
    for run in range(1, 6):
        files = real_designs.lateral_muse(DATA, scratch, run)
        folders.append(_imported(scratch, files))
        session = Session(folders[-1])
        eeg = session.eeg(["TP9", "AF7", "AF8", "TP10"]).astype(float)
        epochs = _epochs(session, mne.filter.filter_data(eeg, 256, 1, 30, verbose="error"), 0.5)
        calm = np.ptp(epochs, axis=2).max(axis=1) < 100
        parts.append((epochs[..., ::4].reshape(len(epochs), -1), session.trials["target"], calm))
    answers = []
    for run, (tested, _, _) in enumerate(parts):
        x, y, calm = map(np.concatenate, zip(*parts[:run], *parts[run + 1 :], strict=True))
        model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(x[calm], y[calm])
        answers += model.predict(tested).tolist()
    said = _each_left_out(scratch, folders)
    peer = f"{100 * balanced_accuracy_score(said['target'], answers):.1f}, shrinkage LDA"
    row = _row("lateral-muse, 0.5 s, balanced", 50, peer, said)
    row[4] = percent(said.groupby("target")["right"].mean())
    return row


def _cca(session: Session, harmonics: range) -> float:
    """The accuracy of CCA, which needs no training. Its band begins below these harmonics."""
    rate, tags = session.layout.sampling_hz, session.design.stimuli
    notch = signal.butter(4, (57, 63), "bandstop", fs=rate, output="sos")
    band = signal.butter(4, (7 * harmonics[0], 110), "bandpass", fs=rate, output="sos")
    eeg = _epochs(session, signal.sosfiltfilt(np.vstack((notch, band)), session.eeg()), 4)
    scores = correlations(eeg, rate, [tag.hz for tag in tags.values()], harmonics)
    targets = [session.design.named(name) for name in session.trials["target"]]
    return np.mean(np.array(list(tags))[scores.argmax(axis=1)] == targets)


def _own_script(scratch: Path) -> Iterator[list[object]]:
    runs = [real_designs.own_script(DATA, scratch, run) for run in (1, 2, 3)]
    folders = [_imported(scratch, files) for files in runs]
    sessions = list(map(Session, folders))
    grid = [range(first, last + 1) for first in (1, 2) for last in (2, 3, 4)]
    best = max(np.mean([_cca(session, harmonics) for session in sessions]) for harmonics in grid)
    yield _row("own-script, 4 s", 25, f"{100 * best:.1f}, CCA", _each_left_out(scratch, folders))
    folders = [
        _imported(scratch, real_designs.shuffled(files, session.trials, seed))
        for seed, (files, session) in enumerate(zip(runs, sessions, strict=True), 1)
    ]
    yield _row("own-script, targets shuffled", 25, "", _each_left_out(scratch, folders))


def report(options: Namespace, scratch: Path) -> None:
    if QUICK:  # each replay starts a process, so one row has to do
        table("Real EEG, other designs", HEADER, [_cvep(scratch, 1.05, JITTER_S)])
        return
    rows = [
        _leds(scratch),
        *(_cvep(scratch, seconds, 0.0) for seconds in (0.5, 1.05, 2.1)),
        _cvep(scratch, 1.05, JITTER_S),
        _muse(scratch),
        *_own_script(scratch),
    ]
    table("Real EEG, other designs", HEADER, rows)
