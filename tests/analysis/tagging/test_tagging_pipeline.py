"""`analyze` on imported and simulated sessions of `tagging`."""

import re
from copy import deepcopy
from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pytest
from planted_papers import imported, paper_steps, real_background, tagging_recording, words
from statsmodels.stats.anova import AnovaRM

from sidelong.analysis import analyze, tagging
from sidelong.analysis.pipeline.eeg.stimulus_clock import stimulus_clock
from sidelong.analysis.pipeline.eeg.trial_eeg import TrialEeg
from sidelong.analysis.pipeline.results import Group
from sidelong.analysis.report.section import Section
from sidelong.analysis.tagging.settings import TaggingSettings
from sidelong.analysis.tagging.steps.courses import COURSES
from sidelong.session.errors import InputError
from sidelong.session.importing import import_recording
from sidelong.session.messages import Event, Marker

STATES = ("attended", "ignored")

PAPER = paper_steps("tagging")


@pytest.fixture(scope="module")
def group(tmp_path_factory):
    root = tmp_path_factory.mktemp("tagging")
    sessions = [imported(root / f"s{n}", "tagging", *tagging_recording(n)) for n in range(3)]
    return analyze(sessions, steps=PAPER)


def one(tmp_path, recording, settings=None, steps=PAPER):
    return analyze(imported(tmp_path / "s", "tagging", *recording), settings, steps=steps)


def states(analysis, measure):
    return [analysis.value(measure, state) for state in STATES]


def planted_itpc(scale):
    return np.cos(scale * np.linspace(-1.5, 1.5, 12)).mean()


def test_planted_sizes_are_recovered(group):
    assert states(group, "amplitude_uv") == pytest.approx([1.5, 1], abs=0.03)
    assert states(group, "itpc") == pytest.approx([planted_itpc(0.6), planted_itpc(1)], abs=0.02)
    assert group.value("amplitude_anova_p", "attention × side × channel") < 0.001
    assert group.value("stream_itpc_change", "all") == pytest.approx(
        planted_itpc(1) - planted_itpc(0.5), abs=0.02
    )
    assert group.value("amplitude_itpc_r", "21 Hz") > 0.9


@pytest.mark.parametrize(
    ("measure", "condition", "planted"),
    [
        ("latency_mu_ms", "amplitude", 800),
        ("latency_mu_ms", "itpc", 550),
        ("latency_mu_ms", "behaviour", 390),
        ("latency_slope_ms", "amplitude", 800),
        ("latency_slope_ms", "itpc", 550),
        ("response_time_mu_ms", "all", 392),
        ("cue_erp_peak_ms", "negative", 310),
        ("cue_erp_peak_ms", "positive", 480),
    ],
)
def test_planted_times_are_recovered(group, measure, condition, planted):
    assert group.value(measure, condition) == pytest.approx(planted, rel=0.09)


def test_averaging_trials_first_mixes_the_two_latencies(group):
    itpc, averaged, amplitude = (
        group.value("latency_slope_ms", name) for name in ("itpc", "averaged", "amplitude")
    )
    assert itpc < averaged < amplitude


def test_a_true_lead_passes_the_control(group):
    assert group.value("lead_beyond_gain_ms", "all") == pytest.approx(250, abs=100)
    assert group.value("lead_beyond_gain_p", "all") < 0.05
    assert not group.sections["time-course"].cautions


def test_a_pure_gain_in_real_eeg_shows_a_lead_and_gets_the_caution(data, tmp_path):
    planted = tagging_recording(background=real_background(data), size_uv=1.5, gain=1, scatter=0)
    analysis = one(tmp_path, planted, steps=["time-course"])
    assert analysis.value("lead_from_gain_ms", "all") > 60
    assert analysis.value("lead_beyond_gain_p", "all") > 0.05
    assert [row.code for row in analysis.sections["time-course"].cautions] == ["gain_mimics_lead"]


def test_levels_of_unequal_size_have_coherence_over_equally_many_trials(tmp_path):
    labels, samples, rate, table = tagging_recording(trials=64, size_uv=0)
    table["load"] = np.where(table.index < 16, "low", "high")
    steps = ["spectra", "time-course", "behaviour"]
    analysis = one(tmp_path, (labels, samples, rate, table), ["by=load"], steps)
    for level, trials in (("", 16), ("/load=low", 4), ("/load=high", 4)):
        assert analysis.results[f"spectra{level}"]["s"].arrays["equal_count"] == trials
    noise_alone = np.sqrt(np.pi / 4 / 4)
    assert analysis.value("itpc", "attended/load=high") == pytest.approx(noise_alone, abs=0.06)
    assert abs(analysis.value("lead_beyond_gain_d", "load=high")) < 0.5
    whole, low = (analysis.results[key]["s"].arrays for key in ("behaviour", "behaviour/load=low"))
    np.testing.assert_array_equal(low["whole_histogram"], whole["whole_histogram"])


def test_the_spread_that_is_kept_for_contrasts_is_that_of_the_trials(group):
    arrays = group.results["spectra"]["s0"].arrays
    cosines = np.cos(np.linspace(-1.5, 1.5, 12))
    assert arrays["sd_and_count.itpc.ignored"] == pytest.approx([cosines.std(), 48], rel=0.05)


def test_equation_12_can_be_fitted_to_the_attended_curve_alone(group):
    settings = group.settings.updated({"course": {"fitted_curve": "attended"}})
    results = deepcopy(group.results["time-course"])
    for result in results.values():
        result.arrays["courses"][:, 1] = result.arrays["courses"][:, 0]  # no difference is left
    COURSES.report(Group(settings, results), section := Section("", ""))
    found = {row[:2]: row.value for row in section.measures}
    assert found["latency_mu_ms", "amplitude"] == pytest.approx(800, rel=0.09)


def test_the_report_has_each_figure_and_the_published_values(group, tmp_path):
    page = group.write(tmp_path / "out").read_text(encoding="utf-8")
    assert len(list((tmp_path / "out" / "figures").glob("*.svg"))) >= 9
    assert "800.8" in page and "500 ms FWHM" in page and not re.search(r"\bnan\b", words(group))
    fitted = group.measures.query("measure == 'latency_mu_ms'")
    assert set(fitted["participant"]) == {"group"}


def test_planted_effects_are_recovered_in_real_eeg(data, tmp_path):
    analysis = one(tmp_path, tagging_recording(background=real_background(data), size_uv=3))
    assert states(analysis, "amplitude_uv") == pytest.approx([4.5, 3], abs=0.25)
    assert states(analysis, "itpc") == pytest.approx([planted_itpc(0.6), planted_itpc(1)], abs=0.07)
    assert analysis.value("latency_slope_ms", "amplitude") == pytest.approx(800, abs=120)
    assert analysis.value("latency_slope_ms", "itpc") == pytest.approx(550, abs=120)
    assert "too noisy" in words(analysis, "time-course")
    assert set(analysis.measures["participant"]) == {"s"}


def test_no_effect_gives_no_trusted_latency(tmp_path):
    analysis = one(tmp_path, tagging_recording(effect=0), steps=["spectra", "time-course"])
    assert np.diff(states(analysis, "amplitude_uv")) == pytest.approx(0, abs=0.03)
    assert re.search("does not rise|poor fit", words(analysis, "time-course"))


def test_a_cycle_of_the_symbols_response_does_not_pass_for_the_cues_peak(tmp_path):
    labels, samples, rate, table = tagging_recording(trials=16)
    folder = imported(tmp_path / "clear", "tagging", labels, samples, rate, table)
    clear = analyze(folder, steps=["cue-erp"])
    since_s = np.arange(-rate, 0) / rate
    for cue in np.rint((table.onset + table.cue_time) * rate).astype(int):
        rows = [labels.index(label) for label in ("O1", "O2")]
        samples[rows, cue - len(since_s) : cue] += 60 * np.sin(2 * np.pi * 5 * since_s)
    analysis = one(tmp_path, (labels, samples, rate, table), steps=["cue-erp"])
    assert words(analysis, "cue-erp").count("no larger than the swings") == 2
    assert "no larger" not in words(clear, "cue-erp")


def test_eye_movements_and_missed_cues_are_rejected_and_flagged(tmp_path):
    labels, samples, rate, table = tagging_recording()
    for trial, uv in enumerate([70] * 12 + [25] * 6):  # early in the flicker, before what is shown
        start = round((table.onset[trial] + 0.05) * rate)
        samples[labels.index("HEOG"), start : start + 25] += uv
    table["cue_correct"] = [1] * 38 + [0] * 10
    analysis = one(tmp_path, (labels, samples, rate, table), steps=["quality", "rejection"])
    assert analysis.value("trials_kept", "all") == 26
    assert analysis.value("eye_movement_rate", "all") == 12 / 48
    assert analysis.value("cue_detection_rate", "all") == pytest.approx(38 / 48)
    assert "lost 46% of trials" in words(analysis, "quality")


def test_a_cue_at_a_logged_phase_keeps_its_coherence(tmp_path):
    labels, samples, rate, table = tagging_recording()
    late_s = np.random.default_rng(0).uniform(0, 0.05, len(table))
    table["cue_time"] += late_s
    for side in ("left", "right"):
        table[f"cue_phase_{side}_deg"] = 360 * table[f"{side}_hz"] * late_s % 360
    analysis = one(tmp_path, (labels, samples, rate, table), steps=["spectra"])
    assert analysis.value("itpc", "attended") == pytest.approx(planted_itpc(0.6), abs=0.02)


def test_the_clock_follows_a_slow_display_and_a_dropped_frame():
    frames = np.arange(600)
    times = 10 + (frames + (frames > 300)) / 119.88
    session = SimpleNamespace(
        layout=SimpleNamespace(sampling_hz=1000),
        markers=[Marker(10, Event.STIMULUS_ON, {"attempt": 7, "refresh_hz": 120})],
        flips=lambda: pd.DataFrame({"time": times, "attempt": 7, "frame": frames}),
    )
    table, cue_s = pd.DataFrame({"session": [0], "attempt": 7, "onset": 10.0}), times[[144]] - 10
    epochs = TrialEeg(np.zeros((1, 1, 600)), times - times[144], 1000, ("Oz",), table)
    clock = stimulus_clock(epochs, [session], cue_s)
    np.testing.assert_allclose(clock[0], (frames - 144) / 120, atol=5e-4)


def test_missing_channels_and_columns_are_explained_and_the_rest_runs(tmp_path):
    labels, samples, rate, table = tagging_recording()
    rows = [labels.index(label) for label in ("Fz", "Cz", "P3", "O1")]
    recording = ["Fz", "Cz", "P3", "O1"], samples[rows], rate, table.drop(columns="press_times")
    analysis = one(tmp_path, recording)
    assert "sites.for_left" in words(analysis, "spectra")
    assert "needs press_times" in words(analysis, "behaviour")
    assert "went unchecked" in words(analysis, "rejection")
    assert analysis.results["topography"]["s"].arrays["maps"].shape == (2, 2, 2, 4)


def test_the_midline_stands_in_and_a_window_needs_cycles(tmp_path):
    labels, samples, rate, table = tagging_recording(trials=16)
    recording = ["Oz"], samples[[labels.index("O1")]], rate, table
    assert "is read at Oz" in words(one(tmp_path, recording, steps=["spectra"]))
    brief = analyze(tmp_path / "s", ["spectrum.window_s=[1,1.01]"], steps=["spectra"])
    assert "under two cycles" in words(brief)


def test_too_few_trials_are_explained(tmp_path):
    analysis = one(tmp_path, tagging_recording(trials=8))
    assert "min_trials" in words(analysis, "spectra") and "min_trials" in words(
        analysis, "behaviour"
    )
    assert "itpc" not in set(analysis.measures["measure"])


def test_any_ssvep_study_with_its_own_montage(data, tmp_path):
    for run in (1, 2):
        stem = str(data / "ssvep-leds" / f"sub-03_run-{run}")
        import_recording(
            f"{stem}_raw.fif",
            tmp_path / f"{run}",
            task="tagging",
            trials=f"{stem}_trials.tsv",
            participant="a",
        )
    analysis = analyze([tmp_path / "1", tmp_path / "2"], steps=PAPER)
    attended, ignored = states(analysis, "amplitude_uv")
    assert analysis.value("trials_kept", "all") == 48 and attended > 1.5 * ignored
    assert "needs side" in words(analysis, "time-course")
    assert not any(analysis.sections[step].blocks for step in ("behaviour", "stream", "cue-erp"))
    assert "Published" not in words(analysis) and "rely on amplitude" in words(analysis, "spectra")
    analysis.write(tmp_path / "out")


def test_the_reference_coherence_comes_through_the_whole_analysis(data, tmp_path):
    labels, samples, rate = real_background(data)
    table = pd.DataFrame({"onset": 16 * np.arange(16), "duration": 16, "attended_hz": 6})
    settings = ["taper=1", "reference=average", "for_attended_hz=Oz"]
    analysis = one(tmp_path, (labels, samples, rate, table), settings)
    assert analysis.value("itpc", "attended") == pytest.approx(0.97, abs=0.006)
    assert "no ignored one" in words(analysis, "spectra")
    assert "rely on amplitude" not in words(analysis, "spectra")


def test_a_simulated_session_shows_the_papers_effects(simulated):
    small = "trials_per_block=20", "simulation.sampling_hz=250", "noise_level=0.1", "effect_size=2"
    folder = simulated("tagging", "--blocks", 1, *(f"--set={pair}" for pair in small))
    analysis = analyze(folder, steps=["behaviour", "spectra"])
    assert np.diff(states(analysis, "amplitude_uv")) < 0 and np.diff(states(analysis, "itpc")) < 0
    assert analysis.value("response_time_mu_ms", "all") == pytest.approx(392, abs=40)


@pytest.mark.parametrize("postcue_s", [0.5, 2.0, 3.0, 8.0])
def test_windows_end_with_the_protocols_flicker(postcue_s):
    settings = TaggingSettings.for_protocol({"design": {"postcue_s": postcue_s}}).updated({})
    assert settings.spectrum.window_s[1] == settings.course.window_s[1] == postcue_s
    assert (settings.model_dump() == TaggingSettings().model_dump()) == (postcue_s == 3)


def test_the_anova_equals_statsmodels():
    values = np.random.default_rng(0).normal(size=(7, 2, 2, 5))
    table = pd.DataFrame(np.ndindex(values.shape), columns=["who", "a", "b", "c"])
    theirs = AnovaRM(table.assign(y=values.ravel()), "y", "who", ["a", "b", "c"]).fit().anova_table
    ours = tagging.repeated_anova(values, "abc")
    assert len(ours) == 7
    for name, (f, df, p) in ours.items():
        assert [f, *df, p] == pytest.approx(theirs.loc[name.replace(" × ", ":")].tolist())


def test_the_api_takes_epochs_and_arrays():
    times = np.arange(-250, 750) / 250
    signs = np.array([1, 1, 1, -1])[:, None, None]
    data = signs * 2 * np.cos(2 * np.pi * 21 * times)
    epochs = mne.EpochsArray(data * 1e-6, mne.create_info(1, 250, "eeg"), tmin=-1, verbose="error")
    for found in (
        tagging.spectrum(epochs, [21], window_s=(1, 3)),
        tagging.time_course(data, 21, sampling_hz=250, start_s=-1),
    ):
        fields = (found.amplitude_uv, found.itpc, found.averaged_uv)
        assert list(map(np.median, fields)) == pytest.approx([2, 0.5, 1], abs=1e-3)
    for arguments, why in (((data, [21]), "sampling_hz"), ((epochs, [130]), "between 0 and 125")):
        with pytest.raises(InputError, match=why):
            tagging.spectrum(*arguments)
