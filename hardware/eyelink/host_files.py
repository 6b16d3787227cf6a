"""Names a session's EDF files on the EyeLink Host, and fetches them into the session folder."""

import logging
import re
import secrets
import string
from collections.abc import Callable
from contextlib import chdir, nullcontext
from pathlib import Path
from typing import Any

from sidelong.session.errors import DeviceError
from sidelong.session.files import move
from sidelong.session.storage.folder import files_on_host, write_files_on_host

log = logging.getLogger(__name__)

Receive = Callable[[str, str], int]
"""Copies the Host's file of a name to a path, and returns its size in bytes."""


def host_file_name(participant: str) -> str:
    """A random name of eight characters, the most that the Host allows.

    The Host overwrites a file without warning, and cannot be asked whether a name is taken.
    """
    prefix = re.sub(r"[^A-Z0-9]", "", participant.upper())[-2:]
    alphabet = string.ascii_uppercase + string.digits
    return prefix + "".join(secrets.choice(alphabet) for _ in range(8 - len(prefix))) + ".EDF"


class HostFiles:
    """Each connection records its own file. Those with trials are fetched as `eyelink-NN.edf`.

    The files that are still on the Host are listed in the session folder, so that they can be
    fetched after a crash.
    """

    def __init__(self, folder: Path, participant: str) -> None:
        self._folder, self._participant = folder.absolute(), participant
        self._open_name: str | None = None
        self._used: list[str] = []

    def open(self, link: Any) -> None:
        """Begin a new file on the Host."""
        name = host_file_name(self._participant)
        if code := link.openDataFile(name):
            raise RuntimeError(f"opening {name} gave error {code}")
        self._open_name = name
        who = re.sub(r"[^A-Za-z0-9_-]", "_", self._participant)[:64]
        link.sendCommand(f"add_file_preamble_text 'RECORDED BY Sidelong for {who}'")

    def mark_used(self) -> None:
        """Note that the open file is about to get a trial, and so must be fetched."""
        if self._open_name and self._open_name not in self._used:
            self._used.append(self._open_name)
            write_files_on_host(self._folder, self.pending())

    def pending(self) -> list[str]:
        """The files with trials that are not yet fetched, those of earlier runs included."""
        return list(dict.fromkeys([*files_on_host(self._folder), *self._used]))

    def fetch(self, receive: Receive) -> None:
        """Fetch every pending file, overwriting none. The error names any that stay on the Host."""
        names, self._used = self.pending(), []
        remaining, reasons = list(names), []
        for name in names:
            if reason := self._fetch(receive, name):
                reasons.append(reason)
            else:
                remaining.remove(name)
            write_files_on_host(self._folder, remaining)
        if remaining:
            raise DeviceError(
                f"{', '.join(remaining)} could not be fetched from the EyeLink Host: {reasons[0]}. "
                "Check that the Host software is running, its network cable, and tracker.address. "
                "The session's own gaze recording does not depend on it."
            )

    def _fetch(self, receive: Receive, name: str) -> str | None:
        """Fetch one file. Return the reason if that fails, and None if it succeeds."""
        taken = (re.match(r"eyelink-(\d+)", path.name) for path in self._folder.glob("eyelink-*"))
        number = max((int(match[1]) for match in taken if match), default=0) + 1
        target = self._folder / f"eyelink-{number:02d}.edf"
        partial = self._folder / "unfinished-transfer.edf"  # renamed only when it is complete
        # Windows misreads pylink's UTF-8 paths, so a folder with other letters is entered instead.
        is_ascii = str(partial).isascii()
        try:
            partial.unlink(missing_ok=True)
            with nullcontext() if is_ascii else chdir(self._folder):
                where = str(partial) if is_ascii else partial.name
                size = receive(name, where)
            if size <= 0:
                raise RuntimeError(f"error {size}")
            move(partial, target)
        except (RuntimeError, OSError) as error:
            log.info("Fetching %s failed: %s", name, error)
            return str(error).strip().rstrip(".")
        log.info("The EyeLink Host's %s is %s (%s bytes).", name, target.name, size)
        return None
