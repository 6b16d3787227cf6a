"""The design of any task, also of one that names a paper in place of declaring its own."""

from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.task import AnyTask, declared_design
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.presets import SIDES, TASKS, of_frequencies, preset

_SAMPLED_TRIALS = 200


def design_of(task: AnyTask) -> Design:
    """What goes into session.json."""
    if design := declared_design(task):
        return design
    if task.paradigm is None:
        raise InputError(
            f"The task {task.protocol.task} does not say what it shows. Give its class a "
            "`design = Design(stimuli=...)`."
        )
    if task.protocol.task in TASKS:
        return preset(task.paradigm, task.protocol.design.model_dump())
    # Another package's settings mean nothing here, but its scripts say what flickers.
    trials = [trial for slot in Schedule(task).slots for trial in slot.block.trials]
    tags = task.script(trials[0]).named_tags if trials else ()
    rates = {tag.name: tag.hz for tag in tags}
    if rates.keys() >= set(SIDES):
        pair = [rates[side] for side in SIDES]
        return preset(task.paradigm, {"frequencies_hz": pair, "reversal_hz": pair[0]})
    if task.paradigm == "tagging" and rates and rates.keys().isdisjoint(SIDES):
        scripts = map(task.script, trials[:_SAMPLED_TRIALS])
        return of_frequencies(tag.hz for script in scripts for tag in script.tags)
    return preset(task.paradigm)
