"""`sidelong analyze`: pooling, the cache, jobs, refusals and the report."""

import base64
import json
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import psutil
import pytest
from planted_shift import planted_session

from sidelong.analysis import analyze, presets
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.analysis.pipeline.step import Step
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.commands.analyze import _skipped
from sidelong.session.config.settings import setting_names, validate
from sidelong.session.errors import InputError
from sidelong.session.storage.reader import Session

QUICK = {"subsets": 3, "shuffles": 20}
STEPS = ["quality", "orientation", "location"]
HOSTILE = '<script>alert(1)</script>$x_$"../..'


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for seed in range(2):
        planted_session(folder / f"sub-{seed}", seed, 40)
    return folder


@pytest.fixture(scope="module")
def serial(study):
    return analyze(study, QUICK, steps=STEPS)


def rename(folder, **changes):
    path = folder / "session.json"
    path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | changes), "utf-8")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data + " "


def test_participants_who_lose_the_same_steps_for_one_reason_share_a_line():
    reasons = {
        "gaze": {"01": "No gaze.", "02": "No gaze.", "03": "Too few."},
        "alpha": {"03": "Too few.", "04": "Too few."},
    }
    assert _skipped(reasons) == [
        "Skipped gaze for 01, 02: No gaze.",
        "Skipped gaze, alpha for 03: Too few.",
        "Skipped alpha for 04: Too few.",
    ]


def test_the_command_writes_a_whole_offline_report_around_a_damaged_session(
    study, sidelong, tmp_path
):
    copy, out = shutil.copytree(study, tmp_path / "study"), tmp_path / "out"
    rename(copy / "sub-1", participant=HOSTILE, warnings=["<b>uncalibrated</b>"])
    (planted_session(copy / "sub-2", 2, 12) / "streams-01.xdf").write_bytes(b"not a recording")
    result = sidelong("analyze", copy, "--out", out, "--set", "shuffles=20", "--set", "subsets=3")
    assert "sub-2 was left out" in result.stderr

    measures = pd.read_csv(out / "measures.tsv", sep="\t")
    assert list(measures) == ["participant", "measure", "condition", "value", "unit"]
    assert not measures.isna().any().any()
    assert not measures.duplicated(["participant", "measure", "condition"]).any()
    promised = {
        ("before", "after"): "location_accuracy ctf_slope_first ctf_slope_second",
        ("shift",): "location_switch_ms",
        ("hold", "shift"): "dprime guess_rate report_sd_deg report_bias_deg n2pc_uv cda_uv",
        ("all",): "trials_kept trials_total",
    }
    wanted = {
        (name, one) for many, names in promised.items() for name in names.split() for one in many
    }
    assert measures["participant"].nunique() == 3
    for _, rows in measures.groupby("participant"):
        assert wanted <= set(zip(rows["measure"], rows["condition"], strict=True))

    page = Page(out / "report.html")
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    links = [
        value for _, attrs in page.tags for key, value in attrs.items() if key in ("src", "href")
    ]
    assert all(link.startswith(("#", "data:")) for link in links)
    for text in (
        HOSTILE,
        "<b>uncalibrated</b>",
        "Simulated data",
        "sub-2",
        "0.651",
        "3 side-balanced",
    ):
        assert text in page.text
    assert not re.search(r"\b(nan|inf|None)\b", page.text)
    names = [attrs["id"] for _, attrs in page.tags if "id" in attrs]
    assert names[:2] == ["summary", "quality"] and len(set(names)) == len(names)
    assert {link[1:] for link in links if link[0] == "#"} <= {"top", *names}
    cautions = pd.read_csv(out / "cautions.tsv", sep="\t")
    assert {"session_left_out", "simulated_data"} <= set(cautions["code"])
    summary = page.text.partition("Main results")[2].partition("Data quality")[0]
    assert all(text in summary for text in cautions["text"][:-1])
    embedded = {
        base64.b64decode(link.partition(",")[2]).decode() for link in links if "/svg" in link[:20]
    }
    assert embedded == {path.read_text("utf-8") for path in (out / "figures").iterdir()}
    assert len(embedded) >= 10
    assert sum(link.startswith("data:image/webp") for link in links) >= 2 * 10
    assert all(len(list(ElementTree.fromstring(svg).iter())) > 100 for svg in embedded)
    for path in (out / "arrays").iterdir():
        with np.load(path, allow_pickle=False) as arrays:
            assert all(np.isfinite(one).all() for one in arrays.values() if one.dtype.kind == "f")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "study"]


def test_one_participant_gets_a_report_that_says_so_and_can_be_redone(study, tmp_path):
    analysis = analyze(study / "sub-0", QUICK, steps=["detection", "spectrum"])
    assert "no group statistics" in Page(analysis.write(tmp_path)).text
    assert set(analysis.measures["participant"]) == {"p0"}
    assert list((tmp_path / "figures").iterdir())
    (tmp_path / "figures" / "mine.svg").write_text("mine", "utf-8")
    analyze(study / "sub-0", steps=["detection"]).write(tmp_path)
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["mine.svg"]
    with pytest.raises(InputError, match="nothing else is overwritten"):
        analysis.write(study / "sub-0")


def test_sessions_are_pooled_by_participant_and_a_copy_counts_once(study, tmp_path):
    second = planted_session(
        tmp_path / "day-2", 5, 30, channels=("O1", "O2", "Oz"), participant="p0"
    )
    copy = shutil.copytree(second, tmp_path / "z-backup")
    settings = {"drop_trials": "day-2:1,day-2:2,p1:3,p1:999"}
    analysis = analyze([study / "sub-*", second, second, copy], settings, steps=["quality"])
    assert [analysis.value("trials_total", "all", who) for who in ("p0", "p1")] == [70, 40]
    assert [analysis.value("trials_kept", "all", who) for who in ("p0", "p1")] == [68, 39]
    assert analysis.unreadable == [f"{copy} was left out: it is a copy of {second}."]
    assert analysis.results["quality"]["p0"].arrays["channels"].tolist() == ["O1", "Oz", "O2"]
    assert "attempt 999" in analysis.results["quality"]["p1"].notes[0]


def test_the_group_is_the_mean_of_those_not_excluded(study, serial, tmp_path):
    third = planted_session(tmp_path / "s", 7, 40)
    analysis = analyze([third, study], {**QUICK, "exclude": "p7"}, steps=STEPS)
    others = analysis.measures.query("participant != 'p7'").reset_index(drop=True)
    pd.testing.assert_frame_equal(others, serial.measures, check_exact=True)
    slopes = [analysis.value("ctf_slope_first", "before", who) for who in ("p0", "p1", "p7")]
    assert analysis.value("ctf_slope_first", "before") == pytest.approx(np.mean(slopes[:2]))


def test_the_cache_follows_data_and_settings(study, serial, tmp_path):
    copy = shutil.copytree(study, tmp_path / "study")

    def run(*overrides):
        return analyze(copy, QUICK, overrides=overrides, steps=STEPS, cache=tmp_path / "cache")

    assert run().cached == []
    again = run()
    assert again.cached == ["p0", "p1"]
    pd.testing.assert_frame_equal(again.measures, serial.measures, check_exact=True)
    assert run("exclude=p0").cached == ["p0", "p1"]
    assert run("drop_trials=p1:3").cached == ["p0"]
    seeded = run("seed=1")
    assert seeded.cached == []
    assert not seeded.measures.equals(serial.measures)
    with (copy / "sub-0" / "streams-01.xdf").open("r+b") as file:
        file.seek(1_000_000)
        file.write(b"\x01")
    assert run().cached == ["p1"]
    for path in (tmp_path / "cache").iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    assert run().cached == []


def test_the_sessions_keep_their_earlier_name(serial):
    roster = serial.roster
    assert (roster.task, roster.paradigm) == ("shift", "shift")
    assert list(roster.participants) == ["p0", "p1"]


@pytest.mark.parametrize("folder", ["results2", Path("results2")])
def test_a_folder_in_place_of_the_settings_is_explained(study, folder):
    with pytest.raises(InputError, match=r"is the settings\. .* call \.write\('results2'\)"):
        analyze(study, folder)


def test_a_single_setting_needs_no_list(study):
    used = analyze(study / "sub-0", "seed=3", overrides="subsets=7", steps=["detection"]).settings
    assert (used.seed, used.subsets) == (3, 7)


@pytest.mark.parametrize(
    ("names", "meant"),
    [
        (("location_acc", "before"), "location_accuracy"),
        (("location_accuracy", "befor"), "before"),
        (("location_accuracy", "before", "P0"), "p0"),
    ],
)
def test_a_misspelt_value_gets_a_suggestion(serial, names, meant):
    with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
        serial.value(*names)


def test_two_jobs_give_identical_results(study, serial):
    from joblib.externals.loky import get_reusable_executor

    parallel = analyze(study, QUICK, steps=STEPS, jobs=2)
    get_reusable_executor().shutdown()
    pd.testing.assert_frame_equal(parallel.measures, serial.measures, check_exact=True)


def test_a_dask_cluster_gives_identical_results(study, serial):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    quiet = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options, **quiet) as cluster:
        address = cluster.scheduler_address
        remote = analyze(study, QUICK, steps=STEPS, scheduler=address)
        assert cluster.scheduler.n_tasks == 2
        family = [psutil.Process(), *psutil.Process().children()]
        sockets = [one for process in family for one in process.net_connections("tcp")]
        assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}
    pd.testing.assert_frame_equal(remote.measures, serial.measures, check_exact=True)
    for who, result in serial.results["location"].items():
        np.testing.assert_equal(dict(remote.results["location"][who].arrays), dict(result.arrays))


def test_a_fault_in_one_step_is_shown_raised_as_a_warning_and_not_cached(
    study, tmp_path, monkeypatch
):
    monkeypatch.setattr(presets, "QUALITY", Step("broken", "Broken", lambda _: 1 / 0))
    with pytest.warns(RuntimeWarning, match="ZeroDivisionError"):
        analysis = analyze(study / "sub-0", steps=["detection", "broken"], cache=tmp_path)
    assert "a fault in its code" in analysis.sections["broken"].blocks[0].text
    assert analysis.cautions["code"][0] == "step_failed"
    assert analysis.value("dprime", "hold") > 0
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"settings": ["shufles=30"]}, "Did you mean 'shuffles'"),
        ({"settings": ["exclude=P0"]}, "Did you mean 'p0'"),
        ({"settings": ["exclude=p0,p1"]}, "every participant"),
        ({"settings": ["drop_trials=p0:first"]}, "WHO:ATTEMPT"),
        ({"settings": ["n2pc_s=[0.3, 0.2]"]}, "smaller than the second"),
        ({"steps": ["locaton"]}, "Did you mean 'location'"),
        ({"scheduler": "nonsense://"}, "No Dask scheduler"),
    ],
)
def test_bad_arguments_are_refused(study, options, message):
    with pytest.raises(InputError, match=message):
        analyze(study, **options)


def test_mixed_tasks_and_nothing_readable_are_refused(study, tmp_path):
    other = planted_session(tmp_path / "g", 0, 4, task="gain", paradigm="gain")
    with pytest.raises(InputError, match=r"different tasks .* is shift; .* is gain"):
        analyze([study, other])
    with pytest.raises(InputError, match="not a session folder"):
        analyze(tmp_path / "nowhere")
    (other / "streams-01.xdf").unlink()
    with pytest.raises(InputError, match=r"No session is left.*recording is missing"):
        analyze(other)


def test_every_setting_is_used():
    root = Path(__file__).parents[3]
    code = "".join(path.read_text("utf-8") for path in (root / "analysis").rglob("*.py"))
    for paradigm in ("shift", "tagging", "gain"):
        for name in setting_names(presets.pipeline_of(paradigm).settings):
            leaf = name.rpartition(".")[2]
            assert leaf == "version" or f".{leaf}" in code, name


@pytest.mark.parametrize(
    ("settings", "overrides"),
    [
        ({"beyond": {"folds": 3, "switch_tolerance_ms": 20}}, []),
        (["beyond.folds=3", "Beyond.switch_tolerance_ms=20"], []),
        ({"beyond": {"folds": 9, "switch_tolerance_ms": 20}}, ["single_trial.folds=3"]),
        ({"single_trial": {"folds": 9, "switch_tolerance_ms": 20}}, ["beyond.folds=3"]),
    ],
)
def test_the_table_single_trial_may_still_be_called_beyond(study, settings, overrides):
    used = analyze(study / "sub-0", settings, overrides=overrides, steps=["detection"]).settings
    assert (used.single_trial.folds, used.single_trial.switch_tolerance_ms) == (3, 20)
    assert "beyond" not in used.model_dump()
    assert validate(ShiftSettings, {"beyond": {"folds": 3}}, "a file").single_trial.folds == 3


def test_a_settings_object_changes_only_what_it_was_given(study, tmp_path):
    copy = shutil.copytree(study / "sub-0", tmp_path / "s")
    rename(copy, protocol={"design": {"reversal_hz": 30, "duration_s": 2.8}})
    for given in (ShiftSettings(seed=4), AnalysisSettings(seed=4)):
        used = analyze(Session(copy), given, overrides=["subsets=7"], steps=["detection"]).settings
        assert (used.seed, used.subsets, used.flicker_hz) == (4, 7, 30)
        assert used.single_trial.switch_window_s == (-0.8, 1.0)
    assert analyze([Session(copy)], used, steps=["detection"]).settings == used
    with pytest.raises(InputError, match=r"run differently.*--set flicker_hz=... --set stimulus_s"):
        analyze([study / "sub-1", copy])


def test_an_analysis_shows_itself_with_names_escaped(study, serial, tmp_path):
    assert repr(serial) == f"<Analysis of shift: 2 participants, {len(serial.measures)} measures>"
    rename(copy := shutil.copytree(study / "sub-0", tmp_path / "s"), participant=HOSTILE)
    html = analyze(copy, steps=["detection"])._repr_html_()
    assert "<td>dprime</td>" in html and "Simulated data" in html
    assert "&lt;script&gt;" in html and "<script>" not in html


def test_analysis_loads_no_psychopy_lsl_or_qt():
    script = """
import importlib, pkgutil, sys, sidelong.analysis as top
for module in pkgutil.walk_packages(top.__path__, "sidelong.analysis."):
    importlib.import_module(module.name)
print(*{name.partition(".")[0] for name in sys.modules})
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "matplotlib" in loaded
    assert not [
        name for name in loaded if re.match("psychopy|pylsl|pylink|pyqt|pyside", name, re.I)
    ]
