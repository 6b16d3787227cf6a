"""A session's EDF files on the EyeLink Host: naming them, remembering them, fetching them."""

import logging
import re
import secrets
import string
from contextlib import chdir, nullcontext, suppress
from pathlib import Path
from typing import Any

from sidelong.session.errors import DeviceError

log = logging.getLogger(__name__)

PENDING_FILE = "eyelink-on-host.txt"
"""In the session folder: files not yet fetched. After a crash, the resumed run fetches them."""

_EDF_TO_THIS_PATH = 6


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
        self.used: list[str] = []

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
        if self._open and self._open not in self.used:
            self.used.append(self._open)
            self._remember(self._pending())

    def fetch(self, link: Any) -> None:
        """Copy every pending file, over nothing. The error names any that stayed on the Host."""
        left = [name for name in self._pending() if link is None or not self._fetch(link, name)]
        self.used = []
        self._remember(left)
        if left:
            raise DeviceError(
                f"{', '.join(left)} could not be fetched from the EyeLink Host. Copy it by hand "
                f"into {self._folder}. The session's own gaze recording does not depend on it."
            )

    def _fetch(self, link: Any, name: str) -> bool:
        taken = (re.match(r"eyelink-(\d+)", path.name) for path in self._folder.glob("eyelink-*"))
        number = max((int(match[1]) for match in taken if match), default=0) + 1
        target = self._folder / f"eyelink-{number:02d}.edf"
        partial = self._folder / "unfinished-transfer.edf"  # a broken one must not look whole
        plain = str(partial).isascii()  # Windows would read pylink's UTF-8 in its own code page
        try:
            partial.unlink(missing_ok=True)
            with nullcontext() if plain else chdir(self._folder):
                where = str(partial) if plain else partial.name
                size = link.receiveDataFile(name, where, _EDF_TO_THIS_PATH)
            if size <= 0:
                raise RuntimeError(f"error {size}")
            partial.rename(target)
        except (RuntimeError, OSError) as error:
            log.info("Fetching %s failed: %s", name, error)
            return False
        log.info("The EyeLink Host's %s is %s (%s bytes).", name, target.name, size)
        return True

    def _pending(self) -> list[str]:
        earlier = []
        with suppress(OSError):
            text = (self._folder / PENDING_FILE).read_text(encoding="ascii", errors="replace")
            earlier = re.findall(r"^[A-Z0-9]{8}\.EDF$", text, re.MULTILINE)
        return list(dict.fromkeys([*earlier, *self.used]))

    def _remember(self, names: list[str]) -> None:
        path = self._folder / PENDING_FILE
        with suppress(OSError):  # a full disk is the recorder's to report
            if names:
                path.write_text("".join(f"{name}\n" for name in names), encoding="ascii")
            else:
                path.unlink(missing_ok=True)
