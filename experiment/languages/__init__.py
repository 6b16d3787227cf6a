"""Every word that the participant sees, from one file for each language."""

import tomllib
from pathlib import Path

from sidelong.session.config.protocol import ProtocolSettings


class Words:
    """The texts of a protocol's language, by names such as `runner.thanks`."""

    def __init__(self, protocol: ProtocolSettings, own: object = None) -> None:
        self._texts: dict[str, str] = {}
        for path in Path(__file__).parent.glob(f"{protocol.language}*.toml"):
            for table, texts in tomllib.loads(path.read_text(encoding="utf-8")).items():
                self._texts |= {f"{table}.{name}": text for name, text in texts.items()}

    def __call__(self, name: str, /, **values: object) -> str:
        """Return a text, with `values` in place of its {fields}."""
        return self._texts[name].format(**values)

    def key(self, key: str) -> str:
        """Return what a key of the keyboard is called."""
        return self._texts.get(f"keys.{key}", key.upper())

    def stimulus(self, name: str) -> str:
        """Return what a stimulus is called."""
        return name

    def warnings(self) -> list[str]:
        """Say which texts are shown in English."""
        return []
