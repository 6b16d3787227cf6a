"""A session whose amplifier sends in bursts gives what it would have given without them."""

import numpy as np
import pytest

from sidelong.analysis.decoding import examples_of
from sidelong.experiment.setup import resolve
from sidelong.experiment.simulate import simulate_session
from sidelong.session.storage.reader import Session

QUICK = (
    *("protocol.seed=5", "instructions=false", "break_s=0", "max_trials=4"),
    *("saccades_per_min=0", "blinks_per_min=0", 'electrodes=["O1","Oz","O2","PO7","PO8"]'),
)
TASKS = {"shift": ("practice_blocks=0",), "gain": ("staircase.blocks=0",)}


@pytest.fixture(scope="module")
def play(tmp_path_factory):
    played = {}

    def session(task, *settings):
        if (key := (task, settings)) not in played:
            folder = tmp_path_factory.mktemp("bursts") / "session"
            design = resolve(task, "simulated", [*QUICK, *TASKS[task], *settings])
            simulate_session(*design, "p", folder)
            played[key] = Session(folder)
        return played[key]

    return session


@pytest.mark.parametrize(
    ("task", "settings"),
    [
        ("shift", ("hold_ms=250",)),
        ("shift", ("hold_ms=250", "sample_counter=false")),
        ("shift", ("hold_ms=500", "sample_counter=false")),
        ("shift", ("hold_ms=400", "connector=rda")),
        ("shift", ("chunk_samples=150",)),
        ("gain", ("hold_ms=500",)),
        ("gain", ("chunk_samples=400", "sample_counter=false")),
    ],
)
def test_onsets_and_the_decoders_samples_are_the_same(play, task, settings):
    prompt, held = play(task), play(task, *settings)
    assert held.gaps == [] and held.trials["triggered"].all()
    np.testing.assert_array_equal(held.trials["onset"], prompt.trials["onset"])
    ours, theirs = (examples_of(each, each.info.decoder_settings) for each in (held, prompt))
    assert len(ours) == 4
    for one, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(one.slopes, other.slopes, atol=0.01, equal_nan=False)


@pytest.mark.parametrize(("hold_ms", "samples"), [(60, 1), (250, 1), (450, 1), (500, 10)])
def test_without_triggers_onsets_stay_within_a_sample_or_if_none_is_prompt_a_chunk(
    play, hold_ms, samples
):
    bare = ("triggers.kind=none", "sample_counter=false")
    prompt, held = play("shift", *bare), play("shift", *bare, f"hold_ms={hold_ms}")
    np.testing.assert_allclose(held.trials["onset"], prompt.trials["onset"], atol=samples / 1000)
