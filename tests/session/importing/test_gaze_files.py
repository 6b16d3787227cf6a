"""EyeLink files, and their alignment with the EEG."""

import gzip

import lab_files
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidelong.session.errors import InputError
from sidelong.session.importing.gaze.alignment import ClockEvents, match_clocks
from sidelong.session.importing.gaze.eyelink import read_eyelink

ONSETS_S = (2.5, 7.252, 12)
SCREEN = {"width_cm": 50, "distance_cm": 57.2958}  # 20 pixels a degree


def test_every_asc_file_gives_a_sample_for_each_of_its_sample_lines(data):
    files = sorted((data / "formats/eyelink/eyelinker").glob("*.gz"))
    assert len(files) == 9
    for path in files:
        lines = [
            line for line in gzip.decompress(path.read_bytes()).split(b"\n") if line[:1].isdigit()
        ]
        samples = np.concatenate(read_eyelink(path).blocks)
        assert len(samples) == len(lines) and (np.diff(samples[:, 0]) > 0).all()
        assert np.isnan(samples[:, 1]).sum() == sum(b"   .\t" in line for line in lines)


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # in MNE's reader
def test_asc_agrees_with_mne(data, tmp_path):
    packed = data / "formats/eyelink/eyelinker/bino500.asc.gz"
    (tmp_path / "a.asc").write_bytes(gzip.decompress(packed.read_bytes()))
    theirs = mne.io.read_raw_eyelink(tmp_path / "a.asc", verbose="error")
    theirs = theirs.get_data(["xpos_right", "ypos_right", "pupil_right"]).T
    ours = np.concatenate(read_eyelink(packed, "right").blocks)[:, 1:]
    np.testing.assert_allclose(ours, theirs[np.isfinite(theirs[:, 0])])


def test_edf_agrees_with_eyelinkio_but_keeps_its_pause_and_aligns(data, load, tmp_path):
    import eyelinkio

    path = data / "formats/eyelink/eyelinkio/test_raw.edf"
    tracked = read_eyelink(path)
    samples, theirs = np.concatenate(tracked.blocks), eyelinkio.read_edf(path)["samples"].T
    np.testing.assert_array_equal(samples[:, 1:3], theirs[:, :2])
    assert np.diff(samples[:, 0]).max() == pytest.approx(48.347)
    start = samples[0, 0] - 3
    markers = [
        ("Comment", text, time - start) for time, text in tracked.messages if "TRIALID" in text
    ]
    gaze = load(lab_files.brainvision(tmp_path, seconds=120, markers=markers), gaze=path).gaze()
    np.testing.assert_allclose(gaze["time"], samples[:, 0] - start, atol=0.004)


def test_a_damaged_edf_is_refused(data, tmp_path):
    whole = (data / "formats/eyelink/eyelinkio/test_raw.edf").read_bytes()
    (tmp_path / "ü.edf").write_bytes(whole[:100])
    with pytest.raises(InputError, match=r"could not read|no EyeLink gaze samples"):
        read_eyelink(tmp_path / "ü.edf")


def tracker_file(tmp_path, line, pause_s=0.0):
    """Gaze starts in a blink, and is 2° right and 5° up for 100 ms from each trial's onset."""
    seconds = np.arange(0, 20 + pause_s, 0.004)
    onsets = [onset + pause_s * (onset > 9) for onset in (*ONSETS_S, 14, 17.1, 4)]
    x_px = np.where(seconds < 0.5, np.nan, 500.0)
    for onset in onsets[:3]:
        x_px[(seconds >= onset - 0.001) & (seconds < onset + 0.1)] = 540

    def stamp(second):
        return np.rint(7_000_000 + second * 1000.1).astype(int)

    lines = [(stamp(onset), line(stamp(onset), number)) for number, onset in enumerate(onsets, 1)]
    return lab_files.asc(tmp_path / "a.asc", stamp(seconds), x_px, lines)


@pytest.mark.parametrize("pause_s", [0.0, 33.3])
@pytest.mark.parametrize(
    "line",
    [
        lambda ms, code: f"INPUT\t{ms}\t{code}",
        lambda ms, code: f"MSG\t{ms} SYNC {code}",
        lambda ms, code: f"MSG\t{ms + 30} 30 S {code}",
    ],
)
def test_gaze_lands_on_its_trials_by_triggers_or_messages(load, tmp_path, line, pause_s):
    markers = [("Stimulus", f"S  {n}", at) for n, at in enumerate((*ONSETS_S, 14, 17.1, 4), 1)]
    header = lab_files.brainvision(
        tmp_path, markers=markers + [("New Segment", "", 9)] * bool(pause_s)
    )
    file = tracker_file(tmp_path, line, pause_s)
    session = load(header, lab_files.table(tmp_path), gaze=file, display=SCREEN)
    gaze = session.gaze()
    jumps = gaze[gaze["x_deg"].diff() > 1]
    np.testing.assert_allclose(jumps["time"], session.trials["onset"], atol=0.005)
    np.testing.assert_allclose(jumps[["x_deg", "y_deg"]], [[2, 5]] * 3, atol=1e-4)
    assert gaze["x_deg"][:100].isna().all() and gaze["x_deg"].min() == 0


def test_without_shared_triggers_a_message_is_asked_for(load, tmp_path):
    header, trials = lab_files.brainvision(tmp_path), lab_files.table(tmp_path)
    file = tracker_file(tmp_path, lambda ms, code: f"MSG\t{ms} stim_on trial {code}")
    with pytest.raises(InputError, match=r"gaze\.message=TEXT.*stim_on \(6\)"):
        load(header, trials, gaze=file)
    session = load(header, trials, gaze=file, tracker={"message": "stim_on"})
    gaze = session.gaze()
    np.testing.assert_allclose(gaze["time"][gaze["x_deg"].diff() > 0.5], ONSETS_S, atol=0.005)
    assert "tracker's own 40.0 pixels a degree" in session.info.warnings[-1]


@given(st.integers(0, 2**32), st.floats(-1e-4, 1e-4), st.integers(1, 4))
def test_the_clocks_are_aligned_whatever_events_either_missed(seed, drift, kinds):
    rng = np.random.default_rng(seed)
    times, labels = np.cumsum(rng.uniform(3, 9, 300)), rng.integers(kinds, size=300)
    theirs = 5000 + times * (1 + drift) + rng.normal(0, 0.001, 300)
    mine, other = rng.random((2, 300)) > 0.1
    line = match_clocks(
        ClockEvents(times[mine], labels[mine]), ClockEvents(theirs[other], labels[other]), 0.01
    )
    assert np.abs(line.to_eeg_time(5000 + times * (1 + drift)) - times).max() < 0.002


def test_another_sessions_events_and_evenly_spaced_ones_that_fit_twice_are_not_aligned():
    def events(times):
        return ClockEvents(times, np.zeros(len(times), int))

    one, other = np.cumsum(np.random.default_rng(0).uniform(3, 4, (2, 200)), axis=1)
    assert match_clocks(events(one), events(other), 0.01) is None
    even = np.arange(200) * 3.0
    assert match_clocks(events(even), events(even + 50), 0.01).offset_s == pytest.approx(50)
    assert match_clocks(events(even), events(even[1:] + 50), 0.01) is None
