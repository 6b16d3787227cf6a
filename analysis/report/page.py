"""The report as one HTML file that needs no network and runs no script."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib import resources

from sidelong.analysis.report.section import (
    COMPARISON,
    DrawnFigure,
    Paragraph,
    ReportFigure,
    ReportTable,
    Section,
)

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(
    title: str,
    lead: str,
    cautions: Iterable[str],
    sections: Sequence[Section],
    images: Mapping[ReportFigure, str],
    settings_toml: str,
    summary_html: str = "",
    fold: bool = True,
) -> str:
    """The HTML of a report.

    `lead` is the sentence under the title, and `images` holds each figure's SVG. The settings are
    folded into the last section. Below a summary that has main results, only their sections are
    open at first, unless `fold` is false.
    """
    title, numbers = escape(title), {plot: number for number, plot in enumerate(images, 1)}
    links = "".join(f'<a href="#{escape(one.name)}">{escape(one.title)}</a>' for one in sections)
    all_open = not (fold and summary_html and any(one.main_results for one in sections))

    def contents(section: Section) -> Iterator[str]:
        for block in section.blocks:
            if isinstance(block, ReportFigure):
                yield _figure(
                    block, "svg+xml", images[block].encode(), f"<b>{numbers[block]}.</b> "
                )
            elif isinstance(block, DrawnFigure):
                yield _figure(block, "webp", block.webp)
            else:
                yield _block(block)
        for part in section.parts:
            heading = f"<h3>{escape(part.title)}</h3>"
            yield f'<div class="part">{_fold(heading, part.name, contents(part))}</div>'
        if section is sections[-1]:
            listing = f"<pre>{escape(settings_toml)}</pre>"
            yield f"<details><summary>Every setting</summary>{listing}</details>"

    body = []
    for section in sections:
        is_open = all_open or bool(section.main_results) or not section.blocks
        heading = f"<h2>{escape(section.title)}</h2>"
        body.append(
            f"<section>{_fold(heading, section.name, contents(section), is_open)}</section>"
        )
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{title} · Sidelong</title><style>{style}</style></head><body>",
            f'<nav><a href="#top"><b>Sidelong</b></a>{links}</nav><main><header><h1>{title}</h1>',
            f'<p class="lead">{escape(lead)}</p>',
            *(_block(Paragraph(text, caution=True)) for text in cautions),
            f"{summary_html}</header>",
            *body,
            "</main></body></html>\n",
        ]
    )


def _fold(heading: str, name: str, contents: Iterable[str], is_open: bool = False) -> str:
    """A part that opens on a click. Its name is inside, so that a link to it opens it too."""
    inside = "\n".join(contents)
    return (
        f"<details{' open' * is_open}><summary>{heading}</summary>"
        f'<div id="{escape(name)}" class="contents">{inside}</div></details>'
    )


def _figure(plot: ReportFigure | DrawnFigure, kind: str, file: bytes, number_html: str = "") -> str:
    source, caption = b64encode(file).decode(), escape(plot.caption)
    return (
        f'<figure><img alt="{caption}" style="width:{plot.size_in[0] / 9:.0%}" '
        f'src="data:image/{kind};base64,{source}">'
        f"<figcaption>{number_html}{caption}</figcaption></figure>"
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
