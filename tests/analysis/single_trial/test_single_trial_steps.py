"""The steps `posterior` and `switches`, from sessions to the report."""

import re

import numpy as np
import pandas as pd
import pytest
from planted_papers import gain_recording, imported, tagging_recording, words
from planted_shift import CHANNELS, TRIAL_S, design, planted_session, write_session

from sidelong.analysis import analyze
from sidelong.analysis.decoding import cross_validate
from sidelong.analysis.pipeline import worker
from sidelong.session.importing import import_recording
from sidelong.session.storage.reader import Session

RATE, COUNT = 250.0, 72
IMPORTED = {"source": {"recording": "planted.fif"}}
STEPS = ["posterior", "switches"]


def switching(folder, seed, overlap_s, strength=1.0):
    """Two gratings with their own phases, whose place and orientation switch at separate times."""
    rng = np.random.default_rng(seed)
    table = design(rng, COUNT)
    table["location"], table["orientation"] = rng.uniform((0.15, 0.25), (0.45, 0.55), (COUNT, 2)).T
    eeg = rng.normal(size=(len(CHANNELS), round(TRIAL_S * COUNT * RATE)))
    patterns = rng.normal(size=(2, 3, len(CHANNELS), 2)) @ [1, 1j]
    time = np.arange(round(3 * RATE)) / RATE
    for row in table.itertuples():
        since = time - (row.cue_time if row.condition == "shift" else np.inf)
        for side, (place, *tuned) in zip(("left", "right"), patterns, strict=True):
            first, angle = side == row.side, np.radians(2 * getattr(row, f"ori_{side}"))
            late_s = row.orientation + (overlap_s if first else -overlap_s) / 2
            response = np.outer(place, 1 + 0.6 * (first ^ (since > row.location)))
            code = np.cos(angle) * tuned[0] + np.sin(angle) * tuned[1]
            response += np.outer(code, 0.3 + 0.5 * (first ^ (since > late_s)))
            wave = (response * np.exp(2j * np.pi * (40 * time + rng.random()))).real
            eeg[:, round(row.onset * RATE) :][:, : len(time)] += strength * wave
    truth = table.melt("attempt", ["location", "orientation"], "feature", "true_s")
    given = table.drop(columns=["location", "orientation"])
    write_session(folder, eeg, CHANNELS, RATE, given, f"p{seed}", **IMPORTED)
    return truth.assign(participant=f"p{seed}")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """p0 holds both orientations for 150 ms, p1 jumps, and p2 has no response."""
    folder = tmp_path_factory.mktemp("switching")
    people = ((0, 0.15, 1), (1, 0.0, 1), (2, 0.15, 0))
    truth = pd.concat(switching(folder / "study" / f"s{one[0]}", *one) for one in people)
    analysis = analyze(folder / "study", {"subsets": 2, "shuffles": 20}, steps=["location", *STEPS])
    analysis.write(folder / "out")
    return folder, analysis, truth


def read(folder, name):
    return pd.read_csv(folder / "out" / "tables" / f"{name}.tsv", sep="\t")


def test_each_trial_gets_its_planted_times_and_noise_gets_none(study):
    folder, analysis, truth = study
    table = read(folder, "switch-times").merge(truth)
    assert not table.isna().any().any()
    errors_ms = (table["switch_ms"] - 1000 * table["true_s"]).groupby(
        [table["participant"], table["feature"]]
    )
    assert errors_ms.size().to_dict() == {
        (who, feature): COUNT // 2
        for who in ("p0", "p1")
        for feature in ("location", "orientation")
    }
    assert analysis.value("switch_sd_ms", "orientation", "p1") == pytest.approx(87, abs=15)
    assert errors_ms.mean().abs().max() < 8
    assert errors_ms.std().max() < 20
    assert not analysis.results["switches"]["p2"].measures


def test_overlap_is_found_only_where_it_was_planted(study):
    found = [study[1].value("switch_overlap_ms", "orientation", who) for who in ("p0", "p1")]
    assert found == pytest.approx([150, 0], abs=20)


def test_the_table_has_each_trials_orientation_and_uncertainty(study):
    table = read(study[0], "decoded-trials")
    assert not table.isna().any().any()
    rows = table[table["participant"] == "p0"]
    planted = Session(study[0] / "study" / "s0").completed
    ends_left = (planted["side"] == "left") == (planted["condition"] == "hold")
    true_deg = planted["ori_left"].where(ends_left, planted["ori_right"]).to_numpy()
    right = (rows["decoded_side"] == "left") == ends_left.to_numpy()
    assert list(rows["correct"]) == list(right)
    assert right.groupby(rows["condition"]).mean().min() > 0.7
    assert np.abs((rows["decoded_ori"] - true_deg + 90) % 180 - 90).median() < 8
    assert list(rows["fold"]) == list(planted["block"])
    assert rows["ori_sd_deg"].median() < 15
    noise = table[table["participant"] == "p2"]
    assert noise["ori_sd_deg"].median() > 45
    assert noise["confidence"].mean() < 0.6
    assert 0.3 < noise["correct"].mean() < 0.7


def test_the_report_sets_it_beside_the_paper_and_says_who_was_withheld(study):
    page = (study[0] / "out" / "report.html").read_text("utf-8")
    section = page[page.index('id="posterior"') :]
    paper = study[1].value("location_accuracy", "after")
    for text in (f"{paper:.3f}", "0.708", "withheld for 1 of 3", "no clear switch"):
        assert text in section
    assert not re.search(r"\b(nan|inf|None)\b", re.sub(r'"data:[^"]*"', "", page))
    for path in (study[0] / "out" / "arrays").iterdir():
        with np.load(path) as arrays:
            assert all(np.isfinite(one).all() for one in arrays.values() if one.dtype.kind == "f")
    figures = {path.stem for path in (study[0] / "out" / "figures").iterdir()}
    assert {"posterior-accuracy", "posterior-errors", "switches-trials"} < figures


def test_a_second_core_changes_nothing(study, monkeypatch):
    folder, alone, _ = study
    started, start = [], worker.start_job
    monkeypatch.setattr(worker, "_LONG_S", 0)
    monkeypatch.setattr(worker, "cpu_count", lambda: 2)

    def start_job(function, job):
        started.append([step.name for step in job.steps])
        return start(function, job)

    monkeypatch.setattr(worker, "start_job", start_job)
    both = analyze(folder / "study" / "s0", steps=["detection", "switches"], jobs=None)
    assert started == [["switches"]]
    assert both.results["switches"]["p0"].measures == alone.results["switches"]["p0"].measures
    assert both.value("dprime", "hold") > 0


def test_real_recordings_get_the_live_decoders_answers(data, tmp_path):
    for run in (1, 2):
        raw, trials = (data / f"ssvep-leds/sub-03_run-{run}_{n}" for n in ("raw.fif", "trials.tsv"))
        import_recording(
            raw, tmp_path / f"run-{run}", task="tagging", trials=trials, participant="03"
        )
    analysis = analyze(tmp_path, steps=["posterior"])
    table = analysis.sections["posterior"].tables["decoded-trials"]
    live = cross_validate([Session(tmp_path / f"run-{run}") for run in (1, 2)]).decisions
    assert list(table["session"]) == ["run-1"] * 24 + ["run-2"] * 24
    assert list(table["true_hz"]) == list(live["attended_hz"])
    np.testing.assert_allclose(table["confidence"], live["decoded_confidence"], atol=1e-6)
    assert analysis.value("posterior_accuracy", "all") > 0.85


def test_positions_are_decoded_for_each_contrast(tmp_path):
    labels, samples, rate, table = gain_recording(trials=1, contrasts=(6.25, 90.6), size_uv=10)
    folder = imported(tmp_path / "s", "gain", labels, samples, rate, table)
    quick = ["partitions=4", "bootstrap_samples=500", "band_samples=50", "sampling_hz=250"]
    analysis = analyze(folder, quick, steps=["tuning", "posterior"])
    assert "Tuning amplitude, 6.25% contrast" in words(analysis, "posterior")
    rows = analysis.sections["posterior"].tables["decoded-trials"]
    planted = table[table["serial"] == 1]
    assert list(rows["true_position"]) == list(planted["position"])
    assert np.mean(rows["decoded_position"] == planted["position"].to_numpy()) > 0.7
    assert analysis.value("posterior_accuracy", "stimulus/90.6") > 0.9
    assert list(rows["fold"]) == [1] * 16 + [2] * 16 + [3] * 16 + [4] * 16
    assert list(rows["decoded_attended_position"].notna()) == list(rows["attend"] == "stimulus")


def test_the_side_of_tags_is_known_only_after_attention_has_moved(tmp_path):
    analysis = analyze(
        imported(tmp_path / "s", "tagging", *tagging_recording(trials=32, effect=2)),
        steps=STEPS[:1],
    )
    arrays = analysis.results["posterior"]["s"].arrays
    assert 0.3 < arrays["course_all"][arrays["times_all_s"] < 0].mean() < 0.7
    assert analysis.value("posterior_accuracy", "all") > 0.75


@pytest.mark.parametrize(
    ("options", "overrides", "step", "reason"),
    [
        ({"count": 6}, [], "posterior", "min_trials"),
        ({"count": 24}, [], "switches", "20 of each are needed"),
        ({"count": 24}, ["decoder_channels=O1,O2"], "switches", "needs 3 channels"),
        ({"count": 24}, ["decoder_channels=O1,O9"], "posterior", "'O9'"),
        (
            {"count": 24, "edit": lambda _, t: t.assign(condition="hold")},
            [],
            "switches",
            "no shift",
        ),
        ({"count": 24, "edit": lambda eeg, _: eeg.fill(0)}, [], "posterior", "min_trials"),
    ],
)
def test_what_cannot_be_done_is_explained(tmp_path, options, overrides, step, reason):
    analysis = analyze(
        planted_session(tmp_path / "s", **options, **IMPORTED), overrides, steps=[step]
    )
    blocks = analysis.sections[step].blocks
    assert reason in " ".join(one.text for one in blocks if getattr(one, "caution", False))
    assert not analysis.sections[step].tables


def test_dropped_trials_and_bad_channels_stay_out(tmp_path):
    folder = planted_session(tmp_path / "s", count=30, **IMPORTED)
    analysis = analyze(folder, ["drop_trials=p0:5", "bad_channels=oz"], steps=["posterior"])
    arrays = analysis.results["posterior"]["p0"].arrays
    assert set(range(1, 31)) - set(arrays["trial_attempt"]) == {5}
    assert set(CHANNELS[:17]) - set(arrays["channels"]) == {"Oz"}
