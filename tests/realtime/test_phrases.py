"""The words of the headline and of the terminal."""

import pytest
from run_states import CODES, FACES, QUADRANTS

from sidelong.realtime.phrases import estimate_text, headline, marker_text, percent
from sidelong.session import messages
from sidelong.session.estimates import Estimate, State
from sidelong.session.presets import as_design


def live(probabilities=None, **values):
    return Estimate(0, State.LIVE, probabilities=probabilities or {}, **values)


@pytest.mark.parametrize(
    ("design", "estimate", "words"),
    [
        (FACES, live({"face": 0.92, "house": 0.08}, hz=12, confidence=0.92), "Attending face, 92%"),
        (FACES, live({"face": 0.3, "house": 0.7}), "Probably house, 70%"),
        (FACES, live({"face": 0.1, "house": 0.05, "none": 0.85}), "Attending none of them, 85%"),
        ("tagging", live({"left": 0.4, "right": 0.6}), "Not sure"),
        ("tagging", live(hz=8.57, confidence=0.9), "Attending 8.57 Hz, 90%"),
        ("gain", live({"135deg": 1.0}, position_deg=135), "Stimulus upper left"),
        ("gain", live(position_deg=0, attended_position_deg=270), "Attending bottom"),
        ("shift", live(), "No evidence yet"),
    ],
)
def test_the_headline_names_the_stimulus_and_claims_no_more_than_is_known(design, estimate, words):
    assert headline(estimate, as_design(design)) == words


@pytest.mark.parametrize(
    ("design", "estimate", "line"),
    [
        (
            "shift",
            live({"left": 0.25, "right": 0.75}, features_deg={"ori": 30}, ori_sd_deg=9),
            "left  25% |---------------O-----|  75% right   orientation 30° ± 9°",
        ),
        (
            FACES,
            live({"face": 0.85, "house": 0.05, "none": 0.1}, features_deg={"direction": 200}),
            "Attending face, 85% (none 10%, house 5%)   direction 200°",
        ),
        (QUADRANTS, live({"ne": 0.3, "nw": 0.2, "sw": 0.5}), "Not sure (sw 50%, ne 30%)"),
        (
            CODES,
            live({"key 7": 1.0, "key 8": 0.0, "none": 0.0}),
            "Attending key 7, >99%",
        ),
        (
            "tagging",
            live({"left": 0.0, "right": 0.0, "none": 1.0}, hz=17, confidence=0.9),
            "Attending 17 Hz, 90%",
        ),
        (
            "gain",
            live({"90deg": 1.0}, position_deg=90, attended_position_deg=180),
            "stimulus at 90°   attention at 180°",
        ),
        (FACES, live(), "no evidence yet"),
    ],
)
def test_the_terminals_line(design, estimate, line):
    assert estimate_text(estimate, as_design(design)) == line


def test_rounding_makes_nothing_certain():
    assert [percent(p) for p in (0.999, 0.5, 0.001)] == [">99%", "50%", "<1%"]


def test_a_field_that_a_marker_leaves_out_has_its_default():
    assert marker_text(messages.Alarm(kind="x", message="No EEG.").at(0)) == "ALARM: No EEG."
    assert marker_text(messages.BadChannel(channel="Oz").at(0)) == "Oz is marked bad."
