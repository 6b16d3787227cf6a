"""The control for eye movements, on planted gaze and voltages."""

import numpy as np
import pandas as pd
import pytest
from planted_shift import write_session
from scipy import special, stats
from sklearn.covariance import ledoit_wolf
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

from sidelong.analysis import analyze
from sidelong.analysis.general.eyes.decoding import (
    eeg_addition,
    held_out_scores,
    right_answers,
    shrunk_covariance,
)
from sidelong.analysis.general.eyes.dependence import Regression, group_dependence
from sidelong.analysis.general.eyes.microsaccades import find_microsaccades
from sidelong.analysis.general.eyes.trials import EyeTrials
from sidelong.analysis.pipeline.control_settings import EyeSettings
from sidelong.session.design import Design
from sidelong.session.presets import preset

RATE, PERIOD_S = 100, 5.0
SIDES = Design(
    stimuli={"left": {"at_deg": (-6, 0), "hz": 12}, "right": {"at_deg": (6, 0), "hz": 17}}
)
PER_DEG = {"HEOG": 16, "F8": 4, "F7": -4}
"""µV for each degree of rightward gaze."""
SCALP = ("F7", "F8", "P7", "P8")


def session(folder, seed=0, channels=SCALP, bias_deg=0.5, from_s=0.2, gaze=False, count=48, **more):
    """Trials of 2 s. `behind_uv` is a lateral effect at P7 and P8, and a third of it at F7 and F8.

    `flicker_uv` is the attended tag at P8. `edit(table)` may add columns, or change `toward`.
    """
    rng, order = np.random.default_rng(seed), np.arange(count)
    sides = rng.permutation(order % 2 * 2 - 1)
    table = pd.DataFrame({"onset": 4 + PERIOD_S * order, "duration": 2.0, "attempt": order + 1})
    table = table.assign(block=order * 4 // count, target=np.where(sides > 0, "right", "left"))
    table = more.get("edit", lambda table: table)(table.assign(toward=sides))
    times_s = np.arange((count + 1) * PERIOD_S * RATE) / RATE
    eyes_deg, lateral, flicker = np.zeros((3, len(times_s)))
    for row in table.itertuples():
        during = (times_s >= row.onset) & (times_s < row.onset + 2)
        eyes_deg[(times_s >= row.onset + from_s) & (times_s < row.onset + 2)] = (
            bias_deg * row.toward
        )
        lateral[during] = row.toward * more.get("behind_uv", 0)
        flicker[during] = np.sin(
            2 * np.pi * (17 if row.target == "right" else 12) * times_s[during]
        )
    eeg = rng.normal(size=(len(channels), len(times_s)))
    eeg += 0.05 * rng.normal(size=eeg.shape).cumsum(axis=1) + rng.normal(0, 1e4, (len(channels), 1))
    for values, name in zip(eeg, channels, strict=True):
        values += (
            PER_DEG.get(name, 0) * eyes_deg + (name == "P8") * more.get("flicker_uv", 0) * flicker
        )
        values += {"P8": 1, "P7": -1, "F8": 1 / 3, "F7": -1 / 3}.get(name, 0) * lateral
        values *= name not in more.get("flat", ())
    tracked = rng.normal((1, -2, 900), 0.01, (len(times_s), 3))
    tracked[:, 0] += eyes_deg * more.get("tracked_share", 1)
    tracked[rng.integers(len(times_s), size=20)[:, None] - np.arange(15)] = np.nan
    about = {"task": "mine", "paradigm": None, "source": {"recording": "planted.fif"}}
    return write_session(
        folder / f"p{seed}", eeg, channels, RATE, table.drop(columns="toward"), f"p{seed}",
        tracked if gaze else None, design=more.get("design", SIDES), **about,
    )  # fmt: skip


def eyes_of(sessions, settings=None, steps=("eyes",)):
    analysis = analyze(sessions, settings, steps=list(steps))
    return analysis, analysis.sections["eyes"].cautions


@pytest.mark.parametrize("from_s", [0.2, -1.5], ids=["after the onset", "at an earlier cue"])
@pytest.mark.parametrize(
    ("channels", "gaze", "measure", "size"),
    [
        (("P7", "P8"), True, "gaze_towards_target_deg", 0.5),
        ((*SCALP, "HEOG"), False, "eog_bias_uv", 8),
        ((*SCALP, "VEOG"), False, "frontal_bias_uv", 4),
    ],
)
def test_a_bias_is_found_with_its_size(tmp_path, from_s, channels, gaze, measure, size):
    analysis, [caution] = eyes_of(session(tmp_path, 1, channels, from_s=from_s, gaze=gaze))
    assert caution.code == "eye_movements"
    assert analysis.value("accuracy_from_eyes", "all") > 0.9
    assert analysis.value(measure, "all") == pytest.approx(size, rel=0.12)


def test_the_eog_shows_what_the_tracker_misses(tmp_path):
    analysis, [caution] = eyes_of(session(tmp_path, 2, ("Oz", "HEOG"), gaze=True, tracked_share=0))
    assert analysis.value("accuracy_from_gaze", "all") < 0.7
    assert analysis.value("accuracy_from_eog", "all") == 1
    assert analysis.value("accuracy_from_eyes", "all") == 1
    assert "µV in the EOG" in caution.text


def test_frontal_channels_stand_in_for_a_flat_eog(tmp_path):
    analysis, [caution] = eyes_of(session(tmp_path, 3, (*SCALP, "HEOG"), flat=["HEOG"]))
    assert caution.code == "eye_movements"
    assert analysis.value("accuracy_from_frontal", "all") > 0.9


def test_a_posterior_effect_that_spreads_forwards_is_not_taken_for_eyes(tmp_path):
    folder = session(tmp_path, 4, bias_deg=0, behind_uv=3)
    assert not eyes_of(folder)[1]
    assert eyes_of(folder, ["eyes.posterior_spread=0"])[1]
    assert eyes_of(session(tmp_path, 5, behind_uv=3))[1]


@pytest.mark.parametrize(
    ("channels", "settings", "begins"),
    [
        (("O1", "O2"), [], "Eye movements could not"),
        (SCALP, ["bad_channels=F7"], "Eye movements could not"),
        (("O1", "VEOG"), [], "Horizontal eye movements could not"),
    ],
)
def test_it_says_what_could_not_be_checked(tmp_path, channels, settings, begins):
    _, [caution] = eyes_of(session(tmp_path, 6, channels), settings)
    assert caution.code == "eyes_not_checked"
    assert caution.text.startswith(begins)


@pytest.mark.parametrize(
    ("columns", "reason"), [({"cue_time": 1500}, "fewer than 10"), ({"target": "left"}, "rarely")]
)
def test_it_says_why_the_trials_allow_no_check(tmp_path, columns, reason):
    _, [caution] = eyes_of(session(tmp_path, edit=lambda table: table.assign(**columns)))
    assert caution.code == "eyes_not_checked"
    assert reason in caution.text


def test_one_biased_participant_is_named_and_the_figure_is_drawn(tmp_path):
    folders = [
        session(tmp_path, 7, (*SCALP, "HEOG"), bias_deg=0),
        session(tmp_path, 8, gaze=True),
        session(tmp_path, 9, bias_deg=0),
    ]
    analysis, [caution] = eyes_of(folders)
    assert caution[:2] == ("p8", "eye_movements")
    analysis.write(tmp_path / "out")
    assert (tmp_path / "out" / "figures" / "eyes-eyes.svg").exists()
    assert analysis.value("microsaccades_towards_target", "all", "p8") == 1


def test_the_eeg_adds_to_still_eyes_but_not_to_a_copy_of_moving_ones(tmp_path):
    steps, channels = ("posterior", "eyes"), (*SCALP, "HEOG")
    true, _ = eyes_of(session(tmp_path, 10, channels, bias_deg=0, flicker_uv=0.5), steps=steps)
    assert true.value("eeg_beyond_eyes_p", "all") < 0.001
    _, [caution] = eyes_of(session(tmp_path, 11, channels), steps=steps)
    assert "The EEG is not shown to add" in caution.text


def test_each_level_of_a_split_is_scored_on_its_own_trials(tmp_path):
    def edit(table):
        high = table.index % 2 == 0
        return table.assign(load=np.where(high, "high", "low"), toward=table["toward"] * high)

    analysis, _ = eyes_of(session(tmp_path, 12, gaze=True, edit=edit), ["by=load"])
    assert analysis.value("accuracy_from_eyes", "load=high") == 1
    assert analysis.value("accuracy_from_eyes", "load=low") < 0.75
    assert analysis.value("gaze_towards_target_deg", "load=high") == pytest.approx(0.5, abs=0.02)
    assert analysis.value("gaze_towards_target_deg", "load=low") == pytest.approx(0, abs=0.02)


def test_eyes_may_follow_a_feature_of_the_only_stimulus(tmp_path):
    def edit(table):
        angles = np.random.default_rng(0).uniform(0, 360, len(table))
        return table.assign(target="dot", place=angles, toward=np.cos(np.radians(angles)))

    design = Design(stimuli={"dot": {}}, features={"place": {"period_deg": 360}})
    analysis, [caution] = eyes_of(session(tmp_path, 13, gaze=True, edit=edit, design=design))
    assert "follow the target's place" in caution.text
    assert "accuracy_from_eyes" not in set(analysis.measures["measure"])


def test_a_probe_is_decoded_rightly_within_22_degrees():
    positions = np.repeat(np.arange(24) * 15, 2)
    rows = pd.DataFrame({"onset": np.arange(48.0), "position": positions, "session": 0, "block": 0})
    trials = EyeTrials.of(preset("gain", {"positions": 24}), rows.assign(attempt=positions), 4)
    assert np.flatnonzero(right_answers(trials)[0]).tolist() == [0, 1, 23]


def test_the_decoder_agrees_with_scikit_learn():
    rng, labels = np.random.default_rng(0), np.repeat([0, 1, 2], (300, 200, 100))
    features = (rng.normal(size=(600, 4)) + np.eye(4)[labels]) @ (np.eye(4) + 0.3) * (1, 2, 4, 8)
    folds, model = np.arange(600) % 4, LinearDiscriminantAnalysis(priors=[1 / 3] * 3)
    theirs = cross_val_predict(model, features, labels, groups=folds, cv=LeaveOneGroupOut())
    assert np.mean(held_out_scores(features, labels, folds).argmax(axis=1) == theirs) > 0.98


def test_with_one_feature_the_test_is_an_analysis_of_variance():
    rng = np.random.default_rng(0)
    labels, values = rng.integers(3, size=40), rng.normal(size=(40, 1))
    expected = stats.f_oneway(*(values[labels == label, 0] for label in range(3))).pvalue
    assert Regression(np.eye(3)[labels], np.zeros(40)).p(values) == pytest.approx(expected)


def test_drift_is_no_bias_where_targets_come_in_runs():
    rng = np.random.default_rng(0)
    regression = Regression(np.eye(2)[np.arange(120) // 10 % 2], np.zeros(120))
    drifts = np.repeat(rng.normal(size=(400, 12, 1)), 10, axis=1) + rng.normal(size=(400, 120, 1))
    assert 0.02 < np.mean([regression.p(drift) < 0.05 for drift in drifts]) < 0.08


@pytest.mark.parametrize("count", [1, 2, 30])
def test_a_clean_group_of_any_size_gets_the_caution_in_about_5_percent(count):
    groups = np.random.default_rng(count).random((2000, count))
    found = [group_dependence(dict(enumerate(ps)), 0.05) for ps in groups]
    assert 0.03 < np.mean([bool(one.clear) or one.others for one in found]) < 0.065


def test_a_second_measure_of_the_eyes_adds_only_by_the_naive_test():
    rng, labels = np.random.default_rng(0), np.arange(2000) % 2
    eyes, copy, own = np.eye(2)[labels] + rng.normal(size=(3, 2000, 2))

    def z(eeg, sensitivity):
        return np.divide(*eeg_addition(special.softmax(eeg, axis=1), eyes, labels, sensitivity))

    assert z(copy, 0) > 10
    assert abs(z(copy, 1)) < 2
    assert z(own + np.eye(2)[labels], 1) > 10


@pytest.mark.parametrize("rate_hz", [60, 250, 500, 2000])
def test_microsaccades_are_found_at_any_rate_and_blinks_are_not(rate_hz):
    times_s = np.arange(5 * rate_hz) / rate_hz
    gaze = np.random.default_rng(0).normal(0, 0.01, (len(times_s), 2))
    moves = {0.3: (0.4, 0), 1.0: (0.3, -0.2), 1.6: (0, 0.5), 2.2: (4, 0), 4.6: (-0.3, 0)}
    for at_s, move in moves.items():
        gaze += np.outer(special.expit((times_s - at_s) / 0.003), move)
    gaze[(times_s > 2.95) & (times_s < 3.25), 1] -= 1  # the lid displaces the pupil
    gaze[(times_s > 3.0) & (times_s < 3.2)] = np.nan
    gaze[times_s > 3.9] += 0.5
    sent = (times_s < 3.8) | (times_s > 4.0)
    found, searched_s = find_microsaccades(times_s[sent], gaze[sent], 0.5, EyeSettings())
    assert found == pytest.approx(np.array([moves[1.0], moves[1.6], moves[4.6]]), abs=0.05)
    assert searched_s == pytest.approx(4.5 - 2 * 0.4, abs=0.1)


@pytest.mark.parametrize("shape", [(40, 6), (5, 9), (30, 1)])
def test_the_shrunk_covariance_is_scikit_learns(shape):
    values = np.random.default_rng(0).normal(size=shape).cumsum(axis=1)
    expected = ledoit_wolf(values, assume_centered=True)[0]
    np.testing.assert_allclose(shrunk_covariance(values), expected)
