"""`analyze`: run the steps for each participant, and then for the group."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rich import progress as bar
from rich.console import Console
from threadpoolctl import threadpool_limits

from sidelong.analysis.pipeline.analysis import Analysis
from sidelong.analysis.pipeline.cache import Cache, ParticipantResults
from sidelong.analysis.pipeline.cleaned import SessionsOrEpochs
from sidelong.analysis.pipeline.contrasts import LEVELS
from sidelong.analysis.pipeline.jobs import run_jobs
from sidelong.analysis.pipeline.levels import check_columns
from sidelong.analysis.pipeline.quality import QUALITY
from sidelong.analysis.pipeline.reporting import Reporter
from sidelong.analysis.pipeline.scope import Scope
from sidelong.analysis.pipeline.session_cautions import compare_sessions
from sidelong.analysis.pipeline.sessions import SessionSet
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.pipeline.step_files import steps_in
from sidelong.analysis.pipeline.worker import ParticipantJob, run_job
from sidelong.analysis.presets import pipeline_of, steps_of
from sidelong.session.design import Design
from sidelong.session.errors import InputError


def analyze(
    sessions: SessionsOrEpochs,
    settings: AnalysisSettings | Mapping[str, Any] | Sequence[str] | None = None,
    *,
    design: str | Path | Design | Mapping[str, Any] | None = None,
    task: str | None = None,
    overrides: Sequence[str] = (),
    steps: Sequence[str | Step] | None = None,
    add_steps: Sequence[Step | str | Path] = (),
    by: str | Sequence[str] = (),
    jobs: int | None = 1,
    scheduler: str | None = None,
    cache: str | Path | None = None,
    progress: bool = False,
) -> Analysis:
    """Analyse sessions of one task and design, with each participant's sessions pooled.

    A paper's design gets that paper's analyses, and any other design gets the general ones.
    Sessions without EEG get only the analyses of behaviour.

    Parameters
    ----------
    sessions : str, Path, Session, mne.Epochs, or a list or dict of them
        The sessions. A folder of sessions, or a pattern such as ``"study/sub-*"``, stands for all
        that it holds or matches. Or a lab's cleaned `Epochs`, or their ``-epo.fif`` or ``.set``
        files, with the trial table's columns as metadata. Each is another participant's, unless a
        dict's keys say whose they are. They are not cleaned again unless `settings` ask for it.
    settings : dict, list of str or AnalysisSettings, optional
        Changes to the default settings: a nested dictionary, a list of ``key=value`` as for
        ``--set``, or a settings object such as an earlier `Analysis.settings`. Whatever an object
        was not given follows the sessions, as the defaults do.
    design : str, Path, Design or dict, optional
        For epochs: what was shown. Without it or `task`, it follows from their metadata.
    task : str, optional
        For epochs of a paper's task: "shift", "tagging" or "gain".
    overrides : list of str
        More ``key=value`` pairs, which take precedence over `settings`.
    steps : list of str or Step, optional
        The names of the built-in steps to run, and any steps of your own, which come after those
        in the report. By default all built-in steps run.
    add_steps : list of Step or Path
        Steps to run as well as those of `steps`. A Python file stands for all that it defines.
    by : str or list of str
        Columns of the trial table. Each step is also run on each of a column's levels, with its
        models trained on all levels together, and the levels are compared. The conditions in
        `measures` are then named as in ``load=high`` or ``attended/load=high``.
    jobs : int or None
        How many participants are analysed at once. None takes one participant at a time, on up to
        two cores. The results do not depend on it.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then analyse the participants.
    cache : str or Path, optional
        A folder that keeps each participant's results of the built-in steps, so that a later call
        computes only those whose data or settings have changed.
    progress : bool
        Whether to show progress bars.

    Returns
    -------
    Analysis
        Its `measures` and `cautions` are DataFrames, and its `write` makes the report.

    Examples
    --------
    >>> import sidelong
    >>> analysis = sidelong.analyze("sessions/sub-01", {"min_trials": 20}, steps=["quality"])
    >>> analysis.value("trials_total", "all")
    64.0
    >>> list(analysis.measures)
    ['participant', 'measure', 'condition', 'value', 'unit']
    >>> analysis.write("results").name
    'report.html'
    """
    if isinstance(settings, Path) or (isinstance(settings, str) and "=" not in settings):
        raise InputError(
            "The second argument is the settings. To save an analysis, call "
            f".write({str(settings)!r})."
        )
    found = SessionSet.given(sessions, design, task, cache if scheduler else None)
    pipeline = pipeline_of(found.paradigm)
    resolved = found.settings(pipeline.settings, settings, overrides)
    if by:
        resolved = resolved.updated({"by": [by] if isinstance(by, str) else list(by)}, "by")
    scope = Scope.of(found.infos)
    check_columns(resolved.by, found.infos, scope.phase)
    own = [step for step in steps or () if isinstance(step, Step)]
    for added in [add_steps] if isinstance(add_steps, Step | str | Path) else add_steps:
        own += [added] if isinstance(added, Step) else steps_in(added)
    names = [step for step in steps if not isinstance(step, Step)] if steps else None
    built_in = steps_of(found.paradigm, names, scope.has_eeg)
    scoring = pipeline.behaviour[0].name
    if any(step.name == scoring for step in own):
        built_in = [step for step in built_in if step.name != scoring]
    if resolved.by:
        built_in.insert(any(step.name == QUALITY.name for step in built_in), LEVELS)
    if len({step.name for step in (*built_in, *own)}) < len(built_in) + len(own):
        raise InputError("Two of these steps have the same name. Give each its own.")
    compared = compare_sessions(found, resolved.exclude)
    analysis = Analysis(found, pipeline, resolved, steps=[*built_in, *own], compared=compared)
    analysis.complete, analysis.scope = names is None, scope
    analysis.unreadable = [*found.unreadable, *compared.copies.values()]
    columns = bar.TextColumn("{task.description}", markup=False), bar.BarColumn()
    counters, console = (bar.MofNCompleteColumn(), bar.TimeElapsedColumn()), Console(stderr=True)
    with bar.Progress(*columns, *counters, console=console, disable=not progress) as bars:
        # Nothing can tell all that a user's function depends on, so its results are not cached.
        for chosen, store in ((built_in, Cache(cache)), (own, Cache(None))):
            if chosen:
                _measure_participants(analysis, chosen, store, jobs, scheduler, bars)
        if not analysis.included:
            raise InputError(f"No session is left to analyse. {' '.join(analysis.unreadable)}")
        _give_way(analysis, scoring, own)
        reporter = Reporter(resolved, analysis.results, analysis.reasons)
        with threadpool_limits(1):
            for step in bars.track(analysis.steps, description="Statistics"):
                analysis.sections[step.name] = reporter.section(step, analysis.participants)
    _refuse_shared_measures(analysis, own)
    return analysis


def _measure_participants(
    analysis: Analysis,
    steps: Sequence[Step],
    cache: Cache,
    jobs: int | None,
    scheduler: str | None,
    bars: bar.Progress,
) -> None:
    """Run the steps' `measure` for everyone, and add what they find to `analysis`."""
    kind, compared, phase = analysis.pipeline.participant, analysis.compared, analysis.scope.phase
    settings = analysis.settings
    work = [
        ParticipantJob(name, own, kind, settings, steps, cache.keys, compared.repeated, phase)
        for name, folders in analysis.sessions.participants.items()
        if (own := tuple(folder for folder in folders if folder not in compared.copies))
    ]
    show = partial(bars.update, bars.add_task("Participants", total=len(work)))
    function: Callable[[ParticipantJob], ParticipantResults] = run_job
    if scheduler is None and min(jobs or 1, len(work)) == 1:
        function = partial(run_job, on_step=lambda to: show(description=to), spare_core=jobs != 1)
    done = {}
    for index, found in run_jobs(function, work, jobs or 1, scheduler):
        done[index] = cache.exchange(found)
        show(advance=1, description="Participants")
    for index, job in enumerate(work):
        found, name = done[index], job.participant
        analysis.unreadable += [one for one in found.unreadable if one not in analysis.unreadable]
        analysis.cached += [name] if found.key in cache.keys else []
        for step, result in found.results.items():
            analysis.results.setdefault(step, {})[name] = result
        for step, reason in found.reasons.items():
            analysis.reasons.setdefault(step, {})[name] = reason
        for fault in found.faults:
            warnings.warn(f"A step failed for {name}:\n{fault}", RuntimeWarning, stacklevel=3)


def _give_way(analysis: Analysis, name: str, own: Sequence[Step]) -> None:
    """Leave out the results of the step `name` if a user's step gives one of its measures."""

    def rows(step: str) -> set[tuple[str, str]]:
        return {row[:2] for one in analysis.results.get(step, {}).values() for row in one.measures}

    for step in own:
        if step.name != name and (shared := rows(name) & rows(step.name)):
            reason = f"The step '{step.name}' measures {min(shared)[0]}, and takes its place."
            analysis.reasons[name] = dict.fromkeys(analysis.participants, reason)
            for key in [key for key in analysis.results if key.partition("/")[0] == name]:
                del analysis.results[key]


def _refuse_shared_measures(analysis: Analysis, own: Sequence[Step]) -> None:
    """A user's measure must not silently replace another step's row of `measures`."""
    owners: dict[tuple[str, str], str] = {}
    for name, section in analysis.sections.items():
        results = analysis.results.get(name, {}).values()
        for row in (*section.measures, *(row for one in results for row in one.measures)):
            first = owners.setdefault(row[:2], name)
            if first != name and any(step.name == name for step in own):
                raise InputError(
                    f"The steps '{first}' and '{name}' both measure {row.measure} "
                    f"({row.condition}). Give it another name in '{name}'."
                )
