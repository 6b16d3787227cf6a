"""Designs: their file, what rows mean, and what is refused."""

import json
import math
import re
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidelong.session.design import Design, StimulusTag
from sidelong.session.errors import InputError
from sidelong.session.estimates import COLUMNS, Estimate, EstimateRows, State
from sidelong.session.presets import (
    design_of_frequencies,
    preset,
    preset_for_tags,
    with_frequencies_of,
)
from sidelong.session.storage.folder import read_info

THREE_KINDS = """
[stimuli]
face = { at_deg = [-5, 4], hz = 15, phase_deg = 90 }
house = { at_deg = [5, 4], code = "1100101000111", code_hz = 60 }
probe = { at_deg = [0, -6] }
[features.direction]
period_deg = 360
"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "design.toml").write_text(text, encoding="utf-8")
        return Design.from_file(str(tmp_path / "design.toml"))

    return read


def spans(design, rows):
    return [(span.start_s, span.stop_s, span.target) for span in design.truth(rows)]


def test_dictionaries_make_the_files_design_and_get_its_checks(read):
    assert Design.from_dict(tomllib.loads(THREE_KINDS)) == read(THREE_KINDS)
    with pytest.raises(InputError, match="cannot be told apart"):
        Design.from_dict({"stimuli": {"a": {"hz": 10}, "b": {"hz": 10}}})
    with pytest.raises(InputError, match=r"Did you mean 'stimuli\.a\.hz'"):
        Design.from_dict({"stimuli": {"a": {"hzz": 10}}})


def test_a_design_shows_its_stimuli_in_a_notebook():
    design = Design.from_dict({"stimuli": {"a": {"hz": 10}, "b": {"text": "<b>", "hz": 12}}})
    table = design.to_data_frame()
    assert table.to_dict("index") == {
        "a": {"shape": "disc", "size_deg": 4, "text": "", "hz": 10},
        "b": {"shape": "text", "size_deg": 4, "text": "<b>", "hz": 12},
    }
    assert "&lt;b&gt;" in design._repr_html_() and "<b>" not in design._repr_html_()
    assert repr(design) == "<Design with the stimuli a, b>"


def test_a_preset_takes_its_frequencies_from_a_tasks_tags():
    trials = iter([(StimulusTag("right", 12), StimulusTag("left", 15)), "not needed"])
    assert [tag.hz for tag in preset_for_tags("tagging", trials).shown().tags] == [15, 12]
    assert next(trials) == "not needed"
    trials = [(StimulusTag("a", 10),), (StimulusTag("a", 12),)]
    assert preset_for_tags("tagging", trials) == design_of_frequencies([10, 12])
    assert preset_for_tags("shift", trials) == preset("shift")
    assert preset_for_tags("tagging", []) == preset("tagging")


def test_a_design_shows_what_its_file_says(read):
    design = read(THREE_KINDS)
    face, house = (
        StimulusTag("face", 15, math.pi / 2),
        StimulusTag("house", code="1100101000111", code_hz=60),
    )
    assert design.shown().tags == (face, house, StimulusTag("probe"))
    assert design.shown({"face_hz": 12, "face_phase_deg": 180}).tags[0] == StimulusTag(
        "face", 12, math.pi
    )
    (span,) = design.truth({"target": " House", "direction": 30, "direction_face": 200})
    assert (span.angle_deg("direction"), span.angle_deg("direction", "face")) == (30, 200)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ({"target": "a"}, [(0, math.inf, "a")]),
        ({"target": "None"}, [(0, math.inf, "none")]),
        ({"target": 10.0}, [(0, math.inf, "10")]),
        ({"target": "a", "cue_time": 1}, [(1, math.inf, "a")]),
        ({"target": "a", "cue_time": 1, "target_before": "a"}, [(0, math.inf, "a")]),
        ({"target": "a", "cue_time": 1, "target_before": 10}, [(0, 1, "10"), (1, math.inf, "a")]),
        ({"target": "a", "target_before": "10"}, []),
        ({"target": "b"}, []),
        ({"target": math.nan}, []),
        ({}, []),
    ],
)
def test_a_row_says_what_was_attended_when(row, expected):
    assert spans(Design(stimuli={"a": {"hz": 9}, "10": {"hz": 10}}), row) == expected


def test_the_papers_rows_have_targets():
    shift = {"side": "left", "condition": "shift", "cue_time": 1.5, "ori_left": 20, "ori_right": 80}
    assert spans(preset("shift"), shift) == [(0, 1.5, "left"), (1.5, math.inf, "right")]
    assert [span.angle_deg("ori") for span in preset("shift").truth(shift)] == [20, 80]
    assert spans(preset("shift"), shift | {"condition": "hold"}) == [(0, math.inf, "left")]
    both = {"side": "right", "attended_hz": 17}
    assert spans(preset("tagging"), both) == [(0, math.inf, "right")]
    assert spans(design_of_frequencies([13, 17]), both) == [(0, math.inf, "17hz")]
    probes = [{"onset": onset, "position": 350, "attend": "fixation"} for onset in (10, 10.6)]
    (span,) = preset("gain").truth(probes)
    assert (span.target, span.angle_deg("position"), span.attended) == ("0deg", 350, False)
    assert preset("gain").shown(probes).probes_s == pytest.approx([0.5, 1.1])


def test_taggings_phase_is_zero_at_the_cue():
    shown = preset("tagging").shown({"left_hz": 28, "right_hz": 21, "cue_time": 1.2})
    at_cue = [np.exp(1j * (tag.phase_rad + math.tau * tag.hz * 1.2)) for tag in shown.tags]
    assert (at_cue, shown.duration_s) == (pytest.approx([1, 1]), 4.2)


@pytest.mark.parametrize(
    ("a", "b", "refusal"),
    [
        ("hz = 15", "hz = 15", "both flicker at 15 Hz.*have no at_deg"),
        ("hz = 15, phase_deg = 0", "hz = 15, phase_deg = 360", "in the same phase"),
        ("hz = 15, at_deg = [1, 2]", "hz = 15, at_deg = [1, 2]", "in the same place"),
        ("at_deg = [1, 2]", "at_deg = [1, 2]", "have no tag"),
        ("code = '011', code_hz = 60", "code = '011011', code_hz = 60", "the same code"),
        ("code = '10', code_hz = 60", "code = '2200', code_hz = 120", "the same code"),
        ("distractor = true", "distractor = true", "Every stimulus is a distractor"),
        ("hz = 15", "hz = 15, distractor = true", None),
        ("code = '011'", "hz = 9", "code and code_hz"),
        ("code = '111', code_hz = 60", "hz = 9", "not all the same"),
        ("code = '01', code_hz = 60, hz = 3", "hz = 9", "not both"),
        ("hertz = 12", "hz = 9", "no setting 'stimuli.a.hertz'"),
        ("hz = 15, phase_deg = 0", "hz = 15, phase_deg = 90", None),
        ("hz = 15, at_deg = [1, 2]", "hz = 15, at_deg = [-1, 2]", None),
        ("code = '011', code_hz = 60", "code = '110', code_hz = 60", None),
        ("", "", None),
    ],
)
def test_stimuli_must_differ(read, a, b, refusal):
    text = f"[stimuli]\na = {{{a}}}\nb = {{{b}}}\n"
    if refusal is None:
        assert read(text).names == ("a", "b")
    else:
        with pytest.raises(InputError, match=refusal):
            read(text)


def test_a_protocol_is_a_design_but_its_misspellings_are_refused(read):
    text = 'task = "flicker"\nblocks = 2\n{}\n[design]\ncue_s = 1\n[stimuli.a]\n[stimuli.b]\n'
    assert read(text.format("duration_s = 2")).duration_s == 2
    with pytest.raises(InputError, match="Did you mean 'duration_s'"):
        read(text.format("duration = 2"))
    with pytest.raises(InputError, match="has 'blocks', which is a setting of a protocol, but"):
        read(text.format("").replace('task = "flicker"', ""))


def test_names_and_codes_may_be_typed_without_quotes(read):
    design = read("[stimuli.Häuser]\nhz = 9\n[stimuli.top left]\ncode = 0110\ncode_hz = 60\n")
    assert design.shown().tags == (
        StimulusTag("Häuser", 9),
        StimulusTag("top left", code="0110", code_hz=60),
    )


@pytest.mark.parametrize("name", ["none", "NaN", "=1+1", "a/b", "top left", "10.0"])
def test_names_that_a_table_would_confuse_are_refused(read, name):
    with pytest.raises(InputError, match=r"Rename|cannot be a name"):
        read(f'[stimuli]\nTop_Left = {{hz = 9}}\n10 = {{hz = 10}}\n"{name}" = {{hz = 11}}\n')


@pytest.mark.parametrize(("rates", "at"), [((10, 20), "20"), ((20, 30), "60"), ((21, 28), None)])
def test_shared_harmonics_are_warned_of(rates, at):
    warned = re.findall(r"at (\d+) Hz", " ".join(design_of_frequencies(rates).warnings()))
    assert warned == ([at] if at else [])


def test_other_sessions_add_to_a_tables_frequencies():
    known = [design_of_frequencies([13, 17, 21])]
    assert with_frequencies_of(design_of_frequencies([13, 21]), known).names == (
        "13hz",
        "17hz",
        "21hz",
    )
    assert with_frequencies_of(preset("tagging"), known).names == ("left", "right")


@given(st.lists(st.floats(0.01, 1), min_size=4, max_size=4), st.floats(0, 359))
def test_an_estimate_survives_its_stream(odds, angle):
    stimuli = {"left": {"hz": 9}, "up": {"hz": 11}, "13": {"hz": 13}}
    rows = EstimateRows(Design(stimuli=stimuli, features={"hue": {"period_deg": 360}}))
    assert rows.columns == (*COLUMNS, "p_up", "p_13", "hue_deg")
    p = dict(zip(rows.targets, np.divide(odds, sum(odds)), strict=True))
    sent = Estimate(1.0, State.LIVE, 7, probabilities=p, features_deg={"hue": angle})
    got = rows.estimate(1.0, rows.row(sent).astype(np.float32))
    assert rows.attention(got) == pytest.approx(list(p.values()), abs=1e-6)
    assert (got.attempt, got.features_deg) == (7, pytest.approx({"hue": angle}, abs=1e-4))


def test_the_two_sided_papers_stream_has_only_its_released_channels():
    assert (
        EstimateRows(preset("shift")).columns == EstimateRows(preset("tagging")).columns == COLUMNS
    )


@pytest.mark.parametrize(
    ("paradigm", "column", "names", "assumed"),
    [
        ("tagging", "attended_hz", ("13hz", "17hz"), False),
        ("shift", "side", ("left", "right"), True),
    ],
)
def test_an_import_of_version_1_gets_a_design(tmp_path, paradigm, column, names, assumed):
    tree = {"format_version": 1, "participant": "1", "task": paradigm, "paradigm": paradigm}
    tree |= {"simulated": False, "source": {"recording": "a.fif"}}
    (tmp_path / "session.json").write_text(json.dumps(tree), encoding="utf-8")
    table = f"onset\t{column}\toutcome\n1\t17\tcompleted\n9\t13\tcompleted\n"
    (tmp_path / "trials.tsv").write_text(table, encoding="utf-8")
    info = read_info(tmp_path)
    assert (info.design.names, "40 Hz is assumed" in " ".join(info.warnings)) == (names, assumed)
