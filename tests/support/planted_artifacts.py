"""A small recording with two flickers, to which blinks and saccades of known size are added."""

from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
from scipy import ndimage, signal

import sidelong
from sidelong.analysis.general.participant import GeneralParticipant
from sidelong.analysis.general.settings import GeneralSettings

CAP = ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8"]
CAP += ["P7", "P3", "Pz", "P4", "P8", "O1", "Oz", "O2"]
RATE, TRIAL_S = 100.0, 2.0
DESIGN = {"stimuli": {"a": {"hz": 13}, "b": {"hz": 17}}}
_PLACES = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]


class PlantedEeg(NamedTuple):
    labels: list
    brain: np.ndarray
    """(channels, times) in µV, like `blinks` and `saccades`."""
    blinks: np.ndarray
    saccades: np.ndarray
    eog: dict
    gaze_deg: np.ndarray
    table: pd.DataFrame

    def raw(self, eyes=True, eog=()):
        eeg = self.brain + eyes * (self.blinks + self.saccades)
        types = ["eeg"] * len(eeg) + ["eog"] * len(eog)
        info = mne.create_info([*self.labels, *eog], RATE, types)
        data = np.vstack([eeg, *(self.eog[name] for name in eog)])
        return mne.io.RawArray(1e-6 * data, info, verbose="error")


def plant(seed=0, labels=CAP, trials=24):
    rng, count = np.random.default_rng(seed), round((3 * trials + 2) * RATE)
    places = np.array([_PLACES[name] / np.linalg.norm(_PLACES[name]) for name in labels])

    def spread(centre, width=0.5):
        centre = np.array(centre) / np.linalg.norm(centre)
        return np.exp((places @ centre - 1) / width**2)

    centres = rng.normal(size=(60, 3))
    centres[:, 2] = np.abs(centres[:, 2])
    background = signal.lfilter([1], [1, -0.8], rng.normal(0, 2, (60, count)))
    brain = np.transpose([*map(spread, centres)]) @ background
    brain += rng.normal(0, 0.7, brain.shape)
    table = pd.DataFrame({"onset": 1.0 + 3 * np.arange(trials), "duration": TRIAL_S})
    table["target"] = rng.permutation(np.resize(["a", "b"], trials))
    time = np.arange(round(TRIAL_S * RATE)) / RATE
    for row in table.itertuples():
        wave = 6 * np.sin(2 * np.pi * DESIGN["stimuli"][row.target]["hz"] * time)
        brain[:, round(row.onset * RATE) :][:, : len(time)] += np.outer(spread((0, -1, 0.2)), wave)
    blink = ndimage.gaussian_filter1d(1.0 * (rng.random(count) < 0.4 / RATE), 6) * 15
    jumps = np.cumsum(rng.random(count) < 1 / RATE)
    gaze_deg = ndimage.gaussian_filter1d(rng.normal(0, 6, jumps[-1] + 1)[jumps], 1)
    sideways = spread((0.8, 0.7, -0.1)) - spread((-0.8, 0.7, -0.1))
    eog = {"VEOG": 250 * blink, "HEOG": 16 * gaze_deg}
    eog = {name: values + rng.normal(0, 3, count) for name, values in eog.items()}
    blinks, saccades = np.outer(150 * spread((0, 1, 0)), blink), np.outer(5 * sideways, gaze_deg)
    return PlantedEeg(list(labels), brain, blinks, saccades, eog, gaze_deg, table)


def imported(folder, raw, table, participant="p1", **settings):
    design = sidelong.Design.from_dict(DESIGN)
    return sidelong.import_recording(
        raw, folder, design=design, trials=table, participant=participant, settings=settings
    )


def participant_of(*sessions, bad_channels=(), **preprocessing):
    """Without filters, reference or resampling, unless `preprocessing` asks for them."""
    plain = {"sampling_hz": RATE, "high_pass_hz": 0, "reference": "recorded"}
    settings = GeneralSettings(preprocessing=plain | preprocessing, bad_channels=bad_channels)
    return GeneralParticipant("p1", sessions, settings)
