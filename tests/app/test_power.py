"""`sidelong power`: its estimates against known populations, and its pool against `analyze`."""

import json
import pickle
import shutil
import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from planted_shift import planted_session
from statsmodels.stats.power import TTestPower
from typer.testing import CliRunner

from sidelong.analysis import analyze
from sidelong.analysis.gain.steps.contrast import CONTRAST
from sidelong.analysis.methods.statistics import t_test
from sidelong.analysis.pipeline.results import Group, StepResult
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.participant import ShiftParticipant
from sidelong.cli import app
from sidelong.power import pool as pool_module
from sidelong.power import variants
from sidelong.power.estimate import Population, scores
from sidelong.power.plan import make_plan
from sidelong.power.pool import PoolMember
from sidelong.power.report import cautions, smallest_groups
from sidelong.power.run import estimate_power
from sidelong.session.errors import CrashError, InputError
from sidelong.session.storage.reader import Session


def plan(protocol="shift", *pairs, blocks=(), groups=(12,), sizes=(1,), pool=8, alpha=0.05):
    return make_plan(protocol, "simulated", pairs, blocks, groups, sizes, pool, alpha)


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def each(measure):
    return lambda members: list(map(measure, members))


def people(rng, count, mean, correlation):
    """Scores of SD 1, with attention and without."""
    null, own = rng.standard_normal((2, count))
    return mean + correlation * null + np.sqrt(1 - correlation**2) * own, null


def tuning(rng, count, gain, contrasts=1):
    """(people, 2, contrasts, channels) whose amplitudes differ by `gain` ± 0.1, and without it."""
    bump = np.exp(12 * (np.cos(np.radians(np.arange(-180, 180, 45)) / 2) - 1))
    heights = rng.normal(1, 0.2, (count, 1)) + rng.normal(0, 0.05, (count, 1)) * [1, -1]
    rise = np.array([0.1, 0.25, 0.55, 0.85, 1])[-contrasts:, None]
    noise = rng.normal(0, 0.01, (count, 2, contrasts, 8))
    return [
        (heights + np.array([size, 0]))[..., None, None] * rise * bump + noise for size in (gain, 0)
    ]


@pytest.fixture(scope="module")
def location():
    return plan().effects[0]


@pytest.mark.parametrize(("mean", "group"), [(0.3, 24), (-0.8, 8)])
def test_a_large_pool_gives_the_textbook_power_of_a_t_test(location, mean, group):
    found = Population.of(location, *people(np.random.default_rng(1), 1000, mean, 0.9), seed=1)
    assert found.power(group, 0.05, 1).power == pytest.approx(
        TTestPower().power(mean, group, 0.05), abs=0.05
    )


def test_the_t_test_is_that_of_the_report(location):
    groups = np.vstack([np.random.default_rng(0).normal(0.4, 1, (5, 9)), np.ones(9)])
    expected = [t_test(group).p or 1 for group in groups]
    assert location.p(groups, np.random.default_rng(0)) == pytest.approx(expected)


def test_the_lead_is_tested_against_gain_alone_and_on_one_side():
    lead, rng = plan("tagging").effects[2], np.random.default_rng(0)
    assert lead.data(StepResult.of({"lead_beyond_gain_d": 0.2})) == 0.2
    groups = rng.normal(0.2, 1, (9, 7))
    expected = [t_test(group, alternative="greater").p for group in groups]
    assert lead.p(groups, rng) == pytest.approx(expected)
    unsure = Population.of(lead, *people(np.random.default_rng(4), 5, 0, 0), seed=1)
    low, high = (TTestPower().power(one, 9, 0.05, alternative="larger") for one in unsure.limits)
    assert unsure.power(9, 0.05, 1)[1:] == pytest.approx((low, high), abs=0.03)


def test_a_small_pool_that_is_off_by_chance_still_gives_alpha_without_an_effect(location):
    null = np.random.default_rng(2).standard_normal(8)
    null += 0.5 * null.std(ddof=1) - null.mean()  # taken as it is, groups of 32 find that in 78%
    for alpha in (0.05, 0.2):
        found = Population.of(location, null, null, seed=1).power(32, alpha, 1)
        assert found.power == pytest.approx(alpha, rel=0.25)
    # Nor does its luck pass to a small effect.
    assert Population.of(location, null + 0.1, null, seed=1).mean == pytest.approx(0.1)


@pytest.mark.parametrize("correlation", [0, 0.95])
def test_intervals_cover_the_truth_and_narrow_with_the_pool(location, correlation):
    rng, widths = np.random.default_rng(3), []
    for count in (6, 24):
        pools = (people(rng, count, 0.6, correlation) for _ in range(150))
        low, high = np.transpose([Population.of(location, *one, seed=1).limits for one in pools])
        assert 0.85 < np.mean((low < 0.6) & (high > 0.6)) < 0.98
        widths.append(np.median(high - low))
    assert widths[1] < 0.55 * widths[0]


def test_the_interval_of_power_is_that_of_the_weakest_and_strongest_effect(location):
    found = Population.of(location, *people(np.random.default_rng(4), 12, -0.8, 0.8), seed=1)
    expected = sorted(TTestPower().power(limit, 12, 0.05) for limit in found.limits)
    assert found.power(12, 0.05, 1)[1:] == pytest.approx(expected, abs=0.035)
    unsure = Population.of(location, *people(np.random.default_rng(4), 5, 0, 0), seed=1)
    assert unsure.power(40, 0.05, 1).low == pytest.approx(0.05, abs=0.015)


def test_gain_has_the_power_of_a_paired_test_and_keeps_its_level():
    (amplitude,), rng = plan("gain").effects, np.random.default_rng(5)
    found = Population.of(amplitude, *tuning(rng, 400, 0.07), seed=1)
    assert (found.mean, found.sd) == pytest.approx((0.07, 0.1), rel=0.1)
    expected = TTestPower().power(found.mean / found.sd, 16, 0.05)
    assert found.power(16, 0.05, 1).power == pytest.approx(expected, abs=0.07)
    null = tuning(rng, 4, 0)[1] + rng.normal(0, 0.2, (4, 2, 1, 8))  # shapes differ by chance too
    assert 0.025 < Population.of(amplitude, null, null, seed=1).power(32, 0.05, 1).power < 0.075


def test_rmax_and_its_test_are_those_of_the_report():
    made = plan("gain-contrast", "analysis.bootstrap_samples=100")
    ctfs, contrasts = tuning(np.random.default_rng(6), 7, 0.08, 5)[0], [6.25, 12.5, 25, 50, 90.6]
    axes = {"attends": np.array(["stimulus", "fixation"]), "contrasts": np.array(contrasts)}
    results = {str(number): StepResult({"ctfs": one, **axes}) for number, one in enumerate(ctfs)}
    CONTRAST.report(Group(made.analysis, results), section := Section("", ""))
    reported, rmax = {row[:2]: row.value for row in section.measures}, made.effects[1]
    (p,) = rmax.p(ctfs[None], np.random.default_rng(0))
    assert p == reported["rmax_permutation_p", "attention"]
    difference = reported["rmax", "stimulus"] - reported["rmax", "fixation"]
    assert scores(rmax, ctfs).mean() == pytest.approx(difference)
    assert rmax.size(rmax.with_size(ctfs.mean(axis=0), 0.3)) == pytest.approx(0.3, abs=1e-4)


def test_lengths_follow_the_protocol_and_keep_both_tasks_of_gain():
    assert plan().trials == {3: 144, 6: 288, 12: 576}
    assert plan("tagging", "max_trials=250").trials == {1: 100, 2: 200, 3: 250}
    assert plan("gain-contrast").trials == {6: 624, 10: 1040, 20: 2080}
    assert plan("shift", "reversal_hz=30", "analysis.svm_c=2").analysis.flicker_hz == 30


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (["showcase"], {}, "no published effect"),
        (["shift-practice"], {}, "no EEG"),
        (["gain"], {"blocks": [1, 2]}, "alternate"),
        (["gain"], {"alpha": 0.001}, "swaps"),
        (["shift"], {"alpha": 5}, "--alpha"),
        (["shift"], {"sizes": [0]}, "above 0"),
        (["shift", "max_trials=50"], {"blocks": [4]}, "block 2"),
        (["shift", "effect_size=2"], {}, "--effect-sizes"),
        (["shift", "colour_response=0.2"], {}, "confound"),
        (["shift", "analysis.svm=2"], {}, "no setting"),
    ],
)
def test_what_cannot_be_answered_is_refused(arguments, options, words):
    with pytest.raises(InputError, match=words):
        plan(*arguments, **options)


def test_missing_results_and_a_confound_are_reported(monkeypatch, tmp_path):
    def measure(person):
        noise = np.random.default_rng(person.number).standard_normal()
        found = {(one.name, n): noise + person.effect_size for one in made.effects for n in (1, 2)}
        found["orientation_after", 2] += 5
        found["location", 1] = "Too few."
        return found | ({("location", 2): "Noisy."} if person.number == 3 else {})

    made = plan(blocks=[1, 2], groups=[2, 40])
    monkeypatch.setattr(pool_module, "measure", each(measure))
    answer = estimate_power(made, tmp_path)
    first, second, confound = cautions(answer)
    assert "8 of 8" in first and "Too few." in first and "1 of 8" in second
    assert "after, 96 trials" in confound and "without attention" in confound
    assert set(answer.power.query("effect == 'location'")["pool"]) == {7}
    assert smallest_groups(answer)[2][0][2:] == ["–", "40 (40)"]


@pytest.mark.filterwarnings("default")
def test_a_fault_stops_the_run_and_is_not_kept_as_a_result(monkeypatch, tmp_path):
    def exhausted(_):
        raise MemoryError

    def planted(_protocol, _rig, name, folder, _variants):
        planted_session(folder, count=4, participant=name)

    monkeypatch.setattr(variants, "simulate_session", planted)
    monkeypatch.setattr(ShiftParticipant, "flicker", property(exhausted))
    with pytest.raises(CrashError, match="MemoryError"):
        estimate_power(plan(), tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_person_is_one_of_simulates_and_is_analysed_block_by_block(tmp_path):
    small = "trials_per_block=8", "simulation.sampling_hz=250", "postcue_s=2", "precue_s=[1.2]"
    small += "tracker.kind=none", "electrodes=O1,O2", "break_s=0", "instructions=false"
    few = {"min_per_condition": 2, "min_trials": 4}
    analysed = (f"analysis.{name}={value}" for name, value in few.items())
    made = plan("tagging", *small, *analysed, "simulation.seed=3", blocks=[1, 2])
    members = [PoolMember(made, 1, size, tmp_path) for size in (0.0, 2.0)]
    _, measured = pool_module.measure(pickle.loads(pickle.dumps(members)))
    assert not list(tmp_path.iterdir())

    sets = [f"--set={pair}" for pair in (*small, "effect_size=2")]
    run("simulate", "tagging", "--blocks=2", "--seed=3", *sets, "--out", tmp_path / "group")
    table = pd.read_csv(tmp_path / "group" / "sub-01" / "trials.tsv", sep="\t")
    for blocks in (1, 2):
        later = table["attempt"][table["block"] > blocks].tolist()
        own = analyze(tmp_path / "group", {**few, "drop_trials": later}, steps=["spectra"])
        difference = own.value("itpc", "attended") - own.value("itpc", "ignored")
        assert measured["itpc", blocks] == pytest.approx(difference)
    assert measured["itpc", 1] != measured["itpc", 2]


def test_shift_is_simulated_at_the_analysed_rate_unless_that_could_matter():
    def rate(*arguments):
        return plan(*arguments).rig.simulation.sampling_hz

    assert rate("shift") == 250
    assert rate("shift", "simulation.sampling_hz=1000") == 1000
    assert rate("shift", "analysis.low_pass_hz=100") == rate("tagging") == 1000
    assert rate("shift", "triggers.kind=none") == rate("shift", "feedback.when=live") == 1000


def test_effect_sizes_cannot_share_a_session_that_the_decoder_steers(tmp_path):
    made = plan("shift", "feedback.when=live")
    with pytest.raises(InputError, match="uses the decoder for participant 01"):
        pool_module.measure([PoolMember(made, 1, size, tmp_path) for size in (0.0, 1.0)])


def test_effect_sizes_share_a_session_unless_the_decoder_changes_what_is_shown():
    def sizes(made):
        members = [PoolMember(made, n, size, None) for n in (1, 2) for size in made.effect_sizes]
        return list(map(len, pool_module._batches(made, members)))

    made = plan(sizes=(0.5, 1))
    assert sizes(made) == [3, 3]
    assert sizes(replace(made, needs_decoder=True)) == [1] * 6
    assert plan("shift", "feedback.when=live").needs_decoder and not made.needs_decoder


def test_a_shorter_session_of_shift_gives_what_analyze_does(tmp_path):
    folder = planted_session(tmp_path / "s", count=48)
    made = replace(plan("shift", "analysis.min_trials=4", "analysis.subsets=3"), trials={1: 32})
    measured = pool_module._at_each_length(made, session := Session(folder))
    later = made.analysis.updated({"drop_trials": session.completed["attempt"].tolist()[32:]})
    own = analyze(folder, later, steps=["orientation"]).value("ctf_slope_difference", "after")
    assert measured["orientation_after", 1] == pytest.approx(own, rel=1e-4)


def flicker_file(folder, *rates):
    tables = (
        f"[stimuli.{name}]\nat_deg = [{x}, 2]\nhz = {hz}\n"
        for name, x, hz in zip(("face", "house"), (-4, 4), rates, strict=True)
    )
    path = folder / "mine.toml"
    path.write_text('task = "flicker"\n' + "".join(tables), encoding="utf-8")
    return str(path)


def test_a_design_has_an_amplitude_only_where_a_frequency_is_one_stimuluss_own(tmp_path):
    own, shared = (plan(flicker_file(tmp_path, 15, hz)).effects for hz in (17, 15))
    assert [effect.name for effect in own] == ["accuracy", "amplitude"]
    assert [effect.name for effect in shared] == ["accuracy"]


def test_a_person_of_a_design_from_a_file_shows_both_effects(tmp_path):
    small = "trials_per_block=16", "duration_s=1.5", "simulation.sampling_hz=250", "break_s=0"
    small += "tracker.kind=none", "electrodes=O1,O2,PO7,PO8", "instructions=false"
    made = plan(flicker_file(tmp_path, 15, 17), *small, "analysis.folds=2", blocks=[2])
    (measured,) = pool_module.measure([PoolMember(made, 1, 8.0, tmp_path)])
    assert measured["accuracy", 2] > 0.3
    assert measured["amplitude", 2] > 0.3


def test_a_design_is_reported_by_name_and_a_ceiling_is_not_called_powerless(monkeypatch, tmp_path):
    def measure(person):
        value = np.random.default_rng(person.number).normal(person.effect_size, 0.1)
        return {("accuracy", 1): min(value, 0.5), ("amplitude", 1): value}

    monkeypatch.setattr(pool_module, "measure", each(measure))
    options = "--blocks=1", "--pool=4", "--effect-sizes=2", "--participants=12"
    run("power", flicker_file(tmp_path, 15, 17), *options, "--out", out := tmp_path / "power")
    power = pd.read_csv(out / "power.tsv", sep="\t").set_index(["effect_size", "effect"])["power"]
    assert power[2].to_dict() == {"amplitude": 1}
    words = (out / "report.html").read_text(encoding="utf-8")
    assert "2 stimuli: face and house" in words and "ceiling" in words and "tagging" not in words


def test_the_command_writes_its_answer_and_carries_on(monkeypatch, tmp_path):
    def measure(person):
        asked.append(person.number)
        noise = np.random.default_rng(person.number).standard_normal()
        return {(one.name, 4): noise + person.effect_size for one in person.plan.effects}

    asked, out = [], tmp_path / "power"
    monkeypatch.setattr(pool_module, "measure", each(measure))
    command = "power", "tagging", "--blocks=4", "--pool=4", "--effect-sizes=1", "--out", out
    assert "only as good as the simulated" in run(*command, "--participants=3,20")
    power = pd.read_csv(out / "power.tsv", sep="\t").query("effect == 'itpc'")
    sd = np.std([np.random.default_rng(n).standard_normal() for n in range(1, 5)], ddof=1)
    expected = [0.05, 0.05, *(TTestPower().power(1 / sd, n, 0.05) for n in (3, 20))]
    assert power["power"].tolist() == pytest.approx(expected, abs=0.015)
    words = (out / "report.html").read_text(encoding="utf-8")
    assert "only as good as the simulated" in words and "<script" not in words
    assert ET.parse(out / "power.svg").getroot().tag.endswith("svg")
    assert json.loads((out / "power.json").read_text(encoding="utf-8"))["simulated"]

    before = (out / "power.tsv").read_bytes()
    next((out / "pool-cache").iterdir()).write_text("{", encoding="utf-8")
    run(*command, "--participants=20,3")
    assert len(asked) == 8 + 1 and (out / "power.tsv").read_bytes() == before

    shutil.rmtree(out / "pool-cache")
    (out / "power.json").unlink()
    for option, words in (("--seed=2", "is overwritten"), ("--participants=2.5", "whole numbers")):
        with pytest.raises(InputError, match=words):
            run(*command, option)
