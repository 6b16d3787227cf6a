"""The steps that train models, on small imported recordings with planted effects."""

import mne
import numpy as np
import pandas as pd
import pytest
from planted_papers import words

from sidelong.analysis import analyze
from sidelong.analysis.general.models import MODELS
from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.session.angles import wrap
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.importing import import_recording

RATE, CHANNELS = 125, ["P3", "Pz", "P4", "PO7", "PO8", "O1", "Oz", "O2"]
TIME = np.arange(2 * RATE) / RATE
PLACES = np.arange(len(CHANNELS))[:, None] * 2 * np.pi / len(CHANNELS)
MEMORY = {"stimuli": {"dot": {}}, "features": {"position": {"period_deg": 360}}}
GRATINGS = {
    "stimuli": {"a": {"hz": 15}, "b": {"hz": 22}},
    "features": {"tilt": {"period_deg": 180}},
}


def recording(table, response, rng):
    """Noise of 1 µV, and in each trial `response(row)` as (channels, times)."""
    eeg = rng.normal(size=(len(CHANNELS), round((table["onset"].max() + 3) * RATE)))
    for row in table.itertuples():
        eeg[:, round(row.onset * RATE) :][:, : len(TIME)] += response(row)
    return mne.io.RawArray(eeg * 1e-6, mne.create_info(CHANNELS, RATE, "eeg"), verbose="error")


def trials(count, **columns):
    return pd.DataFrame({"onset": 1 + 2.4 * np.arange(count), "duration": 2.0, **columns})


def sine(hz, rng):
    return np.sin(2 * np.pi * (hz * TIME + rng.random()))


def test_remembered_position_is_read_from_alpha_without_a_target(tmp_path):
    rng = np.random.default_rng(0)
    table = trials(96, position=rng.permutation(np.arange(96) % 8) * 45 + 22.5)

    def alpha_from_one_second(row):
        return (1 + 0.4 * np.cos(PLACES - np.radians(row.position)) * (TIME > 1)) * sine(10, rng)

    raw = recording(table, alpha_from_one_second, rng)
    session = import_recording(raw, tmp_path / "s", design=Design.from_dict(MEMORY), trials=table)
    analysis = analyze(session)
    methods = analysis.write(tmp_path / "out").read_text("utf-8").partition('id="methods"')[2]
    assert "inverted encoding model" in methods
    assert "decoder read" not in methods and "shuffles of the targets" not in methods
    assert not analysis.reasons
    measures = pd.read_csv(tmp_path / "out" / "measures.tsv", sep="\t")
    value = measures.set_index(["measure", "condition"])["value"]
    assert not measures["measure"].str.contains("accuracy").any()
    for method in ("iem", "ridge"):
        assert value[f"{method}_error_deg", "position/alpha"] < 20
        assert value[f"{method}_error_deg", "position/voltage"] > 70
    assert value["ridge_shuffled_error_deg", "position/alpha"] == pytest.approx(90, abs=1)
    assert value["iem_slope", "position/alpha"] > 5 * abs(
        value["iem_shuffled_slope", "position/alpha"]
    )
    with np.load(tmp_path / "out" / "arrays" / "group.npz") as file:
        times_s, p, tuning, offsets_deg = (
            file[f"encoding.position_alpha_{name}"]
            for name in ("times_s", "cluster_p", "tuning", "offsets_deg")
        )
        assert file["encoding.position_voltage_cluster_p"].min() > 0.05
    assert (p[times_s > 1.15] < 0.01).all()
    assert (p[times_s < 0.75] > 0.05).all()
    assert abs(offsets_deg[tuning[times_s > 1.15].mean(axis=0).argmax()]) <= 15
    each = pd.read_csv(tmp_path / "out" / "tables" / "encoded-trials.tsv", sep="\t")
    errors_deg = wrap(each["position_alpha_ridge_deg"] - table["position"], 360)
    assert errors_deg.abs().mean() == pytest.approx(value["ridge_error_deg", "position/alpha"])


def gratings(folder, seed, ignored_gain):
    """Both tags carry their grating's tilt, and the table has columns with awkward names."""
    rng, count = np.random.default_rng(seed), 80
    table = trials(count, target=rng.choice(["a", "b"], count, p=[0.6, 0.4]))
    table[["tilt_a", "tilt_b"]] = rng.uniform(0, 180, (count, 2)).round(1)
    table = table.assign(
        trial=np.arange(count)[::-1] + 101,
        block=np.repeat(list("wxyz"), count // 4),
        session=7,
        participant="007",
        correct=pd.array(rng.choice([0, 1, None], count), "Int64"),
        confidence=rng.choice(["sure", "unsure", None], count),
        fold="paper",
        table_fold=0.25,
        load=np.resize([1, 2], count),
    )

    def both(row):
        tuned = (
            (1 if row.target == name else ignored_gain)
            * (1 + 0.6 * np.cos(PLACES - 2 * np.radians(getattr(row, f"tilt_{name}"))))
            * sine(stimulus["hz"], rng)
            for name, stimulus in GRATINGS["stimuli"].items()
        )
        return sum(tuned)

    raw, design = recording(table, both, rng), Design.from_dict(GRATINGS)
    table = table.iloc[np.r_[40:80, :40]]  # a file need not be in the order of time
    return import_recording(raw, folder, design=design, trials=table, participant="p"), table


@pytest.fixture(scope="module")
def attending(tmp_path_factory):
    session, table = gratings(tmp_path_factory.mktemp("attending") / "s", 1, ignored_gain=0.4)
    return (
        session,
        table,
        analyze(session, ["single_trial.folds=2"], steps=["posterior", "encoding"]),
    )


def test_an_angle_that_is_readable_is_not_thereby_attended(tmp_path, attending):
    session, _ = gratings(tmp_path / "s", 2, ignored_gain=1)
    analysis = analyze(session, ["single_trial.folds=2"], steps=["posterior", "encoding"])
    for about in ("all", "ignored"):
        assert analysis.value("tilt_error_deg", about) < 38
    for measure in ("ridge_error_deg", "ridge_ignored_error_deg"):
        assert analysis.value(measure, "tilt/flicker") < 38
    assert abs(analysis.value("ridge_advantage_deg", "tilt/flicker")) < 10
    assert "does not show attention" in words(analysis, "posterior")
    assert "uessing" not in words(analysis, "posterior")
    assert not analysis.measures.astype(str).stack().str.contains("shuffled").any()
    true = attending[2]
    assert true.value("posterior_tilt_advantage_deg", "all") > 20
    assert true.value("ridge_advantage_deg", "tilt/flicker") > 15
    assert "does not show attention" not in words(true, "posterior")


@pytest.mark.parametrize(("step", "name"), [("posterior", "decoded"), ("encoding", "encoded")])
def test_a_table_of_trials_joins_with_the_users(attending, step, name):
    _, given, analysis = attending
    table = analysis.sections[step].tables[f"{name}-trials"].set_index("trial").loc[given["trial"]]
    assert set(table["session"]) == {"s"} and set(table["fold"]) == {1, 2}
    taken = {"session": "table_session", "participant": "table_participant"}
    taken |= {"fold": "table_table_fold"}
    if step == "posterior":
        taken |= {"correct": "table_correct", "confidence": "table_confidence"}
        assert list(table["correct"]) == list(table["decoded_target"] == table["target"])
    for column in given.columns.drop("trial"):
        ours = table[taken.get(column, column)]
        pd.testing.assert_series_equal(ours, given[column], check_index=False, check_names=False)
    attended_deg = given["tilt_a"].where(given["target"] == "a", given["tilt_b"])
    np.testing.assert_allclose(table["true_tilt"], attended_deg)


def test_levels_are_scored_by_the_models_of_all_trials(attending):
    settings = GeneralSettings().updated({"single_trial": {"folds": 2}})
    whole = GeneralParticipant("p", [attending[0]], settings)
    levels = [whole.only(rows.index) for _, rows in whole.completed.groupby("load")]
    arrays = ("trial_confidence", "above_chance_same_flicker", "trial_tilt_flicker_iem_slope")
    for step, name in zip(MODELS, arrays, strict=True):
        together, *parts = (step.measure(one).arrays[name] for one in (whole, *levels))
        apart = np.concatenate(parts)
        if step.name == "generalisation":  # each level weighs its own classes equally
            together, apart = np.sign(together), np.sign(apart)
        np.testing.assert_allclose(np.sort(apart), np.sort(together))


def test_accuracy_over_time_is_tested_and_summarised(attending):
    section = attending[2].sections["posterior"]
    late = section.arrays["times_all_s"] > 1
    assert (section.arrays["cluster_p_all"][late] < 0.01).all()
    assert section.main_results[0][1].startswith(f"{attending[2].value('accuracy', 'all'):.3f}")


def test_a_pattern_generalises_only_while_it_lasts_and_from_the_cue(tmp_path):
    rng = np.random.default_rng(3)
    table = trials(60, target=rng.choice(["up", "down"], 60, p=[0.7, 0.3]))
    table["cue_time"] = rng.uniform(0.4, 0.8, 60)

    def one_pattern_and_then_another(row):
        since = TIME - row.cue_time
        pattern = np.cos(PLACES) * (since > 0) * (since < 0.5) + np.sin(PLACES) * (since >= 0.5)
        return (2 + (row.target == "up") * pattern) * sine(10, rng)

    design = Design(stimuli={"up": {"at_deg": (0, 5)}, "down": {"at_deg": (0, -5)}})
    raw = recording(table, one_pattern_and_then_another, rng)
    session = import_recording(raw, tmp_path / "s", design=design, trials=table)
    analysis = analyze(session, ["signals=alpha,flicker"], steps=["generalisation"])
    arrays = analysis.sections["generalisation"].arrays
    accuracy, p, times_s = (
        arrays[f"alpha_{name}"] for name in ("accuracy", "cluster_p", "times_s")
    )
    first, second = (times_s > 0.15) & (times_s < 0.35), times_s > 0.65
    for period in (first, second):
        assert accuracy[np.ix_(period, period)].min() > 0.9
        assert p[np.ix_(period, period)].max() < 0.05
    assert accuracy[np.ix_(first, second)].mean() < 0.7
    assert accuracy[times_s < -0.15].mean() == pytest.approx(0.5, abs=0.1)
    assert "No stimulus flickers" in words(analysis, "generalisation")


def test_phases_are_read_against_each_trials_own_flicker_and_cue(tmp_path):
    rng = np.random.default_rng(4)
    table = trials(40, target=rng.permutation(["a", "b"] * 20), cue_time=rng.uniform(0.3, 0.7, 40))
    table["a_phase_deg"] = rng.uniform(0, 360, 40)
    table["b_phase_deg"] = table["a_phase_deg"] + 90

    def targets_phase(row):
        return np.sin(2 * np.pi * 13 * TIME + np.radians(getattr(row, f"{row.target}_phase_deg")))

    design = Design(stimuli={"a": {"hz": 13, "phase_deg": 0}, "b": {"hz": 13, "phase_deg": 90}})
    raw = recording(table, targets_phase, rng)
    session = import_recording(raw, tmp_path / "s", design=design, trials=table)
    analysis = analyze(session, steps=["generalisation"])
    assert analysis.value("accuracy_other_time", "flicker_phase") > 0.95
    assert analysis.value("accuracy_same_time", "flicker") < 0.65


def test_an_unknown_signal_is_refused(attending):
    with pytest.raises(InputError, match=r"'gamma' is not a signal\. Choose from flicker"):
        analyze(attending[0], ["signals=gamma"])
