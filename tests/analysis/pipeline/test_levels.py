"""`--by`: each step on each level of a lab's own column, and the test of the contrast."""

import gc
import weakref

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.anova import AnovaRM

from sidelong import SidelongError, Step, analyze
from sidelong.analysis.pipeline.contrasts import between_samples, within_participants
from sidelong.analysis.pipeline.results import StepResult


@pytest.fixture(scope="module")
def study(tmp_path_factory, tagged, save):
    """The tag is strong when the load is low, and absent when it is high."""
    folder = tmp_path_factory.mktemp("study")
    for seed in range(4):
        eeg, table = tagged(seed, {"low": 3, "high": 0})
        rt = np.random.default_rng(seed).gamma(9, 0.05, 48) + 0.1 * (table["load"] == "high")
        sizes = np.tile([2.0, 10.0, 4.0, np.nan], 12)
        table = table.assign(RT=rt, size=sizes, age=["young", "old"][seed % 2], block=7)
        save(folder / f"p{seed}", eeg, table, f"p{seed}")
    return folder


def mean_rt(participant):
    result = StepResult()
    result.mean("rt_s", "all", participant.trials["RT"], "s")
    result.measure("trained_on", "all", len(participant.whole.trials))
    return result


RT = Step("rt", "Response times", mean_rt)


def tables(study):
    return [pd.read_csv(path, sep="\t") for path in sorted(study.glob("*/trials.tsv"))]


def test_the_command_splits_built_in_steps_and_a_labs_own(study, sidelong, tmp_path):
    (tmp_path / "lab_channels.py").write_text("BEST = 'Oz'", "utf-8")
    (tmp_path / "lab.py").write_text(
        "import sidelong, lab_channels\n"
        "def spread(participant):\n"
        "    epochs = participant.mne_epochs()\n"
        "    return {'sd_uv': epochs.get_data(lab_channels.BEST, units='uV').std()}\n"
        "STEP = sidelong.Step('spread', 'Spread', spread)\n",
        "utf-8",
    )
    options = [
        "--step",
        "tags",
        "--step",
        "posterior",
        "--by",
        "load",
        "--set",
        "participant_figures=false",
    ]
    out = tmp_path / "out"
    sidelong("analyze", study, "--out", out, *options, "--add-steps", tmp_path / "lab.py")
    table = pd.read_csv(out / "measures.tsv", sep="\t")
    assert not table.duplicated(["participant", "measure", "condition"]).any()
    values = table.set_index(["participant", "measure", "condition"])["value"]
    group = values["group"]
    assert group["accuracy", "load=low"] > 0.95 and group["accuracy", "load=high"] < 0.65
    for who in ("p0", "p1", "p2", "p3"):  # one model has decoded the trials of both levels
        levels = [values[who, "accuracy", f"load={load}"] for load in ("low", "high")]
        assert np.mean(levels) == pytest.approx(values[who, "accuracy", "all"])
    assert group["accuracy_contrast_p", "load"] < 0.01
    assert group["accuracy_difference", "load"] < -0.3
    assert group["amplitude_uv", "attended/load=low"] == pytest.approx(3, abs=0.3)
    assert group["amplitude_uv", "attended/load=high"] < 0.7
    variances = [group["sd_uv", f"load={load}"] ** 2 for load in ("low", "high")]
    assert variances[0] - variances[1] == pytest.approx(3**2 / 2, rel=0.15)
    assert group["trials_total", "load=low"] == 24
    page = (out / "report.html").read_text("utf-8")
    assert "<h3>load=high</h3>" in page and "over participants" in page
    assert (out / "figures" / "tags" / "load_high-amplitudes.svg").is_file()
    analyze(study / "p0", steps=["design"]).write(out)
    assert not list(out.glob("figures/*/*.svg"))


def test_a_group_gets_a_paired_test_and_trains_on_all_levels(study):
    analysis = analyze(study, steps=[RT], by="load")
    high, low = np.transpose([one.groupby("load")["RT"].mean() for one in tables(study)])
    assert analysis.value("rt_s", "load=high", "p2") == pytest.approx(high[2])
    assert analysis.value("rt_s_difference", "load") == pytest.approx((high - low).mean())
    assert analysis.value("rt_s_contrast_p", "load") == pytest.approx(stats.ttest_rel(high, low)[1])
    assert analysis.value("trained_on", "load=low") == 48
    assert "trained_on_contrast_p" not in set(analysis.measures["measure"])


def test_one_participant_is_tested_over_trials_and_empty_cells_have_no_level(study):
    analysis = analyze(study / "p0", steps=[RT], by=["size", "load"])
    table = tables(study)[0]
    for column in ("size", "load"):
        expected = stats.f_oneway(*(rt for _, rt in table.groupby(column)["RT"])).pvalue
        assert analysis.value("rt_s_contrast_p", column) == pytest.approx(expected)
    conditions = analysis.measures.query("measure == 'rt_s'")["condition"].tolist()
    assert conditions == ["all", "size=2", "size=4", "size=10", "load=high", "load=low"]
    assert "12 trials have no value in size" in analysis.results["levels"]["p0"].notes[0]


def test_a_column_that_differs_between_people_compares_groups(study):
    means = np.array([one["RT"].mean() for one in tables(study)])
    found = analyze(study, steps=[RT], by="age").value("rt_s_contrast_p", "age")
    assert found == pytest.approx(stats.ttest_ind(means[::2], means[1::2]).pvalue)


def test_numbers_are_split_at_each_participants_median(study):
    analysis, times = analyze(study, ["by=rt:2"], steps=[RT]), tables(study)[1]["RT"]
    assert analysis.value("rt_s", "rt=high", "p1") == pytest.approx(times.nlargest(24).mean())


def test_the_cache_holds_the_levels(study, tmp_path):
    first, again = (analyze(study, steps=["tags"], by="load", cache=tmp_path) for _ in range(2))
    assert len(again.cached) == 4
    pd.testing.assert_frame_equal(first.measures, again.measures)


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("lod", "Did you mean 'load'"),
        ("RT", r"192 levels.* --by RT:2"),
        ("block", "no two different values"),
        ("load:2", "no numbers that differ"),
        (["load", "Load"], "twice"),
    ],
)
def test_a_column_that_cannot_split_is_refused(study, by, message):
    with pytest.raises(SidelongError, match=message):
        analyze(study, by=by)


def test_more_levels_get_the_analysis_of_variance_of_another_library():
    values = np.random.default_rng(1).normal([0, 0.5, 1], [1, 1, 4], (9, 3))
    long = pd.DataFrame(values).stack().rename_axis(["who", "level"]).reset_index(name="value")
    expected = AnovaRM(long, "value", "who", ["level"]).fit().anova_table.iloc[0]
    found = within_participants(values)
    assert (found.f, found.df) == (pytest.approx(expected["F Value"]), (2, 16))
    contrasts = np.array([[1, -1, 0], [1, 1, -2]]) / np.sqrt([[2], [6]])
    variances = np.linalg.eigvalsh(contrasts @ np.cov(values.T) @ contrasts.T)
    epsilon = variances.sum() ** 2 / (2 * (variances**2).sum())
    assert found.p == pytest.approx(stats.f.sf(found.f, 2 * epsilon, 16 * epsilon))
    assert between_samples(np.ones(2), np.zeros(2), np.array([5, 5]), "trials") is None


def test_a_participants_data_are_freed_before_the_next_ones_are_read(study):
    earlier = []

    def measure(participant):
        alive = sum(one() not in (None, participant.whole) for one in earlier)
        earlier.append(weakref.ref(participant.whole))
        return {"alive": alive, "epochs": len(participant.mne_epochs())}

    gc.disable()
    try:
        measures = analyze(study, steps=[Step("s", "S", measure)], by="load").measures
    finally:
        gc.enable()
    assert len(earlier) == 12 and not measures.query("measure == 'alive'")["value"].any()
