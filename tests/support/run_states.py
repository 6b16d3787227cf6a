"""Small designs, dashboard states and markers for the dashboard's tests."""

import numpy as np
from hypothesis import strategies as st

from sidelong.realtime.dashboard.state.run import RunState
from sidelong.session.design import Design, Feature, Stimulus
from sidelong.session.estimates import Estimate, EstimateRows
from sidelong.session.messages import Event, Marker
from sidelong.session.presets import as_design
from sidelong.session.storage.channels import EegChannels
from sidelong.session.storage.folder import SessionInfo

_LABELS = (
    *("Fp1", "Fp2", "F3", "Fz", "F4", "C3", "Cz", "C4", "T7", "T8"),
    *("P7", "P3", "P4", "P8", "PO7", "POz", "PO8", "O1", "Oz", "O2"),
)
LAYOUT = EegChannels(_LABELS, ("eeg",) * 20, (1.0,) * 20, 1000.0)


QUADRANTS = Design(
    stimuli={
        name: Stimulus(at_deg=at_deg, hz=15, phase_deg=90 * index)
        for index, (name, at_deg) in enumerate(
            {"ne": (5, 4), "nw": (-5, 4), "sw": (-5, -4), "se": (5, -4)}.items()
        )
    }
)
FACES = Design(
    stimuli={"face": Stimulus(at_deg=(-5, 0), hz=12), "house": Stimulus(at_deg=(5, 0), hz=15)},
    features={"direction": Feature(period_deg=360)},
)
CODES = Design(stimuli={f"key {n}": Stimulus(code=f"{n + 64:b}", code_hz=60) for n in range(20)})
KEYBOARD = Design(
    stimuli={
        f"Ж{n}": Stimulus(at_deg=(3 * (n % 8) - 10.5, 6 - 3 * (n // 8)), hz=8 + n / 5)
        for n in range(40)
    }
)


def info(design="shift", task="shift", participant="p1", display="simulated", tracker="simulated"):
    """A session's info. Without a display, another program presents the session."""
    rig = {"eeg": {"mains_hz": 50.0}}
    if display:
        rig |= {"display": {"kind": display, "refresh_hz": 120.0}, "tracker": {"kind": tracker}}
    known = {"design": as_design(design), "rig": rig, "versions": {}}
    return SessionInfo(participant=participant, task=task, simulated=True, **known)


def run_state(*arguments, **options):
    return RunState(info(*arguments, **options), LAYOUT)


def marker(event, time=0.0, /, **fields):
    return Marker(time, event, {"attempt": 1, **fields})


def stimulus_on(tags=(("left", 40), ("right", 40)), **fields):
    """A stimulus_on marker, with its tags as version 1 sent them."""
    return marker("stimulus_on", tags=[{"side": side, "hz": hz} for side, hz in tags], **fields)


def estimates(times, state, design="shift", **values):
    row = EstimateRows(as_design(design)).row(Estimate(0.0, state, 1, **values))
    return np.asarray(times, float), np.tile(row.astype(np.float32), (len(times), 1))


_KEYS = st.sampled_from(
    [
        *("state", "message", "done", "total", "aborted", "rows", "outcome", "tags", "side", "hz"),
        *("fixation", "window_deg", "kind", "active", "n_correct", "n_scored", "trials", "channel"),
        *("bad", "text", "fault", "cue_time", "ori_left", "position", "name", "target"),
        *("targets", "presses", "correct", "report", "report_target", "phase"),
    ]
)
_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.just("left"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_KEYS, inner, max_size=5),
    max_leaves=6,
)
_VALID = {"attempt": 1, "state": "running", "kind": "x", "message": "", "correct": True}
"""So that some of the junk gets past the messages' types."""
_fields = st.dictionaries(_KEYS, _values, max_size=4).map(lambda junk: _VALID | junk)
_markers = st.builds(Marker, st.floats(0, 9), st.sampled_from(Event), _fields)
junk_markers = st.lists(_markers, max_size=12)
