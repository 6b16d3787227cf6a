"""`sidelong analyze`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sidelong.commands._garbage import collect_garbage_less_often
from sidelong.commands._options import Overrides, Scheduler
from sidelong.session.paper import TASK_CHOICES


def command(
    sessions: Annotated[
        list[Path],
        typer.Argument(
            metavar="SESSION...",
            help="Session folders, a folder of them, or files of cleaned epochs (-epo.fif, .set).",
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A new folder, or an earlier analysis to redo.")
    ],
    design: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For epochs: what was shown, as a design file."),
    ] = None,
    task: Annotated[
        str | None, typer.Option(metavar="T", help=f"For epochs of a paper's: {TASK_CHOICES}.")
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN",
            help="Also analyse each level of this column, and test the contrast. COLUMN:2 splits "
            "numbers at their median. May be repeated.",
        ),
    ] = None,
    jobs: Annotated[int, typer.Option(min=1, help="Cores to use.")] = 1,
    scheduler: Scheduler = None,
    overrides: Overrides = None,
    settings: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Analysis settings, such as an earlier settings.toml."),
    ] = None,
    steps: Annotated[
        list[str] | None,
        typer.Option("--step", metavar="NAME", help="Run only this step. May be repeated."),
    ] = None,
    add_steps: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A Python file of your own steps. May be repeated."),
    ] = None,
    cache: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where finished participants are kept [OUT/cache]."),
    ] = None,
) -> None:
    """Analyse one participant or a group, and write a report."""
    collect_garbage_less_often()
    from sidelong.analysis import analyze
    from sidelong.analysis.report.output import CACHE, check_output
    from sidelong.session.config.settings import read_toml

    check_output(out)
    analysis = analyze(
        sessions,
        read_toml(settings) if settings else None,
        design=design,
        task=task,
        overrides=overrides or (),
        steps=steps,
        add_steps=add_steps or (),
        by=by or (),
        jobs=jobs,
        scheduler=scheduler,
        cache=cache or out / CACHE,
        progress=True,
    )
    report = analysis.write(out)
    for problem in analysis.unreadable:
        print(f"sidelong: {problem}", file=sys.stderr)
    for line in _skipped(analysis.reasons):
        print(line, file=sys.stderr)
    for who, code, text in analysis.cautions.itertuples(index=False):
        if text not in analysis.unreadable and code != "simulated_data":
            print(f"Caution ({code}, {who}): {text}", file=sys.stderr)
    count = len(analysis.participants)
    cached = f" ({len(analysis.cached)} from the cache)" if analysis.cached else ""
    print(f"Analysed {count} participant{'s' * (count > 1)}{cached}. The report is {report}")


def _skipped(reasons: dict[str, dict[str, str]]) -> list[str]:
    """Say which steps were skipped, in one line for all participants with the same reason."""
    steps: dict[tuple[str, str], list[str]] = {}
    for step, by_name in reasons.items():
        for name, reason in by_name.items():
            steps.setdefault((name, reason), []).append(step)
    participants: dict[tuple[str, str], list[str]] = {}
    for (name, reason), skipped in steps.items():
        participants.setdefault((", ".join(skipped), reason), []).append(name)
    return [
        f"Skipped {skipped} for {', '.join(names)}: {why}"
        for (skipped, why), names in participants.items()
    ]
