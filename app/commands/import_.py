"""`sidelong import`."""

from pathlib import Path
from typing import Annotated

import typer

from sidelong.commands._options import Out, Overrides


def command(
    recording: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDING",
            help="A .vhdr, .set, .edf, .bdf, .fif, .xdf or .csv file, or a BIDS dataset.",
        ),
    ],
    out: Out,
    task: Annotated[
        str | None, typer.Option(metavar="T", help="shift, tagging (any SSVEP study) or gain.")
    ] = None,
    trials: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="The trial table: CSV, TSV or xlsx.")
    ] = None,
    participant: Annotated[
        str | None, typer.Option(metavar="ID", help="By default, from the file's name.")
    ] = None,
    marker: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Take onsets from this marker. May be repeated."),
    ] = None,
    gaze: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An EyeLink ASC or EDF file.")
    ] = None,
    montage: Annotated[
        str | None, typer.Option(metavar="FILE", help="Names for numbered channels.")
    ] = None,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file with what --set would say.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Make a session of a recording from elsewhere. The recording is only read."""
    from sidelong.session.importing import ImportSettings, import_recording
    from sidelong.session.settings import merged, parse_overrides, read_toml

    changes = parse_overrides(overrides, **{"import": ImportSettings})["import"]
    session = import_recording(
        recording,
        out,
        task=task,
        trials=trials,
        participant=participant,
        marker=marker or (),
        gaze=gaze,
        montage=montage,
        settings=merged(read_toml(settings) if settings else {}, changes),
    )
    for warning in session.info.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    layout = session.layout
    typer.echo(
        f"Imported {session.info.participant} to {out}: {len(session.completed)} of "
        f"{len(session.trials)} rows to analyse, {len(layout.named('eeg'))} EEG channels at "
        f"{layout.sampling_hz:g} Hz."
    )
