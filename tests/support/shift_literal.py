"""Chen & Golomb's Methods, written out sentence by sentence, without a thought for speed."""

import numpy as np
from scipy import signal, stats
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC


def gaussian_power(data, rate, hz=40, fwhm=3):
    pad = round(0.5 * rate)
    padded = np.pad(data, [(0, 0)] * (data.ndim - 1) + [(pad, pad)])
    frequencies = np.fft.fftfreq(padded.shape[-1], 1 / rate)
    sigma = fwhm / (2 * np.sqrt(2 * np.log(2)))
    gaussian = np.exp(-((np.abs(frequencies) - hz) ** 2) / (2 * sigma**2))
    filtered = np.fft.ifft(np.fft.fft(padded) * gaussian).real
    return (np.abs(signal.hilbert(filtered)) ** 2)[..., pad:-pad]


def alpha_power(data, rate):
    pad = round(0.5 * rate)
    padded = np.pad(data, [(0, 0)] * (data.ndim - 1) + [(pad, pad)])
    taps = signal.firls(93, [0, 6.8, 8, 12, 13.8, rate / 2], [0, 0, 1, 1, 0, 0], fs=rate)
    filtered = signal.filtfilt(taps, 1, padded, padtype=None)
    return (np.abs(signal.hilbert(filtered)) ** 2)[..., pad:-pad]


def channel_responses(train, train_deg, test, channels=9, power=8, inverse=np.linalg.inv):
    """(180, trials, times): one fit and inversion for each 1° shift of the basis."""
    b1, b2 = train.T, test.transpose(1, 0, 2).reshape(test.shape[1], -1)
    responses = np.empty((180, b2.shape[1]))
    for shift in range(180 // channels):
        centres = np.arange(shift, 180, 180 // channels)
        c1 = np.abs(np.cos(np.radians(train_deg - centres[:, None]))) ** power
        w = b1 @ c1.T @ inverse(c1 @ c1.T)
        responses[centres] = inverse(w.T @ w) @ w.T @ b2
    return responses.reshape(180, len(test), -1)


def aligned(responses, centre_deg, other_deg):
    """(180, times) from −60° to 119°: centred, flipped where need be, averaged over trials."""
    total = 0
    for trial, (centre, other) in enumerate(zip(centre_deg, other_deg, strict=True)):
        curve = np.roll(responses[:, trial], -round(centre), axis=0)
        if (other - centre) % 180 >= 90:
            curve = np.roll(curve[::-1], 1, axis=0)
        total = total + np.roll(curve, 60, axis=0)
    return total / len(centre_deg)


def slope(curve):
    offsets = (np.arange(-60, 120) + 90) % 180 - 90
    return np.polyfit(-np.abs(offsets), curve, 1)[0]


def slopes(train, train_deg, test, first_deg, second_deg, draws, index, **basis):
    """(2, times) for one draw."""
    fit, use = draws
    responses = channel_responses(
        train[fit.rows[index]], train_deg[fit.labels[index]], test[use.rows[index]], **basis
    )
    first, second = first_deg[use.labels[index]], second_deg[use.labels[index]]
    return np.array(
        [slope(aligned(responses, *pair)) for pair in ((first, second), (second, first))]
    )


def accuracy(train, train_sides, test, test_sides, draws, index, standardise=False, tol=1e-3):
    """(times,) for one draw."""
    fit, use = draws
    scaler = StandardScaler(with_mean=standardise, with_std=standardise).fit(train[fit.rows[index]])
    model = SVC(kernel="linear", C=1.0, tol=tol)
    model.fit(scaler.transform(train[fit.rows[index]]), train_sides[fit.labels[index]])
    moments = test[use.rows[index]].transpose(2, 0, 1)
    truth = test_sides[use.labels[index]]
    return np.array([np.mean(model.predict(scaler.transform(one)) == truth) for one in moments])


def cluster_sums(courses):
    """Start, stop and sum of t of each cluster in (participants, times)."""
    threshold, clusters = stats.t.ppf(0.95, len(courses) - 1), []
    for time, t in enumerate(stats.ttest_1samp(courses, 0).statistic):
        if t > threshold and clusters and clusters[-1][1] == time:
            clusters[-1] = (clusters[-1][0], time + 1, clusters[-1][2] + t)
        elif t > threshold:
            clusters.append((time, time + 1, t))
    return clusters
