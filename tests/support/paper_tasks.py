"""`tagging` and `gain` without the runner: a task from a built-in protocol, and ideal playing."""

from importlib.resources import files

import numpy as np

from sidelong.experiment.script import Answer, Played
from sidelong.experiment.tasks.gain.task import Gain
from sidelong.experiment.tasks.tagging.task import Tagging
from sidelong.session.config.rig import load_rig
from sidelong.session.config.settings import merged, read_toml, validate
from sidelong.session.storage.trials import Outcome

START_S = 100.0


def make(name, display=None, participant="1", design=None, **changes):
    """The task of a built-in protocol, with changed settings."""
    kind = Tagging if name == "tagging" else Gain
    tree = read_toml(files("sidelong.experiment.protocols") / f"{name}.toml")
    protocol = validate(kind.settings, merged(tree, {**changes, "design": design or {}}), name)
    return kind(
        kind.settle(protocol, participant), load_rig("simulated", {"display": display or {}})
    )


def plan(task, seed=0):
    return task.blocks(np.random.default_rng(seed))


def play(task, script, gate_frame=None, stop=None, answer=None):
    """The frames shown and the record of them, on a display that never drops one."""
    frames = list(script.frames)
    if gate_frame is not None:
        frames = [*frames[:gate_frame], *script.gate.rest(gate_frame)]
    frames = frames[:stop]
    times = (START_S + np.arange(len(frames) + 1) / task.rig.display.refresh_hz).tolist()
    played = Played(flips=times[:-1], end=times[-1], gated=script.gate is not None)
    if gate_frame is not None and gate_frame < len(frames):
        played.gate_frame = gate_frame
    if stop is not None:
        played.outcome = Outcome.GAZE
    elif answer:
        played.answers.append(Answer(answer, 0.4))
    return frames, played
