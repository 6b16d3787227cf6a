"""What must be checked and said about the sessions that a decoder learns from before a run."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from sidelong.session.design import Design
from sidelong.session.errors import InputError, listed
from sidelong.session.participant_ids import pooled_by_guess
from sidelong.session.scores import FREE_PHASE
from sidelong.session.storage.duplicates import find_repeats
from sidelong.session.storage.folder import TRIALS_FILE, read_info
from sidelong.session.storage.reader import Session
from sidelong.session.storage.trials import read_trials


def check_training_sessions(folders: Sequence[Path], design: Design) -> None:
    """Raise `InputError` unless every folder is a session with this design, and one can teach."""
    for folder in folders:
        if how := read_info(folder).design.differs_from(design):
            raise InputError(
                f"{folder} cannot train this decoder: {how}. Give sessions that were run or "
                "imported with the same design."
            )
    if folders and all(map(_has_only_free_choice, folders)):
        earlier = " and ".join(read_info(folders[0]).train)
        raise InputError(
            f"{folders[0]} cannot train this decoder: it has only trials of free choice, which are "
            "never trained on. Give a session that has a calibration"
            + (f", such as {earlier}." if earlier else ".")
        )


def _has_only_free_choice(folder: Path) -> bool:
    return set(read_trials(folder / TRIALS_FILE).get("phase", ())) == {FREE_PHASE}


def other_participants_warning(folders: Sequence[Path], participant: str) -> str:
    """Return a warning that names the training sessions of other people, or "" if there is none."""
    owners = {folder: read_info(folder).participant for folder in folders}
    others = [f"{owner} in {folder}" for folder, owner in owners.items() if owner != participant]
    if not others:
        return ""
    return (
        f"The decoder of {participant} is trained on another participant's data: "
        f"{listed(others, longest=300)}. It may do much worse than with their own."
    )


def replay_warnings(replayed: Session, folders: Sequence[Path]) -> Iterator[str]:
    """Yield what would make a replay's accuracy misleading, after training on these sessions."""
    if other_people := other_participants_warning(folders, replayed.info.participant):
        yield other_people
    yield from pooled_by_guess({one: read_info(one) for one in (*folders, replayed.folder)})
    for repeat in find_repeats([*folders, replayed]):
        if repeat.index == len(folders):
            yield f"{repeat.finding}. The decoder is trained on them, which inflates its accuracy."
