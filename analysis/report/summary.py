"""The screen that opens an analysis's report: main results, cautions and each participant."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape

from sidelong.analysis.report.section import Caution, Section, listed


@dataclass(frozen=True)
class ParticipantCard:
    """One participant's quality in a few words."""

    name: str
    trials: tuple[int, int]
    """How many are left after rejection, and how many were completed."""
    bad_channels: int
    gaze_spread_deg: float | None
    cautions: int
    excluded: bool
    link: str
    """The name of the section or part that the card leads to."""


def summary_html(
    sections: Sequence[Section],
    cautions: Sequence[tuple[Caution, str]],
    no_cautions: str,
    cards: Sequence[ParticipantCard],
) -> str:
    """The summary's HTML. Each caution comes with the name of the section that has its details."""
    results = [
        f"<tr><td>{_link(one.name, what)}</td><td>{escape(value)}</td></tr>"
        for one in sections
        for what, value in one.main_results
    ]
    table = f"<table>{''.join(results)}</table>" if results else "<p>These steps have none.</p>"
    items = list(_caution_items(cautions))
    warnings = "".join(items) or f"<p>{escape(no_cautions)}</p>"
    count = f" ({len(items)})" if items else ""
    return (
        f'<div id="summary"><div><h2>Main results</h2><div class="panel">{table}</div></div>'
        f'<div><h2>Cautions{count}</h2><div class="panel">{warnings}</div></div></div>'
        f'<div class="cards">{"".join(map(_card, cards))}</div>'
    )


def _caution_items(cautions: Sequence[tuple[Caution, str]]) -> Iterator[str]:
    """Each different caution once, with the participants whom it concerns."""
    whom: dict[tuple[str, str, str], list[str]] = {}
    for (participant, code, text), link in cautions:
        whom.setdefault((code, text, link), []).extend(filter(None, [participant]))
    for (code, text, link), names in whom.items():
        title = code.replace("_", " ").capitalize() + (f" ({listed(names)})" if names else "")
        yield f'<p class="caution">{_link(link, f"{title}.")} {escape(text)}</p>'


def _link(name: str, text: str) -> str:
    return f'<a href="#{escape(name)}">{escape(text)}</a>'


def _card(card: ParticipantCard) -> str:
    """The card's HTML. The share of trials that were kept is drawn as a bar."""
    kept, total = card.trials
    facts = [f"{kept:,} of {total:,} trials kept"]
    facts += [f"gaze spread {card.gaze_spread_deg:.2f}°"] if card.gaze_spread_deg else []
    for count, what in ((card.bad_channels, "bad channel"), (card.cautions, "caution")):
        facts += [f"{count} {what}{'s' * (count > 1)}"] if count else []
    facts += ["excluded"] if card.excluded else []
    text = " · ".join(fact.replace(" ", "\N{NO-BREAK SPACE}") for fact in facts)
    return (
        f'<a href="#{escape(card.link)}" class="card{" flagged" * bool(card.cautions)}" '
        f'style="--kept:{kept / (total or 1):.0%}"><b>{escape(card.name)}</b> {text}</a>'
    )
