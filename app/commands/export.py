"""`sidelong export`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    sessions: Annotated[
        list[Path], typer.Argument(metavar="SESSION...", help="Sessions, or a study.")
    ],
    bids: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the dataset.")],
    shift_days: Annotated[
        int, typer.Option(metavar="N", min=0, help="Move every date N days back, for anonymity.")
    ] = 0,
    reference: Annotated[
        str, typer.Option(metavar="TEXT", help="The EEG reference, where a session lacks it.")
    ] = "",
    name: Annotated[str, typer.Option(metavar="TEXT", help="The dataset's title.")] = "",
    author: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="An author. May be repeated.")
    ] = None,
    no_notes: Annotated[
        bool, typer.Option("--no-notes", help="Leave out a study's notes, which may name people.")
    ] = False,
) -> None:
    """Write sessions as a BIDS dataset: EEG, events and eye tracking."""
    from sidelong.session.bids import export_bids

    notes = export_bids(
        sessions,
        bids,
        shift_days=shift_days,
        reference=reference,
        name=name,
        authors=author or (),
        notes=not no_notes,
    )
    for note in notes:
        typer.echo(f"Warning: {note}", err=True)
    count = sum(1 for _ in bids.glob("sub-*/**/*_eeg.vhdr")) + sum(
        1 for _ in bids.glob("sub-*/**/*_beh.tsv")
    )
    typer.echo(f"Exported {count} session{'s' * (count > 1)} to {bids}.")
