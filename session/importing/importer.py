"""From a recording and its trial table to a session folder."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from sidelong.session.arrays import Array, Floats
from sidelong.session.bids.dataset import ASSUMED
from sidelong.session.config.settings import merged, validate
from sidelong.session.design import Design
from sidelong.session.errors import InputError, listed
from sidelong.session.files import require_new, staging_folder
from sidelong.session.importing.bids_dataset import BidsRecording, find_bids_recording
from sidelong.session.importing.bids_events import BidsEvents
from sidelong.session.importing.bids_gaze import read_bids_gaze
from sidelong.session.importing.epoch_tables import (
    check_onsets,
    epoch_labels,
    epoch_rows,
    joined_labels,
    with_rejections,
)
from sidelong.session.importing.eyelink import read_eyelink
from sidelong.session.importing.failures import reading
from sidelong.session.importing.formats import open_recording
from sidelong.session.importing.gaze import AlignedGaze, align_gaze
from sidelong.session.importing.marker_trials import rows_from_markers
from sidelong.session.importing.markers import count_markers
from sidelong.session.importing.matlab_gaze import matlab_gaze
from sidelong.session.importing.matlab_trials import matlab_trials
from sidelong.session.importing.montage import name_channels
from sidelong.session.importing.onsets import place_trials
from sidelong.session.importing.own_export import (
    exported_lab_markers,
    exported_markers_and_flips,
    exported_trials,
)
from sidelong.session.importing.pauses import bad_span_warnings
from sidelong.session.importing.presets import CompletedDesign, StatedPreset
from sidelong.session.importing.readers.matlab.files import is_matlab
from sidelong.session.importing.readers.mne_objects import from_users_object
from sidelong.session.importing.recording import PAUSE_S, SourceMarker, SourceRecording
from sidelong.session.importing.samples import EegConverter
from sidelong.session.importing.settings import ImportSettings, ScreenSettings
from sidelong.session.importing.stated_design import DESIGN_KEYS, StatedDesign, read_stated_design
from sidelong.session.importing.trial_table import interpret_table, load_trials
from sidelong.session.importing.triggers import read_triggers
from sidelong.session.messages import BadChannel, Event, Marker
from sidelong.session.paper import TASKS
from sidelong.session.participant_ids import GUESSED_ID, guess_id
from sidelong.session.storage.folder import (
    TRIALS_FILE,
    SessionInfo,
    check_participant,
    new_stream_file,
    write_info,
)
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import StreamRole, sidelong_stream
from sidelong.session.storage.trials import LEADING_COLUMNS
from sidelong.session.tables.table import write_table

_CHUNK_ROWS = 10_000
_Streams = dict[StreamRole, tuple[Floats, Array]]
"""The times and the (samples, channels) values of a session's streams, apart from the EEG."""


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
        of_events = settings if trials is None else ImportSettings()
        events = _apply_events(bids, source, of_events) if bids else None
        converter = EegConverter(source, settings.eeg)
    markers = [marker] if isinstance(marker, str) else list(marker)
    table = Path(trials) if isinstance(trials, str | PathLike) else trials
    own_markers, streams = list[Marker](), _Streams()
    if bids and bids.exported and table is None:
        with reading(path, notes):
            rows = exported_trials(bids)
            own_markers, streams[StreamRole.FLIPS] = exported_markers_and_flips(bids)
            completed = stated.complete_export(rows, exported)
    else:
        rows = with_rejections(
            _find_trials(source, events, table, markers, stated, settings), source
        )
        source.notes += [*_timing_warnings(source), *bad_span_warnings(source, rows)]
        completed = stated.complete(rows)
    _check_rates(completed.design, source)
    with reading(path, notes):
        info = _session_info(path, bids, stated, completed, participant)
    notes += completed.warnings
    with reading(Path(gaze or path), notes):
        if gaze and not is_matlab(Path(gaze)):
            gaze_file = read_eyelink(Path(gaze), settings.gaze.eye)
            aligned: AlignedGaze | None = align_gaze(gaze_file, source, completed.rows, settings)
        elif bids and not gaze:
            aligned = read_bids_gaze(bids, settings.display, settings.gaze.eye)
        else:
            aligned = matlab_gaze(source, Path(gaze) if gaze else None, settings.matlab)
    if aligned:
        streams[StreamRole.GAZE] = aligned.times, aligned.values
    with staging_folder(out) as stage:
        _write_streams(stage, converter, _marker_stream(converter, own_markers) | streams, notes)
        _write_trials(stage, completed.rows)
        origin = {"trials": table.name if isinstance(table, Path) else None, "marker": markers}
        write_info(stage, _with_provenance(info, converter, aligned, settings, origin, notes))
    return Session(out)


def _import_without_eeg(
    bids: BidsRecording,
    out: Path,
    stated: StatedDesign,
    participant: str | None,
    settings: ImportSettings,
) -> Session:
    """Import Sidelong's export of a session that had no EEG. The export's times are its clock."""
    notes, streams = list[str](), _Streams()
    with reading(bids.path, notes):
        completed = stated.complete_export(exported_trials(bids), bids.exported["session"])
        info = _session_info(bids.path, bids, stated, completed, participant)
        markers, streams[StreamRole.FLIPS] = exported_markers_and_flips(bids)
        markers += [_imported(mark, 1.0) for mark in exported_lab_markers(bids, 1.0)]
        if gaze := read_bids_gaze(bids, settings.display, settings.gaze.eye):
            streams[StreamRole.GAZE] = gaze.times, gaze.values
        source = {"recording": bids.path.name, "date": bids.date and bids.date.isoformat()}
    warnings = [*info.warnings, *completed.warnings, *notes, *(gaze.notes if gaze else ())]
    update = {
        "source": {**source, **info.source, "gaze": gaze and gaze.facts},
        "warnings": tuple(dict.fromkeys(warnings)),
    }
    with staging_folder(out) as stage:
        _write_streams(stage, None, _as_stream(markers) | streams, notes)
        _write_trials(stage, completed.rows.assign(onset_lsl=completed.rows["onset"], onset=np.nan))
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


def _check_rates(design: Design, source: SourceRecording) -> None:
    """Refuse a lab's own design that flickers too fast for the recording's sampling rate."""
    for name, stimulus in design.stimuli.items():
        if stimulus.hz and stimulus.hz >= source.rate_hz / 2 and design.paradigm is None:
            raise InputError(
                f"'{name}' flickers at {stimulus.hz:g} Hz, which a recording at "
                f"{source.rate_hz:g} Hz cannot hold. Correct the design."
            )


def _session_info(
    path: Path,
    bids: BidsRecording | None,
    stated: StatedDesign,
    completed: CompletedDesign,
    participant: str | None,
) -> SessionInfo:
    """Make `session.json`'s participant, task, design and protocol, starting from an export's."""
    known = dict(bids.exported.get("session", {})) if bids else {}
    tables = {"design": completed.shown, "decoder": stated.decoder}
    protocol = merged(known.get("protocol", {}), {name: v for name, v in tables.items() if v})
    known |= {"task": stated.task, "design": completed.design, "protocol": protocol}
    known["warnings"] = [w for w in known.get("warnings", ()) if not w.startswith(ASSUMED)]
    if participant := participant or known.get("participant"):
        known |= {"participant": check_participant(participant), "source": {GUESSED_ID: None}}
    else:
        guess = guess_id(path)
        known |= {"participant": guess.id, "source": {GUESSED_ID: guess._asdict()}}
    known.setdefault("simulated", bool(bids and bids.metadata("eeg.json").get("Simulated")))
    return SessionInfo.model_validate(known)


def _find_trials(
    source: SourceRecording,
    events: BidsEvents | None,
    given: Path | pd.DataFrame | None,
    markers: list[str],
    stated: StatedDesign,
    settings: ImportSettings,
) -> pd.DataFrame:
    """Return the trial table, from the first source that has one, with its onsets placed."""
    columns, is_cleaned_epochs = stated.columns, source.epochs and settings.eeg.cleaned
    if found := matlab_trials(source, given, columns, settings):
        path, variables = found
        if source.epochs and not markers:
            return epoch_rows(
                source, joined_labels(source, variables, path), [], stated, settings, path
            )
        cells = replace(load_trials(variables, columns, settings), path=path)
    elif given is not None:
        cells = load_trials(given, columns, settings)
    elif stated.design and stated.markers.start and not (markers or is_cleaned_epochs):
        return rows_from_markers(source, stated.design)
    elif events and (of_events := events.trial_table(markers, columns)):
        cells, markers = of_events, []
    elif (labels := epoch_labels(source, stated, settings)) is not None:
        return epoch_rows(source, labels, markers, stated, settings)
    elif markers:
        raise InputError("--marker times the rows of a trial table. Give one with --trials.")
    elif source.epochs and (is_cleaned_epochs or not isinstance(stated, StatedPreset)):
        raise InputError(
            "Nothing says what these epochs showed: they have no metadata, and their events "
            f"({listed(sorted({*source.epochs.names}))}) are not the design's stimuli. Give them "
            "metadata with the trial table's columns, or give `sidelong import` a table with "
            "--trials."
        )
    elif not isinstance(stated, StatedPreset):
        raise InputError(
            "Nothing says where the trials are. Give a table with --trials, or give the design a "
            f"table [markers] with a pattern for start. The recording's markers: "
            f"{count_markers(source.marks)}."
        )
    else:
        source.notes.append(
            "No trial table was given, so there is nothing to decode or analyse: import again with "
            f"--trials. The recording's markers: {count_markers(source.marks)}."
        )
        return pd.DataFrame(columns=[*LEADING_COLUMNS, "outcome"])
    table = interpret_table(cells, columns, settings, stated.optional_columns())
    if not markers:
        check_onsets(table, source, settings.table)
    rows = place_trials(table, source, markers, settings.table)
    source.notes += table.notes
    return rows


def _timing_warnings(source: SourceRecording) -> Iterator[str]:
    """Yield warnings about markers outside the samples, and about gaps."""
    stretches = source.stretches
    timed = [mark for mark in source.marks if mark.kind not in source.mistimed]
    if early := sum(mark.place < -0.5 for mark in timed):
        yield f"{early} of the {len(source.marks)} markers lie before the first sample."
    if late := sum(not mark.place < stretches.end - 0.5 for mark in timed):
        yield (
            f"{late} of the {len(source.marks)} markers lie outside the samples, which end after "
            f"{stretches.end / source.rate_hz:g} s. The data may have been cut short."
        )
    if (count := len(stretches.rows)) > 1 and not source.epochs:
        yield (
            f"The recording is in {count} pieces (dropouts or pauses), with gaps between "
            f"them. A pause stands as {PAUSE_S:g} s, and moves later onsets by that much."
        )


def _marker_stream(converter: EegConverter, own_markers: list[Marker]) -> _Streams:
    """Join an export's own markers, those of the bad channels, and the recording's."""
    source, markers = converter.recording, list(own_markers)
    markers += [BadChannel(channel=label, bad=True).at(0.0) for label in converter.bad_channels]
    within = (mark for mark in source.marks if -0.5 <= mark.place < source.stretches.end - 0.5)
    return _as_stream(markers + [_imported(mark, source.rate_hz) for mark in within])


def _imported(mark: SourceMarker, rate_hz: float) -> Marker:
    return Marker(mark.place / rate_hz, Event.IMPORTED, {"name": mark.name, "kind": mark.kind})


def _as_stream(markers: list[Marker]) -> _Streams:
    markers = sorted(markers, key=lambda marker: marker.time)
    texts = np.array([[marker.encode()] for marker in markers], object)
    return {StreamRole.MARKERS: (np.array([marker.time for marker in markers]), texts)}


def _write_streams(
    stage: Path, eeg: EegConverter | None, others: _Streams, notes: list[str]
) -> None:
    def chunks(eeg: EegConverter) -> Generator[tuple[Floats, Array], None, None]:
        with reading(eeg.recording.path, notes):  # the source is not blamed for a failure to write
            yield from eeg.chunks()

    with new_stream_file(stage, 1) as writer:
        if eeg:
            stream = writer.add_stream(eeg.spec)
            with closing(chunks(eeg)) as eeg_chunks:
                for times, values in eeg_chunks:
                    writer.write(stream, times, values)
        for role, (times, values) in others.items():
            stream = writer.add_stream(sidelong_stream(role, "imported"))
            for at in range(0, len(times), _CHUNK_ROWS):
                chunk = slice(at, at + _CHUNK_ROWS)
                writer.write(stream, times[chunk], values[chunk])


def _write_trials(stage: Path, rows: pd.DataFrame) -> None:
    leading = [name for name in LEADING_COLUMNS if name in rows]
    others = [name for name in rows if name not in (*leading, "outcome")]
    write_table(stage / TRIALS_FILE, rows[[*leading, *others, "outcome"]])


def _with_provenance(
    info: SessionInfo,
    converter: EegConverter,
    gaze: AlignedGaze | None,
    settings: ImportSettings,
    origin: dict[str, Any],
    notes: list[str],
) -> SessionInfo:
    """Add the rig, the source and the warnings, which are known once the samples are copied."""
    source = converter.recording
    before = info.rig.get("eeg", {})  # an export's; its labels and units are applied already
    reference = settings.eeg.reference or before.get("reference") or source.reference
    eeg: dict[str, Any] = {"kind": "lsl", "reference": reference or "unknown"}
    eeg |= {"mains_hz": converter.mains_hz} if converter.mains_hz else {}
    if (photodiode := before.get("photodiode_channel")) in converter.layout.labels:
        eeg["photodiode_channel"] = photodiode
    screen = {**(gaze.facts if gaze else {}), **settings.display.model_dump(exclude_none=True)}
    display = {name: screen[name] for name in ScreenSettings.model_fields if name in screen}
    warnings = [*info.warnings, *converter.scale_warnings(), *source.notes, *notes]
    display = info.rig.get("display", display) | settings.display.model_dump(
        include={"lag_ms"}, exclude_none=True
    )
    cleaned = settings.eeg.cleaned or source.history.cleaned
    history = source.history.model_copy(update={"cleaned": cleaned})
    update = {
        "rig": {**info.rig, "display": display, "eeg": eeg},
        "source": {
            "recording": source.path.name,
            "date": source.date and source.date.isoformat(),
            **info.source,
            **origin,
            "history": history.model_dump(mode="json", exclude_defaults=True),
            "gaze": gaze and gaze.facts,
            "settings": settings.model_dump(mode="json", exclude_defaults=True),
        },
        "simulated": info.simulated or source.simulated,
        "warnings": tuple(dict.fromkeys([*warnings, *(gaze.notes if gaze else ())])),
    }
    return info.model_copy(update=update)
