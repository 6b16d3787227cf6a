"""Tasks and protocols by name: the built-in ones, and those that other packages add."""

import pkgutil
from importlib import metadata, resources
from pathlib import Path

from sidelong.experiment.task import AnyTask, Task
from sidelong.experiment.tasks import BUILT_IN_TASKS
from sidelong.session.config.protocol import ProtocolSettings
from sidelong.session.config.rig import RigSettings
from sidelong.session.config.settings import Tree, read_toml
from sidelong.session.errors import InputError, did_you_mean

ENTRY_POINT_GROUP = "sidelong.tasks"


def _added_tasks() -> dict[str, str]:
    return {point.name: point.value for point in metadata.entry_points(group=ENTRY_POINT_GROUP)}


def task_class(name: str) -> type[AnyTask]:
    """A task by its name. No other package can replace a built-in one."""
    known = BUILT_IN_TASKS if name in BUILT_IN_TASKS else BUILT_IN_TASKS | _added_tasks()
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
    """The task of a settled protocol."""
    return task_class(protocol.task)(protocol, rig)


def _files() -> dict[str, Path]:
    folder = resources.files("sidelong.experiment.protocols")
    paths = (Path(str(item)) for item in folder.iterdir() if item.name.endswith(".toml"))
    return dict(sorted((path.stem, path) for path in paths))


def protocol_names() -> list[str]:
    """The built-in protocols, then each added task, whose protocol is its defaults."""
    return list(dict.fromkeys([*_files(), *_added_tasks()]))


def read_protocol(source: str) -> Tree:
    """A protocol's settings as they are written, from its name or its file."""
    if source not in _files() and Path(source).is_file():
        tree = read_toml(Path(source))
        if isinstance(tree.get("task"), str):
            tree["task"] = _spelt(tree["task"], [*BUILT_IN_TASKS, *_added_tasks()])
        return tree
    name = source if source in _files() else _spelt(source, protocol_names())
    if path := _files().get(name):
        return read_toml(path)
    if name in _added_tasks():
        return {"task": name}
    names = protocol_names()
    raise InputError(
        f"'{source}' is neither a protocol file nor a built-in protocol."
        f"{did_you_mean(source, names)} Built in: {', '.join(names)}."
    )


def _spelt(name: str, known: list[str]) -> str:
    """The known name that differs at most in case and in the spaces around it."""
    return next((each for each in known if each.casefold() == name.strip().casefold()), name)
