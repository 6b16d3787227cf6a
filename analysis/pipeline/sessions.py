"""The sessions that are analysed together: their participants, and the settings that suit them."""

import shutil
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

from sidelong.analysis.pipeline.cleaned import cleaned_defaults, sessions_and_epochs
from sidelong.analysis.pipeline.eeg.recordings import session_names
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.session.config.settings import Settings, merged
from sidelong.session.design import Design
from sidelong.session.errors import InputError, did_you_mean, listed
from sidelong.session.paper import Paradigm
from sidelong.session.storage.folder import SessionInfo, read_info
from sidelong.session.storage.reader import SessionLike
from sidelong.session.study.layout import session_folders

GROUP = "group"
_PLACE_AND_TAG = ("at_deg", "hz", "phase_deg", "code", "code_hz")


@dataclass(frozen=True)
class SessionSet:
    """Sessions of one task and design, oldest first."""

    infos: dict[Path, SessionInfo]
    unreadable: list[str]
    """A sentence for each folder whose `session.json` could not be read, and each rehearsal
    beside real sessions.
    """

    @classmethod
    def given(
        cls,
        given: object,
        design: str | Path | Design | Mapping[str, Any] | None,
        task: str | None,
        within: str | Path | None = None,
    ) -> "SessionSet":
        """The sessions, or the epochs, that `analyze` was given.

        Epochs become sessions in a temporary folder, which may have to be `within` a folder that
        workers can see. It is removed with the returned object.
        """
        sessions, epochs = sessions_and_epochs(given)
        if not epochs:
            if sessions and (design is not None or task):
                raise InputError("A design or a task is only for epochs. A session has its own.")
            return cls.of(sessions)
        from sidelong.analysis.pipeline.lab_epochs import import_epochs  # it imports MNE

        if within:
            Path(within).mkdir(parents=True, exist_ok=True)
        folder = Path(mkdtemp(prefix="sidelong-epochs-", dir=within))
        try:
            found = cls.of(import_epochs(epochs, design, task, folder))
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        weakref.finalize(found, shutil.rmtree, folder, ignore_errors=True)
        return found

    @classmethod
    def of(cls, sessions: SessionLike | Iterable[SessionLike]) -> "SessionSet":
        """Read each `session.json`. A study or another folder of sessions stands for them all."""
        paths = [sessions] if isinstance(sessions, SessionLike) else sessions
        infos, unreadable = {}, []
        for folder in dict.fromkeys(folder.resolve() for folder in session_folders(paths)):
            try:
                infos[folder] = read_info(folder)
            except InputError as error:
                unreadable.append(str(error).rstrip(".") + ".")
        if not infos:
            raise InputError(" ".join(unreadable) or "Name at least one session folder.")
        if not all(info.rehearsal for info in infos.values()):
            for folder in [folder for folder, info in infos.items() if info.rehearsal]:
                del infos[folder]
                unreadable.append(f"{folder} was left out: a rehearsal is only analysed by itself.")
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
    def participants(self) -> dict[str, tuple[Path, ...]]:
        """Each participant's folders. One who is called `group` is renamed, to avoid a clash."""
        found: dict[str, tuple[Path, ...]] = {}
        for folder, info in self.infos.items():
            name = f"{GROUP} (participant)" if info.participant == GROUP else info.participant
            found[name] = (*found.get(name, ()), folder)
        return dict(sorted(found.items()))

    @property
    def info(self) -> SessionInfo:
        """The oldest session's `session.json`, whose task and design all the sessions share."""
        return next(iter(self.infos.values()))

    @property
    def task(self) -> str:
        """The task of all the sessions."""
        return self.info.task

    @property
    def paradigm(self) -> Paradigm | None:
        """The paper whose design they have, or None for any other design."""
        return self.info.paradigm

    @property
    def simulated(self) -> list[str]:
        """The participants who have a simulated session."""
        return sorted({info.participant for info in self.infos.values() if info.simulated})

    def settings(
        self,
        kind: type[AnalysisSettings],
        given: AnalysisSettings | Mapping[str, Any] | Sequence[str] | None,
        overrides: Sequence[str],
    ) -> AnalysisSettings:
        """The defaults that follow from how the sessions were run, with the user's changes."""
        changes = merged(cleaned_defaults(kind, self.infos), kind.changes(given, overrides))
        recorded = {folder: info for folder, info in self.infos.items() if info.record_eeg}
        deciding = (recorded or self.infos).items()
        defaults = {folder: kind.for_protocol(info.protocol) for folder, info in deciding}
        _require_agreement(defaults, changes)
        # They agree on all that they state, but an imported session may state nothing.
        fullest = max([kind(), *defaults.values()], key=lambda one: len(dict(_stated(one))))
        settings = fullest.updated(changes, "the analysis settings")
        self._check_names(settings)
        return settings

    def _check_names(self, settings: AnalysisSettings) -> None:
        """Refuse settings that name an unknown participant: they would silently do nothing."""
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
        sessions = [one for pair in self.participants.items() for one in session_names(*pair)]
        for entry in (*settings.preprocessing.ica_remove, *settings.preprocessing.ica_keep):
            if entry.rpartition(":")[0].strip() not in sessions:
                raise InputError(
                    f"The component '{entry}' is of no session here. Each has its own ICA, and "
                    f"they are called {listed(sessions)}."
                )
        if set(names) <= set(settings.exclude):
            raise InputError("exclude lists every participant. Leave at least one.")


def _require_one_design(infos: dict[Path, SessionInfo]) -> None:
    """Refuse sessions of different designs. A paper's steps check for themselves what to pool."""
    (first, info), *others = infos.items()
    for folder, other in () if info.paradigm else others:
        for what, here, there in _differences(info.design, other.design):
            raise InputError(
                f"These sessions have different designs: {what} {here} in {first}, and {there} "
                f"in {folder}. Analyse each design by itself, with its own --out."
            )


def _differences(one: Design, other: Design) -> Iterator[tuple[str, object, object]]:
    """What differs between two designs, with both values. Looks and markers do not count."""
    if set(one.names) != set(other.names):
        yield "the stimuli are", ", ".join(one.names), ", ".join(other.names)
        return
    for name, key in product(one.names, _PLACE_AND_TAG):
        here, there = (getattr(design.stimuli[name], key) for design in (one, other))
        if here != there:
            yield f"{key} of '{name}' is", _value_text(here), _value_text(there)
    if one.features != other.features:
        yield "the features are", _features_text(one), _features_text(other)


def _value_text(value: object) -> object:
    return "not given" if value in (None, "") else value


def _features_text(design: Design) -> str:
    each = (f"{name} ({feature.period_deg:g}°)" for name, feature in design.features.items())
    return ", ".join(each) or "none"


def _require_agreement(defaults: Mapping[Path, Settings], changes: Mapping[str, Any]) -> None:
    """Refuse sessions that imply different values of a setting, unless the user has chosen one."""
    chosen, firsts, conflicts = dict(_stated(changes)), dict[str, tuple[Any, Path]](), {}
    for folder, settings in defaults.items():
        for key, value in _stated(settings):
            first, source = firsts.setdefault(key, (value, folder))
            if first != value and key not in chosen:
                conflicts[key] = f"{key} is {first} in {source} and {value} in {folder}"
    if conflicts:
        raise InputError(
            f"These sessions were run differently: {next(iter(conflicts.values()))}. Analyse them "
            f"separately, or choose with {' '.join(f'--set {key}=...' for key in conflicts)}"
        )


def _stated(table: Settings | Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The dotted name and value of each setting that was given, with those in tables last."""
    if isinstance(table, Settings):
        names = [name for name in type(table).model_fields if name in table.model_fields_set]
        table = {name: getattr(table, name) for name in names}
    for key, value in sorted(table.items(), key=lambda item: isinstance(item[1], Settings)):
        if isinstance(value, Settings | Mapping):
            yield from _stated(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
