"""Which analysis goes with which design: a paper's for its preset, and else the general one."""

from collections.abc import Sequence

from sidelong.analysis.gain.steps import PIPELINE as GAIN
from sidelong.analysis.general.confounds import CONFOUNDS
from sidelong.analysis.general.eyes import EYES
from sidelong.analysis.general.pipeline import PIPELINE as GENERAL
from sidelong.analysis.general.responses.flicker_check import FLICKER_CHECK
from sidelong.analysis.pipeline.quality import QUALITY, TRIALS
from sidelong.analysis.pipeline.step import Pipeline, Step
from sidelong.analysis.shift.steps import PIPELINE as SHIFT
from sidelong.analysis.tagging.steps import PIPELINE as TAGGING
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.paper import Paradigm


def pipeline_of(paradigm: Paradigm | None) -> Pipeline:
    """The analysis of a paper's design, or for None that of any other design."""
    return {"shift": SHIFT, "tagging": TAGGING, "gain": GAIN, None: GENERAL}[paradigm]


def steps_of(
    paradigm: Paradigm | None, names: Sequence[str] | None = None, has_eeg: bool = True
) -> list[Step]:
    """A design's built-in steps in the report's order: those named, or else all that apply."""
    pipeline = pipeline_of(paradigm)
    if names is None and not has_eeg:
        return [TRIALS, *pipeline.behaviour]
    steps = [QUALITY if has_eeg else TRIALS, FLICKER_CHECK, *pipeline.steps, *EYES, CONFOUNDS]
    known = [step.name for step in steps]
    for name in names or ():
        if name not in known:
            hint = did_you_mean(name, known) or f" It has {', '.join(known)}."
            if name.endswith(".py"):
                hint = " Give a file of your own steps to --add-steps."
            subject = paradigm or "this design"
            raise InputError(f"The analysis of {subject} has no step '{name}'.{hint}")
    return [step for step in steps if names is None or step.name in names]
