"""Modules that a release made public and that have moved since. Their old names still import."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "sidelong.session.decoding": "sidelong.session.config.protocol",
    "sidelong.session.protocol": "sidelong.session.config.protocol",
    "sidelong.session.reader": "sidelong.session.storage.reader",
    "sidelong.session.settings": "sidelong.session.config.settings",
}


class MovedModules:
    """A finder and loader for `sys.meta_path`, which gives the new module for an old name."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Claim the old names, and no others."""
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an empty module, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        """Python returns whatever `sys.modules` holds after this call."""
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
