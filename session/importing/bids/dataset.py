"""Finding one recording in a BIDS dataset, and the sidecar files that apply to it."""

import gzip
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from sidelong.session.bids import dataset
from sidelong.session.errors import InputError, listed
from sidelong.session.importing.bids.channels import describe_channels
from sidelong.session.importing.recording import MAX_LOADED_BYTES, SourceRecording, check_loadable
from sidelong.session.paper import TASKS
from sidelong.session.storage.history import History
from sidelong.session.tables.table import Table, load_table
from sidelong.session.tables.text import read_text

_RECORDING_FOLDERS = (".mff", ".ds", ".mefd")
"""The formats of which one recording is a folder."""
_SUFFIXES = (".vhdr", ".edf", ".bdf", ".set")
_BEHAVIOUR = "_beh.tsv"


def _entities(path: Path) -> dict[str, str]:
    found = dict(part.split("-", 1) for part in path.name.split("_")[:-1] if "-" in part)
    return found | {"run": found["run"].lstrip("0")} if "run" in found else found


def _has_eeg(path: Path) -> bool:
    return not path.name.endswith(_BEHAVIOUR)


def find_bids_recording(
    path: Path, participant: str | None, task: str | None
) -> "BidsRecording | None":
    """Find the recording that a BIDS dataset's folder or file means. None if it is not BIDS."""
    folders = [path.absolute(), *path.absolute().parents][:5]
    root = next((f for f in folders if (f / "dataset_description.json").is_file()), None)
    if not path.is_dir() or path.suffix.lower() in _RECORDING_FOLDERS:
        return _named_recording(root, path.absolute())
    if root is None:
        raise InputError(
            f"{path} is a folder, but not a BIDS dataset: it has no dataset_description.json. Name "
            "the recording's file."
        )

    def files(pattern: str) -> list[Path]:
        found = [*root.glob(f"sub-*/{pattern}"), *root.glob(f"sub-*/ses-*/{pattern}")]
        return sorted(file for file in found if file.is_relative_to(path.absolute()))

    every = [file for file in files("eeg/sub-*_eeg.*") if file.suffix.lower() in _SUFFIXES]
    found = every = every + files(f"beh/sub-*{_BEHAVIOUR}")
    if participant and len({_entities(file).get("sub") for file in every}) > 1:
        found = [f for f in found if _entities(f).get("sub") == dataset.label(participant)]
    found = [f for f in found if _has_eeg(f) or BidsRecording(root, f).exported] or found
    found = [f for f in found if _entities(f).get("task") == dataset.label(task or "")] or found
    found = [f for f in found if _has_eeg(f)] or found
    if len(found) == 1:
        return _named_recording(root, found[0])
    names = listed((file.name for file in found or every), 8)
    if not found:
        raise InputError(
            f"{path} has no EEG recording{f' of {participant}' * bool(every)}. "
            f"It has: {names or 'no sub-*/eeg/*_eeg file'}."
        )
    several = len({_entities(file).get("sub") for file in found}) > 1
    raise InputError(
        f"{path} has {len(found)} recordings, and a session is one: {names}. "
        f"{'Choose with --participant, or give' if several else 'Give'} the file itself, as in "
        f"{found[0]}."
    )


def _named_recording(root: Path | None, path: Path) -> "BidsRecording | None":
    if "sub" not in _entities(path):
        return None
    if not _has_eeg(path):
        if root is None or not (bids := BidsRecording(root, path)).exported:
            raise InputError(
                f"{path} holds behaviour and no EEG. Sidelong imports that only from its own "
                "exports. Give the whole dataset as it was exported, or a recording with EEG."
            )
        return bids
    if not path.stem.endswith("_eeg"):
        return None
    bids = BidsRecording(root or path.parent, path)  # one recording's files may be copied alone
    endings = ("eeg.json", "channels.tsv", "events.tsv")
    return bids if root or any(map(bids.sidecars, endings)) else None


@dataclass
class BidsRecording:
    """A data file in a BIDS dataset: EEG, or the trials of a session that had none."""

    root: Path
    path: Path

    @property
    def has_eeg(self) -> bool:
        """False for Sidelong's export of a session without EEG."""
        return _has_eeg(self.path)

    @property
    def entities(self) -> dict[str, str]:
        """The entities in the file's name, such as `sub` and `task`."""
        return _entities(self.path)

    def sidecars(self, ending: str, **extra: str) -> list[Path]:
        """Return the sidecars that apply by BIDS's inheritance rule, the most specific one last."""
        own = (self.entities | extra).items()
        folders = [folder for folder in self.path.parents if folder.is_relative_to(self.root)]
        files = [file for folder in folders for file in folder.glob(f"*{ending}")]
        files.sort(key=lambda file: (len(file.parts), len(file.name)))
        return [f for f in files if f.name.split("_")[-1] == ending and _entities(f).items() <= own]

    def metadata(self, ending: str, **extra: str) -> dict[str, Any]:
        """Return the merged contents of the JSON sidecars."""
        trees = map(_read_json, self.sidecars(ending, **extra))
        return {name: value for tree in trees for name, value in tree.items()}

    @cached_property
    def exported(self) -> dict[str, Any]:
        """What Sidelong stored about the session if it exported this dataset, or else nothing."""
        path = dataset.sourcedata_file(self.root, self.path, dataset.SESSION)
        if not path.is_file():
            return self._exported_trials_only() if self.is_trials_only else {}
        tree = _read_json(path)
        if tree and tree.get("format_version") not in range(1, dataset.FORMAT_VERSION + 1):
            raise InputError(f"{path} is in a newer format than this Sidelong reads. Update it.")
        return tree

    @cached_property
    def is_trials_only(self) -> bool:
        """Whether this is a session without EEG of which Sidelong exported only the `_beh.tsv`.

        Earlier versions did so.
        """
        if self.has_eeg or self.sidecars("events.tsv"):
            return False
        makers = _read_json(self.root / "dataset_description.json").get("GeneratedBy")
        return isinstance(makers, list) and any(
            isinstance(maker, dict) and maker.get("Name") == "Sidelong" for maker in makers
        )

    def _exported_trials_only(self) -> dict[str, Any]:
        """Make `exported` of what the `_beh.json` says."""
        about, cells = self.metadata("beh.json"), load_table(self.path, ("attempt",)).cells
        task, design = about.get("TaskName", ""), about.get("Design", {})
        paradigm = TASKS.get(task)
        session = {
            "participant": self.entities["sub"],
            "task": task,
            "paradigm": paradigm,
            "simulated": about.get("Simulated", False),
            "rehearsal": about.get("Rehearsal", False),
            "rig": {"eeg": {"kind": "none"}},
            "warnings": [
                f"{self.path.name} was exported by an earlier Sidelong, without the trials' times, "
                "the settings or the gaze. To have those, export the original session again."
            ],
        }
        if not paradigm:
            session["design"] = {name: design[name] for name in design if name != "Description"}
        added = ("trial_type", "target") if paradigm else ("trial_type",)
        columns = {name: name for name in cells if name not in added}
        return {"format_version": dataset.FORMAT_VERSION, "session": session, "columns": columns}

    @cached_property
    def events(self) -> Table | None:
        """The cells of the recording's `_events.tsv`, if it has one."""
        files, columns = self.sidecars("events.tsv"), ("onset", "duration", "sample", "trial_type")
        files = [self.path] if self.is_trials_only else files
        return load_table(files[-1], (*columns, "value")) if files else None

    @property
    def date(self) -> datetime | None:
        """When the recording began, if `_scans.tsv` says."""
        for file in self.sidecars("scans.tsv")[-1:]:
            scans = load_table(file, ("filename", "acq_time")).cells
            with suppress(KeyError, IndexError, ValueError):
                text = scans["acq_time"][scans["filename"].str.endswith(self.path.name)].iloc[0]
                date = datetime.fromisoformat(text)
                return date if date.tzinfo else date.replace(tzinfo=UTC)
        return None

    def physio_files(self) -> Iterator[tuple[Path, dict[str, Any]]]:
        """Yield each further continuous recording, such as an eye's gaze, with its metadata."""
        for file in sorted(self.path.parent.glob("*_physio.tsv.gz")):
            own = {"recording": _entities(file).get("recording", "")}
            if _entities(file).items() <= (self.entities | own).items():
                yield file, self.metadata("physio.json", **own)

    def complete(self, recording: SourceRecording) -> None:
        """Add what the sidecars say, apart from the events."""
        metadata = self.metadata("eeg.json")
        recording.mains_hz = _positive(metadata.get("PowerLineFrequency")) or recording.mains_hz
        if metadata.get("EEGReference", "n/a") != "n/a":
            recording.reference = str(metadata["EEGReference"])
        recording.date = self.date or recording.date
        if history := self.exported.get("history"):
            recording.history = History.model_validate(history)
        for file in self.sidecars("channels.tsv")[-1:]:
            describe_channels(recording, file)
        rate, n_samples = recording.rate_hz, int(recording.stretches.lengths.sum())
        stated_hz = _positive(metadata.get("SamplingFrequency"))
        if stated_hz and (drift_s := abs(n_samples / stated_hz - n_samples / rate)) > 2 / rate:
            recording.notes.append(
                f"The sampling rate is {rate:.8g} Hz in the data file, which was used, but "
                f"{stated_hz:.8g} Hz in its _eeg.json. If the data file is wrong, so are the "
                f"frequencies, and the onsets by up to {drift_s:.3g} s: correct its header."
            )

    def check_recording_type(self, recording: SourceRecording) -> None:
        """Separate the epochs of a file that does not mark them, or warn of unmarked pauses."""
        metadata = self.metadata("eeg.json")
        kind = str(metadata.get("RecordingType")).lower()
        if kind not in ("epoched", "discontinuous") or len(recording.stretches.rows) > 1:
            return
        n_samples = recording.stretches.end
        length = round(_positive(metadata.get("EpochLength")) * recording.rate_hz)
        # Some converters count an epoch's length from its first sample to its last.
        lengths = [n for n in (length, length + 1) if length and n_samples % n == 0]
        if kind == "epoched" and lengths:
            recording.add_pauses(range(0, n_samples, lengths[0]))
        elif not recording.epochs:
            recording.notes.append(
                f"The _eeg.json of {self.path.name} calls it {kind}, but nothing says where it is "
                "cut, so filters and trials may run across the cuts. Mark each in _events.tsv, by "
                "a row with the value 'boundary'."
            )


def _positive(value: object) -> float:
    """Return a sidecar's number, also if it is written as text, or else 0."""
    with suppress(ValueError):
        return number if 0 < (number := float(str(value))) < 1e9 else 0.0
    return 0.0


def read_gzipped(path: Path, **options: Any) -> pd.DataFrame:
    """Read a `.tsv.gz` file, if it is within the limit. `options` are those of `read_csv`."""
    with gzip.open(path) as file:
        check_loadable(path, file.seek(MAX_LOADED_BYTES + 1))
    return pd.read_csv(path, sep="\t", **options)


def _read_json(path: Path) -> dict[str, Any]:
    try:
        tree = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Correct it.") from None
    if not isinstance(tree, dict):
        raise InputError(f"{path} is not a JSON object. Correct it.")
    return tree
