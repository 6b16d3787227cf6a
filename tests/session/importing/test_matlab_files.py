"""MATLAB files in FieldTrip's layout, in Foster's, and in any other."""

import itertools

import h5py
import numpy as np
import pandas as pd
import pytest
from matlab_files import VERSIONS, Categorical, Records, Table, save
from scipy.io import loadmat, savemat

from sidelong import analyze
from sidelong.session.bids import export_bids
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.importing import import_recording, recording
from sidelong.session.importing.readers.matlab import version73
from sidelong.session.importing.readers.matlab.files import MatlabFile

NAMES, TIMES_MS = ["O1", "Oz", "O2"], np.arange(-200.0, 800, 10)
EEG = np.random.default_rng(0).normal(0, 5, (8, 3, 100))
SIDES = Design.from_dict({"stimuli": {"left": {}, "right": {}}})
TARGETS = ["left", "right"] * 4
TABLE = pd.DataFrame({"target": TARGETS, "duration": 0.5})
CODED = {"columns": {"target": "trialinfo_1"}, "codes": {"target": {"1": "left", "2": "right"}}}
BINS = np.array([1.0, 2, 3, 4, 5, 6, 7, 8])
versions = pytest.mark.parametrize("version", VERSIONS)


@pytest.fixture
def read(tmp_path):
    """Save variables, and import them. `trials` and `gaze` may be variables too."""
    numbers = itertools.count()

    def read(variables, version="7", trials=None, gaze=None, design=SIDES, marker=(), **settings):
        def saved(one):
            is_variables = isinstance(one, dict)
            return save(tmp_path / f"{next(numbers)}.mat", one, version) if is_variables else one

        shown = {"task": design} if isinstance(design, str) else {"design": design}
        files, out = {"trials": saved(trials), "gaze": saved(gaze)}, tmp_path / f"s{next(numbers)}"
        return import_recording(
            saved(variables), out, marker=marker, settings=settings, **shown, **files
        )

    return read


def fieldtrip(**changes):
    info = np.column_stack([[1.0, 2] * 4, np.arange(8)])
    data = {"trial": list(EEG), "time": [TIMES_MS / 1000] * 8, "label": NAMES, "fsample": 100}
    return data | {"trialinfo": info} | changes


def erp(**changes):
    trial, marks = {"baselined": EEG, "times": TIMES_MS}, {"artifactIndCleaned": BINS == 4}
    return {"trial": trial, "srate": 100, "chanLabels": NAMES, "arf": marks} | changes


def eye_data(count=8):
    """In trial n the eyes jump at time zero to n° right and 1° down. They are lost in the first."""
    times = np.arange(-1500.0, 1500, 4)
    x, y = np.outer(np.arange(count), times >= 0).astype(float), np.ones((count, 1)) * (times >= 0)
    x[0] = y[0] = 89.99
    return {"trial": {"xDeg": x, "yDeg": y, "times": times}}


def assert_samples(session, expected=EEG):
    np.testing.assert_allclose(session.epochs(-0.2, 0.79).get_data() * 1e6, expected, atol=1e-4)


def said(session, words):
    return any(words in warning for warning in session.info.warnings)


@pytest.mark.parametrize(
    ("version", "variables"),
    [
        ("7", {"any_name": fieldtrip(), "cfg": {"channel": "all"}}),
        ("7.3", fieldtrip(fsample=None)),
        ("7.3", {"kept": fieldtrip(trial=EEG, time=TIMES_MS / 1000, dimord="rpt_chan_time")}),
    ],
)
def test_fieldtrip_needs_only_the_meaning_of_its_trialinfo(read, variables, version):
    session = read(variables, version, **CODED)
    assert_samples(session)
    assert session.trials["target"].tolist() == TARGETS and session.layout.labels == tuple(NAMES)
    assert session.trials["trialinfo_2"].tolist() == list(range(8)) and not session.info.warnings


def test_lists_that_scipy_stacks_are_trials_and_one_column_is_numbered(read, tmp_path):
    savemat(tmp_path / "a.mat", {"data": fieldtrip(trialinfo=[1, 2] * 4)})
    session = read(tmp_path / "a.mat", **CODED)
    assert_samples(session)
    assert session.trials["target"].tolist() == TARGETS and not session.info.warnings


@pytest.mark.parametrize(
    ("samples", "names"),
    [(EEG, NAMES), (EEG.T, np.array([[*map(ord, name)] for name in NAMES], "u2").T)],
)
def test_hdf5_without_matlabs_header_and_classes(read, tmp_path, samples, names):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file["erp/trial/data"], file["erp/trial/times"] = samples, TIMES_MS / 1000
        file["erp/chanLabels"], file["erp/srate"] = names, np.uint16(100)
    session = read(tmp_path / "a.mat", trials=TABLE)
    assert_samples(session)
    assert session.layout.labels == tuple(NAMES)


def test_unnamed_columns_are_listed(read):
    with pytest.raises(InputError, match=r"trialinfo_1, trialinfo_2.*columns\.target"):
        read({"data": fieldtrip()})


def test_trialinfo_may_be_a_table(read):
    info = Table(target=Categorical(TARGETS), rt=BINS / 10)
    trials = read({"data": fieldtrip(trialinfo=info)}, "7.3").trials
    assert trials["target"].tolist() == TARGETS and trials["rt"].tolist() == list(BINS / 10)


def test_trials_of_unequal_length_keep_their_own_start_and_end(read):
    cuts = [slice(n, 100 - 5 * n) for n in range(8)]
    trial, time = (
        [one[:, cut] for one, cut in zip(EEG, cuts, strict=True)],
        [TIMES_MS[cut] / 1000 for cut in cuts],
    )
    session = read({"data": fieldtrip(trial=trial, time=time)}, "7.3", **CODED)
    np.testing.assert_allclose(session.epochs(0, 0.1).get_data() * 1e6, EEG[..., 20:31], atol=1e-4)
    np.testing.assert_allclose(session.trials["duration"], 0.79 - 0.05 * np.arange(8))


def test_one_continuous_trial_takes_a_table_of_onsets(read):
    data = fieldtrip(trial=[np.hstack(EEG)], time=[np.arange(800) / 100], trialinfo=None)
    session = read({"data": data}, "7.3", TABLE.assign(onset=np.arange(8) + 0.2))
    assert_samples(session)
    assert not session.gaps and not session.info.warnings


def test_events_of_continuous_data_count_the_original_samples(read):
    events = Records({"type": "STATUS", "sample": 1021 + 100 * n, "value": 5} for n in range(8))
    data = fieldtrip(trial=[np.hstack(EEG)], time=[10 + np.arange(800) / 100], trialinfo=None)
    data |= {"sampleinfo": (1001, 1800), "hdr": {"Fs": 100}}
    assert_samples(read({"data": data, "event": events}, trials=TABLE, marker="5"))


def test_trialinfo_of_other_trials_is_refused_and_the_remedy_works(read):
    variables = {"data": fieldtrip(trialinfo=np.ones((9, 2)))}
    with pytest.raises(InputError, match=r"9×2 numbers.*each of the 8 epochs"):
        read(variables, **CODED)
    assert_samples(read(variables, trials=TABLE, matlab={"trial_variables": "none"}))


def test_fieldtrips_header_gives_units_and_types(read):
    header = {
        "label": ["O2", "Oz", "O1"],
        "chanunit": ["V"] * 3,
        "chantype": ["eog", "eeg", "unknown"],
    }
    session = read({"data": fieldtrip(trial=list(EEG / 1e6), hdr=header)}, **CODED)
    assert_samples(session)
    assert session.layout.kinds == ("eeg", "eeg", "eog")


def test_a_rate_that_the_times_contradict_is_refused_and_the_remedy_works(read):
    with pytest.raises(InputError, match=r"contradicts the rate of 500 Hz.*matlab\.rate=none"):
        read({"data": fieldtrip(fsample=500)}, **CODED)
    assert_samples(read({"data": fieldtrip(fsample=500)}, matlab={"rate": "none"}, **CODED))


def test_epochs_without_time_zero_are_never_placed_in_a_neighbour(read):
    variables = {"data": fieldtrip(time=[TIMES_MS / 1000 + 2] * 8)}
    with pytest.raises(InputError, match=r"matlab\.start_s=0"):
        read(variables, **CODED)
    with pytest.raises(InputError):
        read(variables, trials=TABLE)
    assert read(variables, trials=TABLE, matlab={"start_s": 0}).trials["onset"][1] == 2


def test_several_structures_must_be_chosen_from(read):
    variables = {"raw": fieldtrip(trial=list(EEG * 2)), "clean": fieldtrip()}
    with pytest.raises(InputError, match=r"several sets of EEG.*clean\.trial"):
        read(variables, **CODED)
    assert_samples(read(variables, matlab={"samples": "clean.trial"}, **CODED))


@pytest.mark.parametrize(
    ("version", "order"),
    [("7", (2, 0, 1)), ("7.3", (0, 1, 2)), ("7.3", (1, 0, 2)), ("7.3", (1, 2, 0))],
)
def test_axes_follow_from_their_lengths_also_when_read_in_parts(read, version, order, monkeypatch):
    monkeypatch.setattr(recording, "BLOCK_VALUES", 700)
    monkeypatch.setattr(version73, "_MAX_HELD_VALUES", 1500)
    variables = {"s": {"x": EEG.transpose(order), "t": TIMES_MS, "names": NAMES, "fs": 100}}
    matlab = {"samples": "s.x", "times": "s.t", "channel_names": "s.names", "rate": "s.fs"}
    assert_samples(read(variables, version, TABLE, matlab=matlab))


@versions
@pytest.mark.parametrize("part", [EEG[:1], EEG[:, :1]])
def test_a_single_trial_or_channel_keeps_its_axis(read, version, part):
    variables = {"x": part.transpose(2, 1, 0), "names": NAMES[: part.shape[1]]}
    matlab = {
        "samples": "x",
        "axes": "samples,channels,trials",
        "channel_names": "names",
        "start_s": -0.2,
    }
    session = read(variables, version, TABLE[: len(part)], matlab=matlab, eeg={"sampling_hz": 100})
    assert_samples(session, part)


@versions
def test_an_unknown_layout_is_led_to_its_settings_and_nothing_is_guessed(read, version):
    variables = {"s": {"x": EEG[:3], "t": TIMES_MS, "names": NAMES}, "cue": TARGETS[:3]}
    matlab = {}
    for words, remedy in [
        (r"s\.x \(3×3×100 numbers\), s\.t \(1×100 numbers\).*matlab\.samples=", {"samples": "s.y"}),
        (
            r"names 's\.y', which .* lacks",
            {"samples": "s.x", "times": "s.t", "channel_names": "s.names"},
        ),
        (
            "axes=trials,channels,samples or channels,trials,samples.$",
            {"axes": "trials,channels,samples"},
        ),
        (r"matlab\.times_unit=s or ms", {"times_unit": "ms", "trial_variables": "cue"}),
    ]:
        with pytest.raises(InputError, match=words):
            read(variables, version, matlab=matlab)
        matlab |= remedy
    assert_samples(read(variables, version, matlab=matlab, columns={"target": "cue"}), EEG[:3])


@pytest.mark.parametrize(("version", "together"), [("7", True), ("7.3", False)])
def test_fosters_eeg_behaviour_and_gaze_in_three_files_or_one(read, version, together):
    beh = {"t": {"posBin": BINS}, "nt": {"posBin": BINS[::-1]}, "subject": 3}
    files = {"erp": erp()}, {"beh": beh}, {"eyeData": eye_data()}
    eeg, trials, gaze = (files[0] | files[1] | files[2], None, None) if together else files
    session = read(eeg, version, trials, gaze, "gain")
    assert session.trials["position"].tolist() == [0, 315, 270, 225, 180, 135, 90, 45]
    assert session.trials["nt_posBin"].tolist() == list(BINS[::-1])
    assert session.trials["outcome"][3] == "rejected" and said(session, "marks 1 of the 8 epochs")
    assert_samples(session, EEG[BINS != 4])
    seen = session.gaze().set_index(session.gaze()["time"].round(3))[["x_deg", "y_deg"]]
    onsets = session.trials["onset"]
    assert seen.index.is_unique and seen.index.is_monotonic_increasing
    assert seen.loc[onsets[1:].round(3)].to_numpy().tolist() == [[n, -1] for n in range(1, 8)]
    assert not seen.loc[(onsets[1:] - 0.004).round(3)].any(axis=None) and seen[:1].isna().all(
        axis=None
    )


def test_a_planted_response_is_analysed_on_its_own_side_without_the_bad_trials(read):
    """PO8 responds to bin 5, on the left, and PO7 to bin 1. Bad trials have it the other way."""
    bins, bad = np.array([1.0, 5] * 10), np.arange(20) >= 16
    data = np.random.default_rng(1).normal(0, 0.5, (20, 2, 100))
    data[np.arange(20), ((bins == 5) ^ bad).astype(int), 35:55] -= 4
    eeg = erp(
        trial={"data": data, "times": TIMES_MS},
        chanLabels=["PO7", "PO8"],
        arf={"artifactIndCleaned": bad},
    )
    design = Design.from_dict({"stimuli": {"a": {"at_deg": (-4, 0)}, "b": {"at_deg": (4, 0)}}})
    session = read({"erp": eeg, "beh": {"posBin": bins}}, design=design)
    measures = analyze(session.folder, steps=["quality", "lateral"]).measures
    values = measures.set_index("measure")["value"]
    assert values["lateral_uv"] == pytest.approx(-4, abs=0.2)  # contralateral minus ipsilateral
    assert values[["trials_kept", "trials_ruled_out", "trials_aborted"]].tolist() == [16, 4, 0]


def test_position_bins_find_the_stimuli_of_a_design(read):
    places = {"right": (4, 0), "up": (0, 4), "left": (-4, 0), "down": (0, -4)}
    design = Design.from_dict({"stimuli": {name: {"at_deg": at} for name, at in places.items()}})
    session = read({"erp": erp(), "beh": {"posBin": (1, 3, 5, 7) * 2}}, design=design)
    assert session.trials["target"].tolist() == ["right", "down", "left", "up"] * 2


@pytest.mark.parametrize(
    "trials", [pd.DataFrame({"posBin": BINS}), {"t": {"posBin": BINS}, "nt": {"posBin": 9 - BINS}}]
)
def test_position_bins_may_be_in_any_table(read, trials):
    session = read({"erp": erp()}, trials=trials, design="gain")
    assert session.trials["position"].tolist() == [0, 315, 270, 225, 180, 135, 90, 45]


def test_gaze_without_a_screen_is_exported_in_degrees(read, tmp_path):
    session = read({"erp": erp(), "eyeData": eye_data()}, trials=TABLE)
    export_bids(session, tmp_path / "bids")
    written = pd.read_csv(next(tmp_path.rglob("*physio.tsv.gz")), sep="\t", header=None)
    assert (written[1].max(), written[2].min()) == (7, -1)
    again = import_recording(tmp_path / "bids", tmp_path / "again")
    pd.testing.assert_frame_equal(again.gaze(), session.gaze(), atol=1e-4)


@versions
def test_fosters_older_names_in_a_file_of_several_people(read, version):
    older = {
        "chanLabels": NAMES,
        "sampRate": 100,
        "preTime": 200,
        "postTime": 790,
        "artIndCleaned": BINS > 7,
    }
    people = Records(
        {"eeg": older | {"data": EEG * n}, "beh": {"posBin": np.full(8, n)}} for n in (1, 2)
    )
    session = read({"data": people}, version, design="gain", matlab={"samples": "data(2).eeg"})
    assert_samples(session, 2 * EEG[:7])
    assert {*session.trials["position"]} == {315}


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (
            {"trials": {"beh": {"posBin": BINS[:7], "rt": BINS}}},
            "describes 7 trials, but .* has 8 epochs",
        ),
        ({"trials": {"target": TARGETS * 2, "colours": BINS}}, "describes 16 trials"),
        ({"trials": {"beh": {"posBin": BINS.reshape(2, 4)}}}, "in which order"),
        ({"trials": TABLE, "gaze": {"eyeData": eye_data(7)}}, "each of the EEG's 8 epochs"),
        ({"trials": {"posBin": BINS - 1}}, "values other than 1 to 8"),
        ({"trials": TABLE, "gaze": {"x": BINS}}, r"no eyeData.*x \(1×8 numbers\)"),
        ({"matlab": {"bad_trials": "erp.trial.times"}}, "1 .bad. or 0 for each of the 8"),
    ],
)
def test_what_does_not_fit_the_epochs_is_refused(read, files, words):
    with pytest.raises(InputError, match=words):
        read({"erp": erp()}, **files)


def test_an_array_of_structures_is_a_table_whose_onsets_do_not_move_epochs(read):
    log = Records({"target": name, "onset": 0.3 * n} for n, name in enumerate(TARGETS))
    session = read({"erp": erp(arf=None)}, "7", {"log": log})
    assert_samples(session)
    assert session.trials["target"].tolist() == TARGETS


def test_onsets_of_the_uncut_recording_are_refused_and_the_remedy_works(read):
    log = TABLE.assign(onset=3 + 0.6 * np.arange(8))
    with pytest.raises(InputError, match=r'do not fit the epochs.*--marker "Time 0"'):
        read({"erp": erp(arf=None)}, trials=log)
    assert_samples(read({"erp": erp(arf=None)}, trials=log, marker="Time 0"))
    assert said(read({"erp": erp()}, trials=log[:5]), "do not fit the epochs")
    halves = pd.DataFrame({"onset": np.arange(16) / 2, "duration": 0.3, "target": "left"})
    assert not said(read({"erp": erp(arf=None)}, trials=halves), "do not fit the epochs")


def test_other_gaze_must_say_which_way_is_up(read):
    gaze, matlab = eye_data()["trial"], {"gaze_x": "xDeg", "gaze_y": "yDeg", "gaze_times": "times"}
    with pytest.raises(InputError, match="gaze_y_points=up or down"):
        read({"erp": erp()}, trials=TABLE, gaze=gaze, matlab=matlab)
    session = read({"erp": erp()}, trials=TABLE, gaze=gaze, matlab=matlab | {"gaze_y_points": "up"})
    assert session.gaze()["y_deg"].max() == 1


def test_files_that_cannot_be_read_are_told_apart(read, tmp_path):
    path = save(tmp_path / "a.mat", {"erp": erp()})
    for contents, words in (
        (path.read_bytes()[:-9], "is cut short"),
        (b"# Created by Octave", "-v7"),
    ):
        path.write_bytes(contents)
        with pytest.raises(InputError, match=words):
            read(path)


def test_a_workspace_that_matlab_wrote_is_read_as_scipy_reads_it(data):
    path = next((data / "iem-fmri").glob("*.mat"))
    with MatlabFile(path).opened() as root:
        ours = root.find("masked_ds{1}.samples").array()
    np.testing.assert_array_equal(
        ours, loadmat(path, simplify_cells=True)["masked_ds"][0]["samples"]
    )
