"""A table is joined to the right trials, or the contradiction is named."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

from sidelong.session.errors import InputError
from sidelong.session.importing.markers import find_marks, mask_hint
from sidelong.session.importing.recording import SourceMarker, SourceRecording, Stretches
from sidelong.session.importing.settings import ImportSettings
from sidelong.session.importing.trials.onsets import place_trials
from sidelong.session.importing.trials.presets import StatedTagging
from sidelong.session.importing.trials.table import interpret_table, load_trials
from sidelong.session.storage.streams import Channel

RATE, N = 100.0, 24
RNG = np.random.default_rng(4)
HZ = RNG.permutation(np.repeat([13, 17, 21], N // 3))
EVEN = 5 + 4.0 * np.arange(N)
UNEVEN = np.round(5 + np.cumsum(RNG.uniform(4, 6, N)), 2)
RT = RNG.uniform(0.3, 1.3, N)
SECOND = np.arange(N) >= N // 2
CODES = [f"S{hz + 100}" for hz in HZ]


def marks(times_s, names="go", kind=""):
    names = np.broadcast_to(names, len(times_s)).tolist()
    return [SourceMarker(t * RATE, name, kind) for t, name in zip(times_s, names, strict=True)]


def trials(**columns):
    return pd.DataFrame({"attended_hz": HZ, "duration": 2, **columns})


def by_condition(table):
    return table.sort_values("attended_hz", kind="stable")


def recording(markers, pauses=(), channels=("Oz",)):
    stretches = Stretches.cut(40_000, RATE, pauses)
    return SourceRecording(Path("rec"), [*map(Channel, channels)], RATE, list, stretches, markers)


def join(table, markers, /, marker="go", pauses=(), **settings):
    """Return the onsets and the warnings."""
    columns, settings = StatedTagging.columns, ImportSettings(**settings)
    table = interpret_table(load_trials(table, columns, settings), columns, settings)
    names = [marker] if marker else []
    rows = place_trials(table, recording(markers, pauses), names, settings.table)
    return rows["onset"].to_numpy(), " ".join(table.notes)


CLOCKS = {
    "the same": lambda t: t,
    "offset": lambda t: t + 1234.567,
    "drift": lambda t: t * 1.001 - 1.3,
    "jitter": lambda t: t + (RT - 0.3) / 30,
    "ms": lambda t: np.rint(t * 1000 + 77),
    "samples": lambda t: t * RATE,
    "frames": lambda t: np.rint(t * 144),
    "reset": lambda t: t - SECOND * (t[N // 2] - 0.7),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_on_any_clock_a_right_table_passes_and_a_sorted_one_is_refused(clock):
    times_s = EVEN if clock in ("the same", "jitter", "frames", "reset") else UNEVEN
    table = trials(onset=CLOCKS[clock](times_s), block=1 + SECOND)
    onsets, notes = join(table, marks(times_s))
    np.testing.assert_allclose(onsets, times_s)
    assert not notes
    with pytest.raises(InputError, match=r"not in the order of time\. Sort them by .*'onset'"):
        join(by_condition(table), marks(times_s))


def test_pauses_and_clocks_that_say_nothing_raise_no_alarm():
    paused = join(
        trials(onset=UNEVEN + 300 * SECOND), marks(UNEVEN), pauses=[UNEVEN[12] * RATE - 200]
    )
    assert not paused[1]
    for onset in (0, RT, np.round(UNEVEN), CLOCKS["reset"](UNEVEN)):
        assert not join(trials(onset=onset), marks(UNEVEN))[1]


def test_a_pause_that_the_recording_does_not_mark_is_named():
    notes = join(trials(onset=UNEVEN + 300 * SECOND), marks(UNEVEN))[1]
    assert "1 of 23 intervals" in notes and "(row 13)" in notes


@pytest.mark.parametrize(
    ("times_s", "offset_s", "remedy"),
    [(EVEN, 0, "leave out --marker"), (UNEVEN, 0, "leave out"), (UNEVEN, 50.3, "one row for each")],
)
def test_a_table_that_is_one_row_off_is_refused(times_s, offset_s, remedy):
    table, markers = trials(onset=times_s + offset_s), marks([*times_s[1:], times_s[-1] + 4])
    spare = f"no marker for row 1, and no row for the marker at {times_s[-1] + 4:.2f} s"
    with pytest.raises(InputError, match=f"{spare}.*{remedy}"):
        join(table, markers)
    assert spare in join(table, markers, table={"mismatch": "warn"})[1]
    filler = table[-1:].assign(outcome="fault")
    onsets, notes = join(pd.concat([table[1:].assign(outcome="completed"), filler]), markers)
    np.testing.assert_allclose(onsets[:-1], times_s[1:])
    assert "markers" not in notes


def test_a_marker_lost_midway_is_found_among_equal_intervals():
    with pytest.raises(InputError, match="no marker for row 11,"):
        join(trials(onset=EVEN), marks([*np.delete(EVEN, 10), EVEN[-1] + 4]))


def test_codes_clear_a_clock_that_is_one_interval_ahead():
    assert not join(trials(onset=EVEN + 4), marks(EVEN, CODES), "S*")[1]


def test_the_markers_of_another_run_are_refused():
    with pytest.raises(InputError, match="of 23 intervals, its column 'onset' does not fit"):
        join(trials(onset=EVEN), marks(UNEVEN))


@pytest.mark.parametrize(("times_s", "offset_s"), [(EVEN, 0), (EVEN, 300), (UNEVEN, 0)])
def test_an_onset_that_times_another_event_of_the_trial_is_only_named(times_s, offset_s):
    table = trials(onset=times_s + offset_s - RT)
    onsets, notes = join(table, marks(times_s))
    np.testing.assert_allclose(onsets, times_s)
    assert "another event of each trial" in notes
    with pytest.raises(InputError, match="Sort them by 'onset'"):
        join(by_condition(table), marks(times_s))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("disc.started", EVEN + 9.1),
        ("t0", UNEVEN * 1000),
        ("trials.thisN", np.arange(N)),
        ("time", [f"2024-05-01 09:{t // 60:02.0f}:{t % 60:06.3f}" for t in EVEN]),
    ],
)
def test_other_columns_show_a_sorted_table(name, values):
    table, markers = trials(**{name: values}, rt=RT), marks(UNEVEN if name == "t0" else EVEN)
    assert not join(table, markers)[1]
    with pytest.raises(InputError, match=f"column '{name}'"):
        join(by_condition(table), markers)


def test_whole_numbers_that_rise_like_the_markers_once_sorted_are_no_clock():
    angles = np.random.default_rng(0).permutation(EVEN + (RT > 0.8))
    assert not join(trials(angle=angles), marks(EVEN))[1]


def test_trial_numbers_and_durations_raise_doubts():
    numbered = trials(block=1 + SECOND, trial=np.arange(N) % 12)
    assert not join(numbered, marks(EVEN))[1]
    assert "'trial' is out of order" in join(by_condition(numbered), marks(EVEN))[1]
    markers = marks(5 + np.cumsum([0, *(RT + 3)]))
    assert not join(trials(duration=RT), markers[:-1])[1]
    assert "'duration' fits the intervals" in join(trials(duration=RT), markers[1:])[1]


def test_a_time_that_is_tied_to_the_next_trial_raises_no_alarm_beside_one_that_fits():
    table = trials(**{"rest.started": np.append(UNEVEN[1:], 200) - 1, "disc.started": UNEVEN})
    assert not join(table, marks(UNEVEN))[1]


@pytest.mark.parametrize("cued", [False, True], ids=["own codes", "cues"])
def test_codes_show_labels_that_are_a_row_off(cued):
    markers = marks(EVEN - 1, CODES) + marks(EVEN) if cued else marks(EVEN, CODES)
    marker = "go" if cued else "S*"
    assert not join(trials(), markers, marker)[1]
    with pytest.raises(InputError, match=r"'attended_hz' contradicts .* no marker for row 1,"):
        join(trials(attended_hz=np.roll(HZ, 1)), markers, marker)
    assert "is sorted by it" in join(by_condition(trials()), markers, marker)[1]
    one_wrong = np.where(np.arange(N) == 5, HZ[HZ[5] != HZ][0], HZ)
    assert "except in row 6." in join(trials(attended_hz=one_wrong), markers, marker)[1]


def test_codes_that_mean_something_else_raise_no_alarm():
    answers = marks(EVEN + RT, [CODES[1], *CODES[1:-1], "S1"], "keys")
    assert not join(trials(hand=1 + (RT > 0.8)), marks(EVEN, ["1", "2"] * 12) + answers, "1,2")[1]
    assert not join(trials(), marks(EVEN) + marks(EVEN + 3, CODES))[1]  # feedback, late in a trial


def test_a_column_that_holds_the_codes_must_agree_with_them():
    other = np.random.default_rng(0).permutation(HZ)
    with pytest.raises(InputError, match="'trigger' has the same values"):
        join(trials(attended_hz=other, trigger=other + 100), marks(EVEN, CODES), "S*")
    codes = {"attended_hz": {str(hz + 100): str(hz) for hz in HZ}}
    with pytest.raises(InputError, match="'attended_hz' has the same values"):
        join(trials(attended_hz=other + 100), marks(EVEN, CODES), "S*", codes=codes)


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        ("attended_hz", [f"stim/{hz}Hz" for hz in HZ]),
        ("trigger", 30 + np.arange(N)),
        ("value", HZ + 100),
        ("cond", HZ // 4),
    ],
)
def test_a_column_with_the_codes_is_checked_even_in_eight_trials(column, codes):
    table = trials(**{column: HZ if column == "attended_hz" else codes})
    markers, settings = marks(EVEN, np.array(codes, str))[:8], {"table": {"mismatch": "warn"}}
    assert not join(table[:8], markers, "*")[1]
    assert f"'{column}' has the same values" in join(table[1:9], markers, "*", **settings)[1]


def test_codes_show_labels_in_no_order_unless_they_belong_to_another_factor():
    other = np.random.default_rng(0).permutation(HZ)
    markers = marks(EVEN, CODES)
    assert "in another order" in join(trials(attended_hz=other), markers, "S*")[1]
    assert not join(trials(attended_hz=other, colour=HZ % 5), markers, "S*")[1]
    assert not join(trials(), marks(EVEN, np.sort(CODES)), "S*")[1]


def test_codes_show_a_part_of_the_table_that_is_a_row_off():
    labels = np.tile(HZ, 2)
    table = pd.DataFrame({"attended_hz": labels, "duration": 2})
    codes = np.insert(np.delete(CODES * 2, 15), 35, "S113")
    notes = join(table, marks(5 + 4.0 * np.arange(2 * N), codes), "S*")[1]
    assert "are one row off" in notes


def test_without_a_marker_the_onsets_are_checked_too():
    markers = marks(UNEVEN, CODES)
    assert not join(by_condition(trials(onset=UNEVEN)), markers + marks(UNEVEN - 1), "")[1]
    assert "1.00 s after the marker 'go'" in join(trials(onset=UNEVEN + 1), marks(UNEVEN), "")[1]
    assert "one trial late" in join(trials(onset=EVEN + 4), marks(EVEN), "")[1]
    with pytest.raises(InputError, match=r"31\.40 s after the marker"):
        join(trials(onset=UNEVEN + 31.4), markers, "")
    with pytest.raises(InputError, match="contradicts the codes at the onsets"):
        join(trials(onset=UNEVEN, attended_hz=np.roll(HZ, 1)), markers, "")


def test_where_counts_differ_the_place_is_named():
    with pytest.raises(InputError, match="'onset', there is no marker for row 8"):
        join(trials(onset=UNEVEN + 50.3), marks(np.delete(UNEVEN, 7)))
    with pytest.raises(InputError, match=r"no row for the marker at 1\.00 s"):
        join(trials(onset=EVEN), marks([1, *EVEN]))
    lost = next(i for i in range(5, N) if HZ[i - 1] != HZ[i] != HZ[i + 1])
    with pytest.raises(InputError, match=rf"codes, there is no marker for row {lost + 1}\."):
        join(trials(), marks(np.delete(EVEN, lost), np.delete(CODES, lost)), "S*")


def test_a_table_for_epochs_is_checked_against_their_events(load):
    events = np.column_stack([np.arange(N) * 500, np.zeros(N, int), HZ])
    info = mne.create_info(["Oz"], RATE, "eeg")
    epochs = mne.EpochsArray(RNG.normal(0, 1e-5, (N, 1, 210)), info, events, verbose=False)
    assert not any("markers" in text for text in load(epochs, trials(), "tagging").warnings)
    with pytest.raises(InputError, match="'attended_hz' contradicts the codes at the onsets"):
        load(epochs, by_condition(trials(trial=np.arange(N))), "tagging")


def test_a_real_table_that_was_sorted_is_refused(data, load):
    raw = mne.io.read_raw(data / "ssvep-leds/sub-01_run-1_raw.fif", verbose=False)
    table = pd.read_csv(data / "ssvep-leds/sub-01_run-1_trials.tsv", sep="\t")
    raw.set_annotations(mne.Annotations(table["onset"], 0, "go"))
    with pytest.raises(InputError, match="Sort them by 'onset'"):
        load(raw, by_condition(table), "tagging", marker="go")


def test_a_name_is_found_in_any_channel_of_a_stream():
    stream = [SourceMarker(i, str(i), "lsl", ("5" if i % 2 else "end",)) for i in range(8)]
    assert find_marks(stream, "end") == stream[::2]
    assert find_marks(stream, "5") == find_marks(stream, "lsl/2/5") == stream[1::2]
    assert find_marks(stream, "lsl/5") == [stream[5]]


def test_markers_of_two_sources_count_once_if_they_are_copies():
    annotations = marks(EVEN, "7")
    for wanted in ("7", "*"):
        assert find_marks(annotations + marks(EVEN + 0.01, "7", "STI"), wanted) == annotations
    with pytest.raises(InputError, match="'/7' or 'STI/7'"):
        find_marks(annotations + marks(EVEN + 1, "7", "STI"), "7")


def test_a_star_matches_names_before_it_matches_sources():
    stimuli = marks(EVEN, "S  1", "Stimulus")
    assert find_marks(stimuli + marks([1.0], "Off", "SyncStatus"), "S*") == stimuli
    assert find_marks(stimuli + marks([1.0], "Off", "SyncStatus"), "Stimulus") == stimuli


def test_a_brainvision_marker_is_found_after_mne_has_renamed_it():
    stimuli = marks(EVEN, "Stimulus/S  1")
    assert find_marks(stimuli, "S 1") == find_marks(stimuli, "1") == stimuli


def test_a_code_under_other_bits_gets_a_hint():
    source = recording(marks(EVEN, "65482", "Status"), channels=("Oz", "Status"))
    assert "eeg.trigger_mask=255" in mask_hint(source, ["202"])
    assert not mask_hint(source, ["203"])
