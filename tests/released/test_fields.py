"""What programs read keeps its name and place: estimates, LSL channels and results' attributes.

A stream may gain channels at its end, and an object may gain attributes. These lists only grow.
"""

import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import sidelong
from sidelong.analysis.decoding import Model
from sidelong.experiment.prompts import Choice
from sidelong.session.estimates import Estimate, State
from sidelong.session.storage.streams import StreamRole, estimate_stream, sidelong_stream

V1 = Path(__file__).with_name("v1")
SCALARS = """state attempt confidence p_left p_right ori_deg ori_sd_deg hz position_deg
position_sd_deg attended_position_deg attended_position_sd_deg amplitude_left_uv amplitude_right_uv
coherence_left coherence_right"""
TUNING = " ".join(f"tuning_{index:02d}" for index in range(36))
STREAMS = {  # type, format and channels, for the design below
    "Sidelong-Markers": ("Markers", "string", "json"),
    "Sidelong-Status": ("Status", "string", "json"),
    "Sidelong-Flips": ("Flips", "int32", "attempt frame"),
    "Sidelong-Gaze": ("Gaze", "float32", "x y pupil"),
    "Sidelong-Estimates": ("Estimates", "float32", f"{SCALARS} {TUNING} p_face p_house tilt_deg"),
    "Sidelong-Attention": ("Attention", "float32", "face house none"),
}
DESIGN = sidelong.Design(
    stimuli={"face": {"hz": 13}, "house": {"hz": 17}}, features={"tilt": {"period_deg": 180}}
)


def test_an_estimate_keeps_its_fields_and_states():
    released = f"time {SCALARS} tuning probabilities features_deg".split()
    assert [field.name for field in fields(Estimate)][: len(released)] == released
    assert [State[name] for name in ("IDLE", "UNTRAINED", "STALE", "LIVE")] == [0, 1, 2, 3]
    assert Estimate(0.0, State.LIVE, probabilities={"face": 0.2, "house": 0.8}).target == "house"


@pytest.mark.parametrize("name", STREAMS)
def test_a_stream_keeps_its_channels(name):
    role, (kind, format_, labels) = StreamRole(name), STREAMS[name]
    by_design = kind in ("Estimates", "Attention")
    stream = estimate_stream(role, DESIGN) if by_design else sidelong_stream(role)
    assert (stream.name, stream.type, stream.format) == (name, kind, format_)
    assert [channel.label for channel in stream.channels][: len(labels.split())] == labels.split()


def test_results_keep_their_attributes():
    released = [
        (
            Model.load(V1 / "posterior.npz"),
            "name paradigm channels average_reference trials arrays",
        ),
        (
            sidelong.analyze(V1 / "session", steps=["quality"]),
            "roster settings participants results reasons sections unreadable cached measures",
        ),
        (Choice, "step"),
    ]
    assert not [
        name for thing, names in released for name in names.split() if not hasattr(thing, name)
    ]


def test_the_version_is_offered():
    output = subprocess.check_output([sys.executable, "-m", "sidelong", "--version"])
    assert output.decode().split() == ["sidelong", sidelong.__version__]
