"""An analysis is a list of steps, each of which fills one section of the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import pandas as pd

from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.analysis.report.section import Section
from sidelong.session.errors import InputError


def report_measures(group: Group[Any], section: Section) -> None:
    """The section of a step that has no `report` of its own: tables of its measures."""
    table = group.measures
    summary = table.groupby(["measure", "condition", "unit"], sort=False)["value"]
    rows = summary.agg(["mean", "std", "count"]).reset_index().itertuples(index=False)
    section.table("", ("Measure", "Condition", "Unit", "Mean", "SD", "Participants"), rows)
    header = [column.capitalize() for column in table]
    section.table("Each participant", header, table.itertuples(index=False), folded=True)


@dataclass(frozen=True)
class Step:
    """One step of an analysis: what is measured in each participant, and how it is reported.

    Pass it to `analyze` in `add_steps`, or assign it to a name in a file for ``--add-steps``. Its
    measures join `Analysis.measures` and ``measures.tsv``, and it gets a section of the report.
    Your own steps are never cached, so a change to one always shows. If either function raises an
    error, the report says so and the other steps still run.

    Parameters
    ----------
    name : str
        A short name, which is the step's key in `Analysis.results` and begins its files' names.
    title : str
        The heading of its section.
    measure : callable
        ``measure(participant)`` is called for each participant, possibly in another process.
        ``participant.trials`` is a DataFrame of the completed trials of all their sessions, and
        ``participant.mne_epochs(tmin_s, tmax_s)`` gives the clean ones as MNE's `Epochs`. Return
        the measures in one of these forms, where NaN stands for a value that cannot be determined:

        - a dict from each measure's name to a number, whose condition is then ``all``;
        - a dict from each name to a dict or Series that holds a number for each condition;
        - a DataFrame with the conditions as its index and a column for each measure;
        - a DataFrame with the columns ``measure`` and ``value``, and perhaps ``condition`` and
          ``unit``.
    report : callable, optional
        ``report(group, section)`` is called for the group, for each level of ``by``, and for each
        participant alone to draw their own figures. ``group.measures`` is a DataFrame of this
        step's measures. ``section.text``, ``section.table`` and ``section.figure`` add to the
        report, and ``section.measure`` adds a measure of the group. The report's summary takes
        ``section.main_result(what, text)`` and ``section.caution(text, code)``. By default the
        section has a table of each measure's mean and standard deviation.
    include_excluded : bool
        Whether `report` is also given the participants listed in the setting ``exclude``.
    own_process : bool
        Whether the step shares no work with the others, so that with ``jobs=None`` it may run in a
        second process beside them.
    splits : bool
        Whether the setting ``by`` runs the step again for each level of a column. The participant
        then has only that level's trials, and ``participant.whole`` has all of them, to train on.

    Examples
    --------
    >>> import sidelong
    >>> def oz_amplitude(participant):
    ...     epochs = participant.mne_epochs(0.5, 2.0)
    ...     trials = epochs.metadata.assign(uv=epochs.get_data("Oz", units="uV").std(axis=(1, 2)))
    ...     return {"oz_sd_uv": trials.groupby("target")["uv"].mean(), "n_clean": len(trials)}
    >>> step = sidelong.Step("oz", "Amplitude at Oz", oz_amplitude)
    >>> analysis = sidelong.analyze("sessions/sub-01", steps=[step])
    >>> analysis.measures[["measure", "condition"]].values.tolist()
    [['oz_sd_uv', 'left'], ['oz_sd_uv', 'right'], ['n_clean', 'all']]
    """

    name: str
    title: str
    measure: Callable[[Any], Mapping[str, Any] | pd.DataFrame | StepResult]
    report: Callable[[Group[Any], Section], None] = report_measures
    _: KW_ONLY
    include_excluded: bool = False
    own_process: bool = False
    splits: bool = True

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and isinstance(self.title, str)):
            raise InputError("Give a Step its name and its title first, and then its functions.")

    def __repr__(self) -> str:
        return f"<Step {self.name!r}: {self.title}>"


@dataclass(frozen=True)
class Pipeline:
    """The built-in analysis of one paper's design, or of any other design."""

    paper: str
    """The citation, such as `Chen & Golomb (2023)`. It is empty if no paper is followed."""
    settings: type[AnalysisSettings]
    participant: type[Participant[Any]]
    steps: Sequence[Step]
    """The steps in the report's order. Data quality always comes before them."""
    published_quality: str = ""
    """What the paper says of its own rejected trials and excluded participants."""
    behaviour: Sequence[Step] = ()
    """Those of `steps` that need no EEG. Sessions without EEG get only these. The first scores
    any task, and gives way to a user's step that has its name or one of its measures."""
