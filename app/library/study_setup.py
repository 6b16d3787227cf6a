"""Setting a study up: its settings, and its own copies of the protocols and the rig."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit

from sidelong.experiment.catalogue import protocol_names, read_protocol
from sidelong.experiment.languages import shipped_file_text
from sidelong.experiment.languages.files import FOLDER as LANGUAGES
from sidelong.experiment.languages.files import language_file
from sidelong.experiment.templates import settings_text, template_text
from sidelong.session.config.settings import read_toml, validate
from sidelong.session.errors import InputError
from sidelong.session.files import replace_file
from sidelong.session.study import Study, StudySettings
from sidelong.session.study.layout import STUDY_FILE
from sidelong.session.tables.text import read_bytes, read_text


def create_study(
    folder: str | Path,
    protocols: Sequence[str],
    rig: str | None,
    settings: Mapping[str, Any] | None = None,
    language: str = "",
) -> Study:
    """Write a study's settings, with its own protocols, languages and rig. Nothing is replaced.

    `protocols` has a built-in name or a file for each session. `rig` is a file, `simulated`, or
    None for a real rig's template. `settings` are further ones of `StudySettings`. A `language`
    replaces the protocols' own.
    """
    copies = _Copies(Study(folder).folder)
    if (copies.folder / STUDY_FILE).exists():
        raise InputError(f"{folder} is a study already. To change it, edit its {STUDY_FILE}.")
    names = {source: copies.add_protocol(source, language) for source in dict.fromkeys(protocols)}
    stated = {"version": 1, "protocols": [names[source] for source in protocols]}
    stated |= {"rig": copies.add_rig(rig), **(settings or {})}
    validate(StudySettings, stated, "the study's settings")
    copies.files[copies.folder / STUDY_FILE] = settings_text(
        StudySettings, stated, "A study."
    ).encode()
    for path, data in copies.files.items():
        replace_file(path, data)
    return Study(folder)


@dataclass
class _Copies:
    """The files that a new study is to have. None is written until all are known."""

    folder: Path
    files: dict[Path, bytes] = field(default_factory=dict)

    def add_protocol(self, source: str, language: str) -> str:
        """Add a protocol and its language file, and return the protocol's name in the study."""
        stated, file = read_protocol(source), Path(source)
        built_in = source in protocol_names() or not file.is_file()
        text = template_text(source.strip().casefold()) if built_in else read_text(file)
        if not built_in and "stimuli" in stated and not self._holds(file):
            pictures = file.parent / str(stated.get("picture_folder", "")).replace("\\", "/")
            text = _with_setting(text, "picture_folder", str(pictures.resolve()))
        own = str(stated.get("language", "en"))
        beside = self.folder if built_in else file.parent
        if (name := self._add_language(language or own, beside)) != own:
            text = _with_setting(text, "language", name)
        return self._add("protocol", text, file)

    def add_rig(self, source: str | None) -> str:
        """Add a rig, and any font file beside it. Return the rig's name in the study."""
        if source is None or source == "simulated":
            return self._add("rig", template_text("rig-simulated" if source else "rig"))
        file = Path(source)
        display = read_toml(file).get("display")
        font = str(display.get("font", "")) if isinstance(display, dict) else ""
        if (file.parent / font).is_file() and not (self.folder / font).exists():
            if not (self.folder / font).resolve().is_relative_to(self.folder.resolve()):
                raise InputError(f"In {file}: give display.font as a whole path, not as {font}.")
            self.files[self.folder / font] = (file.parent / font).read_bytes()
        return self._add("rig", read_text(file), file)

    def _add_language(self, language: str, beside: Path) -> str:
        """Add a language's file for the lab to edit, unless the study has one. Return its name."""
        try:
            file = language_file(language, beside)
        except InputError:
            file = language_file(language, self.folder)
        name = file.stem if file else language.lower()
        path = self.folder / LANGUAGES / f"{name}.toml"
        if not (path.exists() or (self.folder / path.name).exists()):
            self.files[path] = read_bytes(file) if file else shipped_file_text(name).encode()
        return name

    def _add(self, stem: str, text: str, source: Path | None = None) -> str:
        """Add a text under a name that is free, unless `source` has it in the study already."""
        if source and self._holds(source) and text == read_text(source):
            return source.name
        paths = (self.folder / f"{stem}{f'-{n}' * (n > 1)}.toml" for n in count(1))
        path = next(each for each in paths if not each.exists() and each not in self.files)
        self.files[path] = text.encode()
        return path.name

    def _holds(self, file: Path) -> bool:
        return file.is_file() and file.resolve().parent == self.folder.resolve()


def _with_setting(text: str, name: str, value: str) -> str:
    """Set a setting that is in no table. The text may be TOML that only `read_toml` accepts."""
    line = tomlkit.dumps({name: value}).strip()
    head, *tables = re.split(r"(?m)(?=^[ \t]*\[)", text, maxsplit=1)
    for start in (r"[ \t]*", "# "):
        if old := re.search(rf"(?im)^{start}{name}[ \t]*=.*$", head):
            return f"{head[: old.start()]}{line}{head[old.end() :]}{''.join(tables)}"
    return f"{line}\n{text}"
