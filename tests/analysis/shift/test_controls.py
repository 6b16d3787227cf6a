"""Attended against ignored, the colours, the paper's further analyses, and levels of `by`."""

import numpy as np
import pandas as pd
import pytest
import shift_literal as literal
from planted_shift import SWITCH_S, PlantedPower, measured, planted_session, reported
from scipy import stats

from sidelong.analysis import analyze
from sidelong.analysis.shift.effects import TrialMean, target_colour, weigh
from sidelong.analysis.shift.orientation import OrientationModels
from sidelong.analysis.shift.split import ORIENTATIONS, orientations
from sidelong.analysis.shift.steps import PIPELINE

STEPS = {step.name: step for step in PIPELINE.steps}
STABLE = [STEPS[name] for name in ("orientation", "location", "orientation-error")]


def person(seed=0, colour="gold", **planted):
    options = {"count": 144, "noise": 1.0, "shuffles": 39, **planted}
    return PlantedPower("p", np.random.default_rng(seed), colour, **options)


def report(colours, steps=STABLE, **planted):
    people = [person(seed, colour, **planted) for seed, colour in enumerate(colours)]
    return reported([measured(one, steps) for one in people], steps, people[0].settings)


def verdicts(sections):
    steps = ("orientation", "orientation-error")
    return {sections[step].main_results[0][1].rpartition(": ")[2] for step in steps}


def cautions(sections):
    found = [one for section in sections.values() for one in section.cautions]
    assert [one.code for one in found] in ([], ["stimulus_confound"])
    return "".join(one.text for one in found)


def group_measures(section):
    return {row[:2]: row.value for row in section.measures}


def test_two_readable_gratings_are_not_attention():
    one = measured(person(), STABLE)
    assert one["orientation"].value("ctf_slope_first", "before") > 0.003
    assert one["orientation-error"].value("mae_attended_deg", "before") < 40
    sections = report(["gold", "purple"] * 2)
    assert (verdicts(sections), cautions(sections)) == ({"not significant"}, "")


@pytest.mark.parametrize(
    ("colours", "planted", "verdict", "caution"),
    [
        (["gold", "purple"] * 2 + ["gold"], {"attention": 0.5}, "attention", ""),
        (["gold"] * 3 + ["purple"], {"attention": 0.5}, "attention", "3 attended gold and 1 att"),
        (["gold"], {"attention": 0.5}, "attention or colour", "The only target colour is gold."),
        (["gold"] * 3, {"gold": 0.5}, "attention or colour", "The only target colour is gold."),
        ([None] * 3, {"attention": 0.5}, "attention or colour", "The target colour is unknown:"),
        ([None], {"attention": 0.5, "same_colour": True}, "attention", ""),
    ],
)
def test_colour_is_a_caution_unless_it_is_balanced(colours, planted, verdict, caution):
    sections = report(colours, **planted)
    assert verdicts(sections) == {verdict}
    assert caution in cautions(sections)
    assert bool(caution) == bool(cautions(sections))


@pytest.mark.parametrize("pairs", [1, 2])
def test_a_response_to_colour_is_found_in_a_balanced_group(pairs):
    sections = report(["gold", "purple"] * pairs, gold=0.5)
    assert "attention" not in verdicts(sections)
    assert "purple" in cautions(sections)
    found = group_measures(sections["orientation"])
    slopes = [found["ctf_slope_difference", f"before/{one}"] for one in ("gold", "purple")]
    assert slopes[0] > 0 > slopes[1]
    assert found["location_accuracy", "after/purple"] > 0.7


def test_a_colour_so_strong_that_both_slopes_are_positive_is_found():
    sections = report(["gold", "purple"], gold=3.0)
    found = group_measures(sections["orientation"])
    assert all(found["ctf_slope_difference", f"before/{one}"] > 0 for one in ("gold", "purple"))
    assert verdicts(sections) <= {"attention or colour", "not significant"}
    assert "With purple as the target" in cautions(sections)


def test_location_alone_gives_the_caution_too():
    assert "only target colour" in cautions(report(["gold"], [STEPS["location"]]))


def test_the_target_colour_is_read_as_labs_write_it():
    for cells, colour in (
        ({"target_color": [" Gold", "gold", None]}, "gold"),
        ({"target_colour": ["gold", "purple"] * 2}, "mixed"),
        ({"target_colour": [np.nan] * 2}, "unknown"),
        ({"side": ["left"]}, "unknown"),
    ):
        assert target_colour(pd.DataFrame(cells)) == colour


def test_equal_weights_are_the_intercept_of_a_regression_on_colour():
    values, gold = np.random.default_rng(0).normal(1, 1, 7), np.arange(7) < 5
    means = [TrialMean("ab"[int(g)], x, 0.0, 50) for g, x in zip(gold, values, strict=True)]
    fit, effect = stats.linregress(np.where(gold, 1, -1), values), weigh(means)
    assert (effect.mean, effect.error) == pytest.approx((fit.intercept, fit.intercept_stderr))
    assert effect.df == 5
    gap = weigh(means, {"b": 1, "a": -1}).p("two-sided")
    assert gap == pytest.approx(stats.ttest_ind(values[gold], values[~gold]).pvalue)


def test_decoded_orientations_are_those_of_the_correlation_table():
    one = person(attention=0.5)
    split = one.split_periods(one.flicker, *ORIENTATIONS)
    hold, test = split.models.hold, split.shift.features[:6]
    given = hold.features[..., -1], hold.angles_deg[0]
    curves = literal.channel_responses(*given, test)[..., 0].T
    shapes = np.cos(np.radians(np.arange(180) - np.arange(180)[:, None])) ** 8
    expected = [np.corrcoef(curve, shapes)[0, 1:].argmax() for curve in curves]
    models = OrientationModels.train(*given, hold.subsets[:1], one.settings.basis)
    assert models.decode_deg(test)[:, 0].tolist() == expected


def test_time_by_time_equals_a_fit_at_each_time_and_one_person_has_clusters():
    one, steps = person(attention=1.0), [STEPS["time-by-time"], STEPS["orientation-course"]]
    found = measured(one, steps)
    hold = one.hold_over_time(*ORIENTATIONS)
    shift = one.split_over_time(one.flicker, one.power, *ORIENTATIONS).shift
    draws, arrays = (hold.subsets, shift.subsets), found["time-by-time"].arrays
    for time in (2, 20):
        train, test = hold.features[..., time].astype(float), shift.features[..., [time]]
        first, second = literal.slopes(train, hold.angles_deg[0], test, *shift.angles_deg, draws, 0)
        assert arrays["trials_difference"][:, time].mean() == pytest.approx((first - second)[0])
        accuracy = literal.accuracy(train, hold.right, test, shift.right, draws, 0, tol=1e-8)
        assert 0.5 + arrays["trials_side"][:, time].mean() == pytest.approx(accuracy[0])
    section = reported([found], steps, one.settings)["orientation-course"]
    rows = {row[0]: row[1] for row in section.blocks[-1].rows}
    assert rows["First above second"].startswith("−1300 to 200 ms")
    assert rows["Second above first"].startswith("300 to 1300 ms")
    crossing_ms = group_measures(section)["orientation_switch_ms", "shift"]
    assert crossing_ms == pytest.approx(1000 * SWITCH_S, abs=50)


def test_reports_that_follow_the_eeg_are_correlated_with_it_and_shared_drift_is_not():
    def correlation(lapses):
        one = person(attention=1.0)
        table, late = one.table, one.eeg.times_s > 1.9
        lapsed = (lapses(table) & (table["condition"] == "shift")).to_numpy()
        one.eeg.data[np.ix_(lapsed, range(17), late)] = one.eeg.data[lapsed][..., 5:6]
        table.loc[lapsed, "report"] = orientations(table)[0, lapsed]
        steps = [STEPS["brain-behaviour"]]
        found = measured(one, steps)
        said = reported([found], steps, one.settings)["brain-behaviour"].blocks[0].rows[0][1]
        return found["brain-behaviour"].value("report_error_correlation", "orientation"), said

    r, said = correlation(lambda table: table["attempt"] % 3 == 0)
    assert r < -0.4
    assert "slope and report error" in said
    assert correlation(lambda table: table["block"] > 4)[1] == "none"


def test_participants_accuracy_is_correlated_with_their_dprime():
    steps = [STEPS[name] for name in ("detection", "location", "brain-behaviour")]
    people = [measured(person(n, attention=0.05 * n), steps) for n in range(5)]
    section = reported(people, steps, person().settings)["brain-behaviour"]
    accuracy = [one["location"].value("location_accuracy", "after") for one in people]
    expected = stats.pearsonr(
        accuracy, [one["detection"].value("dprime", "shift") for one in people]
    )
    row = next(row for row in section.blocks[-1].rows if row[0] == "Side accuracy and d′")
    assert [float(cell.replace("−", "-")) for cell in row[2:4]] == pytest.approx(expected, abs=0.01)


def test_a_level_is_scored_on_the_models_of_all_trials(monkeypatch):
    one = person(attention=1.0)
    names = ("location-course", "orientation-course", "time-by-time", "filter-width")
    steps = [*STABLE, *map(STEPS.get, names)]
    whole, table = measured(one, steps), one.table
    monkeypatch.setattr("sidelong.analysis.shift.location.fit_svms", None)
    monkeypatch.setattr("sidelong.analysis.shift.orientation.fit_inverse", None)
    without_hold = measured(one.only(table.index[table["condition"] == "shift"]), steps)
    assert [one.measures for one in without_hold.values()] == [
        one.measures for one in whole.values()
    ]


def test_by_finds_the_level_in_which_attention_stays_behind(tmp_path):
    def mislabel(_, table):
        """In the second level, the cued side is not the attended one."""
        wrong = (table["condition"] == "shift") & (table["attempt"] % 2 == 0)
        sides = table["side"].mask(wrong, table["side"].map({"left": "right", "right": "left"}))
        return table.assign(side=sides, load=np.where(table["attempt"] % 2, "low", "high"))

    folder = planted_session(tmp_path / "s", count=96, edit=mislabel)
    steps = ["reports", "potentials", "orientation", "location", "filter-width"]
    changes = {"subsets": 2, "shuffles": 20, "by": "load", "sweep_fwhm_hz": (0.5, 3)}
    found = analyze(folder, changes, steps=steps)
    for level, sign in (("low", 1), ("high", -1)):
        assert sign * (found.value("location_accuracy", f"after/load={level}") - 0.5) > 0.4
        assert sign * found.value("ctf_slope_attention", f"load={level}") > 0.007
        assert sign * found.value("cda_uv", f"shift/load={level}") == pytest.approx(-2, abs=0.2)
    paper, narrow = (found.value("sweep_slope_attention", f"{hz}Hz/load=low") for hz in (3, 0.5))
    assert paper == pytest.approx(found.value("ctf_slope_attention", "load=low"))
    assert 0 < narrow < paper  # the narrow filter mixes both orientations


def test_the_cda_peaks_where_it_was_planted(tmp_path):
    def deepen(eeg, table):
        time_s = np.arange(eeg.shape[1]) / 250
        for row in table.query("condition == 'shift'").itertuples():
            contralateral = 0 if row.side == "left" else 8  # P7 or P8
            eeg[contralateral] -= 8 * np.exp(
                -(((time_s - row.onset - row.cue_time - 0.7) / 0.1) ** 2)
            )

    found = analyze(planted_session(tmp_path / "s", count=40, edit=deepen), steps=["potentials"])
    assert found.value("cda_peak_ms", "shift") == pytest.approx(700, abs=25)
