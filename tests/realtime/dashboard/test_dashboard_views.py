"""The windows, off screen: what their pixels say, and what their buttons send."""

from itertools import combinations, count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PyQt6.QtCore import QPointF, QRectF, QSizeF, Qt
from PyQt6.QtGui import QColor, QImage
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QLabel, QLineEdit, QPushButton
from run_states import (
    CODES,
    FACES,
    KEYBOARD,
    QUADRANTS,
    estimates,
    info,
    junk_markers,
    marker,
    run_state,
    stimulus_on,
)
from scipy.ndimage import gaussian_filter

from sidelong.realtime.dashboard.state.run import RunState
from sidelong.realtime.dashboard.views import readouts, sketch, theme, timeline
from sidelong.realtime.dashboard.views.arrangement import arrange
from sidelong.realtime.dashboard.views.audience import PAGE, AudienceWindow
from sidelong.realtime.dashboard.views.operator import OperatorWindow
from sidelong.session.design import Design, Stimulus
from sidelong.session.estimates import EstimateRows, State

_clock = count(10, 10)


@pytest.fixture(scope="module")
def qt():
    application = QApplication.instance() or QApplication(["test", "-platform", "offscreen"])
    theme.apply(application)
    return application


@pytest.fixture(scope="module")
def windows(qt):
    sent = []

    def send(event, **fields):
        sent.append((event, fields) if fields else event)

    audience = AudienceWindow(send)
    operator = OperatorWindow(send, audience.fill)
    audience.resize(PAGE.size().toSize())  # so that a pixel is a unit of the page
    operator.resize(1280, 800)
    operator.show()
    yield operator, audience, sent
    operator.close()


@pytest.fixture
def operator(windows):
    windows[2].clear()
    return windows[0]


def pixels(window):
    image = window.grab().toImage().convertToFormat(QImage.Format.Format_RGB32)
    flat = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8)
    return flat.reshape(image.height(), image.width(), 4)[..., 2::-1].astype(float)


def drawn(window, state, kind=State.LIVE, **values):
    now = next(_clock)
    times = np.arange(-2, 0, 1 / 64) + now
    state.attention.feed(*estimates(times, kind, state.info.design, **values), now)
    window.refresh(state, now)
    return pixels(window)


def within(area):
    """The index of an area's pixels."""
    area = area.toRect()
    return np.s_[area.top() : area.bottom() + 1, area.left() : area.right() + 1]


def around(centre, reach):
    return within(QRectF(centre - QPointF(reach, reach), centre + QPointF(reach, reach)))


def arrangement(state):
    """Where the audience's window puts this run's stimuli."""
    drawing = sketch.StimulusSketch()
    drawing.update(state, 0)
    return drawing.arrangement


DIAL = around(readouts._DIAL, 0.74 * readouts._DIAL_RADIUS)
"""The dial's face, without the ticks around it."""


def orientation_deg(patch):
    """Of a picture's edges, clockwise from vertical, by its structure tensor."""
    down, right = np.gradient(gaussian_filter(patch.mean(axis=2), 2))
    return np.degrees(np.angle(((right + 1j * down) ** 2).sum())) / 2 % 180


def certain_of(design, target):
    return {name: float(name == target) for name in design.names}


def brightened(window, design, target, area=sketch._FIELD):
    """The centre (x, y) of what lights up in an area when this stimulus is attended."""
    region = within(area)
    lit, dark = (
        drawn(window, run_state(design), probabilities=certain_of(design, name))[region].mean(
            axis=2
        )
        for name in (target, "none")
    )
    y, x = np.argwhere(lit - dark > 40).mean(axis=0)
    return x + region[1].start, y + region[0].start


def click(widget, **options):
    QTest.mouseClick(widget, Qt.MouseButton.LeftButton, **options)


@pytest.mark.parametrize(("p_right", "ori_deg"), [(0.02, 30), (0.98, 110)])
def test_the_spotlight_stripes_and_needle_show_what_was_decoded(windows, p_right, ori_deg):
    values = {"p_left": 1 - p_right, "p_right": p_right, "ori_deg": ori_deg, "ori_sd_deg": 5}
    picture = drawn(windows[1], run_state(), **values)
    left, right = sorted(arrangement(run_state()).discs.values(), key=lambda disc: disc.centre.x())
    discs = (right, left) if p_right > 0.5 else (left, right)
    lit, dark = (picture[around(disc.centre, disc.radius / 2)] for disc in discs)
    assert lit.mean() > 1.5 * dark.mean()
    assert orientation_deg(lit) == pytest.approx(ori_deg, abs=3)
    assert orientation_deg(picture[DIAL]) == pytest.approx(ori_deg, abs=5)


@pytest.mark.parametrize("kind", [State.UNTRAINED, State.STALE, State.IDLE])
def test_without_a_live_estimate_nothing_of_one_is_left(windows, kind):
    state, values = run_state(), {"p_left": 1, "p_right": 0, "ori_deg": 30}
    drawn(windows[1], state, **values)
    after, blank = drawn(windows[1], state, kind, **values), drawn(windows[1], run_state(), kind)
    above_timeline = within(sketch.AREA.united(readouts.AREA))
    np.testing.assert_array_equal(after[above_timeline], blank[above_timeline])


def test_an_estimate_that_flickers_makes_no_picture_that_does(windows):
    state, start, levels = run_state(), next(_clock), []
    left = arrangement(state).discs["left"]
    for frame in range(12):
        now, side = start + frame / 25, frame % 2
        state.attention.feed(*estimates([now], State.LIVE, p_left=side, p_right=1 - side), now)
        windows[1].refresh(state, now)
        levels.append(pixels(windows[1])[within(left.bounds)].mean())
    lit, dark = (drawn(windows[1], run_state(), p_left=p, p_right=1 - p) for p in (1, 0))
    assert np.ptp(levels[-4:]) < 0.2 * (lit - dark)[within(left.bounds)].mean()


def test_gain_puts_the_stimulus_and_attention_each_in_its_own_place(windows):
    values = {"position_deg": 90, "attended_position_deg": 180, "attended_position_sd_deg": 10}
    picture = drawn(windows[1], run_state("gain"), **values)
    discs = arrangement(run_state("gain")).discs
    for colour, disc in ((theme.ACCENT, discs["90deg"]), (theme.ORANGE, discs["180deg"])):
        near = np.abs(picture[within(sketch._FIELD)] - QColor(colour).getRgb()[:3]).max(axis=2) < 35
        place = disc.centre - sketch._FIELD.topLeft()
        assert np.argwhere(near).mean(axis=0) == pytest.approx((place.y(), place.x()), abs=25)
    assert discs["90deg"].centre.y() < discs["180deg"].centre.y(), "90° is at the top"
    assert discs["180deg"].centre.x() < discs["90deg"].centre.x(), "180° is on the left"


def test_any_number_of_frequencies_lights_the_decoded_one(windows):
    state = run_state("tagging")
    state.handle_marker(stimulus_on([("", hz) for hz in (8.57, 13, 17)]), 0)
    picture = drawn(windows[1], state, hz=8.57, confidence=0.95)
    thirds = [part.mean() for part in np.array_split(picture[within(sketch._FIELD)], 3, axis=1)]
    assert thirds[0] > 1.2 * max(thirds[1:])


@pytest.mark.parametrize(("design", "target"), [(QUADRANTS, "sw"), (KEYBOARD, "Ж14")])
def test_the_attended_stimulus_lights_up_in_its_own_direction_from_fixation(
    windows, design, target
):
    x, y = brightened(windows[1], design, target)
    fixation = arrangement(run_state(design)).fixation
    offset = x - fixation.x(), fixation.y() - y
    assert np.sign(offset).tolist() == np.sign(design.stimuli[target].at_deg).tolist()


def test_stimuli_without_places_are_listed_in_order_in_the_sketch_and_in_the_timeline(windows):
    (x0, y0), (x1, y1), (_, y19) = (brightened(windows[1], CODES, f"key {n}") for n in (0, 1, 19))
    assert x0 < x1 and y0 == pytest.approx(y1, abs=5) and y19 > y0 + sketch._FIELD.height() / 3
    top, height, right = timeline._TOP, timeline._BOTTOM - timeline._TOP, timeline._RIGHT
    _, y = brightened(windows[1], CODES, "key 4", QRectF(0.92 * right, top, 0.07 * right, height))
    assert y == pytest.approx(top + height * 4.5 / len(CODES.names), abs=3)


def test_a_features_needle_points_at_its_decoded_angle(windows):
    values = {"probabilities": certain_of(FACES, "face"), "features_deg": {"direction": 250}}
    dial = drawn(windows[1], run_state(FACES), **values)[DIAL]
    down, right = np.argwhere(dial.min(axis=2) > 220).mean(axis=0) - len(dial) / 2
    assert np.degrees(np.arctan2(right, -down)) % 360 == pytest.approx(250, abs=3)


_degrees = st.integers(-12, 12)
_stimuli = st.builds(
    Stimulus, at_deg=st.none() | st.tuples(_degrees, _degrees), size_deg=st.floats(0.01, 30)
)


@settings(max_examples=60)
@given(st.lists(_stimuli, min_size=1, max_size=14), st.tuples(_degrees, _degrees))
def test_any_design_fits_the_sketch_to_one_scale_and_no_label_covers_another(stimuli, fixation):
    design = Design(
        stimuli={f"s{n}": each for n, each in enumerate(stimuli)}, fixation_deg=fixation
    )
    area = QRectF(0, 0, 1020, 374)
    places = arrange(design, area, QSizeF(140, 60))
    assert {*places.discs, *places.tiles} == set(design.names)
    boxes = [
        *places.tiles.values(),
        *(each.label for each in places.discs.values() if each.label),
    ]
    page = area.adjusted(-11, -11, 11, 11)
    assert all(map(page.contains, [*boxes, *(each.bounds for each in places.discs.values())]))
    assert not any(one.intersects(other) for one, other in combinations(boxes, 2))
    scales = []
    for name, disc in places.discs.items():
        way = disc.centre - places.fixation
        if way_deg := complex(*design.stimuli[name].at_deg) - complex(*fixation):
            scales.append(complex(way.x(), -way.y()) / way_deg)
    assert scales == pytest.approx([abs(scales[0])] * len(scales) if scales else [])


@pytest.mark.parametrize(
    ("rig", "missing"),
    [
        ({"display": None}, {"Pause", "Recalibrate", "Gaze", "Frame timing", "Dropped frames"}),
        ({"tracker": "none"}, {"Recalibrate", "Gaze"}),
    ],
)
def test_no_card_or_button_mentions_a_device_that_is_not_used(operator, rig, missing):
    def words(state):
        operator.refresh(state, next(_clock))
        widgets = operator.findChildren((QLabel, QPushButton))
        named = (each for each in widgets if each.objectName() in ("", "heading"))
        return {each.text() for each in named if each.isVisible()}

    assert words(run_state(FACES)) - words(run_state(FACES, **rig)) == missing


def test_a_rehearsal_shows_behaviour_in_the_place_of_every_device(operator):
    state = RunState(info(tracker="none").model_copy(update={"rehearsal": True}))
    for presses in ([], [1.5, 3.0]):
        row = {"targets": [1.0], "presses": presses, "report": 20, "report_target": 10}
        state.handle_marker(marker("trial", rows=[{**row, "focus_lost": 1}]), 0)
    state.frames.feed(np.array([0, 1, 2.0]), np.ones((3, 2)))
    operator.refresh(state, next(_clock))
    QApplication.processEvents()
    widgets = operator.findChildren((QLabel, QPushButton))
    text = " ".join(each.text() for each in widgets if each.isVisible()).lower()
    assert "rehearsal" in text
    devices = ("eeg", "gaze", "decoder", "audience", "recalibrate", "frame", "keys", "held-out")
    assert [word for word in devices if word in text] == []
    assert operator.behaviour.rows[1:4] == [
        ["Hits", "1 of 1", "50%", "50%"],
        ["False alarms a trial", "1", "0.50", "0.50"],
        ["Report error", "10°", "10°", "10°"],
    ]
    assert operator.behaviour.width() > operator.width() / 2
    hit = (pixels(operator.behaviour.history) == QColor(theme.BLUE).getRgb()[:3]).all(axis=2)
    assert 1 < np.argwhere(hit)[:, 1].mean() / (hit.shape[1] / 30) < 2, "in the second column"


def test_every_card_and_two_alarms_fit_a_small_screen(operator):
    state = run_state()
    for phase in ("practice", "main"):
        row = {"phase": phase, "targets": [1], "presses": [1.5], "correct": 1, "response_time": 1}
        state.handle_marker(marker("trial", rows=[row]), 0)
    for kind in ("practice", "no_answer"):
        state.handle_marker(marker("alarm", kind=kind, message=f"{kind} " * 20), 0)
    operator.refresh(state, next(_clock))
    QApplication.processEvents()
    assert operator.behaviour.isVisible() and operator.traces.isVisible()
    assert operator.minimumSizeHint().width() < 1320
    assert operator.layout().minimumHeightForWidth(1320) < 708


def test_a_failed_practice_offers_the_operator_its_two_answers(operator, windows):
    state, controls = run_state(), operator.controls
    for active in (True, False):
        state.handle_marker(marker("alarm", kind="practice", message="Failed.", active=active), 0)
        operator.refresh(state, next(_clock))
        assert ("Failed." in operator.banner.text()) == active
        for each in (controls.repeat, controls.go_on):
            assert each.isVisible() == active
            if active:
                click(each)
        QTest.keyClick(operator, Qt.Key.Key_F4)
    assert windows[2] == ["repeat_practice", "skip_practice", "skip_practice"]


def test_escape_ends_no_recording_whose_screen_it_cannot_blank(operator, windows):
    for window in windows[:2]:
        window.refresh(run_state(FACES, display=None), next(_clock))
        QTest.keyClick(window, Qt.Key.Key_Escape)
    assert windows[2] == []


def test_the_score_is_given_with_the_designs_chance_level_and_trials_without_a_total(operator):
    state = run_state(KEYBOARD, display=None)
    state.handle_marker(marker("score", correct=True, n_correct=3, n_scored=4), 0)
    state.handle_marker(marker("progress", state="running", done=12), 0)
    operator.refresh(state, next(_clock))
    assert operator.summary_cards.accuracy.detail.text().endswith("chance 2.5%")
    assert operator.summary_cards.progress.figure.text() == "12"


@settings(max_examples=6)
@given(junk_markers)
def test_both_windows_draw_whatever_arrives(windows, markers):
    rng = np.random.default_rng(len(markers))
    for state in (
        RunState(),
        *map(run_state, ("shift", "tagging", "gain", FACES, CODES, KEYBOARD)),
    ):
        width = len(EstimateRows(state.attention.design).columns)
        now, rows = next(_clock), rng.choice([np.nan, np.inf, -3, 0.4, 1e30], (9, width))
        rows[:, :2] = State.LIVE
        for each in markers:
            state.handle_marker(each, now)
        state.attention.feed(np.arange(9) / 32, rows.astype(np.float32), now)
        for window in windows[:2]:
            window.refresh(state, now)
            assert not window.grab().isNull()


def test_an_alarm_fills_a_band_in_both_windows_and_sounds(windows, monkeypatch):
    state, beeps = run_state(), []
    monkeypatch.setattr(QApplication, "beep", lambda: beeps.append(1))
    for active in (True, False):
        state.handle_marker(
            marker("alarm", kind="disk", message="The disk is full.", active=active), 0
        )
        for window in windows[:2]:
            window.refresh(state, next(_clock))
            QApplication.processEvents()
            red = (pixels(window) == QColor(theme.ALARM).getRgb()[:3]).all(axis=2)
            assert (red.mean() > 0.03) == active
    assert beeps == [1]


def test_the_controls_send_commands_and_stop_asks_first(operator, windows):
    state, controls, sent = run_state(), operator.controls, windows[2]
    operator.refresh(state, next(_clock))
    click(controls.pause)
    state.handle_marker(marker("pause"), 0)
    operator.refresh(state, next(_clock))
    click(controls.pause)
    click(controls.recalibrate)
    click(operator.channels, pos=operator.channels.chip(18).center().toPoint())
    click(operator.mark)
    QTest.keyClicks(operator.note, "sneezed\r")
    bad, note = ("bad_channel", {"channel": "Oz", "bad": True}), ("note", {"text": "sneezed"})
    assert sent == ["pause", "resume", "recalibrate", bad, note]
    sent.clear()
    click(controls.stop)
    operator.refresh(state, next(_clock))
    assert (sent, controls.confirm.isVisible()) == ([], False), "an unanswered question lapses"
    click(controls.stop)
    assert controls.confirm.isVisible()
    click(controls.confirm)
    assert sent == ["stop"]


def test_the_participants_keys_press_nothing_but_escape_stops(operator, windows):
    for window in windows[:2]:
        window.refresh(run_state(), next(_clock))
    assert {each.focusPolicy() for each in operator.findChildren(QPushButton)} == {
        Qt.FocusPolicy.NoFocus
    }
    for window in windows[:2]:
        QTest.keyClicks(window, " s12be\r")
        QTest.keyClick(window, Qt.Key.Key_Escape)
    assert windows[2] == ["stop", "stop"]


def test_the_operator_is_warned_while_holding_a_real_participants_keyboard(operator):
    operator.activateWindow()
    QApplication.processEvents()
    for display in ("psychopy", "simulated"):
        operator.refresh(run_state(display=display), next(_clock))
        assert ("keyboard" in operator.banner.text()) == (display == "psychopy")


def test_the_logs_newest_line_stays_in_view_when_a_banner_takes_room(operator):
    state = run_state()
    notes = [marker("note", text=str(number)) for number in range(30)]
    for markers in (notes, [marker("alarm", kind=kind, message=kind) for kind in "abc"]):
        for each in markers:
            state.handle_marker(each, 0)
        operator.refresh(state, next(_clock))
        QApplication.processEvents()
    bar = operator.log.verticalScrollBar()
    assert bar.value() == bar.maximum() > 0


def test_without_the_secret_there_are_no_controls(qt):
    window = OperatorWindow(None, print)
    assert [each.text() for each in window.findChildren(QPushButton)] == ["Audience view"]
    assert not window.findChildren(QLineEdit)


def test_text_stays_text_and_never_widens_the_window(operator):
    text = "<img src='x'><b>" + "long" * 200
    state, width = run_state(participant=text), operator.width()
    state.handle_marker(marker("note", text=text), 0)
    state.handle_marker(marker("alarm", kind="x", message=text, active=True), 0)
    operator.refresh(state, next(_clock))
    QApplication.processEvents()
    assert {each.textFormat() for each in operator.findChildren(QLabel)} == {
        Qt.TextFormat.PlainText
    }
    assert operator.log.toPlainText().count("<img src='x'><b>") == 2
    assert operator.width() == width


def test_the_audience_is_told_of_eyes_that_follow_the_target_also_after_the_end(qt):
    audience, state = AudienceWindow(), run_state()
    audience.resize(PAGE.size().toSize())
    yellow = list(QColor(theme.WARNING).getRgb()[:3])
    assert drawn(audience, state)[880, 20].tolist() != yellow
    state.handle_marker(marker("alarm", kind="eyes", message="By 0.5°."), 0)
    state.handle_marker(marker("progress", state="finished"), 0)
    assert drawn(audience, state)[880, 20].tolist() == yellow
