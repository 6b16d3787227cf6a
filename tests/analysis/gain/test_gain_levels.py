"""One level of a split is scored on the model of all trials."""

import numpy as np
import pytest
from planted_papers import gain_recording, imported
from scipy import stats

from sidelong.analysis.gain.gaze import position_effect_p
from sidelong.analysis.gain.participant import GainParticipant
from sidelong.analysis.gain.partitions import scored_power, set_power
from sidelong.analysis.gain.settings import GainSettings
from sidelong.analysis.gain.steps.tuning import ALPHA, EVOKED
from sidelong.session.storage.reader import Session


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """In the third of the trials whose `load` is `high`, all power is doubled."""
    labels, samples, rate, table = gain_recording(trials=6, size_uv=10)
    turn = table.groupby(["attend", "position", "serial"]).cumcount()
    table["load"] = np.where(turn % 3, "low", "high")
    for onset in table.query("load == 'high'")["onset"]:
        samples[:, round(onset * rate) :][:, : round(0.55 * rate)] *= 2**0.5
    folder = imported(tmp_path_factory.mktemp("levels") / "s", "gain", labels, samples, rate, table)
    changes = GainSettings.changes(["partitions=40", "sampling_hz=250"])
    return GainParticipant("s", [Session(folder)], GainSettings().updated(changes, "a test"))


def measured(step, whole, query):
    return step.measure(whole.only(whole.completed.query(query).index))


@pytest.mark.parametrize(("step", "name"), [(EVOKED, "ctf"), (ALPHA, "alpha_ctf")])
def test_levels_share_one_model_so_their_amplitudes_compare(whole, step, name):
    high, low = (
        measured(step, whole, f"load == '{level}'").value(f"{name}_amplitude", "stimulus")
        for level in ("high", "low")
    )
    assert high / low == pytest.approx(2, abs=0.25)  # a model for each level would give 1


def test_a_level_may_lack_a_condition_or_positions(whole):
    amplitude = EVOKED.measure(whole).value("ctf_amplitude", "fixation")
    fixation = measured(EVOKED, whole, "attend == 'fixation'")
    assert fixation.value("ctf_amplitude", "fixation") == pytest.approx(amplitude, rel=1e-4)
    assert fixation.value("ctf_amplitude", "stimulus") is None
    upper = measured(EVOKED, whole, "0 < position < 180")
    assert upper.value("ctf_amplitude", "fixation") == pytest.approx(amplitude, rel=0.15)
    assert "45°, 90°, 135°" in upper.notes[0]


def test_a_small_level_has_no_more_noise_in_its_evoked_power_than_a_large_one():
    rng = np.random.default_rng(0)
    signal, sets = 1 + 3 * rng.normal(size=(24, 20_000, 2)) @ [1, 1j], np.arange(24)[None]
    for count in (4, 12):
        power = scored_power(signal, sets, np.arange(24) < count)
        assert power.mean() == pytest.approx(1 + 18 / 24, abs=0.1)
    assert scored_power(signal, sets, np.ones(24, bool)) == pytest.approx(set_power(signal, sets))
    assert np.isnan(scored_power(signal, sets, np.arange(24) < 1)).all()


def test_gaze_by_position_is_tested_over_trials_as_by_scipy():
    rng, position = np.random.default_rng(0), np.arange(40) % 8
    gaze = rng.normal(size=(40, 2)) + np.outer(position, (0, 0.3))
    p = stats.f_oneway(*(gaze[position == place] for place in range(8))).pvalue
    epochs = (each.repeat(4, axis=0) for each in (gaze, position, np.arange(40)))
    assert position_effect_p(*epochs) == pytest.approx(2 * p.min())
