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
    from joblib import Parallel, delayed

    from sidelong.experiment.setup import resolve
    from sidelong.experiment.simulate import seeded, simulate_session
    from sidelong.session.storage.folder import TRIALS_FILE, require_new
    from sidelong.session.storage.trials import Outcome, read_trials

    options = {
        "blocks": blocks,
        "simulation.seed": seed,
        "simulation.null": "true" if null else None,
    }
    pairs = [f"{key}={value}" for key, value in options.items() if value is not None]
    settings = resolve(protocol, rig, [*(overrides or ()), *pairs])
    require_new(out)
    names = [f"{number:02d}" for number in range(1, participants + 1)]
    results = Parallel(min(jobs, participants), return_as="generator")(
        delayed(simulate_session)(*seeded(*settings, int(name)), name, out / f"sub-{name}")
        for name in names
    )
    for _, name in zip(results, names, strict=True):
        attempts = read_trials(out / f"sub-{name}" / TRIALS_FILE).drop_duplicates("attempt")
        done = int((attempts["outcome"] == Outcome.COMPLETED).sum())
        typer.echo(
            f"{out / f'sub-{name}'}: {done} simulated trials, {len(attempts) - done} aborted"
        )
