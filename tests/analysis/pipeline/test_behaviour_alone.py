"""`analyze` on sessions without EEG, alone and beside others."""

import pandas as pd
import pytest
from answered_sessions import HIT, MISS, answered_session, in_phase

from sidelong import Step
from sidelong.analysis import analyze
from sidelong.session.presets import preset


def codes(analysis):
    return set(analysis.cautions["code"])


def test_the_report_has_behaviour_by_block_and_one_line_on_the_eeg(tmp_path):
    late = {**MISS, "presses": [2.5], "block": 2}
    rows = [HIT, HIT, {**MISS, "outcome": "blink"}, {**HIT, "block": 2}, late]
    analysis = analyze(answered_session(tmp_path / "s", rows))
    names = ("hit_rate", "false_alarms", "rt_ms", "trials_total", "trials_kept", "trials_aborted")
    assert [analysis.value(name, "all") for name in names] == [0.75, 0.25, 500, 4, 4, 1]
    assert not analysis.reasons and not codes(analysis)
    page = analysis.write(tmp_path / "out").read_text(encoding="utf-8")
    shown = page.partition("<main>")[2].partition("Every setting")[0]
    assert shown.count("EEG") == 1 and "gaze" not in shown.lower() and "channel" not in shown
    blocks = pd.read_csv(tmp_path / "out/tables/behaviour-by-block.tsv", sep="\t")
    assert blocks[["block", "hit_rate"]].values.tolist() == [[1, 1], [2, 0.5]]


def test_levels_are_scored_and_compared(tmp_path):
    answers = {"low": [1, 1, 1, 0], "high": [1, 0, 0, 0]}
    rows = [{"load": load, "correct": n} for load, marks in answers.items() for n in marks]
    analysis = analyze(answered_session(tmp_path / "s", rows), by="load")
    assert analysis.value("proportion_correct", "load=low") == 0.75
    assert analysis.value("proportion_correct_difference", "load") == -0.5
    assert analysis.value("proportion_correct_contrast_p", "load") == pytest.approx(0.207, abs=1e-3)


def test_practice_stands_in_only_where_no_session_has_a_main_phase(tmp_path):
    practice = answered_session(tmp_path / "a", in_phase("practice", [HIT, MISS, MISS, MISS]))
    main = answered_session(tmp_path / "b", [HIT, HIT, HIT, MISS])
    other = answered_session(tmp_path / "c", in_phase("practice", [MISS]), "p1")
    alone = analyze(practice, by="target", cache=tmp_path / "cache")
    assert (alone.value("hit_rate", "all"), codes(alone)) == (0.25, {"no_main_phase"})
    assert alone.value("hit_rate", "target=a") == 1
    both = analyze([practice, main, other], cache=tmp_path / "cache")
    assert [both.value("hit_rate", name, "p0") for name in ("all", "practice")] == [0.75, 0.25]
    assert (both.value("hit_rate", "all"), codes(both)) == (0.75, set())


def test_each_session_is_scored_with_its_own_window(tmp_path):
    strict = {"design": {"response_s": [0.1, 0.4]}}
    answered_session(tmp_path / "a", [HIT, MISS])
    answered_session(tmp_path / "b", [HIT, HIT], protocol=strict)
    assert analyze(tmp_path).value("hit_rate", "all") == 0.25


def test_a_rehearsal_is_named_keeps_its_late_trials_and_joins_no_session(tmp_path):
    rehearsal = answered_session(tmp_path / "a", [{**MISS, "dropped_frames": 99}], rehearsal=True)
    alone = analyze(rehearsal)
    assert (alone.value("hit_rate", "all"), codes(alone)) == (0, {"rehearsal"})
    mixed = analyze([rehearsal, answered_session(tmp_path / "b", [HIT])])
    assert (mixed.value("hit_rate", "all"), codes(mixed)) == (1, {"session_left_out"})
    assert "rehearsal" in mixed.unreadable[0]


def test_a_table_without_answers_says_which_columns_would_be_scored(tmp_path):
    analysis = analyze(answered_session(tmp_path / "s", [{"target": "a"}]))
    assert "press_times" in analysis.reasons["detection"]["p0"]


def test_the_papers_steps_on_behaviour_run_too(tmp_path):
    def trial(targets, presses):
        counts = {"n_targets": len(targets), "n_presses": len(presses)}
        return {"condition": "hold", "targets": targets, "presses": presses, **counts}

    rows = [trial([0.5, 2.0], [0.9]), trial([0.5], []), trial([], [1.0]), trial([], [])] * 3
    session = answered_session(tmp_path / "s", in_phase("practice", rows), design=preset("shift"))
    analysis = analyze(session)
    assert list(analysis.sections) == ["quality", "performance", "detection", "reports"]
    assert analysis.value("target_hit_rate", "all") == pytest.approx(1 / 3)
    assert [analysis.value(name, "hold") for name in ("hit_rate", "dprime")] == [0.5, 0]


@pytest.mark.parametrize("name", ["mine", "performance"])
def test_a_labs_step_that_scores_behaviour_takes_the_place_of_ours(tmp_path, name):
    rows = [{**HIT, "load": load} for load in ("low", "high") * 2]
    session = answered_session(tmp_path / "s", rows, design=preset("shift"))
    analysis = analyze(session, add_steps=Step(name, "Mine", lambda _: {"rt_ms": 7}), by="load")
    times_ms = analysis.measures.query("measure == 'rt_ms'").set_index("condition")["value"]
    assert times_ms["all"] == 7 and 500 not in set(times_ms)
    page = analysis.write(tmp_path / "out").read_text(encoding="utf-8")
    assert ("takes its place" in page) == (name == "mine")


def test_a_session_without_eeg_changes_no_measure_of_the_eeg(tmp_path, tagged, save):
    eeg, table = tagged(0, {"low": 2, "high": 2})
    recorded = save(tmp_path / "eeg", eeg, table.assign(correct=1))
    rows = [{"target": "a", "correct": 0}] * 16
    task = {"task": analyze(recorded, steps=["detection"]).sessions.task}
    other = answered_session(tmp_path / "other", rows + in_phase("practice", rows), **task)
    steps = ["quality", "detection", "tags"]
    alone, both = analyze(recorded, steps=steps), analyze([recorded, other], steps=steps)
    assert both.results["tags"]["p0"].measures == alone.results["tags"]["p0"].measures != []
    assert both.value("proportion_correct", "all") == 48 / 64
    assert both.results["quality"]["p0"].notes[0].startswith("16 trials were run without EEG")
    assert both.value("trials_kept", "all") == alone.value("trials_kept", "all")
