"""Commands that outlive the window, and what is read from their output."""

import json
import os

import psutil
import pytest
from waiting import until

from sidelong.hardware.preflight import Check, print_checks
from sidelong.study.state import jobs
from sidelong.study.state.desk import StudyDesk
from sidelong.study.state.jobs import JobKind, JobRequest, dated_path, read_jobs, start_job
from sidelong.study.state.output import plain_text, split_checks
from sidelong.study.state.reader import StudyReader

pytestmark = pytest.mark.windows

WAITS = """\
import time
if "sidelong" in __import__("sys").orig_argv:
    try:
        print("Waiting for 5 µs")
        while True:
            time.sleep(0.05)
    except KeyboardInterrupt:
        print("Saved")
        __import__("os")._exit(130)
"""


def start(folder, *arguments):
    start_job(folder, JobRequest(kind=JobKind.SESSION, title="It", arguments=arguments))


def ended(folder):
    return until(lambda: next((job for job in read_jobs(folder) if not job.running), None))


@pytest.fixture
def waiting(tmp_path, monkeypatch):
    """A job whose command waits for Ctrl-C, and its launcher's process."""
    (tmp_path / "sitecustomize.py").write_text(WAITS, encoding="utf-8")
    paths = filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")])
    monkeypatch.setitem(jobs.ENVIRONMENT, "PYTHONPATH", os.pathsep.join(paths))
    start(tmp_path, "--version")
    until(lambda: read_jobs(tmp_path)[0].output == "Waiting for 5 µs")
    (job,) = read_jobs(tmp_path)
    launcher = psutil.Process(json.loads((job.folder / "job.json").read_bytes())["pid"])
    family = [launcher, *launcher.children(recursive=True)]
    yield job, family
    for process in psutil.wait_procs(family, timeout=0)[1]:
        process.kill()


def test_a_later_reader_learns_why_a_command_failed(tmp_path):
    start(tmp_path, "run", "--participant", "01", "--session", "2")
    job = ended(tmp_path)
    assert (job.status, job.problem) == (2, "--session needs --study DIR.")


def test_escape_is_one_ctrl_c_and_no_failure(tmp_path, waiting):
    job, _ = waiting
    assert job.running and not job.problem
    desk = StudyDesk(StudyReader(tmp_path))
    desk.blank_screen()
    desk.blank_screen()
    assert (job.folder / "stop.txt").stat().st_size == 1, "a second one would cut the saving short"
    job = ended(tmp_path)
    assert (job.status, job.problem, job.output.splitlines()[-1]) == (130, "", "Saved")


def test_a_job_that_was_killed_never_counts_as_a_success(tmp_path, waiting):
    job, family = waiting
    for process in family:
        process.kill()
    assert "ended without saying why" in ended(tmp_path).problem

    record = json.loads((job.folder / "job.json").read_bytes())
    (job.folder / "job.json").write_text(json.dumps(record | {"pid": os.getpid()}), "utf-8")
    assert not read_jobs(tmp_path)[0].running, "another process has its id now"


def test_two_jobs_of_one_second_get_two_folders(tmp_path):
    for _ in range(3):
        dated_path(tmp_path, "check").mkdir(exist_ok=True)
    assert len(list(tmp_path.iterdir())) == 3


def test_printed_checks_are_read_back(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", jobs.ENVIRONMENT["COLUMNS"])
    monkeypatch.setenv("FORCE_COLOR", "1")
    checks = [
        Check("EEG rate", "pass", "1000 Hz."),
        Check("Dropped frames", "fail", "A long [red]story. " * 20 + "End.", "Close <programs>."),
        Check("Rig", "warn", "5 µV.", "Look."),
    ]
    print("Before")
    print_checks(checks)
    found, rest = split_checks(plain_text(capsys.readouterr().out.encode()))
    assert (found, rest) == (checks, "Before\n1 passed, 1 warned, 1 failed.")
