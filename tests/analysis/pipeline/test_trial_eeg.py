"""Filtering, cutting, referencing and rejecting, on signals whose answer is known."""

import numpy as np
import pandas as pd
import pytest
from planted_shift import write_session
from scipy import signal

from sidelong.analysis.pipeline.eeg.filtering import fir_kernel
from sidelong.analysis.pipeline.eeg.trial_eeg import OVER_LIMIT, rereference
from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.preprocessing import Preprocessing
from sidelong.analysis.pipeline.results import Unavailable
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.session.storage.reader import Session

LABELS = ["O1", "O2", "Oz"]


def participant(folder, eeg, rate, onsets, labels=LABELS, listed=None, **preprocessing):
    table = pd.DataFrame({"onset": onsets, "attempt": np.arange(len(onsets)) + 1})
    write_session(folder / "s", eeg, labels, rate, table)
    settings = AnalysisSettings(
        preprocessing={"reference": "recorded", **preprocessing}, **listed or {}
    )
    return Participant("p1", [Session(folder / "s")], settings)


def test_the_papers_band_passes_the_flicker_and_stops_sixty_hertz_and_offsets():
    kernel = fir_kernel(Preprocessing(), 250)
    gains = np.abs(
        signal.freqz(kernel, worN=np.array([0, 0.05, 0.1, 40, 58, 58.05, 60]), fs=250)[1]
    )
    np.testing.assert_allclose(gains, [0, 0.5, 1, 1, 1, 0.5, 0], atol=0.01)
    assert len(kernel) == 8251
    assert gains[0] < 1e-12
    notched = fir_kernel(Preprocessing(notch_hz=50), 250)
    np.testing.assert_allclose(
        abs(signal.freqz(notched, worN=np.array([40, 50]), fs=250)[1]), [1, 0], atol=0.01
    )


@pytest.mark.parametrize("rate", [200.0, 256.0, 1000.0])
def test_epochs_keep_the_phase_of_their_own_onset_at_any_rate(tmp_path, rate):
    time = np.arange(round(50 * rate)) / rate
    wave = 10 * np.sin(2 * np.pi * 21 * time)
    eeg = wave + 5 * np.sin(2 * np.pi * 90 * time) + np.array([[3e4], [-2e4], [0]]) + time
    onsets = np.array([4001, 4502, 5003]) * round(rate / 200) / rate
    epochs = participant(tmp_path, eeg, rate, onsets).trial_eeg((-0.2, 1))
    expected = 10 * np.sin(2 * np.pi * 21 * (onsets[:, None, None] + epochs.times_s))
    assert np.abs(epochs.data - expected).max() < 0.1


def test_a_long_recording_in_stretches_equals_one_convolution(tmp_path):
    eeg = np.random.default_rng(0).normal(size=(3, 250 * 500)).cumsum(axis=1) / 10
    onsets = np.array([480.0, 0.1, 100, 219, 222, 330, 498.9])
    epochs = participant(tmp_path, eeg, 250, onsets).trial_eeg((-0.4, 1.2), clean_s=(0, 1))
    kernel = fir_kernel(Preprocessing(), 250)
    whole = signal.fftconvolve(np.pad(eeg, ((0, 0), (5000, 5000)), "reflect"), kernel[None], "same")
    expected = [whole[:, at - 100 : at + 301] for at in 5000 + np.rint(onsets * 250).astype(int)]
    np.testing.assert_allclose(epochs.data, expected, atol=1e-4)


@pytest.mark.parametrize("rate", [500, 1250])
def test_filtering_at_the_epochs_rate_equals_filtering_at_the_recordings(tmp_path, rate):
    eeg = 5 * np.random.default_rng(0).normal(size=(3, rate * 40))
    eeg += 100 * np.sin(2 * np.pi * 60 * np.arange(rate * 40) / rate)
    starts = np.array([3, *range(20 * rate, 20 * rate + 5), 39 * rate - 1])
    person = participant(tmp_path, eeg, rate, starts / rate, peak_to_peak_uv=0)
    kernel = fir_kernel(Preprocessing(), rate)
    mirrored = np.pad(eeg, ((0, 0), (len(kernel) // 2,) * 2), "reflect")
    whole = signal.fftconvolve(mirrored, kernel[None], "valid")
    expected = [whole[:, at : at + rate + 1 : rate // 250] for at in starts]
    np.testing.assert_allclose(person.trial_eeg((0, 1)).data, expected, atol=1e-3)


def test_each_loss_has_its_reason_and_spoils_no_other_trial(tmp_path):
    eeg = np.random.default_rng(0).normal(size=(5, 250 * 80))
    eeg[3] = 7
    eeg[:, 250 * 9 : 250 * 10] = np.nan
    eeg[:, 250 * 10 :] += 5000  # the amplifier came back with other offsets
    eeg[1, 250 * 21] = np.inf
    eeg[2, 250 * 29 : 250 * 29 + 10] += 90
    listed = {"drop_trials": "p1:11,other:12,s:13", "bad_channels": "FP1"}
    onsets = [*np.arange(0, 80, 4.0), 79.5]
    epochs = participant(tmp_path, eeg, 250, onsets, [*LABELS, "Cz", "Fp1"], listed).trial_eeg(
        (0, 2)
    )
    assert epochs.lost == {
        2: "without a whole recording",
        20: "without a whole recording",
        5: "with a flat or missing channel",
        7: OVER_LIMIT,
        10: "listed in drop_trials",
        12: "listed in drop_trials",
    }
    assert epochs.bad_in_trial == {5: ("O2",), 7: ("Oz",)}
    assert epochs.bad_channels == {"Cz": "flat or missing", "Fp1": "listed in bad_channels"}
    assert epochs.channels == tuple(LABELS)
    assert np.abs(epochs.data).max() < 5
    with pytest.raises(Unavailable, match=r"15, and min_trials asks for 16.*peak_to_peak_uv"):
        epochs.require(16)
    with pytest.raises(Unavailable, match="none of them"):
        epochs.pick(["Cz", "Pz"])


@pytest.mark.parametrize(
    ("reference", "last", "subtracted", "said"),
    [
        ("average", ("M1", "M2"), [6.2, 6.2, 6.2], "average"),
        ("mastoids", ("TP9", "TP10"), [12, 12, 12], "mean of TP9 and TP10"),
        ("earlobes", ("A1", "A2"), [8, 16, 8], "A1 (left and midline)"),
        ("earlobes", ("M1", "M2"), [8, 16, 8], "M1 (left and midline)"),
        ("mastoids", ("M1", "Cz"), [0, 0, 0], "recording's own"),
    ],
)
def test_references(reference, last, subtracted, said):
    data = np.array([1.0, 2, 4, 8, 16]).reshape(1, 5, 1)
    assert said in rereference(data, ("O1", "PO10", "Oz", *last), reference)
    np.testing.assert_allclose([1, 2, 4] - data[0, :3, 0], subtracted)
