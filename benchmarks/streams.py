"""The recorder's endurance and the decoder's latency, over real LSL.

    python benchmarks/streams.py [recorder] [latency] [released] [leds]

`recorder` sends 64 channels and a counter to the recorder's process: two hours at 1 kHz, sped up,
and a minute at 10 kHz. The baseline is a bare pylsl loop that writes the same bytes.
`latency` streams a simulated session in chunks of 10 ms to the decoder's process, and times each
estimate from its chunk's arrival there. The baseline only pulls the chunk and pushes one row.
`released` is `latency` as commit 93cca34 has it.
`leds` imports the twelve real ssvep-leds runs, and replays each with `--train` on the other.
"""

import secrets
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
from baseline import run_released
from measuring import DATA, command, size

from sidelong.hardware.eeg.amplifier import own_eeg_source_id
from sidelong.hardware.lsl.streams import Inlet, LslClock, Outlet, configure
from sidelong.realtime.processes import ChildProcess, ParentPipe
from sidelong.realtime.services.decoder import TrainingSource, decode
from sidelong.realtime.services.recorder import TakeOver, record
from sidelong.realtime.transport.subscriptions import RunDescription, Subscriptions
from sidelong.session.estimates import COLUMNS, State
from sidelong.session.messages import Event, Marker
from sidelong.session.storage.folder import SessionInfo, create_session
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import Channel, StreamRole, StreamSpec, sidelong_stream
from sidelong.session.storage.xdf import XdfWriter


@contextmanager
def serving(
    info: SessionInfo, eeg: StreamSpec, work, *arguments
) -> Iterator[tuple[ChildProcess, dict]]:
    """Open a run's outlets, and start a process that runs `work` and subscribes to them."""
    run_id = secrets.token_hex(6)
    eeg = replace(eeg, source_id=own_eeg_source_id(run_id))
    outlets = {
        role: Outlet(sidelong_stream(role, run_id))
        for role in (StreamRole.FLIPS, StreamRole.GAZE, StreamRole.HEARTBEAT)
    }
    outlets |= {
        "eeg": Outlet(eeg),
        StreamRole.MARKERS: Outlet(RunDescription(info, eeg).marker_stream(run_id)),
    }
    with Subscriptions(run_id, (StreamRole.ESTIMATES, StreamRole.STATUS)) as streams:
        child = ChildProcess("subject", work, run_id, *arguments)
        try:
            while child.alive and not child.ready:
                subscribed = {"streams": [inlet.spec.source_id for inlet in streams.inlets()]}
                outlets[StreamRole.HEARTBEAT].send(
                    Marker(LslClock().now(), Event.RECORDING, subscribed)
                )
                time.sleep(0.05)
                child.poll()
            if not child.alive:
                raise child.failure()
            yield child, outlets
        finally:
            child.stop(60)


@contextmanager
def bare_inlet(parent: ParentPipe, run_id: str) -> Iterator[Inlet]:
    with Subscriptions(run_id, (StreamRole.MARKERS,), eeg=True) as streams:
        while not streams.eeg:
            time.sleep(0.05)
        parent.report_ready()
        yield streams.eeg


def bare_recorder(parent: ParentPipe, run_id: str, folder: Path) -> None:
    with bare_inlet(parent, run_id) as inlet, (folder / "raw").open("wb") as file:
        while not parent.stop.wait(0.025):
            file.writelines(inlet.pull_raw())


class TimedWriter(XdfWriter):
    def sync(self) -> None:
        super().sync()
        with (Path(self._file.name).parent / "syncs").open("a", encoding="utf-8") as file:
            print(time.monotonic(), file=file)


def endure(rate_hz: int, seconds: int, speed: int, bare: bool) -> str:
    channels = (*(Channel(f"E{n}", "EEG") for n in range(64)), Channel("n", "SampleCounter"))
    spec = StreamSpec("amplifier", "EEG", channels, rate_hz, "float32")
    info = SessionInfo(participant="p", task="shift", paradigm="shift", simulated=True)
    chunk_size = rate_hz * speed // 50
    chunk = np.random.default_rng(0).normal(size=(chunk_size, 65)).astype("f4")
    with tempfile.TemporaryDirectory() as name:
        create_session(folder := Path(name), info)
        work = (bare_recorder, folder) if bare else (record, folder, 1, TimedWriter)
        with serving(info, spec, *work) as (child, outlets):
            child.send(TakeOver())
            process, memory, began = psutil.Process(child.pid), [], time.monotonic()
            cpu_s = -sum(process.cpu_times()[:2])
            for first in range(0, seconds * rate_hz, chunk_size):
                chunk[:, 64] = counts = 1 + first + np.arange(chunk_size)
                outlets["eeg"].push(counts / rate_hz, chunk)
                memory.append(process.memory_info().rss / 1e6)
                time.sleep(max(0, began + counts[-1] / rate_hz / speed - time.monotonic()))
            time.sleep(2)
            cpu_s += sum(process.cpu_times()[:2])
        if bare:
            wrong, sync = seconds * rate_hz - (folder / "raw").stat().st_size // 268, "never"
        else:
            kept = np.concatenate(
                [v[:, 64].copy() for _, v in Session(folder).runs[1].eeg_chunks()]
            )
            wrong = abs(seconds * rate_hz - len(kept)) + int((np.diff(kept) != 1).sum())
            sync = f"{np.diff(np.loadtxt(folder / 'syncs')).max():.2f} s"
    tenths = [np.median(part) for part in np.array_split(memory, 10)]
    return (
        f"| {seconds} s at {rate_hz} Hz, {speed}× | {'bare loop' if bare else 'recorder'} "
        f"| {wrong} | {tenths[1]:.0f} → {tenths[-1]:.0f} MB | {cpu_s:.1f} s | {sync} |"
    )


def recorder() -> None:
    print("| 64 channels | Writer | Lost or repeated | Memory | CPU | Longest unsynced |")
    print("|---|---|---|---|---|---|")
    for load in size([(1000, 7200, 100), (10_000, 60, 1)], [(1000, 10, 10)]):
        for bare in (False, True):
            print(endure(*load, bare), flush=True)


class Latency(NamedTuple):
    median_s: float
    percentile_99_s: float


def timed(work, parent: ParentPipe, *arguments) -> None:
    """Note the time from each chunk of EEG to the last LIVE estimate that it caused."""
    pull, push, arrived, took = Inlet.pull, Outlet.push, [0.0], {}

    def pulling(inlet, timeout_s=0.0):
        result = pull(inlet, timeout_s)
        if inlet.spec.rate_hz and len(result[0]):
            arrived[0] = time.perf_counter()
        return result

    def pushing(outlet, times, rows):
        push(outlet, times, rows)
        if rows[-1][0] == State.LIVE:
            took[arrived[0]] = time.perf_counter() - arrived[0]

    Inlet.pull, Outlet.push = pulling, pushing
    work(parent, *arguments)
    parent.send(Latency(*np.percentile(list(took.values()), [50, 99])))


def bare_decoder(parent: ParentPipe, run_id: str) -> None:
    outlet, row = (
        Outlet(sidelong_stream(StreamRole.ESTIMATES, run_id)),
        np.full((1, len(COLUMNS)), State.LIVE),
    )
    with bare_inlet(parent, run_id) as inlet:
        while not parent.stop.is_set():
            if len(times := inlet.pull(0.015)[0]):
                outlet.push(times[-1:], row)


def stream_in_real_time(session: Session, outlets: dict, seconds: int) -> None:
    run = session.runs[1]
    times, values = map(np.concatenate, zip(*run.eeg_chunks(), strict=True))
    items = [(times[at + 9], "eeg", slice(at, at + 10)) for at in range(0, seconds * 1000, 10)]
    flip_times, flips = run.samples(StreamRole.FLIPS)
    items += [(at, StreamRole.FLIPS, slice(row, row + 1)) for row, at in enumerate(flip_times)]
    items += [(marker.time, StreamRole.MARKERS, marker) for marker in run.markers]
    began = time.monotonic() - times[0]
    for at, kind, what in sorted(items, key=lambda item: item[0]):
        if at > times[0] + seconds:
            return
        time.sleep(max(0, began + at - time.monotonic()))
        if kind == StreamRole.MARKERS:
            outlets[kind].send(what)
        else:
            stamps, rows = (times, values) if kind == "eeg" else (flip_times, flips)
            outlets[kind].push(stamps[what], rows[what])


def latency() -> None:
    print("| From a chunk's arrival to its estimate | Median | 99th percentile |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        small = ["practice_blocks=0", "trials_per_block=16", "electrodes=['O1','O2','PO7','PO8']"]
        pairs = ["instructions=false", *size([], small)]
        sets = [part for pair in pairs for part in ("--set", pair)]
        command("simulate", "shift", "--blocks", 1, *sets, "--out", name)
        session = Session(Path(name) / "sub-01")
        for decoder in (*size(["posterior", "paper"], ["posterior"]), "bare loop"):
            info = session.info.model_copy(update={"protocol": {"decoder": {"name": decoder}}})
            create_session(folder := Path(name) / decoder, info)
            work = (partial(timed, decode), TrainingSource(folder, [session.folder]))
            work = (partial(timed, bare_decoder),) if decoder == "bare loop" else work
            with serving(info, session.eeg_spec, *work) as (child, outlets):
                stream_in_real_time(session, outlets, size(45, 5))
            median, worst = np.multiply(child.receive(Latency), 1000)
            print(f"| {decoder} | {median:.2f} ms | {worst:.2f} ms |", flush=True)


def released() -> None:
    run_released(__file__, "latency")


def leds() -> None:
    if not (DATA / "ssvep-leds").is_dir():
        print(f"Skipped the replays: {DATA} has no ssvep-leds. Set SIDELONG_TEST_DATA.")
        return
    right = []
    for person in range(1, 1 + size(6, 1)):
        with tempfile.TemporaryDirectory() as name:
            stems = {Path(name, run): DATA / f"ssvep-leds/sub-0{person}_run-{run}" for run in "12"}
            for folder, stem in stems.items():
                options = ("--task", "tagging", "--trials", f"{stem}_trials.tsv", "--out", folder)
                command("import", f"{stem}_raw.fif", *options)
            pairs = list(zip(stems.items(), reversed(stems), strict=True))
            for (folder, stem), other in size(pairs, pairs[:1]):
                out = folder.with_suffix(".replay")
                command("replay", folder, "--train", other, "--speed", "max", "--out", out)
                decided = pd.read_csv(out / "decisions.tsv", sep="\t")["decoded_hz"]
                right += list(decided == pd.read_csv(f"{stem}_trials.tsv", sep="\t")["attended_hz"])
    print(f"ssvep-leds over LSL: {sum(right)} of {len(right)} right ({np.mean(right):.1%}).")


if __name__ == "__main__":
    configure()
    for part in (recorder, latency, released, leds):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
