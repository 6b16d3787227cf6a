"""The report as one HTML file that needs no network and runs no script."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from html import escape
from importlib import metadata, resources

from sidelong.analysis.pipeline.catalogue import pipeline_of
from sidelong.analysis.pipeline.run import Analysis
from sidelong.analysis.report.section import (
    COMPARISON,
    Paragraph,
    ReportFigure,
    ReportTable,
    Section,
    counted,
)

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def render_page(analysis: Analysis, images: Mapping[ReportFigure, str], settings_toml: str) -> str:
    """The whole page. `images` holds each figure's SVG."""
    pipeline, count = pipeline_of(analysis.roster.paradigm), len(analysis.included)
    who = f"{count} participants" if count > 1 else f"participant {analysis.included[0]}"
    sections = [*(one for one in analysis.sections.values() if one.blocks), _methods(analysis)]
    for index, section in enumerate(sections):
        if section.name == "quality" and pipeline.published_quality:
            blocks = [*section.blocks, Paragraph(pipeline.published_quality)]
            sections[index] = replace(section, blocks=blocks)
    lead = f"Analysed as in {pipeline.paper}." if pipeline.paper else _stimuli(analysis)
    title, cautions = f"{analysis.roster.task}: {who}", _cautions(analysis, pipeline.paper)
    return page(title, lead, cautions, sections, images, settings_toml)


def page(
    title: str,
    lead: str,
    cautions: Iterable[str],
    sections: Sequence[Section],
    images: Mapping[ReportFigure, str],
    settings_toml: str,
) -> str:
    """Any report. The settings are folded into its last section."""
    title = escape(title)
    numbers = {plot: number for number, plot in enumerate(images, 1)}
    links = "".join(f'<a href="#{escape(one.name)}">{escape(one.title)}</a>' for one in sections)
    body = []
    for section in sections:
        parts = [
            _figure(block, images[block], numbers[block])
            if isinstance(block, ReportFigure)
            else _block(block)
            for block in section.blocks
        ]
        if section is sections[-1]:
            listing = f"<pre>{escape(settings_toml)}</pre>"
            parts.append(f"<details><summary>Every setting</summary>{listing}</details>")
        heading = f'<section id="{escape(section.name)}"><h2>{escape(section.title)}</h2>'
        body += [heading, *parts, "</section>"]
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{title} · Sidelong</title><style>{style}</style></head><body>",
            f"<nav><b>Sidelong</b>{links}</nav><main><header><h1>{title}</h1>",
            f'<p class="lead">{escape(lead)}</p>',
            *(_block(Paragraph(text, caution=True)) for text in cautions),
            "</header>",
            *body,
            "</main></body></html>\n",
        ]
    )


def _stimuli(analysis: Analysis) -> str:
    return f"A design of {counted(next(iter(analysis.roster.infos.values())).design.names)}."


def _cautions(analysis: Analysis, paper: str) -> Iterator[str]:
    infos = analysis.roster.infos.values()
    if all(info.simulated for info in infos):
        yield "Simulated data. These results are evidence about the software, never about people."
    elif simulated := sorted({info.participant for info in infos if info.simulated}):
        yield f"Simulated data ({', '.join(simulated)}) are mixed with recorded data here."
    yield from analysis.unreadable
    if len(analysis.included) == 1:
        alone = "There is one participant, so there are no group statistics or error bands."
        yield f"{alone} Published values are those of a group." if paper else alone


def _methods(analysis: Analysis) -> Section:
    section, count = Section("methods", "Methods"), len(analysis.included)
    simulated = any(info.simulated for info in analysis.roster.infos.values())
    paper = pipeline_of(analysis.roster.paradigm).paper
    excluded = len(analysis.participants) - count
    sentences = [
        f"{'Simulated data' if simulated else 'Data'} of {count} participant{'s' * (count > 1)} "
        + (f"({excluded} more excluded) " if excluded else "")
        + f"were analysed with Sidelong {metadata.version('sidelong')}"
        + (f" (seed {analysis.settings.seed}), following {paper}." if paper else "."),
        *(sentence for one in analysis.sections.values() for sentence in one.method),
    ]
    section.text(" ".join(dict.fromkeys(sentences)))
    rows = [
        (name, folder.name, f"{analysis.roster.infos[folder].created:%Y-%m-%d}")
        for name, folders in analysis.roster.participants.items()
        for folder in folders
    ]
    section.table("Sessions", ("Participant", "Folder", "Created"), rows, folded=True)
    return section


def _figure(plot: ReportFigure, svg: str, number: int) -> str:
    source, caption = b64encode(svg.encode()).decode(), escape(plot.caption)
    return (
        f'<figure><img alt="{caption}" style="width:{plot.size_in[0] / 9:.0%}" '
        f'src="data:image/svg+xml;base64,{source}">'
        f"<figcaption><b>{number}.</b> {caption}</figcaption></figure>"
    )


def _block(block: Paragraph | ReportTable) -> str:
    if isinstance(block, Paragraph):
        return ('<p class="caution">' if block.caution else "<p>") + escape(block.text) + "</p>"
    caption = escape(block.caption)
    rows = "\n".join(_row("td", row) for row in block.rows)
    table = f"<table><thead>{_row('th', block.header)}</thead><tbody>{rows}</tbody></table>"
    kind = "table comparison" if block.header == COMPARISON else "table"
    table = f'<div class="{kind}">{table}</div>'
    if block.folded:
        return f"<details><summary>{caption} ({len(block.rows)})</summary>{table}</details>"
    return (f'<p class="caption">{caption}</p>' if caption else "") + table


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"
