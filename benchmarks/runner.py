"""The runner's three targets, on the simulated rig, beside the released commit.

    python benchmarks/runner.py [frames] [simulate] [--task NAME] [--longer N] [--blocks N]

`frames` runs `sidelong demo` for each task, over real LSL and with feedback and triggering on.
It times the presenter from one flip's return to the next flip's call, less drawing and less the
making of fake gaze samples. LSL is served between the flips by the presenter's sender thread,
whose CPU time is listed apart. The bare pylsl loop sends and polls what a frame must. It also
times each feedback change from the first estimate that called for it to its flip.

`simulate` times a whole `shift` session, and follows its memory.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pylsl
from baseline import TODAY, script_at, versions
from measuring import size

from sidelong.experiment.engine.regions import Region, region_named
from sidelong.hardware.lsl import streams as lsl
from sidelong.session.estimates import EstimateRows, State
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import StreamRole

NOTES = "SIDELONG_BENCHMARK_NOTES"
FRAME_MS = 1000 / 120
SHORT_TRIALS = size((), ("design.duration_s=1.2", "cue_s=[0.5,0.7]", "instructions=false"))
SHORT_TRIALS += size((), ("simulation.sampling_hz=250", "trigger.timeout_s=0.2"))
FEW_TRIALS = size((), ("trials_per_block=4", *SHORT_TRIALS))
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
CLOSED_LOOP = ("feedback.when=live", "feedback.steps=100", "trigger.when=attended")


class Demo(NamedTuple):
    """A live session with about 2,000 frames of stimulus. `compared` runs the released code too."""

    task: str
    trials: int
    compared: bool = False
    overrides: tuple[str, ...] = CLOSED_LOOP
    hz: int = 120


DEMOS = (
    Demo("shift", 4, compared=True),
    Demo("tagging", 2, compared=True),
    Demo("gain", 3, compared=True),
    Demo("gain-contrast", 3),
    Demo("flicker", 3),
    Demo("showcase", 2, overrides=()),  # it has no closed loop
    Demo("shift", 2, hz=240),
)


def clocks() -> complex:
    """Wall time and this thread's CPU time, as one number that is cheap to subtract."""
    return complex(time.perf_counter(), time.thread_time())


def sender_cpu_s() -> float:
    ids = {thread.native_id for thread in threading.enumerate() if thread.name == "sender"}
    return sum(t.user_time + t.system_time for t in psutil.Process().threads() if t.id in ids)


def instrument(notes: Path) -> None:
    """Runs in each of the session's processes, which import this file again as they start."""
    from sidelong.experiment.engine.attempt import AttemptPlayer
    from sidelong.hardware.simulated.devices import display, eyelink

    def append(name: str, rows: object) -> None:
        with (notes / name).open("ab") as file:
            file.write(np.array(rows, float).tobytes())

    push, flip, play = lsl.Outlet.push, display.SimulatedDisplay.flip, AttemptPlayer.play
    host = next(kind for kind in vars(eyelink).values() if hasattr(kind, "getNextData"))
    receive, began, frames = host._receive, clocks(), []

    def noted_push(self, times, values):
        now = pylsl.local_clock()
        push(self, times, values)
        if self.spec.name == StreamRole.ESTIMATES:
            append("estimates", [[now, t, *row] for t, row in zip(times, values, strict=True)])

    def timed_flip(self, on_flip=None):
        nonlocal began
        work = clocks() - began

        def timed_trigger():
            nonlocal work
            before = clocks()
            on_flip()
            work += clocks() - before

        shown = flip(self, on_flip and timed_trigger)
        frames.append((shown, work.real, work.imag))
        began = clocks()
        return shown

    def untimed_receive(self):
        nonlocal began
        before = clocks()
        receive(self)
        began += clocks() - before

    def noted_play(self, trial):
        frames.clear()
        before = sender_cpu_s()
        play(self, trial)
        append("sender", [sender_cpu_s() - before, len(frames)])
        stimulus = {*self.played.flips, self.played.end}
        append("frames", [row[1:] for row in frames if row[0] in stimulus])

    lsl.Outlet.push, host._receive = noted_push, untimed_receive
    display.SimulatedDisplay.flip, AttemptPlayer.play = timed_flip, noted_play


def bare_loop(frames: int = size(1200, 20)) -> np.ndarray:
    """One flip and 8 gaze samples out, and three inlets polled, at 120 Hz."""
    lsl.configure()
    names = [f"bare-{os.getpid()}-{number}" for number in range(5)]
    outlets = [pylsl.StreamOutlet(pylsl.StreamInfo(n, "x", 3, 0, "float32", n)) for n in names]
    inlets = [pylsl.StreamInlet(pylsl.resolve_byprop("name", n, 1, 10)[0]) for n in names]
    for inlet in inlets:
        inlet.open_stream(10)
    gaze, work = np.zeros((8, 3), np.float32), []
    for _ in range(frames):
        time.sleep(FRAME_MS / 1000)
        before = clocks()
        outlets[0].push_sample([0, 0, 0])
        outlets[1].push_chunk(gaze)
        for inlet in inlets[2:]:
            inlet.pull_sample(0.0)
        work.append(clocks() - before)
    return np.array(work).view(float).reshape(-1, 2)


def latencies_ms(folder: Path, notes: Path) -> np.ndarray:
    """For each change of the disc: since its estimate was published, and since its last sample."""
    session = Session(folder)
    run, layout = session.runs[1], EstimateRows(session.design)
    flips, _ = run.samples(StreamRole.FLIPS)
    rows = np.fromfile(notes / "estimates").reshape(-1, 2 + len(layout.columns))
    estimates = [layout.estimate(row[1], row[2:]) for row in rows]
    # Only a live estimate changes the disc, so no other may be taken for it.
    live_times = np.array([each.time if each.state is State.LIVE else np.inf for each in estimates])
    found, previous = [], -np.inf
    for marker in (marker for marker in run.markers if marker.event == "decision"):
        fields, since, previous = marker.fields, previous, marker.time
        if fields["rule"] != "feedback" or fields["p_target"] is None:
            continue
        used = int(np.abs(live_times - fields["estimate_time"]).argmin())
        regions = possible_regions(session, fields["attempt"])
        misses = [
            abs(region.probability(estimates[used]) - fields["p_target"]) for region in regions
        ]
        region = regions[np.nanargmin(misses)]
        first = used
        while rows[first - 1, 0] > since and (
            np.round(100 * region.probability(estimates[first - 1])) == fields["step"]
        ):
            first -= 1
        # A disc that comes or changes because the cue has moved the target answers no estimate.
        before = np.round(100 * region.probability(estimates[first - 1]))
        if before != fields["step"] and not cued(run.markers, flips, marker.time):
            flip = flips[np.searchsorted(flips, marker.time)]
            found.append((flip - rows[first, 0], flip - rows[first, 1]))
    return 1000 * np.array(found).reshape(-1, 2)


def possible_regions(session: Session, attempt: int) -> list[Region]:
    """With probes it is read from the trial, as two half fields can give the same probability."""
    design, trials = session.design, session.trials
    if not design.probes:
        return [region_named(design, name) for name in design.names]
    position = trials.loc[trials["attempt"] == attempt, "position"].iloc[0]
    return [region_named(design, f"{position:g}deg")]


def cued(markers: list, flips: np.ndarray, when: float) -> bool:
    flip = flips[np.searchsorted(flips, when)]
    return any(m.event in ("cue", "stimulus_on") and abs(m.time - flip) < 1e-3 for m in markers)


def frames(scratch: Path, demos: list[Demo], longer: int) -> None:
    work, latency, sender = {"Bare pylsl loop": bare_loop()}, {}, {}
    for demo, (version, env) in product(demos, versions().items()):
        if version != TODAY and not demo.compared:
            continue
        name = f"`{demo.task}`" + f" at {demo.hz} Hz" * (demo.hz != 120)
        name += f", {version}" * (version != TODAY)
        out = scratch / f"demo-{len(work)}"
        (notes := Path(f"{out}-notes")).mkdir()
        command = [sys.executable, script_at(version, __file__), "--live", demo.task]
        command += [str(size(longer * demo.trials, 1)), out, *demo.overrides, "pause_after=99"]
        command += [f"display.refresh_hz={demo.hz}"]
        subprocess.run(command, check=True, stdout=sys.stderr, env=env)
        work[name] = np.fromfile(notes / "frames").reshape(-1, 2)
        thread = "sender" if version == TODAY else "courier"
        cpu_s, flips = np.fromfile(notes / thread).reshape(-1, 2).sum(axis=0)
        sender[name] = f"{1000 * cpu_s / flips:.3f}"
        if version == TODAY and demo.hz == 120:
            latency[name] = latencies_ms(out, notes)
    print("| Work per frame (ms) | Frames | Median | 99th percentile | 99th, CPU time ", end="")
    print("| Second thread's CPU time, mean |\n|---|---|---|---|---|---|")
    for name, times in work.items():
        (median, _), (wall, cpu) = np.percentile(1000 * times, [50, 99], axis=0)
        cells = f"{len(times)} | {median:.3f} | {wall:.3f} | {cpu:.3f} | {sender.get(name, '')}"
        print(f"| {name} | {cells} |")
    print(
        f"\n| Estimate to flip (ms; two frames are {2 * FRAME_MS:.1f}) | Changes | Median ", end=""
    )
    print("| 99th percentile | Within two frames | From the last sample, median |")
    print("|---|---|---|---|---|---|")
    for name, times in latency.items():
        if len(times):
            (median, whole), (high, _) = np.percentile(times, [50, 99], axis=0)
            within = np.mean(times[:, 0] <= 2 * FRAME_MS)
            cells = f"{len(times)} | {median:.1f} | {high:.1f} | {within:.1%} | {whole:.1f}"
            print(f"| {name} | {cells} |")


def live(task: str, trials: str, out: str, *loop: str) -> None:
    """As `sidelong demo`, with the loop closed in the live trials only."""
    from sidelong.experiment.live import run_task
    from sidelong.experiment.setup import demo_overrides, describe, resolve
    from sidelong.experiment.simulate import simulate_session
    from sidelong.realtime.live import RunPlan

    calibration, pairs = demo_overrides(task, int(trials))
    calibration += [pair for pair in loop if pair.startswith("display.")]
    training = Path(f"{out}-calibration")
    simulate_session(*resolve(task, "simulated", [*calibration, *FEW_TRIALS]), "01", training)
    os.environ[NOTES] = f"{out}-notes"
    settings = resolve(task, "simulated", [*pairs, *loop, *SHORT_TRIALS])
    run_task(
        RunPlan(describe(*settings, "01"), Path(out), train=[training], check=False, windows=False)
    )


def simulate(scratch: Path, blocks: int) -> None:
    print("\n| Simulated `shift` | Code | In real time (s) | Wall (s) | CPU (s) ", end="")
    print("| Memory by quarter (MB) |\n|---|---|---|---|---|---|")
    for version, env in versions().items():
        plain = {name: value for name, value in env.items() if name not in ONE_THREAD}
        runs = {version: plain}
        if version != TODAY:  # its idle BLAS threads spin, which today's code prevents itself
            runs[f"{version}, one BLAS thread"] = plain | ONE_THREAD
        for name, variables in runs.items():
            simulate_once(scratch / "simulated", blocks, name, variables)
            shutil.rmtree(scratch / "simulated")


def simulate_once(out: Path, blocks: int, version: str, env: dict[str, str]) -> None:
    began = time.perf_counter()
    command = [sys.executable, "-m", "sidelong", "simulate", "shift", "--blocks", str(blocks)]
    command += [f"--set={pair}" for pair in FEW_TRIALS]
    process = psutil.Popen([*command, "--out", str(out)], stdout=sys.stderr, env=env)
    table, memory_mb, cpu_s = out / "sub-01" / "trials.tsv", [], 0.0
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            cpu_s = sum(process.cpu_times()[:2])
            if table.exists() and (resident := process.memory_info().rss):
                memory_mb.append(resident / 1e6)
        time.sleep(size(0.2, 0.02))
    wall_s = time.perf_counter() - began
    if process.wait():
        raise SystemExit("The simulation failed.")
    session = Session(out / "sub-01")
    quarters = " → ".join(f"{np.median(part):.0f}" for part in np.array_split(memory_mb, 4))
    rate_hz = session.info.rig_settings.simulation.sampling_hz
    what = (
        f"{len(session.completed)} trials, {len(session.layout.labels)} channels at {rate_hz:g} Hz"
    )
    cells = f"{session.duration_s:.0f} | {wall_s:.1f} | {cpu_s:.1f} | {quarters}"
    print(f"| {what} | {version} | {cells} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["frames", "simulate"])
    parser.add_argument("--task", action="append", choices=sorted({each.task for each in DEMOS}))
    parser.add_argument("--longer", type=int, default=1, help="a factor on the number of trials")
    parser.add_argument("--blocks", type=int, default=size(12, 1))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if "frames" in options.parts:
            demos = [each for each in DEMOS if not options.task or each.task in options.task]
            frames(Path(scratch), size(demos, demos[:1]), options.longer)
        if "simulate" in options.parts:
            simulate(Path(scratch), options.blocks)


if __name__ == "__main__":
    live(*sys.argv[2:]) if sys.argv[1:2] == ["--live"] else main()
elif NOTES in os.environ:
    instrument(Path(os.environ[NOTES]))
