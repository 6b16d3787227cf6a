"""`sidelong run`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from sidelong.commands._options import Headless, Overrides, Resume, Train
from sidelong.session.errors import InputError


def command(
    protocol: Annotated[
        str | None,
        typer.Argument(
            metavar="PROTOCOL",
            help="A built-in protocol's name, or a TOML file. By default, the study's.",
        ),
    ] = None,
    rig: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="A rig file, or the word 'simulated'. By default, the study's."
        ),
    ] = None,
    participant: Annotated[
        str | None, typer.Option(metavar="ID", help="The participant's id.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder to write.")] = None,
    resume: Resume = False,
    train: Train = None,
    headless: Headless = False,
    yes: Annotated[
        bool,
        typer.Option(
            "--yes",
            help="Acknowledge the seizure warning, and confirm training on another "
            "participant's data.",
        ),
    ] = False,
    overrides: Overrides = None,
    study: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="In place of --out: write DIR/sub-ID/ses-NN."),
    ] = None,
    session: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=9999, help="In a study: the session. By default, the next."
        ),
    ] = None,
    answer: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD=VALUE", help="In a study: an answer. May be repeated."),
    ] = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="In a study: a note to store.")] = "",
    impedances: Annotated[
        Path | None, typer.Option(metavar="FILE", help="In a study: impedances to store.")
    ] = None,
    practice: Annotated[
        bool, typer.Option("--practice", help="Only the practice, without EEG.")
    ] = False,
    rehearse: Annotated[
        bool,
        typer.Option("--rehearse", help="Try the task in a window on any screen, with no devices."),
    ] = False,
) -> None:
    """Run a session: check the rig, show the task, record, and decode live.

    It needs PROTOCOL, --rig, --participant, and --out or --study. A study that is set up has its
    own protocol and rig, and a rehearsal needs only PROTOCOL.
    """
    from sidelong.experiment.practice import practice_only
    from sidelong.experiment.setup import resolve
    from sidelong.library.live import RunOptions, run_session
    from sidelong.session.study.layout import session_folders

    of_study = {
        "--session": session,
        "--answer": answer,
        "--note": note,
        "--impedances": impedances,
    }
    _refuse("needs --study DIR", {} if study else of_study)
    _refuse("cannot be given with --study, which chooses the folder", {"--out": study and out})
    if rehearse:
        _refuse("cannot be given with --rehearse", {"--resume": resume, "--train": train})
    _refuse(
        "cannot be given with --practice, which has no decoder", {"--train": practice and train}
    )
    options, pairs = (
        RunOptions(resume, session_folders(train or ()), headless, yes),
        overrides or (),
    )

    if study and participant:
        from sidelong.library.study import Visit, run_in_study

        entered = answer or (), note, impedances
        visit = Visit(participant, session, protocol, rig, practice, rehearse, *entered)
        run_in_study(study, visit, options, pairs)
    elif study:
        raise InputError("--study needs --participant ID.")
    elif protocol and rehearse:
        from sidelong.library.rehearsal import rehearse as play

        who = participant or "rehearsal"
        play(protocol, out, rig=rig, participant=who, practice=practice, yes=yes, overrides=pairs)
    elif protocol and rig and participant and out:
        settings, equipment = resolve(protocol, rig, pairs, resume=resume)
        settings = practice_only(settings) if practice else settings
        run_session(settings, equipment, participant, out, options)
    else:
        needed = {"PROTOCOL": protocol, "--rig": rig, "--participant": participant, "--out": out}
        missing = ["PROTOCOL"] if rehearse else [name for name in needed if not needed[name]]
        raise InputError(
            f"Missing {' and '.join(missing)}. Give `run PROTOCOL --rig FILE --participant ID` "
            "with --out DIR or --study DIR, or try a task with `run PROTOCOL --rehearse`."
        )


def _refuse(why: str, options: Mapping[str, object]) -> None:
    """Raise `InputError` for the first of these options that was given."""
    if given := [name for name, value in options.items() if value]:
        raise InputError(f"{given[0]} {why}.")
