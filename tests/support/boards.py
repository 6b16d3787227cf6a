"""Small boards for the dashboard's tests, and things to tell them."""

import numpy as np
from hypothesis import strategies as st

from sidelong.realtime.dashboard.state.board import Board
from sidelong.session.channels import EegLayout
from sidelong.session.estimates import Estimate
from sidelong.session.folder import SessionInfo
from sidelong.session.markers import Event, Marker

_LABELS = (
    *("Fp1", "Fp2", "F3", "Fz", "F4", "C3", "Cz", "C4", "T7", "T8"),
    *("P7", "P3", "P4", "P8", "PO7", "POz", "PO8", "O1", "Oz", "O2"),
)
LAYOUT = EegLayout(_LABELS, ("eeg",) * 20, (1.0,) * 20, 1000.0)


def info(paradigm="shift", task="shift", participant="p1", display="simulated"):
    rig = {"display": {"kind": display, "refresh_hz": 120.0}, "eeg": {"mains_hz": 50.0}}
    return SessionInfo(
        participant=participant, task=task, paradigm=paradigm, simulated=True, rig=rig, versions={}
    )


def board(*arguments, **options):
    return Board(info(*arguments, **options), LAYOUT)


def marker(event, time=0.0, /, **fields):
    return Marker(time, event, fields)


def stimulus_on(tags=(("left", 40), ("right", 40)), **fields):
    return marker("stimulus_on", tags=[{"side": side, "hz": hz} for side, hz in tags], **fields)


def estimates(times, state, **values):
    row = Estimate(0.0, state, 1, **values).to_row().astype(np.float32)
    return np.asarray(times, float), np.tile(row, (len(times), 1))


_KEYS = st.sampled_from(
    [
        *("state", "message", "done", "total", "aborted", "rows", "outcome", "tags", "side", "hz"),
        *("fixation", "window_deg", "kind", "active", "n_correct", "n_scored", "trials", "channel"),
        *("bad", "text", "fault", "cue_time", "ori_left", "position"),
    ]
)
_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.just("left"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_KEYS, inner, max_size=5),
    max_leaves=6,
)
_markers = st.builds(
    Marker, st.floats(0, 9), st.sampled_from(Event), st.dictionaries(_KEYS, _values, max_size=8)
)
junk_markers = st.lists(_markers, max_size=12)
