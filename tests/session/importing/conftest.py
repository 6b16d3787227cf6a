import itertools

import pytest

from sidelong.session.importing import import_recording


@pytest.fixture
def load(tmp_path):
    """Import into a new folder. Settings are given by their tables, as in `eeg={"scale": 2}`."""
    numbers = itertools.count()

    def load(recording, trials=None, task="shift", **options):
        tables = ("columns", "codes", "table", "eeg", "display")
        settings = {name: options.pop(name) for name in tables if name in options}
        settings["gaze"] = options.pop("tracker", {})
        out = tmp_path / "out" / str(next(numbers))
        return import_recording(
            recording, out, task=task, trials=trials, settings=settings, **options
        )

    return load


@pytest.fixture
def case(data, load):
    """Import a file of the folder `cases` beside the recordings, with the trial table beside it."""

    def case(name, file, **options):
        folder = data.parent / "cases" / name
        table = folder / "trials.csv"
        options = {"task": "tagging", "trials": table if table.exists() else None, **options}
        return load(folder / file, **options)

    return case
