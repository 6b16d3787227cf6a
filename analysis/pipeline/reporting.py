"""Run the steps' `report` functions: for the group, for each level, and for each participant."""

import traceback
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from sidelong.analysis.pipeline.contrasts import report_contrasts
from sidelong.analysis.pipeline.levels import column_of, level_condition, level_key, levels_among
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.report.section import FAULT, Caution, ReportFigure, Section, fault_text
from sidelong.session.errors import SidelongError


@dataclass(frozen=True)
class Reporter:
    """Turns the participants' results, by step and then by participant, into sections."""

    settings: AnalysisSettings
    results: Mapping[str, Mapping[str, StepResult]]
    reasons: Mapping[str, Mapping[str, str]]

    def section(self, step: Step, participants: Sequence[str]) -> Section:
        """A step's section, with the contrasts and the levels' own sections that `by` asks for."""
        members = [
            who for who in participants if step.include_excluded or who not in self.settings.exclude
        ]
        section = self._report(step, members)
        for entry in self.settings.by:
            levels = levels_among([*self.results, *self.reasons], step.name, entry)
            by_level = {one: self._results_of(level_key(step.name, one), members) for one in levels}
            report_contrasts(section, column_of(entry), by_level)
            for level in levels:
                part = self._report(step, members, level)
                section.parts.append(replace(part, title=level, tables={}))
                section.cautions += [one for one in part.cautions if one.code == "step_failed"]
                section.measures += [
                    row._replace(condition=level_condition(row.condition, level))
                    for row in part.measures
                ]
        return section

    def figures_of(self, participant: str, steps: Sequence[Step]) -> list[ReportFigure]:
        """The figures that the steps draw of one participant alone."""
        return [
            replace(block, caption=f"{step.title}. {block.caption}")
            for step in steps
            for block in self._report(step, [participant]).blocks
            if isinstance(block, ReportFigure)
        ]

    def _results_of(self, key: str, members: Sequence[str]) -> dict[str, StepResult]:
        results = self.results.get(key, {})
        return {who: results[who] for who in members if who in results}

    def _report(self, step: Step, members: Sequence[str], level: str = "") -> Section:
        """Run a step's `report`, and add the participants' reasons and notes to its section."""
        key = level_key(step.name, level)
        section, results = Section(key, step.title), self._results_of(key, members)
        reasons = self.reasons.get(key, {})
        if level:  # a column may give each participant only one of its levels
            members = [who for who in members if who in results or who in reasons]
        for text in _each_once([(n, reasons[n]) for n in members if n in reasons], members):
            _say_why_not(section, text)
        # A step that reads another's results gets those of the same level, if that one splits.
        steps = {
            name: self._results_of(own if own in {*self.results, *self.reasons} else name, members)
            for name in self.results
            for own in [level_key(name, level)]
        }
        try:
            if results:
                step.report(Group(self.settings, results, steps), section)
        except SidelongError as reason:
            section.caution(str(reason))
        except Exception as error:  # the other sections are still worth having
            _say_why_not(section, fault_text(error))
            warnings.warn(traceback.format_exc(), RuntimeWarning, stacklevel=4)
        for text in _each_once([(n, one) for n in results for one in results[n].notes], members):
            section.text(text)
        return section


def _say_why_not(section: Section, reason: str) -> None:
    """Say why a result is missing. A step that failed is a caution for the whole report."""
    if FAULT in reason:
        section.cautions.append(Caution(None, "step_failed", f"{section.title}: {reason}"))
    section.caution(reason)


def _each_once(remarks: list[tuple[str, str]], group: Sequence[str]) -> Iterator[str]:
    """Each (participant, remark) once, naming whom it concerns unless that is everyone."""
    whom: dict[str, list[str]] = {}
    for who, remark in dict.fromkeys(remarks):
        whom.setdefault(remark, []).append(who)
    for remark, names in whom.items():
        yield remark if names == [*group] else f"{', '.join(names)}: {remark}"
