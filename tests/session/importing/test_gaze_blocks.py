"""EyeLink files whose blocks differ, or that edf2asc wrote in another way."""

import re
from importlib import resources

import lab_files
import numpy as np
import pytest
from bids_files import SPIKES_S, asc, tsv

from sidelong.session.errors import InputError
from sidelong.session.importing.gaze.eyelink import read_eyelink

MIXED = [("LEFT RIGHT", 250), ("RIGHT", 2000), ("LEFT", 500)]
RIGHT = [("RIGHT", 250)] * 3


@pytest.fixture
def with_gaze(load, tmp_path):
    def with_gaze(file, eye="both"):
        rows = tsv("onset|duration|attended_hz", *(f"{at}|1|10" for at in SPIKES_S))
        return load(
            lab_files.brainvision(tmp_path, seconds=12),
            lab_files.table(tmp_path, rows),
            task="tagging",
            gaze=file,
            tracker={"message": "GO", "eye": eye},
            display={"width_cm": 50, "distance_cm": 57.2958},  # 20 pixels a degree
        )

    return with_gaze


def x_by_trial(session):
    gaze = session.gaze()
    within = (gaze["time"].between(at - 1e-6, at + 1) for at in session.trials["onset"])
    return [gaze["x_deg"][rows].mean() for rows in within]


def test_an_eye_that_some_blocks_lack_is_missing_only_there(case, data):
    file = data.parent / "cases" / "asc_eye_missing_in_a_block" / "eye.asc"
    options = {"marker": "S1", "gaze": file, "tracker": {"message": "TRIAL_ON", "eye": "left"}}
    session = case("asc_eye_missing_in_a_block", "rec.vhdr", **options)
    assert np.isnan(x_by_trial(session)).tolist() == [False] * 6 + [True] * 2
    assert "lacks the left eye in 25% of its samples" in " ".join(session.warnings)


@pytest.mark.parametrize(
    ("eye", "x_deg", "words"),
    [("both", [3, 4, 2], "the right eye from 6.0 s"), ("right", [4, 4, np.nan], "first at 10.0 s")],
)
def test_the_eye_and_the_rate_may_change(with_gaze, tmp_path, eye, x_deg, words):
    session = with_gaze(asc(tmp_path / "a.asc", MIXED, end=False), eye)
    np.testing.assert_allclose(x_by_trial(session), x_deg, atol=1e-4)
    times = [at + np.arange(hz) / hz for at, (_, hz) in zip(SPIKES_S, MIXED, strict=True)]
    np.testing.assert_allclose(session.gaze()["time"], np.concatenate(times), atol=1e-6)
    assert words in " ".join(session.warnings)


def test_the_eye_may_change_in_a_binary_file(tmp_path):
    """Two of eyelinkio's real recordings are joined: one of the left eye, and one of both."""
    folder = resources.files("eyelinkio") / "tests" / "data"
    left, both = ((folder / n).read_bytes() for n in ("test_raw.edf", "test_raw_binocular.edf"))
    (tmp_path / "a.edf").write_bytes(left[:-1] + both.partition(b"ENDP:\n")[2])
    gaze_file = read_eyelink(tmp_path / "a.edf", "right")
    assert gaze_file.eyes == [None, "right"] and gaze_file.recorded_eyes == {"left", "right"}
    assert [len(block) for block in gaze_file.blocks] == [66_827, 99_823]
    assert [np.isfinite(block[:, 1]).any() for block in gaze_file.blocks] == [False, True]


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [(r"(?<=\d)\.(?=\d)", ","), (r"(?m)^SAMPLES.*\n", ""), (r"\.00 (?=\d)", ", ")],
    ids=["decimal commas", "no SAMPLES lines", "commas between the corners"],
)
def test_other_spellings_give_the_same_gaze(with_gaze, tmp_path, pattern, replacement):
    file = asc(tmp_path / "a.asc", RIGHT)
    lab_files.table(tmp_path, re.sub(pattern, replacement, file.read_text("utf-8")), file.name)
    np.testing.assert_allclose(x_by_trial(with_gaze(file)), 4, atol=1e-4)


@pytest.mark.parametrize(
    ("pattern", "replacement", "words"),
    [
        ("GAZE\t", "HREF\t", r"head-referenced angles \(HREF\)"),
        ("GAZE\t", "PUPIL\t", "raw pupil positions"),
        (r"(?m)^\D.*\n", "", "has samples, but no START lines"),
        (r"(?m)^\d.*\n", "", "holds no EyeLink gaze samples"),
        ("RIGHT", "LEFT", "has the left eye only"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, pattern, replacement, words):
    text = re.sub(pattern, replacement, asc(tmp_path / "a.asc", RIGHT).read_text("utf-8"))
    with pytest.raises(InputError, match=words):
        read_eyelink(lab_files.table(tmp_path, text, "a.asc"), "right")
