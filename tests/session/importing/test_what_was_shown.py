"""A study of a paper's task that differed from the paper."""

import lab_files
import pytest
from lab_files import SHIFT

from sidelong.analysis.decoding import cross_validate
from sidelong.analysis.shift.settings import ShiftSettings
from sidelong.experiment.catalogue import task_class
from sidelong.experiment.setup import restore
from sidelong.session.errors import InputError
from sidelong.session.importing import import_recording
from sidelong.session.presets import PRESETS, design_of_frequencies, preset
from sidelong.session.storage.reader import Session

GRATINGS = "duration_s = 2\n[stimuli]\nLeft = { hz = 30 }\nRight = { hz = 30 }\n"
PROTOCOL = (
    "task = 'shift'\nblocks = 3\n[design]\nreversal_hz = 30\nduration_s = 2\njitter_deg = 1\n"
)
TAGGING = "onset\tside\tcue_time\n2\tleft\t1.2\n8\tright\t2\n"
GAIN = "onset\ttrial\tserial\tattend\tposition\tcontrast\n"
GAIN += "".join(f"{n}\t{n}\t1\tstimulus\t{60 * n}\t50\n" for n in (1, 2, 3))


def with_columns(text, **columns):
    head, *rows = text.splitlines()
    cells = "".join(f"\t{value}" for value in columns.values())
    return "\n".join(["\t".join([head, *columns]), *(row + cells for row in rows)])


@pytest.fixture(scope="module")
def header(tmp_path_factory):
    return lab_files.brainvision(tmp_path_factory.mktemp("recording"))


@pytest.fixture
def study(header, tmp_path_factory):
    def study(task, table, file=None, **settings):
        folder = tmp_path_factory.mktemp("study")
        design = file and lab_files.table(folder, file, "d.toml")
        trials = lab_files.table(folder, table)
        return import_recording(
            header, folder / "s", task=task, design=design, trials=trials, settings=settings
        )

    return study


def assumed(session):
    return " ".join(text for text in session.info.warnings if "are assumed" in text)


@pytest.mark.parametrize(
    ("task", "table", "file", "settings"),
    [
        ("shift", SHIFT, None, {"design": {"reversal_hz": 30, "duration_s": 2}}),
        ("shift", SHIFT, None, {"stimuli": {"left": {"hz": 30}}, "duration_s": 2}),
        ("shift", SHIFT, GRATINGS, {}),
        (None, SHIFT, PROTOCOL, {}),
        ("shift", SHIFT, PROTOCOL.replace("30", "20"), {"design": {"reversal_hz": 30}}),
        ("shift", with_columns(SHIFT, duration=2.008, left_hz=30, right_hz=30), None, {}),
        ("shift", with_columns(SHIFT, duration=1.992, reversal_hz="30 Hz"), None, {}),
    ],
)
def test_each_way_of_stating_it_reaches_the_decoder_and_the_analysis(
    study, task, table, file, settings
):
    session = study(task, table, file, **settings)
    shown = session.design.shown(session.trials.to_dict("records")[0])
    assert [(tag.name, tag.hz) for tag in shown.tags] == [("left", 30), ("right", 30)]
    assert shown.duration_s == pytest.approx(2, abs=0.01)
    analysis = ShiftSettings.for_protocol(session.info.protocol)
    assert (analysis.flicker_hz, analysis.stimulus_s) == (30, 2)
    assert (session.info.task, assumed(session)) == ("shift", "")
    with pytest.raises(InputError, match="was imported"):
        restore(session.info)


@pytest.mark.parametrize(
    ("task", "table", "values"),
    [
        ("shift", SHIFT, "design.reversal_hz=40, design.duration_s=3."),
        ("tagging", TAGGING, "design.frequencies_hz=[21,28], design.postcue_s=3."),
        ("gain", GAIN, "design.bullseye_s=0.1."),
    ],
)
def test_each_assumed_value_is_named_and_is_the_protocols(study, task, table, values):
    session = study(task, table)
    assert f"assumed: {values}" in assumed(session) and "--set design." in assumed(session)
    assert all(f"design.{name}=" in session.info.warnings[-1] for name in PRESETS[task].details)
    protocol = task_class(task).settings().design
    papers = PRESETS[task].timing | PRESETS[task].details
    assert all(getattr(protocol, name) == value for name, value in papers.items())


@pytest.mark.parametrize(
    ("design", "table"),
    [
        (preset("shift", {"reversal_hz": 30, "duration_s": 2, "grating_x_deg": 5}), SHIFT),
        (preset("tagging", {"frequencies_hz": (15, 12), "postcue_s": 2}), TAGGING),
        (preset("gain", {"positions": 6, "eccentricity_deg": 3}), GAIN),
        (design_of_frequencies([13, 17, 21]), "onset\tduration\tattended_hz\n1\t2\t17"),
    ],
)
def test_another_sessions_design_is_taken_as_it_is(load, header, tmp_path, design, table):
    assert load(header, lab_files.table(tmp_path, table), None, design=design).design == design


def test_a_table_gives_the_frequencies_the_length_and_the_places(study):
    session = study("tagging", with_columns(TAGGING, left_hz=15, right_hz=12, duration=4.5))
    assert session.info.protocol["design"] == {"frequencies_hz": [12, 15], "postcue_s": 2.5}
    file = "[stimuli]\nright = { hz = 12, at_deg = [3, -4] }\nleft = { hz = 15 }"
    session = study("tagging", TAGGING, file, design={"postcue_s": 2})
    assert session.trials[["left_hz", "right_hz"]].to_numpy().tolist() == [[15, 12]] * 2
    assert session.design.stimuli["right"].at_deg == (3, -4) and not assumed(session)
    assert session.design.names == ("left", "right")
    assert study("gain", GAIN).design.names == tuple(f"{60 * n}deg" for n in range(6))


@pytest.mark.parametrize("others", [{}, {"side": "left"}])
def test_a_table_of_attended_frequencies_is_its_own_design(study, others):
    table = with_columns("onset\tattended_hz\n2\t17\n8\t8.57", **others)
    session = study("tagging", table, design={"duration_s": 4})
    assert session.design == design_of_frequencies([8.57, 17]) and session.info.warnings == ()
    assert session.trials["duration"].tolist() == [4, 4]


@pytest.mark.parametrize(
    ("task", "table", "file", "words"),
    [
        ("shift", with_columns(SHIFT, left_hz=40), PROTOCOL, "reversal_hz is 30, but by the trial"),
        ("shift", with_columns(SHIFT, duration=3), GRATINGS, "duration_s is 2, but by the trial"),
        ("shift", SHIFT.replace("1.65", "3.5"), None, "Cues come up to 3.5 s.*last 3 s"),
        ("shift", SHIFT, GRATINGS.replace("30", "20", 1), "both gratings reverse at one rate"),
        ("shift", SHIFT, GRATINGS.replace("Left", "face"), "not those of the shift task"),
        ("shift", SHIFT, "[design]\nreversal = 30", "Did you mean 'reversal_hz'"),
        ("shift", SHIFT, "[stimuli.left]\ncode = '10'\ncode_hz = 60", "task cannot have"),
        ("gain", GAIN, PROTOCOL, "is a protocol of shift, not of gain"),
        ("gain", GAIN, "reversal_hz = 30", "The gain task has no setting design.reversal_hz"),
    ],
)
def test_settings_that_contradict_the_table_are_refused(study, task, table, file, words):
    with pytest.raises(InputError, match=words):
        study(task, table, file)


def test_a_study_at_30_hz_is_decoded_and_analysed_as_it_is_natively(simulated, sidelong, tmp_path):
    changes = ("reversal_hz=30", "duration_s=2", "design.cue_s=[0.8,1.2]", "trials_per_block=24")
    changes += (
        "simulation.sampling_hz=250",
        "tracker.sampling_hz=250",
        "signal_strength=2",
        "effect_size=3",
    )
    native = Session(simulated("shift", "--blocks", 1, *(f"--set={pair}" for pair in changes)))
    raw = native.raw().set_annotations(None).pick("eeg")
    raw.save(tmp_path / "eeg_raw.fif", verbose="error")
    columns = ["onset", "block", "condition", "side", "ori_left", "ori_right", "cue_time"]
    native.completed[columns].to_csv(tmp_path / "trials.csv", index=False)
    printed = sidelong(
        *("import", tmp_path / "eeg_raw.fif", "--task", "shift", "--out", tmp_path / "s"),
        *("--trials", tmp_path / "trials.csv", "--set=reversal_hz=30", "--set=design.duration_s=2"),
    )
    assert "are assumed" not in printed.stderr and "design.fixation_deg=[0,-2]" in printed.stderr
    imported = Session(tmp_path / "s")
    first, second = (
        cross_validate(each).decisions["correct"].mean() for each in (native, imported)
    )
    assert first > 0.8 and second >= first - 0.1
    assert ShiftSettings.for_protocol(imported.info.protocol) == ShiftSettings.for_protocol(
        native.info.protocol
    )
