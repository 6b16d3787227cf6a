"""Sessions without EEG whose trials are written by hand."""

from sidelong.session.design import Design
from sidelong.session.storage.folder import TRIALS_FILE, SessionInfo, create_session
from sidelong.session.storage.trials import LEADING_COLUMNS, TRAILING_COLUMNS, append_trials

TWO_DISCS = Design(stimuli={"a": {"hz": 13}, "b": {"hz": 17}})
HIT = {"target": "a", "targets": [1.0], "presses": [1.5]}
MISS = {"target": "b", "targets": [1.0], "presses": []}


def answered_session(folder, rows, participant="p0", design=TWO_DISCS, protocol=(), **info):
    """Each row is a completed attempt of the first block's main phase, unless it says otherwise."""
    protocol = {"record_eeg": False, **dict(protocol)}
    info = {"task": design.paradigm or "flicker", "simulated": False, "versions": {}, **info}
    create_session(
        folder, SessionInfo(participant=participant, design=design, protocol=protocol, **info)
    )
    usual = {"block": 1, "phase": "main", "outcome": "completed", "run": 1, "duration": 1.0}
    common = (*LEADING_COLUMNS, *TRAILING_COLUMNS)
    columns = list(dict.fromkeys(name for row in rows for name in row if name not in common))
    rows = [
        {"attempt": n, "trial": n, "onset_lsl": 2.0 * n, **usual, **row}
        for n, row in enumerate(rows, 1)
    ]
    append_trials(folder / TRIALS_FILE, columns, rows)
    return folder


def in_phase(phase, rows):
    return [{**row, "phase": phase} for row in rows]
