"""From the folders that a user names to participants and their sessions."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from glob import glob
from itertools import product
from pathlib import Path

from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.session.design import Design
from sidelong.session.errors import InputError, did_you_mean
from sidelong.session.storage.folder import INFO_FILE, Paradigm, SessionInfo, read_info

GROUP = "group"
_PLACE_AND_TAG = ("at_deg", "hz", "phase_deg", "code", "code_hz")


@dataclass(frozen=True)
class SessionSet:
    """Sessions of one task and design, oldest first."""

    infos: dict[Path, SessionInfo]
    unreadable: list[str]

    @classmethod
    def of(cls, paths: Iterable[str | Path]) -> "SessionSet":
        """Read each `session.json`. A folder of sessions stands for them all."""
        infos, unreadable = {}, []
        for folder in dict.fromkeys(found.resolve() for path in paths for found in _expand(path)):
            try:
                infos[folder] = read_info(folder)
            except InputError as error:
                unreadable.append(str(error).rstrip(".") + ".")
        if not infos:
            raise InputError(" ".join(unreadable) or "Name at least one session folder.")
        examples = {(info.task, info.paradigm): folder for folder, info in infos.items()}
        if len(examples) > 1:
            tasks = "; ".join(f"{folder} is {task}" for (task, _), folder in examples.items())
            raise InputError(
                f"These sessions are of different tasks ({tasks}). Analyse each task by itself, "
                "with its own --out."
            )
        _require_one_design(infos)
        order = sorted(infos, key=lambda folder: (infos[folder].created.timestamp(), folder))
        return cls({folder: infos[folder] for folder in order}, unreadable)

    @property
    def task(self) -> str:
        """The task's name."""
        return next(iter(self.infos.values())).task

    @property
    def paradigm(self) -> Paradigm | None:
        """Which paper's analysis the task uses, if any."""
        return next(iter(self.infos.values())).paradigm

    @property
    def participants(self) -> dict[str, tuple[Path, ...]]:
        """Each participant's folders. Somebody called `group` is told apart from the group."""
        found: dict[str, tuple[Path, ...]] = {}
        for folder, info in self.infos.items():
            name = f"{GROUP} (participant)" if info.participant == GROUP else info.participant
            found[name] = (*found.get(name, ()), folder)
        return dict(sorted(found.items()))

    def check(self, settings: AnalysisSettings) -> None:
        """Refuse settings that name somebody who is not here: they would silently do nothing."""
        names = list(self.participants)
        owners = [*names, *(folder.name for folder in self.infos)]
        for setting, known, used in (
            ("exclude", names, settings.exclude),
            ("drop_trials", owners, [entry.rpartition(":")[0] for entry in settings.drop_trials]),
            ("bad_channels", owners, [one.rpartition(":")[0] for one in settings.bad_channels]),
        ):
            for name in filter(None, map(str.strip, used)):
                if name not in known:
                    hint = did_you_mean(name, known) or f" They are of {', '.join(names)}."
                    raise InputError(f"{setting} names '{name}', who has no session here.{hint}")
        if set(names) <= set(settings.exclude):
            raise InputError("exclude lists every participant. Leave at least one.")


def _require_one_design(infos: dict[Path, SessionInfo]) -> None:
    """A paper's steps check for themselves what they can pool."""
    (first, info), *others = infos.items()
    for folder, other in () if info.paradigm else others:
        for what, here, there in _differences(info.design, other.design):
            raise InputError(
                f"These sessions have different designs: {what} {here} in {first}, and {there} "
                f"in {folder}. Analyse each design by itself, with its own --out."
            )


def _differences(one: Design, other: Design) -> Iterator[tuple[str, object, object]]:
    """What differs, and its two values. How the stimuli look and are marked does not count."""
    if set(one.names) != set(other.names):
        yield "the stimuli are", ", ".join(one.names), ", ".join(other.names)
        return
    for name, key in product(one.names, _PLACE_AND_TAG):
        here, there = (getattr(design.stimuli[name], key) for design in (one, other))
        if here != there:
            yield f"{key} of '{name}' is", _given(here), _given(there)
    if one.features != other.features:
        yield "the features are", _features(one), _features(other)


def _given(value: object) -> object:
    return "not given" if value in (None, "") else value


def _features(design: Design) -> str:
    each = (f"{name} ({feature.period_deg:g}°)" for name, feature in design.features.items())
    return ", ".join(each) or "none"


def _expand(path: str | Path) -> list[Path]:
    folder = Path(path)
    if not folder.exists():  # Windows' shells pass `sub-*` on as it is
        return sorted(map(Path, glob(str(path)))) or [folder]  # noqa: PTH207
    if (folder / INFO_FILE).exists():
        return [folder]
    recorded = (*folder.glob(f"*/{INFO_FILE}"), *folder.glob("*/streams-*.xdf"))
    return sorted({file.parent for file in recorded}) or [folder]
