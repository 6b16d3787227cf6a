"""Target detection: the response-time fit (equation 1), and d′ in each step after the cue."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtri

from sidelong.session.arrays import Floats
from sidelong.session.behaviour import answered_target
from sidelong.session.errors import InputError


@dataclass(frozen=True)
class TrialEvents:
    """One trial's targets, distractors and key presses, in ms from the cue.

    Parameters
    ----------
    targets_ms, distractors_ms : array
        The times of the colour steps on the cued side that were targets, and of the others.
    presses_ms : array
        The times of the key presses.
    """

    targets_ms: Floats
    distractors_ms: Floats
    presses_ms: Floats


@dataclass(frozen=True)
class ResponseTimes:
    """The distribution of response times (equation 1): g(t) = a·exp(−(t − μ)²/2σ²) + b."""

    mu_ms: float
    sigma_ms: float
    height: float
    baseline: float

    def __call__(self, times_ms: Floats) -> Floats:
        """The curve at these times."""
        z = (times_ms - self.mu_ms) / self.sigma_ms
        return np.asarray(self.height * np.exp(-(z**2) / 2) + self.baseline)


@dataclass(frozen=True)
class Detection:
    """Detection in each colour step from the cue; NaN if it had no target or no distractor."""

    hit_rate: Floats
    false_alarm_rate: Floats
    dprime: Floats


def response_histogram(
    trials: Sequence[TrialEvents], edges_ms: Floats, targets_ms: tuple[float, float] = (1000, 3000)
) -> Floats:
    """The histogram of the delays from each target to each key press of its trial.

    Parameters
    ----------
    trials : list of TrialEvents
        One participant's trials.
    edges_ms : array, shape (bins + 1,)
        The edges of the bins.
    targets_ms : pair of float
        Only the targets in this window after the cue count.

    Returns
    -------
    array, shape (bins,)
        Each bin's share of the delays.
    """
    counts = np.zeros(len(edges_ms) - 1)
    for trial in trials:
        late = (trial.targets_ms >= targets_ms[0]) & (trial.targets_ms <= targets_ms[1])
        delays = np.subtract.outer(trial.presses_ms, trial.targets_ms[late])
        counts += np.histogram(delays, edges_ms)[0]
    return counts / max(counts.sum(), 1)


def fit_response_times(edges_ms: Floats, histogram: Floats) -> ResponseTimes:
    """Fit a Gaussian on a baseline to a histogram of response times (equation 1).

    Parameters
    ----------
    edges_ms : array, shape (bins + 1,)
        The edges of equally wide bins.
    histogram : array, shape (bins,)
        As from `response_histogram`.

    Returns
    -------
    ResponseTimes
        ``mu_ms``, ``sigma_ms``, ``height`` and ``baseline``. Call it with times to get the curve.
    """
    if not histogram.any():
        raise InputError("No key press followed a target, so there are no response times to fit.")
    centres, step = (edges_ms[1:] + edges_ms[:-1]) / 2, edges_ms[1] - edges_ms[0]
    span, scale = edges_ms[-1] - edges_ms[0], histogram.max()
    peak = centres[np.convolve(histogram, np.ones(3), "same").argmax()]
    fit = least_squares(
        lambda x: ResponseTimes(*x)(centres) - histogram / scale,
        [peak, max(span / 10, step), 1.0, 0.01],
        bounds=([edges_ms[0], step / 2, 0, 0], [edges_ms[-1], span, np.inf, np.inf]),
        x_scale=[step, step, 1, 1],
    )
    return ResponseTimes(*(fit.x * [1, 1, scale, scale]).tolist())


def detection(
    trials: Sequence[TrialEvents],
    times: ResponseTimes,
    steps: int = 21,
    step_ms: float = 1000 / 7,
    sigmas: float = 3,
) -> Detection:
    """The hit rate, false-alarm rate and d′ for each colour step after the cue.

    A press within μ ± `sigmas`·σ of a target is a hit, for the nearest target only. Any other is a
    false alarm to the distractor shown μ earlier. In d′, rates of 0 and 1 move in by half a count
    (Macmillan & Kaplan, 1985).

    Parameters
    ----------
    trials : list of TrialEvents
        One participant's trials.
    times : ResponseTimes
        The fit that gives μ and σ, from `fit_response_times`.
    steps : int
        The number of colour steps after the cue.
    step_ms : float
        The length of a colour step.
    sigmas : float
        The half-width of the window for hits, in σ.

    Returns
    -------
    Detection
        ``hit_rate``, ``false_alarm_rate`` and ``dprime``, each (steps,). They are NaN for a step
        that had no target or no distractor.
    """

    def tally(times_ms: Floats) -> Floats:
        step = np.unique(np.rint(times_ms / step_ms)).astype(int)
        return np.bincount(step[(step >= 0) & (step < steps)], minlength=steps).astype(float)

    shown, answered = np.zeros((2, 2, steps))
    window_ms = (times.mu_ms - sigmas * times.sigma_ms, times.mu_ms + sigmas * times.sigma_ms)
    for trial in trials:
        targets_ms, presses_ms = trial.targets_ms.tolist(), trial.presses_ms.tolist()
        found = np.array([answered_target(at, targets_ms, window_ms) for at in presses_ms], float)
        hit, causes = np.isfinite(found), trial.presses_ms - times.mu_ms
        distractors = tally(trial.distractors_ms)
        shown += [tally(trial.targets_ms), distractors]
        answered += [tally(found[hit]), tally(causes[~hit]) * distractors]
    shown[:, (shown == 0).any(axis=0)] = np.nan
    z_hit, z_false = ndtri(np.clip(answered, 0.5, shown - 0.5) / shown)
    hit_rate, false_alarm_rate = answered / shown
    return Detection(hit_rate, false_alarm_rate, z_hit - z_false)
