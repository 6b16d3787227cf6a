"""Columns of the trial table that go with the target."""

import numpy as np
import pytest
from scipy import stats

from sidelong import analyze
from sidelong.analysis.general.confounds import associate
from sidelong.analysis.methods.statistics import any_participant_p


@pytest.fixture
def named(tmp_path, tagged, save):
    """The cautions' text for three participants, whose tables `edit(table, seed)` changes."""

    def run(edit, *settings):
        for seed in range(3):
            eeg, table = tagged(seed, {"low": 0, "high": 0})
            rng = np.random.default_rng([seed, 1])
            table = table.assign(rt=rng.gamma(9, 0.05, 48), image=[f"{n}.png" for n in range(48)])
            save(tmp_path / f"p{seed}", eeg, edit(table, seed), f"p{seed}")
        cautions = analyze(tmp_path, settings, steps=["confounds"]).cautions
        return " ".join(cautions.query("code == 'stimulus_confound'")["text"])

    return run


def is_a(table):
    return table["target"] == "a"


def test_a_balanced_table_and_the_targets_own_code_get_no_caution(named):
    assert not named(lambda table, _: table.assign(trigger_code=1 + is_a(table)))


def test_a_colour_that_follows_the_target_is_named_even_if_people_have_opposite_ones(named):
    text = named(
        lambda table, n: table.assign(colour=np.where(is_a(table) ^ (n == 1), "red", "tan"))
    )
    assert text.startswith("The column 'colour' is confounded with the target: ")
    assert "100% of trials" in text and "'load'" not in text


def test_a_number_that_differs_by_target_is_named(named):
    assert "'rt'" in named(lambda table, _: table.assign(rt=table["rt"] + 0.15 * is_a(table)))


def test_one_participant_whose_targets_came_in_halves_is_named(named):
    def edit(table, seed):
        return table.assign(target=sorted(table["target"])) if seed == 1 else table

    assert "The time in the session (onset) is confounded with the target in p1" in named(edit)


def test_a_tag_that_goes_with_the_target_is_named_unless_it_is_meant_to(named):
    def edit(table, _):
        return table.assign(a_hz=np.where(is_a(table), 13, 19), key=table["target"].str.upper())

    text = named(edit, "not_confounds=key")
    assert "'a_hz'" in text and "'key'" not in text


def test_a_large_table_gets_about_pearsons_p():
    rng = np.random.default_rng(0)
    targets = rng.integers(3, size=600)
    values = np.where(rng.random(600) < 0.07, targets, rng.integers(3, size=600))
    expected = stats.chi2_contingency(stats.contingency.crosstab(values, targets).count).pvalue
    assert 0.001 < expected < 0.3
    assert associate(values, targets, rng).p == pytest.approx(expected, rel=0.5)
    assert any_participant_p(np.full(6, 0.1)) == pytest.approx(
        2 * stats.combine_pvalues([0.1] * 6).pvalue
    )


def test_a_rare_value_that_falls_on_a_rare_target_proves_nothing():
    rng, targets = np.random.default_rng(0), np.repeat([0, 1, 2], [2, 29, 29])
    assert associate((np.arange(60) == 0).astype(int), targets, rng).p > 0.01  # exactly 1 in 30
    assert associate(np.arange(60), targets, rng) is None
