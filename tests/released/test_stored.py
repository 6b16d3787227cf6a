"""What a release stored still opens, whole. The files of `v1` and `v2` are never changed.

Each session is simulated from the protocol and rig beside it. The models of `v1` are trained on its
session. Those of `v2` are trained on other simulated sessions: `trials.npz` has a held-out trial
for each with the estimates that it gave, and `shown.json` has that trial's stimuli.
"""

import json
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from sidelong.analysis import analyze
from sidelong.analysis.decoding import Example, LiveDecoder, Model, Result, decode, playback
from sidelong.experiment.languages import Words
from sidelong.experiment.setup import resolve, restore
from sidelong.session import Session
from sidelong.session.angles import wrap
from sidelong.session.design import Shown, StimulusTag
from sidelong.session.importing import ImportSettings
from sidelong.session.settings import read_toml, validate
from sidelong.session.study import Study

V1, V2 = Path(__file__).with_name("v1"), Path(__file__).with_name("v2")
STUDY_V1 = Path(__file__).with_name("study-v1")


def test_a_session_is_whole():
    session = Session(V1 / "session")
    sizes = map(len, (session.trials, session.markers, session.gaze(), session.flips()))
    assert [*sizes] == [17, 123, 16283, 7811]
    assert session.trials["onset"][:2].tolist() == [1.044, 4.828]
    (eeg,), _ = pyxdf.load_xdf(V1 / "session" / "streams-01.xdf", [{"type": "EEG"}])
    np.testing.assert_array_equal(session.eeg(), eeg["time_series"][:, :4].T)


def test_settings_mean_what_they_did():
    stored = restore(Session(V1 / "session").info)
    for protocol, rig in (stored, resolve(str(V1 / "protocol.toml"), str(V1 / "rig.toml"), [])):
        assert (protocol.blocks, protocol.design.cue_s) == (2, (0.7, 0.8))
        assert (protocol.gaze.window_deg, protocol.decoder.posterior.harmonics) == (1.25, 2)
        assert (rig.display.distance_cm, rig.tracker.sampling_hz) == (70, 250)
    analysis = analyze(V1 / "session", read_toml(V1 / "analysis.toml"), steps=["quality"])
    assert (analysis.settings.shuffles, analysis.value("trials_total", "all")) == (200, 16)
    imported = validate(ImportSettings, read_toml(V1 / "import.toml"), "import.toml")
    assert (imported.codes["side"]["2"], imported.eeg.scale) == ("right", 0.001)


def test_a_study_means_what_it_did():
    study = Study(STUDY_V1)
    (person,) = study.people()
    answers = {"age": 24, "handedness": "left", "photosensitivity": "no", "sight": "corrected"}
    assert study.answers(person, 2) == {**answers, "slept": 6.5}
    assert study.settings.carry_decoder and not study.unanswered(person, 1)
    entries = person.record.session(2)
    assert (person.record.notes, entries.notes) == (("Wears glasses.",), ("Müde.",))
    assert entries.impedances_kohm == {"Oz": 4.5, "O1": None}
    protocol, _ = resolve(study.protocol(2), study.rig)
    assert (protocol.practice.trials, protocol.breaks.show_performance) == (8, True)
    words = Words(protocol)
    assert words("runner.go_on", key=words.key("space")) == "Weiter mit: DIE LANGE TASTE"


@pytest.mark.parametrize(
    ("name", "p_right"),
    [("posterior", [0.027, 0.925, 0.092, 0.401]), ("paper", [0.684, 0.626, 0.648, 0.425])],
)
def test_a_model_decodes_as_it_did(name, p_right):
    session, model = Session(V1 / "session"), Model.load(V1 / f"{name}.npz")
    decoder = LiveDecoder(session.layout, "shift", session.info.decoder_settings, model)
    results = [each for each in decode(decoder, playback(session)) if isinstance(each, Result)]
    assert [each.estimates[0].p_right for each in results[:4]] == pytest.approx(p_right, abs=0.02)


def assert_decides_alike(found, expected, name):
    """Frequency tags had a forward filter each, and now share one. That moves their numbers."""
    tolerance = {"tags": 0.1, "combined": 0.05}.get(name, 0.005)
    np.testing.assert_allclose(found, expected, atol=tolerance)
    assert found[-1].argmax() == expected[-1].argmax()


def test_a_session_of_version_2_is_whole_and_decodes_as_it_did():
    session = Session(V2 / "session")
    assert [*map(len, (session.trials, session.markers, session.flips()))] == [3, 15, 494]
    assert session.trials["onset"].tolist() == [0.64, 3.256, 5.888]
    (eeg,), _ = pyxdf.load_xdf(V2 / "session" / "streams-01.xdf", [{"type": "EEG"}])
    np.testing.assert_array_equal(session.eeg(), eeg["time_series"][:, :4].T)
    stored = restore(session.info)
    for protocol, rig in (stored, resolve(str(V2 / "protocol.toml"), str(V2 / "rig.toml"), [])):
        assert (protocol.stimuli["right"].phase_deg, protocol.design.none_trials) == (90, 1)
        assert (protocol.features["tilt"].period_deg, rig.display.refresh_hz) == (180, 60)
    model = Model.load(V2 / "combined.npz")
    decoder = LiveDecoder(session.layout, session.design, session.info.decoder_settings, model)
    results = [each for each in decode(decoder, playback(session)) if isinstance(each, Result)]
    found = [list(each.estimates[0].probabilities.values()) for each in results]
    expected = [[0.052, 0.856, 0.092], [0.424, 0.036, 0.540], [0.345, 0.057, 0.598]]
    assert_decides_alike(np.array(found), np.array(expected), "combined")


@pytest.mark.parametrize(
    "name", ["tags", "gratings", "combined", "position", "paper", "paper-position"]
)
def test_a_model_of_version_2_is_whole_and_decodes_as_it_did(name, tmp_path):
    Model.load(V2 / f"{name}.npz").save(tmp_path / "again.npz")
    model = Model.load(tmp_path / "again.npz")
    with np.load(V2 / f"{name}.npz") as stored, np.load(V2 / "trials.npz") as file:
        for key in set(stored) - {"header"}:
            np.testing.assert_array_equal(model.arrays[key], stored[key])
        trial = {key.partition(".")[2]: file[key] for key in file if key.startswith(f"{name}.")}
    cells = json.loads((V2 / "shown.json").read_text("utf-8"))[name]
    shown = Shown(tuple(StimulusTag(**tag) for tag in cells["tags"]), cells["probes_s"])
    session = Session(V2 / "session")
    decoder = LiveDecoder(session.layout, model.design, session.info.decoder_settings, model)
    _, readout = decoder.decode_example(Example(trial.pop("slopes"), model.channels, shown, ()))
    assert_decides_alike(readout.probabilities[7::8], trial.pop("probabilities"), name)
    assert {f"{angle}_deg" for angle in readout.angles} == set(trial)
    for angle, decoded in readout.angles.items():
        assert abs(wrap(decoded.deg[-1] - trial[f"{angle}_deg"], 360.0)) <= 5
