"""One recording in several sessions: the same trials count once, whatever the folders say."""

import numpy as np
import pytest

from sidelong import Session, analyze, cross_validate, train
from sidelong.realtime.training import replay_warnings
from sidelong.session.storage.duplicates import find_repeats

UV = {"low": 1, "high": 1}


def run(*sessions):
    analysis = analyze(sessions, steps=["quality"])
    totals = analysis.measures.query("measure == 'trials_total' and participant != 'group'")
    cautions = analysis.cautions.query("code == 'duplicate_recording'")
    return totals.set_index("participant")["value"].to_dict(), cautions


@pytest.mark.parametrize("second", ["p0", "p1"])
def test_a_recording_imported_twice_counts_once_also_under_two_ids(tmp_path, tagged, save, second):
    eeg, table = tagged(0, UV)
    first = save(tmp_path / "a", eeg, table)
    relabelled = table.assign(target=table["target"].to_numpy()[::-1])
    totals, cautions = run(first, save(tmp_path / "b", eeg, relabelled, second))
    assert totals == {"p0": 48}
    assert cautions["participant"].tolist() == [second]
    assert f"it is a copy of {first}" in cautions["text"].item()


def test_excluding_the_first_id_keeps_the_recording_under_the_second(tmp_path, tagged, save):
    for name in ("p0", "p1"):
        save(tmp_path / name, *tagged(0, UV), name)
    assert analyze(tmp_path, ["exclude=p0"], steps=["quality"]).included == ["p1"]


def test_it_is_found_cropped_with_its_channels_reordered_or_with_later_onsets(
    tmp_path, tagged, save
):
    eeg, table = tagged(0, UV)
    cropped = table[1:].assign(onset=table["onset"] - 4)
    sessions = (
        save(tmp_path / "a", eeg, table),
        save(tmp_path / "b", eeg[::-1, 500:], cropped, channels=("O2", "Oz", "O1")),
        save(tmp_path / "c", eeg, table.assign(onset=table["onset"] + 0.2)),
    )
    totals, cautions = run(*sessions)
    assert (totals, len(cautions)) == ({"p0": 48}, 2)


def test_only_the_shared_trials_are_left_out(tmp_path, tagged, save):
    eeg, table = tagged(0, UV)
    totals, cautions = run(
        save(tmp_path / "a", eeg, table[:30]), save(tmp_path / "b", eeg, table[20:])
    )
    assert totals == {"p0": 48}
    assert cautions["text"].item().startswith("10 of the 28 trials")


def test_a_rescaled_and_rounded_copy_gets_a_caution(tmp_path, tagged, save):
    eeg, table = tagged(0, UV)
    totals, cautions = run(
        save(tmp_path / "a", eeg, table), save(tmp_path / "b", np.round(10 * eeg), table)
    )
    assert totals == {"p0": 96}
    assert "nearly the same samples" in cautions["text"].item()


def test_a_copy_with_another_reference_and_fewer_channels_is_found(tmp_path, tagged, save):
    eeg, table = tagged(0, UV)
    mastoid = tagged(1, UV)[0][:1]
    whole = save(
        tmp_path / "a", np.vstack([mastoid, eeg]), table, channels=("M1", "O1", "Oz", "O2")
    )
    (repeat,) = find_repeats([whole, save(tmp_path / "b", eeg - mastoid, table)])
    assert "nearly the same samples" in repeat.finding


def test_other_trials_of_one_recording_and_other_recordings_are_fine(tmp_path, tagged, save):
    (eeg, table), (other, _) = tagged(0, UV), tagged(1, UV)
    mains = 2000 * np.sin(2 * np.pi * 50 * np.arange(eeg.shape[1]) / 125)
    totals, cautions = run(
        save(tmp_path / "odd", eeg + mains, table[::2]),
        save(tmp_path / "even", eeg + mains, table[1::2]),
        save(tmp_path / "other", other + mains, table),
    )
    assert totals == {"p0": 96} and cautions.empty


def test_training_cross_validation_and_replay_see_a_copy_too(tmp_path, tagged, save):
    eeg, table = tagged(0, UV)
    both = [save(tmp_path / "a", eeg, table[:16]), save(tmp_path / "b", eeg, table[12:28])]
    with pytest.warns(UserWarning, match="4 of the 16 trials .* counted only there"):
        assert train(both).trials == 28
    with pytest.warns(UserWarning, match="4 of the 16 trials"):
        assert len(cross_validate(both, folds=2).decisions) == 28
    (warning,) = replay_warnings(Session(both[1]), both[:1])
    assert warning.startswith("4 of the 16 trials") and "inflates its accuracy" in warning


def test_an_analysis_says_that_it_pools_by_a_guessed_id(tmp_path, tagged, save):
    both = [save(tmp_path / str(seed), *tagged(seed, UV), None) for seed in range(2)]
    cautions = analyze(both, steps=["quality"]).cautions.query("code == 'guessed_participant'")
    assert "count as one participant, 'a_raw'" in cautions["text"].item()
    assert [*replay_warnings(Session(both[1]), both[:1])] == [cautions["text"].item()]
