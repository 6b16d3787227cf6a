"""The simulated response to a design's stimuli, measured with Fourier sums and correlations."""

from itertools import combinations

import numpy as np
import pytest
from scipy.signal import max_len_seq
from simulated_rig import CENTRE, coefficient, quiet

from sidelong.hardware.scene import Item, Patch, Scene

GREY = (0.5, 0.5, 0.5)
QUADRANTS = ((-5, 4), (5, 4), (-5, -4), (5, -4))
SITES = ["P7", "P3", "Pz", "P4", "P8", "PO7", "POz", "PO8", "O1", "Oz", "O2"]
FRAMES = np.arange(240)
REVERSING, SINE = (-1.0) ** (FRAMES // 6), (1 + np.sin(2 * np.pi * 20 * FRAMES / 120)) / 2


def record(patch, levels, attend=(), ori_deg=0, **simulation):
    """Times from the onset, and (sites, samples), with attention already in place."""
    steady = {"phase_locking": 1, "individuality": 0, "brain": {"n2pc_uv": 0, "cda_uv": 0}}
    bench = quiet(electrodes=SITES, **steady, **simulation)
    bench.show([Scene((), GREY, False, CENTRE, attend)] * 150)
    items = (Item(patch, float(level), ori_deg) for level in levels)
    onset = bench.show(Scene((item,), GREY, False, CENTRE, attend) for item in items)[0]
    times, eeg = bench.eeg(0.5)
    return times - onset, np.array([eeg[site] for site in SITES])


def pattern(*arguments, hz=20, **options):
    times, eeg = record(*arguments, **options)
    return np.array([coefficient(times, site, hz, 0.6, 2) for site in eeg])


def likeness(a, b):
    """Of two patterns against their average reference: 1 if one is a multiple of the other."""
    a, b = a - a.mean(), b - b.mean()
    return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)


def test_each_quadrant_has_its_own_pattern_over_the_opposite_hemisphere():
    boards = [Patch(at, 6, "checkerboard", modulation="reversal") for at in QUADRANTS]
    patterns = [pattern(board, REVERSING) for board in boards]
    assert max(likeness(a, b) for a, b in combinations(patterns, 2)) < 0.9
    for (x, _), each in zip(QUADRANTS, patterns, strict=True):
        assert (abs(each[SITES.index("PO7")]) > abs(each[SITES.index("PO8")])) == (x > 0)


@pytest.mark.parametrize(
    ("kind", "modulation", "levels", "gain"),
    [
        ("disc", "luminance", SINE, 1.2),
        ("rings", "contrast", SINE, 1.5),
        ("rings", "reversal", REVERSING, 1.5),
    ],
)
def test_attention_adds_its_gain_only_at_its_own_place(kind, modulation, levels, gain):
    patch = Patch((5, 4), 4, kind, modulation=modulation)
    there, below, none = (pattern(patch, levels, (at,)) for at in ((5, 4), (5, -4), CENTRE))
    assert there / none == pytest.approx(gain, abs=0.01)
    assert below / none == pytest.approx(1, abs=0.01)
    assert np.linalg.norm(none) > 3 * np.linalg.norm(pattern(patch, levels, hz=10))


def test_a_code_is_answered_about_90_ms_after_its_digits():
    code = 1.0 * np.tile(max_len_seq(6)[0], 4).repeat(2)
    times, eeg = record(Patch((5, -4), 4), code)
    lags_s = np.arange(0, 0.3, 0.004)
    late = (times > 0.5) & (times < 4)
    shown = [code[((times[late] - lag) * 120).astype(int)] - code.mean() for lag in lags_s]
    response = np.linalg.norm(eeg[:, late] @ np.transpose(shown), axis=0)
    assert lags_s[response.argmax()] == pytest.approx(0.095, abs=0.025)
    assert response[lags_s > 0.2].max() < response.max() / 4


def test_an_untagged_onset_evokes_a_response_that_carries_attention_and_orientation():
    def evoked(kind, **options):
        times, eeg = record(Patch((0, -6), 4, kind), np.ones(6), **options)
        return eeg[:, (times > 0) & (times < 0.4)]

    ratio = np.linalg.norm(evoked("disc", attend=((0, -6),))) / np.linalg.norm(evoked("disc"))
    assert ratio == pytest.approx(1.15, abs=0.01)
    upright, near, far, again = (evoked("gabor", ori_deg=ori) for ori in (0, 15, 90, 180))
    assert np.linalg.norm(far - upright) > 2 * np.linalg.norm(near - upright) > 0
    assert again == pytest.approx(upright, abs=1e-4)
    assert (evoked("disc", ori_deg=90) == evoked("disc")).all()
