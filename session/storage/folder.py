"""The session folder: its files' names, `session.json`, its lock, and its small text files."""

import json
import platform
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout
from pydantic import BaseModel, ConfigDict, Field, SerializeAsAny, ValidationError, model_validator

from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.config.rig import DisplaySettings, EegSettings, RigSettings, TrackerSettings
from sidelong.session.config.settings import validate
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.files import require_new, write_synced
from sidelong.session.paper import TASKS, Paradigm
from sidelong.session.presets import PRESETS, preset
from sidelong.session.storage.migrations import upgrade_import
from sidelong.session.storage.xdf import XdfWriter
from sidelong.session.tables.text import read_text

FORMAT_VERSION = 2
"""The version of `session.json`. Version 1 stored no design: see `migrations`."""
INFO_FILE = "session.json"
TRIALS_FILE = "trials.tsv"
LOG_FILE = "session.log"
MODELS_FOLDER = "models"

_WRONG_SHAPE = (ValidationError, AttributeError, KeyError, TypeError)
"""The errors from JSON that is valid, but is not a session's."""
_PACKAGES = ("sidelong", "psychopy", "pylsl", "numpy", "scipy", "scikit-learn", "mne")


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "system": platform.platform()}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


class SessionInfo(BaseModel):
    """The contents of `session.json`, which is written once, before anything is recorded."""

    model_config = ConfigDict(frozen=True, extra="allow")

    format_version: int = FORMAT_VERSION
    participant: str
    task: str
    paradigm: Paradigm | None = None
    """The paper whose trial table and analysis the task uses, if any."""
    design: SerializeAsAny[Design]
    """What was shown. For a paper's task it follows from the protocol, unless it is given."""
    simulated: bool
    rehearsal: bool = False
    """Whether the task was only tried, with no devices and no promise of timing."""
    seed: int | None = None
    protocol: dict[str, Any] = {}
    rig: dict[str, Any] = {}
    """`protocol` and `rig` hold every setting as plain data, so that a session opens whatever task
    ran it. The properties below give them with their types."""
    source: dict[str, Any] = {}
    """For an imported session: where it came from."""
    train: list[str] = []
    """The folders of the training sessions that the live decoder learnt from."""
    warnings: tuple[str, ...] = ()
    """What a reader of these data must know, such as an uncalibrated display."""
    created: datetime = Field(default_factory=lambda: datetime.now(UTC))
    versions: dict[str, str] = Field(default_factory=_versions)

    @model_validator(mode="before")
    @classmethod
    def _with_design(cls, tree: Any) -> Any:
        if not isinstance(tree, dict):
            return tree
        design, paradigm = tree.get("design"), tree.get("paradigm")
        if isinstance(design, Design):
            return {**tree, "paradigm": design.paradigm}
        if paradigm not in PRESETS:
            return tree
        if design is None:
            own = tree.get("protocol", {}) if tree.get("task") in TASKS else {}
            return {**tree, "design": preset(paradigm, own.get("design"))}
        return {**tree, "design": PRESETS[paradigm].model_validate(design)}

    @property
    def recorded_on(self) -> datetime | None:
        """When the recording began, in UTC. None if an imported file did not say."""
        if not self.source:
            return self.created.astimezone(UTC)
        date = self.source.get("date")
        return datetime.fromisoformat(date).astimezone(UTC) if date else None

    @property
    def rig_settings(self) -> RigSettings:
        """The whole rig. A table that the session did not store has its (simulated) defaults."""
        return validate(RigSettings, {**self.rig, "eeg": self._eeg_table}, "the session's rig")

    @property
    def eeg_settings(self) -> EegSettings:
        """The rig's `[eeg]` table."""
        return validate(EegSettings, self._eeg_table, "the session's rig")

    @property
    def _eeg_table(self) -> dict[str, Any]:
        """A session from before `usual_names` keeps the channels that it was recorded with."""
        return {"usual_names": False, **self.rig.get("eeg", {})}

    @property
    def display_settings(self) -> DisplaySettings | None:
        """The rig's `[display]` table, or None if Sidelong did not show the stimuli."""
        table = self.rig.get("display", {})
        return validate(DisplaySettings, table, "the session's rig") if "kind" in table else None

    @property
    def tracker_settings(self) -> TrackerSettings | None:
        """The rig's `[tracker]` table, or None if Sidelong did not show the stimuli."""
        table = self.rig.get("tracker", {})
        return validate(TrackerSettings, table, "the session's rig") if "kind" in table else None

    @property
    def mains_hz(self) -> float | None:
        """The mains frequency, or None if an imported recording did not state it."""
        return self.eeg_settings.mains_hz if "mains_hz" in self.rig.get("eeg", {}) else None

    @property
    def record_eeg(self) -> bool:
        """False if the session ran without EEG, as a practice does, or on a rig that has none."""
        has_eeg = self.rig.get("eeg", {}).get("kind") != "none"
        return has_eeg and bool(self.protocol.get("record_eeg", True))

    @property
    def decoder_settings(self) -> DecoderSettings:
        """The protocol's `[decoder]` table."""
        return validate(DecoderSettings, self.protocol.get("decoder", {}), "the session's protocol")

    def with_decoder(self, settings: DecoderSettings) -> Self:
        """Return a copy whose protocol has this `[decoder]` table."""
        protocol = {**self.protocol, "decoder": settings.model_dump(mode="json")}
        return self.model_copy(update={"protocol": protocol})


def check_participant(participant: str) -> str:
    """Return the id if it is safe in file names, tracker commands and spreadsheets everywhere."""
    if not re.fullmatch(r"[^\W_][\w-]{0,63}", participant):
        raise InputError(
            f"The participant id {participant!r} cannot be used. Use up to 64 letters, digits, "
            "'-' and '_', and begin with a letter or digit."
        )
    return participant


def create_session(folder: Path, info: SessionInfo) -> None:
    """Make a new session folder."""
    check_participant(info.participant)
    require_new(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_info(folder, info)
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}. Choose another.") from None


def write_info(folder: Path, info: SessionInfo) -> None:
    """Write `session.json`, which must not exist, and wait for the disk."""
    write_synced(folder / INFO_FILE, f"{info.model_dump_json(indent=2)}\n".encode(), "xb")


def read_info(folder: Path) -> SessionInfo:
    """Read `session.json`."""
    path = folder / INFO_FILE
    if not path.is_file():
        inside = sorted(folder.glob(f"*/{INFO_FILE}"))
        hint = f" Did you mean {inside[0].parent}?" if inside else ""
        why = f"it has no {INFO_FILE}" if folder.exists() else "it does not exist"
        raise InputError(f"{folder} is not a session folder: {why}.{hint}")
    text = read_text(path)
    try:
        tree = json.loads(text)
        version = tree["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(
                f"{folder} has session format {version}, and this Sidelong reads up to "
                f"{FORMAT_VERSION}. Update Sidelong."
            )
        if "design" not in tree and tree.get("source"):
            tree |= upgrade_import(tree, folder / TRIALS_FILE)
        return SessionInfo.model_validate(tree)
    except (json.JSONDecodeError, RecursionError, *_WRONG_SHAPE) as error:
        raise InputError(f"{path} is damaged: {' '.join(str(error).split())[:200]}") from None


def stream_files(folder: Path) -> list[Path]:
    """Return the session's XDF files, in the order in which they were begun."""
    files = [path for path in folder.glob("streams-*.xdf") if _file_number(path)]
    return sorted(files, key=_file_number)


OpenFile = Callable[[Path, Mapping[str, object]], XdfWriter]


def new_stream_file(folder: Path, run: int, open_file: OpenFile = XdfWriter) -> XdfWriter:
    """Begin the next XDF file. The files of one `run` (a start or a resume) share a clock."""
    number = max(map(_file_number, stream_files(folder)), default=0) + 1
    return open_file(folder / f"streams-{number:02d}.xdf", {"run": run})


def _file_number(path: Path) -> int:
    digits = path.stem.removeprefix("streams-")
    return int(digits) if digits.isdecimal() else 0


def lock_session(folder: Path) -> AbstractContextManager[object]:
    """Lock the folder against a second run, until the `with` block ends or this process dies."""
    try:
        return FileLock(folder / ".session.lock").acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another run is writing {folder}. Stop it first.") from None


PENDING_FILE = "eyelink-on-host.txt"
"""This file lists the tracker's files that are still on the EyeLink Host, one on each line. A file
is listed from its first trial until it has been fetched."""


def files_on_host(folder: Path) -> list[str]:
    """Return the tracker's files that were neither fetched nor copied into the folder by hand."""
    try:
        text = (folder / PENDING_FILE).read_text(encoding="ascii", errors="replace")
        here = {path.name.upper() for path in folder.iterdir()}
    except OSError:
        return []
    listed = re.findall(r"^[A-Z0-9]{8}\.EDF$", text, re.MULTILINE)
    return [name for name in listed if name not in here]


def write_files_on_host(folder: Path, names: Sequence[str]) -> None:
    """Replace the list of the tracker's files on the Host. An empty list is deleted."""
    path = folder / PENDING_FILE
    with suppress(OSError):  # the recorder reports a full disk
        if names:
            path.write_text("".join(f"{name}\n" for name in names), encoding="ascii")
        else:
            path.unlink(missing_ok=True)


def unfetched_message(names: Sequence[str]) -> str:
    """Return the message that tells the operator how to fetch these files from the Host."""
    return (
        f"The EyeLink Host still has {', '.join(names)}. `sidelong run --resume` fetches what is "
        "missing, even when all trials are done; or copy it into the session folder by hand."
    )
