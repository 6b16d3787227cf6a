"""From a recording and its trial table to a session folder."""

import re
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sidelong.session.arrays import Array, Floats
from sidelong.session.bids.dataset import ASSUMED
from sidelong.session.config.settings import merged, validate
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.files import staged
from sidelong.session.importing.bids_dataset import BidsRecording, locate
from sidelong.session.importing.eyelink import read_eyelink
from sidelong.session.importing.formats import open_recording, reading
from sidelong.session.importing.gaze import Gaze, align_gaze
from sidelong.session.importing.montage import name_channels
from sidelong.session.importing.onsets import place_trials, rows_from_markers, tally, trigger_marks
from sidelong.session.importing.papers import Settled, settle, stated_columns
from sidelong.session.importing.recording import PAUSE_S, Recording
from sidelong.session.importing.samples import Conversion
from sidelong.session.importing.settings import ChannelSettings, ImportSettings
from sidelong.session.importing.study import DESIGN_KEYS, Study, read_study
from sidelong.session.importing.trial_table import (
    exported_targets,
    interpret,
    load_trials,
    metadata_table,
)
from sidelong.session.messages import Event, Marker
from sidelong.session.presets import TASKS
from sidelong.session.storage.folder import (
    TRIALS_FILE,
    SessionInfo,
    check_participant,
    new_stream_file,
    require_new,
    write_info,
)
from sidelong.session.storage.reader import Session
from sidelong.session.storage.streams import Role, own_stream
from sidelong.session.storage.trials import LEADING_COLUMNS
from sidelong.session.tables.table import write_table

_ROWS_A_CHUNK = 10_000


@dataclass
class _Parts:
    """What goes into the session beside the EEG."""

    rows: pd.DataFrame
    markers: list[Marker] = field(default_factory=list)
    flips: pd.DataFrame | None = None
    gaze: Gaze | None = None


def import_recording(
    recording: str | Path,
    out: str | Path,
    *,
    task: str | None = None,
    design: str | Path | Design | None = None,
    trials: str | Path | None = None,
    participant: str | None = None,
    marker: str | Sequence[str] = (),
    gaze: str | Path | None = None,
    montage: str | Path | None = None,
    settings: ImportSettings | Mapping[str, Any] | None = None,
) -> Session:
    """Make the session folder `out`, as `sidelong import` does, and open it.

    `design` says what was shown; a paper's `task` has its own. A mapping of `settings` may also
    hold the tables of a design file, which are laid over it.

    What a user should know of the recording is in the result's `info.warnings`. On `InputError`
    nothing is left behind.
    """
    path, out, notes = Path(recording), Path(out), list[str]()
    changes: dict[str, Any] = {}
    if not isinstance(settings, ImportSettings):
        tree = dict(settings or {})
        changes = {name: tree.pop(name) for name in DESIGN_KEYS if name in tree}
        settings = validate(ImportSettings, tree, "the import settings")
    design = Path(design) if isinstance(design, str) else design
    require_new(out)
    with reading(path, notes):
        bids = locate(path, participant and check_participant(participant), task)
        path = bids.path if bids else path
        exported = bids.exported.get("session", {}) if bids else {}
        if bids and not (task or design or exported) and bids.entities.get("task") in TASKS:
            task = bids.entities["task"]
        study = read_study(task, design, changes, settings.design, exported)
        source = _opened(path, bids, str(montage or ""), study, settings.eeg)
        conversion = Conversion(source, settings.eeg)
    markers = [marker] if isinstance(marker, str) else list(marker)
    table = None if trials is None else Path(trials)
    if bids and bids.exported and table is None:
        with reading(path, notes):
            parts = _Parts(bids.own_trials(), *bids.own_records())
            settled = _as_exported(study, parts.rows, exported)
    else:
        parts = _Parts(_trials(source, bids, table, markers, study, settings))
        source.notes += _about_time(source)
        settled = _settled(study, parts.rows)
    parts.rows = settled.rows
    _check_rates(settled.design, source)
    with reading(path, notes):
        info = _identity(path, bids, study, settled, participant)
    notes += settled.warnings
    with reading(Path(gaze or path), notes):
        if gaze:
            tracked = read_eyelink(Path(gaze), settings.gaze.eye)
            parts.gaze = align_gaze(tracked, source, parts.rows, settings)
        elif bids:
            parts.gaze = bids.gaze(settings.display, settings.gaze.eye)
    with staged(out) as stage:
        _write(stage, conversion, parts, notes)
        origin = {"trials": table and table.name, "marker": markers}
        write_info(stage, _described(info, conversion, parts.gaze, settings, origin, notes))
    return Session(out)


def _opened(
    path: Path, bids: BidsRecording | None, montage: str, study: Study, settings: ChannelSettings
) -> Recording:
    """With its channels named, and all its markers."""
    source = open_recording(path, settings, study.markers.stream)
    if bids:
        bids.complete(source)
    codes = study.markers.channel
    if not settings.trigger_channel and codes.casefold() in (
        channel.label.casefold() for channel in source.channels
    ):
        settings = settings.model_copy(update={"trigger_channel": codes})
    name_channels(source, montage, settings)
    if not (bids and bids.events):
        source.marks += trigger_marks(source, settings.trigger_mask)
    return source


def _settled(study: Study, rows: pd.DataFrame) -> Settled:
    if study.paradigm:
        return settle(study, rows)
    assert study.design is not None
    return Settled(study.design, rows, warnings=list(study.design.warnings()))


def _as_exported(study: Study, rows: pd.DataFrame, exported: Mapping[str, Any]) -> Settled:
    """An export's own design, unless the user says otherwise or the export has none."""
    if study.paradigm is None:
        assert study.design is not None
        return _settled(study, exported_targets(rows, study.design))
    if study.shown or study.design or not ("design" in exported or exported.get("protocol")):
        return settle(study, rows)
    assumed = [text for text in exported.get("warnings", ()) if text.startswith(ASSUMED)]
    return Settled(SessionInfo.model_validate(exported).design, rows, warnings=assumed)


def _check_rates(design: Design, source: Recording) -> None:
    for name, stimulus in design.stimuli.items():
        if stimulus.hz and stimulus.hz >= source.rate_hz / 2 and design.paradigm is None:
            raise InputError(
                f"'{name}' flickers at {stimulus.hz:g} Hz, which a recording at "
                f"{source.rate_hz:g} Hz cannot hold. Correct the design."
            )


def _identity(
    path: Path, bids: BidsRecording | None, study: Study, settled: Settled, participant: str | None
) -> SessionInfo:
    known = dict(bids.exported.get("session", {})) if bids else {}
    stated = {"design": settled.shown, "decoder": study.decoder}
    protocol = merged(known.get("protocol", {}), {name: v for name, v in stated.items() if v})
    known |= {"task": study.task, "design": settled.design, "protocol": protocol}
    known["warnings"] = [w for w in known.get("warnings", ()) if not w.startswith(ASSUMED)]
    named = re.search(r"sub-[A-Za-z0-9]{1,60}", path.name)
    guessed = named[0] if named else re.sub(r"[^\w-]+|^[_-]+", "-", path.stem).strip("-_")[:64]
    known["participant"] = check_participant(
        participant or known.get("participant", guessed or "1")
    )
    known.setdefault("simulated", bool(bids and bids.facts("eeg.json").get("Simulated")))
    return SessionInfo.model_validate(known)


def _trials(
    source: Recording,
    bids: BidsRecording | None,
    path: Path | None,
    markers: list[str],
    study: Study,
    settings: ImportSettings,
) -> pd.DataFrame:
    columns = study.columns
    if path:
        cells = load_trials(path, columns, settings)
    elif study.design and study.markers.start and not markers:
        return rows_from_markers(source, study.design)
    elif bids and bids.events_file:
        cells = load_trials(bids.events_file, columns, settings)
        cells, markers = bids.rows_of(cells, source, markers) if markers else cells, []
    elif source.metadata is not None:
        cells = metadata_table(source.path, source.metadata)
    elif markers:
        raise InputError("--marker times the rows of a trial table. Give one with --trials.")
    elif not study.paradigm:
        raise InputError(
            "Nothing says where the trials are. Give a table with --trials, or give the design a "
            f"table [markers] with a pattern for start. The recording's markers: "
            f"{tally(source.marks)}."
        )
    else:
        source.notes.append(
            "No trial table was given, so there is nothing to decode or analyse: import again with "
            f"--trials. The recording's markers: {tally(source.marks)}."
        )
        return pd.DataFrame(columns=[*LEADING_COLUMNS, "outcome"])
    table = interpret(cells, columns, settings, stated_columns(study))
    rows = place_trials(table, source, markers, settings.table)
    source.notes += table.notes
    return rows


def _about_time(source: Recording) -> Iterator[str]:
    stretches = source.stretches
    if late := sum(not -0.5 <= mark.place < stretches.end - 0.5 for mark in source.marks):
        yield (
            f"{late} of the {len(source.marks)} markers lie outside the samples, which end after "
            f"{stretches.end / source.rate_hz:g} s. The data may have been cut short."
        )
    if (count := len(stretches.rows)) > 1:
        yield (
            f"The recording is in {count} pieces (dropouts, pauses or epochs), with gaps between "
            f"them. A pause stands as {PAUSE_S:g} s, and moves later onsets by that much."
        )


def _write(stage: Path, conversion: Conversion, parts: _Parts, notes: list[str]) -> None:
    source = conversion.recording
    markers = list(parts.markers)
    for label in conversion.bad_channels:
        markers.append(Marker(0.0, Event.BAD_CHANNEL, {"channel": label, "bad": True}))
    for place, name, kind, _ in source.marks:
        if -0.5 <= place < source.stretches.end - 0.5:
            fields = {"name": name, "kind": kind}
            markers.append(Marker(place / source.rate_hz, Event.IMPORTED, fields))
    markers.sort(key=lambda marker: marker.time)
    texts = np.array([[marker.encode()] for marker in markers], object)
    streams = {Role.MARKERS: (np.array([marker.time for marker in markers]), texts)}
    if parts.flips is not None:
        streams[Role.FLIPS] = parts.flips["time"].to_numpy(), parts.flips.iloc[:, 1:].to_numpy()
    if parts.gaze:
        streams[Role.GAZE] = parts.gaze.times, parts.gaze.values

    def chunks() -> Generator[tuple[Floats, Array], None, None]:
        with reading(source.path, notes):  # but a failure to write is not the source's
            yield from conversion.chunks()

    with new_stream_file(stage, 1) as writer, closing(chunks()) as eeg:
        stream = writer.add_stream(conversion.spec)
        for times, values in eeg:
            writer.write(stream, times, values)
        for role, (times, values) in streams.items():
            stream = writer.add_stream(own_stream(role, "imported"))
            for at in range(0, len(times), _ROWS_A_CHUNK):
                writer.write(
                    stream, times[at : at + _ROWS_A_CHUNK], values[at : at + _ROWS_A_CHUNK]
                )
    leading = [name for name in LEADING_COLUMNS if name in parts.rows]
    others = [name for name in parts.rows if name not in (*leading, "outcome")]
    write_table(stage / TRIALS_FILE, parts.rows[[*leading, *others, "outcome"]])


def _described(
    info: SessionInfo,
    conversion: Conversion,
    gaze: Gaze | None,
    settings: ImportSettings,
    origin: dict[str, Any],
    notes: list[str],
) -> SessionInfo:
    source = conversion.recording
    before = info.rig.get("eeg", {})  # of an export; its labels and units have been applied
    reference = settings.eeg.reference or before.get("reference") or source.reference
    eeg: dict[str, Any] = {"kind": "lsl", "reference": reference or "unknown"}
    eeg |= {"mains_hz": conversion.mains_hz} if conversion.mains_hz else {}
    if (photodiode := before.get("photodiode_channel")) in conversion.layout.labels:
        eeg["photodiode_channel"] = photodiode
    screen = {**(gaze.facts if gaze else {}), **settings.display.model_dump(exclude_none=True)}
    display = {
        name: screen[name] for name in ("size_px", "width_cm", "distance_cm") if name in screen
    }
    warnings = [*info.warnings, *conversion.doubts(), *source.notes, *notes]
    return info.model_copy(
        update={
            "rig": {"display": display, **info.rig, "eeg": eeg},
            "source": {
                "recording": source.path.name,
                "date": source.date and source.date.isoformat(),
                **origin,
                "gaze": gaze and gaze.facts,
                "settings": settings.model_dump(mode="json", exclude_defaults=True),
            },
            "warnings": tuple(dict.fromkeys([*warnings, *(gaze.notes if gaze else ())])),
        }
    )
