"""Setting a study up: its settings, and its own copies of the protocols and the rig."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from sidelong.experiment.catalogue import protocol_names, read_protocol
from sidelong.experiment.templates import settings_text, template_text
from sidelong.session.config.settings import validate
from sidelong.session.errors import InputError
from sidelong.session.files import replace_file
from sidelong.session.study import Study, StudySettings
from sidelong.session.study.layout import STUDY_FILE
from sidelong.session.tables.text import read_text


def create_study(
    folder: str | Path,
    protocols: Sequence[str],
    rig: str | None,
    settings: Mapping[str, Any] | None = None,
    language: str = "",
) -> Study:
    """Write a study's settings, with copies of its protocols and its rig. Nothing is overwritten.

    `protocols` has a built-in name or a file for each session. `rig` is a file, `simulated`, or
    None for a real rig's template. `settings` are further ones of `StudySettings`. A `language`
    replaces the protocols' own.
    """
    folder, texts = Study(folder).folder, dict[Path, str]()

    def place(stem: str, source: str, text: str) -> str:
        """Return the file's name in the study, which may have it already."""
        if _is_in(folder, source) and text == read_text(Path(source)):
            return Path(source).name
        names = (folder / f"{stem}{f'-{n}' * (n > 1)}.toml" for n in range(1, 1000))
        texts[path := next(each for each in names if not each.exists() and each not in texts)] = (
            text
        )
        return path.name

    if (folder / STUDY_FILE).exists():
        raise InputError(f"{folder} is a study already. To change it, edit its {STUDY_FILE}.")
    files = {
        source: place("protocol", source, _protocol_text(source, folder, language))
        for source in dict.fromkeys(protocols)
    }
    template = {None: "rig", "simulated": "rig-simulated"}.get(rig)
    rig_text = template_text(template) if template else read_text(Path(str(rig)))
    stated = {"version": 1, "protocols": [files[source] for source in protocols]}
    stated |= {"rig": place("rig", rig or "", rig_text), **(settings or {})}
    validate(StudySettings, stated, "the study's settings")
    texts[folder / STUDY_FILE] = settings_text(StudySettings, stated, "A study.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}. Choose another.") from None
    for path, text in texts.items():
        replace_file(path, text.encode())
    return Study(folder)


def _protocol_text(source: str, folder: Path, language: str) -> str:
    """Return a protocol's text for a file in `folder`."""
    stated = read_protocol(source)
    if source in protocol_names() or not Path(source).is_file():
        text = template_text(source.strip().casefold())
    else:
        text = read_text(Path(source))
        if "stimuli" in stated and not _is_in(folder, source):  # their pictures stay where they are
            pictures = Path(source).parent / str(stated.get("picture_folder", "")).replace(
                "\\", "/"
            )
            text = _with_setting(text, "picture_folder", str(pictures.resolve()))
    return _with_setting(text, "language", language) if language else text


def _is_in(folder: Path, source: str) -> bool:
    return Path(source).is_file() and Path(source).resolve().parent == folder.resolve()


def _with_setting(text: str, name: str, value: str) -> str:
    """Set a setting that is in no table. The text may be TOML that only `read_toml` accepts."""
    line = tomlkit.dumps({name: value}).strip()
    first_table = re.search(r"(?m)^[ \t]*\[", text)
    head, tables = (
        (text[: first_table.start()], text[first_table.start() :]) if first_table else (text, "")
    )
    for start in (r"[ \t]*", "# "):
        if old := re.search(rf"(?im)^{start}{name}[ \t]*=.*$", head):
            return f"{head[: old.start()]}{line}{head[old.end() :]}{tables}"
    return f"{line}\n{text}"
