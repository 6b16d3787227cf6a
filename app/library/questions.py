"""Questions to the operator in the terminal, before a session."""

import sys
from collections.abc import Sequence
from pathlib import Path

from sidelong.realtime.training import other_participants_warning
from sidelong.session.errors import InputError

SEIZURE_WARNING = (
    "WARNING: flicker at these rates can provoke seizures in photosensitive people. Ask everyone "
    "who can see the screen about epilepsy. Escape blanks the screen at once."
)


def ask(question: str) -> str | None:
    """Return the operator's answer, or None if the input has ended."""
    try:
        return input(f"{question} ").strip()
    except (EOFError, OSError, RuntimeError):  # the last two: a program that has no input
        print()
        return None


def has_terminal() -> bool:
    """Whether someone can be asked. A pipe that is open but silent would never answer."""
    return sys.stdin is not None and sys.stdin.isatty()


def _is_yes(answer: str | None) -> bool:
    """Whether an answer agrees."""
    return (answer or "").casefold() in ("y", "yes")


def acknowledge_flicker(yes: bool) -> None:
    """Print the seizure warning. Unless it is acknowledged, now or by `yes`, raise `InputError`."""
    print(SEIZURE_WARNING)
    if not (yes or _is_yes(ask("Go on? [y/N]"))):
        raise InputError("The seizure warning was not acknowledged. Answer y, or give --yes.")


def confirm_training(
    folders: Sequence[Path], participant: str, yes: bool, required: bool = False
) -> None:
    """Name training sessions of other participants, and have the operator confirm them.

    A script that cannot be asked goes on after the warning, unless an answer is `required`.
    """
    if not (warning := other_participants_warning(folders, participant)):
        return
    print(f"WARNING: {warning}")
    answer = None if yes or not has_terminal() else ask("Train on them all the same? [y/N]")
    if not (yes or _is_yes(answer)) and (answer is not None or required):
        raise InputError(
            f"Training on another participant's data was not confirmed. Give {participant}'s own "
            "sessions to --train, or confirm with y or --yes."
        )
