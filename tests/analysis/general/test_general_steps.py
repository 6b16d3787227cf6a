"""`analyze` on designs that are none of the papers', with responses of known size."""

import re

import numpy as np
import pandas as pd
import pytest
from planted_papers import words
from planted_shift import write_session

from sidelong.analysis import analyze
from sidelong.analysis.general.models import single_trials
from sidelong.analysis.pipeline.results import StepResult
from sidelong.session.design import Design
from sidelong.session.errors import InputError

STIMULI = {
    "face": {"at_deg": (-5, 4), "hz": 12},
    "house": {"at_deg": (5, 4), "hz": 17},
    "Old car": {"at_deg": (0, -6), "hz": 24},
}
OCCIPITAL, RATE = ("O1", "Oz", "O2"), 256
QUICK = ["quality", "design", "tags"]


def planted(
    folder, seed=0, stimuli=STIMULI, count=36, length_s=2.0, channels=(*OCCIPITAL, "Cz"), edit=None
):
    """Each tag has 1 µV, and 2 µV while attended, at all channels but Cz, in noise of 1 µV.

    `edit(table)` changes the trials before their EEG is made.
    """
    rng, design, order = np.random.default_rng(seed), Design(stimuli=stimuli), np.arange(count)
    table = pd.DataFrame({"onset": 1 + (length_s + 1) * order, "duration": length_s})
    table = table.assign(attempt=order + 1, block=order * 3 // count + 1)
    table["target"] = rng.permutation(np.resize(design.names, count))
    table = edit(table) if edit else table
    eeg = rng.normal(size=(len(channels), round((length_s + 1) * (count + 1) * RATE)))
    for row in table.to_dict("records"):
        time = np.arange(round(row["duration"] * RATE)) / RATE
        before = time < row.get("cue_time", 0)
        attended = np.where(before, row.get("target_before", ""), row["target"])
        for name, stimulus in design.stimuli.items():
            hz = row.get(f"{name}_hz", stimulus.hz or 0)
            wave = (1 + (attended == name)) * np.sin(2 * np.pi * (hz * time + rng.random()))
            at = round(row["onset"] * RATE)
            eeg[np.array(channels) != "Cz", at : at + len(time)] += wave * bool(hz)
    return (
        eeg,
        list(channels),
        table,
        {"folder": folder, "design": design, "participant": f"p{seed}"},
    )


def save(eeg, channels, table, about):
    about = {"task": "mine", "source": {"recording": "planted.fif"}, **about}
    return write_session(eeg=eeg, channels=channels, rate=RATE, table=table, **about)


def session(folder, *arguments, **options):
    return save(*planted(folder, *arguments, **options))


def amplitudes(analysis, name):
    return [analysis.value("amplitude_uv", f"{state}/{name}") for state in ("attended", "ignored")]


def test_a_group_gets_a_report_by_name_that_knows_of_no_paper(sidelong, tmp_path):
    for seed in range(2):
        session(tmp_path / "study" / f"s{seed}", seed)
    result = sidelong("analyze", tmp_path / "study", "--out", tmp_path / "out", "--set=folds=2")
    assert "Skipped" not in result.stderr
    measures = pd.read_csv(tmp_path / "out" / "measures.tsv", sep="\t")
    group = measures.query("participant == 'group'").set_index(["measure", "condition"])["value"]
    assert group["trials_kept", "all"] == group["trials_total", "all"] == 36
    assert group["accuracy", "all"] > 0.7
    assert group["accuracy_chance", "all"] == pytest.approx(1 / 3)
    for name in STIMULI:
        assert group["amplitude_uv", f"attended/{name}"] == pytest.approx(2, abs=0.05)
        assert group["amplitude_uv", f"ignored/{name}"] == pytest.approx(1, abs=0.05)
    trials = pd.read_csv(tmp_path / "out" / "tables" / "decoded-trials.tsv", sep="\t")
    assert (trials["true_target"] == trials["decoded_target"]).mean() == pytest.approx(
        group["accuracy", "all"]
    )
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    text = re.sub(r"<(style|pre)>.*?</\1>|<[^>]*>", " ", page, flags=re.S)
    assert not re.findall(r"(?i)\b(paper|published|et al|left|right|nan|inf)\b", text)
    for expected in ("Old car", "Simulated data", "share a harmonic", "t(1) =", "median span"):
        assert expected in text
    figures = {path.stem for path in (tmp_path / "out" / "figures").iterdir()}
    assert figures == {
        *("design-stimuli", "spectra-tags", "tags-amplitudes", "lateral-courses"),
        *("posterior-accuracy", "posterior-confusions", "generalisation-matrix"),
    }


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_an_artifact_costs_its_own_trial_at_any_scale(tmp_path, scale):
    channels = ("TP9", "AF7", "AF8", "TP10")
    eeg, *rest = planted(tmp_path / "s", length_s=0.5, channels=channels)
    eeg[1, round(7.2 * RATE) : round(7.3 * RATE)] += 150
    analysis = analyze(save(scale * (eeg + 800), *rest), steps=QUICK)
    assert analysis.results["quality"]["p0"].arrays["lost_attempt"].tolist() == [5]
    assert amplitudes(analysis, "house") == pytest.approx([2 * scale, scale], rel=0.15)


def test_a_full_cap_gets_the_average_reference(tmp_path):
    channels = (*OCCIPITAL, *(f"E{number}" for number in range(21)))
    eeg, *rest = planted(tmp_path / "s", channels=channels, count=12)
    eeg[6:] = np.random.default_rng(0).normal(size=eeg[6:].shape)
    analysis = analyze(save(eeg, *rest), steps=QUICK)
    assert amplitudes(analysis, "face") == pytest.approx([1.5, 0.75], abs=0.06)


def test_trials_of_many_lengths_are_each_judged_over_their_own(tmp_path):
    def lengths(table):
        return table.assign(duration=[0.05, *np.resize([1.0, 2.0, 1.5], len(table) - 1)])

    eeg, *rest = planted(tmp_path / "s", edit=lengths)
    eeg[0, round(5.7 * RATE)] += 100  # after the second trial's end
    eeg[0, round(8.7 * RATE)] += 100  # within the third
    eeg[:, round(17.6 * RATE) : round(17.8 * RATE)] = np.nan  # late in the sixth
    analysis = analyze(save(eeg, *rest), steps=QUICK)
    lost = analysis.results["quality"]["p0"].arrays
    assert dict(zip(lost["lost_attempt"], lost["lost_reason"], strict=True)) == {
        1: "cut short",
        3: "with an outlying amplitude",
        6: "without a whole recording",
    }
    assert amplitudes(analysis, "house") == pytest.approx([2, 1], abs=0.08)


def test_tags_follow_shifts_of_attention_and_frequencies_that_swap(tmp_path):
    def shifts(table):
        swapped = np.arange(len(table)) % 2
        other = table["target"].map({"a": "b", "b": "a"})
        rates = {"a_hz": 12 + 5 * swapped, "b_hz": 17 - 5 * swapped}
        return table.assign(target_before=other, cue_time=1.0, **rates)

    stimuli = {"a": {"hz": 12}, "b": {"hz": 17}}
    folder = session(tmp_path / "s", stimuli=stimuli, length_s=2.5, edit=shifts)
    analysis = analyze(folder, steps=QUICK)
    assert amplitudes(analysis, "a") == pytest.approx([2, 1], abs=0.06)
    assert "set by trial" in words(analysis, "design")
    assert "In 36 of them a cue" in words(analysis, "design")


def test_a_shared_frequency_belongs_to_nobody(tmp_path):
    shared = {**STIMULI, "twin": {"at_deg": (9, 9), "hz": 12}}
    analysis = analyze(session(tmp_path / "s", stimuli=shared), steps=QUICK)
    assert analysis.results["tags"]["p0"].arrays["names"].tolist() == ["house", "Old car"]
    assert "no result for face and twin" in words(analysis, "tags")
    untagged = analyze(session(tmp_path / "u", stimuli={"a": {}, "b": {}}), steps=QUICK)
    assert not untagged.reasons
    assert 'id="tags"' not in untagged.write(tmp_path / "out").read_text("utf-8")


def test_detection_pools_events_and_not_trials(tmp_path):
    def answers(table):
        counts = {"n_targets": [2, 1, 1, 0], "hits": [2, 1, 0, 0], "false_alarms": [0, 0, 1, 2]}
        targets = ["face", "house", "house", "none"]
        return table.assign(**counts, rt_s=[0.4, 0.7, np.nan, np.nan], target=targets)

    analysis = analyze(session(tmp_path / "s", count=4, edit=answers), steps=["detection"])
    found = [analysis.value(name, "all") for name in ("hit_rate", "false_alarms", "rt_ms")]
    assert found == pytest.approx([3 / 4, 3 / 4, 500])
    assert "['house', '0.500', '0.500', '700']" in words(analysis, "detection")


def test_chance_is_what_shuffled_answers_would_score():
    rng = np.random.default_rng(0)
    true = pd.Series(rng.choice(["a", "b", "c"], 200, p=[0.8, 0.15, 0.05]))
    decoded = pd.Series(rng.choice(["a", "b", "none"], 200, p=[0.7, 0.2, 0.1]))
    shuffled = [np.mean(true == rng.permutation(decoded)) for _ in range(400)]
    assert single_trials.shuffled_accuracy(true, decoded) == pytest.approx(
        np.mean(shuffled), abs=0.004
    )


def test_a_feature_is_set_against_guesses_that_know_how_it_is_spread(tmp_path, monkeypatch):
    def always_ten_degrees(participant, conditions):
        true_deg = np.resize([350.0, 10.0, 30.0], 36)
        cells = {"true_target": "face", "decoded_target": "face", "attempt": range(36), "fold": 1}
        cells |= {"confidence": 1.0, "correct": 1, "chance": 1 / 3, "hue_sd_deg": 20.0}
        cells |= {
            "true_hue": true_deg,
            "decoded_hue": 10.0,
            "hue_error_deg": (190 - true_deg) % 360 - 180,
        }
        result = StepResult()
        result.keep(**{f"trial_{key}": one for key, one in pd.DataFrame(cells).items()})
        result.keep(channels=["Oz"], zero="onset", course_all=[1, 1], times_all_s=[0, 1])
        result.measure("accuracy", "all", 1)
        result.measure("posterior_confidence", "all", 1)
        return result

    monkeypatch.setattr(single_trials, "measure_decoding", always_ten_degrees)
    *recording, about = planted(tmp_path / "s", count=3)
    about["design"] = Design(stimuli=STIMULI, features={"hue": {"period_deg": 360}})
    analysis = analyze(save(*recording, about), steps=["posterior"])
    for condition in ("all", "shuffled"):
        assert analysis.value("hue_error_deg", condition) == pytest.approx(40 / 3)
    assert analysis.value("accuracy_above_chance", "all") == 0
    assert "['hue', '13.3', '13.3', '16.3', '20']" in words(analysis, "posterior")
    assert (analysis.write(tmp_path / "out").parent / "figures" / "posterior-errors.svg").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"house": {"at_deg": (5, 4), "hz": 18}}, "hz of 'house' is 17.0 in .*, and 18.0 in"),
        ({"house": {"hz": 17}}, "at_deg of 'house' is .*, and not given in"),
        ({"tree": {"hz": 9}}, "the stimuli are face, house, Old car in .* Old car, tree in"),
    ],
)
def test_different_designs_are_refused_together(tmp_path, change, message):
    session(tmp_path / "a", count=3)
    session(tmp_path / "b", 1, {**STIMULI, **change}, count=3)
    with pytest.raises(InputError, match=f"different designs: {message}"):
        analyze(tmp_path)
