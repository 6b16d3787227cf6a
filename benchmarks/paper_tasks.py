"""`tagging` and `gain`: cross-talk from the colour steps, the staircases, and a script's cost."""

import math
import time

import numpy as np
from measuring import size

from sidelong.experiment.catalogue import make_task
from sidelong.experiment.script import Played
from sidelong.experiment.setup import resolve
from sidelong.experiment.task import AnyTask

OBSERVERS = size(200, 2)
TRIALS = size(100, 4)


def task_of(name: str, *settings: str) -> AnyTask:
    fewer = size([], ["blocks=1", "trials_per_block=4"]) if name == "tagging" else []
    return make_task(*resolve(name, "simulated", [*fewer, *settings]))


def crosstalk(*settings: str) -> str:
    task, found = task_of("tagging", *settings), []
    for block in task.blocks(np.random.default_rng(1)):
        for trial in block.trials:
            flips = [n / 120 for n in range(task.frames(trial.precue_s + 3))]
            (row,) = task.rows(trial, Played(flips=flips, end=flips[-1]))
            found += [row["crosstalk_left"], row["crosstalk_right"]]
    return f"median {np.median(found):.3%}, worst {max(found):.3%}"


def accuracy(name: str) -> str:
    """In the main phase, for Weibull observers (slope 2) with thresholds between 12 and 30%."""
    protocol, rig = resolve(name, "simulated")
    blocks, people = make_task(protocol, rig).blocks(np.random.default_rng(1)), []
    trials = [(block.phase, trial) for block in blocks for trial in block.trials]
    for seed in range(OBSERVERS):
        task, rng, answers = make_task(protocol, rig), np.random.default_rng(seed), []
        threshold = rng.uniform(12, 30)
        for phase, trial in trials:
            decrement = task.rows(trial, Played())[0][f"{trial.attend}_decrement"]
            correct = rng.random() > 0.5 * math.exp(-((decrement / threshold) ** 2))
            row = {"phase": phase, "attend": trial.attend, "contrast": trial.contrast}
            task.learn([{**row, "correct": correct}])
            answers += [correct] if phase == "main" else []
        people.append(np.mean(answers))
    return f"{np.mean(people):.1%} (SD {np.std(people):.1%})"


def script_cost(name: str) -> str:
    task = task_of(name)
    trials = task.blocks(np.random.default_rng(1))[-1].trials[:TRIALS]
    start = time.process_time()
    for trial in trials:
        task.script(trial)
    return f"{1000 * (time.process_time() - start) / len(trials):.2f} ms"


def triggered_frame_cost() -> str:
    """The only frames that a task builds during flicker are those after a triggered cue."""
    task, costs = task_of("tagging"), []
    for trial in task.blocks(np.random.default_rng(1))[0].trials:
        gate = task.script(trial, wait=240).gate
        assert gate
        start = time.perf_counter()
        for _ in gate.rest(gate.opens + 17):
            costs.append((now := time.perf_counter()) - start)
            start = now
    return f"{1000 * np.percentile(costs, 99):.3f} ms"


def main() -> None:
    rows = [
        ("`tagging`: cross-talk, white of 143 cd/m²", crosstalk(), "0 with matched yellow"),
        ("`tagging`: cross-talk, white of 200 cd/m²", crosstalk("white_cd_m2=200"), "0"),
        ("`gain`: accuracy of simulated observers", accuracy("gain"), "79.4%, nudged to 80%"),
        ("`gain-contrast`: the same", accuracy("gain-contrast"), "76.0%"),
        ("`tagging`: building a trial's frames", script_cost("tagging"), "between trials"),
        ("`gain`: the same", script_cost("gain"), "between trials"),
        ("`tagging`: a frame after a triggered cue, p99", triggered_frame_cost(), "within 0.5 ms"),
    ]
    for row in [("Measure", "Measured", "Expected"), ("---",) * 3, *rows]:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
