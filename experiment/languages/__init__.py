"""Every word that the participant sees, from one file for each language.

A text has a name such as `runner.thanks`: its table in the file, and its name there.
"""

import re
import tomllib
from collections import ChainMap
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.errors import InputError, did_you_mean, listed

ENGLISH = "en"
SHIPPED = (ENGLISH, "de")
"""The languages that come with Sidelong. English has every text."""

FIELD = re.compile(r"\{\{|\}\}|\{(\w+)\}")
"""A field, or a doubled brace, which stands for a brace. Nothing else in a text has a meaning."""


class Words:
    """The texts of a protocol's language.

    Parameters
    ----------
    protocol : ProtocolSettings
        Its `language_texts` come first. A session stores all of its texts there.
    own : mapping of str to str, optional
        A task's `default_texts`.

    Examples
    --------
    >>> from sidelong.experiment.languages import Words
    >>> from sidelong.session.config.protocol import ProtocolSettings
    >>> protocol = ProtocolSettings(task="my-task", language="de")
    >>> words = Words(protocol, {"my-task.ready": "Ready? {key}"})
    >>> words("my-task.ready", key=words.key("space"))
    'Ready? LEERTASTE'
    """

    def __init__(self, protocol: ProtocolSettings, own: Mapping[str, str] | None = None) -> None:
        self._protocol = protocol
        shipped = shipped_texts(protocol.language if protocol.language in SHIPPED else ENGLISH)
        self.texts: Mapping[str, str] = ChainMap(protocol.language_texts, {**(own or {})}, shipped)

    def __call__(self, name: str, /, **values: object) -> str:
        """Return a text, with `values` in place of its {fields}."""
        if name not in self.texts:
            hint = did_you_mean(name, self.texts) or " Add it to the task's `default_texts`."
            raise InputError(f"There is no text '{name}'.{hint}")
        if unset := fields_of(self.texts[name]) - values.keys():
            raise InputError(f"The task gives the text '{name}' no value for {{{min(unset)}}}.")
        return FIELD.sub(lambda at: str(values[at[1]]) if at[1] else at[0][0], self.texts[name])

    def key(self, key: str) -> str:
        """Return what a key of the keyboard is called."""
        return self(f"keys.{key}") if f"keys.{key}" in self.texts else key.upper()

    def stimulus(self, name: str) -> str:
        """Return what a stimulus of the design is called. By default, that is its name."""
        text = f"stimuli.{name.lower()}"
        return self(text) if text in self.texts else name

    def warnings(self) -> list[str]:
        """Say which texts the language lacks."""
        language, gaps = self._protocol.language, self._protocol.language_gaps
        message = (
            f"The language {language} lacks these texts, which are shown in English: "
            f"{listed(gaps, 20)}. Add them to its file; `sidelong init DIR` writes all texts."
        )
        return [message] if gaps else []


def fields_of(text: str) -> set[str]:
    """Return the names of a text's fields."""
    return set(filter(None, FIELD.findall(text)))


def shipped_file_text(language: str) -> str:
    """Return the file of a language that comes with Sidelong, with its comments."""
    return Path(__file__).with_name(f"{language}.toml").read_text(encoding="utf-8")


@cache
def shipped_texts(language: str) -> dict[str, str]:
    """Return the texts of a language that comes with Sidelong. Do not change them."""
    return {
        f"{table}.{name}": text.strip()
        for table, texts in tomllib.loads(shipped_file_text(language)).items()
        if isinstance(texts, dict)
        for name, text in texts.items()
    }
