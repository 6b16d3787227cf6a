"""Which steps and settings each paper has, and those of any other design."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from sidelong.analysis.pipeline.quality import QUALITY
from sidelong.analysis.pipeline.sessions import SessionSet
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.analysis.pipeline.step import Pipeline, Step
from sidelong.session.config.settings import merged, parse_overrides, validate
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.storage.folder import Paradigm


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
    roster: SessionSet, tree: Mapping[str, Any], overrides: Sequence[str]
) -> AnalysisSettings:
    """The default settings, changed by the protocol, then by a tree, then by `key=value` pairs."""
    pipeline = pipeline_of(roster.paradigm)
    given = merged(tree, parse_overrides(overrides, analysis=pipeline.settings)["analysis"])
    implied = {
        folder: pipeline.from_protocol(info.protocol)
        for folder, info in roster.infos.items()
        if info.protocol.get("record_eeg", True)
    }
    _require_agreement(implied, given)
    resolved = reduce(merged, [*implied.values(), given], dict[str, Any]())
    return validate(pipeline.settings, resolved, "the analysis settings")


def _require_agreement(implied: Mapping[Path, Mapping[str, Any]], given: Mapping[str, Any]) -> None:
    """Name at once every setting on which two sessions disagree, unless the user has chosen it."""
    chosen, firsts, conflicts = dict(_leaves(given)), dict[str, tuple[Any, Path]](), {}
    for folder, tree in implied.items():
        for key, value in _leaves(tree):
            first, source = firsts.setdefault(key, (value, folder))
            if first != value and key not in chosen:
                conflicts[key] = f"{key} is {first} in {source} and {value} in {folder}"
    if conflicts:
        raise InputError(
            f"These sessions were run differently: {next(iter(conflicts.values()))}. Analyse them "
            f"apart, or choose with {' '.join(f'--set {key}=...' for key in conflicts)}"
        )


def _leaves(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
