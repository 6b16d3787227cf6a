"""`sidelong power`."""

import math
import sys
from pathlib import Path
from typing import Annotated

import typer

from sidelong.commands._garbage import collect_garbage_less_often
from sidelong.commands._options import Jobs, Overrides, ProtocolName, RigName, Scheduler
from sidelong.session.errors import InputError


def command(
    protocol: ProtocolName,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="A new folder, or an earlier run to continue.")
    ],
    blocks: Annotated[
        str | None,
        typer.Option(metavar="N,N", help="Main blocks. [default: 1/4, 1/2 and all of them]"),
    ] = None,
    participants: Annotated[
        str, typer.Option(metavar="N,N", help="Group sizes.")
    ] = "6,8,12,16,24,32",
    effect_sizes: Annotated[
        str,
        typer.Option(
            metavar="X,X", help="Sizes of attention's effect; 1 is the simulated default."
        ),
    ] = "0.5,1",
    pool: Annotated[
        int, typer.Option(min=4, max=1000, help="People to simulate. More narrow the intervals.")
    ] = 12,
    alpha: Annotated[float, typer.Option(help="The significance level.")] = 0.05,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Each seed is another pool. [default: 1]")
    ] = None,
    rig: RigName = "simulated",
    overrides: Overrides = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Estimate how many trials and participants a design needs, by simulation."""
    lengths = [] if blocks is None else _integers("--blocks", blocks, 1, 1000)
    groups = _integers("--participants", participants, 2, 1000)
    sizes = _numbers("--effect-sizes", effect_sizes, 0, 100)

    collect_garbage_less_often()
    from rich.console import Console
    from rich.table import Table

    from sidelong.power import report
    from sidelong.power.plan import make_plan
    from sidelong.power.run import estimate_power

    pairs = [*(overrides or ()), *([] if seed is None else [f"simulation.seed={seed}"])]
    plan = make_plan(protocol, rig, pairs, lengths, groups, sizes, pool, alpha)
    try:
        report.check_output(out)
        result = estimate_power(plan, out / report.CACHE, jobs, scheduler)
        written = report.write_result(result, out)
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename or out}: {error.strerror}. Close it if it is open, or "
            "choose another folder."
        ) from None
    caption, header, rows = report.smallest_groups(result)
    table = Table(*header, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    print(f"{caption}:")
    Console().print(table)
    for caution in report.cautions(result):
        print(f"sidelong: {caution}", file=sys.stderr)
    print(f"{report.caveat(plan)}\nThe report is {written}")


def _numbers(option: str, text: str, least: float, most: float) -> list[float]:
    try:
        numbers = [float(item) for item in text.replace(",", " ").split()]
    except ValueError:
        numbers = [math.nan]
    if not numbers or not all(least <= number <= most for number in numbers):
        raise InputError(
            f"{option} needs numbers from {least} to {most} with commas between them, not '{text}'."
        )
    return numbers


def _integers(option: str, text: str, least: int, most: int) -> list[int]:
    numbers = _numbers(option, text, least, most)
    if not all(number.is_integer() for number in numbers):
        raise InputError(f"{option} needs whole numbers, not '{text}'.")
    return list(map(int, numbers))
