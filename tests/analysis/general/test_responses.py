"""The responses to frequencies, phases, codes and brief stimuli, planted at a known size."""

import mne
import numpy as np
import pandas as pd
import pytest
import real_designs
from planted_papers import words
from planted_shift import write_session
from scipy import stats

from sidelong import Session, analyze
from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.responses import RESPONSES, absence
from sidelong.analysis.general.responses.clusters import label_clusters
from sidelong.analysis.general.responses.code_model import (
    CodeTrial,
    code_events,
    cross_validate_codes,
)
from sidelong.analysis.general.responses.estimates import weighted_means
from sidelong.analysis.general.settings import GeneralSettings
from sidelong.analysis.general.tag_settings import CodeSettings
from sidelong.analysis.report.output import svg
from sidelong.analysis.report.section import ReportFigure
from sidelong.session.design import Design, Span

RATE, CHANNELS = 250, ("O1", "O2", "PO7", "PO8", "Oz", "Cz")
STEPS = {step.name: step for step in RESPONSES}
SIDES = {"a": {"at_deg": (-5, 0)}, "b": {"at_deg": (5, 0)}}
TIMES = np.arange(2 * RATE) / RATE


def session(
    folder, stimuli, response, seed=0, count=40, channels=CHANNELS, targets=None, **columns
):
    """`response(row)` gives a trial's (channels, `TIMES`), which is added to noise of 1 µV."""
    rng, order = np.random.default_rng(seed), np.arange(count)
    table = pd.DataFrame({"onset": 1.0 + 3 * order, "duration": 2.0, "attempt": order + 1})
    table = table.assign(target=rng.permutation(np.resize(targets or [*stimuli], count)), **columns)
    eeg = rng.normal(size=(len(channels), (3 * count + 2) * RATE))
    for row in table.itertuples():
        eeg[:, round(row.onset * RATE) :][:, : len(TIMES)] += response(row)
    about = {"task": "mine", "paradigm": None, "source": {"recording": "planted.fif"}}
    design = Design(stimuli=stimuli)
    return write_session(folder, eeg, channels, RATE, table, f"p{seed}", design=design, **about)


def analysed(sessions, *steps, **settings):
    """The analysis, once each of its figures has been drawn."""
    analysis = analyze(sessions, settings, steps=steps)
    assert not analysis.reasons
    for block in (block for one in analysis.sections.values() for block in one.blocks):
        if isinstance(block, ReportFigure):
            svg(block, "")
    return analysis


def level(folder, step, query):
    participant = GeneralParticipant("p", [Session(folder)], GeneralSettings())
    return STEPS[step].measure(participant.only(participant.completed.query(query).index))


def sine(hz, phase_deg=0):
    return np.sin(2 * np.pi * hz * TIMES + np.radians(phase_deg))


def test_ratio_harmonic_coherence_and_map_of_tags_whose_phase_changes(tmp_path):
    def response(row):
        at = np.eye(6)[[0, 1]][..., None]
        return at[0] * (sine(12, row.a_phase_deg) + sine(24) / 2) + at[1] * sine(17, 97 * row.Index)

    stimuli = {"a": {"hz": 12}, "b": {"hz": 17, "phase_deg": 0}, "c": {"hz": 29}}
    folder = session(tmp_path, stimuli, response, count=60, a_phase_deg=37.0 * np.arange(60))
    analysis = analysed(folder, "spectra", tags={"channels": ["O1"]})
    # White noise of 1 µV has Rayleigh amplitudes, and a Hann window widens a bin by half.
    noise_uv = np.sqrt(np.pi * 1.5 / len(TIMES))
    assert analysis.value("snr", "a") == pytest.approx(1 / noise_uv, rel=0.1)
    assert analysis.value("snr_2f", "a") == pytest.approx(0.5 / noise_uv, rel=0.15)
    assert analysis.value("snr", "c") == pytest.approx(1, abs=0.3)
    assert analysis.value("itpc", "a") > 0.99
    assert analysis.value("itpc", "b") < 2 * analysis.value("itpc_chance", "b")
    result = analysis.results["spectra"]["p0"]
    assert result.value("itpc", "c") is None
    assert result.arrays["snr_maps"][:2].argmax(axis=1).tolist() == [0, 1]


def test_the_reference_coherence_of_real_eeg(data, tmp_path):
    epochs = mne.read_epochs(data / "ssvep-64ch" / "example-epo.fif", verbose="error").pick("eeg")
    samples = epochs.get_data(units="uV")[..., : 16 * 256]
    oz = samples[:, epochs.ch_names.index("Oz")] - samples.mean(axis=1)
    table = pd.DataFrame({"onset": 16.0 * np.arange(16), "duration": 16.0, "target": "images"})
    about = {"task": "mine", "paradigm": None, "source": {"recording": "real.fif"}}
    about["design"] = Design(stimuli={"images": {"hz": 6, "phase_deg": 0}})
    table["attempt"] = table.index + 1
    folder = write_session(tmp_path, oz.reshape(1, -1), ["Oz"], 256, table, **about)
    assert analysed(folder, "spectra").value("itpc", "images") == pytest.approx(0.97, abs=0.006)


def test_a_level_of_a_split_has_its_own_amplitudes(tmp_path):
    def response(row):
        return sum(
            (1 + row.load * (row.target == n)) * sine(hz) for n, hz in (("a", 12), ("b", 17))
        )

    stimuli = {"a": {"hz": 12}, "b": {"hz": 17}}
    folder = session(tmp_path, stimuli, response, channels=["E1", "E2"], load=np.arange(40) % 2)
    for load in (0, 1):
        result = level(folder, "tags", f"load == {load}")
        assert result.value("amplitude_difference_uv", "all") == pytest.approx(load, abs=0.05)
    assert "t(39) =" in words(analysed(folder, "spectra", "tags"), "tags")


def test_a_contrast_has_welchs_standard_error():
    values, cells = np.random.default_rng(0).normal(size=50), np.where(np.arange(50) < 12, 1, -1)
    rows = pd.DataFrame({"value": values, "cell": cells, "weight": cells, "trial": range(50)})
    welch = stats.ttest_ind(values[:12], values[12:], equal_var=False).statistic
    assert stats.ttest_1samp(weighted_means(rows), 0).statistic == pytest.approx(welch, rel=0.015)


@pytest.mark.parametrize("gain_uv", [0, 0.3])
def test_attention_at_a_shared_frequency_is_read_from_the_phase(tmp_path, gain_uv):
    phases = {"a": 0, "b": 70, "c": 200}

    def response(row):
        return sum((1 + gain_uv * (row.target == n)) * sine(15, deg) for n, deg in phases.items())

    stimuli = {name: {"hz": 15, "phase_deg": deg} for name, deg in phases.items()}
    analysis = analysed(session(tmp_path, stimuli, response), "phases")
    assert analysis.value("target_phase_uv", "all") == pytest.approx(gain_uv, abs=0.025)
    assert (analysis.results["phases"]["p0"].arrays["p"] < 0.005) == bool(gain_uv)


CODES = dict(zip("abc", np.random.default_rng(1).integers(2, size=(3, 63)), strict=True))
CODED = {name: {"code": "".join(map(str, code)), "code_hz": 50} for name, code in CODES.items()}


def wavelet(times_s):
    return np.exp(-(((times_s - 0.1) / 0.04) ** 2)) * np.cos(2 * np.pi * 12 * (times_s - 0.1))


def coded(folder, attended, ignored):
    """Each rising edge evokes the wavelet, at all channels but Cz. The onset evokes a slow wave."""

    def response(row):
        wave = 20 * np.exp(-(((TIMES - 0.25) / 0.1) ** 2))
        for name, code in CODES.items():
            for digit in np.flatnonzero(np.diff(np.resize(code, 100), prepend=0) > 0):
                wave += (attended if row.target == name else ignored) * wavelet(TIMES - digit / 50)
        return np.outer([1, 1, 1, 1, 1, 0], wave)

    return session(folder, CODED, response, count=30)


def test_the_response_to_a_codes_edges_is_recovered(tmp_path):
    folder = coded(tmp_path, 2, 1)
    analysis = analysed(folder, "codes", preprocessing={"high_pass_hz": 0})
    arrays = analysis.results["codes"]["p0"].arrays
    expected = np.multiply.outer([[2, 0], [1, 0]], wavelet(arrays["lags_s"]))
    np.testing.assert_allclose(arrays["at_sites"], expected, atol=0.25)
    assert arrays["correlation"][0] > 0.8 > 0.1 > abs(arrays["correlation"][-1])
    attended, ignored = (analysis.value("code_amplitude_uv", s) for s in ("attended", "ignored"))
    assert attended / ignored == pytest.approx(2, rel=0.1)
    assert not analysis.sections["codes"].cautions
    assert level(folder, "codes", "attempt > 15").value("code_difference_uv", "all") > 0.8 * ignored


def test_codes_without_attention_and_without_a_response(tmp_path):
    analysis = analyze(coded(tmp_path / "same", 2, 2), steps=["codes"])
    assert analysis.value("code_difference_uv", "all") == pytest.approx(0, abs=0.02)
    assert not analysis.sections["codes"].cautions
    analysis = analyze(coded(tmp_path / "none", 0, 0), steps=["codes"])
    assert [caution.code for caution in analysis.sections["codes"].cautions] == [absence.CODE]


def test_held_out_codes_show_no_attention_where_there_is_none():
    """The stimuli's responses differ in size, and every trial holds the same."""
    rng, tags = np.random.default_rng(0), Design(stimuli=CODED).shown().tags
    events = [code_events(tags, [Span(0, np.inf, name)], TIMES, "edges") for name in CODED]
    response = np.convolve(events[0][0, 0] - events[1][0, 0] / 2, wavelet(TIMES[:60]))[: len(TIMES)]
    noise = rng.normal(size=(12, 12, 1, len(TIMES)))
    trials = [
        [CodeTrial.of(events[n % 3], response / 4 + one, RATE, CodeSettings()) for n, one in each]
        for each in map(enumerate, noise)
    ]
    each = [cross_validate_codes(one, [0], 4, 0.01).difference_uv for one in trials]
    assert stats.ttest_1samp(np.mean(each, axis=1), 0).pvalue > 0.01


def test_real_codes_evoke_a_response_at_the_back_of_the_head(data, tmp_path):
    files = real_designs.cvep(data, tmp_path, trials=slice(20), duration_s=4.2)
    analysis = analyze(files.imported(tmp_path / "s"), steps=["codes"])
    [arrays] = (one.arrays for one in analysis.results["codes"].values())
    assert arrays["channels"][arrays["correlation"].argmax()] in ("Oz", "POz", "Iz", "O1", "O2")
    assert not analysis.sections["codes"].cautions
    assert analysis.value("code_amplitude_uv", "attended") > 5 * abs(
        analysis.value("code_amplitude_uv", "ignored")
    )


def lateralised(row):
    """After the event: −2 µV opposite the target from 150 to 300 ms, and half the alpha there.

    The left hemisphere also has 5 µV more, whatever the target.
    """
    since = TIMES - getattr(row, "cue_time", 0)
    left, opposite = np.array([1, 0, 1, 0, 0, 0]), np.array([0, 1, 0, 1, 0, 0])
    opposite = left if row.target == "b" else opposite
    alpha = (
        4 * (1 - np.outer(opposite, since > 0.3) / 2) * sine(10, 137 * row.Index) * (since > 0.4)
    )
    return np.outer(5 * left - 2 * opposite, (since > 0.13) & (since < 0.32)) + alpha


def test_potentials_and_alpha_opposite_the_target_with_unequal_sides(tmp_path):
    cues_s = np.resize([0.4, 0.6, 0.52], 60)
    folder = session(tmp_path, SIDES, lateralised, count=60, targets=[*"aaab"], cue_time=cues_s)
    analysis = analysed(folder, "evoked", "lateral", evoked={"sites": ["O2"], "alpha_from_s": 0.6})
    assert analysis.value("lateral_uv", "all") == pytest.approx(-2, abs=0.2)
    assert analysis.value("lateral_alpha_db", "all") == pytest.approx(-6, abs=0.4)
    assert [analysis.value("evoked_uv", name) for name in "ab"] == pytest.approx([-2, 0], abs=0.3)
    clusters = analysis.results["lateral"]["p0"].arrays["lateral_uv_clusters"]
    assert clusters[clusters[:, 2].argmin()] == pytest.approx([0.13, 0.32, 0], abs=0.03)
    assert level(folder, "lateral", "attempt > 30").value("lateral_uv", "all") < -1.7


def test_a_group_of_six_gets_a_cluster_test_whatever_their_channels(tmp_path):
    for seed in range(6):
        channels = (*CHANNELS[:5], f"E{seed}")
        session(tmp_path / str(seed), SIDES, lateralised, seed, 12, channels)
    analysis = analysed(tmp_path, "evoked", "lateral", evoked={"longest_s": 0.5})
    for step in ("evoked", "lateral"):
        assert "ms (p = 0.0" in words(analysis, step)
        assert "6 of 6 participants" in words(analysis, step)


def test_the_cluster_test_has_its_false_alarm_rate():
    rng, labels, found = np.random.default_rng(0), np.resize([0, 0, 1, 2], 24), 0
    sessions = np.where(labels == 0, rng.random(24) < 0.8, rng.random(24) < 0.2)
    for _ in range(300):
        data = rng.normal(size=(24, 2, 20)).cumsum(axis=-1) + 5 * sessions[:, None, None]
        clusters = label_clusters(data, np.arange(20.0), labels, sessions, 199, rng)
        found += any(cluster.p <= 0.05 for cluster in clusters)
    assert 0.02 < found / 300 < 0.08
