"""Sessions of `shift` with effects of known size, and features without any."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import ndimage

from sidelong.analysis import shift
from sidelong.analysis.methods.statistics import permutation_p
from sidelong.analysis.pipeline.eeg.trial_eeg import TrialEeg
from sidelong.analysis.pipeline.participant import shared
from sidelong.analysis.pipeline.results import Group
from sidelong.analysis.report.section import Section
from sidelong.analysis.shift.participant import ShiftParticipant
from sidelong.analysis.shift.settings import POSTERIOR, ShiftSettings
from sidelong.session.storage.folder import (
    TRIALS_FILE,
    SessionInfo,
    create_session,
    new_stream_file,
)
from sidelong.session.storage.streams import Channel, StreamRole, StreamSpec, sidelong_stream
from sidelong.session.tables.table import write_table

CHANNELS = (*POSTERIOR, "Fz", "Cz", "Fp1")
SWITCH_S, N2PC_UV, CDA_UV, BIAS_DEG, SD_DEG = 0.25, -1.0, -2.0, -6.0, 5.0
TRIAL_S = 4


def design(rng, count=72):
    cells = list(product(("hold", "shift"), ("left", "right"), range(0, 180, 20), (60, -60)))
    rows = [cells[index % 72] for index in rng.permutation(max(count, 72))[:count]]
    table = pd.DataFrame(rows, columns=["condition", "side", "ori_left", "ori_right"])
    table["ori_right"] = (table["ori_left"] + table["ori_right"] + rng.uniform(-5, 5, count)) % 180
    table["ori_left"] = (table["ori_left"] + rng.uniform(-5, 5, count)) % 180
    order = np.arange(count)
    table = table.assign(onset=0.5 + TRIAL_S * order, attempt=order + 1, block=order // 24 + 1)
    ends_left = (table["side"] == "left") == (table["condition"] == "hold")
    last = table["ori_left"].where(ends_left, table["ori_right"])
    other = table["ori_right"].where(ends_left, table["ori_left"])
    towards = np.sign(np.sin(np.radians(2 * (other - last))))
    error = rng.normal(np.where(table["condition"] == "shift", BIAS_DEG, 0), SD_DEG)
    changes = rng.binomial(2, 0.5, count)
    return table.assign(
        cue_time=rng.uniform(1.3, 1.7, count).round(2),
        report=(last + towards * error) % 180,
        n_targets=changes,
        n_presses=(rng.random(count) < np.where(changes, 0.9, 0.2)).astype(int),
    )


def plant(eeg, channels, rate, table, rng, strength=1.0):
    """Add a 40 Hz response that follows attention, an N2pc and a CDA to (channels, times)."""
    columns = [channels.index(label) for label in POSTERIOR if label in channels]
    patterns = rng.normal(size=(9, len(columns))) * [
        [1],
        *[[0.6 / h] for h in (1, 1, 2, 2, 3, 3, 4, 4)],
    ]
    base = rng.choice([-3, 3], len(columns))
    time = np.arange(round(3 * rate)) / rate
    for row in table.itertuples():
        at = slice(round(row.onset * rate), round(row.onset * rate) + len(time))
        since = time - row.cue_time
        left = (row.side == "left") ^ ((row.condition == "shift") & (since > SWITCH_S))
        angle = np.radians(2 * np.where(left, row.ori_left, row.ori_right))
        code = [left - 0.5, *(f(h * angle) for h in (1, 2, 3, 4) for f in (np.cos, np.sin))]
        amplitude = base[:, None] + 0.5 * patterns.T @ np.array(code)
        eeg[columns, at] += strength * amplitude * np.sin(2 * np.pi * (40 * time + rng.random()))
        if row.condition == "shift":
            contra = ("P7", "PO7", "P3", "O1") if row.side == "left" else ("P8", "PO8", "P4", "O2")
            wave = N2PC_UV * ((since > 0.16) & (since < 0.34)) + CDA_UV * (since > 0.36)
            eeg[[channels.index(one) for one in contra if one in channels], at] += wave


def write_session(folder, eeg, channels, rate, table, participant="p1", gaze=None, **info):
    """Columns of `eeg` that are all NaN become a gap."""
    details = {"task": "shift", "paradigm": "shift", "simulated": True, **info}
    create_session(folder, SessionInfo(participant=participant, **details))
    spec = StreamSpec("EEG", "EEG", tuple(Channel(name, "EEG", "uV") for name in channels), rate)
    times, recorded = np.arange(eeg.shape[1]) / rate, ~np.isnan(eeg).all(axis=0)
    with new_stream_file(folder, 1) as file:
        file.write(file.add_stream(spec), times[recorded], eeg.T[recorded].astype(np.float32))
        if gaze is not None:
            file.write(
                file.add_stream(sidelong_stream(StreamRole.GAZE)), times, gaze.astype(np.float32)
            )
    write_table(folder / TRIALS_FILE, table.assign(phase="main", outcome="completed"))
    return folder


def planted_session(folder, seed=0, count=72, channels=CHANNELS, rate=250.0, edit=None, **more):
    """`edit(eeg, table)` may spoil either, and may return another table."""
    rng = np.random.default_rng(seed)
    table = design(rng, count)
    eeg = rng.normal(size=(len(channels), round(TRIAL_S * count * rate)))
    plant(eeg, list(channels), rate, table, rng)
    eeg += rng.uniform(-2e4, 2e4, (len(channels), 1))
    gaze = rng.normal(0, 0.2, (eeg.shape[1], 3))
    edited = edit(eeg, table) if edit else None
    more = {"participant": f"p{seed}", "gaze": gaze, **more}
    return write_session(folder, eeg, channels, rate, table if edited is None else edited, **more)


def null_group(rng, test, people, trials, electrodes, times, subsets, shuffles, basis=None):
    """The p of a group whose power is smooth in time, drifts over blocks, and knows no label.

    `test` is `orientation` or `location`. Returns the best cluster's p and one moment's.
    """
    real, null, blocks = [], [], np.arange(trials) * 3 // trials
    for _ in range(people):
        noise = rng.normal(size=(2, trials, electrodes, times))
        drift = rng.normal(0, 0.2, (2, 3, electrodes, 1))[:, blocks]
        hold, moved = (1 + drift + ndimage.gaussian_filter1d(noise, times / 15)) ** 2
        sides = rng.permuted(np.tile(np.arange(trials) > 0.52 * trials, (2, 1)), axis=1)
        angles, draws = rng.uniform(0, 180, (2, trials)), []
        for side in sides:
            kept = shift.balanced_subsets(side, subsets, rng)
            mixed = shift.label_shuffles(side, blocks, shuffles, rng)
            rows, labels = (
                np.vstack([kept.rows, mixed.rows]),
                np.vstack([kept.labels, mixed.labels]),
            )
            draws.append(type(kept)(rows, labels))
        train = hold.mean(axis=-1)
        if test == "orientation":
            found = shift.tuning_slopes(
                train, angles[0], moved, angles[1], draws, basis or shift.Basis()
            )[:, 0]
        else:
            found = shift.location_accuracy(train, sides[0], moved, sides[1], draws) - 0.5
        # As in the pipeline, accuracy is tested on one subset, and slopes on the mean of all.
        real.append(found[:subsets].mean(axis=0) if test == "orientation" else found[0])
        null.append(found[subsets:])
    clusters = shift.cluster_test(np.array(real), null)
    moment = permutation_p(np.mean(real, axis=0)[0], np.mean(null, axis=0)[:, 0])
    return min((cluster.p for cluster in clusters), default=1.0), moment


class PlantedPower(ShiftParticipant):
    """A participant without a recording, whose 40 Hz power is drawn at 10 samples a second.

    Both gratings drive the electrodes by their place and orientation. `attention` adds that
    fraction to the attended one's response, and `gold` adds it to the gold one's.
    """

    def __init__(self, name, rng, colour, attention=0.0, gold=0.0, count=288, noise=2.0, **changes):
        quick = {"subsets": 4, "shuffles": 99}
        settings = ShiftSettings(**{**quick, **changes})
        slow = settings.preprocessing.model_copy(update={"sampling_hz": 10.0})
        super().__init__(name, [], settings.model_copy(update={"preprocessing": slow}))
        table = design(rng, count).assign(session=0, target_colour=colour)
        times_s = np.arange(-5, 36) / 10
        since_s = times_s - table["cue_time"].to_numpy()[:, None]
        moved = (table["condition"] == "shift").to_numpy()[:, None] & (since_s > SWITCH_S)
        gain = (1 + attention) * (1 + gold) ** {"gold": 1, "purple": -1}.get(colour, 0)
        harmonics, common = np.arange(1, 5), rng.normal(size=(8, len(POSTERIOR)))
        power = 20 + noise * rng.standard_normal((count, len(POSTERIOR), len(times_s)), np.float32)
        power += noise * rng.normal(size=(count, len(POSTERIOR), 1))
        for side in ("left", "right"):
            angles = np.radians(2 * table[f"ori_{side}"].to_numpy())[:, None] * harmonics
            code = np.hstack([np.cos(angles) / harmonics, np.sin(angles) / harmonics])
            response = code @ (common + 0.5 * rng.normal(size=common.shape))
            response += rng.normal(size=len(POSTERIOR))
            attended = (table["side"] == side).to_numpy()[:, None] ^ moved
            power += response[..., None] * np.where(attended, gain**0.5, gain**-0.5)[:, None]
        self.table = table
        self.eeg = TrialEeg(power.astype(np.float32), times_s, 10.0, POSTERIOR, table)

    completed = shared(lambda self: self.table)
    dropped = shared(lambda self: {})
    clean = shared(lambda self: self.eeg)
    power = shared(lambda self: self.decoded_eeg.data)

    def flicker_through(self, widths_hz):
        return [self.signal_of(self.power) for _ in widths_hz]


def measured(participant, steps):
    return {step.name: step.measure(participant) for step in steps}


def reported(people, steps, settings):
    """Each step's section, for a list of what `measured` gave."""
    results = {
        step.name: {f"p{n}": one[step.name] for n, one in enumerate(people)} for step in steps
    }
    sections = {step.name: Section(step.name, step.title) for step in steps}
    for step in steps:
        step.report(Group(settings, results[step.name], results), sections[step.name])
    return sections
