"""A lab's cleaned epochs, as objects and as files."""

import gc

import mne
import numpy as np
import pandas as pd
import pytest
from planted_artifacts import DESIGN, RATE, imported, plant
from scipy.io import savemat
from typer.testing import CliRunner

import sidelong
from sidelong.analysis.pipeline.cleaned import cleaned_defaults
from sidelong.analysis.presets import pipeline_of
from sidelong.cli import app
from sidelong.session.errors import InputError
from sidelong.session.importing.trials.from_epochs import task_or_design

LABELS = ["Fp1", "Cz", "O1", "Oz", "O2"]


def lab_epochs(seed=0, **columns):
    """From −0.5 to 1.9 s, with two epochs dropped, a bad channel, and one large artifact."""
    planted = plant(seed, LABELS, 16)
    planted.brain[2, 1020:1040] += 900
    raw = planted.raw(eog=("HEOG",)).filter(None, 30, verbose="error")
    raw.info["bads"] = ["Cz"]
    events = np.c_[(planted.table["onset"] * RATE).astype(int), np.tile([0, 1], (16, 1))]
    table = planted.table[["onset", "target"]].assign(**{"My load": list("xy" * 8)}, **columns)
    epochs = mne.Epochs(raw, events, None, -0.5, 1.9, metadata=table, preload=True, verbose="error")
    return epochs.drop([1, 4], verbose="error")


def quality(epochs, *settings, **options):
    return sidelong.analyze(epochs, settings, steps=["quality"], **{"design": DESIGN} | options)


def received(epochs, *settings, **options):
    """The analysis, and the participant that a lab's own step is given."""
    seen = []
    step = sidelong.Step("own", "Own", lambda participant: seen.append(participant) or {"n": 1})
    return quality(epochs, *settings, add_steps=[step], **options), seen[0]


def test_cleaned_epochs_reach_the_steps_as_they_are(tmp_path):
    given = lab_epochs()
    analysis, participant = received(given)
    ours = participant.mne_epochs()
    np.testing.assert_allclose(ours.times, given.times, atol=1e-9)
    np.testing.assert_allclose(ours.get_data(), given.get_data("eeg"), atol=1e-9)
    assert ours.ch_names == ["Fp1", "O1", "Oz", "O2"]
    heog = participant.trial_eeg((-0.5, 1.9)).eog["HEOG"]
    np.testing.assert_allclose(heog, 1e6 * given.get_data("eog")[:, 0], atol=1e-3)
    assert ours.metadata["selection"].tolist() == given.selection.tolist()
    assert ours.metadata["table_onset"].tolist() == given.metadata["onset"].tolist()
    assert ours.metadata["My load"].tolist() == given.metadata["My load"].tolist()
    assert set(ours.metadata["duration"]) == {1.9}
    assert " ".join(analysis.sections["quality"].method) == (
        "According to its files, the EEG had already been filtered to pass below 30 Hz, cut into "
        "epochs (−500 to 1900 ms) and baseline-corrected (−500 to 0 ms). Bad channels (1) were "
        "left out. The analysis kept the recording's own reference."
    )
    assert analysis.cautions.empty
    with pytest.raises(InputError, match=r"from -1 to 1 s .* epochs hold -0\.5 to 1\.9 s"):
        participant.mne_epochs(-1, 1)
    folder = participant.sessions[0].folder
    assert "2 epoch(s) had been dropped" in analysis.write(tmp_path).read_text(encoding="utf-8")
    del analysis, participant
    gc.collect()
    assert not folder.exists()


def test_what_the_user_asks_for_is_done_within_each_epoch():
    given = lab_epochs()
    given.apply_function(
        lambda data: data + np.arange(14)[:, None, None] * 1e-3, channel_wise=False
    )
    asked = ["high_pass_hz=5", "peak_to_peak_uv=500", "display_lag_ms=20"]
    analysis, participant = received(given, *asked)
    assert list(participant.clean.lost) == [2]  # the artifact, and no step between two epochs
    assert participant.epoch_s == pytest.approx((-0.52, 1.88))
    assert np.abs(participant.mne_epochs().get_data(units="uV")).max() < 100
    assert "filtered to pass above 5 Hz" in " ".join(analysis.sections["quality"].method)


def test_files_on_the_command_line_are_decoded(tmp_path):
    for seed in (1, 2):
        lab_epochs(seed, a_hz=13, b_hz=17).save(tmp_path / f"p0{seed}-epo.fif", verbose="error")
    out = tmp_path / "out"
    command = ["analyze", "--out", str(out), "--step", "posterior"]
    CliRunner().invoke(app, [*command, str(tmp_path / "p*-epo.fif")], catch_exceptions=False)
    measures = pd.read_csv(out / "measures.tsv", sep="\t").query("measure == 'accuracy'")
    assert measures["participant"].tolist() == ["p01", "p02", "group"]
    assert measures["value"].min() > 0.85
    assert "2 from the cache" in CliRunner().invoke(app, [*command, str(tmp_path)]).output


@pytest.mark.parametrize(
    ("files", "people"),
    [
        (["a/clean-epo.fif", "b/clean-epo.fif"], {"a": 1, "b": 1}),
        (["sub-01_ses-1_epo.fif", "sub-01_ses-2_epo.fif"], {"sub-01": 2}),
        (["old/sub-01_epo.fif", "young/sub-01_epo.fif"], {"old": 1, "young": 1}),
        (["p 1-epo.fif", "p+1-epo.fif"], None),
    ],
)
def test_files_are_one_persons_only_if_bids_says_so(tmp_path, files, people):
    for seed, name in enumerate(files):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        lab_epochs(seed).save(tmp_path / name, verbose="error")
    found = quality([tmp_path / name for name in files]).sessions.participants
    counts = {name: len(folders) for name, folders in found.items()}
    assert counts == people if people else list(counts.values()) == [1, 1]


def test_objects_are_one_persons_only_if_the_user_says_so():
    one, two = lab_epochs(1), lab_epochs(2)
    assert quality([one, two]).participants == ["01", "02"]
    assert quality([lab_epochs(participant="02"), two]).participants == ["02", "02_"]
    assert quality({7: [one, two]}).value("trials_total", "all", "7") == 28
    mixed = lab_epochs(participant=[3, 4] * 8)
    assert quality(mixed).participants == ["3", "4"]
    with pytest.raises(InputError, match="several people"):
        quality({"p1": mixed})
    with pytest.raises(InputError, match="rename it to 'participant'"):
        quality(lab_epochs(subject=[3, 4] * 8))


def test_eeglab_epochs_bring_their_events_fields_and_their_history(tmp_path):
    given = lab_epochs().pick(LABELS)
    count, length, targets = len(given), len(given.times), given.metadata["target"].tolist()
    fields = [(name, object) for name in ("type", "latency", "epoch", "load")]
    events = [
        (kind, 1.0 + n * length + at, n + 1.0, float(n % 2))
        for n, target in enumerate(targets)
        for kind, at in (("fixation", 10), (target, 50))
    ]
    cells = [(np.array(["fixation", target], object),) for target in targets]
    eeg = {
        "data": given.get_data().transpose(1, 2, 0) * 1e6,
        "chanlocs": np.array([(name,) for name in LABELS], [("labels", object)]),
        "event": np.array(events, fields),
        "epoch": np.array(cells, [("eventtype", object)]),
        "history": "EEG = pop_interp(EEG, 2);\n% pop_reref(EEG, []);\nEEG = pop_subcomp(EEG);",
        **{"nbchan": 5, "pnts": length, "trials": count, "srate": RATE, "xmin": -0.5, "xmax": 1.9},
    }
    savemat(tmp_path / "anna.set", eeg, appendmat=False)
    analysis, participant = received(tmp_path / "anna.set")
    assert participant.name == "anna" and participant.trials["target"].tolist() == targets
    assert participant.trials["load"].tolist() == [0, 1] * 7
    assert (
        analysis.sections["quality"]
        .method[0]
        .startswith(
            "According to its files, the EEG had already been cleaned of independent components, "
            "interpolated at some channels and cut"
        )
    )


@pytest.mark.parametrize(
    ("columns", "task", "rates_hz"),
    [
        ("side condition ori_left ori_right cue_time", "shift", None),
        ("side left_hz right_hz cue_time", "tagging", None),
        ("attended_hz", "tagging", None),
        ("position trial serial attend contrast", "gain", None),
        ("target refresh_hz", None, [None, None]),
        ("Target attended_hz", None, [8, 9]),
        ("target 8_hz 9_hz", None, [8, 8]),
    ],
)
def test_the_metadata_choose_a_task_or_give_a_design(columns, task, rates_hz):
    table = pd.DataFrame(dict.fromkeys(columns.split(), (8.0, 9.0)))
    if rates_hz == [8, 8]:
        with pytest.raises(InputError, match=r"cannot be told apart.*--design"):
            task_or_design([table])
        return
    found, design = task_or_design([table[:1], table[1:]])
    assert found == task
    assert rates_hz == (design and [design.stimuli[name].hz for name in "89"])


def test_no_analysis_keeps_a_rule_that_would_clean_again(tmp_path):
    planted = plant(labels=LABELS, trials=2)
    raw = planted.raw().resample(256, verbose="error")
    session = imported(tmp_path / "s", raw, planted.table, eeg={"cleaned": True})
    for paradigm in ("shift", "tagging", "gain", None):
        kind = pipeline_of(paradigm).settings
        settings = kind().updated(cleaned_defaults(kind, {session.folder: session.info}))
        cleaning = settings.preprocessing.model_dump()
        assert (cleaning["sampling_hz"], cleaning["reference"]) == (256, "recorded")
        rules = cleaning | getattr(settings, "rejection", settings).model_dump()
        assert not any(rules[name] for name in rules if name.endswith(("_uv", "pass_hz")))
    other = imported(tmp_path / "t", planted.raw(), planted.table)
    with pytest.raises(InputError, match="imported as cleaned"):
        sidelong.analyze([session, other])


def test_unusable_input_is_told_its_remedy(tmp_path):
    good, planted = lab_epochs(), plant(labels=LABELS, trials=2)
    bare = good.copy()
    with mne.use_log_level("error"):
        bare.metadata = None
        planted.raw().save(tmp_path / "a_raw.fif")
    session = imported(tmp_path / "s", planted.raw(), planted.table)
    for given, options, words in (
        (bare, {"design": None}, "no metadata.*--design"),
        (bare, {}, "are not the design's stimuli"),
        (good.copy().crop(0.2, None, verbose="error"), {}, "time zero"),
        (good, {"design": None, "task": "shift"}, "none of the shift task's columns"),
        (tmp_path / "a_raw.fif", {}, "continuous data.*sidelong import"),
        (tmp_path / "b-epo.fif", {}, "does not exist"),
        (planted.raw(), {}, "not RawArray"),
        ([good, session], {}, "either epochs"),
        (session, {}, "only for epochs"),
        (good, {"overrides": ["ica=true", "ica_remove=p1:0"]}, "they are called 01"),
    ):
        with pytest.raises(InputError, match=words):
            quality(given, **options)
    assert "without flicker" in quality(good, design=None).cautions["text"][0]
