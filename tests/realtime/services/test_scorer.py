"""Free choice from end to end in virtual time: the answer scores the decoder, and nothing more."""

import shutil
from dataclasses import replace

import pytest

import sidelong
from sidelong.analysis.decoding import Flips, Samples, playback
from sidelong.realtime.services.learning import LearningDecoder
from sidelong.realtime.services.scorer import Scorer
from sidelong.realtime.training import check_training_sessions
from sidelong.session.messages import Progress

SMALL = (
    *("calibration_trials=8", "calibration_blocks=2", "design.duration_s=1.2"),
    *("design.cue_s=[0.5,0.7]", "free_trials=4", "free_s=1.5", "choose_s=1", "good_p=0.001"),
    *("instructions=false", "break_s=0", "simulation.sampling_hz=250", "lapse_rate=0"),
    *("effect_size=6", "signal_strength=4", "saccades_per_min=0", "blinks_per_min=0"),
)
OTHER = {"left": "right", "right": "left"}


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """Its 8 scored trials cannot reach `good_p`, so its calibration fails."""
    return sidelong.simulate("showcase", tmp_path_factory.mktemp("open") / "day", overrides=SMALL)[
        0
    ]


def fields(markers, event):
    return [marker.fields for marker in markers if marker.event == event]


def test_the_decoder_names_the_side_that_the_participant_chose(session):
    chosen = session.trials["chosen"].dropna().tolist()
    scores = fields(session.markers, "free_score")
    assert [each["decoded"] for each in scores] == chosen and set(chosen) == set(OTHER)
    last = fields(session.markers, "standing")[-1]
    assert (last["free"], last["n_scored"], last["doubt"]) == ([True] * 4, 8, "calibration")


def test_other_answers_change_the_score_but_no_decision_and_no_model(session, tmp_path):
    decoder = LearningDecoder(session.info, session.layout, tmp_path)
    for item in playback(session):
        if isinstance(item, Samples | Flips):
            (decoder.feed if isinstance(item, Samples) else decoder.flips)(*item)
            continue
        if item.event == "trial":
            rows = [{**row, "chosen": OTHER.get(row["chosen"])} for row in item.fields["rows"]]
            item = replace(item, fields={**item.fields, "rows": rows})
        decoder.marker(item)
    decoder.end_run()
    reports = decoder.take_reports()
    now, before = (fields(each, "free_score") for each in (reports, session.markers))
    assert [each["decoded"] for each in now] == [each["decoded"] for each in before]
    assert [each["correct"] for each in now] == [False] * 4
    assert fields(reports, "model")[-1]["trials"] == 16


def scorer_of(session):
    return Scorer(session.design, session.info.decoder_settings)


def test_a_resumed_decoder_has_the_standing_and_repeats_it_for_a_late_monitor(session):
    scorer = scorer_of(session)
    assert scorer.standing_if_due(0.0) is None
    scorer.resume(session)
    first, soon, later = (scorer.standing_if_due(time) for time in (0.0, 0.5, 1.0))
    assert first.model_dump() == fields(session.markers, "standing")[-1]
    assert soon is None and later == first


def test_a_failed_calibration_follows_its_data_but_not_a_replay_with_another_model(session):
    trained, replayed = scorer_of(session), scorer_of(session)
    trained.begin_from([session])
    replayed.was_calibrated = False
    replayed.follow(Progress(state="running", phase="free", calibration="failed"))
    assert trained.standing_if_due(0.0).doubt == "calibration"
    assert replayed.standing_if_due(0.0).doubt is None


def test_free_choice_alone_is_refused_as_training_before_a_session_begins(session, tmp_path):
    free = shutil.copytree(session.folder, tmp_path / "free")
    lines = (free / "trials.tsv").read_bytes().splitlines(keepends=True)
    (free / "trials.tsv").write_bytes(b"".join(x for x in lines if b"\tcalibration\t" not in x))
    check_training_sessions([free, session.folder], session.design)
    with pytest.raises(sidelong.SidelongError, match="only trials of free choice"):
        check_training_sessions([free], session.design)
