"""The examples in the docstrings of the names that `import sidelong` offers."""

import doctest
import pkgutil
import shutil

import pytest

NAMES = {
    "Design": "session.design",
    "Session": "session.storage.reader",
    "SidelongError": "session.errors",
    "import_recording": "session.importing",
    "LiveDecoder": "analysis.decoding",
    "AttentionDecoder": "analysis.decoding.attention_decoder",
    "analyze": "analysis",
    "export_bids": "session.bids",
    "Task": "experiment.task",
    "Step": "analysis.pipeline.step",
    "train": "analysis.decoding.sessions",
    "cross_validate": "analysis.decoding",
}


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name, simulated, tmp_path, monkeypatch):
    shutil.copytree(simulated("flicker", "--blocks", 2), tmp_path / "sessions" / "sub-01")
    monkeypatch.chdir(tmp_path)
    public = pkgutil.resolve_name(f"sidelong.{NAMES[name]}:{name}")
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(public, name, globs={}):
        runner.run(test)
    assert runner.tries and not runner.failures
