"""For the papers' pipelines, until they import their own `single_trial.py`."""

from importlib import import_module

from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.shift.single_trial import SWITCHES as SWITCHES


def _own(paradigm: object) -> Step:
    step: Step = import_module(f"sidelong.analysis.{paradigm}.single_trial").POSTERIOR
    return step


POSTERIOR = Step(
    "posterior",
    "Beyond the paper: single trials",
    lambda participant: _own(participant.design.paradigm).participant(participant),
    lambda group, section: _own(group.common("paradigm")).group(group, section),
    apart=True,
)
