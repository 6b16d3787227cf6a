"""Which steps and settings each paper has, and those of any other design."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from sidelong.analysis.frame.pipeline import Pipeline, Step
from sidelong.analysis.frame.quality import QUALITY
from sidelong.analysis.frame.roster import Roster
from sidelong.analysis.frame.settings import AnalysisSettings
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.folder import Paradigm
from sidelong.session.settings import merged, parse_overrides, validate


def pipeline_of(paradigm: Paradigm | None) -> Pipeline:
    """A paper's pipeline, or else the general one, imported when it is first needed."""
    module = import_module(f"sidelong.analysis.{paradigm or 'general'}.pipeline")
    pipeline: Pipeline = module.PIPELINE
    return pipeline


def steps_of(paradigm: Paradigm | None, names: Sequence[str] | None = None) -> list[Step]:
    """The steps in the report's order: all of them, or those named."""
    steps = [QUALITY, *pipeline_of(paradigm).steps]
    known = [step.name for step in steps]
    for name in names or ():
        if name not in known:
            hint = did_you_mean(name, known) or f" It has {', '.join(known)}."
            subject = paradigm or "this design"
            raise InputError(f"The analysis of {subject} has no step '{name}'.{hint}")
    return [step for step in steps if not names or step.name in names]


def settings_of(
    roster: Roster, tree: Mapping[str, Any], overrides: Sequence[str]
) -> AnalysisSettings:
    """The default settings, changed by the protocol, then by a tree, then by `key=value` pairs."""
    pipeline = pipeline_of(roster.paradigm)
    given = merged(tree, parse_overrides(overrides, analysis=pipeline.settings)["analysis"])
    implied: dict[str, tuple[Any, Path]] = {}
    for folder, info in roster.infos.items():
        if not info.protocol.get("record_eeg", True):
            continue
        for key, value in pipeline.from_protocol(info.protocol).items():
            first, source = implied.setdefault(key, (value, folder))
            if first != value and key not in given:
                raise InputError(
                    f"These sessions were run differently: {key} is {first} in {source} and "
                    f"{value} in {folder}. Analyse them apart, or choose with --set {key}=..."
                )
    defaults = {key: value for key, (value, _) in implied.items()}
    return validate(pipeline.settings, merged(defaults, given), "the analysis settings")
