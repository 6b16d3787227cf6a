"""`sidelong simulate`."""

from typing import Annotated

import typer

from sidelong.commands._options import Jobs, Out, Overrides, ProtocolName, RigName


def command(
    protocol: ProtocolName,
    out: Out,
    participants: Annotated[int, typer.Option(min=1, max=9999, help="How many people.")] = 1,
    blocks: Annotated[
        int | None, typer.Option(min=0, help="Main blocks, in place of the protocol's number.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Each seed is another group of people. [default: 1]")
    ] = None,
    null: Annotated[bool, typer.Option("--null", help="Remove the effects of attention.")] = False,
    rig: RigName = "simulated",
    overrides: Overrides = None,
    jobs: Jobs = 1,
) -> None:
    """Simulate whole sessions in virtual time, as DIR/sub-01, DIR/sub-02, ..."""
    from sidelong.library.simulation import simulate

    simulate(
        protocol,
        out,
        participants=participants,
        blocks=blocks,
        seed=seed,
        null=null,
        rig=rig,
        overrides=overrides or (),
        jobs=jobs,
        progress=True,
    )
