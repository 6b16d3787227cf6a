"""Other labs' designs on real EEG, against the reference figures of the data's README."""

import numpy as np
import pytest
import real_designs

from sidelong.analysis.decoding import (
    LiveDecoder,
    Result,
    decode,
    examples_of,
    playback,
    train,
)
from sidelong.session.config.protocol import DecoderSettings

SETTINGS = DecoderSettings()


def decided(tested, known, cut_out=None):
    """Whether each trial was right, its confidence, and its target.

    The session is streamed to the decoder, unless its examples are given as `cut_out`. That is
    quicker, and the last test shows that it gives the same decisions.
    """
    model = train(known, tested.layout, tested.design, SETTINGS)
    decoder = LiveDecoder(tested.layout, tested.design, SETTINGS, model)
    if cut_out is None:
        items = decode(decoder, playback(tested))
        results = [item for item in items if isinstance(item, Result) and item.example]
    else:
        results = [decoder.decode_example(example)[0] for example in cut_out]
    return [(r.correct, r.estimates[0].confidence, r.example.spans[0].target) for r in results]


def each_left_out(sessions, streamed=False):
    examples, rows = {session: examples_of(session, SETTINGS) for session in sessions}, []
    for tested in sessions:
        known = [example for one in sessions if one is not tested for example in examples[one]]
        rows += decided(tested, known, None if streamed else examples[tested])
    return rows


def test_rest_trials_as_none_halve_the_tangent_spaces_errors(data, tmp_path):
    rows = []
    for person in range(1, 7):
        runs = (real_designs.leds_with_rest(data, tmp_path, person, run) for run in (1, 2))
        rows += each_left_out([one.imported(tmp_path / one.trials.stem) for one in runs])
    right, _, targets = map(np.array, zip(*rows, strict=True))
    assert len(right) == 384
    assert 1 - right.mean() <= (1 - 0.789) / 2  # with two harmonics; benchmarks/ searches further
    assert right[targets == "none"].mean() > 0.8


def test_twenty_codes_halve_rccas_errors(data, tmp_path):
    rows = []
    for person in (1, 2, 3):
        known, tested = (
            real_designs.cvep(data, tmp_path, person, *part).imported(tmp_path / f"{person}-{name}")
            for name, part in (("known", (slice(40),)), ("tested", (slice(40, 100), 1.05)))
        )
        rows += decided(tested, examples_of(known, SETTINGS))
    assert len(rows) == 180
    assert np.mean([not right for right, _, _ in rows]) <= (1 - 0.778) / 2


def test_the_side_of_a_brief_grating_reaches_its_reference(data, tmp_path):
    sessions = []
    for run in range(1, 6):
        files = real_designs.lateral_muse(data, tmp_path, run)
        sessions.append(files.imported(tmp_path / str(run)))
    right, _, targets = map(np.array, zip(*each_left_out(sessions), strict=True))
    assert len(right) > 1280
    assert np.mean([right[targets == side].mean() for side in ("left", "right")]) >= 0.753


def test_confidence_is_near_accuracy_on_another_labs_script(data, tmp_path):
    """These runs have a weak second harmonic. Shuffled targets show that no label leaks."""
    true, shuffled = [], []
    for run in (1, 2, 3):
        files = real_designs.own_script(data, tmp_path, run)
        true.append(files.imported(tmp_path / f"true-{run}"))
        files = real_designs.shuffled(files, true[-1].trials, seed=run)
        shuffled.append(files.imported(tmp_path / f"shuffled-{run}"))
    for sessions, most in ((true, 1), (shuffled, 0.4)):
        rows = each_left_out(sessions, streamed=True)
        if sessions is true:
            for streamed, cut_out in zip(rows, each_left_out(sessions), strict=True):
                assert streamed == pytest.approx(cut_out, abs=1e-5)
        right, confidence, _ = map(np.array, zip(*rows, strict=True))
        assert len(right) == 60
        assert abs(right.mean() - confidence.mean()) <= 0.1
        assert confidence.mean() <= most
