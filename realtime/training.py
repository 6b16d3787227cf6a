"""What must be checked and said about the sessions that a decoder learns from before a run."""

from collections.abc import Sequence
from pathlib import Path

from sidelong.session.errors import listed
from sidelong.session.storage.folder import read_info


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
