"""An analysis is a list of steps, each of which owns a section of the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.analysis.report.section import Section


@dataclass(frozen=True)
class Step:
    """One analysis. Either half may raise `Unavailable`; the other steps still run.

    A step that has no meaning for a design leaves its section empty, and the page omits it.
    """

    name: str
    """Names its arrays and its place in the page."""
    title: str
    participant: Callable[[Any], StepResult]
    """Takes the pipeline's `Participant`. It may run in another process, and is cached."""
    group: Callable[[Group[Any], Section], None]
    """Tests the results, of one participant or many, and fills the section."""
    everyone: bool = False
    """Whether its group also holds the participants listed in `exclude`."""
    apart: bool = False
    """Whether it shares no work with the other steps, and so may run beside them."""


@dataclass(frozen=True)
class Pipeline:
    """Everything that one paper did with its data, or that is done for any other design."""

    paper: str
    """The citation, such as `Chen & Golomb (2023)`; empty if it follows none."""
    settings: type[AnalysisSettings]
    participant: type[Participant[Any]]
    steps: Sequence[Step]
    published_quality: str = ""
    """What the paper says of its own rejected trials and excluded participants."""
    from_protocol: Callable[[Mapping[str, Any]], Mapping[str, Any]] = lambda _: {}
    """The settings whose defaults follow from a session's protocol, such as a trial's length."""
