"""The commands, settings files and Python listings of the manual work as they are printed."""

import math
import re
import shlex
import shutil
import tomllib

import numpy as np
import pytest
import typer
from flicker_files import task_of
from manual_pages import DOCS, listings, read
from planted_shift import planted_session
from watched_run import WatchedRun

from sidelong.analysis import analyze
from sidelong.cli import app
from sidelong.experiment.setup import resolve
from sidelong.experiment.templates import write_templates
from sidelong.session import Session
from sidelong.session.config.rig import load_rig
from sidelong.session.design import StimulusTag, read_design
from sidelong.session.errors import InputError
from sidelong.session.estimates import Estimate, State
from sidelong.session.importing import ImportSettings
from sidelong.session.storage.folder import read_info

PAGES = [
    "../README.md",
    "../CONTRIBUTING.md",
    *sorted(p.relative_to(DOCS).as_posix() for p in DOCS.rglob("*.md")),
]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "listing.toml").write_text(text, encoding="utf-8")
        return tmp_path / "listing.toml"

    return save


def run_python(page, **names):
    """Run a page's listings one after another, and return the names that they define."""
    for code in listings(page, "python"):
        exec(code, names)
    return names


def test_every_command_has_valid_options_and_settings():
    commands = typer.main.get_command(app).commands
    settings = "".join(read(page) for page in PAGES if page.startswith("reference/settings/"))
    text = "".join(listing for page in PAGES for listing in listings(page, "sh"))
    lines = re.findall(r"(?:^|uv run (?:\S+ )?)sidelong (.+)", text, re.M)
    assert len(lines) > 20
    for line in lines:
        name, *arguments = shlex.split(line, comments=True)
        commands[name].make_context(name, arguments)  # raises if an option is unknown or missing
        for key in re.findall(r'--set "?([\w.]+)=', line):
            assert f"| `{key.rpartition('.')[2]}` |" in settings, line


def test_the_rig_file_names_real_devices(saved):
    (text,) = listings("how-to/set-up-a-rig.md", "toml")
    assert not load_rig(saved(text)).simulated


@pytest.mark.parametrize("page", ["how-to/run-a-session.md", "how-to/close-the-loop.md"])
def test_the_protocols_can_be_shown(page, saved):
    (text,) = listings(page, "toml")
    assert task_of(str(saved(text))).protocol.task == "shift"


def test_the_import_settings_are_valid():
    (text,) = listings("how-to/import.md", "toml")
    assert ImportSettings(**tomllib.loads(text)).codes["side"]["2"] == "right"


def test_the_marker_tables_fit_a_design(saved):
    stimuli = "[stimuli.left]\nhz = 13\n[stimuli.right]\nhz = 17\n"
    texts = listings("how-to/listen.md", "toml")
    by_stream, by_channel = (read_design(saved(text + stimuli)).design.markers for text in texts)
    assert (by_stream.stream, by_channel.names) == ("MyTask", {"1": "left", "2": "right"})


def test_the_design_shows_what_it_says(saved):
    (text,) = listings("reference/designs.md", "toml")
    design = read_design(saved(text)).design
    face, house = (
        StimulusTag("face", 15, math.pi / 2),
        StimulusTag("house", code="1100101000111", code_hz=60),
    )
    assert design.shown().tags == (face, house, StimulusTag("probe"))
    assert design.shown({"face_hz": 12, "face_phase_deg": 180}).tags[0] == StimulusTag(
        "face", 12, math.pi
    )
    (span,) = design.truth({"target": " House", "direction": 30, "direction_face": 200})
    assert (span.angle_deg("direction"), span.angle_deg("direction", "face")) == (30, 200)


def test_conditions_and_features_become_columns(saved):
    base, conditions, features = listings("how-to/own-design.md", "toml")
    text = re.sub(r"\[stimuli.left\].*?\n\n", "", base, flags=re.S) + conditions + features
    columns = task_of(str(saved(text))).columns
    assert {"contrast", "load", "rates", "left_hz", "tilt", "tilt_left"} <= set(columns)


@pytest.fixture
def three_discs(tmp_path, monkeypatch):
    """The name of the manual's task, installed as its pyproject.toml says."""
    (code,), (project,) = (listings("how-to/write-a-task.md", kind) for kind in ("python", "toml"))
    ((group, points),) = tomllib.loads(project)["project"]["entry-points"].items()
    ((name, target),) = points.items()
    (tmp_path / f"{target.partition(':')[0]}.py").write_text(code, encoding="utf-8")
    (folder := tmp_path / "example-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: example\nVersion: 1\n", encoding="utf-8")
    (folder / "entry_points.txt").write_text(f"[{group}]\n{name} = {target}", encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    return name


def test_the_new_task_declares_a_design_and_gets_feedback(tmp_path, three_discs):
    belief, rates = {"left": 0.2, "up": 0.7, "right": 0.1}, {"left": 12, "up": 15, "right": 17}

    def decoder(watched):
        shown = watched.shown[-1]
        watched.newest = Estimate(shown.time, State.LIVE, shown.attempt, probabilities=belief)

    options = ("repeats=1", "feedback.when=live", "from_block=1")
    watched = WatchedRun(tmp_path / "s", *options, protocol=three_discs).play(decoder)
    table, announced = watched.table, watched.events("stimulus_on")[0].fields["tags"]
    assert watched.info.paradigm is None
    assert {tag["name"]: tag["hz"] for tag in announced} == rates
    stored = read_info(watched.folder).design.stimuli
    assert {name: stimulus.hz for name, stimulus in stored.items()} == rates
    assert dict(zip(table["target"], table["feedback"], strict=True)) == pytest.approx(belief)
    assert set(table["answer"]) <= set(belief) and set(table["outcome"]) == {"completed"}
    assert tmp_path / "lab" / f"{three_discs}.toml" in write_templates(tmp_path / "lab")
    with pytest.raises(InputError, match="no cue that can wait"):
        resolve(three_discs, "simulated", ["trigger.when=attended", "from_block=1"])


def test_the_shift_listing_gives_the_answer_of_analyze(tmp_path):
    session = Session(planted_session(tmp_path / "s"))
    names = run_python("reference/analysis/shift.md", raw=session.raw(), trials=session.completed)
    quick, steps = {"subsets": 4, "shuffles": 40}, ["orientation-course", "location-course"]
    analysis = analyze(session.folder, quick, steps=steps)
    slopes = analysis.results["orientation-course"]["p0"].arrays["slopes"]
    np.testing.assert_allclose(names["slopes"].mean(axis=0), slopes, atol=1e-5)
    assert 1000 * names["switch_s"] == pytest.approx(analysis.value("location_switch_ms", "shift"))


def test_the_tagging_listing_finds_its_latency(capsys):
    run_python("reference/analysis/tagging.md")
    assert float(capsys.readouterr().out) == pytest.approx(800, abs=50)


def test_the_gain_listing_finds_more_gain_with_attention():
    names = run_python("reference/analysis/gain.md")
    amplitudes = dict(zip(names["found"].conditions, names["amplitudes"], strict=True))
    assert amplitudes["stimulus"] > 1.2 * amplitudes["fixation"] > 0


def test_the_python_page_runs_from_top_to_bottom(simulated, tmp_path, monkeypatch):
    shutil.copytree(simulated("flicker", "--blocks", "2"), tmp_path / "sessions" / "sub-01")
    monkeypatch.chdir(tmp_path)
    names = run_python("how-to/python.md")
    assert len(names["trials"]) == len(names["epochs"]) == 64
    assert names["estimates"][-1].state is State.LIVE
    assert (tmp_path / "results" / "report.html").is_file()


def test_the_labs_own_step_measures_each_block(simulated, tmp_path):
    (code,) = listings("how-to/analyse.md", "python")
    (tmp_path / "lab_steps.py").write_text(code, encoding="utf-8")
    session = simulated("flicker", "--blocks", "2")
    measures = analyze(session, steps=["design"], add_steps=[tmp_path / "lab_steps.py"]).measures
    assert measures["condition"].tolist() == ["1", "2"]
    assert measures["value"].between(0.05, 50).all()
