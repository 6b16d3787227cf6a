"""What the windows say of a decoder that is not reliable, and of trials of free choice."""

import numpy as np
import pytest
from PyQt6.QtGui import QColor, QImage
from PyQt6.QtWidgets import QApplication
from run_states import QUADRANTS, estimates, marker, run_state

from sidelong.realtime.dashboard.views import free_choice, theme
from sidelong.realtime.dashboard.views.audience import PAGE, AudienceWindow
from sidelong.realtime.dashboard.views.canvas import Canvas
from sidelong.realtime.dashboard.views.cards import SketchWidget
from sidelong.session.estimates import State

SURE = {"p_left": 0.08, "p_right": 0.92, "ori_deg": 30, "ori_sd_deg": 5}


@pytest.fixture(scope="module")
def qt():
    application = QApplication.instance() or QApplication(["test", "-platform", "offscreen"])
    theme.apply(application)
    return application


@pytest.fixture
def look(qt, monkeypatch):
    """Draw a state in a new window. Return every text that was written, and the pixels."""
    written, text = [], Canvas.text

    def noting(canvas, x, y, words, *more, **options):
        written.append(words)
        return text(canvas, x, y, words, *more, **options)

    def look(state, kind=AudienceWindow):
        written.clear()
        window = kind()
        window.resize(PAGE.size().toSize())
        window.refresh(state, 10)
        image = window.grab().toImage().convertToFormat(QImage.Format.Format_RGB32)
        flat = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8)
        return "\n".join(written), flat.reshape(900, 1600, 4)[..., 2::-1].astype(int)

    monkeypatch.setattr(Canvas, "text", noting)
    return look


def decoding(design="shift", values=SURE, **standing):
    state = run_state(design)
    tell(state, marker("stimulus_on"), marker("standing", chance=0.5, **standing))
    state.attention.feed(*estimates(np.arange(8, 10, 1 / 64), State.LIVE, design, **values), 10)
    return state


def tell(state, *markers):
    for each in markers:
        state.handle_marker(each, 10)


def count(pixels, colour):
    return (np.abs(pixels - QColor(colour).getRgb()[:3]).max(axis=2) < 45).sum()


@pytest.mark.parametrize("window", [AudienceWindow, SketchWidget])
def test_a_doubted_decoder_has_no_percentage_and_no_glow_until_it_recovers(look, window):
    state = decoding(doubt="calibration")
    words, doubted = look(state, window)
    assert "not reliable for this person" in words
    assert "Attending" not in words and "92%" not in words and "30°" not in words
    tell(state, marker("standing", chance=0.5, doubt=None))
    words, believed = look(state, window)
    assert "Attending right, 92%" in words and "not reliable" not in words
    assert count(doubted, theme.ORANGE) < count(believed, theme.ORANGE) / 10


@pytest.mark.parametrize(
    ("design", "values"),
    [(QUADRANTS, {"probabilities": {"ne": 0.92}}), ("gain", {"attended_position_deg": 90})],
)
def test_any_design_is_doubted_alike(look, design, values):
    assert "Attending" in look(decoding(design, values))[0]
    words, _ = look(decoding(design, values, doubt="score"))
    assert "not reliable" in words and "Attending" not in words and "92%" not in words


@pytest.mark.parametrize("doubt", [None, "calibration"])
@pytest.mark.parametrize("chosen", ["left", "right"])
def test_the_audience_sees_whether_the_decoder_was_right_until_the_next_trial(look, chosen, doubt):
    state, correct = decoding(free=[], doubt=doubt), chosen == "right"
    tell(state, marker("stimulus_off", 9))
    assert "Waiting for the volunteer's answer" in look(state)[0]
    tell(
        state,
        marker("trial", rows=[{"phase": "free", "chosen": chosen}]),
        marker("free_score", chosen=chosen, decoded="right", correct=correct),
        marker("standing", chance=0.5, free=[True, False, correct], doubt=doubt),
    )
    words, pixels = look(state)
    assert f"{'correct' if correct else 'wrong'}: the volunteer chose “{chosen}”" in words
    assert f"{1 + correct} of 3" in words and ("not reliable" in words) == bool(doubt)
    left, right = pixels[200:480, :580], pixels[200:480, 580:1100]
    assert (count(left, theme.TEXT) > count(right, theme.TEXT)) == (chosen == "left")
    assert count(right, free_choice.CORRECT if correct else free_choice.WRONG) > 3000
    tell(state, marker("stimulus_on", attempt=2))
    words, _ = look(state)
    assert "volunteer chose" not in words and f"{1 + correct} of 3" in words


@pytest.mark.parametrize("doubt", [None, "calibration"])
def test_hidden_estimates_leave_no_trace_for_the_audience_before_the_answer(look, doubt):
    other = {"p_left": 0.92, "p_right": 0.08, "ori_deg": 100, "ori_sd_deg": 5}
    states = [decoding(values=values, free=[], doubt=doubt) for values in (SURE, other)]

    def differ(window=AudienceWindow):
        return not np.array_equal(*(look(state, window)[1] for state in states))

    for state in states:
        state.info.protocol["design"] = {"hide_until_answer": True}
    assert not differ() and differ(SketchWidget)
    for state in states:
        tell(state, marker("stimulus_off", 9), marker("trial", rows=[{"phase": "free"}]))
    assert differ()
