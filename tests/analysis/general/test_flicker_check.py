"""The caution that there is no response at the tags: on planted lines, and on real recordings."""

import numpy as np
import pytest
import real_designs
from scipy import signal

from sidelong import Session, analyze, import_recording
from sidelong.analysis.general.responses import absence, consistency
from sidelong.analysis.general.responses.flicker_check import FLICKER_CHECK, evidence_of
from sidelong.analysis.general.responses.lines import FlickerTrials
from sidelong.analysis.pipeline.control_settings import FlickerCheckSettings
from sidelong.analysis.pipeline.participant import Participant
from sidelong.analysis.pipeline.settings import AnalysisSettings
from sidelong.analysis.report.section import Section
from sidelong.session.design import StimulusTag

RATE, SETTINGS = 250, FlickerCheckSettings()
TIMES = np.arange(3 * RATE) / RATE


def person(lines_hz=(), tags_hz=(10, 17), seed=0, count=40, locked=True, uv=0.3, times=TIMES):
    """Four channels of noise with alpha at 9.8 Hz and mains. The lines are at the first only."""
    rng = np.random.default_rng(seed)
    alpha = signal.lfilter(*signal.iirpeak(9.8, 12, RATE), rng.normal(size=(count, 1, 2000)))
    data = rng.normal(size=(count, 4, len(times))) + 15 * alpha[..., -len(times) :]
    data += 5 * np.sin(2 * np.pi * (50 * times + rng.random((count, 1, 1))))
    for hz in lines_hz:
        data[:, 0] += uv * np.sin(
            2 * np.pi * (hz * times + rng.random((1 if locked else count, 1)))
        )
    tags = [StimulusTag(str(n), hz) for n, hz in enumerate(tags_hz)]
    targets = [str(trial % len(tags)) for trial in range(count)]
    return evidence_of(FlickerTrials(data, times, [tags] * count, targets, 100), SETTINGS)


def said(*people):
    section = Section("", "")
    results = {f"p{number}": one for number, one in enumerate(people)}
    absence.caution_if_absent(results, SETTINGS, section, "flicker response")
    return section


@pytest.mark.parametrize("seconds", [1, 3])
def test_alpha_and_mains_are_named_and_not_taken_for_a_response(seconds):
    [caution] = said(person(count=300, times=TIMES[: seconds * RATE])).cautions
    assert caution[:2] == (None, "no_flicker_response")
    assert "no flicker response at 10 and 17 Hz" in caution.text
    assert "50.0 Hz (+" in caution.text
    assert "probably mains" in caution.text
    assert any(f"9.{digit} Hz (+" in caution.text for digit in "789")


@pytest.mark.parametrize(
    ("hz", "named"), [(20, "half of the tag at 40 Hz"), (40.5, "% of the tag at 40 Hz")]
)
def test_a_response_at_another_frequency_is_named(hz, named):
    [caution] = said(person([hz], [40, 40], uv=2)).cautions
    assert f"{hz:.1f} Hz" in caution.text
    assert named in caution.text


@pytest.mark.parametrize(
    "planted",
    [
        {"lines_hz": [34], "tags_hz": [17], "locked": False},
        {"lines_hz": [10], "tags_hz": [10], "locked": False, "uv": 2},
        {"lines_hz": [39.96], "tags_hz": [40, 40]},
        {"lines_hz": [30.15], "tags_hz": [30], "locked": False},
        {"lines_hz": [60], "tags_hz": [60], "uv": 3, "count": 15},
        {"lines_hz": [10], "tags_hz": [10], "uv": 20, "times": TIMES[:RATE]},
        {"lines_hz": 14 + np.arange(40) / 5, "tags_hz": 14 + np.arange(40) / 5, "count": 20},
    ],
    ids=["harmonic", "on alpha", "59.94 Hz", "slow clock", "tag at 60 Hz", "short", "40 tags"],
)
def test_a_response_at_one_channel_is_enough(planted):
    assert not said(person(**planted)).blocks


def test_too_little_data_is_called_that():
    section = said(person(count=8))
    assert not section.cautions
    assert "too little data" in section.blocks[0].text


def test_one_participant_or_one_tag_is_named_beside_clear_responses():
    tags = {"tags_hz": (17, 23)}
    [caution] = said(person([17, 23], **tags), person(seed=1, **tags)).cautions
    assert caution.participant == "p1"
    [caution] = said(person([17, 24], **tags)).cautions
    assert "at 23 Hz, although" in caution.text
    assert "24.0 Hz" in caution.text
    assert "17.0 Hz" not in caution.text
    assert not said(person([17, 23], uv=0.07, **tags), person(seed=1, **tags)).cautions


@pytest.mark.parametrize(("trials", "dimensions", "real"), [(30, 1, 0), (6, 16, 0), (20, 40, 1)])
def test_consistency_has_its_false_alarm_rate(trials, dimensions, real):
    noise = np.random.default_rng(0).normal(size=(2, trials, 2000, dimensions))
    vectors = (noise[0] if real else noise[0] + 1j * noise[1]) / np.arange(1, dimensions + 1)
    p = consistency.consistency_p([consistency.unit_length(vectors)])
    assert 0.03 < np.mean(p < 0.05) < 0.065


def cautions(sessions):
    return analyze(sessions, steps=["flicker_check"]).sections["flicker_check"].cautions


def test_a_real_recording_without_a_response(data, tmp_path):
    runs = [real_designs.own_script(data, tmp_path, run) for run in (1, 2, 3)]
    sessions = [run.imported(tmp_path / f"s{n}", participant="a") for n, run in enumerate(runs)]
    for some in (sessions[:1], sessions[1:2], sessions[2:], sessions):
        [caution] = cautions(some)
        assert "no flicker response at 8.57, 10, 12 and 15 Hz" in caution.text
        assert "probably alpha" in caution.text


def test_a_real_response_that_is_known_only_by_its_frequency(data, tmp_path):
    stem = data / "ssvep-leds" / "sub-01_run-1"
    files = {"task": "tagging", "trials": f"{stem}_trials.tsv"}
    session = import_recording(f"{stem}_raw.fif", tmp_path / "s", **files)
    participant = Participant("p", [Session(session)], AnalysisSettings())
    assert FLICKER_CHECK.measure(participant).value("flicker_response_p", "all") < 1e-6
