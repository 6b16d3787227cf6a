"""A finished analysis: its measures and cautions, and the files and the page that it writes."""

import gc
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import tomlkit
from threadpoolctl import threadpool_limits

from sidelong.analysis.pipeline.cache import write_arrays
from sidelong.analysis.pipeline.levels import level_condition
from sidelong.analysis.pipeline.reporting import Reporter
from sidelong.analysis.pipeline.results import StepResult, measure_table
from sidelong.analysis.pipeline.scope import Scope
from sidelong.analysis.pipeline.session_cautions import SessionCautions
from sidelong.analysis.pipeline.sessions import GROUP, SessionSet
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.analysis.pipeline.step import Pipeline, Step
from sidelong.analysis.report import output
from sidelong.analysis.report.page import page
from sidelong.analysis.report.section import Caution, Measure, Paragraph, Section, counted
from sidelong.analysis.report.summary import ParticipantCard, summary_html
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.tables.table import write_table


@dataclass(repr=False)
class Analysis:
    """What `analyze` found. Nothing is drawn or written until `write` is called.

    Attributes
    ----------
    measures : pandas.DataFrame
        The table ``measures.tsv``, with the columns ``participant``, ``measure``, ``condition``,
        ``value`` and ``unit``. With several participants there are also rows for ``group``: the
        mean of those who are not excluded, or a step's own value, such as a fit to their mean.
    cautions : pandas.DataFrame
        The table ``cautions.tsv``, with the columns ``participant``, ``code`` and ``text``: what a
        reader must know before believing a number.
    settings : AnalysisSettings
        Every setting as it was used.
    participants : list of str
        Everyone who has a readable session, whether excluded or not.
    results : dict
        By step and then by participant, a result whose ``arrays`` maps names to NumPy arrays.
        With ``by``, each level's results are under a key such as ``posterior/load=high``.
    reasons : dict
        By step and then by participant, the reason why there is no result.
    sections : dict
        Each step's section of the report.
    unreadable : list of str
        A sentence for each session that was left out.
    cached : list of str
        The participants whose results of the built-in steps came from the cache.
    """

    sessions: SessionSet
    pipeline: Pipeline
    settings: AnalysisSettings
    results: dict[str, dict[str, StepResult]] = field(default_factory=dict)
    reasons: dict[str, dict[str, str]] = field(default_factory=dict)
    sections: dict[str, Section] = field(default_factory=dict)
    unreadable: list[str] = field(default_factory=list)
    cached: list[str] = field(default_factory=list)
    steps: Sequence[Step] = ()
    compared: SessionCautions = field(default_factory=SessionCautions)
    complete: bool = True
    """Whether all built-in steps were run, and with them every control."""
    scope: Scope = field(default_factory=Scope)

    def __repr__(self) -> str:
        return f"<Analysis of {self._title}, {len(self.measures)} measures>"

    def _repr_html_(self) -> str:
        table = self.measures[self.measures["participant"] == self._whole]
        lines = [f"Analysis of {self._title}", *self._notices(), *self.cautions["text"]]
        lines += [f"{step} has no result for {', '.join(by)}." for step, by in self.reasons.items()]
        lines = list(dict.fromkeys(lines))
        html: str = table.to_html(index=False, max_rows=40)
        return "".join(f"<p>{escape(line)}</p>" for line in lines) + html

    @property
    def roster(self) -> SessionSet:
        """The earlier name of `sessions`."""
        return self.sessions

    @property
    def participants(self) -> list[str]:
        """Everyone who has a readable session, whether excluded or not."""
        analysed = set[str]().union(*self.results.values(), *self.reasons.values())
        return [name for name in self.sessions.participants if name in analysed]

    @property
    def included(self) -> list[str]:
        """The participants who make up the group."""
        return [name for name in self.participants if name not in self.settings.exclude]

    @property
    def _whole(self) -> str:
        """Whose rows hold the overall result: the group's, or the only participant's."""
        return GROUP if len(self.included) > 1 else self.included[0]

    @property
    def _title(self) -> str:
        count = len(self.included)
        who = f"{count} participants" if count > 1 else f"participant {self._whole}"
        return f"{self.sessions.task}: {who}"

    @cached_property
    def measures(self) -> pd.DataFrame:
        """The table `measures.tsv`: participant, measure, condition, value and unit."""
        rows: dict[tuple[str, str, str], Measure] = {}
        for name in self.participants:
            for key, result in self._results_of(name).items():
                level = "" if key in self.sections else key.partition("/")[2]
                for row in result.measures:
                    condition = level_condition(row.condition, level)
                    rows[name, row.measure, condition] = row._replace(condition=condition)
        if len(included := self.included) > 1:
            alike: dict[tuple[str, str], list[Measure]] = {}
            for (name, measure, condition), row in rows.items():
                if name in included:
                    alike.setdefault((measure, condition), []).append(row)
            for (measure, condition), same in alike.items():
                mean = sum(row.value for row in same) / len(same)
                rows[GROUP, measure, condition] = same[0]._replace(value=mean)
        for section in self.sections.values():
            rows |= {(self._whole, *row[:2]): row for row in section.measures}
        table = measure_table((key[0], row) for key, row in rows.items() if np.isfinite(row.value))
        return table.replace({"unit": {"": "unitless"}})  # R would read an empty cell as missing

    @property
    def cautions(self) -> pd.DataFrame:
        """The table `cautions.tsv`: participant, code and text."""
        found = [*(caution for caution, _ in self._cautions()), *self.scope.cautions]
        rows = [(who or self._whole, code, text) for who, code, text in found]
        return pd.DataFrame(rows, columns=Caution._fields)

    def value(self, measure: str, condition: str, participant: str | None = None) -> float:
        """Look up one value in `measures`.

        Parameters
        ----------
        measure : str
            The measure's name, such as ``"trials_kept"``.
        condition : str
            Its condition, such as ``"all"``.
        participant : str, optional
            Whose value is wanted. By default the group's, or that of the only participant.

        Returns
        -------
        float
            The value, in the unit that `measures` gives for it.
        """
        who = participant or self._whole
        values = self.measures.set_index(["participant", "measure", "condition"])["value"]
        if (who, measure, condition) not in values.index:
            hint = _nearest_name(self.measures, who, measure, condition)
            raise InputError(f"There is no {measure} ({condition}) for {who}.{hint}")
        return float(values[who, measure, condition])

    def write(self, folder: str | Path) -> Path:
        """Write the report, `measures.tsv`, `cautions.tsv`, the figures, arrays and settings.

        Parameters
        ----------
        folder : str or Path
            A new or empty folder, or that of an earlier analysis, whose files are replaced.

        Returns
        -------
        Path
            The report, ``report.html``.
        """
        folders = self.sessions.participants
        manifest = {
            "task": self.sessions.task,
            "simulated": bool(self.sessions.simulated),
            "rehearsal": self.scope.rehearsal,
            "sessions": {name: list(map(str, paths)) for name, paths in folders.items()},
            "left_out": self.unreadable,
        }
        with threadpool_limits(1):  # idle threads of linear algebra would keep other cores busy
            return output.replace_output(Path(folder), self._write_files, manifest)

    def _results_of(self, participant: str) -> dict[str, StepResult]:
        return {step: by[participant] for step, by in self.results.items() if participant in by}

    def _write_files(self, folder: Path) -> None:
        write_table(folder / "measures.tsv", self.measures)
        write_table(folder / "cautions.tsv", self.cautions)
        settings = tomlkit.dumps(self.settings.model_dump(mode="json", exclude_none=True))
        (folder / "settings.toml").write_text(settings, encoding="utf-8")
        stems = output.file_stems(self.participants)
        arrays = {stem: self._results_of(name) for name, stem in stems.items()}
        arrays["group"] = {name: StepResult(one.arrays) for name, one in self.sections.items()}
        for stem, results in arrays.items():
            path = folder / "arrays" / f"{stem}.npz"
            write_arrays(path, results, format_version=np.array(output.FORMAT_VERSION))
        label = self.scope.label
        sections = self._page_sections(stems, label)
        images = output.write_figures_and_tables(folder, sections, label)
        shown = [one for one in sections if one.blocks or one.parts]
        controlled = self.complete and self.scope.has_eeg
        nothing = "No control found a fault." if controlled else "The steps that ran gave none."
        cards = list(self._cards({part.title: part.name for one in shown for part in one.parts}))
        summary = summary_html(shown, self._cautions(), nothing, cards)
        top = self._title, self._lead(), self._notices()
        html = page(*top, shown, images, settings, summary, fold=self.scope.has_eeg)
        (folder / output.REPORT).write_text(html, encoding="utf-8")

    def _page_sections(self, stems: Mapping[str, str], label: str) -> list[Section]:
        """The steps' sections, each participant's figures, and the methods."""
        sections, published = dict(self.sections), self.pipeline.published_quality
        if published and self.scope.has_eeg and (quality := sections.get("quality")):
            sections["quality"] = replace(quality, blocks=[*quality.blocks, Paragraph(published)])
        each = Section("participants", "Each participant's figures")
        if self.settings.participant_figures and len(self.participants) > 1:
            reporter = Reporter(self.settings, self.results, self.reasons)
            for name, stem in stems.items():
                figures = reporter.figures_of(name, self.steps)
                if previews := [output.preview(figure, label) for figure in figures]:
                    each.parts.append(Section(stem, name, [*previews]))
                gc.collect()  # a drawn figure refers to itself, and holds its pixels
        return [*sections.values(), each, self._methods()]

    def _lead(self) -> str:
        paper, names = self.pipeline.paper, self.sessions.info.design.names
        lead = f"Analysed as in {paper}." if paper else f"A design of {counted(names)}."
        if not self.scope.has_eeg:
            lead += " There is no EEG to analyse, so this report has behaviour alone."
        if len(self.included) == 1:
            lead += " There is one participant, so there are no group statistics or error bands."
            lead += " Published values are those of a group." * bool(paper)
        return lead + " Only chosen steps were run, so controls may be missing." * (
            not self.complete
        )

    def _notices(self) -> list[str]:
        return [caution.text for caution in self.scope.cautions]

    def _cautions(self) -> list[tuple[Caution, str]]:
        """Each caution with the name of its section. Those that question a result come first."""
        damaged = [text for text in self.unreadable if text not in self.compared.copies.values()]
        sessions = [
            *self.compared.cautions,
            *(Caution(None, "session_left_out", t) for t in damaged),
        ]
        sections = sorted(self.sections.values(), key=lambda one: one.name == "quality")
        steps = [(caution, one.name) for one in sections for caution in one.cautions]
        return list(dict.fromkeys([*((caution, "methods") for caution in sessions), *steps]))

    def _cards(self, links: Mapping[str, str]) -> Iterator[ParticipantCard]:
        """Each participant's quality. `links` names the part that has their own figures."""
        cautions = Counter(caution.participant for caution, _ in self._cautions())
        for name, quality in self.results.get("quality", {}).items():
            total, kept = (quality.value(f"trials_{one}", "all") or 0 for one in ("total", "kept"))
            yield ParticipantCard(
                name,
                trials=(int(kept), int(total)),
                bad_channels=str(quality.arrays.get("bad", "")).count("("),
                gaze_spread_deg=quality.value("gaze_spread_deg", "all"),
                cautions=cautions[name],
                excluded=name in self.settings.exclude,
                link=links.get(name, "quality"),
            )

    def _methods(self) -> Section:
        section, count = Section("methods", "Methods"), len(self.included)
        paper, excluded = self.pipeline.paper, len(self.participants) - count
        data = "Simulated data" if self.sessions.simulated else "Data"
        sentences = [
            f"{data} of {count} participant{'s' * (count > 1)} "
            + (f"({excluded} more excluded) " if excluded else "")
            + f"were analysed with Sidelong {version('sidelong')}"
            + (f" (seed {self.settings.seed}), following {paper}." if paper else "."),
            *(sentence for one in self.sections.values() for sentence in one.method),
        ]
        section.text(" ".join(dict.fromkeys(sentences)))
        rows = [
            (name, folder.name, f"{self.sessions.infos[folder].created:%Y-%m-%d}")
            for name, folders in self.sessions.participants.items()
            for folder in folders
        ]
        section.table("Sessions", ("Participant", "Folder", "Created"), rows, folded=True)
        return section


def _nearest_name(table: pd.DataFrame, who: str, measure: str, condition: str) -> str:
    """A suggestion for the first of these names that the table of measures does not have."""
    for column, name in (("participant", who), ("measure", measure), ("condition", condition)):
        known = table[column].unique().tolist()
        if name not in known:
            return did_you_mean(name, known)
        table = table[table[column] == name]
    return ""
