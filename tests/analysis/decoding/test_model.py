"""What training refuses, and how models are saved, loaded and shown."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from planted import record

from sidelong.analysis.decoding import LiveDecoder, Model
from sidelong.session.config.protocol import DecoderSettings
from sidelong.session.errors import InputError
from sidelong.session.estimates import State

EVERY = pytest.mark.parametrize(
    ("paradigm", "name"),
    [(task, name) for task in ("shift", "tagging", "gain") for name in ("posterior", "paper")],
)


@EVERY
def test_a_loaded_model_gives_the_same_estimates(trained, tmp_path, paradigm, name):
    recording, model = record(paradigm, 1), trained(paradigm, name)
    model.save(tmp_path / "model.npz")
    loaded = Model.load(tmp_path / "model.npz")
    np.testing.assert_allclose(recording.run(loaded).table, recording.run(model).table, atol=1e-9)
    assert [path.name for path in tmp_path.iterdir()] == ["model.npz"]


def test_a_model_gives_its_paradigm_and_the_arrays_of_its_file(trained, tmp_path):
    model = trained("shift", "posterior")
    model.save(tmp_path / "model.npz")
    assert model.paradigm == "shift"
    with np.load(tmp_path / "model.npz") as file:
        np.testing.assert_equal(model.arrays, {key: file[key] for key in set(file) - {"header"}})


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_files_that_are_no_models_are_refused(trained, tmp_path):
    good, path = tmp_path / "good.npz", tmp_path / "model.npz"
    trained("shift", "posterior").save(good)
    with np.load(good) as file:
        arrays = dict(file)
    newer = json.dumps(json.loads(str(arrays["header"])) | {"format_version": 4})
    for change, message in (
        ({"patterns": np.array([Touches(tmp_path / "ran")])}, "no usable model"),
        ({"patterns": arrays["patterns"][..., :3]}, "no usable model"),
        ({"wave": np.zeros(48), "later.weights": np.ones(2)}, "no complete part: later.weights"),
        ({"scale": np.nan}, "not finite"),
        ({"header": "[]"}, "no usable model"),
        ({"header": newer}, "model format 4"),
    ):
        np.savez(path, **arrays | change)
        with pytest.raises(InputError, match=message):
            Model.load(path)
    assert not (tmp_path / "ran").exists()
    np.savez(path, **{key: array for key, array in arrays.items() if key != "excess"})
    with pytest.raises(InputError, match="arrays are missing"):
        Model.load(path)
    for size in (0, 100, good.stat().st_size - 30):
        path.write_bytes(good.read_bytes()[:size])
        with pytest.raises(InputError, match="no usable model"):
            Model.load(path)
    with pytest.raises(InputError, match="Cannot read"):
        Model.load(tmp_path / "absent.npz")


@pytest.mark.parametrize("name", ["posterior", "paper"])
def test_a_released_model_is_saved_again_with_the_same_arrays(tmp_path, name):
    released = Path(__file__).parents[2] / "released" / "v1" / f"{name}.npz"
    Model.load(released).save(tmp_path / "model.npz")
    with np.load(released) as old, np.load(tmp_path / "model.npz") as new:
        assert set(old) ^ set(new) == {"tag_side", "tag_name"}
        for key in set(old) & set(new) - {"header"}:
            np.testing.assert_array_equal(new[key], old[key], strict=True)


def test_a_model_and_its_decoder_describe_themselves(trained):
    model = trained("shift", "posterior")
    assert repr(model) == "<Model | posterior, 2 stimuli, 8 channels, trained on 72 trials>"
    html = replace(model, channels=("<b>Oz", "O1"))._repr_html_()
    assert "<td>&lt;b&gt;Oz, O1</td>" in html
    assert "<td>left, right</td>" in html
    decoder = LiveDecoder(record(trials=1).layout, "shift", DecoderSettings(channels=["O1", "O2"]))
    assert repr(decoder) == "<LiveDecoder | untrained, 2 stimuli, reads 2 of 8 channels at 500 Hz>"


@EVERY
def test_few_trials_train_or_are_refused_with_a_reason(paradigm, name):
    with pytest.raises(InputError, match="Too few trials"):
        record(paradigm, 3).train(name)
    assert record(paradigm, 8).train(name).trials == 8


@EVERY
def test_flat_eeg_is_refused(paradigm, name):
    recording = record(paradigm, 8)
    recording.samples[:] = 7.0
    with pytest.raises(InputError, match="no completed trial"):
        recording.train(name)


def test_flicker_above_the_grids_limit_is_refused():
    with pytest.raises(InputError, match="40 Hz is too fast"):
        record(trials=4, rate=90.0).train()


def test_a_model_refuses_what_it_would_misread(trained):
    model, layout = trained("shift", "posterior"), record(trials=1).layout
    with pytest.raises(InputError, match="it is shift, not gain"):
        LiveDecoder(layout, "gain", DecoderSettings(), model)
    with pytest.raises(InputError, match="channels that the decoder lacks"):
        LiveDecoder(replace(layout, labels=tuple("abcdefgh")), "shift", DecoderSettings(), model)
    with pytest.raises(InputError, match=r"decoder\.reference"):
        LiveDecoder(layout, "shift", DecoderSettings(reference="average"), model)


def test_channels_are_matched_by_name(trained):
    recording, model = record(trials=2), trained("shift", "posterior")
    layout = replace(recording.layout, labels=recording.layout.labels[::-1])
    mirrored = replace(recording, layout=layout, samples=recording.samples[:, ::-1])
    np.testing.assert_allclose(mirrored.run(model).table, recording.run(model).table, atol=1e-6)


def test_another_frequency_is_untrained(trained):
    recording = record(trials=1)
    for tag in recording.markers[0].fields["tags"]:
        tag["hz"] = 30.0
    result = recording.run(trained("shift", "posterior")).results[0]
    assert (result.estimates[0].state, result.correct) == (State.UNTRAINED, None)
