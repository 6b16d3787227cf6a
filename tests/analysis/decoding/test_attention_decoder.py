"""`AttentionDecoder` on planted and real EEG, and inside scikit-learn's tools."""

import pickle
from functools import cache

import mne
import numpy as np
import pandas as pd
import planted
import planted_designs
import pytest
import real_designs
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import estimator_checks

from sidelong import AttentionDecoder, Design, LiveDecoder, SidelongError
from sidelong.analysis.decoding import Result, decode, playback
from sidelong.session.config.protocol import DecoderSettings

TMIN_S = -0.2


def epochs_of(recording, onsets, rows, length_s):
    """Epochs in volts, from `TMIN_S` to `length_s`."""
    rate = recording.layout.sampling_hz
    starts = np.rint((np.array(onsets) + TMIN_S - planted.START) * rate).astype(int)
    uv = np.array([recording.samples[n : n + round((length_s - TMIN_S) * rate)].T for n in starts])
    info = mne.create_info(list(planted.LABELS), rate, "eeg")
    return mne.EpochsArray(1e-6 * uv, info, tmin=TMIN_S, metadata=pd.DataFrame(rows), verbose=False)


@cache
def study(kind, **options):
    """A design of four stimuli, 48 epochs of it, and their targets."""
    design = planted_designs.design(kind)
    if kind == "frequencies":  # far enough apart, and weak enough, not to leak into each other
        design = Design(stimuli={f"s{n}": {"hz": hz} for n, hz in enumerate((11, 15, 19.5, 25))})
        options["uv"] = 0.8
    recording = planted_designs.record(design, 48, **options)
    onsets = [recording.onset(row["attempt"]) for row in recording.rows]
    epochs = epochs_of(recording, onsets, recording.rows, 1.5)
    return design, epochs, epochs.metadata["target"].to_numpy()


@pytest.fixture(scope="module")
def fitted():
    design, epochs, y = study("frequencies")
    return AttentionDecoder(design).fit(epochs[:32], y[:32]), epochs[32:]


@pytest.mark.parametrize("kind", ["frequencies", "phases", "codes", "untagged"])
def test_each_kind_of_tag_is_decoded_and_shuffled_targets_are_not(kind):
    design, epochs, y = study(kind)
    decoder = AttentionDecoder(design)
    assert cross_val_score(decoder, epochs, y, cv=2, error_score="raise").mean() > 0.85
    shuffled = np.random.default_rng(0).permutation(y)
    assert cross_val_score(decoder, epochs, shuffled, cv=2, error_score="raise").mean() < 0.45


def test_real_epochs_are_decoded_as_the_live_decoder_decodes_their_recording(data, tmp_path):
    runs = [real_designs.leds_with_rest(data, tmp_path, 3, run) for run in (1, 2)]
    training, tested = (files.imported(tmp_path / files.trials.stem) for files in runs)
    decoder = AttentionDecoder(runs[0].design, {"posterior": {"adapt": False}})
    known, epochs = training.epochs(TMIN_S, 4.1), tested.epochs(TMIN_S, 4.1)
    decoder.fit(known)
    assert list(decoder.classes_) == ["led13", "led17", "led21", "none"]
    assert decoder.score(epochs) == decoder.score(epochs, epochs.metadata["target"]) > 0.8
    live = LiveDecoder(tested.layout, tested.design, DecoderSettings(), decoder.model_)
    ends = [one.estimates[0] for one in decode(live, playback(tested)) if isinstance(one, Result)]
    expected = [[end.probabilities[name] for name in decoder.classes_] for end in ends]
    np.testing.assert_allclose(decoder.predict_proba(epochs), expected, atol=1e-3)
    shuffled = np.random.default_rng(0).permutation(known.metadata["target"])
    assert decoder.fit(known, shuffled).score(epochs) < 0.5


def test_it_follows_scikit_learns_conventions(fitted):
    decoder, epochs = fitted
    fresh = clone(decoder)
    for check in ("no_attributes_set_in_init", "get_params_invariance"):
        getattr(estimator_checks, f"check_{check}")("AttentionDecoder", fresh)
    assert is_classifier(fresh)
    with pytest.raises(NotFittedError):
        fresh.predict(epochs)
    probabilities = decoder.predict_proba(epochs)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert list(decoder.classes_[probabilities.argmax(axis=1)]) == list(decoder.predict(epochs))
    copy = pickle.loads(pickle.dumps(decoder))
    np.testing.assert_array_equal(copy.predict_proba(epochs[::-1]), probabilities[::-1])
    assert "AttentionDecoder" in decoder._repr_html_()


def test_it_works_in_searches_and_pipelines():
    design, epochs, y = study("frequencies")
    pick = FunctionTransformer(lambda parts: [one.copy().pick(["O1", "O2", "Oz"]) for one in parts])
    grid = {"attentiondecoder__settings": [{"channels": ["Oz"]}, {"channels": ["O1", "O2"]}]}
    search = GridSearchCV(make_pipeline(pick, AttentionDecoder(design)), grid, cv=2, refit=False)
    scores = search.fit(epochs, y).cv_results_["mean_test_score"]
    assert 0.5 < scores.max() != scores.min()
    on_arrays = AttentionDecoder(design, sampling_hz=epochs.info["sfreq"], tmin_s=TMIN_S)
    scaled = make_pipeline(mne.decoding.Scaler(epochs.info), on_arrays)
    assert cross_val_score(scaled, epochs.get_data(), y, cv=2).mean() > 0.85
    held_out = cross_val_predict(AttentionDecoder(design), epochs, cv=2, method="predict_proba")
    assert np.mean(np.unique(y)[held_out.argmax(axis=1)] == y) > 0.85


def test_epochs_in_volts_train_the_model_of_an_array_in_microvolts(fitted):
    (decoder, tested), (design, epochs, y) = fitted, study("frequencies")
    on_arrays = AttentionDecoder(design, None, epochs.info["sfreq"], TMIN_S)
    on_arrays.fit(epochs[:32].get_data(units="uV"), y[:32])
    np.testing.assert_allclose(
        on_arrays.predict_proba(tested.get_data(units="uV")),
        decoder.predict_proba(tested),
        atol=1e-5,
    )
    for wrong, X in ((decoder, tested.get_data()), (on_arrays, tested)):
        with pytest.raises(SidelongError, match="must be the same"):
            wrong.predict(X)


def test_channels_are_found_by_name_and_bad_ones_are_not_read(fitted):
    decoder, epochs = fitted
    reordered = epochs.copy().reorder_channels(epochs.ch_names[::-1]).rename_channels(str.upper)
    np.testing.assert_allclose(decoder.predict_proba(reordered), decoder.predict_proba(epochs))
    marked = epochs.copy()
    marked.info["bads"] = ["Oz"]
    noisy = marked.copy().apply_function(lambda volts: 1e3 * volts[::-1], ["Oz"])
    np.testing.assert_array_equal(decoder.predict_proba(noisy), decoder.predict_proba(marked))
    assert decoder.score(marked) > 0.85


def test_the_time_course_follows_a_shift_that_the_metadata_describe():
    design, epochs, y = study("frequencies", shifts=True)
    decoder = AttentionDecoder(design, {"settle_s": 0.1}).fit(epochs[:32], y[:32])
    tested = epochs[32:]
    course = decoder.predict_time_course(tested)
    np.testing.assert_array_equal(course.groupby("epoch").last(), decoder.predict_proba(tested))
    for time_s, column in ((0.75, "target_before"), (1.5, "target")):
        named = course.xs(time_s, level="time_s").idxmax(axis=1)
        assert np.mean(named == tested.metadata[column].to_numpy()) > 0.8
    unlabelled = tested.copy()
    unlabelled.metadata = None
    assert decoder.predict_time_course(unlabelled).equals(course)


def test_a_presets_trials_have_their_own_frequencies():
    recording = planted.record("tagging", 48)
    onsets = [recording.onset(row["attempt"]) for row in recording.rows]
    epochs = epochs_of(recording, onsets, recording.rows, 2.0)
    decoder = AttentionDecoder("tagging").fit(epochs[:32])
    assert decoder.score(epochs[32:], epochs.metadata["side"][32:]) > 0.85
    epochs.metadata = epochs.metadata.assign(left_hz=33.0)
    with pytest.raises(SidelongError, match="Epoch 0 has a frequency"):
        decoder.predict(epochs)


def test_probes_are_named_by_their_place():
    recording = planted.record("gain", 32)
    onsets = [marker.time for marker in recording.markers if marker.event == "probe"]
    epochs = epochs_of(recording, onsets, recording.rows, 0.4)
    y = [f"{angle}deg" for angle in epochs.metadata["position"]]
    on_arrays = AttentionDecoder("gain", None, epochs.info["sfreq"], TMIN_S)
    assert cross_val_score(on_arrays, epochs.get_data(), y, cv=2).mean() > 0.6
    assert AttentionDecoder("gain").fit(epochs[:48]).score(epochs[48:], y[48:]) > 0.6


def test_a_design_file_brings_its_decoders_settings(tmp_path):
    design, epochs, _ = study("frequencies")
    text = "".join(f"[stimuli.{name}]\nhz = {one.hz}\n" for name, one in design.stimuli.items())
    (path := tmp_path / "mine.toml").write_text(f'{text}[decoder]\nchannels = ["O1"]', "utf-8")
    model = AttentionDecoder(str(path), {"name": "paper"}).fit(epochs).model_
    assert (model.name, model.channels) == ("paper", ("O1",))


def test_what_cannot_be_decoded_is_explained():
    design, epochs, y = study("frequencies")
    decoder, other = AttentionDecoder(design), Design(stimuli={"a": {"hz": 9}, "b": {"hz": 11}})
    for estimator, X, labels, message in [
        (decoder, epochs, y[:5], "48 trials, but y has 5 labels"),
        (decoder, epochs, epochs.events[:, 2], "names of stimuli as text, but has 1"),
        (decoder, epochs.get_data(), y, "needs a sampling_hz"),
        (decoder, epochs.get_data()[0], y, r"must be \(trials, channels, times\)"),
        (decoder, epochs.copy().crop(None, 0.1), y, "at least 0.25 s"),
        (AttentionDecoder(other), epochs, None, "name no target"),
        (AttentionDecoder("shfit"), epochs, y, "Did you mean 'shift'"),
        (AttentionDecoder("absent.toml"), epochs, y, "absent.toml"),
        (AttentionDecoder(design, {"harmonic": 2}), epochs, y, "harmonic"),
        (AttentionDecoder(design, "paper"), epochs, y, "must be a mapping"),
    ]:
        with pytest.raises(SidelongError, match=message):
            estimator.fit(X, labels)
