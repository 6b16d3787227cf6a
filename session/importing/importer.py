"""From a recording and its trial table to a session folder."""

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from sidelong.session.config.settings import validate
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.files import require_new, staging_folder
from sidelong.session.importing.bids.dataset import BidsRecording, find_bids_recording
from sidelong.session.importing.bids.events import BidsEvents
from sidelong.session.importing.bids.gaze import read_bids_gaze
from sidelong.session.importing.bids.own_export import (
    exported_lab_markers,
    exported_markers_and_flips,
    exported_trials,
)
from sidelong.session.importing.channels.montage import name_channels
from sidelong.session.importing.channels.samples import EegConverter
from sidelong.session.importing.failures import reading
from sidelong.session.importing.formats import open_recording
from sidelong.session.importing.gaze.alignment import AlignedGaze, align_gaze
from sidelong.session.importing.gaze.eyelink import read_eyelink
from sidelong.session.importing.gaze.matlab import matlab_gaze
from sidelong.session.importing.pauses import add_marked_pauses, bad_span_warnings, gap_warnings
from sidelong.session.importing.provenance import session_info, with_provenance
from sidelong.session.importing.readers.matlab.files import is_matlab
from sidelong.session.importing.readers.mne_objects import from_users_object
from sidelong.session.importing.recording import SourceRecording
from sidelong.session.importing.settings import ImportSettings
from sidelong.session.importing.trial_sources import find_trial_rows
from sidelong.session.importing.trials.from_epochs import (
    with_rejections,
)
from sidelong.session.importing.trials.stated_design import (
    DESIGN_KEYS,
    StatedDesign,
    read_stated_design,
)
from sidelong.session.importing.triggers import read_triggers
from sidelong.session.importing.writing import (
    Streams,
    imported_marker,
    marker_stream,
    recording_markers,
    write_streams,
    write_trials,
)
from sidelong.session.messages import Marker
from sidelong.session.paper import TASKS
from sidelong.session.storage.folder import (
    check_participant,
    write_info,
)
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import StreamRole


def import_recording(
    recording: str | Path | mne.io.BaseRaw | mne.BaseEpochs,
    out: str | Path,
    *,
    task: str | None = None,
    design: str | Path | Design | None = None,
    trials: str | Path | pd.DataFrame | None = None,
    participant: str | None = None,
    marker: str | Sequence[str] = (),
    gaze: str | Path | None = None,
    montage: str | Path | None = None,
    settings: ImportSettings | Mapping[str, Any] | None = None,
) -> Session:
    """Make a session folder of a recording from elsewhere, as `sidelong import` does.

    The recording is only read. If the import fails, nothing is left behind.

    Parameters
    ----------
    recording : str, Path, mne.io.Raw or mne.Epochs
        A .vhdr, .set, .mat, .edf, .bdf, .fif, .xdf or .csv file, another format that MNE reads, or
        a BIDS dataset. Of a `Raw`, the annotations and trigger channels become the markers. Of
        `Epochs`, each one's time zero is a trial's onset.
    out : str or Path
        The new session folder. It must not exist, or be empty.
    task : str, optional
        A paper's task: "shift", "tagging" (also for any SSVEP stated) or "gain". With `design`, any
        other name only names the task.
    design : str, Path or Design, optional
        What was shown: a design, or a design or protocol file. A paper's task has its own.
    trials : str, Path or pandas.DataFrame, optional
        The trial table, or its CSV, TSV, xlsx or .mat file. `onset` is in seconds from the
        recording's first sample. Without a table, trials come from BIDS events, from the epochs'
        metadata, or from the design's `[markers]`.
    participant : str, optional
        The participant's id. By default it is guessed from the file's name, or from a folder such
        as `p01`. Sessions with one id are analysed as one person.
    marker : str or sequence of str, optional
        Take the onsets from the markers with these names, one for each row of the table.
    gaze : str or Path, optional
        An EyeLink ASC or EDF file that was recorded with the EEG, or a .mat file with the gaze in
        each epoch.
    montage : str or Path, optional
        Names for numbered channels: a file, or the name of one of MNE's montages.
    settings : ImportSettings or mapping, optional
        How to read the files. A mapping may also hold the tables of a design file, which change
        the design.

    Returns
    -------
    Session
        The new session. Its `warnings` say what was assumed or looks wrong.

    Examples
    --------
    >>> import sidelong
    >>> earlier = sidelong.Session("sessions/sub-01")  # any Raw and any table will do
    >>> raw = earlier.raw().pick(["O1", "Oz", "O2"])
    >>> trials = earlier.completed[["onset", "duration", "target"]]
    >>> design = sidelong.Design.from_dict({"stimuli": {"left": {"hz": 13}, "right": {"hz": 17}}})
    >>> session = sidelong.import_recording(
    ...     raw, "imported/sub-01", design=design, trials=trials, participant="sub-01"
    ... )
    >>> len(session.completed), session.layout.labels
    (64, ('O1', 'Oz', 'O2'))
    """
    raw = recording if isinstance(recording, mne.io.BaseRaw | mne.BaseEpochs) else None
    path = _path_of(recording)
    out, notes = Path(out), list[str]()
    changes: dict[str, Any] = {}
    if not isinstance(settings, ImportSettings):
        tree = dict(settings or {})
        changes = {name: tree.pop(name) for name in DESIGN_KEYS if name in tree}
        settings = validate(ImportSettings, tree, "the import settings")
    design = Path(design) if isinstance(design, str) else design
    require_new(out)
    with reading(path, notes):
        participant = participant and check_participant(participant)
        bids = find_bids_recording(path, participant, task) if raw is None else None
        path = bids.path if bids else path
        exported = bids.exported.get("session", {}) if bids else {}
        if bids and not (task or design or exported) and bids.entities.get("task") in TASKS:
            task = bids.entities["task"]
        stated = read_stated_design(task, design, changes, settings.design, exported)
    if bids and not bids.has_eeg:
        if trials is not None or marker or gaze or montage:
            raise InputError(
                f"{path} is the export of a session without EEG, and is imported as it is. Leave "
                "out --trials, --marker, --gaze and --montage."
            )
        return _import_without_eeg(bids, out, stated, participant, settings)
    with reading(path, notes):
        source = _open_and_prepare(path, raw, bids, str(montage or ""), stated, settings)
        of_events = settings if trials is None else ImportSettings(eeg=settings.eeg)
        events = _apply_events(bids, source, of_events) if bids else None
        converter = EegConverter(source, settings.eeg)
    markers = [marker] if isinstance(marker, str) else list(marker)
    table = Path(trials) if isinstance(trials, str | PathLike) else trials
    own_markers, streams = list[Marker](), Streams()
    if bids and bids.exported and table is None:
        with reading(path, notes):
            rows = exported_trials(bids)
            own_markers, streams[StreamRole.FLIPS] = exported_markers_and_flips(bids)
            completed = stated.complete_export(rows, exported)
    else:
        rows = with_rejections(
            find_trial_rows(source, events, table, markers, stated, settings), source
        )
        completed = stated.complete(rows)
        source.notes += _outside_warnings(source)
        source.notes += gap_warnings(source, completed.rows)
        source.notes += bad_span_warnings(source, completed.rows)
    _check_rates(completed.design, source)
    with reading(path, notes):
        info = session_info(path, bids, stated, completed, participant)
    notes += completed.warnings
    with reading(Path(gaze or path), notes):
        aligned = _read_gaze(Path(gaze) if gaze else None, bids, source, completed.rows, settings)
    if aligned:
        streams[StreamRole.GAZE] = aligned.times, aligned.values
    with staging_folder(out) as stage:
        write_streams(stage, converter, recording_markers(converter, own_markers) | streams, notes)
        write_trials(stage, completed.rows)
        origin = {"trials": table.name if isinstance(table, Path) else None, "marker": markers}
        write_info(stage, with_provenance(info, converter, aligned, settings, origin, notes))
    return Session(out)


def _import_without_eeg(
    bids: BidsRecording,
    out: Path,
    stated: StatedDesign,
    participant: str | None,
    settings: ImportSettings,
) -> Session:
    """Import Sidelong's export of a session that had no EEG. The export's times are its clock."""
    notes, streams = list[str](), Streams()
    with reading(bids.path, notes):
        completed = stated.complete_export(exported_trials(bids), bids.exported["session"])
        info = session_info(bids.path, bids, stated, completed, participant)
        markers, streams[StreamRole.FLIPS] = exported_markers_and_flips(bids)
        markers += [imported_marker(mark, 1.0) for mark in exported_lab_markers(bids, 1.0)]
        if gaze := read_bids_gaze(bids, settings.display, settings.gaze.eye):
            streams[StreamRole.GAZE] = gaze.times, gaze.values
        source = {"recording": bids.path.name, "date": bids.date and bids.date.isoformat()}
    warnings = [*info.warnings, *completed.warnings, *notes, *(gaze.notes if gaze else ())]
    update = {
        "source": {**source, **info.source, "gaze": gaze and gaze.facts},
        "warnings": tuple(dict.fromkeys(warnings)),
    }
    with staging_folder(out) as stage:
        write_streams(stage, None, marker_stream(markers) | streams, notes)
        write_trials(stage, completed.rows.assign(onset_lsl=completed.rows["onset"], onset=np.nan))
        write_info(stage, info.model_copy(update=update))
    return Session(out)


def _path_of(recording: Any) -> Path:
    """The file that a recording came from, or else what messages call it."""
    if isinstance(recording, mne.BaseEpochs):
        return Path(recording.filename or "Epochs")
    is_raw = isinstance(recording, mne.io.BaseRaw)
    path = Path((recording.filenames[0] or "Raw") if is_raw else recording)
    return path.parent if is_raw and path.parent.suffix.lower() == ".mff" else path


def _open_and_prepare(
    path: Path,
    raw: Any,
    bids: BidsRecording | None,
    montage: str,
    stated: StatedDesign,
    options: ImportSettings,
) -> SourceRecording:
    """Open the recording, name its channels, and collect all its markers."""
    settings = options.eeg
    if raw is None:
        source = open_recording(path, settings, stated.markers.stream, options.matlab)
    elif settings.sampling_hz:
        raise InputError("eeg.sampling_hz is for XDF and CSV files; a Raw states its rate.")
    else:
        source = from_users_object(path, raw)
    if bids:
        bids.complete(source)
        source.exact_types = bool(bids.exported)
    labels = [channel.label.casefold() for channel in source.channels]
    if not settings.trigger_channel and stated.markers.channel.casefold() in labels:
        settings = settings.updated({"trigger_channel": stated.markers.channel})
    name_channels(source, montage, settings)
    if not (bids and bids.exported):
        add_marked_pauses(source, settings.pause_markers)
    read_triggers(source, settings, markers=not (bids and bids.exported and bids.events))
    return source


def _apply_events(
    bids: BidsRecording, source: SourceRecording, settings: ImportSettings
) -> BidsEvents | None:
    """Give the recording the markers and cuts of its dataset's events, and return the events."""
    if bids.exported and bids.events:
        source.marks = exported_lab_markers(bids, source.rate_hz)
        return None
    events = None
    if bids.events:
        events = BidsEvents(bids.events, bids.metadata("events.json"), source, settings)
        events.apply()
    bids.check_recording_type(source)
    return events


def _read_gaze(
    file: Path | None,
    bids: BidsRecording | None,
    source: SourceRecording,
    rows: pd.DataFrame,
    settings: ImportSettings,
) -> AlignedGaze | None:
    """Return the gaze of the given file, or else any that came with the recording."""
    if file and not is_matlab(file):
        return align_gaze(read_eyelink(file, settings.gaze.eye), source, rows, settings)
    if bids and not file:
        return read_bids_gaze(bids, settings.display, settings.gaze.eye)
    return matlab_gaze(source, file, settings.matlab)


def _check_rates(design: Design, source: SourceRecording) -> None:
    """Refuse a lab's own design that flickers too fast for the recording's sampling rate."""
    for name, stimulus in design.stimuli.items():
        if stimulus.hz and stimulus.hz >= source.rate_hz / 2 and design.paradigm is None:
            raise InputError(
                f"'{name}' flickers at {stimulus.hz:g} Hz, which a recording at "
                f"{source.rate_hz:g} Hz cannot hold. Correct the design."
            )


def _outside_warnings(source: SourceRecording) -> Iterator[str]:
    """Yield warnings about markers outside the samples."""
    stretches = source.stretches
    timed = [mark for mark in source.marks if mark.kind not in source.mistimed]
    if early := sum(mark.place < -0.5 for mark in timed):
        yield f"{early} of the {len(source.marks)} markers lie before the first sample."
    if late := sum(not mark.place < stretches.end - 0.5 for mark in timed):
        yield (
            f"{late} of the {len(source.marks)} markers lie outside the samples, which end after "
            f"{stretches.end / source.rate_hz:g} s. The data may have been cut short."
        )
