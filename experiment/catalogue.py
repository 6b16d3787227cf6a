"""Tasks, protocols and languages by name: the built-in ones, and those that a lab adds."""

import pkgutil
from importlib import metadata
from pathlib import Path

from sidelong.experiment.languages import ENGLISH, shipped_texts
from sidelong.experiment.languages.files import Language, checked_texts, read_language
from sidelong.experiment.task import AnyTask, Task
from sidelong.experiment.tasks import BUILT_IN_TASKS
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings
from sidelong.session.config.settings import Tree, merged, read_toml
from sidelong.session.design import Design
from sidelong.session.errors import InputError, did_you_mean

ENTRY_POINT_GROUP = "sidelong.tasks"


def _plug_in_tasks() -> dict[str, str]:
    """Return the tasks that other packages declare as entry points, as `module:class` by name."""
    return {point.name: point.value for point in metadata.entry_points(group=ENTRY_POINT_GROUP)}


def task_class(name: str) -> type[AnyTask]:
    """Load a task's class by its name. No other package can replace a built-in task."""
    known = BUILT_IN_TASKS if name in BUILT_IN_TASKS else BUILT_IN_TASKS | _plug_in_tasks()
    if name not in known:
        raise InputError(
            f"There is no task '{name}'.{did_you_mean(name, known)} Installed: {', '.join(known)}."
        )
    try:
        found = pkgutil.resolve_name(known[name])
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise InputError(f"The task '{name}' ({known[name]}) cannot be loaded: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Task)):
        raise InputError(f"The task '{name}' ({known[name]}) must be a subclass of Task.")
    return found


def make_task(protocol: ProtocolSettings, rig: RigSettings) -> AnyTask:
    """Make the task that a protocol names. `Task.settle` must have been applied to it."""
    return task_class(protocol.task)(protocol, rig)


def _protocol_files() -> dict[str, Path]:
    paths = Path(__file__).with_name("protocols").glob("*.toml")
    return dict(sorted((path.stem, path) for path in paths))


def protocol_names() -> list[str]:
    """Return the names of the built-in protocols, then those of other packages' tasks."""
    return list(dict.fromkeys([*_protocol_files(), *_plug_in_tasks()]))


def read_protocol(source: str | Path | Design) -> Tree:
    """Return the settings that a protocol states, from its name, its file or a design."""
    if isinstance(source, Design):
        if source.paradigm:
            raise InputError(
                f"This design belongs to the task '{source.paradigm}'. Give that name instead."
            )
        stated = {name: value for name, value in merged(source, {}).items() if value is not None}
        return {"task": "flicker", **stated}
    source, files, names = str(source), _protocol_files(), protocol_names()
    if source not in files and Path(source).is_file():
        tree = read_toml(Path(source))
        if isinstance(tree.get("task"), str):
            tree["task"] = _known_spelling(tree["task"], [*BUILT_IN_TASKS, *_plug_in_tasks()])
        return tree
    if (name := _known_spelling(source, names)) not in names:
        raise InputError(
            f"'{source}' is neither a protocol file nor a built-in protocol."
            f"{did_you_mean(source, names)} Built in: {', '.join(names)}."
        )
    return read_toml(files[name]) if name in files else {"task": name}


def with_texts(protocol: ProtocolSettings, folder: Path) -> ProtocolSettings:
    """Return a protocol that holds all the texts of its language. `folder` is that of its file."""
    kind, english = task_class(protocol.task), shipped_texts(ENGLISH)
    own = checked_texts(kind.default_texts, kind.default_texts, f"the task {protocol.task}")
    known = english | own
    installed = {name.lower() for name in _plug_in_tasks() if name != protocol.task}
    ignored = installed - {name.partition(".")[0] for name in known}
    try:
        texts, based_on = read_language(str(protocol.language), folder, known, ignored)
    except InputError:
        if not _has_own_language(kind.settings):
            raise
        texts, based_on = Language({}, None)  # English, with a warning that says so
    texts |= checked_texts(protocol.language_texts, known, "language_texts")
    base = shipped_texts(based_on or ENGLISH)
    lacking = [] if based_on == ENGLISH else own if based_on else known
    gaps = tuple(name for name in lacking if name not in texts and _may_show(protocol, name))
    return protocol.model_copy(update={"language_texts": base | own | texts, "language_gaps": gaps})


def _has_own_language(model: type[ProtocolSettings]) -> bool:
    """Whether a task declares `language` anew. It may then mean that of its stimuli."""
    own, common = (each.model_fields["language"] for each in (model, ProtocolSettings))
    return own.description != common.description


def _may_show(protocol: ProtocolSettings, text: str) -> bool:
    """Return False for a text of another built-in task, and for a key that no setting names."""
    table, _, name = text.partition(".")
    if table == "keys":
        return f'"{name}"' in protocol.model_dump_json()
    classes = {f"{each.__module__}:{each.__name__}" for each in task_class(protocol.task).mro()}
    return table not in BUILT_IN_TASKS or BUILT_IN_TASKS[table] in classes


def _known_spelling(name: str, known: list[str]) -> str:
    """Return the known name that differs only in case and outer spaces, or else `name`."""
    return next((each for each in known if each.casefold() == name.strip().casefold()), name)
