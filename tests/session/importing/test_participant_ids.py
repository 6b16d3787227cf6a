"""A guessed id never pools or splits people unannounced."""

import json
from pathlib import Path

import mne
import pandas as pd
import pytest
from lab_files import RATE, noise

from sidelong.session.participant_ids import doubtful_ids, guess_id
from sidelong.session.storage.folder import INFO_FILE, read_info

TRIALS = pd.DataFrame({"onset": [0.5], "duration": [1.0], "attended_hz": [21.0]})


def raw():
    info = mne.create_info(["O1", "O2"], RATE, "eeg")
    return mne.io.RawArray(noise(2, 2) * 1e-6, info, verbose="error")


@pytest.fixture
def imported(tmp_path, load):
    """Import files of these names, and return each session's folder with its `session.json`."""

    def imported(*names, **options):
        for path in {tmp_path / name for name in names}:
            path.parent.mkdir(parents=True, exist_ok=True)
            raw().save(path, verbose="error")
        sessions = [load(tmp_path / name, TRIALS, "tagging", **options) for name in names]
        return {session.folder: session.info for session in sessions}

    return imported


@pytest.mark.parametrize(
    ("path", "expected", "is_sure"),
    [
        ("sub-01_ses-2_task-a_run-1_eeg.vhdr", "sub-01", True),
        ("sub-01_flicker.vhdr", "sub-01", True),
        ("sub-01-epo.fif.gz", "sub-01", True),
        ("sub-anna_task-a_eeg.edf", "sub-anna", True),
        ("sub-Müller_eeg.edf", "sub-Müller", True),
        ("sub-p_01_raw.fif", "sub-p_01", False),
        ("sub-p_01_task-a_eeg.vhdr", "sub-p_01", False),
        ("sub-p-01.bdf", "sub-p-01", False),
        ("sub-2024_01.bdf", "sub-2024", False),
        ("sub-g1_p01.bdf", "sub-g1", False),
        ("sub-1.2.bdf", "sub-1", False),
        ("p01/eeg_raw.fif", "p01", True),
        ("sub-02/ses-1/eeg/run1.vhdr", "sub-02", True),
        ("Subject 3/rec.vhdr", "Subject-3", True),
        ("p01/anna.vhdr", "p01", False),
        ("S01/rec.vhdr", "S01", False),
        ("p01/p02.vhdr", "p02", True),
        ("P07_run2.vhdr", "P07", True),
        ("P07_faces.vhdr", "P07_faces", True),
        ("study/run1.vhdr", "run1", False),
        ("study/my recording.v2.set", "my-recording-v2", False),
        ("study/(!).edf", "1", False),
    ],
)
def test_the_id_comes_from_the_part_of_the_path_that_names_a_person(
    tmp_path, path, expected, is_sure
):
    (file := tmp_path / "a" / "b" / path).parent.mkdir(parents=True)
    file.touch()
    assert guess_id(file)[:2] == (expected, is_sure)


@pytest.mark.parametrize(
    ("files", "people", "warning"),
    [
        (["p01/eeg_raw.fif", "p02/eeg_raw.fif"], 2, None),
        (["sub-p_01_raw.fif", "sub-p_02_raw.fif"], 2, "'sub-p_01', 'sub-p_02' count as"),
        (["p01/day1/raw.fif", "p01/day2/raw.fif"], 1, None),
        (["sub-01_run-1_raw.fif", "sub-01_run-2_raw.fif"], 1, None),
        (["rec_raw.fif", "rec_raw.fif"], 1, None),
        (["anna/eeg_raw.fif", "ben/eeg_raw.fif"], 1, "count as one participant, 'eeg_raw'"),
        (["paris/sub-01_raw.fif", "rome/sub-01_raw.fif"], 1, "count as one participant"),
        (["run1_raw.fif", "run2_raw.fif"], 2, "'run1_raw', 'run2_raw' count as different"),
        (["P1_a_raw.fif", "p01_b_raw.fif", "p2_raw.fif"], 3, "'P1_a_raw', 'p01_b_raw' count as"),
    ],
)
def test_people_are_told_apart_or_the_doubt_is_named(imported, files, people, warning):
    infos = imported(*files)
    assert len({info.participant for info in infos.values()}) == people
    assert [warning in text for text in doubtful_ids(infos)] == [True] * bool(warning)


def test_a_given_or_corrected_id_is_never_doubted(imported):
    assert not doubtful_ids(imported("a/raw.fif", "b/raw.fif", participant="raw"))
    infos = imported("c/raw.fif", "d/raw.fif")
    corrected = {one: info.model_copy(update={"participant": "x"}) for one, info in infos.items()}
    assert doubtful_ids(infos) and not doubtful_ids(corrected)


def test_two_raws_without_files_are_not_pooled_in_silence(load):
    sessions = [load(raw(), TRIALS, "tagging") for _ in range(2)]
    assert "count as one" in doubtful_ids({one.folder: one.info for one in sessions})[0]


@pytest.mark.parametrize(
    ("files", "name", "is_doubted"),
    [
        (("eeg_raw.fif", "eeg_raw.fif"), "eeg_raw", True),
        (("sub-p_01.vhdr", "sub-p_02.vhdr"), "sub-p", True),
        (("sub-01_run-1_eeg.edf", "sub-01_run-2_eeg.edf"), "sub-01", False),
        (("run1.vhdr", "run2.vhdr"), "anna", False),
    ],
)
def test_the_guesses_of_version_1_are_recognised(imported, files, name, is_doubted):
    (folder,) = imported("raw.fif")
    tree, infos = json.loads((folder / INFO_FILE).read_text("utf-8")), {}
    for number, file in enumerate(files):
        tree |= {"participant": name, "source": {"recording": file}}
        (folder / INFO_FILE).write_text(json.dumps(tree), "utf-8")
        infos[Path(str(number))] = read_info(folder)
    assert bool(doubtful_ids(infos)) == is_doubted
