"""Storing measurements in a lab's rig file, whose comments and layout stay as they are."""

import os
import shutil
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomlkit

from sidelong.session.config.rig import DisplaySettings
from sidelong.session.config.settings import validate
from sidelong.session.errors import InputError
from sidelong.session.storage.files import move
from sidelong.session.tables.text import read_text


def store_display(path: Path, values: Mapping[str, Any], notes: Sequence[str] = ()) -> None:
    """Set `values` in the `[display]` table, and add `notes` as comments at the file's end.

    The file is replaced in one step, as UTF-8, so a crash leaves either the old or the new one.
    """
    document: Any = tomlkit.parse(read_text(path))
    if "display" not in document:
        document["display"] = tomlkit.table()
    for name, value in values.items():
        document["display"][name] = value
    text = tomlkit.dumps(document)
    if notes:
        text = text.rstrip("\n") + "\n\n" + "".join(f"# {note}\n" for note in notes)
    validate(DisplaySettings, tomllib.loads(text)["display"], "the measurements")

    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with target.open("r+b") as old:  # a file that was made read-only stays untouched
            newline = "\r\n" if b"\r" in old.read() else "\n"
        with draft.open("w", encoding="utf-8", newline=newline) as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        shutil.copymode(target, draft)
        move(draft, target)
    except OSError as error:
        draft.unlink(missing_ok=True)
        by_hand = "; ".join(tomlkit.dumps(dict(values)).splitlines())
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Put these in its [display] table: {by_hand}"
        ) from None
