"""What the decoder of two gratings says while nothing flickers, and how it follows switches."""

from dataclasses import replace
from functools import cache

import numpy as np
from planted import record

from sidelong.analysis.decoding import LiveDecoder, train
from sidelong.analysis.decoding.signal.grid import LEAD, STEP
from sidelong.session.config.protocol import DecoderSettings

SETTINGS, FLICKER_STEPS = DecoderSettings(), 128


@cache
def trials(count, seed, uv):
    recording = record(trials=count, seed=seed, uv=uv, shifts=True)
    return recording.layout, [result.example for result in recording.run().results]


@cache
def model():
    layout, known = trials(24, 1, 0.5)
    return train(known, layout, "shift", SETTINGS)


def p_true(trial, *more):
    """The course of the last attended side's probability, with more EEG after the flicker's."""
    slopes = np.vstack((trial.slopes[: LEAD + FLICKER_STEPS * STEP], *more))
    decoder = LiveDecoder(trials(24, 1, 0.5)[0], "shift", SETTINGS, model())
    readout = decoder.decode_example(replace(trial, slopes=slopes))[1]
    return readout.fields[f"p_{trial.spans[-1].target}"], readout.angles["ori"].deg


def test_the_end_of_the_flicker_is_not_taken_for_a_shift():
    for trial, blank in zip(trials(8, 2, 0.5)[1], trials(8, 3, 0.0)[1], strict=True):
        p, ori_deg = (course[FLICKER_STEPS - 1 :] for course in p_true(trial, blank.slopes))
        assert p.min() > 0.5
        assert p[-1] > 0.8
        assert abs((ori_deg[-1] - ori_deg[0] + 90) % 180 - 90) < 5


def test_a_shift_is_followed_when_the_response_returns():
    tested, blank = trials(8, 2, 0.5)[1], trials(8, 3, 0.0)[1][0]
    holds = {one.spans[0].target: one for one in tested if len(one.spans) == 1}
    again = holds["right"].slopes[LEAD:]
    p, _ = p_true(holds["left"], blank.slopes[: FLICKER_STEPS * STEP], again)
    assert p[2 * FLICKER_STEPS - 1] > 0.7
    assert p[-1] < 0.1


def test_the_rate_of_switches_is_learnt_only_from_trials_that_have_one():
    layout, known = trials(24, 1, 0.5)
    held = train([one for one in known if len(one.spans) == 1], layout, "shift", SETTINGS)
    assert held.parts.target.coefficients.switches_per_s == 0.25
    assert model().parts.target.coefficients.switches_per_s > 0.3
