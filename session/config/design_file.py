"""A design file, as `listen` and `import` read it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from sidelong.session.config.decoder import DecoderSettings
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.settings import merged, read_toml, validate
from sidelong.session.design import Design
from sidelong.session.errors import InputError


class DesignFile(Design):
    """A design, with the settings of its decoder."""

    version: Literal[1] = 1
    """The format of this file."""
    decoder: DecoderSettings = DecoderSettings()

    @property
    def design(self) -> Design:
        """Without the rest."""
        return Design(**{name: getattr(self, name) for name in Design.model_fields})


_FOR_RUNNING = {*ProtocolSettings.model_fields, "design", "picture_folder"} - {
    *DesignFile.model_fields
}


def read_design(path: Path, changes: Mapping[str, Any] | None = None) -> DesignFile:
    """Read a design, and refuse one whose stimuli cannot be told apart.

    A file that names a `task` is a protocol too. Its settings for running are left alone.
    """
    tree = read_toml(path)
    if "task" in tree:
        tree = {name: value for name, value in tree.items() if name not in _FOR_RUNNING}
    if "stimuli" not in tree:
        raise InputError(f"{path} names no stimulus. Add a table such as [stimuli.left].")
    found = validate(DesignFile, merged(tree, changes or {}), f"the design {path}")
    if problems := list(found.problems()):
        raise InputError(f"In the design {path}: {' '.join(problems)}")
    return found
