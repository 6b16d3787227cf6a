"""Design files for the task `flicker`, and the tasks made from them."""

from pathlib import Path

import tomlkit

from sidelong.experiment.catalogue import make_task
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.setup import describe, resolve, restore

EXAMPLES = Path(__file__).parents[2] / "examples"
QUADRANTS = str(EXAMPLES / "quadrants.toml")
PAIR = {"a": {"at_deg": [-5, 0], "hz": 13}, "b": {"at_deg": [5, 0], "hz": 17}}


def write(folder, stimuli=PAIR, **settings):
    path = folder / "design.toml"
    tree = {"task": "flicker", "seed": 1, **settings, "stimuli": stimuli}
    path.write_text(tomlkit.dumps(tree), encoding="utf-8")
    return str(path)


def task_of(path, *overrides):
    return make_task(*restore(describe(*resolve(path, "simulated", overrides), "01")))


def trials_of(task):
    return Schedule(task).trials
