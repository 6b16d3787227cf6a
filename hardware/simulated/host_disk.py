"""The simulated EyeLink Host's files."""

import re
from contextlib import suppress
from pathlib import Path

_HEADER = "** Simulated: a log of the Host's messages, not an EyeLink data file.\n"


class HostDisk:
    """A real Host outlives the presenter, so files with trials wait in the session's `folder`."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder and folder.absolute()
        self._lines: dict[str, list[str]] = {}
        self._n_saved: dict[str, int] = {}

    def create(self, name: str) -> None:
        """Begin a file, over any of that name."""
        self._lines[name] = [_HEADER]

    def add(self, name: str, line: str) -> None:
        """Add a line, in memory only: this happens during flicker."""
        self._lines[name].append(line)
        if re.search(r" TRIALID [1-9]", line):
            self._n_saved.setdefault(name, 0)

    def save(self) -> None:
        """Write the new lines of files that hold trials."""
        for name, count in self._n_saved.items():
            if (path := self._path(name)) and (lines := self._lines[name][count:]):
                with suppress(OSError), path.open("a", encoding="utf-8") as file:
                    file.writelines(lines)
                self._n_saved[name] += len(lines)

    def read(self, name: str) -> str | None:
        """A file of this process or an earlier one; None if there is none."""
        if name in self._lines:
            return "".join(self._lines[name])
        path = self._path(name)
        return path.read_text(encoding="utf-8") if path and path.exists() else None

    def fetched(self, name: str) -> None:
        """The session has its copy, so the one that waited can go."""
        self._n_saved.pop(name, None)
        if path := self._path(name):
            path.unlink(missing_ok=True)

    def _path(self, name: str) -> Path | None:
        return self._folder and self._folder / f"simulated-host-{name}.txt"
