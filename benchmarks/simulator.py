"""How large the simulated participant's effects are, by the three papers' own methods.

    python benchmarks/simulator.py [--people N] [--seed S] [--set KEY=VALUE]... [TASK | SESSION]...

The methods are transcribed in `paper_methods.py`, apart from Sidelong's analyses and decoders, so
that the simulator is never fitted to those. Sessions are simulated at 250 Hz, the rate of the
analysis: the simulated spectrum does not depend on the rate. The task `speed` times the rig's own
share of a full-size session.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from measuring import size
from paper_methods import Measures, measure_gain, measure_shift, measure_tagging

from sidelong.hardware.scene import Grating, Item, Scene
from sidelong.hardware.simulated import SimulatedRig, VirtualClock
from sidelong.session.config.rig import RigSettings
from sidelong.session.storage.reader import Session

METHODS = {"shift": measure_shift, "tagging": measure_tagging, "gain": measure_gain}
PUBLISHED = {
    "Trials rejected (%)": "12.8",
    "Side, first second (%)": "65.1",
    "Side, last second (%)": "70.8",
    "Side crosses chance (ms)": "150–260",
    "Tuning slope, attended minus other, before (×1000)": "> 0",
    "Tuning slope, attended minus other, after (×1000)": "> 0",
    "N2pc (µV)": "−0.94",
    "CDA (µV)": "−2.29",
    "d′, hold": "2.26",
    "d′, shift": "1.27",
    "Amplitude, attended minus ignored (µV)": "0.10–0.12",
    "Coherence, attended minus ignored": "0.10–0.13",
    "Amplitude's latency (ms)": "801",
    "Coherence's latency (ms)": "549",
    "Cue reported (%)": "90.7",
    "Evoked tuning, attended (highest contrast)": "0.68",
    "Evoked tuning, ignored (highest contrast)": "0.52",
    "Evoked tuning, attended minus ignored (highest contrast)": "0.16",
    "Evoked tuning, attended minus ignored (lowest contrast)": "smaller",
    "Alpha tuning, attended minus ignored (highest contrast)": "> 0",
    "Alpha tuning, attended minus ignored (lowest contrast)": "the same",
    "Correct (%)": "76–81",
}


def simulate(task: str, folder: Path, people: int, seed: int, changes: list[str]) -> list[Path]:
    pairs = ["simulation.sampling_hz=250", "tracker.sampling_hz=250", *changes]
    pairs += size([], ["practice_blocks=0", "trials_per_block=24"])
    command = [sys.executable, "-m", "sidelong", "simulate", task, "--out", str(folder)]
    command += ["--participants", str(people), "--seed", str(seed), *size([], ["--blocks", "2"])]
    subprocess.run([*command, *(f"--set={pair}" for pair in pairs)], check=True, stdout=sys.stderr)
    return sorted(folder.glob("sub-*"))


def report(title: str, folders: list[Path]) -> None:
    people: list[Measures] = []
    for folder in folders:
        session = Session(folder)
        people.append(METHODS[session.info.paradigm](session))
    print(f"\n| `{title}`, {len(people)} simulated | Mean | Range | Paper |\n|---|---|---|---|")
    for name in people[0]:
        values = np.array([person[name] for person in people])
        spread = f"{values.min():.3g} to {values.max():.3g}"
        print(f"| {name} | {values.mean():.3g} | {spread} | {PUBLISHED.get(name, '')} |")


def speed(n_trials: int) -> None:
    """The rig alone through trials of 3 s of flicker and 3 s of rest, with 64 channels at 1 kHz."""
    gratings = [Grating((x, 2), 8, 4, ((1, 1, 1), (0.5, 0.4, 0.1))) for x in (-6, 6)]
    grey, clock = (0.26, 0.26, 0.26), VirtualClock()
    flicker = [
        Scene(tuple(Item(one, level) for one in gratings), grey, False, (0, -2), ((6, 2),))
        for level in (1, 1, 1, -1, -1, -1)
    ]
    frames = flicker * 60 + [Scene((), grey)] * 360
    began = time.process_time()
    rig = SimulatedRig(RigSettings(), clock)
    opening_s, began = time.process_time() - began, time.process_time()
    assert rig.amplifier is not None
    tracker, memory_mb = rig.pylink.EyeLink("simulated"), []
    tracker.sendCommand("sample_rate 1000")
    for _ in range(n_trials):
        tracker.startRecording(1, 1, 1, 1)
        for index, scene in enumerate(frames):
            rig.display.draw(scene)
            rig.display.flip()
            while index <= 360 and tracker.getNextData():
                tracker.getFloatData()
            if index == 360:
                tracker.stopRecording()
            if index % 120 == 0:
                rig.amplifier.pull()
        memory_mb.append(psutil.Process().memory_info().rss / 1e6)
    running_s = time.process_time() - began
    rig.amplifier.pull()
    began = time.process_time()
    for _ in range(1000):
        clock.sleep(0.01)
        rig.amplifier.pull()
    chunk_ms = time.process_time() - began
    growth_mb = memory_mb[-1] - memory_mb[n_trials // 10]
    print("\n| The rig alone | |\n|---|---|")
    print(f"| Opening, once MNE and SciPy are imported | {opening_s:.1f} s of CPU |")
    print(f"| {n_trials} trials, {n_trials * 6} s of session | {running_s:.1f} s of CPU |")
    print(f"| Memory's growth after the first tenth | {growth_mb:.1f} MB |")
    print(f"| One live chunk of 10 ms, mean | {chunk_ms:.2f} ms of CPU |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", nargs="*", default=["speed", "shift"])
    parser.add_argument("--people", type=int, default=size(2, 1))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--set", action="append", default=[], dest="changes")
    options = parser.parse_args()
    for what in options.what:
        if what == "speed":
            speed(size(576, 2))
        elif (Path(what) / "session.json").is_file():
            report(what, [Path(what)])
        else:
            with tempfile.TemporaryDirectory() as scratch:
                group = Path(scratch) / "group"
                report(what, simulate(what, group, options.people, options.seed, options.changes))


if __name__ == "__main__":
    main()
