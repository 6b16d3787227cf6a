"""Write the manual's reference pages from the code: python docs/generate.py

The settings, markers, commands and Python names are described by their docstrings. This script
turns those into Markdown pages, which are committed so that they can be read without a build.
"""

import inspect
import json
import pkgutil
import re
import textwrap
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

import sidelong
from sidelong.analysis.gain.settings import GainSettings
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.analysis.tagging.settings import TaggingSettings
from sidelong.cli import app
from sidelong.experiment.catalogue import task_class
from sidelong.experiment.tasks import BUILT_IN_TASKS
from sidelong.old_paths import MOVED
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings
from sidelong.session.importing import ImportSettings
from sidelong.session.messages import Message
from sidelong.session.study import StudySettings

DOCS = Path(__file__).parent
SURFACE = DOCS.parent / "tests" / "released" / "surface.txt"
FOR_TASKS = ("sidelong.experiment", "sidelong.hardware.scene")
"""The modules whose names a task's author needs, and which are therefore described in full."""
NOTICE = "<!-- Written by docs/generate.py from the code's docstrings. Edit those, not this. -->"

Model = type[BaseModel]
Blocks = Iterator[str]
"""Headings, paragraphs, tables and listings, which a page sets apart by empty lines."""


def prose(text: str | None) -> str:
    """A docstring as one line of Markdown, in which nothing outside backticks is formatting."""
    parts = re.split(r"(``.+?``|`.+?`)", " ".join((text or "").split()))
    parts[::2] = [re.sub(r"([*<$\[]|(?<!\w)_)", r"\\\1", part) for part in parts[::2]]
    return "".join(parts)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def listing(code: str, language: str) -> str:
    """A fenced block of code."""
    return f"```{language}\n{code}\n```"


# Settings


def is_model(kind: Any) -> bool:
    """Whether a type is a table of fields."""
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def default_cell(value: Any) -> str:
    """A default value as it is written in TOML."""
    if value is None or value in ("", (), [], {}):
        return "not set"
    return f"`{json.dumps(to_jsonable_python(value), ensure_ascii=False)}`"


def choices(kind: Any) -> list[Any]:
    """The values that a setting of this type may take, if they can be listed."""
    if get_origin(kind) in (Union, UnionType):
        return [value for option in get_args(kind) for value in choices(option)]
    return list(get_args(kind)) if get_origin(kind) is Literal else []


def meaning(field: Any) -> str:
    """A field's docstring, followed by its choices."""
    listed = [default_cell(value) for value in choices(field.annotation)]
    return prose(field.description) + (f" One of {', '.join(listed)}." if listed[1:] else "")


def settings_tables(
    model: Model, level: int, path: str = "", defaults: Any = None, skip: Collection[str] = ()
) -> Blocks:
    """A model's own settings as a table, and then a section for each TOML table within it.

    `defaults` is the instance that the enclosing table holds, whose values replace the model's.
    """
    rows, inner_tables = [], []
    for name, field in model.model_fields.items():
        if name in skip:
            continue
        kind, default = field.annotation, field.get_default(call_default_factory=True)
        default = getattr(defaults, name) if isinstance(defaults, model) else default
        if is_model(kind):
            inner_tables.append((f"{path}{name}", kind, default, field.description))
        elif get_origin(kind) is dict and is_model(entry := get_args(kind)[1]):
            inner_tables.append((f"{path}{name}.NAME", entry, None, field.description))
        else:
            shown = "required" if field.is_required() else default_cell(default)
            rows.append((f"`{name}`", shown, meaning(field)))
    if rows:
        yield table(("Setting", "Default", "Meaning"), rows)
    for name, kind, default, description in inner_tables:
        yield f"{'#' * level} `[{name}]`"
        yield f"{prose(kind.__doc__)} {prose(description)}".strip()
        yield from settings_tables(kind, level, f"{name}.", default)


def inherited(model: Model, *bases: Model) -> set[str]:
    """The settings that a model has from its bases, with the same default and description."""
    return {
        name
        for base in bases
        for name, field in base.model_fields.items()
        if (own := model.model_fields[name]).description == field.description
        and own.default == field.default
    }


def design_page() -> Blocks:
    yield "# Design settings"
    yield (
        "A design file names the stimuli; [Designs and trial tables](../designs.md) explains it. "
        "It may also hold the [`[decoder]`](protocol.md#decoder) table of a protocol."
    )
    yield from settings_tables(sidelong.Design, 2)


def protocol_page() -> Blocks:
    yield "# Protocol settings"
    yield "Every protocol has these settings. Each task adds [settings of its own](tasks.md)."
    yield from settings_tables(ProtocolSettings, 2)


def tasks_page() -> Blocks:
    yield "# Task settings"
    yield (
        "Each task adds these settings to [those of every protocol](protocol.md). A protocol for "
        "`flicker` also has [the settings of a design](design.md)."
    )
    for task in BUILT_IN_TASKS:
        model = task_class(task).settings
        bases = [base for base in (ProtocolSettings, sidelong.Design) if issubclass(model, base)]
        yield f"## `{task}`"
        yield prose(model.__doc__)
        yield from settings_tables(model, 3, skip={"task", "features", *inherited(model, *bases)})


def rig_page() -> Blocks:
    yield "# Rig settings"
    yield (
        "A rig file describes one booth's equipment; see [Set up a rig](../../how-to/"
        "set-up-a-rig.md). It must state the `kind` of the display, the EEG, the tracker and the "
        "triggers. The `[simulation]` tables apply only to simulated devices."
    )
    yield from settings_tables(RigSettings, 2)


def study_page() -> Blocks:
    yield "# Study settings"
    yield (
        "These are the settings of `study.toml` in [a study's folder](../study-folder.md). With "
        "`run --study`, `--set study.carry_decoder=true` changes one for that run."
    )
    yield from settings_tables(StudySettings, 2)


def import_page() -> Blocks:
    yield "# Import settings"
    yield (
        "These tell [`sidelong import`](../../how-to/import.md) how to read another lab's files. "
        "Give them with `--set`, or in a file with `--settings`."
    )
    yield from settings_tables(ImportSettings, 2)


def analysis_page() -> Blocks:
    yield "# Analysis settings"
    yield (
        "Give these to [`sidelong analyze`](../../how-to/analyse.md) with `--set`, or in a file "
        "with `--settings`. The `settings.toml` of an earlier analysis is such a file."
    )
    yield "## Every analysis"
    yield from settings_tables(AnalysisSettings, 3, skip={"preprocessing"})
    analyses = {
        "Any design": GeneralSettings,
        "`shift`": ShiftSettings,
        "`tagging`": TaggingSettings,
        "`gain`": GainSettings,
    }
    for title, model in analyses.items():
        yield f"## {title}"
        yield prose(model.__doc__)
        shared = inherited(model, AnalysisSettings) - {"preprocessing"}
        yield from settings_tables(model, 3, skip=shared)


# Markers

JSON_TYPES = {int: "integer", float: "number", bool: "true or false", str: "text"}


def json_type(kind: Any) -> str:
    """What a field of this type looks like in JSON."""
    origin = get_origin(kind)
    if origin in (Union, UnionType):
        return " or ".join(json_type(each) for each in get_args(kind) if each is not NoneType)
    if origin in (list, tuple):
        return "list"
    return "text" if origin is Literal else JSON_TYPES.get(kind, "any")


def marker_section(name: str, model: Model) -> Blocks:
    """The fields of one marker, and then those of any object in its lists."""
    yield f"## `{name}`"
    yield prose(model.__doc__)
    rows = [
        (f"`{key}`", json_type(field.annotation) + ", optional" * (not field.is_required()), text)
        for key, field in model.model_fields.items()
        for text in [meaning(field)]
    ]
    yield table(("Field", "Type", "Meaning"), rows)
    for key, field in model.model_fields.items():
        for item in filter(is_model, get_args(field.annotation)):
            yield from marker_section(key, item)


def subclasses(kind: type) -> Iterator[Any]:
    """A class's descendants at any depth."""
    for child in kind.__subclasses__():
        yield child
        yield from subclasses(child)


def markers_page() -> Blocks:
    yield "# Markers"
    yield (
        "These are the fields of each `event`. [Streams](streams.md#markers) explains how markers "
        "are written, and in which order they come. The operator's commands `pause`, `resume`, "
        "`recalibrate`, `stop`, `repeat_practice` and `skip_practice` have no fields."
    )
    kinds = {str(kind.event): kind for kind in subclasses(Message) if hasattr(kind, "event")}
    for event in sorted(kinds):
        yield from marker_section(event, kinds[event])


# Commands


def option_row(option: Any) -> tuple[str, str, str]:
    """How an option or argument is typed, its default and its help."""
    typed = option.metavar or option.name.upper()
    if option.opts[0].startswith("-"):
        flags = " / ".join([*option.opts, *option.secondary_opts])
        typed = flags if option.is_flag else f"{flags} {typed}"
    unset = option.default is None or option.default == "" or isinstance(option.default, bool)
    default = "required" if option.required else "" if unset else f"`{option.default}`"
    return f"`{typed}`", default, prose(option.help)


def commands_page() -> Blocks:
    yield "# Commands"
    yield (
        "`sidelong COMMAND --help` prints the same text, and `sidelong --version` prints the "
        "version. `--set` changes [any setting](../how-to/run-a-session.md#change-a-setting). "
        "Nothing overwrites a session."
    )
    statuses = [
        ("0", "The command succeeded, or you ended the session with Escape."),
        ("1", "One of Sidelong's own processes crashed and ended the run."),
        ("2", "The input or the rig was refused. A message names the cause and the remedy."),
        ("130", "You pressed Ctrl-C."),
    ]
    yield table(("Exit status", "Meaning"), statuses)
    group: Any = typer.main.get_command(app)
    for name, command in sorted(group.commands.items()):
        yield f"## `sidelong {name}`"
        yield from map(prose, command.help.split("\n\n"))
        yield table(("Option", "Default", "Meaning"), map(option_row, command.params))


# Python


def call(name: str, thing: Any) -> str:
    """How a function or class is called, without annotations; of anything else, the name."""
    if is_model(thing):
        return f"{name}(**settings)"
    try:
        signature = inspect.signature(thing)
    except (TypeError, ValueError):  # a constant, a property or an exception
        return name
    parameters = [
        each.replace(annotation=each.empty, default=short(each.default))
        for each in signature.parameters.values()
        if each.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}".replace("Ellipsis", "...")


def short(default: Any) -> Any:
    """A default value, or an ellipsis if it would print as a long text or a memory address."""
    plain = default is inspect.Parameter.empty or re.fullmatch("[^<]{,24}", repr(default))
    return default if plain else ...


def paragraphs(text: str) -> Blocks:
    """A docstring's paragraphs. Lists stay lists, and indented ones and examples become code."""
    for part in filter(str.strip, re.split(r"\n\s*\n", text.strip("\n"))):
        if part.startswith((" ", ">>>")):
            yield listing(textwrap.dedent(part), "pycon" if ">>>" in part else "text")
        elif part.startswith("- "):
            yield "\n".join(f"- {prose(item)}" for item in re.split("(?m)^- ", part)[1:])
        else:
            yield prose(part)


def docstring(thing: Any) -> Blocks:
    """A NumPy-style docstring, with its parameters and results as lists."""
    summary, *sections = re.split(r"(?m)^(\w[\w ]*)\n-{3,}$", inspect.getdoc(thing) or "")
    yield from paragraphs(summary)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        if title in ("Examples", "Notes", "References", "Warnings"):
            yield from paragraphs(body)
            continue
        items = []
        for head, text in re.findall(r"(?m)^(\S.*)((?:\n+ +.*)*)", body):
            name, _, kind = head.partition(" : ")
            label = f"`{name.replace('`', '')}`" + (f" ({prose(kind)})" if kind else "")
            described = textwrap.indent("\n\n".join(paragraphs(textwrap.dedent(text))), "  ")
            items.append(f"- {label}: {described.lstrip()}".removesuffix(": "))
        yield "\n".join(items)


def first_paragraph(thing: Any) -> str:
    """The summary of a function, class or property. A constant has no docstring of its own."""
    if not (callable(thing) or inspect.ismodule(thing) or hasattr(thing, "__get__")):
        return "A constant."
    return prose((inspect.getdoc(thing) or "").partition("\n\n")[0])


def entry(name: str, thing: Any) -> Blocks:
    """How something is called, if it is, and its whole docstring."""
    if (signature := call(name, thing)) != name:
        yield listing(textwrap.fill(signature, 88, subsequent_indent="    "), "text")
    yield from docstring(thing)


def members(kind: type) -> Blocks:
    """A section for each released method and property of a class."""
    released = (name.partition(":")[2].split(".") for name in released_names())
    for name in dict.fromkeys(parts[1] for parts in released if parts[:-1] == [kind.__name__]):
        if callable(member := getattr(kind, name, None)) or hasattr(member, "__get__"):
            yield f"### `{kind.__name__}.{name}`"
            yield from entry(name, member)


def released_names() -> list[str]:
    """Each `module:name` and `module:Class.member` that a release made public."""
    names = (line.partition(" ")[0] for line in SURFACE.read_text("utf-8").splitlines())
    return list(dict.fromkeys(name for name in names if ":" in name))


def api_page() -> Blocks:
    yield "# Python API"
    yield (
        "[Use Sidelong from Python](../how-to/python.md) shows these names at work. Later releases "
        "keep every name on this page working, and all other names are internal. The examples "
        "assume a session made by `sidelong simulate flicker --blocks 2 --out sessions`."
    )
    main_names = [name for name in sidelong.__all__ if not name.startswith("_")]
    main = {name: getattr(sidelong, name) for name in sorted(main_names, key=str.casefold)}
    links = {name: f"[`{name}`](#sidelong{name.lower()})" for name in main}
    yield table(
        ("Name", "Meaning"), ((links[n], first_paragraph(each)) for n, each in main.items())
    )
    for name, thing in main.items():
        yield f"## `sidelong.{name}`"
        yield from entry(name, thing)
        if isinstance(thing, type):
            yield from members(thing)

    yield "## Other public names"
    yield "Import these from their modules. Python's `help` shows their parameters and units."
    by_module: dict[str, dict[str, Any]] = defaultdict(dict)
    for released in released_names():
        module, _, name = released.partition(":")
        owner = name.partition(".")[0]
        if module not in MOVED and main.get(owner) is not pkgutil.resolve_name(f"{module}:{owner}"):
            by_module[module][name] = pkgutil.resolve_name(released)
    for module, things in sorted(by_module.items()):
        yield f"### `{module}`"
        if module.startswith(FOR_TASKS):
            for name, thing in things.items():
                yield f"#### `{name}`"
                yield from entry(name, thing)
            continue
        rows = [(f"`{call(name, things[name])}`", first_paragraph(things[name])) for name in things]
        yield table(("Name", "Meaning"), sorted(rows))
    yield "### Older module names"
    yield "These still import, but editors and type checkers know only the present names."
    yield table(("Older", "Present"), ((f"`{old}`", f"`{new}`") for old, new in MOVED.items()))


PAGES: dict[str, Callable[[], Blocks]] = {
    "reference/settings/design.md": design_page,
    "reference/settings/protocol.md": protocol_page,
    "reference/settings/tasks.md": tasks_page,
    "reference/settings/rig.md": rig_page,
    "reference/settings/study.md": study_page,
    "reference/settings/import.md": import_page,
    "reference/settings/analysis.md": analysis_page,
    "reference/markers.md": markers_page,
    "reference/commands.md": commands_page,
    "reference/api.md": api_page,
}


def page(path: str) -> str:
    """The text that a generated page should have."""
    return "\n\n".join([NOTICE, *filter(None, PAGES[path]())]) + "\n"


if __name__ == "__main__":
    for path in PAGES:
        (DOCS / path).write_text(page(path), encoding="utf-8", newline="\n")
