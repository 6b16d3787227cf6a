"""A whole analysis: every participant's job, then each step for the group."""

import math
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from sidelong.analysis.pipeline.cache import Cache, ParticipantResults
from sidelong.analysis.pipeline.catalogue import settings_of, steps_of
from sidelong.analysis.pipeline.jobs import run_jobs
from sidelong.analysis.pipeline.results import Group, Measure, StepResult
from sidelong.analysis.pipeline.sessions import GROUP, SessionSet
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.pipeline.worker import ParticipantJob, run_job, unexpected
from sidelong.analysis.report.section import Section
from sidelong.session.errors import InputError, SidelongError


@dataclass
class Analysis:
    """What `analyze` found. Nothing is drawn until `write` is called."""

    roster: SessionSet
    settings: AnalysisSettings
    participants: list[str] = field(default_factory=list)
    """Those with a readable session, the excluded too."""
    results: dict[str, dict[str, StepResult]] = field(default_factory=dict)
    """By step, then by participant."""
    reasons: dict[str, dict[str, str]] = field(default_factory=dict)
    """By step, then by participant: why there is no result."""
    sections: dict[str, Section] = field(default_factory=dict)
    unreadable: list[str] = field(default_factory=list)
    """A sentence for each session that was left out."""
    cached: list[str] = field(default_factory=list)
    """The participants whose results came from the cache."""

    @property
    def included(self) -> list[str]:
        """The participants who make up the group."""
        return [name for name in self.participants if name not in self.settings.exclude]

    @cached_property
    def measures(self) -> pd.DataFrame:
        """`measures.tsv`: participant, measure, condition, value and unit."""
        rows: dict[tuple[str, str, str], Measure] = {}
        for name in self.participants:
            for results in self.results.values():
                if name in results:
                    rows |= {(name, *row[:2]): row for row in results[name].measures}
        included = self.included
        whole = GROUP if len(included) > 1 else included[0]
        if whole == GROUP:
            alike: dict[tuple[str, str], list[Measure]] = {}
            for (name, measure, condition), row in rows.items():
                if name in included:
                    alike.setdefault((measure, condition), []).append(row)
            for key, same in alike.items():
                mean = sum(row.value for row in same) / len(same)
                rows[GROUP, *key] = same[0]._replace(value=mean)
        for section in self.sections.values():
            rows |= {(whole, *row[:2]): row for row in section.measures}
        table = [
            (*key, row.value, row.unit or "unitless")  # R would read an empty cell as missing
            for key, row in rows.items()
            if math.isfinite(row.value)
        ]
        return pd.DataFrame(table, columns=["participant", *Measure._fields])

    def value(self, measure: str, condition: str, participant: str | None = None) -> float:
        """One measure: by default the group's, or that of the only participant."""
        who = participant or (GROUP if len(self.included) > 1 else self.included[0])
        values = self.measures.set_index(["participant", "measure", "condition"])["value"]
        if (who, measure, condition) not in values.index:
            raise InputError(f"There is no {measure} ({condition}) for {who}.")
        return float(values[who, measure, condition])

    def write(self, folder: str | Path) -> Path:
        """Write the report, `measures.tsv`, figures and arrays, and return the report's path."""
        from sidelong.analysis.report.output import write_analysis

        return write_analysis(self, Path(folder))


def analyze(
    sessions: str | Path | Iterable[str | Path],
    settings: Mapping[str, Any] | Sequence[str] | None = None,
    *,
    overrides: Sequence[str] = (),
    steps: Sequence[str] | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    cache: str | Path | None = None,
    progress: bool = False,
) -> Analysis:
    """Analyse sessions of one task and design, pooled by participant.

    `settings` is a nested dictionary or a list of `key=value`, and `overrides` are laid over it.
    `steps` names the steps to run, by default all. Finished participants are kept in the folder
    `cache`. `jobs` and `scheduler` change the time taken, never the results; `jobs=None` takes one
    participant at a time, on up to two cores.
    """
    roster = SessionSet.of([sessions] if isinstance(sessions, str | Path) else sessions)
    tree, pairs = (settings, ()) if isinstance(settings, Mapping) else ({}, settings or ())
    resolved = settings_of(roster, tree, [*pairs, *overrides])
    roster.check(resolved)
    chosen = steps_of(roster.paradigm, steps)
    analysis = Analysis(roster, resolved, unreadable=list(roster.unreadable))
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    console = Console(stderr=True)
    with Progress(*columns, TimeElapsedColumn(), console=console, disable=not progress) as bars:
        store = None if cache is None else Cache(Path(cache))
        _run_participants(analysis, chosen, store, jobs, scheduler, bars)
        if not analysis.included:
            raise InputError(f"No session is left to analyse. {' '.join(analysis.unreadable)}")
        with threadpool_limits(1):
            for step in bars.track(chosen, description="Statistics"):
                analysis.sections[step.name] = _run_group(analysis, step)
    return analysis


def _run_participants(
    analysis: Analysis,
    steps: Sequence[Step],
    cache: Cache | None,
    jobs: int | None,
    scheduler: str | None,
    bars: Progress,
) -> None:
    roster, names = analysis.roster, tuple(step.name for step in steps)
    known = cache.keys() if cache else frozenset()
    work = [
        ParticipantJob(
            name, folders, roster.paradigm, analysis.settings, names, known, version("sidelong")
        )
        for name, folders in roster.participants.items()
    ]
    bar = bars.add_task("Participants", total=len(work))
    function: Callable[[ParticipantJob], ParticipantResults] = run_job
    if scheduler is None and min(jobs or 1, len(work)) == 1:
        function = partial(
            run_job,
            starting=lambda title: bars.update(bar, description=title),
            spare_core=jobs != 1,
        )
    done = {}
    for index, findings in run_jobs(function, work, jobs or 1, scheduler):
        done[index] = _through(cache, known, findings)
        bars.update(bar, advance=1, description="Participants")
    for index, job in enumerate(work):
        findings, name = done[index], job.participant
        analysis.unreadable += findings.unreadable
        analysis.participants += [name] if findings.results or findings.reasons else []
        analysis.cached += [name] if findings.key in known else []
        for step, result in findings.results.items():
            analysis.results.setdefault(step, {})[name] = result
        for step, reason in findings.reasons.items():
            analysis.reasons.setdefault(step, {})[name] = reason
        for fault in findings.faults:
            warnings.warn(f"A step failed for {name}:\n{fault}", RuntimeWarning, stacklevel=3)


def _through(
    cache: Cache | None, known: frozenset[str], findings: ParticipantResults
) -> ParticipantResults:
    """Save new findings, and exchange them for the stored ones, whose arrays take no memory."""
    is_new = bool(findings.results or findings.reasons)
    if cache is None or findings.faults or not (is_new or findings.key in known):
        return findings
    try:
        if is_new:
            cache.save(findings)
    except OSError as error:
        raise InputError(f"Cannot write {cache.folder}: {error.strerror}.") from None
    return replace(cache.load(findings.key), unreadable=findings.unreadable)


def _run_group(analysis: Analysis, step: Step) -> Section:
    section = Section(step.name, step.title)
    members = analysis.participants if step.everyone else analysis.included
    steps = {
        name: {who: results[who] for who in members if who in results}
        for name, results in analysis.results.items()
    }
    results, reasons = steps.get(step.name, {}), analysis.reasons.get(step.name, {})
    _tell(section.caution, [(who, why) for who, why in reasons.items() if who in members], members)
    if results:
        try:
            step.group(Group(analysis.settings, results, steps), section)
        except SidelongError as reason:
            section.caution(str(reason))
        except Exception as error:  # the other sections are still worth having
            section.caution(unexpected(error))
            warnings.warn(traceback.format_exc(), RuntimeWarning, stacklevel=3)
    _tell(section.text, [(who, note) for who in results for note in results[who].notes], members)
    return section


def _tell(say: Callable[[str], None], remarks: list[tuple[str, str]], members: list[str]) -> None:
    """Say each remark once, with whom it concerns unless that is everyone."""
    whom: dict[str, list[str]] = {}
    for who, remark in dict.fromkeys(remarks):
        whom.setdefault(remark, []).append(who)
    for remark, names in whom.items():
        say(remark if names == members else f"{', '.join(names)}: {remark}")
