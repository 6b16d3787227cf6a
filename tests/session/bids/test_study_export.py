"""A study's fields, notes and impedances reach BIDS, under the study's own session numbers."""

import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import mne_bids
import pandas as pd
import pytest

from sidelong.session.bids import export_bids
from sidelong.session.importing import import_recording
from sidelong.session.study import Study

SETTINGS = """\
ask = ["age", "sex", "handedness", "cap_size", "photosensitivity"]
[fields.slept]
question = "Hours of sleep last night"
kind = "number"
unit = "h"
each_session = true
"""
SMALL = ("flicker", "--set", "max_trials=2", "--set", "simulation.sampling_hz=250")


@pytest.fixture(scope="module")
def study(simulated, tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("study"))
    (study.folder / "study.toml").write_text(SETTINGS, encoding="utf-8")
    for name in ("ses-01", "ses-03", "practice-01"):
        shutil.copytree(simulated(*SMALL), study.folder / "sub-01" / name)
    answers = {"age": 24, "sex": "female", "handedness": "ambidextrous", "cap_size": 56}
    study.enter(
        "01", answers={**answers, "photosensitivity": "no"}, note="=Glasses,\tsince 2020-03-01"
    )
    impedances = {"Oz": 4.5, "O1": None, "Gnd": 2.5, "0z": 3.5}
    study.enter("01", 3, answers={"slept": 6.5}, note="Müde", impedances_kohm=impedances)
    study.enter("02", answers={"age": 30})  # has not come yet
    return study


def table(path):
    return pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False).to_dict("records")


def test_what_was_entered_is_in_a_valid_dataset_that_reads_again(study, tmp_path):
    root = tmp_path / "bids"
    assert any("name nobody" in note for note in export_bids(study.folder, root))
    (person,) = table(root / "participants.tsv")
    assert (person["age"], person["handedness"], person["cap_size"]) == ("24", "ambidextrous", "56")
    assert person["notes"].startswith("'=Glasses,") and person["notes"].endswith("2020-03-01")
    assert table(root / "sub-01" / "sub-01_sessions.tsv") == [
        {"session_id": "ses-01", "slept": "n/a", "notes": "n/a"},
        {"session_id": "ses-03", "slept": "6.5", "notes": "Müde"},
    ]
    rows = table(root / "sub-01/ses-03/eeg/sub-01_ses-03_electrodes.tsv")
    assert {row["name"]: row["impedance"] for row in rows} == {
        "Oz": "4.5",
        "O1": "n/a",
        "Gnd": "2.5",
        "0z": "3.5",
    }

    program = shutil.which("bids-validator-deno", path=Path(sys.executable).parent)
    result = subprocess.run([program, root, "--format", "json"], capture_output=True, check=False)
    issues = json.loads(result.stdout)["issues"]["issues"]
    assert not [one for one in issues if one["severity"] == "error" or "COLUMN" in one["code"]]

    path = mne_bids.BIDSPath("01", "03", "flicker", root=root, datatype="eeg")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the columns and places that MNE has no use for
        assert mne_bids.read_raw_bids(path, verbose="error").info["subject_info"]["sex"] == 2
    assert len(import_recording(path.fpath, tmp_path / "again").completed) == 2


def test_notes_can_be_left_out_and_lose_their_dates(study, tmp_path):
    (check,) = export_bids(study.folder / "sub-01" / "ses-03", tmp_path / "a", notes=False)
    assert "has impedances of 0z, but no such channels" in check
    assert not [path for path in (tmp_path / "a").rglob("*.tsv") if "notes" in table(path)[0]]
    assert (tmp_path / "a" / "sub-01" / "ses-03").is_dir()
    export_bids(study.folder / "sub-01" / "ses-01", tmp_path / "b", shift_days=400)
    assert table(tmp_path / "b" / "participants.tsv")[0]["notes"].endswith("since (date)")
