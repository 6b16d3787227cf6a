"""`analyze` on imported and simulated sessions of `gain`."""

import re

import mne
import numpy as np
import pandas as pd
import pytest
from planted_papers import CONTRASTS, gain_recording, imported, paper_steps, real_background, words

from sidelong.analysis import analyze, gain
from sidelong.analysis.gain import participant
from sidelong.analysis.gain.settings import PAPER_ELECTRODES
from sidelong.analysis.gain.steps.tuning import effects
from sidelong.session.errors import InputError
from sidelong.session.storage.reader import Session

ATTEND = ("stimulus", "fixation")
QUICK = ["partitions=12", "bootstrap_samples=500", "band_samples=50", "sampling_hz=250"]


def group_of(root, **design):
    folders = [imported(root / f"s{n}", "gain", *gain_recording(n, **design)) for n in range(2)]
    return analyze(folders, QUICK, steps=paper_steps("gain"))


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return group_of(tmp_path_factory.mktemp("gain"), size_uv=10)


@pytest.fixture(scope="module")
def second(tmp_path_factory):
    return group_of(tmp_path_factory.mktemp("contrast"), trials=1, contrasts=CONTRASTS, size_uv=30)


def one(tmp_path, recording, *settings, steps=("quality", "tuning")):
    return analyze(imported(tmp_path / "s", "gain", *recording), [*QUICK, *settings], steps=steps)


def both(analysis, measure, level=""):
    return np.array([analysis.value(measure, attend + level) for attend in ATTEND])


def methods(analysis):
    return " ".join(text for section in analysis.sections.values() for text in section.method)


def ratio(analysis, measure, level=""):
    return np.divide(*both(analysis, measure, level))


def test_experiment_1_recovers_the_planted_gain_and_shape(first):
    assert ratio(first, "ctf_amplitude") == pytest.approx(1.5, abs=0.08)
    assert ratio(first, "high_pass_ctf_amplitude") == pytest.approx(1.5, abs=0.08)
    for serial in range(1, 5):
        assert ratio(first, "serial_ctf_amplitude", f"/{serial}") == pytest.approx(1.5, abs=0.25)
    assert both(first, "ctf_width_deg") == pytest.approx([53.8, 53.8], abs=5)  # the basis's own
    assert both(first, "ctf_baseline") == pytest.approx([0, 0], abs=0.03)
    assert ratio(first, "alpha_ctf_amplitude") == pytest.approx(4, abs=0.5)
    assert "Naka-Rushton" not in methods(first) and "rmax" not in set(first.measures["measure"])


def test_the_f_maps_point_to_posterior_electrodes_and_the_right_time(first):
    f, channels = (first.sections["electrodes"].arrays[name] for name in ("f", "channels"))
    behind = np.array([name[0] in "PO" for name in channels])
    assert f[behind, 1].min() > 3 * f[~behind, 1].max() and f[:, 1].mean() > 10 * f[:, 4].mean()


def test_experiment_2_recovers_response_gain(second):
    assert ratio(second, "rmax") == pytest.approx(1.5, abs=0.1)
    assert both(second, "c50") == pytest.approx([23.6, 23.6], abs=2)  # where c²/(c² + 25²) is 8/17
    assert ratio(second, "ctf_amplitude", "/25") == pytest.approx(1.5, abs=0.1)
    levels = [both(second, "alpha_ctf_amplitude", f"/{contrast:g}") for contrast in CONTRASTS]
    assert np.ptp(levels, axis=0).max() < 0.25
    tests = second.measures.query("measure == 'ctf_width_deg_p'")["condition"].tolist()
    pairs = ["attention/25", "attention/50", "attention/90.6"]
    assert tests == ["attention", "contrast", "interaction", *pairs]
    assert "high-passed at 4 Hz" in methods(second) and "repeated after" not in methods(second)


@pytest.mark.parametrize(
    ("contrasts", "settings", "left_out"),
    [
        ((25, 90.6), [], True),
        ((25, 90.6), ["left_out_with_contrasts=[]"], False),
        ((89,), [], False),
    ],
)
def test_only_experiment_2_leaves_out_fp1_and_fp2(tmp_path, contrasts, settings, left_out):
    montage = list(PAPER_ELECTRODES), None, 250
    recording = gain_recording(trials=1, contrasts=contrasts, background=montage)
    analysis = one(
        tmp_path, recording, *settings, steps=["quality", "position", "contrast-response"]
    )
    missing = set(PAPER_ELECTRODES) - set(analysis.results["quality"]["s"].arrays["channels"])
    assert missing == ({"Fp1", "Fp2"} if left_out else set())
    assert ("28 electrodes (without Fp1 and Fp2)" in methods(analysis)) == left_out
    assert ("at least four contrasts" in words(analysis)) == (len(contrasts) > 1)


def test_the_summary_has_the_main_effects_and_no_p_is_zero(first, second):
    for analysis, count in ((first, 4), (second, 5)):
        rows = [row for section in analysis.sections.values() for row in section.main_results]
        assert len(rows) == count and max(len(text) for row in rows for text in row) <= 60
    assert first.value("ctf_amplitude_p", "attention") == 2 / 500
    assert "p ≤ 0.004" in words(first, "tuning")


def test_the_methods_name_no_rule_for_eyes_that_were_not_recorded(first):
    assert not re.search("gaze|EOG", methods(first), re.IGNORECASE)


def test_effect_weights_are_the_papers_means_and_slopes():
    values, contrasts = np.random.default_rng(0).normal(size=(2, 5)), np.array(CONTRASTS)
    slopes = np.polyfit(contrasts[2:] / 100, values[:, 2:].T, 1)[0]
    literal = [np.subtract(*values[:, 2:].mean(axis=1)), slopes.mean(), np.subtract(*slopes)]
    ours = [np.sum(values * weights) for _, weights in effects(2, contrasts, contrasts >= 25)]
    assert ours == pytest.approx(literal)


def test_the_report_has_each_figure_and_the_published_values(second, first, tmp_path):
    page = second.write(tmp_path / "out").read_text(encoding="utf-8")
    assert len(list((tmp_path / "out" / "figures").glob("*.svg"))) >= 7
    assert "26.18 (1.27)" in page and "12 random partitions" in page and "too lenient" in page
    assert not re.search(r"\bnan\b", words(second) + words(first))


def test_the_planted_gain_is_recovered_in_real_eeg(data, tmp_path):
    recording = gain_recording(trials=5, background=real_background(data), size_uv=40)
    analysis = one(tmp_path, recording, "peak_to_peak_uv=300")
    assert ratio(analysis, "ctf_amplitude") == pytest.approx(1.5, abs=0.2)
    assert len(analysis.results["quality"]["s"].arrays["channels"]) <= 28  # the paper's, of 64


def test_no_planted_gain_is_found_to_be_none(tmp_path):
    analysis = one(tmp_path, gain_recording(gain=1, size_uv=10))
    assert ratio(analysis, "ctf_amplitude") == pytest.approx(1, abs=0.08)


def test_artifacts_cost_their_epoch_and_a_noisy_electrode_only_itself(tmp_path):
    labels, samples, rate, table = gain_recording()
    samples = np.vstack([samples, np.random.default_rng(0).normal(size=samples.shape[1])])
    samples[labels.index("Fz")] *= 60
    for row, channel in ((3, labels.index("O1")), (23, -1), (43, -1)):
        samples[channel, round(table.onset[row] * rate) :][:20] += 300
    analysis = one(tmp_path, ([*labels, "VEOG"], samples, rate, table), "drop_trials=s:30")
    found = analysis.results["quality"]["s"].arrays
    assert pd.Series(found["lost_reason"]).value_counts().to_dict() == {
        "listed in drop_trials": 4,
        "with a blink or eye movement": 2,
        "over the peak-to-peak limit": 1,
    }
    assert str(found["bad"]).startswith("Fz") and analysis.value("trials_kept", "all") == 185


def test_gaze_is_drift_corrected_and_a_bias_is_flagged(tmp_path, monkeypatch):
    *_, table = recording = gain_recording()
    times = np.arange(0, table.onset.max() + 2, 0.01)
    trial = np.searchsorted(table.onset[::4], times + 0.32).clip(1) - 1
    gaze = np.random.default_rng(0).normal(0, 2, (48, 2))[trial]  # drift
    for row in table.query("attend == 'stimulus'").itertuples():
        angle = np.radians(row.position)
        gaze[abs(times - row.onset - 0.05) < 0.1] += 0.15 * np.array([np.cos(angle), np.sin(angle)])
    gaze[abs(times - table.onset[1] - 0.2) < 0.08] = np.nan  # a blink
    gaze[abs(times - table.onset[9] - 0.2) < 0.08] += 3  # a look away
    # Trials follow closely here, so each one's cue is put just before its first bullseye.
    table["cue_time"] = table.groupby("trial").onset.transform("min") - table.onset - 0.1
    shifted = pd.DataFrame({"time": times, "x_deg": gaze[:, 0], "y_deg": gaze[:, 1]})
    monkeypatch.setattr(Session, "gaze", lambda _: shifted)
    analysis = one(tmp_path, recording, steps=["quality", "gaze"])
    assert analysis.value("trials_kept", "all") == 190
    assert both(analysis, "gaze_bias_deg") == pytest.approx([0.3, 0], abs=0.005)
    assert "varies with position by 0.30°" in words(analysis, "quality")
    [caution] = analysis.sections["gaze"].cautions
    assert caution[:2] == ("s", "eye_movements") and "0.30° between" in caution.text


def test_a_small_saccade_costs_its_epoch_and_a_chance_bias_is_no_caution(tmp_path, monkeypatch):
    *_, table = recording = gain_recording()
    times, rng = np.arange(0, table.onset.max() + 2, 0.002), np.random.default_rng(0)
    trial = np.searchsorted(table.onset[::4], times + 0.25).clip(1) - 1
    gaze = rng.normal(0, 0.2, (48, 2))[trial] + rng.normal(0, 0.05, (len(times), 2))
    for row, size_deg, rise_s in ((1, 0.7, 0.01), (5, 0.35, 0.01), (9, 0.7, 0.2)):
        there_and_back = np.interp(times - table.onset[row], (0.2, 0.2 + rise_s, 0.7), (0, 1, 0))
        gaze += size_deg * np.outer(there_and_back, (0.6, -0.8))
    tracked = pd.DataFrame({"time": times, "x_deg": gaze[:, 0], "y_deg": gaze[:, 1]})
    monkeypatch.setattr(Session, "gaze", lambda _: tracked)
    folder = imported(tmp_path / "s", "gain", *recording)
    analysis = analyze(folder, QUICK, steps=["quality", "gaze"])
    assert analysis.results["quality"]["s"].arrays["lost_reason"].tolist() == [
        "with a small saccade"
    ]
    assert "moved over 0.5° in 60 ms" in methods(analysis) and "EOG" not in methods(analysis)
    assert both(analysis, "gaze_bias_deg").min() > 0.2 and not analysis.sections["gaze"].cautions
    lenient = analyze(folder, [*QUICK, "saccade_deg=0"], steps=["quality"])
    assert lenient.value("trials_kept", "all") == 192 and "60 ms" not in methods(lenient)


def test_a_dead_stretch_costs_only_its_own_epochs(tmp_path, monkeypatch):
    monkeypatch.setattr(participant, "_BATCH_EPOCHS", 48)
    labels, samples, rate, table = gain_recording()
    samples[:, round((table.onset[132] - 0.21) * rate) :] = 0
    analysis = one(tmp_path, (labels, samples, rate, table), steps=["quality"])
    assert analysis.value("trials_kept", "all") == 132
    assert len(analysis.results["quality"]["s"].arrays["lost_reason"]) == 60


def test_batches_and_the_api_agree(tmp_path, monkeypatch):
    monkeypatch.setattr(participant, "_BATCH_EPOCHS", 50)
    labels, samples, rate, table = recording = gain_recording()
    analysis = one(tmp_path, recording, "low_pass_hz=0", "reference=recorded", "partitions=100")
    starts = np.rint(table.onset.to_numpy() * rate).astype(int)
    data = samples[:, starts[:, None] + np.arange(-300, 376)].swapaxes(0, 1)
    info = mne.create_info(labels, rate, "eeg")
    epochs = mne.EpochsArray(data * 1e-6, info, tmin=-1.2, verbose="error")
    found = gain.reconstruct(gain.analytic_signal(epochs), table, partitions=100)
    assert found.conditions == list(ATTEND)
    amplitudes = gain.fit_tuning(found.ctfs.mean(axis=1)).amplitude
    assert amplitudes == pytest.approx(both(analysis, "ctf_amplitude"), abs=0.02)
    with pytest.raises(InputError, match="a position for each"):
        gain.reconstruct(data, table[1:])


@pytest.mark.parametrize(
    ("change", "settings", "reason"),
    [
        (lambda table: table.query("position != 90"), [], "evenly spaced"),
        (lambda table: table.query("position != 90 or serial == 1")[::2], [], "Too few epochs"),
        (lambda table: table.drop(columns="position"), [], "needs position"),
        (lambda table: table, ["electrodes=O1,O2"], "at least 8 electrodes"),
        (lambda table: table, ["peak_to_peak_uv=1"], "peak_to_peak_uv"),
    ],
)
def test_what_cannot_be_modelled_is_explained(tmp_path, change, settings, reason):
    *signal, table = gain_recording(trials=1)
    analysis = one(tmp_path, (*signal, change(table)), *settings, steps=paper_steps("gain"))
    assert reason in words(analysis, "tuning")
    assert "ctf_amplitude" not in set(analysis.measures["measure"])


def test_position_alone_is_enough_for_tuning(tmp_path):
    *signal, table = gain_recording(size_uv=10)
    analysis = one(tmp_path, (*signal, table[["onset", "position"]]), steps=None)
    assert analysis.value("ctf_amplitude", "unstated") == pytest.approx(1, abs=0.1)
    assert "cannot be tested" in words(analysis, "tuning")
    assert "needs serial" in words(analysis, "serial")


def test_a_simulated_session_has_accuracy_contrast_and_gaze(simulated):
    small = "staircase.blocks=0", "design.trials_per_contrast=8", "simulation.sampling_hz=250"
    folder = simulated("gain", "--blocks", 2, *(f"--set={pair}" for pair in small))
    analysis = analyze(folder, QUICK, steps=["quality", "matching", "gaze", "tuning"])
    table = Session(folder).completed.query("attend == 'stimulus' and serial == 1")
    assert analysis.value("accuracy", "stimulus") == pytest.approx(table["correct"].mean())
    assert 80 < analysis.value("mean_contrast", "fixation") < 89.1
    assert analysis.value("trials_kept", "all") > 0.85 * 64
    assert both(analysis, "gaze_bias_deg").max() < 1  # one trial a position
