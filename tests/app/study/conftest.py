import shutil

import pytest
from waiting import until

from sidelong.library.study_setup import create_study
from sidelong.study.state.desk import StudyDesk
from sidelong.study.state.reader import StudyReader


@pytest.fixture
def study(tmp_path):
    """Two sessions for each participant, and a screening."""
    settings = {"ask": ["age", "photosensitivity"]}
    return create_study(tmp_path / "my study", ["flicker"] * 2, "simulated", settings)


@pytest.fixture
def add_session(study, simulated):
    """Give participant 01 a finished session, or one whose recording was cut off."""

    def add(number, finished=True):
        folder = study.folder / "sub-01" / f"ses-{number:02d}"
        shutil.copytree(simulated("flicker", "--blocks", 2), folder, copy_function=shutil.copy)
        if not finished:
            with (folder / "streams-01.xdf").open("r+b") as file:
                file.truncate(file.seek(0, 2) // 2)
        return folder

    return add


@pytest.fixture
def look(study):
    """Return the state of a window after it has read the folders once more."""
    reader = StudyReader(study.folder)
    desk = StudyDesk(reader)

    def read():
        until(lambda: reader.read() or all(reader.snapshot.people.values()))
        desk.update()
        return desk

    return read
