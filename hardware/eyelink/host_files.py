"""A session's EDF files on the EyeLink Host: naming them, remembering them, fetching them."""

import logging
import re
import secrets
import string
from collections.abc import Callable
from contextlib import chdir, nullcontext
from pathlib import Path
from typing import Any

from sidelong.session.errors import DeviceError
from sidelong.session.storage.files import move
from sidelong.session.storage.tracker_files import files_on_host, list_files_on_host

log = logging.getLogger(__name__)

Receive = Callable[[str, str], int]
"""Copies a file of the Host to a path, and returns its size."""


def host_file_name(participant: str) -> str:
    """A fresh name of eight characters. The Host overwrites silently, and cannot be asked first."""
    prefix = re.sub(r"[^A-Z0-9]", "", participant.upper())[-2:]
    alphabet = string.ascii_uppercase + string.digits
    return prefix + "".join(secrets.choice(alphabet) for _ in range(8 - len(prefix))) + ".EDF"


class HostFiles:
    """Each connection has a file of its own. Those that hold trials become `eyelink-NN.edf`."""

    def __init__(self, folder: Path, participant: str) -> None:
        self._folder, self._participant = folder.absolute(), participant
        self._open: str | None = None
        self._used: list[str] = []

    def open(self, link: Any) -> None:
        """Begin a new file on the Host."""
        name = host_file_name(self._participant)
        if code := link.openDataFile(name):
            raise RuntimeError(f"opening {name} gave error {code}")
        self._open = name
        who = re.sub(r"[^A-Za-z0-9_-]", "_", self._participant)[:64]
        link.sendCommand(f"add_file_preamble_text 'RECORDED BY Sidelong for {who}'")

    def use(self) -> None:
        """A trial is about to go into the open file."""
        if self._open and self._open not in self._used:
            self._used.append(self._open)
            list_files_on_host(self._folder, self.pending())

    def pending(self) -> list[str]:
        """The files with trials that are not yet fetched, those of earlier runs included."""
        return list(dict.fromkeys([*files_on_host(self._folder), *self._used]))

    def fetch(self, receive: Receive) -> None:
        """Copy every pending file, over nothing. The error names any that stayed on the Host."""
        names, self._used = self.pending(), []
        left, reasons = list(names), []
        for name in names:
            if reason := self._fetch(receive, name):
                reasons.append(reason)
            else:
                left.remove(name)
            list_files_on_host(self._folder, left)
        if left:
            raise DeviceError(
                f"{', '.join(left)} could not be fetched from the EyeLink Host: {reasons[0]}. "
                "Check that the Host software is running, its network cable, and tracker.address. "
                "The session's own gaze recording does not depend on it."
            )

    def _fetch(self, receive: Receive, name: str) -> str | None:
        """Why it failed, or None."""
        taken = (re.match(r"eyelink-(\d+)", path.name) for path in self._folder.glob("eyelink-*"))
        number = max((int(match[1]) for match in taken if match), default=0) + 1
        target = self._folder / f"eyelink-{number:02d}.edf"
        partial = self._folder / "unfinished-transfer.edf"  # a broken one must not look whole
        plain = str(partial).isascii()  # Windows would read pylink's UTF-8 in its own code page
        try:
            partial.unlink(missing_ok=True)
            with nullcontext() if plain else chdir(self._folder):
                where = str(partial) if plain else partial.name
                size = receive(name, where)
            if size <= 0:
                raise RuntimeError(f"error {size}")
            move(partial, target)
        except (RuntimeError, OSError) as error:
            log.info("Fetching %s failed: %s", name, error)
            return str(error).strip().rstrip(".")
        log.info("The EyeLink Host's %s is %s (%s bytes).", name, target.name, size)
        return None
