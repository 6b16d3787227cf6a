import re
import tomllib
from pathlib import Path

import pytest

from sidelong.experiment.catalogue import make_task, protocol_names, read_protocol, task_class
from sidelong.experiment.engine.schedule import Schedule
from sidelong.experiment.setup import demo_overrides, describe, resolve, restore, sample_scenes
from sidelong.experiment.tasks import BUILT_IN_TASKS
from sidelong.experiment.templates import write_templates
from sidelong.session.config.marker_map import MarkerMap
from sidelong.session.config.rig import RigSettings, load_rig
from sidelong.session.config.settings import Settings
from sidelong.session.design import Design
from sidelong.session.errors import InputError
from sidelong.session.storage.folder import SessionInfo

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["refresh_hz=60"], r"60 Hz display cannot show 40.*to 30 or 60.*one of 80, 120,"),
        (["refresh_hz=100"], "2.50 frames"),
        (["refresh_hz=144"], "to 36 or 48"),
        (["reversal_hz=200"], "to 120,"),
        (["cycles_per_deg=30"], r"1.7 pixels a cycle.*Keep to 25.2 cycles"),
        (["grating_x_deg=16"], r"reach 20.0°.*ends at 19.0°.*within 76 cm"),
        (["grating_y_deg=-7"], "11.0° up or down"),
        (["grating_x_deg=3"], "overlap"),
        (["background_cd_m2=200"], "white is only 143"),
        (["trials_per_block=10"], "multiple of 4"),
        (["cue_s=[2,1]"], "in order"),
        (["cue_s=[1,2.9]"], "change_probability to 0"),
        (["blocks=0"], "no trials"),
        (["detect_key=escape"], "operator's"),
        (["start_key=Spacebar"], "Did you mean 'space'"),
        (["detect_key=left"], "again in report_keys"),
        (["detect_key=space"], "confirms the report"),
        (["reversl_hz=30"], "Did you mean 'reversal_hz'"),
        (["task=gain"], "cannot change the task"),
        (["feedback.when=live", "blocks=1"], "lower loop.from_block"),
        (["feedback.when=live", "record_eeg=false"], "needs EEG"),
        (["sham=somewhere"], "nothing to replay"),
        (["sham=somewhere", "feedback.when=live"], "not a session folder"),
    ],
)
def test_what_cannot_be_shown_is_refused_with_what_would_work(overrides, message):
    with pytest.raises(InputError, match=message):
        resolve("shift", "simulated", ["blocks=2", "trials_per_block=4", *overrides])


@pytest.mark.parametrize(
    "overrides",
    [
        ["refresh_hz=119.88"],
        ["refresh_hz=60", "reversal_hz=30"],
        ["refresh_hz=144", "reversal_hz=36"],
        ["cycles_per_deg=25.2"],
        ["grating_x_deg=16", "distance_cm=76"],
    ],
)
def test_the_remedies_work(overrides):
    protocol, rig = resolve("shift", "simulated", ["blocks=1", "trials_per_block=4", *overrides])
    assert len(sample_scenes(protocol, rig)) == round(3 * rig.display.refresh_hz)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "neither a protocol file"),
        ("blocks = 2", "names no task"),
        ("task='shft'", "'shift'"),
    ],
)
def test_a_wrong_protocol_is_named(tmp_path, text, message):
    if text:
        (tmp_path / "p.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        resolve(str(tmp_path / "p.toml"), "simulated")


def test_a_design_object_and_paths_resolve_as_their_files_do(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_templates(tmp_path)
    overrides = ["stimuli.left.hz=12", "blocks=1", "protocol.seed=1"]
    design = Design(stimuli=read_protocol("flicker")["stimuli"], duration_s=None)
    from_object = describe(*resolve(design, "simulated", overrides), "01")
    files = tmp_path / "flicker.toml", tmp_path / "rig-simulated.toml"
    from_files = describe(*resolve(*files, overrides), "01")
    assert (from_object.protocol, from_object.rig) == (from_files.protocol, from_files.rig)
    assert [each.hz for each in from_object.design.stimuli.values()] == [12, 17]


def test_a_papers_design_is_not_run_as_flicker():
    design = describe(*resolve("shift", "simulated", ["blocks=1"]), "01").design
    with pytest.raises(InputError, match="belongs to the task 'shift'"):
        resolve(design, "simulated")


def test_names_may_be_written_in_any_case(tmp_path):
    (tmp_path / "p.toml").write_text('task = " SHIFT "', encoding="utf-8")
    assert read_protocol(str(tmp_path / "p.toml")) == read_protocol("Shift") == {"task": "shift"}


def test_a_session_restores_its_own_design_and_flags_an_uncalibrated_display():
    settings = resolve("shift", "simulated", ["blocks=1", "display.kind=psychopy"])
    info, other = (describe(*settings, "02") for _ in range(2))
    stored = SessionInfo.model_validate_json(info.model_dump_json())
    first, second, third = (Schedule(make_task(*restore(i))).blocks for i in (info, stored, other))
    assert first == second != third
    assert info.protocol["design"]["target_colour"] == "gold"
    assert any("not calibrated" in warning for warning in info.warnings)


@pytest.mark.parametrize("name", ["shift", "gain"])
def test_a_demo_has_just_the_trials_asked_for(name):
    blocks = Schedule(make_task(*resolve(name, "simulated", demo_overrides(name, 50)[1]))).blocks
    assert [scheduled.block.phase for scheduled in blocks for _ in scheduled.pending] == [
        "main"
    ] * 50


def test_init_writes_files_that_mean_what_the_built_in_ones_do(tmp_path):
    paths = write_templates(tmp_path)
    for name in protocol_names():
        model = task_class(read_protocol(name)["task"]).settings
        text = (tmp_path / f"{name}.toml").read_text(encoding="utf-8")
        for variant in (text, re.sub(r"(?m)^# ", "", text)):
            assert model(**tomllib.loads(variant)) == model(**read_protocol(name))
    assert load_rig(tmp_path / "rig-simulated.toml") == RigSettings()
    assert not load_rig(tmp_path / "rig.toml").simulated
    for path in paths[1:]:
        path.unlink()
    with pytest.raises(InputError, match="nothing is overwritten"):
        write_templates(tmp_path)
    assert list(tmp_path.rglob("*.*")) == paths[:1]


def leaves(model):
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, Settings):
            yield from leaves(field.annotation)
        else:
            yield name, field


def test_every_setting_is_documented_and_used():
    folders = ("app", "session", "analysis", "hardware", "realtime", "experiment")
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    used = set(re.findall(r"\.(\w+)", "".join(path.read_text("utf-8") for path in paths)))
    for model in (RigSettings, *(task_class(name).settings for name in BUILT_IN_TASKS)):
        assert [name for name, field in leaves(model) if not field.description] == []
        assert {name for name, _ in leaves(model)} - used <= {"version", *MarkerMap.model_fields}
