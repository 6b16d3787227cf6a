"""Recordings with the effects of Kashiwase et al. and Foster et al. planted in them by formula."""

import json

import mne
import numpy as np
import pandas as pd
from scipy.special import ndtr

from sidelong.analysis.presets import steps_of
from sidelong.session.importing import import_recording

TAGGING_SITES = ["Fz", "Cz", "P3", "P4", "T5", "T6", "O1", "O2", "A1", "A2", "HEOG"]
GAIN_SITES = ["Fz", "Cz", "C3", "C4", "Pz", "P3", "P4", "P7", "P8", "O1", "Oz", "O2", "TP9", "TP10"]
CONTRASTS = (6.25, 12.5, 25.0, 50.0, 90.6)


def paper_steps(task):
    """The steps without those beyond the paper, which have their own tests."""
    return [step.name for step in steps_of(task) if not step.own_process]


def real_background(data):
    """256 s of real EEG as (labels, samples in µV, rate), its epochs joined without steps."""
    epochs = mne.read_epochs(data / "ssvep-64ch" / "example-epo.fif", verbose="error")
    samples = epochs.get_data("eeg") * 1e6
    samples -= np.linspace(samples[..., 0], samples[..., -1], samples.shape[-1], axis=-1)
    return epochs.ch_names, np.hstack(samples - samples.mean(axis=1, keepdims=True)), 256


def imported(folder, task, labels, samples_uv, rate, table, participant=None):
    """A session folder, made as a user makes one."""
    kinds = ["eog" if "EOG" in label else "eeg" for label in labels]
    raw = mne.io.RawArray(samples_uv * 1e-6, mne.create_info(labels, rate, kinds), verbose="error")
    recording, trials = (folder.with_name(folder.name + end) for end in ("_raw.fif", ".tsv"))
    raw.save(recording, verbose="error")
    table.to_csv(trials, sep="\t", index=False)
    import_recording(
        recording, folder, task=task, trials=trials, participant=participant or folder.name
    )
    recording.unlink()
    return folder


def tagging_recording(
    seed=0, trials=48, background=None, size_uv=1.0, effect=1.0, gain=0.5, scatter=1.5
):
    """(labels, samples, rate, table). Attention tightens phase at 550 ms and, at 800 ms, raises
    the amplitude by `gain`. The symbols lose their phase at 500 ms, and d′ rises at 390 ms."""
    rng = np.random.default_rng(seed)
    labels, samples, rate = background or (TAGGING_SITES, None, 250)
    if samples is None:
        samples = rng.normal(0, 1, (len(labels), round((5.3 * trials + 2) * rate)))
    samples, rows = samples.copy(), []
    opposite = {"left": ("P4", "O2", "T6", "P8"), "right": ("P3", "O1", "T5", "P7")}
    for trial in range(trials):
        side, onset = ("left", "right")[trial % 2], 0.5 + 5.3 * trial + rng.uniform(0, 0.1)
        hz = dict(zip(opposite, (21, 28) if trial % 4 < 2 else (28, 21), strict=True))
        cue_time = rng.choice([1.2, 1.4, 1.6, 1.8, 2.0])
        span = np.arange(round(onset * rate), round((onset + cue_time + 3) * rate))
        t, phases = span / rate - onset - cue_time, np.linspace(-scatter, scatter, -(-trials // 4))
        for name, sites in opposite.items():
            attended = effect * (name == side)
            size = size_uv * (1 + gain * attended * ndtr((t - 0.8) / 0.15))
            phase = phases[trial // 4] * (1 - 0.4 * attended * ndtr((t - 0.55) / 0.12))
            wave = size * np.sin(2 * np.pi * hz[name] * t + phase)
            loosened = phases[trial // 4] * (0.5 + 0.5 * ndtr((t - 0.5) / 0.12))
            wave += size_uv * np.sin(2 * np.pi * 5 * t + loosened)
            wave += (
                4
                * size_uv
                * (np.exp(-(((t - 0.48) / 0.04) ** 2)) - np.exp(-(((t - 0.31) / 0.04) ** 2)))
            )
            for index in np.flatnonzero(np.isin(labels, sites)):
                samples[index, span] += wave
        targets = np.arange(trial % 5, 21, 5) / 7
        found = targets[rng.random(len(targets)) < 0.05 + 0.85 * ndtr((targets - 0.39) / 0.14)]
        presses = found + rng.normal(0.392, 0.064, len(found))
        events = (json.dumps((cue_time + times).tolist()) for times in (targets, presses))
        rows.append((onset, 1, side, hz["left"], hz["right"], cue_time, *events))
    columns = [
        "onset",
        "block",
        "side",
        "left_hz",
        "right_hz",
        "cue_time",
        "target_times",
        "press_times",
    ]
    return labels, samples, rate, pd.DataFrame(rows, columns=columns)


def gain_recording(seed=0, trials=3, contrasts=(89.1,), background=None, size_uv=4.0, gain=1.5):
    """(labels, samples, rate, table), with `trials` at each position in each condition.

    Attention multiplies the evoked power by `gain`, and adds alpha that is tuned to the position.
    With several contrasts, power follows Naka-Rushton with G_c = 25 and n = 2, and there are
    twice `trials` training trials."""
    rng = np.random.default_rng(seed)
    cells = [(contrast, "test") for contrast in contrasts]
    cells += [(contrasts[-1], "train")] * 2 * (len(contrasts) > 1)
    plan = [
        (attend, position, *cell)
        for attend in ("stimulus", "fixation")
        for position in range(8)
        for cell in cells * trials
    ]
    labels, samples, rate = background or (GAIN_SITES, None, 250)
    if samples is None:
        samples = rng.normal(0, 1, (len(labels), round((3.1 * len(plan) + 3) * rate)))
    samples, rows = samples.copy(), []
    behind = np.array([label[0] in "PO" for label in labels])[:, None]
    weights, rhythm = rng.random((2, len(labels), 8)) ** 3 * (0.02 + behind)
    weights[np.isin(labels, ["TP9", "TP10"])] = rhythm[np.isin(labels, ["TP9", "TP10"])] = 0
    basis = np.abs(np.cos(np.subtract.outer(np.arange(8), np.arange(8)) * np.pi / 8)) ** 25
    for trial, index in enumerate(rng.permutation(len(plan))):
        attend, position, contrast, role = plan[index]
        power = contrast**2 / (contrast**2 + 25**2) * (gain if attend == "stimulus" else 1)
        for serial in range(4):
            onset = round((1.5 + 3.1 * trial + 0.72 * serial + rng.uniform(0, 0.1)) * rate) / rate
            t = np.arange(round(0.55 * rate)) / rate
            evoked = np.exp(-(((t - 0.105) / 0.03) ** 2)) * np.sin(2 * np.pi * 22 * t)
            alpha = np.sin(2 * np.pi * (10 * t + rng.random())) * np.hanning(len(t))
            alpha *= 0.3 if attend == "stimulus" and gain > 1 else 0.15
            wave = np.outer(np.sqrt(power * weights @ basis[position]), evoked)
            wave += np.outer(np.sqrt(rhythm @ basis[position]), alpha)
            samples[:, round(onset * rate) :][:, : len(t)] += size_uv * wave
            rows.append((onset, 1, trial + 1, serial + 1, attend, 45 * position, contrast, role))
    columns = ["onset", "block", "trial", "serial", "attend", "position", "contrast", "role"]
    table = pd.DataFrame(rows, columns=columns)
    return labels, samples, rate, table if len(contrasts) > 1 else table.drop(columns="role")


def words(analysis, *steps):
    """All the text of these sections, by default of every one."""
    return " ".join(repr(analysis.sections[step].blocks) for step in steps or analysis.sections)
