"""A lab's cleaned epochs as sessions, so that every step reads them as it reads any recording."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from sidelong.session.design import Design
from sidelong.session.errors import InputError, listed
from sidelong.session.importing import import_recording
from sidelong.session.importing.failures import reading
from sidelong.session.importing.formats import open_recording
from sidelong.session.importing.settings import ChannelSettings
from sidelong.session.importing.trials.from_epochs import task_or_design
from sidelong.session.participant_ids import GUESSED_ID, as_id, guess_id
from sidelong.session.storage.folder import INFO_FILE, check_participant, write_info
from sidelong.session.tables.table import comparable_name

_ID_COLUMNS = ("participant", "participantid")
_DOUBTFUL_ID_COLUMNS = ("subject", "subjectid", "subj", "sub")
"""These may name the person, or what a picture showed."""
_ENDING = re.compile(r"(?i)([-_]epo)?(\.fif(\.gz)?|\.set)$")
_SESSION_OR_RUN = re.compile(r"[_/](ses|run)-[A-Za-z0-9]+")
_UNTAGGED = (
    "No design was given and the metadata name no frequencies, so the targets were analysed as "
    "stimuli without flicker or place. If they had either, give a design."
)


@dataclass(frozen=True)
class LabEpochs:
    """One `Epochs` object or file."""

    source: "mne.BaseEpochs | Path"
    metadata: pd.DataFrame
    participant: str
    """Whose they are, or "" while that is not known."""

    @classmethod
    def of(cls, source: Any, participant: str) -> "LabEpochs":
        """Read the metadata. A file of continuous data is refused."""
        if isinstance(source, mne.BaseEpochs):
            return cls(source, pd.DataFrame(source.metadata), participant)
        with reading(source, []):
            recording = open_recording(source, ChannelSettings())
        if recording.epochs is None:
            raise InputError(
                f"{source} holds continuous data, not epochs. Make a session of it with `sidelong "
                "import`, and add --set eeg.cleaned=true if it is not to be cleaned again."
            )
        return cls(source, recording.epochs.table, participant)

    def by_participant(self) -> Iterator["LabEpochs"]:
        """These epochs, divided among those whom their metadata name."""
        table = self.metadata
        columns = {comparable_name(str(name)): name for name in table}
        if not (column := next((columns[key] for key in _ID_COLUMNS if key in columns), None)):
            for name in (columns[key] for key in _DOUBTFUL_ID_COLUMNS if key in columns):
                if table[name].nunique() > 1 and not self.participant:
                    raise InputError(
                        f"The metadata's column '{name}' has several values. If they are people, "
                        "rename it to 'participant'. If not, add a column 'participant'."
                    )
            yield self
            return
        ids = table[column].map(lambda cell: re.sub(r"\.0$", "", str(cell)), na_action="ignore")
        if ids.nunique() <= 1:
            yield replace(self, participant=self.participant or next(iter(ids.dropna()), ""))
            return
        epochs = self.source
        if isinstance(epochs, Path) and epochs.suffix.lower() != ".set":
            epochs = mne.read_epochs(epochs, proj=False, verbose="error")
        if self.participant or ids.isna().any() or isinstance(epochs, Path):
            raise InputError(
                f"One set of epochs holds several people: its column '{column}' has "
                f"{listed(ids.unique())}. Give each person's epochs apart."
            )
        for name in ids.unique():
            own = (ids == name).to_numpy()
            yield LabEpochs(epochs[own], table[own], name)


def import_epochs(
    given: Sequence[tuple[str, Any]],
    design: str | Path | Design | Mapping[str, Any] | None,
    task: str | None,
    folder: Path,
) -> list[Path]:
    """Write a session in `folder` for each pair of a participant, or "", and epochs or their file.

    Without a design or a task, the metadata must say which it is.
    """
    found = [one for name, source in given for one in LabEpochs.of(source, name).by_participant()]
    design = Design.from_dict(design) if isinstance(design, Mapping) else design
    warnings: tuple[str, ...] = ()
    if design is None and task is None:
        task, design = task_or_design([one.metadata for one in found])
        if design and not any(stimulus.hz for stimulus in design.stimuli.values()):
            warnings = (_UNTAGGED,)
    sessions, counts = [], Counter[str]()
    for index, (one, name) in enumerate(zip(found, _participants(found), strict=True), 1):
        counts[name] += 1
        own = _stem(one.source) if isinstance(one.source, Path) else f"epochs-{counts[name]}"
        try:
            session = import_recording(
                one.source,
                folder / f"{index}-{name}" / own,
                task=task,
                design=design,
                participant=name,
                settings={"eeg": {"cleaned": True}},
            )
        except InputError as error:
            raise InputError(f"In the epochs of {name}: {error}") from None
        info = session.info.model_copy(update={"warnings": (*session.info.warnings, *warnings)})
        if isinstance(one.source, Path):  # the same file makes the same session, for the cache
            saved = datetime.fromtimestamp(one.source.stat().st_mtime, UTC)
            guess = None if one.participant else _guess(one.source, name)
            source = info.source | {GUESSED_ID: guess}
            info = info.model_copy(update={"created": saved, "source": source})
        (session.folder / INFO_FILE).unlink()
        write_info(session.folder, info)
        sessions.append(session.folder)
    return sessions


def _guess(path: Path, name: str) -> dict[str, Any]:
    """How sure it is that a file is of the participant `name`, as a session stores that."""
    guess = guess_id(path)
    return guess._replace(id=name, is_sure=guess.is_sure and guess.id == name)._asdict()


def _participants(found: Sequence[LabEpochs]) -> list[str]:
    """An id for each. Epochs are one person's only if the user or BIDS file names say so."""
    people: dict[object, str] = {}
    keys = [one.participant or _same_person(one) or index for index, one in enumerate(found)]
    choices = {key: _names(one, n) for n, (key, one) in enumerate(zip(keys, found, strict=True), 1)}
    for key, names in sorted(choices.items(), key=lambda item: not isinstance(item[0], str)):
        others = {name for other, theirs in choices.items() if other != key for name in theirs}
        free = [name for name in names if name not in others or isinstance(key, str)]
        name = free[0] if free else names[-1]
        while name in people.values():
            name += "_"
        people[key] = check_participant(name)
    return [people[key] for key in keys]


def _same_person(one: LabEpochs) -> Path | None:
    """What the files of one person share: their path, apart from BIDS's session and run."""
    if isinstance(one.source, Path) and re.search(r"sub-[A-Za-z0-9]", one.source.name):
        return Path(_SESSION_OR_RUN.sub("", one.source.resolve().as_posix()))
    return None


def _names(one: LabEpochs, number: int) -> list[str]:
    """What the participant could be called, best first."""
    if one.participant or not isinstance(one.source, Path):
        return [one.participant or f"{number:02d}"]
    stem, parent = _stem(one.source), _safe(one.source.resolve().parent.name)
    subject = [guess_id(one.source).id] if "sub-" in stem else []
    return [*subject, stem, parent, f"{parent}-{stem}"[-60:].strip("-_")]


def _stem(path: Path) -> str:
    return _safe(_ENDING.sub("", path.name))


def _safe(name: str) -> str:
    return as_id(name)[:60].strip("-_") or "epochs"
