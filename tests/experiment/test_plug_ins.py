"""Tasks of other packages, found through their entry points."""

import doctest

import pytest
from watched_run import WatchedRun, at

from sidelong.experiment.setup import resolve
from sidelong.experiment.task import Task
from sidelong.experiment.templates import write_templates
from sidelong.session.errors import InputError
from sidelong.session.estimates import Estimate, State
from sidelong.session.storage.folder import read_info


@pytest.fixture
def install(tmp_path, monkeypatch):
    def entry_point(name, target, group="sidelong.tasks"):
        (folder := tmp_path / "example-1.dist-info").mkdir()
        (folder / "METADATA").write_text("Name: example\nVersion: 1\n", encoding="utf-8")
        (folder / "entry_points.txt").write_text(f"[{group}]\n{name} = {target}", encoding="utf-8")
        monkeypatch.syspath_prepend(tmp_path)
        return name

    return entry_point


def rates(watched):
    """Return each stimulus's frequency as the onset marker announced it, and as it was stored."""
    announced = watched.events("stimulus_on")[0].fields["tags"]
    stored = read_info(watched.folder).design.stimuli
    return {tag["name"]: tag["hz"] for tag in announced}, {n: s.hz for n, s in stored.items()}


def test_the_example_in_tasks_docstring_runs_as_a_plug_in_and_gets_feedback(tmp_path, install):
    code = "".join(example.source for example in doctest.DocTestParser().get_examples(Task.__doc__))
    (tmp_path / "two_discs.py").write_text(code, encoding="utf-8")
    name, belief = install("two-discs", "two_discs:TwoDiscs"), {"left": 0.3, "right": 0.7}

    def decoder(watched):
        shown = watched.shown[-1]
        estimate = Estimate(shown.time, State.LIVE, shown.attempt, probabilities=belief)
        watched.newest = estimate

    options = ("max_trials=4", "feedback.when=live", "from_block=1")
    watched = WatchedRun(tmp_path / "s", *options, protocol=name).play(decoder)
    table = watched.table
    assert watched.info.paradigm is None
    assert rates(watched) == ({"left": 12, "right": 15},) * 2
    assert dict(zip(table["target"], table["feedback"], strict=True)) == pytest.approx(belief)
    assert list(table["outcome"]) == ["completed"] * 4
    assert tmp_path / "lab" / f"{name}.toml" in write_templates(tmp_path / "lab")
    with pytest.raises(InputError, match="no cue that can wait"):
        resolve(name, "simulated", ["trigger.when=attended", "from_block=1"])


@pytest.mark.parametrize(
    ("task", "names"), [("TwoDiscs", ("left", "right")), ("NoSides", ("12hz", "15hz"))]
)
def test_a_task_that_borrows_a_paper_keeps_its_own_frequencies(tmp_path, install, task, names):
    name = install("old", f"released_task:{task}")
    watched = WatchedRun(tmp_path / "s", "repeats=1", protocol=name).play()
    expected, info = dict(zip(names, (12, 15), strict=True)), read_info(tmp_path / "s")
    assert info.paradigm == "tagging" and rates(watched) == (expected, expected)
    for row in watched.table.to_dict("records"):
        assert expected[info.design.truth(row)[-1].target] == row["attended_hz"]


def test_a_column_with_capitals_survives_a_spreadsheet_and_a_resume(tmp_path, install):
    name = install("old", "released_task:Capitals")
    watched = WatchedRun(tmp_path / "s", "repeats=1", "duration_s=0.2", protocol=name)
    watched.play(at(2, 5, lambda r: r.tell("stop")))
    file = tmp_path / "s" / "trials.tsv"
    file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    assert watched.play().finished
    assert watched.table.filter(like="ace_hz").to_dict("list") == {"big_face_hz": [9, 9, 9]}


def test_a_task_with_neither_design_nor_paper_is_refused(install):
    with pytest.raises(InputError, match="does not say what it shows"):
        resolve(install("old", "released_task:Neither"), "simulated")
