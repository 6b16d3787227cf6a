"""Markers become the trials that the script meant, or a trial is left unlabelled and named."""

import math

import numpy as np
import pytest
import pyxdf
from hypothesis import given, settings
from hypothesis import strategies as st

from sidelong.session.design import Design, read_design
from sidelong.session.errors import InputError
from sidelong.session.lab_markers.trials import AttemptEvent, EndEvent, TrialFinder, find_trials
from sidelong.session.messages import marker_text

NAMES = ("a", "b", "c")
PLAIN = {"start": "^go$", "stop": "^stop$", "target": "^was/(.+)"}
quick = settings(max_examples=150, deadline=None, derandomize=True)
scripts = st.tuples(
    st.lists(st.sampled_from(NAMES), min_size=3, max_size=8),
    st.sampled_from(["before", "during", "after"]),
    st.booleans(),
)


def design(duration_s=None, features=None, **markers):
    stimuli = {name: {"hz": 11 + 2 * index} for index, name in enumerate(NAMES)}
    return Design(
        stimuli=stimuli, duration_s=duration_s, features=features or {}, markers=PLAIN | markers
    )


def script(targets, order, stops=True):
    """Trial k runs from 10k + 2 to 10k + 6."""
    markers = []
    for k, target in enumerate(targets):
        sent = {"before": 1, "during": 3, "after": 7}[order]
        markers += [(10.0 * k + 2, "go"), (10.0 * k + sent, f"was/{target}")]
        markers += [(10.0 * k + 6, "stop")] * stops
    return sorted(markers)


def fitting(stops):
    return design() if stops else design(duration_s=4, stop="")


def spaced(text):
    return [(float(index), word) for index, word in enumerate(text.split())]


@quick
@given(scripts)
def test_a_whole_script_gives_its_trials_from_a_file_and_as_they_come(case):
    targets, _, stops = case
    rows, warnings = find_trials(fitting(stops), script(*case))
    expected = [(10 * k + 2, 4, target, "completed") for k, target in enumerate(targets)]
    assert [(r["onset"], r["duration"], r["target"], r["outcome"]) for r in rows] == expected
    assert warnings == []

    finder, live = TrialFinder(fitting(stops)), []
    for k in range(len(targets)):
        for marker in script(*case):
            if marker[0] // 10 == k:
                finder.feed(*marker)
        finder.advance(10 * k + 8)
        steps = finder.take()
        assert [step.what for step in steps] == ["began", "ended", "described"]
        live.append(finder.row(steps[-1].attempt))
    assert live == rows


@settings(quick, max_examples=600)
@given(scripts, st.data())
def test_one_lost_or_extra_marker_gives_no_trial_a_wrong_label(case, data):
    targets, _, stops = case
    markers = script(*case)
    if data.draw(st.booleans()):
        del markers[data.draw(st.integers(0, len(markers) - 1))]
    else:
        text = data.draw(st.sampled_from(["go", "stop", "was/a", "was/x"]))
        markers.append((data.draw(st.integers(-1, 10 * len(targets))) + 0.5, text))
    rows, warnings = find_trials(fitting(stops), markers)
    real = [row for row in rows if row["onset"] % 10 == 2]
    assert len(real) == sum(text == "go" and at % 10 == 2 for at, text in markers)
    assert all(row["target"] in (None, targets[int(row["onset"] // 10)]) for row in real)
    unlabelled = [row for row in real if row["target"] is None]
    assert warnings or not unlabelled
    assert len(unlabelled) <= 1 or any("markers.order" in text for text in warnings)


@quick
@given(st.lists(st.tuples(st.floats(), st.sampled_from(["go", "stop", "was/a"]) | st.text())))
def test_any_markers_give_a_row_for_every_start(markers):
    rows, _ = find_trials(design(start=r"\Ago\Z"), markers)
    starts = sum(text == "go" and math.isfinite(at) for at, text in markers)
    assert sum(not math.isnan(row["duration"]) for row in rows) == starts
    assert all(row["duration"] > 0 for row in rows if row["outcome"] == "completed")


def test_a_lost_first_target_leaves_the_order_to_the_setting():
    markers = script("abcab", "before")[1:]
    rows, warnings = find_trials(design(), markers)
    assert [row["target"] for row in rows] == [None] * 5
    assert "markers.order" in warnings[0]
    rows, warnings = find_trials(design(order="before"), markers)
    assert [row["target"] for row in rows] == [None, *"bcab"]
    assert warnings == ["No target is given to trial 1: no marker names one."]


def test_each_problem_is_named_once_and_keeps_its_row():
    said = "go stop was/a hello go was/b go stop was/x hello stop was/c go stop was/none"
    rows, warnings = find_trials(design(), spaced(said))
    assert [(row["target"], row["fault"]) for row in rows] == [
        ("a", ""),
        ("b", "a start without a stop"),
        (None, ""),
        ("c", "a stop without a start"),
        ("none", ""),
    ]
    for words in ("'hello' fits no", "2 times", "Trial 2 has a start", "'x' is unk", "Trial 4 has"):
        assert sum(words in text for text in warnings) == 1


def test_a_restart_passes_no_label_to_the_next_trial():
    finder = TrialFinder(design())
    for marker in spaced("was/a go stop was/b"):
        finder.feed(*marker)
    finder.interrupt(5, "The script restarted")
    for at, text in spaced("was/c go stop"):
        finder.feed(at + 6, text)
    assert [finder.row(each)["target"] for each in finder.attempts] == ["a", "c"]


def test_shifts_features_and_ends():
    mapped = design(
        features={"Direction": {"period_deg": 360}},
        shift="^to/(.+)",
        block_end="^rest$",
        end="^bye$",
    )
    markers = mapped.markers.model_copy(update={"features": {"direction": "^dir/(.+)"}})
    mapped = mapped.model_copy(update={"markers": markers})
    said = spaced("was/a go to/b stop dir/90 rest was/c go stop dir/45.5 bye")
    rows, warnings = find_trials(mapped, said)
    spans = [[(s.start_s, s.target) for s in mapped.truth(row)] for row in rows]
    assert spans == [[(0, "a"), (1, "b")], [(0, "c")]]
    assert [(row["Direction"], row["block"]) for row in rows] == [(90, 1), (45.5, 2)]
    assert warnings == []
    finder = TrialFinder(mapped)
    for marker in said:
        finder.feed(*marker)
    ends = [news for news in finder.take() if not isinstance(news, AttemptEvent)]
    assert ends == [EndEvent("block", 1), EndEvent("session", 2)]


def test_one_code_is_start_and_target():
    coded = design(0.5, start="^[12]$", stop="", target="^([12])$", names={"1": "a", "2": "none"})
    texts = [marker_text([np.float32(1)]), "2.0", marker_text([1.0, "detail"])]
    rows, warnings = find_trials(coded, enumerate(texts))
    assert [row["target"] for row in rows] == ["a", "none", "a"]
    assert warnings == []


@pytest.mark.parametrize(
    "patterns",
    [
        "start = 'STIM_ON'\nstop = 'STIM_OFF'\ntarget = '\"target_freq\": ([0-9.]+)'",
        "start = '^label=STIM_ON'\nstop = '^label=STIM_OFF'\ntarget = '^payload.freq=(.+)'",
    ],
)
def test_another_labs_json_markers(patterns, data, tmp_path):
    rates = {"one": 8.57, "two": 10, "three": 12, "four": 15}
    (path := tmp_path / "design.toml").write_text(
        "".join(f"[stimuli.{name}]\nhz = {hz}\n" for name, hz in rates.items())
        + f"[markers]\n{patterns}\n[markers.names]\n"
        + "".join(f"{hz} = '{name}'\n" for name, hz in rates.items()),
        encoding="utf-8",
    )
    file = data / "own-script" / "run-1.xdf"
    (stream,), _ = pyxdf.load_xdf(file, select_streams=[{"type": "Markers"}])
    markers = list(zip(stream["time_stamps"], map(marker_text, stream["time_series"]), strict=True))
    rows, warnings = find_trials(read_design(path).design, markers)
    leds = [int(text.split('"led_index": ')[1][0]) for _, text in markers if "STIM_ON" in text]
    assert [row["target"] for row in rows] == [list(rates)[led - 1] for led in leds]
    assert [row["duration"] for row in rows] == pytest.approx([4] * 20, abs=0.03)
    assert sum("REST_START" in text and "19 times" in text for text in warnings) == 1


def test_no_pattern_or_marker_hangs_the_search():
    """Without the limits these searches would take years, and the time-out would end them."""
    flood = [(k / 1000, "a" * (60 + k) + "!") for k in range(300)]
    huge = [(0.5, "{" * 5_000_000), (0.6, "[" * 9000), (0.7, '{"a":' * 3000 + "1" + "}" * 3000)]
    real = [(1.0, "go"), (2.0, "stop"), (3.0, "was/b")]
    rows, warnings = find_trials(design(end="^(a|aa)+$"), flood + huge + real)
    assert [row["target"] for row in rows] == ["b"]
    assert any("markers.end takes too long" in text for text in warnings)
    assert len(warnings) < 30 and max(map(len, warnings)) < 300


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("start = '(go'", "not a regular expression"),
        ("start = '((a{999}){999}){999}'", "too large"),
        ("target = '^was/.+'", "brackets"),
        ("stream = 'A'\nchannel = 'B'", "not both"),
        ("stop = 'x'", "which marker starts"),
        ("start = 'x'", "when a trial ends"),
        ("start = 'x'\nstop = 'y'\nnames = {1 = 'lfet'}", "Did you mean 'left'"),
        ("start = 'x'\nstop = 'y'\nfeatures = {hue = '(.)'}", "features.hue"),
    ],
)
def test_a_map_that_cannot_work_is_refused(table, words, tmp_path):
    path = tmp_path / "design.toml"
    path.write_text(f"[stimuli.left]\nhz = 10\n[markers]\n{table}", encoding="utf-8")
    with pytest.raises(InputError, match=words):
        find_trials(read_design(path).design, [])


def test_brief_trials_may_overlap_by_up_to_half():
    markers = [(time, text) for time in (0, 3, 4.5) for text in ("go", f"was/{NAMES[0]}")]
    rows, _ = find_trials(design(duration_s=4, stop="", order="during"), markers)
    assert [(row["duration"], row["outcome"]) for row in rows] == [
        (4, "completed"),
        (1.5, "fault"),
        (4, "completed"),
    ]
