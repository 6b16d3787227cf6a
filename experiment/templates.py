"""The files that `sidelong init` writes. Settings are explained by their own docstrings."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import tomlkit

from sidelong.experiment.catalogue import protocol_names, read_protocol, task_class
from sidelong.experiment.languages import SHIPPED, shipped_file_text
from sidelong.experiment.languages.files import FOLDER
from sidelong.session.config.rig import RigSettings
from sidelong.session.config.settings import Settings, Tree
from sidelong.session.errors import InputError

_HOW_TO_EDIT = (
    "A setting behind one # is at its default; remove the # to change it. "
    "A setting above the first [table] must stay above it."
)
_DEVICES = ("display", "eeg", "tracker", "triggers")
_SCREEN = ("size_px", "width_cm", "distance_cm", "refresh_hz")
_FILLED_IN = ("language_texts", "language_gaps")
"""Sidelong fills these in from the language file."""


def write_templates(folder: Path) -> list[Path]:
    """Write every protocol, two rigs and the languages. If any of them exists, none is written."""
    names = [*protocol_names(), "rig", "rig-simulated"]
    texts = {folder / f"{name}.toml": template_text(name) for name in names}
    texts |= {folder / FOLDER / f"{name}.toml": shipped_file_text(name) for name in SHIPPED}
    if taken := [path.name for path in texts if path.exists()]:
        raise InputError(
            f"{folder} already has {', '.join(taken)}, and nothing is overwritten. "
            "Choose a new folder."
        )
    try:
        (folder / FOLDER).mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}. Choose another.") from None
    return list(texts)


def template_text(name: str) -> str:
    """Return the file of a protocol that is known by name, of "rig" or of "rig-simulated"."""
    if name == "rig-simulated":
        simulated = {"version": 1, **{device: {"kind": "simulated"} for device in _DEVICES}}
        return settings_text(RigSettings, simulated, "The simulated rig and its participant.")
    if name != "rig":
        stated: Tree = {"version": 1, **read_protocol(name)}
        model = task_class(stated["task"]).settings
        return settings_text(model, stated, f"The protocol {name}.", "markers")
    screen = RigSettings().display.model_dump(mode="json", include=set(_SCREEN))
    real: Tree = {
        "version": 1,
        "display": {"kind": "psychopy", **screen},
        "eeg": {"kind": "lsl"},
        "tracker": {"kind": "none"},
        "triggers": {"kind": "none"},
    }
    title = (
        "A real rig. Measure the screen, name the tracker and the trigger port, then run "
        "`sidelong calibrate` and `sidelong check`."
    )
    return settings_text(RigSettings, real, title, leave_out="simulation")


def settings_text(model: type[Settings], stated: Tree, title: str, leave_out: str = "") -> str:
    """Return a TOML file that sets what is `stated`, and explains every setting and default."""
    lines = [
        *_comment(title),
        *_comment(_HOW_TO_EDIT),
        *_table_lines(model(**stated), stated, "", leave_out),
    ]
    return "\n".join(lines) + "\n"


def _table_lines(table: Settings, stated: Tree, path: str, leave_out: str) -> Iterator[str]:
    """Yield the lines of one table of settings, then those of the tables within it."""
    values = table.model_dump(mode="json")
    tables = {name: value for name, value in table if isinstance(value, Settings)}
    dictionaries = {name: value for name, value in table if isinstance(value, dict)}
    yield from _comment((type(table).__doc__ or "").strip())
    for name, field in type(table).model_fields.items():
        if name not in tables and name not in _FILLED_IN:
            choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
            listed = f" One of {', '.join(map(_toml, choices))}." if len(choices) > 1 else ""
            yield ""
            yield from _comment(f"{field.description or ''}{listed}")
            if dictionaries.get(name):
                yield f"## The tables of {name} are below."
            elif values[name] is None or name in dictionaries:
                yield f"## {name} is not set by default."
            else:
                yield f"{'' if name in stated else '# '}{name} = {_toml(values[name])}"
    for name, named in dictionaries.items():
        for number, (key, entry) in enumerate(named.items()):
            yield f"\n\n[{path}{name}.{key}]"
            if number:  # the settings are explained in the first entry only
                yield tomlkit.dumps(stated[name][key]).strip()
            else:
                yield from _table_lines(entry, stated[name][key], f"{path}{name}.{key}.", leave_out)
    for name, value in tables.items():
        if name != leave_out:
            yield f"\n\n[{path}{name}]"
            yield from _table_lines(value, stated.get(name, {}), f"{path}{name}.", leave_out)


def _comment(text: str) -> list[str]:
    return [f"## {line}" for line in textwrap.wrap(" ".join(text.split()), 96)]


def _toml(value: Any) -> str:
    return str(tomlkit.item(value).as_string())
