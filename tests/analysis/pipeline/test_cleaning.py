"""ICA, interpolation, implicit references and the display's lag, against MNE and planted truth."""

import mne
import numpy as np
import pandas as pd
import pytest
from planted_artifacts import CAP, RATE, imported, participant_of, plant
from planted_shift import write_session

import sidelong
from sidelong.analysis.pipeline.cleaning_report import filtering_text
from sidelong.analysis.pipeline.eeg import ica
from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.preprocessing import Preprocessing
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.analysis.report.section import ReportFigure

PLANTED, WINDOW_S = plant(), (0, 1.9)
ICA = {"ica": True, "ica_components": 8, "high_pass_hz": 1}


def cut(raw, table=PLANTED.table):
    """MNE's own epochs of a recording, in µV."""
    events = np.c_[(table["onset"] * RATE).round().astype(int), np.tile([0, 1], (len(table), 1))]
    epochs = mne.Epochs(raw, events, None, *WINDOW_S, None, preload=True, verbose="error")
    return epochs.get_data("eeg", units="uV")


def quality(sessions, *settings):
    section = sidelong.analyze(sessions, settings, steps=["quality"]).sections["quality"]
    return section, " ".join(section.method)


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    raw = PLANTED.raw(eog=("VEOG", "HEOG"))
    return imported(tmp_path_factory.mktemp("cleaning") / "s", raw, PLANTED.table)


@pytest.fixture(scope="module")
def brain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cleaning") / "s"
    return imported(folder, PLANTED.raw(eyes=False), PLANTED.table)


@pytest.mark.parametrize("bad", [(), ("HEOG",), ("VEOG", "HEOG")])
def test_ica_removes_blinks_and_saccades_with_or_without_eog(session, brain, bad):
    participant = participant_of(session, bad_channels=bad, ica=True, high_pass_hz=1)
    truth = participant_of(brain, high_pass_hz=1).trial_eeg(WINDOW_S).data
    settings = participant.settings.preprocessing
    before = participant.trial_eeg(WINDOW_S, preprocessing=settings.uncorrected())
    after = participant.trial_eeg(WINDOW_S)
    assert len(participant.decompositions[0].removed) == 2
    for weights in ({"Fp1": 1, "Fp2": 1}, {"F7": 1, "F8": -1}):
        derive = np.array([weights.get(name, 0) for name in CAP])
        assert (derive @ (after.data - truth)).std() < 0.5 * (derive @ (before.data - truth)).std()
    assert (after.data - truth)[:, CAP.index("Oz")].std() < 0.2 * truth[:, CAP.index("Oz")].std()
    for name in after.eog:
        np.testing.assert_array_equal(after.eog[name], before.eog[name])
    few = participant.only(participant.trials.index[3:9]).trial_eeg(WINDOW_S, channels=["F7"])
    np.testing.assert_array_equal(few.data, after.pick(["F7"]).data[3:9])


def test_ica_removes_nothing_where_the_eyes_did_not_move(brain):
    assert participant_of(brain, **ICA).decompositions[0].removed == ()


def test_gaze_finds_saccades_where_no_channel_is_named_for_them(tmp_path):
    labels = [f"E{n}" for n in range(len(CAP))]
    gaze = np.c_[PLANTED.gaze_deg, np.zeros((len(PLANTED.gaze_deg), 2))]
    table = PLANTED.table.assign(attempt=PLANTED.table.index)
    folder = write_session(
        tmp_path / "s", PLANTED.brain + PLANTED.saccades, labels, RATE, table, gaze=gaze
    )
    found = participant_of(sidelong.Session(folder), **ICA).decompositions[0]
    (removed,) = found.removed
    assert abs(np.corrcoef(found.maps[:, removed], PLANTED.saccades[:, -1])[0, 1]) > 0.95


@pytest.mark.filterwarnings("ignore:FastICA did not converge")
def test_removal_equals_mnes_apply_and_an_average_reference_costs_one_component():
    raw = PLANTED.raw().pick(CAP[:7]).set_eeg_reference(verbose="error")
    data = (1e6 * raw.get_data()).astype(np.float32).astype(float)
    data -= data.mean(axis=1, keepdims=True)
    maps, unmixing = ica._fit(data[None], CAP[:7], 30, seed=3)
    assert maps.shape == (7, 6)
    raw = mne.io.RawArray(1e-6 * data, raw.info, verbose="error")
    theirs = mne.preprocessing.ICA(6, rng=3, max_iter=200).fit(raw, verbose="error")
    expected = theirs.apply(raw, exclude=[0, 2], verbose="error").get_data(units="uV")
    ours = data[None].copy()
    ica.Decomposition(CAP[:7], (), maps, unmixing, None, None, (0, 2)).remove(ours, CAP[:7])
    np.testing.assert_allclose(ours[0], expected, atol=1e-6)


def test_components_are_shown_and_can_be_listed_by_hand(session, tmp_path):
    settings = {"preprocessing": ICA | {"ica_keep": "p1:0", "ica_remove": "p1:5"}}
    analysis = sidelong.analyze(session, settings, steps=["quality", "posterior"])
    assert analysis.cautions["code"].tolist() == ["decoder_not_cleaned"]
    arrays, section = analysis.results["quality"]["p1"].arrays, analysis.sections["quality"]
    removed = arrays["ica_removed_0"]
    assert arrays["ica_correlations_0"][:, 0].max() > 0.9 and not removed[0] and removed[5]
    share = analysis.value("ica_variance_removed", "all")
    assert share == pytest.approx(arrays["ica_variance_0"][removed].sum()) and 0.05 < share < 0.5
    assert "by hand" in " ".join(section.method)
    page = analysis.write(tmp_path).read_text(encoding="utf-8")
    assert any(isinstance(one, ReportFigure) and "ica" in one.name for one in section.blocks)
    assert "Components that ICA removed" in page
    with pytest.raises(Unavailable, match="component 8, and its components are 0 to 7"):
        participant_of(session, **ICA, ica_remove="p1:8").trial_eeg(WINDOW_S)


def test_ica_leaves_out_a_flat_channel_and_a_trial_in_which_one_failed(tmp_path):
    brain = PLANTED.brain.copy()
    brain[CAP.index("Cz")] = brain[CAP.index("Pz"), 380:620] = np.nan
    session = imported(tmp_path / "s", PLANTED._replace(brain=brain).raw(), PLANTED.table)
    epochs = participant_of(session, **ICA).trial_eeg(WINDOW_S, channels=["Oz", "Cz"])
    assert epochs.channels == ("Oz",) and epochs.bad_channels == {"Cz": "flat or missing"}
    assert epochs.bad_in_trial == {1: ("Pz",)}


def test_interpolation_is_mnes_and_comes_before_the_average_reference(brain):
    participant = participant_of(brain, bad_channels="Pz,F3", interpolate=True, reference="average")
    raw = PLANTED.raw(eyes=False).set_montage("colin27_1005")
    raw.info["bads"] = ["Pz", "F3"]
    expected = cut(raw.interpolate_bads(verbose="error").set_eeg_reference(verbose="error"))
    epochs = participant.trial_eeg(WINDOW_S)
    assert epochs.channels == tuple(CAP) and not epochs.bad_channels
    assert (epochs.data - expected).std() < 0.01 * expected.std()
    alone = participant.trial_eeg(WINDOW_S, channels=["Pz"])
    np.testing.assert_array_equal(alone.data[:, 0], epochs.data[:, CAP.index("Pz")])


def test_a_channel_that_cannot_be_interpolated_is_left_out_with_the_reason(tmp_path):
    raw = PLANTED.raw().rename_channels({"Cz": "Cb1"})
    session = imported(tmp_path / "s", raw, PLANTED.table)
    section, methods = quality(session, "interpolate=true", "bad_channels=Cb1,Pz")
    assert "Bad channels (1) were left out. Bad channels (1) were interpolated" in methods
    (caution,) = section.cautions
    assert caution.code == "cleaning_incomplete" and "position is unknown" in caution.text
    section, methods = quality(
        session, "interpolate=true", "bad_channels=Pz", "interpolate_from=19"
    )
    assert "interpolated" not in methods
    assert "18 good channels have a known position, and 19 are needed" in section.cautions[0].text


@pytest.mark.parametrize(
    ("own", "other", "settings", "theirs"),
    [
        ("TP10", "TP9", {"reference": "mastoids"}, ["TP9", "TP10"]),
        ("M1", "M2", {"reference": "mastoids"}, ["M1", "M2"]),
        ("FCz", "TP9", {"reference": "average", "implicit_reference": "fcz"}, "average"),
        ("A2", "A1", {"reference": "earlobes"}, ["A2"]),  # for O2
    ],
)
def test_an_implicit_reference_gives_what_a_full_recording_would(
    tmp_path, own, other, settings, theirs
):
    full = plant(labels=["O1", "O2", "Cz", "T7", "T8"], trials=3)
    raw = full.raw().rename_channels({"T7": other, "T8": own})
    recorded = raw.copy().set_eeg_reference([own], verbose="error").drop_channels(own)
    participant = participant_of(imported(tmp_path / "s", recorded, full.table), **settings)
    expected = cut(raw.set_eeg_reference(theirs, verbose="error"), full.table)
    epochs = participant.trial_eeg(WINDOW_S, channels=["O2"])
    np.testing.assert_allclose(epochs.data[:, 0], expected[:, 1], atol=1e-3)
    assert epochs.implicit_reference == own


@pytest.mark.parametrize(
    ("last", "stated", "settings", "assumed"),
    [
        ("Cz", "right mastoid", (), True),
        ("Cz", "FCz", (), False),
        ("Cz", "linked mastoids", (), False),
        ("Cz", "", ("implicit_reference=FCz",), False),
        ("TP10", "", ("bad_channels=TP10",), False),
    ],
)
def test_a_lone_mastoid_is_halved_only_if_the_other_can_be_the_reference(
    tmp_path, last, stated, settings, assumed
):
    few = plant(labels=["O1", "TP9", last], trials=3)
    session = imported(tmp_path / "s", few.raw(), few.table, eeg={"reference": stated})
    _, methods = quality(session, "reference=mastoids", *settings)
    assert ("TP10, taken to be the recording's reference" in methods) == assumed
    assert ("kept the recording's own reference" in methods) != assumed


@pytest.mark.parametrize(
    ("stored_ms", "polarity", "set_ms", "moved_ms"),
    [(None, 0, None, 0), (8.3, 0, None, 8), (8, 0, 20, 20), (8, 0, 0, 0), (8, -1, None, 14)],
)
def test_the_lag_moves_eeg_and_gaze_once(tmp_path, stored_ms, polarity, set_ms, moved_ms):
    """Both signals are the time in ms. A photodiode without polarity shows only noise."""
    ms, onsets = np.arange(3000) * 2.0, np.arange(1.0, 5)
    light = np.clip(((ms - 12) % 1000) / 4, 0, 1) * ((ms - 12) % 1000 < 25)
    eeg = np.array([ms, polarity * light + np.random.default_rng(0).normal(0, 0.01, len(ms))])
    rig = {"display": {"lag_ms": stored_ms}, "eeg": {"photodiode_channel": "AUX_1"}}
    table = pd.DataFrame({"onset": onsets, "attempt": range(4), "cue_time": 0.3})
    folder = write_session(
        tmp_path / "s", eeg, ["Oz", "AUX_1"], 500, table, gaze=np.c_[ms, ms, ms], rig=rig
    )
    plain = Preprocessing(sampling_hz=500, high_pass_hz=0, low_pass_hz=0, peak_to_peak_uv=0)
    settings = AnalysisSettings(preprocessing=plain.updated({"display_lag_ms": set_ms}))
    whole = Participant("p1", [sidelong.Session(folder)], settings)
    for participant in whole, whole.only(whole.trials.index):
        expected_ms = 1000 * onsets + 300 + moved_ms
        epochs = participant.trial_eeg((0, 0.1), at="cue_time")
        np.testing.assert_allclose(epochs.data[:, 0, 0], expected_ms, atol=0.01)
        gaze = participant.gaze(participant.trials, (-0.001, 0.001), "cue_time")
        np.testing.assert_allclose(gaze[:, 0], expected_ms)
        assert participant.as_stored["onset"].tolist() == onsets.tolist()


def test_the_methods_say_what_was_done_and_to_whom(session, tmp_path):
    _, methods = quality(session, "sampling_hz=100", "high_pass_hz=0", "outlier_factor=0")
    assert methods == "The EEG was re-referenced to the average of all good channels."
    raw = PLANTED.raw().filter(0.5, 30, verbose="error").set_eeg_reference(verbose="error")
    other = imported(tmp_path / "s", raw, PLANTED.table, "p2", display={"lag_ms": 20})
    _, methods = quality([session, other], "bad_channels=p2:Pz")
    assert "already been filtered to pass from 0.5 to 30 Hz and re-referenced (p2)." in methods
    assert "moved by 20 ms for the display's lag, as stored with the session (p2)." in methods
    assert "Bad channels (0 to 1 per participant) were left out." in methods
    _, methods = quality([session, other], "bad_channels=p2:Pz", "exclude=p2")
    assert "p2" not in methods and "Bad channels" not in methods and "lag" not in methods


@pytest.mark.parametrize(
    ("settings", "recorded_hz", "said"),
    [
        ({"low_pass_hz": 0}, 1000, "from 0.1 to 100 Hz (zero"),  # against aliasing
        (
            {"notch_hz": 50, "sampling_hz": 100},
            100,
            "above 0.1 Hz (zero-phase Hamming-window FIR)$",
        ),
    ],
)
def test_the_methods_give_the_filter_that_the_rate_allowed(settings, recorded_hz, said):
    assert said in filtering_text(Preprocessing(**settings), recorded_hz) + "$"


def test_what_a_reader_must_know_has_a_code_unless_the_participant_is_excluded(tmp_path):
    def session_of(name, seed, **more):
        few = plant(seed, ["O1", "O2"], trials=3)
        table = few.table.assign(attempt=range(3), dropped_frames=[30 * bool(more), 0, 0])
        return write_session(tmp_path / name, few.brain, few.labels, RATE, table, name, **more)

    sessions = [session_of("p1", 1, warnings=("The cap slipped.",)), session_of("p2", 2)]
    settings = ["flicker_hz=13", "min_trials=3", "peak_to_peak_uv=0"]
    section, _ = quality(sessions, *settings, "flag_trials=3")
    assert {one[:2] for one in section.cautions} == {
        ("p1", code) for code in ("display_fault", "too_few_trials", "session_warning")
    }
    section, _ = quality(sessions, *settings, "flag_trials=4", "exclude=p1")
    (caution,) = section.cautions
    assert caution.code == "exclusion_rule" and "p2, who completed 3 trials" in caution.text
