import gzip
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from watched_run import Spy, WatchedRun

from sidelong.experiment.engine.gaze import GazeRule
from sidelong.hardware.scene import Text
from sidelong.session.config.protocol import GazeSettings


def asc_trace(path):
    """The left eye of an EyeLink text export, read here so that no code is shared."""
    with gzip.open(path, "rt", encoding="latin-1") as file:
        cells = [line.split()[:4] for line in file if line[0].isdigit()]
    trace = pd.DataFrame(cells).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    return trace / (1000, 35, 35, 1)


def edf_trace(path):
    import eyelinkio

    edf = eyelinkio.read_edf(path)
    return np.column_stack([edf["times"], edf["samples"][:3].T]) / (1, 35, 35, 1)


def first_break(trace, centre, settings):
    """The rule read literally, on the whole trace at once: the index of the offending sample."""
    lost = np.isnan(trace[:, 1])
    away = np.hypot(*(trace[:, 1:3] - centre).T) > settings.window_deg
    began = pd.Series(trace[:, 0]).groupby(np.cumsum(np.diff(lost, prepend=False))).transform("min")
    blink = lost & (np.round(trace[:, 0] - began, 6) >= settings.grace_s)
    return next(iter(np.flatnonzero(away | blink)), None)


@pytest.mark.parametrize(
    "name", ["eyelinker/binoRemote500.asc.gz", "eyelinkio/test_raw.edf", "eyelinkio/test_2_raw.edf"]
)
def test_the_rule_on_real_traces_with_blinks(data, name):
    trace = (asc_trace if "asc" in name else edf_trace)(data / "formats" / "eyelink" / name)
    rate = round(1 / np.median(np.diff(trace[:, 0])))
    lost = np.isnan(trace[:, 1])
    blinks = np.flatnonzero(lost[1:] & ~lost[:-1])
    rng = np.random.default_rng(0)
    starts = [*(blinks[:15] - rate // 4), *rng.integers(len(trace) - rate, size=40)]
    verdicts = []
    for settings in (GazeSettings(), GazeSettings(grace_s=0), GazeSettings(window_deg=1e3)):
        for start in (start for start in starts if start >= 0 and not lost[start]):
            part, rule = trace[start : start + rate // 2], GazeRule(settings)
            rule.require_fixation(tuple(part[0, 1:3]), part[0, 0])
            expected, stop, broke = first_break(part, part[0, 1:3], settings), 0, None
            while stop < len(part):
                begin, stop = stop, stop + rng.integers(1, 12)
                rule.feed(part[begin:stop])
                broke = broke or (range(begin, stop) if rule.violation else None)
            assert broke is None if expected is None else expected in broke
            if expected is not None:
                soon = part[expected:][part[expected:, 0] - part[expected, 0] <= 0.1]
                assert (rule.violation == "blink") == np.isnan(soon[:, 1]).any()
            verdicts.append(rule.violation)
    assert set(verdicts) == {None, "gaze", "blink"}


def test_only_samples_taken_while_gaze_is_checked_count():
    rule = GazeRule(GazeSettings())
    rule.require_fixation((0, -2), 1.0)
    rule.require_fixation(None, 2.0)
    rule.feed(np.array([[0.999, 9, 9, 1], [1.0, 0, -0.51, 1], [1.5, 1.49, -2, 1], [2.0, 9, 9, 1]]))
    assert rule.violation is None
    rule.require_fixation((0, -2), 3.0)
    rule.feed(np.array([[3.0, 0, 0, 1]]))  # the screen's centre is outside the cross's window
    assert rule.violation == "gaze"


def glancing(watched, attempts, frame):
    """One sample, not the frame's newest, is 1.6° from the cross."""

    def wrap(devices):
        def samples():
            rows, shown = devices.tracker.samples(), watched.shown[-1]
            if shown.attempt in attempts and shown.frame == frame:
                rows[2, 1:3] = (1.6, -2)
            return rows

        return replace(devices, tracker=Spy(devices.tracker, samples=samples))

    return wrap


def test_one_stray_sample_blanks_the_next_frame_and_the_trial_returns(tmp_path):
    watched = WatchedRun(tmp_path / "s")
    table = watched.play(wrap=glancing(watched, {1}, 40)).table
    last = watched.stimulus(1)[-1]
    after = watched.shown[watched.shown.index(last) + 1 :]
    assert last.frame == 40 and not after[0].scene.items
    notice = next(shown.scene.items[0].shape for shown in after if shown.scene.items)
    assert isinstance(notice, Text) and "eyes moved" in notice.text
    assert list(table["outcome"]) == ["gaze", *["completed"] * 4]
    again = table[table["trial"] == 1]
    assert again.index[1] >= 2 and again["ori_left"].nunique() == 1


def test_several_aborts_in_a_row_pause_for_the_operator(tmp_path):
    watched = WatchedRun(tmp_path / "s", "pause_after=2", "max_trials=2")
    watched.play(wrap=glancing(watched, {1, 3, 4}, 5))
    assert list(watched.table["outcome"]) == ["gaze", "completed", "gaze", "gaze", "completed"]
    (pause,), (resume,) = watched.events("pause"), watched.events("resume")
    assert watched.stimulus(4)[0].time < pause.time < resume.time < watched.stimulus(5)[0].time


def test_gaze_can_be_recorded_without_aborting(tmp_path):
    watched = WatchedRun(tmp_path / "s", "gaze.abort=false", "max_trials=1")
    assert list(watched.play(wrap=glancing(watched, {1}, 5)).table["outcome"]) == ["completed"]
