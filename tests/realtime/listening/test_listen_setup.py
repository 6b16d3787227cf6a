"""How `listen` reads its design, and what it refuses before it starts a process."""

import tomllib

import pytest

from sidelong.realtime.listening import listen, setup
from sidelong.session.design import Design
from sidelong.session.errors import InputError

STIMULI = "[stimuli.a]\nhz = 13\n[stimuli.b]\nhz = 17\n"
MARKERS = "[markers]\nstream = 'S'\nstart = 'go'\nstop = 'stop'\n"


@pytest.mark.parametrize(
    ("markers", "options", "words"),
    [
        ("", {}, "where its markers come from"),
        (MARKERS, {"overrides": ["stop="]}, "when a trial ends"),
        (MARKERS, {"overrides": ["markers.start=("]}, "not a regular expression"),
        (MARKERS, {"overrides": ["refresh_hz=60"]}, "no setting 'refresh_hz'"),
        (MARKERS, {"rig": "simulated"}, "cannot see another program"),
        (MARKERS, {"rig": "nowhere.toml"}, "does not exist"),
        (MARKERS, {"train": ["nowhere"]}, "not a session folder"),
        (MARKERS, {"resume": True}, "not a session folder"),
        (MARKERS, {"trials": 0}, "1 or more"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_folder(markers, options, words, tmp_path):
    (design := tmp_path / "design.toml").write_text(STIMULI + markers, encoding="utf-8")
    with pytest.raises(InputError, match=words):
        listen(design, "p", tmp_path / "session", headless=True, **options)
    assert not (tmp_path / "session").exists()


def test_a_design_object_plans_the_same_run_as_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr(setup, "run_live", lambda plan, rig, _: (plan.info, rig))
    (file := tmp_path / "design.toml").write_text(STIMULI + MARKERS, encoding="utf-8")
    design = Design(**tomllib.loads(STIMULI + MARKERS))
    (info, rig), (of_file, _) = (
        listen(each, "p", tmp_path / "session", overrides=["markers.stop=end"])
        for each in (design, file)
    )
    assert info == of_file.model_copy(update={"created": info.created})
    assert (info.design.markers.start, info.design.markers.stop) == ("go", "end")
    assert info.decoder_settings.retrain_trials == setup.RETRAIN_TRIALS
    assert not rig.simulated


def test_a_design_object_whose_stimuli_cannot_be_told_apart_is_refused(tmp_path):
    design = Design(**tomllib.loads(STIMULI.replace("17", "13") + MARKERS))
    with pytest.raises(InputError, match="In the design"):
        listen(design, "p", tmp_path / "session", headless=True)


def test_a_cold_start_is_the_default_where_the_design_allows_one(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(setup, "run_live", lambda plan, *_: plan.info.decoder_settings.cold_start)

    def is_cold(*overrides):
        design = Design(**tomllib.loads(STIMULI + MARKERS))
        return listen(design, "p", tmp_path / "session", overrides=overrides)

    assert is_cold() and not is_cold("decoder.cold_start=false")
    assert not capsys.readouterr().out
    assert not is_cold("decoder.name=paper") and "No cold start" in capsys.readouterr().out
    with pytest.raises(InputError, match="cannot work"):
        is_cold("decoder.name=paper", "decoder.cold_start=true")
