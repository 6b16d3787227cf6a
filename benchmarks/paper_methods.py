"""The three papers' main measures, transcribed plainly. They share no code with the analyses."""

import mne
import numpy as np
import pandas as pd
from scipy import ndimage, optimize, signal, stats
from sklearn.svm import SVC

from sidelong.session.arrays import Array, Floats
from sidelong.session.storage.reader import Session

Measures = dict[str, float]
RATE_HZ = 250


def _continuous(session: Session, labels: list[str]) -> Floats:
    step = round(session.layout.sampling_hz / RATE_HZ)
    parts = []
    for first in range(0, len(labels), 16):
        data = session.eeg(labels[first : first + 16])
        data = np.nan_to_num(data - np.nanmedian(data[:, ::100], axis=1, keepdims=True))
        data[:, :10] = 0  # the connector's first rows
        parts.append(signal.resample_poly(data, 1, step, axis=1))
    return np.concatenate(parts)


def _band(data: Floats, low_hz: float | None, high_hz: float | None) -> Floats:
    taps = mne.filter.create_filter(None, RATE_HZ, low_hz, high_hz, verbose="error")
    return np.array([signal.oaconvolve(row, taps.astype(np.float32), "same") for row in data])


def _cut(data: Array, times_s: Floats, start_s: float, stop_s: float) -> Array:
    """(trials, channels, times)."""
    offsets = np.arange(round(start_s * RATE_HZ), round(stop_s * RATE_HZ))
    samples = np.rint(np.asarray(times_s) * RATE_HZ).astype(int)[:, None] + offsets
    return data.take(samples, axis=1, mode="clip").transpose(1, 0, 2)


def _invert(train: Floats, design: Floats, test: Floats) -> Floats:
    """B = WC by least squares, then C = (WᵀW)⁻¹WᵀB. Rows are observations."""
    weights = np.linalg.lstsq(design, train, rcond=None)[0]
    return np.linalg.lstsq(weights.T, test.T, rcond=None)[0].T


def measure_shift(session: Session) -> Measures:
    """Chen & Golomb (2023)."""
    labels = session.layout.named("eeg")
    data = _continuous(session, labels)
    data = _band(data - data.mean(axis=0), 0.1, 58)
    trials = everything = session.completed
    clean = np.ptp(_cut(data, trials.onset, 0, 3), axis=2).max(axis=1) <= 50
    trials = trials[clean]
    posterior = data[[index for index, label in enumerate(labels) if label[0] in "PO"]]
    epochs = np.pad(_cut(posterior, trials.onset, -0.5, 3.5), ((0, 0), (0, 0), (125, 125)))
    hz = np.fft.fftfreq(epochs.shape[2], 1 / RATE_HZ)
    gaussian = 2 * np.exp(-4 * np.log(2) * ((hz - 40) / 3) ** 2).astype(np.float32)
    power = np.abs(np.fft.ifft(np.fft.fft(epochs) * gaussian))[..., 250:1000] ** 2
    first, last = power[..., :250].mean(axis=2), power[..., 500:].mean(axis=2)

    hold, right = (trials.condition == "hold").to_numpy(), (trials.side == "right").to_numpy()
    shift = ~hold
    svm = SVC(kernel="linear", C=1).fit(last[hold], right[hold])
    cues = np.rint(trials.cue_time.to_numpy()[shift] * RATE_HZ).astype(int)
    pairs = zip(power[shift], cues, strict=True)
    around = np.stack([one[:, cue - 125 : cue + 250] for one, cue in pairs])
    says_right = np.einsum("c,nct->nt", svm.coef_[0], around) + svm.intercept_[0] > 0
    old_side = (says_right == right[shift, None]).mean(axis=0)

    attended = np.where(right, trials.ori_right, trials.ori_left)
    other = np.where(right, trials.ori_left, trials.ori_right)
    degrees = np.arange(180)

    def slope(test: Floats, ori_deg: Floats) -> float:
        tuning = np.zeros((len(test), 180))
        for offset in range(20):
            design = np.cos(np.radians(attended[hold, None] - degrees[offset::20])) ** 8
            tuning[:, offset::20] = _invert(last[hold], design, test)
        rolled = [np.roll(row, 90 - round(ori)) for row, ori in zip(tuning, ori_deg, strict=True)]
        return 1000 * float(np.polyfit(-np.abs(degrees - 90), np.mean(rolled, axis=0), 1)[0])

    def lateral(sites: str) -> Floats:
        return data[[labels.index(site) for site in sites.split()]].mean(axis=0, keepdims=True)

    difference = lateral("P8 PO8 P4 O2") - lateral("P7 PO7 P3 O1")
    erps = _cut(difference, (trials.onset + trials.cue_time)[shift], -0.4, 1.3)[:, 0]
    erp = (erps * np.where(right[shift], 1, -1)[:, None]).mean(axis=0)
    erp -= erp[:100].mean()
    before = [slope(first[shift], ori[shift]) for ori in (attended, other)]
    after = [slope(last[shift], ori[shift]) for ori in (other, attended)]
    return {
        "Trials rejected (%)": 100 * (1 - clean.mean()),
        "Side, first second (%)": 100 * svm.score(first[shift], right[shift]),
        "Side, last second (%)": 100 * svm.score(last[shift], ~right[shift]),
        "Side crosses chance (ms)": (np.cumsum(old_side - 0.5).argmax() - 125) * 1000 / RATE_HZ,
        "Tuning slope, attended, after (×1000)": after[0],
        "Tuning slope, attended minus other, before (×1000)": before[0] - before[1],
        "Tuning slope, attended minus other, after (×1000)": after[0] - after[1],
        "N2pc (µV)": erp[150:175].mean(),
        "CDA (µV)": erp[200:].mean(),
        **{f"d′, {name}": _dprime(rows) for name, rows in everything.groupby("condition")},
    }


def _dprime(trials: pd.DataFrame) -> float:
    def z(rows: pd.DataFrame) -> float:
        rate = (rows.n_presses > 0).mean()
        return float(stats.norm.ppf(np.clip(rate, 1 / len(rows), 1 - 1 / len(rows))))

    return z(trials[trials.n_targets > 0]) - z(trials[trials.n_targets == 0])


def measure_tagging(session: Session) -> Measures:
    """Kashiwase et al. (2012), with the mastoids for earlobes and a cumulative Gaussian's mean."""
    data = _continuous(session, ["P4", "O2", "P8", "TP10", "P3", "O1", "P7", "TP9"])
    opposite = {"left": data[:3] - data[3], "right": data[4:7] - data[7]}
    trials = session.completed[session.completed.cue_correct == 1]
    times_s = np.arange(-1.5 * RATE_HZ, 3.5 * RATE_HZ) / RATE_HZ
    curves: dict[bool, list[Floats]] = {True: [], False: []}
    for side, channels in opposite.items():
        for (hz, cued), rows in trials.groupby([f"{side}_hz", "side"]):
            cues_s = (rows.onset + rows.cue_time).to_numpy()
            rounding_s = np.rint(cues_s * RATE_HZ) / RATE_HZ - cues_s
            carrier = np.exp(-2j * np.pi * hz * (times_s + rounding_s[:, None, None]))
            shifted = _cut(channels, cues_s, -1.5, 3.5) * carrier
            slow = ndimage.gaussian_filter1d(shifted, 0.5 / 2.355 * RATE_HZ, axis=2)
            amplitude = 2 * np.abs(slow).mean(axis=(0, 1))
            coherence = np.abs((slow / np.abs(slow)).mean(axis=0)).mean(axis=0)
            curves[cued == side].append(np.array([amplitude, coherence]))
    attended, ignored = (np.mean(curves[which], axis=0) for which in (True, False))
    shown, late = (times_s > -0.5) & (times_s < 2.6), (times_s > 1.2) & (times_s < 2.6)

    def rise(t: Floats, size: float, mean: float, sd: float, base: float) -> Floats:
        return base + size * stats.norm.cdf(t, mean, sd)

    def latency_ms(curve: Floats) -> float:
        start, bounds = (0.1, 0.7, 0.2, 0), ([0, 0, 0.1, -1], [5, 2, 0.5, 1])
        fit, _ = optimize.curve_fit(rise, times_s[shown], curve[shown], start, bounds=bounds)
        return 1000 * float(fit[1])

    effect = attended - ignored
    return {
        "Amplitude, ignored (µV)": ignored[0, late].mean(),
        "Coherence, ignored": ignored[1, late].mean(),
        "Amplitude, attended minus ignored (µV)": effect[0, late].mean(),
        "Coherence, attended minus ignored": effect[1, late].mean(),
        "Amplitude's latency (ms)": latency_ms(effect[0]),
        "Coherence's latency (ms)": latency_ms(effect[1]),
        "Cue reported (%)": 100 * session.completed.cue_correct.mean(),
    }


def measure_gain(session: Session, n_partitions: int = 20) -> Measures:
    """Foster et al. (2021). Tuning is the centre channel less the mean of the three farthest."""
    labels = session.layout.named("eeg")[:32]
    data = _continuous(session, labels)
    mastoids = [labels.index("TP9"), labels.index("TP10")]
    data = np.delete(data - data[mastoids].mean(axis=0), mastoids, axis=0)
    rows = session.completed
    evoked = signal.hilbert(_cut(_band(data, 4, None), rows.onset, -0.3, 0.5))[..., 95:108].copy()
    alpha = np.abs(signal.hilbert(_cut(_band(data, 8, 12), rows.onset, -0.2, 0.7))) ** 2
    alpha = alpha[..., 50:175].mean(axis=2, keepdims=True)
    bins = np.rint(rows.position.to_numpy() / 45).astype(int)
    basis = np.abs(np.cos(np.pi * (np.arange(8)[:, None] - np.arange(8)) / 8)) ** 25
    for_testing = (rows.role == "test").to_numpy(bool)
    rng = np.random.default_rng(0)

    def power(values: Array, chosen: Array) -> Floats:
        means = np.array([values[chosen & (bins == place)].mean(axis=0) for place in range(8)])
        return np.abs(means) ** 2 if np.iscomplexobj(values) else means

    def tuning(values: Array, attend: str, contrast: float) -> float:
        wanted = ((rows.attend == attend) & (rows.contrast == contrast)).to_numpy(bool)
        functions = []
        for _ in range(n_partitions):
            sets = np.where(for_testing, 2, rng.integers(3 - for_testing.any(), size=len(rows)))
            train = np.concatenate([power(values, sets == number) for number in (0, 1)])
            test = power(values, wanted & (sets == 2))
            for sample in range(values.shape[2]):
                fit = _invert(train[..., sample], np.tile(basis, (2, 1)), test[..., sample])
                functions += [np.roll(fit[place], -place) for place in range(8)]
        mean = np.mean(functions, axis=0)
        return float(mean[0] - mean[3:6].mean())

    measures = {"Correct (%)": 100 * rows.correct.mean()}
    for contrast, name in {rows.contrast.min(): "lowest", rows.contrast.max(): "highest"}.items():
        for kind, values in (("Evoked", evoked), ("Alpha", alpha)):
            on, off = (tuning(values, attend, contrast) for attend in ("stimulus", "fixation"))
            measures[f"{kind} tuning, attended ({name} contrast)"] = on
            measures[f"{kind} tuning, ignored ({name} contrast)"] = off
            measures[f"{kind} tuning, attended minus ignored ({name} contrast)"] = on - off
    return measures
