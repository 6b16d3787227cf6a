"""What the commands that play a live session share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sidelong.session.errors import InputError

if TYPE_CHECKING:
    from sidelong.realtime.live import Ending

Headless = Annotated[bool, typer.Option("--headless", help="No dashboard or preview window.")]
Participant = Annotated[
    str, typer.Option("--participant", metavar="ID", help="The participant's id.")
]
Resume = Annotated[bool, typer.Option("--resume", help="Continue the session in DIR.")]
Train = Annotated[
    list[Path] | None,
    typer.Option("--train", metavar="SESSION", help="A session to learn from. May be repeated."),
]

SEIZURE_WARNING = (
    "WARNING: flicker at these rates can provoke seizures in photosensitive people. Ask everyone "
    "who can see the screen about epilepsy. Escape blanks the screen at once."
)


def acknowledge_flicker() -> None:
    """Go on only if the operator has read the warning."""
    print(SEIZURE_WARNING)
    try:
        answer = input("Go on? [y/N] ")
    except EOFError:
        answer = ""
    if answer.strip().casefold() not in ("y", "yes"):
        raise InputError("The seizure warning was not acknowledged. Answer y, or give --yes.")


def has_screen(headless: bool) -> bool:
    """Whether to open windows. Says so if they are wanted and cannot be had."""
    from sidelong.hardware.display.preview import screen_problem

    if not headless and (problem := screen_problem()):
        print(f"No window opens: {problem}. The estimates are shown in this terminal.")
        return False
    return not headless


def close(ending: "Ending", folder: Path, simulated: bool) -> None:
    """The last words of a run."""
    from sidelong.realtime.journal import log
    from sidelong.session.storage.folder import LOG_FILE
    from sidelong.session.storage.tracker_files import files_on_host, say_unfetched

    if ending.scored:
        whose = " on the simulated participant" if simulated else ""
        print(
            f"Decoder accuracy{whose}: {ending.correct / ending.scored:.0%} ({ending.correct} of "
            f"{ending.scored} trials, each decoded before its label was known)."
        )
    else:
        print("The decoder scored no trial, so there is no accuracy to give.")
    if folder.is_dir():
        state = "" if ending.state == "finished" else f" ({ending.state} before its end)"
        print(f"The session is in {folder}{state}")
    if names := files_on_host(folder):
        log(folder / LOG_FILE, say_unfetched(names))
        print(f"WARNING: {say_unfetched(names)}")
    if ending.state == "interrupted":
        raise typer.Exit(130)
