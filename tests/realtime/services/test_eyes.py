"""The live warning that the eyes follow the target, on a virtual clock."""

import re
import threading

import numpy as np
import pytest
from eye_runs import SIDES, end_trial, eye_monitor, first_warned, warnings_of
from run_states import CODES, QUADRANTS
from scipy import stats

from sidelong.realtime.services.eyes.bias_test import EyeSteps
from sidelong.realtime.services.eyes.watch import EyeWatch
from sidelong.session.messages import StimulusOff, StimulusOn, Trial
from sidelong.session.presets import as_design


def run(trials, bias_deg, source="gaze", design=SIDES, seed=0, **options):
    rng = np.random.default_rng(seed)
    targets = rng.choice(design.names, trials)
    return list(warnings_of(rng, targets, bias_deg, source, design, **options))


@pytest.mark.parametrize(
    ("source", "bias_deg", "words"),
    [("gaze", 0.5, "° horizontally"), ("eog", 0.5, "µV at HEOG"), ("frontal", 1.5, "µV at F7/F8")],
)
def test_a_bias_is_found_in_the_best_source_with_its_size(source, bias_deg, words):
    warnings = run(60, bias_deg, source)
    assert words in warnings[-1] and "keep fixating" in warnings[-1]
    assert float(re.search(r"([\d.]+)°", warnings[-1])[1]) == pytest.approx(bias_deg, rel=0.3)
    assert not any(run(60, 0, source))


@pytest.mark.parametrize("design", [QUADRANTS, CODES])
def test_any_design_is_checked_also_without_places(design):
    assert first_warned(run(45, 0.5, design=design)) <= 45


def test_a_late_bias_is_found_and_the_warning_ends_with_it():
    warned = np.array([bool(text) for text in run(170, np.repeat([0, 0.5, 0], [60, 60, 50]))])
    assert not warned[:60].any() and warned[90:120].all() and not warned[150:].any()


def test_eyes_that_move_at_a_cue_are_found_although_the_target_hardly_changes():
    rng, targets = np.random.default_rng(0), np.repeat(SIDES.names, 15)
    assert list(warnings_of(rng, targets, 0.5, moves_s=3.0, cue_time=1.0))[-1]


def test_aborted_trials_do_not_count():
    assert not any(run(30, 1.0, outcome="gaze"))


def steady_eyes(monitor, trials, bias_deg, bad=(), **row):
    """Play trials whose eyes are exactly at `bias_deg`, with 1 µV of noise and no tracker."""
    rng = np.random.default_rng(0)
    for trial, sign in enumerate(rng.permutation([-1, 1] * (trials // 2))):
        eeg = rng.normal(size=(40, 6)) + sign * bias_deg * np.array([16, 0, -4, 4, 0, 0])
        monitor.samples.feed_eeg(2 * trial + np.arange(40) / 20, eeg, bad)
        target = {"target": SIDES.names[int(sign > 0)], "position": 90 - 90 * int(sign)}
        end_trial(monitor, trial, 2 * trial + 0.5, 2 * trial + 2, **target, **row)
    return monitor.warning


def test_a_certain_but_tiny_bias_is_no_warning():
    assert steady_eyes(eye_monitor(SIDES, "eog"), 30, 0.15)
    assert not steady_eyes(eye_monitor(SIDES, "eog"), 30, 0.07)


def test_frontal_channels_stand_in_for_eog_that_is_marked_bad():
    assert "F7/F8" in steady_eyes(eye_monitor(SIDES, "eog"), 20, 0.5, ("HEOG", "VEOG"))
    assert not steady_eyes(eye_monitor(SIDES, "eog"), 20, 0.5, ("HEOG", "VEOG", "F7", "Fp1"))


def test_probes_count_only_while_they_are_attended():
    for attend in ("stimulus", "fixation"):
        warning = steady_eyes(eye_monitor(as_design("gain"), "eog"), 20, 0.5, attend=attend)
        assert bool(warning) == (attend == "stimulus")


def test_the_evidence_is_the_ratio_of_two_multivariate_t_densities():
    rng = np.random.default_rng(0)
    displacement, target = rng.normal(size=12), rng.normal(size=(12, 2))
    signal = 5 + displacement + target[:, 0] + rng.normal(size=12)
    free = np.linalg.svd(np.column_stack([np.ones(12), displacement])).U[:, 2:].T
    y, x = free @ signal, free @ target
    null, *effects = (
        stats.multivariate_t(shape=np.eye(10) + variance * x @ x.T, df=1e-8).pdf(y)
        for variance in (0, 0.25, 16)
    )
    evidence = EyeSteps(np.arange(12), signal, displacement, target).log_evidence()
    assert evidence == pytest.approx(np.log(np.mean(effects) / null), abs=1e-4)


def test_the_thread_passes_on_samples_and_markers_in_order():
    monitor, done = eye_monitor(SIDES, "gaze"), threading.Event()
    handle = monitor.handle_marker
    monitor.handle_marker = lambda marker: handle(marker) if marker else done.set()
    rng = np.random.default_rng(0)
    with EyeWatch(monitor) as watch:
        for trial, side in enumerate(rng.permutation([0, 1] * 10)):
            gaze = trial + np.arange(50) / 50, rng.normal(side, 0.1, (50, 3))
            markers = [
                StimulusOn(attempt=trial).at(trial),
                StimulusOff(attempt=trial).at(trial + 1),
                Trial(attempt=trial, rows=[{"target": SIDES.names[side]}]).at(trial + 1),
            ]
            watch.put(markers, [gaze], [(np.empty(0), np.empty((0, 1)))], ())
        watch.put([None], [], [], ())
        assert done.wait(60)
    assert "0.5° horizontally" in monitor.warning
