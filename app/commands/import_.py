"""`sidelong import`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sidelong.commands._options import Out, Overrides
from sidelong.session.paper import TASK_CHOICES


def command(
    recording: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDING",
            help="A .vhdr, .set, .mat, .edf, .bdf, .fif, .xdf or .csv file, another format that "
            "MNE reads, or a BIDS dataset.",
        ),
    ],
    out: Out,
    design: Annotated[
        Path | None, typer.Option(metavar="FILE", help="What was shown: a design or a protocol.")
    ] = None,
    task: Annotated[
        str | None, typer.Option(metavar="T", help=f"A paper's: {TASK_CHOICES}.")
    ] = None,
    trials: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="The trial table: CSV, TSV, xlsx or .mat.")
    ] = None,
    participant: Annotated[
        str | None, typer.Option(metavar="ID", help="By default, guessed from the file's path.")
    ] = None,
    marker: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Take onsets from this marker. May be repeated."),
    ] = None,
    gaze: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An EyeLink ASC or EDF file, or a .mat file."),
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
    from sidelong.session.config.settings import merged, read_toml
    from sidelong.session.importing import import_recording
    from sidelong.session.participant_ids import guess_of

    tree = read_toml(settings) if settings else {}
    for pair in overrides or ():
        tree = merged(tree, _parse_override(pair))
    session = import_recording(
        recording,
        out,
        task=task,
        design=design,
        trials=trials,
        participant=participant,
        marker=marker or (),
        gaze=gaze,
        montage=montage,
        settings=tree,
    )
    for warning in session.info.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    eeg = "no EEG"
    if session.eeg_spec:
        layout = session.layout
        eeg = f"{len(layout.named('eeg'))} EEG channels at {layout.sampling_hz:g} Hz"
    typer.echo(
        f"Imported {session.info.participant} to {out}: {len(session.completed)} of "
        f"{len(session.trials)} rows to analyse, {eeg}."
    )
    if guess := guess_of(session.info):
        typer.echo(
            f"The participant's id '{guess.id}' is guessed from the file's path. Sessions with one "
            "id are analysed as one person: give it with --participant if the guess is wrong."
        )


def _parse_override(pair: str) -> dict[str, Any]:
    """Read one `--set` pair. A short key that the import and the design share is the import's."""
    from sidelong.session.config.settings import Settings, parse_overrides
    from sidelong.session.design import DesignFile
    from sidelong.session.errors import InputError
    from sidelong.session.importing import ImportSettings

    models: dict[str, type[Settings]] = {"import": ImportSettings}
    try:
        return parse_overrides([pair], **models)["import"]
    except InputError:
        return parse_overrides([pair], **models, design=DesignFile)["design"]
