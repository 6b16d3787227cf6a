"""Protocol and rig files to edit, written from the settings' own docstrings."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import tomlkit

from sidelong.experiment.catalogue import protocol_names, read_protocol, task_class
from sidelong.session.config.rig import RigSettings
from sidelong.session.config.settings import Settings, Tree
from sidelong.session.errors import InputError

_HOW = (
    "A setting behind one # is at its default; remove the # to change it. "
    "A setting above the first [table] must stay above it."
)
_DEVICES = ("display", "eeg", "tracker", "triggers")
_SCREEN = ("size_px", "width_cm", "distance_cm", "refresh_hz")


def write_templates(folder: Path) -> list[Path]:
    """Write every protocol and two rigs into a folder. If one exists there, nothing is written."""
    texts = {folder / f"{name}.toml": text for name, text in _templates()}
    if taken := [path.name for path in texts if path.exists()]:
        raise InputError(
            f"{folder} already has {', '.join(taken)}, and nothing is overwritten. "
            "Choose a new folder."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}. Choose another.") from None
    return list(texts)


def _templates() -> Iterator[tuple[str, str]]:
    for name in protocol_names():
        stated = read_protocol(name)
        model = task_class(stated["task"]).settings
        yield name, render(model, {"version": 1, **stated}, f"The protocol {name}.", "markers")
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
    yield "rig", render(RigSettings, real, title, leave_out="simulation")
    simulated = {"version": 1, **{device: {"kind": "simulated"} for device in _DEVICES}}
    yield "rig-simulated", render(RigSettings, simulated, "The simulated rig and its participant.")


def render(
    model: type[Settings], stated: Mapping[str, Any], title: str, leave_out: str = ""
) -> str:
    """A TOML file that sets what is `stated`, and explains every setting beside its default."""
    lines = [*_prose(title), *_prose(_HOW), *_table(model(**stated), stated, "", leave_out)]
    return "\n".join(lines) + "\n"


def _table(table: Settings, stated: Mapping[str, Any], path: str, leave_out: str) -> Iterator[str]:
    values = table.model_dump(mode="json")
    inner = {name: value for name, value in table if isinstance(value, Settings)}
    entries = {name: value for name, value in table if isinstance(value, dict)}
    yield from _prose((type(table).__doc__ or "").strip())
    for name, field in type(table).model_fields.items():
        if name not in inner:
            choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
            listed = f" One of {', '.join(map(_toml, choices))}." if len(choices) > 1 else ""
            yield ""
            yield from _prose(f"{field.description or ''}{listed}")
            if entries.get(name):
                yield f"## The tables of {name} are below."
            elif values[name] is None or name in entries:
                yield f"## {name} is not set by default."
            else:
                yield f"{'' if name in stated else '# '}{name} = {_toml(values[name])}"
    for name, named in entries.items():
        for number, (key, entry) in enumerate(named.items()):
            yield f"\n\n[{path}{name}.{key}]"
            if number:  # the first explains them all
                yield tomlkit.dumps(stated[name][key]).strip()
            else:
                yield from _table(entry, stated[name][key], f"{path}{name}.{key}.", leave_out)
    for name, value in inner.items():
        if name != leave_out:
            yield f"\n\n[{path}{name}]"
            yield from _table(value, stated.get(name, {}), f"{path}{name}.", leave_out)


def _prose(text: str) -> list[str]:
    return [f"## {line}" for line in textwrap.wrap(" ".join(text.split()), 96)]


def _toml(value: Any) -> str:
    return str(tomlkit.item(value).as_string())
