"""From a recording and its trial table to a session folder."""

from pathlib import Path

from sidelong.session.folder import (
    INFO_FILE,
    TRIALS_FILE,
    Paradigm,
    SessionInfo,
    new_stream_file,
)
from sidelong.session.importing.formats import open_recording, reading
from sidelong.session.importing.montage import name_channels
from sidelong.session.importing.onsets import place_trials, trigger_marks
from sidelong.session.importing.samples import Conversion
from sidelong.session.importing.settings import ImportSettings
from sidelong.session.importing.trial_table import interpret, load_trials
from sidelong.session.reader import Session
from sidelong.session.settings import validate
from sidelong.session.staging import staged
from sidelong.session.tables import write_table
from sidelong.session.trials import LEADING_COLUMNS

TASKS: dict[str, Paradigm] = {"shift": "shift", "tagging": "tagging", "gain": "gain"}


def import_recording(
    recording,
    out,
    *,
    task,
    trials=None,
    participant=None,
    marker=(),
    gaze=None,
    montage=None,
    settings=None,
):
    path, out = Path(recording), Path(out)
    settings = validate(ImportSettings, settings or {}, "the import settings")
    notes = []
    table = interpret(load_trials(Path(trials), TASKS[task], settings), TASKS[task], settings)
    with reading(path, notes):
        source = open_recording(path, settings.eeg)
        name_channels(source, montage, settings.eeg)
        source.marks += trigger_marks(source, settings.eeg.trigger_mask)
    rows = place_trials(
        table, source, [marker] if isinstance(marker, str) else marker, settings.table
    )
    conversion = Conversion(source, settings.eeg)
    with staged(out) as stage:
        with new_stream_file(stage, 1) as writer:
            stream = writer.add_stream(conversion.spec)
            for times, values in conversion.chunks():
                writer.write(stream, times, values)
        lead = [name for name in LEADING_COLUMNS if name in rows]
        write_table(
            stage / TRIALS_FILE,
            rows[[*lead, *(n for n in rows if n not in (*lead, "outcome")), "outcome"]],
        )
        info = SessionInfo(
            participant=participant or "01",
            task=task,
            paradigm=TASKS[task],
            simulated=False,
            source={"recording": path.name},
            warnings=(*source.notes, *notes, *table.notes, *conversion.doubts()),
        )
        (stage / INFO_FILE).write_text(info.model_dump_json(indent=2), encoding="utf-8")
    return Session(out)
