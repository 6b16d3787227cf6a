"""A session's list of the tracker's files that are still on the EyeLink Host."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

PENDING_FILE = "eyelink-on-host.txt"
"""In the session folder: a name on each line, from a file's first trial until it is fetched."""


def files_on_host(folder: Path) -> list[str]:
    """The listed files, less any that someone has copied into the folder by hand."""
    try:
        text = (folder / PENDING_FILE).read_text(encoding="ascii", errors="replace")
        here = {path.name.upper() for path in folder.iterdir()}
    except OSError:
        return []
    listed = re.findall(r"^[A-Z0-9]{8}\.EDF$", text, re.MULTILINE)
    return [name for name in listed if name not in here]


def list_files_on_host(folder: Path, names: Sequence[str]) -> None:
    """Replace the list. Without names there is no file."""
    path = folder / PENDING_FILE
    with suppress(OSError):  # a full disk is the recorder's to report
        if names:
            path.write_text("".join(f"{name}\n" for name in names), encoding="ascii")
        else:
            path.unlink(missing_ok=True)


def say_unfetched(names: Sequence[str]) -> str:
    """What the operator must know and do."""
    return (
        f"The EyeLink Host still has {', '.join(names)}. `sidelong run --resume` fetches what is "
        "missing, even when all trials are done; or copy it into the session folder by hand."
    )
